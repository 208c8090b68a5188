//! The external functions.

use eflintc_driver::{Answerable, Start};
use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Test, TypeId};

use super::change::{Timing, operation};
use super::names::Intake;
use super::transition::serial;
use super::value::{Value, exprs};
use super::{Entries, Lowering};
use crate::naming::comment;
use crate::plan::form::Form;
use crate::tree::{
    Expr, Fault, Function, FunctionId, Known, Op, Opaque, Parameter, Role, Stmt, Support, Type, call, run, variable,
    when,
};

impl Lowering<'_> {
    /// Those that take steps come first, since the first are kept in the main contract.
    pub(super) fn entry_points(&mut self) {
        let surface = &self.plan.surface;
        for (id, _) in self.spec.types() {
            let perform = self.external(id, &surface[id].perform, |this| this.transition_entry(id));
            self.out.entries.insert(id, Entries { perform, ..Entries::default() });
        }
        for (id, _) in self.spec.types() {
            let state = self.external(id, &surface[id].state, |this| this.statement_entry(id));
            self.out.entries.entry(id).or_default().state = state;
        }
        for &id in &self.plan.timed {
            let report = self.external(id, &surface[id].report, |this| this.report_entry(id));
            self.out.entries.entry(id).or_default().report = report;
        }
        self.frame_entries();
        for (id, _) in self.spec.types() {
            let names = &surface[id];
            for (test, name) in
                [(Test::Holds, &names.holds), (Test::Enabled, &names.enabled), (Test::Violated, &names.violated)]
            {
                let view = self.external(id, name, |this| this.view(test, id));
                self.out.entries.entry(id).or_default().views.extend(view);
            }
        }
    }

    fn external(
        &mut self,
        ty: TypeId,
        name: &Option<String>,
        build: impl FnOnce(&mut Self) -> Function,
    ) -> Option<FunctionId> {
        let span = self.spec[ty].span;
        Some(self.add(name.as_ref()?, |this| Function { role: Role::External, span, ..build(this) }))
    }

    /// Parameters for an instance from outside, after the code that reverts unless it is valid.
    fn admitted(&mut self, ty: TypeId, leading: usize, body: &mut Vec<Stmt>) -> (Vec<Parameter>, Vec<Value>) {
        let (parameters, incoming) = self.external_parameters(ty, leading, Intake::Recording);
        body.extend(self.admit(&incoming));
        body.extend(incoming.decoding);
        if self.spec[ty].filtered {
            let refusal = Stmt::Revert(Fault::NotValid, vec![self.label(ty), self.argument_list(ty, &incoming.row)]);
            body.extend(when(self.atom(Aspect::Valid.of(ty), &incoming.row).negated(), vec![refusal]));
        }
        (parameters, incoming.row)
    }

    fn transition_entry(&mut self, ty: TypeId) -> Function {
        let mut body = Vec::new();
        let (mut parameters, row) = self.admitted(ty, 0, &mut body);
        let form = self.plan.form(ty);
        let is_queued = matches!(form, Form::Queued);
        let begin = if is_queued { Support::BeginQueued } else { Support::Begin };
        body.push(Stmt::Let(Type::Uint, "serial".into(), call(begin, [self.party(ty, &row)])));
        if self.plan.is_sync_target(ty) {
            body.push(run(self.performer(ty), [serial()].into_iter().chain(exprs(&row))));
        } else {
            body.extend(self.performance(ty, &form, &row));
        }
        if let Some(&column) = self.plan.terms.access.admits.get(&ty) {
            let account = Parameter::new(Type::Address, self.local("account"));
            body.push(run(Support::Admit, [row[column].expr.clone(), account.value()]));
            parameters.push(account);
        }
        body.extend(is_queued.then(|| run(Support::End, [])));
        let caller = match (self.plan.terms.answerable(self.spec, ty), self.spec[ty].fields().first()) {
            (Answerable::Recorder, _) => "the recorder".into(),
            (_, Some(actor)) => format!("the account of `{}`", comment(&actor.name)),
            (_, None) => "the account of its value".into(),
        };
        let mut summary = format!("Performs {}. Only {caller} can call it.", self.shown(ty));
        let consenting = self.plan.terms.access.links.iter().filter(|link| link.source == ty && link.needs_consent);
        summary.extend(consenting.map(|link| format!(" The actor of {} has to sign too.", self.shown(link.target))));
        let payment = self.plan.terms.money.payments.get(&ty);
        summary.extend(payment.map(|payment| self.payment_summary(ty, payment)));
        let is_payable = payment.is_some_and(|payment| payment.route.is_from_actor());
        Function { is_payable, ..Function::new(parameters, body) }
            .documented([summary].into_iter().chain(self.quote_type(ty)))
    }

    fn statement_entry(&mut self, ty: TypeId) -> Function {
        let mut body = Vec::new();
        let (mut parameters, row) = self.admitted(ty, 1, &mut body);
        let given = variable("operation");
        parameters.insert(0, Parameter::new(Type::Operation, "operation"));
        body.push(Stmt::Let(Type::Uint, "serial".into(), call(Support::BeginQueued, [Expr::Known(Known::Recorder)])));
        let is_first = call(
            Support::Stated,
            [serial(), given.clone(), self.kind(ty), self.label(ty), self.argument_list(ty, &row)],
        );
        body.extend(when(is_first.negated(), vec![Stmt::Return(None)]));
        body.extend(when(
            given.clone().op(Op::Equal, operation(Change::Create)),
            self.displace(ty, &row, Timing::Queued),
        ));
        body.extend(self.queue(ty, given, &row));
        body.push(run(Support::End, []));
        let summary =
            format!("States {} true or false, or unstates it. Only the recorder can call it.", self.shown(ty));
        Function::new(parameters, body).documented([summary])
    }

    fn view(&mut self, test: Test, ty: TypeId) -> Function {
        let (parameters, incoming) = self.external_parameters(ty, 0, Intake::Asking);
        let is_within = self.is_within_bounds(&incoming);
        let answer =
            self.spec.predicate(test, ty).map_or(Expr::Bool(false), |predicate| self.atom(predicate, &incoming.row));
        let state = match test {
            Test::Holds => "holds",
            Test::Enabled => "is enabled",
            Test::Violated => "is violated",
        };
        let mut doc = vec![format!("Whether {} {state}.", self.shown(ty))];
        if test == Test::Holds && self.plan.surface[ty].perform.is_none() {
            doc.extend(self.quote_type(ty));
        }
        let body = [incoming.decoding, vec![Stmt::Return(Some(is_within.and(answer)))]].concat();
        Function::new(parameters, body).returning(Type::Bool).documented(doc)
    }

    fn frame_entries(&mut self) {
        let terms = self.plan.terms;
        let phrases = |name| Parameter::new(Type::Opaque(Opaque::Phrases), name);
        if terms.offers.batches {
            let doc = "Runs the phrases as one step. The sender must be entitled to each.";
            self.frame_entry("perform", Support::PerformAlone, doc, vec![phrases("phrases")]);
        }
        if terms.offers.signatures {
            let doc = "Runs the phrases as one step for the relay, which has checked that `signers` signed them.";
            let signers = Parameter::new(Type::Opaque(Opaque::Addresses), "signers");
            self.frame_entry("performFor", Support::PerformFor, doc, vec![phrases("phrases"), signers]);
        }
        if terms.start == Start::Loaded {
            let parameters = vec![
                Parameter::new(Type::Uint, "sequence"),
                Parameter::new(Type::Opaque(Opaque::Bytes), "record"),
                Parameter::new(Type::Opaque(Opaque::Bindings), "bindings"),
                phrases("facts"),
            ];
            let doc = "Before the opening: adds to the record of the source, the accounts and the initial state.";
            self.frame_entry("load", Support::Load, doc, parameters);
            let doc = "Ends the loading. From now on steps are taken, and nothing else changes the state.";
            self.frame_entry("open", Support::EndLoading, doc, Vec::new());
        }
    }

    fn frame_entry(&mut self, name: &str, inner: Support, doc: &str, parameters: Vec<Parameter>) {
        let body = vec![run(inner, parameters.iter().map(Parameter::value))];
        self.add(name, |_| Function {
            role: Role::External,
            ..Function::new(parameters, body).documented([doc.to_owned()])
        });
    }
}
