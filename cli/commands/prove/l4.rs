//! The assertions of an L4 file.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use eflintc_l4::{Answer, Question};
use eflintc_syntax::Diagnostic;
use serde_json::json;

use super::Args;
use crate::diagnostics;
use crate::exit::Status;
use crate::l4::L4;
use crate::output::{BAD, GOOD, NOTICE, Output, QUIET};

const USUAL_LIMIT: Duration = Duration::from_secs(20);
/// For finding out whether a proof rests on a contradiction, which is only worth a warning.
const GLANCE: Duration = Duration::from_secs(2);

pub fn run(file: &Path, args: &Args, output: &mut Output) -> Result<Status> {
    let read = L4::read(file, &args.agreement.loading.limits)?;
    let (rules, tools) = (read.rules(&args.restriction)?, args.tools.tools());
    let obligations = read
        .module
        .assertions
        .iter()
        .map(|assertion| assertion.question.map(|_| rules.obligation(assertion)).transpose());
    let obligations = obligations.collect::<Result<Vec<_>, _>>().map_err(|error| read.reject(error))?;
    let z3 = obligations.iter().flatten().next().map(|_| tools.z3()).transpose()?;
    let (mut results, mut tally, mut tried) = (Vec::new(), [0; 3], BTreeSet::new());
    for (assertion, obligation) in read.module.assertions.iter().zip(&obligations) {
        let answer = obligation.as_ref().zip(z3.as_ref()).map(|(obligation, z3)| {
            let printed = z3.solve(&obligation.script, args.time_limit().unwrap_or(USUAL_LIMIT))?;
            obligation.answer(&printed).map_err(|said| anyhow!("Z3 gave no verdict on `{}`: {said}", assertion.name))
        });
        let (verdict, style, model) = match (answer.transpose()?, assertion.question == Some(Question::Valid)) {
            (None, _) => ("skipped", QUIET, None),
            (Some(Answer::Unknown), _) => ("unknown", NOTICE, None),
            (Some(Answer::Unsatisfiable), true) => ("valid", GOOD, None),
            (Some(Answer::Unsatisfiable), false) => ("inconsistent", BAD, None),
            (Some(Answer::Satisfiable(model)), true) => ("invalid", BAD, Some(model)),
            (Some(Answer::Satisfiable(model)), false) => ("consistent", GOOD, Some(model)),
        };
        tally[match verdict {
            "valid" | "consistent" => 0,
            "skipped" => 2,
            _ => 1,
        }] += 1;
        let at = read.sources.location(assertion.span);
        output.line(format_args!(
            "{} {}  {}",
            output.paint(style, format_args!("{verdict:<12}")),
            assertion.name,
            output.paint(QUIET, &at)
        ))?;
        if let Some(model) = model.as_ref().filter(|_| args.models || verdict == "invalid") {
            output.line(format_args!(
                "    {} (predicates are listed where they hold):",
                if verdict == "invalid" { "countermodel" } else { "model" }
            ))?;
            model.iter().try_for_each(|line| output.line(format_args!("      {line}")))?;
        }
        output.flush()?;
        if let Some(z3) = z3.as_ref().filter(|_| verdict == "valid") {
            let premises = rules.obligation(&assertion.premises()).map_err(|error| read.reject(error))?;
            if tried.insert(premises.script.clone())
                && premises.answer(&z3.solve(&premises.script, GLANCE)?) == Ok(Answer::Unsatisfiable)
            {
                let warning =
                    Diagnostic::warning(assertion.span, "these rules contradict each other, so they entail anything");
                diagnostics::show(&read.sources, &[warning]);
            }
        }
        results.push(json!({ "name": &*assertion.name, "verdict": verdict, "at": at, "model": model }));
    }
    let [passed, failed, skipped] = tally;
    output.line(format_args!("\n{passed} passed, {failed} failed, {skipped} skipped"))?;
    output.value(&json!({ "assertions": results }))?;
    Ok(Status::finding_if(failed > 0))
}
