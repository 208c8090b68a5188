//! The arguments for reaching a node.

use std::time::Duration;

use anyhow::Result;
use eflintc_ledger::Node;
use eflintc_ledger::live::Ledger;
use eflintc_ledger::tools::Tools;
use eflintc_syntax::Limits;

use super::aliases;
use crate::input::LimitArgs;
use crate::toolchain::ToolArgs;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Ledger")]
pub struct RpcArgs {
    /// The JSON-RPC endpoint, or its name under `[rpc_endpoints]` in foundry.toml
    #[arg(
        short = 'r',
        long,
        value_name = "URL",
        env = "ETH_RPC_URL",
        hide_env_values = true,
        default_value = "http://localhost:8545"
    )]
    rpc_url: String,
    /// Seconds to wait for one answer of the node
    #[arg(long, value_name = "SECONDS", env = "ETH_RPC_TIMEOUT", default_value_t = 45)]
    rpc_timeout: u64,
    /// How often to ask again, after growing pauses, when the node is busy or behind
    #[arg(long, value_name = "N", default_value_t = 7)]
    rpc_retries: u32,
    /// Read every log from the node, and keep none
    #[arg(long)]
    no_cache: bool,
}

impl RpcArgs {
    pub fn connect(&self, tools: Tools, limits: Limits) -> Result<Ledger> {
        let url = aliases::resolve(&self.rpc_url)?;
        let mut node = Node::connect(&url, Duration::from_secs(self.rpc_timeout))?.for_one_command();
        node.retries = self.rpc_retries;
        if !self.no_cache {
            node = node.with_cache(&tools.cache);
        }
        Ok(Ledger::new(node, tools, limits)?)
    }
}

// For commands that take all their source from the ledger.
#[derive(clap::Args)]
pub struct LedgerArgs {
    #[command(flatten)]
    rpc: RpcArgs,
    #[command(flatten)]
    tools: ToolArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

impl LedgerArgs {
    pub fn connect(&self) -> Result<Ledger> {
        self.rpc.connect(self.tools.tools(), self.limits.limits())
    }
}
