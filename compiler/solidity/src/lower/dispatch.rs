//! The functions by which the frame finds the code of a type or a task.

use eflintc_model::TypeId;

use super::Lowering;
use super::value::exprs;
use crate::naming::Clash;
use crate::plan::impact::Task;
use crate::tree::{
    Expr, Fault, Function, FunctionId, Hook, Known, Op, Parameter, Phase, Role, Stmt, Support, Type, call, number, run,
    variable, when,
};

/// A dispatcher with more cases gets a function for each run of so many, so that it can be split.
pub const MOST_CASES_TOGETHER: usize = 12;

/// The code for one type, which returns when it is done.
struct Case {
    ty: TypeId,
    block: Vec<Stmt>,
}

/// A function of `kind` that runs the case of the type with that number, or else `otherwise`.
struct Dispatcher {
    hook: Hook,
    doc: &'static str,
    parameters: Vec<Parameter>,
    returns: Option<Type>,
    otherwise: Vec<Stmt>,
}

fn phase_is(phase: Phase) -> Expr {
    variable("phase").op(Op::Equal, Expr::Known(Known::Phase(phase)))
}

fn unknown_phrase() -> Vec<Stmt> {
    vec![Stmt::Revert(Fault::UnknownPhrase, Vec::new())]
}

impl Lowering<'_> {
    pub(super) fn dispatchers(&mut self) {
        self.selector_dispatcher();
        self.settle_dispatcher();
        self.task_dispatcher();
    }

    pub(super) fn add_hook(&mut self, hook: Hook, function: Function) {
        let id = self.add(hook.name(), |_| Function { role: Role::Hook, ..function });
        self.out.module.hooks.insert(hook, id);
    }

    pub(super) fn add_cases(&mut self, hook: Hook, function: Function) -> FunctionId {
        let name = self.out.names.claim(&format!("{}Cases", hook.name()), Clash::NUMBER);
        self.add(name, |_| Function { role: Role::Cases, ..function })
    }

    fn dispatch(&mut self, dispatcher: Dispatcher, cases: Vec<Case>) {
        let Dispatcher { hook, doc, parameters, returns, otherwise } = dispatcher;
        let function = |body: Vec<Stmt>| {
            // A function that can only revert makes solc warn of dead code in its callers.
            let ending = if body.is_empty() { when(Expr::Bool(true), otherwise.clone()) } else { otherwise.clone() };
            Function { returns: returns.clone(), ..Function::new(parameters.clone(), [body, ending].concat()) }
        };
        let mut runs = Vec::new();
        for cases in cases.chunks(MOST_CASES_TOGETHER) {
            let tests = cases
                .iter()
                .flat_map(|case| when(variable("kind").op(Op::Equal, self.kind(case.ty)), case.block.clone()));
            runs.push((tests.collect::<Vec<Stmt>>(), cases[cases.len() - 1].ty));
        }
        let body = match runs.len() {
            0 | 1 => runs.into_iter().flat_map(|(tests, _)| tests).collect(),
            _ => {
                let each = runs.into_iter().flat_map(|(tests, last)| {
                    let run = call(self.add_cases(hook, function(tests)), parameters.iter().map(Parameter::value));
                    let block = if returns.is_some() {
                        vec![Stmt::Return(Some(run))]
                    } else {
                        vec![Stmt::Do(run), Stmt::Return(None)]
                    };
                    when(variable("kind").op(Op::LessOrEqual, self.kind(last)), block)
                });
                each.collect()
            }
        };
        self.add_hook(hook, function(body).documented([doc.to_owned()]));
    }

    fn selector_dispatcher(&mut self) {
        if !self.plan.takes_phrases() {
            return;
        }
        let is_trigger = variable("operation").op(Op::Equal, Expr::Known(Known::Trigger));
        let cases = self.out.entries.iter().filter(|(_, entries)| entries.perform.or(entries.state).is_some()).map(
            |(&ty, entries)| {
                let leaves = self.passed_leaves(ty);
                // The text of open names comes after the other arguments.
                let op =
                    if leaves.iter().any(|leaf| self.bounds.is_open(leaf.ty)) { Op::GreaterOrEqual } else { Op::Equal };
                let admitted = usize::from(self.plan.terms.access.admits.contains_key(&ty));
                let options =
                    [(is_trigger.clone(), entries.perform, admitted), (is_trigger.clone().negated(), entries.state, 0)];
                let offered = options.into_iter().filter_map(|(is_meant, entry, more)| {
                    let fits = variable("width").op(op, number((leaves.len() + more) as i128));
                    Some(when(fits.and(is_meant), vec![Stmt::Return(Some(Expr::Selector(entry?)))]))
                });
                Case { ty, block: offered.flatten().collect() }
            },
        );
        let cases = cases.collect();
        let dispatcher = Dispatcher {
            hook: Hook::SelectorOf,
            doc: "The function for a phrase of `width` values, or zero if there is none.",
            parameters: vec![
                Parameter::new(Type::Operation, "operation"),
                Parameter::new(Type::Uint, "kind"),
                Parameter::new(Type::Uint, "width"),
            ],
            returns: Some(Type::Selector),
            otherwise: vec![Stmt::Return(Some(number(0)))],
        };
        self.dispatch(dispatcher, cases);
    }

    fn settle_dispatcher(&mut self) {
        let types = self
            .spec
            .types()
            .map(|(id, _)| id)
            .filter(|&id| self.queued.contains(&id) || self.plan.loads(id) || self.plan.timed.contains(&id));
        let cases = types.collect::<Vec<_>>().into_iter().map(|ty| Case { ty, block: self.settle(ty) }).collect();
        let parameters =
            [(Type::Uint, "phase"), (Type::Operation, "operation"), (Type::Uint, "kind"), (Type::Values, "values")];
        let dispatcher = Dispatcher {
            hook: Hook::Settle,
            doc: "Takes one queued change through one phase.",
            parameters: parameters.map(|(ty, name)| Parameter::new(ty, name)).into(),
            returns: None,
            otherwise: unknown_phrase(),
        };
        self.dispatch(dispatcher, cases);
    }

    fn settle(&mut self, ty: TypeId) -> Vec<Stmt> {
        let values = variable("values");
        let incoming = self.listed(ty, &values);
        let change = || [variable("operation")].into_iter().chain(incoming.row.iter().map(|value| value.expr.clone()));
        let mut block = Vec::new();
        let expect = run(Support::Expect, [values, number(self.passed_leaves(ty).len() as i128)]);
        if self.plan.timed.contains(&ty) {
            // `Trigger` stands for a breach: one that stood before the writes, or one that a predecessor has emitted.
            let mut own = when(phase_is(Phase::After), vec![run(self.concluder(ty), exprs(&incoming.row))]);
            if self.plan.terms.governed {
                let carry = Stmt::Do(self.set_reported(ty, &incoming.row, true));
                own.extend(when(phase_is(Phase::Admit), vec![expect.clone(), carry]));
            }
            own.push(Stmt::Return(None));
            block.extend(when(variable("operation").op(Op::Equal, Expr::Known(Known::Trigger)), own));
        }
        if self.plan.loads(ty) {
            block.extend(when(phase_is(Phase::Admit), [vec![expect], self.admit(&incoming)].concat()));
        } else if self.plan.terms.start == eflintc_driver::Start::Loaded {
            block.extend(when(phase_is(Phase::Admit), unknown_phrase()));
        }
        block.extend(when(phase_is(Phase::Write), Vec::from_iter(self.writer(ty).map(|writer| run(writer, change())))));
        if let Some(watcher) = self.queued.contains(&ty).then(|| self.watcher(ty)).flatten() {
            let is_watched = phase_is(Phase::Before).op(Op::Or, phase_is(Phase::After));
            block.extend(when(is_watched, vec![run(watcher, [phase_is(Phase::After)].into_iter().chain(change()))]));
            self.out.watches = true;
        }
        block.push(Stmt::Return(None));
        block
    }

    fn task_dispatcher(&mut self) {
        let parameters = vec![Parameter::new(Type::Uint, "phase"), Parameter::new(Type::Uint, "affected")];
        let is_affected = |bits: i128| variable("affected").op(Op::BitAnd, number(bits)).op(Op::NotEqual, number(0));
        let tasks: Vec<(Task, i128)> =
            self.task_bits().into_iter().filter(|(task, _)| self.tasks.contains(task)).collect();
        let mut body = Vec::new();
        for run_of_tasks in tasks.chunks(MOST_CASES_TOGETHER) {
            let each = run_of_tasks.iter().flat_map(|&(task, bit)| {
                let (is_due, arguments) = match task {
                    Task::Stratum(_) => (phase_is(Phase::Derive), None),
                    Task::CheckAll(_) => (phase_is(Phase::Derive).negated(), Some(phase_is(Phase::After))),
                };
                when(is_affected(bit).and(is_due), vec![run(self.task_function(task), arguments)])
            });
            let block: Vec<Stmt> = each.collect();
            if tasks.len() <= MOST_CASES_TOGETHER {
                body = block;
            } else {
                let cases = self.add_cases(Hook::RunTasks, Function::new(parameters.clone(), block));
                let bits = run_of_tasks.iter().fold(0, |bits, (_, bit)| bits | bit);
                body.extend(when(is_affected(bits), vec![run(cases, parameters.iter().map(Parameter::value))]));
            }
        }
        if !body.is_empty() {
            let doc = "The work that a step does once, however many of its changes call for it.".to_owned();
            self.add_hook(Hook::RunTasks, Function::new(parameters, body).documented([doc]));
        }
    }
}
