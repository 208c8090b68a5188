//! The checks of just those duties, invariants and stored rules that a queued change can affect.

use eflintc_model::logic::{Aspect, Formula, Recursion, Term};
use eflintc_model::{Change, Kind, TypeId};

use super::change::operation;
use super::value::{Env, Value, exprs};
use super::{Lowering, Purpose};
use crate::plan::impact::{CHANGES, Origin, Suspects, Task};
use crate::tree::{
    Charge, Expr, Function, FunctionId, Op, Parameter, Stmt, Support, Type, call, number, run, variable, when,
};

/// Tasks past this number share the bits of others, which only costs gas.
const TASK_BITS: usize = 120;

impl Lowering<'_> {
    pub(super) fn violation(&mut self, watched: TypeId, serial: Expr, row: &[Value]) -> Stmt {
        match self.spec[watched].kind {
            Kind::Invariant => run(Support::InvariantViolation, [serial, self.label(watched)]),
            _ => run(
                Support::DutyViolation,
                [serial, self.party(watched, row), self.label(watched), self.argument_list(watched, row)],
            ),
        }
    }

    /// The function that finds the violated instances of `watched` with the `known` values. It
    /// notes them before the writes, and after the writes reports those that it has not noted.
    fn checker(&mut self, watched: TypeId, known: &[bool]) -> FunctionId {
        self.define(Purpose::Check(watched, known.to_vec()), format!("_check{}", self.stem(watched)), |this| {
            let (predicate, leaves) = (Aspect::Violated.of(watched), &this.spec[watched].leaves);
            let written = Parameter::new(Type::Bool, this.local("written"));
            let columns = || (0..leaves.len()).filter(|&column| known[column]);
            let (mut parameters, given) = this.parameters(columns().map(|column| &leaves[column]));
            let mut env = Env::new(&this.spec.logic[predicate].rules[0], &[]);
            columns().zip(given).for_each(|(column, value)| env.set(column, value));
            let terms: Vec<Term> = (0..leaves.len()).map(Term::Slot).collect();
            let body = this.solve(vec![Formula::Atom(predicate, terms.clone())], env, &mut |this, env| {
                let row = this.terms(&terms, env);
                let is_new = call(Support::Begins, [this.kind(watched), this.argument_list(watched, &row)]);
                if this.plan.timed.contains(&watched) {
                    return when(is_new, vec![this.note_timed(watched, &row, written.value())]);
                }
                when(is_new.and(written.value()), vec![this.violation(watched, call(Support::Serial, []), &row)])
            });
            parameters.insert(0, written);
            Function { span: this.spec[watched].span, ..Function::new(parameters, body) }
        })
    }

    pub(super) fn task_function(&mut self, task: Task) -> FunctionId {
        match task {
            Task::CheckAll(watched) => self.checker(watched, &vec![false; self.spec[watched].width()]),
            Task::Stratum(number) => match &self.spec.logic.strata[number] {
                stratum if stratum.recursion == Recursion::None => self.fit_check(stratum.predicates[0]),
                _ => self.deriver(number),
            },
        }
    }

    /// Each task with its bit among those that a step has called for.
    pub(super) fn task_bits(&self) -> Vec<(Task, i128)> {
        self.plan.impact.tasks.keys().enumerate().map(|(position, &task)| (task, 1 << (position % TASK_BITS))).collect()
    }

    /// The function that a step calls for each change to `ty`, before and after the writes.
    pub(super) fn watcher(&mut self, ty: TypeId) -> Option<FunctionId> {
        let watcher = self.define(Purpose::Watcher(ty), format!("_watch{}", self.stem(ty)), |this| {
            let written = Parameter::new(Type::Bool, this.local("written"));
            let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
            let mut groups: Vec<(Vec<Change>, Vec<Stmt>)> = Vec::new();
            for change in CHANGES {
                let block = this.reactions(ty, change, &row, &written.value());
                match groups.iter_mut().find(|(_, other)| *other == block) {
                    Some((changes, _)) => changes.push(change),
                    None => groups.push((vec![change], block)),
                }
            }
            let body = groups.into_iter().flat_map(|(changes, block)| when(is_one_of(&changes), block));
            parameters.splice(..0, [written, Parameter::new(Type::Operation, "operation")]);
            Function::new(parameters, body.collect())
                .documented([format!("What a change to {} can affect.", this.shown(ty))])
        });
        (!self.is_idle(watcher)).then_some(watcher)
    }

    fn reactions(&mut self, ty: TypeId, change: Change, row: &[Value], written: &Expr) -> Vec<Stmt> {
        let impact = &self.plan.impact;
        let mut block = Vec::new();
        for suspects in impact.suspects((ty, change)).filter(|suspects| !suspects.are_all()) {
            let given = self.suspect_row(suspects, row);
            let known: Vec<bool> = given.iter().map(Option::is_some).collect();
            let values = given.iter().zip(&self.spec[suspects.watched].leaves);
            let guard = self.all_within(values.filter_map(|(value, leaf)| Some((value.as_ref()?, leaf))));
            let checker = self.checker(suspects.watched, &known);
            let arguments = exprs(&given.into_iter().flatten().collect::<Vec<_>>());
            block.extend(when(guard, self.invoke(checker, [written.clone()].into_iter().chain(arguments))));
        }
        let bits = self.task_bits();
        for &(task, bit) in bits.iter().filter(|(task, _)| impact.tasks[task].contains(&(ty, change))) {
            let function = self.task_function(task);
            if self.is_idle(function) {
                continue;
            }
            self.tasks.insert(task);
            block.push(Stmt::Comment(format!("For {}.", self.out.module[function].name)));
            block.push(run(Support::Affect, [number(bit)]));
            for &(sharer, _) in bits.iter().filter(|(_, other)| *other == bit) {
                let runs = if matches!(sharer, Task::CheckAll(_)) { 2 } else { 1 };
                block.push(Stmt::Charge(Charge::Once(self.task_function(sharer), runs)));
            }
        }
        block
    }

    /// The values of the suspects that a write of `row` tells.
    fn suspect_row(&self, suspects: &Suspects, row: &[Value]) -> Vec<Option<Value>> {
        let each =
            suspects.origins.iter().zip(&self.spec[suspects.watched].leaves).map(|(origin, leaf)| match origin {
                Origin::Column(column) => Some(row[*column].clone()),
                Origin::Only(only) => Some(self.constant(leaf.primitive, *only)),
                Origin::Unknown => None,
            });
        each.collect()
    }
}

fn is_one_of(changes: &[Change]) -> Expr {
    match (changes, CHANGES.into_iter().find(|change| !changes.contains(change))) {
        (_, None) => Expr::Bool(true),
        ([only], _) => variable("operation").op(Op::Equal, operation(*only)),
        (_, Some(other)) => variable("operation").op(Op::NotEqual, operation(other)),
    }
}
