//! An estimate of the bytes that solc makes of a function, mostly on the high side, so that a contract
//! can be split before it is compiled.

use crate::tree::{Callee, Expr, Function, Module, Op, Stmt, Support, Type, walk_expressions, walk_statements};

/// The code that tries a batch in every order, and each row of its table.
const REHEARSING: usize = 2200;
const CONTEST: usize = 12;

/// solc leaves from four to eight tenths of what the parts add up to. It is cheaper to compile a
/// rare contract again than to split many that would fit.
fn optimised(weight: usize) -> usize {
    weight * 7 / 10
}

fn of_expression(expr: &Expr) -> usize {
    match expr {
        Expr::Number(value) => 2 + (128 - value.leading_zeros() as usize).min(72) / 8,
        Expr::Word(_) => 30,
        Expr::Label(text) => 45 + 2 * text.len(),
        Expr::Binary(Op::And | Op::Or, ..) => 16,
        Expr::Call(Callee::Remote(_), arguments) => 170 + 12 * arguments.len(),
        Expr::Call(_, arguments) => 12 + 2 * arguments.len(),
        Expr::Index(..) => 18,
        Expr::Storage(..) | Expr::Selector(_) | Expr::IsOutsider => 10,
        Expr::Cast(Type::Enum(_), _) => 20,
        Expr::NewValues(_) | Expr::Topic(_) => 70,
        Expr::Row(values) => 30 + 6 * values.len(),
        Expr::Arguments(_) => 130,
        _ => 2,
    }
}

fn of_statement(statement: &Stmt) -> usize {
    match statement {
        Stmt::If(..) => 14,
        Stmt::For(_) => 35,
        Stmt::Emit(_, arguments) => 50 + 7 * arguments.len(),
        Stmt::Revert(_, arguments) => 25 + 15 * arguments.len(),
        Stmt::Comment(_) | Stmt::Charge(_) => 0,
        _ => 4,
    }
}

pub fn of_function(function: &Function) -> usize {
    let of_parameter = |ty: &Type| match ty {
        _ if !function.is_external() => 2,
        Type::Values | Type::Row(_) | Type::Opaque(_) => 120,
        Type::Text => 40,
        _ => 10,
    };
    let mut weight = if function.is_external() { 65 } else { 6 };
    weight += function.parameters.iter().map(|parameter| of_parameter(&parameter.ty)).sum::<usize>();
    walk_expressions(&function.body, &mut |expr| weight += of_expression(expr));
    walk_statements(&function.body, &mut |statement| weight += of_statement(statement));
    optimised(weight)
}

/// What the main contract has of its own for money and for cases.
pub fn of_extras(terms: &eflintc_driver::Terms) -> usize {
    let has_money = !terms.money.tokens.is_empty();
    2000 * usize::from(has_money) + 1500 * usize::from(has_money && terms.governed) + 1000 * usize::from(terms.cases)
}

pub fn of_callee(module: &Module, callee: Callee) -> usize {
    match callee {
        Callee::Generated(id) => of_function(&module[id]),
        Callee::Support(Support::Perform) if module.contests > 0 => {
            optimised(Support::Perform.profile().weight + REHEARSING) + CONTEST * module.contests
        }
        Callee::Support(support) => optimised(support.profile().weight),
        Callee::Remote(_) => 0,
    }
}
