//! Further cases of one agreement: minimal proxies of a pattern, each with its own parties and facts.

use std::collections::BTreeMap;

use alloy::primitives::{Address, hex};
use alloy::sol_types::{SolCall as _, SolEvent as _};
use eflintc_interp::Options;
use eflintc_model::StatementKind;
use eflintc_syntax::Diagnostic;
use serde::{Deserialize, Serialize};

use crate::abi::{Binding, IAgreement};
use crate::live::{AsWallet, Finding, Journal, LATEST, Ledger, Record, Version};
use crate::node::logs::Pager;
use crate::{Error, Opening, Result, Revert};

const MAGIC: &[u8] = b"eflintc case\0";
const VERSION: u32 = 1;
/// The code of a minimal proxy (ERC-1167) is these, with the pattern's address between them.
const PROXY: [&[u8]; 2] = [&hex!("363d3d373d3d3d363d73"), &hex!("5af43d82803e903d91602b57fd5bf3")];

/// What a case records. The rest is its pattern's. On chain it is [`MAGIC`], then this as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CaseRecord {
    version: u32,
    pattern: Address,
    /// As in a [`Record`].
    accounts: BTreeMap<String, Address>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    names: Vec<String>,
    /// Statements that come after those of the pattern's source.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    facts: String,
}

impl CaseRecord {
    /// `accounts` has the recorder's, and the address of each token.
    pub fn new(pattern: &Version, accounts: &BTreeMap<u128, Address>, facts: String) -> Self {
        let names =
            accounts.keys().filter_map(|&party| pattern.codec.map.open_name(party)).map(str::to_owned).collect();
        let accounts = accounts.iter().map(|(party, account)| (party.to_string(), *account)).collect();
        Self { version: VERSION, pattern: pattern.address, accounts, names, facts }
    }

    pub fn encode(&self) -> Vec<u8> {
        [MAGIC, serde_json::json!(self).to_string().as_bytes()].concat()
    }

    /// `None` for the record of anything but a case.
    pub(crate) fn decode(bytes: &[u8]) -> Option<Result<Self>> {
        Some(super::read_versioned(bytes.strip_prefix(MAGIC)?, "the record of the case", VERSION.into()))
    }

    /// Creates and opens it in one transaction, and returns its address.
    pub fn open(&self, pattern: &Version, journal: &mut Journal<'_, impl AsWallet + ?Sized>) -> Result<Address> {
        let case = pattern.clone().into_case(Address::ZERO, 0, self)?;
        let binding = |(party, account)| Binding { party: case.codec.party_word(party), account };
        let call = IAgreement::openCaseCall {
            record: self.encode().into(),
            bindings: case.record.accounts().into_iter().map(binding).collect(),
            facts: Opening::facts(&case.codec, &case.stage.last, case.context().symbols)?,
        };
        let explain = |revert: &Revert| case.explain(revert);
        let mined = journal.send("Opening the case", Some(pattern.address), call.abi_encode().into(), &explain)?;
        let mut opened = mined
            .logs()
            .filter(|log| log.address == pattern.address)
            .filter_map(|log| IAgreement::CaseOpened::decode_log(&log).ok());
        opened
            .next()
            .map(|opened| opened.agreement)
            .ok_or_else(|| Error::Environment("the pattern did not announce the case".into()))
    }
}

impl Version {
    fn into_case(mut self, address: Address, deployed_at: u64, case: &CaseRecord) -> Result<Self> {
        if !self.codec.map.cases {
            return Err(Error::refused(format!(
                "{} was deployed without `cases = true` under `[agreement]`",
                self.address
            )));
        }
        (self.pattern, self.address, self.deployed_at) = (Some(self.address), address, deployed_at);
        (self.record.accounts, self.record.names) = (case.accounts.clone(), case.names.clone());
        self.learn(case.names.iter().map(String::as_str));
        if !case.facts.is_empty() {
            self.state_at_opening(&case.facts).map_err(|error| error.within(&self.agreement.program.sources))?;
        }
        Ok(self)
    }

    fn state_at_opening(&mut self, facts: &str) -> Result<()> {
        let (phrases, _) = self.read_file("facts.eflint", facts)?;
        let mut interpreter = self.interpreter(&self.stage.last, Options::default())?;
        for phrase in &phrases {
            if phrase.declares()
                || phrase.statements.iter().any(|statement| !matches!(statement.kind, StatementKind::State(_)))
            {
                return Err(Diagnostic::error(
                    phrase.span,
                    "a case can only open with facts, stated with `+`, `-` and `~`",
                )
                .into());
            }
            let outcome = interpreter.phrase(phrase, self.context())?;
            let can_open = |ty| self.stage.usage.initial.iter().any(|(known, _)| *known == ty);
            if let Some(ty) = outcome.requests.iter().map(|request| request.instance().ty).find(|&ty| !can_open(ty)) {
                let error =
                    Diagnostic::error(phrase.span, format!("a case cannot open with `{}`", self.stage.spec[ty].name));
                return Err(error
                    .with_note(
                        "it can with plain facts and duties, and with the types that the agreement's own files state",
                    )
                    .into());
            }
            if let Some(dropped) = outcome.warnings.into_iter().next() {
                return Err(Diagnostic::error(phrase.span, dropped.message).into());
            }
        }
        self.stage.last = interpreter.stated();
        Ok(())
    }

    /// Where this is not a case that `pattern` has opened.
    pub(crate) fn case_faults(&self, ledger: &Ledger, pattern: Address) -> Result<Vec<Finding>> {
        let is_proxy = ledger.code(self.address, LATEST)? == [PROXY[0], &pattern[..], PROXY[1]].concat();
        let is_announced = ledger
            .cases_between(pattern, self.deployed_at, self.deployed_at)?
            .iter()
            .any(|(case, _)| *case == self.address);
        let faults = [(is_proxy, "its code is not that of a proxy of"), (is_announced, "it was not opened by")];
        let finding = |fault: &str| Finding {
            place: format!("the case at {}", self.address),
            message: format!("{fault} its pattern {pattern}"),
        };
        Ok(faults.into_iter().filter(|(is_right, _)| !is_right).map(|(_, fault)| finding(fault)).collect())
    }
}

impl Ledger {
    pub(crate) fn case(&self, address: Address, deployed_at: u64, case: &CaseRecord) -> Result<Version> {
        let (bytes, pattern_at) = self.recorded_bytes(case.pattern)?;
        let pattern =
            Version::rebuild(case.pattern, pattern_at, Record::decode(&bytes, self.limits)?, None, None, self.limits)?;
        pattern.into_case(address, deployed_at, case)
    }

    /// The pattern at `address`, or that of the case there.
    pub fn pattern(&self, address: Address) -> Result<Version> {
        let version = self.lineage(address)?.swap_remove(0);
        match version.pattern {
            Some(pattern) => self.version(pattern, None),
            None if version.codec.map.cases => Ok(version),
            None => Err(Error::refused(format!(
                "{address} has no cases: it was deployed without `cases = true` under `[agreement]`"
            ))),
        }
    }

    /// The cases that `pattern` has opened in these blocks, each with its block.
    pub fn cases_between(&self, pattern: Address, first: u64, last: u64) -> Result<Vec<(Address, u64)>> {
        let read = || {
            let mut pager = Pager::new(pattern, Some(IAgreement::CaseOpened::SIGNATURE_HASH), first);
            let mut cases = Vec::new();
            while let Some(logs) = pager.page(&self.node, last)? {
                cases.extend(logs.iter().filter_map(|log| {
                    Some((IAgreement::CaseOpened::decode_log(&log.log()).ok()?.agreement, log.block_number.to()))
                }));
            }
            Ok(cases)
        };
        // No count tells whether the node has given them all.
        self.node.carefully(read, |_| true)
    }
}
