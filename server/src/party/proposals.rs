//! The proposals of a deployed agreement, and its audit. Both need solc, so what they find is kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use alloy::primitives::Address;
use eflintc_driver::wording::capitalised;
use eflintc_ledger::abi::{IRegistry, Phase};
use eflintc_ledger::live::{AuditOptions, LATEST, Ledger, Ratification, Wallet, audit};
use eflintc_ledger::{Error, Result};
use eflintc_syntax::visible;
use serde_json::{Value, json};

/// Anyone can propose, so only so many of the latest are examined.
const MOST_SHOWN: usize = 8;

/// The interpretation in force, and how much has happened.
type State = (Address, usize);

pub struct Proposals {
    ledger: &'static Ledger,
    /// `Err` says why one must not be approved.
    examined: BTreeMap<Address, (State, Result<Ratification<'static>, String>)>,
    audited: Option<(State, Value, Arc<str>)>,
}

impl Proposals {
    pub fn new(ledger: Ledger) -> Self {
        // It serves until the process ends.
        Self { ledger: Box::leak(Box::new(ledger)), examined: BTreeMap::new(), audited: None }
    }

    pub fn audit(&mut self, state: State) -> Result<(Value, Arc<str>)> {
        if let Some((_, verdicts, report)) = self.audited.as_ref().filter(|(audited, ..)| *audited == state) {
            return Ok((verdicts.clone(), report.clone()));
        }
        self.ledger.node.head()?;
        let found = audit(self.ledger, state.0, &AuditOptions::default())?;
        let verdicts =
            json!({ "consistent": found.consistent, "verdicts": found.verdicts, "findings": found.findings });
        let (_, verdicts, report) = self.audited.insert((state, verdicts, found.html()?.into()));
        Ok((verdicts.clone(), report.clone()))
    }

    /// Those that can still come into force, the latest first.
    pub fn list(&mut self, all: &[Address], state: State, account: Option<Address>) -> Result<Value> {
        self.ledger.node.head()?;
        let mut open = Vec::new();
        for &address in all.iter().rev() {
            if open.len() < MOST_SHOWN && self.is_open(address, state.0)? {
                open.push(address);
            }
        }
        self.examined.retain(|address, (examined, _)| open.contains(address) && *examined == state);
        let mut shown = Vec::new();
        for address in open {
            if !self.examined.contains_key(&address) {
                let examined = match Ratification::examine(self.ledger, address) {
                    Err(error @ Error::Environment(_)) => return Err(error),
                    examined => examined.map_err(|error| capitalised(&visible(&error.to_string()))),
                };
                self.examined.insert(address, (state, examined));
            }
            shown.push(match &self.examined[&address].1 {
                Ok(proposal) => describe(proposal, account)?,
                Err(fault) => json!({ "address": address, "fault": fault }),
            });
        }
        Ok(json!({ "proposals": shown }))
    }

    fn is_open(&self, address: Address, current: Address) -> Result<bool> {
        let registry = self.ledger.view(current, &eflintc_ledger::abi::IAgreement::registryCall {}, LATEST)?;
        let standing = self.ledger.view(registry, &IRegistry::getCall { proposal: address }, LATEST)?;
        let is_next = standing.predecessor == current || address == current;
        Ok(is_next && matches!(standing.phase, Phase::Proposed | Phase::Ratified | Phase::Carrying))
    }

    /// Hands over the next transaction by which the wallet can further a proposal that has been shown.
    pub fn ratify(&mut self, address: Address, wallet: &Wallet<'_>) -> (Value, Result<()>) {
        let mut preview = json!({ "sentence": "Approve this proposal" });
        let Some((_, Ok(proposal))) = self.examined.get_mut(&address) else {
            return (preview, Ok(()));
        };
        let phase = self.ledger.node.head().and_then(|_| proposal.standing()).map(|standing| standing.phase);
        let (sentence, change) = match phase {
            Ok(Phase::Carrying) => (
                "Carry the state over",
                "The parties have agreed. This copies what holds now into the amended agreement, which then comes into force",
            ),
            Ok(Phase::Ratified) => (
                "Confirm the state",
                "Steps were taken between the approvals. You confirm the state that the amended agreement starts from",
            ),
            _ => (
                "Approve this proposal",
                "Your approval is counted. With enough approvals the proposal binds you, in place of any earlier text",
            ),
        };
        preview = json!({ "sentence": sentence, "changes": [change], "has_sequel": true });
        (preview, proposal.further(wallet, true).map(drop))
    }
}

fn describe(proposal: &Ratification<'_>, account: Option<Address>) -> Result<Value> {
    let (standing, (deciding, _), version) = (proposal.standing()?, proposal.deciding(), &proposal.version);
    let mut voters = Vec::new();
    for (party, own) in proposal.voters().0 {
        let name = visible(&deciding.codec.map.party_name(party));
        voters.push(
            json!({ "name": name, "has_approved": proposal.is_approved_by(party)?, "is_you": Some(own) == account }),
        );
    }
    let provision = |version: &eflintc_ledger::live::Version, name: &str| {
        version.stage.spec.find(name).map(|ty| version.speaker().provision(ty))
    };
    let changes: Vec<Value> = match &proposal.preview {
        Some(preview) => {
            let each = preview.clauses.iter().map(|(name, lines)| {
                json!({ "name": name, "before": provision(deciding, name), "after": provision(version, name), "lines": lines })
            });
            each.collect()
        }
        None => Vec::new(),
    };
    let accounts = version.record.accounts().into_iter();
    Ok(json!({
        "address": version.address,
        "is_first": proposal.preview.is_none(),
        "phase": format!("{:?}", standing.phase).to_lowercase(),
        "threshold": deciding.governed.as_ref().map(|(_, deciding)| deciding.threshold),
        "voters": voters,
        "accounts": Vec::from_iter(accounts.map(|(party, account)| (visible(&version.codec.map.party_name(party)), account))),
        "changes": changes,
        "state": proposal.preview,
        "source": proposal.source,
        "doubts": proposal.doubts,
        "texts": version.texts(),
    }))
}
