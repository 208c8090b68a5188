//! Where rules move values from one type into another.

use std::collections::BTreeSet;

use eflintc_model::logic::{Aspect, Formula, Polarity, Rule, Term};
use eflintc_model::{Spec, TypeId};

/// A place where a rule puts a row into a type.
pub(crate) struct Flow<'a> {
    pub rule: &'a Rule,
    pub target: TypeId,
    pub row: &'a [Term],
    /// Whether the contract can check the row when it gets there.
    pub checked: bool,
}

pub(crate) fn flows(spec: &Spec) -> Vec<Flow<'_>> {
    let mut flows = Vec::new();
    for predicate in
        spec.logic.predicates().filter(|predicate| matches!(predicate.aspect, Aspect::Holds | Aspect::Tested))
    {
        for rule in &spec.logic[predicate].rules {
            flows.push(Flow { rule, target: predicate.ty, row: &rule.head, checked: false });
        }
    }
    for (id, _) in spec.types() {
        let transition = spec.logic.transition(id);
        for generator in transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs) {
            flows.push(Flow { rule: &generator.rule, target: generator.ty, row: &generator.rule.head, checked: true });
        }
    }
    for rule in spec.logic.rules() {
        // These can be true, or missing, of values that nothing has stated.
        rule.body.for_each_atom(&mut |predicate, row, _| {
            let ty = &spec[predicate.ty];
            if ty.takes_new_values() || ty.open || predicate.aspect == Aspect::Valid {
                flows.push(Flow { rule, target: predicate.ty, row, checked: ty.open });
            }
        });
    }
    flows
}

/// The pairs of atomic types of which a rule compares values, or takes a value of one as one of the other.
pub(crate) fn meetings(spec: &Spec) -> BTreeSet<(TypeId, TypeId)> {
    let type_of = |rule: &Rule, term: &Term| rule.slots[term.slot()?].ty;
    let in_row = |rule: &Rule, ty: TypeId, row: &[Term]| {
        let columns = spec[ty].leaves.iter().zip(row);
        Vec::from_iter(columns.filter_map(|(leaf, term)| Some((type_of(rule, term)?, leaf.ty))))
    };
    let mut pairs = BTreeSet::new();
    for (ty, rule) in spec.logic.yielding_rules() {
        pairs.extend(in_row(rule, ty, &rule.head));
        rule.body.walk(Polarity::Positive, &mut |part, _| match part {
            Formula::Atom(predicate, row) => pairs.extend(in_row(rule, predicate.ty, row)),
            Formula::Compare(_, left, right) => pairs.extend(type_of(rule, left).zip(type_of(rule, right))),
            _ => {}
        });
    }
    pairs
}
