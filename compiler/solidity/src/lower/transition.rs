//! What an act or event does. Each has this code once, whether it is called, batched or synchronised with.

use eflintc_model::logic::{Aspect, Generator, Rule};
use eflintc_model::{Change, Kind, TypeId};

use super::change::{Timing, require_fit, verb};
use super::closure::Closure;
use super::value::{Env, Value, exprs};
use super::{Lowering, Purpose};
use crate::passes::wide::MOST_ON_STACK;
use crate::plan::form::{Form, Known, Suspect};
use crate::tree::{Expr, Fault, Function, FunctionId, Parameter, Stmt, Support, Type, call, run, variable, when};

pub fn serial() -> Expr {
    variable("serial")
}

impl Lowering<'_> {
    /// The function that performs an instance within bounds, for a transition that others synchronise with.
    pub(super) fn performer(&mut self, ty: TypeId) -> FunctionId {
        self.define(Purpose::Perform(ty), format!("_perform{}", self.stem(ty)), |this| {
            let (mut parameters, row) = this.parameters(&this.spec[ty].leaves);
            parameters.insert(0, Parameter::new(Type::Uint, "serial"));
            let body = this.performance(ty, &this.plan.form(ty), &row);
            Function {
                cycle: this.cycle(ty, Purpose::Perform),
                span: this.spec[ty].span,
                ..Function::new(parameters, body)
            }
        })
    }

    /// Performs an instance within bounds, in the step whose number is in `serial`.
    pub(super) fn performance(&mut self, ty: TypeId, form: &Form, row: &[Value]) -> Vec<Stmt> {
        let mut body = Vec::new();
        let is_deferred = match form {
            Form::Queued => Expr::Bool(true),
            Form::Direct(_) if self.plan.can_join(ty) => call(Support::Defers, []),
            Form::Direct(_) => Expr::Bool(false),
        };
        if is_deferred != Expr::Bool(false) {
            let is_first = call(Support::Performs, [self.kind(ty), self.argument_list(ty, row)]);
            body.extend(when(is_deferred.and(is_first.negated()), vec![Stmt::Return(None)]));
        }
        body.extend(self.cycle_guard(ty, call(Support::CountCycle, [])));
        body.extend(self.require_input(ty, row));
        let is_lawful = self.judge(ty, row, &mut body);
        if matches!(body.last(), Some(Stmt::If(Expr::Bool(true), refusal, _)) if matches!(refusal[..], [Stmt::Revert(..)]))
        {
            body.insert(body.len() - 1, Stmt::Comment("Nothing can enable it.".into()));
            return body;
        }
        match form {
            Form::Direct(suspects) => self.write_directly(ty, row, suspects, is_lawful, &mut body),
            Form::Queued => {
                body.extend(self.record(ty, row, is_lawful));
                body.extend(self.queue_effects(ty, row));
            }
        }
        body.extend(self.payment(ty, row));
        body
    }

    /// Reverts if the transition needs input that it does not have.
    fn require_input(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let each = self.spec.logic.transition(ty).needs.iter().flat_map(|need| {
            self.each(&need.rule.body, &Env::new(&need.rule, row), &mut |this, env| {
                let mut block = Vec::new();
                let missing = require_fit(this.terms(&need.rule.head, env), &mut block);
                block.push(Stmt::Revert(
                    Fault::MissingInput,
                    vec![this.label(need.ty), this.argument_list(need.ty, &missing)],
                ));
                block
            })
        });
        each.collect()
    }

    /// Reverts if the transition is prevented and not enabled. Gives whether it is no violation.
    fn judge(&mut self, ty: TypeId, row: &[Value], block: &mut Vec<Stmt>) -> Expr {
        let kind = self.spec[ty].kind;
        let is_prevented = self.plan.terms.access.prevent.contains(&ty);
        // It is never a violation, so a signer who wants none would not hear of it otherwise.
        let may_go_unnoticed = kind == Kind::Physical && self.plan.takes_phrases();
        if is_prevented || may_go_unnoticed {
            let subject = vec![self.label(ty), self.argument_list(ty, row)];
            let refusal = if is_prevented {
                Stmt::Revert(Fault::NotEnabled, subject)
            } else {
                run(Support::RequireCompliant, subject)
            };
            block.extend(when(self.atom(self.spec.enabled(ty), row).negated(), vec![refusal]));
        }
        if is_prevented || !kind.is_act() {
            return Expr::Bool(true);
        }
        let is_lawful = self.closure(Closure::Blameless, ty, row, None);
        self.bind_local(if kind == Kind::Act { "enabled" } else { "blameless" }, Type::Bool, is_lawful, block)
    }

    /// Emits the transition's own event, and its violation unless it `is_lawful`.
    fn record(&mut self, ty: TypeId, row: &[Value], is_lawful: Expr) -> Vec<Stmt> {
        let event = self.plan.surface[ty].event.clone().unwrap_or_default();
        let arguments = self.event_arguments(ty, row);
        let mut block = vec![if arguments.len() <= MOST_ON_STACK {
            Stmt::Emit(event, [serial()].into_iter().chain(arguments).collect())
        } else {
            let is_indexed = self.plan.indexes_actor(ty);
            let mut words = self.argument_words(ty, row);
            words.insert(usize::from(is_indexed), serial().cast(Type::Int));
            run(Support::Log, [Expr::Topic(event), Expr::Bool(is_indexed), self.list_of(words)])
        }];
        if is_lawful != Expr::Bool(true) {
            let violation = run(
                Support::ActionViolation,
                [serial(), self.party(ty, row), self.label(ty), self.argument_list(ty, row)],
            );
            block.extend(when(is_lawful.negated(), vec![violation]));
        }
        block
    }

    /// Reads all that the effects and checks need of the old state, writes, and emits. In a step
    /// that queues its changes the checks see no difference, and are made when it commits.
    fn write_directly(
        &mut self,
        ty: TypeId,
        row: &[Value],
        suspects: &[Suspect],
        is_lawful: Expr,
        body: &mut Vec<Stmt>,
    ) {
        let effects = &self.spec.logic.transition(ty).effects;
        let conditions: Vec<Expr> =
            effects.iter().map(|(change, effect)| self.remember_condition(*change, effect, row, body)).collect();
        let mut checks = Vec::new();
        for suspect in suspects {
            let suspect_row = self.suspect_values(suspect, &effects[suspect.effects[0]].1.rule, row);
            let is_violated = self.atom(Aspect::Violated.of(suspect.watched), &suspect_row);
            if is_violated == Expr::Bool(false) {
                continue;
            }
            let is_written = Expr::any(suspect.effects.iter().map(|&effect| conditions[effect].clone()));
            let wanted = format!("{} was met", self.spec[suspect.watched].name);
            let was_met = self.bind_local(&wanted, Type::Bool, is_written.and(is_violated.clone().negated()), body);
            let report = self.violation(suspect.watched, serial(), &suspect_row);
            checks.extend(when(was_met.and(is_violated), vec![report]));
        }
        let timing = if self.plan.can_join(ty) { Timing::AsTheStepGoes } else { Timing::Now };
        let mut writes: Vec<_> = effects.iter().zip(conditions).collect();
        // Creating comes last, since it beats terminating, which beats obfuscating.
        writes.sort_by_key(|((change, _), _)| *change);
        for ((change, effect), condition) in writes {
            let mut block = Vec::new();
            let target = self.fitting_head(effect.ty, &Env::new(&effect.rule, row), &mut block);
            block.extend(self.effect(effect.ty, *change, &target, timing));
            body.extend(when(condition, block));
        }
        body.extend(self.record(ty, row, is_lawful));
        body.extend(checks);
    }

    /// Whether an effect applies, as a local, so that it still means the state before the writes.
    fn remember_condition(&mut self, change: Change, effect: &Generator, row: &[Value], body: &mut Vec<Stmt>) -> Expr {
        let applies = self.exists(&effect.rule.body, &Env::new(&effect.rule, row));
        self.bind_local(&format!("{}s {}", verb(change), self.spec[effect.ty].name), Type::Bool, applies, body)
    }

    fn suspect_values(&mut self, suspect: &Suspect, rule: &Rule, row: &[Value]) -> Vec<Value> {
        let each = suspect.row.iter().zip(&self.spec[suspect.watched].leaves).map(|(known, leaf)| match known {
            Known::Term(term) => self.term(term, &Env::new(rule, row)),
            Known::Only(only) => self.constant(leaf.primitive, *only),
        });
        each.collect()
    }

    fn queue_effects(&mut self, ty: TypeId, row: &[Value]) -> Vec<Stmt> {
        let transition = self.spec.logic.transition(ty);
        let mut body = Vec::new();
        for (change, effect) in &transition.effects {
            body.extend(
                self.each_target(ty, effect, row, |this, target| {
                    this.effect(effect.ty, *change, target, Timing::Queued)
                }),
            );
        }
        for (position, sync) in transition.syncs.iter().enumerate() {
            let needs_consent = self.plan.terms.access.needs_consent(ty, position);
            body.extend(self.each_target(ty, sync, row, |this, target| {
                let claim = this.claim_payment((ty, row), sync.ty, target);
                this.synchronise(sync.ty, target, needs_consent, claim)
            }));
        }
        body
    }

    fn each_target(
        &mut self,
        owner: TypeId,
        generator: &Generator,
        row: &[Value],
        act: impl Fn(&mut Self, &[Value]) -> Vec<Stmt>,
    ) -> Vec<Stmt> {
        let mut block = self.each(&generator.rule.body, &Env::new(&generator.rule, row), &mut |this, env| {
            let mut block = Vec::new();
            let target = this.fitting_head(generator.ty, env, &mut block);
            block.extend(act(this, &target));
            block
        });
        if !block.is_empty() {
            block.splice(..0, self.quote_rule(owner, &generator.rule));
        }
        block
    }

    fn synchronise(&mut self, ty: TypeId, row: &[Value], needs_consent: bool, claim: Option<Stmt>) -> Vec<Stmt> {
        let inside = self.inside_domains(ty, row);
        if inside == Expr::Bool(false) {
            return Vec::new();
        }
        let mut block = self.require_bounds(ty, row);
        if needs_consent {
            block.push(run(Support::RequireConsent, [self.party(ty, row)]));
        }
        block.extend(claim);
        block.push(run(self.performer(ty), [serial()].into_iter().chain(exprs(row))));
        when(inside, block)
    }
}
