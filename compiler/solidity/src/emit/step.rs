//! The general form of a step: transitions and statements queue their changes in memory, and
//! `_commit` writes them. It serves batches, syncs, quantified effects and recursion.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Kind, Primitive, TypeId};

use super::Emitter;
use super::predicate::Closure;
use super::value::{Env, Value, exprs};
use crate::tree::{Charge, Expr, Function, Op, Stmt, Type, call, number, variable, when};

pub fn step() -> Expr {
    variable("step")
}

pub fn operation(change: Change) -> Expr {
    Expr::Global(format!("Operation.{change:?}"))
}

impl Emitter<'_> {
    /// Who answers for an instance: its first value, or the recorder for an event.
    pub(super) fn party(&self, ty: TypeId, row: &[Value]) -> Expr {
        let has_party = matches!(self.spec[ty].kind, Kind::Act | Kind::Physical | Kind::Duty);
        match row.first().filter(|_| has_party) {
            Some(value) if value.primitive == Primitive::Text => value.expr.clone(),
            Some(value) => Expr::Global("NUMBERED".into()).op(Op::Add, value.expr.clone()).cast(Type::Uint),
            None => Expr::Global("RECORDER".into()),
        }
    }

    /// The head of the current rule as a row of `ty`: the code that computes it, the row, and
    /// whether it is inside its declared domains.
    pub(super) fn target(&mut self, ty: TypeId, env: &Env<'_>) -> (Vec<Stmt>, Vec<Value>, Expr) {
        let (leaves, mut block) = (&self.spec[ty].leaves, Vec::new());
        let row = self.terms(&env.rule.head, env);
        let row: Vec<Value> = row
            .into_iter()
            .zip(leaves)
            .map(|(value, leaf)| self.named(&format!("next {}", leaf.name), value, &mut block))
            .collect();
        let inside = self.inside_domains(ty, &row);
        (block, row, inside)
    }

    /// `row` may be the start of a row.
    pub(super) fn inside_domains(&mut self, ty: TypeId, row: &[Value]) -> Expr {
        let spec = self.spec;
        self.all_within(row.iter().zip(&spec[ty].leaves).filter(|(_, leaf)| spec[leaf.ty].finite))
    }

    /// Reverts for a value that its type allows but its bound does not.
    pub(super) fn require_bounds(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let spec = self.spec;
        let unlisted = row.iter().zip(&spec[ty].leaves).filter(|(_, leaf)| !spec[leaf.ty].finite);
        unlisted
            .flat_map(|(value, leaf)| {
                when(
                    self.within(value, leaf.ty).negated(),
                    vec![Stmt::Revert("BoundExceeded", vec![self.label(leaf.ty)])],
                )
            })
            .collect()
    }

    /// Reverts if the transition needs input that it does not have.
    pub(super) fn require_input(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let each = self.spec.logic.transition(ty).needs.iter().flat_map(|need| {
            self.each(&need.rule.body, &Env::new(&need.rule, row), &mut |this, env| {
                let missing = this.terms(&need.rule.head, env);
                vec![Stmt::Revert("MissingInput", vec![this.label(need.ty), this.values_array(&missing)])]
            })
        });
        each.collect()
    }

    /// Reverts if the transition is prevented and not enabled. Gives whether it is a violation.
    pub(super) fn judge(&mut self, ty: TypeId, row: &[Value], block: &mut Vec<Stmt>) -> Expr {
        if self.access.prevent.contains(&ty) {
            let refusal = Stmt::Revert("NotEnabled", vec![self.label(ty), self.values_array(row)]);
            block.extend(when(self.atom(self.spec.enabled(ty), row).negated(), vec![refusal]));
            return Expr::Bool(false);
        }
        if self.spec[ty].kind.is_act() {
            self.closure(Closure::Blameless, ty, row, None).negated()
        } else {
            Expr::Bool(false)
        }
    }

    /// Emits the transition's own event, and its violation if `violates`.
    pub(super) fn record(&mut self, ty: TypeId, row: &[Value], serial: Expr, violates: Expr) -> Vec<Stmt> {
        let event = self.identifiers[ty].event.clone().unwrap_or_default();
        let violation =
            call("_actionViolation", [serial.clone(), self.party(ty, row), self.label(ty), self.values_array(row)]);
        [
            vec![Stmt::Emit(event, [serial].into_iter().chain(exprs(row)).collect())],
            when(violates, vec![Stmt::Do(violation)]),
        ]
        .concat()
    }

    /// Performs an instance within bounds as part of `step`.
    pub(super) fn perform(&mut self, ty: TypeId, row: &[Value]) -> Stmt {
        let name = self.define(format!("perform {ty:?}"), &format!("_perform{}", self.identifiers[ty].stem), |this| {
            let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
            let mut body = when(
                call("_performs", [step(), this.kind(ty), this.values_array(&row)]).negated(),
                vec![Stmt::Return(None)],
            );
            let cycle = this.cycles.get(&ty).map(|cycle| format!("perform {:?}", cycle[0])).map(|name| {
                let (limit, guard) = this.cycle_guard(ty, step().member("cycles"));
                if !guard.is_empty() {
                    body.push(Stmt::Assign(step().member("cycles"), Some(Op::Add), number(1)));
                }
                body.extend(guard);
                (name, limit)
            });
            body.extend(this.require_input(ty, &row));
            let violates = this.judge(ty, &row, &mut body);
            body.extend(this.record(ty, &row, step().member("serial"), violates));
            let transition = this.spec.logic.transition(ty);
            let effects = transition.effects.iter().map(|(change, effect)| (Some(*change), effect));
            for (change, generator) in effects.chain(transition.syncs.iter().map(|sync| (None, sync))) {
                body.extend(this.quote_rule(ty, &generator.rule));
                body.extend(this.each(&generator.rule.body, &Env::new(&generator.rule, &row), &mut |this, env| {
                    let (mut block, target, inside) = this.target(generator.ty, env);
                    if change == Some(Change::Create) {
                        block.extend(this.displace(generator.ty, &target));
                    }
                    if inside != Expr::Bool(false) {
                        let act = match change {
                            Some(change) => this.queue(generator.ty, operation(change), &target),
                            None => vec![this.perform(generator.ty, &target)],
                        };
                        block.extend(when(inside, [this.require_bounds(generator.ty, &target), act].concat()));
                    }
                    block
                }));
            }
            parameters.insert(0, (Type::STEP, "step".into()));
            Function { parameters, body, cycle, ..Function::default() }
        });
        Stmt::Do(call(name, [step()].into_iter().chain(exprs(row))))
    }

    /// Leaves a change to a row within bounds for `_commit`.
    pub(super) fn queue(&mut self, ty: TypeId, operation: Expr, row: &[Value]) -> Vec<Stmt> {
        let Some(writer) = self.writer(ty) else { return Vec::new() };
        let later = self.watcher(ty).into_iter().flat_map(|watcher| [watcher.clone(), watcher]).chain([writer]);
        let mut block: Vec<Stmt> = later.map(|name| Stmt::Charge(Charge::Deferred(name))).collect();
        // `_commit` passes every change to `_watch`, even one that nothing watches.
        block.extend([(); 2].map(|()| Stmt::Charge(Charge::Deferred(String::new()))));
        block.push(Stmt::Do(call("_queue", [step(), operation, self.kind(ty), self.values_array(row)])));
        block
    }

    /// For a `Var` or `Function`: states false what creating `row` displaces. Only the key of the
    /// row has to be inside its domains.
    pub(super) fn displace(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let (Some(width), leaves) = (self.spec[ty].key_width(), &self.spec[ty].leaves) else { return Vec::new() };
        let inside = self.inside_domains(ty, &row[..width]);
        if inside == Expr::Bool(false) {
            return Vec::new();
        }
        let name =
            self.define(format!("displace {ty:?}"), &format!("_displace{}", self.identifiers[ty].stem), |this| {
                let (mut parameters, key) = this.parameters(&leaves[..width]);
                let mut body = vec![Stmt::Do(call(
                    "_claim",
                    [step(), this.kind(ty), this.label(ty), this.values_array(&key), variable("values")],
                ))];
                match this.spec.stated_listing(ty) {
                    Err(refusal) => this.refuse(refusal),
                    Ok(rule) => body.extend(this.each(&rule.body, &Env::new(&rule, &key), &mut |this, env| {
                        let displaced = this.terms(&rule.head, env);
                        // A key has one stated instance, so the first that is found is the only one.
                        [this.queue(ty, operation(Change::Terminate), &displaced), vec![Stmt::Return(None)]].concat()
                    })),
                }
                parameters.splice(..0, [(Type::STEP, "step".into()), (Type::VALUES, "values".into())]);
                Function { parameters, body, ..Function::default() }
            });
        let displace = Stmt::Do(call(name, [step(), self.values_array(row)].into_iter().chain(exprs(&row[..width]))));
        when(inside, [self.require_bounds(ty, &row[..width]), vec![displace]].concat())
    }

    /// The function that makes a change to `ty`, if anything stated of it is kept.
    pub(super) fn writer(&mut self, ty: TypeId) -> Option<String> {
        self.layout.keeps(ty).then(|| {
            self.define(format!("writer {ty:?}"), &format!("_write{}", self.identifiers[ty].stem), |this| {
                let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
                let body = this.set_stated(ty, &row, |side| variable("operation").op(Op::Equal, operation(side)));
                parameters.insert(0, (Type::Operation, "operation".into()));
                Function { parameters, body, ..Function::default() }
            })
        })
    }

    /// Writes whether `row` is stated true and whether it is stated false.
    pub(super) fn set_stated(&mut self, ty: TypeId, row: &[Value], is: impl Fn(Change) -> Expr) -> Vec<Stmt> {
        let sides = [(Aspect::StatedTrue, Change::Create), (Aspect::StatedFalse, Change::Terminate)];
        sides.into_iter().filter_map(|(aspect, side)| self.write(aspect.of(ty).into(), row, is(side))).collect()
    }
}
