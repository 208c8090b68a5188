//! Chooses how a conjunction gets its next values: equalities bind what they can, and stored facts
//! are gone through instead of domains.

use std::collections::BTreeSet;

use eflintc_driver::Start;
use eflintc_model::logic::{Aspect, Formula, Predicate, Slot, Term};
use eflintc_model::{Arithmetic, Comparison, TypeId, ValueSet};

use super::Plan;
use super::layout::{Place, Store};

/// Up to this many candidates, testing each is cheaper than listing a derived type in memory.
pub const FEW_CANDIDATES: f64 = 64.0;

/// What to do with the conjunct at some position.
pub enum Move {
    /// Solve `pattern == known` for the one unknown slot of `pattern`.
    Equate {
        pattern: Term,
        known: Term,
    },
    Aggregate,
    /// Go through the values of a domain, or the rows of an atom.
    Enumerate,
}

/// What is known at a point in a rule.
pub struct Situation<'a> {
    pub plan: &'a Plan<'a>,
    pub has_value: &'a dyn Fn(Slot) -> bool,
    /// Where a predicate is read from here, unless it is computed.
    pub stored: &'a dyn Fn(Predicate) -> Option<Store>,
}

impl Situation<'_> {
    /// `None` if values can only come from an `Or`.
    pub fn next_move(&self, rest: &[Formula]) -> Option<(usize, Move)> {
        let conjuncts = || rest.iter().enumerate();
        let equation = || conjuncts().find_map(|(position, conjunct)| Some((position, self.equation(conjunct)?)));
        let aggregate = || rest.iter().position(|conjunct| self.is_ready_aggregate(conjunct));
        let narrowest = || {
            let estimates =
                conjuncts().filter_map(|(position, conjunct)| Some((self.rounds(conjunct, rest)?, position)));
            estimates.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, position)| (position, Move::Enumerate))
        };
        equation().or_else(|| aggregate().map(|position| (position, Move::Aggregate))).or_else(narrowest)
    }

    fn knows(&self, term: &Term) -> bool {
        term.all_slots(self.has_value)
    }

    /// Whether the term is one unknown slot, plus or minus what is known.
    fn is_solvable(&self, term: &Term) -> bool {
        match term {
            Term::Slot(slot) => !(self.has_value)(*slot),
            Term::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, left, right) => {
                self.knows(left) && self.is_solvable(right) || self.knows(right) && self.is_solvable(left)
            }
            _ => false,
        }
    }

    fn equation(&self, conjunct: &Formula) -> Option<Move> {
        let Formula::Compare(Comparison::Equal, left, right) = conjunct else { return None };
        let mut sides = [(left, right), (right, left)].into_iter();
        let (pattern, known) = sides.find(|(pattern, known)| self.knows(known) && self.is_solvable(pattern))?;
        Some(Move::Equate { pattern: pattern.clone(), known: known.clone() })
    }

    fn is_ready_aggregate(&self, conjunct: &Formula) -> bool {
        let Formula::Aggregate(aggregate) = conjunct else { return false };
        conjunct.free_slots().iter().all(|&slot| slot == aggregate.result || (self.has_value)(slot))
    }

    /// About how many rounds a loop over this conjunct takes, if it can bind anything.
    fn rounds(&self, conjunct: &Formula, rest: &[Formula]) -> Option<f64> {
        match conjunct {
            Formula::InDomain(ty, term @ Term::Slot(_)) => Some(self.plan.candidates(*ty, term, rest).len() as f64),
            Formula::Atom(predicate, terms) if self.plan.spec.logic[*predicate].enumerable => {
                terms.iter().any(|term| self.is_solvable(term)).then(|| self.rows(*predicate, terms))
            }
            _ => None,
        }
    }

    fn rows(&self, predicate: Predicate, terms: &[Term]) -> f64 {
        let Plan { spec, bounds, layout, .. } = self.plan;
        let unknown_among = |columns: usize| {
            let values = terms[..columns].iter().zip(&spec[predicate.ty].leaves);
            bounds.product(values.filter(|(term, _)| !self.knows(term)).map(|(_, leaf)| leaf))
        };
        let candidates = unknown_among(terms.len());
        let distinct = unknown_among(Store::from(predicate).key_width(spec).unwrap_or(terms.len()));
        // Few of a domain's facts hold, and going through bits skips the rest cheaply.
        match (self.stored)(predicate).map(|store| layout.place(store)) {
            Some(None) => 0.0,
            Some(Some(Place::Cells { key_width, .. })) => 0.5 * unknown_among(key_width),
            Some(Some(Place::Clock)) => 0.1,
            Some(Some(Place::Table { .. })) => {
                let is_looked_up = candidates < bounds.product(&spec[predicate.ty].leaves);
                distinct.min(bounds.capacity(spec, predicate.ty) as f64) * if is_looked_up { 0.1 } else { 0.25 }
            }
            Some(Some(Place::Bits(_))) => candidates.sqrt().min(distinct) * 0.9,
            None if predicate.aspect == Aspect::Violated => candidates.sqrt(),
            None => 1.5 * candidates.min(2.0 * FEW_CANDIDATES),
        }
    }
}

/// Some conjuncts that share no unknown slot with the others or with `wanted`, and those others.
pub fn independent(
    conjuncts: &[Formula],
    wanted: &[Slot],
    has_value: &dyn Fn(Slot) -> bool,
) -> Option<(Vec<Formula>, Vec<Formula>)> {
    let unknown = |conjunct: &Formula| conjunct.free_slots().into_iter().filter(|&slot| !has_value(slot)).collect();
    let slots: Vec<BTreeSet<Slot>> = conjuncts.iter().map(unknown).collect();
    let joined_with = |first: &BTreeSet<Slot>| {
        let mut joined = first.clone();
        while let Some(more) = slots.iter().find(|own| !own.is_disjoint(&joined) && !own.is_subset(&joined)) {
            joined.extend(more);
        }
        joined
    };
    let apart = slots
        .iter()
        .map(joined_with)
        .find(|joined| !joined.is_empty() && wanted.iter().all(|slot| !joined.contains(slot)))?;
    Some(conjuncts.iter().cloned().partition(|conjunct| conjunct.free_slots().iter().any(|slot| apart.contains(slot))))
}

impl Plan<'_> {
    /// The values of `ty` that comparisons of `term` with constants leave.
    pub fn candidates(&self, ty: TypeId, term: &Term, rest: &[Formula]) -> ValueSet {
        let domain = self.bounds.domain(ty);
        if domain.ranges().len() != 1 {
            return domain.clone();
        }
        let (mut low, mut high) = (i64::MIN, i64::MAX);
        for conjunct in rest {
            let (op, limit) = match conjunct {
                Formula::Compare(op, left, Term::Int(limit)) if left == term => (*op, *limit),
                Formula::Compare(op, Term::Int(limit), right) if right == term => (op.mirrored(), *limit),
                _ => continue,
            };
            match op {
                Comparison::Less | Comparison::LessOrEqual => high = high.min(limit),
                Comparison::Greater | Comparison::GreaterOrEqual => low = low.max(limit),
                Comparison::Equal | Comparison::NotEqual => {}
            }
        }
        domain.intersection(&ValueSet::from_ranges(Vec::from_iter((low <= high).then_some((low, high)))))
    }

    /// The values that a scan of the store must be given, when it has those marked `known`.
    pub fn scan_key(&self, store: Store, known: &[bool]) -> Vec<usize> {
        let varies = |column: usize| self.bounds.radix(self.spec[store.predicate.ty].leaves[column].ty) > 1;
        let helps = |column: &usize| known[*column] && varies(*column);
        match self.layout.place(store) {
            Some(Place::Bits(_)) => (0..(0..known.len()).rfind(helps).map_or(0, |column| column + 1)).collect(),
            Some(Place::Cells { key_width, .. }) => (0..key_width).collect(),
            // What is derived is cleared by going through all of it, so it has that list anyway.
            Some(Place::Table { .. }) if store.predicate.is_stated() => {
                let is_picked = |&width: &usize| (0..width).all(|column| known[column] || !varies(column));
                (0..store.key_width(self.spec).filter(is_picked).unwrap_or(known.len())).filter(helps).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The most rows of bits that start with the same `given` values.
    pub fn most_rows(&self, store: Store, given: usize) -> f64 {
        let (ty, leaves) = (store.predicate.ty, &self.spec[store.predicate.ty].leaves);
        let possible =
            self.bounds.product(leaves.iter().take(store.key_width(self.spec).unwrap_or(leaves.len())).skip(given));
        let is_settled = store.predicate.aspect == Aspect::StatedTrue && self.terms.start != Start::Loaded;
        self.bounds.fixed_count(ty).filter(|_| is_settled).map_or(possible, |count| possible.min(count as f64))
    }
}
