//! Changing what is stated: at once, or by a queue that is written when the step commits.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, TypeId};

use super::value::{Env, Value, exprs};
use super::{Lowering, Purpose};
use crate::plan::layout::Place;
use crate::tree::{
    Charge, Expr, Fault, Function, FunctionId, Known, Op, Parameter, Stmt, Support, Type, call, run, variable, when,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Timing {
    Now,
    Queued,
    /// Queued if the step has other phrases or transitions, which must read the state before it.
    AsTheStepGoes,
}

pub fn operation(change: Change) -> Expr {
    Expr::Known(Known::Operation(change))
}

pub fn verb(change: Change) -> &'static str {
    match change {
        Change::Create => "create",
        Change::Terminate => "terminate",
        Change::Obfuscate => "obfuscate",
    }
}

impl Lowering<'_> {
    /// The head of the current rule as a row of `ty`.
    pub(super) fn head(&mut self, ty: TypeId, env: &Env<'_>, block: &mut Vec<Stmt>) -> Vec<Value> {
        let row = self.terms(&env.rule.head, env).into_iter().zip(&self.spec[ty].leaves);
        row.map(|(value, leaf)| self.named(&format!("next {}", leaf.name), value, block)).collect()
    }

    /// The same, after the code that reverts if an integer in it overflows.
    pub(super) fn fitting_head(&mut self, ty: TypeId, env: &Env<'_>, block: &mut Vec<Stmt>) -> Vec<Value> {
        let row = self.head(ty, env, block);
        require_fit(row, block)
    }

    /// `row` for code that only runs if it is within the bounds of `ty`.
    pub(super) fn taken_as_within(&self, ty: TypeId, row: &[Value]) -> Vec<Value> {
        let each = row.iter().zip(&self.spec[ty].leaves);
        each.map(|(value, leaf)| Value {
            among: value.among.intersection(self.bounds.domain(leaf.ty)),
            reach: None,
            ..value.clone()
        })
        .collect()
    }

    /// Reverts for a value that its type allows but its bound does not.
    pub(super) fn require_bounds(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let spec = self.spec;
        let unlisted = row.iter().zip(&spec[ty].leaves).filter(|(_, leaf)| !spec[leaf.ty].finite);
        let each = unlisted.flat_map(|(value, leaf)| {
            when(
                self.within(value, leaf.ty).negated(),
                vec![Stmt::Revert(Fault::BoundExceeded, vec![self.label(leaf.ty)])],
            )
        });
        each.collect()
    }

    /// The code for an effect on `row`, which fits 64 bits but can be outside its domains or bounds.
    pub(super) fn effect(&mut self, ty: TypeId, change: Change, row: &[Value], timing: Timing) -> Vec<Stmt> {
        if !self.layout.keeps(ty) {
            return Vec::new();
        }
        // What is past a bound is not stated, so taking it out takes nothing.
        let (applies, mut block) = match self.layout.adds(ty, change) {
            true => (self.inside_domains(ty, row), self.require_bounds(ty, row)),
            false => (self.all_within(row.iter().zip(&self.spec[ty].leaves)), Vec::new()),
        };
        let displacing = match (change, timing) {
            (Change::Create, Timing::Queued) => self.displace(ty, row, timing),
            _ => Vec::new(),
        };
        if applies != Expr::Bool(false) {
            let row = self.taken_as_within(ty, row);
            block.extend(match timing {
                Timing::Queued => self.queue(ty, operation(change), &row),
                Timing::Now => self.write_now(ty, change, &row),
                Timing::AsTheStepGoes => vec![run(self.changer(ty, change), exprs(&row))],
            });
        }
        [displacing, when(applies, block)].concat()
    }

    fn write_now(&mut self, ty: TypeId, change: Change, row: &[Value]) -> Vec<Stmt> {
        let overwrites = matches!(self.layout.place(Aspect::StatedTrue.of(ty)), Some(Place::Cells { .. }))
            && !self.layout.adds(ty, Change::Terminate);
        let displacing =
            if change == Change::Create && !overwrites { self.displace(ty, row, Timing::Now) } else { Vec::new() };
        [displacing, self.set_stated(ty, row, |side| Expr::Bool(side == change))].concat()
    }

    fn changer(&mut self, ty: TypeId, change: Change) -> FunctionId {
        self.define(Purpose::Change(ty, change), format!("_{}{}", verb(change), self.stem(ty)), |this| {
            let (parameters, row) = this.parameters(&this.spec[ty].leaves);
            let queued = this.effect(ty, change, &row, Timing::Queued);
            Function::new(
                parameters,
                vec![Stmt::If(call(Support::Defers, []), queued, this.write_now(ty, change, &row))],
            )
        })
    }

    /// Leaves a change to a row within bounds for when the step commits.
    pub(super) fn queue(&mut self, ty: TypeId, operation: Expr, row: &[Value]) -> Vec<Stmt> {
        let Some(writer) = self.writer(ty) else { return Vec::new() };
        self.queued.insert(ty);
        let watcher = self.watcher(ty);
        let later = [writer].into_iter().chain(watcher).chain(watcher).map(Charge::Deferred);
        let mut block: Vec<Stmt> = later.chain([Charge::Queued(row.len())]).map(Stmt::Charge).collect();
        block.push(run(Support::Queue, [operation, self.kind(ty), self.argument_list(ty, row)]));
        block
    }

    /// For a `Var` or `Function`: states false what creating `row` displaces. Only the key of the
    /// row has to be inside its domains.
    pub(super) fn displace(&mut self, ty: TypeId, row: &[Value], timing: Timing) -> Vec<Stmt> {
        let Some(width) = self.spec[ty].key_width() else { return Vec::new() };
        let key = &row[..width];
        let inside = self.inside_domains(ty, key);
        if inside == Expr::Bool(false) {
            return Vec::new();
        }
        let mut block = self.require_bounds(ty, key);
        if timing == Timing::Queued {
            block
                .push(run(Support::Claim, [self.kind(ty), self.label(ty), self.value_list(key), self.value_list(row)]));
        }
        let wanted = format!("_{}{}", if timing == Timing::Now { "clear" } else { "displace" }, self.stem(ty));
        let displacer = self.define(Purpose::Displace(ty, timing), wanted, |this| this.displacer(ty, width, timing));
        block.extend(self.invoke(displacer, exprs(key)));
        when(inside, block)
    }

    fn displacer(&mut self, ty: TypeId, key_width: usize, timing: Timing) -> Function {
        let (parameters, key) = self.parameters(&self.spec[ty].leaves[..key_width]);
        let Ok(rule) = self.spec.stated_listing(ty).map_err(|refusal| self.refuse(refusal)) else {
            return Function::default();
        };
        let body = self.each(&rule.body, &Env::new(&rule, &key), &mut |this, env| {
            let displaced = this.terms(&rule.head, env);
            // A key has one stated instance, so the first that is found is the only one.
            [this.effect(ty, Change::Terminate, &displaced, timing), vec![Stmt::Return(None)]].concat()
        });
        Function::new(parameters, body)
    }

    /// The function that writes any change to `ty`, if anything stated of it is kept.
    pub(super) fn writer(&mut self, ty: TypeId) -> Option<FunctionId> {
        self.layout.keeps(ty).then(|| {
            self.define(Purpose::Writer(ty), format!("_write{}", self.stem(ty)), |this| {
                let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
                parameters.insert(0, Parameter::new(Type::Operation, "operation"));
                Function::new(
                    parameters,
                    this.set_stated(ty, &row, |side| variable("operation").op(Op::Equal, operation(side))),
                )
            })
        })
    }
}

/// Adds the code that reverts unless each integer of `row` fits 64 bits.
pub fn require_fit(mut row: Vec<Value>, block: &mut Vec<Stmt>) -> Vec<Value> {
    for value in &mut row {
        if value.reach.take().is_some() {
            block.push(run(Support::Fit, [value.expr.clone()]));
            // The code after this never runs, but has to compile.
            if value.expr.constant().is_some() {
                *value = Value::integer(crate::tree::number(0), eflintc_model::logic::Interval::new(0, 0));
            }
        }
    }
    row
}
