//! `eflintc lsp`, driven as an editor drives it.

use std::io::{BufRead as _, BufReader, Read as _, Write as _};
use std::process::{Child, ChildStdout, Stdio};

use serde_json::{Value, json};

use crate::command::Sandbox;

struct Editor {
    sandbox: Sandbox,
    server: Child,
    replies: BufReader<ChildStdout>,
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}

impl Editor {
    fn of_a_new_project() -> Self {
        let sandbox = Sandbox::new();
        sandbox.run(&["new", "loan"]).exits(0);
        let mut server =
            sandbox.command(&["lsp"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("it starts");
        let replies = BufReader::new(server.stdout.take().expect("piped"));
        let mut editor = Self { sandbox, server, replies };
        editor.send(json!({ "id": 0, "method": "initialize", "params": { "capabilities": {} } }));
        editor.receive(|message| message["id"] == 0);
        editor.send(json!({ "method": "initialized", "params": {} }));
        editor
    }

    fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = "2.0".into();
        let text = message.to_string();
        write!(self.server.stdin.as_mut().expect("piped"), "Content-Length: {}\r\n\r\n{text}", text.len())
            .expect("it listens");
    }

    fn receive(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let mut header = String::new();
            (0..2).for_each(|_| _ = self.replies.read_line(&mut header).expect("a header"));
            let mut body = vec![0; header.trim().trim_start_matches("Content-Length: ").parse().expect("a length")];
            self.replies.read_exact(&mut body).expect("a body");
            let message = serde_json::from_slice(&body).expect("JSON");
            if is_wanted(&message) {
                return message;
            }
        }
    }

    fn uri(&self, file: &str) -> String {
        format!("file://{}", self.sandbox.path("loan").join(file).display())
    }

    /// Shows `text` in place of the file, and gives what is said of `marked`.
    fn open(&mut self, file: &str, text: &str, marked: &str) -> Value {
        let (document, marked) = (json!({ "uri": self.uri(file), "text": text }), self.uri(marked));
        self.send(json!({ "method": "textDocument/didOpen", "params": { "textDocument": document } }));
        self.receive(|message| message["params"]["uri"] == marked)["params"]["diagnostics"].take()
    }

    fn ask(&mut self, method: &str, file: &str, (line, character): (u32, u32), new_name: &str) -> Value {
        let position = json!({ "line": line, "character": character });
        let parameters = json!({
            "textDocument": { "uri": self.uri(file) }, "position": position, "range": { "start": position, "end": position }, "newName": new_name,
        });
        self.send(json!({ "id": 1, "method": format!("textDocument/{method}"), "params": parameters }));
        self.receive(|message| message["id"] == 1)
    }
}

#[test]
fn a_name_is_found_and_renamed_in_the_agreement_the_scenario_and_the_manifest() {
    let mut editor = Editor::of_a_new_project();
    let today = (2, 2);
    let definition = editor.ask("definition", "scenario.eflint", today, "");
    assert_eq!(definition["result"][0]["uri"], editor.uri("loan.eflint"), "{definition}");
    assert_eq!(definition["result"][0]["range"]["start"], json!({ "line": 6, "character": 5 }));
    let references = editor.ask("references", "scenario.eflint", today, "");
    assert_eq!(references["result"].as_array().map(Vec::len), Some(6), "{references}");
    let renamed = editor.ask("rename", "scenario.eflint", today, "date");
    let edits = ["loan.eflint", "scenario.eflint", "eflint.toml"]
        .map(|file| renamed["result"]["changes"][editor.uri(file)].as_array().map(Vec::len));
    assert_eq!(edits, [Some(3), Some(2), Some(1)], "{renamed}");
    assert_eq!(
        editor.ask("rename", "scenario.eflint", today, "owner")["error"]["message"],
        "`owner` is declared already"
    );
    assert!(editor.ask("hover", "scenario.eflint", (3, 1), "").to_string().contains("Holds when"));
    assert!(editor.ask("documentSymbol", "loan.eflint", (0, 0), "").to_string().contains("bring-back"));
}

#[test]
fn a_half_written_file_has_errors_completions_and_fixes() {
    let mut editor = Editor::of_a_new_project();
    let said =
        editor.open("scenario.eflint", "#require \"loan.eflint\".\nlent(Ada, Bo).\n?return-duty(", "scenario.eflint");
    assert_eq!(said.as_array().map(Vec::len), Some(2), "{said}");
    assert!(editor.ask("completion", "scenario.eflint", (2, 13), "").to_string().contains("\"borrower\""));
    let fixes = editor.ask("codeAction", "scenario.eflint", (1, 1), "");
    assert_eq!(fixes["result"][0]["title"], "Write `lend`", "{fixes}");
}

#[test]
fn an_unsaved_change_shows_in_the_manifest() {
    let mut editor = Editor::of_a_new_project();
    let changed = editor.sandbox.read("loan/loan.eflint").replace("today", "date");
    let said = editor.open("loan.eflint", &changed, "eflint.toml");
    assert!(said[0]["message"].as_str().is_some_and(|message| message.contains("`today`")), "{said}");
}

#[test]
fn no_rename_or_fix_changes_the_meaning() {
    let mut editor = Editor::of_a_new_project();
    assert!(
        editor.ask("rename", "loan.eflint", (3, 6), "escrow")["error"]["message"]
            .to_string()
            .contains("meaning of its own")
    );
    editor.open("other.eflint", "Fact [a] Identified by Int Fact b Identified by Int.\n?[a]-b == 2.", "other.eflint");
    assert!(editor.ask("rename", "other.eflint", (0, 6), "x")["error"]["message"].to_string().contains("would join"));
    editor.open("third.eflint", "Fact person.\n?(Exists person1, person2: person1 != persn2).", "third.eflint");
    assert_eq!(editor.ask("codeAction", "third.eflint", (1, 40), "")["result"][0]["title"], "Write `person2`");
}
