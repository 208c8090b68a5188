//! `Count`, `Sum`, `Max` and `Min`.
//!
//! Over rows that can be written down they are worked out. Over any number of rows, one is a value
//! that the solver chooses within its laws, and a step adds the difference that it makes.

use std::cell::RefCell;

use eflintc_model::Aggregation;
use eflintc_model::logic::{Aggregate, Interval};
use rustc_hash::FxHashMap;

use super::Encoder;
use super::formula::{Slots, View};
use super::state::{Origin, Writes};
use crate::smt::{Case, Sort, Term};

/// What is aggregated: `term`, for each value of `bound` that makes `body` true.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Bag {
    bound: Vec<Term>,
    body: Term,
    term: Term,
}

/// The aggregates that the solver chooses. Two that differ only in the names of variables are one.
#[derive(Default)]
pub(super) struct Totals {
    standard_names: RefCell<Vec<Term>>,
    known: RefCell<FxHashMap<(Aggregation, Bag), Term>>,
}

impl Encoder<'_> {
    pub(super) fn aggregate(&self, view: View<'_>, slots: &Slots<'_>, aggregate: &Aggregate) -> Term {
        let bag = self.bag(view, slots, aggregate);
        let exact = self.worked_out(aggregate.op, &bag);
        exact
            .or_else(|| self.carried_on(view, slots, aggregate, &bag))
            .unwrap_or_else(|| self.chosen(aggregate.op, &bag))
    }

    fn bag(&self, view: View<'_>, slots: &Slots<'_>, aggregate: &Aggregate) -> Bag {
        let (body, term) = (self.formula(view, slots, &aggregate.body), self.value(view, slots, &aggregate.term));
        Bag { bound: self.slots(slots, &aggregate.slots), body, term }
    }

    /// The sum of `term` over the values of `bound` that make `body` true.
    pub(super) fn total(&self, bound: &[Term], body: Term, term: Term) -> Term {
        let bag = Bag { bound: bound.to_vec(), body, term };
        self.worked_out(Aggregation::Sum, &bag).unwrap_or_else(|| self.chosen(Aggregation::Sum, &bag))
    }

    pub(super) fn count(&self, bound: &[Term], body: Term) -> Term {
        let bag = Bag { bound: bound.to_vec(), body, term: self.smt.int(1) };
        self.worked_out(Aggregation::Count, &bag).unwrap_or_else(|| self.chosen(Aggregation::Count, &bag))
    }

    fn worked_out(&self, op: Aggregation, bag: &Bag) -> Option<Term> {
        let (smt, zero) = (&self.smt, self.smt.int(0));
        let cases = smt.solutions(&bag.bound, bag.body)?;
        let term = |case: &Case| smt.substitute(bag.term, &bag.bound, &case.values);
        if matches!(op, Aggregation::Count | Aggregation::Sum) {
            return Some(smt.sum(smt.distinct(&cases).iter().map(|case| smt.choose(case.guard, term(case), zero))));
        }
        let (best, _) = cases.iter().fold((zero, Term::FALSE), |(best, has_one), case| {
            let value = term(case);
            let is_better = if op == Aggregation::Max { smt.less(best, value) } else { smt.less(value, best) };
            let wins = smt.and([case.guard, smt.or([smt.not(has_one), is_better])]);
            (smt.choose(wins, value, best), smt.or([has_one, case.guard]))
        });
        Some(best)
    }

    /// The total before the step, with what the step makes of the bindings that it touches.
    fn carried_on(&self, view: View<'_>, slots: &Slots<'_>, aggregate: &Aggregate, after: &Bag) -> Option<Term> {
        let (smt, Origin::After(state, writes)) = (&self.smt, &view.state.origin) else { return None };
        (view.guesses.is_none() && matches!(aggregate.op, Aggregation::Count | Aggregation::Sum)).then_some(())?;
        let before = self.bag(View::of(state), slots, aggregate);
        let touched = self.touched(view, slots, aggregate, writes, after);
        let part =
            |bag: &Bag| self.worked_out(Aggregation::Sum, &Bag { body: smt.and([touched, bag.body]), ..bag.clone() });
        let difference = smt.subtract(part(after)?, part(&before)?);
        Some(smt.sum([self.aggregate(View::of(state), slots, aggregate), difference]))
    }

    /// True of each binding for which the body reads something that `writes` change.
    fn touched(&self, view: View<'_>, slots: &Slots<'_>, aggregate: &Aggregate, writes: &Writes, bag: &Bag) -> Term {
        let mut visible = aggregate.body.free_slots();
        visible.retain(|&slot| slot != aggregate.result);
        let visible = [self.slots(slots, &visible), bag.bound.clone()].concat();
        let mut each = Vec::new();
        aggregate.body.for_each_atom(&mut |predicate, terms, _| {
            if !predicate.is_stated() {
                return each.push(Term::truth(writes.keys().any(|(ty, _)| self.world.reads(predicate, *ty))));
            }
            let touched = self.is_touched(writes, predicate.ty, &self.values(view, slots, terms));
            let inner = slots.variables().into_iter().filter(|variable| !visible.contains(variable));
            each.push(self.smt.exists(&Vec::from_iter(inner), touched));
        });
        self.smt.or(each)
    }

    fn chosen(&self, op: Aggregation, bag: &Bag) -> Term {
        let smt = &self.smt;
        let mut outer = [smt.free(bag.body), smt.free(bag.term)].concat();
        outer.retain(|variable| !bag.bound.contains(variable));
        outer.sort_unstable();
        outer.dedup();
        let own_names = [&bag.bound[..], &outer].concat();
        let names = self.standard_names(own_names.len());
        let (bound, parameters) = names.split_at(bag.bound.len());
        let renamed = |term: Term| smt.substitute(term, &own_names, &names);
        let key = (op, Bag { bound: bound.to_vec(), body: renamed(bag.body), term: renamed(bag.term) });
        let known = self.totals.known.borrow().get(&key).copied();
        let total = known.unwrap_or_else(|| {
            let unknown = smt.unknown(Sort::Int);
            let total = smt.apply(unknown, parameters);
            smt.lay_down(unknown, smt.forall(parameters, self.laws(op, &key.1, total)));
            self.approximate(format!("a `{op:?}` over any number of instances"), Term::FALSE);
            total
        });
        self.totals.known.borrow_mut().insert(key, total);
        smt.substitute(total, parameters, &outer)
    }

    fn standard_names(&self, count: usize) -> Vec<Term> {
        let mut names = self.totals.standard_names.borrow_mut();
        let missing = count.saturating_sub(names.len());
        names.extend(self.smt.variables(missing));
        names[..count].to_vec()
    }

    /// What is true of `total` however many bindings there are, as long as that is a finite number.
    fn laws(&self, op: Aggregation, bag: &Bag, total: Term) -> Term {
        let (smt, zero) = (&self.smt, self.smt.int(0));
        let none = |condition: Term| smt.not(smt.exists(&bag.bound, smt.and([bag.body, condition])));
        let is_nothing = smt.equal(total, zero);
        match op {
            Aggregation::Count | Aggregation::Sum => {
                let is_the_most = smt.and([smt.at_most(zero, total), none(smt.less(total, bag.term))]);
                let is_a_sum = op == Aggregation::Sum;
                smt.and([
                    smt.implies(none(smt.less(bag.term, zero)), is_the_most),
                    smt.implies(none(smt.less(zero, bag.term)), smt.at_most(total, zero)),
                    smt.or([Term::truth(is_a_sum), smt.less(total, smt.int(Interval::COUNT.high))]),
                ])
            }
            Aggregation::Max | Aggregation::Min => {
                let beats = if op == Aggregation::Max { smt.less(total, bag.term) } else { smt.less(bag.term, total) };
                let is_reached = smt.not(none(smt.equal(total, bag.term)));
                smt.and([none(beats), smt.or([is_reached, smt.and([none(Term::TRUE), is_nothing])])])
            }
        }
    }
}
