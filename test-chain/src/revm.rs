//! An EVM in this process.

use alloy::primitives::{Address, Bytes};
use alloy::signers::local::PrivateKeySigner;
use eflintc_evm::{Evm, Executed, Transaction};
use eflintc_ledger::{Error, Result};
use eflintc_solidity::TRANSACTION_GAS_CAP;

use crate::chain::CHAIN_ID;
use crate::{Chain, Receipt};

#[derive(Clone, Default)]
pub struct Revm(Evm);

impl Revm {
    fn execute(&mut self, caller: Address, to: Option<Address>, data: Bytes, keep: bool) -> Result<Executed> {
        let transaction = Transaction { caller, to, data, gas_limit: TRANSACTION_GAS_CAP, chain_id: CHAIN_ID };
        self.0
            .execute(transaction, keep)
            .map_err(|why| Error::refused(format!("no chain would accept this transaction: {why}")))
    }
}

fn receipt(Executed { succeeded, gas, output, created, logs }: Executed) -> Receipt {
    Receipt { gas, created, reverted: (!succeeded).then_some(output), logs }
}

impl Chain for Revm {
    fn send(&mut self, from: &PrivateKeySigner, to: Option<Address>, data: Bytes) -> Result<Receipt> {
        self.execute(from.address(), to, data, true).map(receipt)
    }

    fn set_time(&mut self, seconds: u64) -> Result<()> {
        self.0.time = seconds;
        Ok(())
    }

    fn impersonate(&mut self, from: Address, to: Address, data: Bytes) -> Result<Receipt> {
        self.execute(from, Some(to), data, true).map(receipt)
    }

    fn simulate_creation(&mut self, creation: Bytes) -> Result<Bytes> {
        Ok(self.execute(Address::ZERO, None, creation, false)?.output)
    }
}
