//! Runs Z3 on one script, under a time limit.

use std::ffi::OsString;
use std::io::{Read as _, Write as _};
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;

use crate::{Error, Result, Tools, command_without_secrets, node};

pub(crate) const VERSION: &str = "5.2.0";
/// For starting up, and for a solver that overlooks its own limit.
const GRACE: Duration = Duration::from_secs(15);

pub struct Z3 {
    program: PathBuf,
    argument: OsString,
}

impl Tools {
    pub fn z3(&self) -> Result<Z3> {
        if let Some(program) = self.given("z3")?.or_else(|| which::which("z3").ok()) {
            return Ok(Z3 { program, argument: "-in".into() });
        }
        let launcher = self.install("z3-solver", VERSION, &[("z3.cjs", include_str!("z3.cjs"))])?.join("z3.cjs");
        Ok(Z3 { program: node("Z3")?, argument: launcher.into() })
    }
}

impl Z3 {
    /// What Z3 prints for `script`; `timeout` if it had to be stopped.
    pub fn solve(&self, script: &str, limit: Duration) -> Result<String> {
        let mut child = command_without_secrets(&self.program)
            .arg(&self.argument)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .map_err(Error::io("run", &self.program))?;
        let script = format!("(set-option :timeout {})\n{script}", limit.as_millis());
        let (input, answers, (sender, receiver)) = (child.stdin.take(), child.stdout.take(), mpsc::channel());
        // A solver that stops reading shows as an answer that makes no sense.
        std::thread::spawn(move || input.map(|mut input| input.write_all(script.as_bytes())));
        std::thread::spawn(move || {
            let mut printed = Vec::new();
            let _ = answers.map(|mut answers| answers.read_to_end(&mut printed));
            sender.send(String::from_utf8_lossy(&printed).into_owned())
        });
        let printed = receiver.recv_timeout(limit + GRACE).unwrap_or_else(|_| "timeout".into());
        let _ = child.kill().and_then(|()| child.wait());
        Ok(printed)
    }
}
