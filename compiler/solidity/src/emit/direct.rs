//! The short form of a step, for a transition whose writes and checks are all known at compile
//! time: it reads, writes and emits in a straight line, with nothing queued in memory.

use eflintc_model::logic::{Aspect, Generator};
use eflintc_model::{Change, TypeId};

use super::Emitter;
use super::value::{Env, Value, exprs};
use super::watch::Origin;
use crate::tree::{Expr, Op, Stmt, Type, call, variable, when};

/// A write that happens if `condition` is true.
struct Write<'a> {
    change: Change,
    effect: &'a Generator,
    condition: Expr,
    row: Vec<Value>,
}

/// A duty or invariant whose violation begins if `condition` is true and it is violated afterwards.
struct Suspect {
    watched: TypeId,
    condition: Expr,
    row: Vec<Value>,
}

impl<'a> Emitter<'a> {
    fn is_direct(&self, ty: TypeId) -> bool {
        let (transition, width) = (self.spec.logic.transition(ty), self.spec[ty].width());
        let is_simple = |(change, effect): &(Change, Generator)| {
            effect.rule.head.iter().all(|term| term.all_slots(|slot| slot < width))
                && self.spec[effect.ty].key_width().is_none()
                && !self.rederives(effect.ty, *change)
                && self.suspects(effect.ty, *change).iter().all(|suspects| !suspects.origins.contains(&Origin::Unknown))
        };
        transition.syncs.is_empty() && transition.effects.iter().all(is_simple)
    }

    /// A condition as a local, so that it still means the state before the writes.
    fn remember(&mut self, wanted: &str, condition: Expr, block: &mut Vec<Stmt>) -> Expr {
        if matches!(condition, Expr::Bool(_)) {
            return condition;
        }
        let name = self.local(wanted);
        block.push(Stmt::Let(Type::Bool, name.clone(), condition));
        variable(name)
    }

    /// The body of the entry point after its arguments are admitted, if it has the short form.
    pub(super) fn direct(&mut self, ty: TypeId, row: &[Value]) -> Option<Vec<Stmt>> {
        if !self.is_direct(ty) {
            return None;
        }
        let serial = variable("serial");
        let mut body = vec![
            Stmt::Let(Type::Uint, "header".into(), call("_begin", [self.party(ty, row)])),
            Stmt::Let(Type::Uint, "serial".into(), variable("header").op(Op::BitAnd, Expr::Global("RECORDS".into()))),
        ];
        let write_back = self.hold_words(ty, row, &mut body);
        body.extend(self.require_input(ty, row));
        let violates = self.judge(ty, row, &mut body);
        let violates = self.remember("not enabled", violates, &mut body);
        let mut writes = Vec::new();
        for (change, effect) in &self.spec.logic.transition(ty).effects {
            writes.extend(self.plan_write(*change, effect, row, &mut body));
        }
        let mut suspects = self.suspects_of(&writes)?;
        for suspect in &mut suspects {
            let violated = self.atom(Aspect::Violated.of(suspect.watched), &suspect.row);
            suspect.condition = self.remember(
                &format!("{} was kept", self.spec[suspect.watched].name),
                suspect.condition.clone().and(violated.negated()),
                &mut body,
            );
        }
        writes.sort_by_key(|write| write.change);
        for Write { change, effect, condition, row } in writes {
            body.extend(when(condition, self.set_stated(effect.ty, &row, |side| Expr::Bool(side == change))));
        }
        body.extend(write_back);
        body.extend(self.record(ty, row, serial.clone(), violates));
        for Suspect { watched, condition, row } in suspects {
            let values = self.values_array(&row);
            let report = self.violation(watched, serial.clone(), &row, values);
            body.extend(when(condition.and(self.atom(Aspect::Violated.of(watched), &row)), vec![report]));
        }
        Some(body)
    }

    fn plan_write(
        &mut self,
        change: Change,
        effect: &'a Generator,
        row: &[Value],
        body: &mut Vec<Stmt>,
    ) -> Option<Write<'a>> {
        let env = Env::new(&effect.rule, row);
        let applies = self.exists(&effect.rule.body, &env);
        // The row is only computed if the effect applies, so that it cannot overflow otherwise.
        let target = self.terms(&effect.rule.head, &env);
        let verb = format!("{}s {}", format!("{change:?}").to_lowercase(), self.spec[effect.ty].name);
        let mut condition = self.remember(&verb, applies, body);
        let computed = target
            .iter()
            .filter(|value| value.expr.may_overflow())
            .map(|value| Stmt::Do(call("_fit", [value.expr.clone()])));
        body.extend(when(condition.clone(), computed.collect()));
        let inside = self.inside_domains(effect.ty, &target);
        if inside != Expr::Bool(true) {
            condition = self.remember(&format!("{verb} in domain"), condition.and(inside), body);
        }
        if condition == Expr::Bool(false) {
            return None;
        }
        body.extend(when(condition.clone(), self.require_bounds(effect.ty, &target)));
        Some(Write { change, effect, condition, row: target })
    }

    /// `None` if two suspects could turn out to be one instance, which must be reported once.
    fn suspects_of(&mut self, writes: &[Write<'_>]) -> Option<Vec<Suspect>> {
        let mut found: Vec<Suspect> = Vec::new();
        for write in writes {
            for suspects in self.suspects(write.effect.ty, write.change) {
                let row: Vec<Value> = self.suspect_row(&suspects, &write.row).into_iter().flatten().collect();
                match found.iter_mut().find(|other| other.watched == suspects.watched) {
                    None => found.push(Suspect { watched: suspects.watched, condition: write.condition.clone(), row }),
                    Some(same) if exprs(&same.row) != exprs(&row) => return None,
                    Some(same) if same.condition == write.condition => {}
                    Some(same) => same.condition = same.condition.clone().op(Op::Or, write.condition.clone()),
                }
            }
        }
        Some(found)
    }
}
