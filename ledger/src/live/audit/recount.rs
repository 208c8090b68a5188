//! Counts the approvals of an interpretation again, from the registry's logs and their transactions.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, B256};
use alloy::sol_types::{SolCall as _, SolEventInterface as _};
use serde::Serialize;

use super::evidence::{Shown, Witness, is_signed_by};
use crate::Result;
use crate::abi::IVoting::{self, IVotingEvents};
use crate::abi::{Ballot, IRegistry, Vote};
use crate::calldata::Calldata;
use crate::live::{Finding, Place, Version};
use crate::node::logs::{Pager, RawLog};
use crate::node::transactions::Transaction;

#[derive(Clone, Debug, Serialize)]
pub struct Ratifier {
    pub party: String,
    pub account: Address,
    pub block: u64,
    pub transaction: B256,
}

/// The accounts that the parties of one interpretation have had: from which block, in order.
#[derive(Clone, Default)]
pub struct Accounts(pub BTreeMap<u128, Vec<(u64, Address)>>);

impl Accounts {
    /// Whether it was the party's account at some moment of `block`.
    fn had(&self, party: u128, account: Address, block: u64) -> bool {
        let held = self.0.get(&party).map_or(&[][..], Vec::as_slice);
        let ends = held.iter().skip(1).map(|(next, _)| *next).chain([u64::MAX]);
        held.iter().zip(ends).any(|(&(from, held), until)| held == account && (from..=until).contains(&block))
    }
}

/// The rules by which a proposal was decided.
pub struct Deciding<'a> {
    pub version: &'a Version,
    pub voters: &'a [u128],
    pub accounts: &'a Accounts,
    /// Whether the registry's code is confirmed.
    pub is_sound: bool,
}

impl Witness<'_> {
    /// Those whose approvals ratified `version`. Too few of them is a finding.
    pub fn recount(&mut self, version: &Version, deciding: &Deciding<'_>) -> Result<Vec<Ratifier>> {
        let (Some((registry, _)), Some(last)) = (&version.governed, version.in_force_from()) else {
            return Ok(Vec::new());
        };
        let mut approvals = BTreeMap::<Address, (u128, Place)>::new();
        let mut ratified = None;
        for log in self.voting_logs(*registry, version, last)? {
            let place = self.ledger.place_of(&log)?;
            match IVotingEvents::decode_log(&log.log()).map(|log| log.data) {
                Ok(IVotingEvents::Approved(approved)) if self.is_cast(&approved, *registry, deciding, place)? => {
                    approvals.insert(approved.account, (approved.party.saturating_to(), place));
                }
                Ok(IVotingEvents::Withdrawn(withdrawn)) => _ = approvals.remove(&withdrawn.account),
                Ok(IVotingEvents::Ratified(_)) => {
                    ratified = Some(place);
                    break;
                }
                _ => {}
            }
        }
        let lifetime = version.approval_lifetime(self.ledger)?;
        let mut parties = BTreeSet::new();
        approvals.retain(|&account, (party, given)| {
            let stands = |at: Place| {
                lifetime.is_none_or(|lifetime| {
                    at.time < given.time.saturating_add(lifetime) && deciding.accounts.had(*party, account, at.block)
                })
            };
            ratified.is_some_and(stands) && parties.insert(*party)
        });
        let governance = deciding.version.agreement.manifest.governance.as_ref();
        let threshold = governance.map_or(u32::MAX, |governance| *governance.threshold.get_ref());
        if approvals.len() < threshold as usize {
            let message = format!(
                "{} is in force with {} of the {threshold} approvals that it needs, or the node omits a log",
                version.address,
                approvals.len()
            );
            self.findings.push(Finding { place: format!("the registry at {registry}, in block {last}"), message });
        }
        let named = |(account, (party, place)): (Address, (u128, Place))| Ratifier {
            party: deciding.version.codec.map.party_name(party),
            account,
            block: place.block,
            transaction: place.transaction,
        };
        let mut ratifiers: Vec<Ratifier> = approvals.into_iter().map(named).collect();
        ratifiers.sort_by_key(|ratifier| ratifier.block);
        Ok(ratifiers)
    }

    fn voting_logs(&self, registry: Address, version: &Version, last: u64) -> Result<Vec<RawLog>> {
        let (mut pager, mut logs) = (Pager::new(registry, None, version.deployed_at), Vec::new());
        while let Some(page) = pager.page(&self.ledger.node, last)? {
            logs.extend(page.into_iter().filter(|log| log.topics.get(1) == Some(&version.address.into_word())));
        }
        Ok(logs)
    }

    fn is_cast(
        &mut self,
        approved: &IVoting::Approved,
        registry: Address,
        deciding: &Deciding<'_>,
        place: Place,
    ) -> Result<bool> {
        let party = approved.party.saturating_to();
        let name = deciding.version.codec.map.party_name(party);
        if !deciding.voters.contains(&party) || !deciding.accounts.had(party, approved.account, place.block) {
            self.findings.push(Finding {
                place: place.to_string(),
                message: format!("{} does not vote for {name:?}", approved.account),
            });
            return Ok(false);
        }
        let transaction = self.transactions(&[place])?.remove(&place.transaction);
        let shown = transaction.map(|transaction| self.vote_shown(&transaction, approved, registry, place));
        self.weigh(shown, &name, approved.account, place, deciding.is_sound)
    }

    fn vote_shown(
        &self,
        transaction: &Transaction,
        approved: &IVoting::Approved,
        registry: Address,
        place: Place,
    ) -> Shown {
        if transaction.to != Some(registry) {
            return Shown::Unseen;
        }
        let IVoting::Approved { proposal, party, account, records, carried } = *approved;
        let ballot = Ballot { proposal, party, records, carried };
        if let Ok(call) = IRegistry::approveCall::abi_decode(&transaction.input) {
            return if call.ballot == ballot && transaction.from == account { Shown::Given } else { Shown::Absent };
        }
        match Calldata::new(&transaction.input).approved_for() {
            Some(call) if call.ballot == ballot && call.signer == account && call.deadline >= place.time => {
                let digest = Vote { proposal, party, records, carried, deadline: call.deadline }
                    .digest(self.ledger.chain_id, registry);
                if is_signed_by(account, &call.signature, digest) { Shown::Given } else { Shown::Unseen }
            }
            _ => Shown::Absent,
        }
    }
}
