//! An audit as one self-contained web page.

use std::collections::BTreeMap;

use eflintc_templates::Template;
use serde::Serialize;
use serde_json::{Value, json};

use crate::live::{Audit, Entry, Happening, Place};
use crate::{Error, Result};

/// A browser slows down on more. Every step with a violation is shown whatever the number.
const MOST_ENTRIES: usize = 5000;
const MOST_PER_PARTY: usize = 500;

#[derive(Default, Serialize)]
struct Party<'a> {
    name: &'a str,
    account: Option<String>,
    duties: Vec<Value>,
    violations: Vec<Value>,
}

impl Place {
    /// `2026-03-01 12:00:00 UTC`
    pub fn date(&self) -> String {
        let time = i64::try_from(self.time).ok().and_then(|seconds| chrono::DateTime::from_timestamp(seconds, 0));
        time.map_or_else(|| self.time.to_string(), |time| time.to_string())
    }
}

impl Entry {
    fn label(&self) -> String {
        match (self.step, self.happening) {
            (Some(step), _) => format!("step {step}"),
            (None, Happening::Tick) => format!("the time from {}", self.place.date()),
            (None, _) => "the opening".into(),
        }
    }
}

impl Audit {
    fn parties(&self) -> Vec<Party<'_>> {
        let (mut parties, mut open) = (BTreeMap::<&str, Party<'_>>::new(), BTreeMap::<&str, (&str, usize)>::new());
        for (entry, position) in self.history.iter().zip(0_usize..) {
            let when = |entry: &Entry| json!({ "anchor": position, "label": entry.label() });
            entry.accounts.iter().for_each(|consent| _ = parties.entry(&consent.party).or_default());
            for (change, holder) in entry.duties.iter().filter_map(|change| Some((change, change.holder.as_deref()?))) {
                let duties = &mut parties.entry(holder).or_default().duties;
                if change.holds {
                    open.insert(&change.instance, (holder, duties.len()));
                    duties.push(json!({ "duty": change.duty, "claimant": change.claimant, "from": when(entry) }));
                } else if let Some((_, row)) = open.remove(change.instance.as_str()) {
                    duties[row]["until"] = when(entry);
                }
            }
            for (violation, party) in
                entry.violations.iter().filter_map(|violation| Some((violation, violation.party.as_deref()?)))
            {
                let party = parties.entry(party).or_default();
                party.violations.push(json!({ "kind": violation.kind, "text": violation.text, "caused_by": violation.caused_by, "at": when(entry) }));
                if let Some(&(_, row)) = open.get(violation.instance.as_str()) {
                    party.duties[row]["violated"] = true.into();
                }
            }
        }
        let map = &self.state.version().codec.map;
        let accounts: BTreeMap<String, String> =
            self.state.accounts.iter().map(|(&party, account)| (map.party_name(party), account.to_string())).collect();
        let latest = |rows: Vec<Value>| rows[rows.len().saturating_sub(MOST_PER_PARTY)..].to_vec();
        parties
            .into_iter()
            .map(|(name, party)| Party {
                name,
                account: accounts.get(name).cloned(),
                duties: latest(party.duties),
                violations: latest(party.violations),
            })
            .collect()
    }

    pub fn html(&self) -> Result<String> {
        let recent = self.history.len().saturating_sub(MOST_ENTRIES);
        let shown =
            self.history.iter().enumerate().filter(|(position, entry)| {
                *position >= recent || !entry.violations.is_empty() || entry.step.is_none()
            });
        let timeline: Vec<Value> = shown
            .map(|(anchor, entry)| json!({ "anchor": anchor, "entry": entry, "date": entry.place.date() }))
            .collect();
        let files = self.state.versions_so_far().iter().zip(1..).flat_map(|(version, number)| {
            let texts = version.texts().into_iter();
            texts.map(move |(name, text)| json!({ "interpretation": number, "name": name, "text": text }))
        });
        let data = json!({
            "name": self.name, "consistent": self.consistent, "verdicts": self.verdicts, "steps": self.steps, "violations": self.violations.len(),
            "action_compliant": self.action_compliant, "duty_compliant": self.duty_compliant,
            "findings": self.findings, "caveats": self.caveats, "chain_id": self.chain_id, "block": self.block, "digest": self.digest,
            "interpretations": self.interpretations, "countersignatures": self.countersignatures, "differences": self.differences,
            "statements": self.statements, "escrow": self.escrow, "parties": self.parties(), "left_out": self.history.len() - timeline.len(), "timeline": timeline, "files": files.collect::<Vec<_>>(),
        });
        Template::AuditReport.render(&data).map_err(|error| Error::Environment(error.to_string()))
    }
}
