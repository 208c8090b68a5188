//! Moves the interpreter's clock with the time of the blocks, and dates each breach that this begins.

use eflintc_model::Instance;

use super::{History, Observer, Occasion, Place};
use crate::live::Ledger;
use crate::{Header, Result};

impl Place {
    /// In no transaction.
    pub(crate) fn of_block(header: &Header) -> Self {
        Self { block: header.number.to(), block_hash: header.hash, time: header.timestamp.to(), ..Self::default() }
    }
}

impl History {
    pub(super) fn pass_time_to_block(
        &mut self,
        ledger: &Ledger,
        block: u64,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        if self.version().codec.map.clock.is_none() || block <= self.clocked {
            return Ok(());
        }
        self.pass_time(ledger, Place::of_block(&ledger.known_header(block)?), observer)
    }

    pub(super) fn pass_time(&mut self, ledger: &Ledger, until: Place, observer: &mut dyn Observer) -> Result<()> {
        let Some(clock) = self.version().codec.clock().filter(|_| self.has_opened) else { return Ok(()) };
        loop {
            let (version, interpreter) = self.parts();
            let stop = interpreter.advance(clock.fact, clock.tick_at(until.time), version.context());
            let Some((tick, outcome)) = stop.map_err(|error| version.failure(error))? else { break };
            let mut place = Place { transaction: Default::default(), ..until };
            if observer.needs_time() && !outcome.violations.is_empty() {
                place = self.first_block_from(ledger, clock.start_of(tick), place)?;
            }
            place.time = clock.start_of(tick);
            observer.after(&mut self.scene(place), &Occasion::Tick { tick }, &outcome)?;
        }
        self.clocked = until.block;
        Ok(())
    }

    /// The first block that is as late as `time`, so that a breach has one place whenever it is noticed.
    fn first_block_from(&mut self, ledger: &Ledger, time: u64, mut late: Place) -> Result<Place> {
        while self.clocked + 1 < late.block {
            let middle = Place::of_block(&ledger.known_header(self.clocked.midpoint(late.block))?);
            if middle.time >= time { late = middle } else { self.clocked = middle.block }
        }
        Ok(late)
    }

    /// Moves on to the time at which a transaction would be mined now.
    pub fn look_ahead(&mut self, ledger: &Ledger) -> Result<()> {
        if self.version().codec.map.clock.is_none() {
            return Ok(());
        }
        self.pass_time(
            ledger,
            Place { block: self.clocked, time: ledger.node.next_time()?, ..Place::default() },
            &mut (),
        )
    }

    /// The breaches by time that stand, and that the contract has not emitted.
    pub fn unreported(&mut self) -> Vec<Instance> {
        self.emitted.unreported(&self.versions[self.current].codec, &mut self.interpreter)
    }

    /// The breaches that would begin by `time` if nobody did anything, each with its first tick.
    pub fn upcoming(&self, time: u64) -> Result<Vec<(i64, Instance)>> {
        let (version, mut upcoming) = (self.version(), Vec::new());
        let Some(clock) = version.codec.clock().filter(|_| self.has_opened) else { return Ok(upcoming) };
        let mut interpreter = self.interpreter.clone();
        let mut next = || interpreter.advance(clock.fact, clock.tick_at(time), version.context());
        while let Some((tick, outcome)) = next().map_err(|error| version.failure(error))? {
            upcoming.extend(outcome.violations.into_iter().map(|violation| (tick, violation.instance)));
        }
        Ok(upcoming)
    }
}
