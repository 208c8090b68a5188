//! Where rules move values from one type into another.

use eflintc_model::logic::{Aspect, Rule, Term};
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
