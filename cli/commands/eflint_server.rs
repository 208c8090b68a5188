//! `eflint-server`

use std::io::Write as _;
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::{Args as _, FromArgMatches as _};
use eflintc_server::tcp::Server;

use crate::exit::{Status, bad_input};
use crate::input::{LoadArgs, ProgramArgs};

#[derive(clap::Args)]
pub struct Args {
    /// `-i DIR` adds an include folder, `--accept-phrases` takes a line of eFLINT as a command, and
    /// `--exact` replies with just the reference's keys; other options are ignored
    #[arg(value_name = "[FILE] PORT [OPTION]", required = true, allow_hyphen_values = true, trailing_var_arg = true)]
    words: Vec<String>,
}

const ANY_FREE_PORT: u16 = 0;

/// The program of `files`, with the folders that follow each `-i` among `options`.
pub fn program_args(files: &[String], options: &[String]) -> Result<ProgramArgs> {
    let folders = options.windows(2).filter(|pair| pair[0] == "-i").map(|pair| format!("--include={}", pair[1]));
    let matches =
        LoadArgs::augment_args(clap::Command::new("eflintc").no_binary_name(true)).try_get_matches_from(folders);
    let loading = matches
        .and_then(|matches| LoadArgs::from_arg_matches(&matches))
        .map_err(|error| bad_input(error.to_string()))?;
    Ok(ProgramArgs { files: files.iter().map(PathBuf::from).collect(), loading })
}

pub fn run(Args { words }: &Args) -> Result<Status> {
    let (flags, words): (Vec<_>, Vec<_>) = words.iter().cloned().partition(|word| word.starts_with("--"));
    let port =
        words.iter().take(2).enumerate().find_map(|(position, word)| Some((position, word.parse::<u16>().ok()?)));
    let (position, port) = port.ok_or_else(|| bad_input("give a file and a port, or only a port"))?;
    // Some clients connect at once, and then wait in the queue while the file runs.
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).with_context(|| format!("cannot listen on port {port}"))?;
    if port == ANY_FREE_PORT {
        writeln!(std::io::stdout(), "Listening on {}", listener.local_addr()?)?;
    }
    let program = program_args(&words[..position], &words[position..])?.load()?;
    let has = |option: &str| flags.iter().any(|flag| flag == option);
    Server::new(program, has("--accept-phrases"))?.exact(has("--exact")).run(listener)?;
    Ok(Status::Fine)
}
