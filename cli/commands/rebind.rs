//! `eflintc rebind`

use alloy::sol_types::SolCall as _;
use anyhow::Result;
use eflintc_ledger::abi::IAgreement;
use eflintc_solidity::RECORDER;
use serde_json::json;

use crate::exit::Status;
use crate::live::{LedgerArgs, WalletArgs, address, binding, note_unconfirmed};
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// The party and its new account. Sign with its present one
    #[arg(long, value_name = "NAME=ADDRESS", required_unless_present = "recorder")]
    party: Option<String>,
    /// The recorder's new account
    #[arg(long, value_name = "ADDRESS", conflicts_with = "party")]
    recorder: Option<String>,
    #[command(flatten)]
    ledger: LedgerArgs,
    #[command(flatten)]
    wallet: WalletArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let (sender, mut versions) = (args.wallet.sender(&ledger)?, ledger.lineage(address(&args.address)?)?);
    let version = &mut versions.swap_remove(versions.len() - 1);
    note_unconfirmed(version);
    let (moving, account) = match args.party.as_deref().map(binding).transpose()? {
        Some((name, account)) => (version.party(name)?, account),
        None => (RECORDER, address(args.recorder.as_deref().unwrap_or_default())?),
    };
    let data = IAgreement::moveAccountCall { party: version.codec.party_word(moving), account }.abi_encode().into();
    let mined = version.transact(&sender, version.check(&sender, version.address, data, None)?)?;
    let name = version.codec.map.party_name(moving);
    output.line(format_args!("{} acts from {account} as of block {}", name.escape_debug(), mined.block_number))?;
    output.value(&json!({ "party": name, "account": account, "transaction": mined.transaction_hash, "block": mined.block_number.to::<u64>() }))?;
    Ok(Status::Fine)
}
