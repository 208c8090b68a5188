//! The `code` and `source` verdicts: how each contract was created, and whether the recorded eFLINT gives that.

use std::path::Path;

use alloy::primitives::{Address, B256, Bytes, keccak256};
use alloy::sol_types::{SolCall as _, SolEvent as _, SolValue as _};
use eflintc_solidity::Contract;

use super::Verdict;
use crate::abi::{IRegistry, Proposal};
use crate::live::{Finding, Fixed, LATEST, Ledger, Version};
use crate::node::Message;
use crate::node::logs::Pager;
use crate::node::transactions::{Creation, Search};
use crate::{Artifact, Build, Compiler, Opening, Result};

/// What has been found out about one interpretation's code.
pub struct Inspected {
    pub code: Verdict,
    pub source: Verdict,
    pub findings: Vec<Finding>,
    /// Why a verdict is unconfirmed.
    pub doubts: Vec<String>,
}

/// The creation code that a contract should have.
struct Expected<'a> {
    what: &'static str,
    address: Address,
    hash: Option<B256>,
    /// Without it, because an earlier generator made it, only the hash is known.
    artifact: Option<&'a Artifact>,
    arguments: Vec<u8>,
}

impl Expected<'_> {
    fn whole(&self) -> Option<Bytes> {
        self.artifact.map(|artifact| [&artifact.creation[..], &self.arguments].concat().into())
    }

    fn is(&self, creation: &[u8]) -> bool {
        creation.strip_suffix(&self.arguments[..]).is_some_and(|code| Some(keccak256(code)) == self.hash)
    }
}

pub struct Inspection<'a> {
    ledger: &'a Ledger,
    search: Search<'a>,
    pub findings: Vec<Finding>,
    doubts: Vec<String>,
}

impl Version {
    /// Where the code on the ledger, or the way it was created, is not what the record gives.
    pub fn check_code(&self, ledger: &Ledger) -> Result<Vec<Finding>> {
        Ok(self.inspect(ledger, None)?.findings)
    }

    /// `generator` is an earlier eflintc, to ask about a contract that it made.
    pub(crate) fn inspect(&self, ledger: &Ledger, generator: Option<&Path>) -> Result<Inspected> {
        if let Some(pattern) = self.pattern {
            let mut inspected = ledger.version(pattern, None)?.inspect(ledger, generator)?;
            let faults = self.case_faults(ledger, pattern)?;
            inspected.code = inspected.code.max(Verdict::of(faults.is_empty(), true));
            inspected.findings.extend(faults);
            return Ok(inspected);
        }
        let (build, mut inspection) = (self.rebuilt(ledger)?, Inspection::new(ledger));
        inspection.contracts_of(self, build.as_ref())?;
        let Inspection { mut findings, mut doubts, .. } = inspection;
        let code = Verdict::of(findings.is_empty(), doubts.is_empty());
        let source = match self.source_fault(build.as_ref()) {
            Some(fault) => Err(fault),
            None if self.reproduced.is_some() => Ok(None),
            None => self.ask_generator(ledger, generator)?,
        };
        let verdict = Verdict::of(source.is_ok(), source == Ok(None));
        match source {
            Ok(doubt) => doubts.extend(doubt),
            Err(fault) => findings.insert(0, fault),
        }
        Ok(Inspected { code, source: verdict, findings, doubts })
    }

    /// Those that its constructor should have had.
    pub(crate) fn arguments(&self, ledger: &Ledger) -> Result<Vec<u8>> {
        let opening = Opening {
            relay: self.record.relay,
            parts: self.record.parts.clone(),
            accounts: self.record.accounts(),
            record: ledger.recorded_bytes(self.address)?.0,
            facts: Vec::new(),
        };
        Ok(opening.arguments(&self.record.map))
    }

    pub(crate) fn arguments_of_parts(&self) -> Vec<u8> {
        if self.record.map.features.signatures { self.record.relay.abi_encode() } else { Vec::new() }
    }

    /// From the recorded Solidity, or else from what the source gives.
    pub(crate) fn rebuilt(&self, ledger: &Ledger) -> Result<Option<Build>> {
        let record = &self.record;
        let contract = match self.reproduced {
            Some(false) => return Ok(None),
            None if record.solidity.is_empty() => return Ok(None),
            None => {
                Contract { source: record.solidity.clone(), map: record.map.clone(), weight: 0, warnings: Vec::new() }
            }
            Some(true) => self.agreement.generate(&self.stage, record.map.part_weight)?,
        };
        Build::compile(contract, &Compiler { tools: ledger.tools.clone(), settings: record.settings.clone() }).map(Some)
    }

    fn source_fault(&self, build: Option<&Build>) -> Option<Finding> {
        let (record, whole) = (&self.record, format!("the record of {}", self.address));
        if let Some(name) = record.unused_file(&self.agreement.program.sources) {
            return Some(Finding {
                place: whole,
                message: format!("it has the file {name:?}, which is no part of the agreement"),
            });
        }
        let is_other_code = build.is_some_and(|build| record.solidity.is_empty() && build.code_hashes() != record.code);
        if self.reproduced != Some(false) && !is_other_code {
            return None;
        }
        let generated = self.agreement.generate(&self.stage, record.map.part_weight).map(|contract| contract.source);
        let line = generated
            .unwrap_or_default()
            .lines()
            .zip(record.solidity.lines())
            .position(|(ours, theirs)| ours != theirs);
        let place = line.map_or(whole, |line| format!("line {} of the Solidity of {}", line + 1, self.address));
        Some(Finding { place, message: "the recorded eFLINT source does not give the recorded contract".into() })
    }
}

impl<'a> Inspection<'a> {
    pub fn new(ledger: &'a Ledger) -> Self {
        Self { ledger, search: Search::new(&ledger.node), findings: Vec::new(), doubts: Vec::new() }
    }

    fn find(&mut self, place: String, message: String) {
        self.findings.push(Finding { place, message });
    }

    fn contracts_of(&mut self, version: &Version, build: Option<&Build>) -> Result<()> {
        let (record, map) = (&version.record, &version.record.map);
        let likely = |address: &Address| record.created_in.get(address).copied().unwrap_or(version.deployed_at);
        let hashes = build.map_or_else(|| record.code.clone(), Build::code_hashes);
        let main = Expected {
            what: "the agreement",
            address: version.address,
            hash: hashes.first().copied(),
            artifact: build.map(|build| &build.main),
            arguments: version.arguments(self.ledger)?,
        };
        if record.parts.len() != map.parts.len() || map.governed != version.governed.is_some() {
            self.find(
                format!("the record of {}", version.address),
                "it does not have the parts or the registry that the contract has".into(),
            );
        }
        match &version.governed {
            Some((registry, proposal)) => {
                self.proposed(version, *registry, proposal, &main)?;
                self.fixed(Fixed::Registry, *registry, likely(registry))?;
            }
            None => self.created(&main, version.deployed_at)?,
        }
        for (position, &address) in record.parts.iter().enumerate() {
            let part = Expected {
                what: "a part of the agreement",
                address,
                hash: hashes.get(position + 1).copied(),
                artifact: build.and_then(|build| build.parts.get(position)),
                arguments: version.arguments_of_parts(),
            };
            self.created(&part, likely(&address))?;
        }
        if !record.relay.is_zero() {
            self.fixed(Fixed::Relay, record.relay, likely(&record.relay))?;
        }
        Ok(())
    }

    /// Returns the block of its creation, if that is found.
    pub fn fixed(&mut self, fixed: Fixed, address: Address, likely: u64) -> Result<Option<u64>> {
        let what = format!("the {}", fixed.name().to_lowercase());
        let deployed = keccak256(self.ledger.code(address, LATEST)?);
        let Some([expected, _]) = fixed.releases().iter().find(|[_, known]| *known == deployed) else {
            self.find(format!("the code at {address}"), format!("the code of {what} is not that of any release"));
            return Ok(None);
        };
        let creation = self.search.creation(address, likely)?;
        self.judge_creation(&what, address, &creation, |code| keccak256(code) == *expected);
        Ok(if let Creation::Seen(_, block) = creation { Some(block) } else { None })
    }

    fn created(&mut self, expected: &Expected<'_>, likely: u64) -> Result<()> {
        let creation = self.search.creation(expected.address, likely)?;
        let seen = if let Creation::Seen(code, _) = &creation { Some(code.clone()) } else { None };
        expected.whole().or(seen).map(|whole| self.compare_deployed(expected, &whole)).transpose()?;
        self.judge_creation(expected.what, expected.address, &creation, |code| expected.is(code));
        Ok(())
    }

    fn judge_creation(
        &mut self,
        what: &str,
        address: Address,
        creation: &Creation,
        is_expected: impl Fn(&[u8]) -> bool,
    ) {
        let place = |block: &u64| format!("the creation of {address}, in block {block}");
        match creation {
            Creation::Seen(code, _) if is_expected(code) => {}
            Creation::Seen(_, block) => self.find(place(block), format!("{what} was created by other code than its own, which may have planted storage")),
            Creation::Hidden(block) => self.find(place(block), format!("{what} was created where its constructor cannot be seen, which may have planted storage")),
            Creation::Unknown => self.doubts.push(format!("the creation of {what} at {address} is unconfirmed: this node cannot show it, and one with old state can")),
        }
    }

    /// The registry creates a proposal itself, and keeps the hash of the code that it used.
    fn proposed(
        &mut self,
        version: &Version,
        registry: Address,
        proposal: &Proposal,
        main: &Expected<'_>,
    ) -> Result<()> {
        let place = || format!("the registry at {registry}");
        match main.whole().map_or_else(|| self.proposed_code(version, registry, proposal), |whole| Ok(Some(whole)))? {
            Some(whole) => {
                self.compare_deployed(main, &whole)?;
                if keccak256(&whole) != proposal.codeHash || !main.is(&whole) {
                    self.find(place(), "the proposed code is not what the recorded source gives".into());
                }
            }
            None => self.doubts.push(format!(
                "the creation of the agreement at {} is unconfirmed: its transaction does not show it",
                main.address
            )),
        }
        let threshold =
            version.agreement.manifest.governance.as_ref().map(|governance| *governance.threshold.get_ref());
        if Some(proposal.threshold) != threshold {
            self.find(place(), "the threshold is not that of the recorded manifest".into());
        }
        Ok(())
    }

    fn proposed_code(&self, version: &Version, registry: Address, proposal: &Proposal) -> Result<Option<Bytes>> {
        let mut pager = Pager::new(registry, Some(IRegistry::Proposed::SIGNATURE_HASH), version.deployed_at);
        for log in pager.page(&self.ledger.node, version.deployed_at)?.unwrap_or_default() {
            let input = self.ledger.node.transaction(log.transaction_hash)?.unwrap_or_default().input;
            if let Ok(call) = IRegistry::proposeCall::abi_decode(&input)
                && keccak256(&call.creation) == proposal.codeHash
            {
                return Ok(Some(call.creation));
            }
        }
        Ok(None)
    }

    /// Running the constructor fills in the immutables, so the code can be compared byte for byte.
    fn compare_deployed(&mut self, expected: &Expected<'_>, creation: &Bytes) -> Result<()> {
        let simulated = self.ledger.node.simulate(None, &Message::new(None, creation.clone()), LATEST)?;
        // The chain's rules or limits can have changed since. Then how it was created has to tell.
        let Some(mut code) = simulated.ok().filter(|code| !code.is_empty()).map(Vec::from) else {
            return self.compare_but_for_immutables(expected);
        };
        let found = self.ledger.code(expected.address, LATEST)?;
        // A pattern has its own address in its code, and that run has had another.
        let own = expected.address.into_word();
        for start in
            (0..found.len().min(code.len()).saturating_sub(32)).filter(|&start| found[start..].starts_with(&own[..]))
        {
            let is_address = code[start..].starts_with(&own[..12]);
            code[start..start + 32].iter_mut().zip(own).filter(|_| is_address).for_each(|(byte, ours)| *byte = ours);
        }
        self.compare(expected, &found, &code);
        Ok(())
    }

    /// Until the constructor has run, each immutable is a word of zeros.
    fn compare_but_for_immutables(&mut self, expected: &Expected<'_>) -> Result<()> {
        const UNFILLED: [u8; 32] = [0; 32];
        const PUSH32: u8 = 0x7f;
        let Some(artifact) = expected.artifact else { return Ok(()) };
        let mut code = artifact.runtime.to_vec();
        let found = self.ledger.code(expected.address, LATEST)?;
        for start in 1..found.len().min(code.len()).saturating_sub(UNFILLED.len()) {
            let word = start..start + UNFILLED.len();
            if artifact.runtime[start - 1] == PUSH32 && artifact.runtime[word.clone()] == UNFILLED {
                code[word.clone()].copy_from_slice(&found[word]);
            }
        }
        self.compare(expected, &found, &code);
        Ok(())
    }

    fn compare(&mut self, expected: &Expected<'_>, found: &[u8], code: &[u8]) {
        if found != code {
            let byte = found.iter().zip(code.iter()).position(|(a, b)| a != b).unwrap_or(found.len().min(code.len()));
            let message = format!("the code of {} differs from what the recorded source gives", expected.what);
            self.find(format!("byte {byte} of the code at {}", expected.address), message);
        }
    }
}
