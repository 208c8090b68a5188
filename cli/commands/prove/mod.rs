//! `eflintc prove`

mod agreement;
mod l4;

use std::time::Duration;

use anyhow::Result;
use eflintc::Effort;
use eflintc_syntax::is_l4;

use crate::agreement::AgreementArgs;
use crate::exit::{Status, bad_input};
use crate::l4::RestrictionArgs;
use crate::output::Output;
use crate::toolchain::ToolArgs;

#[derive(clap::Args)]
#[command(mut_arg("files", |files| files.help("An agreement, or one L4 file; by default the `sources` of eflint.toml")))]
pub struct Args {
    /// A condition that no scenario may make true, besides the invariants
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    never: Vec<String>,
    /// The most steps in a scenario that is looked for; a proof is for any number
    #[arg(long, value_name = "N", default_value_t = Effort::default().depth as u16)]
    depth: u16,
    /// The time limit for each assertion [default: 60, and 20 for L4]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..=86_400))]
    timeout: Option<u32>,
    /// For L4: also show the model that makes an assertion consistent
    #[arg(long)]
    models: bool,
    #[command(flatten)]
    restriction: RestrictionArgs,
    #[command(flatten)]
    agreement: AgreementArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

impl Args {
    fn time_limit(&self) -> Option<Duration> {
        self.timeout.map(|seconds| Duration::from_secs(seconds.into()))
    }
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let is_eflint = |file: &std::path::Path| !is_l4(&file.to_string_lossy());
    match &args.agreement.files[..] {
        [file] if is_eflint(file) => agreement::run(args, output),
        [_] if !args.never.is_empty() => {
            Err(bad_input("`--never` is for an eFLINT agreement; in L4, write an `assert`"))
        }
        [file] => l4::run(file, args, output),
        _ => agreement::run(args, output),
    }
}
