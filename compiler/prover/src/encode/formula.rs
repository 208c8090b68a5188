//! The formulas of rules as terms.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use eflintc_model::logic::{self, Formula, Predicate, Rule, Slot};
use eflintc_model::{Arithmetic, Comparison};

use super::{Encoder, Relation, State};
use crate::smt::Term;

/// In a [`Condition`], this slot has the escrow of the first token, and the next ones those of the others.
pub(crate) const ESCROW: Slot = 1 << 30;

/// Something that is true or false of a state: whether any values of its slots make the formula true.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Condition(pub Formula);

/// Stand-ins for predicates that are still being derived.
pub(super) type Guesses = BTreeMap<Predicate, Relation>;

/// Where a formula is read.
#[derive(Clone, Copy)]
pub(super) struct View<'v> {
    pub state: &'v Rc<State>,
    /// For outside and inside a negation.
    pub guesses: Option<[&'v Guesses; 2]>,
}

impl<'v> View<'v> {
    pub fn of(state: &'v Rc<State>) -> Self {
        Self { state, guesses: None }
    }

    pub fn negated(self) -> Self {
        Self { guesses: self.guesses.map(|[outside, inside]| [inside, outside]), ..self }
    }
}

/// The slots of one rule. Those that are not given get a variable when they are first met.
#[derive(Default)]
pub(super) struct Slots<'s> {
    given: &'s [Term],
    variables: RefCell<BTreeMap<Slot, Term>>,
}

impl<'s> Slots<'s> {
    pub fn starting_with(given: &'s [Term]) -> Self {
        Self { given, ..Self::default() }
    }

    pub fn variables(&self) -> Vec<Term> {
        self.variables.borrow().values().copied().collect()
    }
}

impl Encoder<'_> {
    pub fn is_true(&self, state: &Rc<State>, Condition(formula): &Condition) -> Term {
        let slots = Slots::default();
        let body = self.formula(View::of(state), &slots, formula);
        self.smt.exists(&slots.variables(), body)
    }

    pub(super) fn atom(&self, state: &Rc<State>, predicate: Predicate, row: &[Term]) -> Term {
        self.contains(&self.read(state, predicate), row)
    }

    pub(super) fn atom_in(&self, view: View<'_>, predicate: Predicate, row: &[Term]) -> Term {
        match view.guesses.and_then(|[guesses, _]| guesses.get(&predicate)) {
            Some(guess) => self.contains(guess, row),
            None => self.atom(view.state, predicate, row),
        }
    }

    /// Whether `rule` yields a row that passes `test`, where its first slots are `given`.
    pub(super) fn yields(
        &self,
        view: View<'_>,
        rule: &Rule,
        given: &[Term],
        test: impl FnOnce(&[Term]) -> Term,
    ) -> Term {
        let slots = Slots::starting_with(given);
        let head = self.values(view, &slots, &rule.head);
        let body = self.smt.and([self.formula(view, &slots, &rule.body), test(&head)]);
        self.smt.exists(&slots.variables(), body)
    }

    pub(super) fn slots(&self, slots: &Slots<'_>, wanted: &[Slot]) -> Vec<Term> {
        wanted.iter().map(|&slot| self.slot(slots, slot)).collect()
    }

    pub(super) fn slot(&self, slots: &Slots<'_>, slot: Slot) -> Term {
        let variable = || *slots.variables.borrow_mut().entry(slot).or_insert_with(|| self.smt.variables(1)[0]);
        slots.given.get(slot).copied().unwrap_or_else(variable)
    }

    pub(super) fn values(&self, view: View<'_>, slots: &Slots<'_>, terms: &[logic::Term]) -> Vec<Term> {
        terms.iter().map(|term| self.value(view, slots, term)).collect()
    }

    pub(super) fn value(&self, view: View<'_>, slots: &Slots<'_>, term: &logic::Term) -> Term {
        match term {
            logic::Term::Int(value) | logic::Term::Text(value) => self.smt.int(*value),
            logic::Term::Slot(slot) if *slot >= ESCROW => view.state.escrow[slot - ESCROW],
            logic::Term::Slot(slot) => self.slot(slots, *slot),
            logic::Term::Arithmetic(op, left, right) => {
                self.arithmetic(*op, self.value(view, slots, left), self.value(view, slots, right))
            }
        }
    }

    /// Over all integers. A rule never uses the result of dividing by zero.
    fn arithmetic(&self, op: Arithmetic, left: Term, right: Term) -> Term {
        let smt = &self.smt;
        let quotient = || {
            let mirrored = smt.divide(smt.negative(left), smt.negative(right));
            smt.choose(smt.less(right, smt.int(0)), mirrored, smt.divide(left, right))
        };
        match op {
            Arithmetic::Add => smt.sum([left, right]),
            Arithmetic::Subtract => smt.subtract(left, right),
            Arithmetic::Multiply => smt.multiply(left, right),
            Arithmetic::Divide => quotient(),
            Arithmetic::Remainder => smt.subtract(left, smt.multiply(right, quotient())),
        }
    }

    fn comparison(&self, op: Comparison, left: Term, right: Term) -> Term {
        match op {
            Comparison::Equal => self.smt.equal(left, right),
            Comparison::NotEqual => self.smt.not(self.smt.equal(left, right)),
            Comparison::Less => self.smt.less(left, right),
            Comparison::LessOrEqual => self.smt.at_most(left, right),
            Comparison::Greater => self.smt.less(right, left),
            Comparison::GreaterOrEqual => self.smt.at_most(right, left),
        }
    }

    pub(super) fn formula(&self, view: View<'_>, slots: &Slots<'_>, formula: &Formula) -> Term {
        let (smt, value) = (&self.smt, |term| self.value(view, slots, term));
        match formula {
            _ if smt.is_exhausted() => Term::FALSE,
            Formula::And(parts) => smt.and(parts.iter().map(|part| self.formula(view, slots, part))),
            Formula::Or(parts) => smt.or(parts.iter().map(|part| self.formula(view, slots, part))),
            Formula::Not(inner) => smt.not(self.formula(view.negated(), slots, inner)),
            Formula::Compare(op, left, right) => self.comparison(*op, value(left), value(right)),
            Formula::InDomain(ty, term) => self.is_declared(*ty, &[value(term)]),
            Formula::Atom(predicate, terms) => self.atom_in(view, *predicate, &self.values(view, slots, terms)),
            Formula::Exists(bound, body) => smt.exists(&self.slots(slots, bound), self.formula(view, slots, body)),
            Formula::Aggregate(aggregate) => {
                smt.equal(self.slot(slots, aggregate.result), self.aggregate(view, slots, aggregate))
            }
        }
    }
}
