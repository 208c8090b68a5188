//! The promises of an eFLINT agreement.

use anyhow::Result;
use eflintc::{Assertion, Effort, Proof, Proved, Verdict};
use eflintc_driver::Offers;
use eflintc_syntax::{Sources, visible};
use serde_json::{Value, json};

use super::Args;
use crate::diagnostics;
use crate::exit::{Locate as _, Status};
use crate::output::{BAD, GOOD, NOTICE, Output, QUIET, count};

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let proof = Proof::prepare(args.agreement.load()?, &args.never)?;
    let program = &proof.agreement.program;
    diagnostics::show(&program.sources, &proof.warnings());
    let effort = Effort { time: args.time_limit().unwrap_or(Effort::default().time), depth: args.depth.into() };
    let Proved { assertions, assumptions } = proof.run(effort, &args.tools.tools()).locate(program)?;
    let offers = proof.agreement.manifest.offers();
    assertions.iter().try_for_each(|assertion| show(assertion, &program.sources, offers, output))?;
    output.line("\nEach verdict assumes:")?;
    assumptions.iter().try_for_each(|assumption| output.line(format_args!("  {assumption}")))?;
    let [valid, invalid, unknown] = ["valid", "invalid", "unknown"]
        .map(|wanted| assertions.iter().filter(|assertion| word(&assertion.finding.verdict) == wanted).count());
    output.line(format_args!("\n{valid} valid, {invalid} invalid, {unknown} unknown"))?;
    let each = assertions.iter().map(|assertion| to_json(assertion, &assumptions, &program.sources));
    output.value(&json!({ "assertions": each.collect::<Value>() }))?;
    Ok(Status::finding_if(valid < assertions.len()))
}

fn word(verdict: &Verdict) -> &'static str {
    match verdict {
        Verdict::Valid => "valid",
        Verdict::Invalid { .. } => "invalid",
        Verdict::Unknown { .. } => "unknown",
    }
}

fn show(
    Assertion { name, span, finding }: &Assertion,
    sources: &Sources,
    offers: Offers,
    output: &mut Output,
) -> Result<()> {
    let (style, mut lines) = match &finding.verdict {
        Verdict::Valid => (GOOD, Vec::new()),
        Verdict::Invalid { trace, fault } => (BAD, [&trace[..], &[format!("// Here {fault}.")]].concat()),
        Verdict::Unknown { reason, depth } => {
            let size = if offers.batches { " of one or two statements" } else { "" };
            let covered = depth.map(|depth| format!("No scenario of up to {}{size} breaks it.", count(depth, "step")));
            (NOTICE, [format!("{}.", eflintc_syntax::capitalised(reason))].into_iter().chain(covered).collect())
        }
    };
    lines.extend(finding.cooperation.iter().map(|roles| match &roles[..] {
        [one] => format!("The {one} alone can always empty it."),
        several => format!("Together, the {} can always empty it.", several.join(" and the ")),
    }));
    lines.extend(
        finding
            .assumes
            .iter()
            .filter(|_| finding.verdict == Verdict::Valid)
            .map(|assumed| format!("Assumed: {assumed}")),
    );
    let at = span.map(|span| format!("  {}", sources.location(span))).unwrap_or_default();
    let verdict = output.paint(style, format!("{:<8}", word(&finding.verdict)));
    output.line(format_args!("{verdict} {}{}", visible(name), output.paint(QUIET, at)))?;
    Ok(lines.iter().try_for_each(|line| output.line(format_args!("    {line}")))?)
}

fn to_json(Assertion { name, span, finding }: &Assertion, assumptions: &[String], sources: &Sources) -> Value {
    let (trace, reason, depth) = match &finding.verdict {
        Verdict::Valid => (None, None, None),
        Verdict::Invalid { trace, fault } => (Some(trace), Some(fault), None),
        Verdict::Unknown { reason, depth } => (None, Some(reason), *depth),
    };
    let mut object = json!({
        "name": name,
        "verdict": word(&finding.verdict),
        "at": span.map(|span| sources.location(span)),
        "model": null,
        "trace": trace,
        "reason": reason,
        "depth": depth,
        "assumes": ([assumptions, &finding.assumes].concat()),
    });
    if !finding.cooperation.is_empty() {
        object["cooperation"] = json!(finding.cooperation);
    }
    object
}
