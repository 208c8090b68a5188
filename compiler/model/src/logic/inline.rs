//! Putting one rule into another, and finding out which slots a conjunction gives values.

use std::collections::BTreeSet;

use super::{Aggregate, Formula, Rule, Slot, SlotInfo, Term};
use crate::{Arithmetic, Comparison};

impl Term {
    /// Restates `self op other` as `slot op' term`, if the slot is only added or subtracted, once.
    pub fn isolate(&self, op: Comparison, other: &Term, slot: Slot) -> Option<(Comparison, Term)> {
        let lacks_it = |term: &Term| term.all_slots(|used| used != slot);
        let combined = |op, left: &Term, right: &Term| Term::Arithmetic(op, left.clone().into(), right.clone().into());
        match self {
            _ if lacks_it(self) && lacks_it(other) => None,
            _ if lacks_it(self) => other.isolate(op.mirrored(), self, slot),
            _ if !lacks_it(other) => None,
            Self::Slot(_) => Some((op, other.clone())),
            Self::Arithmetic(Arithmetic::Add, left, right) => {
                let (unknown, known) = if lacks_it(left) { (right, left) } else { (left, right) };
                unknown.isolate(op, &combined(Arithmetic::Subtract, other, known), slot)
            }
            Self::Arithmetic(Arithmetic::Subtract, left, right) if lacks_it(right) => {
                left.isolate(op, &combined(Arithmetic::Add, other, right), slot)
            }
            Self::Arithmetic(Arithmetic::Subtract, left, right) => {
                right.isolate(op.mirrored(), &combined(Arithmetic::Subtract, left, other), slot)
            }
            _ => None,
        }
    }
}

impl Formula {
    /// With each slot replaced. One that the formula binds has to be replaced by a slot.
    pub fn substitute(&self, replacement: &impl Fn(Slot) -> Term) -> Self {
        let term = |term: &Term| term.substitute(&|slot| Some(replacement(slot))).unwrap_or_else(|| term.clone());
        let bound = |slot: &Slot| replacement(*slot).slot().unwrap_or(*slot);
        let each = |parts: &[Self]| parts.iter().map(|part| part.substitute(replacement)).collect();
        match self {
            Self::And(parts) => Self::And(each(parts)),
            Self::Or(parts) => Self::Or(each(parts)),
            Self::Not(inner) => Self::Not(inner.substitute(replacement).into()),
            Self::Compare(op, left, right) => Self::Compare(*op, term(left), term(right)),
            Self::InDomain(ty, value) => Self::InDomain(*ty, term(value)),
            Self::Atom(predicate, terms) => Self::Atom(*predicate, terms.iter().map(term).collect()),
            Self::Exists(slots, body) => {
                Self::Exists(slots.iter().map(bound).collect(), body.substitute(replacement).into())
            }
            Self::Aggregate(aggregate) => Self::Aggregate(Box::new(Aggregate {
                op: aggregate.op,
                slots: aggregate.slots.iter().map(bound).collect(),
                body: aggregate.body.substitute(replacement),
                term: term(&aggregate.term),
                result: bound(&aggregate.result),
            })),
        }
    }

    /// `known`, and the slots to which `conjuncts` give values: by an equality, by an aggregate, or
    /// by an atom or domain that `is_source`.
    pub fn supplied(
        conjuncts: &[Self],
        mut known: BTreeSet<Slot>,
        is_source: &dyn Fn(&Self) -> bool,
    ) -> BTreeSet<Slot> {
        loop {
            let before = known.len();
            for conjunct in conjuncts {
                let is_known = |term: &Term| term.all_slots(|slot| known.contains(&slot));
                let found: Vec<Slot> = match conjunct {
                    Self::Atom(_, terms) if is_source(conjunct) => terms.iter().filter_map(Term::slot).collect(),
                    Self::InDomain(_, term) if is_source(conjunct) => term.slot().into_iter().collect(),
                    Self::Compare(Comparison::Equal, left, right) => {
                        let solves = |slot: &Slot| {
                            left.isolate(Comparison::Equal, right, *slot).is_some_and(|(_, value)| is_known(&value))
                        };
                        conjunct.free_slots().into_iter().filter(solves).collect()
                    }
                    Self::Aggregate(aggregate) => {
                        let has_input = |slot: &Slot| *slot == aggregate.result || known.contains(slot);
                        Vec::from_iter(conjunct.free_slots().iter().all(has_input).then_some(aggregate.result))
                    }
                    _ => Vec::new(),
                };
                known.extend(found);
            }
            if known.len() == before {
                return known;
            }
        }
    }
}

impl Rule {
    /// True when this rule yields `row`. Its own slots are added to `slots`, and left free.
    pub fn yields(&self, row: &[Term], slots: &mut Vec<SlotInfo>) -> Formula {
        let first = slots.len();
        slots.extend_from_slice(&self.slots);
        let replacement = |slot: Slot| {
            let column = self.head.iter().position(|term| *term == Term::Slot(slot));
            let is_variable = self.slots[slot].ty.is_some();
            column.filter(|_| is_variable).map_or(Term::Slot(first + slot), |column| row[column].clone())
        };
        let equalities = self.head.iter().zip(row).filter_map(|(term, given)| {
            let term = term.substitute(&|slot| Some(replacement(slot))).filter(|term| term != given)?;
            Some(Formula::Compare(Comparison::Equal, term, given.clone()))
        });
        Formula::and(equalities.chain([self.body.substitute(&replacement)]))
    }
}
