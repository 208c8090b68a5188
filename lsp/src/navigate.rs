//! Definitions, references and renaming, through all the programs that share a declaration.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use eflintc_syntax::{Limits, Span, is_composed, load_text};
use lsp_types::{Location, Position, Range, TextEdit, Url, WorkspaceEdit};

use crate::Refusal;
use crate::analysis::Analysis;
use crate::documents::Documents;
use crate::manifest;
use crate::names::{Names, Use};

/// Of a name, or the file of an `#include`.
pub fn definition(analysis: &Analysis, path: &Path, position: Position) -> Vec<Location> {
    if let Some(declared) =
        analysis.name_at(path, position).and_then(|used| analysis.names.declarations.get(&used.name))
    {
        return declared.iter().filter_map(|one| analysis.location(one.name)).collect();
    }
    let Some(file) = analysis.file(path) else { return Vec::new() };
    let line = analysis.sources.file(file).text.lines().nth(position.line as usize).unwrap_or_default();
    let included = analysis
        .sources
        .includes
        .iter()
        .filter(|include| include.from == file && line.starts_with('#') && line.contains(&include.path));
    included.filter_map(|include| analysis.location(Span { file: include.target, start: 0, end: 0 })).collect()
}

/// The other programs nearby in which the name is declared by the same file.
fn sharers(analysis: &Analysis, name: &str, documents: &Documents) -> Vec<Analysis> {
    let declaring =
        Vec::from_iter(analysis.names.declarations[name].iter().map(|declared| analysis.path(declared.name.file)));
    let mut nearby = [documents.under(&analysis.home, true), documents.open_paths()].concat();
    nearby.extend(declaring.iter().flat_map(|file| documents.under(&file.with_file_name(""), false)));
    nearby.sort();
    nearby.dedup();
    let first_word = name.split(' ').next().unwrap_or(name);
    nearby.retain(|other| {
        analysis.file(other).is_none() && documents.text(other).is_some_and(|text| text.contains(first_word))
    });
    let others = nearby.iter().map(|other| Analysis::around(other, documents));
    others.filter(|other| declaring.iter().any(|file| other.file(file).is_some())).collect()
}

fn stems<'a>(programs: impl Iterator<Item = &'a Analysis>, name: &str) -> BTreeMap<(Url, Position), Range> {
    let each = programs.flat_map(|program| {
        let uses =
            program.names.uses.iter().filter(move |used| *used.name == *name && !program.is_translated(used.stem.file));
        uses.filter_map(|used| program.location(used.stem))
    });
    each.map(|Location { uri, range }| ((uri, range.start), range)).collect()
}

pub fn references(analysis: &Analysis, used: &Use, documents: &Documents, with_declaration: bool) -> Vec<Location> {
    let others = sharers(analysis, &used.name, documents);
    let declarations = Vec::from_iter(
        analysis.names.declarations[&used.name].iter().filter_map(|declared| analysis.location(declared.name)),
    );
    let all = stems([analysis].into_iter().chain(&others), &used.name)
        .into_iter()
        .map(|((uri, _), range)| Location { uri, range });
    all.filter(|location| with_declaration || !declarations.contains(location)).collect()
}

/// Whether a declaration of this text declares just that, without a number or prime that a variable's could be taken for.
fn is_name(text: &str) -> bool {
    let loaded = load_text("name", &format!("Fact {text}."), Limits::default());
    let declared = Names::of(&loaded.phrases, &loaded.sources).declarations;
    let is_plain = !text.ends_with(|last: char| last.is_ascii_digit() || last == '\'');
    loaded.diagnostics.is_empty() && declared.keys().map(AsRef::<str>::as_ref).eq([text]) && is_plain
}

/// Whether a name without brackets would run on into its neighbour.
fn touches_a_word(program: &Analysis, name: Span) -> bool {
    let text = &program.sources.file(name.file).text;
    let (before, after) = (&text[..name.start as usize], &text[name.end as usize..]);
    let joins = |letter: char| letter.is_alphanumeric() || letter == '_';
    before.strip_suffix('-').unwrap_or(before).ends_with(joins)
        || after.strip_prefix('-').unwrap_or(after).starts_with(joins)
        || after.trim_start_matches(' ').starts_with(char::is_lowercase)
}

pub fn rename(analysis: &Analysis, used: &Use, new: &str, documents: &Documents) -> Result<WorkspaceEdit, Refusal> {
    if ["int", "string", "actor", "ref"].contains(&new) || manifest::WORDS.contains(&new) {
        return Err(format!("`{new}` has a meaning of its own, in eFLINT or in the manifest"));
    }
    if !is_name(new) {
        return Err("a name starts with a small letter or `[`, and does not end in a number or a prime".into());
    }
    let others = sharers(analysis, &used.name, documents);
    let programs = || [analysis].into_iter().chain(&others);
    for program in programs() {
        if program.has_syntax_errors {
            return Err("a file with this name has a syntax error, so not every use of it can be found".into());
        }
        if program.names.declarations.contains_key(new) {
            return Err(format!("`{new}` is declared already"));
        }
        let loses_brackets = used.name.starts_with('[') && !new.starts_with('[');
        let mut uses = program.names.uses.iter().filter(|other| loses_brackets && other.name == used.name);
        if let Some(tight) = uses.find(|other| touches_a_word(program, other.whole)) {
            let at = program.sources.location(tight.whole);
            return Err(format!(
                "without brackets it would join what stands next to it at {at}; put spaces there first"
            ));
        }
        if program.names.uses.iter().any(|other| other.name == used.name && program.is_translated(other.stem.file)) {
            return Err("an L4 file has this name too, and only eFLINT is renamed".into());
        }
    }
    let mut changes = HashMap::<Url, Vec<TextEdit>>::new();
    for ((url, _), range) in stems(programs(), &used.name) {
        // A key of TOML without quotes cannot have every name.
        let is_bare = new.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
        if !is_bare && url.path().ends_with(".toml") {
            return Err("eflint.toml has this name, so rename it to one of plain letters and `-`".into());
        }
        changes.entry(url).or_default().push(TextEdit { range, new_text: new.to_owned() });
    }
    let has_loose_accents = |url: &Url| {
        url.to_file_path()
            .ok()
            .and_then(|path| documents.bytes(&path))
            .is_some_and(|bytes| !is_composed(&String::from_utf8_lossy(&bytes)))
    };
    if changes.keys().any(has_loose_accents) {
        return Err(
            "a file has accents apart from their letters, which moves its columns; save it in composed form (NFC)"
                .into(),
        );
    }
    Ok(WorkspaceEdit::new(changes))
}
