//! `eflintc audit`

use std::path::PathBuf;

use anyhow::Result;
use eflintc_ledger::live::{Audit, AuditOptions, Entry, Verdict, Verdicts, audit_with};
use eflintc_ledger::{Error, write_whole};

use crate::diagnostics;
use crate::exit::Status;
use crate::input::LoadArgs;
use crate::live::{RpcArgs, WalletArgs, address};
use crate::output::{BAD, GOOD, NOTICE, Output, QUIET, STRONG, count};
use crate::preview;
use crate::toolchain::ToolArgs;

/// Of those that an agreement opens with.
const MOST_FACTS: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// The agreement: the address of any of its interpretations
    #[arg(value_name = "ADDRESS")]
    address: String,
    /// Audit up to this block instead of the latest
    #[arg(short = 'B', long, value_name = "NUMBER")]
    block: Option<u64>,
    /// Write a self-contained report
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the history as an eFLINT program
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    /// Also judge the history under the interpretation in these files, and list where the two differ
    #[arg(long, value_name = "FILE")]
    under: Vec<PathBuf>,
    /// Record the digest in the registry, as that of your party
    #[arg(long)]
    countersign: bool,
    /// The earlier eflintc that made a contract, to confirm its source
    #[arg(long, value_name = "PATH")]
    generator: Option<PathBuf>,
    #[command(flatten)]
    loading: LoadArgs,
    #[command(flatten)]
    rpc: RpcArgs,
    #[command(flatten)]
    wallet: WalletArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let under = (!args.under.is_empty()).then(|| args.loading.check(&args.under, false)).transpose()?;
    let ledger = args.rpc.connect(args.tools.tools(), args.loading.limits.limits())?;
    let sender = args.countersign.then(|| args.wallet.sender(&ledger)).transpose()?;
    let options = AuditOptions { block: args.block, under, export: args.export.is_some() };
    let report = audit_with(&ledger, address(&args.address)?, &options, args.generator.as_deref()).inspect_err(|error| {
        // Without its record there is nothing more to report of a contract than this.
        if let Error::Finding(message) = error {
            let _ = output.value(&serde_json::json!({ "consistent": false, "steps": 0, "violations": [], "findings": [{ "place": args.address, "message": message }] }));
        }
    })?;
    report
        .history
        .iter()
        .filter(|_| !output.json)
        .collect::<Vec<_>>()
        .into_iter()
        .try_for_each(|entry| show_entry(entry, output))?;
    summarise(&report, output)?;
    output.value(&report)?;
    output.flush()?;
    if let Some(path) = &args.html {
        write_whole(path, report.html()?)?;
        diagnostics::say(&format!("Wrote {}", path.display()));
    }
    if let Some(path) = &args.export {
        write_whole(path, report.scenario.trim_start())?;
        diagnostics::say(&format!("Wrote {}", path.display()));
    }
    match sender {
        Some(sender) if report.consistent => {
            diagnostics::say(&format!("Countersigned by transaction {}", report.countersign(&sender)?))
        }
        Some(_) => diagnostics::say("Nothing was countersigned, since the ledger is not consistent"),
        None => {}
    }
    Ok(Status::finding_if(!report.consistent || !report.violations.is_empty()))
}

fn show_entry(entry: &Entry, output: &mut Output) -> std::io::Result<()> {
    output.line(format_args!(
        "{}{}",
        entry.step.map_or_else(String::new, |step| format!("{step}. ")),
        output.paint(STRONG, &entry.text)
    ))?;
    if entry.step.is_some() {
        let article = entry.article.as_ref().map(|article| format!(" ({article})")).unwrap_or_default();
        output.line(format_args!("    {}{article}.", entry.sentence))?;
    }
    output.line(output.paint(QUIET, format_args!("    {}, {}", entry.place.date(), entry.place)))?;
    for consent in &entry.accounts {
        output.line(output.paint(QUIET, format_args!("    {} {}", consent.party.escape_debug(), consent.account)))?;
    }
    entry.facts.iter().take(MOST_FACTS).try_for_each(|fact| output.line(format_args!("    {fact}")))?;
    if entry.facts.len() > MOST_FACTS {
        output
            .line(format_args!("    and {} more, which `--json` has", count(entry.facts.len() - MOST_FACTS, "fact")))?;
    }
    entry.payments.iter().try_for_each(|payment| output.line(format_args!("    pays {payment}")))?;
    for newcomer in &entry.admitted {
        output.line(format_args!("    admits {:?} with the account {}", newcomer.party, newcomer.account))?;
    }
    for act in &entry.acts {
        let verdict = |name: &str, good: bool| {
            output.paint(if good { GOOD } else { BAD }, format!("{}{name}", if good { "" } else { "not " }))
        };
        let name = if entry.acts.len() > 1 { format!("{}: ", act.act) } else { String::new() };
        output.line(format_args!(
            "    {name}{}, {}, {}",
            verdict("based", act.based),
            verdict("sourced", act.sourced),
            verdict("valid", act.valid)
        ))?;
        act.caused_by.iter().try_for_each(|cause| {
            output
                .line(format_args!("      its actor did nothing: {} caused it, by `Syncs with`", cause.escape_debug()))
        })?;
        for source in act.rests_on.iter().filter(|source| !source.entitled) {
            output.line(format_args!(
                "      it rests on {}, from an act that was not enabled, in {}",
                source.fact, source.transaction
            ))?;
        }
    }
    entry
        .dropped
        .iter()
        .try_for_each(|fact| output.line(format_args!("    {} {fact}", output.paint(NOTICE, "not carried over:"))))?;
    entry.violations.iter().try_for_each(|violation| {
        let cause = violation
            .caused_by
            .as_ref()
            .map_or_else(String::new, |cause| format!(", caused by {}", cause.escape_debug()));
        output.line(format_args!(
            "    {} {} {}{cause}",
            output.paint(BAD, "violation:"),
            violation.kind,
            violation.text
        ))?;
        violation.reasons.iter().try_for_each(|reason| output.line(format_args!("      {reason}.")))
    })
}

fn summarise(report: &Audit, output: &mut Output) -> std::io::Result<()> {
    output.line("")?;
    report
        .differences
        .iter()
        .try_for_each(|differences| preview::differences(differences, "the other reading", output))?;
    for interpretation in report.interpretations.iter().filter(|interpretation| !interpretation.ratified_by.is_empty())
    {
        let each =
            interpretation.ratified_by.iter().map(|by| format!("{} in block {}", by.party.escape_debug(), by.block));
        output.line(format_args!(
            "{} was ratified by {}",
            interpretation.address,
            each.collect::<Vec<_>>().join(", ")
        ))?;
    }
    if !report.statements.is_empty() {
        let rows = report.statements.iter().map(|row| {
            [row.party.escape_debug().to_string(), row.paid.clone(), row.received.clone(), row.credit.clone()]
        });
        output.table(["Party", "Paid", "Received", "Still to withdraw"], rows)?;
    }
    report.escrow.iter().try_for_each(|escrow| output.line(format_args!("In the escrow: {escrow}")))?;
    report.findings.iter().try_for_each(|finding| {
        output.line(format_args!("{} at {}: {}", output.paint(BAD, "Inconsistent"), finding.place, finding.message))
    })?;
    report
        .caveats
        .iter()
        .try_for_each(|caveat| output.line(format_args!("{} {caveat}", output.paint(NOTICE, "Note:"))))?;
    let verdict = |name: &str, good: bool| {
        output.paint(if good { GOOD } else { BAD }, format!("{}{name}", if good { "" } else { "not " }))
    };
    let Verdicts { history, code, source } = report.verdicts;
    let [history, code, source] = [history, code, source].map(|verdict| match verdict {
        Verdict::Confirmed => output.paint(GOOD, verdict.name()),
        Verdict::Unconfirmed => output.paint(NOTICE, verdict.name()),
        Verdict::Differs => output.paint(BAD, verdict.name()),
    });
    let (consistent, acts, duties) = (
        verdict("consistent", report.consistent),
        verdict("action-compliant", report.action_compliant),
        verdict("duty-compliant", report.duty_compliant),
    );
    output.line(format_args!("History: {history}. Code: {code}. Source: {source}."))?;
    let not_enabled = match report.not_enabled {
        0 => String::new(),
        acts => format!(", {} taken while not enabled", count(acts, "physical act")),
    };
    output.line(format_args!(
        "The ledger is {consistent} with the recorded source: {}, {}{not_enabled}",
        count(report.steps as usize, "step"),
        count(report.violations.len(), "violation")
    ))?;
    output.line(format_args!(
        "The trace is {acts}, and it is {duties}\nDigest up to block {}: {}",
        report.block, report.digest
    ))?;
    report.countersignatures.iter().try_for_each(|signed| {
        output.line(format_args!(
            "{} has countersigned {}",
            signed.party.escape_debug(),
            if signed.matches { "the same digest".into() } else { format!("another digest: {}", signed.digest) }
        ))
    })
}
