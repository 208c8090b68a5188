//! The output of `eflint-repl` when its streams are pipes.
//!
//! Clients fail on anything outside its small grammar, and take no output for permission. So errors
//! are never printed here: the caller reports them elsewhere, and exits with a failure.

use std::fmt::Write as _;

use eflintc_interp::{Options, Outcome, Reply, ViolationKind};
use eflintc_model::{Instance, Kind, Phrase, Primitive, Printer, Program, Shape, TypeId, quote};

use crate::{Failure, State};

/// What is printed for `program` and then for each phrase of `input`.
pub fn run(program: Program, input: &str) -> Result<String, Failure> {
    let ((mut state, phrases), mut printed) =
        (State::before(program, Options { derived: true, ..Options::default() }), String::new());
    let mut run_all = |state: &mut State, phrases: Vec<Phrase>| {
        phrases
            .iter()
            .try_for_each(|phrase| state.run_fully(phrase).map(|outcome| print(&mut printed, state, phrase, &outcome)))
    };
    run_all(&mut state, phrases)?;
    // A line is a phrase even without a full stop, but reading it all at once also lets one span lines.
    match state.read("stdin", input) {
        Ok(phrases) => run_all(&mut state, phrases)?,
        Err(_) => {
            for (number, line) in
                input.lines().enumerate().take_while(|(_, line)| !matches!(line.trim(), ":q" | ":quit"))
            {
                let phrases = state.read(&format!("stdin line {}", number + 1), line)?;
                run_all(&mut state, phrases)?;
            }
        }
    }
    Ok(printed)
}

/// Clients read only letters, `_` and `-` outside brackets.
fn name(name: &str) -> String {
    let is_plain = name.chars().all(|letter| letter.is_ascii_alphabetic() || matches!(letter, '_' | '-'));
    let is_enclosed = name.starts_with(['[', '<']) && name.ends_with([']', '>']) && !name.starts_with("<<");
    if is_plain || is_enclosed { name.into() } else { format!("[{}]", name.replace(['[', ']'], "")) }
}

fn written(printer: Printer<'_>, ty: TypeId, row: &[i64]) -> String {
    let arguments = match &printer.spec[ty].shape {
        Shape::Atomic { primitive: Primitive::Text, .. } => quote(printer.symbols.text(row[0])),
        Shape::Atomic { .. } => row[0].to_string(),
        Shape::Product(fields) => fields
            .iter()
            .map(|field| written(printer, field.ty, &row[field.columns.clone()]))
            .collect::<Vec<_>>()
            .join(","),
    };
    format!("{}({arguments})", name(&printer.spec[ty].name))
}

fn print(out: &mut String, state: &State, phrase: &Phrase, outcome: &Outcome) {
    let printer = state.printer();
    let text = |instance: &Instance| written(printer, instance.ty, &instance.row);
    let mut line = |line: String| _ = writeln!(out, "{line}");
    for answer in &outcome.answers {
        if let Reply::Truth(truth) = answer.reply {
            line(format!("query {}", if truth { "successful" } else { "failed" }));
        }
    }
    let children = crate::state::synchronised(outcome);
    let mut pending: Vec<(usize, usize)> = (0..children.len())
        .rev()
        .filter(|&position| outcome.performed[position].parent.is_none())
        .map(|root| (root, 0))
        .collect();
    while let Some((position, depth)) = pending.pop() {
        let performed = &outcome.performed[position];
        let marker = match (printer.spec[performed.instance.ty].kind.is_act(), performed.enabled) {
            (false, _) => "",
            (true, true) => " (ENABLED)",
            (true, false) => " (DISABLED)",
        };
        const DEEPEST_INDENT: usize = 40;
        let lead = depth
            .checked_sub(1)
            .map(|level| "   ".repeat(level.min(DEEPEST_INDENT)))
            .map_or("executed transition:\n".into(), |indent| format!("{indent}|\n{indent}`- "));
        line(format!("{lead}{}{marker}", text(&performed.instance)));
        pending.extend(children[position].iter().rev().map(|&child| (child, depth + 1)));
    }
    let acts = outcome
        .violations
        .iter()
        .filter(|violation| violation.kind == ViolationKind::Act)
        .map(|violation| format!("  disabled action: {}", text(&violation.instance)));
    let standing = state.interpreter.violated().into_iter().map(|instance| match printer.spec[instance.ty].kind {
        Kind::Duty => format!("  violated duty!: {}", text(&instance)),
        _ => format!("  violated invariant!: {}", name(&printer.spec[instance.ty].name)),
    });
    let violations: Vec<String> = acts.chain(standing).collect();
    if !violations.is_empty() {
        line(format!("violations:\n{}", violations.join("\n")));
    }
    let mut declared: Vec<_> = phrase
        .declared
        .iter()
        .map(|&id| &state.program.spec()[id])
        .filter(|ty| ty.span.is_some_and(|span| span.file == phrase.span.file && span.start >= phrase.span.start))
        .collect();
    declared.sort_by_key(|ty| &ty.name);
    declared.iter().for_each(|ty| line(format!("New type {}", name(&ty.name))));
    crate::state::changes(outcome)
        .into_iter()
        .for_each(|(change, instance)| line(format!("{}{}", change.sign(), text(instance))));
    declared
        .iter()
        .filter(|ty| ty.kind == Kind::Invariant)
        .for_each(|ty| line(format!("New invariant {}", name(&ty.name))));
}
