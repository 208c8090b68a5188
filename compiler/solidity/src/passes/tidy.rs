//! Removes dead code from one function, so that neither solc nor a reader meets any.

use crate::tree::{Callee, Expr, Function, Stmt, Support, answer, mentions, when};

fn ends(block: &[Stmt]) -> bool {
    match block.last() {
        Some(Stmt::Return(_) | Stmt::Revert(..)) => true,
        Some(Stmt::If(_, then, otherwise)) => ends(then) && ends(otherwise),
        _ => false,
    }
}

fn does_nothing(block: &[Stmt]) -> bool {
    block.iter().all(|statement| matches!(statement, Stmt::Comment(_) | Stmt::Charge(_)))
}

fn reachable_statements(block: Vec<Stmt>) -> Vec<Stmt> {
    let mut kept = Vec::new();
    for statement in block {
        match statement {
            Stmt::If(condition, then, otherwise) => match (tidy_block(then), tidy_block(otherwise)) {
                (then, otherwise) if otherwise.is_empty() => kept.extend(when(condition, then)),
                (then, otherwise) if then.is_empty() => kept.extend(when(condition.negated(), otherwise)),
                (then, otherwise) => kept.push(Stmt::If(condition, then, otherwise)),
            },
            Stmt::For(mut repeat) => {
                repeat.body = tidy_block(repeat.body);
                repeat.once = ends(&repeat.body);
                kept.extend((!repeat.body.is_empty()).then_some(Stmt::For(repeat)));
            }
            other => kept.push(other),
        }
        if ends(&kept) {
            break;
        }
    }
    kept
}

fn checks_caller(value: &Expr) -> bool {
    matches!(value, Expr::Call(Callee::Support(Support::Begin | Support::BeginQueued | Support::BeginReport), _))
}

fn tidy_block(block: Vec<Stmt>) -> Vec<Stmt> {
    let mut kept = reachable_statements(block);
    for position in (0..kept.len()).rev() {
        match &kept[position] {
            Stmt::Let(_, name, value) if !mentions(&kept[position + 1..], name) => {
                let effect = checks_caller(value).then(|| Stmt::Do(value.clone()));
                kept.splice(position..=position, effect);
            }
            _ => {}
        }
    }
    if does_nothing(&kept) { Vec::new() } else { kept }
}

/// The value of a function that declares a local and only returns it.
fn returned_at_once(body: &[Stmt]) -> Option<Expr> {
    let [Stmt::Let(_, name, value), Stmt::Return(Some(Expr::Variable(returned)))] = body else { return None };
    (name == returned).then(|| value.clone())
}

pub fn tidy(function: &mut Function) {
    let mut body = tidy_block(std::mem::take(&mut function.body));
    // A search without loops reads better as one expression.
    if let [.., Stmt::If(condition, then, otherwise), Stmt::Return(Some(Expr::Bool(last)))] = &body[..]
        && otherwise.is_empty()
        && *then == answer(!last)
    {
        let result = if *last { condition.clone().negated() } else { condition.clone() };
        body.splice(body.len() - 2.., [Stmt::Return(Some(result))]);
    }
    if let Some(value) = returned_at_once(&body) {
        body = vec![Stmt::Return(Some(value))];
    }
    if body.last() == Some(&Stmt::Return(None)) {
        body.pop();
    }
    function.body = body;
}
