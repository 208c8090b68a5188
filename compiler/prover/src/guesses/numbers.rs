//! Guesses about integers: their bounds, their order, and what the escrow adds up to.

use std::collections::BTreeSet;

use eflintc_model::logic::{Aggregate, Aspect, Formula, Predicate, Rule, Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Comparison, Primitive};

use super::{APART, Pattern};
use crate::encode::{Condition, ESCROW};
use crate::world::World;

const MOST_CONSTANTS: usize = 16;
/// The slot of an aggregate's result, and the next that of a second one.
const TOTAL: Slot = 3 * APART;

/// An integer column of a fact.
struct Amount {
    pattern: Pattern,
    value: Term,
}

fn amounts(world: &World<'_>, cone: &[Predicate], first: Slot) -> Vec<Amount> {
    let each = cone.iter().filter(|predicate| predicate.aspect == Aspect::StatedTrue).flat_map(|&predicate| {
        let ty = &world.spec[predicate.ty];
        // Listed integers mostly only tell instances apart.
        let is_a_quantity = |column: usize| {
            !world.spec[ty.leaves[column].ty].finite || ty.key_width().is_some_and(|width| column >= width)
        };
        let integers = ty
            .leaves
            .iter()
            .enumerate()
            .filter(move |(column, leaf)| leaf.primitive == Primitive::Int && is_a_quantity(*column));
        integers.map(move |(column, _)| Amount {
            pattern: Pattern::new(world, predicate, first),
            value: Term::Slot(first + column),
        })
    });
    each.collect()
}

fn add_literals(term: &Term, literals: &mut BTreeSet<i64>) {
    match term {
        Term::Int(value) => _ = literals.insert(*value),
        Term::Arithmetic(_, left, right) => [left, right].into_iter().for_each(|side| add_literals(side, literals)),
        Term::Text(_) | Term::Slot(_) => {}
    }
}

/// The integers that rules mention, the opening state has, or the manifest gives as bounds.
fn constants(world: &World<'_>, cone: &[Predicate]) -> Vec<i64> {
    let (spec, mut found) = (world.spec, BTreeSet::from([0, 1]));
    for (_, Rule { head, body, .. }) in spec.logic.yielding_rules() {
        head.iter().for_each(|term| add_literals(term, &mut found));
        body.for_each_term(&mut |term| add_literals(term, &mut found));
    }
    let integers = spec.types().filter(|(_, ty)| ty.primitive() == Some(Primitive::Int));
    found.extend(integers.filter_map(|(id, _)| world.domain(id).hull()).flat_map(|(low, high)| [low, high]));
    for Amount { pattern, value } in amounts(world, cone, 0) {
        found.extend(world.opening_rows(pattern.predicate).take(2).filter_map(|row| Some(row[value.slot()?])));
    }
    found.retain(|value| ![i64::MIN, i64::MAX].contains(value));
    // Of many, the small and the large ones say most.
    let mut all = Vec::from_iter(found);
    all.drain(
        (MOST_CONSTANTS / 2).min(all.len())
            ..all.len().saturating_sub(MOST_CONSTANTS / 2).max((MOST_CONSTANTS / 2).min(all.len())),
    );
    all
}

fn never(parts: impl IntoIterator<Item = Formula>) -> Condition {
    Condition(Formula::and(parts))
}

fn plus(left: Term, right: Term) -> Term {
    Term::Arithmetic(Arithmetic::Add, Box::new(left), Box::new(right))
}

pub(super) fn bounds(world: &World<'_>, cone: &[Predicate]) -> Vec<Condition> {
    let (constants, mut guesses) = (constants(world, cone), Vec::new());
    let now = world.terms.clock.map(|clock| Pattern::new(world, Aspect::StatedTrue.of(clock.fact), APART));
    for Amount { pattern, value } in amounts(world, cone, 0) {
        for &constant in &constants {
            let compared = |op: Comparison, limit: Term| Formula::Compare(op, value.clone(), limit);
            let ops = [Comparison::Less, Comparison::Greater, Comparison::GreaterOrEqual];
            guesses.extend(ops.map(|op| never([pattern.atom(), compared(op, Term::Int(constant))])));
            guesses.extend(now.iter().map(|now| {
                never([
                    pattern.atom(),
                    now.atom(),
                    compared(Comparison::Greater, plus(now.row[0].clone(), Term::Int(constant))),
                ])
            }));
        }
    }
    guesses
}

/// Gives `other` the slots of `one` where both have a name of one type.
fn joined(world: &World<'_>, one: &Pattern, other: &Pattern) -> Pattern {
    let (leaves, mut joined) = (one.leaves(world), other.clone());
    for (column, leaf) in other.leaves(world).into_iter().enumerate() {
        let is_a_name = world.spec[leaf].finite || world.spec[leaf].primitive() == Some(Primitive::Text);
        let is_key = world.spec[other.predicate.ty].key_width().is_some_and(|width| column < width);
        if let Some(shared) = leaves.iter().position(|&own| own == leaf).filter(|_| is_a_name || is_key) {
            joined.row[column] = one.row[shared].clone();
        }
    }
    joined
}

pub(super) fn orders(world: &World<'_>, cone: &[Predicate]) -> Vec<Condition> {
    let (others, mut guesses) = (amounts(world, cone, APART), Vec::new());
    for one in amounts(world, cone, 0) {
        for other in others.iter().filter(|other| other.pattern.predicate != one.pattern.predicate) {
            let joined = joined(world, &one.pattern, &other.pattern);
            let is_greater = Formula::Compare(Comparison::Greater, one.value.clone(), other.value.clone());
            guesses.extend(
                joined.row.contains(&other.value).then(|| never([one.pattern.atom(), joined.atom(), is_greater])),
            );
        }
    }
    guesses
}

fn aggregated(op: Aggregation, slots: Vec<Slot>, body: Formula, term: Term, result: Slot) -> Formula {
    Formula::Aggregate(Box::new(Aggregate { op, slots, body, term, result }))
}

/// That a list has more than so many instances.
pub(super) fn counts(world: &World<'_>, cone: &[Predicate]) -> Vec<Condition> {
    let (constants, mut guesses) = (constants(world, cone), Vec::new());
    for room in world.rooms.iter().filter(|room| cone.contains(&Aspect::StatedTrue.of(room.ty))) {
        let pattern = Pattern::new(world, Aspect::StatedTrue.of(room.ty), 0);
        let counted = Vec::from_iter((0..pattern.row.len()).filter(|column| !room.per.contains(column)));
        let count = aggregated(Aggregation::Count, counted, pattern.atom(), Term::Int(1), TOTAL);
        let limits = constants.iter().copied().filter(|&limit| (1..=room.capacity as i64).contains(&limit));
        guesses.extend(limits.map(|limit| {
            never([count.clone(), Formula::Compare(Comparison::Greater, Term::Slot(TOTAL), Term::Int(limit))])
        }));
    }
    guesses
}

/// That the escrow differs from what some facts add up to.
pub(super) fn escrow(world: &World<'_>, cone: &[Predicate]) -> Vec<Condition> {
    let sum = |amount: &Amount, only: Formula, result: Slot| {
        let body = Formula::and([amount.pattern.atom(), only]);
        aggregated(Aggregation::Sum, amount.pattern.slots_from(0), body, amount.value.clone(), result)
    };
    let (mut totals, later) = (Vec::new(), amounts(world, cone, 2 * APART));
    for (position, amount) in amounts(world, cone, 0).iter().enumerate() {
        totals.push((sum(amount, Formula::TRUE, TOTAL), Term::Slot(TOTAL)));
        for &predicate in cone.iter().filter(|&&other| other != amount.pattern.predicate) {
            let other = joined(world, &amount.pattern, &Pattern::new(world, predicate, APART));
            let is_there = Formula::exists(other.slots_from(APART), other.atom());
            totals.extend(
                [is_there.clone(), is_there.negated()].map(|only| (sum(amount, only, TOTAL), Term::Slot(TOTAL))),
            );
        }
        for other in &later[position + 1..] {
            let both = Formula::and([sum(amount, Formula::TRUE, TOTAL), sum(other, Formula::TRUE, TOTAL + 1)]);
            let difference = |left, right| {
                Term::Arithmetic(Arithmetic::Subtract, Box::new(Term::Slot(left)), Box::new(Term::Slot(right)))
            };
            let combined = [
                plus(Term::Slot(TOTAL), Term::Slot(TOTAL + 1)),
                difference(TOTAL, TOTAL + 1),
                difference(TOTAL + 1, TOTAL),
            ];
            totals.extend(combined.map(|total| (both.clone(), total)));
        }
    }
    let each = (0..world.terms.money.tokens.len()).flat_map(|token| {
        totals.iter().flat_map(move |(sums, total)| {
            [Comparison::Less, Comparison::Greater]
                .map(|op| never([sums.clone(), Formula::Compare(op, Term::Slot(ESCROW + token), total.clone())]))
        })
    });
    each.collect()
}
