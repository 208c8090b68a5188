//! `eflintc check`

use anyhow::Result;
use eflintc_driver::wording::Wording;
use eflintc_model::Rejected;
use serde_json::{Value, json};

use crate::diagnostics;
use crate::exit::Status;
use crate::input::ProgramArgs;
use crate::output::{BAD, GOOD, Output, count};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub program: ProgramArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let checked = match args.program.l4_file() {
        Some(file) => crate::l4::check(file, &args.program.loading.limits),
        None => args.program.loading.check(&args.program.files, false).map(|mut program| {
            program.warnings.extend(Wording::warnings(program.spec(), &program.sources));
            let (sources, of_manifest) =
                args.program.loading.selection(&args.program.files).manifest_warnings(&program);
            (sources, [program.warnings, of_manifest].concat())
        }),
    };
    let (sources, found) = checked.unwrap_or_else(|Rejected { sources, diagnostics }| (sources, diagnostics));
    diagnostics::show(&sources, &found);
    let errors = found.iter().filter(|diagnostic| diagnostic.is_error()).count();
    let listed: Value = found.iter().map(|diagnostic| diagnostics::to_json(&sources, diagnostic)).collect();
    output.value(&json!({ "ok": errors == 0, "diagnostics": listed }))?;
    let summary = format!("{}, {}", count(errors, "error"), count(found.len() - errors, "warning"));
    output.line(output.paint(if errors == 0 { GOOD } else { BAD }, summary))?;
    Ok(if errors == 0 { Status::Fine } else { Status::BadInput })
}
