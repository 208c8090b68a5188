//! `eflint-server` and `eflint-repl`, driven as the DYNAMOS and Brane clients drive them.
#![cfg(unix)]

#[path = "support/command.rs"]
mod command;
#[path = "support/http.rs"]
mod http;

use std::io::{BufRead as _, BufReader, Read as _, Write as _};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use command::{BINARY, Sandbox, repository};
use http::Running;
use serde_json::{Value, json};

const POLICY: &str = "
Fact user
Fact data
Fact may-read Identified by user * data
Fact read2x Identified by user * data
Open Fact vetted Identified by user
Event log Related to user
Event bill Related to user
Act read Actor user Related to data Holds when may-read() Syncs with log(), bill() Creates read2x()
Invariant no secrets Where !read2x(Joop, Secret).
+user(Ines). +data(Maps). +may-read(Ines, Maps).
";

fn linked(sandbox: &Sandbox, name: &str) -> Command {
    let _ = std::os::unix::fs::symlink(BINARY, sandbox.path(name));
    sandbox.program(sandbox.path(name))
}

struct Reasoner(Running, u16);

impl Reasoner {
    fn start(sandbox: &Sandbox, file: &[&str]) -> Self {
        Self::with_option(sandbox, file, "--other")
    }

    fn with_option(sandbox: &Sandbox, file: &[&str], option: &str) -> Self {
        let mut server = linked(sandbox, "eflint-server");
        server.args(file).args(["0", "-i", "lib", "--debug", option]).stdout(Stdio::piped());
        let (mut process, mut line) = (Running(server.spawn().expect("it starts")), String::new());
        BufReader::new(process.0.stdout.take().expect("piped")).read_line(&mut line).expect("a line");
        let port = line.trim().strip_prefix("Listening on 127.0.0.1:").expect("it listens");
        Self(process, port.parse().expect("a port"))
    }

    fn ask(&self, command: Value) -> Value {
        let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", self.1)).expect("it accepts"), String::new());
        writeln!(stream, "{command}")
            .and_then(|()| stream.read_to_string(&mut reply))
            .expect("a reply, and then it closes");
        assert!(reply.ends_with('\n') && reply.lines().count() == 1, "{reply}");
        serde_json::from_str(&reply).expect("JSON")
    }

    fn phrases(&self, text: &str) -> Value {
        self.ask(json!({ "command": "phrases", "text": text }))
    }
}

#[test]
fn the_policy_enforcer_asks_exports_restarts_and_loads() {
    let sandbox = Sandbox::with("lib/policy.eflint", POLICY);
    sandbox.write("main.eflint", "#require \"policy\".");
    let server = Reasoner::start(&sandbox, &["main.eflint"]);
    let reply = server.phrases("// a whole file\nExtend Fact data Derived from data(\"a \\\"b\\\\\").\n+user(Joop).\n?Holds(user(Joop)). ?Holds(user(Eva)).\n?-data When may-read(\"Ines\", data).");
    assert_eq!((&reply["errors"], &reply["query-results"]), (&json!([]), &json!(["success", "failure"])), "{reply}");
    assert_eq!(
        reply["inst-query-results"],
        json!([{ "fact-type": "data", "tagged-type": "string", "textual": "data(\"Maps\")", "value": "Maps" }])
    );
    assert_eq!((&reply["old-state"], &reply["new-state"]), (&json!(2), &json!(3)));
    for broken in ["+user(Eva). ?Holds(", "+user(Eva). +nobody(Eva).", "#include \"main.eflint\"."] {
        assert!(server.phrases(broken)["errors"][0]["message"].is_string(), "{broken}");
    }
    let reply = server.ask(json!({ "command": "action", "act-type": "read", "actor": "Joop", "objects": ["Secret"] }));
    assert_eq!(
        (&reply["violations"][0]["violation"], &reply["violations"][1]["invariant"]),
        (&json!("trigger"), &json!("no secrets")),
        "{reply}"
    );
    assert_eq!(reply["output-events"][0]["trans-syncs"].as_array().map(Vec::len), Some(2));
    assert_eq!(server.ask(json!({ "command": "status" })), reply);

    let mut graph = server.ask(json!({ "command": "create-export" }));
    for edge in graph["edges"].as_array_mut().expect("edges") {
        edge["po"]["label"] = edge["po"].as_object_mut().and_then(|po| po.remove("program")).expect("a program");
    }
    drop(server);
    let mut server = Reasoner::start(&sandbox, &[]);
    assert_eq!(server.ask(json!({ "command": "load-export", "graph": graph })), json!({ "response": "success" }));
    assert_eq!(server.ask(json!({ "command": "status" }))["created_facts"], reply["created_facts"]);
    assert_eq!(server.ask(json!({ "command": "history" }))["edges"].as_array().map(Vec::len), Some(3));
    assert_eq!(server.ask(json!({ "command": "load-export", "graph": {} }))["response"], "invalid command");
    assert_eq!(server.ask(json!({ "command": "revert", "value": 99 }))["response"], "invalid state");
    assert_eq!(server.ask(json!({ "command": "revert", "value": 1 }))["target_contents"], json!([]));
    assert_eq!(server.ask(json!({ "command": "kill" })), json!({ "response": "bye world.." }));
    assert!(server.0.0.wait().expect("it ends").success());
}

#[test]
fn values_are_matched_to_fields_and_input_is_asked_for() {
    let sandbox = Sandbox::with("policy.eflint", POLICY);
    let server = Reasoner::start(&sandbox, &["policy.eflint"]);
    let (user, data) =
        (json!({ "fact-type": "user", "value": "Ines" }), json!({ "fact-type": "data", "value": "Maps" }));
    let (permit, vetted) =
        (json!({ "fact-type": "may-read", "value": [data, user] }), json!({ "fact-type": "vetted", "value": user }));
    let answer = |command: &str, value: &Value, input: Value| {
        server.ask(json!({ "command": command, "value": value, "input": input }))
    };
    assert_eq!(
        answer("enabled", &json!({ "fact-type": "read", "arguments": [user, data] }), json!([]))["query-results"],
        json!(["success"])
    );
    assert_eq!(
        answer("terminate", &permit, json!([]))["terminated_facts"][0]["textual"],
        r#"may-read(user("Ines"),data("Maps"))"#
    );
    assert_eq!(answer("test-absent", &permit, json!([]))["query-results"], json!(["success"]));
    assert_eq!(
        answer("test-present", &vetted, json!([{ "value": vetted, "assignment": true }]))["query-results"],
        json!(["success"])
    );
    let reply = answer("test-present", &vetted, json!([]));
    assert_eq!((&reply["response"], &reply["values"]), (&json!("input required"), &json!([vetted])));
    assert_eq!(server.ask(json!({ "command": "phrase", "text": "+user(A). +user(B)." }))["new-state"], 5);
    assert_eq!(server.ask(json!({ "command": "trace-heads" }))["nodes"][0]["state_id"], 5);
    assert_eq!(server.ask(json!({ "command": "types" }))["types"]["data"], "Fact data");

    let stored = std::fs::read_to_string(repository("tests/formats/export-1.json")).expect("the fixture");
    assert_eq!(
        server.ask(json!({ "command": "load-export", "graph": stored.parse::<Value>().expect("JSON") }))["response"],
        "success"
    );
    assert_eq!(server.phrases("?Violated(rent(Ines, Joop)).")["query-results"], json!(["success"]));
}

/// Writes everything, closes, and only then reads.
fn piped(sandbox: &Sandbox, input: &str) -> (bool, String) {
    let mut process = linked(sandbox, "eflint-repl")
        .arg("policy.eflint")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("it starts");
    process.stdin.take().expect("piped").write_all(input.as_bytes()).expect("it reads");
    let output = process.wait_with_output().expect("it ends");
    (output.status.success(), String::from_utf8(output.stdout).expect("text"))
}

#[test]
fn the_policy_checker_gets_only_what_it_can_parse() {
    let sandbox = Sandbox::with("policy.eflint", POLICY);
    let (succeeded, printed) = piped(&sandbox, "?Enabled(read(Ines, Maps))\n?-user\nread(Joop, Secret)\n?user(Joop)\n");
    assert!(succeeded);
    insta::assert_snapshot!(printed);
    let many: String = (0..20_000).map(|number| format!("+user(\"u{number}\").\n")).collect();
    assert!(piped(&sandbox, &format!("{many}?user(\"u19999\").")).1.ends_with("query successful\n"));
    for failing in ["?user(Ines).\n+nobody(Ines).", "?vetted(Ines).", "?user(Ines).\n?("] {
        assert_eq!(piped(&sandbox, failing), (false, String::new()), "{failing}");
    }
}

#[test]
fn a_strict_client_gives_values_by_position_and_gets_only_the_keys_that_it_knows() {
    let server = Reasoner::with_option(&Sandbox::new(), &[], "--exact");
    let _idle = Vec::from_iter((0..40).map(|_| TcpStream::connect(("127.0.0.1", server.1)).expect("it accepts")));
    server.phrases("Fact boat. Fact metres Identified by Int. Fact size Identified by boat * metres. Fact long Identified by boat Holds when size(boat, 30). +boat(Aak).");
    let values = json!([{ "fact-type": "string", "value": "Aak" }, { "fact-type": "int", "value": 30 }]);
    let status = server.ask(json!({ "command": "create", "value": { "fact-type": "size", "arguments": values } }));
    assert_eq!(status["created_facts"][1]["textual"], "size(boat(\"Aak\"),metres(30))", "{status}");
    assert_eq!(status.as_object().map(|keys| keys.len()), Some(19));
    let asked = server.ask(json!({ "command": "test-present", "value": { "fact-type": "long", "value": "Aak" } }));
    assert_eq!(asked["query-results"], json!(["success"]));
    let types = server.ask(json!({ "command": "types" }))["types"].take();
    assert_eq!(
        types["long"]["domain"],
        json!({ "domain-type": "Products", "vars": [{ "domID": "boat", "string": "" }] })
    );
    assert_eq!(types["long"]["derivation"][0]["term"]["t"]["domID"], "size");
    assert_eq!(types["actor"]["domain"]["domain-type"], "AnyString");
}

#[test]
fn an_option_can_come_before_the_port() {
    let server = Reasoner::start(&Sandbox::new(), &["--exact"]);
    assert_eq!(server.ask(json!({ "command": "status" })).as_object().map(|keys| keys.len()), Some(19));
}
