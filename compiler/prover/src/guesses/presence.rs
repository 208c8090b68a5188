//! Guesses about which facts hold together.

use std::collections::BTreeSet;

use eflintc_model::logic::{Aspect, Formula, Predicate, Term};
use eflintc_model::{Comparison, Primitive, TypeId};
use rustc_hash::FxHashSet;

use super::{APART, Pattern};
use crate::encode::{Condition, ESCROW};
use crate::world::World;

/// Of the ways to find some values among the columns of one type.
const MOST_EMBEDDINGS: usize = 2;
const MOST_IN_TRIPLES: usize = 11;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Among {
    /// Only whether each fact has an instance.
    AnyInstances,
    /// Also whether it has one with all the values, or all the names, of another.
    SharedValues,
    /// Also whether they have any one value in common.
    SingleValues,
}

/// Two instances that agree on some columns, with the type and those columns.
pub(crate) fn uniqueness(world: &World<'_>, cone: &[Predicate]) -> Vec<(Condition, TypeId, Vec<usize>)> {
    let plain = cone.iter().filter(|predicate| predicate.aspect == Aspect::StatedTrue);
    let each = plain.flat_map(|&predicate| {
        let ty = &world.spec[predicate.ty];
        let (one, other) = (Pattern::new(world, predicate, 0), Pattern::new(world, predicate, APART));
        let columns = || 0..ty.key_width().unwrap_or(ty.width());
        let mut keys = BTreeSet::from([
            Vec::new(),
            columns().filter(|&column| ty.leaves[column].primitive == Primitive::Text).collect(),
        ]);
        keys.extend(columns().flat_map(|column| [vec![column], columns().filter(|&other| other != column).collect()]));
        keys.into_iter().filter(move |key| key.len() < columns().len()).map(move |key| {
            let compared = |op: Comparison, column: usize| {
                Formula::Compare(op, one.row[column].clone(), other.row[column].clone())
            };
            let differ = Formula::or((0..ty.width()).map(|column| compared(Comparison::NotEqual, column)));
            let agree = key.iter().map(|&column| compared(Comparison::Equal, column));
            (Condition(Formula::and(agree.chain([one.atom(), other.atom(), differ]))), predicate.ty, key)
        })
    });
    each.collect()
}

/// Up to `most` facts, each there or not. Those that a known one implies are left out.
pub(super) fn clauses(
    world: &World<'_>,
    cone: &[Predicate],
    most: usize,
    known: &[Condition],
    among: Among,
) -> Vec<Condition> {
    let known: FxHashSet<&Condition> = known.iter().collect();
    let mut signatures = BTreeSet::from([Vec::new()]);
    for &predicate in cone.iter().filter(|_| among != Among::AnyInstances) {
        let leaves = Pattern::new(world, predicate, 0).leaves(world);
        let varying = Vec::from_iter(leaves.into_iter().filter(|&leaf| world.domain(leaf).len() > 1));
        let names = varying
            .iter()
            .copied()
            .filter(|&leaf| world.spec[leaf].primitive() == Some(Primitive::Text) || world.spec[leaf].finite);
        let single = varying.iter().filter(|_| among == Among::SingleValues).map(|&leaf| vec![leaf]);
        signatures.extend(single.chain([names.collect(), varying.clone()]));
    }
    let mut clauses = Vec::new();
    for signature in signatures {
        let mut facets = facets(world, cone, &signature);
        facets.truncate(if most > 2 { MOST_IN_TRIPLES } else { usize::MAX });
        extend(&facets, &mut Vec::new(), most, &mut |literals| {
            let is_known = |left_out: usize| {
                let rest = literals
                    .iter()
                    .enumerate()
                    .filter(|(position, _)| *position != left_out)
                    .map(|(_, literal)| literal.clone());
                known.contains(&Condition(Formula::and(rest)))
            };
            let binds = signature.is_empty()
                || literals.len() > 1 && literals.iter().any(|literal| !matches!(literal, Formula::Not(_)));
            clauses.extend(
                (binds && !(0..literals.len()).any(is_known)).then(|| Condition(Formula::and(literals.to_vec()))),
            );
        });
    }
    clauses
}

/// Visits `chosen` with each choice of up to `most` more facets.
fn extend(facets: &[Formula], chosen: &mut Vec<Formula>, most: usize, visit: &mut impl FnMut(&[Formula])) {
    for (position, facet) in facets.iter().enumerate().filter(|_| most > 0) {
        for literal in [facet.clone(), facet.clone().negated()] {
            chosen.push(literal);
            visit(chosen);
            extend(&facets[position + 1..], chosen, most - 1, visit);
            chosen.pop();
        }
    }
}

/// That a fact has an instance with the values in the first slots, whose types are `signature`.
fn facets(world: &World<'_>, cone: &[Predicate], signature: &[TypeId]) -> Vec<Formula> {
    let is_positive = |term: Term| Formula::Compare(Comparison::Greater, term, Term::Int(0));
    let tokens = (0..world.terms.money.tokens.len()).filter(|_| signature.is_empty());
    let (mut plain, mut valued) =
        (Vec::from_iter(tokens.map(|token| is_positive(Term::Slot(ESCROW + token)))), Vec::new());
    for &predicate in cone {
        let whole = Pattern::new(world, predicate, APART);
        for columns in embeddings(signature, &whole.leaves(world)).into_iter().take(MOST_EMBEDDINGS) {
            let mut pattern = whole.clone();
            columns.iter().enumerate().for_each(|(slot, &column)| pattern.row[column] = Term::Slot(slot));
            let own = pattern.slots_from(APART);
            plain.push(Formula::exists(own.clone(), pattern.atom()));
            let ty = &world.spec[predicate.ty];
            let value = ty.key_width().filter(|&width| width + 1 == ty.width() && !columns.contains(&width));
            let amount = value.filter(|&column| {
                ty.leaves[column].primitive == Primitive::Int && predicate.aspect == Aspect::StatedTrue
            });
            valued.extend(amount.map(|column| {
                Formula::exists(own, Formula::and([pattern.atom(), is_positive(pattern.row[column].clone())]))
            }));
        }
    }
    [plain, valued].concat()
}

/// The ways to give each of `wanted` a column of its own type.
fn embeddings(wanted: &[TypeId], leaves: &[TypeId]) -> Vec<Vec<usize>> {
    wanted.iter().fold(vec![Vec::new()], |starts, leaf| {
        let longer = starts.iter().flat_map(|start: &Vec<usize>| {
            let free = (0..leaves.len()).filter(|column| leaves[*column] == *leaf && !start.contains(column));
            free.map(|column| [&start[..], &[column]].concat())
        });
        longer.take(MOST_EMBEDDINGS).collect()
    })
}
