//! `eflintc repl`

use std::path::PathBuf;

use anyhow::Result;
use eflintc_interp::Options;

use crate::exit::Status;
use crate::input::{EvaluationArgs, LoadArgs, ProgramArgs};
use crate::output::Output;
use crate::repl::Repl;

#[derive(clap::Args)]
pub struct Args {
    /// eFLINT files to run first
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    evaluation: EvaluationArgs,
    #[command(flatten)]
    loading: LoadArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    start(ProgramArgs { files: args.files.clone(), loading: args.loading.clone() }, &args.evaluation, output)
}

pub fn start(program: ProgramArgs, evaluation: &EvaluationArgs, output: &mut Output) -> Result<Status> {
    let (checked, interpreter) = evaluation.run_all(&program, Options { reasons: true, ..Options::default() })?;
    Repl::new(checked, interpreter, program, output)?.run()?;
    Ok(Status::Fine)
}
