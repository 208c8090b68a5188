//! Evaluates what an act's conditions say of its narrow fields, and reads limits for the wide ones off the rest.

use std::collections::BTreeSet;

use eflintc_model::logic::{Aspect, Formula, Predicate, Recursion, Rule, Slot, SlotInfo, Term};
use eflintc_model::{Comparison, Spec, TypeId};

use super::{Choice, OpenPower, WIDEST_FIELD};
use crate::engine::{Engine, Fault};

const MOST_BRANCHES: usize = 64;
/// How many derived facts deep a condition is looked into.
const DEEPEST: usize = 6;

/// `slot op` the value of a term.
struct Limit {
    column: usize,
    op: Comparison,
    term: Term,
}

/// The conditions of an act, opened up wherever they mention one of the wide columns.
struct Unfolder<'a> {
    spec: &'a Spec,
    /// The first are the act's own row.
    slots: Vec<SlotInfo>,
    wide: &'a [Slot],
}

pub fn describe(engine: &mut Engine, ty: TypeId, prefix: &[i64], wide: &[usize]) -> Result<Vec<OpenPower>, Fault> {
    let spec = engine.spec.clone();
    let Rule { slots, head, .. } = spec.stated_listing(ty)?;
    let mut unfolder = Unfolder { spec: &spec, slots, wide };
    let ready = unfolder.rules_of(spec.ready(ty), &head);
    let mut powers = Vec::new();
    for branch in unfolder.branches(&ready, DEEPEST) {
        powers.extend(unfolder.powers(engine, ty, prefix, branch)?);
    }
    powers.sort_unstable();
    Ok(powers)
}

impl Unfolder<'_> {
    fn rules_of(&mut self, predicate: Predicate, row: &[Term]) -> Formula {
        let logic = &self.spec.logic;
        let is_recursive = logic
            .strata
            .iter()
            .any(|stratum| stratum.recursion != Recursion::None && stratum.predicates.contains(&predicate));
        if predicate.is_stated() || predicate.aspect == Aspect::Enabled || is_recursive {
            return Formula::Atom(predicate, row.to_vec());
        }
        Formula::or(logic[predicate].rules.iter().map(|rule| rule.yields(row, &mut self.slots)).collect::<Vec<_>>())
    }

    /// The formula as alternative conjunctions.
    fn branches(&mut self, formula: &Formula, depth: usize) -> Vec<Vec<Formula>> {
        let whole = vec![vec![formula.clone()]];
        let opened = match formula {
            Formula::And(parts) => parts.iter().fold(vec![Vec::new()], |branches, part| {
                let mut endings = self.branches(part, depth);
                if branches.len() * endings.len() > MOST_BRANCHES {
                    endings = vec![vec![part.clone()]];
                }
                let joined = branches.iter().flat_map(|start| endings.iter().map(|rest| [&start[..], rest].concat()));
                joined.collect()
            }),
            Formula::Or(parts) => parts.iter().flat_map(|part| self.branches(part, depth)).collect(),
            Formula::Exists(_, body) => self.branches(body, depth),
            Formula::Atom(predicate, row) if depth > 0 && self.is_worth_opening(*predicate, formula) => {
                let rules = self.rules_of(*predicate, row);
                self.branches(&rules, depth - 1)
            }
            _ => return whole,
        };
        if opened.len() <= MOST_BRANCHES { opened } else { whole }
    }

    fn is_worth_opening(&self, predicate: Predicate, atom: &Formula) -> bool {
        !self.spec.logic[predicate].enumerable || atom.free_slots().iter().any(|slot| self.wide.contains(slot))
    }

    fn is_source(&self, conjunct: &Formula) -> bool {
        match conjunct {
            Formula::InDomain(ty, term) => {
                let is_wide = term.slot().is_some_and(|slot| self.wide.contains(&slot));
                !is_wide && self.spec.size(*ty) <= Some(WIDEST_FIELD)
            }
            Formula::Atom(predicate, _) => self.spec.logic[*predicate].enumerable,
            _ => false,
        }
    }

    fn powers(
        &self,
        engine: &mut Engine,
        ty: TypeId,
        prefix: &[i64],
        branch: Vec<Formula>,
    ) -> Result<Vec<OpenPower>, Fault> {
        let known = Formula::supplied(&branch, (0..prefix.len()).collect(), &|conjunct| self.is_source(conjunct));
        let (closed, open): (Vec<_>, Vec<_>) =
            branch.into_iter().partition(|conjunct| conjunct.free_slots().iter().all(|slot| known.contains(slot)));
        let columns = 0..self.spec[ty].width();
        let mut limits = Vec::new();
        let mut is_conditional = !self.spec.logic.transition(ty).syncs.is_empty();
        for conjunct in open.iter().filter(|conjunct| !self.is_idle(engine, conjunct)) {
            let limit = columns.clone().find_map(|column| limit_on(column, conjunct, &known));
            is_conditional |= limit.is_none();
            limits.extend(limit);
        }
        let fixed: Vec<Slot> = columns.clone().filter(|column| known.contains(column)).collect();
        let head = fixed.iter().copied().map(Term::Slot).chain(limits.iter().map(|limit| limit.term.clone())).collect();
        let rule = Rule { slots: self.slots.clone(), head, body: Formula::and(closed), span: self.spec[ty].span };
        let plans = engine.plan_given(&rule, prefix.len())?;
        let rows = match engine.rows(&plans, prefix) {
            Err(Fault::Overflow(..)) => engine.some(&plans, prefix, WIDEST_FIELD as usize)?,
            rows => rows?,
        };
        let each = rows.into_iter().map(|row| {
            let choice = |column: usize| match fixed.binary_search(&column) {
                Ok(position) => Choice::Only(row[position]),
                Err(_) => between(limits.iter().zip(&row[fixed.len()..]).filter(|(limit, _)| limit.column == column)),
            };
            OpenPower { ty, choices: columns.clone().map(choice).collect(), is_conditional }
        });
        Ok(each.collect())
    }

    /// Whether a conjunct says no more of a column than that it has a value of its type.
    fn is_idle(&self, engine: &Engine, conjunct: &Formula) -> bool {
        match conjunct {
            Formula::InDomain(ty, Term::Slot(slot)) => self.slots[*slot].ty == Some(*ty),
            Formula::Not(inner) => matches!(**inner, Formula::Atom(predicate, _) if engine.count(predicate) == Some(0)),
            _ => false,
        }
    }
}

fn limit_on(column: usize, conjunct: &Formula, known: &BTreeSet<Slot>) -> Option<Limit> {
    let Formula::Compare(op, left, right) = conjunct else { return None };
    let (op, term) = left.isolate(*op, right, column)?;
    let is_limit =
        op != Comparison::NotEqual && !known.contains(&column) && term.all_slots(|slot| known.contains(&slot));
    is_limit.then_some(Limit { column, op, term })
}

fn between<'l>(limits: impl Iterator<Item = (&'l Limit, &'l i64)>) -> Choice {
    let (mut from, mut to) = (None, None::<i64>);
    for (limit, &value) in limits {
        let value = match limit.op {
            Comparison::Greater => value.saturating_add(1),
            Comparison::Less => value.saturating_sub(1),
            _ => value,
        };
        match limit.op {
            Comparison::Greater | Comparison::GreaterOrEqual => from = from.max(Some(value)),
            _ => to = Some(to.map_or(value, |to| to.min(value))),
        }
    }
    Choice::Any { from, to }
}
