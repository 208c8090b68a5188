//! The arguments for a signature that another account submits.

use std::path::PathBuf;

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::live::{Ledger, Owners, Wallet};
use eflintc_ledger::write_whole;

use super::{address, read_file};
use crate::diagnostics;
use crate::exit::{Status, bad_input};
use crate::output::Output;

/// The owners' clocks, and the chain's, need not agree.
const CLOCK_SLACK: u64 = 600;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Signing for another to submit")]
pub struct SigningArgs {
    /// Send nothing: print a signature that another account can submit with `--signed`
    #[arg(long)]
    pub sign_only: bool,
    /// Write the signature to this file
    #[arg(short, long, value_name = "FILE", requires = "sign_only")]
    out: Option<PathBuf>,
    /// Sign for this Safe or other contract wallet (EIP-1271), which accepts the key
    #[arg(long, value_name = "ADDRESS", requires = "sign_only")]
    signer: Option<String>,
    /// Seconds for which the signature is good
    #[arg(long, value_name = "SECONDS", default_value_t = 86_400)]
    pub valid_for: u64,
    /// Submit the signature in this file. With `--sign-only`, add yours to it
    #[arg(long, value_name = "FILE")]
    pub signed: Vec<PathBuf>,
}

impl SigningArgs {
    /// An idle test chain's last block can be old, and a chain's clock can be ahead.
    pub fn deadline(&self, ledger: &Ledger) -> Result<u64> {
        let now = std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs());
        Ok(now.max(ledger.header(None)?.timestamp.to()).saturating_add(self.valid_for))
    }

    pub fn signer(&self, wallet: &Wallet<'_>) -> Result<Address> {
        self.signer.as_deref().map_or(Ok(wallet.address()), address)
    }

    /// The text of the file to which a signature is added.
    pub fn begun(&self) -> Result<Option<String>> {
        match &self.signed[..] {
            [] => Ok(None),
            [file] => read_file(file).map(Some),
            _ => Err(bad_input("a signature is added to one file at a time")),
        }
    }

    /// A file that another owner has begun must not make this one sign more than was asked.
    pub fn check_terms(&self, wallet: &Wallet<'_>, signer: Address, deadline: u64) -> Result<()> {
        if signer != self.signer(wallet)? {
            return Err(bad_input(format!("the signatures so far are for {signer}; sign for it with `--signer`")));
        }
        if deadline > self.deadline(wallet.ledger)?.saturating_add(CLOCK_SLACK) {
            return Err(bad_input("the signatures so far are good for longer than your `--valid-for`"));
        }
        Ok(())
    }

    /// Writes or prints `signature`, to which the wallet has tried to add its own.
    pub fn hand_over(
        &self,
        signature: &impl serde::Serialize,
        added: eflintc::Result<Owners>,
        wallet: &Wallet<'_>,
        output: &mut Output,
    ) -> Result<Status> {
        let text = serde_json::to_string_pretty(signature)?;
        let file = self.out.as_ref().or(self.signed.first());
        if wallet.handovers.is_due() {
            self.keep_draft(&text, file)?;
        }
        let owners = added?;
        match file {
            Some(path) => {
                write_whole(path, text + "\n")?;
                output.line(format_args!("Wrote the signature to {}", path.display()))?;
            }
            None => output.line(text)?,
        }
        output.value(signature)?;
        if let Owners { signed, needed: needed @ 2.. } = owners {
            let next = if owners.are_enough() { "" } else { "; the next adds theirs with `--sign-only --signed FILE`" };
            diagnostics::say(&format!("{signed} of the {needed} owners that are needed have signed{next}"));
        }
        Ok(Status::Fine)
    }

    /// The typed data has a random nonce, so the signature of it needs the file that says which.
    fn keep_draft(&self, text: &str, file: Option<&PathBuf>) -> Result<()> {
        let Some(path) = file else {
            diagnostics::say("note: with `-o FILE` this is also kept, so that `--signed FILE` can add the signature");
            return Ok(());
        };
        write_whole(path, format!("{text}\n"))?;
        diagnostics::say(&format!("Wrote it unsigned; add the signature to it with `--signed {}`", path.display()));
        Ok(())
    }
}
