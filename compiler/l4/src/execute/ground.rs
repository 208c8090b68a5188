//! Replaces variables by their values, which leaves formulas over numbered atoms.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use eflintc_syntax::{Diagnostic, Span};

use super::{Refusable, RuleBase, Source, next_variable, refusal};
use crate::print::quoted;
use crate::term::{Binder, Kind, Name, Operator, Term, Variable};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Integer(i64),
    String(Name),
    Member(Name),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(value) if *value < 0 => write!(f, "({value})"),
            Self::Integer(value) => value.fmt(f),
            Self::String(text) => f.write_str(&quoted(text)),
            Self::Member(name) => f.write_str(name),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Formula {
    Known(bool),
    Atom(usize),
    Not(Box<Formula>),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    pub fn negated(self) -> Self {
        if let Self::Known(truth) = self { Self::Known(!truth) } else { Self::Not(self.into()) }
    }

    /// A conjunction if `all`, else a disjunction.
    pub fn junction(all: bool, mut parts: Vec<Self>) -> Self {
        parts.retain(|part| !matches!(part, Self::Known(truth) if *truth == all));
        match parts.iter().any(|part| matches!(part, Self::Known(_))) {
            true => Self::Known(!all),
            false if parts.is_empty() => Self::Known(all),
            false if all => Self::All(parts),
            false => Self::Any(parts),
        }
    }

    /// Its truth when atoms are read from `plain`, and those under a negation from `denied`.
    pub fn holds(&self, plain: &[bool], denied: &[bool]) -> bool {
        match self {
            Self::Known(truth) => *truth,
            Self::Atom(atom) => plain[*atom],
            Self::Not(inner) => !inner.holds(denied, plain),
            Self::All(parts) => parts.iter().all(|part| part.holds(plain, denied)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(plain, denied)),
        }
    }
}

pub type Scope = Vec<(Name, Value)>;

pub struct Grounder<'a> {
    base: &'a RuleBase<'a>,
    /// Every atom that some rule might conclude, with its number.
    pub atoms: BTreeMap<Name, BTreeMap<Vec<Value>, usize>>,
    pub atom_count: usize,
    work_left: u64,
}

impl<'a> Grounder<'a> {
    /// A term costs about this many of the interpreter's bindings.
    const TERM_COST: u64 = 30;

    pub fn new(base: &'a RuleBase<'a>) -> Self {
        Self { base, atoms: BTreeMap::new(), atom_count: 0, work_left: base.module.limits.work }
    }

    pub fn spend(&mut self, work: usize, span: Span) -> Refusable<()> {
        let too_much = || {
            Diagnostic::error(span, "these rules take too much work to run")
                .with_help("raise the limit with `--max-work`")
        };
        self.work_left = self.work_left.checked_sub(work as u64).ok_or_else(too_much)?;
        Ok(())
    }

    pub fn is_true(&mut self, closed: &Term) -> Refusable<bool> {
        Ok(matches!(self.formula(closed, &mut Vec::new())?, Formula::Known(true)))
    }

    /// The number of an atom, which may be true from now on.
    pub fn conclude(&mut self, atom: &Term, scope: &mut Scope) -> Refusable<usize> {
        let (predicate, row) = self.row(atom, scope)?;
        let number = *self.atoms.entry(predicate).or_default().entry(row).or_insert(self.atom_count);
        self.atom_count += usize::from(number == self.atom_count);
        Ok(number)
    }

    fn row(&mut self, atom: &Term, scope: &mut Scope) -> Refusable<(Name, Vec<Value>)> {
        let (predicate, arguments) =
            atom.as_atom().ok_or_else(|| refusal(atom.span, "only a declared predicate can be applied"))?;
        Ok((predicate.clone(), arguments.iter().map(|argument| self.value(argument, scope)).collect::<Refusable<_>>()?))
    }

    /// The values of `variables` for which `body` may be true, each with what that then depends on.
    pub fn bindings(
        &mut self,
        variables: &[Variable],
        body: &Term,
        scope: &mut Scope,
    ) -> Refusable<Vec<(Scope, Formula)>> {
        let (conjuncts, mut waiting, outer) = (self.base.guarded(variables, body), variables.to_vec(), scope.len());
        let mut unchecked: Vec<_> = conjuncts.iter().map(|conjunct| (conjunct, conjunct.free())).collect();
        let mut partial = vec![(Scope::new(), Vec::new())];
        let mut next: Option<(Variable, Source<'_>)> = None;
        loop {
            let ready: Vec<_> = unchecked
                .extract_if(.., |(_, needs)| waiting.iter().all(|unknown| !needs.contains(&unknown.name)))
                .collect();
            let mut longer = Vec::new();
            for (bound, formulas) in partial {
                scope.extend(bound);
                let choices: Vec<Option<(Name, Value)>> = match &next {
                    Some((variable, source)) => self
                        .choices(source, scope, body.span)?
                        .into_iter()
                        .map(|value| Some((variable.name.clone(), value)))
                        .collect(),
                    None => vec![None],
                };
                let before = scope.len();
                for choice in choices {
                    self.spend(Self::TERM_COST as usize * (1 + scope.len()), body.span)?;
                    scope.extend(choice);
                    let mut formulas: Vec<Formula> = formulas.clone();
                    let is_possible = |formulas: &[Formula]| !matches!(formulas.last(), Some(Formula::Known(false)));
                    for (conjunct, _) in &ready {
                        if is_possible(&formulas) {
                            formulas.push(self.formula(conjunct, scope)?);
                        }
                    }
                    if is_possible(&formulas) {
                        longer.push((scope[outer..].to_vec(), formulas));
                    }
                    scope.truncate(before);
                }
                scope.truncate(outer);
            }
            partial = longer;
            if waiting.is_empty() {
                return Ok(partial
                    .into_iter()
                    .map(|(bound, formulas)| (bound, Formula::junction(true, formulas)))
                    .collect());
            }
            next = Some(next_variable(self.base.module, &mut waiting, &conjuncts)?);
        }
    }

    fn choices(&mut self, source: &Source<'_>, scope: &mut Scope, span: Span) -> Refusable<Vec<Value>> {
        Ok(match source {
            Source::Members(sort) => {
                self.base.members.get(sort).into_iter().flatten().cloned().map(Value::Member).collect()
            }
            Source::Equation(other) => vec![self.value(other, scope)?],
            Source::Argument { predicate, position, .. } => {
                self.spend(self.atoms.get(*predicate).map_or(0, BTreeMap::len), span)?;
                let rows = self.atoms.get(*predicate).into_iter().flat_map(BTreeMap::keys);
                rows.map(|row| row[*position].clone()).collect::<BTreeSet<_>>().into_iter().collect()
            }
        })
    }

    pub fn formula(&mut self, term: &Term, scope: &mut Scope) -> Refusable<Formula> {
        use Operator::*;
        self.spend(Self::TERM_COST as usize, term.span)?;
        let mut part = |position: usize| self.formula(&term.parts[position], scope);
        let choice = |condition: Formula, yes, no| {
            Formula::junction(
                false,
                vec![
                    Formula::junction(true, vec![condition.clone(), yes]),
                    Formula::junction(true, vec![condition.negated(), no]),
                ],
            )
        };
        Ok(match term.kind {
            Kind::Boolean(truth) => Formula::Known(truth),
            Kind::Operator(Not) => part(0)?.negated(),
            Kind::Operator(Implies) => Formula::junction(false, vec![part(0)?.negated(), part(1)?]),
            Kind::Operator(And | Or) => {
                Formula::junction(term.is(And), (0..term.parts.len()).map(part).collect::<Refusable<_>>()?)
            }
            Kind::Operator(If) => choice(part(0)?, part(1)?, part(2)?),
            Kind::Operator(operator @ (Less | LessOrEqual | Equal | NotEqual | Greater | GreaterOrEqual)) => {
                let order = self.value(&term.parts[0], scope)?.cmp(&self.value(&term.parts[1], scope)?);
                Formula::Known(match operator {
                    Less => order.is_lt(),
                    LessOrEqual => order.is_le(),
                    Equal => order.is_eq(),
                    NotEqual => order.is_ne(),
                    Greater => order.is_gt(),
                    _ => order.is_ge(),
                })
            }
            Kind::Bind(binder, _) => {
                let (variables, body) = witness(term, binder);
                let any = Formula::junction(
                    false,
                    self.bindings(&variables, &body, scope)?.into_iter().map(|(_, formula)| formula).collect(),
                );
                if binder == Binder::Forall { any.negated() } else { any }
            }
            _ => {
                let (predicate, row) = self.row(term, scope)?;
                self.atoms
                    .get(&predicate)
                    .and_then(|rows| rows.get(&row))
                    .map_or(Formula::Known(false), |&atom| Formula::Atom(atom))
            }
        })
    }

    fn value(&mut self, term: &Term, scope: &mut Scope) -> Refusable<Value> {
        use Operator::*;
        let operator = match &term.kind {
            Kind::Integer(value) => return Ok(Value::Integer(*value)),
            Kind::String(text) => return Ok(Value::String(text.clone())),
            Kind::Variable(name) if let Some(bound) = scope.iter().rfind(|bound| bound.0 == *name) => {
                return Ok(bound.1.clone());
            }
            Kind::Operator(If) if !self.base.mentions_predicate(&term.parts[0]) => {
                let is_true = matches!(self.formula(&term.parts[0], scope)?, Formula::Known(true));
                return self.value(&term.parts[if is_true { 1 } else { 2 }], scope);
            }
            Kind::Operator(If) => {
                return Err(
                    refusal(term.span, "this value depends on a predicate").with_help("write a rule for each case")
                );
            }
            Kind::Operator(operator @ (Add | Subtract | Multiply | Divide | Remainder | Negate)) => *operator,
            _ => return Ok(Value::Member(self.base.member(term)?.clone())),
        };
        let operands = term.parts.iter().map(|part| self.value(part, scope)).collect::<Refusable<Vec<_>>>()?;
        let floor =
            |a: i64, b: i64| a.checked_div(b).map(|quotient| quotient - i64::from(a % b != 0 && (a < 0) != (b < 0)));
        let result = match (operator, &operands[..]) {
            (_, &[Value::Integer(a)]) => a.checked_neg(),
            (Add, &[Value::Integer(a), Value::Integer(b)]) => a.checked_add(b),
            (Subtract, &[Value::Integer(a), Value::Integer(b)]) => a.checked_sub(b),
            (Multiply, &[Value::Integer(a), Value::Integer(b)]) => a.checked_mul(b),
            (Divide, &[Value::Integer(a), Value::Integer(b)]) => floor(a, b),
            (_, &[Value::Integer(a), Value::Integer(b)]) => {
                floor(a, b).map(|quotient| a.wrapping_sub(quotient.wrapping_mul(b)))
            }
            _ => None,
        };
        result.map(Value::Integer).ok_or_else(|| Diagnostic::error(term.span, "this divides by zero or passes 64 bits"))
    }
}

/// What has to exist for an `exists` to be true, or for a `forall` to be false.
pub fn witness(term: &Term, binder: Binder) -> (Vec<Variable>, Term) {
    let (variables, mut body) = term.unbind(binder);
    if binder != Binder::Forall {
        return (variables, body.clone());
    }
    let mut given = Vec::new();
    while body.is(Operator::Implies) {
        given.push(body.parts[0].clone());
        body = &body.parts[1];
    }
    given.push(if body.is(Operator::Not) { body.parts[0].clone() } else { body.clone().negated() });
    (variables, Term::all(given, term.span))
}
