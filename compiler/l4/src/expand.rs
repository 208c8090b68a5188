//! Writes out definitions and applies anonymous functions, which leaves a first-order term.

use eflintc_syntax::{Diagnostic, Span};

use crate::module::Module;
use crate::term::{Binder, Kind, Name, Operator, Term};

/// Counts the terms that are made from a module, since a small one can stand for very many.
pub struct Allowance<'a> {
    pub module: &'a Module,
    left: usize,
    open: Vec<Name>,
}

impl<'a> Allowance<'a> {
    pub fn new(module: &'a Module) -> Self {
        Self { module, left: module.limits.terms(), open: Vec::new() }
    }

    pub fn spend(&mut self, size: usize, depth: usize, span: Span) -> Result<(), Diagnostic> {
        let limits = self.module.limits;
        if depth > 4 * limits.nesting {
            return Err(Diagnostic::error(
                span,
                format!("written out, this is nested more than {} deep", 4 * limits.nesting),
            )
            .with_help("raise the limit with `--max-nesting`"));
        }
        let too_large = || {
            Diagnostic::error(span, format!("written out, the rules have more than {} terms", limits.terms()))
                .with_help("raise the limit with `--max-source-bytes`")
        };
        self.left = self.left.checked_sub(size).ok_or_else(too_large)?;
        Ok(())
    }

    pub fn expand(&mut self, term: &Term) -> Result<Term, Diagnostic> {
        self.expand_at(term, 0)
    }

    fn expand_at(&mut self, term: &Term, depth: usize) -> Result<Term, Diagnostic> {
        self.spend(1, depth, term.span)?;
        if let Kind::Global(name) = &term.kind
            && let Some(definition) = self.module.globals.get(name).and_then(|global| global.definition.as_ref())
        {
            if self.open.contains(name) {
                return Err(Diagnostic::error(term.span, format!("`{name}` is defined in terms of itself"))
                    .with_help("declare it, and state what it is in rules"));
            }
            self.open.push(name.clone());
            let expanded = self.expand_at(definition, depth + 1);
            self.open.pop();
            return expanded;
        }
        let mut parts = term.parts.iter().map(|part| self.expand_at(part, depth + 1)).collect::<Result<Vec<_>, _>>()?;
        if !term.is(Operator::Apply) {
            return Ok(Term::new(term.kind.clone(), parts, term.span));
        }
        let function = parts.remove(0);
        let applied = |function: Term, arguments: &[Term]| {
            if arguments.is_empty() {
                function
            } else {
                Term::operator(Operator::Apply, [&[function], arguments].concat(), term.span)
            }
        };
        let reduced = match &function.kind {
            Kind::Bind(Binder::Lambda, variable) => {
                applied(function.parts[0].substitute(&[(variable.name.clone(), parts[0].clone())]), &parts[1..])
            }
            Kind::Operator(Operator::If) => {
                let branch = |position: usize| applied(function.parts[position].clone(), &parts);
                Term::operator(Operator::If, vec![function.parts[0].clone(), branch(1), branch(2)], term.span)
            }
            Kind::Operator(Operator::Apply) => {
                return Ok(Term::operator(Operator::Apply, [&function.parts, &parts[..]].concat(), term.span));
            }
            _ => return Ok(applied(function, &parts)),
        };
        self.expand_at(&reduced, depth + 1)
    }
}
