//! A program as a series of interpretations, each of which gets a contract of its own.

use std::ops::Range;
use std::sync::Arc;

use eflintc_interp::{Interpreter, Options, Outcome};
use eflintc_model::expr::{Expr, ExprKind};
use eflintc_model::logic::{Aspect, Recursion};
use eflintc_model::{Change, Instance, Operand, Phrase, Primitive, Program, Spec, StatementKind};
use eflintc_solidity::Usage;

use crate::Result;

/// One interpretation and the statements that run under it.
#[derive(Clone, Debug)]
pub struct Stage {
    pub spec: Arc<Spec>,
    /// The phrases whose statements are its own.
    pub phrases: Range<usize>,
    /// How many phrases there are up to its last declaration.
    pub declared_by: usize,
    /// What is stated when it begins, and when it ends.
    pub initial: Vec<(Change, Instance)>,
    pub last: Vec<(Change, Instance)>,
    pub usage: Usage,
}

/// A phrase's declarations, then its statements. On chain they cannot be one step.
pub fn split_phrase(phrase: &Phrase) -> [Phrase; 2] {
    [Phrase { statements: Vec::new(), ..phrase.clone() }, Phrase { spec: None, declared: Vec::new(), ..phrase.clone() }]
}

impl Stage {
    /// Runs the program, to learn what each contract must be able to hold.
    pub fn survey(program: &Program) -> Result<Vec<Self>> {
        let mut interpreter = Interpreter::with_limits(Options::default(), program.checker.limits());
        let (mut stages, mut current, mut declared_by) = (Vec::new(), None::<Self>, 0);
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
                stage.note_statements(phrase);
                stage.note_outcome(&interpreter, &outcome);
            }
        }
        let end = program.phrases.len();
        stages
            .push(current.unwrap_or_else(|| Self::beginning(&interpreter, end, declared_by)).ending(&interpreter, end));
        Ok(stages)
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
        let initial = interpreter.stated();
        for (change, instance) in &initial {
            self.usage.initial.insert((instance.ty, *change));
            self.note_instance(instance);
        }
        self.spec.clone().types().for_each(|(id, _)| self.note_size(interpreter, id));
        self.initial = initial;
    }

    fn ending(self, interpreter: &Interpreter, position: usize) -> Self {
        Self { phrases: self.phrases.start..position, last: interpreter.stated(), ..self }
    }

    fn note_instance(&mut self, instance: &Instance) {
        let strings = self.spec[instance.ty]
            .leaves
            .iter()
            .zip(&instance.row)
            .filter(|(leaf, _)| leaf.primitive == Primitive::Text);
        self.usage.strings.extend(strings.map(|(leaf, &symbol)| (leaf.ty, symbol)));
    }

    fn note_size(&mut self, interpreter: &Interpreter, ty: eflintc_model::TypeId) {
        let sizes = [Aspect::StatedTrue, Aspect::StatedFalse, Aspect::Holds, Aspect::Violated]
            .map(|aspect| interpreter.count(aspect.of(ty)).unwrap_or(0));
        let peak = self.usage.peaks.entry(ty).or_default();
        *peak = sizes.into_iter().fold(*peak, usize::max);
    }

    fn note_statements(&mut self, phrase: &Phrase) {
        for statement in &phrase.statements {
            if let (StatementKind::State(change), Some(ty)) = (statement.kind, statement.target()) {
                self.usage.stated.insert(ty);
                self.usage.initial.insert((ty, change));
            }
            let Operand::Clause(clause) = &statement.operand else { continue };
            clause.body.walk(&mut |expr| {
                if let (ExprKind::Build(operands), Some(ty)) = (&expr.kind, expr.ty.instance())
                    && let [Expr { kind: ExprKind::Literal(value), .. }] = operands[..]
                {
                    self.note_instance(&Instance::new(ty, &[value]));
                }
            });
        }
    }

    fn note_outcome(&mut self, interpreter: &Interpreter, outcome: &Outcome) {
        outcome.requests.iter().for_each(|request| self.note_instance(request.instance()));
        self.usage.most_performed = self
            .usage
            .most_performed
            .max(outcome.performed.iter().filter(|performed| performed.parent.is_some()).count() + 1);
        let spec = self.spec.clone();
        let recursive = spec
            .logic
            .strata
            .iter()
            .filter(|stratum| stratum.recursion != Recursion::None)
            .flat_map(|stratum| &stratum.predicates);
        let changed = outcome.changes.iter().map(|change| change.instance.ty);
        changed.chain(recursive.map(|predicate| predicate.ty)).for_each(|ty| self.note_size(interpreter, ty));
    }
}
