//! The plainest wallet: a key, and what it may pay.

use std::time::Duration;

use alloy::primitives::{Address, Bytes};
use alloy::signers::local::PrivateKeySigner;

use crate::live::{AsWallet, Ledger, Mined, Signer, Wallet};
use crate::{Result, Revert};

#[derive(Clone, Copy, Debug)]
pub struct Fees {
    pub legacy: bool,
    /// The gas price, or the most that may be paid for gas.
    pub gas_price: Option<u128>,
    pub priority_gas_price: Option<u128>,
    pub gas_limit: Option<u64>,
    pub confirmations: u64,
    /// How long to wait for a transaction to be mined.
    pub timeout: Duration,
}

impl Default for Fees {
    /// Whatever the node suggests.
    fn default() -> Self {
        Self {
            legacy: false,
            gas_price: None,
            priority_gas_price: None,
            gas_limit: None,
            confirmations: 1,
            timeout: Duration::from_secs(300),
        }
    }
}

pub struct Sender<'a> {
    pub ledger: &'a Ledger,
    pub key: PrivateKeySigner,
    pub fees: Fees,
}

impl AsWallet for Sender<'_> {
    fn wallet(&self) -> Wallet<'_> {
        Wallet::new(self.ledger, Signer::Key(self.key.clone()), self.fees)
    }
}

impl Sender<'_> {
    pub fn address(&self) -> Address {
        self.key.address()
    }

    /// Why the call would revert now, if it would.
    pub fn simulate(&self, to: Option<Address>, data: &Bytes) -> Result<Option<Revert>> {
        self.wallet().simulate(to, data)
    }

    /// The receipt may be that of a revert.
    pub fn send(&self, to: Address, data: Bytes, bound: Option<u64>) -> Result<Mined> {
        self.wallet().send(to, data, bound)
    }
}
