//! A whole checked program: its interpretations and its scenario.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use eflintc_syntax::{Diagnostic, Limits, Loaded, Loader, NoFiles, Sources, Span, explain_slips, load_text};

use crate::expr::{Clause, ExprKind};
use crate::{Change, Checker, Instance, Printer, Row, Spec, StatementKind, Symbols, TypeId};

#[derive(Clone, Debug)]
pub struct Program {
    pub sources: Sources,
    pub phrases: Vec<Phrase>,
    pub warnings: Vec<Diagnostic>,
    /// As it stands after the last phrase, ready for more.
    pub checker: Checker,
}

/// One step.
#[derive(Clone, Debug)]
pub struct Phrase {
    pub span: Span,
    /// The types that it declares or extends.
    pub declared: Vec<TypeId>,
    /// The interpretation from this phrase on. A run of declarations that cannot begin or end a
    /// violation gets one, on its last phrase.
    pub spec: Option<Arc<Spec>>,
    pub statements: Vec<Statement>,
}

impl Phrase {
    pub fn declares(&self) -> bool {
        self.statements.is_empty() || self.spec.is_some()
    }

    /// Whether it only asks questions.
    pub fn only_asks(&self) -> bool {
        !self.declares() && !self.statements.iter().any(Statement::changes_state)
    }
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub operand: Operand,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Operand {
    /// Written out in full, as most of a scenario is, so it needs no evaluation.
    Ground(Instance),
    Clause(Box<Clause>),
    /// An assertion's instance, where `None` is `*`.
    Pattern(TypeId, Vec<Option<i64>>),
}

impl Statement {
    /// The type of the instances that the statement is about, unless it asks about a condition.
    pub fn target(&self) -> Option<TypeId> {
        match &self.operand {
            Operand::Ground(Instance { ty, .. }) | Operand::Pattern(ty, _) => Some(*ty),
            Operand::Clause(clause) => clause.target(),
        }
    }

    /// The instance, if it is written out in full.
    pub fn literal(&self) -> Option<Instance> {
        let clause = match &self.operand {
            Operand::Ground(instance) => return Some(instance.clone()),
            Operand::Clause(clause) => clause,
            Operand::Pattern(..) => return None,
        };
        let (mut row, mut literal) = (Row::new(), true);
        clause.body.walk(&mut |part| match part.kind {
            ExprKind::Literal(value) => row.push(value),
            _ => literal &= matches!(part.kind, ExprKind::Build(_)),
        });
        Some(Instance { ty: clause.target().filter(|_| literal)?, row })
    }

    /// Whether it states or triggers something, as opposed to asking.
    pub fn changes_state(&self) -> bool {
        matches!(self.kind, StatementKind::State(_) | StatementKind::Trigger)
    }
}

/// A program that has errors: all of them, and its warnings.
#[derive(Debug)]
pub struct Rejected {
    pub sources: Sources,
    pub diagnostics: Vec<Diagnostic>,
}

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let errors = self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).map(|error| match error.span {
            Some(span) => format!("{}: {error}", self.sources.location(span)),
            None => error.to_string(),
        });
        f.write_str(&errors.collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Rejected {}

impl Program {
    /// Checks one text that includes no files, under the default limits.
    pub fn parse(text: &str) -> Result<Self, Rejected> {
        Self::check(load_text("<text>", text, Limits::default()), Limits::default())
    }

    pub fn check(loaded: Loaded, limits: Limits) -> Result<Self, Rejected> {
        let Loaded { sources, phrases, mut diagnostics, incomplete } = loaded;
        if incomplete {
            return Err(Rejected { sources, diagnostics });
        }
        let mut checker = Checker::new(limits);
        let phrases = checker.check(phrases, &mut diagnostics);
        if diagnostics.iter().any(Diagnostic::is_error) {
            explain_slips(&sources, &mut diagnostics);
            diagnostics.sort_by_key(|diagnostic| diagnostic.span.map(|span| (span.file, span.start)));
            return Err(Rejected { sources, diagnostics });
        }
        crate::check::lint(checker.spec(), &phrases, &mut diagnostics);
        Ok(Self { sources, phrases, warnings: diagnostics, checker })
    }

    /// Checks more text against the declarations so far, and takes in its own. The text can include
    /// no files. If it has errors, the program stays as it was.
    pub fn extend(&mut self, name: &str, text: &str) -> Result<(Vec<Phrase>, Vec<Diagnostic>), Rejected> {
        let (files, roots) = (self.sources.files().len(), self.sources.roots.len());
        // Moved and not copied, so that a step costs the same however many came before it.
        let mut loader = Loader::new(&NoFiles, self.checker.limits()).after(std::mem::take(&mut self.sources));
        loader.text(name, text);
        self.take_in(loader.finish(), roots).inspect_err(|rejected| {
            self.sources = rejected.sources.clone();
            self.sources.truncate(files);
        })
    }

    /// The same, for what a [`Loader`] has read after this program's sources.
    pub fn extend_with(&mut self, loaded: Loaded) -> Result<(Vec<Phrase>, Vec<Diagnostic>), Rejected> {
        self.take_in(loaded, self.sources.roots.len())
    }

    fn take_in(&mut self, loaded: Loaded, roots: usize) -> Result<(Vec<Phrase>, Vec<Diagnostic>), Rejected> {
        let Loaded { mut sources, phrases, mut diagnostics, incomplete } = loaded;
        let mut phrases = if incomplete { Vec::new() } else { self.checker.check_or_undo(phrases, &mut diagnostics) };
        if diagnostics.iter().any(Diagnostic::is_error) {
            explain_slips(&sources, &mut diagnostics);
            return Err(Rejected { sources, diagnostics });
        }
        self.checker.respell_as_kept(&mut phrases);
        sources.roots.truncate(roots);
        self.sources = sources;
        Ok((phrases, diagnostics))
    }

    /// A condition as a query, unless it is written as one.
    pub fn as_query(text: &str) -> String {
        let is_query = text.trim_start().starts_with(['?', '{']) || text.trim_start().starts_with("!?");
        if is_query { text.to_owned() } else { format!("? {text}") }
    }

    /// What `phrases` give as input: truth values of instances that are written out in full.
    pub fn input(&self, phrases: &[Phrase]) -> Result<Vec<(Change, Instance)>, Rejected> {
        const NOT_INPUT: &str = "input can only be `+` or `-` before an instance that is written out in full";
        let declarations = phrases.iter().filter(|phrase| phrase.declares());
        let mut diagnostics: Vec<_> = declarations.map(|phrase| Diagnostic::error(phrase.span, NOT_INPUT)).collect();
        let mut values = BTreeMap::new();
        for statement in phrases.iter().filter(|phrase| !phrase.declares()).flat_map(|phrase| &phrase.statements) {
            let fault = match (statement.kind, statement.literal()) {
                (StatementKind::State(Change::Obfuscate), _) => Some(NOT_INPUT),
                (_, Some(instance)) if !self.spec().in_domain(instance.ty, &instance.row) => {
                    Some("this input is outside its domain")
                }
                (StatementKind::State(change), Some(instance)) => values
                    .insert(instance, change)
                    .filter(|earlier| *earlier != change)
                    .map(|_| "the input says both that this holds and that it does not"),
                _ => Some(NOT_INPUT),
            };
            diagnostics.extend(fault.map(|fault| Diagnostic::error(statement.span, fault)));
        }
        match diagnostics.is_empty() {
            true => Ok(values.into_iter().map(|(instance, change)| (change, instance)).collect()),
            false => Err(Rejected { sources: self.sources.clone(), diagnostics }),
        }
    }

    /// The one condition in `text`, with or without a `?`, and whether `?!` denies it as a whole.
    pub fn goal(&mut self, text: &str) -> Result<(Clause, bool), Rejected> {
        let (sources, checker) = (self.sources.clone(), self.checker.clone());
        let mut extended = Self { sources, checker, phrases: Vec::new(), warnings: Vec::new() };
        let (mut phrases, _) = extended.extend("<goal>", &Self::as_query(text))?;
        let only =
            phrases.pop().filter(|phrase| phrases.is_empty() && !phrase.declares() && phrase.statements.len() == 1);
        match only.and_then(|mut phrase| phrase.statements.pop()) {
            Some(Statement { kind: StatementKind::Query { negated }, operand: Operand::Clause(clause), .. }) => {
                (self.sources, self.checker) = (extended.sources, extended.checker);
                Ok((*clause, negated))
            }
            _ => Err(Rejected {
                sources: extended.sources,
                diagnostics: vec![Diagnostic::error(None, "a goal is one condition")],
            }),
        }
    }

    /// The last interpretation.
    pub fn spec(&self) -> &Arc<Spec> {
        self.checker.spec()
    }

    pub fn symbols(&self) -> &Symbols {
        self.checker.symbols()
    }

    /// The declarations among the first `phrases` phrases as one text, includes written out.
    pub fn declarations_text(&self, phrases: usize) -> String {
        self.phrases[..phrases].iter().map(|phrase| self.declarations_of(phrase)).collect()
    }

    /// The text of a phrase without its statements; nothing if it has only those.
    pub fn declarations_of(&self, phrase: &Phrase) -> String {
        if !phrase.declares() {
            return String::new();
        }
        let (mut rest, before) = (phrase.span, &self.sources.file(phrase.span.file).text[..phrase.span.start as usize]);
        let section = before
            .lines()
            .rev()
            .map(str::trim)
            .find(|line| line.starts_with('#') && !line[1..].starts_with(char::is_alphabetic));
        let refines = section.is_some_and(|mark| mark.starts_with("##") && !mark.starts_with("###"));
        let mut text = String::from(if refines { "##\n" } else { "" });
        for statement in &phrase.statements {
            text += self.sources.text(Span { end: statement.span.start, ..rest });
            rest.start = statement.span.end;
        }
        text + self.sources.text(rest) + if refines { ".\n#\n" } else { ".\n" }
    }

    pub fn printer(&self) -> Printer<'_> {
        Printer { spec: self.spec(), symbols: self.symbols() }
    }
}
