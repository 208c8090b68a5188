//! Comparing a contract's state with what its logs say it should be.

use std::collections::BTreeSet;

use eflintc_model::logic::{Aspect, Rule};
use eflintc_model::{Instance, Row, Test, TypeId};

use crate::abi::IAgreement;
use crate::live::{History, Ledger, Version};
use crate::probe::Answer;
use crate::{Compiler, Probe, Result};

/// A stored type up to this size is compared in full.
const STORED_IN_FULL: u128 = 50_000;
const DERIVED_IN_FULL: u128 = 1024;
const MOST_ACCOUNTS: usize = 512;

impl Version {
    /// Whether a view can revert although nothing is wrong: by following `Syncs with` past a bound,
    /// or, in a contract of the first generator, by arithmetic.
    fn may_not_tell(&self, test: Test, instance: &Instance) -> bool {
        let spec = &self.stage.spec;
        spec.footprint(spec.predicate(test, instance.ty)).into_iter().any(|read| {
            let follows_syncs = read.aspect == Aspect::Enabled && !spec.logic.transition(read.ty).syncs.is_empty();
            follows_syncs || self.is_of_first_generator() && spec.logic[read].rules.iter().any(Rule::may_overflow)
        })
    }

    /// Every instance on chain, unless there are more than `most`.
    fn all_instances(&self, ty: TypeId, most: u128) -> Option<Vec<Instance>> {
        if self.stage.spec[ty].leaves.iter().any(|leaf| self.codec.is_open(leaf.ty)) {
            return None;
        }
        let domains: Vec<_> = self.stage.spec[ty].leaves.iter().map(|leaf| self.codec.domain(leaf.ty)).collect();
        domains.iter().try_fold(1_u128, |size, domain| {
            size.checked_mul(domain.len()).filter(|&size| size <= most && domain.len() <= most)
        })?;
        let rows = domains.iter().fold(vec![Row::new()], |rows, domain| {
            rows.iter()
                .flat_map(|row| domain.iter().map(move |value| row.iter().copied().chain([value]).collect()))
                .collect()
        });
        Some(rows.into_iter().map(|row| Instance { ty, row }).collect())
    }
}

impl History {
    /// Compares the contract's views and accounts at `block` with the replayed state. Returns the
    /// stored types that are too large to compare in full.
    pub(crate) fn check_state(&mut self, ledger: &Ledger, block: u64) -> Result<Vec<String>> {
        let probe = Probe::new(&Compiler::new(ledger.tools.clone())?)?;
        let (accounts, stated) = (self.accounts.clone(), self.interpreter.stated());
        let (version, interpreter) = self.parts();
        let (mut instances, mut partial) = (
            stated.into_iter().map(|(_, instance)| instance).chain(interpreter.violated()).collect::<BTreeSet<_>>(),
            Vec::new(),
        );
        for (ty, abi) in version.codec.types() {
            let is_stored = abi.stores.contains(&true);
            match version.all_instances(ty, if is_stored { STORED_IN_FULL } else { DERIVED_IN_FULL }) {
                Some(all) => instances.extend(all),
                None => partial.extend(is_stored.then(|| abi.name.clone())),
            }
        }
        let (mut calls, mut questions) = (Vec::new(), Vec::new());
        for (test, instance) in instances
            .iter()
            .flat_map(|instance| [Test::Holds, Test::Enabled, Test::Violated].map(|test| (test, instance)))
        {
            if let Some((call, expected)) = version
                .codec
                .view(test, instance)
                .and_then(|call| Some((call, interpreter.test(test, instance, version.context()).ok()?)))
            {
                calls.push(call);
                questions.push((test, instance, expected));
            }
        }
        let create = |creation| Ok(ledger.node.call(None, None, &creation, block)?.unwrap_or_default());
        let answers =
            ledger.tools.during("Comparing the state", || probe.ask_within_gas(version.address, &calls, create))?;
        let mut answered = Vec::new();
        for (question, answer) in questions.into_iter().zip(answers) {
            match answer {
                Answer::Truth(truth) => answered.push((question, Some(truth))),
                Answer::Reverts => answered.push((question, None)),
                Answer::TooCostly => partial.push(version.stage.spec[question.1.ty].name.to_string()),
            }
        }
        partial.sort_unstable();
        partial.dedup();
        let mut wrong: Vec<_> = answered
            .into_iter()
            .filter(|((test, instance, expected), answer)| {
                answer.map_or(!version.may_not_tell(*test, instance), |answer| answer != *expected)
            })
            .map(|(question, _)| question)
            .collect();
        // A stored fact is the cause, and what is derived from it only follows.
        wrong.sort_by_key(|(test, instance, _)| (version.stage.spec[instance.ty].has_rules(), *test as usize));
        let describe = |(test, instance, expected): &(Test, &Instance, bool)| {
            (
                format!("`{test:?}({})` at block {block}", version.printer().short(instance)),
                format!(
                    "the logs make this {expected}, and the contract does not: storage was altered, or the node omits a log"
                ),
            )
        };
        let mut found: Vec<(String, String)> = wrong.iter().take(5).map(describe).collect();
        for party in
            accounts.keys().copied().chain(version.codec.map.parties()).take(MOST_ACCOUNTS).collect::<BTreeSet<_>>()
        {
            let account = ledger
                .try_view(
                    version.address,
                    &IAgreement::accountOfCall { party: version.codec.party_word(party) },
                    block,
                )?
                .filter(|account| !account.is_zero());
            if account != version.codec.own_account(party).or(accounts.get(&party).copied()) {
                found.push((
                    format!("the account of {:?} at block {block}", version.codec.map.party_name(party)),
                    "it is not the one in the logs: storage was altered, or the node omits a log".into(),
                ));
            }
        }
        found.into_iter().for_each(|(place, message)| self.find(place, message));
        Ok(partial)
    }
}
