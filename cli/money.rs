//! The money of a step: saying what will move, approving it, and withdrawing what it credits.

use alloy::primitives::Address;
use anyhow::Result;
use eflintc_ledger::live::{History, Mined, Outlay, Signer, Wallet};
use eflintc_ledger::money::{Movement, Way};
use eflintc_ledger::{Error, Event};
use serde_json::{Value, json};

use crate::diagnostics;
use crate::exit::Status;
use crate::live::confirm;
use crate::output::Output;

/// Makes sure that each payer has the money, and has let the contract take it.
pub fn provide(outlays: &[Outlay], history: &History, sender: &Wallet<'_>, may_approve: bool) -> Result<()> {
    let (ledger, contract) = (sender.ledger, history.version().address);
    let unsent = |why: String| Err(Error::Finding(format!("nothing was sent: {why}")).into());
    let mut unapproved = Vec::new();
    for outlay @ &Outlay { token, payer, units } in outlays {
        let money = history.money(token, units);
        diagnostics::say(&format!(
            "It takes {money} from {}",
            if payer == sender.address() { "your account".into() } else { payer.to_string() }
        ));
        if let Some(balance) = outlay.short_balance(ledger)? {
            return unsent(format!("{payer} has {}, and this step takes {money}", history.money(token, balance)));
        }
        match outlay.is_allowed(ledger, contract)? {
            true => {}
            false if payer != sender.address() => {
                return unsent(format!("{payer} is the payer, and has not allowed the agreement to take {money}"));
            }
            false if may_approve || confirm(&format!("Allow the agreement to take {money}?"))? == Some(true) => {
                unapproved.push((outlay, money))
            }
            false => {
                return unsent(format!(
                    "the agreement is not allowed to take {money}; `--approve` allows exactly that"
                ));
            }
        }
    }
    for (outlay, money) in unapproved {
        outlay.approve(sender, contract)?;
        diagnostics::say(&format!("Allowed the agreement to take {money}"));
    }
    Ok(())
}

/// Sends on what a step has credited. A payee who cannot receive keeps the credit.
pub fn withdraw_credited(
    mined: &Mined,
    history: &History,
    sender: &Wallet<'_>,
    output: &mut Output,
) -> Result<Vec<Value>> {
    let version = history.version();
    let events = mined.logs().filter(|log| log.address == version.address).filter_map(|log| version.codec.event(&log));
    let credited = events.filter_map(|event| match event {
        Event::Moved { movement: Movement { token, units, way: Way::Credited { to } }, .. } if !units.is_zero() => {
            Some((token, to))
        }
        _ => None,
    });
    let mut withdrawn = Vec::new();
    // Anyone may send a payee its credit, so it does not take a Safe's owners.
    let sender = &sender.without_safe();
    let credited = credited.filter(|_| !matches!(sender.signer, Signer::Elsewhere { .. }));
    for (token, account) in std::collections::BTreeSet::from_iter(credited) {
        match version.withdraw(sender, token, account, None) {
            Ok(mined) => withdrawn.extend(show_withdrawal(&mined, history, output)?),
            Err(_) if version.has_no_credit(sender.ledger, token, account) => {}
            Err(error) => diagnostics::say(&format!(
                "warning: the step is recorded, and {account} keeps a credit, which it can take with `eflintc send --withdraw`: {}",
                error.to_string().trim_start_matches("nothing was sent: ")
            )),
        }
    }
    Ok(withdrawn)
}

/// All of the sender's own credits.
pub fn withdraw_own(
    history: &History,
    sender: &Wallet<'_>,
    to: Option<Address>,
    output: &mut Output,
) -> Result<Status> {
    let mut withdrawn = Vec::new();
    for (token, _) in history.credits_of(sender.address()) {
        withdrawn.extend(show_withdrawal(
            &history.version().withdraw(sender, token, sender.address(), to)?,
            history,
            output,
        )?);
    }
    if withdrawn.is_empty() {
        output.line(format_args!("{} has no credit to withdraw", sender.address()))?;
    }
    output.value(&json!({ "sent": !withdrawn.is_empty(), "withdrawn": withdrawn }))?;
    Ok(Status::Fine)
}

fn show_withdrawal(mined: &Mined, history: &History, output: &mut Output) -> Result<Option<Value>> {
    let version = history.version();
    let mut events =
        mined.logs().filter(|log| log.address == version.address).filter_map(|log| version.codec.event(&log));
    let Some(Event::Moved { movement: Movement { token, units, way: Way::Withdrawn { to, .. } }, .. }) = events.next()
    else {
        return Ok(None);
    };
    let (money, transaction) = (history.money(token, units), mined.transaction_hash);
    output.line(format_args!("Withdrew {money} to {to}, by transaction {transaction}"))?;
    Ok(Some(json!({ "amount": money, "to": to, "transaction": transaction })))
}
