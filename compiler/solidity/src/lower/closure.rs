//! What is so of an instance and of everything that it leads to by `Syncs with`.

use eflintc_model::logic::{Generator, Polarity};
use eflintc_model::{Kind, TypeId};

use super::value::{Env, Value, exprs};
use super::{Lowering, Purpose};
use crate::tree::{
    Cycle, Expr, Fault, Function, Op, Parameter, Stmt, Support, Type, answer, call, number, variable, when,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Closure {
    Enabled,
    /// It is not an act violation, so neither is a physical act that leads to it.
    Blameless,
}

impl Lowering<'_> {
    /// The cycle of the functions that have `purpose` for the types on a cycle of `Syncs with`.
    pub(super) fn cycle(&mut self, ty: TypeId, purpose: impl Fn(TypeId) -> Purpose) -> Option<Cycle> {
        let types = self.plan.cycles.get(&ty)?;
        let next = self.cycles.len();
        let number = *self.cycles.entry(purpose(types[0])).or_insert(next);
        Some(Cycle { number, most_runs: self.bounds.cycle_limit(self.spec, types) as f64 })
    }

    /// Reverts once a cycle of `Syncs with` has been followed too far, unless it cannot be.
    pub(super) fn cycle_guard(&self, ty: TypeId, count: Expr) -> Vec<Stmt> {
        let Some(types) = self.plan.cycles.get(&ty) else { return Vec::new() };
        let limit = self.bounds.cycle_limit(self.spec, types);
        let possible: f64 = types.iter().map(|&ty| self.bounds.product(&self.spec[ty].leaves)).sum();
        let exceeded = if limit as f64 >= possible { Expr::Bool(false) } else { count.op(Op::Greater, number(limit)) };
        when(exceeded, vec![Stmt::Revert(Fault::BoundExceeded, vec![self.label(ty)])])
    }

    /// Whether a row within bounds has the property. `from` is the type that synchronises with it.
    pub(super) fn closure(&mut self, property: Closure, ty: TypeId, row: &[Value], from: Option<TypeId>) -> Expr {
        let enabled = self.spec.enabled(ty);
        let stands_alone = self.spec.logic.transition(ty).syncs.is_empty();
        let verb = match property {
            Closure::Blameless if self.spec[ty].kind == Kind::Act => return self.atom(enabled, row),
            Closure::Blameless if stands_alone => return Expr::Bool(true),
            Closure::Enabled if stands_alone => return self.atom(enabled, row),
            Closure::Blameless => "Blameless",
            Closure::Enabled => "Enabled",
        };
        let solving = self.solving(enabled);
        let purpose = |ty| Purpose::Closure(property, ty, solving);
        let function = self.define(purpose(ty), self.variant_name(enabled, verb), |this| {
            this.scope.solving = solving;
            Function { cycle: this.cycle(ty, purpose), ..this.closure_function(property, ty) }
        });
        let seen = self.plan.cycles.get(&ty).map(|cycle| match from {
            Some(from) if cycle.contains(&from) => variable("seen"),
            _ => call(Support::NoInstances, []),
        });
        self.ask(function, seen.into_iter().chain(exprs(row)).collect())
    }

    fn closure_function(&mut self, property: Closure, ty: TypeId) -> Function {
        let (mut parameters, row) = self.parameters(&self.spec[ty].leaves);
        let mut body = Vec::new();
        if self.plan.cycles.contains_key(&ty) {
            parameters.insert(0, Parameter::new(Type::Instances, "seen"));
            let is_new = call(Support::Add, [variable("seen"), self.kind(ty), self.value_list(&row)]);
            body.extend(when(is_new.negated(), answer(true)));
            body.extend(self.cycle_guard(ty, variable("seen").member("length")));
        }
        if property == Closure::Enabled {
            body.extend(when(self.atom(self.spec.ready(ty), &row).negated(), answer(false)));
        }
        for sync in &self.spec.logic.transition(ty).syncs {
            body.extend(self.quote_rule(ty, &sync.rule));
            let mut check = |this: &mut Self, env: &Env<'_>| {
                this.under(Polarity::flipped, |this| this.unless_target_has(property, ty, sync, env))
            };
            body.extend(
                self.under(Polarity::flipped, |this| {
                    this.each(&sync.rule.body, &Env::new(&sync.rule, &row), &mut check)
                }),
            );
        }
        body.extend(answer(true));
        Function::new(parameters, body).returning(Type::Bool)
    }

    /// Answers false unless the instance that `sync` yields has the property.
    fn unless_target_has(&mut self, property: Closure, from: TypeId, sync: &Generator, env: &Env<'_>) -> Vec<Stmt> {
        let mut block = Vec::new();
        let target = self.head(sync.ty, env, &mut block);
        let in_bounds = self.all_within(target.iter().zip(&self.spec[sync.ty].leaves));
        if property == Closure::Enabled && self.spec[sync.ty].takes_new_values() {
            // It could be enabled past its bounds, where the contract cannot tell.
            let exists = Expr::all(target.iter().map(Value::fits)).and(self.inside_domains(sync.ty, &target));
            let fitting: Vec<Value> = target.iter().map(|value| Value { reach: None, ..value.clone() }).collect();
            block.extend(when(exists, self.require_bounds(sync.ty, &fitting)));
        }
        let has_it = match in_bounds {
            Expr::Bool(false) => Expr::Bool(false),
            _ => {
                let bounded = self.taken_as_within(sync.ty, &target);
                self.closure(property, sync.ty, &bounded, Some(from))
            }
        };
        let lacks_it = match property {
            Closure::Enabled => in_bounds.and(has_it).negated(),
            Closure::Blameless => in_bounds.and(has_it.negated()),
        };
        block.extend(when(lacks_it, answer(false)));
        block
    }
}
