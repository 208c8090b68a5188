//! The eFLINT JSON specification, version 0.1.0.
//!
//! Some clients judge by the last result alone, and take an empty list for permission. So whenever
//! anything has failed, there is a last result, and it denies.

mod results;
pub mod text;

use eflintc_interp::{Options, Outcome};
use eflintc_syntax::Limits;
use serde_json::{Value, json};

use crate::effort::Effort;
use crate::room::Room;
use crate::state::Deadline;
use crate::{Cause, Failure, State};
use results::{Writer, Written, denial, write_list};
use text::{DECLARATIONS, Fields, Names, Translator};

const VERSION: &str = "0.1.0";

/// The reply to a request that was not carried out at all.
pub fn refusal(failure: &Failure) -> Value {
    json!({ "success": false, "errors": [failure.to_json()], "results": [denial("bquery", failure)] })
}

/// The reply as JSON.
pub fn answer(request: &Value, limits: Limits, effort: Effort) -> Result<String, Failure> {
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
        "ping" => Ok(json!({ "success": true }).to_string()),
        "handshake" => Ok(json!({
            "success": true, "supported_versions": [VERSION], "reasoner": "eflintc", "reasoner_version": env!("CARGO_PKG_VERSION"),
            "shares_updates": true, "shares_triggers": true, "shares_violations": true,
        }).to_string()),
        "phrases" => Exchange::new(effort, updates, effort.limits(limits))?.run(&phrases, effort.deadline()),
        _ => Err(Cause::Malformed.because(format_args!("there is no kind of request `{kind}`"))),
    }
}

struct Exchange {
    state: State,
    names: Names,
    updates: bool,
    effort: Effort,
    room: Room,
}

fn kind_of(phrase: &Value) -> &str {
    phrase["kind"].as_str().unwrap_or_default()
}

impl Exchange {
    fn new(effort: Effort, updates: bool, limits: Limits) -> Result<Self, Failure> {
        let mut state = State::empty(Options { derived: true, ..Options::default() }, limits);
        for phrase in state.read("prelude", "Fact ref.")? {
            state.run(&phrase)?;
        }
        Ok(Self { state, names: Names::default(), updates, effort, room: effort.room() })
    }

    fn run(mut self, phrases: &[Value], deadline: Deadline) -> Result<String, Failure> {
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
                let as_block = (block > 1).then(|| self.together(&rest[..block], position));
                done = as_block
                    .filter(|tried| tried.as_ref().err().is_none_or(|failure| self.ends_all(failure)))
                    .unwrap_or(done);
            }
            match done {
                Ok(done) => results.extend(done),
                Err(failure) if self.ends_all(&failure) => return Err(failure),
                Err(failure) => {
                    let denied = denial(kind_of(phrase), &failure);
                    results.push(Written { json: denied.to_string(), permits: false });
                    errors.push(denied["errors"][0].clone());
                }
            }
        }
        if let Some(last) = results.last_mut().filter(|last| last.permits && !errors.is_empty()) {
            let failure = Cause::Invalid.because("there is no verdict, since an earlier phrase failed");
            last.json = denial(kind_of(&phrases[phrases.len() - 1]), &failure).to_string();
        }
        let mut json = match errors.is_empty() {
            true => r#"{"success":true,"results":"#.to_owned(),
            false => format!(r#"{{"success":false,"errors":{},"results":"#, Value::from(errors)),
        };
        write_list(&mut json, results.into_iter().map(|result| result.json));
        Ok(json + "}")
    }

    fn ends_all(&self, failure: &Failure) -> bool {
        failure.cause == Cause::TooLarge || self.effort.is_too_little_for(failure)
    }

    /// Runs one phrase, or several declarations as a block.
    fn together(&mut self, phrases: &[Value], position: usize) -> Result<Vec<Written>, Failure> {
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
        let writer = Writer { state: &self.state, names: &self.names, updates: self.updates };
        let nothing = Outcome::default();
        let outcomes = before.iter().map(|phrase| (phrase, &nothing)).chain([(last, &outcome)]);
        let results = outcomes.map(|(phrase, outcome)| writer.result(phrase, outcome, &mut self.room)).collect();
        // Only declarations are cited later, and a request can have very many statements.
        if !DECLARATIONS.contains(&kind_of(last)) {
            self.state.program.sources = sources;
        }
        earlier.into_iter().for_each(|earlier| self.state = earlier);
        results
    }
}
