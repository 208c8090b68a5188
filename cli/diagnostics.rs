//! Errors and warnings as people and as programs read them.

use std::io::Write as _;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use eflintc_syntax::{Diagnostic, Sources, Span};
use serde_json::{Value, json};

/// Only the start of a long construct is underlined.
const MOST_LINES: usize = 4;
/// How much of a very long line is shown on either side of the place.
const MARGIN: usize = 400;

/// Writes to standard error, in colour only on a terminal.
pub fn show(sources: &Sources, diagnostics: &[Diagnostic]) {
    let mut stderr = anstream::stderr().lock();
    for diagnostic in diagnostics {
        // With standard error closed there is nobody to tell.
        let _ =
            writeln!(stderr, "{}{}", render(sources, diagnostic), if diagnostic.span.is_some() { "\n" } else { "" });
    }
}

/// A line of progress or advice on standard error.
pub fn say(message: &str) {
    let _ = writeln!(anstream::stderr(), "{message}");
}

fn render(sources: &Sources, diagnostic: &Diagnostic) -> String {
    let level = if diagnostic.is_error() { Level::ERROR } else { Level::WARNING };
    let mut group = Group::with_title(level.primary_title(&diagnostic.message));
    if let Some(span) = diagnostic.span {
        let file = sources.file(span.file);
        let (text, start) = (&file.text, span.start as usize);
        let marked = sources.text(span).split_inclusive('\n').take(MOST_LINES).map(str::len).sum::<usize>().min(MARGIN);
        let end = start + text[start..text.floor_char_boundary(start + marked)].trim_end().len();
        let (earliest, latest) =
            (text.floor_char_boundary(start.saturating_sub(MARGIN)), text.floor_char_boundary(end + MARGIN));
        let from = text[earliest..start].rfind('\n').map_or(earliest, |at| earliest + at + 1);
        let to = text[end..latest].find('\n').map_or(latest, |at| end + at);
        let snippet = Snippet::source(&text[from..to]).line_start(sources.line(span)).path(&file.name);
        group = group.element(snippet.annotation(AnnotationKind::Primary.span(start - from..end - from)));
    }
    let notes = diagnostic.notes.iter().map(|note| Level::NOTE.message(note));
    Renderer::styled()
        .render(&[group.elements(notes.chain(diagnostic.help.iter().map(|help| Level::HELP.message(help))))])
}

pub fn to_json(sources: &Sources, diagnostic: &Diagnostic) -> Value {
    let column = |span: Span| {
        sources.file(span.file).text[..span.start as usize].chars().rev().take_while(|&c| c != '\n').count() + 1
    };
    json!({
        "severity": if diagnostic.is_error() { "error" } else { "warning" },
        "message": diagnostic.message,
        "at": diagnostic.span.map(|span| sources.location(span)),
        "column": diagnostic.span.map(column),
        "notes": diagnostic.notes,
        "help": diagnostic.help,
    })
}
