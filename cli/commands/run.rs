//! `eflintc run`

use anyhow::Result;
use eflintc_interp::{Options, Outcome, Reply, ViolationKind};
use eflintc_model::{Kind, Phrase, Printer};
use eflintc_syntax::Diagnostic;

use crate::diagnostics;
use crate::exit::{Status, located};
use crate::input::{EvaluationArgs, ProgramArgs};
use crate::output::{BAD, GOOD, Output, count};
use crate::trace::Trace;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    evaluation: EvaluationArgs,
    /// Also show what begins or ceases to hold by rule
    #[arg(long)]
    derived: bool,
    #[command(flatten)]
    pub program: ProgramArgs,
}

#[derive(Default)]
struct Verdict {
    acts: usize,
    duties: usize,
    invariants: usize,
    queries: usize,
    false_queries: usize,
    missing: usize,
}

impl Verdict {
    fn add(&mut self, outcome: &Outcome) {
        for violation in &outcome.violations {
            *match violation.kind {
                ViolationKind::Act => &mut self.acts,
                ViolationKind::Duty => &mut self.duties,
                ViolationKind::Invariant => &mut self.invariants,
            } += 1;
        }
        self.queries += outcome.answers.iter().filter(|answer| matches!(answer.reply, Reply::Truth(_))).count();
        self.false_queries += outcome.answers.iter().filter(|answer| answer.reply == Reply::Truth(false)).count();
        self.missing += usize::from(outcome.missing.is_some());
    }

    fn findings(&self) -> Vec<String> {
        let kinds = [
            (self.acts, "act violation"),
            (self.duties, "duty violation"),
            (self.invariants, "invariant violation"),
            (self.false_queries, "false query"),
            (self.missing, "missing input"),
        ];
        kinds.into_iter().filter(|&(number, _)| number > 0).map(|(number, noun)| count(number, noun)).collect()
    }
}

/// A `Physical` act whose conditions fail is no violation, so it would pass unnoticed.
fn unjustified(phrase: &Phrase, outcome: &Outcome, printer: Printer<'_>) -> Option<Diagnostic> {
    let mut failed =
        outcome.performed.iter().filter(|performed| !performed.enabled).map(|performed| &performed.instance);
    let act = printer.short(failed.find(|act| printer.spec[act.ty].kind == Kind::Physical)?);
    let message = format!("`{act}` is not enabled. It is a `Physical` act, so it takes effect all the same");
    Some(Diagnostic::warning(phrase.span, message))
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    if let Some(file) = args.program.l4_file() {
        return crate::l4::run(file, &args.program.loading.limits, output);
    }
    let mut program = args.program.load()?;
    let options = Options { derived: args.derived, reasons: true, ..Options::default() };
    let mut interpreter = args.evaluation.interpreter(&mut program, &args.program.loading, options)?;
    let mut verdict = Verdict::default();
    for phrase in &program.phrases {
        let outcome = interpreter.phrase(phrase, (&program).into()).or_else(|error| {
            output.flush()?;
            Err(located(&program.sources, *error.diagnostic))
        })?;
        // Declarations that come before their interpretation are named by the last one.
        let spec =
            if phrase.spec.is_none() && !phrase.declared.is_empty() { program.spec() } else { interpreter.spec() };
        let printer = Printer { spec, symbols: program.symbols() };
        Trace { sources: &program.sources, printer }.show(output, phrase, &outcome)?;
        let warnings = Vec::from_iter(outcome.warnings.iter().cloned().chain(unjustified(phrase, &outcome, printer)));
        if !warnings.is_empty() {
            output.flush()?;
            diagnostics::show(&program.sources, &warnings);
        }
        verdict.add(&outcome);
    }
    let findings = verdict.findings();
    let summary = match (&findings[..], verdict.queries) {
        ([], 0) => output.paint(GOOD, "no violations".to_owned()),
        ([], queries) => output.paint(GOOD, format!("no violations; {} true", count(queries, "query"))),
        _ => output.paint(BAD, findings.join(", ")),
    };
    output.line(format_args!("\nVerdict: {summary}"))?;
    // Freeing a large state takes a measurable part of the run, and the process is about to end.
    std::mem::forget((interpreter, program));
    Ok(Status::finding_if(!findings.is_empty()))
}
