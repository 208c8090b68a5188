//! `eflintc new`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use crate::exit::Status;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to make, after which the agreement is named
    #[arg(value_name = "NAME")]
    folder: PathBuf,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let files = eflintc::new_project(&args.folder)?;
    let names = Vec::from_iter(files.iter().map(|file| file.to_string_lossy()));
    names.iter().try_for_each(|name| output.line(format_args!("Wrote {name}")))?;
    output.line(
        "In that folder, `eflintc run` plays the scenario, and `eflintc verify` checks the contract against it",
    )?;
    output.value(&json!({ "files": names }))?;
    Ok(Status::Fine)
}
