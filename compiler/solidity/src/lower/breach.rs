//! Breaches by time, which begin without a step. Each is emitted once: when it is reported, or when it ends.

use eflintc_model::logic::Aspect;
use eflintc_model::{Kind, TypeId};

use super::names::Intake;
use super::transition::serial;
use super::value::Value;
use super::{Lowering, Purpose};
use crate::tree::{Charge, Expr, Fault, Function, FunctionId, Known, Op, Stmt, Support, Type, call, run, when};

impl Lowering<'_> {
    /// Notes whether the breach of `row` has been emitted, and gives what was noted before.
    pub(super) fn set_reported(&mut self, watched: TypeId, row: &[Value], is_reported: bool) -> Expr {
        call(Support::SetReported, [self.kind(watched), self.argument_list(watched, row), Expr::Bool(is_reported)])
    }

    pub(super) fn report_entry(&mut self, watched: TypeId) -> Function {
        let (parameters, incoming) = self.external_parameters(watched, 0, Intake::Asking);
        let (mut body, row) = (self.admit(&incoming), incoming.row);
        body.extend(incoming.decoding);
        body.push(Stmt::Let(Type::Uint, "serial".into(), call(Support::BeginReport, [])));
        let is_no_news =
            self.atom(Aspect::Violated.of(watched), &row).negated().op(Op::Or, self.set_reported(watched, &row, true));
        let refusal =
            Stmt::Revert(Fault::NothingToReport, vec![self.label(watched), self.argument_list(watched, &row)]);
        body.extend(when(is_no_news, vec![refusal]));
        body.push(self.violation(watched, serial(), &row));
        let summary = format!(
            "Emits a breach of {} that has begun by time. Anyone can call it, once for each breach.",
            self.shown(watched)
        );
        Function::new(parameters, body).documented([summary])
    }

    /// For a violated `row` that the step meets for the first time. Before the writes, it has to be
    /// looked at again after them. After the writes, the step has begun it.
    pub(super) fn note_timed(&mut self, watched: TypeId, row: &[Value], is_written: Expr) -> Stmt {
        let begun = vec![
            Stmt::Do(self.set_reported(watched, row, true)),
            self.violation(watched, call(Support::Serial, []), row),
        ];
        let standing = vec![
            Stmt::Charge(Charge::Deferred(self.concluder(watched))),
            Stmt::Charge(Charge::Queued(row.len())),
            run(Support::Queue, [Expr::Known(Known::Trigger), self.kind(watched), self.argument_list(watched, row)]),
        ];
        Stmt::If(is_written, begun, standing)
    }

    /// The function for an instance that was violated before the writes.
    pub(super) fn concluder(&mut self, watched: TypeId) -> FunctionId {
        self.define(Purpose::Conclude(watched), format!("_conclude{}", self.stem(watched)), |this| {
            let (parameters, row) = this.parameters(&this.spec[watched].leaves);
            let has_ended = this.atom(Aspect::Violated.of(watched), &row).negated();
            let is_unreported = this.set_reported(watched, &row, false).negated();
            let (serial, label) = (call(Support::Serial, []), this.label(watched));
            // Ending a breach is no violation, so this goes past the check of a step that wants none.
            let late = match this.spec[watched].kind {
                Kind::Invariant => Stmt::Emit("InvariantViolation".into(), vec![serial, label]),
                _ => Stmt::Emit(
                    "DutyViolation".into(),
                    vec![serial, this.party(watched, &row), label, this.argument_list(watched, &row)],
                ),
            };
            let doc = "Emits a breach that the step has ended, unless that has been done.".to_owned();
            Function::new(parameters, when(has_ended.and(is_unreported), vec![late])).documented([doc])
        })
    }
}
