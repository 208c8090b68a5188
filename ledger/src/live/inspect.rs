//! Comparing a contract's code and state with what its record and its logs say they should be.

use std::collections::BTreeSet;

use alloy::primitives::{Address, Bytes, U256, keccak256};
use eflintc_model::{Instance, Row, Test, TypeId};
use eflintc_solidity::Contract;

use super::{Finding, History, LATEST, Ledger, Version};
use crate::abi::{IAgreement, IRegistry};
use crate::{Build, Compiler, Opening, Probe, Result};

/// A stored type up to this size is compared in full.
const STORED_IN_FULL: u128 = 50_000;
const DERIVED_IN_FULL: u128 = 1024;
const MOST_ACCOUNTS: usize = 512;

impl Version {
    /// Rebuilds the code from the record, and compares it with the code on the ledger.
    pub fn check_code(&self, ledger: &Ledger) -> Result<Vec<Finding>> {
        let (record, mut findings) = (&self.record, Vec::new());
        let mut find = |place: String, message: &str| findings.push(Finding { place, message: message.into() });
        if self.reproduced == Some(false) {
            let generated = self
                .agreement
                .generate(&self.stage, record.map.part_weight)
                .map(|contract| contract.source)
                .unwrap_or_default();
            let line = generated.lines().zip(record.solidity.lines()).position(|(ours, theirs)| ours != theirs);
            find(
                line.map_or_else(
                    || format!("the record of {}", self.address),
                    |line| format!("line {} of the Solidity of {}", line + 1, self.address),
                ),
                "the recorded eFLINT source does not give the recorded contract",
            );
            return Ok(findings);
        }
        let compiler = Compiler { tools: ledger.tools.clone(), settings: record.settings.clone() };
        let build = Build::compile(
            Contract { source: record.solidity.clone(), map: record.map.clone(), weight: 0, warnings: Vec::new() },
            &compiler,
        )?;
        let opening = Opening {
            relay: record.relay,
            parts: record.parts.clone(),
            accounts: record.accounts(),
            record: vec![0],
            facts: Vec::new(),
        };
        let creation = opening.creation(&record.map, &build.main);
        // Running the constructor fills in the immutables, so the code can be compared byte for byte.
        let deployed_by = |creation: &Bytes| {
            Ok::<_, crate::Error>(ledger.node.call(None, None, creation, LATEST)?.unwrap_or_default())
        };
        let mut expected: Vec<(&str, Address, Bytes)> = vec![
            ("the agreement", self.address, deployed_by(&creation)?),
            ("its relay", record.relay, compiler.fixed("Relay")?.runtime),
        ];
        for (part, &address) in build.parts.iter().zip(&record.parts) {
            expected.push(("a part of the agreement", address, deployed_by(&opening.part_creation(part))?));
        }
        if let Some((registry, _)) = &self.governed {
            expected.push(("its registry", *registry, compiler.fixed("Registry")?.runtime));
        }
        for (what, address, code) in expected {
            let found = ledger.code(address, LATEST)?;
            if found != code || code.is_empty() {
                let byte =
                    found.iter().zip(code.iter()).position(|(a, b)| a != b).unwrap_or(found.len().min(code.len()));
                find(
                    format!("byte {byte} of the code at {address}"),
                    &format!("the code of {what} differs from what the recorded source gives"),
                );
            }
        }
        let threshold = self.agreement.manifest.governance.as_ref().map(|governance| *governance.threshold.get_ref());
        match &self.governed {
            Some((registry, proposal)) if proposal.codeHash != keccak256(&creation) => {
                find(format!("the registry at {registry}"), "the proposed code is not what the recorded source gives")
            }
            Some((registry, proposal)) if Some(proposal.threshold) != threshold => {
                find(format!("the registry at {registry}"), "the threshold is not that of the recorded manifest")
            }
            _ => {}
        }
        Ok(findings)
    }

    /// The parties who vote, as the registry has them.
    pub fn electorate(&self, ledger: &Ledger) -> Result<Vec<u128>> {
        let Some((registry, _)) = &self.governed else { return Ok(Vec::new()) };
        Ok(ledger
            .view(*registry, &IRegistry::electorateCall { proposal: self.address }, LATEST)?
            .iter()
            .map(U256::saturating_to)
            .collect())
    }

    /// Every instance on chain, unless there are more than `most`.
    fn all_instances(&self, ty: TypeId, most: u128) -> Option<Vec<Instance>> {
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
    pub(super) fn check_state(&mut self, ledger: &Ledger, block: u64) -> Result<Vec<String>> {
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
        let answers = ledger.tools.during("Comparing the state", || probe.ask(version.address, &calls, create))?;
        let mut wrong: Vec<_> = questions
            .into_iter()
            .zip(answers)
            .filter(|((_, _, expected), answer)| *answer != Some(*expected))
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
                .try_view(version.address, &IAgreement::accountOfCall { party: U256::from(party) }, block)?
                .filter(|account| !account.is_zero());
            if account.as_ref() != accounts.get(&party) {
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
