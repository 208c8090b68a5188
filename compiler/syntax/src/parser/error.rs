//! Words a syntax error for the author, and finds where to go on after it.

use pest::Parser as _;
use pest::error::{Error, ErrorVariant, InputLocation};

use super::{Grammar, Rule};
use crate::source::comment_start;
use crate::{Diagnostic, Limits, Span, nearest};

pub const KEYWORDS: [&str; 40] = [
    "Fact",
    "Act",
    "Event",
    "Duty",
    "Bool",
    "Var",
    "Function",
    "Physical",
    "Predicate",
    "Invariant",
    "Placeholder",
    "Extend",
    "Identified by",
    "Actor",
    "Recipient",
    "Holder",
    "Claimant",
    "Related to",
    "Derived from",
    "Holds when",
    "Conditioned by",
    "Creates",
    "Terminates",
    "Obfuscates",
    "Syncs with",
    "Violated when",
    "Enforced by",
    "Created by",
    "Terminated by",
    "When",
    "Where",
    "Exists",
    "Forall",
    "Foreach",
    "Enabled",
    "Violated",
    "Count",
    "#include",
    "#require",
    "#reading",
];

pub(crate) fn too_deep(span: Span, limits: Limits) -> Diagnostic {
    let span = Span { end: span.start, ..span };
    Diagnostic::error(span, format!("this is nested more than {} deep", limits.nesting))
        .with_help(format!("`--max-nesting` raises the limit, up to {}", Limits::NESTING_CEILING))
}

pub(super) fn position(error: &Error<Rule>) -> usize {
    match error.location {
        InputLocation::Pos(at) | InputLocation::Span((at, _)) => at,
    }
}

/// `text` is what the parser was given, and starts at `origin`.
pub(super) fn describe(error: &Error<Rule>, text: &str, origin: Span, limits: Limits) -> Diagnostic {
    let (before, rest) = text.split_at(position(error));
    let found = token(rest);
    let start = origin.start + if rest.is_empty() { before.trim_end().len() } else { before.len() } as u32;
    let span = Span { start, end: start + found.len() as u32, ..origin };
    let openers = before.matches(['(', ':']).count().saturating_sub(before.matches(')').count());
    if openers > Limits::NESTING_CEILING {
        return too_deep(span, limits);
    }
    if rest.starts_with(['"', '“', '„']) && Grammar::parse(Rule::string, rest).is_err() {
        return Diagnostic::error(span, "this string is not closed on its line");
    }
    let wanted = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => expectation(positives),
        ErrorVariant::CustomError { .. } => "something else".into(),
    };
    let shown = match found.chars().next() {
        None => "the end of the text".into(),
        Some(c) if c.is_alphanumeric() || c.is_ascii_graphic() => format!("`{found}`"),
        Some(c) => format!("`{}` (U+{:04X})", c.escape_debug(), c as u32),
    };
    let error = Diagnostic::error(span, format!("expected {wanted}, found {shown}"));
    match advice(before, rest, found) {
        Some(help) => error.with_help(help),
        None => error,
    }
}

fn token(rest: &str) -> &str {
    let word = rest
        .char_indices()
        .take(60)
        .take_while(|&(at, c)| c.is_alphanumeric() || c == '#' || at > 0 && matches!(c, '-' | '_'));
    let length = word.map(|(_, c)| c.len_utf8()).sum::<usize>().max(rest.chars().next().map_or(0, char::len_utf8));
    &rest[..length]
}

fn advice(before: &str, rest: &str, found: &str) -> Option<String> {
    let fixed = match found {
        "=" => "`==` compares; `=` only names an argument",
        "&" => "did you mean `&&`?",
        "|" => "did you mean `||`?",
        ";" => "a phrase ends in `.`",
        "–" | "—" | "−" | "‑" => "this is a typographic dash; type `-`",
        "…" => "this is a typographic ellipsis; a range is written `1..5`",
        "'" | "‘" | "’" => "a string takes double quotes",
        _ if rest.starts_with("/*") || before.ends_with('/') && found == "*" => "a comment starts with `//`",
        _ => {
            // A misspelt keyword may already have been read as a value or a name.
            let previous = before.split_whitespace().next_back().filter(|_| before.ends_with(char::is_whitespace));
            let first = before.split_whitespace().next();
            let suspects = [Some(found), previous.filter(|word| word.starts_with(char::is_uppercase)), first];
            let keyword = suspects.into_iter().flatten().find_map(|word| near_keyword(word, word == found));
            return match keyword {
                Some(keyword) => Some(format!("did you mean `{keyword}`?")),
                None => {
                    before.trim_end_matches([' ', '\t']).ends_with('\n').then(|| "is a `.` missing before this?".into())
                }
            };
        }
    };
    Some(fixed.into())
}

fn near_keyword(word: &str, at_error: bool) -> Option<&'static str> {
    let head = |keyword: &'static str| keyword.split(' ').next().unwrap_or(keyword);
    match KEYWORDS.into_iter().find(|&keyword| head(keyword) == word) {
        Some(keyword) => (at_error && keyword != word).then_some(keyword),
        None => (KEYWORDS.into_iter().find(|keyword| keyword.strip_suffix('s') == Some(word)))
            .or_else(|| nearest(word, KEYWORDS.map(head)))
            .and_then(|near| KEYWORDS.into_iter().find(|&keyword| head(keyword) == near)),
    }
}

fn expectation(rules: &[Rule]) -> String {
    let mut wanted: Vec<&str> = rules
        .iter()
        .filter_map(|rule| match rule {
            Rule::close => Some("`)`"),
            Rule::colon => Some("`:`"),
            Rule::comma => Some("`,`"),
            Rule::full_stop => Some("`.`"),
            Rule::for_kw => Some("`For`"),
            Rule::infix => Some("an operator"),
            Rule::kind | Rule::predicate_kind => Some("a declaration"),
            Rule::expr | Rule::prefix => Some("an expression"),
            Rule::primitive | Rule::values | Rule::capitalised => Some("a value"),
            Rule::name | Rule::fields => Some("a name"),
            Rule::statement => Some("a statement"),
            Rule::identified_kw | Rule::expressions_kw => Some("a clause"),
            Rule::signed => Some("a number"),
            Rule::string => Some("a string"),
            _ => None,
        })
        .collect();
    wanted.sort_unstable();
    wanted.dedup();
    if wanted.contains(&"an expression") || wanted.contains(&"a value") {
        wanted.retain(|&thing| {
            !matches!(thing, "a number" | "a string") && (thing != "a name" || rules.contains(&Rule::fields))
        });
    }
    match wanted.split_last() {
        None => "something else".into(),
        Some((only, [])) => (*only).into(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

/// The next full stop, or line that starts a declaration, after an error at `failed`.
pub(super) fn resume(text: &str, item: usize, failed: usize) -> usize {
    let mut at = failed.max(text.ceil_char_boundary(item + 1));
    for line in text[at..].split_inclusive('\n') {
        let starts_line = text[..at].trim_end_matches([' ', '\t']).ends_with('\n');
        if starts_line && Grammar::parse(Rule::declaration_start, line.trim_start()).is_ok() {
            return at;
        }
        let code = &line[..comment_start(line).unwrap_or(line.len())];
        let ends_phrase =
            |&(column, _): &(usize, &str)| code[column + 1..].chars().next().is_none_or(char::is_whitespace);
        if let Some((column, _)) = code.match_indices('.').find(ends_phrase) {
            return at + column;
        }
        at += line.len();
    }
    at
}
