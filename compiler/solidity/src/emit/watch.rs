//! Works out at compile time which duties, invariants and recursive rules each write can affect,
//! and generates the checks of just those.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Recursion, Term};
use eflintc_model::{Change, Kind, TypeId};

use super::Emitter;
use super::step::{operation, step};
use super::value::{Env, Value, exprs};
use crate::layout::{Place, WIDEST_SCAN};
use crate::tree::{Charge, Expr, Function, Op, Stmt, Type, call, number, variable, when};

/// Where a value of a duty that may be affected comes from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Column(usize),
    Only(i64),
    Unknown,
}

/// The instances of a duty or invariant whose violation a write can begin.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Suspects {
    pub watched: TypeId,
    pub origins: Vec<Origin>,
}

/// Work that a step does at most once, however many of its writes call for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Task {
    /// Derive a recursive stratum, or try the arithmetic of another.
    Stratum(usize),
    CheckAll(TypeId),
}

#[derive(Default)]
pub struct Watching {
    suspects: BTreeMap<(TypeId, Change), BTreeSet<Suspects>>,
    tasks: BTreeMap<Task, BTreeSet<(TypeId, Change)>>,
}

const CHANGES: [Change; 3] = [Change::Create, Change::Terminate, Change::Obfuscate];

impl Suspects {
    fn covers(&self, other: &Self) -> bool {
        self.watched == other.watched
            && self.origins.iter().zip(&other.origins).all(|(ours, theirs)| *ours == Origin::Unknown || ours == theirs)
    }

    /// Whether the written row says nothing about which instances they are.
    fn are_all(&self) -> bool {
        self.origins.iter().all(|origin| !matches!(origin, Origin::Column(_)))
    }
}

impl Emitter<'_> {
    pub(super) fn analyse_impact(&mut self) {
        let spec = self.spec;
        for (id, ty) in spec.types().filter(|(_, ty)| ty.is_watched()) {
            let visible: Vec<usize> = (0..ty.width()).collect();
            let triggers = spec.logic[Aspect::Violated.of(id)]
                .rules
                .iter()
                .flat_map(|rule| spec.triggers(rule.body.conjuncts(), &visible, &|_| false));
            for trigger in triggers.filter(|trigger| self.layout.place(trigger.predicate).is_some()) {
                let origins =
                    ty.leaves.iter().enumerate().map(|(slot, leaf)| match self.bounds.domain(leaf.ty).only() {
                        Some(only) => Origin::Only(only),
                        None => trigger
                            .columns
                            .iter()
                            .position(|column| *column == Some(Term::Slot(slot)))
                            .map_or(Origin::Unknown, Origin::Column),
                    });
                let suspects = Suspects { watched: id, origins: origins.collect() };
                let adding =
                    if trigger.predicate.aspect == Aspect::StatedTrue { Change::Create } else { Change::Terminate };
                for change in CHANGES.into_iter().filter(|&change| {
                    trigger.polarity == Polarity::Either
                        || (change == adding) == (trigger.polarity == Polarity::Positive)
                }) {
                    let known = self.watching.suspects.entry((trigger.predicate.ty, change)).or_default();
                    if !known.iter().any(|other| other.covers(&suspects)) {
                        known.retain(|other| !suspects.covers(other));
                        known.insert(suspects.clone());
                    }
                }
            }
        }
        for (&write, suspects) in &self.watching.suspects {
            suspects.iter().filter(|suspects| suspects.are_all()).for_each(|suspects| {
                _ = self.watching.tasks.entry(Task::CheckAll(suspects.watched)).or_default().insert(write)
            });
        }
        for (number, stratum) in spec.logic.strata.iter().enumerate() {
            if stratum.recursion != Recursion::None || spec.logic[stratum.predicates[0]].eager {
                let inputs = spec.footprint(stratum.predicates.iter().copied());
                let written =
                    inputs.into_iter().filter(|input| input.is_stated() && self.layout.place(*input).is_some());
                self.watching.tasks.insert(
                    Task::Stratum(number),
                    written.flat_map(|input| CHANGES.map(|change| (input.ty, change))).collect(),
                );
            }
        }
    }

    pub fn watches_anything(&self) -> bool {
        !self.watching.suspects.is_empty() || self.watching.tasks.values().any(|writes| !writes.is_empty())
    }

    pub(super) fn suspects(&self, ty: TypeId, change: Change) -> Vec<Suspects> {
        self.watching.suspects.get(&(ty, change)).into_iter().flatten().cloned().collect()
    }

    pub(super) fn rederives(&self, ty: TypeId, change: Change) -> bool {
        self.watching
            .tasks
            .iter()
            .any(|(task, writes)| matches!(task, Task::Stratum(_)) && writes.contains(&(ty, change)))
    }

    /// The values of the suspects that a write of `row` tells.
    pub(super) fn suspect_row(&self, suspects: &Suspects, row: &[Value]) -> Vec<Option<Value>> {
        let each =
            suspects.origins.iter().zip(&self.spec[suspects.watched].leaves).map(|(origin, leaf)| match origin {
                Origin::Column(column) => Some(row[*column].clone()),
                Origin::Only(only) => Some(self.constant(leaf.primitive, *only)),
                Origin::Unknown => None,
            });
        each.collect()
    }

    pub(super) fn violation(&mut self, watched: TypeId, serial: Expr, row: &[Value], values: Expr) -> Stmt {
        match self.spec[watched].kind {
            Kind::Invariant => Stmt::Emit("InvariantViolation".into(), vec![serial, self.label(watched)]),
            _ => Stmt::Do(call("_dutyViolation", [serial, self.party(watched, row), self.label(watched), values])),
        }
    }

    /// The function that finds the violated instances of `watched` with the `known` values.
    fn checker(&mut self, watched: TypeId, known: &[bool]) -> String {
        self.define(
            format!("check {watched:?} {known:?}"),
            &format!("_check{}", self.identifiers[watched].stem),
            |this| {
                let (predicate, leaves) = (Aspect::Violated.of(watched), &this.spec[watched].leaves);
                let columns = || (0..leaves.len()).filter(|&column| known[column]);
                let (mut parameters, given) = this.parameters(columns().map(|column| &leaves[column]));
                let mut env = Env::new(&this.spec.logic[predicate].rules[0], &[]);
                columns().zip(given).for_each(|(column, value)| env.set(column, value));
                let terms: Vec<Term> = (0..leaves.len()).map(Term::Slot).collect();
                let body = this.solve(vec![Formula::Atom(predicate, terms.clone())], env, &mut |this, env| {
                    let (row, values) = (this.terms(&terms, env), this.local("instance"));
                    let report = this.violation(watched, step().member("serial"), &row, variable(&values));
                    let begins = call("_begins", [step(), this.kind(watched), variable(&values)]);
                    [vec![Stmt::Let(Type::VALUES, values, this.values_array(&row))], when(begins, vec![report])]
                        .concat()
                });
                parameters.insert(0, (Type::STEP, "step".into()));
                Function { parameters, body, ..Function::default() }
            },
        )
    }

    fn task_function(&mut self, task: Task) -> String {
        match task {
            Task::CheckAll(watched) => self.checker(watched, &vec![false; self.spec[watched].width()]),
            Task::Stratum(number) => match &self.spec.logic.strata[number] {
                stratum if stratum.recursion == Recursion::None => self.overflow_check(stratum.predicates[0]),
                _ => self.deriver(number),
            },
        }
    }

    /// Each task with its bit in `Step.affected`. Past 256 they share, which only costs gas.
    fn tasks(&self) -> Vec<(Task, Expr)> {
        self.watching
            .tasks
            .keys()
            .zip(0..)
            .map(|(&task, position)| (task, number(1).op(Op::ShiftLeft, number(position % 256))))
            .collect()
    }

    /// The function that `_commit` calls for each change to `ty`, before and after the writes.
    pub(super) fn watcher(&mut self, ty: TypeId) -> Option<String> {
        let has_work = |change| !self.suspects(ty, change).is_empty() || self.rederives(ty, change);
        CHANGES.into_iter().any(has_work).then(|| {
            self.define(format!("watch {ty:?}"), &format!("_watch{}", self.identifiers[ty].stem), |this| {
                let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
                let mut groups: Vec<(Vec<Change>, Vec<Stmt>)> = Vec::new();
                for change in CHANGES {
                    let block = this.reactions(ty, change, &row);
                    match groups.iter_mut().find(|(_, other)| *other == block) {
                        Some((changes, _)) => changes.push(change),
                        None => groups.push((vec![change], block)),
                    }
                }
                let body = groups.into_iter().flat_map(|(changes, block)| {
                    let other = CHANGES.into_iter().find(|change| !changes.contains(change));
                    let applies = match (&changes[..], other) {
                        (_, None) => Expr::Bool(true),
                        ([only], _) => variable("operation").op(Op::Equal, operation(*only)),
                        (_, Some(other)) => variable("operation").op(Op::NotEqual, operation(other)),
                    };
                    when(applies, block)
                });
                parameters.splice(..0, [(Type::STEP, "step".into()), (Type::Operation, "operation".into())]);
                Function {
                    doc: vec![format!("What a change to {} can affect.", this.shown(ty))],
                    parameters,
                    body: body.collect(),
                    ..Function::default()
                }
            })
        })
    }

    fn reactions(&mut self, ty: TypeId, change: Change, row: &[Value]) -> Vec<Stmt> {
        let mut block = Vec::new();
        for suspects in self.suspects(ty, change).into_iter().filter(|suspects| !suspects.are_all()) {
            let given = self.suspect_row(&suspects, row);
            let known: Vec<bool> = given.iter().map(Option::is_some).collect();
            let guard = self.all_within(
                given
                    .iter()
                    .zip(&self.spec[suspects.watched].leaves)
                    .filter_map(|(value, leaf)| Some((value.as_ref()?, leaf))),
            );
            let arguments = exprs(&given.into_iter().flatten().collect::<Vec<_>>());
            block.extend(when(
                guard,
                vec![Stmt::Do(call(self.checker(suspects.watched, &known), [step()].into_iter().chain(arguments)))],
            ));
        }
        for (task, bit) in self
            .tasks()
            .into_iter()
            .filter(|(task, _)| self.watching.tasks[task].contains(&(ty, change)))
            .collect::<Vec<_>>()
        {
            let name = self.task_function(task);
            let runs = if matches!(task, Task::CheckAll(_)) { 2 } else { 1 };
            block.extend([
                Stmt::Comment(format!("For {name}.")),
                Stmt::Assign(step().member("affected"), Some(Op::BitOr), bit),
                Stmt::Charge(Charge::Once(name, runs)),
            ]);
        }
        block
    }

    /// Whether the violations that stand at the opening are few enough to look for.
    pub fn announces(&self, watched: TypeId) -> bool {
        let too_wide = |predicate: Predicate| matches!(self.layout.place(predicate), Some(Place::Bits { per, size, .. }) if size as f64 / per as f64 > WIDEST_SCAN);
        self.spec[watched].is_watched() && !too_wide(self.spec.holds(watched))
    }

    /// The functions with fixed names that the frame calls.
    pub(super) fn watch_functions(&mut self) {
        let run = |this: &mut Self, checks: bool, affected: Expr, arguments: Vec<Expr>| {
            let each =
                this.tasks().into_iter().filter(|(task, _)| matches!(task, Task::CheckAll(_)) == checks).flat_map(
                    |(task, bit)| {
                        when(
                            affected.clone().op(Op::BitAnd, bit).op(Op::NotEqual, number(0)),
                            vec![Stmt::Do(call(this.task_function(task), arguments.clone()))],
                        )
                    },
                );
            each.collect::<Vec<Stmt>>()
        };
        self.add("_rederive", |this| Function {
            parameters: vec![(Type::Uint, "affected".into())],
            body: run(this, false, variable("affected"), Vec::new()),
            ..Function::default()
        });
        self.add("_watchAll", |this| Function {
            parameters: vec![(Type::STEP, "step".into())],
            body: run(this, true, step().member("affected"), vec![step()]),
            ..Function::default()
        });
        self.add("_announce", |this| {
            let mut body = vec![Stmt::Let(Type::STEP, "step".into(), call("_everything", []))];
            for (task, _) in this.tasks().into_iter().filter(|(task, _)| matches!(task, Task::Stratum(_))) {
                body.push(Stmt::Do(call(this.task_function(task), [])));
            }
            for id in this.spec.types().map(|(id, _)| id).filter(|&id| this.announces(id)).collect::<Vec<_>>() {
                body.push(Stmt::Do(call(this.task_function(Task::CheckAll(id)), [step()])));
            }
            Function {
                doc: vec!["Derives from the initial state, and reports the violations in it.".into()],
                body,
                ..Function::default()
            }
        });
    }
}
