//! A program as a series of interpretations, each of which gets a contract of its own.

use std::ops::Range;
use std::sync::Arc;

use eflintc_interp::{Interpreter, Options};
use eflintc_model::{Change, Instance, Phrase, Program, Spec};
use eflintc_syntax::Diagnostic;

use crate::{Clock, Edition, Manifest, Result, Usage};

/// One interpretation and the statements that run under it.
#[derive(Clone, Debug)]
pub struct Stage {
    pub spec: Arc<Spec>,
    /// The phrases whose statements are its own.
    pub phrases: Range<usize>,
    /// How many phrases there are up to its last declaration.
    pub declared_by: usize,
    /// What is stated when it begins, and what a deployment of it opens with. Under manifest
    /// version 1 that is the state at its end.
    pub initial: Vec<(Change, Instance)>,
    pub last: Vec<(Change, Instance)>,
    pub usage: Usage,
}

/// A phrase's declarations, then its statements. On chain they cannot be one step.
pub fn split_phrase(phrase: &Phrase) -> [Phrase; 2] {
    [Phrase { statements: Vec::new(), ..phrase.clone() }, Phrase { spec: None, declared: Vec::new(), ..phrase.clone() }]
}

impl Stage {
    /// The contracts that a program comes to under its manifest. There is at least one.
    pub fn all(program: &Program, manifest: &Manifest) -> Result<Vec<Self>> {
        match manifest.edition() {
            Edition::First => Self::survey(program),
            Edition::Second => Ok(vec![Self::of_sources(program, manifest)?]),
        }
    }

    /// Runs the program, to learn what each contract must be able to hold.
    pub fn survey(program: &Program) -> Result<Vec<Self>> {
        let mut interpreter = Interpreter::with_limits(Options::default(), program.checker.limits());
        let mut stages = Vec::new();
        let mut current = None::<Self>;
        let mut declared_by = 0;
        for (position, phrase) in program.phrases.iter().enumerate() {
            let [declarations, statements] = split_phrase(phrase);
            if phrase.spec.is_some() {
                stages.extend(current.take().map(|stage| stage.ending(&interpreter, position)));
                interpreter.phrase(&declarations, program.into())?;
                declared_by = position + 1;
            }
            if !phrase.statements.is_empty() {
                let stage = current.get_or_insert_with(|| Self::beginning(&interpreter, position, declared_by));
                let outcome = interpreter.phrase(&statements, program.into())?;
                stage.usage.note_literals(interpreter.spec(), phrase);
                stage.usage.note_step(&interpreter, phrase, &outcome);
            }
        }
        let end = program.phrases.len();
        let last = current.unwrap_or_else(|| Self::beginning(&interpreter, end, declared_by));
        stages.push(last.ending(&interpreter, end));
        Ok(stages)
    }

    /// The agreement's own files make the contract and its opening state. The rest are its steps.
    fn of_sources(program: &Program, manifest: &Manifest) -> Result<Self> {
        let is_own = |phrase: &Phrase| manifest.owns(phrase.span.file);
        let first_step = program.phrases.iter().rposition(is_own).map_or(0, |last| last + 1);
        let (opening, steps) = program.phrases.split_at(first_step);
        if let Some(declaration) = steps.iter().find(|phrase| phrase.declares()) {
            let error = Diagnostic::error(declaration.span, "a scenario cannot declare anything");
            return Err(error
                .with_help("move this to a file under `sources` in eflint.toml, or list this file there")
                .into());
        }
        if let Some(early) = opening.iter().find(|phrase| !is_own(phrase)) {
            let error =
                Diagnostic::error(early.span, "this comes before the end of the agreement, and is no part of it");
            return Err(error
                .with_help("read all of the agreement first, or list this file under `sources` in eflint.toml")
                .into());
        }
        let clock = Clock::of(program.spec(), manifest)?.map(|clock| clock.fact);
        let mut statements = opening.iter().flat_map(|phrase| &phrase.statements);
        if let Some(setting) =
            statements.find(|statement| statement.changes_state() && statement.target() == clock && clock.is_some())
        {
            let error =
                Diagnostic::error(setting.span, "the agreement itself cannot state its clock, which follows the chain");
            return Err(error
                .with_help("move this to a scenario, in a file that is not under `sources` in eflint.toml")
                .into());
        }
        let mut interpreter = Interpreter::with_limits(Options::default(), program.checker.limits());
        opening.iter().try_for_each(|phrase| interpreter.phrase(phrase, program.into()).map(drop))?;
        let mut stage = Self::beginning(&interpreter, first_step, first_step);
        if manifest.has_cases() {
            stage.usage.allow_any_opening(&stage.spec, clock);
        }
        Ok(stage.ending(&interpreter, program.phrases.len()))
    }

    fn beginning(interpreter: &Interpreter, position: usize, declared_by: usize) -> Self {
        let mut stage = Self {
            spec: interpreter.spec().clone(),
            phrases: position..position,
            declared_by,
            initial: Vec::new(),
            last: Vec::new(),
            usage: Usage::default(),
        };
        stage.start_from(interpreter);
        stage
    }

    /// Makes what `interpreter` has stated the initial state.
    pub fn start_from(&mut self, interpreter: &Interpreter) {
        self.initial = interpreter.stated();
        self.usage.note_state(interpreter, &self.initial);
    }

    fn ending(self, interpreter: &Interpreter, position: usize) -> Self {
        Self { phrases: self.phrases.start..position, last: interpreter.stated(), ..self }
    }
}
