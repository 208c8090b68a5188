//! Going through the tree.

use super::{Advance, Expr, Stmt};

impl Expr {
    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Self::Member(inner, _) | Self::Storage(_, inner) | Self::Not(inner) | Self::Cast(_, inner) => vec![inner],
            Self::Index(left, right) | Self::Binary(_, left, right) => vec![left, right],
            Self::Call(_, operands) | Self::Row(operands) => operands.iter().collect(),
            _ => Vec::new(),
        }
    }

    fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.operands().into_iter().for_each(|operand| operand.walk(visit));
    }

    /// Operands first.
    fn rewrite(&mut self, change: &mut impl FnMut(&mut Self)) {
        match self {
            Self::Member(inner, _) | Self::Storage(_, inner) | Self::Not(inner) | Self::Cast(_, inner) => {
                inner.rewrite(change)
            }
            Self::Index(left, right) | Self::Binary(_, left, right) => {
                left.rewrite(change);
                right.rewrite(change);
            }
            Self::Call(_, operands) | Self::Row(operands) => {
                operands.iter_mut().for_each(|operand| operand.rewrite(change))
            }
            _ => {}
        }
        change(self);
    }
}

impl Stmt {
    /// The expressions that are directly in it.
    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Let(_, _, value) | Self::Do(value) | Self::If(value, ..) | Self::Return(Some(value)) => vec![value],
            Self::Assign(target, _, value) => vec![target, value],
            Self::For(repeat) => match &repeat.advance {
                Advance::To(next) => vec![&repeat.counter.2, &repeat.condition, next],
                _ => vec![&repeat.counter.2, &repeat.condition],
            },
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
                walk_statements(then, visit);
                walk_statements(otherwise, visit);
            }
            Stmt::For(repeat) => walk_statements(&repeat.body, visit),
            _ => {}
        }
    }
}

pub fn walk_expressions<'a>(block: &'a [Stmt], visit: &mut impl FnMut(&'a Expr)) {
    walk_statements(block, &mut |statement| statement.expressions().into_iter().for_each(|expr| expr.walk(visit)));
}

pub fn rewrite_expressions(block: &mut [Stmt], change: &mut impl FnMut(&mut Expr)) {
    for statement in block {
        match statement {
            Stmt::Let(_, _, value) | Stmt::Do(value) | Stmt::Return(Some(value)) => value.rewrite(change),
            Stmt::Assign(target, _, value) => {
                target.rewrite(change);
                value.rewrite(change);
            }
            Stmt::If(condition, then, otherwise) => {
                condition.rewrite(change);
                rewrite_expressions(then, change);
                rewrite_expressions(otherwise, change);
            }
            Stmt::For(repeat) => {
                repeat.counter.2.rewrite(change);
                repeat.condition.rewrite(change);
                if let Advance::To(next) = &mut repeat.advance {
                    next.rewrite(change);
                }
                rewrite_expressions(&mut repeat.body, change);
            }
            Stmt::Emit(_, arguments) | Stmt::Revert(_, arguments) => {
                arguments.iter_mut().for_each(|argument| argument.rewrite(change))
            }
            Stmt::Comment(_) | Stmt::Return(None) | Stmt::Charge(_) => {}
        }
    }
}

/// Whether a block uses the local or parameter `name`.
pub fn mentions(block: &[Stmt], name: &str) -> bool {
    let mut found = false;
    walk_expressions(block, &mut |expr| found |= matches!(expr, Expr::Variable(used) if used == name));
    found
}
