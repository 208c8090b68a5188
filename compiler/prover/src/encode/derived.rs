//! What rules derive in a state.

use std::rc::Rc;

use eflintc_model::logic::{Aspect, Predicate, Recursion, Stratum};

use super::formula::{Guesses, View};
use super::state::Origin;
use super::{Encoder, Relation, State};
use crate::smt::{Sort, Term};

/// How often recursive rules are applied. What they would still derive after that is left to the solver.
pub(super) const ROUNDS: usize = 5;

impl Encoder<'_> {
    pub(super) fn read(&self, state: &Rc<State>, predicate: Predicate) -> Relation {
        if let Some(known) = state.relations.borrow().get(&predicate) {
            return known.clone();
        }
        let found = match (&state.origin, self.world.cycle_of(predicate)) {
            _ if predicate.is_stated() => Guesses::from([(predicate, self.stated(state, predicate))]),
            (Origin::After(before, writes), _) if !writes.keys().any(|(ty, _)| self.world.reads(predicate, *ty)) => {
                Guesses::from([(predicate, self.read(before, predicate))])
            }
            (_, Some(stratum)) => self.recursive(state, stratum),
            (_, None) => Guesses::from([(predicate, self.derived(View::of(state), predicate))]),
        };
        let relation = found[&predicate].clone();
        state.relations.borrow_mut().extend(found);
        relation
    }

    fn derived(&self, view: View<'_>, predicate: Predicate) -> Relation {
        let (smt, rules) = (&self.smt, &self.spec.logic[predicate].rules);
        self.relation(predicate.ty, |row| match predicate.aspect {
            Aspect::Enabled => {
                let blocked = self.spec.logic.transition(predicate.ty).syncs.iter().map(|sync| {
                    self.yields(view.negated(), &sync.rule, row, |target| {
                        let is_enabled = self.atom_in(view, self.spec.enabled(sync.ty), target);
                        smt.not(smt.and([self.is_declared(sync.ty, target), is_enabled]))
                    })
                });
                smt.and([self.atom_in(view, self.spec.ready(predicate.ty), row), smt.not(smt.or(blocked))])
            }
            _ => {
                let each = rules.iter().map(|rule| self.yields(view, rule, &[], |head| smt.same(row, head)));
                smt.and([smt.or(each), self.has_64_bits(predicate.ty, row)])
            }
        })
    }

    /// Closes in on a stratum from below and above. Every reading of its rules lies between the two.
    fn recursive(&self, state: &Rc<State>, stratum: &Stratum) -> Guesses {
        let smt = &self.smt;
        let all = |holds: Term| -> Guesses {
            stratum.predicates.iter().map(|&predicate| (predicate, self.relation(predicate.ty, |_| holds))).collect()
        };
        let (mut surely, mut perhaps) = (all(Term::FALSE), all(Term::TRUE));
        let has_syncs = stratum.predicates.iter().any(|predicate| predicate.aspect == Aspect::Enabled);
        let only_grows = stratum.recursion == Recursion::Positive && !has_syncs;
        let mut earlier = perhaps.clone();
        for _ in (0..ROUNDS).filter(|_| stratum.recursion != Recursion::Aggregate) {
            let next = self.round(state, &surely, &perhaps);
            if !only_grows {
                perhaps = self.round(state, &perhaps, &next);
            }
            earlier = std::mem::replace(&mut surely, next);
        }
        let is_exact = if only_grows { self.is_within(&surely, &earlier) } else { self.is_within(&perhaps, &surely) };
        let name = &self.spec[stratum.predicates[0].ty].name;
        self.approximate(format!("the recursion of `{name}`"), is_exact);
        let between = |(&predicate, surely): (&Predicate, &Relation)| {
            let relation = self.relation(predicate.ty, |row| {
                let arbitrary = smt.arbitrary(Sort::Bool, &[row, &state.parameters].concat());
                let chosen = [smt.not(is_exact), self.contains(&perhaps[&predicate], row), arbitrary];
                smt.or([self.contains(surely, row), smt.and(chosen)])
            });
            (predicate, self.written_out(predicate, relation))
        };
        surely.iter().map(between).collect()
    }

    fn round(&self, state: &Rc<State>, same: &Guesses, opposite: &Guesses) -> Guesses {
        let mut next = same.clone();
        for &predicate in same.keys() {
            let derived = self.derived(View { state, guesses: Some([&next, opposite]) }, predicate);
            next.insert(predicate, self.written_out(predicate, derived));
        }
        next
    }

    /// Of a finite type nothing holds outside its domain, though it can meet its conditions there.
    fn written_out(&self, predicate: Predicate, relation: Relation) -> Relation {
        let ty = &self.spec[predicate.ty];
        if ty.finite && predicate.aspect == Aspect::Holds {
            self.tabulated(predicate.ty, relation, ty.width())
        } else {
            relation
        }
    }

    fn is_within(&self, inner: &Guesses, outer: &Guesses) -> Term {
        let beyond = inner
            .iter()
            .map(|(predicate, inner)| self.any(inner, |row| self.smt.not(self.contains(&outer[predicate], row))));
        self.smt.not(self.smt.or(beyond))
    }
}
