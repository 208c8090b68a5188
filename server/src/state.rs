//! Declarations and a state, on which more text can be run.

use std::time::{Duration, Instant};

use eflintc_interp::{Context, Detail, Error, ErrorKind, Interpreter, Missing, Options, Outcome, Request};
use eflintc_model::{Change, Instance, Phrase, Printer, Program, Test, Type};
use eflintc_syntax::{Limits, Loaded};
use serde_json::{Value, json};

use crate::failure::AT_LIMIT;
use crate::{Cause, Failure};

/// A type with more possible instances than this is not gone through for a listing.
const WIDEST_LISTED: u128 = 100_000;

#[derive(Clone)]
pub struct State {
    /// Without phrases, so that a copy costs little.
    pub program: Program,
    pub interpreter: Interpreter,
}

/// The limit of work holds for one phrase; this one is for a request with many.
#[derive(Clone, Copy)]
pub struct Deadline(Option<(Instant, Duration)>);

impl Deadline {
    pub const NONE: Self = Self(None);

    pub fn after(allowed: Duration) -> Self {
        Self(Some((Instant::now(), allowed)))
    }

    pub fn check(self) -> Result<(), Failure> {
        match self.0.filter(|(start, allowed)| start.elapsed() > *allowed) {
            Some((_, allowed)) => {
                Err(Cause::TooLarge.because(format_args!("this request takes more than {} seconds", allowed.as_secs())))
            }
            None => Ok(()),
        }
    }
}

impl State {
    pub fn empty(options: Options, limits: Limits) -> Self {
        Self::before(Program::check(Loaded::default(), limits).expect("an empty program has no errors"), options).0
    }

    /// The state before `program`, and the phrases to run.
    pub fn before(mut program: Program, options: Options) -> (Self, Vec<Phrase>) {
        let (phrases, limits) = (std::mem::take(&mut program.phrases), program.checker.limits());
        program.warnings.clear();
        (Self { program, interpreter: Interpreter::with_limits(options, limits) }, phrases)
    }

    pub fn printer(&self) -> Printer<'_> {
        Printer { spec: self.interpreter.spec(), symbols: self.program.symbols() }
    }

    pub fn read(&mut self, name: &str, text: &str) -> Result<Vec<Phrase>, Failure> {
        Ok(self.program.extend(name, text)?.0)
    }

    pub fn ask<T>(
        &mut self,
        question: impl FnOnce(&mut Interpreter, Context<'_>) -> Result<T, Error>,
    ) -> Result<T, Failure> {
        question(&mut self.interpreter, (&self.program).into()).map_err(|error| {
            let mut failure = Failure::at(&self.program.sources, *error.diagnostic);
            if error.kind == ErrorKind::Limit {
                failure.details[AT_LIMIT] = true.into();
            }
            failure
        })
    }

    pub fn run(&mut self, phrase: &Phrase) -> Result<Outcome, Failure> {
        self.ask(|interpreter, context| interpreter.phrase(phrase, context))
    }

    /// Like [`Self::run`], where doing less than was asked is a failure too.
    pub fn run_fully(&mut self, phrase: &Phrase) -> Result<Outcome, Failure> {
        let literals = phrase
            .statements
            .iter()
            .filter(|statement| statement.changes_state() && !phrase.declares())
            .filter_map(|statement| statement.literal());
        if let Some(stray) =
            literals.into_iter().find(|instance| !self.interpreter.spec().in_domain(instance.ty, &instance.row))
        {
            return Err(
                Cause::Invalid.because(format_args!("`{}` is outside its domain", self.printer().short(&stray)))
            );
        }
        let outcome = self.run(phrase)?;
        outcome.missing.as_ref().map(|missing| self.missing(missing)).map_or(Ok(outcome), Err)
    }

    /// Text that does what `phrase` has just done, with no includes, sections of instances or questions.
    pub fn transcript(&self, phrase: &Phrase, outcome: &Outcome) -> String {
        self.program.declarations_of(phrase)
            + &if outcome.is_step() { Request::phrase(&outcome.requests, self.printer()) + "\n" } else { String::new() }
    }

    fn missing(&self, missing: &Missing) -> Failure {
        let failure =
            Cause::MissingInput.because(format_args!("input is needed for `{}`", missing.text(self.printer(), false)));
        Failure { details: json!({ "missing": missing.text(self.printer(), true) }), ..failure }
    }

    /// Reads `+fact. -fact.` about open types, and lets that outrank what is stated.
    pub fn supply(&mut self, input: &str) -> Result<(), Failure> {
        let phrases = self.read("input", input)?;
        let (values, spec) = (self.program.input(&phrases)?, self.program.spec().clone());
        if let Some((_, closed)) = values.iter().find(|(_, instance)| !spec[instance.ty].open) {
            return Err(Cause::Invalid.because(format_args!(
                "input can only be about an open type, and `{}` is not one",
                spec[closed.ty].name
            )));
        }
        self.ask(|interpreter, context| interpreter.supply(spec, values, context)).map(drop)
    }

    /// The instances that pass `test` among the types that are `wanted`, and whether that is all of them.
    pub fn listing(&mut self, test: Test, wanted: impl Fn(&Type) -> bool) -> (Vec<Instance>, bool) {
        let (spec, mut instances, mut complete) = (self.interpreter.spec().clone(), Vec::new(), true);
        for (id, ty) in spec.types().filter(|(_, ty)| wanted(ty)) {
            let is_vast = ty.holds_by_default() && spec.size(id).is_some_and(|size| size > WIDEST_LISTED);
            let listed =
                (!is_vast).then(|| self.ask(|interpreter, context| interpreter.list(test, id, context)).ok()).flatten();
            complete &= listed.is_some();
            instances.extend(listed.into_iter().flatten());
        }
        (instances, complete)
    }

    pub fn explain(&mut self, goal: &str) -> Result<Value, Failure> {
        let (clause, negated) = self.program.goal(goal)?;
        let why = self.ask(|interpreter, context| interpreter.explain_goal(&clause, Detail::FULL, context))?;
        Ok(json!({ "result": why.is_true() != negated, "why": why.to_json(&self.program.sources) }))
    }
}

/// Stated and derived changes together: what became unknown, then false, then true.
pub fn changes(outcome: &Outcome) -> Vec<(Change, &Instance)> {
    let derived = outcome
        .derived
        .iter()
        .map(|(instance, holds)| (if *holds { Change::Create } else { Change::Obfuscate }, instance));
    let mut changes: Vec<_> =
        outcome.changes.iter().map(|stated| (stated.change, &stated.instance)).chain(derived).collect();
    changes.sort();
    changes.dedup();
    changes
}

/// For each performed transition, the positions of those that it synchronised with.
pub fn synchronised(outcome: &Outcome) -> Vec<Vec<usize>> {
    let mut children = vec![Vec::new(); outcome.performed.len()];
    for (position, performed) in outcome.performed.iter().enumerate() {
        performed.parent.into_iter().for_each(|parent| children[parent].push(position));
    }
    children
}
