//! Where the logs differ from the contract, and from what the source says.

use std::collections::BTreeSet;

use eflintc_interp::{Request, ViolationKind};
use eflintc_model::Instance;

use super::{Group, History};
use crate::Result;
use crate::live::Ledger;
use crate::node::logs::Reuse;
use crate::node::omissions::Gap;

impl History {
    /// Compares the contract's own count of records with the logs that the node gave.
    pub(crate) fn check_count(&mut self, ledger: &Ledger, block: u64) -> Result<()> {
        let address = self.version().address;
        let Some(status) = self.count_at(ledger, block)?.status.clone() else { return Ok(()) };
        let (counted, seen) = (status.records.saturating_to::<u64>(), self.records);
        if counted != seen {
            self.trace_gap(ledger, block);
            self.find(format!("the end of the logs of {address}, at block {block}"), format!("the contract counts {counted} records and the logs have {seen}: the node omits a log, or storage was altered"));
        } else if status.isOpen != self.is_open {
            self.find(
                format!("{address} at block {block}"),
                "the contract and its logs differ on whether it is open: the node omits a log, or storage was altered"
                    .into(),
            );
        } else if self.pager.reuse == Reuse::Counted && self.has_every_withdrawal(ledger)? == Some(false) {
            let message = "a credit is not what the logs give: the node omits a log, or storage was altered";
            self.find(format!("{address} at block {block}"), message.into());
        }
        Ok(())
    }

    /// Says where to look for a record that the logs lack by `block`.
    pub(super) fn trace_gap(&self, ledger: &Ledger, block: u64) {
        let blocks = self.recorded_in.min(block)..=block;
        ledger.node.trace_gap(Gap { address: self.version().address, records: self.records, blocks });
    }

    pub(super) fn compare_violations(&mut self, group: &Group, mut expected: Vec<(ViolationKind, Instance)>) {
        for (kind, instance, party) in &group.violations {
            let blames_rightly = party.is_none_or(|party| party == self.version().codec.party(instance));
            match expected.iter().position(|other| (&other.0, &other.1) == (kind, instance) && blames_rightly) {
                Some(position) => _ = expected.swap_remove(position),
                None => self.find(
                    group.place,
                    format!(
                        "the contract reports a violation of `{}`, and the agreement has none",
                        self.version().printer().short(instance)
                    ),
                ),
            }
        }
        for (_, instance) in expected {
            self.find(
                group.place,
                format!(
                    "`{}` is violated here, and has no log: the node omits it, or the contract is wrong",
                    self.version().printer().short(&instance)
                ),
            );
        }
    }

    /// Where what was loaded differs from what the source, or the predecessor's state, says.
    pub(crate) fn check_loading(&mut self, place: impl ToString + Copy) {
        let version = &self.versions[self.current];
        let expected: BTreeSet<_> = self
            .interpreter
            .stated()
            .into_iter()
            // Without a loader the initial state is in the code, and only its views show it.
            .filter(|(change, instance)| version.codec.map.features.loader && version.codec.keeps(*change, instance))
            .collect();
        let (loaded, accounts) = (
            std::mem::take(&mut self.loaded),
            self.carried.as_ref().map_or_else(|| version.record.bound_accounts(), |carried| carried.accounts.clone()),
        );
        let loaded = BTreeSet::from_iter(loaded);
        let fact = loaded.symmetric_difference(&expected).next().map(|fact| {
            let text = Request::State(fact.0, fact.1.clone()).text(version.printer());
            if loaded.contains(fact) {
                format!("`{text}` was loaded, and is not in the initial state")
            } else {
                format!("`{text}` is in the initial state, and was not loaded")
            }
        });
        let party =
            accounts.keys().chain(self.accounts.keys()).find(|party| accounts.get(party) != self.accounts.get(party));
        let party = party.map(|&party| {
            format!(
                "the account bound to {:?} is not the recorded one, or the node omits its log",
                version.codec.map.party_name(party)
            )
        });
        let carried = self.carried.iter().flat_map(|carried| carried.emitted.iter().cloned()).collect::<BTreeSet<_>>();
        let breach = carried.symmetric_difference(&self.emitted.0).next().map(|breach| {
            format!(
                "whether the breach of `{}` has been emitted was not loaded as it is",
                version.printer().short(breach)
            )
        });
        fact.into_iter().chain(party).chain(breach).for_each(|message| self.find(place, message));
    }
}
