//! `eflintc export`

use std::path::PathBuf;

use anyhow::Result;
use eflintc_export::{Lookahead, clingo, dot};
use eflintc_interp::{Interpreter, Options};
use serde_json::json;

use crate::exit::{Locate as _, Status, bad_input};
use crate::input::ProgramArgs;
use crate::l4::{L4, RestrictionArgs};
use crate::output::Output;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// The program and its scenario as answer-set rules
    Clingo,
    /// How acts, duties and facts depend on each other, for Graphviz
    Dot,
    /// An L4 file as plain rules, without `despite` and `subjectTo`
    L4,
}

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, value_enum)]
    format: Format,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// For clingo: let it choose steps after the scenario that make this true
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    goal: Option<String>,
    /// The most steps that clingo may choose
    #[arg(long, value_name = "N", default_value_t = 8, requires = "goal", value_parser = clap::value_parser!(u16).range(0..=1000))]
    depth: u16,
    #[command(flatten)]
    restriction: RestrictionArgs,
    #[command(flatten)]
    pub program: ProgramArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let text = match args.format {
        Format::Dot => dot(args.program.load()?.spec()),
        Format::L4 => {
            let file = args.program.l4_file().ok_or_else(|| bad_input("`--format l4` takes one `.l4` file"))?;
            let read = L4::read(file, &args.program.loading.limits)?;
            read.rules(&args.restriction)?.to_string()
        }
        Format::Clingo => answer_set_rules(args)?,
    };
    match &args.out {
        Some(path) => eflintc_ledger::write_whole(path, &text)?,
        None => output.line(text.trim_end())?,
    }
    output.value(&json!({ "text": text }))?;
    Ok(Status::Fine)
}

fn answer_set_rules(args: &Args) -> Result<String> {
    let mut program = args.program.load()?;
    // clingo has no errors and no default reading, and its integers wrap around at 32 bits.
    let mut interpreter = Interpreter::with_limits(
        Options { strict: true, narrow: true, ..Options::default() },
        program.checker.limits(),
    );
    for phrase in &program.phrases {
        let ran = interpreter.phrase(phrase, (&program).into());
        ran.map_err(|error| error.diagnostic.with_note("so the program cannot be exported to clingo"))
            .locate(&program)?;
    }
    let goal = args.goal.as_deref().map(|text| program.goal(text)).transpose()?;
    clingo(
        &program,
        goal.as_ref().map(|(goal, negated)| Lookahead { goal, negated: *negated, depth: args.depth.into() }),
    )
    .locate(&program)
}
