//! Where each name is declared and used. It goes by the syntax alone, so it also knows a program that has errors.

use std::sync::Arc;

use eflintc_syntax::ast::{Clause, ClauseKind, Declaration, Expr, ExprKind, Kind, Name, Phrase, Quantifier};
use eflintc_syntax::{Sources, Span};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Debug)]
pub struct Declared {
    pub name: Span,
    pub whole: Span,
    /// `None` for a placeholder, an extension, or one with a syntax error.
    pub kind: Option<Kind>,
    pub stands_for: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Use {
    /// The declared name that it has.
    pub name: Arc<str>,
    /// With and without its number and primes.
    pub whole: Span,
    pub stem: Span,
    pub is_variable: bool,
}

/// An expression after which a condition on its variables can be written.
#[derive(Clone, Debug)]
pub struct Scope {
    pub whole: Span,
    /// `None` for a clause or statement, which binds every variable that is free in it.
    pub binds: Option<(Quantifier, Vec<String>)>,
}

#[derive(Default)]
pub struct Names {
    pub declarations: FxHashMap<Arc<str>, Vec<Declared>>,
    pub uses: Vec<Use>,
    pub scopes: Vec<Scope>,
}

struct Collector<'a> {
    names: Names,
    sources: &'a Sources,
    /// A file that is included twice has its phrases twice.
    seen: FxHashSet<Span>,
}

impl Names {
    pub fn of(phrases: &[Phrase], sources: &Sources) -> Self {
        let mut collector = Collector { names: Self::default(), sources, seen: FxHashSet::default() };
        let phrases = Vec::from_iter(phrases.iter().filter(|phrase| collector.seen.insert(phrase.span)));
        phrases.iter().flat_map(|phrase| &phrase.declarations).for_each(|declaration| collector.declare(declaration));
        for phrase in phrases {
            phrase.declarations.iter().for_each(|declaration| collector.declaration(declaration));
            phrase.statements.iter().for_each(|statement| collector.scoped(&statement.expr));
        }
        collector.names
    }

    /// Notes a name that is spelt so at `whole`. `None` if nothing of that name is declared.
    pub fn add_use(&mut self, spelt: &str, whole: Span) -> Option<&mut Use> {
        let unprimed = spelt.trim_end_matches('\'');
        let spellings = [spelt, unprimed, unprimed.trim_end_matches(|letter: char| letter.is_ascii_digit())];
        let name = spellings.into_iter().find_map(|name| self.declarations.get_key_value(name))?.0.clone();
        let stem = Span { end: whole.end.saturating_sub((spelt.len() - name.len()) as u32), ..whole };
        self.uses.push(Use { name, whole, stem, is_variable: false });
        self.uses.last_mut()
    }
}

impl Collector<'_> {
    fn declare(&mut self, declaration: &Declaration) {
        let mut add = |name: &Name, whole: Span, kind: Option<Kind>, stands_for: Option<String>| {
            self.names.declarations.entry(Arc::from(&*name.text)).or_default().push(Declared {
                name: name.span,
                whole,
                kind,
                stands_for,
            });
        };
        match declaration {
            Declaration::Type(ty) | Declaration::Refinement(ty) => add(&ty.name, ty.span, Some(ty.kind), None),
            Declaration::Extension { name, span, .. } => add(name, *span, None, None),
            Declaration::Placeholder { names, target } => {
                names.iter().for_each(|name| add(name, name.span.to(target.span), None, Some(target.text.to_string())));
            }
            Declaration::Broken(name) => add(name, name.span, None, None),
            Declaration::Reading(_) => {}
        }
    }

    fn name(&mut self, spelt: &str, span: Span, is_variable: bool) {
        let Some(used) = self.names.add_use(spelt, span) else { return };
        used.is_variable = is_variable;
        if *used.name != *spelt {
            // A prime can be curly, and a number can follow a space.
            let unprimed = self.sources.text(span).trim_end_matches(['\'', '’', '′']);
            let keeps_number = used.name.ends_with(|last: char| last.is_ascii_digit());
            let stem = if keeps_number {
                unprimed
            } else {
                unprimed.trim_end_matches(|last: char| last.is_ascii_digit()).trim_end()
            };
            used.stem.end = span.start + stem.len() as u32;
        }
    }

    fn names<'n>(&mut self, names: impl IntoIterator<Item = &'n Name>) {
        names.into_iter().for_each(|name| self.name(&name.text, name.span, false));
    }

    fn declaration(&mut self, declaration: &Declaration) {
        let (name, clauses, span) = match declaration {
            Declaration::Type(ty) | Declaration::Refinement(ty) => (&ty.name, &ty.clauses, ty.span),
            Declaration::Extension { name, clauses, span } => (name, clauses, *span),
            Declaration::Placeholder { names, target } => return self.names(names.iter().chain([target])),
            Declaration::Broken(name) => return self.names([name]),
            Declaration::Reading(_) => return,
        };
        self.names([name]);
        clauses.iter().for_each(|clause| self.clause(clause));
        self.wording(span);
    }

    /// The fields in braces in the comment above a declaration.
    fn wording(&mut self, declaration: Span) {
        let text = self.sources.file(declaration.file).text.as_str();
        for line in self.sources.comment_above(declaration) {
            let offset = line.as_ptr() as usize - text.as_ptr() as usize;
            for (start, _) in line.match_indices('{') {
                let Some((name, _)) = line[start + 1..].split_once('}') else { continue };
                let start = (offset + start + 1) as u32;
                let span = Span { start, end: start + name.len() as u32, ..declaration };
                if self.seen.insert(span) {
                    self.name(name, span, false);
                }
            }
        }
    }

    fn clause(&mut self, clause: &Clause) {
        match &clause.kind {
            ClauseKind::Fields(names) | ClauseKind::RelatedTo(names) => self.names(names),
            ClauseKind::Role(_, name) | ClauseKind::Link(_, name) | ClauseKind::Bracketed(name, _) => {
                self.names([name])
            }
            ClauseKind::Expression(_, expr) => self.scoped(expr),
            ClauseKind::Primitive(_) | ClauseKind::Values(_) | ClauseKind::Open | ClauseKind::Closed => {}
        }
    }

    fn scoped(&mut self, whole: &Expr) {
        self.names.scopes.push(Scope { whole: whole.span, binds: None });
        let mut waiting = vec![whole];
        while let Some(expr) = waiting.pop() {
            match &expr.kind {
                ExprKind::Variable(name) => self.name(name, expr.span, true),
                ExprKind::Apply(name, arguments) => {
                    self.names(
                        [&**name].into_iter().chain(arguments.iter().filter_map(|argument| argument.label.as_deref())),
                    );
                    waiting.extend(arguments.iter().map(|argument| &argument.value));
                }
                ExprKind::Project(inner, field) => {
                    self.names([field]);
                    waiting.push(inner);
                }
                ExprKind::Quantifier(quantifier, variables, body) => {
                    variables.iter().for_each(|variable| self.name(&variable.text, variable.span, true));
                    let binds =
                        Some((*quantifier, variables.iter().map(|variable| variable.text.to_string()).collect()));
                    self.names.scopes.push(Scope { whole: expr.span, binds });
                    waiting.push(body);
                }
                ExprKind::Group(inner)
                | ExprKind::Not(inner)
                | ExprKind::Test(_, inner)
                | ExprKind::Aggregate(_, inner) => waiting.push(inner),
                ExprKind::Arithmetic(_, left, right)
                | ExprKind::Compare(_, left, right)
                | ExprKind::When(left, right) => waiting.extend([&**left, &**right]),
                ExprKind::And(parts) | ExprKind::Or(parts) => waiting.extend(parts),
                ExprKind::Bool(_) | ExprKind::Int(_) | ExprKind::Text(_) | ExprKind::Wildcard => {}
            }
        }
    }
}
