//! Quick fixes, which do what a message's advice says, and laying out a file.

use std::collections::HashMap;
use std::path::Path;

use eflintc_syntax::ast::Quantifier;
use eflintc_syntax::{Diagnostic, Limits, Span, format_text};
use lsp_types::{CodeAction, CodeActionKind, Range, TextEdit, WorkspaceEdit};

use crate::analysis::Analysis;
use crate::documents::url_of;

struct Fix {
    title: String,
    span: Span,
    text: String,
}

fn at(span: Span, offset: u32) -> Span {
    Span { start: offset, end: offset, ..span }
}

/// What is between backticks, if the advice has nothing else than these words around it.
fn quoted<'a>(advice: &'a str, before: &str, after: &str) -> Option<&'a str> {
    advice
        .strip_prefix(before)?
        .strip_prefix('`')?
        .strip_suffix(after)?
        .strip_suffix('`')
        .filter(|text| !text.contains('`'))
}

fn fix(analysis: &Analysis, said: &Diagnostic) -> Option<Fix> {
    let (span, advice) = (said.span?, said.help.as_deref()?);
    let adding = |what: &str, span: Span, text: String| Some(Fix { title: format!("Add `{what}`"), span, text });
    let is_about_the_span = !said.message.starts_with("expected ") && !said.message.starts_with("the wording");
    let forms = [
        ("did you mean ", "?"),
        ("write ", ""),
        ("write ", " between the conditions"),
        ("write ", " before the condition"),
    ];
    if let Some(text) =
        forms.into_iter().find_map(|(before, after)| quoted(advice, before, after)).filter(|_| is_about_the_span)
    {
        // `persn2` is `person2`, and not another variable.
        let is_decoration = |letter: char| letter.is_ascii_digit() || letter == '\'';
        let written = analysis.sources.text(span);
        let is_stem =
            advice.starts_with("did you") && text.starts_with(char::is_lowercase) && !text.ends_with(is_decoration);
        let text =
            [text, if is_stem { &written[written.trim_end_matches(is_decoration).len()..] } else { "" }].concat();
        return Some(Fix { title: format!("Write `{text}`"), span, text });
    }
    if advice.contains("`#reading tested.`") {
        return adding("#reading tested.", at(span, 0), "#reading tested.\n".into());
    }
    if advice.starts_with("end the phrase before it") || advice.starts_with("is a `.` missing") {
        return adding(".", at(span, end_of_code_before(analysis, span)), ".".into());
    }
    if said.message.starts_with("nothing can enable") {
        let mut all = analysis.names.declarations.values().flatten();
        let whole = all.find(|declared| (declared.whole.file, declared.whole.start) == (span.file, span.start))?.whole;
        return adding(
            "Holds when True",
            at(span, end_of_code_before(analysis, at(whole, whole.end))),
            "\n  Holds when True".into(),
        );
    }
    let variable = advice.split_once("`When Holds(")?.1.strip_suffix(")`")?;
    let around =
        analysis.names.scopes.iter().filter(|scope| {
            scope.whole.file == span.file && (scope.whole.start..scope.whole.end).contains(&span.start)
        });
    let binding =
        around.filter(|scope| scope.binds.as_ref().is_none_or(|(_, names)| names.iter().any(|name| name == variable)));
    // Under `Forall` a condition would have to be an implication.
    let scope = binding
        .min_by_key(|scope| scope.whole.end - scope.whole.start)
        .filter(|scope| !matches!(scope.binds, Some((Quantifier::Forall, _))))?;
    let condition = format!("When Holds({variable})");
    adding(&condition, at(span, end_of_code_before(analysis, at(span, scope.whole.end))), format!(" {condition}"))
}

/// Before the white space and comments that come before `span`.
fn end_of_code_before(analysis: &Analysis, span: Span) -> u32 {
    let mut before = analysis.sources.file(span.file).text[..span.start as usize].trim_end();
    loop {
        let line = before.rsplit('\n').next().unwrap_or_default();
        let Some(comment) = eflintc_syntax::comment_start(line) else { return before.len() as u32 };
        before = before[..before.len() - line.len() + comment].trim_end();
    }
}

pub fn within(analysis: &Analysis, path: &Path, asked: Range) -> Vec<CodeAction> {
    let file = analysis.file(path);
    let is_asked = |said: &&Diagnostic| {
        said.span
            .filter(|span| Some(span.file) == file)
            .map(|span| analysis.range(span))
            .is_some_and(|range| range.start.line <= asked.end.line && asked.start.line <= range.end.line)
    };
    let action = |said: &Diagnostic| {
        let Fix { title, span, text } = fix(analysis, said)?;
        let changes = HashMap::from([(url_of(path)?, vec![TextEdit { range: analysis.range(span), new_text: text }])]);
        let (kind, diagnostics) = (Some(CodeActionKind::QUICKFIX), Some(vec![analysis.published(said)]));
        Some(CodeAction { title, kind, diagnostics, edit: Some(WorkspaceEdit::new(changes)), ..Default::default() })
    };
    analysis.diagnostics.iter().filter(is_asked).filter_map(action).collect()
}

/// `None` for a file that does not parse.
pub fn formatting(analysis: &Analysis, path: &Path, limits: Limits) -> Option<Vec<TextEdit>> {
    let file = analysis.file(path).filter(|_| path.extension().is_some_and(|extension| extension == "eflint"))?;
    let text = &analysis.sources.file(file).text;
    let new_text = format_text("", text, limits).ok()?;
    let range = analysis.range(Span { file, start: 0, end: text.len() as u32 });
    Some(Vec::from_iter((new_text != *text).then_some(TextEdit { range, new_text })))
}
