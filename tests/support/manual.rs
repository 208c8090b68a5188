//! Runs the shell blocks of a page of the manual, so that the page cannot drift.

use std::path::Path;

use crate::command::{BINARY, Ran, Sandbox, repository};

/// Runs the `sh` blocks as one script, in a copy of `examples/`. A line has to exit with 0, or with
/// the code that a comment `# exits N` gives.
pub fn follow(page: &str, sandbox: &Sandbox, variables: &[(&str, &str)]) -> Ran {
    let text = std::fs::read_to_string(repository(page)).expect("the page is there");
    let lines = text.split("```sh\n").skip(1).filter_map(|block| block.split("```").next()).flat_map(str::lines);
    let checked = lines.map(|line| match line.split_once(" # exits ") {
        Some((command, rest)) => format!("code=0; {command} || code=$?; test $code = {}\n", &rest[..1]),
        None => format!("{line}\n"),
    });
    let script =
        format!("set -euo pipefail\ntrap 'echo \"failed: $BASH_COMMAND\" >&2' ERR\n{}", checked.collect::<String>());
    let folders = [Path::new(BINARY).with_file_name("")]
        .into_iter()
        .chain(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect::<Vec<_>>());
    Ran::of(sandbox.program("cp").arg("-R").arg(repository("examples")).arg(".")).exits(0);
    Ran::of(
        sandbox
            .program("bash")
            .args(["-c", &script])
            .env("PATH", std::env::join_paths(folders).expect("a PATH"))
            .envs(variables.iter().copied()),
    )
    .exits(0)
}
