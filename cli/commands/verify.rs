//! `eflintc verify`

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use eflintc::Verification;
use eflintc_interp::Request;
use eflintc_ledger::{Agreement, Build, Compiler};
use eflintc_model::{Printer, Program, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};
use eflintc_test_chain::{AnvilChain, Chain, Options, Report, Revm, Taken};
use serde_json::{Value, json};

use crate::agreement::{AgreementArgs, show_warnings};
use crate::diagnostics;
use crate::exit::{INTERRUPTED, Locate as _, Status};
use crate::output::{BAD, GOOD, NOTICE, Output, QUIET, count, grouped};
use crate::toolchain::ToolArgs;
use crate::trace::shortened;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ChainKind {
    /// An EVM in this process
    Revm,
    /// Foundry's node, started and stopped for you
    Anvil,
}

#[derive(clap::Args)]
pub struct Args {
    /// The EVM to compare the interpreter with
    #[arg(long, value_enum, default_value = "revm")]
    chain: ChainKind,
    /// Add this many random steps after the scenario
    #[arg(long, value_name = "STEPS", default_value_t = 0)]
    fuzz: usize,
    /// The seed of the random steps and samples
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    agreement: AgreementArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let (agreement, tools) = (args.agreement.load_with_scenario()?, args.tools.tools());
    let (program, compiler) = (&agreement.program, Compiler::new(tools.clone())?);
    let verification = Verification::prepare(&agreement, &compiler).locate(program)?;
    show_warnings(&agreement, verification.build());
    let mut chain: Box<dyn Chain> = match args.chain {
        ChainKind::Revm => Box::new(Revm::default()),
        ChainKind::Anvil => {
            ctrlc::set_handler(|| {
                // Keeps the main thread from reporting the loss of anvil as a failure.
                let _silence = std::io::stderr().lock();
                eflintc_test_chain::stop_all();
                std::process::exit(INTERRUPTED);
            })?;
            Box::new(AnvilChain::spawn(&tools)?)
        }
    };
    let (mut shown, mut random) = (Ok(()), 0_u64);
    let mut observer = |span: Option<Span>, taken: &Taken, spec: &Spec| match span {
        Some(span) if shown.is_ok() => shown = show_step(output, &agreement, span, taken, spec),
        Some(_) => {}
        None => {
            random += 1;
            (tools.progress)(Some(&format!("Taking random step {random}")));
        }
    };
    let report = verification.run_on(&mut *chain, Options { fuzz: args.fuzz, seed: args.seed }, &mut observer);
    (tools.progress)(None);
    shown?;
    let report = report.locate(program)?;
    summarise(output, &report, verification.build().code_size())?;
    output.flush()?;
    if report.disagreement.is_none()
        && report.scenario.iter().chain(&report.random).all(|taken| taken.refused.is_some() || taken.is_tick())
    {
        let warning =
            Diagnostic::warning(None, "no step took effect on the contract, so nothing that an act does was tested");
        diagnostics::show(&program.sources, &[warning.with_help("add a scenario, or random steps with `--fuzz 200`")]);
    }
    warn_of_untested(&report, verification.build(), program, args.fuzz);
    Ok(Status::finding_if(report.disagreement.is_some()))
}

/// Random steps are meant to reach every act, so one that they never got to take is worth a word.
fn warn_of_untested(report: &Report, build: &Build, program: &Program, fuzz: usize) {
    const ENOUGH_STEPS: usize = 200;
    const MOST_NAMED: usize = 10;
    let taken = report.scenario.iter().chain(&report.random).filter(|taken| taken.refused.is_none());
    let types = taken.flat_map(|taken| &taken.requests).map(|request| request.instance().ty);
    let tested: BTreeSet<TypeId> = types.collect();
    let callable = build.contract.map.types.iter().filter(|ty| ty.perform.is_some());
    let untested = callable.filter(|ty| program.spec().find(&ty.name).is_some_and(|id| !tested.contains(&id)));
    let names: Vec<String> = untested.take(MOST_NAMED).map(|ty| format!("`{}`", ty.name)).collect();
    if fuzz >= ENOUGH_STEPS && report.disagreement.is_none() && !tested.is_empty() && !names.is_empty() {
        let warning = Diagnostic::warning(
            None,
            format!("these never took effect, so what they do is untested: {}", names.join(", ")),
        );
        diagnostics::show(&program.sources, &[warning.with_help("add a scenario that leads to them")]);
    }
}

fn show_step(
    output: &mut Output,
    agreement: &Agreement,
    span: Span,
    taken: &Taken,
    spec: &Spec,
) -> std::io::Result<()> {
    let printer = Printer { spec, symbols: agreement.program.symbols() };
    let phrase = shortened(&Request::phrase(&taken.requests[..taken.requests.len().min(20)], printer), 100);
    let (place, gas) = (
        agreement.program.sources.location(span),
        if taken.is_tick() { "time passes".into() } else { format!("{} gas", grouped(taken.gas)) },
    );
    output.line(format_args!("{}  {phrase}  {}", output.paint(QUIET, place), output.paint(QUIET, gas)))?;
    taken.payments.iter().try_for_each(|payment| output.line(format_args!("    pays {payment}")))?;
    for (kind, instance) in &taken.violations {
        output.line(format_args!(
            "    {} {} {}",
            output.paint(NOTICE, "violation on both:"),
            kind.name(),
            printer.short(instance)
        ))?;
    }
    taken
        .refused
        .iter()
        .try_for_each(|reason| output.line(format_args!("    {} {reason}", output.paint(NOTICE, "refused:"))))
}

fn summarise(output: &mut Output, report: &Report, code_size: usize) -> Result<()> {
    let mut by_function = BTreeMap::<&str, Vec<&Taken>>::new();
    for taken in
        report.scenario.iter().chain(&report.random).filter(|taken| taken.refused.is_none() && !taken.is_tick())
    {
        by_function.entry(&taken.function).or_default().push(taken);
    }
    let rows = by_function.iter().map(|(function, calls)| {
        let gas = || calls.iter().map(|taken| taken.gas);
        let figures = [
            calls.len() as u64,
            gas().min().unwrap_or(0),
            gas().sum::<u64>() / calls.len() as u64,
            gas().max().unwrap_or(0),
            calls.iter().map(|taken| taken.bound).max().unwrap_or(0),
        ];
        let [calls, least, mean, most, bound] = figures.map(grouped);
        [(*function).to_owned(), calls, least, mean, most, bound]
    });
    let (total, steps) = (
        report.scenario.iter().map(|taken| taken.gas).sum::<u64>(),
        report.scenario.len() + report.random.len() + report.rejections,
    );
    if !by_function.is_empty() {
        output.line("")?;
        output.table(["Call", "Calls", "Min", "Mean", "Max", "Bound"], rows)?;
    }
    output.line(format_args!(
        "\nGas: {} for the scenario, {} to deploy {} bytes of code",
        grouped(total),
        grouped(report.deploy_gas),
        grouped(code_size as u64)
    ))?;
    match &report.disagreement {
        None => {
            let deployments =
                if report.deployments > 1 { format!(" on {} deployments", report.deployments) } else { String::new() };
            let compared = format!(
                "{}{deployments}, {} compared, {} refused",
                count(steps, "step"),
                count(report.views_compared as usize, "view"),
                count(report.refusals, "wrong call")
            );
            output
                .line(format_args!("{} {compared}", output.paint(GOOD, "The contract agrees with the interpreter:")))?;
        }
        Some(found) => {
            output.line(format_args!(
                "{} {}.",
                output.paint(BAD, "The contract and the interpreter disagree:"),
                found.description
            ))?;
            output.line(format_args!(
                "This program shows it in {}:\n\n{}",
                count(found.steps, "step"),
                found.scenario
            ))?;
        }
    }
    let calls: Value = report.scenario.iter().filter(|taken| !taken.is_tick()).map(|taken| json!({ "call": taken.function, "gas": taken.gas, "bound": taken.bound, "reverted": taken.refused.is_some() })).collect();
    Ok(output.value(&json!({
        "agreed": report.disagreement.is_none(),
        "steps": steps,
        "code_size": code_size,
        "gas": { "deploy": report.deploy_gas, "total": total, "calls": calls },
        "deployments": report.deployments,
        "views_compared": report.views_compared,
        "refusals": report.refusals,
        "disagreement": report.disagreement.as_ref().map(|found| json!({ "description": found.description, "scenario": found.scenario })),
    }))?)
}
