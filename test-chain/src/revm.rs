//! An EVM in this process.

use alloy::primitives::{Address, Bytes};
use alloy::signers::local::PrivateKeySigner;
use eflintc_ledger::{Error, Result};
use eflintc_solidity::TRANSACTION_GAS_CAP;
use revm::context::result::ExecutionResult;
use revm::context::{Context, TxEnv};
use revm::database::{CacheDB, EmptyDB};
use revm::primitives::hardfork::SpecId;
use revm::{DatabaseCommit as _, ExecuteEvm as _, MainBuilder as _, MainContext as _};

use crate::chain::CHAIN_ID;
use crate::{Chain, Receipt};

#[derive(Clone, Default)]
pub struct Revm {
    state: CacheDB<EmptyDB>,
}

impl Revm {
    fn execute(&mut self, caller: Address, to: Option<Address>, data: Bytes, keep: bool) -> Result<ExecutionResult> {
        let nonce = self.state.cache.accounts.get(&caller).map_or(0, |account| account.info.nonce);
        let transaction = TxEnv {
            caller,
            kind: to.into(),
            data,
            nonce,
            gas_limit: TRANSACTION_GAS_CAP,
            chain_id: Some(CHAIN_ID),
            ..TxEnv::default()
        };
        let context = Context::mainnet().with_db(&mut self.state).modify_cfg_chained(|config| {
            config.chain_id = CHAIN_ID;
            config.set_spec_and_mainnet_gas_params(SpecId::OSAKA);
        });
        let done = context
            .build_mainnet()
            .transact(transaction)
            .map_err(|error| Error::refused(format!("no chain would accept this transaction: {error}")))?;
        if keep {
            self.state.commit(done.state);
        }
        Ok(done.result)
    }
}

impl Chain for Revm {
    fn send(&mut self, from: &PrivateKeySigner, to: Option<Address>, data: Bytes) -> Result<Receipt> {
        let result = self.execute(from.address(), to, data, true)?;
        let reverted = (!result.is_success()).then(|| result.output().cloned().unwrap_or_default());
        Ok(Receipt { gas: result.tx_gas_used(), created: result.created_address(), reverted, logs: result.into_logs() })
    }

    fn simulate_creation(&mut self, creation: Bytes) -> Result<Bytes> {
        Ok(self.execute(Address::ZERO, None, creation, false)?.into_output().unwrap_or_default())
    }
}
