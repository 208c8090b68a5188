//! The arguments that name a service which verifies Solidity.

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::live::{Explorer, ExplorerKind, Ledger, Published};

use crate::diagnostics;
use crate::exit::bad_input;

#[derive(clap::ValueEnum, Clone, Copy, PartialEq, Eq)]
enum Verifier {
    Sourcify,
    Etherscan,
    Blockscout,
    /// Any other with Etherscan's API
    Custom,
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Verifier")]
pub struct ExplorerArgs {
    /// By default Etherscan if there is a key, and otherwise Sourcify
    #[arg(long, value_enum)]
    verifier: Option<Verifier>,
    /// The verifier's API, instead of the public one
    #[arg(long, value_name = "URL", env = "VERIFIER_URL", hide_env_values = true)]
    verifier_url: Option<String>,
    /// The explorer's API key
    #[arg(long, alias = "verifier-api-key", value_name = "KEY", env = "ETHERSCAN_API_KEY", hide_env_values = true)]
    etherscan_api_key: Option<String>,
}

impl ExplorerArgs {
    pub fn explorer(&self, ledger: &Ledger) -> Result<Explorer> {
        let key = self.etherscan_api_key.clone().filter(|key| !key.is_empty());
        let verifier = self.verifier.unwrap_or(if key.is_some() { Verifier::Etherscan } else { Verifier::Sourcify });
        let lack = match verifier {
            _ if self.verifier_url.is_some() => None,
            _ if ledger.node.is_local() && TEST_CHAINS.contains(&ledger.chain_id) => {
                Some("a public verifier cannot see a local test chain; give `--verifier-url`")
            }
            Verifier::Blockscout | Verifier::Custom => Some("this verifier needs `--verifier-url`"),
            Verifier::Etherscan if key.is_none() => Some("Etherscan needs `--etherscan-api-key`"),
            Verifier::Etherscan | Verifier::Sourcify => None,
        };
        if let Some(lack) = lack {
            return Err(bad_input(lack));
        }
        let kind = if verifier == Verifier::Sourcify { ExplorerKind::Sourcify } else { ExplorerKind::Etherscan };
        Ok(Explorer::new(kind, self.verifier_url.as_deref(), key)?)
    }
}

/// The ids of anvil, Hardhat and geth's `--dev`.
const TEST_CHAINS: [u64; 2] = [31_337, 1337];

pub fn publish(explorer: &Explorer, ledger: &Ledger, address: Address) -> Result<Vec<Published>> {
    let published = explorer.publish(ledger, &ledger.interpretation(address)?)?;
    for Published { contract, address } in &published {
        diagnostics::say(&format!("Verified {contract} at {address}"));
    }
    Ok(published)
}
