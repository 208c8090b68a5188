//! Which functions call which, and what follows from that.

use std::collections::{BTreeMap, BTreeSet};

use crate::plan::index::Scan;
use crate::tree::{
    Callee, Expr, Function, FunctionId, Hook, Module, Mutability, Stmt, walk_expressions, walk_statements,
};

pub fn callees(function: &Function) -> BTreeSet<Callee> {
    let mut found = BTreeSet::new();
    walk_expressions(&function.body, &mut |expr| {
        if let Expr::Call(callee, _) = expr {
            found.insert(*callee);
        }
    });
    found
}

/// Who calls whom, as it was when this was made.
pub struct Graph {
    edges: BTreeMap<FunctionId, BTreeSet<Callee>>,
    hooks: BTreeMap<Hook, FunctionId>,
}

impl Graph {
    pub fn new(module: &Module) -> Self {
        Self { edges: module.ids().map(|id| (id, callees(&module[id]))).collect(), hooks: module.hooks.clone() }
    }

    pub fn update(&mut self, module: &Module, id: FunctionId) {
        self.edges.insert(id, callees(&module[id]));
    }

    /// The code that has to be in one contract with `roots`.
    pub fn reach(&self, roots: impl IntoIterator<Item = FunctionId>) -> BTreeSet<Callee> {
        let mut seen = BTreeSet::new();
        let mut pending: Vec<Callee> = roots.into_iter().map(Callee::Generated).collect();
        while let Some(callee) = pending.pop() {
            match callee {
                Callee::Generated(id) if seen.insert(callee) => pending.extend(&self.edges[&id]),
                Callee::Support(support) if seen.insert(callee) => {
                    pending.extend(support.profile().calls.iter().copied().map(Callee::Support));
                    pending.extend(
                        support.hooks().iter().filter_map(|hook| self.hooks.get(hook)).copied().map(Callee::Generated),
                    );
                }
                _ => {}
            }
        }
        seen
    }
}

/// All the code that the contract, its parts or its constructor can run.
pub fn in_use(module: &Module) -> BTreeSet<Callee> {
    Graph::new(module).reach(module.externals().into_iter().chain(module.hooks.get(&Hook::Found).copied()))
}

pub fn generated(callees: &BTreeSet<Callee>) -> impl Iterator<Item = FunctionId> {
    callees.iter().filter_map(|callee| if let Callee::Generated(id) = callee { Some(*id) } else { None })
}

/// Each loop through a store in the code that is in use.
pub fn scans(module: &Module) -> Vec<Scan> {
    let mut scans = Vec::new();
    for id in generated(&in_use(module)) {
        walk_statements(&module[id].body, &mut |statement| {
            if let Stmt::For(repeat) = statement {
                scans.extend(repeat.scan.clone());
            }
        });
    }
    scans
}

fn own_mutability(function: &Function) -> Mutability {
    let mut own = Mutability::Pure;
    walk_statements(&function.body, &mut |statement| {
        if matches!(statement, Stmt::Emit(..) | Stmt::Assign(Expr::Storage(..), ..)) {
            own = Mutability::Writes;
        }
    });
    walk_expressions(&function.body, &mut |expr| match expr {
        Expr::Storage(..) | Expr::IsOutsider | Expr::Call(Callee::Remote(_), _) => own = own.max(Mutability::View),
        Expr::Call(Callee::Support(support), _) => own = own.max(support.profile().mutability),
        _ => {}
    });
    own
}

/// The least mutability that each function can have, since solc warns of any more.
pub fn mutabilities(module: &Module) -> BTreeMap<FunctionId, Mutability> {
    let mut known: BTreeMap<FunctionId, Mutability> =
        module.ids().map(|id| (id, own_mutability(&module[id]))).collect();
    let mut callers = BTreeMap::<FunctionId, Vec<FunctionId>>::new();
    for id in module.ids() {
        for callee in callees(&module[id]) {
            if let Callee::Generated(callee) | Callee::Remote(callee) = callee {
                callers.entry(callee).or_default().push(id);
            }
        }
    }
    let mut pending: Vec<FunctionId> = module.ids().collect();
    while let Some(callee) = pending.pop() {
        for &caller in callers.get(&callee).into_iter().flatten() {
            if known[&caller] < known[&callee] {
                known.insert(caller, known[&callee]);
                pending.push(caller);
            }
        }
    }
    known
}
