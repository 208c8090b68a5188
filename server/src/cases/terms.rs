//! What all cases share: the agreement, its opening state, and who may do what.

use std::sync::{Mutex, PoisonError};

use eflintc_driver::wording::Wording;
use eflintc_driver::{Clock, OpenTypes, spelled_address};
use eflintc_interp::{Options, Outcome, Position, Request};
use eflintc_ledger::Agreement;
use eflintc_model::{Phrase, Reading, StatementKind};
use eflintc_solidity::Access;
use eflintc_syntax::Diagnostic;
use serde_json::{Value, json};

use super::{Caller, Entry};
use crate::effort::Effort;
use crate::failure::diagnostics_json;
use crate::{Cause, Failure, State};

pub struct Terms {
    /// Behind a lock only because an interpreter cannot be shared between threads.
    opening: Mutex<State>,
    /// The declarations and what the statements came to. Comments between phrases are no part of it.
    pub text: String,
    pub name: String,
    pub wording: Wording,
    pub access: Access,
    pub clock: Option<Clock>,
    /// Whether the clock follows the time of day. Otherwise it is stated like any fact.
    pub follows_time: bool,
    open: OpenTypes,
}

/// What new text has come to.
pub struct Taken {
    /// Its results and warnings.
    pub reply: Value,
    pub is_step: bool,
}

impl Terms {
    pub fn new(agreement: Agreement) -> Result<Self, Failure> {
        let (mut opening, phrases) = State::before(agreement.program, Options { reasons: true, ..Options::default() });
        let statements = phrases
            .iter()
            .flat_map(|phrase| &phrase.statements)
            .filter(|statement| matches!(statement.kind, StatementKind::State(_)));
        let access = Access::new(
            opening.program.spec(),
            &agreement.manifest,
            &statements.filter_map(|statement| statement.target()).collect(),
        );
        let (access, mut text) = (access.map_err(|error| Failure::at(&opening.program.sources, error))?, String::new());
        for phrase in &phrases {
            let outcome = opening.run(phrase)?;
            text += &opening.transcript(phrase, &outcome);
        }
        let (spec, manifest) = (opening.program.spec(), &agreement.manifest);
        let clock = Clock::of(spec, manifest).map_err(|error| Failure::at(&opening.program.sources, error))?;
        let open = OpenTypes::of(spec, manifest);
        let wording = Wording::new(spec, manifest, &opening.program.sources);
        Ok(Self {
            opening: opening.into(),
            name: agreement.name,
            wording,
            text,
            access,
            clock,
            follows_time: false,
            open,
        })
    }

    pub fn replay(&self, entries: &[Entry], step: usize) -> Result<State, Failure> {
        let way: Vec<usize> = std::iter::successors(Some(step), |&step| Some(entries[step].parent))
            .take_while(|&step| step != 0)
            .collect();
        let mut state = self.opening.lock().unwrap_or_else(PoisonError::into_inner).clone();
        way.into_iter().rev().try_for_each(|step| self.again(&mut state, step, &entries[step]).map(drop))?;
        Ok(state)
    }

    /// Runs an entry that has been accepted before, whatever the manifest has come to say since.
    pub fn again(&self, state: &mut State, step: usize, entry: &Entry) -> Result<Vec<Outcome>, Failure> {
        let phrases = state.read(&format!("step {step}"), &entry.text)?;
        with_input(state, &entry.input, |state| phrases.iter().map(|phrase| state.run(phrase)).collect())
    }

    /// Runs new text. Unless that is a step, the state stays as it was.
    pub fn take(
        &self,
        state: &mut State,
        step: usize,
        entry: &Entry,
        caller: &Caller,
        effort: Effort,
    ) -> Result<Taken, Failure> {
        // The sources grow with every step, so they are cut back and not copied.
        let files = state.program.sources.files().len();
        let checker = state.program.checker.clone();
        let limits = state.interpreter.spec().limits;
        state.interpreter.limit_work(effort.limits(limits).work);
        let taken = self.try_text(state, step, entry, caller, effort);
        state.interpreter.limit_work(limits.work);
        if !taken.as_ref().is_ok_and(|taken| taken.is_step) {
            state.program.sources.truncate(files);
            state.program.checker = checker;
        }
        taken
    }

    /// Leaves the interpreter as it was, unless the text is a step.
    fn try_text(
        &self,
        state: &mut State,
        step: usize,
        entry: &Entry,
        caller: &Caller,
        effort: Effort,
    ) -> Result<Taken, Failure> {
        let (phrases, warnings) = state.program.extend(&format!("step {step}"), &entry.text)?;
        if let Some(phrase) = phrases.iter().find(|phrase| phrase.declares()) {
            let refusal = Diagnostic::error(phrase.span, "a case cannot change the agreement's declarations");
            return Err(Failure { cause: Cause::Forbidden, ..Failure::at(&state.program.sources, refusal) });
        }
        let is_step = !phrases.iter().all(Phrase::only_asks);
        // Most requests only ask, and need no copy of the state.
        let before = (is_step || !entry.input.is_empty()).then(|| state.interpreter.clone());
        let reply = with_input(state, &entry.input, |state| self.run(state, &phrases, warnings, caller, effort));
        if let Some(before) = before.filter(|_| reply.is_err() || !is_step) {
            state.interpreter = before;
        }
        reply.map(|reply| Taken { reply, is_step })
    }

    fn run(
        &self,
        state: &mut State,
        phrases: &[Phrase],
        mut warnings: Vec<Diagnostic>,
        caller: &Caller,
        effort: Effort,
    ) -> Result<Value, Failure> {
        let deadline = effort.deadline();
        let mut room = effort.room();
        let mut results = Vec::new();
        for phrase in phrases {
            let outcome = deadline.check().and_then(|()| state.run_fully(phrase))?;
            self.permit(state, &outcome)?;
            self.check_caller(caller, state, &outcome)?;
            if *caller != Caller::Operator
                && !phrase.only_asks()
                && outcome.requests.is_empty()
                && outcome.missing.is_none()
            {
                return Err(Cause::Forbidden.because("this comes to no act, and a party can take only its own acts"));
            }
            room.take_outcome(&outcome, state.printer())?;
            results.extend(outcome.to_json(phrase.span, &state.program.sources, state.printer(), true));
            warnings.extend(outcome.warnings);
        }
        let mut reply = json!({ "step": null, "results": results });
        if !warnings.is_empty() {
            reply["warnings"] = diagnostics_json(&state.program.sources, &warnings);
        }
        Ok(reply)
    }

    pub(super) fn permit(&self, state: &State, outcome: &Outcome) -> Result<(), Failure> {
        let refuse = |instance, why: &str| {
            Err(Cause::Forbidden.because(format_args!("`{}` {why}", state.printer().short(instance))))
        };
        for request in &outcome.requests {
            let is_clock = self.clock.is_some_and(|clock| clock.fact == request.instance().ty);
            match request {
                Request::State(_, instance) if is_clock && self.follows_time => {
                    return refuse(instance, "cannot be stated: the clock follows the time of day");
                }
                Request::State(..) if is_clock => {}
                Request::State(_, instance) if !self.access.statable.contains(&instance.ty) => {
                    return refuse(instance, "cannot be stated: its type is not `statable` in the manifest");
                }
                Request::Trigger(instance) if self.access.internal.contains(&instance.ty) => {
                    return refuse(instance, "is `internal`: only `Syncs with` can reach it");
                }
                _ => {}
            }
        }
        let prevented = outcome
            .performed
            .iter()
            .find(|performed| !performed.enabled && self.access.prevent.contains(&performed.instance.ty));
        prevented.map_or(Ok(()), |performed| {
            refuse(&performed.instance, "is not enabled, and the manifest says to `prevent` that")
        })
    }

    /// An account that is its own name is kept in small letters.
    pub fn spelled(&self, party: &str) -> String {
        let is_own_name = !self.open.of_actors.is_empty() && spelled_address(party).is_some();
        if is_own_name { party.to_ascii_lowercase() } else { party.to_owned() }
    }

    pub fn position(&self, state: &mut State, party: &str) -> Result<Position, Failure> {
        let party = &self.spelled(party);
        // A party that has not come up yet can have powers too.
        if state.program.spec().reading() == Reading::Tested {
            state.program.checker.intern(party);
        }
        let mut position = state.ask(|interpreter, context| interpreter.position(party, context))?;
        position.powers.retain(|power| !self.access.internal.contains(&power.ty));
        position.open_powers.retain(|power| !self.access.internal.contains(&power.ty));
        Ok(position)
    }
}

fn with_input<T>(
    state: &mut State,
    input: &str,
    work: impl FnOnce(&mut State) -> Result<T, Failure>,
) -> Result<T, Failure> {
    if input.is_empty() {
        return work(state);
    }
    let result = state.supply(input).and_then(|()| work(state))?;
    state.supply("").map(|()| result)
}
