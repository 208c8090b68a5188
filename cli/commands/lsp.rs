//! `eflintc lsp`

use std::path::PathBuf;

use anyhow::{Result, anyhow};

use crate::exit::Status;
use crate::input::LimitArgs;

#[derive(clap::Args)]
pub struct Args {
    /// Also look for included files in this folder
    #[arg(short = 'i', long = "include", value_name = "DIR")]
    include_folders: Vec<PathBuf>,
    /// Changes nothing; some editors pass it
    #[arg(long, hide = true)]
    stdio: bool,
    #[command(flatten)]
    limits: LimitArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    eflintc_lsp::serve(args.include_folders.clone(), args.limits.limits()).map_err(|error| anyhow!("{error}"))?;
    Ok(Status::Fine)
}
