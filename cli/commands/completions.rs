//! `eflintc completions`

use std::io::Write as _;

use anyhow::Result;
use clap::CommandFactory as _;

use crate::exit::Status;

#[derive(clap::Args)]
pub struct Args {
    shell: clap_complete::Shell,
}

pub fn run(args: &Args) -> Result<Status> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Arguments::command(), "eflintc", &mut script);
    std::io::stdout().write_all(&script)?;
    Ok(Status::Fine)
}
