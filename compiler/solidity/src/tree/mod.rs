//! A small typed tree of the Solidity that is generated. Constructors fold what is constant.

mod module;
mod support;
mod walk;

use eflintc_syntax::Span;

use crate::plan::index::Scan;
use crate::plan::layout::RegionId;
pub use module::{Constant, ConstantId, Cycle, Function, FunctionId, Module, Mutability, Parameter, Role};
pub use support::{Hook, Support};
pub use walk::{mentions, rewrite_expressions, walk_expressions, walk_statements};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Bool,
    Uint,
    Int,
    Address,
    /// An open name as it comes from outside.
    Text,
    Selector,
    Operation,
    Enum(String),
    /// `int256[]`
    Values,
    /// The values of an instance that has too many for the stack.
    Row(usize),
    /// A set in memory.
    Instances,
    Opaque(Opaque),
}

/// A type in calldata that is only handed on to the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opaque {
    Phrases,
    Bindings,
    Addresses,
    Bytes,
}

impl Type {
    /// As it is hashed for a selector.
    pub fn in_signature(&self) -> String {
        match self {
            Self::Operation | Self::Enum(_) => "uint8".into(),
            Self::Opaque(Opaque::Phrases) => "(uint8,uint256,int256[])[]".into(),
            Self::Opaque(Opaque::Bindings) => "(uint256,address)[]".into(),
            other => other.to_string().split(' ').take(1).collect(),
        }
    }
}

/// A constant that the frame declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Known {
    Recorder,
    Numbered,
    /// One more than the greatest number of an open name.
    Names,
    Operation(eflintc_model::Change),
    Trigger,
    Phase(Phase),
}

/// The passes of a step over its queued changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Admit,
    Before,
    Write,
    Derive,
    After,
}

/// An error that the frame declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    UnknownPhrase,
    OutOfDomain,
    NotValid,
    NotEnabled,
    MissingInput,
    BoundExceeded,
    NothingToReport,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Callee {
    Generated(FunctionId),
    Support(Support),
    /// A function in one of the parts, which is reached by a call to the contract itself.
    Remote(FunctionId),
}

impl From<FunctionId> for Callee {
    fn from(id: FunctionId) -> Self {
        Self::Generated(id)
    }
}

impl From<Support> for Callee {
    fn from(support: Support) -> Self {
        Self::Support(support)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    BitAnd,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Bool(bool),
    Number(i128),
    /// A string of the agreement: its number, and how that is written.
    Name(i64, String),
    /// The number of an open name, in hexadecimal.
    Word(String),
    /// ASCII without quotes or backslashes.
    Label(String),
    Variable(String),
    Known(Known),
    Constant(ConstantId),
    /// The array of words, or a table.
    StateVariable(String),
    Member(Box<Expr>, &'static str),
    Index(Box<Expr>, Box<Expr>),
    /// A place in this region of storage.
    Storage(RegionId, Box<Expr>),
    Not(Box<Expr>),
    Binary(Op, Box<Expr>, Box<Expr>),
    Cast(Type, Box<Expr>),
    Call(Callee, Vec<Expr>),
    NewValues(usize),
    /// A [`Type::Row`] of these `int256` values.
    Row(Vec<Expr>),
    /// The arguments of the current call, as a row of so many values.
    Arguments(usize),
    Selector(FunctionId),
    /// The first topic of the event with this name.
    Topic(String),
    /// Whether the caller is anyone but the contract itself.
    IsOutsider,
}

/// What to tell the author when a loop makes an entry point too costly.
#[derive(Clone, Debug, PartialEq)]
pub struct Blame {
    pub span: Option<Span>,
    pub advice: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Loop {
    pub counter: (Type, String, Expr),
    pub condition: Expr,
    pub advance: Advance,
    pub body: Vec<Stmt>,
    pub most_rounds: f64,
    /// Its body always leaves the function, so it is written as an `if`.
    pub once: bool,
    pub blame: Blame,
    pub scan: Option<Scan>,
}

/// How a loop's counter gets its next value.
#[derive(Clone, Debug, PartialEq)]
pub enum Advance {
    Increment,
    To(Expr),
    /// The body sees to it.
    Nothing,
}

impl Loop {
    /// From 0 up to `end`.
    pub fn counting(counter: String, end: Expr, most_rounds: f64, blame: Blame, body: Vec<Stmt>) -> Self {
        let condition = variable(&counter).op(Op::Less, end);
        let counter = (Type::Uint, counter, number(0));
        Self { counter, condition, advance: Advance::Increment, body, most_rounds, once: false, blame, scan: None }
    }
}

impl From<Loop> for Stmt {
    fn from(repeat: Loop) -> Self {
        Self::For(Box::new(repeat))
    }
}

/// Gas that the text of a function does not show. It prints as nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Charge {
    Storage {
        region: RegionId,
        reads: f64,
        writes: f64,
    },
    /// The passes over one queued change of so many values, apart from what they call.
    Queued(usize),
    /// A call that is made when the step commits, for each time that this statement runs.
    Deferred(FunctionId),
    /// So many calls that are made then, however often this statement runs.
    Once(FunctionId, u8),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Stmt {
    Comment(String),
    Let(Type, String, Expr),
    Assign(Expr, Option<Op>, Expr),
    Do(Expr),
    If(Expr, Vec<Stmt>, Vec<Stmt>),
    For(Box<Loop>),
    Return(Option<Expr>),
    Emit(String, Vec<Expr>),
    Revert(Fault, Vec<Expr>),
    Charge(Charge),
}

pub fn variable(name: impl Into<String>) -> Expr {
    Expr::Variable(name.into())
}

pub fn call(callee: impl Into<Callee>, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Call(callee.into(), arguments.into_iter().collect())
}

/// A call for its effects.
pub fn run(callee: impl Into<Callee>, arguments: impl IntoIterator<Item = Expr>) -> Stmt {
    Stmt::Do(call(callee, arguments))
}

pub fn answer(truth: bool) -> Vec<Stmt> {
    vec![Stmt::Return(Some(Expr::Bool(truth)))]
}

pub fn number(value: impl Into<i128>) -> Expr {
    Expr::Number(value.into())
}

/// `body` if `condition` is true, without an `if` where none is needed.
pub fn when(condition: Expr, mut body: Vec<Stmt>) -> Vec<Stmt> {
    match (condition, &mut body[..]) {
        (Expr::Bool(false), _) | (_, []) => Vec::new(),
        // After a revert that is certain, solc warns of dead code, also in the callers.
        (Expr::Bool(true), [.., Stmt::Revert(..)]) => vec![Stmt::If(Expr::Bool(true), body, Vec::new())],
        (Expr::Bool(true), _) => body,
        (condition, [Stmt::If(inner, then, otherwise)]) if otherwise.is_empty() => {
            vec![Stmt::If(condition.and(inner.clone()), std::mem::take(then), Vec::new())]
        }
        (condition, _) => vec![Stmt::If(condition, body, Vec::new())],
    }
}

impl Expr {
    pub fn constant(&self) -> Option<i128> {
        match *self {
            Self::Number(value) => Some(value),
            Self::Name(code, _) => Some(code.into()),
            _ => None,
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::Bool(true), Self::and)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self::Bool(false), |left, right| left.op(Op::Or, right))
    }

    pub fn and(self, other: Self) -> Self {
        self.op(Op::And, other)
    }

    pub fn negated(self) -> Self {
        let opposite = |op| match op {
            Op::Equal => Some(Op::NotEqual),
            Op::NotEqual => Some(Op::Equal),
            Op::Less => Some(Op::GreaterOrEqual),
            Op::LessOrEqual => Some(Op::Greater),
            Op::Greater => Some(Op::LessOrEqual),
            Op::GreaterOrEqual => Some(Op::Less),
            _ => None,
        };
        match self {
            Self::Bool(truth) => Self::Bool(!truth),
            Self::Not(inner) => *inner,
            Self::Binary(op, left, right) if opposite(op).is_some() => {
                Self::Binary(opposite(op).unwrap_or(op), left, right)
            }
            // So that nothing is denied twice.
            Self::Binary(op @ (Op::And | Op::Or), left, right) if left.has_denial() || right.has_denial() => {
                left.negated().op(if op == Op::And { Op::Or } else { Op::And }, right.negated())
            }
            other => Self::Not(Box::new(other)),
        }
    }

    fn has_denial(&self) -> bool {
        match self {
            Self::Binary(Op::And | Op::Or, left, right) => left.has_denial() || right.has_denial(),
            other => matches!(other, Self::Not(_) | Self::Binary(Op::NotEqual, ..)),
        }
    }

    /// Solidity divides literals as fractions, so constants must be folded here, not there.
    pub fn op(self, op: Op, other: Self) -> Self {
        if let Some((a, b)) = self.constant().zip(other.constant()) {
            let folded = match op {
                Op::Add => a.checked_add(b).map(Self::Number),
                Op::Subtract => a.checked_sub(b).map(Self::Number),
                Op::Multiply => a.checked_mul(b).map(Self::Number),
                Op::Divide => a.checked_div(b).map(Self::Number),
                Op::Remainder => a.checked_rem(b).map(Self::Number),
                Op::Equal | Op::NotEqual => Some(Self::Bool((a == b) == (op == Op::Equal))),
                Op::Less | Op::GreaterOrEqual => Some(Self::Bool((a < b) == (op == Op::Less))),
                Op::Greater | Op::LessOrEqual => Some(Self::Bool((a > b) == (op == Op::Greater))),
                _ => None,
            };
            if let Some(folded) = folded {
                return folded;
            }
        }
        match (op, self, other) {
            (Op::And, Self::Bool(true), kept)
            | (Op::And, kept, Self::Bool(true))
            | (Op::Or, Self::Bool(false), kept)
            | (Op::Or, kept, Self::Bool(false)) => kept,
            (Op::And | Op::Or, deciding @ Self::Bool(_), _) | (Op::And | Op::Or, _, deciding @ Self::Bool(_)) => {
                deciding
            }
            (Op::And | Op::Or, left, right) if left == right => left,
            (Op::Add, Self::Number(0), kept)
            | (Op::Add | Op::Subtract, kept, Self::Number(0))
            | (Op::Multiply | Op::Divide, kept, Self::Number(1)) => kept,
            (Op::Multiply, zero @ Self::Number(0), Self::Known(_)) => zero,
            (Op::Add, left, Self::Number(value)) if value < 0 => left.op(Op::Subtract, Self::Number(-value)),
            (Op::Subtract, left, Self::Number(value)) if value < 0 => left.op(Op::Add, Self::Number(-value)),
            (op, left, right) => Self::Binary(op, Box::new(left), Box::new(right)),
        }
    }

    pub fn cast(self, ty: Type) -> Self {
        match self {
            Self::Number(value) if value >= 0 && matches!(ty, Type::Int | Type::Uint) => self,
            other => Self::Cast(ty, Box::new(other)),
        }
    }

    pub fn member(self, name: &'static str) -> Self {
        Self::Member(Box::new(self), name)
    }

    pub fn index(self, index: Self) -> Self {
        Self::Index(Box::new(self), Box::new(index))
    }
}
