//! The arguments that say who sends, and at what price.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use alloy::primitives::{Bytes, U256};
use anyhow::Result;
use eflintc_ledger::live::{Fees, Handover, Handovers, Ledger, Owners, Safe, Signer, Wallet};
use serde_json::json;

use super::address;
use super::keys::KeyArgs;
use crate::diagnostics;
use crate::exit::{Status, bad_input};
use crate::output::Output;

/// A command has one wallet, and it ends when that hands something over.
static HANDOVERS: LazyLock<Handovers> = LazyLock::new(Handovers::default);

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Wallet")]
pub struct WalletArgs {
    #[command(flatten)]
    payer: PayerArgs,
    /// Blocks to wait for, counting the transaction's own
    #[arg(long, value_name = "N", default_value_t = 1)]
    confirmations: u64,
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Wallet")]
pub struct PayerArgs {
    #[command(flatten)]
    key: KeyArgs,
    /// The account that signs. With a key, it has to be that key's
    #[arg(short, long, value_name = "ADDRESS", env = "ETH_FROM")]
    from: Option<String>,
    /// Have the node sign for `--from`
    #[arg(long, conflicts_with_all = ["unsigned", "signature"])]
    unlocked: bool,
    /// Sign nothing: print the transaction or typed data for `--from`, for another wallet to sign
    #[arg(long, aliases = ["calldata", "typed-data"])]
    unsigned: bool,
    /// What that wallet has made of the typed data
    #[arg(long, value_name = "HEX")]
    signature: Option<Bytes>,
    /// Act as this Safe, of which the account is an owner
    #[arg(long, value_name = "ADDRESS")]
    safe: Option<String>,
    /// The file in which the Safe's owners collect their signatures
    #[arg(long, value_name = "FILE", requires = "safe", default_value = "safe-signatures.json")]
    safe_signatures: PathBuf,
    /// Send a transaction without EIP-1559 fees
    #[arg(long)]
    legacy: bool,
    /// The gas price, or the most to pay for gas: wei, or a number and `gwei`
    #[arg(long, value_name = "PRICE", env = "ETH_GAS_PRICE", value_parser = price)]
    gas_price: Option<u128>,
    /// The tip for each unit of gas
    #[arg(long, value_name = "PRICE", env = "ETH_PRIORITY_GAS_PRICE", value_parser = price)]
    priority_gas_price: Option<u128>,
    /// The gas limit, instead of an estimate with a margin
    #[arg(long, value_name = "GAS", env = "ETH_GAS_LIMIT", value_parser = quantity::<u64>)]
    gas_limit: Option<u64>,
    /// The nonce of the first transaction
    #[arg(long, value_name = "NONCE", value_parser = quantity::<u64>)]
    nonce: Option<u64>,
    /// Seconds to wait for a transaction to be mined
    #[arg(long, value_name = "SECONDS", env = "ETH_TIMEOUT", default_value_t = 300)]
    timeout: u64,
}

/// Decimal, or hexadecimal after `0x`.
fn quantity<T: TryFrom<U256>>(text: &str) -> Result<T, String> {
    let number: U256 = text.trim().parse().map_err(|_| "it is not a whole number".to_owned())?;
    number.try_into().map_err(|_| "it is out of range".to_owned())
}

fn price(text: &str) -> Result<u128, String> {
    let text = text.trim();
    if text.starts_with("0x") {
        return quantity(text);
    }
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let parsed = alloy::primitives::utils::parse_units(number.trim(), if unit.is_empty() { "wei" } else { unit });
    parsed.map_err(|error| error.to_string())?.try_into().map_err(|_| "it is out of range".to_owned())
}

impl WalletArgs {
    pub fn sender<'a>(&self, ledger: &'a Ledger) -> Result<Wallet<'a>> {
        self.payer.sender(ledger, self.confirmations)
    }
}

impl PayerArgs {
    fn signer(&self) -> Result<Signer> {
        let from = self.from.as_deref().filter(|from| !from.is_empty()).map(address).transpose()?;
        let is_keyless = self.unlocked || self.unsigned || self.signature.is_some();
        let account = match from {
            Some(account) if is_keyless && !self.key.is_given_by_flag() => account,
            None if self.unlocked => return Err(bad_input("`--unlocked` needs the account in `--from`")),
            _ => {
                let key = self.key.key()?;
                if let Some(other) = from.filter(|&from| from != key.address()) {
                    return Err(bad_input(format!(
                        "`--from` or ETH_FROM is {other}, and the key is that of {}",
                        key.address()
                    )));
                }
                if !is_keyless {
                    return Ok(Signer::Key(key));
                }
                key.address()
            }
        };
        Ok(if self.unlocked {
            Signer::Unlocked(account)
        } else {
            Signer::Elsewhere { account, signature: self.signature.clone() }
        })
    }

    pub fn sender<'a>(&self, ledger: &'a Ledger, confirmations: u64) -> Result<Wallet<'a>> {
        let Self { legacy, gas_price, priority_gas_price, gas_limit, .. } = *self;
        let timeout = Duration::from_secs(self.timeout);
        let fees = Fees { legacy, gas_price, priority_gas_price, gas_limit, confirmations, timeout };
        let mut wallet = Wallet::new(ledger, self.signer()?, fees);
        let safe = self.safe.as_deref().map(address).transpose()?;
        wallet.safe = safe.map(|address| Safe { address, signatures: self.safe_signatures.clone() });
        wallet.handovers = HANDOVERS.clone();
        self.nonce.into_iter().for_each(|nonce| wallet.use_nonce(nonce));
        Ok(wallet)
    }
}

/// A command that has stopped because someone else has to sign has not failed.
pub fn show_handover(error: anyhow::Error, output: &mut Output) -> Result<Status> {
    match HANDOVERS.take().ok_or(error)? {
        Handover::Transaction(transaction) => {
            output.line(format_args!("{transaction:#}"))?;
            output.value(&json!({ "sent": false, "unsigned": transaction }))?;
            output.flush()?;
            diagnostics::say(
                "Nothing was sent. Send this from your wallet. If it is an approval of a token, or part of a deployment or a ratification, run this command again once it is mined.",
            );
        }
        Handover::TypedData(typed) => {
            output.line(format_args!("{typed:#}"))?;
            output.value(&json!({ "sent": false, "typed_data": typed }))?;
            output.flush()?;
            diagnostics::say("Sign this typed data in your wallet, and run this command again with `--signature HEX`.");
        }
        Handover::Owners { safe, owners: owners @ Owners { signed, needed } } => {
            output.line(format_args!(
                "Nothing was sent yet: {signed} of the {needed} owners that the Safe {safe} needs have signed\nThe next owner runs the same command, with the same file of signatures"
            ))?;
            output.value(&json!({ "sent": false, "safe": safe, "owners": owners }))?;
        }
    }
    Ok(Status::Fine)
}
