//! Spreads code that is too large for one contract over parts, which run on the main contract's storage.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_syntax::Diagnostic;
use sha3::{Digest as _, Keccak256};

use super::calls::{Graph, generated};
use super::weight;
use crate::CODE_SIZE_LIMIT;
use crate::naming::{Clash, Namespace};
use crate::tree::{Callee, Expr, Fault, Function, FunctionId, Hook, Module, Parameter, Role, Stmt, Type, when};

/// How the name ends of a function that only the agreement itself may call.
pub const IN_PART: &str = "InPart";

/// The main contract's own functions, and the accounts in its code.
const FRAME_WEIGHT: usize = 2000;
/// What the main contract has for each function that it routes, and for each part.
const ROUTE_WEIGHT: usize = 7;
const PART_WEIGHT: usize = 110;
/// Moving less than this to another part gains nothing.
const LIGHTEST_REMOTE: usize = 600;

pub struct Part {
    pub name: String,
    pub functions: Vec<FunctionId>,
}

/// Where the main contract sends a call that is not its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    pub selector: [u8; 4],
    pub part: usize,
    pub function: FunctionId,
}

/// Which contract has each external function.
pub struct Partition {
    pub main: Vec<FunctionId>,
    pub parts: Vec<Part>,
    /// In the order of their selectors.
    pub routes: Vec<Route>,
    /// Whether the constructor has all the code that it takes to open the contract.
    pub opens_at_once: bool,
}

impl Partition {
    pub fn whole(module: &Module) -> Self {
        Self { main: module.externals(), parts: Vec::new(), routes: Vec::new(), opens_at_once: true }
    }
}

/// What the module would weigh as one contract.
pub fn whole_weight(module: &Module) -> usize {
    let code = Graph::new(module).reach(module.externals());
    FRAME_WEIGHT + module.extras + code.into_iter().map(|callee| weight::of_callee(module, callee)).sum::<usize>()
}

struct Splitter<'a> {
    module: &'a mut Module,
    names: &'a mut Namespace,
    graph: Graph,
    weights: BTreeMap<FunctionId, usize>,
}

/// `most` is the most weight that one contract gets, where its functions allow that.
pub fn split(
    module: &mut Module,
    names: &mut Namespace,
    name: &str,
    most: Option<usize>,
) -> Result<Partition, Diagnostic> {
    let most = most.unwrap_or(CODE_SIZE_LIMIT);
    let weights = module.ids().map(|id| (id, weight::of_function(&module[id]))).collect();
    let mut splitter = Splitter { graph: Graph::new(module), module, names, weights };
    let in_use = splitter.graph.reach(splitter.module.externals());
    for id in generated(&in_use) {
        if splitter.module[id].role == Role::Cases {
            splitter.make_remote(id);
        }
    }
    // An entry point that fills most of a part would leave no room to share code with others.
    let mut pending = splitter.module.externals();
    while let Some(entry) = pending.pop() {
        pending.extend(splitter.lighten(entry, most.max(CODE_SIZE_LIMIT / 3) * 3 / 4)?);
    }
    let mut partition = splitter.pack(name, most)?;
    let founding = splitter.graph.reach(splitter.module.hooks.get(&Hook::Found).copied());
    let is_stub = |id: FunctionId| {
        super::calls::callees(&splitter.module[id]).iter().any(|callee| matches!(callee, Callee::Remote(_)))
    };
    partition.opens_at_once =
        splitter.weight(&founding) <= CODE_SIZE_LIMIT * 2 / 3 && !generated(&founding).any(is_stub);
    Ok(partition)
}

impl Splitter<'_> {
    fn weight<'c>(&self, code: impl IntoIterator<Item = &'c Callee>) -> usize {
        let each = code.into_iter().map(|&callee| match callee {
            Callee::Generated(id) => self.weights[&id],
            other => weight::of_callee(self.module, other),
        });
        each.sum()
    }

    /// Moves the body of a function to an external one, and leaves a call of that.
    fn make_remote(&mut self, id: FunctionId) -> FunctionId {
        let stub = &mut self.module[id];
        let guard = when(Expr::IsOutsider, vec![Stmt::Revert(Fault::UnknownPhrase, Vec::new())]);
        let remote = Function {
            name: self.names.claim(&format!("{}{IN_PART}", &stub.name[1..]), Clash::NUMBER),
            doc: vec![format!("The code of `{}`. Only the contract itself can call it.", stub.name)],
            role: Role::Remote,
            body: [guard, std::mem::take(&mut stub.body)].concat(),
            ..stub.clone()
        };
        let remote = self.module.add(remote);
        let stub = &mut self.module[id];
        let forward = Expr::Call(Callee::Remote(remote), stub.parameters.iter().map(Parameter::value).collect());
        stub.body = vec![if stub.returns.is_some() { Stmt::Return(Some(forward)) } else { Stmt::Do(forward) }];
        for changed in [id, remote] {
            self.graph.update(self.module, changed);
            self.weights.insert(changed, weight::of_function(&self.module[changed]));
        }
        remote
    }

    /// Makes the heaviest things that `entry` calls remote, until it weighs at most `most`.
    fn lighten(&mut self, entry: FunctionId, most: usize) -> Result<Vec<FunctionId>, Diagnostic> {
        let mut made = Vec::new();
        loop {
            let code = self.graph.reach([entry]);
            let weight = self.weight(&code);
            if weight <= most {
                return Ok(made);
            }
            let movable = generated(&code).filter(|&id| can_be_remote(&self.module[id]));
            let weighed = movable.map(|id| (self.weight(&self.graph.reach([id])), id));
            let worthwhile: Vec<_> = weighed.filter(|&(weight, _)| weight >= LIGHTEST_REMOTE).collect();
            match worthwhile.iter().filter(|&&(weight, _)| weight <= most).max().or(worthwhile.iter().min()) {
                Some(&(_, heaviest)) => made.push(self.make_remote(heaviest)),
                // The estimate is on the high side, so only solc can tell whether this fits.
                None if weight <= 2 * CODE_SIZE_LIMIT => return Ok(made),
                None => {
                    let function = &self.module[entry];
                    let message = format!(
                        "the code of `{}` alone is over the {CODE_SIZE_LIMIT} bytes of a contract",
                        function.name
                    );
                    return Err(Diagnostic::error(function.span, message)
                        .with_help("spread its clauses over several declarations"));
                }
            }
        }
    }

    /// Fills one contract after another, since functions that are declared together share most.
    fn pack(&mut self, name: &str, most: usize) -> Result<Partition, Diagnostic> {
        let externals = self.module.externals();
        let total = self.weight(&self.graph.reach(externals.iter().copied()));
        let frame = FRAME_WEIGHT
            + self.module.extras
            + ROUTE_WEIGHT * externals.len()
            + PART_WEIGHT * (2 * total / CODE_SIZE_LIMIT + 1);
        let mut groups = vec![Vec::new()];
        let mut code = BTreeSet::new();
        let mut filled = frame;
        for id in externals {
            let own = self.graph.reach([id]);
            let is_barred = groups.len() == 1 && self.module[id].role == Role::Remote;
            if is_barred || filled + self.weight(own.difference(&code)) > most && filled > 0 {
                groups.push(Vec::new());
                code.clear();
                filled = 0;
            }
            filled += self.weight(own.difference(&code));
            code.extend(own);
            let last = groups.len() - 1;
            groups[last].push(id);
        }
        if frame > CODE_SIZE_LIMIT || groups.len() > u8::MAX.into() {
            let message = "this agreement has more functions than one contract can route to its parts";
            return Err(Diagnostic::error(None, message)
                .with_help("use `version = 2` in eflint.toml, which has fewer, or divide the agreement in two"));
        }
        let main = groups.remove(0);
        let named = |(functions, number)| Part {
            name: self.names.claim(&format!("{name}Part{number}"), Clash::Underscore),
            functions,
        };
        let parts: Vec<Part> = groups.into_iter().zip(1_usize..).map(named).collect();
        Ok(Partition { routes: routes(self.module, &main, &parts)?, main, parts, opens_at_once: true })
    }
}

/// A set in memory is shared with the caller, and a cycle's functions count their runs together.
fn can_be_remote(function: &Function) -> bool {
    let mut types = function.parameters.iter().map(|parameter| &parameter.ty).chain(&function.returns);
    function.role == Role::Internal && function.cycle.is_none() && types.all(|ty| *ty != Type::Instances)
}

fn selector(function: &Function) -> [u8; 4] {
    let types: Vec<String> = function.parameters.iter().map(|parameter| parameter.ty.in_signature()).collect();
    let hash = Keccak256::digest(format!("{}({})", function.name, types.join(",")));
    [hash[0], hash[1], hash[2], hash[3]]
}

fn routes(module: &Module, main: &[FunctionId], parts: &[Part]) -> Result<Vec<Route>, Diagnostic> {
    let mut owners: BTreeMap<[u8; 4], FunctionId> = main.iter().map(|&id| (selector(&module[id]), id)).collect();
    let mut routes = Vec::new();
    for (part, function) in
        parts.iter().enumerate().flat_map(|(number, part)| part.functions.iter().map(move |&id| (number, id)))
    {
        let selector = selector(&module[function]);
        if let Some(other) = owners.insert(selector, function) {
            let message =
                format!("`{}` and `{}` happen to have the same selector", module[other].name, module[function].name);
            return Err(Diagnostic::error(module[function].span, message).with_help("rename one of them"));
        }
        routes.push(Route { selector, part, function });
    }
    routes.sort_unstable();
    Ok(routes)
}
