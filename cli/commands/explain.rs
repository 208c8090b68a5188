//! `eflintc explain`

use anyhow::Result;
use eflintc_interp::{Detail, Explanation, Interpreter, Options};
use eflintc_model::Program;

use crate::exit::{Locate as _, Status};
use crate::input::{EvaluationArgs, ProgramArgs};
use crate::live::{RpcArgs, history};
use crate::output::Output;
use crate::toolchain::ToolArgs;
use crate::trace::Trace;

#[derive(clap::Args)]
#[command(mut_arg("files", |files| files.help("eFLINT files, run in order as one program, or the address of a deployed agreement")))]
pub struct Args {
    /// A condition, such as `overdue(Ines, 3)`, `Enabled(evict(Joop, Ines))` or `Violated(duty())`
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    goal: String,
    /// How many instances deep to follow a line of reasoning
    #[arg(long, value_name = "N", default_value_t = Detail::FULL.depth as u16, value_parser = clap::value_parser!(u16).range(1..=500))]
    depth: u16,
    /// For an address: explain as of this block instead of the latest
    #[arg(short = 'B', long, value_name = "NUMBER")]
    block: Option<u64>,
    #[command(flatten)]
    evaluation: EvaluationArgs,
    #[command(flatten)]
    pub program: ProgramArgs,
    #[command(flatten)]
    rpc: RpcArgs,
    #[command(flatten)]
    tools: ToolArgs,
}

/// Explains `text` in the interpreter's state, and says whether it is true.
pub fn explain(
    program: &mut Program,
    interpreter: &mut Interpreter,
    text: &str,
    detail: Detail,
) -> Result<(Explanation, bool)> {
    let (clause, negated) = program.goal(text)?;
    let explanation = interpreter.explain_goal(&clause, detail, (&*program).into()).locate(program)?;
    let is_true = explanation.is_true() != negated;
    Ok((explanation, is_true))
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let deployed = args.program.files[0]
        .to_str()
        .filter(|name| name.starts_with("0x") && args.program.files.len() == 1 && !args.program.files[0].exists());
    let (mut program, mut interpreter) = match deployed {
        Some(name) => {
            let ledger = args.rpc.connect(args.tools.tools(), args.program.loading.limits.limits())?;
            let history = history(&ledger, name, args.block)?;
            (history.version().agreement.program.clone(), history.interpreter)
        }
        None => args.evaluation.run_all(&args.program, Options { reasons: true, ..Options::default() })?,
    };
    let (explanation, is_true) =
        explain(&mut program, &mut interpreter, &args.goal, Detail { depth: args.depth.into(), ..Detail::FULL })?;
    Trace { sources: &program.sources, printer: program.printer() }.explanation(output, &explanation, 0)?;
    output.value(&serde_json::json!({ "result": is_true, "why": explanation.to_json(&program.sources) }))?;
    Ok(Status::finding_if(!is_true))
}
