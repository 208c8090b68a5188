//! Checks phrases in order, each against the declarations before it.

mod convert;
mod declare;
mod expression;
mod lint;
mod respell;
mod shape;
mod statement;

use std::sync::Arc;

use eflintc_syntax::{Diagnostic, Limits, Span, ast};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Phrase, Reading, Spec, Symbols, Type, TypeId};
use declare::Declared;
pub(crate) use lint::lint;

const MOST_ERRORS: usize = 100;

/// An error that has been reported already, or that follows from one that has.
#[derive(Debug)]
struct Reported;

type Checked<T> = Result<T, Reported>;

#[derive(Default)]
struct Report {
    diagnostics: Vec<Diagnostic>,
    /// Clauses are checked again when a type changes, and should not complain twice.
    seen: FxHashSet<Diagnostic>,
    errors: usize,
    /// Terms checked and lowered. Redeclaring in a loop makes this grow faster than the text.
    work: usize,
}

impl Report {
    fn push(&mut self, diagnostic: Diagnostic) -> Reported {
        if self.errors < MOST_ERRORS && self.seen.insert(diagnostic.clone()) {
            self.errors += usize::from(diagnostic.is_error());
            self.diagnostics.push(diagnostic);
        }
        Reported
    }
}

/// The declarations so far, as written and as checked.
#[derive(Clone, Debug, Default)]
struct Scope {
    declared: Vec<Arc<Declared>>,
    types: Vec<Arc<Type>>,
    ids: FxHashMap<Arc<str>, TypeId>,
    placeholders: FxHashMap<Box<str>, ast::Name>,
    /// Types whose declaration, or that of a field, has an error.
    broken: FxHashSet<TypeId>,
    reading: Reading,
}

/// Cloning is cheap: a clone shares everything until it declares something or meets a new string.
#[derive(Clone, Debug)]
pub struct Checker {
    scope: Arc<Scope>,
    symbols: Arc<Symbols>,
    spec: Arc<Spec>,
    limits: Limits,
    orthography: Option<Arc<respell::Orthography>>,
}

impl Checker {
    pub fn new(limits: Limits) -> Self {
        let scope = Scope::predeclared();
        let mut spec = Spec::new(scope.types.clone(), Limits::default()).expect("the predeclared types have no rules");
        spec.limits = limits;
        Self { scope: Arc::new(scope), symbols: Arc::default(), spec: Arc::new(spec), limits, orthography: None }
    }

    /// Stays as it was if there are errors, without a copy of its strings.
    pub(crate) fn check_or_undo(
        &mut self,
        phrases: Vec<eflintc_syntax::ast::Phrase>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Vec<Phrase> {
        let (scope, spec) = (self.scope.clone(), self.spec.clone());
        let (strings, dates) = (self.symbols.len(), self.symbols.dates.clone());
        let checked = self.check(phrases, diagnostics);
        if diagnostics.iter().any(Diagnostic::is_error) {
            (self.scope, self.spec) = (scope, spec);
            let symbols = Arc::make_mut(&mut self.symbols);
            symbols.truncate(strings);
            symbols.dates = dates;
        }
        checked
    }

    pub fn spec(&self) -> &Arc<Spec> {
        &self.spec
    }

    pub fn symbols(&self) -> &Symbols {
        &self.symbols
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    pub fn intern(&mut self, text: &str) -> i64 {
        intern(&mut self.symbols, text)
    }

    /// From now on people see the values of these types as dates.
    pub fn show_as_dates(&mut self, types: impl IntoIterator<Item = TypeId>) {
        Arc::make_mut(&mut self.symbols).dates.extend(types);
    }

    /// The type that a type, placeholder or variable name stands for.
    pub fn resolve(&self, name: &str) -> Option<TypeId> {
        self.scope.lookup(name)
    }

    /// Checks `phrases` and takes in their declarations. If this adds an error to `diagnostics`,
    /// neither the result nor the checker is fit for use, so work on a clone where that matters.
    pub fn check(&mut self, phrases: Vec<ast::Phrase>, diagnostics: &mut Vec<Diagnostic>) -> Vec<Phrase> {
        let mut report = Report {
            errors: diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count(),
            ..Report::default()
        };
        let mut checked = Vec::with_capacity(phrases.len());
        let mut phrases = phrases.into_iter().peekable();
        while let Some(ast::Phrase { declarations, statements, span }) = phrases.next() {
            let mut phrase =
                Phrase { span, declared: Vec::new(), spec: None, statements: Vec::with_capacity(statements.len()) };
            if !declarations.is_empty() {
                let block =
                    Arc::make_mut(&mut self.scope).declare(declarations, &mut self.symbols, self.limits, &mut report);
                let more_follow =
                    phrases.peek().is_some_and(|next| !next.declarations.is_empty() && next.statements.is_empty());
                if !statements.is_empty() || !more_follow || block.may_change_violations {
                    phrase.spec = self.interpretation(&mut report);
                }
                phrase.declared = block.declared;
            }
            for statement in &statements {
                phrase.statements.extend(self.statement(statement, &mut report).ok());
            }
            checked.push(phrase);
            if report.work > 2 * self.limits.terms() {
                report.push(too_much_work(span));
                break;
            }
        }
        diagnostics.append(&mut report.diagnostics);
        checked
    }

    fn interpretation(&mut self, report: &mut Report) -> Option<Arc<Spec>> {
        if report.errors > 0 {
            return None;
        }
        let spec = Spec::new(self.scope.types.clone(), self.limits).map_err(|error| report.push(error)).ok()?;
        report.work += spec.logic.size;
        self.spec = Arc::new(spec);
        Some(self.spec.clone())
    }
}

fn intern(symbols: &mut Arc<Symbols>, text: &str) -> i64 {
    symbols.find(text).unwrap_or_else(|| Arc::make_mut(symbols).intern(text))
}

fn too_much_work(span: Span) -> Diagnostic {
    Diagnostic::error(span, "the declarations up to here take too much work to check")
        .with_note("every clause is checked again when a type changes or a statement comes between declarations")
        .with_help("put declarations in one block, without `.` between them, or raise `--max-source-bytes`")
}

impl Scope {
    fn ty(&self, id: TypeId) -> &Type {
        &self.types[id.index()]
    }

    /// A variable's number and primes are dropped, unless a type is spelt with them.
    fn lookup(&self, name: &str) -> Option<TypeId> {
        let mut name = name;
        for _ in 0..=self.placeholders.len() {
            let unprimed = name.trim_end_matches('\'');
            let mut spellings = [name, unprimed, unprimed.trim_end_matches(|c: char| c.is_ascii_digit())].into_iter();
            let known = spellings
                .find(|&spelling| self.placeholders.contains_key(spelling) || self.ids.contains_key(spelling))?;
            match self.placeholders.get(known) {
                Some(target) => name = &target.text,
                None => return self.ids.get(known).copied(),
            }
        }
        None
    }

    fn resolve(&self, name: &str, span: Span, report: &mut Report) -> Checked<TypeId> {
        match self.lookup(name) {
            Some(id) if self.broken.contains(&id) => Err(Reported),
            Some(id) => Ok(id),
            None if report.errors >= MOST_ERRORS => Err(Reported),
            None => {
                let known = self.ids.keys().map(|name| &**name).chain(self.placeholders.keys().map(|name| &**name));
                let mut error = Diagnostic::error(span, format!("`{name}` is not declared")).suggesting(name, known);
                if error.help.is_none() && name.split_once(' ').is_some_and(|(first, _)| self.lookup(first).is_some()) {
                    error = error.with_help("words on one line form one name; is a `,` or an operator missing?");
                }
                let is_declared = |part: &str| self.lookup(part).is_some() || part.parse::<u64>().is_ok();
                let mut dashes = name.match_indices('-').map(|(at, _)| (&name[..at], &name[at + 1..]));
                if let Some((left, right)) = dashes.find(|(left, right)| is_declared(left) && is_declared(right)) {
                    error = error.with_help(format!("write `{left} - {right}`"));
                }
                Err(report.push(error))
            }
        }
    }
}
