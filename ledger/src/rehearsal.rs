//! A scenario as the calls that a contract would get, worked out without a chain.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;
use eflintc_driver::{Clock, Edition};
use eflintc_interp::{Interpreter, Options, Outcome};
use eflintc_solidity::{AbiMap, RECORDER};
use eflintc_syntax::{Diagnostic, Span};

use crate::money::Due;
use crate::{Admitted, Agreement, Call, Codec, Emitted, Error, Result, Stage, Unsendable, split_phrase};

pub(crate) struct Rehearsed {
    pub span: Span,
    pub outcome: Outcome,
    /// Or why the contract has none.
    pub call: Result<Call, Diagnostic>,
    pub is_refused: bool,
    /// How many violations the contract emits for it.
    pub emits: usize,
    /// Of the clock, when it is taken.
    pub tick: Option<i64>,
}

/// Changes what the escrow has of each token, unless an amount is negative or more than it has.
fn pay(escrow: &mut BTreeMap<u128, i128>, dues: &[Due]) -> bool {
    let mut after = escrow.clone();
    let is_covered = dues.iter().all(|due| {
        let held = after.entry(due.token).or_default();
        *held += i128::from(due.amount) * (i128::from(due.to.is_none()) - i128::from(due.from.is_none()));
        due.amount >= 0 && *held >= 0
    });
    if is_covered {
        *escrow = after;
    }
    is_covered
}

impl Codec {
    /// Refuses to move the clock from `now` to an earlier `tick`.
    pub fn check_onward(&self, now: Option<i64>, tick: i64) -> Result<(), Diagnostic> {
        match self.clock().zip(now).filter(|&(_, now)| tick < now) {
            Some((clock, now)) => Err(Diagnostic::error(
                None,
                format!("the clock cannot go back from {} to {}", clock.written(now), clock.written(tick)),
            )),
            None => Ok(()),
        }
    }
}

impl Agreement {
    /// The tick at which a scenario's contract opens: the first that it states.
    pub fn opening_tick(&self, stage: &Stage, clock: Clock) -> Result<i64> {
        let context = (&self.program).into();
        let mut interpreter = Interpreter::with_state(stage.spec.clone(), &stage.initial, Options::default(), context)?;
        let phrases = self.program.phrases[stage.phrases.clone()].iter().map(split_phrase);
        let mut ticks = phrases.filter_map(|[_, phrase]| {
            interpreter.phrase(&phrase, context).ok()?;
            interpreter.time(clock.fact)
        });
        Ok(ticks.next().filter(|&tick| clock.values().contains(tick)).unwrap_or(clock.tick_at(Clock::SOME_TIME)))
    }

    /// The steps of a stage. One that is prevented changes nothing for those after it.
    pub(crate) fn rehearse(
        &self,
        stage: &Stage,
        codec: &Codec,
        accounts: &dyn Fn(u128) -> Address,
    ) -> Result<Vec<Rehearsed>> {
        let (access, context) = (self.terms(stage)?.access, (&self.program).into());
        let mut interpreter = Interpreter::with_state(stage.spec.clone(), &stage.initial, Options::default(), context)?;
        let (mut steps, mut emitted, mut now) = (Vec::new(), Emitted::default(), None);
        let mut escrow = BTreeMap::new();
        if let Some(clock) = codec.clock() {
            interpreter.set_time(clock.fact, *now.insert(self.opening_tick(stage, clock)?), context)?;
        }
        for [_, phrase] in self.program.phrases[stage.phrases.clone()].iter().map(split_phrase) {
            let outcome = interpreter.phrase(&phrase, context)?;
            if outcome.requests.is_empty() {
                continue;
            }
            let tick = codec
                .tick_of(&outcome.requests)
                .and_then(|tick| tick.map(|tick| codec.check_onward(now, tick).map(|()| tick)).transpose());
            if let Ok(Some(tick)) = tick {
                now = Some(tick);
                continue;
            }
            let admission = access.admit(&mut interpreter, &outcome, context)?;
            let admitted: Admitted = outcome
                .requests
                .iter()
                .filter_map(|request| codec.admitted_by(request))
                .map(|party| (party, accounts(party)))
                .collect();
            let call = tick.and_then(|_| codec.offered(&outcome.requests, &admission, &admitted, context.symbols));
            let call =
                call.and_then(|call| codec.lacks_signatures(&call, &admission, context.symbols).map_or(Ok(call), Err));
            let can_pay = admission.prevented.is_some() || pay(&mut escrow, &codec.dues(&outcome));
            let is_undone = (admission.prevented.is_some() || !can_pay) && call.is_ok();
            let emits = if is_undone { 0 } else { emitted.by_step(codec, &outcome).len() };
            if is_undone {
                interpreter.undo(&outcome.changes, context)?;
            }
            steps.push(Rehearsed {
                span: phrase.span,
                is_refused: admission.prevented.is_some() || !can_pay || outcome.missing.is_some(),
                outcome,
                call,
                emits,
                tick: now,
            });
        }
        Ok(steps)
    }

    /// The parties who act or are paid in a scenario before any step has admitted them, and so need an account from the start.
    pub fn founders(&self, stage: &Stage, codec: &Codec) -> Result<BTreeSet<u128>> {
        let (mut founders, mut admitted) = (BTreeSet::new(), BTreeSet::new());
        for step in self.rehearse(stage, codec, &|_| Address::ZERO)? {
            let asking = step.outcome.requests.iter().map(|request| codec.requester(request));
            let asking = asking.chain(codec.dues(&step.outcome).into_iter().filter_map(|due| due.to));
            let acting = asking.chain(step.call.iter().flat_map(|call| call.parties.iter().copied()));
            founders.extend(acting.filter(|party| !admitted.contains(party) && codec.own_account(*party).is_none()));
            let takes_effect = !step.is_refused;
            admitted.extend(
                step.outcome.requests.iter().filter(|_| takes_effect).filter_map(|request| codec.admitted_by(request)),
            );
        }
        founders.remove(&RECORDER);
        Ok(founders)
    }

    /// Refuses, all at once, the steps of a stage that its contract does not offer. Under manifest
    /// version 1 a step that nobody may take is no fault: it becomes part of an opening state.
    pub fn check_scenario(&self, stage: &Stage, map: &AbiMap) -> Result<()> {
        const MOST_SHOWN: usize = 20;
        let codec = Codec::new(map.clone(), stage.spec.clone(), self.program.symbols())?;
        let is_opening = |step: &Rehearsed| {
            self.manifest.edition() == Edition::First
                && matches!(codec.call(&step.outcome.requests), Err(Unsendable::Forbidden(_)))
        };
        let steps = self.rehearse(stage, &codec, &|_| Address::ZERO)?.into_iter().filter(|step| !is_opening(step));
        let mut errors: Vec<Diagnostic> = Vec::new();
        for error in steps.filter_map(|step| Some(Diagnostic { span: Some(step.span), ..step.call.err()? })) {
            if errors.len() < MOST_SHOWN && errors.iter().all(|earlier| earlier.message != error.message) {
                errors.push(error);
            }
        }
        Error::all(errors, &self.program.sources).map_or(Ok(()), Err)
    }
}
