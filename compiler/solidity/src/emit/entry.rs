//! The external functions, and the dispatchers that find a type by its number.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Primitive, Test, TypeId};

use super::Emitter;
use super::step::{operation, step};
use super::value::{Value, solidity_type};
use crate::tree::{Expr, Function, Op, Stmt, Type, call, number, variable, when};

impl Emitter<'_> {
    pub(super) fn entry_points(&mut self) -> Vec<String> {
        let ids: Vec<TypeId> = self.spec.types().map(|(id, _)| id).collect();
        let mut externals = Vec::new();
        for &id in &ids {
            externals.extend(
                self.identifiers[id].perform.clone().inspect(|name| self.add(name, |this| this.transition_entry(id))),
            );
        }
        for &id in &ids {
            externals.extend(
                self.identifiers[id].state.clone().inspect(|name| self.add(name, |this| this.statement_entry(id))),
            );
        }
        externals.extend(self.frame_entries());
        for &id in &ids {
            let names = self.identifiers[id].clone();
            for (test, name) in
                [(Test::Holds, names.holds), (Test::Enabled, names.enabled), (Test::Violated, names.violated)]
            {
                externals.extend(name.inspect(|name| self.add(name, |this| this.view(test, id))));
            }
        }
        self.dispatchers(&ids);
        self.watch_functions();
        externals
    }

    /// Reverts unless each argument is within its bounds.
    fn admit_values(&mut self, ty: TypeId, arguments: Vec<Expr>) -> Vec<Stmt> {
        let each = self.spec[ty].leaves.iter().zip(arguments).map(|(leaf, argument)| {
            let name = self.define(
                format!("require {:?}", leaf.ty),
                &format!("_require{}", self.identifiers[leaf.ty].stem),
                |this| {
                    let value = this.local("value");
                    let shown = if leaf.primitive == Primitive::Text {
                        variable(&value).cast(Type::Int)
                    } else {
                        variable(&value)
                    };
                    let body = when(
                        this.is_value(leaf.ty, variable(&value)).negated(),
                        vec![Stmt::Revert("OutOfDomain", vec![this.label(leaf.ty), shown])],
                    );
                    Function { parameters: vec![(solidity_type(leaf.primitive), value)], body, ..Function::default() }
                },
            );
            Stmt::Do(call(name, [argument]))
        });
        each.collect()
    }

    /// Parameters for an instance from outside, and the code that reverts unless it is valid.
    fn admitted(&mut self, ty: TypeId) -> (Vec<(Type, String)>, Vec<Value>, Vec<Stmt>) {
        let (parameters, row) = self.parameters(&self.spec[ty].leaves);
        let mut body = self.admit_values(ty, names(&parameters));
        if self.spec[ty].filtered {
            let refusal = Stmt::Revert("NotValid", vec![self.label(ty), self.values_array(&row)]);
            body.extend(when(self.atom(Aspect::Valid.of(ty), &row).negated(), vec![refusal]));
        }
        (parameters, row, body)
    }

    /// A step of one request from the sender.
    fn alone(requester: String, parameters: &[(Type, String)]) -> Vec<Stmt> {
        vec![
            Stmt::Let(Type::STEP, "step".into(), call("_start", [])),
            Stmt::Do(call(requester, [step(), call("_sender", [])].into_iter().chain(names(parameters)))),
            Stmt::Do(call("_commit", [step()])),
        ]
    }

    fn transition_entry(&mut self, ty: TypeId) -> Function {
        let (parameters, row, admit) = self.admitted(ty);
        let body = match self.direct(ty, &row) {
            Some(direct) => [admit, direct].concat(),
            None => Self::alone(self.trigger_request(ty), &parameters),
        };
        let caller = match self.spec[ty].leaves.first().filter(|_| self.spec[ty].kind.is_act()) {
            Some(_) => format!("the account of `{}`", parameters[0].1),
            None => "the recorder".into(),
        };
        let doc =
            [vec![format!("Performs {}. Only {caller} can call it.", self.shown(ty))], self.quote_type(ty)].concat();
        Function { doc, parameters, body, external: true, ..Function::default() }
    }

    fn statement_entry(&mut self, ty: TypeId) -> Function {
        let (mut parameters, _) = self.parameters(&self.spec[ty].leaves);
        parameters.insert(0, (Type::Operation, "operation".into()));
        let doc =
            vec![format!("States {} true or false, or unstates it. Only the recorder can call it.", self.shown(ty))];
        Function {
            doc,
            body: Self::alone(self.statement_request(ty), &parameters),
            parameters,
            external: true,
            ..Function::default()
        }
    }

    /// The function that checks a request to trigger `ty` and adds it to a step.
    fn trigger_request(&mut self, ty: TypeId) -> String {
        self.define(format!("trigger {ty:?}"), &format!("_trigger{}", self.identifiers[ty].stem), |this| {
            let (mut parameters, row, mut body) = this.admitted(ty);
            body.extend([
                Stmt::Do(call("_authorize", [this.party(ty, &row), variable("signers")])),
                this.perform(ty, &row),
            ]);
            parameters.splice(..0, [(Type::STEP, "step".into()), (Type::SIGNERS, "signers".into())]);
            Function { parameters, body, ..Function::default() }
        })
    }

    /// The function that checks a request to state `ty` and adds it to a step.
    fn statement_request(&mut self, ty: TypeId) -> String {
        self.define(format!("state {ty:?}"), &format!("_state{}", self.identifiers[ty].stem), |this| {
            let (mut parameters, row, mut body) = this.admitted(ty);
            body.push(Stmt::Do(call("_authorize", [Expr::Global("RECORDER".into()), variable("signers")])));
            let is_new = call(
                "_stated",
                [step(), variable("operation"), this.kind(ty), this.label(ty), this.values_array(&row)],
            );
            body.extend(when(is_new.negated(), vec![Stmt::Return(None)]));
            body.extend(when(variable("operation").op(Op::Equal, operation(Change::Create)), this.displace(ty, &row)));
            body.extend(this.queue(ty, variable("operation"), &row));
            parameters.splice(
                ..0,
                [(Type::STEP, "step".into()), (Type::SIGNERS, "signers".into()), (Type::Operation, "operation".into())],
            );
            Function { parameters, body, ..Function::default() }
        })
    }

    /// The functions that a batch runs for one phrase that triggers or states `ty`.
    pub fn requesters(&self, ty: TypeId) -> [Option<&String>; 2] {
        ["trigger", "state"].map(|verb| self.purposes.get(&format!("{verb} {ty:?}")))
    }

    fn view(&mut self, test: Test, ty: TypeId) -> Function {
        let leaves = &self.spec[ty].leaves;
        let (parameters, row) = self.parameters(leaves);
        let inside = Expr::all(
            leaves.iter().zip(names(&parameters)).map(|(leaf, name)| self.is_value(leaf.ty, name)).collect::<Vec<_>>(),
        );
        let answer = self.spec.predicate(test, ty).map_or(Expr::Bool(false), |predicate| self.atom(predicate, &row));
        let mut doc = vec![match test {
            Test::Holds => format!("Whether {} holds.", self.shown(ty)),
            Test::Enabled => format!("Whether {} is enabled.", self.shown(ty)),
            Test::Violated => format!("Whether {} is violated.", self.shown(ty)),
        }];
        if test == Test::Holds && self.identifiers[ty].perform.is_none() {
            doc.extend(self.quote_type(ty));
        }
        Function {
            doc,
            parameters,
            returns: Some(Type::Bool),
            external: true,
            body: vec![Stmt::Return(Some(inside.and(answer)))],
            ..Function::default()
        }
    }

    fn frame_entries(&mut self) -> Vec<String> {
        let phrases = (Type::Other("Phrase[] calldata"), "phrases");
        let load = [
            (Type::Uint, "sequence"),
            (Type::Other("bytes calldata"), "record"),
            (Type::Other("Binding[] calldata"), "bindings"),
            (phrases.0, "facts"),
        ];
        let entries: [(_, _, _, &[(Type, &str)]); 4] = [
            ("perform", "_perform", "Runs the phrases as one step. The sender must be entitled to each.", &[phrases]),
            (
                "performFor",
                "_performFor",
                "The same for the relay, which has checked that `signers` signed them.",
                &[phrases, (Type::Other("address[] calldata"), "signers")],
            ),
            (
                "load",
                "_load",
                "Before the opening: adds to the record of the source, the accounts and the initial state.",
                &load,
            ),
            (
                "open",
                "_endLoading",
                "Ends the loading. From now on steps are taken, and nothing else changes the state.",
                &[],
            ),
        ];
        let each = entries.map(|(name, inner, doc, parameters)| {
            let parameters: Vec<(Type, String)> = parameters.iter().map(|&(ty, name)| (ty, name.to_owned())).collect();
            let arguments = names(&parameters).into_iter().chain((name == "perform").then(|| call("_sender", [])));
            let body = vec![Stmt::Do(call(inner, arguments))];
            self.add(name, |_| Function {
                doc: vec![doc.into()],
                parameters,
                external: true,
                body,
                ..Function::default()
            });
            name.to_owned()
        });
        each.into()
    }

    /// Adds `name(leading..., kind, values)`, which runs the code of the type with that number.
    fn dispatcher(
        &mut self,
        name: &str,
        leading: &[(Type, &str)],
        ids: &[TypeId],
        strict: bool,
        branch: impl Fn(&mut Self, TypeId, Vec<Expr>) -> Vec<Stmt>,
    ) {
        self.add(name, |this| {
            let (kind, values) = (this.local("kind"), variable("values"));
            let mut body = Vec::new();
            for &id in ids {
                let mut block = branch(this, id, Self::elements(&values, &this.spec[id].leaves));
                if strict && !block.is_empty() {
                    block.insert(0, Stmt::Do(call("_expect", [values.clone(), number(this.spec[id].width() as i128)])));
                }
                if !block.is_empty() {
                    block.push(Stmt::Return(None));
                    body.extend(when(variable(&kind).op(Op::Equal, this.kind(id)), block));
                }
            }
            if strict {
                let unknown = vec![Stmt::Revert("UnknownPhrase", Vec::new())];
                body.extend(if body.is_empty() { when(Expr::Bool(true), unknown) } else { unknown });
            }
            let parameters = leading
                .iter()
                .map(|&(ty, name)| (ty, name.to_owned()))
                .chain([(Type::Uint, kind), (Type::VALUES, "values".into())]);
            Function { parameters: parameters.collect(), body, ..Function::default() }
        });
    }

    fn dispatchers(&mut self, ids: &[TypeId]) {
        let (the_step, the_operation) = ((Type::STEP, "step"), (Type::Operation, "operation"));
        let invoke = |name: String, leading: &[&str], arguments: &[Expr]| {
            Stmt::Do(call(name, leading.iter().map(|&name| variable(name)).chain(arguments.iter().cloned())))
        };
        self.dispatcher(
            "_request",
            &[the_step, (Type::SIGNERS, "signers"), the_operation],
            ids,
            true,
            |this, id, arguments| {
                let trigger = this.identifiers[id]
                    .perform
                    .is_some()
                    .then(|| invoke(this.trigger_request(id), &["step", "signers"], &arguments));
                let state = this.identifiers[id]
                    .state
                    .is_some()
                    .then(|| invoke(this.statement_request(id), &["step", "signers", "operation"], &arguments));
                let is_trigger = variable("operation").op(Op::Equal, Expr::Global("Operation.Trigger".into()));
                match (trigger, state) {
                    (Some(trigger), Some(state)) => vec![Stmt::If(is_trigger, vec![trigger], vec![state])],
                    (Some(trigger), None) => {
                        [when(is_trigger.negated(), vec![Stmt::Revert("UnknownPhrase", Vec::new())]), vec![trigger]]
                            .concat()
                    }
                    (None, state) => state.into_iter().collect(),
                }
            },
        );
        self.dispatcher("_write", &[the_operation], ids, false, |this, id, arguments| {
            this.writer(id).map(|name| invoke(name, &["operation"], &arguments)).into_iter().collect()
        });
        self.dispatcher("_watch", &[the_step, the_operation], ids, false, |this, id, arguments| {
            this.watcher(id).map(|name| invoke(name, &["step", "operation"], &arguments)).into_iter().collect()
        });
        self.dispatcher("_admit", &[], ids, true, |this, id, arguments| match this.layout.keeps(id) {
            true if arguments.is_empty() => vec![Stmt::Comment("It has no values.".into())],
            true => this.admit_values(id, arguments),
            false => Vec::new(),
        });
    }
}

fn names(parameters: &[(Type, String)]) -> Vec<Expr> {
    parameters.iter().map(|(_, name)| variable(name)).collect()
}
