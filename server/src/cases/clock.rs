//! Cases that follow the time of day.
//!
//! A tick becomes an entry, `+today(n).`, when it begins a breach and when a step follows it. The
//! others leave no trace, so a history does not grow by being looked at.

use std::sync::TryLockError;
use std::time::UNIX_EPOCH;

use eflintc_driver::Clock;
use eflintc_interp::Request;
use eflintc_model::Change;

use super::{Case, Cases, Entry};
use crate::{Cause, Failure};

impl Cases {
    /// From now on the agreement's clock follows the time of day, and cannot be stated.
    pub fn follow_wall_clock(&mut self) -> Result<(), Failure> {
        self.terms
            .clock
            .ok_or_else(|| Cause::Invalid.because("the manifest has no `[clock]` to follow the time of day"))?;
        self.terms.follows_time = true;
        Ok(())
    }

    pub(crate) fn wall_clock(&self) -> Option<Clock> {
        self.terms.clock.filter(|_| self.terms.follows_time)
    }

    /// Moves on the cases that someone listens to. The others catch up when they are asked.
    pub(crate) fn tick(&self) {
        for case in self.ids().iter().filter_map(|id| self.find(id).ok()) {
            let mut case = match case.try_lock() {
                Ok(case) => case,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                // Waiting for a busy case would make the others late.
                Err(TryLockError::WouldBlock) => continue,
            };
            if case.changed.as_ref().is_some_and(|changed| changed.receiver_count() > 0) {
                // A case that fails here fails the next request too, which tells why.
                let _ = self.catch_up(&mut case);
            }
        }
    }

    pub(super) fn catch_up(&self, case: &mut Case) -> Result<(), Failure> {
        let Some(clock) = self.wall_clock() else { return Ok(()) };
        let now = clock.tick_at(UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs()));
        while let Some((_, outcome)) =
            case.state(&self.terms)?.ask(|interpreter, context| interpreter.advance(clock.fact, now, context))?
        {
            if !outcome.violations.is_empty() {
                // A breach that could not be entered is found again next time.
                self.enter_tick(case).inspect_err(|_| case.state = None)?;
            }
        }
        Ok(())
    }

    /// The tick that the state has reached, unless the entries come to it too.
    pub(super) fn unentered_tick(&self, case: &mut Case) -> Option<i64> {
        let tick = case.state.as_mut()?.interpreter.time(self.wall_clock()?.fact);
        tick.filter(|_| tick != case.entered_tick)
    }

    pub(super) fn enter_tick(&self, case: &mut Case) -> Result<(), Failure> {
        let Some((clock, tick)) = self.wall_clock().zip(self.unentered_tick(case)) else { return Ok(()) };
        let state = case.state(&self.terms)?;
        let text = Request::phrase(&[Request::State(Change::Create, clock.instance(tick))], state.printer());
        self.commit(case, Entry { parent: case.latest(), text, ..Entry::default() })?;
        case.entered_tick = Some(tick);
        Ok(())
    }
}
