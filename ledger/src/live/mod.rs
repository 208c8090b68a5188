//! Agreements on a live ledger: deploying, acting, following, auditing and amending them.

mod audit;
mod case;
mod deploy;
mod explorer;
mod fitness;
mod fixed;
mod follow;
mod funds;
mod governance;
mod history;
mod record;
mod recorded;
mod step;
mod version;
mod wallet;
mod watch;

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, Bytes};
use alloy::sol_types::SolCall;
use eflintc_syntax::Limits;
use serde_json::json;

pub use audit::statement::Statement;
pub use audit::verdicts::{Entry, Happening, Moment};
pub use audit::{Audit, AuditOptions, Verdict, Verdicts, audit, audit_with};
pub use case::CaseRecord;
pub use deploy::{Plan, check_accounts};
pub use explorer::{Explorer, ExplorerKind, Published};
pub use fixed::Fixed;
pub use follow::{Accusation, Follower, Told};
pub use funds::Outlay;
pub use governance::carry::Carried;
pub use governance::compare::{Difference, Preview};
pub use governance::ratification::Ratification;
pub use governance::voters::Voters;
pub use history::{Finding, History, Place};
pub use record::Record;
pub use step::{Checked, Step};
pub use version::Version;
pub use wallet::approval::{SignedStep, SignedVote};
pub use wallet::journal::Journal;
pub use wallet::landing::{Mined, Progress};
pub use wallet::safe::{Owners, Safe};
pub use wallet::sender::{Fees, Sender};
pub use wallet::{AsWallet, Handover, Handovers, Signer, Wallet};
pub use watch::{Cursor, Notice, Watcher};

use crate::tools::Tools;
use crate::{Error, Node, Result};

/// A node, with what it takes to rebuild the agreements found there.
#[derive(Clone)]
pub struct Ledger {
    pub node: Node,
    pub chain_id: u64,
    pub tools: Tools,
    /// Recorded source is untrusted, so it gets these like any other.
    pub limits: Limits,
}

impl Ledger {
    pub fn new(node: Node, tools: Tools, limits: Limits) -> Result<Self> {
        // A node that is not there at all should not take the usual patience to find out.
        let chain_id = node.attempt::<alloy::primitives::U64>("eth_chainId", json!([]), node.retries.min(4))?.to();
        Ok(Self { node, chain_id, tools, limits })
    }

    /// The same ledger for another thread, which reads at blocks of its own.
    pub fn apart(&self) -> Self {
        Self { node: self.node.apart(), ..self.clone() }
    }

    pub fn code(&self, address: Address, block: impl Into<BlockNumberOrTag>) -> Result<Bytes> {
        self.node.at(block.into(), |block| self.node.ask("eth_getCode", &json!([address, block])))
    }

    /// `None` if the contract does not answer the call.
    pub fn try_view<C: SolCall>(
        &self,
        address: Address,
        call: &C,
        block: impl Into<BlockNumberOrTag>,
    ) -> Result<Option<C::Return>> {
        let returned = self.node.view(address, call.abi_encode().into(), block.into())?;
        Ok(returned.ok().and_then(|returned| C::abi_decode_returns(&returned).ok()))
    }

    pub fn view<C: SolCall>(
        &self,
        address: Address,
        call: &C,
        block: impl Into<BlockNumberOrTag>,
    ) -> Result<C::Return> {
        self.try_view(address, call, block)?
            .ok_or_else(|| Error::Finding(format!("the contract at {address} does not answer `{}`", C::SIGNATURE)))
    }
}

pub const LATEST: BlockNumberOrTag = BlockNumberOrTag::Latest;

/// Reads a stored JSON format, after checking that its `version` is known.
fn read_versioned<T: serde::de::DeserializeOwned>(bytes: &[u8], what: &str, newest: u64) -> Result<T> {
    let unreadable = |error: serde_json::Error| Error::refused(format!("cannot read {what}: {error}"));
    let value: serde_json::Value = serde_json::from_slice(bytes).map_err(unreadable)?;
    match value["version"].as_u64() {
        Some(version) if (1..=newest).contains(&version) => serde_json::from_value(value).map_err(unreadable),
        Some(version) => Err(Error::refused(format!(
            "{what} has version {version}, and this eflintc reads version {newest}; upgrade eflintc"
        ))),
        None => Err(Error::refused(format!("cannot read {what}: it has no version"))),
    }
}
