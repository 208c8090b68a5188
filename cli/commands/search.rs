//! `eflintc search`

use std::time::{Duration, Instant};

use anyhow::Result;
use eflintc_interp::{Ending, Findings, Options, Search};
use eflintc_model::{Kind, Program, TypeId};
use eflintc_syntax::Diagnostic;
use serde_json::json;

use crate::exit::{Locate as _, Status, located};
use crate::input::{EvaluationArgs, ProgramArgs};
use crate::output::{Output, count, grouped};
use crate::toolchain::progress;

#[derive(clap::Args)]
pub struct Args {
    /// The condition to make true. Without it, the search is for a broken duty or invariant
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    goal: Option<String>,
    /// The most steps in a scenario
    #[arg(long, value_name = "N", default_value_t = 8)]
    depth: usize,
    /// Give up after this many distinct states
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    max_states: usize,
    /// Also perform acts that are not enabled
    #[arg(long)]
    disabled: bool,
    /// Perform only physical acts
    #[arg(long)]
    physical: bool,
    /// Perform only these acts and events
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    #[command(flatten)]
    evaluation: EvaluationArgs,
    #[command(flatten)]
    program: ProgramArgs,
}

fn moves(args: &Args, program: &Program) -> Result<Vec<TypeId>> {
    let transitions = || program.spec().types().filter(|(_, ty)| ty.kind.is_transition());
    if let Some(unknown) = args.only.iter().find(|name| !transitions().any(|(_, ty)| *ty.name == ***name)) {
        let error = Diagnostic::error(None, format!("`{unknown}` is not an act or event"))
            .suggesting(unknown, transitions().map(|(_, ty)| &*ty.name));
        return Err(located(&program.sources, error));
    }
    let named = transitions().filter(|(_, ty)| args.only.is_empty() || args.only.iter().any(|name| *ty.name == **name));
    Ok(named.filter(|(_, ty)| !args.physical || ty.kind == Kind::Physical).map(|(id, _)| id).collect())
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let (mut program, interpreter) = args.evaluation.run_all(&args.program, Options::default())?;
    let goal = args.goal.as_deref().map(|text| program.goal(text)).transpose()?;
    let goal = goal.as_ref().map(|(clause, negated)| (clause, *negated));
    let search = Search {
        goal,
        depth: args.depth,
        max_states: args.max_states,
        moves: moves(args, &program)?,
        disabled: args.disabled,
        reduce: true,
    };
    let (show, started) = (progress(), Instant::now());
    let mut due = Duration::from_millis(500);
    let findings = interpreter.search(&search, (&program).into(), &mut |depth, states| {
        if started.elapsed() > due {
            show(Some(&format!("Searching at depth {depth}: {} states", grouped(states as u64))));
            due = started.elapsed() + Duration::from_millis(200);
        }
    });
    show(None);
    report(args, &program, &findings.locate(&program)?, started.elapsed(), output)
}

/// For people it is an eFLINT file, to run after those that were searched.
fn report(
    args: &Args,
    program: &Program,
    findings: &Findings,
    elapsed: Duration,
    output: &mut Output,
) -> Result<Status> {
    let (printer, found) = (program.printer(), findings.ending == Ending::Found);
    let aim = args.goal.as_ref().map_or("breaks a duty or invariant".into(), |goal| {
        format!("makes `{}` true", goal.replace(char::is_control, " "))
    });
    let verdict = match findings.ending {
        Ending::Found => format!("A shortest scenario that {aim} has {}:", count(findings.trace.len(), "step")),
        Ending::Depth => format!(
            "No scenario of up to {} {aim}. The depth is exhausted, but a longer one may.",
            count(args.depth, "step")
        ),
        Ending::StateSpace => format!("No scenario of any length {aim}: the whole state space is exhausted."),
        Ending::Budget => format!(
            "The budget of states is exhausted; no scenario of up to {} {aim}. `--max-states` raises it.",
            count(findings.depth, "step")
        ),
    };
    let trace: Vec<String> = findings.trace.iter().map(|step| format!("{}.", printer.short(step))).collect();
    output.line(format_args!("// {verdict}"))?;
    trace.iter().try_for_each(|phrase| output.line(phrase))?;
    findings.broken.iter().try_for_each(|broken| output.line(format_args!("?Violated({}).", printer.short(broken))))?;
    let names = |types: &[TypeId]| types.iter().map(|&id| printer.spec[id].name.to_string()).collect::<Vec<_>>();
    let never = if findings.ending == Ending::StateSpace {
        "Never enabled"
    } else {
        "Not enabled in any state that was explored"
    };
    for (heading, types) in
        [(never, &findings.never_enabled), ("Duties that nothing can discharge", &findings.undischargeable)]
            .into_iter()
            .filter(|(_, types)| !types.is_empty())
    {
        output.line(format_args!("// {heading}: {}", names(types).join(", ")))?;
    }
    output.line(format_args!(
        "// {} and {} in {:.3} s",
        count(findings.states, "state"),
        count(findings.transitions, "step"),
        elapsed.as_secs_f64()
    ))?;
    output.value(&json!({
        "found": found,
        "exhaustive": matches!(findings.ending, Ending::Depth | Ending::StateSpace),
        "trace": trace,
        "exhausted": match findings.ending { Ending::Found => None, Ending::Depth => Some("depth"), Ending::StateSpace => Some("state space"), Ending::Budget => Some("budget") },
        "violations": findings.broken.iter().map(|broken| printer.typed(broken)).collect::<Vec<_>>(),
        "never_enabled": names(&findings.never_enabled),
        "undischargeable": names(&findings.undischargeable),
        "states": findings.states,
        "transitions": findings.transitions,
        "seconds": elapsed.as_secs_f64(),
    }))?;
    Ok(Status::finding_if(found))
}
