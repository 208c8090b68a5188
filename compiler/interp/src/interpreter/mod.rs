//! Runs phrases. A phrase that fails leaves everything as it was.

mod statements;
mod violations;

use std::collections::BTreeMap;
use std::sync::Arc;

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Checker, Instance, Phrase, Printer, Program, Spec, Statement, Symbols, Test, TypeId};
use eflintc_syntax::{Diagnostic, Limits, Sources, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::{Engine, Fault, Plans};
use crate::error::some_of;
use crate::explain::ProbeKey;
use crate::step::{Halt, Step, Transitions};
use crate::{Error, Origin, Outcome, Request, StatedChange, ViolationKind};

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Rules without a stable model are an error, not defaults.
    pub strict: bool,
    /// Report what begins or ceases to hold by rule. This keeps every derived type in full.
    pub derived: bool,
    /// Explain each violation, and remember which step stated each fact.
    pub reasons: bool,
    /// Arithmetic that leaves 32 bits is an overflow, as it would silently be in clingo.
    pub narrow: bool,
    /// Remember past violations, for `//#violated`.
    pub history: bool,
}

/// The text of a program, which messages quote.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub sources: &'a Sources,
    pub symbols: &'a Symbols,
}

impl<'a> From<&'a Program> for Context<'a> {
    fn from(program: &'a Program) -> Self {
        Self { sources: &program.sources, symbols: program.symbols() }
    }
}

/// Truth values that outrank what is stated, and the interpretation that they were written for.
#[derive(Clone, Debug)]
struct Input {
    spec: Arc<Spec>,
    values: Vec<(Change, Instance)>,
}

#[derive(Clone, Debug)]
pub struct Interpreter {
    options: Options,
    pub(crate) engine: Engine,
    pub(crate) transitions: Transitions,
    pub(crate) probes: FxHashMap<ProbeKey, Plans>,
    pub(crate) listings: FxHashMap<(TypeId, Option<Test>, usize), Plans>,
    pub(crate) origins: FxHashMap<Instance, Origin>,
    pub(crate) steps: u64,
    /// The phrase that is being run.
    phrase: Option<Span>,
    input: Option<Input>,
    /// What is stated of the instances that the input covers.
    pub(crate) outranked: BTreeMap<Instance, Change>,
    past_violations: FxHashSet<Instance>,
}

impl Interpreter {
    /// A state with only the predeclared types.
    pub fn new(options: Options) -> Self {
        Self::with_limits(options, Limits::default())
    }

    /// The limits hold until the first declaration, which brings those of its own program.
    pub fn with_limits(options: Options, limits: Limits) -> Self {
        Self::empty(Checker::new(limits).spec().clone(), options)
    }

    fn empty(spec: Arc<Spec>, options: Options) -> Self {
        let (transitions, probes, listings, origins, outranked, past_violations) = Default::default();
        Self {
            options,
            engine: Engine::new(spec, options),
            transitions,
            probes,
            listings,
            origins,
            steps: 0,
            phrase: None,
            input: None,
            outranked,
            past_violations,
        }
    }

    /// A state in which exactly `stated` is stated.
    pub fn with_state(
        spec: Arc<Spec>,
        stated: &[(Change, Instance)],
        options: Options,
        context: Context<'_>,
    ) -> Result<Self, Error> {
        let mut interpreter = Self::empty(spec, options);
        let engine = &mut interpreter.engine;
        let built = stated
            .iter()
            .try_for_each(|(change, instance)| engine.state(*change, instance))
            .and_then(|()| engine.derive_all());
        built.map_err(|fault| interpreter.error(fault, context))?;
        interpreter.engine.finish(true);
        Ok(interpreter)
    }

    /// From now on a rule that yields an integer beyond 64 bits yields nothing, and the step goes
    /// on. That is for following a contract which has taken such a step.
    pub fn forgive_overflow(&mut self) {
        self.engine.forgives_overflow = true;
    }

    /// Lets a phrase try this many bindings, until it is called again or the declarations change.
    pub fn limit_work(&mut self, bindings: u64) {
        self.engine.most_work = bindings;
    }

    pub fn spec(&self) -> &Arc<Spec> {
        &self.engine.spec
    }

    pub(crate) fn error(&self, fault: Fault, context: Context<'_>) -> Error {
        Error::new(fault, Printer { spec: self.spec(), symbols: context.symbols })
    }

    /// Gives input that outranks what is stated, in place of any earlier input. It is written for
    /// `spec`, and applies under each interpretation that it fits.
    pub fn supply(
        &mut self,
        spec: Arc<Spec>,
        values: Vec<(Change, Instance)>,
        context: Context<'_>,
    ) -> Result<Outcome, Error> {
        let earlier = (self.input.replace(Input { spec, values }), std::mem::take(&mut self.outranked));
        self.engine.begin_phrase();
        let mut outcome = Outcome::default();
        let uncovered = earlier.1.iter().try_for_each(|(instance, change)| self.engine.state(*change, instance));
        let done = uncovered
            .and_then(|()| self.cover())
            .and_then(|()| self.engine.derive())
            .map(|()| self.conclude(&mut outcome, context));
        self.engine.finish(done.is_ok());
        done.map(|()| outcome).map_err(|fault| {
            (self.input, self.outranked) = earlier;
            self.error(fault, context)
        })
    }

    fn cover(&mut self) -> Result<(), Fault> {
        let Some(Input { spec: written_for, values }) = &self.input else { return Ok(()) };
        for (change, instance) in values {
            let spec = &self.engine.spec;
            if instance.ty.index() < spec.types().len()
                && spec.keeps_shape(written_for, instance.ty)
                && spec.in_domain(instance.ty, &instance.row)
            {
                self.outranked.entry(instance.clone()).or_insert_with(|| self.engine.stated(instance));
                self.engine.state(*change, instance)?;
            }
        }
        Ok(())
    }

    pub fn phrase(&mut self, phrase: &Phrase, context: Context<'_>) -> Result<Outcome, Error> {
        self.phrase = Some(phrase.span);
        let outcome = match &phrase.spec {
            Some(spec) => self.reinterpret(spec, &phrase.statements, context),
            None => self.statements(&phrase.statements, context),
        };
        self.phrase = None;
        let mut outcome = outcome.map_err(|mut error| {
            match error.diagnostic.span {
                Some(span)
                    if span.file == phrase.span.file && (phrase.span.start..=phrase.span.end).contains(&span.start) => {
                }
                Some(_) => {
                    error.diagnostic.notes.push(format!("in the step at {}", context.sources.location(phrase.span)))
                }
                None => error.diagnostic.span = Some(phrase.span),
            }
            error
        })?;
        outcome.warnings.iter_mut().for_each(|warning| _ = warning.span.get_or_insert(phrase.span));
        if self.options.history {
            self.past_violations.extend(outcome.violations.iter().map(|violation| violation.instance.clone()));
        }
        Ok(outcome)
    }

    /// Takes one step in which all of `requests` happen together.
    pub fn step(&mut self, requests: Vec<Request>, context: Context<'_>) -> Result<Outcome, Error> {
        self.transact(context, |interpreter, outcome| interpreter.perform(requests, outcome, context))
    }

    /// Takes back the stated changes of the latest step.
    pub fn undo(&mut self, changes: &[StatedChange], context: Context<'_>) -> Result<(), Error> {
        self.restate(changes.iter().map(|change| (change.undo, &change.instance)), context)
    }

    /// Asks `question` in the state before the latest step, which made these changes.
    pub fn before<T>(
        &mut self,
        changes: &[StatedChange],
        context: Context<'_>,
        question: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.undo(changes, context)?;
        let answer = question(self);
        self.restate(changes.iter().map(|change| (change.change, &change.instance)), context)?;
        answer
    }

    /// Sets what is stated of some instances, as it is given: nothing is displaced or reported.
    pub fn restate<'i>(
        &mut self,
        changes: impl IntoIterator<Item = (Change, &'i Instance)>,
        context: Context<'_>,
    ) -> Result<(), Error> {
        self.engine.begin_phrase();
        let done = changes
            .into_iter()
            .try_for_each(|(change, instance)| self.engine.state(change, instance))
            .and_then(|()| self.engine.derive());
        self.engine.finish(done.is_ok());
        done.map_err(|fault| self.error(fault, context))
    }

    fn transact(
        &mut self,
        context: Context<'_>,
        work: impl FnOnce(&mut Self, &mut Outcome) -> Result<(), Halt>,
    ) -> Result<Outcome, Error> {
        self.engine.begin_phrase();
        let mut outcome = Outcome::default();
        let done = work(self, &mut outcome);
        self.engine.finish(done.is_ok());
        match done {
            Ok(()) => Ok(outcome),
            Err(Halt::Missing(missing)) => {
                Ok(Outcome { missing: Some(missing), requests: outcome.requests, ..Outcome::default() })
            }
            Err(Halt::Fault(fault)) => Err(self.error(fault, context)),
        }
    }

    /// Carries what is stated over to new declarations, then runs the statements that came with them.
    fn reinterpret(
        &mut self,
        spec: &Arc<Spec>,
        statements: &[Statement],
        context: Context<'_>,
    ) -> Result<Outcome, Error> {
        let mut keeps_shape = FxHashMap::default();
        let mut survives = |instance: &Instance| {
            *keeps_shape.entry(instance.ty).or_insert_with(|| spec.keeps_shape(self.spec(), instance.ty))
        };
        let (kept, dropped): (Vec<_>, Vec<_>) = self
            .stated()
            .into_iter()
            .partition(|(_, instance)| survives(instance) && spec.in_domain(instance.ty, &instance.row));
        let violated_before: Vec<Instance> = self.violated().into_iter().filter(&mut survives).collect();
        let mut next = Self {
            input: self.input.clone(),
            origins: self
                .origins
                .iter()
                .filter(|(instance, _)| survives(instance))
                .map(|(instance, origin)| (instance.clone(), *origin))
                .collect(),
            steps: self.steps,
            phrase: self.phrase,
            past_violations: self.past_violations.iter().filter(|&past| survives(past)).cloned().collect(),
            ..Self::empty(spec.clone(), self.options)
        };
        let built = kept.iter().try_for_each(|(change, instance)| next.engine.state(*change, instance));
        built
            .and_then(|()| next.cover())
            .and_then(|()| next.engine.derive_all())
            .map_err(|fault| next.error(fault, context))?;
        next.engine.finish(true);

        let mut outcome = next.statements(statements, context)?;
        outcome.violations.retain(|violation| violation.kind == ViolationKind::Act);
        let violated = next.violated();
        outcome.repaired =
            violated_before.iter().filter(|instance| violated.binary_search(instance).is_err()).cloned().collect();
        let begun = violated.into_iter().filter(|instance| violated_before.binary_search(instance).is_err());
        next.report(begun, &mut outcome, context);
        if self.options.derived {
            let before: Vec<Instance> = self.engine.kept(Aspect::Holds).into_iter().filter(&mut survives).collect();
            let after = next.engine.kept(Aspect::Holds);
            let beyond = |ours: &[Instance], theirs: &[Instance], holds: bool| {
                let by_rule = |instance: &&Instance| {
                    theirs.binary_search(instance).is_err() && next.engine.stated(instance) == Change::Obfuscate
                };
                ours.iter().filter(by_rule).map(|instance| (instance.clone(), holds)).collect::<Vec<_>>()
            };
            outcome.derived = [beyond(&before, &after, false), beyond(&after, &before, true)].concat();
        }
        let lost: Vec<Instance> =
            dropped.into_iter().filter(|(change, _)| *change == Change::Create).map(|(_, instance)| instance).collect();
        if !lost.is_empty() {
            let lost = some_of(&lost, Printer { spec: self.spec(), symbols: context.symbols });
            outcome
                .warnings
                .push(Diagnostic::warning(None, format!("these declarations drop what does not fit them: {lost}")));
        }
        *self = next;
        Ok(outcome)
    }

    fn perform(&mut self, mut requests: Vec<Request>, outcome: &mut Outcome, context: Context<'_>) -> Result<(), Halt> {
        let Step { performed, violating, writes, dropped, displaced_by_dropped } = self
            .transitions
            .step(&mut self.engine, &requests)
            .inspect_err(|_| outcome.requests.clone_from(&requests))?;
        for position in violating {
            let instance = performed[position].instance.clone();
            self.add_violation(ViolationKind::Act, instance, outcome, context);
        }
        let spec = self.spec().clone();
        for clause in dropped.chunk_by(|a, b| a.1 == b.1) {
            let instances: Vec<Instance> = clause.iter().map(|(instance, _)| instance.clone()).collect();
            let instances = some_of(&instances, Printer { spec: &spec, symbols: context.symbols });
            outcome
                .warnings
                .push(Diagnostic::warning(clause[0].1, format!("outside its domain, so dropped: {instances}")));
        }
        if !dropped.is_empty() {
            requests.retain(|request| spec.in_domain(request.instance().ty, &request.instance().row));
            requests
                .extend(displaced_by_dropped.into_iter().map(|instance| Request::State(Change::Terminate, instance)));
        }
        let mut beneath_input = Vec::new();
        for (instance, change) in writes {
            let outranked = self.outranked.get(&instance).copied();
            let undo = outranked.unwrap_or_else(|| self.engine.stated(&instance));
            if undo != change {
                match outranked {
                    Some(_) => beneath_input.push((instance.clone(), change)),
                    None => self.engine.state(change, &instance)?,
                }
                outcome.changes.push(StatedChange { instance, change, undo });
            }
        }
        self.engine.derive()?;
        self.outranked.extend(beneath_input);
        self.steps += u64::from(!requests.is_empty());
        if self.options.reasons {
            let origin = Origin { step: self.steps, span: self.phrase };
            self.origins.extend(outcome.changes.iter().map(|stated| (stated.instance.clone(), origin)));
        }
        self.conclude(outcome, context);
        (outcome.requests, outcome.performed) = (requests, performed);
        Ok(())
    }
}
