//! What happens when a contract opens: its first facts, what follows from them, and the violations that stand.

use std::collections::BTreeMap;

use eflintc_driver::{LONGEST_NAME, Start};
use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Instance, Kind, Primitive, Printer, TypeId};
use eflintc_syntax::Diagnostic;

use super::Lowering;
use super::dispatch::MOST_CASES_TOGETHER;
use super::value::Value;
use crate::naming::comment;
use crate::plan::impact::Task;
use crate::plan::index::split_by;
use crate::tree::{Expr, Function, Hook, Stmt, run};

impl Lowering<'_> {
    pub(super) fn opening(&mut self) {
        let plan = self.plan;
        let facts = match &plan.terms.start {
            Start::Fixed(facts) => &facts[..],
            Start::Loaded => {
                let work = self.opening_work(|ty| plan.loads(ty));
                self.announcer(work);
                &[]
            }
        };
        self.refuse_excess(facts);
        let mut body: Vec<Stmt> =
            facts.iter().flat_map(|(change, instance)| self.state_at_opening(*change, instance)).collect();
        body.extend(self.opening_work(|ty| facts.iter().any(|(_, instance)| instance.ty == ty)));
        if !body.is_empty() && !plan.terms.governed {
            let doc = "The state that the constructor opens with, what follows from it, and the violations in it.";
            self.add_hook(Hook::Found, Function::new(Vec::new(), body).documented([doc.to_owned()]));
        }
    }

    fn announcer(&mut self, mut body: Vec<Stmt>) {
        if body.len() > MOST_CASES_TOGETHER {
            let runs = body
                .chunks(MOST_CASES_TOGETHER)
                .map(|work| run(self.add_cases(Hook::Announce, Function::new(Vec::new(), work.to_vec())), []));
            body = runs.collect();
        }
        if !body.is_empty() {
            let doc = "Derives from the state that was loaded, and reports the violations in it.";
            self.add_hook(Hook::Announce, Function::new(Vec::new(), body).documented([doc.to_owned()]));
        }
    }

    /// A call for each task that can find anything when only the types that `are_stated` have facts.
    fn opening_work(&mut self, are_stated: impl Fn(TypeId) -> bool) -> Vec<Stmt> {
        let (plan, spec) = (self.plan, self.spec);
        let strata = plan.impact.tasks.keys().copied().filter(|task| matches!(task, Task::Stratum(_)));
        let can_stand = |id: TypeId| spec[id].kind != Kind::Duty || !spec.holds(id).is_stated() || are_stated(id);
        let checks =
            spec.types().map(|(id, _)| id).filter(|&id| plan.announces(id) && can_stand(id)).map(Task::CheckAll);
        let each = strata.chain(checks).flat_map(|task| {
            let function = self.task_function(task);
            self.invoke(function, matches!(task, Task::CheckAll(_)).then_some(Expr::Bool(true)))
        });
        each.collect()
    }

    fn state_at_opening(&mut self, change: Change, instance: &Instance) -> Vec<Stmt> {
        let store = side(change).of(instance.ty);
        if self.layout.place(store).is_none() {
            return Vec::new();
        }
        let text = Printer { spec: self.spec, symbols: &self.plan.terms.symbols }.short(instance);
        let mut row: Vec<Value> = Vec::new();
        for (leaf, &value) in self.spec[instance.ty].leaves.iter().zip(&instance.row) {
            let on_chain = if leaf.primitive == Primitive::Text { self.bounds.find_code(value) } else { Some(value) };
            if on_chain.is_none()
                && self.bounds.is_open(leaf.ty)
                && self.plan.terms.symbols.text(value).len() <= LONGEST_NAME
            {
                row.push(self.open_constant(leaf, value));
                continue;
            }
            let Some(value) = on_chain.filter(|&value| self.bounds.domain(leaf.ty).contains(value)) else {
                let name = &self.spec[leaf.ty].name;
                let error = Diagnostic::error(
                    self.spec[leaf.ty].span,
                    format!("the opening state has `{text}`, which is past the bound of `{name}`"),
                );
                self.refuse(error.with_help(format!("widen `{name}` under `[bounds]` in eflint.toml")));
                return Vec::new();
            };
            row.push(self.constant(leaf.primitive, value));
        }
        let quoted = Stmt::Comment(comment(&format!("{}{text}", change.sign())));
        [quoted].into_iter().chain(self.write(store.into(), &row, Expr::Bool(true))).collect()
    }

    fn refuse_excess(&mut self, facts: &[(Change, Instance)]) {
        let mut counts = BTreeMap::new();
        for (change, instance) in facts {
            let indexes = self.layout.indexes(side(*change).of(instance.ty).into());
            let limits = indexes
                .lists
                .iter()
                .map(|list| (&list.key[..], list.capacity))
                .chain(indexes.limit.map(|limit| (&[][..], limit)));
            for (key, capacity) in limits {
                let [values, _] = split_by(key, &instance.row);
                *counts.entry((instance.ty, *change, key, values, capacity)).or_insert(0) += 1;
            }
        }
        for ((ty, .., capacity), count) in counts.into_iter().filter(|((.., capacity), count)| count > capacity) {
            let ty = &self.spec[ty];
            let message =
                format!("the opening state has {count} instances of `{}`, whose capacity is {capacity}", ty.name);
            self.refuse(
                Diagnostic::error(ty.span, message).with_help("raise its `capacity` under `[bounds]` in eflint.toml"),
            );
        }
    }
}

fn side(change: Change) -> Aspect {
    if change == Change::Create { Aspect::StatedTrue } else { Aspect::StatedFalse }
}
