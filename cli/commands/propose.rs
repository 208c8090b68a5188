//! `eflintc propose`

use anyhow::Result;

use super::deploy;
use crate::exit::Status;
use crate::live::address;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// Use this registry instead of deploying one
    #[arg(long, value_name = "ADDRESS")]
    registry: Option<String>,
    #[command(flatten)]
    deployment: deploy::Args,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    deploy::first(&args.deployment, args.registry.as_deref().map(address).transpose()?, true, output)
}
