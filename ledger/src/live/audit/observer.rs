//! Follows a replay for an audit, and keeps what has to be checked against the transactions.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;
use eflintc_driver::{Admission, Prevented};
use eflintc_interp::{Outcome, Request};
use eflintc_model::Kind;

use super::AuditOptions;
use super::evidence::{Claim, Deed};
use super::export::Export;
use super::recount::Accounts;
use super::statement::Cashier;
use super::verdicts::Chronicle;
use crate::live::Finding;
use crate::live::governance::compare::Shadow;
use crate::live::history::{Observer, Occasion, Scene};
use crate::{Admitted, Result};

/// Of each kind of remark on steps. The entries have them all.
const MOST_NOTES: usize = 20;

#[derive(Default)]
pub struct Auditor {
    pub chronicle: Chronicle,
    pub shadow: Option<Shadow>,
    pub export: Option<Export>,
    pub cashier: Cashier,
    pub claims: Vec<Claim>,
    /// For each interpretation that has opened.
    pub opening_accounts: Vec<BTreeMap<u128, Address>>,
    pub accounts: Vec<Accounts>,
    pub findings: Vec<Finding>,
    pub notes: Vec<String>,
    pub not_enabled: usize,
    /// Of the step under way.
    records: Vec<Request>,
}

impl Auditor {
    pub fn new(options: &AuditOptions) -> Self {
        Self {
            shadow: options.under.clone().map(Shadow::new),
            export: options.export.then(Export::default),
            ..Self::default()
        }
    }

    fn claim(&mut self, scene: &Scene<'_>, deed: Deed, parties: BTreeSet<u128>) {
        let account = |party: u128| (scene.version.codec.map.party_name(party), scene.account(party));
        self.claims.push(Claim::new(scene.place, scene.number, deed, parties.into_iter().map(account).collect()));
    }

    fn step(&mut self, scene: &mut Scene<'_>, outcome: &Outcome, admitted: &Admitted) -> Result<Admission> {
        let version = scene.version;
        let (codec, printer, step) = (&version.codec, version.printer(), self.chronicle.steps + 1);
        let admission = version
            .access
            .admit(scene.interpreter, outcome, version.context())
            .map_err(|error| version.failure(error))?;
        let (mut faults, mut notes) = (Vec::new(), Vec::new());
        faults.extend(
            codec
                .offered(&outcome.requests, &admission, admitted, printer.symbols)
                .err()
                .map(|refusal| refusal.message),
        );
        match &admission.prevented {
            Some(why)
                if admission.is_contested
                    && version.is_of_first_generator()
                    && !matches!(why, Prevented::Disabled(_)) =>
            {
                notes.push(format!(
                    "step {step} got past `prevent` in a batch, which a contract of the first release allows: {}",
                    why.describe(printer)
                ))
            }
            prevented => faults.extend(prevented.iter().map(|why| why.describe(printer))),
        }
        let failed = outcome
            .performed
            .iter()
            .filter(|performed| !performed.enabled && printer.spec[performed.instance.ty].kind == Kind::Physical);
        let failed: Vec<String> = failed.map(|performed| printer.short(&performed.instance)).collect();
        self.not_enabled += failed.len();
        notes.extend(failed.iter().map(|act| format!("in step {step} `{act}` took effect although its conditions fail; a `Physical` act is no violation for that")));
        self.notes.extend(notes.into_iter().take(MOST_NOTES.saturating_sub(self.notes.len())));
        let finding = |why: String| Finding {
            place: scene.place.to_string(),
            message: format!("the contract took a step that its terms refuse: {why}"),
        };
        self.findings.extend(faults.into_iter().map(finding).take(MOST_NOTES.saturating_sub(self.findings.len())));

        let asking = outcome.requests.iter().map(|request| codec.requester(request));
        let parties = asking.chain(admission.consenting().map(|act| codec.party(act))).collect();
        let is_compliant = outcome.violations.is_empty() && failed.is_empty();
        let deed = Deed::Step {
            requests: outcome.requests.clone(),
            records: std::mem::take(&mut self.records),
            is_compliant,
            admitted: admitted.clone(),
        };
        self.claim(scene, deed, parties);
        Ok(admission)
    }
}

impl Observer for Auditor {
    fn before(&mut self, scene: &mut Scene<'_>, records: &[Request]) -> Result<()> {
        self.records = records.to_vec();
        self.chronicle.before(scene, records)
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        match *occasion {
            Occasion::Opening(_) => {
                self.opening_accounts.push(scene.accounts.clone());
                self.accounts.push(Accounts(
                    scene.accounts.iter().map(|(&party, &account)| (party, vec![(0, account)])).collect(),
                ));
            }
            Occasion::Step { admitted, .. } => self.chronicle.admission = self.step(scene, outcome, admitted)?,
            Occasion::Move { party, account } => {
                self.claim(scene, Deed::Move { party, account }, [party].into());
                let held = self.accounts.last_mut().map(|accounts| accounts.0.entry(party).or_default());
                held.into_iter().for_each(|held| held.push((scene.place.block, account)));
            }
            Occasion::Closed(_) | Occasion::Tick { .. } | Occasion::Report(_) | Occasion::Withdrawal(_) => {}
        }
        self.cashier.note(scene, occasion, outcome);
        self.chronicle.after(scene, occasion, outcome)?;
        if let Some((export, entry)) = self.export.as_mut().zip(self.chronicle.entries.last()) {
            export.add(entry, scene, occasion);
        }
        self.shadow.as_mut().map_or(Ok(()), |shadow| shadow.after(scene, occasion, outcome))
    }
}
