//! The STATUS reply: what a step did, and how the states around it differ.

use std::collections::BTreeSet;

use eflintc_interp::{Outcome, Reply, ViolationKind};
use eflintc_model::{Change, Instance, Kind, Test};
use eflintc_syntax::Diagnostic;
use serde_json::{Value, json};

use super::values::{plain, tagged};
use crate::State;

const DEEPEST_SYNC: usize = 100;

/// A state's listings, already written, since each state has its own declarations.
#[derive(Clone, Default)]
pub struct Listings {
    pub contents: Vec<Value>,
    pub duties: Vec<Value>,
    pub enabled: Vec<Value>,
    pub disabled: Vec<Value>,
    complete: bool,
}

impl Listings {
    pub fn of(state: &mut State) -> Self {
        let ((holding, all_holding), (enabled, all_enabled)) =
            (state.listing(Test::Holds, |_| true), state.listing(Test::Enabled, |ty| ty.kind.is_transition()));
        let printer = state.printer();
        let written = |wanted: &dyn Fn(Kind, &Instance) -> bool| {
            holding
                .iter()
                .filter(|instance| wanted(printer.spec[instance.ty].kind, instance))
                .map(|instance| tagged(printer, instance))
                .collect()
        };
        Self {
            contents: written(&|_, instance| !printer.spec[instance.ty].holds_by_default()),
            duties: written(&|kind, _| kind == Kind::Duty),
            disabled: written(&|kind, instance| kind.is_transition() && enabled.binary_search(instance).is_err()),
            enabled: enabled.iter().map(|instance| tagged(printer, instance)).collect(),
            complete: all_holding && all_enabled,
        }
    }
}

/// What the phrases of one command gave.
#[derive(Clone, Default)]
pub struct Output {
    truths: Vec<&'static str>,
    instances: Vec<Value>,
    events: Vec<Value>,
    violations: Vec<Value>,
    warnings: Vec<Diagnostic>,
}

impl Output {
    pub fn warned(warnings: Vec<Diagnostic>) -> Self {
        Self { warnings, ..Self::default() }
    }

    pub fn add(&mut self, state: &State, outcome: &Outcome, effects: &[Vec<(Change, Instance)>]) {
        let printer = state.printer();
        self.warnings.extend_from_slice(&outcome.warnings);
        for answer in &outcome.answers {
            match &answer.reply {
                Reply::Truth(truth) => self.truths.push(if *truth { "success" } else { "failure" }),
                Reply::Instances(instances) => {
                    self.instances.extend(instances.iter().map(|instance| tagged(printer, instance)))
                }
            }
        }
        let events = Events { state, outcome, effects, children: crate::state::synchronised(outcome) };
        for (position, performed) in outcome.performed.iter().enumerate() {
            self.events.extend(performed.parent.is_none().then(|| events.at(position, 0)));
            if !performed.enabled
                && outcome
                    .violations
                    .iter()
                    .any(|violation| violation.kind == ViolationKind::Act && violation.instance == performed.instance)
            {
                self.violations.push(json!({ "violation": "trigger", "info": events.at(position, 0) }));
            }
        }
    }

    /// Adds the duties and invariants that stand violated at the end.
    pub fn finish(mut self, state: &State) -> Self {
        let printer = state.printer();
        self.violations.extend(state.interpreter.violated().iter().map(
            |instance| match printer.spec[instance.ty].kind {
                Kind::Duty => json!({ "violation": "duty", "value": tagged(printer, instance) }),
                _ => json!({ "violation": "invariant", "invariant": &*printer.spec[instance.ty].name }),
            },
        ));
        self
    }

    pub fn status(&self, (old, before): (usize, &Listings), (new, after): (usize, &Listings)) -> Value {
        let beyond = |ours: &[Value], theirs: &[Value]| {
            let theirs: BTreeSet<_> = theirs.iter().map(|value| value["textual"].as_str()).collect();
            ours.iter().filter(|value| !theirs.contains(&value["textual"].as_str())).cloned().collect::<Value>()
        };
        let mut status = json!({
            "response": "success", "old-state": old, "new-state": new, "errors": [],
            "query-results": self.truths, "inst-query-results": self.instances, "violations": self.violations, "output-events": self.events,
            "source_contents": before.contents, "target_contents": after.contents,
            "created_facts": beyond(&after.contents, &before.contents), "terminated_facts": beyond(&before.contents, &after.contents),
            "new-duties": beyond(&after.duties, &before.duties), "terminated-duties": beyond(&before.duties, &after.duties), "all-duties": after.duties,
            "new-enabled-transitions": beyond(&after.enabled, &before.enabled), "all-enabled-transitions": after.enabled,
            "new-disabled-transitions": beyond(&after.disabled, &before.disabled), "all-disabled-transitions": after.disabled,
            "complete": before.complete && after.complete,
        });
        if !self.warnings.is_empty() {
            status["warnings"] = self.warnings.iter().map(|warning| warning.message.as_str()).collect();
        }
        status
    }
}

struct Events<'a> {
    state: &'a State,
    outcome: &'a Outcome,
    effects: &'a [Vec<(Change, Instance)>],
    children: Vec<Vec<usize>>,
}

impl Events<'_> {
    fn at(&self, position: usize, depth: usize) -> Value {
        let (printer, performed) = (self.state.printer(), &self.outcome.performed[position]);
        let (Instance { ty, row }, is_act) = (&performed.instance, printer.spec[performed.instance.ty].kind.is_act());
        let assignments = self.effects.get(position).into_iter().flatten().map(|(change, instance)| {
            json!({ "value": plain(printer, instance.ty, &instance.row), "assignment": (*change != Change::Obfuscate).then_some(*change == Change::Create) })
        });
        let syncs =
            self.children[position].iter().filter(|_| depth < DEEPEST_SYNC).map(|&child| self.at(child, depth + 1));
        json!({
            "trans-tagged": plain(printer, *ty, row), "trans-assignments": assignments.collect::<Value>(), "trans-forced": !performed.enabled, "trans-is-action": is_act,
            "trans-actor": printer.spec[*ty].fields().first().filter(|_| is_act).map(|actor| plain(printer, actor.ty, &row[actor.columns.clone()])),
            "trans-syncs": syncs.collect::<Value>(),
        })
    }
}
