//! Conditions that are often never true. Most are wrong, and induction keeps the rest.

mod numbers;
mod presence;

use std::collections::{BTreeSet, VecDeque};

use eflintc_model::TypeId;
use eflintc_model::logic::{Aspect, Formula, Predicate, Slot, Term};

use crate::encode::Condition;
use crate::world::World;
use presence::Among;
pub(crate) use presence::uniqueness;

/// Guesses are about so many predicates, those nearest to the claim.
const MOST_PREDICATES: usize = 16;
const MOST_OF_A_KIND: usize = 1500;

/// How far to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// Which columns pick at most one instance. Knowing that makes sums exact, so it comes first.
    Keys,
    Pairs,
    Triples,
}

/// The facts that steps change and that `read` depends on, directly or through the steps that change them.
pub(crate) fn cone(world: &World<'_>, read: Vec<Predicate>) -> Vec<Predicate> {
    let (mut waiting, mut seen, mut cone) = (VecDeque::from(read), BTreeSet::new(), Vec::new());
    while let Some(next) = waiting.pop_front().filter(|_| cone.len() < MOST_PREDICATES) {
        for &predicate in world.footprint(next).iter().filter(|&&predicate| seen.insert(predicate)) {
            let changes = world.changes(predicate.ty);
            let is_stated = predicate.is_stated() && !world.is_clock(predicate.ty);
            let can_hold = predicate.aspect == Aspect::StatedTrue && world.opening_rows(predicate).next().is_some();
            let own = if predicate.aspect == Aspect::StatedTrue {
                eflintc_model::Change::Create
            } else {
                eflintc_model::Change::Terminate
            };
            if is_stated && (changes.contains(&own) || can_hold && !changes.is_empty()) {
                cone.push(predicate);
                let writers = world
                    .moves
                    .iter()
                    .filter(|&&chosen| world.writes(chosen).iter().any(|&(_, ty)| ty == predicate.ty));
                waiting.extend(writers.flat_map(|&chosen| world.read_by(chosen)));
            }
        }
    }
    cone.truncate(MOST_PREDICATES);
    cone.sort_unstable();
    cone
}

pub(crate) fn of(world: &World<'_>, cone: &[Predicate], tier: Tier, known: &[Condition]) -> Vec<Condition> {
    let mut kinds = vec![uniqueness(world, cone).into_iter().map(|(condition, ..)| condition).collect()];
    let clauses = |most: usize, among: Among| presence::clauses(world, cone, most, known, among);
    kinds.extend(match tier {
        Tier::Keys => vec![clauses(2, Among::AnyInstances)],
        Tier::Pairs => vec![clauses(2, Among::SharedValues)],
        Tier::Triples => vec![clauses(2, Among::SingleValues), clauses(3, Among::SharedValues)],
    });
    let of_numbers = [numbers::bounds, numbers::orders, numbers::counts, numbers::escrow];
    kinds.extend(of_numbers.iter().filter(|_| tier != Tier::Keys).map(|guess| guess(world, cone)));
    kinds.into_iter().flat_map(|kind: Vec<Condition>| kind.into_iter().take(MOST_OF_A_KIND)).collect()
}

/// An atom whose columns are the slots from `first` on.
#[derive(Clone)]
struct Pattern {
    predicate: Predicate,
    row: Vec<Term>,
}

impl Pattern {
    fn new(world: &World<'_>, predicate: Predicate, first: Slot) -> Self {
        Self { predicate, row: (first..first + world.spec[predicate.ty].width()).map(Term::Slot).collect() }
    }

    fn atom(&self) -> Formula {
        Formula::Atom(self.predicate, self.row.clone())
    }

    fn slots_from(&self, first: Slot) -> Vec<Slot> {
        self.row.iter().filter_map(Term::slot).filter(|&slot| slot >= first).collect()
    }

    fn leaves(&self, world: &World<'_>) -> Vec<TypeId> {
        world.spec[self.predicate.ty].leaves.iter().map(|leaf| leaf.ty).collect()
    }
}

/// Slots from here on are those of a second atom, and beyond that of a third.
const APART: Slot = 1000;
