//! Each file in `tests/programs` gets its trace, a snapshot of its Solidity, and a run on the EVM.
//!
//! `NAME.toml` beside `NAME.eflint` is its manifest, and `NAME.steps` a scenario for it.

#[path = "support/command.rs"]
mod command;

use command::{Ran, Sandbox, repository};
use eflintc::Selection;

struct Case {
    name: String,
    files: Vec<String>,
    manifest: Option<String>,
}

impl Case {
    fn all() -> Vec<Self> {
        let folder = repository("tests/programs");
        let paths = std::fs::read_dir(&folder).expect("the folder").flatten().map(|entry| entry.path());
        let programs = paths.filter(|path| path.extension().is_some_and(|extension| extension == "eflint"));
        let each = programs.map(|path| {
            let name = path.file_stem().expect("a name").to_string_lossy().into_owned();
            let beside =
                |extension: &str| Some(format!("{name}.{extension}")).filter(|file| folder.join(file).exists());
            Self { files: ["eflint", "steps"].into_iter().filter_map(beside).collect(), manifest: beside("toml"), name }
        });
        each.collect()
    }

    fn run(&self, arguments: &[&str]) -> Ran {
        let mut command = Sandbox::new().command(arguments);
        Ran::of(command.current_dir(repository("tests/programs")).args(&self.files))
    }
}

#[test]
fn each_program_passes_its_own_queries_and_has_the_trace_that_it_had() {
    for case in Case::all() {
        let ran = case.run(&["run"]);
        assert!(
            ran.code < 2 && !ran.stdout.contains("false quer") && !ran.stdout.contains("query false"),
            "{}: {ran:?}",
            case.name
        );
        insta::assert_snapshot!(format!("{}.trace", case.name), ran.stdout);
    }
}

#[test]
fn each_program_has_the_solidity_that_it_had_and_agrees_with_it() {
    for case in Case::all() {
        let path = |file: &String| repository("tests/programs").join(file);
        let selection =
            Selection { manifest: case.manifest.as_ref().map(path), ..Selection::of(case.files.iter().map(path)) };
        let agreement = selection.load().expect("it is correct").agreement;
        let contract = agreement.last_stage().and_then(|stage| agreement.generate(&stage, None));
        let manifest = case.manifest.iter().flat_map(|manifest| ["--manifest", manifest]);
        let ran = case.run(&["verify", "--fuzz", "60"].into_iter().chain(manifest).collect::<Vec<_>>());
        let ran = ran.exits(if contract.is_ok() { 0 } else { 2 });
        assert!(!ran.stderr.contains("solc:"), "{}", ran.stderr);
        let refused = ran.stdout.lines().map(str::trim).filter(|line| line.starts_with("refused:"));
        let solidity = contract.map_or_else(|why| format!("// No contract: {why}"), |contract| contract.source);
        let text: String = refused.map(|line| format!("// In the scenario, {line}\n")).chain([solidity]).collect();
        insta::assert_snapshot!(format!("{}.sol", case.name), text);
    }
}
