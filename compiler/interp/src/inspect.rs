//! Questions about the current state. None of them changes it.

use eflintc_model::logic::{Aspect, Predicate};
use eflintc_model::{Change, Instance, Test, TypeId};

use crate::{Context, Error, Interpreter};

impl Interpreter {
    /// Everything that is stated true or false, sorted by instance. Input is not part of it.
    pub fn stated(&self) -> Vec<(Change, Instance)> {
        let beneath = self
            .outranked
            .iter()
            .filter(|(_, change)| **change != Change::Obfuscate)
            .map(|(instance, change)| (*change, instance.clone()));
        let mut stated: Vec<_> = self
            .engine
            .all_stated()
            .filter(|(_, instance)| !self.outranked.contains_key(instance))
            .chain(beneath)
            .collect();
        stated.sort_unstable_by(|a, b| a.1.cmp(&b.1));
        stated
    }

    /// The duties and invariants that are violated now.
    pub fn violated(&self) -> Vec<Instance> {
        self.engine.kept(Aspect::Violated)
    }

    /// How many rows a predicate has, if the interpreter keeps it.
    pub fn count(&self, predicate: Predicate) -> Option<usize> {
        self.engine.count(predicate)
    }

    /// Whether `instance` holds, is enabled or is violated. Missing input counts as no.
    pub fn test(&mut self, test: Test, instance: &Instance, context: Context<'_>) -> Result<bool, Error> {
        let Some(predicate) = self.spec().predicate(test, instance.ty) else { return Ok(false) };
        self.contains(predicate, &instance.row, context)
    }

    /// Whether the values of `instance` are in their domains and its `Where` is true.
    pub fn is_valid(&mut self, instance: &Instance, context: Context<'_>) -> Result<bool, Error> {
        let spec = self.spec().clone();
        Ok(spec.in_domain(instance.ty, &instance.row)
            && (!spec[instance.ty].filtered || self.contains(Aspect::Valid.of(instance.ty), &instance.row, context)?))
    }

    fn contains(&mut self, predicate: Predicate, row: &[i64], context: Context<'_>) -> Result<bool, Error> {
        self.engine.begin_phrase();
        self.engine.contains(predicate, row).map_err(|fault| self.error(fault, context))
    }

    /// The instances of `ty` that pass `test`, sorted. Where endlessly many do, it gives those
    /// made of values that hold.
    pub fn list(&mut self, test: Test, ty: TypeId, context: Context<'_>) -> Result<Vec<Instance>, Error> {
        self.list_with(Some(test), ty, &[], context)
    }

    /// The same, of those whose first values are `prefix`. Without a test, it gives every valid
    /// instance whose fields are in their ranges.
    pub fn list_with(
        &mut self,
        test: Option<Test>,
        ty: TypeId,
        prefix: &[i64],
        context: Context<'_>,
    ) -> Result<Vec<Instance>, Error> {
        self.engine.begin_phrase();
        let key = (ty, test, prefix.len());
        let mut listed = || {
            if !self.listings.contains_key(&key) {
                let rule = self.spec().listing(test, ty)?;
                self.listings.insert(key, self.engine.plan_given(&rule, prefix.len())?);
            }
            self.engine.rows(&self.listings[&key], prefix)
        };
        let rows = listed().map_err(|fault| self.error(fault, context))?;
        Ok(rows.into_iter().map(|row| Instance { ty, row }).collect())
    }

    /// What an act or event synchronises with directly.
    pub fn synchronised(&mut self, instance: &Instance, context: Context<'_>) -> Result<Vec<Instance>, Error> {
        Ok(self.synchronised_by_clause(instance, context)?.into_iter().map(|(_, target)| target).collect())
    }

    /// The same, each with the position of its clause among those that synchronise.
    pub fn synchronised_by_clause(
        &mut self,
        instance: &Instance,
        context: Context<'_>,
    ) -> Result<Vec<(usize, Instance)>, Error> {
        self.engine.begin_phrase();
        self.transitions.targets(&mut self.engine, instance).map_err(|fault| self.error(fault, context))
    }

    /// The changes that performing `instance` would ask for, not counting what it synchronises with.
    pub fn effects(&mut self, instance: &Instance, context: Context<'_>) -> Result<Vec<(Change, Instance)>, Error> {
        self.engine.begin_phrase();
        self.transitions.effects(&mut self.engine, instance).map_err(|fault| self.error(fault, context))
    }

    /// How many steps have stated or triggered something.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    pub(crate) fn is_input(&self, instance: &Instance) -> bool {
        self.outranked.contains_key(instance)
    }
}
