//! One module for each command.

mod build;
mod check;
mod init;
mod run;
mod test;
mod tools;
mod verify;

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
    /// Write an eflint.toml with a program's default bounds and access
    Init(init::Args),
    /// Write a Foundry project: contract, ABI and ABI map, with code size and gas bounds
    Build(build::Args),
    /// Build, deploy, run the scenario on interpreter and chain, and compare
    Verify(verify::Args),
    /// Print the path of a tool, installing it first if need be
    Tools(tools::Args),
}

impl Command {
    pub fn run(self, output: &mut Output) -> Result<Status> {
        match self {
            Self::Check(args) => check::run(&args, output),
            Self::Run(args) => run::run(&args, output),
            Self::Test(args) => test::run(&args, output),
            Self::Init(args) => init::run(&args, output),
            Self::Build(args) => build::run(&args, output),
            Self::Verify(args) => verify::run(&args, output),
            Self::Tools(args) => tools::run(&args, output),
        }
    }
}
