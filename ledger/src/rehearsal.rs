//! A scenario as the calls that a contract would get, worked out without a chain.

use eflintc_driver::{Edition, Prevented};
use eflintc_interp::{Interpreter, Options, Outcome};
use eflintc_solidity::AbiMap;
use eflintc_syntax::{Diagnostic, Span};

use crate::{Agreement, Call, Codec, Error, Result, Stage, Unsendable, split_phrase};

pub(crate) struct Rehearsed {
    pub span: Span,
    pub outcome: Outcome,
    /// Or why the contract has none.
    pub call: Result<Call, Diagnostic>,
    pub prevented: Option<Prevented>,
}

impl Agreement {
    /// The steps of a stage. One that is prevented changes nothing for those after it.
    pub(crate) fn rehearse(&self, stage: &Stage, codec: &Codec) -> Result<Vec<Rehearsed>> {
        let (access, context) = (self.terms(stage)?.access, (&self.program).into());
        let mut interpreter = Interpreter::with_state(stage.spec.clone(), &stage.initial, Options::default(), context)?;
        let mut steps = Vec::new();
        for [_, phrase] in self.program.phrases[stage.phrases.clone()].iter().map(split_phrase) {
            let outcome = interpreter.phrase(&phrase, context)?;
            if outcome.requests.is_empty() {
                continue;
            }
            let admission = access.admit(&mut interpreter, &outcome, context)?;
            let call = codec.offered(&outcome.requests, &admission, context.symbols);
            if admission.prevented.is_some() && call.is_ok() {
                interpreter.undo(&outcome.changes, context)?;
            }
            steps.push(Rehearsed { span: phrase.span, outcome, call, prevented: admission.prevented });
        }
        Ok(steps)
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
        let steps = self.rehearse(stage, &codec)?.into_iter().filter(|step| !is_opening(step));
        let mut errors: Vec<Diagnostic> = Vec::new();
        for error in steps.filter_map(|step| Some(Diagnostic { span: Some(step.span), ..step.call.err()? })) {
            if errors.len() < MOST_SHOWN && errors.iter().all(|earlier| earlier.message != error.message) {
                errors.push(error);
            }
        }
        Error::all(errors, &self.program.sources).map_or(Ok(()), Err)
    }
}
