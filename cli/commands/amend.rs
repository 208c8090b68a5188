//! `eflintc amend`

use std::path::PathBuf;

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::Compiler;
use eflintc_ledger::live::{History, Plan, Preview, Record, Version};
use eflintc_solidity::RECORDER;
use eflintc_syntax::Diagnostic;
use serde_json::json;

use super::deploy;
use crate::agreement::show_warnings;
use crate::diagnostics;
use crate::exit::{Locate as _, Status, bad_input};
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
    let deployment = &args.deployment;
    let (mut agreement, tools) = (deployment.agreement.load()?, deployment.tools.tools());
    let ledger = deployment.rpc.connect(tools.clone(), deployment.agreement.loading.limits.limits())?;
    let history = History::at(&ledger, address(&args.address)?, None)?;
    let old = history.version();
    let Some((registry, _)) = old.governed.as_ref().filter(|_| history.has_opened) else {
        return Err(bad_input("only an agreement that has `[governance]` and is in force can be amended"));
    };
    if agreement.manifest.governance.is_none() {
        return Err(bad_input("the new interpretation needs `threshold` under `[governance]` in its eflint.toml too"));
    }
    if let Some(statement) = agreement
        .program
        .phrases
        .iter()
        .flat_map(|phrase| &phrase.statements)
        .find(|statement| statement.changes_state())
    {
        let warning = Diagnostic::warning(
            statement.span,
            "an amendment starts from the state on the ledger, so its own statements are not applied",
        );
        diagnostics::show(
            &agreement.program.sources,
            &[warning.with_help("put new facts in the file given with `--migration`")],
        );
    }
    let migration = args.migration.as_deref().map(read_file).transpose()?;
    let (stage, _) = Version::prepare(&mut agreement, Some(old), migration.as_deref())?;
    let build = agreement.build(&stage, &Compiler::new(tools)?).locate(&agreement.program)?;
    show_warnings(&agreement, &build);
    // Whoever has an account keeps it, since the manifest may not know of a move.
    let map = &build.contract.map;
    let is_new = |party: u128| {
        party != RECORDER
            && old.codec.map.party(&map.party_name(party)).is_none_or(|party| !history.accounts.contains_key(&party))
    };
    let accounts = deployment.accounts(&agreement, map, is_new)?;
    let plan = Plan {
        agreement: &agreement,
        stage: &stage,
        build: &build,
        accounts,
        relay: deployment.relay()?.or(Some(old.record.relay)),
        registry: Some(*registry),
        amends: Some((old.address, migration)),
    };
    let record: Record = plan.record();
    let successor = Version::rebuild(Address::ZERO, 0, record, None, Some(old), ledger.limits)?;
    let (changes, _, carried) = Preview::new(&ledger, history.versions.clone(), &successor)?;
    preview::show(&changes, output)?;
    plan.check(&carried.accounts, deployment.accept_gas_bounds).locate(&agreement.program)?;
    if args.dry_run {
        output.value(&json!({ "changes": changes }))?;
        return Ok(Status::Fine);
    }
    output.flush()?;
    if let Some(first) = changes.dropped.first().filter(|_| !args.allow_dropping) {
        return Err(bad_input(format!(
            "stated facts would be lost, such as {first}; read them in the migration, or pass `--allow-dropping`"
        )));
    }
    let sender = deployment.wallet.sender(&ledger)?;
    if confirm("Propose this amendment?")? == Some(false) {
        return Ok(Status::Finding);
    }
    deploy::carry_out(&plan, &carried.accounts, &sender, json!(changes), output)
}
