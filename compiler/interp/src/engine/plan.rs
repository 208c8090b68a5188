//! Query plans: nested loops and tests over a frame of slots.

use std::sync::Arc;

use eflintc_model::logic::{Slot, Term};
use eflintc_model::{Aggregation, Comparison, TypeId, ValueSet};
use eflintc_syntax::Span;

pub type RelationId = usize;
pub type CalleeId = usize;

/// One way of producing a rule's results.
#[derive(Debug)]
pub struct Plan {
    pub frame: usize,
    /// Where the caller's values go.
    pub inputs: Vec<Slot>,
    pub ops: Vec<Op>,
    pub head: Vec<Term>,
    pub span: Option<Span>,
}

/// Alternatives; a result may come from more than one.
pub type Plans = Arc<[Plan]>;

/// A predicate that is worked out when asked, for one choice of known columns.
#[derive(Clone, Debug)]
pub struct Callee {
    pub plans: Plans,
    /// It asks other such predicates, so repeating it could take exponential time.
    pub remembered: bool,
}

/// What `Enabled` needs of one type to follow `Syncs with`.
#[derive(Clone, Debug)]
pub struct SyncPlans {
    pub ready: Plans,
    pub targets: Vec<(TypeId, Plans)>,
}

/// An op runs the ops after it once for each way in which it succeeds.
#[derive(Debug)]
pub enum Op {
    Test(Test),
    Let(Slot, Term),
    /// Binds the one unknown slot of `pattern` so that it equals `value`, if that can be done.
    Solve {
        slot: Slot,
        pattern: Term,
        value: Term,
    },
    /// Dividing solves a product only when the known factor is not zero. Ends the plan.
    Split {
        factor: Term,
        nonzero: Vec<Op>,
        zero: Vec<Op>,
    },
    Scan {
        relation: RelationId,
        index: Option<usize>,
        key: Vec<Term>,
        binds: Vec<(usize, Slot)>,
    },
    Range {
        slot: Slot,
        values: ValueSet,
        limits: Vec<(Comparison, Term)>,
    },
    /// The distinct results of a callee.
    Enumerate {
        callee: CalleeId,
        inputs: Vec<Term>,
        binds: Vec<(usize, Slot)>,
    },
    /// The distinct values that any of the alternatives gives to `slots`.
    Union {
        alternatives: Vec<Vec<Op>>,
        slots: Vec<Slot>,
    },
    Aggregate {
        op: Aggregation,
        ops: Vec<Op>,
        term: Term,
        result: Slot,
        memo: Option<Memo>,
    },
}

#[derive(Debug)]
pub enum Test {
    Compare(Comparison, Term, Term),
    Within(ValueSet, Term),
    Member(RelationId, Vec<Term>),
    Call(CalleeId, Vec<Term>),
    Enabled(TypeId, Vec<Term>),
    Not(Box<Test>),
    /// Some alternative succeeds at least once.
    Any(Vec<Vec<Op>>, Option<Memo>),
}

/// Marks work whose result depends on fewer slots than the loops around it vary.
#[derive(Debug)]
pub struct Memo {
    pub id: usize,
    pub key: Vec<Slot>,
}

impl Op {
    /// Whether it has a loop or a call in it.
    pub fn is_costly(&self) -> bool {
        match self {
            Self::Test(test) => test.is_costly(),
            Self::Let(..) | Self::Solve { .. } => false,
            _ => true,
        }
    }
}

impl Test {
    fn is_costly(&self) -> bool {
        match self {
            Self::Compare(..) | Self::Within(..) | Self::Member(..) => false,
            Self::Call(..) | Self::Enabled(..) => true,
            Self::Not(inner) => inner.is_costly(),
            Self::Any(alternatives, _) => alternatives.iter().flatten().any(Op::is_costly),
        }
    }
}
