//! revm behind an interface without generics, so that it is optimised once and not with each
//! change to what uses it.

use revm::context::{Context, TxEnv};
use revm::database::{CacheDB, EmptyDB};
use revm::primitives::hardfork::SpecId;
use revm::primitives::{Address, Bytes, Log, U256};
use revm::{DatabaseCommit as _, ExecuteEvm as _, MainBuilder as _, MainContext as _};

#[derive(Clone, Default)]
pub struct Evm {
    state: CacheDB<EmptyDB>,
    /// Of every block, in seconds since 1970.
    pub time: u64,
}

pub struct Transaction {
    pub caller: Address,
    /// Without one, it creates a contract.
    pub to: Option<Address>,
    pub data: Bytes,
    pub gas_limit: u64,
    pub chain_id: u64,
}

pub struct Executed {
    pub succeeded: bool,
    pub gas: u64,
    pub output: Bytes,
    pub created: Option<Address>,
    pub logs: Vec<Log>,
}

impl Evm {
    /// `Err` says why no chain would accept the transaction.
    pub fn execute(&mut self, transaction: Transaction, keep: bool) -> Result<Executed, String> {
        let Transaction { caller, to, data, gas_limit, chain_id } = transaction;
        let nonce = self.state.cache.accounts.get(&caller).map_or(0, |account| account.info.nonce);
        let environment =
            TxEnv { caller, kind: to.into(), data, nonce, gas_limit, chain_id: Some(chain_id), ..TxEnv::default() };
        let time = U256::from(self.time);
        let context = Context::mainnet()
            .with_db(&mut self.state)
            .modify_block_chained(|block| block.timestamp = time)
            .modify_cfg_chained(|config| {
                config.chain_id = chain_id;
                config.set_spec_and_mainnet_gas_params(SpecId::OSAKA);
            });
        let done = context.build_mainnet().transact(environment).map_err(|error| error.to_string())?;
        if keep {
            self.state.commit(done.state);
        }
        let result = done.result;
        Ok(Executed {
            succeeded: result.is_success(),
            gas: result.tx_gas_used(),
            output: result.output().cloned().unwrap_or_default(),
            created: result.created_address(),
            logs: result.into_logs(),
        })
    }
}
