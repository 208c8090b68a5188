//! What is decided before any code is made.

pub mod acyclic;
pub mod defaults;
pub mod form;
pub mod impact;
pub mod index;
pub mod layout;
pub mod order;
pub mod surface;

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::{Bounds, Edition, Start, Terms};
use eflintc_model::logic::Predicate;
use eflintc_model::{Kind, Spec, TypeId};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::Passed;
use impact::Impact;
pub use index::Demands;
use layout::{Layout, Place, WIDEST_SCAN};
use surface::Surface;

pub struct Plan<'a> {
    pub spec: &'a Spec,
    pub terms: &'a Terms,
    pub bounds: &'a Bounds,
    pub layout: Layout,
    pub impact: Impact,
    pub surface: Surface,
    /// For each type that is on a cycle of `Syncs with`, the types of that cycle.
    pub cycles: BTreeMap<TypeId, Vec<TypeId>>,
    sync_targets: BTreeSet<TypeId>,
    /// The duties and invariants that time alone can violate.
    pub timed: BTreeSet<TypeId>,
}

impl<'a> Plan<'a> {
    pub fn new(spec: &'a Spec, terms: &'a Terms, demands: &Demands) -> Self {
        let layout = Layout::new(spec, terms, demands);
        let syncs = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).syncs);
        let timed = terms.clock.map(|clock| clock.timed(spec)).unwrap_or_default();
        Self {
            spec,
            terms,
            bounds: &terms.bounds,
            impact: Impact::new(spec, &terms.bounds, &layout, &timed),
            surface: Surface::new(spec, terms, &layout, &timed),
            timed,
            layout,
            cycles: sync_cycles(spec),
            sync_targets: syncs.map(|sync| sync.ty).collect(),
        }
    }

    /// Whether steps can come as phrases, in a batch or with signatures.
    pub fn takes_phrases(&self) -> bool {
        self.terms.offers.batches || self.terms.offers.signatures
    }

    /// Whether a party can have an account that the deployer has not given it.
    pub fn has_newcomers(&self) -> bool {
        !self.bounds.open.all.is_empty() || !self.terms.access.admits.is_empty()
    }

    pub fn is_sync_target(&self, ty: TypeId) -> bool {
        self.sync_targets.contains(&ty)
    }

    /// Whether a transition can be performed as one of several in a step.
    pub fn can_join(&self, ty: TypeId) -> bool {
        self.takes_phrases() || self.is_sync_target(ty)
    }

    /// Whether the first argument of a transition's event is a topic, by which to find its actor.
    pub fn indexes_actor(&self, ty: TypeId) -> bool {
        let actor_width = match self.terms.edition {
            Edition::First => 1,
            Edition::Second => self.terms.answerable(self.spec, ty).width(self.spec),
        };
        let mut actor = self.spec[ty].leaves.iter().take(actor_width);
        self.spec[ty].kind.is_act() && actor.any(|leaf| self.surface[leaf.ty].passed != Passed::Omitted)
    }

    /// Whether `load` can state facts of `ty`.
    pub fn loads(&self, ty: TypeId) -> bool {
        let is_open_ended = self.terms.edition == Edition::First || self.terms.governed;
        let is_wanted = is_open_ended || self.terms.initial.iter().any(|(initial, _)| *initial == ty);
        self.terms.start == Start::Loaded && is_wanted && self.layout.keeps(ty)
    }

    /// Whether the violations that stand at the opening are few enough to look for.
    pub fn announces(&self, watched: TypeId) -> bool {
        let is_too_wide = match self.layout.place(self.spec.holds(watched)) {
            Some(Place::Bits(bits)) => bits.words() as f64 > WIDEST_SCAN,
            _ => false,
        };
        // Version 2 keeps no list of a wide duty just for this, since a list has a capacity.
        let is_table = |read: &Predicate| matches!(self.layout.place(*read), Some(Place::Table { .. }));
        let needs_list = self.terms.edition == Edition::Second
            && self.spec[watched].kind == Kind::Duty
            && self.spec.footprint([self.spec.holds(watched)]).iter().any(is_table);
        self.spec[watched].is_watched() && !is_too_wide && !needs_list && !self.timed.contains(&watched)
    }
}

fn sync_cycles(spec: &Spec) -> BTreeMap<TypeId, Vec<TypeId>> {
    let mut graph = DiGraph::<TypeId, ()>::new();
    spec.types().for_each(|(id, _)| _ = graph.add_node(id));
    for (id, _) in spec.types() {
        for sync in &spec.logic.transition(id).syncs {
            graph.add_edge(NodeIndex::new(id.index()), NodeIndex::new(sync.ty.index()), ());
        }
    }
    let is_cycle = |nodes: &Vec<NodeIndex>| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]);
    let cycles = kosaraju_scc(&graph).into_iter().filter(is_cycle);
    let cycles = cycles.map(|nodes| nodes.into_iter().map(|node| graph[node]).collect::<Vec<_>>());
    cycles.flat_map(|cycle| cycle.clone().into_iter().map(move |id| (id, cycle.clone()))).collect()
}
