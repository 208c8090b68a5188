//! The eFLINT JSON specification, version 0.1.0.
//!
//! Some clients judge by the last result alone, and take an empty list for permission. So whenever
//! anything has failed, there is a last result, and it denies.

pub mod text;

use eflintc_interp::{Options, Outcome, Reply, ViolationKind};
use eflintc_model::{Instance, Kind, Primitive, Shape, TypeId};
use eflintc_syntax::Limits;
use serde_json::{Value, json};

use crate::state::Deadline;
use crate::{Cause, Failure, State};
use text::{DECLARATIONS, Fields, Names, Translator};

const VERSION: &str = "0.1.0";

/// The reply to a request that was not carried out at all.
pub fn refusal(failure: &Failure) -> Value {
    json!({ "success": false, "errors": [failure.to_json()], "results": [denial("bquery", failure)] })
}

fn denial(kind: &str, failure: &Failure) -> Value {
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

pub fn answer(request: &Value, limits: Limits, deadline: Deadline) -> Result<Value, Failure> {
    let read = || {
        let mut fields = Fields::of(request, "a request")?;
        let (version, kind): (String, String) = (fields.required("version")?, fields.required("kind")?);
        let phrases: Vec<Value> = if kind == "phrases" { fields.required("phrases")? } else { Vec::new() };
        let updates = fields.optional("updates")?.unwrap_or(true);
        (version == VERSION)
            .then_some(())
            .ok_or_else(|| format!("version {version:?} is not supported; {VERSION} is"))?;
        fields.finish((kind, phrases, updates))
    };
    let (kind, phrases, updates) = read().map_err(|why: String| Cause::Malformed.because(why))?;
    match &*kind {
        "ping" => Ok(json!({ "success": true })),
        "handshake" => Ok(json!({
            "success": true, "supported_versions": [VERSION], "reasoner": "eflintc", "reasoner_version": env!("CARGO_PKG_VERSION"),
            "shares_updates": true, "shares_triggers": true, "shares_violations": true,
        })),
        "phrases" => Exchange::new(updates, limits)?.run(&phrases, deadline),
        _ => Err(Cause::Malformed.because(format_args!("there is no kind of request `{kind}`"))),
    }
}

struct Exchange {
    state: State,
    names: Names,
    updates: bool,
}

fn kind_of(phrase: &Value) -> &str {
    phrase["kind"].as_str().unwrap_or_default()
}

impl Exchange {
    fn new(updates: bool, limits: Limits) -> Result<Self, Failure> {
        let mut state = State::empty(Options { derived: true, ..Options::default() }, limits);
        for phrase in state.read("prelude", "Fact ref.")? {
            state.run(&phrase)?;
        }
        Ok(Self { state, names: Names::default(), updates })
    }

    fn run(mut self, phrases: &[Value], deadline: Deadline) -> Result<Value, Failure> {
        let (mut results, mut errors, mut block_tried_until) = (Vec::new(), Vec::new(), 0);
        while let Some(phrase) = phrases.get(results.len()) {
            deadline.check()?;
            let (position, rest) = (results.len(), &phrases[results.len()..]);
            let mut done = self.together(&rest[..1], position);
            // JSON has no blocks, in which a declaration may use a later one.
            if done.is_err() && position >= block_tried_until {
                let block = rest
                    .iter()
                    .take_while(|next| DECLARATIONS.contains(&kind_of(next)) && next["stateless"] != true)
                    .count();
                block_tried_until = position + block;
                done = (block > 1).then(|| self.together(&rest[..block], position).ok()).flatten().map_or(done, Ok);
            }
            match done {
                Ok(done) => results.extend(done),
                Err(failure) => {
                    results.push(denial(kind_of(phrase), &failure));
                    errors.push(results[position]["errors"][0].clone());
                }
            }
        }
        if errors.is_empty() {
            return Ok(json!({ "success": true, "results": results }));
        }
        if let Some(last) = results.last_mut().filter(|last| last["result"] == true || last["violated"] == false) {
            *last = denial(
                kind_of(&phrases[phrases.len() - 1]),
                &Cause::Invalid.because("there is no verdict, since an earlier phrase failed"),
            );
        }
        Ok(json!({ "success": false, "errors": errors, "results": results }))
    }

    /// Runs one phrase, or several declarations as a block.
    fn together(&mut self, phrases: &[Value], position: usize) -> Result<Vec<Value>, Failure> {
        let place = format!("phrase {}", position + 1);
        let mut translator = Translator { names: &mut self.names, checker: &self.state.program.checker };
        let lines = phrases.iter().map(|phrase| translator.phrase(phrase)).collect::<Result<Vec<_>, _>>();
        let text = lines.map_err(|why| Cause::Malformed.because(format_args!("{place}: {why}")))?.join("\n");
        let (earlier, sources) =
            ((phrases[0]["stateless"] == true).then(|| self.state.clone()), self.state.program.sources.clone());
        let checker = self.state.program.checker.clone();
        let ran = self
            .state
            .read(&place, &text)
            .and_then(|read| read.iter().try_fold(Outcome::default(), |_, phrase| self.state.run_fully(phrase)));
        let outcome = ran.inspect_err(|_| self.state.program.checker = checker)?;
        let (last, before) = (&phrases[phrases.len() - 1], &phrases[..phrases.len() - 1]);
        let results = before
            .iter()
            .map(|phrase| self.result(phrase, &Outcome::default()))
            .chain([self.result(last, &outcome)])
            .collect();
        // Only declarations are cited later, and a request can have very many statements.
        if !DECLARATIONS.contains(&kind_of(last)) {
            self.state.program.sources = sources;
        }
        earlier.into_iter().for_each(|earlier| self.state = earlier);
        Ok(results)
    }

    fn instance(&self, ty: TypeId, row: &[i64]) -> Value {
        let printer = self.state.printer();
        let operands: Value = match &printer.spec[ty].shape {
            Shape::Atomic { primitive: Primitive::Text, .. } => json!([printer.symbols.text(row[0])]),
            Shape::Atomic { .. } => json!([row[0]]),
            Shape::Product(fields) => {
                fields.iter().map(|field| self.instance(field.ty, &row[field.columns.clone()])).collect()
            }
        };
        json!({ "identifier": self.names.original(&printer.spec[ty].name), "operands": operands })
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

    fn result(&self, phrase: &Value, outcome: &Outcome) -> Value {
        match outcome.answers.first().map(|answer| &answer.reply) {
            Some(Reply::Truth(truth)) => return json!({ "success": true, "result": truth }),
            Some(Reply::Instances(all)) => {
                return json!({ "success": true, "result": all.iter().map(|one| self.instance(one.ty, &one.row)).collect::<Value>() });
            }
            None => {}
        }
        let changed = crate::state::changes(outcome).into_iter().map(|(change, instance)| json!({ "kind": format!("{change:?}").to_lowercase(), "operand": self.instance(instance.ty, &instance.row) }));
        let echo = Some(phrase.clone())
            .filter(|phrase| DECLARATIONS.contains(&kind_of(phrase)) && kind_of(phrase) != "extend");
        let changes: Vec<Value> = if phrase["updates"].as_bool().unwrap_or(self.updates) {
            echo.into_iter().chain(changed).collect()
        } else {
            Vec::new()
        };
        let triggers = outcome.performed.iter().map(|performed| {
            let mut trigger = self.with_kind(&performed.instance);
            trigger["parent"] = performed
                .parent
                .map_or("".into(), |parent| self.with_kind(&outcome.performed[parent].instance)["identifier"].take());
            trigger
        });
        let acts = outcome
            .violations
            .iter()
            .filter(|violation| violation.kind == ViolationKind::Act)
            .map(|violation| violation.instance.clone());
        let violations: Vec<Value> =
            acts.chain(self.state.interpreter.violated()).map(|instance| self.with_kind(&instance)).collect();
        json!({ "success": true, "changes": changes, "triggers": triggers.collect::<Value>(), "violated": !violations.is_empty(), "violations": violations })
    }
}
