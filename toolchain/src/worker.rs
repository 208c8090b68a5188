//! One solc that takes inputs one after another.

use std::io::{BufRead as _, BufReader, Write as _};
use std::process::{Child, ChildStdin, ChildStdout, Stdio};

use serde_json::Value;

use crate::tools::LINE_SERVER;
use crate::{Error, Result, SolcProgram, command_without_secrets};

pub(crate) struct Worker<'a> {
    program: &'a SolcProgram,
    server: Option<Server>,
}

/// The npm build, which takes a second to start and longer to reach its speed.
struct Server {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::Environment(format!("solc failed: {cause}"))
}

impl<'a> Worker<'a> {
    pub fn new(program: &'a SolcProgram) -> Self {
        Self { program, server: None }
    }

    pub fn compile(&mut self, input: &Value) -> Result<Value> {
        if !self.program.batches {
            return compile_once(self.program, input);
        }
        let mut server = self.server.take().map_or_else(|| Server::start(self.program), Ok)?;
        let output = server.ask(input)?;
        self.server = Some(server);
        Ok(output)
    }
}

fn compile_once(program: &SolcProgram, input: &Value) -> Result<Value> {
    let mut command = command_without_secrets(&program.path);
    command.arg("--standard-json").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(failed)?;
    // solc reads all of its input before it writes. If it stops reading, its own message says more.
    let _ = child.stdin.take().map(|mut pipe| pipe.write_all(input.to_string().as_bytes()));
    let output = child.wait_with_output().map_err(failed)?;
    if !output.status.success() {
        return Err(failed(format!("{}: {}", output.status, String::from_utf8_lossy(&output.stderr).trim())));
    }
    serde_json::from_slice(&output.stdout).map_err(failed)
}

impl Server {
    fn start(program: &SolcProgram) -> Result<Self> {
        let mut command = command_without_secrets(&program.solc.solc);
        command.arg(program.path.with_file_name(LINE_SERVER));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().map_err(failed)?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).ok_or_else(|| failed("it has no pipes"))?;
        Ok(Self { child, input, output: BufReader::new(output) })
    }

    fn ask(&mut self, input: &Value) -> Result<Value> {
        self.input.write_all(format!("{input}\n").as_bytes()).map_err(failed)?;
        let mut line = String::new();
        if self.output.read_line(&mut line).map_err(failed)? == 0 {
            return Err(failed("it stopped without an answer, perhaps for want of memory"));
        }
        serde_json::from_str(&line).map_err(failed)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
