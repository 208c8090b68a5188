//! The arguments for reaching a ledger and signing for it. They follow Foundry's.

mod aliases;
mod explorer;
mod keys;
mod rpc;
mod signing;
mod wallet;

use std::io::{BufRead as _, IsTerminal as _, Write as _};
use std::path::Path;

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::live::{History, Ledger, Version};
use eflintc_syntax::{Disk, Files as _, decode};

use crate::exit::bad_input;
pub use explorer::{ExplorerArgs, publish};
pub use rpc::{LedgerArgs, RpcArgs};
pub use signing::SigningArgs;
pub use wallet::{PayerArgs, WalletArgs, show_handover};

/// A small text file, however it was saved. `shown` stands for it in messages.
pub fn read_text(path: &Path, shown: &str) -> Result<String> {
    const LONGEST: usize = 16 << 20;
    let bytes = Disk::default().read(&path.to_string_lossy(), LONGEST).map_err(|error| error.to_string());
    let bytes = bytes.and_then(|bytes| {
        if bytes.len() > LONGEST { Err(format!("it is longer than {LONGEST} bytes")) } else { Ok(bytes) }
    });
    Ok(bytes.and_then(|bytes| decode(&bytes)).map_err(|cause| bad_input(format!("cannot read {shown}: {cause}")))?.text)
}

pub fn read_file(path: &Path) -> Result<String> {
    read_text(path, &format!("`{}`", path.display()))
}

pub fn address(text: &str) -> Result<Address> {
    Ok(eflintc::parse_address(text)?)
}

/// For the commands that rely on a record without checking its code.
pub fn note_unconfirmed(version: &Version) {
    if version.reproduced.is_none() {
        let note = format!(
            "note: an earlier release made {}, so its source is unconfirmed; `eflintc audit --generator PATH` asks that release",
            version.address
        );
        crate::diagnostics::say(&note);
    }
}

/// The agreement at `block`, or as it is now.
pub fn history(ledger: &Ledger, text: &str, block: Option<u64>) -> Result<History> {
    let history = History::at(ledger, address(text)?, block)?;
    note_unconfirmed(history.version());
    Ok(history)
}

/// `NAME=ADDRESS`. A name can have `=` in it, and an address cannot.
pub fn binding(text: &str) -> Result<(&str, Address)> {
    let (name, account) = text.rsplit_once('=').ok_or_else(|| bad_input("a party is given as `NAME=ADDRESS`"))?;
    Ok((name, address(account)?))
}

/// The user's answer, or `None` without a terminal to ask at.
pub fn confirm(question: &str) -> Result<Option<bool>> {
    if !std::io::stdin().is_terminal() {
        return Ok(None);
    }
    write!(std::io::stderr(), "{question} [y/N] ")?;
    let answer = std::io::stdin().lock().lines().next().transpose()?.unwrap_or_default();
    Ok(Some(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")))
}
