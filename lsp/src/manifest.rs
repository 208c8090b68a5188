//! The names of the agreement that a manifest has.

use std::ops::Range;

use eflintc_driver::Manifest;
use eflintc_model::Program;
use eflintc_syntax::{Diagnostic, FileId, Sources, Span};
use toml_edit::{Document, Item, TableLike, Value};

/// Words of the manifest that stand where a name can.
pub const WORDS: [&str; 2] = ["all", "escrow"];

pub fn listed_sources(text: &str) -> Vec<String> {
    let document = Document::parse(text).ok();
    let sources = document.as_ref().and_then(|document| document.get("agreement")?.get("sources")?.as_array());
    sources.into_iter().flatten().filter_map(|source| Some(source.as_str()?.to_owned())).collect()
}

fn keys(table: Option<&dyn TableLike>) -> Vec<Range<usize>> {
    table.into_iter().flat_map(|table| table.iter().filter_map(|(name, _)| table.key(name)?.span())).collect()
}

fn strings(item: Option<&Item>) -> Vec<Range<usize>> {
    let Some(item) = item else { return Vec::new() };
    match (item.as_array(), item.as_table_like()) {
        (Some(array), _) => array.iter().filter(|value| value.is_str()).filter_map(Value::span).collect(),
        (_, Some(table)) => table.iter().flat_map(|(_, inner)| strings(Some(inner))).collect(),
        _ => item.span().filter(|_| item.is_str()).into_iter().collect(),
    }
}

/// Where it has the name of a type or a field.
pub fn names(sources: &Sources, file: FileId) -> Vec<Span> {
    let text = &sources.file(file).text;
    let Ok(document) = Document::parse(text.as_str()) else { return Vec::new() };
    let table = |name: &str| document.get(name).and_then(Item::as_table_like);
    let inside = |name: &str, fields: &[&str]| {
        let lines = table(name).into_iter().flat_map(|table| table.iter().map(|(_, line)| line));
        Vec::from_iter(lines.flat_map(|line| fields.iter().flat_map(|field| strings(line.get(field)))))
    };
    let access = table("access").into_iter().flat_map(|table| table.iter()).filter(|(key, _)| *key != "recorder");
    let access = access.flat_map(|(_, item)| [keys(item.as_table_like()), strings(Some(item))].concat());
    let clock = strings(table("clock").and_then(|clock| clock.get("fact")));
    let ranges = [
        keys(table("bounds")),
        inside("bounds", &["per"]),
        keys(table("payments")),
        inside("payments", &["amount", "from", "to"]),
        clock,
    ];
    let unquoted = ranges.into_iter().flatten().chain(access).map(|range| {
        let quotes = usize::from(text[range.clone()].starts_with(['"', '\'']));
        Span { file, start: (range.start + quotes) as u32, end: (range.end - quotes) as u32 }
    });
    unquoted.filter(|&span| !WORDS.contains(&sources.text(span))).collect()
}

/// `unknown` are the names that no declaration has.
pub fn faults(manifest: &Manifest, program: &Program, sources: &Sources, unknown: &[Span]) -> Vec<Diagnostic> {
    let spec = program.spec();
    let is_plain = |name: &str| !name.contains(['.', '>']);
    let missing = unknown
        .iter()
        .map(|&span| (span, sources.text(span)))
        .filter(|(_, name)| is_plain(name) && program.checker.resolve(name).is_none());
    let mut faults: Vec<Diagnostic> = missing
        .map(|(span, name)| {
            Diagnostic::error(span, format!("`{name}` is not declared"))
                .suggesting(name, spec.types().map(|(_, ty)| &*ty.name))
        })
        .collect();
    if faults.is_empty() {
        faults = manifest.misfits(spec);
    }
    faults
}
