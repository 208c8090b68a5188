//! Which duties, invariants and stored rules each write can affect.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::Bounds;
use eflintc_model::logic::{Aspect, Formula, Interval, Polarity, Predicate, Recursion, Rule, Term};
use eflintc_model::{Change, Spec, TypeId};

use super::layout::Layout;

pub const CHANGES: [Change; 3] = [Change::Create, Change::Terminate, Change::Obfuscate];

/// One kind of change to one type.
pub type Write = (TypeId, Change);

/// Where a value of an instance that may be affected comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Column(usize),
    Only(i64),
    Unknown,
}

/// The instances of a duty or invariant whose violation a write can begin.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Suspects {
    pub watched: TypeId,
    pub origins: Vec<Origin>,
}

impl Suspects {
    fn covers(&self, other: &Self) -> bool {
        self.watched == other.watched
            && self.origins.iter().zip(&other.origins).all(|(ours, theirs)| *ours == Origin::Unknown || ours == theirs)
    }

    /// Whether the written row says nothing about which instances they are.
    pub fn are_all(&self) -> bool {
        self.origins.iter().all(|origin| !matches!(origin, Origin::Column(_)))
    }
}

/// Work that a step does at most once, however many of its writes call for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    /// Derives a recursive stratum, or makes sure that what another one derives fits 64 bits.
    Stratum(usize),
    CheckAll(TypeId),
}

#[derive(Default)]
pub struct Impact {
    suspects: BTreeMap<Write, BTreeSet<Suspects>>,
    /// In the order in which they run, each with the writes that call for it.
    pub tasks: BTreeMap<Task, BTreeSet<Write>>,
}

impl Impact {
    pub fn new(spec: &Spec, bounds: &Bounds, layout: &Layout, timed: &BTreeSet<TypeId>) -> Self {
        let mut impact = Self::default();
        for (id, _) in spec.types().filter(|(_, ty)| ty.is_watched()) {
            // A breach by time that nobody has reported is emitted by the step that ends it.
            let directions = [Polarity::Positive].into_iter().chain(timed.contains(&id).then_some(Polarity::Negative));
            let entries = |direction| entries_into(spec, bounds, layout, Aspect::Violated.of(id), direction);
            for (write, suspects) in directions.flat_map(entries) {
                let known = impact.suspects.entry(write).or_default();
                if !known.iter().any(|other| other.covers(&suspects)) {
                    known.retain(|other| !suspects.covers(other));
                    known.insert(suspects);
                }
            }
        }
        for (&write, suspects) in &impact.suspects {
            for suspects in suspects.iter().filter(|suspects| suspects.are_all()) {
                impact.tasks.entry(Task::CheckAll(suspects.watched)).or_default().insert(write);
            }
        }
        for (number, stratum) in spec.logic.strata.iter().enumerate() {
            let definition = &spec.logic[stratum.predicates[0]];
            let may_overflow = definition.eager && definition.rules.iter().any(head_may_overflow);
            if stratum.recursion != Recursion::None || may_overflow {
                let inputs = spec.footprint(stratum.predicates.iter().copied());
                let stored = inputs.into_iter().filter(|input| input.is_stated() && layout.stores(*input));
                let writes = stored.flat_map(|input| CHANGES.map(|change| (input.ty, change)));
                impact.tasks.insert(Task::Stratum(number), writes.collect());
            }
        }
        impact
    }

    pub fn suspects(&self, write: Write) -> impl Iterator<Item = &Suspects> {
        self.suspects.get(&write).into_iter().flatten()
    }

    pub fn rederives(&self, write: Write) -> bool {
        self.tasks.iter().any(|(task, writes)| matches!(task, Task::Stratum(_)) && writes.contains(&write))
    }
}

/// The writes that can move a row into `predicate`, or out of it if `direction` is negative.
pub fn entries_into(
    spec: &Spec,
    bounds: &Bounds,
    layout: &Layout,
    predicate: Predicate,
    direction: Polarity,
) -> Vec<(Write, Suspects)> {
    let leaves = &spec[predicate.ty].leaves;
    let slots: Vec<usize> = (0..leaves.len()).collect();
    let atom = Formula::Atom(predicate, slots.iter().copied().map(Term::Slot).collect());
    let mut found = Vec::new();
    for trigger in spec.triggers(&[atom], &slots, &|_| false) {
        if !layout.stores(trigger.predicate) {
            continue;
        }
        let origins = leaves.iter().enumerate().map(|(slot, leaf)| {
            let column = trigger.columns.iter().position(|column| *column == Some(Term::Slot(slot)));
            bounds.domain(leaf.ty).only().map(Origin::Only).or(column.map(Origin::Column)).unwrap_or(Origin::Unknown)
        });
        let suspects = Suspects { watched: predicate.ty, origins: origins.collect() };
        let adding = if trigger.predicate.aspect == Aspect::StatedTrue { Change::Create } else { Change::Terminate };
        let matters = |change: &Change| {
            trigger.polarity == Polarity::Either || (*change == adding) == (trigger.polarity == direction)
        };
        found.extend(
            CHANGES.into_iter().filter(matters).map(|change| ((trigger.predicate.ty, change), suspects.clone())),
        );
    }
    found
}

/// Whether a rule can yield an integer beyond 64 bits.
pub fn head_may_overflow(rule: &Rule) -> bool {
    // The range of an aggregate is cut off at the limits, so reaching one may mean passing it.
    let may_pass = |slot: usize| {
        let info = &rule.slots[slot];
        info.ty.is_none() && (info.range.low == Interval::INT64.low || info.range.high == Interval::INT64.high)
    };
    rule.head.iter().any(|term| rule.term_may_overflow(term) || !term.all_slots(|slot| !may_pass(slot)))
}
