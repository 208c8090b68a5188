//! Proves that rules which recurse through negation have one model in every state.
//!
//! It follows the rules instance by instance, using only what is the same in every state:
//! comparisons and domains. If no instance can depend on itself through a negation or an
//! aggregate, the rules are locally stratified, and so have exactly one stable model.

use std::collections::BTreeMap;

use eflintc_driver::Bounds;
use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Rule, Slot, Stratum, Term};
use eflintc_model::{Arithmetic, Comparison, Instance, Primitive, Printer, Row, Spec};
use eflintc_syntax::{Diagnostic, Span};
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use super::Plan;

const MOST_STEPS: u64 = 5_000_000;
const WIDEST_DOMAIN: u128 = 100_000;

/// `None` is any value.
type Values = Vec<Option<i64>>;

struct TooLarge;

struct Grounder<'a> {
    spec: &'a Spec,
    bounds: &'a Bounds,
    stratum: &'a Stratum,
    /// An edge is `true` if it passes through a negation or an aggregate.
    graph: DiGraph<(Predicate, Row), (bool, Option<Span>)>,
    nodes: BTreeMap<(Predicate, Row), NodeIndex>,
    steps: u64,
}

/// How many rounds of assuming and deriving settle the stratum.
pub fn rounds(plan: &Plan<'_>, stratum: &Stratum) -> Result<u64, Diagnostic> {
    let Plan { spec, bounds, terms, .. } = *plan;
    let mut grounder = Grounder { spec, bounds, stratum, graph: DiGraph::new(), nodes: BTreeMap::new(), steps: 0 };
    let mut names: Vec<String> =
        stratum.predicates.iter().map(|predicate| format!("`{}`", spec[predicate.ty].name)).collect();
    names.dedup();
    let rewrite = "under `Not` or an aggregate, test a separate fact that is stated, or make it a plain default, as in `Derived from chair(Ines) When !(Exists chair: chair)`";
    if grounder.ground().is_err() {
        let span =
            stratum.predicates.iter().flat_map(|&predicate| &spec.logic[predicate].rules).find_map(|rule| rule.span);
        let error = Diagnostic::error(
            span,
            format!(
                "the rules of {} recurse through negation, over too many instances to show that they always have one model",
                names.join(", ")
            ),
        );
        return Err(error.with_help(format!("give their fields small finite domains; or, {rewrite}")));
    }
    let graph = grounder.graph;
    let components = kosaraju_scc(&graph);
    let (mut component_of, mut levels) = (vec![0; graph.node_count()], vec![0_u64; components.len()]);
    components
        .iter()
        .enumerate()
        .for_each(|(number, nodes)| nodes.iter().for_each(|node| component_of[node.index()] = number));
    for (number, nodes) in components.iter().enumerate() {
        for edge in nodes.iter().flat_map(|&node| graph.edges(node)) {
            let (from, to, (negative, span)) =
                (petgraph::visit::EdgeRef::source(&edge), petgraph::visit::EdgeRef::target(&edge), *edge.weight());
            if negative && component_of[to.index()] == number {
                let back =
                    astar(&graph, to, |node| node == from, |_| 1, |_| 0).map(|(_, path)| path).unwrap_or_default();
                let printer = Printer { spec, symbols: &terms.symbols };
                let show = |node: &NodeIndex| {
                    let (predicate, row) = &graph[*node];
                    let values = spec[predicate.ty].leaves.iter().zip(row).map(|(leaf, &value)| {
                        if leaf.primitive == Primitive::Text { bounds.names[value as usize] } else { value }
                    });
                    printer.short(&Instance { ty: predicate.ty, row: values.collect() })
                };
                let cycle = format!(
                    "the cycle is {} -> not {}",
                    show(&from),
                    back.iter().map(show).collect::<Vec<_>>().join(" -> ")
                );
                let error = Diagnostic::error(
                    span,
                    "this rule can depend on its own negation, so in some states it has no model or several",
                );
                return Err(error
                    .with_note(cycle)
                    .with_note("a contract needs one answer in every state")
                    .with_help(rewrite));
            }
            levels[number] = levels[number].max(levels[component_of[to.index()]] + u64::from(negative));
        }
    }
    Ok(levels.into_iter().max().unwrap_or(0) + 2)
}

impl<'a> Grounder<'a> {
    fn node(&mut self, predicate: Predicate, row: Row) -> NodeIndex {
        *self.nodes.entry((predicate, row.clone())).or_insert_with(|| self.graph.add_node((predicate, row)))
    }

    fn ground(&mut self) -> Result<(), TooLarge> {
        let spec = self.spec;
        for &predicate in &self.stratum.predicates {
            let any = vec![None; spec[predicate.ty].width()];
            for rule in &spec.logic[predicate].rules {
                self.each_head(rule, &mut |grounder, values| {
                    let head: Values = rule.head.iter().map(|term| grounder.value(term, values)).collect();
                    for row in grounder.rows(predicate, &head)? {
                        let from = grounder.node(predicate, row);
                        grounder.formula(rule, from, &rule.body, values, Polarity::Positive)?;
                    }
                    Ok(())
                })?;
            }
            for row in if predicate.aspect == Aspect::Enabled { self.rows(predicate, &any)? } else { Vec::new() } {
                let from = self.node(predicate, row.clone());
                self.depend(
                    from,
                    spec.ready(predicate.ty),
                    &row.iter().copied().map(Some).collect::<Values>(),
                    false,
                    None,
                )?;
                for sync in &spec.logic.transition(predicate.ty).syncs {
                    let mut values: Values = row.iter().copied().map(Some).collect();
                    values.resize(sync.rule.slots.len(), None);
                    let target = Formula::Atom(spec.enabled(sync.ty), sync.rule.head.clone());
                    let blocked = Formula::and([sync.rule.body.clone(), target.negated()]);
                    self.formula(&sync.rule, from, &blocked, &mut values, Polarity::Negative)?;
                }
            }
        }
        Ok(())
    }

    fn each_head(
        &mut self,
        rule: &Rule,
        visit: &mut dyn FnMut(&mut Self, &mut Values) -> Result<(), TooLarge>,
    ) -> Result<(), TooLarge> {
        let mut slots = Vec::new();
        rule.head.iter().for_each(|term| term.for_each_slot(&mut |slot| slots.push(slot)));
        self.assign(rule, &slots, &mut vec![None; rule.slots.len()], visit)
    }

    /// Tries every value of those `slots` that have none yet and whose domain is small enough.
    fn assign(
        &mut self,
        rule: &Rule,
        slots: &[Slot],
        values: &mut Values,
        visit: &mut dyn FnMut(&mut Self, &mut Values) -> Result<(), TooLarge>,
    ) -> Result<(), TooLarge> {
        self.steps += 1;
        let Some((&slot, rest)) = slots.split_first() else {
            return if self.steps > MOST_STEPS { Err(TooLarge) } else { visit(self, values) };
        };
        let bounds = self.bounds;
        let Some(domain) = rule.slots[slot]
            .ty
            .map(|ty| bounds.domain(ty))
            .filter(|domain| values[slot].is_none() && domain.len() <= WIDEST_DOMAIN)
        else {
            return self.assign(rule, rest, values, visit);
        };
        for value in domain.iter() {
            values[slot] = Some(value);
            self.assign(rule, rest, values, visit)?;
        }
        values[slot] = None;
        Ok(())
    }

    fn value(&self, term: &Term, values: &Values) -> Option<i64> {
        match term {
            Term::Int(value) => Some(*value),
            Term::Text(symbol) => Some(self.bounds.code(*symbol)),
            Term::Slot(slot) => values[*slot],
            Term::Arithmetic(op, left, right) => {
                let (left, right) = (self.value(left, values)?, self.value(right, values)?);
                match op {
                    Arithmetic::Add => left.checked_add(right),
                    Arithmetic::Subtract => left.checked_sub(right),
                    Arithmetic::Multiply => left.checked_mul(right),
                    Arithmetic::Divide => (right > 0).then(|| left.div_euclid(right)),
                    Arithmetic::Remainder => (right > 0).then(|| left.rem_euclid(right)),
                }
            }
        }
    }

    fn is_never_true(&self, formula: &Formula, values: &Values) -> bool {
        match formula {
            Formula::Compare(op, left, right) => {
                self.value(left, values).zip(self.value(right, values)).is_some_and(|(a, b)| match op {
                    Comparison::Equal => a != b,
                    Comparison::NotEqual => a == b,
                    Comparison::Less => a >= b,
                    Comparison::LessOrEqual => a > b,
                    Comparison::Greater => a <= b,
                    Comparison::GreaterOrEqual => a < b,
                })
            }
            Formula::InDomain(ty, term) => {
                self.value(term, values).is_some_and(|value| !self.bounds.domain(*ty).contains(value))
            }
            Formula::And(parts) => parts.iter().any(|part| self.is_never_true(part, values)),
            Formula::Or(parts) => parts.iter().all(|part| self.is_never_true(part, values)),
            _ => false,
        }
    }

    fn formula(
        &mut self,
        rule: &Rule,
        from: NodeIndex,
        body: &Formula,
        values: &mut Values,
        polarity: Polarity,
    ) -> Result<(), TooLarge> {
        let mut atoms = Vec::new();
        collect(body, polarity, &mut Vec::new(), &mut atoms);
        for (predicate, terms, polarity, context) in atoms {
            if self.stratum.predicates.binary_search(&predicate).is_err() {
                continue;
            }
            let mut slots = Vec::new();
            terms.iter().for_each(|term| term.for_each_slot(&mut |slot| slots.push(slot)));
            self.assign(rule, &slots, values, &mut |grounder, values| {
                if context.iter().any(|around| grounder.is_never_true(around, values)) {
                    return Ok(());
                }
                let row: Values = terms.iter().map(|term| grounder.value(term, values)).collect();
                grounder.depend(from, predicate, &row, polarity != Polarity::Positive, rule.span)
            })?;
        }
        Ok(())
    }

    fn depend(
        &mut self,
        from: NodeIndex,
        predicate: Predicate,
        pattern: &[Option<i64>],
        negative: bool,
        span: Option<Span>,
    ) -> Result<(), TooLarge> {
        if self.stratum.predicates.binary_search(&predicate).is_ok() {
            for row in self.rows(predicate, pattern)? {
                let to = self.node(predicate, row);
                self.graph.add_edge(from, to, (negative, span.or(self.spec[predicate.ty].span)));
            }
        }
        Ok(())
    }

    /// The rows within bounds that match `pattern`.
    fn rows(&mut self, predicate: Predicate, pattern: &[Option<i64>]) -> Result<Vec<Row>, TooLarge> {
        let mut rows = vec![Row::new()];
        for (leaf, known) in self.spec[predicate.ty].leaves.iter().zip(pattern) {
            let domain = self.bounds.domain(leaf.ty);
            let count = if known.is_some() { 1 } else { domain.len() };
            self.steps = self.steps.saturating_add(u64::try_from(count * rows.len() as u128).unwrap_or(u64::MAX));
            if self.steps > MOST_STEPS || domain.len() > WIDEST_DOMAIN {
                return Err(TooLarge);
            }
            let values: Vec<i64> = known.map_or_else(
                || domain.iter().collect(),
                |value| [value].into_iter().filter(|&value| domain.contains(value)).collect(),
            );
            rows = rows
                .iter()
                .flat_map(|row| values.iter().map(|&value| row.iter().copied().chain([value]).collect()))
                .collect();
        }
        Ok(rows)
    }
}

type Occurrence<'f> = (Predicate, &'f [Term], Polarity, Vec<&'f Formula>);

/// Each atom with the conjunctions around it. Where one of those is never true, the atom is idle.
fn collect<'f>(
    formula: &'f Formula,
    polarity: Polarity,
    around: &mut Vec<&'f Formula>,
    atoms: &mut Vec<Occurrence<'f>>,
) {
    match formula {
        Formula::And(parts) => {
            around.push(formula);
            parts.iter().for_each(|part| collect(part, polarity, around, atoms));
            around.pop();
        }
        Formula::Or(parts) => parts.iter().for_each(|part| collect(part, polarity, around, atoms)),
        Formula::Not(inner) => collect(inner, polarity.flipped(), around, atoms),
        Formula::Exists(_, body) => collect(body, polarity, around, atoms),
        Formula::Aggregate(aggregate) => collect(&aggregate.body, Polarity::Either, around, atoms),
        Formula::Atom(predicate, terms) => atoms.push((*predicate, terms, polarity, around.clone())),
        Formula::Compare(..) | Formula::InDomain(..) => {}
    }
}
