//! Deploying an agreement, or proposing it to a registry.

use std::collections::BTreeMap;

use alloy::primitives::{Address, B256, U256, keccak256};
use alloy::sol_types::{SolCall as _, SolEvent as _, SolValue as _};
use eflintc_solidity::{AbiMap, RECORDER, TRANSACTION_GAS_CAP};
use eflintc_syntax::Diagnostic;

use super::{Journal, LATEST, Ledger, Record};
use crate::abi::{IRegistry, Load};
use crate::{Agreement, Build, Codec, Compiler, Error, Opening, Result, Revert, Stage};

/// An integer actor can have more values than anyone could bind. Only those given are bound then.
const MOST_REQUIRED_PARTIES: usize = 10_000;

/// Everything about a deployment that is settled before the first transaction.
pub struct Plan<'a> {
    pub agreement: &'a Agreement,
    pub stage: &'a Stage,
    pub build: &'a Build,
    /// The recorder's too. For an amendment, only the new and changed ones.
    pub accounts: BTreeMap<u128, Address>,
    pub relay: Option<Address>,
    pub registry: Option<Address>,
    /// For an amendment: the interpretation that it replaces, and the migration.
    pub amends: Option<(Address, Option<String>)>,
}

/// The loads in the form that a registry checks, and the hash that stands for all of them.
pub(super) fn chained(opening: &Opening, map: &AbiMap) -> (Vec<Load>, B256) {
    let (mut loads, mut hash) = (Vec::new(), B256::ZERO);
    for load in opening.loads(map).into_iter().rev() {
        let load = Load { record: load.record, bindings: load.bindings, facts: load.facts, rest: hash };
        hash = keccak256(load.abi_encode());
        loads.push(load);
    }
    loads.reverse();
    (loads, hash)
}

/// The parties who vote: every actor, and anyone else who has an account.
pub(super) fn electorate(accounts: &BTreeMap<u128, Address>) -> Vec<U256> {
    accounts.keys().filter(|&&party| party != RECORDER).map(|&party| U256::from(party)).collect()
}

impl Plan<'_> {
    /// Refuses a deployment that could not be used. `accounts` are all that it would open with.
    pub fn check(&self, accounts: &BTreeMap<u128, Address>, accept_gas: bool) -> Result<()> {
        let (map, manifest) = (&self.build.contract.map, &self.agreement.manifest);
        let required = if map.parties().nth(MOST_REQUIRED_PARTIES).is_some() {
            map.actors()[0].len() as usize
        } else {
            usize::MAX
        };
        let unbound: Vec<String> = map
            .parties()
            .take(required)
            .filter(|party| !accounts.contains_key(party))
            .map(|party| format!("{:?}", map.party_name(party)))
            .collect();
        if !unbound.is_empty() {
            let more = if unbound.len() > 10 { format!(" and {} more", unbound.len() - 10) } else { String::new() };
            let error = Diagnostic::error(
                None,
                format!("these actors have no account: {}{more}", unbound[..unbound.len().min(10)].join(", ")),
            );
            return Err(error
                .with_help("give each one with `--party NAME=ADDRESS`, or under `[parties]` in eflint.toml")
                .into());
        }
        if let Some((&party, _)) = accounts.iter().find(|(_, account)| account.is_zero()) {
            return Err(Error::refused(format!(
                "the zero address cannot be the account of {:?}",
                map.party_name(party)
            )));
        }
        if let Some(entry) = map.entry_points().find(|entry| entry.gas > TRANSACTION_GAS_CAP && !accept_gas) {
            let error = Diagnostic::error(
                None,
                format!(
                    "`{}` can cost more gas than a transaction may have, so the agreement could get stuck",
                    entry.function
                ),
            );
            return Err(error
                .with_help("tighten the bound that the warning above names, or pass `--accept-gas-bounds`")
                .into());
        }
        let voters: std::collections::BTreeSet<&Address> =
            accounts.iter().filter(|(party, _)| **party != RECORDER).map(|(_, account)| account).collect();
        match manifest.governance.as_ref().map(|governance| &governance.threshold) {
            Some(threshold) if !(2..=voters.len()).contains(&(*threshold.get_ref() as usize)) => {
                let message = format!(
                    "the threshold has to be at least 2, and at most the {} accounts that the parties have",
                    voters.len()
                );
                Err(Diagnostic::error(manifest.span(threshold.span()), message).into())
            }
            _ => Ok(()),
        }
    }

    /// Without the addresses of the relay and the parts.
    pub fn record(&self) -> Record {
        Record {
            accounts: self.accounts.iter().map(|(party, account)| (party.to_string(), *account)).collect(),
            migration: self.amends.as_ref().and_then(|(_, migration)| migration.clone()),
            ..Record::new(self.agreement, self.build)
        }
    }

    /// What tells this deployment from another, for its journal.
    pub fn identity(&self) -> Vec<u8> {
        [self.record().encode(), format!("{:?}", (self.relay, self.registry, &self.amends)).into_bytes()].concat()
    }

    /// A fixed contract: the given one if its code is right, or else a new one.
    fn fixed(
        journal: &mut Journal<'_>,
        name: &str,
        given: Option<Address>,
        explain: &dyn Fn(&Revert) -> String,
    ) -> Result<Address> {
        let ledger: &Ledger = journal.sender.ledger;
        let artifact = Compiler::new(ledger.tools.clone())?.fixed(name)?;
        match given {
            Some(address) if ledger.code(address, LATEST)? == artifact.runtime => Ok(address),
            Some(address) => Err(Error::refused(format!("the contract at {address} is not eflintc's {name}"))),
            None => journal.create(&format!("Deploying the {}", name.to_lowercase()), artifact.creation, explain),
        }
    }

    /// Returns the agreement's address, and its registry's. `voters` are the accounts that it opens with.
    pub fn carry_out(
        &self,
        journal: &mut Journal<'_>,
        voters: &BTreeMap<u128, Address>,
    ) -> Result<(Address, Option<Address>)> {
        let (map, symbols) = (&self.build.contract.map, self.agreement.program.symbols());
        let codec = Codec::new(map.clone(), self.stage.spec.clone(), symbols)?;
        let explain = &|revert: &Revert| revert.describe(&codec, symbols);
        let mut opening = Opening::default();
        if self.amends.is_none() {
            (opening.facts, opening.accounts) =
                (Opening::facts(&codec, &self.stage.last, symbols)?, self.accounts.clone());
        }
        opening.relay = Self::fixed(journal, "Relay", self.relay, explain)?;
        for (part, name) in self.build.parts.iter().zip(&map.parts) {
            opening.parts.push(journal.create(
                &format!("Deploying {name}"),
                opening.creation_of_part(map, part),
                explain,
            )?);
        }
        let record = Record { relay: opening.relay, parts: opening.parts.clone(), ..self.record() };
        opening.record = record.encode();
        let (creation, deploying) = (opening.creation(map, &self.build.main), format!("Deploying {}", map.contract));
        let Some(governance) = &self.agreement.manifest.governance else {
            let (address, loads) = (journal.create(&deploying, creation, explain)?, opening.loads(map));
            for (load, number) in loads.iter().zip(1..) {
                journal.send(
                    &format!("Recording the source and initial state, part {number} of {}", loads.len()),
                    Some(address),
                    load.abi_encode().into(),
                    explain,
                )?;
            }
            journal.send("Opening the agreement", Some(address), Opening::open_call(), explain)?;
            return Ok((address, None));
        };
        let (registry, (loads, content)) =
            (Self::fixed(journal, "Registry", self.registry, explain)?, chained(&opening, map));
        let predecessor = self.amends.as_ref().map_or(Address::ZERO, |(predecessor, _)| *predecessor);
        let propose = IRegistry::proposeCall {
            predecessor,
            creation,
            content,
            parties: electorate(voters),
            threshold: *governance.threshold.get_ref(),
        };
        let mined = journal.send(&deploying, Some(registry), propose.abi_encode().into(), explain)?;
        let proposed = mined
            .logs()
            .filter(|log| log.address == registry)
            .find_map(|log| IRegistry::Proposed::decode_log(&log).ok());
        let proposal =
            proposed.ok_or_else(|| Error::Environment("the registry did not announce the proposal".into()))?.proposal;
        for (next, number) in loads.into_iter().zip(1..) {
            journal.send(
                &format!("Recording the proposal, part {number}"),
                Some(registry),
                IRegistry::loadCall { proposal, next }.abi_encode().into(),
                explain,
            )?;
        }
        Ok((proposal, Some(registry)))
    }
}
