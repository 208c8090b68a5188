//! `eflintc watch`

use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use eflintc_ledger::live::{Cursor, Notice, Watcher};
use eflintc_ledger::{Error, write_whole};

use crate::diagnostics;
use crate::exit::Status;
use crate::live::{LedgerArgs, address, note_unconfirmed, read_file};
use crate::output::{BAD, NOTICE, Output, QUIET, STRONG};

#[derive(clap::Args)]
pub struct Args {
    /// The agreement
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// The party to tell
    #[arg(long, value_name = "NAME")]
    party: String,
    /// Keep the place in this file, and resume from it
    #[arg(long, value_name = "FILE")]
    cursor: Option<PathBuf>,
    /// Without a cursor, start here instead of at the opening
    #[arg(long, value_name = "NUMBER", default_value_t = 0)]
    from_block: u64,
    /// Tell of a block only when it has this many confirmations, counting itself
    #[arg(long, value_name = "N", default_value_t = 1)]
    confirmations: u64,
    /// Milliseconds between looks at the chain
    #[arg(long, value_name = "MS", default_value_t = 2000)]
    interval: u64,
    /// Stop at the latest block
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    ledger: LedgerArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let saved = args
        .cursor
        .as_deref()
        .filter(|path| path.exists())
        .map(|path| anyhow::Ok(Cursor::parse(read_file(path)?.as_bytes())?))
        .transpose()?;
    let mut watcher = Watcher::new(
        &ledger,
        address(&args.address)?,
        &args.party,
        saved,
        args.from_block,
        args.confirmations.saturating_sub(1),
    )?;
    note_unconfirmed(&watcher.version);
    // Stopping between telling and saving the cursor would tell those notices again.
    let ((stop, stopped), mut asked) = (mpsc::channel(), false);
    ctrlc::set_handler(move || {
        if std::mem::replace(&mut asked, true) {
            std::process::exit(crate::exit::INTERRUPTED)
        } else {
            _ = stop.send(())
        }
    })?;
    let mut written = None;
    loop {
        match watcher.poll() {
            Ok(notices) => notices.iter().try_for_each(|notice| tell(notice, output))?,
            Err(Error::Environment(why)) if !args.once => diagnostics::say(&format!("warning: {why}; trying again")),
            Err(error) => return Err(error.into()),
        }
        output.flush()?;
        if let Some(path) = args.cursor.as_ref().filter(|_| written.as_ref() != Some(&watcher.cursor)) {
            write_whole(path, serde_json::to_vec(written.insert(watcher.cursor.clone()))?)?;
        }
        if args.once || stopped.recv_timeout(Duration::from_millis(args.interval)).is_ok() {
            return Ok(Status::Fine);
        }
    }
}

fn tell(notice: &Notice, output: &mut Output) -> std::io::Result<()> {
    let kind = output.paint(if notice.kind.contains("violat") { BAD } else { STRONG }, notice.kind.replace('_', " "));
    let retraction = output.paint(NOTICE, if notice.retracted { "retracted, after a reorganisation: " } else { "" });
    output.line(format_args!(
        "{}  {retraction}{kind}: {}",
        output.paint(QUIET, format_args!("block {}", notice.block)),
        notice.text
    ))?;
    output.value(notice)
}
