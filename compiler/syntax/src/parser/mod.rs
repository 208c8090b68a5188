//! Drives the grammar item by item and groups the items into phrases.

mod assertion;
mod declaration;
mod error;
mod expression;
mod format;
mod memory;
mod suspect;

use pest::Parser as _;

use crate::ast::{Change, Declaration, Phrase, Statement, StatementKind};
use crate::{Diagnostic, FileId, Limits, Span};
pub use error::KEYWORDS;
pub(crate) use error::too_deep;
use expression::Builder;
pub use format::format_text;
pub use memory::ParseMemory;
use memory::{Item, Piece, Recall};

#[derive(pest_derive::Parser)]
#[grammar = "eflint.pest"]
struct Grammar;

type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// Enough for the grammar's deepest recursion in an unoptimised build.
const PARSER_STACK: usize = 64 << 20;
const MOST_ERRORS: usize = 100;
const MOST_WARNINGS: usize = 20;

/// Whether `text` reads back as the same string without quotes, wherever a value can stand.
pub fn is_bare_atom(text: &str) -> bool {
    const SPECIAL: [&str; 13] =
        ["True", "False", "Not", "Enabled", "Count", "Sum", "Max", "Min", "Current", "String", "Atom", "Int", "Time"];
    !SPECIAL.contains(&text)
        && !text.contains('-')
        && crate::is_composed(text)
        && Grammar::parse(Rule::atom, text).is_ok_and(|pairs| pairs.as_str() == text)
}

pub(crate) enum Entry {
    Phrase(Phrase),
    Include { path: String, once: bool, span: Span },
}

/// What is left of the limits that all files of a program share.
pub(crate) struct Budget {
    limits: Limits,
    items: usize,
    terms: usize,
    exhausted: bool,
    pub reads_dates: bool,
}

impl Budget {
    pub fn new(limits: Limits) -> Self {
        Self { limits, items: 0, terms: 0, exhausted: false, reads_dates: true }
    }

    pub fn exhaust(&mut self) {
        self.exhausted = true;
    }

    pub fn is_exhausted(&self) -> bool {
        self.exhausted
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Ordinary,
    Refinements,
    InitialState,
}

struct FileParser<'a> {
    file: FileId,
    text: &'a str,
    budget: &'a mut Budget,
    diagnostics: &'a mut Vec<Diagnostic>,
    entries: Vec<Entry>,
    current: Option<Phrase>,
    braces: Vec<Span>,
    section: Section,
    recall: Option<&'a mut Recall>,
}

pub(crate) fn parse(
    file: FileId,
    text: &str,
    assertions: bool,
    budget: &mut Budget,
    diagnostics: &mut Vec<Diagnostic>,
    recall: Option<&mut Recall>,
) -> Vec<Entry> {
    stacker::maybe_grow(PARSER_STACK, PARSER_STACK, || {
        let (entries, braces) = (Vec::new(), Vec::new());
        let mut parser = FileParser {
            file,
            text,
            budget,
            diagnostics,
            entries,
            current: None,
            braces,
            section: Section::Ordinary,
            recall,
        };
        parser.items();
        if assertions {
            parser.merge_assertions();
        }
        parser.entries
    })
}

impl FileParser<'_> {
    fn span(&self, start: usize, end: usize) -> Span {
        Span { file: self.file, start: start as u32, end: end as u32 }
    }

    fn items(&mut self) {
        let mut at = 0;
        while !self.budget.exhausted {
            at = skip_trivia(self.text, at);
            if at == self.text.len() {
                break;
            }
            let (end, item) = self.recalled(at).unwrap_or_else(|| self.item(at));
            self.recall.iter_mut().zip([item]).for_each(|(recall, item)| recall.note(at, item));
            at = end;
            let limits = self.budget.limits;
            if self.budget.items > limits.phrases() || self.budget.terms > limits.terms() {
                let message = format!("a program can have {} phrases and {} terms", limits.phrases(), limits.terms());
                self.stop(
                    Diagnostic::error(self.span(at, at), message).with_help("raise both with `--max-source-bytes`"),
                );
            } else if self.diagnostics.len() >= MOST_ERRORS {
                self.stop(Diagnostic::error(self.span(at, at), format!("stopping after {MOST_ERRORS} errors")));
            }
        }
        if let Some(&open) = self.braces.first().filter(|_| !self.budget.exhausted) {
            self.diagnostics.push(Diagnostic::error(open, "this `{` is never closed"));
        }
        self.flush();
    }

    fn stop(&mut self, error: Diagnostic) {
        self.diagnostics.push(error);
        self.budget.exhaust();
    }

    fn recalled(&mut self, at: usize) -> Option<(usize, Option<Item>)> {
        let item = self.recall.as_mut()?.take(at, self.section)?;
        self.add(item.piece.clone());
        self.budget.terms += item.terms;
        Some((at + item.length, Some(item)))
    }

    /// Reads the item that starts at `at`. Returns where the next one may start, and what to remember.
    fn item(&mut self, at: usize) -> (usize, Option<Item>) {
        let longest = self.budget.limits.phrase_bytes();
        // The parser sees a window, which bounds its memory. An item that fills half is too long.
        let window = &self.text[at..self.text.floor_char_boundary(at + 2 * longest + 64)];
        let parsed = Grammar::parse(Rule::item, window).map(|mut pairs| pairs.next());
        let reached = match &parsed {
            Ok(pair) => pair.as_ref().map_or(window.len(), |pair| pair.as_span().end()),
            Err(failure) => error::position(failure),
        };
        if reached > longest {
            let error = Diagnostic::error(self.span(at, at), format!("this phrase is longer than {longest} bytes"));
            self.stop(error.with_help("split it, or raise the limit with `--max-source-bytes`"));
            return (at, None);
        }
        let outcome = match parsed {
            Ok(pair) => pair.map_or(Ok(None), |pair| self.accept(pair, at, window)),
            Err(failure) => Err(error::describe(&failure, window, self.span(at, at), self.budget.limits)),
        };
        let error = match outcome {
            Ok(item) => return (at + reached.max(1), item),
            Err(error) => error,
        };
        self.diagnostics.push(error);
        if let Some(name) = declaration::declared_name(window, self.span(at, at)) {
            self.extend(name.span).declarations.push(Declaration::Broken(name));
        }
        (error::resume(self.text, at, at + reached), None)
    }

    fn builder(&self, offset: usize) -> Builder {
        Builder { file: self.file, offset, limits: self.budget.limits, terms: 0, reads_dates: self.budget.reads_dates }
    }

    /// Once for each program.
    fn warn_of_current_time(&mut self, builder: &Builder, item: &Pair<'_>) {
        const MESSAGE: &str = "`Current Time` is always 0";
        if !item.as_str().contains("Current") || self.diagnostics.iter().any(|said| said.message == MESSAGE) {
            return;
        }
        let found = item.clone().into_inner().flatten().find(|part| part.as_rule() == Rule::current_time);
        self.diagnostics.extend(found.map(|part| {
            Diagnostic::warning(builder.span(&part), MESSAGE)
                .with_help("declare `Var today Identified by Int`, and name it under `[clock]` in eflint.toml")
        }));
    }

    fn accept(&mut self, pair: Pair<'_>, offset: usize, window: &str) -> Result<Option<Item>, Diagnostic> {
        let mut builder = self.builder(offset);
        let span = builder.span(&pair);
        self.warn_of_current_time(&builder, &pair);
        // Warnings must not use up the room for errors.
        let room = MOST_WARNINGS.saturating_sub(self.diagnostics.len());
        let warnings = suspect::warnings(&builder, &pair, window);
        let is_worth_keeping = self.recall.is_some() && warnings.is_empty() && !pair.as_str().contains("Current");
        self.diagnostics.extend(warnings.into_iter().take(room));
        let length = pair.as_span().end();
        let piece = match pair.as_rule() {
            Rule::statement => Piece::Statement(self.statement(&mut builder, pair)?),
            Rule::placeholder | Rule::extension | Rule::predicate | Rule::type_declaration => {
                match builder.declaration(pair)? {
                    (Declaration::Type(inner), span) if self.section == Section::Refinements => {
                        Piece::Declaration(Declaration::Refinement(inner), span)
                    }
                    (declaration, span) => Piece::Declaration(declaration, span),
                }
            }
            _ => return self.mark(pair, span).map(|()| None),
        };
        let terms = builder.terms;
        let item = is_worth_keeping.then(|| Item { piece: piece.clone(), length, terms, section: self.section });
        self.add(piece);
        self.budget.terms += terms;
        Ok(item)
    }

    fn add(&mut self, piece: Piece) {
        match piece {
            Piece::Declaration(declaration, span) => self.extend(span).declarations.push(declaration),
            Piece::Statement(statement) => self.extend(statement.span).statements.push(statement),
        }
    }

    /// Punctuation between phrases, and the lines that start with `#`.
    fn mark(&mut self, pair: Pair<'_>, span: Span) -> Result<(), Diagnostic> {
        match pair.as_rule() {
            Rule::full_stop if self.braces.is_empty() => self.flush(),
            Rule::open_brace => {
                if self.braces.is_empty() {
                    self.flush();
                }
                self.braces.push(span);
                self.extend(span);
            }
            Rule::close_brace => {
                self.braces.pop().ok_or_else(|| Diagnostic::error(span, "this `}` closes nothing"))?;
                self.extend(span);
                if self.braces.is_empty() {
                    self.flush();
                }
            }
            Rule::section | Rule::include if !self.braces.is_empty() => {
                return Err(Diagnostic::error(span, "this cannot stand between `{` and `}`"));
            }
            Rule::section => {
                self.flush();
                self.section = match pair.as_str().len() {
                    2 => Section::Refinements,
                    3 => Section::InitialState,
                    _ => Section::Ordinary,
                };
            }
            Rule::include => {
                self.flush();
                let once = pair.as_str().starts_with("#require");
                let quoted = pair.into_inner().last().map_or("", |path| path.as_str());
                // Not unescaped: a backslash in a path is a Windows separator.
                self.entries.push(Entry::Include { path: expression::between_quotes(quoted).into(), once, span });
            }
            Rule::reading => {
                let name = pair.into_inner().last().map_or("", |name| name.as_str());
                let reading = name.parse().map_err(|message: &str| Diagnostic::error(span, message))?;
                self.extend(span).declarations.push(Declaration::Reading(reading));
            }
            _ => {}
        }
        Ok(())
    }

    fn statement(&self, builder: &mut Builder, pair: Pair<'_>) -> Result<Statement, Diagnostic> {
        let start = builder.span(&pair);
        let mut parts = pair.into_inner();
        let sign = expression::next_if(&mut parts, Rule::statement_sign).map(|sign| sign.as_str());
        let kind = match sign {
            Some("+") => StatementKind::State(Change::Create),
            Some("-") => StatementKind::State(Change::Terminate),
            Some("~") => StatementKind::State(Change::Obfuscate),
            Some("?") => StatementKind::Query { negated: false },
            Some("?!" | "!?") => StatementKind::Query { negated: true },
            Some("?-") => StatementKind::List { holding: false },
            Some("?--") => StatementKind::List { holding: true },
            None if self.section == Section::InitialState => StatementKind::State(Change::Create),
            _ => StatementKind::Trigger,
        };
        let expr = builder.expression(expression::next(&mut parts))?;
        Ok(Statement { kind, span: start.to(expr.span), expr })
    }

    /// The phrase being built, grown to cover `span`.
    fn extend(&mut self, span: Span) -> &mut Phrase {
        self.budget.items += 1;
        let phrase = self.current.get_or_insert_with(|| Phrase { span, ..Phrase::default() });
        phrase.span.end = span.end;
        phrase
    }

    fn flush(&mut self) {
        if let Some(mut phrase) = self.current.take() {
            phrase.statements.shrink_to_fit();
            phrase.declarations.shrink_to_fit();
            self.entries.push(Entry::Phrase(phrase));
        }
    }
}

fn skip_trivia(text: &str, mut at: usize) -> usize {
    loop {
        let rest = text[at..].trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'));
        at = text.len() - rest.len();
        if !rest.starts_with("//") {
            return at;
        }
        at += rest.find('\n').unwrap_or(rest.len());
    }
}
