//! `eflintc build`

use std::path::PathBuf;

use anyhow::Result;
use eflintc_ledger::{Compiler, write_project_of};
use eflintc_solidity::{CODE_SIZE_LIMIT, EntryPoint, GENERATOR_REVISION, TRANSACTION_GAS_CAP};
use serde_json::{Value, json};

use crate::agreement::{AgreementArgs, last_stage, show_warnings};
use crate::diagnostics;
use crate::exit::{Locate as _, Status};
use crate::output::{Output, grouped};
use crate::toolchain::ToolArgs;

#[derive(clap::Args)]
pub struct Args {
    /// The folder of the Foundry project
    #[arg(short, long, value_name = "DIR", default_value = "build")]
    out: PathBuf,
    #[command(flatten)]
    agreement: AgreementArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let agreement = args.agreement.load()?;
    let stage = last_stage(&agreement)?;
    let build = agreement.build(&stage, &Compiler::new(args.tools.tools())?).locate(&agreement.program)?;
    show_warnings(&agreement, &build);
    let (program, map) = (&agreement.program, &build.contract.map);
    let hazards = eflintc::hazards(&agreement, &stage, map, &args.tools.tools()).locate(program)?;
    diagnostics::show(&program.sources, &hazards);
    let files = write_project_of(&agreement, &stage, &build, &args.out).locate(program)?;

    let sizes = || {
        [&map.contract]
            .into_iter()
            .chain(&map.parts)
            .zip([&build.main].into_iter().chain(&build.parts))
            .map(|(name, artifact)| (name, artifact.runtime.len()))
    };
    output.table(
        ["Contract", "Code size", "Margin"],
        sizes().map(|(name, size)| [name.clone(), grouped(size as u64), grouped((CODE_SIZE_LIMIT - size) as u64)]),
    )?;
    output.line("")?;
    let row = |entry: &EntryPoint| {
        let excess = if entry.capped_gas() > TRANSACTION_GAS_CAP { " (over the cap)" } else { "" };
        [entry.function.clone(), format!("{}{excess}", grouped(entry.capped_gas())), grouped(entry.gas)]
    };
    output.table(["Entry point", "Most gas", "From Amsterdam"], map.entry_points().map(row))?;
    let capacities: Vec<String> =
        map.types.iter().filter_map(|ty| Some(format!("{} {}", ty.name, ty.capacity?))).collect();
    if !capacities.is_empty() {
        output.line(format_args!("\nCapacities: {}", capacities.join(", ")))?;
    }
    output.line(format_args!("\nWrote a Foundry project to {}", args.out.display()))?;
    output.value(&json!({
        "contract": map.contract,
        "code_size": build.code_size(),
        "contracts": sizes().map(|(name, size)| json!({ "name": name, "code_size": size })).collect::<Value>(),
        "gas_bounds": map.entry_points().map(|entry| json!({ "call": entry.function, "gas": entry.gas, "capped_gas": entry.capped_gas() })).collect::<Value>(),
        "generator": GENERATOR_REVISION,
        "hazards": hazards.iter().map(|hazard| diagnostics::to_json(&program.sources, hazard)).collect::<Value>(),
        "files": files.iter().map(|file| file.to_string_lossy()).collect::<Value>(),
    }))?;
    Ok(Status::Fine)
}
