//! The TCP protocol of `eflint-server`: one line of JSON each way, on a connection of its own.

mod exact;
mod status;
mod tree;
mod types;
mod values;

use std::io::{self, BufRead as _, BufReader, Read as _, Write as _};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use eflintc_model::{Kind, Program};
use serde_json::{Value, json};

use crate::state::Deadline;
use crate::{Cause, Failure};
use tree::Tree;

/// Clients give up after a minute.
const PATIENCE: Duration = Duration::from_secs(50);
const LONGEST_LINE: u64 = 64 << 20;
const MOST_CONNECTIONS: usize = 500;
/// A connection only reads and writes JSON. Its command gets a deep stack once it has its turn.
const CONNECTION_STACK: usize = 1 << 20;

pub struct Server {
    tree: Mutex<Tree>,
    /// A line that is no command is phrase text.
    accept_phrases: bool,
    /// Replies have the keys of the reference and no others.
    is_exact: bool,
}

/// Some clients look only at `response` and others only at `errors`, so a failure shows in both.
fn refusal(response: &str, kind: &str, message: &str) -> Value {
    json!({ "response": response, "message": message, "error": message, "errors": [{ "error-type": kind, "error": message, "type": kind, "message": message }] })
}

impl Server {
    pub fn new(program: Program, accept_phrases: bool) -> Result<Self, Failure> {
        Ok(Self { tree: Mutex::new(Tree::new(program)?), accept_phrases, is_exact: false })
    }

    /// For clients that accept no other keys than the reference's, and read `types` as trees.
    pub fn exact(self, is_exact: bool) -> Self {
        Self { is_exact, ..self }
    }

    /// Serves until the command `kill` ends the process.
    pub fn run(self, listener: TcpListener) -> io::Result<()> {
        let server = Arc::new(self);
        loop {
            // Nobody may be reading this.
            let _ = writeln!(io::stdout(), "--- AWAITING STATEMENT ---");
            let (Ok((mut stream, _)), server) = (listener.accept(), server.clone()) else { continue };
            if Arc::strong_count(&server) > MOST_CONNECTIONS {
                let why = format!("the server has {MOST_CONNECTIONS} connections open; try again");
                let _ = writeln!(stream, "{}", refusal("invalid command", "busy", &why));
                continue;
            }
            // Without a thread the connection closes, and the server goes on.
            let _ = std::thread::Builder::new().stack_size(CONNECTION_STACK).spawn(move || server.converse(stream));
        }
    }

    fn converse(&self, mut stream: TcpStream) -> io::Result<()> {
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut line = Vec::new();
        BufReader::new((&stream).take(LONGEST_LINE)).read_until(b'\n', &mut line)?;
        let request = match serde_json::from_slice::<Value>(&line) {
            _ if line.len() as u64 == LONGEST_LINE => Err(format!("a command has at most {LONGEST_LINE} bytes")),
            Err(_) if self.accept_phrases => Ok(json!({ "command": "phrase", "text": String::from_utf8_lossy(&line) })),
            read => read.map_err(|error| format!("a command is one line of JSON: {error}")),
        };
        let reply = match &request {
            Ok(request) => self.answer_in_turn(request)?,
            Err(why) => refusal("invalid command", "invalid command", why).to_string(),
        };
        let written = stream.write_all((reply + "\n").as_bytes());
        if request.is_ok_and(|request| request["command"] == "kill") {
            std::process::exit(0);
        }
        written
    }

    fn answer_in_turn(&self, request: &Value) -> io::Result<String> {
        let tree = &mut *self.tree.lock().unwrap_or_else(PoisonError::into_inner);
        std::thread::scope(|scope| {
            let deep = std::thread::Builder::new().stack_size(crate::STACK);
            let answering = deep.spawn_scoped(scope, || self.answer(tree, request).to_string())?;
            answering.join().map_err(|_| io::Error::other("the command ended in a fault of the server"))
        })
    }

    fn obey(&self, tree: &mut Tree, request: &Value) -> Result<Value, Failure> {
        if self.is_exact && request["command"] == "types" {
            return types::types(&tree.nodes[&tree.current].state.program);
        }
        let mut reply = obey(tree, request)?;
        if self.is_exact {
            exact::trim(&mut reply);
        }
        Ok(reply)
    }

    fn answer(&self, tree: &mut Tree, request: &Value) -> Value {
        self.obey(tree, request).unwrap_or_else(|failure| match failure.cause {
            Cause::Malformed => refusal("invalid command", "invalid command", &failure.message),
            Cause::NotFound => refusal("invalid state", "invalid state", &failure.message),
            Cause::MissingInput => {
                let mut reply = refusal("input required", "input required", &failure.message);
                reply["values"] = failure.details;
                reply
            }
            _ => refusal("invalid input", "compilation error", &failure.message),
        })
    }
}

fn obey(tree: &mut Tree, request: &Value) -> Result<Value, Failure> {
    let lacks = |key: &str| Cause::Malformed.because(format_args!("this command needs `{key}`"));
    let command = request["command"].as_str().ok_or_else(|| lacks("command"))?;
    let checker = tree.nodes[&tree.current].state.program.checker.clone();
    let input = values::input(&checker, &request["input"])?;
    let numbered = request
        .get("state")
        .or(request.get("value"))
        .and_then(Value::as_i64)
        .map(|number| usize::try_from(number).unwrap_or(0));
    let (chosen, no_state) =
        (numbered.unwrap_or(tree.current), || Cause::NotFound.because("there is no state with that number"));
    let sign = match command {
        "phrases" | "phrase" => {
            return tree.run(
                request["text"].as_str().ok_or_else(|| lacks("text"))?,
                &input,
                command == "phrase",
                Deadline::after(PATIENCE),
            );
        }
        "status" => return tree.status(chosen).ok_or_else(no_state),
        "revert" => return tree.revert(numbered.ok_or_else(|| lacks("value"))?).ok_or_else(no_state),
        "create-export" => return Ok(tree.export()),
        "load-export" => {
            return tree
                .load(&request["graph"])
                .map(|()| json!({ "response": "success" }))
                .map_err(|failure| Cause::Malformed.because(failure));
        }
        "facts" => {
            let mut state = tree.nodes[&tree.current].state.clone();
            return state.supply(&input).map(|()| json!({ "values": status::Listings::of(&mut state).contents }));
        }
        "history" => return tree.status(chosen).map(|_| history(tree, chosen)).ok_or_else(no_state),
        "trace-heads" => return Ok(heads(tree)),
        "types" => return Ok(types(&tree.nodes[&tree.current].state.program)),
        "physical-acts" => return Ok(physical_acts(&tree.nodes[&tree.current].state.program)),
        "kill" => return Ok(json!({ "response": "bye world.." })),
        "create" => "+",
        "terminate" => "-",
        "test-present" => "?Holds ",
        "test-absent" => "?!Holds ",
        "enabled" => "?Enabled ",
        "action" | "event" => "",
        _ => return Err(Cause::Malformed.because(format_args!("there is no command `{command}`"))),
    };
    let in_parts = request.get("act-type").map(|act| {
        let roles = ["actor", "recipient"].into_iter().filter_map(|role| request.get(role));
        json!({ "fact-type": act, "arguments": roles.chain(request["objects"].as_array().into_iter().flatten()).collect::<Vec<_>>() })
    });
    let value = request.get("value").or(in_parts.as_ref()).ok_or_else(|| lacks("value"))?;
    tree.run(&format!("{sign}{}.", values::text(&checker, value)?), &input, false, Deadline::after(PATIENCE))
}

fn history(tree: &Tree, until: usize) -> Value {
    let edges = tree.way_to(until).into_iter().filter_map(|number| {
        let (mut edge, node) = (tree.status(number)?, &tree.nodes[&number]);
        for (key, value) in [
            ("phrase", json!(node.transcript.trim_end())),
            ("input", node.input.lines().collect()),
            ("source_id", json!(node.parent)),
            ("target_id", json!(number)),
        ] {
            edge[key] = value;
        }
        Some(edge)
    });
    json!({ "edges": edges.collect::<Value>() })
}

fn heads(tree: &Tree) -> Value {
    let parents: std::collections::BTreeSet<usize> = tree.nodes.values().skip(1).map(|node| node.parent).collect();
    let heads = tree.nodes.iter().filter(|(number, _)| !parents.contains(number)).map(|(number, tree::Node { listings, .. })| {
        json!({ "state_id": number, "state_contents": listings.contents, "duties": listings.duties, "enabled-transitions": listings.enabled, "disabled-transitions": listings.disabled })
    });
    json!({ "nodes": heads.collect::<Value>() })
}

fn types(program: &Program) -> Value {
    let declared = program
        .spec()
        .types()
        .filter_map(|(_, ty)| Some((ty.name.to_string(), Value::from(program.sources.excerpt(ty.span?)))));
    json!({ "types": declared.collect::<serde_json::Map<_, _>>() })
}

fn physical_acts(program: &Program) -> Value {
    let acts = program.spec().types().filter(|(_, ty)| ty.kind == Kind::Physical);
    json!({ "physical-acts": acts.map(|(_, ty)| &*ty.name).collect::<Value>() })
}
