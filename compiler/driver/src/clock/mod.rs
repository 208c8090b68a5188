//! The clock: a `Var` that follows the time of the block.

mod moments;
mod monotony;

use std::collections::BTreeSet;

use eflintc_model::logic::Aspect;
use eflintc_model::{Instance, Kind, Primitive, Spec, TypeId, ValueSet};
use eflintc_syntax::{Date, Diagnostic};
use serde::{Deserialize, Serialize};

use crate::Manifest;

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;
/// In the year 36812. A contract takes it that no block is later.
const END_OF_TIME: i64 = 1 << 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    #[default]
    Day,
    Hour,
    Second,
}

impl Unit {
    pub fn seconds(self) -> i64 {
        match self {
            Self::Day => DAY,
            Self::Hour => HOUR,
            Self::Second => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Clock {
    pub fact: TypeId,
    pub unit: Unit,
    /// Seconds east of UTC.
    pub offset: i64,
}

/// `+01:00` in seconds.
fn offset(text: &str) -> Option<i64> {
    let (sign, rest) =
        text.strip_prefix('+').map(|rest| (1, rest)).or(text.strip_prefix('-').map(|rest| (-1, rest)))?;
    let two_digits = |part: &str| part.parse::<i64>().ok().filter(|_| part.len() == 2 && !part.starts_with(['+', '-']));
    let (hours, minutes) = rest.split_once(':')?;
    let (hours, minutes) = (two_digits(hours)?, two_digits(minutes)?);
    (hours < 24 && minutes < 60).then_some(sign * (hours * HOUR + minutes * 60))
}

impl Clock {
    /// When a scenario that never states the clock takes place: at noon on 2027-01-01.
    pub const SOME_TIME: u64 = 1_798_804_800;

    /// The clock that the manifest asks for, if any.
    pub fn of(spec: &Spec, manifest: &Manifest) -> Result<Option<Self>, Diagnostic> {
        let Some(keys) = &manifest.clock else { return Ok(None) };
        let fact = manifest.resolve(spec, &keys.fact)?;
        let ty = &spec[fact];
        let is_plain = ty.kind == Kind::Var && ty.primitive() == Some(Primitive::Int) && !ty.finite && !ty.open;
        if !is_plain || !ty.clauses.is_empty() {
            let help = format!("declare it as `Var {} Identified by Int`, with nothing more", ty.name);
            return Err(manifest.refuse(&keys.fact, "cannot be the clock").with_help(help));
        }
        let offset = keys.offset.as_ref().map(|given| {
            let error =
                Diagnostic::error(manifest.span(given.span()), "an offset is written as \"+01:00\" or \"-05:30\"");
            offset(given.get_ref()).ok_or(error.with_note("it is the same all year"))
        });
        Ok(Some(Self { fact, unit: keys.unit, offset: offset.transpose()?.unwrap_or(0) }))
    }

    /// Its value at so many seconds since 1970.
    pub fn tick_at(self, time: u64) -> i64 {
        (time.min(END_OF_TIME as u64) as i64 + self.offset).max(0) / self.unit.seconds()
    }

    /// The first second of a tick.
    pub fn start_of(self, tick: i64) -> u64 {
        tick.saturating_mul(self.unit.seconds()).saturating_sub(self.offset).max(0) as u64
    }

    pub fn values(self) -> ValueSet {
        ValueSet::from_ranges(vec![(0, self.tick_at(END_OF_TIME as u64))])
    }

    pub fn instance(self, tick: i64) -> Instance {
        Instance::new(self.fact, &[tick])
    }

    /// `2027-03-01`, `2027-03-01 14:00` or `2027-03-01 14:00:05`, at its own offset.
    pub fn written(self, tick: i64) -> String {
        let seconds = tick.saturating_mul(self.unit.seconds());
        let Some(date) = Date::from_day(seconds.div_euclid(DAY)) else { return tick.to_string() };
        let of_day = seconds.rem_euclid(DAY);
        match self.unit {
            Unit::Day => date.to_string(),
            Unit::Hour => format!("{date} {:02}:00", of_day / HOUR),
            Unit::Second => format!("{date} {:02}:{:02}:{:02}", of_day / HOUR, of_day % HOUR / 60, of_day % 60),
        }
    }

    /// The last of a tick, which is what meets a deadline: `2027-03-01 14:59` for an hour.
    pub fn written_end(self, tick: i64) -> String {
        let start = self.written(tick);
        start
            .strip_suffix(":00")
            .filter(|_| self.unit == Unit::Hour)
            .map_or_else(|| start.clone(), |hour| format!("{hour}:59"))
    }

    /// The duties and invariants that time alone could violate.
    pub fn timed(self, spec: &Spec) -> BTreeSet<TypeId> {
        let watched = spec.types().filter(|(_, ty)| ty.is_watched()).map(|(id, _)| id);
        watched
            .filter(|&id| spec.footprint([Aspect::Violated.of(id)]).contains(&Aspect::StatedTrue.of(self.fact)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_begin_at_the_offset() {
        let clock = Clock { fact: TypeId::INT, unit: Unit::Day, offset: offset("+01:00").expect("an offset") };
        let midnight_in_paris = 1_803_855_600;
        assert_eq!(clock.written(clock.tick_at(midnight_in_paris - 1)), "2027-02-28");
        assert_eq!(clock.written(clock.tick_at(midnight_in_paris)), "2027-03-01");
        assert_eq!(clock.start_of(clock.tick_at(midnight_in_paris + 5)), midnight_in_paris);
        assert_eq!(["-05:30", "1:00", "+24:00", "+01:-5"].map(offset), [Some(-19_800), None, None, None]);
    }
}
