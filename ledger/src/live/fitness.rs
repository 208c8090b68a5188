//! Finding out, before anything is spent, whether a chain can take an agreement.

use alloy::primitives::utils::format_ether;
use alloy::primitives::{Address, Bytes, U64, U256, bytes};
use serde_json::json;

use crate::live::{Fixed, LATEST, Ledger, Outlay, Plan, Wallet};
use crate::money::COIN;
use crate::node::Message;
use crate::opening::{GAS_PER_LOAD, loading_gas};
use crate::{Artifact, Compiler, Error, Opening, Result};

/// Creation code that returns one byte: with the oldest instructions, and after PUSH0, TSTORE and MCOPY.
const OLD_CODE: Bytes = bytes!("60016000f3");
const CANCUN_CODE: Bytes = bytes!("5f5f5d5f5f5f5e60015ff3");
/// Creation code that returns [`PROBED_BYTES`] more than [`OLD_CODE`] does.
const LONG_CODE: Bytes = bytes!("6103e96000f3");
const PROBED_BYTES: u64 = 1000;
const PROBE_GAS: u64 = 500_000;
/// The prices up to Osaka, below which no chain is taken to be.
const CODE_BYTE: u64 = 200;
const CALLDATA_BYTE: u64 = 4;
const CREATION: u64 = 53_000;

/// What a block holds, and how much dearer than at Osaka it is to store something.
pub(super) struct Room {
    block_gas: u64,
    code_byte: u64,
}

impl Room {
    pub fn of(ledger: &Ledger) -> Result<Self> {
        let estimate = |code: Bytes| {
            let gas = ledger.node.ask::<U64>("eth_estimateGas", &json!([{ "data": code }]));
            gas.ok().map(|gas| gas.to::<u64>())
        };
        let measured = estimate(LONG_CODE).zip(estimate(OLD_CODE)).map(|(long, short)| long.saturating_sub(short));
        // Estimates are rough, so only a price that is far higher counts.
        let code_byte = measured.map(|gas| gas / PROBED_BYTES).filter(|&gas| gas > 2 * CODE_BYTE).unwrap_or(CODE_BYTE);
        Ok(Self { block_gas: ledger.node.gas_limit()?, code_byte })
    }

    /// What a block holds, at the prices by which loads are planned.
    fn loading_gas(&self) -> usize {
        usize::try_from(self.block_gas / (self.code_byte / CODE_BYTE)).unwrap_or(usize::MAX)
    }

    /// It is rounded, so that a run that is resumed plans the same loads although the limit has drifted.
    pub fn gas_per_load(&self) -> usize {
        match self.loading_gas() {
            ample if ample >= GAS_PER_LOAD => GAS_PER_LOAD,
            scarce => 1 << scarce.max(1).ilog2(),
        }
    }

    /// No chain takes less for it.
    fn least_gas(&self, artifact: &Artifact) -> u64 {
        CREATION + self.code_byte * artifact.runtime.len() as u64 + CALLDATA_BYTE * artifact.creation.len() as u64
    }

    pub fn check(&self, plan: &Plan<'_>, opening: &Opening, wallet: &Wallet<'_>) -> Result<()> {
        check_fork(wallet.ledger)?;
        let mut total = 0;
        for (name, artifact, creation) in plan.creations(opening, wallet.ledger)? {
            let least = self.least_gas(&artifact);
            // A constructor may refuse the addresses that stand in for those of the other contracts.
            let exceeds = |limit: u64| runs(wallet.ledger, &creation, self.block_gas) == Some(false) && least > limit;
            if least > self.block_gas || exceeds(self.block_gas / 10 * 9) {
                return Err(self.too_small(&format!("deploying {name}"), least));
            }
            total += least;
        }
        let map = &plan.build.contract.map;
        for load in opening.loads(map).iter().filter(|_| map.governed) {
            let gas: usize = load.facts.iter().map(|fact| loading_gas(map, fact)).sum();
            if gas > self.loading_gas() {
                return Err(self.too_small("loading the initial state", gas as u64 * (self.code_byte / CODE_BYTE)));
            }
        }
        check_funds(wallet, total)
    }

    fn too_small(&self, what: &str, gas: u64) -> Error {
        let limit = self.block_gas;
        Error::refused(format!("nothing was sent: {what} takes about {gas} gas, and this chain's gas limit is {limit}"))
    }
}

impl Plan<'_> {
    /// The name, artifact and creation code of each contract that it deploys.
    fn creations(&self, opening: &Opening, ledger: &Ledger) -> Result<Vec<(String, Artifact, Bytes)>> {
        let (map, stand_in) = (&self.build.contract.map, Address::repeat_byte(0xee));
        let opening = Opening { relay: stand_in, parts: vec![stand_in; map.parts.len()], ..opening.clone() };
        let mut all = vec![(map.contract.clone(), self.build.main.clone(), opening.creation(map, &self.build.main))];
        for (name, part) in map.parts.iter().zip(&self.build.parts) {
            all.push((name.clone(), part.clone(), opening.creation_of_part(map, part)));
        }
        let shared =
            [(Fixed::Relay, map.features.signatures, self.relay), (Fixed::Registry, map.governed, self.registry)];
        for (fixed, ..) in shared.into_iter().filter(|(_, is_needed, given)| *is_needed && given.is_none()) {
            let artifact = Compiler::new(ledger.tools.clone())?.fixed(fixed.name())?;
            all.push((fixed.name().to_owned(), artifact.clone(), artifact.creation));
        }
        Ok(all)
    }
}

/// `None` if the node does not answer.
fn runs(ledger: &Ledger, creation: &Bytes, gas: u64) -> Option<bool> {
    match ledger.node.run(None, &Message::new(None, creation.clone()), gas, LATEST) {
        Ok(returned) => Some(returned.is_ok()),
        Err(trouble) => (!trouble.cause.is_passing()).then_some(false),
    }
}

fn check_fork(ledger: &Ledger) -> Result<()> {
    let runs = |code: &Bytes| runs(ledger, code, PROBE_GAS);
    if runs(&CANCUN_CODE) == Some(false) && runs(&OLD_CODE) == Some(true) {
        let lack =
            "this chain lacks the instructions of the Cancun fork (PUSH0, TSTORE, MCOPY), which the contracts use";
        return Err(Error::refused(format!("nothing was sent: {lack}")));
    }
    Ok(())
}

fn check_funds(wallet: &Wallet<'_>, gas: u64) -> Result<()> {
    let (ledger, payer) = (wallet.ledger, wallet.signer.address());
    let price = ledger.node.recent_head()?.base_fee_per_gas.unwrap_or_default();
    let needed = U256::from(gas) * U256::from(price);
    let Some(balance) = (Outlay { token: COIN, payer, units: needed }).short_balance(ledger)? else { return Ok(()) };
    let (balance, needed) = (format_ether(balance), format_ether(needed));
    Err(Error::Environment(format!(
        "nothing was sent: {payer} has insufficient funds: {balance} of the chain's coin, and deploying costs more than {needed}"
    )))
}
