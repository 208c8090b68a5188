//! What a step asks for and what comes of it.

use eflintc_model::{Change, Instance, Printer, TypeId};
use eflintc_syntax::{Diagnostic, Span};

/// A statement about one instance, once its variables have been filled in.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Request {
    State(Change, Instance),
    Trigger(Instance),
}

impl Request {
    pub fn instance(&self) -> &Instance {
        match self {
            Self::State(_, instance) | Self::Trigger(instance) => instance,
        }
    }

    /// As an eFLINT statement, without the full stop.
    pub fn text(&self, printer: Printer<'_>) -> String {
        match self {
            Self::State(change, instance) => format!("{}{}", change.sign(), printer.short(instance)),
            Self::Trigger(instance) => printer.short(instance),
        }
    }

    /// Several requests as the one phrase that makes them all.
    pub fn phrase(requests: &[Self], printer: Printer<'_>) -> String {
        let statements: Vec<String> = requests.iter().map(|request| format!("{}.", request.text(printer))).collect();
        if statements.len() == 1 { statements.concat() } else { format!("{{ {} }}", statements.join(" ")) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub answers: Vec<Answer>,
    /// If set, the step did not happen.
    pub missing: Option<Missing>,
    /// What the statements came to. Making these again in the same state has the same outcome.
    pub requests: Vec<Request>,
    pub performed: Vec<Performed>,
    pub changes: Vec<StatedChange>,
    /// With [`Options::derived`](crate::Options): what began (`true`) or ceased to hold by rule.
    pub derived: Vec<(Instance, bool)>,
    pub violations: Vec<Violation>,
    /// Duties and invariants whose violation ended.
    pub repaired: Vec<Instance>,
    pub warnings: Vec<Diagnostic>,
}

impl Outcome {
    /// Whether something was stated or triggered.
    pub fn is_step(&self) -> bool {
        !self.requests.is_empty() && self.missing.is_none()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub span: Span,
    pub reply: Reply,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Truth(bool),
    Instances(Vec<Instance>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Missing {
    Instance(Instance),
    /// An infinite open type of which nothing is stated.
    Type(TypeId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Performed {
    pub instance: Instance,
    pub enabled: bool,
    /// The position of the transition that first synchronised with it; `None` if it was requested.
    pub parent: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatedChange {
    pub instance: Instance,
    pub change: Change,
    /// The change that would undo it.
    pub undo: Change,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ViolationKind {
    Act,
    Duty,
    Invariant,
}

impl ViolationKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Act => "act",
            Self::Duty => "duty",
            Self::Invariant => "invariant",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    pub kind: ViolationKind,
    pub instance: Instance,
    /// With [`Options::reasons`](crate::Options).
    pub why: Option<crate::Explanation>,
}
