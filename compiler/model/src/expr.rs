//! Typed expressions: names resolved, conversions explicit, free variables bound.

use std::sync::Arc;

use eflintc_syntax::Span;

use crate::{Aggregation, Arithmetic, ClauseRole, Comparison, Primitive, Test, TypeId};

/// An index into [`Clause::variables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VarId(pub usize);

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Arc<str>,
    pub ty: TypeId,
    pub span: Span,
}

/// One expression of a declaration or statement, with the variables that it uses.
#[derive(Clone, Debug)]
pub struct Clause {
    pub role: ClauseRole,
    pub variables: Vec<Variable>,
    /// The first variables are the fields of the clause's type, or an atomic type's own value.
    /// `Derived from` and statements have none.
    pub parameters: usize,
    /// Bound around the body: by `Exists` if it is a condition, and by `Foreach` otherwise.
    pub free: Vec<VarId>,
    pub body: Expr,
}

impl Clause {
    pub fn span(&self) -> Span {
        self.body.span
    }

    /// The type of the instances that the clause yields, if it is not a condition.
    pub fn target(&self) -> Option<TypeId> {
        self.body.ty.instance()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ty {
    Bool,
    Value(Primitive),
    Instance(TypeId),
}

impl Ty {
    pub fn instance(self) -> Option<TypeId> {
        match self {
            Self::Instance(id) => Some(id),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Ty,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Bool(bool),
    /// An integer or the number of a string, as the expression's type says.
    Literal(i64),
    Variable(VarId),
    /// An instance whose row is the operands' rows in order. No value if its `Where` fails.
    Build(Vec<Expr>),
    Field(Box<Expr>, usize),
    /// The value inside an instance of an atomic type.
    Unwrap(Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    /// Both sides have one type; only integers are ordered.
    Compare(Comparison, Box<Expr>, Box<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    /// A value, then the condition without which there is none.
    When(Box<Expr>, Box<Expr>),
    Test(Test, Box<Expr>),
    Exists(Vec<VarId>, Box<Expr>),
    Forall(Vec<VarId>, Box<Expr>),
    Aggregate(Aggregation, Vec<VarId>, Box<Expr>),
}

impl Expr {
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        use ExprKind::*;
        let (list, first, second): (&[Expr], _, _) = match &self.kind {
            Bool(_) | Literal(_) | Variable(_) => (&[], None, None),
            Build(list) | And(list) | Or(list) => (list, None, None),
            Field(only, _) | Unwrap(only) | Not(only) | Test(_, only) => (&[], Some(&**only), None),
            Exists(_, only) | Forall(_, only) | Aggregate(_, _, only) => (&[], Some(&**only), None),
            Arithmetic(_, left, right) | Compare(_, left, right) | When(left, right) => {
                (&[], Some(&**left), Some(&**right))
            }
        };
        list.iter().chain(first).chain(second)
    }

    /// Visits this expression and everything in it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        self.operands().for_each(|operand| operand.walk(visit));
    }

    /// The parts that must all be true, in the order in which they are evaluated.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        match &self.kind {
            ExprKind::And(parts) => parts.iter().flat_map(Expr::conjuncts).collect(),
            ExprKind::When(value, condition) if self.ty == Ty::Bool => {
                [condition.conjuncts(), value.conjuncts()].concat()
            }
            _ => vec![self],
        }
    }
}
