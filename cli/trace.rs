//! Shows what a step did.

use std::io;

use eflintc_interp::{Answer, Explanation, Outcome, Reply, Violation, ViolationKind};
use eflintc_model::{Change, Instance, Phrase, Printer};
use eflintc_syntax::Sources;

use crate::output::{BAD, GOOD, NOTICE, Output, QUIET, STRONG};

/// People get this many lines of each kind for one step; `--json` has them all.
const MOST_LINES: usize = 50;
const MOST_COMMENT_LINES: usize = 3;

#[derive(Clone, Copy)]
pub struct Trace<'a> {
    pub sources: &'a Sources,
    pub printer: Printer<'a>,
}

/// At most `most` characters, with an ellipsis for the rest.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((cut, _)) => format!("{}...", &text[..cut]),
        None => text.to_owned(),
    }
}

/// Shows the first of `items`, and says how many more there are.
pub fn lines<T>(
    output: &mut Output,
    items: &[T],
    mut show: impl FnMut(&mut Output, &T) -> io::Result<()>,
) -> io::Result<()> {
    items.iter().take(MOST_LINES).try_for_each(|item| show(output, item))?;
    match items.len().saturating_sub(MOST_LINES) {
        0 => Ok(()),
        more => output.line(output.paint(QUIET, format_args!("    and {more} more"))),
    }
}

impl Trace<'_> {
    pub fn show(&self, output: &mut Output, phrase: &Phrase, outcome: &Outcome) -> io::Result<()> {
        if output.json {
            return outcome
                .to_json(phrase.span, self.sources, self.printer, true)
                .iter()
                .try_for_each(|line| output.value(line));
        }
        let names: Vec<&str> = phrase
            .declared
            .iter()
            .filter(|id| id.index() < self.printer.spec.types().len())
            .map(|&id| &*self.printer.spec[id].name)
            .collect();
        let heading = match phrase.statements[..] {
            [] if names.is_empty() => "declarations".into(),
            [] => format!("declares {}", names.join(", ")),
            _ => self.sources.excerpt(phrase.span),
        };
        output.line(format_args!(
            "{}  {}",
            output.paint(QUIET, self.sources.location(phrase.span)),
            output.paint(STRONG, shortened(&heading, 100))
        ))?;
        self.details(output, outcome)
    }

    /// The indented lines under a step's heading.
    pub fn details(&self, output: &mut Output, outcome: &Outcome) -> io::Result<()> {
        let short = |instance: &Instance| self.printer.short(instance);
        self.answers(output, outcome, "    ")?;
        lines(output, &outcome.performed, |output, performed| {
            let verb = if performed.parent.is_some() { "synchronises" } else { "performs" };
            output.line(format_args!("    {verb} {}", short(&performed.instance)))
        })?;
        lines(output, &outcome.changes, |output, stated| {
            let style = if stated.change == Change::Create { GOOD } else { NOTICE };
            output.line(format_args!("    {}{}", output.paint(style, stated.change.sign()), short(&stated.instance)))
        })?;
        lines(output, &outcome.derived, |output, (instance, holds)| {
            output.line(format_args!(
                "    {}{} {}",
                if *holds { "+" } else { "-" },
                short(instance),
                output.paint(QUIET, "(derived)")
            ))
        })?;
        lines(output, &outcome.violations, |output, violation| self.violation(output, violation))
    }

    pub fn answers(&self, output: &mut Output, outcome: &Outcome, indent: &str) -> io::Result<()> {
        if let Some(missing) = &outcome.missing {
            output.line(format_args!(
                "{indent}{} {}",
                output.paint(NOTICE, "missing input:"),
                missing.text(self.printer, false)
            ))?;
        }
        for Answer { reply, .. } in &outcome.answers {
            match reply {
                Reply::Truth(truth) => {
                    output.line(format_args!("{indent}{}", output.paint(if *truth { GOOD } else { BAD }, truth)))?
                }
                Reply::Instances(instances) if instances.is_empty() => output.line(format_args!("{indent}none"))?,
                Reply::Instances(instances) => instances
                    .iter()
                    .try_for_each(|instance| output.line(format_args!("{indent}{}", self.printer.short(instance))))?,
            }
        }
        Ok(())
    }

    pub fn violation(&self, output: &mut Output, violation: &Violation) -> io::Result<()> {
        let what = match violation.kind {
            ViolationKind::Act => "is not enabled",
            ViolationKind::Duty => "is breached",
            ViolationKind::Invariant => "is false",
        };
        let label = output.paint(BAD, "violation:");
        output.line(format_args!(
            "    {label} {} {} {what}",
            violation.kind.name(),
            self.printer.short(&violation.instance)
        ))?;
        violation.why.iter().flat_map(|why| &why.because).try_for_each(|reason| self.explanation(output, reason, 3))
    }

    /// An explanation as an indented tree, with the comment above each clause that it cites.
    pub fn explanation(&self, output: &mut Output, explanation: &Explanation, depth: usize) -> io::Result<()> {
        let indent = "  ".repeat(depth);
        let place = explanation.span.map_or_else(String::new, |span| format!("  ({})", self.sources.location(span)));
        output.line(format_args!("{indent}{}{}", explanation.text, output.paint(QUIET, place)))?;
        for line in explanation.comment(self.sources).iter().take(MOST_COMMENT_LINES) {
            output.line(format_args!(
                "{indent}  {}",
                output.paint(QUIET, format_args!("// {}", line.replace(char::is_control, " ")))
            ))?;
        }
        explanation.because.iter().try_for_each(|reason| self.explanation(output, reason, depth + 1))
    }
}
