//! Why a step could not be taken.

use std::fmt;

use eflintc_model::{Instance, Printer};
use eflintc_syntax::{Diagnostic, Span};

use crate::engine::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Overflow,
    /// Triggering an instance whose values are outside their domains.
    OutsideDomain,
    /// Two instances of a `Var` or `Function` created for one key.
    Conflict,
    /// The rules have several stable models, or none where that is not accepted.
    Models,
    Limit,
}

#[derive(Clone, Debug)]
pub struct Error {
    pub kind: ErrorKind,
    pub diagnostic: Box<Diagnostic>,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.diagnostic.fmt(f)
    }
}

impl std::error::Error for Error {}

/// A few instances and how many more there are.
pub(crate) fn some_of(instances: &[Instance], printer: Printer<'_>) -> String {
    const SHOWN: usize = 6;
    let shown: Vec<String> =
        instances.iter().take(SHOWN).map(|instance| format!("`{}`", printer.short(instance))).collect();
    match instances.len() {
        0 => "nothing".into(),
        count if count > SHOWN => format!("{} and {} more", shown.join(", "), count - SHOWN),
        _ => shown.join(", "),
    }
}

pub(crate) fn no_model(span: Option<Span>, open: &[Instance], printer: Printer<'_>, strict: bool) -> Diagnostic {
    let mut types: Vec<&str> = open.iter().map(|instance| &*printer.spec[instance.ty].name).collect();
    types.dedup();
    let cycle = format!("the cycle through negation is {} -> {}", types.join(" -> "), types.first().unwrap_or(&""));
    let diagnostic = if strict {
        Diagnostic::error(span, "these rules contradict themselves: they have no stable model")
            .with_note(format!("undecided: {}", some_of(open, printer)))
    } else {
        Diagnostic::warning(span, "these rules have no stable model, so they are read as defaults")
            .with_note(format!("taken to hold: {}", some_of(open, printer)))
    };
    diagnostic.with_note(cycle).with_help("test a separate, stated fact under `Not`, and derive this one from it")
}

impl Error {
    pub(crate) fn new(fault: Fault, printer: Printer<'_>) -> Self {
        let limits = printer.spec.limits;
        let (kind, diagnostic) = match fault {
            Fault::Overflow(span, bits) => {
                (ErrorKind::Overflow, Diagnostic::error(span, format!("this overflows a signed {bits}-bit integer")))
            }
            Fault::OutsideDomain(instance) => {
                let (spec, mut leaves) = (printer.spec, printer.spec[instance.ty].leaves.iter().zip(&instance.row));
                let stray = leaves.find(|(leaf, value)| !spec.in_domain(leaf.ty, &[**value]));
                let why = stray.map(|(leaf, &value)| {
                    format!(": {} is not a value of `{}`", printer.value(leaf.primitive, value), spec[leaf.ty].name)
                });
                let message = format!("`{}` cannot be triggered{}", printer.short(&instance), why.unwrap_or_default());
                (ErrorKind::OutsideDomain, Diagnostic::error(None, message))
            }
            Fault::Conflict(first, second) => {
                let message = format!(
                    "one step creates both `{}` and `{}`, and only one of them can hold",
                    printer.short(&first),
                    printer.short(&second)
                );
                (ErrorKind::Conflict, Diagnostic::error(None, message))
            }
            Fault::Ambiguous(span, [first, second]) => {
                let error = Diagnostic::error(span, "these rules can be read in more than one way")
                    .with_note(format!("one stable model has {}", some_of(&first, printer)))
                    .with_note(format!("another has {} instead", some_of(&second, printer)));
                (ErrorKind::Models, error.with_help("state one of these facts, or make one rule take precedence"))
            }
            Fault::NoModel(span, open) => (ErrorKind::Models, no_model(span, &open, printer, true)),
            Fault::Unsettled(span) => {
                let error =
                    Diagnostic::error(span, "this rule aggregates over what it derives, and the result never settles");
                (ErrorKind::Models, error.with_help("aggregate over a separate type"))
            }
            Fault::TooMany(span, limit) => {
                let error = Diagnostic::error(span, format!("this gives more than {limit} instances"));
                (ErrorKind::Limit, error.with_help("if it is not endless, raise the limit with `--max-instances`"))
            }
            Fault::TooMuchWork(span) => {
                let error =
                    Diagnostic::error(span, format!("evaluating this takes more than {} bindings", limits.work));
                (
                    ErrorKind::Limit,
                    error.with_help("narrow what its variables range over, or raise the limit with `--max-work`"),
                )
            }
            Fault::Refused(diagnostic) => (ErrorKind::Limit, *diagnostic),
        };
        Self { kind, diagnostic: Box::new(diagnostic) }
    }
}
