//! Passes that leave nothing for solc to warn about: no dead code, and exact mutability.

use std::collections::{BTreeMap, BTreeSet};

use super::{Expr, Function, Mutability, Stmt, support, walk_expressions, walk_statements, when};

fn ends(block: &[Stmt]) -> bool {
    match block.last() {
        Some(Stmt::Return(_) | Stmt::Revert(..)) => true,
        Some(Stmt::If(_, then, otherwise)) => ends(then) && ends(otherwise),
        _ => false,
    }
}

pub(super) fn mentions(block: &[Stmt], name: &str) -> bool {
    let mut found = false;
    walk_expressions(block, &mut |expr| found |= matches!(expr, Expr::Variable(used) if used == name));
    found
}

/// Overflow is an error even when the value is not needed.
fn overflow_checks(expr: &Expr) -> Vec<Stmt> {
    match expr {
        Expr::Call(name, _) if name == "_fit" => vec![Stmt::Do(expr.clone())],
        _ => expr.operands().into_iter().flat_map(overflow_checks).collect(),
    }
}

fn tidy(block: Vec<Stmt>) -> Vec<Stmt> {
    let mut kept = Vec::new();
    for statement in block {
        match statement {
            Stmt::If(condition, then, otherwise) if otherwise.is_empty() => kept.extend(when(condition, tidy(then))),
            Stmt::If(condition, then, otherwise) => kept.push(Stmt::If(condition, tidy(then), tidy(otherwise))),
            Stmt::For(mut repeat) => {
                repeat.body = tidy(repeat.body);
                repeat.once = ends(&repeat.body);
                kept.extend((!repeat.body.is_empty()).then_some(Stmt::For(repeat)));
            }
            other => kept.push(other),
        }
        if ends(&kept) {
            break;
        }
    }
    for position in (0..kept.len()).rev() {
        if let Stmt::Let(_, name, value) = &kept[position]
            && !mentions(&kept[position + 1..], name)
        {
            let effects = overflow_checks(value);
            kept.splice(position..=position, effects);
        }
    }
    if kept.iter().all(|statement| matches!(statement, Stmt::Comment(_))) { Vec::new() } else { kept }
}

impl Function {
    pub fn tidied(mut self) -> Self {
        self.body = tidy(self.body);
        // A search without loops reads better as one expression.
        let answer = |truth| Stmt::Return(Some(Expr::Bool(truth)));
        if let [.., Stmt::If(condition, then, otherwise), last] = &self.body[..]
            && (&then[..], &otherwise[..], last) == (&[answer(true)], &[], &answer(false))
        {
            let merged = Stmt::Return(Some(condition.clone()));
            self.body.splice(self.body.len() - 2.., [merged]);
        }
        self
    }

    fn callees(&self) -> BTreeSet<&str> {
        let mut names = BTreeSet::new();
        walk_expressions(&self.body, &mut |expr| {
            if let Expr::Call(name, _) = expr {
                names.insert(name.as_str());
            }
        });
        names
    }

    /// A measure of its code.
    pub fn size(&self) -> usize {
        let mut nodes = 4 + 2 * self.parameters.len();
        walk_expressions(&self.body, &mut |_| nodes += 1);
        nodes
    }
}

/// The functions, generated or not, that `roots` can come to call.
pub fn reachable<'a>(
    functions: &'a BTreeMap<String, Function>,
    roots: impl IntoIterator<Item = &'a str>,
) -> BTreeSet<&'a str> {
    let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(roots));
    while let Some(name) = pending.pop() {
        if seen.insert(name) {
            pending.extend(functions.get(name).into_iter().flat_map(Function::callees));
            pending.extend(support(name).into_iter().flat_map(|support| support.calls.iter().copied()));
        }
    }
    seen
}

pub fn mutabilities(functions: &BTreeMap<String, Function>) -> BTreeMap<&str, Mutability> {
    let mut known = BTreeMap::new();
    for (name, function) in functions {
        let mut own = Mutability::Pure;
        walk_statements(&function.body, &mut |statement| match statement {
            Stmt::Emit(..) | Stmt::Assign(Expr::Storage(..), ..) => own = Mutability::Writes,
            _ => statement.expressions().into_iter().for_each(|expr| {
                expr.walk(&mut |part| match part {
                    Expr::Storage(..) => own = own.max(Mutability::View),
                    Expr::Call(callee, _) => own = own.max(support(callee).map_or(own, |support| support.mutability)),
                    _ => {}
                });
            }),
        });
        known.insert(name.as_str(), own);
    }
    let calls: Vec<(&str, BTreeSet<&str>)> =
        functions.iter().map(|(name, function)| (name.as_str(), function.callees())).collect();
    loop {
        let mut changed = false;
        for (name, callees) in &calls {
            let needed = callees.iter().filter_map(|callee| known.get(callee)).max().copied();
            if let Some(needed) = needed.filter(|needed| *needed > known[name]) {
                known.insert(name, needed);
                changed = true;
            }
        }
        if !changed {
            return known;
        }
    }
}
