//! Which predicates depend on which, and so the order in which to derive them.

use std::collections::BTreeSet;
use std::sync::Arc;

use eflintc_syntax::Diagnostic;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::lower::{answering, readiness};
use super::{Aspect, Formula, Logic, Polarity, Predicate};
use crate::{Spec, Test, Type, TypeId};

/// Predicates that have to be derived together.
#[derive(Clone, Debug)]
pub struct Stratum {
    pub predicates: Vec<Predicate>,
    pub recursion: Recursion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Recursion {
    None,
    Positive,
    /// Through negation. Such cycles that depend on each other form one stratum, since a later
    /// one can rule out a model of an earlier one.
    Negative,
    /// Through `Count`, `Sum`, `Max` or `Min`.
    Aggregate,
}

#[derive(Clone, Copy)]
struct Edge {
    from: Predicate,
    to: Predicate,
    polarity: Polarity,
    /// From `Enabled` to the `Enabled` of a sync target. A visited set ends those cycles.
    sync: bool,
}

impl Spec {
    /// Whether the rules of the two types are derived together.
    pub fn recurse_together(&self, first: TypeId, second: TypeId) -> bool {
        let has = |stratum: &Stratum, ty: TypeId| stratum.predicates.iter().any(|predicate| predicate.ty == ty);
        self.logic
            .strata
            .iter()
            .any(|stratum| stratum.recursion != Recursion::None && has(stratum, first) && has(stratum, second))
    }

    /// The predicates in `from`, and all that they read, directly or through rules.
    pub fn footprint(&self, from: impl IntoIterator<Item = Predicate>) -> BTreeSet<Predicate> {
        let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(from));
        while let Some(predicate) = pending.pop() {
            if seen.insert(predicate) {
                pending.extend(self.dependencies(predicate).into_iter().map(|(read, _)| read));
            }
        }
        seen
    }

    /// What `predicate` reads directly.
    fn dependencies(&self, predicate: Predicate) -> Vec<(Predicate, Polarity)> {
        let mut edges = Vec::new();
        self.logic.edges_from(self.type_table(), predicate, &mut edges);
        edges.iter().map(|edge| (edge.to, edge.polarity)).collect()
    }
}

impl Logic {
    fn edges_from(&self, types: &[Arc<Type>], from: Predicate, edges: &mut Vec<Edge>) {
        let mut add = |to, polarity, sync| edges.push(Edge { from, to, polarity, sync });
        for rule in &self[from].rules {
            rule.body.for_each_atom(&mut |to, _, polarity| add(to, polarity, false));
        }
        let syncs = &self.transition(from.ty).syncs;
        if from.aspect == Aspect::Enabled && !syncs.is_empty() {
            add(readiness(&types[from.ty.index()]).of(from.ty), Polarity::Positive, false);
            for sync in syncs {
                sync.rule.body.for_each_atom(&mut |to, _, polarity| add(to, polarity.flipped(), false));
                if let Some(aspect) = answering(&types[sync.ty.index()], Test::Enabled) {
                    add(aspect.of(sync.ty), Polarity::Positive, aspect == Aspect::Enabled);
                }
            }
        }
    }

    /// The strongly connected components, dependencies first, and the component of each predicate.
    fn components<'e>(
        &self,
        edges: impl Iterator<Item = (&'e Predicate, &'e Predicate)>,
    ) -> (Vec<Vec<Predicate>>, Vec<usize>) {
        let mut graph = DiGraph::<Predicate, ()>::new();
        self.predicates().for_each(|predicate| _ = graph.add_node(predicate));
        edges.for_each(|(from, to)| _ = graph.add_edge(NodeIndex::new(from.index()), NodeIndex::new(to.index()), ()));
        let components: Vec<Vec<Predicate>> =
            kosaraju_scc(&graph).into_iter().map(|nodes| nodes.into_iter().map(|node| graph[node]).collect()).collect();
        let mut component_of = vec![0; self.predicate_count()];
        for (number, members) in components.iter().enumerate() {
            members.iter().for_each(|member| component_of[member.index()] = number);
        }
        (components, component_of)
    }

    /// How each component recurses.
    fn recursions(&self, edges: &[Edge], components: &[Vec<Predicate>], component_of: &[usize]) -> Vec<Recursion> {
        let mut recursions = vec![Recursion::None; components.len()];
        for edge in
            edges.iter().filter(|edge| !edge.sync && component_of[edge.from.index()] == component_of[edge.to.index()])
        {
            let recursion = &mut recursions[component_of[edge.from.index()]];
            *recursion = (*recursion).max(match edge.polarity {
                Polarity::Positive => Recursion::Positive,
                Polarity::Negative => Recursion::Negative,
                Polarity::Either => Recursion::Aggregate,
            });
        }
        recursions
    }

    pub(super) fn stratify(&self, types: &[Arc<Type>]) -> Result<Vec<Stratum>, Diagnostic> {
        let mut edges = Vec::new();
        self.predicates().for_each(|predicate| self.edges_from(types, predicate, &mut edges));
        self.refuse_endless_tests(types, &edges)?;
        let arrows = || edges.iter().map(|edge| (&edge.from, &edge.to));
        let (mut components, mut component_of) = self.components(arrows());
        let mut recursions = self.recursions(&edges, &components, &component_of);

        if recursions.iter().filter(|&&recursion| recursion == Recursion::Negative).count() > 1 {
            let mut links: Vec<(usize, usize)> =
                arrows().map(|(from, to)| (component_of[from.index()], component_of[to.index()])).collect();
            links.sort_unstable();
            let mut reads_cycle: Vec<bool> =
                recursions.iter().map(|&recursion| recursion == Recursion::Negative).collect();
            let mut feeds_cycle = reads_cycle.clone();
            links.iter().for_each(|&(reader, read)| reads_cycle[reader] |= reads_cycle[read]);
            links.iter().rev().for_each(|&(reader, read)| feeds_cycle[read] |= feeds_cycle[reader]);
            let between = |predicate: &Predicate| {
                reads_cycle[component_of[predicate.index()]] && feeds_cycle[component_of[predicate.index()]]
            };
            let mut backwards: Vec<_> =
                arrows().filter(|(from, to)| between(from) && between(to)).map(|(from, to)| (to, from)).collect();
            // An aggregate needs its input settled, so cycles that one connects stay apart.
            for _ in 0..2 {
                (components, component_of) = self.components(arrows().chain(backwards.iter().copied()));
                recursions = self.recursions(&edges, &components, &component_of);
                backwards.retain(|(from, _)| recursions[component_of[from.index()]] != Recursion::Aggregate);
            }
        }
        let is_derived = |predicate: &Predicate| {
            !self[*predicate].rules.is_empty()
                || predicate.aspect == Aspect::Enabled && !self.transition(predicate.ty).syncs.is_empty()
        };
        let strata = components.into_iter().zip(recursions).filter(|(members, _)| members.iter().any(is_derived));
        Ok(strata
            .map(|(mut predicates, recursion)| {
                predicates.sort_unstable();
                Stratum { predicates, recursion }
            })
            .collect())
    }

    /// A tested predicate that asks about itself has to be worked out in full. That can be done
    /// where its conditions give each of its fields a value.
    pub(super) fn list_recursive_tests(&mut self, types: &[Arc<Type>]) {
        if !types.iter().any(|ty| ty.is_tested()) {
            return;
        }
        let mut edges = Vec::new();
        self.predicates().for_each(|predicate| self.edges_from(types, predicate, &mut edges));
        edges.retain(|edge| !self[edge.from].enumerable && !self[edge.to].enumerable);
        let (_, component_of) = self.components(edges.iter().map(|edge| (&edge.from, &edge.to)));
        let on_cycle = edges.iter().filter(|edge| component_of[edge.from.index()] == component_of[edge.to.index()]);
        let mut listed: BTreeSet<Predicate> =
            on_cycle.map(|edge| edge.from).filter(|predicate| predicate.aspect == Aspect::Tested).collect();
        while let Some(endless) = listed.iter().copied().find(|&tested| !self.can_list(tested, &listed)) {
            listed.remove(&endless);
        }
        for tested in listed {
            self.types[tested.ty.index()].definitions[tested.aspect as usize].enumerable = true;
        }
    }

    fn can_list(&self, predicate: Predicate, also_listed: &BTreeSet<Predicate>) -> bool {
        let is_source = |source: &Formula| match source {
            Formula::Atom(read, _) => self[*read].enumerable || also_listed.contains(read),
            _ => true,
        };
        self[predicate].rules.iter().filter(|rule| !rule.body.is(false)).all(|rule| {
            rule.body.branches().iter().all(|branch| {
                let known = Formula::supplied(branch, BTreeSet::new(), &is_source);
                rule.head.iter().all(|term| term.all_slots(|slot| known.contains(&slot)))
            })
        })
    }

    /// A cycle needs a predicate that can be listed, or there is nothing to iterate on.
    fn refuse_endless_tests(&self, types: &[Arc<Type>], edges: &[Edge]) -> Result<(), Diagnostic> {
        let tests = || edges.iter().filter(|edge| !self[edge.from].enumerable && !self[edge.to].enumerable);
        if tests().next().is_none() {
            return Ok(());
        }
        let (_, component_of) = self.components(tests().map(|edge| (&edge.from, &edge.to)));
        let Some(edge) =
            tests().find(|edge| !edge.sync && component_of[edge.from.index()] == component_of[edge.to.index()])
        else {
            return Ok(());
        };
        let ty = &types[edge.from.ty.index()];
        if edge.from.aspect == Aspect::Tested {
            let message = format!(
                "under the tested reading `{}` asks about itself for ever new values, so checking it may never end",
                ty.name
            );
            let help = "give its fields listed values, or use each of them in a fact that has to hold";
            return Err(Diagnostic::error(ty.span, message).with_help(help));
        }
        let part = match edge.from.aspect {
            Aspect::Valid => "`Where` condition",
            Aspect::Enabled => "`Syncs with` clause",
            _ => "`Conditioned by` clause",
        };
        Err(Diagnostic::error(
            ty.span,
            format!("the {part} of `{}` depends on itself, so checking it would never end", ty.name),
        )
        .with_help("state the recursive part as a fact of its own, with `Holds when`"))
    }
}
