//! The arguments for reaching a ledger and signing for it. They follow Foundry's.

use std::io::{BufRead as _, IsTerminal as _, Write as _};
use std::path::{Path, PathBuf};
use std::time::Duration;

use alloy::primitives::Address;
use alloy::signers::local::PrivateKeySigner;
use anyhow::Result;
use eflintc_ledger::Node;
use eflintc_ledger::live::{Fees, History, Ledger, Sender, Version};
use eflintc_ledger::tools::Tools;
use eflintc_syntax::{Disk, Files as _, Limits, decode};

use crate::exit::bad_input;
use crate::input::LimitArgs;
use crate::toolchain::ToolArgs;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Ledger")]
pub struct RpcArgs {
    /// The JSON-RPC endpoint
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
}

impl RpcArgs {
    pub fn connect(&self, tools: Tools, limits: Limits) -> Result<Ledger> {
        Ok(Ledger::new(Node::connect(&self.rpc_url, Duration::from_secs(self.rpc_timeout))?, tools, limits)?)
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
    /// A keystore in ~/.foundry/keystores, by name
    #[arg(long, value_name = "NAME", env = "ETH_KEYSTORE_ACCOUNT")]
    account: Option<String>,
    /// A keystore file
    #[arg(long, value_name = "PATH", env = "ETH_KEYSTORE")]
    keystore: Option<PathBuf>,
    /// The keystore's password; without it you are asked
    #[arg(long, value_name = "PASSWORD")]
    password: Option<String>,
    /// A file with the keystore's password
    #[arg(long, value_name = "PATH", env = "ETH_PASSWORD", hide_env_values = true)]
    password_file: Option<PathBuf>,
    /// A raw private key
    #[arg(long, value_name = "KEY", env = "ETH_PRIVATE_KEY", hide_env_values = true)]
    private_key: Option<String>,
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
    #[arg(long, value_name = "GAS", env = "ETH_GAS_LIMIT")]
    gas_limit: Option<u64>,
    /// Seconds to wait for a transaction to be mined
    #[arg(long, value_name = "SECONDS", env = "ETH_TIMEOUT", default_value_t = 300)]
    timeout: u64,
}

fn price(text: &str) -> Result<u128, String> {
    let (number, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic).unwrap_or(text.trim().len()));
    let parsed = alloy::primitives::utils::parse_units(number.trim(), if unit.is_empty() { "wei" } else { unit })
        .map_err(|error| error.to_string())?;
    parsed.try_into().map_err(|_| "it is out of range".to_owned())
}

/// A small text file, however it was saved. `shown` stands for it in messages.
pub fn read_text(path: &Path, shown: &str) -> Result<String> {
    const LONGEST: usize = 16 << 20;
    let bytes = Disk::default().read(&path.to_string_lossy(), LONGEST).map_err(|error| error.to_string());
    let bytes = bytes.and_then(|bytes| {
        if bytes.len() > LONGEST { Err(format!("it is longer than {LONGEST} bytes")) } else { Ok(bytes) }
    });
    Ok(bytes.and_then(|bytes| decode(&bytes)).map_err(|cause| bad_input(format!("cannot read {shown}: {cause}")))?.text)
}

pub fn read_file(path: &Path) -> Result<String> {
    read_text(path, &format!("`{}`", path.display()))
}

impl WalletArgs {
    pub fn key(&self) -> Result<PrivateKeySigner> {
        self.payer.key()
    }

    pub fn sender<'a>(&self, ledger: &'a Ledger) -> Result<Sender<'a>> {
        self.payer.sender(ledger, self.confirmations)
    }
}

impl PayerArgs {
    /// No message here repeats what was given, which may be a secret in the wrong place.
    fn key(&self) -> Result<PrivateKeySigner> {
        let named =
            self.account.as_ref().and_then(|name| Some(std::env::home_dir()?.join(".foundry/keystores").join(name)));
        let path = match (&self.private_key, self.keystore.clone().or(named)) {
            (Some(_), Some(_)) => {
                return Err(bad_input(
                    "give either a private key or a keystore; one of them may come from the environment",
                ));
            }
            (Some(key), None) => {
                return key.trim().parse().map_err(|_| bad_input("the private key is not 64 hexadecimal digits"));
            }
            (None, None) => {
                return Err(bad_input("this needs an account: give `--account`, `--keystore` or `--private-key`"));
            }
            (None, Some(path)) if !path.is_file() => {
                return Err(bad_input("there is no such keystore; `cast wallet list` shows the names"));
            }
            (None, Some(path)) => path,
        };
        let password = match (&self.password, &self.password_file) {
            (Some(password), _) => password.clone(),
            (None, Some(file)) => read_text(file, "the password file")?.trim_end_matches('\n').to_owned(),
            (None, None) => rpassword::prompt_password("Enter keystore password: ")
                .map_err(|_| bad_input("the keystore needs `--password-file`, since there is no terminal to ask at"))?,
        };
        PrivateKeySigner::decrypt_keystore(&path, password).map_err(|_| {
            bad_input(format!(
                "cannot open the keystore `{}`: the password is wrong, or it is not a keystore",
                path.display()
            ))
        })
    }

    pub fn sender<'a>(&self, ledger: &'a Ledger, confirmations: u64) -> Result<Sender<'a>> {
        let Self { legacy, gas_price, priority_gas_price, gas_limit, timeout, .. } = *self;
        Ok(Sender {
            ledger,
            key: self.key()?,
            fees: Fees {
                legacy,
                gas_price,
                priority_gas_price,
                gas_limit,
                confirmations,
                timeout: Duration::from_secs(timeout),
            },
        })
    }
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Signing for another to submit")]
pub struct SigningArgs {
    /// Send nothing: print a signature that another account can submit with `--signed`
    #[arg(long, conflicts_with = "signed")]
    pub sign_only: bool,
    /// Write the signature to this file
    #[arg(short, long, value_name = "FILE", requires = "sign_only")]
    out: Option<PathBuf>,
    /// Sign for this contract wallet (EIP-1271), which accepts the key
    #[arg(long, value_name = "ADDRESS", requires = "sign_only")]
    pub signer: Option<String>,
    /// Seconds for which the signature is good
    #[arg(long, value_name = "SECONDS", default_value_t = 86_400)]
    pub valid_for: u64,
    /// Submit the signature in this file
    #[arg(long, value_name = "FILE")]
    pub signed: Vec<PathBuf>,
}

impl SigningArgs {
    /// An idle test chain's last block can be old, and a chain's clock can be ahead.
    pub fn deadline(&self, ledger: &Ledger) -> Result<u64> {
        let now = std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs());
        Ok(now.max(ledger.node.latest()?.timestamp.to()).saturating_add(self.valid_for))
    }

    pub fn signer(&self, key: &PrivateKeySigner) -> Result<Address> {
        self.signer.as_deref().map_or(Ok(key.address()), address)
    }

    pub fn hand_over(&self, signature: &impl serde::Serialize, output: &mut crate::output::Output) -> Result<()> {
        let text = serde_json::to_string_pretty(signature)?;
        match &self.out {
            Some(path) => eflintc_ledger::write_whole(path, text + "\n")
                .map(|()| output.line(format_args!("Wrote the signature to {}", path.display())))??,
            None => output.line(text)?,
        }
        Ok(output.value(signature)?)
    }
}

pub fn address(text: &str) -> Result<Address> {
    Ok(eflintc::parse_address(text)?)
}

/// For the commands that rely on a record without checking its code.
pub fn note_unconfirmed(version: &Version) {
    if version.reproduced.is_none() {
        let note = format!(
            "note: an earlier release made {}, so its source is unconfirmed; `eflintc audit --generator PATH` asks that release",
            version.address
        );
        crate::diagnostics::say(&note);
    }
}

/// The agreement at `block`, or as it is now.
pub fn history(ledger: &Ledger, text: &str, block: Option<u64>) -> Result<History> {
    let history = History::at(ledger, address(text)?, block)?;
    note_unconfirmed(history.version());
    Ok(history)
}

/// `NAME=ADDRESS`. A name can have `=` in it, and an address cannot.
pub fn binding(text: &str) -> Result<(&str, Address)> {
    let (name, account) = text.rsplit_once('=').ok_or_else(|| bad_input("a party is given as `NAME=ADDRESS`"))?;
    Ok((name, address(account)?))
}

/// The user's answer, or `None` without a terminal to ask at.
pub fn confirm(question: &str) -> Result<Option<bool>> {
    if !std::io::stdin().is_terminal() {
        return Ok(None);
    }
    write!(std::io::stderr(), "{question} [y/N] ")?;
    let answer = std::io::stdin().lock().lines().next().transpose()?.unwrap_or_default();
    Ok(Some(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")))
}
