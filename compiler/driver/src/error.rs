//! Failures, sorted by who can mend them.

use std::path::Path;

use eflintc_model::Rejected;
use eflintc_syntax::{Diagnostic, Sources};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The program, manifest or request is at fault. A span points into the program's sources.
    #[error(transparent)]
    Refused(Box<Diagnostic>),
    /// The same, with the sources, for a program that the caller has not seen.
    #[error(transparent)]
    Rejected(Box<Rejected>),
    /// The ledger turned a request down, or does not hold what it should. It is a finding.
    #[error("{0}")]
    Finding(String),
    /// A tool, the network, a node or the disk failed.
    #[error("{0}")]
    Environment(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub fn refused(message: impl Into<String>) -> Self {
        Diagnostic::error(None, message).into()
    }

    /// One error for all of `errors`, if there are any.
    pub fn all(mut errors: Vec<Diagnostic>, sources: &Sources) -> Option<Self> {
        errors.dedup_by(|a, b| (a.span, &a.message) == (b.span, &b.message));
        if errors.len() > 1 {
            return Some(Rejected { sources: sources.clone(), diagnostics: errors }.into());
        }
        errors.pop().map(Self::from)
    }

    /// Attaches the sources that a refusal points into.
    pub fn within(self, sources: &Sources) -> Self {
        match self {
            Self::Refused(diagnostic) => Rejected { sources: sources.clone(), diagnostics: vec![*diagnostic] }.into(),
            other => other,
        }
    }

    pub fn io(action: &str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |error| Self::Environment(format!("cannot {action} `{}`: {error}", path.display()))
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Refused(Box::new(diagnostic))
    }
}

impl From<eflintc_interp::Error> for Error {
    fn from(error: eflintc_interp::Error) -> Self {
        Self::Refused(error.diagnostic)
    }
}

impl From<Rejected> for Error {
    fn from(rejected: Rejected) -> Self {
        Self::Rejected(Box::new(rejected))
    }
}
