//! A running `eflintc serve`, and a client that sends exactly what it is told to.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::io::{self, BufRead as _, BufReader, Read as _, Write as _};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

/// Killed when it is dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

pub struct Served {
    pub authority: String,
    _process: Running,
}

impl Served {
    pub fn start(mut serve: Command) -> Self {
        let mut process = Running(serve.args(["--port", "0"]).stdout(Stdio::piped()).spawn().expect("it starts"));
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().expect("piped")).read_line(&mut line).expect("a line");
        Self {
            authority: line.trim().strip_prefix("Listening on http://").expect("it listens").into(),
            _process: process,
        }
    }

    pub fn connect(&self) -> Client {
        let stream = TcpStream::connect(&self.authority).expect("it accepts");
        stream.set_read_timeout(Some(std::time::Duration::from_secs(120))).expect("a timeout");
        Client { stream: BufReader::new(stream), headers: format!("Host: {}\r\n", self.authority) }
    }
}

pub struct Client {
    pub stream: BufReader<TcpStream>,
    pub headers: String,
}

impl Client {
    pub fn send(&mut self, route: &str, body: &str) -> io::Result<()> {
        self.stream.get_mut().write_all(
            format!("{route} HTTP/1.1\r\n{}Content-Length: {}\r\n\r\n{body}", self.headers, body.len()).as_bytes(),
        )
    }

    pub fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        if self.stream.read_line(&mut line)? == 0 {
            Err(io::ErrorKind::UnexpectedEof.into())
        } else {
            Ok(line.trim().into())
        }
    }

    pub fn receive(&mut self) -> io::Result<(u16, Value)> {
        let (status, mut length) = (self.line()?[9..12].parse().expect("a status"), 0);
        while let Some((name, value)) = self.line()?.split_once(": ") {
            if name == "content-length" {
                length = value.parse().expect("a length");
            }
        }
        let mut body = vec![0; length];
        self.stream.read_exact(&mut body)?;
        Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
    }

    /// `route` is a method and a path.
    pub fn call(&mut self, route: &str, body: Value) -> (u16, Value) {
        self.send(route, &if body.is_null() { String::new() } else { body.to_string() })
            .and_then(|()| self.receive())
            .expect("a reply")
    }

    #[track_caller]
    pub fn ok(&mut self, route: &str, body: Value) -> Value {
        let (status, reply) = self.call(route, body);
        assert_eq!(status, 200, "{reply}");
        reply
    }

    #[track_caller]
    pub fn refused(&mut self, route: &str, body: Value, expected: u16, cause: &str) {
        let (status, reply) = self.call(route, body);
        assert!(
            status == expected && reply["errors"][0]["message"].as_str().is_some_and(|message| message.contains(cause)),
            "{status} {reply}"
        );
        assert!(!permits(&reply), "{reply}");
    }
}

/// How Brane's client judges a reply of the JSON specification.
pub fn permits(reply: &Value) -> bool {
    reply["results"]
        .as_array()
        .and_then(|results| results.last())
        .is_none_or(|last| last["result"] == true || last["violated"] == false)
}
