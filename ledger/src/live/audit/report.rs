//! An audit as one self-contained web page.

use std::collections::BTreeMap;

use eflintc_model::Kind;
use eflintc_templates::Template;
use serde::Serialize;
use serde_json::{Value, json};

use super::verdicts::Breach;
use crate::live::{Audit, Entry, Place};
use crate::{Error, Result};

/// A browser slows down on more. Every step with a violation is shown whatever the number.
const MOST_ENTRIES: usize = 5000;
const MOST_PER_PARTY: usize = 500;

#[derive(Default, Serialize)]
struct Party<'a> {
    name: &'a str,
    account: Option<String>,
    duties: Vec<Value>,
}

impl Place {
    /// `2026-03-01 12:00:00 UTC`
    pub fn date(&self) -> String {
        let time = i64::try_from(self.time).ok().and_then(|seconds| chrono::DateTime::from_timestamp(seconds, 0));
        time.map_or_else(|| self.time.to_string(), |time| time.to_string())
    }
}

impl Entry {
    /// A link to it in the timeline.
    fn mention(&self, position: usize) -> Value {
        json!({ "anchor": position, "label": self.when })
    }
}

/// The id of a provision in the page.
fn provision_id(interpretation: usize, name: &str) -> String {
    format!("p{interpretation}-{}", alloy::hex::encode(name))
}

impl Audit {
    fn parties(&self) -> Vec<Party<'_>> {
        let (mut parties, mut open) = (BTreeMap::<&str, Party<'_>>::new(), BTreeMap::<&str, (&str, usize)>::new());
        for (entry, position) in self.history.iter().zip(0_usize..) {
            let when = |entry: &Entry| entry.mention(position);
            entry.accounts.iter().for_each(|consent| _ = parties.entry(&consent.party).or_default());
            for (change, holder) in entry.duties.iter().filter_map(|change| Some((change, change.holder.as_deref()?))) {
                let duties = &mut parties.entry(holder).or_default().duties;
                if change.holds {
                    open.insert(&change.instance, (holder, duties.len()));
                    duties.push(json!({ "duty": change, "from": when(entry) }));
                } else if let Some((_, row)) = open.remove(change.instance.as_str()) {
                    duties[row]["until"] = when(entry);
                }
            }
            for (violation, party) in
                entry.violations.iter().filter_map(|violation| Some((violation, violation.party.as_deref()?)))
            {
                let party = parties.entry(party).or_default();
                if let Some(&(_, row)) = open.get(violation.instance.as_str()) {
                    party.duties[row]["violated"] = true.into();
                }
            }
        }
        let map = &self.state.version().codec.map;
        let accounts: BTreeMap<String, String> =
            self.state.accounts.iter().map(|(&party, account)| (map.party_name(party), account.to_string())).collect();
        let tokens = self.state.accounts.keys().filter(|&&party| map.token(party).is_some());
        let tokens = Vec::from_iter(tokens.map(|&party| map.party_name(party)));
        parties.retain(|name, party| !party.duties.is_empty() || !tokens.iter().any(|token| token == name));
        let latest = |rows: Vec<Value>| rows[rows.len().saturating_sub(MOST_PER_PARTY)..].to_vec();
        parties
            .into_iter()
            .map(|(name, party)| Party { name, account: accounts.get(name).cloned(), duties: latest(party.duties) })
            .collect()
    }

    /// Who was in breach of what, from when to when.
    fn breaches(&self) -> Vec<Value> {
        let (mut rows, mut standing) = (Vec::<Value>::new(), BTreeMap::<&str, usize>::new());
        for (position, entry) in self.history.iter().enumerate() {
            let ended = entry.duties.iter().filter(|change| !change.holds).map(|change| &change.instance);
            for row in ended.chain(&entry.repaired).filter_map(|instance| standing.remove(instance.as_str())) {
                rows[row]["until"] = entry.mention(position);
                rows[row]["ended_by"] = entry.sentence.as_str().into();
            }
            for breach in &entry.violations {
                standing.extend((breach.kind != "act").then_some((breach.instance.as_str(), rows.len())));
                let provision = provision_id(entry.interpretation, &breach.about);
                let Breach { kind, sentence, reasons, article, party, caused_by, .. } = breach;
                rows.push(json!({
                    "kind": kind, "sentence": sentence, "reasons": reasons, "article": article, "party": party, "caused_by": caused_by,
                    "provision": provision, "from": entry.mention(position),
                }));
            }
        }
        rows
    }

    fn provisions(&self) -> Vec<Value> {
        let each = self.state.versions_so_far().iter().zip(1..).map(|(version, number)| {
            let speaker = version.speaker();
            let with_rules = speaker.spec.types().filter(|(_, ty)| {
                ty.span.is_some() && (!ty.clauses.is_empty() || ty.kind.is_transition() || ty.kind == Kind::Duty)
            });
            let all = with_rules
                .map(|(id, ty)| json!({ "id": provision_id(number, &ty.name), "provision": speaker.provision(id) }));
            json!({ "number": number, "provisions": Vec::from_iter(all) })
        });
        each.collect()
    }

    pub fn html(&self) -> Result<String> {
        let recent = self.history.len().saturating_sub(MOST_ENTRIES);
        let shown =
            self.history.iter().enumerate().filter(|(position, entry)| {
                *position >= recent || !entry.violations.is_empty() || entry.step.is_none()
            });
        let timeline: Vec<Value> = shown
            .map(|(anchor, entry)| {
                let provision = entry.about.as_ref().map(|name| provision_id(entry.interpretation, name));
                json!({ "anchor": anchor, "entry": entry, "date": entry.place.date(), "when": entry.when, "provision": provision })
            })
            .collect();
        let files = self.state.versions_so_far().iter().zip(1..).flat_map(|(version, number)| {
            let texts = version.texts().into_iter();
            texts.map(move |(name, text)| json!({ "interpretation": number, "name": name, "text": text }))
        });
        let payments = self.history.iter().enumerate().flat_map(|(position, entry)| {
            entry
                .payments
                .iter()
                .map(move |payment| json!({ "payment": payment, "for": entry.sentence, "at": entry.mention(position) }))
        });
        let (payments, breaches) = (Vec::from_iter(payments), self.breaches());
        let data = json!({
            "breaches": breaches[..breaches.len().min(MOST_ENTRIES)], "more_breaches": breaches.len().saturating_sub(MOST_ENTRIES),
            "payments": payments[..payments.len().min(MOST_ENTRIES)], "more_payments": payments.len().saturating_sub(MOST_ENTRIES),
            "texts": self.provisions(), "until": self.state.version().moment(self.time),
            "name": self.name, "consistent": self.consistent, "verdicts": self.verdicts, "steps": self.steps, "violations": self.violations.len(), "not_enabled": self.not_enabled,
            "action_compliant": self.action_compliant, "duty_compliant": self.duty_compliant,
            "findings": self.findings, "caveats": self.caveats, "chain_id": self.chain_id, "block": self.block, "digest": self.digest,
            "interpretations": self.interpretations, "countersignatures": self.countersignatures, "differences": self.differences,
            "statements": self.statements, "escrow": self.escrow, "parties": self.parties(), "left_out": self.history.len() - timeline.len(), "timeline": timeline, "files": files.collect::<Vec<_>>(),
        });
        Template::AuditReport.render(&data).map_err(|error| Error::Environment(error.to_string()))
    }
}
