//! `eflintc send`

use anyhow::{Context as _, Result};
use eflintc_driver::wording::capitalised;
use eflintc_interp::ViolationKind;
use eflintc_ledger::Event;
use eflintc_ledger::live::{History, Journal, Mined, SignedStep, Step, Version, Wallet};
use eflintc_model::{Instance, Phrase, Statement};
use serde_json::{Value, json};

use crate::exit::{Status, bad_input};
use crate::live::{LedgerArgs, SigningArgs, WalletArgs, address, binding, confirm, history, read_file};
use crate::output::{BAD, NOTICE, Output, grouped};
use crate::trace::Trace;
use crate::{diagnostics, money};

/// Of the statements of a batch.
const MOST_WORDED: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// One eFLINT step, such as `pay-rent(Ines, Joop, 3)`, `+late(3)` or `{ a(). b(). }`
    #[arg(value_name = "PHRASE", allow_hyphen_values = true, required_unless_present_any = ["report", "withdraw"])]
    phrase: Option<String>,
    /// The account of a party that the step admits
    #[arg(long, value_name = "NAME=ADDRESS")]
    party: Vec<String>,
    /// Instead of a step, have the contract emit each breach that time has begun. Anyone can
    #[arg(long, conflicts_with_all = ["phrase", "party", "if_compliant", "sign_only", "signed"])]
    report: bool,
    /// Let the agreement take exactly what the step pays, without asking
    #[arg(long)]
    approve: bool,
    /// Instead of a step, withdraw what the agreement has credited to your account
    #[arg(long, conflicts_with_all = ["phrase", "party", "report", "if_compliant", "sign_only", "signed"])]
    withdraw: bool,
    /// Withdraw it to this address instead
    #[arg(long, value_name = "ADDRESS", requires = "withdraw")]
    to: Option<String>,
    /// Send nothing if the step would be a violation. A signature carries this condition on chain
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
    let (phrases, warnings) = history.parts().0.read(text)?;
    diagnostics::show(&history.version().agreement.program.sources, &warnings);
    let fits = |phrase: &Phrase| !phrase.declares() && phrase.statements.iter().all(is_wanted);
    if phrases.is_empty() || !phrases.iter().all(fits) { Err(bad_input(otherwise)) } else { Ok(phrases) }
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let ledger = args.ledger.connect()?;
    let sender = args.wallet.sender(&ledger)?;
    let mut history = history(&ledger, &args.address, None)?;
    if args.withdraw {
        return money::withdraw_own(&history, &sender, args.to.as_deref().map(address).transpose()?, output);
    }
    history.look_ahead(&ledger)?;
    let Some(text) = &args.phrase else { return report_breaches(&mut history, &sender.without_safe(), output) };
    if args.signing.sign_only {
        return sign(args, text, &mut history, &sender, output);
    }
    let mut journal = Journal::open(&sender, &job(&history, text))?;
    if journal.has_waited() {
        history = History::at(&ledger, address(&args.address)?, None)?;
        history.look_ahead(&ledger)?;
    }
    let status = match journal.earlier()? {
        Some(mined) => {
            diagnostics::say("An interrupted run had sent this step, so it is not sent again");
            report_earlier(&mined, &mut history, &sender, output)?
        }
        None => match take(args, text, &mut history, &mut journal, output)? {
            Some(status) => status,
            None => return Ok(Status::Finding),
        },
    };
    output.flush()?;
    journal.finish();
    Ok(status)
}

/// What makes two runs the same command: the agreement, and the phrase however it is spaced.
fn job(history: &History, phrase: &str) -> Vec<u8> {
    let outside_quotes = |(position, part): (usize, &str)| match position % 2 {
        0 => part.replace(char::is_whitespace, ""),
        _ => part.to_owned(),
    };
    let phrase: String = phrase.split('"').enumerate().map(outside_quotes).collect();
    format!("step {} {}", history.versions[0].address, phrase.trim_end_matches('.')).into_bytes()
}

/// Works out the step and says what it does. The second is the history before it, if it can move money.
fn prepare<'h>(
    args: &Args,
    text: &str,
    history: &'h mut History,
    sender: &Wallet<'_>,
) -> Result<(Step<'h>, Option<History>)> {
    let one_step = "give one step that triggers or states something; put several statements in `{ }`, and ask questions with `eflintc query`";
    let Ok([phrase]) = <[Phrase; 1]>::try_from(phrases(history, text, Statement::changes_state, one_step)?) else {
        return Err(bad_input(one_step));
    };
    let delay = if args.signing.sign_only { args.signing.valid_for } else { sender.fees.timeout.as_secs() };
    let tick_warning = history.tick_warning(sender.ledger, &phrase, delay)?;
    let books = (!history.version().codec.map.tokens.is_empty()).then(|| history.clone());
    let admitted = args.party.iter().map(|text| binding(text)).collect::<Result<Vec<_>>>()?;
    let step = history.prepare_admitting(&phrase, &admitted)?;
    tick_warning.into_iter().for_each(|warning| diagnostics::say(&format!("warning: {warning}")));
    diagnostics::show(&step.version.agreement.program.sources, &step.outcome.warnings);
    let speaker = step.version.speaker();
    step.outcome
        .requests
        .iter()
        .take(MOST_WORDED)
        .for_each(|request| diagnostics::say(&format!("{}.", capitalised(&speaker.request(request)))));
    for due in &step.dues {
        diagnostics::say(&format!("This step pays {}", due.describe(&step.version.codec.map)));
    }
    let mut outlays = step.outlays();
    // Others who pay in a step that is only signed have until it is submitted.
    outlays.retain(|outlay| !args.signing.sign_only || outlay.payer == sender.address());
    books.iter().try_for_each(|books| money::provide(&outlays, books, sender, args.approve))?;
    Ok((step, books))
}

fn sign(args: &Args, text: &str, history: &mut History, sender: &Wallet<'_>, output: &mut Output) -> Result<Status> {
    let (step, _) = prepare(args, text, history, sender)?;
    if !may_go_on(args, &step, output)? {
        return Ok(Status::Finding);
    }
    let (ledger, signing) = (sender.ledger, &args.signing);
    let mut signed = match signing.begun()? {
        Some(text) => SignedStep::parse(text.as_bytes())?,
        None => step.draft(ledger, signing.signer(sender)?, signing.deadline(ledger)?, args.if_compliant)?,
    };
    signing.check_terms(sender, signed.signer, signed.deadline)?;
    if args.if_compliant && !signed.if_compliant {
        return Err(bad_input("the signatures so far were made without `--if-compliant`"));
    }
    let owners = step.add_signature(sender, &mut signed);
    signing.hand_over(&signed, owners, sender, output)
}

/// `None` if it is not sent after all.
fn take(
    args: &Args,
    text: &str,
    history: &mut History,
    journal: &mut Journal<'_, Wallet<'_>>,
    output: &mut Output,
) -> Result<Option<Status>> {
    let sender = journal.sender;
    let (step, books) = prepare(args, text, history, sender)?;
    let signed = args.signing.signed.iter().map(|file| Ok(SignedStep::parse(read_file(file)?.as_bytes())?));
    let checked = step.check(sender, &signed.collect::<Result<Vec<_>>>()?, args.if_compliant);
    if let Err(eflintc::Error::Finding(_)) = checked {
        show_reasons(&step)?;
    }
    let checked = checked?;
    if !may_go_on(args, &step, output)? {
        return Ok(None);
    }
    let mined = step.version.transact_in(journal, checked)?;
    let (status, mut report) = report(step.version, &step.text, &Vec::from_iter(step.unjustified()), &mined, output)?;
    if let Some(books) = books {
        report["payments"] = step.dues.iter().map(|due| due.describe(&step.version.codec.map)).collect();
        report["withdrawn"] = money::withdraw_credited(&mined, &books, sender, output)?.into();
    }
    output.value(&report)?;
    // A script takes a failure of `--if-compliant` to mean that nothing was sent.
    let is_excused = args.if_compliant && has_only_breaches_by_time(step.version, &mined);
    Ok(Some(if is_excused { Status::Fine } else { status }))
}

/// Why the acts of a step that is refused are not enabled.
fn show_reasons(step: &Step<'_>) -> Result<()> {
    let trace = Trace { sources: &step.version.agreement.program.sources, printer: step.version.printer() };
    let mut output = Output::on_stderr();
    let mut acts = step.outcome.violations.iter().filter(|violation| violation.kind == ViolationKind::Act);
    acts.try_for_each(|violation| trace.violation(&mut output, violation))?;
    Ok(output.flush()?)
}

fn violations_in(version: &Version, mined: &Mined) -> impl Iterator<Item = (ViolationKind, Instance)> {
    let events = mined.logs().filter(|log| log.address == version.address).filter_map(|log| version.codec.event(&log));
    events.filter_map(|event| match event {
        Event::Violation { kind, instance, .. } => Some((kind, instance)),
        _ => None,
    })
}

fn has_only_breaches_by_time(version: &Version, mined: &Mined) -> bool {
    violations_in(version, mined).all(|(_, instance)| version.codec.is_timed(&instance))
}

fn report_earlier(mined: &Mined, history: &mut History, sender: &Wallet<'_>, output: &mut Output) -> Result<Status> {
    let is_its_own = |version: &&mut Version| mined.logs().any(|log| log.address == version.address);
    let version = history.versions.iter_mut().find(is_its_own).context("its receipt has no log of the agreement")?;
    let text = version.phrase_in(mined);
    let (status, mut report) = report(version, &text, &[], mined, output)?;
    report["resumed"] = true.into();
    if !history.version().codec.map.tokens.is_empty() {
        report["withdrawn"] = money::withdraw_credited(mined, history, sender, output)?.into();
    }
    output.value(&report)?;
    Ok(status)
}

fn report_breaches(history: &mut History, sender: &Wallet<'_>, output: &mut Output) -> Result<Status> {
    let (breaches, version, mut reported) = (history.unreported(), history.version(), Vec::new());
    if version.codec.clock().is_none() {
        return Err(bad_input("this agreement has no clock, so each breach is emitted by the step that begins it"));
    }
    for (kind, breach) in breaches.into_iter().map(|breach| version.codec.breach(breach)) {
        let Some(Mined { transaction_hash: transaction, block_number, gas_used, .. }) =
            version.report(sender, &breach)?
        else {
            continue;
        };
        let (block, gas, text) = (block_number.to::<u64>(), gas_used.to::<u64>(), version.printer().short(&breach));
        output.line(format_args!(
            "Reported the breach of {text} in block {block} for {} gas, by transaction {transaction}",
            grouped(gas)
        ))?;
        reported.push(json!({ "kind": kind.name(), "instance": version.printer().typed(&breach), "transaction": transaction, "block": block, "gas": gas }));
    }
    if reported.is_empty() {
        output.line("There is no breach to report")?;
    }
    output.value(&json!({ "sent": !reported.is_empty(), "violations": reported }))?;
    Ok(Status::Fine)
}

fn report(
    version: &Version,
    phrase: &str,
    unjustified: &[&Instance],
    mined: &Mined,
    output: &mut Output,
) -> Result<(Status, Value)> {
    let printer = version.printer();
    let (block, gas, transaction) =
        (mined.block_number.to::<u64>(), mined.gas_used.to::<u64>(), mined.transaction_hash);
    output.line(format_args!(
        "{phrase}\nRecorded in block {block} for {} gas, by transaction {transaction}",
        grouped(gas)
    ))?;
    // Another step may have come first, so the receipt has the last word.
    let mut violations = Vec::new();
    for (kind, instance) in violations_in(version, mined) {
        let mark = output.paint(BAD, "violation:");
        output.line(format_args!("    {mark} {} {}", kind.name(), printer.short(&instance)))?;
        violations.push(json!({ "kind": kind.name(), "instance": printer.typed(&instance) }));
    }
    unjustified.iter().try_for_each(|act| {
        output.line(format_args!("    {} {}", output.paint(NOTICE, "not enabled:"), printer.short(act)))
    })?;
    let (status, not_enabled) = (
        Status::finding_if(!violations.is_empty()),
        unjustified.iter().map(|act| printer.typed(act)).collect::<Value>(),
    );
    let report = json!({ "sent": true, "phrase": phrase, "transaction": transaction, "block": block, "gas": gas, "violations": violations, "not_enabled": not_enabled });
    Ok((status, report))
}

/// Shows what is wrong with the step, and asks where it can.
fn may_go_on(args: &Args, step: &Step<'_>, output: &mut Output) -> Result<bool> {
    let (violations, printer) = (&step.outcome.violations, step.version.printer());
    if violations.is_empty() && step.unjustified().next().is_none() {
        return Ok(true);
    }
    let (mut warning, trace) =
        (Output::on_stderr(), Trace { sources: &step.version.agreement.program.sources, printer });
    if !violations.is_empty() {
        warning.line("warning: this step would be recorded with a violation")?;
    }
    violations.iter().try_for_each(|violation| trace.violation(&mut warning, violation))?;
    for act in step.unjustified() {
        warning.line(format_args!(
            "warning: `{}` is not enabled. It is a `Physical` act, so it takes effect all the same",
            printer.short(act)
        ))?;
    }
    warning.flush()?;
    let goes_on = !args.if_compliant && confirm("Go on?")? != Some(false);
    if !goes_on {
        output.line("Nothing was sent")?;
        let violations: Value =
            violations.iter().map(|violation| violation.to_json(trace.sources, printer, true)).collect();
        output.value(&json!({ "sent": false, "violations": violations, "not_enabled": step.unjustified().map(|act| printer.typed(act)).collect::<Value>() }))?;
    }
    Ok(goes_on)
}
