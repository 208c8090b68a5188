//! Generates the functions of a contract, each when it is first needed.

mod binding;
mod direct;
mod entry;
mod identifiers;
mod predicate;
mod query;
mod recursion;
mod step;
mod storage;
mod value;
mod watch;
mod word;

use std::collections::BTreeMap;

use eflintc_model::logic::{Polarity, Predicate, Rule};
use eflintc_model::{ClauseRole, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::bounds::Bounds;
use crate::layout::{Demands, Layout, Place, WIDEST_SCAN};
use crate::naming::{Namespace, camel, comment};
use crate::tree::{Expr, Function, Stmt, reachable, walk_statements};
use crate::{Access, Job};
pub use identifiers::Identifiers;

/// Longer declarations are cut short in the NatSpec.
const MOST_QUOTED_LINES: usize = 40;

pub struct Emitter<'a> {
    pub job: &'a Job<'a>,
    pub spec: &'a Spec,
    pub bounds: &'a Bounds,
    pub access: &'a Access,
    pub layout: &'a Layout,
    pub identifiers: Identifiers,
    pub functions: BTreeMap<String, Function>,
    /// The functions in the order in which they were begun, which puts callers first.
    pub order: Vec<String>,
    /// The name of each function, by what it is for.
    purposes: BTreeMap<String, String>,
    /// For each type that is on a cycle of `Syncs with`, the types of that cycle.
    cycles: BTreeMap<TypeId, Vec<TypeId>>,
    /// For functions that list instances, the most that they can list.
    list_lengths: BTreeMap<String, f64>,
    watching: watch::Watching,
    frame: Frame,
    refusal: Option<Diagnostic>,
}

/// The function that is being generated.
#[derive(Default)]
struct Frame {
    name: String,
    locals: Namespace,
    /// While rules that recurse through negation are worked out: their stratum, and where we are.
    solving: Option<(usize, Polarity)>,
    /// Storage words that are held in locals, and how many rules deep we are in reading from them.
    words: Vec<(Expr, String)>,
    inlining: usize,
}

fn sync_cycles(spec: &Spec) -> BTreeMap<TypeId, Vec<TypeId>> {
    let mut graph = DiGraph::<TypeId, ()>::new();
    spec.types().for_each(|(id, _)| _ = graph.add_node(id));
    for (id, _) in spec.types() {
        spec.logic
            .transition(id)
            .syncs
            .iter()
            .for_each(|sync| _ = graph.add_edge(NodeIndex::new(id.index()), NodeIndex::new(sync.ty.index()), ()));
    }
    let cycles =
        kosaraju_scc(&graph).into_iter().filter(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
    let cycles = cycles.map(|nodes| nodes.into_iter().map(|node| graph[node]).collect::<Vec<_>>());
    cycles.flat_map(|cycle| cycle.clone().into_iter().map(move |id| (id, cycle.clone()))).collect()
}

impl<'a> Emitter<'a> {
    pub fn new(job: &'a Job<'a>, bounds: &'a Bounds, access: &'a Access, layout: &'a Layout) -> Self {
        Self {
            job,
            spec: job.spec,
            bounds,
            access,
            layout,
            identifiers: Identifiers::new(job, bounds, access, layout),
            functions: BTreeMap::new(),
            order: Vec::new(),
            purposes: BTreeMap::new(),
            cycles: sync_cycles(job.spec),
            list_lengths: BTreeMap::new(),
            watching: watch::Watching::default(),
            frame: Frame::default(),
            refusal: None,
        }
    }

    /// Generates everything, and returns the external functions, the most used first.
    pub fn emit(&mut self) -> Result<Vec<String>, Diagnostic> {
        self.analyse_impact();
        let externals = self.entry_points();
        self.refusal.take().map_or(Ok(externals), Err)
    }

    /// Notes which stores the functions in use go through, and which of those are too wide for it.
    pub fn add_demands(&self, externals: &[String], demands: &mut Demands) {
        for function in reachable(&self.functions, externals.iter().map(String::as_str))
            .into_iter()
            .filter_map(|name| self.functions.get(name))
        {
            walk_statements(&function.body, &mut |statement| {
                let Stmt::For(repeat) = statement else { return };
                let Some((store, words)) = repeat.scan else { return };
                if words > WIDEST_SCAN {
                    demands.too_wide.insert(store);
                }
                if words > WIDEST_SCAN || matches!(self.layout.place(store), Some(Place::Table { .. })) {
                    demands.scanned.insert(store);
                }
            });
        }
    }

    /// Generation goes on after a refusal, so that callers need no error paths.
    fn refuse(&mut self, diagnostic: Diagnostic) {
        self.refusal.get_or_insert(diagnostic);
    }

    /// The internal function for `purpose`, which `build` makes if it is new.
    fn define(&mut self, purpose: String, wanted: &str, build: impl FnOnce(&mut Self) -> Function) -> String {
        if let Some(name) = self.purposes.get(&purpose) {
            return name.clone();
        }
        let name = self.identifiers.contract.claim(wanted);
        self.purposes.insert(purpose, name.clone());
        self.add(&name, build);
        name
    }

    /// Adds a function whose name is settled.
    fn add(&mut self, name: &str, build: impl FnOnce(&mut Self) -> Function) {
        self.order.push(name.to_owned());
        let outer = std::mem::replace(&mut self.frame, Frame { name: name.to_owned(), ..Frame::default() });
        let function = Function { name: name.to_owned(), ..build(self) }.tidied();
        self.frame = outer;
        self.functions.insert(name.to_owned(), function);
    }

    /// A function for part of the current one's rule. Equal ones are shared.
    fn helper(&mut self, suffix: &str, build: impl FnOnce(&mut Self) -> Function) -> String {
        let inner = Frame { name: self.frame.name.clone(), solving: self.frame.solving, ..Frame::default() };
        let outer = std::mem::replace(&mut self.frame, inner);
        let function = build(self).tidied();
        self.frame = outer;
        let wanted = format!("_{}{suffix}", self.frame.name.trim_matches('_'));
        self.define(format!("{:?} {:?}", function.parameters, function.body), &wanted, |_| function)
    }

    fn local(&mut self, wanted: &str) -> String {
        self.frame.locals.claim_within(Some(&self.identifiers.contract), &camel(wanted))
    }

    /// `file:line`, without the folder, which differs between machines.
    fn place_of(&self, span: Span) -> String {
        let file = &self.job.sources.file(span.file).name;
        comment(&format!("{}:{}", file.rsplit(['/', '\\']).next().unwrap_or(file), self.job.sources.line(span)))
    }

    /// A clause of `owner` as it was written, and where.
    fn quote_clause(&self, owner: TypeId, span: Span) -> String {
        let role = self.spec[owner]
            .clauses
            .iter()
            .find(|clause| clause.span() == span)
            .map_or("", |clause| clause.role.keyword());
        let text: String = self.job.sources.excerpt(span).chars().take(400).collect();
        format!("{role} {} ({})", comment(&text), self.place_of(span)).trim_start().to_owned()
    }

    fn quote_rule(&self, owner: TypeId, rule: &Rule) -> Option<Stmt> {
        rule.span.map(|span| Stmt::Comment(self.quote_clause(owner, span)))
    }

    fn quote_clauses(&self, owner: TypeId, role: ClauseRole) -> Vec<String> {
        self.spec[owner].clauses(role).map(|clause| self.quote_clause(owner, clause.span())).collect()
    }

    /// A type's declaration with the comment above it, then the clauses that were added elsewhere.
    fn quote_type(&self, id: TypeId) -> Vec<String> {
        let (ty, sources) = (&self.spec[id], self.job.sources);
        let mut lines = Vec::new();
        if let Some(span) = ty.span {
            lines.push(format!("From {}:", self.place_of(span)));
            let above = sources.comment_above(span).into_iter().map(|line| format!("// {line}"));
            let written = above.chain(sources.text(span).lines().map(str::to_owned)).take(MOST_QUOTED_LINES);
            lines.extend(
                written.map(|line| format!("  {}", comment(&line.trim_end().chars().take(400).collect::<String>()))),
            );
        }
        let inside = |clause: Span| {
            ty.span.is_some_and(|span| span.file == clause.file && (span.start..span.end).contains(&clause.start))
        };
        lines.extend(
            ty.clauses
                .iter()
                .filter(|clause| !inside(clause.span()))
                .map(|clause| format!("  {}", self.quote_clause(id, clause.span()))),
        );
        lines
    }

    /// A type's name for a comment.
    fn shown(&self, id: TypeId) -> String {
        format!("`{}`", comment(&self.spec[id].name))
    }

    /// How `predicate` is read from where we are, if it is among the rules being worked out.
    fn solving(&self, predicate: Predicate) -> Option<(usize, Polarity)> {
        self.frame
            .solving
            .filter(|&(stratum, _)| self.spec.logic.strata[stratum].predicates.binary_search(&predicate).is_ok())
    }

    fn under<T>(&mut self, change: fn(Polarity) -> Polarity, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.frame.solving;
        self.frame.solving = outer.map(|(stratum, polarity)| (stratum, change(polarity)));
        let built = build(self);
        self.frame.solving = outer;
        built
    }
}
