//! The `eflintc` command line.

mod agreement;
mod commands;
mod diagnostics;
mod exit;
mod input;
mod l4;
mod live;
mod money;
mod output;
mod preview;
mod repl;
mod toolchain;
mod trace;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

use exit::Status;

/// Turns agreements written in eFLINT into Solidity contracts, and shows that the two agree.
#[derive(Parser)]
#[command(version, after_help = "Exit codes: 0 fine, 1 a finding, 2 bad input, 3 the environment failed.")]
struct Arguments {
    #[command(subcommand)]
    command: commands::Command,
    /// Print JSON on standard output, and nothing else there
    #[arg(long, global = true)]
    json: bool,
}

/// Enough for the deepest nesting that can be allowed. Only the part that is used takes memory.
const STACK: usize = 256 << 20;

/// The command line. Under the name of a reference program, that name is the command.
fn words() -> Vec<OsString> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let name = words.first().and_then(|program| Path::new(program).file_stem()).map(OsString::from);
    if let Some(name) = name.filter(|name| name == "eflint-server" || name == "eflint-repl") {
        words.splice(..1, ["eflintc".into(), name]);
    }
    words
}

fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse_from(words());
    stacker::grow(STACK, || {
        let mut output = output::Output::new(json);
        let status = command.run(&mut output).or_else(|error| live::show_handover(error, &mut output));
        let flushed = output.flush();
        status.and_then(|status| Ok(flushed.map(|()| status)?)).unwrap_or_else(|error| Status::report(&error)).into()
    })
}

#[test]
fn the_arguments_of_every_command_are_well_formed() {
    <Arguments as clap::CommandFactory>::command().debug_assert();
}
