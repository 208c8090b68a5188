//! Time passing on both sides, and the reports of what that violates.

use eflintc_interp::{ErrorKind, Request};
use eflintc_ledger::abi::IAgreement::IAgreementErrors as Errors;
use eflintc_ledger::{Event, Revert};
use eflintc_model::{Change, Instance};
use rand::Rng as _;
use rand::seq::IndexedRandom as _;

use crate::Chain;
use crate::parties::OUTSIDER;
use crate::session::{Move, Session, Stop, Taken, disagree};

impl Session<'_> {
    /// `None` if the clock is past `tick`, or the interpreter cannot follow it there.
    pub fn tick(&mut self, chain: &mut dyn Chain, tick: i64) -> Result<Option<Taken>, Stop> {
        let is_onward = |clock: &eflintc_driver::Clock| clock.values().contains(tick) && self.now <= Some(tick);
        let Some(clock) = self.codec.clock().filter(is_onward) else { return Ok(None) };
        let outcome = match self.interpreter.set_time(clock.fact, tick, self.context()) {
            Err(error) if matches!(error.kind, ErrorKind::Limit | ErrorKind::Models) => return Ok(None),
            outcome => outcome?,
        };
        if let Some(ended) = outcome.repaired.first() {
            return disagree(format!("the breach of `{}` ends by time alone", self.printer().short(ended)));
        }
        if let Some(begun) = outcome.violations.iter().find(|violation| !self.codec.is_timed(&violation.instance)) {
            return disagree(format!(
                "time violates `{}`, which cannot be reported",
                self.printer().short(&begun.instance)
            ));
        }
        // A tick is most likely to be wrong in its first second, or in its last.
        chain.set_time(if tick % 2 == 0 { clock.start_of(tick) } else { clock.start_of(tick + 1) - 1 })?;
        self.now = Some(tick);
        let violations: Vec<_> =
            outcome.violations.into_iter().map(|violation| (violation.kind, violation.instance)).collect();
        let affected = violations.iter().map(|(_, instance)| instance.clone());
        self.compare_views(chain, affected.chain([clock.instance(tick)]).collect())?;
        Ok(Some(Taken { violations, ..Taken::free(vec![Request::State(Change::Create, clock.instance(tick))]) }))
    }

    pub fn unreported(&mut self) -> Vec<Instance> {
        self.emitted.unreported(&self.codec, &mut self.interpreter)
    }

    /// An outsider reports it. `None` if the contract rightly has nothing to emit.
    pub fn report(&mut self, chain: &mut dyn Chain, breach: &Instance) -> Result<Option<Taken>, Stop> {
        let Some(call) = self.codec.report(breach) else { return Ok(None) };
        if !self.unreported().contains(breach) {
            return match self.attempt(chain, &call, &[OUTSIDER])? {
                Some(Revert::Agreement(Errors::NothingToReport(_) | Errors::Overflow(_))) => Ok(None),
                _ => disagree(format!(
                    "the contract takes a report of `{}`, which has no breach to emit",
                    self.printer().short(breach)
                )),
            };
        }
        let (receipt, bound) = self.deployment.send(chain, &call, &[OUTSIDER])?;
        if let Some(data) = receipt.reverted {
            let reason = Revert::decode(&data).describe(&self.codec, self.context().symbols);
            return disagree(format!("the contract refuses a report of `{}` ({reason})", self.printer().short(breach)));
        }
        if receipt.gas > bound {
            return disagree(format!(
                "`{}` used {} gas, which is over its bound of {bound}",
                call.function, receipt.gas
            ));
        }
        let (kind, instance) = self.codec.breach(breach.clone());
        self.compare_logs(
            &receipt.logs,
            vec![Event::Reported { serial: self.records }, self.violation(kind, instance.clone())],
        )?;
        self.emitted.by_report(breach);
        self.records += 1;
        Ok(Some(Taken {
            function: call.function,
            gas: receipt.gas,
            bound,
            violations: vec![(kind, instance)],
            ..Taken::free(Vec::new())
        }))
    }

    /// A jump in time, often to just before or after a deadline.
    pub fn random_tick(&mut self) -> Option<Move> {
        const JUMPS: [i64; 8] = [1, 1, 2, 3, 7, 30, 400, 100_000];
        let now = self.now?;
        let near = self
            .sampler
            .recent_integer(&mut self.random)
            .map(|moment| moment.saturating_add(self.random.random_range(0..2)));
        let near = near.filter(|&moment| now < moment && moment < now + 1000 && self.random.random_bool(0.7));
        let jump = JUMPS[..if self.random.random_bool(0.1) { JUMPS.len() } else { 6 }].choose(&mut self.random)?;
        Some(Move::Tick(near.unwrap_or(now + jump)))
    }

    /// A report, mostly of something that is violated.
    pub fn random_report(&mut self) -> Option<Move> {
        let mut candidates = if self.random.random_bool(0.6) { self.unreported() } else { self.interpreter.violated() };
        candidates.retain(|breach| self.codec.is_timed(breach));
        let timed: Vec<_> = self.codec.types().filter(|(_, abi)| abi.report.is_some()).map(|(id, _)| id).collect();
        let ty = *timed.choose(&mut self.random)?;
        candidates.extend(self.sampler.draw(&self.codec, ty, &mut self.random));
        candidates.choose(&mut self.random).cloned().map(Move::Report)
    }
}
