//! Why a request was not carried out.

use std::fmt;

use eflintc_model::Rejected;
use eflintc_syntax::{Diagnostic, Sources};
use serde_json::{Value, json};

pub(crate) const AT_LIMIT: &str = "at_limit";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Malformed,
    /// The text has an error, or running it ends in one.
    Invalid,
    MissingInput,
    Unauthorized,
    Forbidden,
    NotFound,
    Conflict,
    TooLarge,
    Internal,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
    /// More fields for the reply.
    pub details: Value,
}

impl Cause {
    pub fn because(self, message: impl fmt::Display) -> Failure {
        Failure { cause: self, message: message.to_string(), details: json!({}) }
    }

    pub fn id_and_status(self) -> (&'static str, u16) {
        match self {
            Self::Malformed => ("malformed", 400),
            Self::Invalid => ("invalid", 422),
            Self::MissingInput => ("missing-input", 422),
            Self::Unauthorized => ("unauthorized", 401),
            Self::Forbidden => ("forbidden", 403),
            Self::NotFound => ("not-found", 404),
            Self::Conflict => ("conflict", 409),
            Self::TooLarge => ("too-large", 413),
            Self::Internal => ("internal", 500),
        }
    }
}

impl Failure {
    pub fn at(sources: &Sources, diagnostic: Diagnostic) -> Self {
        Rejected { sources: sources.clone(), diagnostics: vec![diagnostic] }.into()
    }

    /// Whether higher limits might have let the request through.
    pub(crate) fn is_at_limit(&self) -> bool {
        self.cause == Cause::TooLarge || self.details.get(AT_LIMIT).is_some()
    }

    pub fn to_json(&self) -> Value {
        let mut error = json!({ "id": self.cause.id_and_status().0, "message": self.message });
        self.details.as_object().into_iter().flatten().for_each(|(key, value)| error[key] = value.clone());
        error
    }
}

/// A line counted from 1, and a column counted from 0 in UTF-16 units, as editors do.
pub fn place(sources: &Sources, span: eflintc_syntax::Span, offset: u32) -> Value {
    let before = sources.file(span.file).text.get(..offset as usize).unwrap_or_default();
    let column = before.rsplit('\n').next().unwrap_or_default().encode_utf16().count();
    json!({ "line": sources.line(eflintc_syntax::Span { start: offset, ..span }), "column": column })
}

pub fn diagnostics_json(sources: &Sources, diagnostics: &[Diagnostic]) -> Value {
    let one = |diagnostic: &Diagnostic| {
        let Diagnostic { message, span, notes, help, .. } = diagnostic;
        json!({
            "severity": if diagnostic.is_error() { "error" } else { "warning" },
            "message": std::iter::once(message).chain(notes).chain(help).cloned().collect::<Vec<_>>().join("\n"),
            "from": span.map(|span| place(sources, span, span.start)),
            "to": span.map(|span| place(sources, span, span.end)),
        })
    };
    diagnostics.iter().map(one).collect()
}

impl From<Rejected> for Failure {
    fn from(rejected: Rejected) -> Self {
        Self {
            details: json!({ "diagnostics": diagnostics_json(&rejected.sources, &rejected.diagnostics) }),
            ..Cause::Invalid.because(rejected)
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
