//! The numbered states of `eflint-server`, and their export.

use std::collections::BTreeMap;

use eflintc_interp::{Missing, Options};
use eflintc_model::{Phrase, Program};
use serde_json::{Value, json};

use super::status::{Listings, Output};
use super::values::plain;
use crate::state::Deadline;
use crate::{Cause, Failure, State};

const EXPORT_VERSION: u64 = 1;
const EMPTY: usize = 1;

#[derive(Clone)]
pub struct Node {
    pub state: State,
    pub listings: Listings,
    pub parent: usize,
    output: Output,
    /// Text that leads here from the parent, given `input`.
    pub transcript: String,
    pub input: String,
}

pub struct Tree {
    pub nodes: BTreeMap<usize, Node>,
    pub current: usize,
}

impl Tree {
    pub fn new(program: Program) -> Result<Self, Failure> {
        let state = State::empty(Options::default(), program.checker.limits());
        let empty = Node {
            state,
            listings: Listings::default(),
            parent: EMPTY,
            output: Output::default(),
            transcript: String::new(),
            input: String::new(),
        };
        let mut tree = Self { nodes: BTreeMap::from([(EMPTY, empty)]), current: EMPTY };
        let (state, phrases) = State::before(program, Options::default());
        // A question in the file that lacks input is no reason not to start.
        let changing: Vec<Phrase> = phrases.into_iter().filter(|phrase| !phrase.only_asks()).collect();
        tree.advance(state, &[&changing], "", Output::default(), Deadline::NONE)?;
        Ok(tree)
    }

    /// Runs text as one step, or as a step for each phrase, and gives the STATUS of it all.
    pub fn run(&mut self, text: &str, input: &str, each_a_step: bool, deadline: Deadline) -> Result<Value, Failure> {
        let mut state = self.nodes[&self.current].state.clone();
        state.supply(input)?;
        let (phrases, warnings) = state.program.extend("phrase", text)?;
        self.advance(
            state,
            &phrases
                .split_inclusive(|phrase| {
                    each_a_step && !phrase.only_asks() && (phrase.spec.is_some() || !phrase.declares())
                })
                .collect::<Vec<_>>(),
            input,
            Output::warned(warnings),
            deadline,
        )
    }

    fn advance(
        &mut self,
        mut state: State,
        steps: &[&[Phrase]],
        input: &str,
        mut all: Output,
        deadline: Deadline,
    ) -> Result<Value, Failure> {
        let (old, mut parent, mut added) = (self.current, self.current, Vec::new());
        for phrases in steps {
            let (mut output, mut transcript) = (Output::default(), String::new());
            for phrase in *phrases {
                let triggers =
                    phrase.statements.iter().any(|statement| statement.kind == eflintc_model::StatementKind::Trigger);
                let mut before = (triggers && !phrase.declares()).then(|| state.clone());
                let outcome = deadline.check().and_then(|()| state.run(phrase))?;
                if let Some(missing) = &outcome.missing {
                    return Err(input_required(&state, missing));
                }
                let effects_of = |before: &mut State| {
                    outcome
                        .performed
                        .iter()
                        .map(|performed| {
                            before
                                .ask(|interpreter, context| interpreter.effects(&performed.instance, context))
                                .unwrap_or_default()
                        })
                        .collect()
                };
                let effects: Vec<_> = before.as_mut().map(effects_of).unwrap_or_default();
                [&mut output, &mut all].into_iter().for_each(|output| output.add(&state, &outcome, &effects));
                transcript += &state.transcript(phrase, &outcome);
            }
            if !phrases.iter().all(Phrase::only_asks) {
                let mut kept = state.clone();
                kept.supply("")?;
                let number = self.nodes.keys().next_back().unwrap_or(&EMPTY) + added.len() + 1;
                added.push((
                    number,
                    Node {
                        listings: Listings::of(&mut kept),
                        output: output.finish(&state),
                        state: kept,
                        parent,
                        transcript,
                        input: input.into(),
                    },
                ));
                parent = number;
            }
        }
        self.nodes.extend(added);
        self.current = parent;
        Ok(all.finish(&state).status((old, &self.nodes[&old].listings), (parent, &self.nodes[&parent].listings)))
    }

    /// The STATUS of the step that led to a state.
    pub fn status(&self, number: usize) -> Option<Value> {
        let node = self.nodes.get(&number)?;
        Some(node.output.status((node.parent, &self.nodes[&node.parent].listings), (number, &node.listings)))
    }

    pub fn revert(&mut self, number: usize) -> Option<Value> {
        let node = self.nodes.get(&number)?;
        let old = std::mem::replace(&mut self.current, number);
        Some(Output::default().finish(&node.state).status((old, &self.nodes[&old].listings), (number, &node.listings)))
    }

    pub fn way_to(&self, number: usize) -> Vec<usize> {
        let mut way: Vec<usize> = std::iter::successors(Some(number), |number| Some(self.nodes[number].parent))
            .take_while(|&number| number != EMPTY)
            .collect();
        way.reverse();
        way
    }

    /// Clients rewrite the edges, so all that loading needs is in the nodes.
    pub fn export(&self) -> Value {
        let nodes = self.nodes.iter().map(|(number, node)| json!({ "ref": number, "config": { "version": EXPORT_VERSION, "parent": node.parent, "text": node.transcript, "input": node.input } }));
        let edges = self.nodes.iter().skip(1).map(|(number, node)| json!({ "source": node.parent, "target": number, "po": { "program": node.transcript, "input": [], "output": [] } }));
        json!({ "current": self.current, "nodes": nodes.collect::<Value>(), "edges": edges.collect::<Value>() })
    }

    pub fn load(&mut self, graph: &Value) -> Result<(), Failure> {
        let foreign = || Cause::Malformed.because("this is not a graph that `create-export` of this server made");
        let number = |value: &Value| value.as_u64().map(|number| number as usize).ok_or_else(foreign);
        let mut tree = Self { nodes: BTreeMap::from([(EMPTY, self.nodes[&EMPTY].clone())]), current: EMPTY };
        let mut nodes: Vec<&Value> =
            graph["nodes"].as_array().ok_or_else(foreign)?.iter().filter(|node| node["ref"] != EMPTY).collect();
        nodes.sort_by_key(|node| node["ref"].as_u64());
        for node in nodes {
            let config = &node["config"];
            if config["version"].as_u64().ok_or_else(foreign)? != EXPORT_VERSION {
                return Err(Cause::Malformed.because("this graph was made by a later eflintc; upgrade eflintc"));
            }
            let (parent, text, input) = (
                number(&config["parent"])?,
                config["text"].as_str().ok_or_else(foreign)?,
                config["input"].as_str().ok_or_else(foreign)?,
            );
            tree.revert(parent).ok_or_else(foreign)?;
            tree.run(text, input, false, Deadline::NONE)?;
            // A step whose statements came to nothing has no text.
            let unchanged =
                || Node { parent, output: Output::default(), transcript: String::new(), ..tree.nodes[&parent].clone() };
            let made = if tree.current == parent { Some(unchanged()) } else { tree.nodes.remove(&tree.current) };
            if tree.nodes.insert(number(&node["ref"])?, made.ok_or_else(foreign)?).is_some()
                || number(&node["ref"])? <= parent
            {
                return Err(foreign());
            }
            tree.current = parent;
        }
        tree.revert(number(&graph["current"])?).ok_or_else(foreign)?;
        *self = tree;
        Ok(())
    }
}

fn input_required(state: &State, missing: &Missing) -> Failure {
    let printer = state.printer();
    let value = match missing {
        Missing::Instance(instance) => plain(printer, instance.ty, &instance.row),
        Missing::Type(ty) => json!({ "fact-type": &*printer.spec[*ty].name }),
    };
    Failure {
        details: json!([value]),
        ..Cause::MissingInput.because(format_args!("input is needed for `{}`", missing.text(printer, false)))
    }
}
