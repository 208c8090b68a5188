//! Warnings about text that parses, and means something else than it seems to.

use super::expression::Builder;
use super::{Pair, Rule};
use crate::Diagnostic;
use crate::slips::MISSING_STOP;

const TYPES_ELSEWHERE: [(&str, &str); 8] = [
    ("Integer", "Int"),
    ("Number", "Int"),
    ("Float", "Int"),
    ("Decimal", "Int"),
    ("Date", "Int"),
    ("Text", "String"),
    ("Address", "String"),
    ("Boolean", "Bool"),
];

/// `window` is the text in which `item` was found.
pub(super) fn warnings(builder: &Builder, item: &Pair<'_>, window: &str) -> Vec<Diagnostic> {
    let text = item.as_str();
    // Most of a long scenario has none of these.
    if item.as_rule() == Rule::statement && !text.contains(['\n', '/']) && !text.contains(",0") {
        return Vec::new();
    }
    let is_clause = |part: &Pair<'_>| part.as_rule() == Rule::expressions;
    let listed = item.clone().into_inner().filter(is_clause).flat_map(Pair::into_inner);
    let listed: Vec<usize> =
        listed.filter(|part| part.as_rule() == Rule::comma).map(|comma| comma.as_span().start()).collect();
    let each = item.clone().into_inner().flatten().filter_map(|part| {
        let (before, after) = (&window[..part.as_span().start()], &window[part.as_span().end()..]);
        let (cause, remedy) = match (part.as_rule(), part.as_str()) {
            (Rule::infix, "+" | "-")
                if before.trim_end_matches([' ', '\t']).ends_with('\n') && starts_instance(after) =>
            {
                (
                    MISSING_STOP.into(),
                    "end the phrase before it with `.`; to calculate, put a space after the sign".into(),
                )
            }
            (Rule::comma, _)
                if is_thousands(before, after) && (after.starts_with('0') || listed.contains(&before.len())) =>
            {
                ("a comma separates two values, also between digits".into(), "write a number without commas".into())
            }
            (Rule::integer, first) if is_slashed_date(first, after) => {
                ("this is a division, and no date".into(), "write a date as year, month and day: `2026-03-01`".into())
            }
            (Rule::values, only) => {
                let (name, ours) = TYPES_ELSEWHERE.into_iter().find(|(name, _)| {
                    *name == only.split_whitespace().next().unwrap_or_default() && part.clone().into_inner().len() == 1
                })?;
                let remedy =
                    if ours == "Bool" { "declare it as `Bool name`".into() } else { format!("write `{ours}`") };
                let span = builder.span(&part.clone().into_inner().next()?);
                return Some(
                    Diagnostic::warning(
                        span,
                        format!("`{name}` is no type here, but the one value that this can have"),
                    )
                    .with_help(remedy),
                );
            }
            _ => return None,
        };
        let (cause, remedy): (String, String) = (cause, remedy);
        Some(Diagnostic::warning(builder.span(&part), cause).with_help(remedy))
    });
    each.collect()
}

fn starts_instance(text: &str) -> bool {
    text.starts_with(|first: char| first.is_lowercase() || first == '[')
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

fn is_thousands(before: &str, after: &str) -> bool {
    before.ends_with(|last: char| last.is_ascii_digit()) && digits(after) == 3
}

/// `01/03/2026` or `2026/03/01`
fn is_slashed_date(first: &str, rest: &str) -> bool {
    let is_year = |text: &str| digits(text) == 4 && (text.starts_with("19") || text.starts_with("20"));
    let is_short = |text: &str| (1..=2).contains(&digits(text));
    let month = rest.strip_prefix('/').filter(|month| is_short(month));
    let last = month.and_then(|month| month[digits(month)..].strip_prefix('/'));
    last.is_some_and(|last| is_short(first) && is_year(last) || is_year(first) && is_short(last))
}
