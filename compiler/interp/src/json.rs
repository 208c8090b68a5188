//! Outcomes as the JSON of `run --json`. Instances are in the form for machines when `typed`.

use eflintc_model::{Change, Instance, Printer};
use eflintc_syntax::{Sources, Span};
use serde_json::{Map, Value, json};

use crate::{Answer, Missing, Outcome, Reply, Violation};

impl Missing {
    pub fn text(&self, printer: Printer<'_>, typed: bool) -> String {
        match self {
            Self::Instance(instance) => printer.either(instance, typed),
            Self::Type(ty) => printer.spec[*ty].name.to_string(),
        }
    }
}

impl Violation {
    pub fn to_json(&self, sources: &Sources, printer: Printer<'_>, typed: bool) -> Value {
        let mut object = json!({ "kind": self.kind.name(), "instance": printer.either(&self.instance, typed) });
        if let Some(why) = &self.why {
            object["why"] = why.to_json(sources);
        }
        object
    }
}

impl Outcome {
    /// One object for the phrase at `span`, and before it one more for each further query in a `{ }`.
    pub fn to_json(&self, span: Span, sources: &Sources, printer: Printer<'_>, typed: bool) -> Vec<Value> {
        let text = |instance: &Instance| Value::from(printer.either(instance, typed));
        let answer = |Answer { span, reply }: &Answer| match reply {
            Reply::Truth(truth) => json!({ "at": sources.location(*span), "result": truth }),
            Reply::Instances(instances) => {
                json!({ "at": sources.location(*span), "instances": instances.iter().map(text).collect::<Value>() })
            }
        };
        let mut lines: Vec<Value> = self.answers.iter().map(answer).collect();
        let mut step = match lines.pop() {
            Some(Value::Object(last)) => last,
            _ => Map::from_iter([("at".to_owned(), sources.location(span).into())]),
        };
        step.extend(self.missing.iter().map(|missing| ("missing".to_owned(), missing.text(printer, typed).into())));
        let changed = |change: Change| {
            let stated = self.changes.iter().filter(|stated| stated.change == change).map(|stated| &stated.instance);
            let derived = self
                .derived
                .iter()
                .filter(|(_, holds)| change == if *holds { Change::Create } else { Change::Terminate });
            stated.chain(derived.map(|(instance, _)| instance)).map(text).collect::<Vec<_>>()
        };
        for (key, list) in [
            ("performed", self.performed.iter().map(|performed| text(&performed.instance)).collect()),
            ("created", changed(Change::Create)),
            ("terminated", changed(Change::Terminate)),
            ("obfuscated", changed(Change::Obfuscate)),
            (
                "violations",
                self.violations.iter().map(|violation| violation.to_json(sources, printer, typed)).collect(),
            ),
        ] {
            if !list.is_empty() {
                step.insert(key.to_owned(), list.into());
            }
        }
        lines.push(step.into());
        lines
    }
}
