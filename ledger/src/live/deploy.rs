//! Deploying an agreement, or proposing it to a registry.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, B256, U256, keccak256};
use alloy::sol_types::{SolCall as _, SolEvent as _, SolValue as _};
use eflintc_solidity::{AbiMap, RECORDER, TRANSACTION_GAS_CAP};
use eflintc_syntax::Diagnostic;

use crate::abi::{IRegistry, Load};
use crate::live::audit::code::Inspection;
use crate::live::fitness::Room;
use crate::live::{AsWallet, Fixed, Journal, Ledger, Record, Voters};
use crate::{Agreement, Build, Codec, Compiler, Error, Opening, Result, Revert, Stage};

/// An integer actor can have more values than anyone could bind. Only those given are bound then.
const MOST_REQUIRED_PARTIES: usize = 10_000;

/// Words a revert.
type Explain<'a> = &'a dyn Fn(&Revert) -> String;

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
pub(crate) fn chained(opening: &Opening, map: &AbiMap) -> (Vec<Load>, B256) {
    let (mut loads, mut hash) = (Vec::new(), B256::ZERO);
    for load in opening.loads(map).into_iter().rev() {
        let load = Load { record: load.record, bindings: load.bindings, facts: load.facts, rest: hash };
        hash = keccak256(load.abi_encode());
        loads.push(load);
    }
    loads.reverse();
    (loads, hash)
}

/// Refuses to open without the account of someone who can act or be paid.
pub fn check_accounts(map: &AbiMap, accounts: &BTreeMap<u128, Address>) -> Result<()> {
    let required =
        if map.parties().nth(MOST_REQUIRED_PARTIES).is_some() { map.actors()[0].len() as usize } else { usize::MAX };
    let payees = map.payees().take(if map.payees().nth(MOST_REQUIRED_PARTIES).is_some() { 0 } else { usize::MAX });
    let needed: BTreeSet<u128> = map.parties().take(required).chain(payees).collect();
    let unbound: Vec<String> = needed
        .into_iter()
        .filter(|&party| !accounts.contains_key(&party) && !map.can_be_admitted(party))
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
        return Err(Error::refused(format!("the zero address cannot be the account of {:?}", map.party_name(party))));
    }
    Ok(())
}

impl Plan<'_> {
    /// Refuses a deployment that could not be used. `accounts` are all that it would open with.
    pub fn check(&self, accounts: &BTreeMap<u128, Address>, accept_gas: bool) -> Result<()> {
        let (map, manifest) = (&self.build.contract.map, &self.agreement.manifest);
        check_accounts(map, accounts)?;
        if let Some(entry) = map.entry_points().find(|entry| entry.capped_gas() > TRANSACTION_GAS_CAP && !accept_gas) {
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
        match self.amends {
            // Who keeps a vote depends on the predecessor, so that is for the caller to check.
            Some(_) => Ok(()),
            None => Voters::of_first(manifest, map, accounts)?.check_threshold(manifest),
        }
    }

    /// Without the addresses of the relay and the parts.
    pub fn record(&self) -> Record {
        Record {
            accounts: self.accounts.iter().map(|(party, account)| (party.to_string(), *account)).collect(),
            names: self
                .accounts
                .keys()
                .filter_map(|&party| self.build.contract.map.open_name(party))
                .map(str::to_owned)
                .collect(),
            migration: self.amends.as_ref().and_then(|(_, migration)| migration.clone()),
            ..Record::new(self.agreement, self.build)
        }
    }

    /// What tells this deployment from another, for its journal.
    pub fn identity(&self) -> Vec<u8> {
        [self.record().encode(), format!("{:?}", (self.relay, self.registry, &self.amends)).into_bytes()].concat()
    }

    /// The given contract if it is genuine, or else a new one; and the block of its creation if that is known.
    fn fixed(
        &self,
        journal: &mut Journal<'_, impl AsWallet + ?Sized>,
        fixed: Fixed,
        given: Option<Address>,
        explain: Explain<'_>,
    ) -> Result<(Address, Option<u64>)> {
        let ledger: &Ledger = journal.wallet.ledger;
        let Some(address) = given else {
            let creation = Compiler::new(ledger.tools.clone())?.fixed(fixed.name())?.creation;
            let doing = format!("Deploying the {}", fixed.name().to_lowercase());
            return journal.create_in_block(&doing, creation, explain).map(|(address, block)| (address, Some(block)));
        };
        let predecessor =
            self.amends.as_ref().map(|(predecessor, _)| ledger.recorded_bytes(*predecessor)).transpose()?;
        let likely = match predecessor {
            Some((record, deployed_at)) => {
                Record::decode(&record, ledger.limits)?.created_in.get(&address).copied().unwrap_or(deployed_at)
            }
            None => ledger.node.recent_head()?.number.to(),
        };
        let mut inspection = Inspection::new(ledger);
        let block = inspection.fixed(fixed, address, likely)?;
        match inspection.findings.first() {
            Some(finding) => Err(Error::refused(format!(
                "the contract at {address} is not eflintc's {}: {}",
                fixed.name(),
                finding.message
            ))),
            None => Ok((address, block)),
        }
    }

    /// Returns the agreement's address, and its registry's. `voters` are the parties who vote under it.
    pub fn carry_out(
        &self,
        journal: &mut Journal<'_, impl AsWallet + ?Sized>,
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
        let room = Room::of(journal.wallet.ledger)?;
        if !journal.is_resumed() {
            room.check(self, &Opening { record: self.record().encode(), ..opening.clone() }, &journal.wallet)?;
        }
        let mut created = Vec::new();
        if map.features.signatures {
            created.push(self.fixed(journal, Fixed::Relay, self.relay, explain)?);
            opening.relay = created[0].0;
        }
        for (part, name) in self.build.parts.iter().zip(&map.parts) {
            let (address, block) =
                journal.create_in_block(&format!("Deploying {name}"), opening.creation_of_part(map, part), explain)?;
            opening.parts.push(address);
            created.push((address, Some(block)));
        }
        let registry =
            map.governed.then(|| self.fixed(journal, Fixed::Registry, self.registry, explain)).transpose()?;
        let created_in =
            created.into_iter().chain(registry).filter_map(|(address, block)| Some((address, block?))).collect();
        opening.record =
            Record { relay: opening.relay, parts: opening.parts.clone(), created_in, ..self.record() }.encode();
        match registry {
            Some((registry, _)) => Ok((self.propose(journal, &opening, registry, voters, explain)?, Some(registry))),
            None => Ok((self.open(journal, &opening, &room, explain)?, None)),
        }
    }

    fn open(
        &self,
        journal: &mut Journal<'_, impl AsWallet + ?Sized>,
        opening: &Opening,
        room: &Room,
        explain: Explain<'_>,
    ) -> Result<Address> {
        let map = &self.build.contract.map;
        let address =
            journal.create(&format!("Deploying {}", map.contract), opening.creation(map, &self.build.main), explain)?;
        let loads = opening.loads_within(map, room.gas_per_load());
        for (load, number) in loads.iter().zip(1..) {
            let doing = format!("Recording the source and initial state, part {number} of {}", loads.len());
            journal.send(&doing, Some(address), load.abi_encode().into(), explain)?;
        }
        if opening.has_loads(map) {
            journal.send("Opening the agreement", Some(address), Opening::open_call(), explain)?;
        }
        Ok(address)
    }

    fn propose(
        &self,
        journal: &mut Journal<'_, impl AsWallet + ?Sized>,
        opening: &Opening,
        registry: Address,
        voters: &BTreeMap<u128, Address>,
        explain: Explain<'_>,
    ) -> Result<Address> {
        let (map, governance) = (&self.build.contract.map, self.agreement.manifest.governance.as_ref());
        let (loads, content) = chained(opening, map);
        let propose = IRegistry::proposeCall {
            predecessor: self.amends.as_ref().map_or(Address::ZERO, |(predecessor, _)| *predecessor),
            creation: opening.creation(map, &self.build.main),
            content,
            parties: voters.keys().filter(|&&party| party != RECORDER).map(|&party| U256::from(party)).collect(),
            threshold: governance.map_or(0, |governance| *governance.threshold.get_ref()),
        };
        let mined = journal.send(
            &format!("Deploying {}", map.contract),
            Some(registry),
            propose.abi_encode().into(),
            explain,
        )?;
        let proposed = mined
            .logs()
            .filter(|log| log.address == registry)
            .find_map(|log| IRegistry::Proposed::decode_log(&log).ok());
        let proposal =
            proposed.ok_or_else(|| Error::Environment("the registry did not announce the proposal".into()))?.proposal;
        for (next, number) in loads.into_iter().zip(1..) {
            let data = IRegistry::loadCall { proposal, next }.abi_encode().into();
            journal.send(&format!("Recording the proposal, part {number}"), Some(registry), data, explain)?;
        }
        Ok(proposal)
    }
}
