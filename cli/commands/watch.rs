//! `eflintc watch`

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::Result;
use eflintc_ledger::live::{Cursor, Notice, Signer, Watcher};
use eflintc_ledger::{Error, write_whole};

use crate::diagnostics;
use crate::exit::{Status, bad_input};
use crate::live::{LedgerArgs, PayerArgs, address, note_unconfirmed, read_file};
use crate::output::{BAD, NOTICE, Output, QUIET, STRONG};

/// Held from telling notices until the cursor is saved. Stopping in between would tell them again.
static TELLING: Mutex<()> = Mutex::new(());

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
    /// Tell the party this long before time would violate a duty of theirs: `3d`, `12h`, `90m`, or a number of ticks
    #[arg(long, value_name = "TIME", value_parser = lead)]
    warn_before: Option<Lead>,
    /// Have the contract emit each breach by time that concerns the party. This needs a key, which can be anyone's
    #[arg(long)]
    report: bool,
    #[command(flatten)]
    ledger: LedgerArgs,
    #[command(flatten)]
    payer: PayerArgs,
}

#[derive(Clone, Copy)]
enum Lead {
    Ticks(u64),
    Seconds(u64),
}

fn lead(text: &str) -> Result<Lead, String> {
    const UNITS: [(&str, u64); 5] =
        [("seconds", 1), ("minutes", 60), ("hours", 3600), ("days", 86_400), ("weeks", 604_800)];
    let (number, unit) = text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let seconds = UNITS.iter().find(|(name, _)| name.starts_with(unit.trim()));
    match (number.parse::<u64>(), seconds) {
        (Ok(ticks), _) if unit.is_empty() => Ok(Lead::Ticks(ticks)),
        (Ok(count), Some((_, seconds))) => Ok(Lead::Seconds(count.saturating_mul(*seconds))),
        _ => Err("give a whole number, and then `s`, `m`, `h`, `d` or `w`".into()),
    }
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
    match (watcher.version.codec.clock(), args.warn_before) {
        (None, lead) if lead.is_some() || args.report => {
            return Err(bad_input("this agreement has no clock, so nothing falls due by time"));
        }
        (Some(clock), Some(Lead::Ticks(ticks))) => {
            watcher.warn_before(ticks.saturating_mul(clock.unit.seconds().unsigned_abs()))
        }
        (_, Some(Lead::Seconds(seconds))) => watcher.warn_before(seconds),
        _ => {}
    }
    let reporter = args.report.then(|| args.payer.sender(&ledger, 1)).transpose()?.map(|wallet| wallet.without_safe());
    if reporter.as_ref().is_some_and(|wallet| matches!(wallet.signer, Signer::Elsewhere { .. })) {
        return Err(bad_input(
            "`watch` cannot wait for another wallet; `eflintc send --report --unsigned` prints a report",
        ));
    }
    stop_on_signal()?;
    let mut written = None;
    loop {
        let notices = patiently(watcher.poll(), args.once)?;
        let telling = TELLING.lock();
        notices.iter().try_for_each(|notice| tell(notice, output))?;
        output.flush()?;
        if let Some(path) = args.cursor.as_ref().filter(|_| written.as_ref() != Some(&watcher.cursor)) {
            write_whole(path, serde_json::to_vec(written.insert(watcher.cursor.clone()))?)?;
        }
        drop(telling);
        for (breach, mined) in
            patiently(reporter.as_ref().map_or(Ok(Vec::new()), |sender| watcher.report(sender)), args.once)?
        {
            diagnostics::say(&format!("Reported the breach of {breach}, by transaction {}", mined.transaction_hash));
        }
        if args.once {
            return Ok(Status::Fine);
        }
        std::thread::sleep(Duration::from_millis(args.interval));
    }
}

/// Ends the process at once, or as soon as the cursor has what has been told. A second signal does not wait.
fn stop_on_signal() -> Result<()> {
    let mut asked = false;
    Ok(ctrlc::set_handler(move || {
        if std::mem::replace(&mut asked, true) {
            std::process::exit(crate::exit::INTERRUPTED)
        }
        std::thread::spawn(|| {
            let _telling = TELLING.lock();
            std::process::exit(0)
        });
    })?)
}

/// A node that fails is tried again at the next look, if there is one.
fn patiently<T>(found: Result<Vec<T>, Error>, is_last: bool) -> Result<Vec<T>, Error> {
    match found {
        Err(Error::Environment(why)) if !is_last => {
            diagnostics::say(&format!("warning: {why}; trying again"));
            Ok(Vec::new())
        }
        other => other,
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
    if !notice.sentence.is_empty() {
        output.line(format_args!("    {}.", notice.sentence))?;
    }
    output.value(notice)
}
