//! Time passing: a `Var` of integers that moves on by itself.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Instance, TypeId};

use crate::engine::Fault;
use crate::{Context, Error, Interpreter, Outcome, Request};

impl Interpreter {
    /// The value of the `Var` that is the clock.
    pub fn time(&mut self, clock: TypeId) -> Option<i64> {
        self.engine.stated_with_key(clock, &[]).first().map(|now| now.row[0])
    }

    /// Sets the clock, whatever that does. The outcome is that of stating its value.
    pub fn set_time(&mut self, clock: TypeId, tick: i64, context: Context<'_>) -> Result<Outcome, Error> {
        let requests = vec![Request::State(Change::Create, Instance::new(clock, &[tick]))];
        let mut outcome = Outcome { requests, ..Outcome::default() };
        let moved = self.move_clock(clock, tick).map(|()| self.conclude(&mut outcome, context));
        self.engine.finish(moved.is_ok());
        moved.map(|()| outcome).map_err(|fault| self.error(fault, context))
    }

    /// Moves the clock towards `tick`, and stops at the first tick at which a violation begins. No
    /// violation may end by time alone. `None` once the clock is there.
    pub fn advance(&mut self, clock: TypeId, tick: i64, context: Context<'_>) -> Result<Option<(i64, Outcome)>, Error> {
        let now = self.time(clock).unwrap_or(tick.saturating_sub(1));
        if now >= tick {
            return Ok(None);
        }
        let stop = if now + 1 < tick { self.first_breach(clock, now, tick, context)?.unwrap_or(tick) } else { tick };
        self.set_time(clock, stop, context).map(|outcome| Some((stop, outcome)))
    }

    /// The first tick after `calm`, and up to `late`, at which a violation would begin.
    pub(crate) fn first_breach(
        &mut self,
        clock: TypeId,
        mut calm: i64,
        mut late: i64,
        context: Context<'_>,
    ) -> Result<Option<i64>, Error> {
        if !self.begins_violation(clock, late, context)? {
            return Ok(None);
        }
        while calm + 1 < late {
            let middle = calm.midpoint(late);
            if self.begins_violation(clock, middle, context)? { late = middle } else { calm = middle }
        }
        Ok(Some(late))
    }

    fn begins_violation(&mut self, clock: TypeId, tick: i64, context: Context<'_>) -> Result<bool, Error> {
        let moved = self.move_clock(clock, tick);
        let begins = moved.map(|()| self.engine.differences(Aspect::Violated).iter().any(|(_, begun)| *begun));
        self.engine.finish(false);
        begins.map_err(|fault| self.error(fault, context))
    }

    /// The old value is forgotten, or a state would grow with its age.
    fn move_clock(&mut self, clock: TypeId, tick: i64) -> Result<(), Fault> {
        self.engine.begin_phrase();
        for old in self.engine.stated_with_key(clock, &[]) {
            self.engine.state(Change::Obfuscate, &old)?;
        }
        self.engine.state(Change::Create, &Instance::new(clock, &[tick]))?;
        // Nobody can refuse that time passes, so what it makes overflow is left out.
        let forgave = std::mem::replace(&mut self.engine.forgives_overflow, true);
        let derived = self.engine.derive();
        self.engine.forgives_overflow = forgave;
        derived
    }
}
