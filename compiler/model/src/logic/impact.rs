//! Which changes can affect a rule, and with which values.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Aspect, Formula, Polarity, Predicate, Slot, Term};
use crate::{Comparison, Spec};

/// A way in which a change to one row of `predicate` can change what a rule yields.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Trigger {
    pub predicate: Predicate,
    /// Only bindings of the rule under which these terms equal the row's values are affected.
    pub columns: Vec<Option<Term>>,
    /// `Positive` if a new row can only add results and a lost row only take them away.
    pub polarity: Polarity,
}

type Known = FxHashMap<Slot, Term>;

struct Walker<'a> {
    is_base: &'a dyn Fn(Predicate) -> bool,
    seen: FxHashSet<Trigger>,
    /// Predicates to look through. A list, since chains of them can be long.
    pending: Vec<Trigger>,
    found: Vec<Trigger>,
}

impl Spec {
    /// The triggers of `conjuncts`, in terms of the `visible` slots. Predicates that are not
    /// `is_base` are looked through; any cycle among them must be one of `Syncs with`.
    pub fn triggers(
        &self,
        conjuncts: &[Formula],
        visible: &[Slot],
        is_base: &dyn Fn(Predicate) -> bool,
    ) -> Vec<Trigger> {
        // Past this many ways to reach a predicate, forget the values rather than list them all.
        const MOST_WAYS: usize = 32;
        let mut walker = Walker { is_base, seen: FxHashSet::default(), pending: Vec::new(), found: Vec::new() };
        let mut ways = FxHashMap::<Predicate, usize>::default();
        walker.conjunction(
            conjuncts,
            &visible.iter().map(|&slot| (slot, Term::Slot(slot))).collect(),
            Polarity::Positive,
        );
        while let Some(Trigger { predicate, mut columns, polarity }) = walker.pending.pop() {
            let count = ways.entry(predicate).or_default();
            *count += 1;
            if *count > MOST_WAYS && columns.iter().any(Option::is_some) {
                columns.fill(None);
                walker.reach(Trigger { predicate, columns, polarity });
                continue;
            }
            for rule in &self.logic[predicate].rules {
                let known =
                    rule.head.iter().zip(&columns).filter_map(|(head, column)| Some((head.slot()?, column.clone()?)));
                walker.conjunction(rule.body.conjuncts(), &known.collect(), polarity);
            }
            if predicate.aspect == Aspect::Enabled {
                let known: Known =
                    columns.iter().enumerate().filter_map(|(slot, column)| Some((slot, column.clone()?))).collect();
                walker.reach(Trigger { predicate: self.ready(predicate.ty), columns, polarity });
                for sync in &self.logic.transition(predicate.ty).syncs {
                    let target = Formula::Atom(self.enabled(sync.ty), sync.rule.head.clone());
                    walker.conjunction(
                        &[sync.rule.body.conjuncts(), &[target.negated()]].concat(),
                        &known,
                        polarity.flipped(),
                    );
                }
            }
        }
        walker.found.sort_unstable();
        walker.found
    }
}

impl Walker<'_> {
    fn reach(&mut self, mut trigger: Trigger) {
        let is_base = trigger.predicate.is_stated() || (self.is_base)(trigger.predicate);
        if !is_base {
            // Arithmetic would grow without end around a cycle.
            trigger
                .columns
                .iter_mut()
                .for_each(|column| _ = column.take_if(|term| matches!(term, Term::Arithmetic(..))));
        }
        if self.seen.insert(trigger.clone()) {
            if is_base { self.found.push(trigger) } else { self.pending.push(trigger) }
        }
    }

    /// An atom only matters where the equalities beside it are true, so they tell its values too.
    fn conjunction(&mut self, conjuncts: &[Formula], known: &Known, polarity: Polarity) {
        let mut extended = None::<Known>;
        for conjunct in conjuncts {
            let Formula::Compare(Comparison::Equal, left, right) = conjunct else { continue };
            for (unknown, other) in [(left, right), (right, left)] {
                let so_far = extended.as_ref().unwrap_or(known);
                if let Some(slot) = unknown.slot().filter(|slot| !so_far.contains_key(slot))
                    && !matches!(other, Term::Arithmetic(..))
                    && let Some(term) = other.substitute(&|slot| so_far.get(&slot).cloned())
                {
                    extended.get_or_insert_with(|| known.clone()).insert(slot, term);
                }
            }
        }
        conjuncts.iter().for_each(|conjunct| self.formula(conjunct, extended.as_ref().unwrap_or(known), polarity));
    }

    fn formula(&mut self, formula: &Formula, known: &Known, polarity: Polarity) {
        match formula {
            Formula::And(parts) => self.conjunction(parts, known, polarity),
            Formula::Or(parts) => parts.iter().for_each(|part| self.formula(part, known, polarity)),
            Formula::Not(inner) => self.formula(inner, known, polarity.flipped()),
            Formula::Exists(_, body) => self.formula(body, known, polarity),
            Formula::Aggregate(aggregate) => self.formula(&aggregate.body, known, Polarity::Either),
            Formula::Atom(predicate, terms) => {
                let columns = terms.iter().map(|term| term.substitute(&|slot| known.get(&slot).cloned())).collect();
                self.reach(Trigger { predicate: *predicate, columns, polarity });
            }
            Formula::Compare(..) | Formula::InDomain(..) => {}
        }
    }
}
