//! The result of one phrase. It is kept as text, since a tree of JSON takes ten times the memory.

use eflintc_interp::{Outcome, Reply, ViolationKind};
use eflintc_model::{Instance, Kind, Primitive, Shape, TypeId};
use serde_json::{Value, json};

use super::kind_of;
use super::text::{DECLARATIONS, Names};
use crate::room::Room;
use crate::{Failure, State};

pub struct Written {
    pub json: String,
    /// Whether a client that reads only this takes it for permission.
    pub permits: bool,
}

pub fn denial(kind: &str, failure: &Failure) -> Value {
    let errors = json!([{ "id": failure.cause.id_and_status().0, "message": failure.message }]);
    match kind {
        "bquery" => json!({ "success": false, "errors": errors, "result": false }),
        "iquery" => json!({ "success": false, "errors": errors, "result": [] }),
        _ => json!({
            "success": false, "errors": errors, "changes": [], "triggers": [], "violated": true,
            "violations": [{ "kind": "invariant", "identifier": "request-succeeds", "operands": [] }],
        }),
    }
}

/// Appends a JSON array.
pub fn write_list(json: &mut String, items: impl IntoIterator<Item = impl ToString>) {
    json.push('[');
    for (position, item) in items.into_iter().enumerate() {
        json.push_str(if position > 0 { "," } else { "" });
        json.push_str(&item.to_string());
    }
    json.push(']');
}

pub struct Writer<'a> {
    pub state: &'a State,
    pub names: &'a Names,
    /// Whether changes are reported, unless the phrase says so itself.
    pub updates: bool,
}

impl Writer<'_> {
    fn instance(&self, ty: TypeId, row: &[i64]) -> Value {
        let printer = self.state.printer();
        let operands: Value = match &printer.spec[ty].shape {
            Shape::Atomic { primitive: Primitive::Text, .. } => json!([printer.symbols.text(row[0])]),
            Shape::Atomic { .. } => json!([row[0]]),
            Shape::Product(fields) => {
                fields.iter().map(|field| self.instance(field.ty, &row[field.columns.clone()])).collect()
            }
        };
        let mut object = json!({ "identifier": self.names.original(&printer.spec[ty].name) });
        object["operands"] = operands;
        object
    }

    fn with_kind(&self, instance: &Instance) -> Value {
        let mut object = self.instance(instance.ty, &instance.row);
        object["kind"] = match self.state.printer().spec[instance.ty].kind {
            Kind::Physical => "act",
            other => other.noun(),
        }
        .into();
        object
    }

    pub fn result(&self, phrase: &Value, outcome: &Outcome, room: &mut Room) -> Result<Written, Failure> {
        room.take_outcome(outcome, self.state.printer())?;
        match outcome.answers.first().map(|answer| &answer.reply) {
            Some(Reply::Truth(truth)) => {
                Ok(Written { json: json!({ "success": true, "result": truth }).to_string(), permits: *truth })
            }
            Some(Reply::Instances(all)) => {
                let mut json = String::from(r#"{"success":true,"result":"#);
                write_list(&mut json, all.iter().map(|one| self.instance(one.ty, &one.row)));
                Ok(Written { json: json + "}", permits: false })
            }
            None => self.step(phrase, outcome, room),
        }
    }

    fn step(&self, phrase: &Value, outcome: &Outcome, room: &mut Room) -> Result<Written, Failure> {
        let updates = phrase["updates"].as_bool().unwrap_or(self.updates);
        let acts = outcome.violations.iter().filter(|violation| violation.kind == ViolationKind::Act);
        let violations: Vec<Instance> =
            acts.map(|violation| violation.instance.clone()).chain(self.state.interpreter.violated()).collect();
        let derived = outcome.derived.iter().map(|(instance, _)| instance).filter(|_| updates);
        room.take(violations.iter().chain(derived), self.state.printer())?;

        let changed = if updates { crate::state::changes(outcome) } else { Vec::new() };
        let changed = changed.into_iter().map(|(change, instance)| {
            json!({ "kind": format!("{change:?}").to_lowercase(), "operand": self.instance(instance.ty, &instance.row) })
        });
        let is_echoed = updates && DECLARATIONS.contains(&kind_of(phrase)) && kind_of(phrase) != "extend";
        let triggers = outcome.performed.iter().map(|performed| {
            let parent = performed.parent.map(|parent| &outcome.performed[parent].instance);
            let mut trigger = self.with_kind(&performed.instance);
            trigger["parent"] = parent.map_or("".into(), |parent| self.with_kind(parent)["identifier"].take());
            trigger
        });
        let mut json = String::from(r#"{"success":true,"changes":"#);
        write_list(&mut json, is_echoed.then(|| phrase.clone()).into_iter().chain(changed));
        json += r#","triggers":"#;
        write_list(&mut json, triggers);
        json += &format!(r#","violated":{},"violations":"#, !violations.is_empty());
        write_list(&mut json, violations.iter().map(|instance| self.with_kind(instance)));
        Ok(Written { json: json + "}", permits: violations.is_empty() })
    }
}
