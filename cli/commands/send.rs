//! `eflintc send`

use alloy::primitives::Bytes;
use alloy::sol_types::SolCall as _;
use anyhow::Result;
use eflintc_interp::{Outcome, Request};
use eflintc_ledger::abi::IAgreement::IAgreementErrors as Errors;
use eflintc_ledger::abi::IRelay;
use eflintc_ledger::live::{History, Mined, Sender, SignedStep, Version};
use eflintc_ledger::{Error, Event, Revert};
use eflintc_model::{Phrase, Statement};
use serde_json::{Value, json};

use crate::diagnostics;
use crate::exit::{Locate as _, Status, bad_input};
use crate::live::{LedgerArgs, SigningArgs, WalletArgs, address, confirm, read_file};
use crate::output::{BAD, Output, grouped};
use crate::trace::Trace;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// One eFLINT step, such as `pay-rent(Ines, Joop, 3)`, `+late(3)` or `{ a(). b(). }`
    #[arg(value_name = "PHRASE", allow_hyphen_values = true)]
    phrase: String,
    /// Send nothing if the step would be a violation
    #[arg(long)]
    if_compliant: bool,
    #[command(flatten)]
    signing: SigningArgs,
    #[command(flatten)]
    ledger: LedgerArgs,
    #[command(flatten)]
    wallet: WalletArgs,
}

/// Reads text against the interpretation in force. It can declare nothing, and has to be of one kind.
pub fn phrases(
    history: &mut History,
    text: &str,
    is_wanted: fn(&Statement) -> bool,
    otherwise: &str,
) -> Result<Vec<Phrase>> {
    let program = &mut history.parts().0.agreement.program;
    let (phrases, warnings) = program.extend("<phrase>", text)?;
    diagnostics::show(&program.sources, &warnings);
    let fits = |phrase: &Phrase| !phrase.declares() && phrase.statements.iter().all(is_wanted);
    if phrases.is_empty() || !phrases.iter().all(fits) { Err(bad_input(otherwise)) } else { Ok(phrases) }
}

/// Sends a call that has been found not to revert.
pub fn transact(
    sender: &Sender<'_>,
    version: &Version,
    to: alloy::primitives::Address,
    data: Bytes,
    bound: Option<u64>,
) -> Result<Mined> {
    let mined = sender.send(to, data.clone(), bound)?;
    if mined.status.is_zero() {
        let why = sender
            .simulate(Some(to), &data)?
            .map_or_else(|| "the state changed before it was mined".into(), |revert| version.explain(&revert));
        return Err(Error::Finding(format!("transaction {} reverted: {why}", mined.transaction_hash)).into());
    }
    Ok(mined)
}

pub fn simulate(sender: &Sender<'_>, version: &Version, to: alloy::primitives::Address, data: &Bytes) -> Result<()> {
    let Some(revert) = sender.simulate(Some(to), data)? else { return Ok(()) };
    let message = format!("nothing was sent: {}", version.explain(&revert));
    Err(match revert {
        Revert::Agreement(Errors::MissingInput(_) | Errors::NotEnabled(_)) => Error::Finding(message).into(),
        _ => bad_input(message),
    })
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let (sender, mut history) = (args.wallet.sender(&ledger)?, History::at(&ledger, address(&args.address)?, None)?);
    let one_step = "give one step that triggers or states something; put several statements in `{ }`, and ask questions with `eflintc query`";
    let Ok([phrase]) =
        <[Phrase; 1]>::try_from(phrases(&mut history, &args.phrase, Statement::changes_state, one_step)?)
    else {
        return Err(bad_input(one_step));
    };
    let (version, interpreter) = history.parts();
    let (version, program) = (&*version, &version.agreement.program);
    let (outcome, trace) = (
        interpreter.phrase(&phrase, version.context()).locate(program)?,
        Trace { sources: &program.sources, printer: version.printer() },
    );
    diagnostics::show(&program.sources, &outcome.warnings);
    if let Some(missing) = &outcome.missing {
        return Err(Error::Finding(format!(
            "nothing was sent: the recorder first has to state `{}`",
            missing.text(trace.printer, false)
        ))
        .into());
    } else if outcome.requests.is_empty() {
        return Err(bad_input("nothing was sent: the phrase comes to no valid instance"));
    }
    let call = version
        .codec
        .call(&outcome.requests)
        .map_err(|unsendable| bad_input(format!("nothing was sent: {}", unsendable.describe(version.printer()))))?;
    let text = Request::phrase(&outcome.requests, version.printer());
    if args.signing.sign_only {
        if !may_go_on(args, &outcome, trace, output)? {
            return Ok(Status::Finding);
        }
        let (signer, deadline) = (args.signing.signer(&sender.key)?, args.signing.deadline(&ledger)?);
        args.signing.hand_over(
            &SignedStep::new(&ledger, version, text, call.phrases, &sender.key, signer, deadline)?,
            output,
        )?;
        return Ok(Status::Fine);
    }
    let approvals = args
        .signing
        .signed
        .iter()
        .map(|file| Ok(SignedStep::parse(read_file(file)?.as_bytes())?.approval()))
        .collect::<Result<Vec<_>>>()?;
    let (to, data, bound) = match approvals.is_empty() {
        true => (version.address, call.data, call.gas_bound),
        false => (
            version.record.relay,
            IRelay::relayCall { agreement: version.address, phrases: call.phrases, approvals }.abi_encode().into(),
            u64::MAX,
        ),
    };
    simulate(&sender, version, to, &data)?;
    if !may_go_on(args, &outcome, trace, output)? {
        return Ok(Status::Finding);
    }
    let mined = transact(&sender, version, to, data, Some(bound))?;
    output.line(format_args!(
        "{text}\nRecorded in block {} for {} gas, by transaction {}",
        mined.block_number,
        grouped(mined.gas_used.to::<u64>()),
        mined.transaction_hash
    ))?;
    // Another step may have come first, so the receipt has the last word.
    let mut violations = Vec::new();
    for event in mined.logs().filter(|log| log.address == version.address).filter_map(|log| version.codec.event(&log)) {
        if let Event::Violation { kind, instance, .. } = event {
            output.line(format_args!(
                "    {} {} {}",
                output.paint(BAD, "violation:"),
                kind.name(),
                version.printer().short(&instance)
            ))?;
            violations.push(json!({ "kind": kind.name(), "instance": version.printer().typed(&instance) }));
        }
    }
    let status = Status::finding_if(!violations.is_empty());
    output.value(&json!({ "sent": true, "phrase": text, "transaction": mined.transaction_hash, "block": mined.block_number.to::<u64>(), "gas": mined.gas_used.to::<u64>(), "violations": violations }))?;
    Ok(status)
}

/// Shows the violations that the step would record, and asks where it can.
fn may_go_on(args: &Args, outcome: &Outcome, trace: Trace<'_>, output: &mut Output) -> Result<bool> {
    if outcome.violations.is_empty() {
        return Ok(true);
    }
    let mut warning = Output::on_stderr();
    warning.line("warning: this step would be recorded with a violation")?;
    outcome.violations.iter().try_for_each(|violation| trace.violation(&mut warning, violation))?;
    warning.flush()?;
    let goes_on = !args.if_compliant && confirm("Go on?")? != Some(false);
    if !goes_on {
        output.line("Nothing was sent")?;
        output.value(&json!({ "sent": false, "violations": outcome.violations.iter().map(|violation| violation.to_json(trace.sources, trace.printer, true)).collect::<Value>() }))?;
    }
    Ok(goes_on)
}
