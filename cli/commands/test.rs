//! `eflintc test`

use std::path::{Path, PathBuf};

use anyhow::Result;
use eflintc_interp::{Options, Reply};
use eflintc_model::{Printer, Program};
use eflintc_syntax::Span;
use serde_json::{Value, json};

use crate::diagnostics;
use crate::exit::{Status, bad_input, located};
use crate::input::{EvaluationArgs, LoadArgs};
use crate::output::{BAD, GOOD, Output};
use crate::trace::{Trace, shortened};

#[derive(clap::Args)]
pub struct Args {
    /// Files, or folders to search for `.eflint` files. Each file is a program of its own
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Pass when the last statement fails and no other does
    #[arg(long)]
    expect_failure: bool,
    #[command(flatten)]
    evaluation: EvaluationArgs,
    #[command(flatten)]
    loading: LoadArgs,
}

struct Failure {
    span: Option<Span>,
    message: String,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let files = args.paths.iter().map(|path| programs_in(path)).collect::<Result<Vec<_>>>()?.concat();
    let (mut status, mut results, mut failed) = (Status::Fine, Vec::new(), 0);
    for file in &files {
        let (outcome, failures) = match test(args, file) {
            Ok(failures) => (Status::finding_if(!failures.is_empty()), failures),
            Err(error) => {
                output.flush()?;
                (Status::report(&error), vec![(None, format!("{error:#}"))])
            }
        };
        status = status.max(outcome);
        failed += usize::from(outcome != Status::Fine);
        let mark = if outcome == Status::Fine { output.paint(GOOD, "[PASS]") } else { output.paint(BAD, "[FAIL]") };
        output.line(format_args!("{mark} {}", file.display()))?;
        for (at, message) in failures.iter().filter(|_| outcome == Status::Finding) {
            output
                .line(format_args!("    {}{message}", at.as_ref().map_or_else(String::new, |at| format!("{at}: "))))?;
        }
        let failures: Value = failures.iter().map(|(at, message)| json!({ "at": at, "message": message })).collect();
        results
            .push(json!({ "file": file.to_string_lossy(), "passed": outcome == Status::Fine, "failures": failures }));
    }
    output.line(format_args!("\n{} passed, {failed} failed", files.len() - failed))?;
    output.value(&json!({ "passed": files.len() - failed, "failed": failed, "tests": results }))?;
    Ok(status)
}

fn programs_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(path).sort_by_file_name() {
        let file = entry.map_err(|error| bad_input(error.to_string()))?.into_path();
        if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("eflint")) && file.is_file() {
            files.push(file);
        }
    }
    if files.is_empty() {
        Err(bad_input(format!("there are no `.eflint` files in `{}`", path.display())))
    } else {
        Ok(files)
    }
}

/// Where and why the file fails; nothing if it passes.
fn test(args: &Args, file: &Path) -> Result<Vec<(Option<String>, String)>> {
    let mut program = args.loading.check(&[file.to_owned()], true)?;
    diagnostics::show(&program.sources, &program.warnings);
    let mut failures = failures(args, &mut program)?;
    if args.expect_failure {
        let last =
            program.phrases.iter().flat_map(|phrase| &phrase.statements).next_back().map(|statement| statement.span);
        if failures.pop_if(|failure| failure.span == last).is_none() {
            failures.push(Failure { span: last, message: "the last statement was expected to fail".into() });
        }
    }
    Ok(failures
        .into_iter()
        .map(|Failure { span, message }| (span.map(|span| program.sources.location(span)), message))
        .collect())
}

fn failures(args: &Args, program: &mut Program) -> Result<Vec<Failure>> {
    let mut interpreter =
        args.evaluation.interpreter(program, &args.loading, Options { history: true, ..Options::default() })?;
    let (program, mut failures) = (&*program, Vec::new());
    for (position, phrase) in program.phrases.iter().enumerate() {
        let span = phrase.statements.last().map(|statement| statement.span);
        let outcome = match interpreter.phrase(phrase, program.into()) {
            Ok(outcome) => outcome,
            Err(error) if args.expect_failure && span.is_some() && position + 1 == program.phrases.len() => {
                failures.push(Failure { span, message: error.to_string() });
                break;
            }
            Err(error) => return Err(located(&program.sources, *error.diagnostic)),
        };
        diagnostics::show(&program.sources, &outcome.warnings);
        let trace = Trace {
            sources: &program.sources,
            printer: Printer { spec: interpreter.spec(), symbols: program.symbols() },
        };
        failures.extend(outcome.missing.iter().map(|missing| Failure {
            span,
            message: format!("missing input: {}", missing.text(trace.printer, false)),
        }));
        for answer in outcome.answers.iter().filter(|answer| answer.reply == Reply::Truth(false)) {
            let written = program.sources.text(answer.span).split_whitespace().collect::<Vec<_>>().join(" ");
            failures.push(Failure {
                span: Some(answer.span),
                message: format!("`{}` is false", shortened(&written, 200).replace(char::is_control, " ")),
            });
        }
    }
    Ok(failures)
}
