//! The language as users meet it: programs that test themselves, messages, encodings and limits.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;

use command::{BINARY, Ran, Sandbox, repository};
use serde_json::json;

#[test]
fn the_programs_pass_their_own_queries() {
    Sandbox::new().run(&["test", &repository("tests/programs").to_string_lossy()]).exits(0).says(" 0 failed");
}

#[test]
fn errors_and_warnings_read_as_they_did() {
    for entry in std::fs::read_dir(repository("tests/errors")).expect("the folder").flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let ran = Sandbox::with(&name, std::fs::read(entry.path()).expect("the file")).run(&["run", &name]);
        insta::assert_snapshot!(name.clone(), format!("exit code {}\n{}", ran.code, ran.stderr));
    }
}

#[test]
fn files_as_people_save_them_give_the_clean_result() {
    let clean = "// Café\nFact élève Identified by Zoë, \"de Vries\".\n+élève(\"de Vries\").\n+élève(Zoë).\n?-élève.\n";
    let utf16 = |order: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let run = |bytes: &[u8]| Sandbox::with("a.eflint", bytes).run(&["run", "a.eflint", "--json"]).exits(0).stdout;
    let expected = run(clean.as_bytes());
    assert!(expected.contains("Zoë"));
    for saved in [
        format!("\u{feff}{clean}").into_bytes(),
        utf16(u16::to_le_bytes, &format!("\u{feff}{clean}")),
        utf16(u16::to_be_bytes, &format!("\u{feff}{clean}")),
        utf16(u16::to_le_bytes, clean),
        clean.chars().map(|letter| letter as u8).collect(),
        clean.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        clean.replace("\"de Vries\"", "“de Vries”").into_bytes(),
        clean.replace(" by ", "\u{a0}by\u{a0}").into_bytes(),
        clean.replacen('é', "e\u{301}", 2).into_bytes(),
    ] {
        assert_eq!(run(&saved), expected, "{}", String::from_utf8_lossy(&saved));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn endless_input_is_refused_within_two_gigabytes() {
    let sandbox = Sandbox::new();
    let capped = |file: &str| {
        Ran::of(sandbox.program("sh").args(["-c", "ulimit -v 2097152; exec \"$0\" run \"$1\"", BINARY, file]))
    };
    for (text, code, message) in [
        (format!("?{}1{}.", "(".repeat(100_000), ")".repeat(100_000)), 2, "--max-nesting"),
        (format!("?{}True.", "!".repeat(100_000)), 2, "--max-nesting"),
        ("Fact n Identified by 1..9999999999. +n(9999999998). ?n(9999999998).".into(), 0, "1 query true"),
        ("Fact n Identified by 1..9999999999. +n.".into(), 2, "--max-"),
        ("#include \"a.eflint\".".into(), 2, "include each other"),
        ("Fact n Identified by Int Derived from n(0), (Foreach n: n(n + 1)). ?n(3).".into(), 2, "--max-"),
        ("Event e Related to int Syncs with e(int + 1). e(0).".into(), 2, "--max-"),
    ] {
        sandbox.write("a.eflint", text);
        capped("a.eflint").exits(code).says(message);
    }
    std::fs::File::create(sandbox.path("huge.eflint")).and_then(|file| file.set_len(1 << 30)).expect("a sparse file");
    capped("huge.eflint").exits(2).says("--max-source-bytes");
    sandbox.write("a.eflint", format!("?{}1{}.", "(".repeat(1000), ")".repeat(1000)));
    sandbox.run(&["run", "a.eflint", "--max-nesting", "2000"]).exits(0);
}

#[test]
fn input_settles_open_types() {
    let sandbox = Sandbox::with("a.eflint", "Open Fact adult. ?adult(Ines).");
    assert_eq!(sandbox.run(&["run", "a.eflint", "--json"]).exits(1).json_lines()[1]["missing"], "adult(\"Ines\")");
    sandbox.write("input.eflint", "+adult(Ines). -adult(Ines). Fact child.");
    sandbox.run(&["run", "a.eflint", "--input", "input.eflint"]).exits(2).says("both").says("can only be");
    sandbox.write("input.eflint", "+adult(Ines).");
    assert_eq!(
        sandbox.run(&["run", "a.eflint", "--json", "--input", "input.eflint"]).exits(0).json_lines()[1]["result"],
        json!(true)
    );
}

#[test]
fn assertion_comments_and_expected_failures() {
    let declared = "Fact guest Act enter Actor guest.\nenter(Ines).\n+guest(Ines).\n";
    for (statements, plain, expecting_failure) in [
        ("//#violated enter(*).\n//#assert guest(Ines).\n//#assert !guest(Joop).", 0, 1),
        ("?True.\n//#violated !enter(Ines).", 1, 0),
        ("//#assert guest(Joop).\n?False.", 1, 1),
    ] {
        let sandbox = Sandbox::with("a.eflint", format!("{declared}{statements}"));
        sandbox.run(&["test", "a.eflint"]).exits(plain);
        sandbox.run(&["test", "a.eflint", "--expect-failure"]).exits(expecting_failure);
    }
}

#[test]
fn the_readme_and_the_page_of_commands_work_as_written() {
    let readme = std::fs::read_to_string(repository("README.md")).expect("the README");
    let sandbox = Sandbox::with(
        "a.eflint",
        readme.split("```eflint").nth(1).and_then(|rest| rest.split("```").next()).expect("an agreement"),
    );
    sandbox.run(&["run", "a.eflint"]).exits(1).says("Verdict: 1 duty violation");
    manual::follow("docs/commands.md", &sandbox, &[]).says("Wrote a Foundry project");
}
