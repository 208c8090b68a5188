//! The times to which a search moves a clock.

use std::collections::BTreeSet;

use eflintc_model::{Change, Instance, TypeId};

use super::Explorer;
use crate::Error;

/// A `Var` of integers that only goes up.
#[derive(Clone, Debug)]
pub struct Timeline {
    pub clock: TypeId,
    /// The types whose values are compared with it.
    pub moments: BTreeSet<TypeId>,
    /// Its greatest value.
    pub end: i64,
}

impl Explorer<'_> {
    /// The first tick at which time violates something, and those at and just after the next stated moment.
    pub(super) fn ticks(&mut self) -> Result<Vec<Instance>, Error> {
        let Some(&Timeline { clock, ref moments, end }) = self.timeline else { return Ok(Vec::new()) };
        let Some(now) = self.interpreter.time(clock) else { return Ok(Vec::new()) };
        let spec = self.interpreter.spec();
        let facts = self.current.iter().filter(|(fact, change)| *change == Change::Create && fact.ty != clock);
        let values = facts.flat_map(|(fact, _)| spec[fact.ty].leaves.iter().zip(&fact.row));
        let next = values
            .filter(|(leaf, value)| moments.contains(&leaf.ty) && (now..end).contains(*value))
            .map(|(_, &value)| value)
            .min();
        let breach = self.interpreter.first_breach(clock, now, end, self.context)?;
        let ticks: BTreeSet<i64> =
            next.into_iter().flat_map(|moment| [moment, moment + 1]).chain(breach).filter(|&tick| tick > now).collect();
        Ok(ticks.into_iter().map(|tick| Instance::new(clock, &[tick])).collect())
    }
}
