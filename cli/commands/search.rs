//! `eflintc search`

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::Result;
use eflintc_interp::{Ending, Findings, Options, Search, Timeline};
use eflintc_model::{Change, Instance, Kind, Program, Spec, TypeId};
use eflintc_syntax::{Diagnostic, visible};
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
    pub program: ProgramArgs,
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
    let (mut program, mut interpreter) = args.evaluation.run_all(&args.program, Options::default())?;
    Search::NEWCOMERS.iter().for_each(|name| _ = program.checker.intern(name));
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
    let clock = args.program.clock(&program);
    let unset = clock.filter(|clock| interpreter.time(clock.fact).is_none());
    let start = unset.map(|clock| clock.instance(clock.tick_at(eflintc::Clock::SOME_TIME)));
    start
        .iter()
        .try_for_each(|now| interpreter.set_time(now.ty, now.row[0], (&program).into()).map(drop))
        .locate(&program)?;
    let timeline = clock.map(|clock| Timeline {
        clock: clock.fact,
        moments: clock.moments(program.spec()),
        end: clock.tick_at(u64::MAX),
    });
    let (show, started) = (progress(), Instant::now());
    let mut due = Duration::from_millis(500);
    let findings = interpreter.search_in_time(&search, timeline.as_ref(), (&program).into(), &mut |depth, states| {
        if started.elapsed() > due {
            show(Some(&format!("Searching at depth {depth}: {} states", grouped(states as u64))));
            due = started.elapsed() + Duration::from_millis(200);
        }
    });
    show(None);
    let mut findings = findings.locate(&program)?;
    let mut caveats = caveats(&program, &search, &findings, &interpreter.violated());
    if findings.ending == Ending::Found {
        findings.trace.splice(..0, start);
    } else if clock.is_some() {
        caveats.push("The clock was moved only to the next stated moment and the next breach.".into());
    }
    report(args, &program, &findings, &caveats, started.elapsed(), output)
}

fn sampled(program: &Program, moves: impl Iterator<Item = TypeId>) -> Vec<&str> {
    let spec = program.spec();
    moves.filter(|&id| Search::samples(spec, id)).map(|id| &*spec[id].name).collect()
}

/// What a search that finds nothing has not covered.
fn caveats(program: &Program, search: &Search<'_>, findings: &Findings, violated: &[Instance]) -> Vec<String> {
    let (printer, spec) = (program.printer(), program.spec());
    let endless: Vec<&str> = search
        .moves
        .iter()
        .filter(|&&id| !Search::samples(spec, id))
        .map(|&id| &spec[id])
        .filter(|ty| !ty.finite && (ty.holds_by_default() || search.disabled))
        .map(|ty| &*ty.name)
        .collect();
    let sampled = sampled(program, search.moves.iter().copied());
    let caveats = [
        (!sampled.is_empty()).then(|| format!("Only a few of the many values were tried for: {}.", sampled.join(", "))),
        violated
            .first()
            .filter(|_| search.goal.is_none())
            .map(|first| format!("What is violated from the start, such as {}, does not count.", printer.short(first))),
        (!endless.is_empty())
            .then(|| format!("Only values that hold were tried for the infinite fields of: {}.", endless.join(", "))),
        findings
            .not_taken
            .as_ref()
            .map(|(step, why)| format!("Some steps could not be taken, such as {}: {why}.", printer.short(step))),
    ];
    caveats.into_iter().flatten().filter(|_| findings.ending != Ending::Found).collect()
}

/// The kinds of step that the search leaves out.
fn untried(args: &Args, program: &Program, caveats: &[String]) -> Vec<String> {
    let clock = args.program.clock(program).map(|clock| clock.fact);
    let stating = if clock.is_some() { "stating facts other than the clock" } else { "stating facts" };
    let stating = match &only_stated(program.spec(), clock)[..] {
        [] => stating.to_owned(),
        names => format!("{stating} (so it never stated {})", names.join(", ")),
    };
    let kinds = [
        Some(&*stating),
        Some("batches"),
        (!args.disabled).then_some("acts that are not enabled"),
        (args.physical || !args.only.is_empty()).then_some("the acts that were left out"),
        caveats.first().map(|_| "what is named below"),
    ];
    kinds.into_iter().flatten().map(str::to_owned).collect()
}

/// Some of the facts that rules read, and that no act or event creates.
fn only_stated(spec: &Spec, clock: Option<TypeId>) -> Vec<String> {
    const MOST_NAMED: usize = 8;
    let effects = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).effects);
    let created: BTreeSet<TypeId> =
        effects.filter(|(change, _)| *change == Change::Create).map(|(_, effect)| effect.ty).chain(clock).collect();
    let mut read = BTreeSet::new();
    spec.logic.rules().for_each(|rule| rule.body.for_each_atom(&mut |predicate, _, _| _ = read.insert(predicate.ty)));
    let left = read.difference(&created).map(|&id| &spec[id]);
    let plain = left.filter(|ty| !ty.has_rules() && !ty.kind.is_transition() && ty.kind != Kind::Invariant);
    let mut plain = Vec::from_iter(plain);
    plain.sort_by_key(|ty| ty.kind != Kind::Var);
    plain.iter().take(MOST_NAMED).map(|ty| format!("`{}`", visible(&ty.name))).collect()
}

/// For people it is an eFLINT file, to run after those that were searched.
fn report(
    args: &Args,
    program: &Program,
    findings: &Findings,
    caveats: &[String],
    elapsed: Duration,
    output: &mut Output,
) -> Result<Status> {
    let (printer, found) = (program.printer(), findings.ending == Ending::Found);
    let aim = args.goal.as_ref().map_or("breaks a duty or invariant".into(), |goal| {
        format!("makes `{}` true", goal.replace(char::is_control, " "))
    });
    let untried = untried(args, program, caveats);
    let but = format!("It did not try {}. `eflintc prove` covers all that a contract allows.", untried.join(", or "));
    let verdict = match findings.ending {
        Ending::Found => format!("A shortest scenario that {aim} has {}:", count(findings.trace.len(), "step")),
        Ending::Depth => {
            format!(
                "No scenario of up to {} that could be tried {aim}, but a longer one may. {but}",
                count(args.depth, "step")
            )
        }
        Ending::StateSpace => format!("No scenario that could be tried {aim}, however long. {but}"),
        Ending::Budget => format!(
            "The budget of states is exhausted, and `--max-states` raises it. No scenario of up to {} that could be tried {aim}. {but}",
            count(findings.depth, "step")
        ),
    };
    let trace: Vec<String> = findings
        .trace
        .iter()
        .map(|step| {
            format!("{}{}.", if printer.spec[step.ty].kind.is_transition() { "" } else { "+" }, printer.short(step))
        })
        .collect();
    output.line(format_args!("// {verdict}"))?;
    caveats.iter().try_for_each(|caveat| output.line(format_args!("// {caveat}")))?;
    trace.iter().try_for_each(|phrase| output.line(phrase))?;
    findings.broken.iter().try_for_each(|broken| output.line(format_args!("?Violated({}).", printer.short(broken))))?;
    let names = |types: &[TypeId]| types.iter().map(|&id| printer.spec[id].name.to_string()).collect::<Vec<_>>();
    let never = "Not enabled in any state that was explored";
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
        "exhaustive": matches!(findings.ending, Ending::Depth | Ending::StateSpace) && sampled(program, moves(args, program)?.into_iter()).is_empty() && args.program.clock(program).is_none(),
        "verdict": verdict,
        "caveats": caveats,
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
