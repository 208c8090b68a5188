//! Whether a contract is right to say that a step or a question passes one of its bounds.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_interp::Outcome;
use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Instance, TypeId};

use crate::session::Session;

impl Session<'_> {
    /// Whether the step that the interpreter has just taken passes the bound of `ty`.
    pub fn passes_bound(&self, ty: TypeId, outcome: &Outcome) -> bool {
        let kept = outcome.changes.iter().filter(|stated| stated.change != Change::Obfuscate);
        let kept = kept.filter(|stated| self.codec.keeps(stated.change, &stated.instance));
        let performed: Vec<&Instance> = outcome.performed.iter().map(|performed| &performed.instance).collect();
        self.is_over_capacity(ty)
            || kept.map(|stated| &stated.instance).any(|instance| self.has_value_past(ty, instance))
            || self.leads_past(ty, &performed)
    }

    /// Whether what `instance` leads to by `Syncs with` passes any bound.
    pub fn is_past_telling(&mut self, instance: &Instance) -> bool {
        const MOST_FOLLOWED: usize = 100_000;
        let (mut reached, mut pending) = (BTreeSet::new(), vec![instance.clone()]);
        while let Some(next) = pending.pop().filter(|_| reached.len() < MOST_FOLLOWED) {
            if !reached.contains(&next) && self.codec.spec.in_domain(next.ty, &next.row) {
                pending.extend(self.interpreter.synchronised(&next, self.context()).unwrap_or_default());
                reached.insert(next);
            }
        }
        let reached = Vec::from_iter(&reached);
        self.codec.types().any(|(ty, _)| self.leads_past(ty, &reached))
    }

    fn is_over_capacity(&self, ty: TypeId) -> bool {
        let aspects = [Aspect::StatedTrue, Aspect::StatedFalse, Aspect::Holds, Aspect::Violated];
        let size = aspects.into_iter().filter_map(|aspect| self.interpreter.count(aspect.of(ty))).max();
        let capacity = self.codec.abi_of(ty).and_then(|abi| abi.capacity);
        size.zip(capacity).is_some_and(|(size, capacity)| size as u64 > capacity) || self.has_full_list(ty)
    }

    fn has_full_list(&self, ty: TypeId) -> bool {
        let mut counts = BTreeMap::new();
        for (change, instance) in self.interpreter.stated().iter().filter(|(_, instance)| instance.ty == ty) {
            for list in self.codec.abi_of(ty).iter().flat_map(|abi| &abi.lists) {
                let key: Vec<(usize, i64)> = list.per.iter().map(|&column| (column, instance.row[column])).collect();
                *counts.entry((*change, key, list.capacity)).or_insert(0) += 1;
            }
        }
        counts.into_iter().any(|((.., capacity), count)| count > capacity)
    }

    fn has_value_past(&self, ty: TypeId, instance: &Instance) -> bool {
        let mut values = self.codec.spec[instance.ty].leaves.iter().zip(&instance.row);
        values.any(|(leaf, &value)| leaf.ty == ty && !self.codec.is_open(ty) && !self.codec.domain(ty).contains(value))
    }

    fn leads_past(&self, ty: TypeId, reached: &[&Instance]) -> bool {
        let cycle: Vec<TypeId> =
            self.led_to(ty).into_iter().filter(|&other| self.led_to(other).contains(&ty)).collect();
        let on_cycle = reached.iter().filter(|instance| cycle.contains(&instance.ty)).count() as u64;
        on_cycle > self.terms.bounds.cycle_limit(&self.codec.spec, &cycle)
            || reached.iter().any(|instance| self.has_value_past(ty, instance))
    }

    fn led_to(&self, ty: TypeId) -> BTreeSet<TypeId> {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![ty]);
        while let Some(next) = pending.pop() {
            let targets = self.codec.spec.logic.transition(next).syncs.iter().map(|sync| sync.ty);
            pending.extend(targets.filter(|&target| reached.insert(target)));
        }
        reached
    }
}
