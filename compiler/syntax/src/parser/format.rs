//! Lays out a file. It changes only white space, and keeps the author's line breaks and columns.

use pest::Parser as _;

use super::{Budget, Grammar, PARSER_STACK, Pair, Rule, parse, skip_trivia};
use crate::{Diagnostic, FileId, Limits, Sources, Span, explain_slips};

const INDENT: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// The first token of a declaration or statement.
    Start,
    Clause,
    /// Inside an expression.
    Term,
    Other,
}

struct Token<'a> {
    rule: Rule,
    text: &'a str,
    start: usize,
    place: Place,
}

/// Lays out one file, without reading what it includes. A file that does not parse gives its errors.
pub fn format_text(name: &str, text: &str, limits: Limits) -> Result<String, (Sources, Vec<Diagnostic>)> {
    let (mut sources, mut errors) = (Sources::default(), Vec::new());
    let file = sources.add(name.into(), text.into());
    parse(file, text, false, &mut Budget::new(limits), &mut errors, None);
    errors.retain(Diagnostic::is_error);
    if errors.is_empty() {
        return format(file, text, limits).map_err(|refusal| (sources, vec![refusal]));
    }
    explain_slips(&sources, &mut errors);
    Err((sources, errors))
}

/// `text` has to parse. It is refused if laying it out would change how it does.
fn format(file: FileId, text: &str, limits: Limits) -> Result<String, Diagnostic> {
    let refusal = || {
        Diagnostic::error(Span { file, start: 0, end: 0 }, "this file cannot be laid out without changing what it says")
    };
    stacker::maybe_grow(PARSER_STACK, PARSER_STACK, || {
        let before = tokens(text, limits).ok_or_else(refusal)?;
        let laid_out = lay_out(text, &before);
        let after = tokens(&laid_out, limits).ok_or_else(refusal)?;
        let is_same =
            before.iter().map(|token| (token.rule, token.text)).eq(after.iter().map(|token| (token.rule, token.text)));
        if is_same { Ok(laid_out) } else { Err(refusal()) }
    })
}

fn tokens(text: &str, limits: Limits) -> Option<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let mut at = skip_trivia(text, 0);
    while at < text.len() {
        let window = &text[at..text.floor_char_boundary(at + 2 * limits.phrase_bytes() + 64)];
        let item = Grammar::parse(Rule::item, window).ok()?.next()?;
        let first = tokens.len();
        gather(item.clone(), at, Place::Other, &mut tokens);
        tokens.get_mut(first)?.place = Place::Start;
        at = skip_trivia(text, at + item.as_span().end().max(1));
    }
    Some(tokens)
}

fn gather<'a>(pair: Pair<'a>, offset: usize, place: Place, tokens: &mut Vec<Token<'a>>) {
    let rule = pair.as_rule();
    let starts_clause = matches!(
        rule,
        Rule::identified_kw
            | Rule::role_kw
            | Rule::related_kw
            | Rule::expressions_kw
            | Rule::links_kw
            | Rule::when
            | Rule::openness
    );
    let place = if rule == Rule::expr { Place::Term } else { place };
    let parts = pair.clone().into_inner();
    if parts.peek().is_none() || matches!(rule, Rule::projection | Rule::reading) {
        let place = if starts_clause { Place::Clause } else { place };
        tokens.push(Token { rule, text: pair.as_str(), start: offset + pair.as_span().start(), place });
    } else {
        parts.for_each(|part| gather(part, offset, place, tokens));
    }
}

/// What goes between two tokens on one line, where the author has put `written`.
fn space<'a>(left: &Token<'_>, written: &'a str, right: &Token<'_>) -> &'a str {
    let is_digit = |token: &Token<'_>| token.rule == Rule::integer;
    let is_dash = |token: &Token<'_>| token.rule == Rule::infix && token.text == "-";
    let starts_plainly = right.text.starts_with(|first: char| first.is_alphabetic() || "([".contains(first));
    match (left.rule, right.rule) {
        // A date is known by having no spaces.
        _ if written.is_empty() && (is_digit(left) && is_dash(right) || is_dash(left) && is_digit(right)) => "",
        (_, Rule::comma | Rule::close | Rule::colon) | (Rule::open, _) => "",
        (Rule::full_stop | Rule::open_brace, _) | (_, Rule::close_brace) if written.is_empty() => " ",
        (_, Rule::full_stop) if left.rule != Rule::section => "",
        (Rule::name | Rule::aggregate_kw, Rule::open) if right.place == Place::Term => "",
        (Rule::statement_sign, _) if starts_plainly => "",
        (Rule::prefix, _) if left.text == "!" && starts_plainly => "",
        (Rule::comma | Rule::colon | Rule::infix, _) | (_, Rule::infix) => " ",
        _ if right.place == Place::Term && left.place == Place::Term && !written.is_empty() => " ",
        _ => written,
    }
}

fn lay_out(text: &str, tokens: &[Token<'_>]) -> String {
    let mut out = String::with_capacity(text.len());
    let (mut end, mut depth) = (0, 0_usize);
    for (position, token) in tokens.iter().enumerate() {
        let gap = &text[end..token.start];
        let outer = depth * INDENT;
        depth -= usize::from(token.rule == Rule::close_brace && depth > 0);
        let indent = depth * INDENT
            + match token.place {
                Place::Start => 0,
                Place::Clause => INDENT,
                Place::Term | Place::Other => 2 * INDENT,
            };
        match position.checked_sub(1).filter(|_| !gap.contains('\n')) {
            Some(previous) if gap.trim().is_empty() => out += &plain(space(&tokens[previous], gap, token)),
            Some(_) => out += gap,
            None => break_lines(&mut out, gap, indent.max(outer), indent),
        }
        out += token.text;
        depth += usize::from(token.rule == Rule::open_brace);
        end = token.start + token.text.len();
    }
    break_lines(&mut out, &format!("{}\n", &text[end..]), 0, 0);
    out.truncate(out.trim_end().len());
    out.extend((!out.is_empty()).then_some('\n'));
    out
}

fn plain(blanks: &str) -> String {
    blanks.replace(|_: char| true, " ")
}

/// Writes a gap that has line breaks, and perhaps comments and marks such as `*`, up to where the next token goes.
fn break_lines(out: &mut String, gap: &str, of_comments: usize, of_token: usize) {
    let lines = Vec::from_iter(gap.split('\n'));
    let own_lines = if out.is_empty() { &lines[..] } else { &lines[1..] };
    if !out.is_empty() {
        let trailing = lines[0].trim_end();
        out.extend(trailing.starts_with("//").then_some(' '));
        *out += trailing;
        out.push('\n');
    }
    let Some((last, whole)) = own_lines.split_last() else { return };
    for line in whole.iter().map(|line| line.trim()) {
        if !line.is_empty() {
            *out += &format!("{:of_comments$}{line}\n", "");
        } else if !out.is_empty() && !out.ends_with("\n\n") {
            out.push('\n');
        }
    }
    *out += &format!("{:of_token$}{}", "", last.trim_start());
}
