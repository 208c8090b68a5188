//! A small typed tree of the Solidity that is generated. Constructors fold what is constant.

mod gas;
mod print;
mod support;
mod tidy;

use eflintc_syntax::Span;

use crate::layout::Store;
pub use gas::{Estimate, Estimator};
pub use print::event_declaration;
pub use support::support;
pub use tidy::{mutabilities, reachable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Bool,
    Uint,
    Int,
    Operation,
    /// Any other type, as written, with its data location.
    Other(&'static str),
}

impl Type {
    pub const STEP: Self = Self::Other("Step memory");
    pub const INSTANCES: Self = Self::Other("Instances memory");
    pub const VALUES: Self = Self::Other("int256[] memory");
    pub const SIGNERS: Self = Self::Other("address[] memory");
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
    BitOr,
    BitAnd,
    ShiftLeft,
    ShiftRight,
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
    /// ASCII without quotes or backslashes.
    Label(String),
    Variable(String),
    /// A constant or member of an enum, or a state variable that is passed by reference.
    Global(String),
    Member(Box<Expr>, &'static str),
    Index(Box<Expr>, Box<Expr>),
    /// A place in the state variable with this number.
    Storage(usize, Box<Expr>),
    Not(Box<Expr>),
    Complement(Box<Expr>),
    Binary(Op, Box<Expr>, Box<Expr>),
    Cast(Type, Box<Expr>),
    Call(String, Vec<Expr>),
    NewValues(usize),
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
    /// The counter's next value; `None` adds one.
    pub advance: Option<Expr>,
    pub body: Vec<Stmt>,
    pub most_rounds: f64,
    /// Its body always leaves the function, so it is written as an `if`.
    pub once: bool,
    pub blame: Blame,
    /// The store that it goes through, and how many words of bits that would be.
    pub scan: Option<(Store, f64)>,
}

/// Gas that the text of a function does not show. It prints as nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Charge {
    Storage {
        variable: usize,
        reads: f64,
        writes: f64,
    },
    /// A call that `_commit` makes later, for each time that this statement runs.
    Deferred(String),
    /// So many calls that `_commit` makes later, however often this statement runs.
    Once(String, u8),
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
    Revert(&'static str, Vec<Expr>),
    Charge(Charge),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mutability {
    Pure,
    View,
    Writes,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Function {
    pub name: String,
    pub doc: Vec<String>,
    pub parameters: Vec<(Type, String)>,
    pub returns: Option<Type>,
    pub external: bool,
    pub body: Vec<Stmt>,
    /// Functions that call each other share a name here, and together run at most so many times.
    pub cycle: Option<(String, f64)>,
}

pub fn variable(name: impl Into<String>) -> Expr {
    Expr::Variable(name.into())
}

pub fn call(name: impl Into<String>, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Call(name.into(), arguments.into_iter().collect())
}

pub fn number(value: impl Into<i128>) -> Expr {
    Expr::Number(value.into())
}

/// `body` if `condition` is true, without an `if` where none is needed.
pub fn when(condition: Expr, mut body: Vec<Stmt>) -> Vec<Stmt> {
    match (condition, &mut body[..]) {
        (Expr::Bool(false), _) | (_, []) => Vec::new(),
        // After a revert that is certain, solc warns of dead code, also in the callers.
        (Expr::Bool(true), [.., Stmt::Revert(..)]) => vec![Stmt::If(Expr::Global("true".into()), body, Vec::new())],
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

    /// Such an expression has to be evaluated even where its value makes no difference.
    pub fn may_overflow(&self) -> bool {
        matches!(self, Self::Call(name, _) if name == "_fit") || self.operands().into_iter().any(Self::may_overflow)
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
            other => Self::Not(Box::new(other)),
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
            (Op::And | Op::Or, deciding @ Self::Bool(_), _) => deciding,
            (Op::And | Op::Or, left, deciding @ Self::Bool(_)) if !left.may_overflow() => deciding,
            (Op::Add, Self::Number(0), kept)
            | (Op::Add | Op::Subtract | Op::ShiftRight, kept, Self::Number(0))
            | (Op::Multiply | Op::Divide, kept, Self::Number(1)) => kept,
            (Op::Add, left, Self::Number(value)) if value < 0 => left.op(Op::Subtract, Self::Number(-value)),
            (Op::Subtract, left, Self::Number(value)) if value < 0 => left.op(Op::Add, Self::Number(-value)),
            (op, left, right) => Self::Binary(op, Box::new(left), Box::new(right)),
        }
    }

    pub fn cast(self, ty: Type) -> Self {
        match self {
            Self::Number(value) if value >= 0 => self,
            other => Self::Cast(ty, Box::new(other)),
        }
    }

    pub fn member(self, name: &'static str) -> Self {
        Self::Member(Box::new(self), name)
    }

    pub fn index(self, index: Self) -> Self {
        Self::Index(Box::new(self), Box::new(index))
    }

    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Self::Member(inner, _)
            | Self::Storage(_, inner)
            | Self::Not(inner)
            | Self::Complement(inner)
            | Self::Cast(_, inner) => vec![inner],
            Self::Index(left, right) | Self::Binary(_, left, right) => vec![left, right],
            Self::Call(_, arguments) => arguments.iter().collect(),
            _ => Vec::new(),
        }
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.operands().into_iter().for_each(|operand| operand.walk(visit));
    }
}

impl Stmt {
    /// The expressions that are directly in it.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Let(_, _, value) | Self::Do(value) | Self::If(value, ..) | Self::Return(Some(value)) => vec![value],
            Self::Assign(target, _, value) => vec![target, value],
            Self::For(repeat) => [&repeat.counter.2, &repeat.condition].into_iter().chain(&repeat.advance).collect(),
            Self::Emit(_, arguments) | Self::Revert(_, arguments) => arguments.iter().collect(),
            Self::Comment(_) | Self::Return(None) | Self::Charge(_) => Vec::new(),
        }
    }
}

pub fn walk_statements<'a>(block: &'a [Stmt], visit: &mut impl FnMut(&'a Stmt)) {
    for statement in block {
        visit(statement);
        match statement {
            Stmt::If(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|block| walk_statements(block, visit))
            }
            Stmt::For(repeat) => walk_statements(&repeat.body, visit),
            _ => {}
        }
    }
}

pub fn walk_expressions<'a>(block: &'a [Stmt], visit: &mut impl FnMut(&'a Expr)) {
    walk_statements(block, &mut |statement| statement.expressions().into_iter().for_each(|expr| expr.walk(visit)));
}
