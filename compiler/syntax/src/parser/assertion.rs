//! The `//#assert` and `//#violated` comments that test files use.

use pest::Parser as _;

use super::expression::{next, next_if};
use super::{Entry, FileParser, Grammar, Rule, error};
use crate::ast::{Phrase, Statement, StatementKind};
use crate::slips::KINDS;
use crate::source::comment_start;
use crate::{Diagnostic, Span};

impl FileParser<'_> {
    /// Puts each assertion after the last phrase that starts before it.
    pub(super) fn merge_assertions(&mut self) {
        let mut line_start = 0;
        let has_name_with_not = KINDS.iter().any(|kind| self.text.contains(&format!("{kind} not ")));
        for line in self.text.split_inclusive('\n') {
            if let Some(column) = comment_start(line) {
                let span = self.span(line_start + column, line_start + line.trim_end().len());
                match self.assertion(line[column..].trim_end(), span, has_name_with_not) {
                    Ok(None) => {}
                    Ok(Some(statement)) => self.entries.push(Entry::Phrase(Phrase {
                        statements: vec![statement],
                        span,
                        ..Phrase::default()
                    })),
                    Err(error) => self.diagnostics.push(error),
                }
            }
            line_start += line.len();
        }
        self.entries.sort_by_key(|entry| match entry {
            Entry::Phrase(Phrase { span, .. }) | Entry::Include { span, .. } => span.start,
        });
    }

    /// `not` means `!`, unless the file has a name that starts so.
    fn assertion(&self, comment: &str, span: Span, has_name_with_not: bool) -> Result<Option<Statement>, Diagnostic> {
        let Some(marked) = comment[2..].trim_start().strip_prefix('#') else { return Ok(None) };
        let (word, text) = marked.split_at(marked.find(|c: char| !c.is_alphabetic()).unwrap_or(marked.len()));
        if !matches!(word, "assert" | "violated") {
            return Ok(None);
        }
        let after_not = text.trim_start().strip_prefix("not ").filter(|_| !has_name_with_not);
        let text = after_not.unwrap_or(text);
        let (offset, limits) = (span.end as usize - text.len(), self.budget.limits);
        if text.len() > limits.phrase_bytes() {
            return Err(Diagnostic::error(
                span,
                format!("this assertion is longer than {} bytes", limits.phrase_bytes()),
            ));
        }
        let mut parts = Grammar::parse(Rule::assertion, text)
            .map_err(|failure| error::describe(&failure, text, self.span(offset, offset), limits))?;
        let negated = next_if(&mut parts, Rule::bang).is_some() != after_not.is_some();
        let expr = self.builder(offset).expression(next(&mut parts))?;
        let kind =
            if word == "assert" { StatementKind::Assert { negated } } else { StatementKind::WasViolated { negated } };
        Ok(Some(Statement { kind, expr, span }))
    }
}
