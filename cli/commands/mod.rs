//! One module for each command.

mod check;
mod run;
mod test;

use anyhow::Result;

use crate::exit::Status;
use crate::output::Output;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Report every static error and warning
    Check(check::Args),
    /// Run the scenario and show each step and a verdict
    Run(run::Args),
    /// Run files or folders as tests: false queries fail, violations do not
    Test(test::Args),
}

impl Command {
    pub fn run(self, output: &mut Output) -> Result<Status> {
        match self {
            Self::Check(args) => check::run(&args, output),
            Self::Run(args) => run::run(&args, output),
            Self::Test(args) => test::run(&args, output),
        }
    }
}
