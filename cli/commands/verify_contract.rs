//! `eflintc verify-contract`

use anyhow::Result;
use serde_json::json;

use crate::exit::Status;
use crate::live::{ExplorerArgs, LedgerArgs, address, publish};
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement, or a proposal
    #[arg(value_name = "ADDRESS")]
    address: String,
    #[command(flatten)]
    explorer: ExplorerArgs,
    #[command(flatten)]
    ledger: LedgerArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let verified = publish(&args.explorer.explorer(&ledger)?, &ledger, address(&args.address)?)?;
    output.value(&json!({ "verified": verified }))?;
    Ok(Status::Fine)
}
