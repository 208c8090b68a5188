//! Runs Z3, under a time limit.

use std::ffi::OsString;
use std::io::{BufRead as _, BufReader, Write as _};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use crate::{Error, Result, Tools, command_without_secrets, node};

pub(crate) const VERSION: &str = "5.2.0";
const READS_INPUT: &str = "-in";
const LAUNCHER: &str = "z3-stream.cjs";
const STARTING_UP: Duration = Duration::from_secs(15);
/// For reading the commands, and for a solver that overlooks its own limit.
const GRACE: Duration = Duration::from_secs(5);
const END: &str = "end of answer";

#[derive(Clone)]
pub struct Z3 {
    program: PathBuf,
    argument: OsString,
}

/// One Z3 that takes commands again and again. It is started when it is first needed.
pub struct Z3Session {
    z3: Z3,
    running: Option<Running>,
}

struct Running {
    child: Child,
    commands: Sender<String>,
    lines: Receiver<String>,
}

impl Tools {
    pub fn z3(&self) -> Result<Z3> {
        if let Some(program) = self.given("z3")?.or_else(|| which::which("z3").ok()) {
            return Ok(Z3 { program, argument: READS_INPUT.into() });
        }
        let launcher = self.install("z3-solver", VERSION, &[(LAUNCHER, include_str!("z3-stream.cjs"))])?.join(LAUNCHER);
        Ok(Z3 { program: node("Z3")?, argument: launcher.into() })
    }
}

impl Z3 {
    /// The program, or the script that Node.js runs.
    pub fn path(&self) -> PathBuf {
        if self.argument == READS_INPUT { self.program.clone() } else { self.argument.clone().into() }
    }

    /// What Z3 prints for `script`; `timeout` if it had to be stopped.
    pub fn solve(&self, script: &str, limit: Duration) -> Result<String> {
        let script = format!("(set-option :timeout {})\n{script}", limit.as_millis());
        Ok(self.session().run(&script, limit)?.unwrap_or_else(|| "timeout".into()))
    }

    pub fn session(&self) -> Z3Session {
        Z3Session { z3: self.clone(), running: None }
    }

    fn start(&self) -> Result<Running> {
        let mut command = command_without_secrets(&self.program);
        command.arg(&self.argument).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().map_err(Error::io("run", &self.program))?;
        let (input, output) = (child.stdin.take(), child.stdout.take());
        let (commands, to_write) = mpsc::channel::<String>();
        let (read, lines) = mpsc::channel();
        // On threads of their own, so that a solver which stops reading or writing holds nothing up.
        std::thread::spawn(move || {
            input.map(|mut input| to_write.iter().try_for_each(|text| input.write_all(text.as_bytes())))
        });
        std::thread::spawn(move || {
            output
                .map(|output| BufReader::new(output).lines().map_while(Result::ok).try_for_each(|line| read.send(line)))
        });
        Ok(Running { child, commands, lines })
    }
}

impl Z3Session {
    /// What Z3 prints for `commands`. `None` if it had to be stopped, or ran out of memory; the next call starts another.
    pub fn run(&mut self, commands: &str, limit: Duration) -> Result<Option<String>> {
        let is_new = self.running.is_none();
        let deadline = Instant::now() + limit + if is_new { STARTING_UP } else { GRACE };
        let running = self.running.take().map_or_else(|| self.z3.start(), Ok)?;
        // If it has ended, that shows below.
        let _ = running.commands.send(format!("{commands}\n(echo \"{END}\")\n"));
        let mut printed = String::new();
        loop {
            match running.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) if line.trim_matches('"') == END => break,
                Ok(line) => printed += &format!("{line}\n"),
                Err(RecvTimeoutError::Disconnected) if is_new => {
                    return Err(Error::Environment(format!("Z3 ended without an answer. {printed}").trim().into()));
                }
                Err(_) => return Ok(None),
            }
        }
        self.running = Some(running);
        Ok(Some(printed))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
