//! Exit codes, and which failure gets which.

use std::fmt;
use std::io;
use std::process::ExitCode;

use eflintc_ledger::Error;
use eflintc_model::{Program, Rejected};
use eflintc_server::{Cause, Failure};
use eflintc_syntax::{Diagnostic, Sources};

use crate::diagnostics;

/// What shells report for a process that Ctrl-C ended.
pub const INTERRUPTED: i32 = 130;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Fine,
    /// A false query, violation, missing input, disagreement or counterexample.
    Finding,
    BadInput,
    Environment,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}

/// A mistake of the user's that has no place in a source file.
#[derive(Debug)]
pub struct BadInput(pub String);

impl fmt::Display for BadInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadInput {}

pub fn bad_input(message: impl Into<String>) -> anyhow::Error {
    BadInput(message.into()).into()
}

/// An error that points into `sources`.
pub fn located(sources: &Sources, diagnostic: Diagnostic) -> anyhow::Error {
    Rejected { sources: sources.clone(), diagnostics: vec![diagnostic] }.into()
}

/// Attaches the sources that a refusal points into.
pub trait Locate<T> {
    fn locate(self, program: &Program) -> anyhow::Result<T>;
}

impl<T, E: Into<Error>> Locate<T> for Result<T, E> {
    fn locate(self, program: &Program) -> anyhow::Result<T> {
        Ok(self.map_err(|error| error.into().within(&program.sources))?)
    }
}

impl Status {
    pub fn finding_if(found: bool) -> Self {
        if found { Self::Finding } else { Self::Fine }
    }

    /// Shows `error` and says whose fault it is.
    pub fn report(error: &anyhow::Error) -> Self {
        let rejected = match error.downcast_ref() {
            Some(Error::Rejected(rejected)) => Some(&**rejected),
            _ => error.downcast_ref::<Rejected>(),
        };
        if let Some(Rejected { sources, diagnostics }) = rejected {
            diagnostics::show(sources, diagnostics);
            return Self::BadInput;
        }
        if let Some(Error::Refused(diagnostic)) = error.downcast_ref() {
            diagnostics::show(&Sources::default(), &[Diagnostic { span: None, ..(**diagnostic).clone() }]);
            return Self::BadInput;
        }
        // The reader has seen enough, as with `| head`.
        if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            return Self::Fine;
        }
        diagnostics::show(&Sources::default(), &[Diagnostic::error(None, format!("{error:#}"))]);
        match error.downcast_ref() {
            Some(Error::Finding(_)) => Self::Finding,
            _ if error.downcast_ref::<Failure>().is_some_and(|failure| failure.cause != Cause::Internal) => {
                Self::BadInput
            }
            _ if error.is::<BadInput>() => Self::BadInput,
            _ => Self::Environment,
        }
    }
}
