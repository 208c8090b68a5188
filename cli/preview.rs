//! Shows what an amendment or another interpretation changes.

use std::io;

use eflintc_ledger::live::{Difference, Preview};

use crate::output::{GOOD, NOTICE, Output, STRONG, count};
use crate::trace::lines;

pub fn show(preview: &Preview, output: &mut Output) -> io::Result<()> {
    output.line(
        output.paint(STRONG, if preview.clauses.is_empty() { "No clause changes" } else { "Clauses that change" }),
    )?;
    for (name, changed) in &preview.clauses {
        output.line(format_args!("  {name}"))?;
        changed.iter().try_for_each(|line| {
            output.line(format_args!("    {}", output.paint(if line.starts_with('+') { GOOD } else { NOTICE }, line)))
        })?;
    }
    output.line(output.paint(STRONG, format_args!("Facts: {} carried over as they are", preview.kept)))?;
    lines(output, &preview.migrated, |output, fact| output.line(format_args!("  migrated: {fact}")))?;
    lines(output, &preview.dropped, |output, fact| {
        output.line(format_args!("  {} {fact}", output.paint(NOTICE, "dropped:")))
    })?;
    for (party, account) in &preview.accounts {
        output.line(format_args!("{} gets the account {account}", party.escape_debug()))?;
    }
    output.line(format_args!("Voters afterwards: {}", names(&preview.voters)))?;
    differences(&preview.differences, "the new reading", output)
}

pub fn names(parties: &[String]) -> String {
    Vec::from_iter(parties.iter().map(|party| party.escape_debug().to_string())).join(", ")
}

pub fn differences(differences: &[Difference], other_name: &str, output: &mut Output) -> io::Result<()> {
    output
        .line(output.paint(STRONG, format_args!("Under {other_name}: {}", count(differences.len(), "difference"))))?;
    lines(output, differences, |output, Difference { step, subject, in_force, other }| {
        let when = step.map_or("now".into(), |step| format!("step {step}"));
        output.line(format_args!("  {when}: {subject}\n    in force: {in_force}\n    {other_name}: {other}"))
    })
}
