//! Hover, completion and the outline.

use std::collections::BTreeMap;
use std::path::Path;

use eflintc_model::{Kind, Program, TypeId};
use eflintc_syntax::{KEYWORDS, Span};
use lsp_types::{
    CompletionItem, CompletionItemKind, DocumentSymbol, Hover, HoverContents, MarkupContent, MarkupKind, SymbolKind,
};

use crate::analysis::Analysis;
use crate::names::{Declared, Use};

const MOST_LINES: usize = 30;

/// Text of the author's stays text, also in Markdown.
fn fenced(text: &str) -> String {
    let lines = Vec::from_iter(text.lines().take(MOST_LINES).map(|line| line.replace("```", "` ` `")));
    format!("```eflint\n{}\n```", lines.join("\n"))
}

fn declaration_text(analysis: &Analysis, declared: &Declared) -> String {
    let comment = analysis.sources.comment_above(declared.whole).into_iter().map(|line| format!("// {line}\n"));
    let keyword = if declared.stands_for.is_some() { "Placeholder " } else { "" };
    format!("{}{keyword}{}", comment.collect::<String>(), analysis.sources.text(declared.whole))
}

/// The variable at `span` as its clause has it: whether it is one of the declaration's own fields.
fn is_field(program: &Program, span: Span, written: &str) -> bool {
    let clauses = program.spec().types().flat_map(|(_, ty)| &ty.clauses);
    let mut around = clauses.filter(|clause| {
        clause.span().file == span.file && (clause.span().start..clause.span().end).contains(&span.start)
    });
    around.any(|clause| {
        let position = clause.variables.iter().rposition(|variable| {
            *variable.name == *written && (variable.span.start <= span.start || variable.span.file != span.file)
        });
        position.is_some_and(|position| position < clause.parameters)
    })
}

fn range_of(program: &Program, id: TypeId) -> String {
    let ty = &program.spec()[id];
    match program.spec().size(id).filter(|_| ty.finite) {
        Some(size) => format!("every possible `{}`, whether it holds or not. There are {size}", ty.name),
        None => format!("each `{}` that holds", ty.name),
    }
}

pub fn hover(analysis: &Analysis, used: &Use) -> Option<Hover> {
    let declared = analysis.names.declarations.get(&used.name)?;
    let targets =
        declared.iter().filter_map(|one| analysis.names.declarations.get(one.stands_for.as_deref()?)).flatten();
    let texts = Vec::from_iter(declared.iter().chain(targets).map(|one| declaration_text(analysis, one)));
    let mut parts = vec![fenced(&texts.join("\n"))];
    if let Some((program, id)) =
        analysis.program.as_ref().and_then(|program| Some((program, program.checker.resolve(&used.name)?)))
    {
        let fields = Vec::from_iter(program.spec()[id].fields().iter().map(|field| format!("`{}`", field.name)));
        parts.extend((!fields.is_empty()).then(|| format!("Its fields are {}.", fields.join(", "))));
        let written = analysis.sources.text(used.whole);
        parts.extend(used.is_variable.then(|| match is_field(program, used.whole, written) {
            true => "Here it is a field of this declaration.".to_owned(),
            false => format!("Here it is a variable, and ranges over {}.", range_of(program, id)),
        }));
    }
    let contents = HoverContents::Markup(MarkupContent { kind: MarkupKind::Markdown, value: parts.join("\n\n") });
    Some(Hover { contents, range: Some(analysis.range(used.whole)) })
}

pub fn completions(analysis: &Analysis, path: &Path) -> Vec<CompletionItem> {
    let item = |label: &str, kind, detail| CompletionItem {
        label: label.to_owned(),
        kind: Some(kind),
        detail,
        ..Default::default()
    };
    let names = BTreeMap::from_iter(&analysis.names.declarations).into_iter().map(|(name, declared)| {
        let head = analysis.sources.text(declared[0].whole).lines().next().map(str::to_owned);
        let is_done = declared[0].kind.is_some_and(Kind::is_transition);
        item(name, if is_done { CompletionItemKind::FUNCTION } else { CompletionItemKind::STRUCT }, head)
    });
    if path.extension().is_some_and(|extension| extension == "toml") {
        return names.collect();
    }
    let symbols = analysis
        .program
        .iter()
        .flat_map(|program| (0..program.symbols().len() as i64).map(|symbol| program.symbols().text(symbol)));
    let values = symbols
        .filter(|text| eflintc_syntax::is_bare_atom(text))
        .map(|value| item(value, CompletionItemKind::ENUM_MEMBER, None));
    names
        .chain(values)
        .chain(KEYWORDS.into_iter().map(|keyword| item(keyword, CompletionItemKind::KEYWORD, None)))
        .collect()
}

#[expect(deprecated, reason = "the library's struct has such a field")]
pub fn outline(analysis: &Analysis, path: &Path) -> Vec<DocumentSymbol> {
    let file = analysis.file(path);
    let all =
        analysis.names.declarations.iter().flat_map(|(name, declared)| declared.iter().map(move |one| (name, one)));
    let symbols =
        all.filter(|(_, declared)| Some(declared.whole.file) == file).map(|(name, declared)| DocumentSymbol {
            name: name.to_string(),
            detail: declared.kind.map(|kind| kind.noun().to_owned()),
            kind: match declared.kind {
                Some(Kind::Act | Kind::Physical) => SymbolKind::FUNCTION,
                Some(Kind::Event) => SymbolKind::EVENT,
                Some(Kind::Duty) => SymbolKind::INTERFACE,
                Some(Kind::Var) | None => SymbolKind::VARIABLE,
                Some(Kind::Bool | Kind::Predicate | Kind::Invariant) => SymbolKind::BOOLEAN,
                Some(Kind::Fact | Kind::Function) => SymbolKind::STRUCT,
            },
            tags: None,
            deprecated: None,
            range: analysis.range(declared.whole),
            selection_range: analysis.range(declared.name),
            children: None,
        });
    let mut symbols: Vec<DocumentSymbol> = symbols.collect();
    symbols.sort_by_key(|symbol| symbol.range.start);
    symbols
}
