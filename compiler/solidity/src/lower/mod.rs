//! Turns rules into functions of the tree, each when it is first needed.

mod binding;
mod breach;
mod change;
mod closure;
mod dispatch;
mod domain;
mod entry;
mod list;
mod names;
mod opening;
mod passing;
mod payment;
mod predicate;
mod query;
mod quote;
mod recursion;
mod scan;
mod storage;
mod tally;
mod transition;
mod value;
mod watch;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use eflintc_driver::Bounds;
use eflintc_model::logic::{Polarity, Predicate};
use eflintc_model::{Change, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Sources};

use crate::naming::{Clash, Namespace, screaming, shouted};
use crate::passes::{calls, tidy, weight};
use crate::plan::Plan;
use crate::plan::impact::Task;
use crate::plan::index::Tally;
use crate::plan::layout::{Layout, Store};
use crate::tree::{Constant, ConstantId, Expr, Function, FunctionId, Module, Stmt, call};
use change::Timing;
use closure::Closure;
pub use dispatch::MOST_CASES_TOGETHER;

/// The tree of a contract, with what the later stages need to find their way in it.
pub struct Lowered {
    pub module: Module,
    pub names: Namespace,
    pub refusals: Vec<Diagnostic>,
    pub entries: BTreeMap<TypeId, Entries>,
    pub constants: BTreeMap<Named, ConstantId>,
    /// The state variables besides the array of words.
    pub variables: HashMap<(Store, Keeping), String>,
    /// The functions that read a running total.
    tally_readers: BTreeMap<FunctionId, (Store, Tally)>,
    /// Whether any queued change has to be looked at before and after the writes.
    pub watches: bool,
}

/// How one state variable keeps a store.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Keeping {
    Marks,
    List(Vec<usize>),
    Tally(Tally),
}

impl Lowered {
    pub fn tallies_in_use(&self) -> Vec<(Store, Tally)> {
        let in_use = calls::in_use(&self.module);
        calls::generated(&in_use).filter_map(|id| self.tally_readers.get(&id).cloned()).collect()
    }
}

/// The external functions of one type.
#[derive(Clone, Debug, Default)]
pub struct Entries {
    pub perform: Option<FunctionId>,
    pub state: Option<FunctionId>,
    pub report: Option<FunctionId>,
    pub views: Vec<FunctionId>,
}

/// What a named constant stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Named {
    Kind(TypeId),
    /// The party that is the first instance of a type.
    Party(TypeId),
    /// The lowest bit of a store in each of its words.
    Bit(Store),
    /// The number under which the token at this position is bound.
    Token(usize),
}

/// While rules that recurse through negation are worked out: their stratum, and where we are.
type Solving = Option<(usize, Polarity)>;

/// What an internal function is for. There is one function for each.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Purpose {
    IsValue(TypeId),
    Require(TypeId),
    Rank(TypeId),
    Unrank(TypeId),
    Values(usize),
    Read(Store),
    Write(Store),
    Next(Store),
    Tally(Store, Tally),
    Listed(usize),
    Conclude(TypeId),
    Test(Predicate, Solving),
    List(Predicate, Solving, Vec<bool>),
    Closure(Closure, TypeId, Solving),
    Derive(usize),
    RequireFit(Predicate),
    Perform(TypeId),
    Change(TypeId, Change),
    Displace(TypeId, Timing),
    Writer(TypeId),
    Watcher(TypeId),
    Check(TypeId, Vec<bool>),
}

/// The function that is being generated.
#[derive(Default)]
struct Scope {
    locals: Namespace,
    solving: Solving,
}

struct Lowering<'a> {
    plan: &'a Plan<'a>,
    spec: &'a Spec,
    bounds: &'a Bounds,
    layout: &'a Layout,
    sources: &'a Sources,
    out: Lowered,
    scope: Scope,
    functions: HashMap<Purpose, FunctionId>,
    /// The functions whose bodies are still being generated.
    unfinished: BTreeSet<FunctionId>,
    /// Functions for parts of rules, by weight, so that equal ones are found and shared.
    helpers: HashMap<usize, Vec<FunctionId>>,
    /// For functions that list instances, the most that they can list.
    list_lengths: BTreeMap<FunctionId, f64>,
    /// The number of each cycle of functions, by the purpose of its first.
    cycles: HashMap<Purpose, usize>,
    /// The types that some step queues changes to, and the tasks that those call for.
    queued: BTreeSet<TypeId>,
    tasks: BTreeSet<Task>,
}

pub fn lower(plan: &Plan<'_>, sources: &Sources) -> Lowered {
    let out = Lowered {
        module: Module::default(),
        names: plan.surface.names.clone(),
        refusals: Vec::new(),
        entries: BTreeMap::new(),
        constants: BTreeMap::new(),
        variables: HashMap::new(),
        tally_readers: BTreeMap::new(),
        watches: false,
    };
    let mut lowering = Lowering {
        plan,
        spec: plan.spec,
        bounds: plan.bounds,
        layout: &plan.layout,
        sources,
        out,
        scope: Scope::default(),
        functions: HashMap::new(),
        unfinished: BTreeSet::new(),
        helpers: HashMap::new(),
        list_lengths: BTreeMap::new(),
        cycles: HashMap::new(),
        queued: BTreeSet::new(),
        tasks: BTreeSet::new(),
    };
    lowering.out.module.contests = plan.terms.access.contests.len();
    lowering.entry_points();
    lowering.dispatchers();
    lowering.opening();
    lowering.out
}

impl Lowering<'_> {
    /// Generation goes on after a refusal, so that all are found and callers need no error paths.
    fn refuse(&mut self, diagnostic: Diagnostic) {
        let is_known = |known: &Diagnostic| (known.span, &known.message) == (diagnostic.span, &diagnostic.message);
        if !self.out.refusals.iter().any(is_known) {
            self.out.refusals.push(diagnostic);
        }
    }

    fn stem(&self, ty: TypeId) -> &str {
        &self.plan.surface[ty].stem
    }

    /// The internal function for `purpose`, which `build` makes if it is new.
    fn define(&mut self, purpose: Purpose, wanted: String, build: impl FnOnce(&mut Self) -> Function) -> FunctionId {
        if let Some(&id) = self.functions.get(&purpose) {
            return id;
        }
        let name = self.out.names.claim(&wanted, Clash::NUMBER);
        let id = self.reserve();
        self.functions.insert(purpose, id);
        self.fill(id, name, build)
    }

    /// Adds a function whose name is settled.
    fn add(&mut self, name: impl Into<String>, build: impl FnOnce(&mut Self) -> Function) -> FunctionId {
        let id = self.reserve();
        self.fill(id, name.into(), build)
    }

    fn reserve(&mut self) -> FunctionId {
        let id = self.out.module.add(Function::default());
        self.unfinished.insert(id);
        id
    }

    fn fill(&mut self, id: FunctionId, name: String, build: impl FnOnce(&mut Self) -> Function) -> FunctionId {
        self.out.module[id] = Function { name, ..self.in_scope(None, build) };
        self.unfinished.remove(&id);
        id
    }

    fn in_scope(&mut self, solving: Solving, build: impl FnOnce(&mut Self) -> Function) -> Function {
        let outer = std::mem::replace(&mut self.scope, Scope { solving, ..Scope::default() });
        let mut function = build(self);
        tidy::tidy(&mut function);
        self.scope = outer;
        function
    }

    /// A function for part of the current one's rule. Equal ones are shared.
    fn helper(&mut self, wanted: &str, build: impl FnOnce(&mut Self) -> Function) -> FunctionId {
        let function = self.in_scope(self.scope.solving, build);
        let alike = self.helpers.entry(weight::of_function(&function)).or_default();
        let module = &mut self.out.module;
        let is_twin =
            |id: &&FunctionId| module[**id].parameters == function.parameters && module[**id].body == function.body;
        if let Some(&twin) = alike.iter().find(is_twin) {
            return twin;
        }
        let id = module.add(Function { name: self.out.names.claim(wanted, Clash::NUMBER), ..function });
        alike.push(id);
        id
    }

    /// What a finished function does, apart from its comments.
    fn code_of(&self, id: FunctionId) -> Option<Vec<&Stmt>> {
        let body = self.out.module[id].body.iter().filter(|statement| !matches!(statement, Stmt::Comment(_)));
        (!self.unfinished.contains(&id)).then(|| body.collect())
    }

    /// A call, or the answer that the function always gives.
    fn ask(&self, id: FunctionId, arguments: Vec<Expr>) -> Expr {
        match self.code_of(id).as_deref() {
            Some([Stmt::Return(Some(constant @ Expr::Bool(_)))]) => constant.clone(),
            _ => call(id, arguments),
        }
    }

    /// A call for its effects, unless the function has none.
    fn invoke(&self, id: FunctionId, arguments: impl IntoIterator<Item = Expr>) -> Vec<Stmt> {
        if self.is_idle(id) { Vec::new() } else { vec![Stmt::Do(call(id, arguments))] }
    }

    fn is_idle(&self, id: FunctionId) -> bool {
        self.code_of(id).is_some_and(|code| code.is_empty())
    }

    fn local(&mut self, wanted: &str) -> String {
        self.scope.locals.local(&self.out.names, wanted)
    }

    fn named_constant(&mut self, named: Named, value: u128) -> Expr {
        let (spec, Lowered { module, names, constants, .. }) = (self.spec, &mut self.out);
        Expr::Constant(*constants.entry(named).or_insert_with(|| {
            let wanted = match named {
                Named::Kind(ty) => format!("KIND_{}", screaming(&spec[ty].name)),
                Named::Party(ty) => format!("PARTY_{}", screaming(&spec[ty].name)),
                Named::Token(position) => format!("TOKEN_{}", screaming(&self.plan.terms.money.tokens[position].name)),
                Named::Bit(store) => format!("{}_BIT", shouted(&self.plan.surface.store(store))),
            };
            module.add_constant(Constant { name: names.claim(&wanted, Clash::NUMBER), value })
        }))
    }

    fn label(&self, ty: TypeId) -> Expr {
        Expr::Label(self.plan.surface[ty].label.clone())
    }

    fn kind(&mut self, ty: TypeId) -> Expr {
        self.named_constant(Named::Kind(ty), ty.0.into())
    }

    /// How `predicate` is read from where we are, if it is among the rules being worked out.
    fn solving(&self, predicate: Predicate) -> Solving {
        let has_it = |stratum: usize| self.spec.logic.strata[stratum].predicates.binary_search(&predicate).is_ok();
        self.scope.solving.filter(|&(stratum, _)| has_it(stratum))
    }

    fn under<T>(&mut self, change: fn(Polarity) -> Polarity, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.solving;
        self.scope.solving = outer.map(|(stratum, polarity)| (stratum, change(polarity)));
        let built = build(self);
        self.scope.solving = outer;
        built
    }
}
