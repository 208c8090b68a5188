//! What the differential runner needs of an EVM.

use alloy::primitives::{Address, Bytes, Log, keccak256};
use alloy::signers::local::PrivateKeySigner;
use eflintc_ledger::{Error, Result};

pub const CHAIN_ID: u64 = 31_337;

#[derive(Clone, Debug)]
pub struct Receipt {
    pub gas: u64,
    pub logs: Vec<Log>,
    pub created: Option<Address>,
    /// The data of the revert, if the transaction failed.
    pub reverted: Option<Bytes>,
}

/// A chain with Ethereum's limits on code size and on the gas of a transaction.
pub trait Chain {
    /// Mines a transaction with all the gas that one may have. Without `to`, it creates a contract.
    fn send(&mut self, from: &PrivateKeySigner, to: Option<Address>, data: Bytes) -> Result<Receipt>;

    /// The code that `creation` would deploy. Nothing changes.
    fn simulate_creation(&mut self, creation: Bytes) -> Result<Bytes>;

    /// Makes this the time of the latest block and of those after it, for an agreement with a clock.
    fn set_time(&mut self, _seconds: u64) -> Result<()> {
        Err(Error::refused("this chain's time cannot be set"))
    }

    /// Like [`Self::send`], from an account whose key is not known.
    fn impersonate(&mut self, _from: Address, _to: Address, _data: Bytes) -> Result<Receipt> {
        Err(Error::refused("this chain cannot send from an account without its key"))
    }
}

/// The test account of a party. Anyone can work out its key, so it is for test chains only.
pub fn account(party: u128) -> PrivateKeySigner {
    let hashes =
        std::iter::successors(Some(keccak256(format!("eflintc test party {party}"))), |hash| Some(keccak256(hash)));
    hashes
        .into_iter()
        .find_map(|hash| PrivateKeySigner::from_bytes(&hash).ok())
        .expect("nearly every hash is a valid key")
}
