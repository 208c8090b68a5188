//! Chooses how a conjunction gets its next values: equalities bind what they can, and stored facts
//! are gone through instead of domains.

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
        // Few of a domain's facts hold, and going through bits skips the rest cheaply.
        match (self.stored)(predicate).map(|store| layout.place(store)) {
            Some(None) => 0.0,
            Some(Some(Place::Cells { key_width, .. })) => 0.5 * unknown_among(key_width),
            Some(Some(Place::Table { .. })) => 0.25 * candidates.min(bounds.capacity(spec, predicate.ty) as f64),
            Some(Some(Place::Bits(_))) => candidates.sqrt() * 0.9,
            None if predicate.aspect == Aspect::Violated => candidates.sqrt(),
            None => 1.5 * candidates.min(2.0 * FEW_CANDIDATES),
        }
    }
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

    /// How many leading values a scan of the store must be given, when it has those marked `known`.
    pub fn scan_prefix(&self, store: Store, known: &[bool]) -> usize {
        match self.layout.place(store) {
            Some(Place::Bits(_)) => {
                let varies = |column: usize| self.bounds.radix(self.spec[store.predicate.ty].leaves[column].ty) > 1;
                (0..known.len()).rfind(|&column| known[column] && varies(column)).map_or(0, |column| column + 1)
            }
            Some(Place::Cells { key_width, .. }) => key_width,
            _ => 0,
        }
    }
}
