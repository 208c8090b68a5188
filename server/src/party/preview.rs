//! What a step would do, in words.

use std::collections::BTreeSet;

use eflintc_driver::wording::capitalised;
use eflintc_interp::{Context, Interpreter, Outcome};
use eflintc_ledger::live::{Accusation, Told};
use eflintc_model::{Change, Instance, Kind, Test};
use serde_json::{Value, json};

use super::Subject;
use super::view::USUAL_ROWS;

impl Subject<'_> {
    /// What a step would do. This is the state before it.
    pub fn preview(&mut self, outcome: &Outcome) -> Value {
        let speaker = self.speaker;
        let Told { sentence, about, payments, .. } = Told::of(speaker, outcome, String::new());
        let disabled = Vec::from_iter(
            outcome.performed.iter().filter(|performed| !performed.enabled).map(|performed| &performed.instance),
        );
        let prevented = disabled.iter().find(|act| self.access.prevent.contains(&act.ty));
        if let Some(act) = prevented {
            return json!({ "sentence": sentence, "about": about, "refusal": "The agreement does not allow this now.", "reasons": self.why(Test::Enabled, act) });
        }
        let mut breaches =
            Vec::from_iter(outcome.violations.iter().map(|violation| Accusation::new(speaker, violation)));
        for act in
            disabled.into_iter().filter(|act| outcome.violations.iter().all(|violation| violation.instance != **act))
        {
            let sentence = capitalised(&format!(
                "its conditions are not met, and it takes effect all the same: {}",
                speaker.sentence(act)
            ));
            breaches.push(Accusation {
                sentence,
                about: speaker.spec[act.ty].name.to_string(),
                reasons: self.why(Test::Enabled, act),
            });
        }
        let further = outcome.performed.iter().filter(|performed| performed.parent.is_some());
        let further = further.map(|performed| format!("with it, {}", speaker.sentence(&performed.instance)));
        let changes = self.changes(outcome);
        let changes = Vec::from_iter(further.chain(changes).map(|change| capitalised(&change)));
        let more = changes.len().saturating_sub(USUAL_ROWS);
        json!({ "sentence": sentence, "about": about, "changes": changes[..changes.len() - more], "more_changes": more, "payments": payments, "breaches": breaches })
    }

    /// What begins or ceases to hold, of what the step states and of the duties that follow by rule.
    fn changes(&mut self, outcome: &Outcome) -> Vec<String> {
        let speaker = self.speaker;
        let context = Context { sources: speaker.sources, symbols: speaker.symbols };
        let mut after = self.interpreter.clone();
        if after.step(outcome.requests.clone(), context).is_err() {
            return Vec::from_iter(
                outcome.changes.iter().map(|stated| speaker.change(stated.change, &stated.instance)),
            );
        }
        let (mut doubts, mut candidates) = (Vec::new(), BTreeSet::new());
        for (id, _) in speaker.spec.types().filter(|(_, ty)| ty.kind == Kind::Duty && ty.has_rules()) {
            match (self.interpreter.list(Test::Holds, id, context), after.list(Test::Holds, id, context)) {
                (Ok(earlier), Ok(later)) => {
                    let [earlier, later] = [earlier, later].map(BTreeSet::from_iter);
                    candidates.extend(earlier.symmetric_difference(&later).cloned());
                }
                _ => doubts.push(format!("it cannot be told whether this changes who owes the {}", speaker.name(id))),
            }
        }
        let stated =
            outcome.changes.iter().map(|stated| &stated.instance).filter(|instance| !candidates.contains(instance));
        let holds =
            |state: &mut Interpreter, instance: &Instance| state.test(Test::Holds, instance, context).unwrap_or(false);
        let changed = candidates.iter().chain(stated).filter_map(|instance| {
            let will_hold = holds(&mut after, instance);
            let change = if will_hold { Change::Create } else { Change::Terminate };
            (will_hold != holds(self.interpreter, instance)).then(|| speaker.change(change, instance))
        });
        changed.chain(doubts).collect()
    }
}
