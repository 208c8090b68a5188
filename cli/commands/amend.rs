//! `eflintc amend`

use std::path::PathBuf;

use anyhow::Result;
use eflintc::Deployment;
use serde_json::json;

use super::deploy;
use crate::exit::{Status, bad_input};
use crate::live::{address, confirm, read_file};
use crate::output::Output;
use crate::preview;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement to amend: the address of any of its interpretations
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// eFLINT statements that make new facts from the old ones, which are named `old-TYPE`
    #[arg(long, value_name = "FILE")]
    migration: Option<PathBuf>,
    /// Go on although some stated facts would not carry over
    #[arg(long)]
    allow_dropping: bool,
    /// Show what would change, and propose nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    deployment: deploy::Args,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let given = &args.deployment;
    let (agreement, migration) = (given.agreement.load()?, args.migration.as_deref().map(read_file).transpose()?);
    let ledger = given.rpc.connect(given.tools.tools(), given.agreement.loading.limits.limits())?;
    let deployment = Deployment::amending(address(&args.address)?, agreement, migration, &given.accounts()?, &ledger)?;
    deploy::warn(&deployment);
    let changes = deployment.amendment.as_ref().map(|amendment| &amendment.preview);
    changes.into_iter().try_for_each(|changes| preview::show(changes, output))?;
    deployment.check(given.accept_gas_bounds)?;
    if args.dry_run {
        output.value(&json!({ "changes": changes }))?;
        return Ok(Status::Fine);
    }
    output.flush()?;
    if let Some(first) = changes.and_then(|changes| changes.dropped.first()).filter(|_| !args.allow_dropping) {
        return Err(bad_input(format!(
            "stated facts would be lost, such as {first}; read them in the migration, or pass `--allow-dropping`"
        )));
    }
    let sender = given.deployer(&ledger)?;
    if confirm("Propose this amendment?")? == Some(false) {
        return Ok(Status::Finding);
    }
    deploy::carry_out(given, &deployment, &sender, output)
}
