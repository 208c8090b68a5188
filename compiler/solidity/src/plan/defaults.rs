//! Recognises rules that give a default, such as "the chair is Ines unless there is one".
//!
//! Such a rule denies what it derives, so it applies in no stable model. If those are the only rules
//! of a stratum with a negation on it, there are two cases. Either none of them applies to what the
//! other rules derive, and that is the one model; or there is no model, and all that they then give
//! holds. Both come to applying them once to what the others derive.

use std::collections::BTreeMap;

use eflintc_model::Comparison;
use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Recursion, Rule, Slot, SlotInfo, Stratum, Term};

use super::Plan;

/// How many rules deep it is followed what else holds once the default does.
const DEEPEST: usize = 3;
const MOST_STEPS: usize = 10_000;

/// For each predicate of the stratum, its rules that give no default. `None` if it has other negations.
pub fn firm_rules(plan: &Plan<'_>, stratum: &Stratum) -> Option<Vec<(Predicate, Rule)>> {
    let logic = &plan.spec.logic;
    let is_inside = |predicate: Predicate| stratum.predicates.contains(&predicate);
    (stratum.recursion == Recursion::Negative).then_some(())?;
    let mut firm = Vec::new();
    for &predicate in &stratum.predicates {
        (predicate.aspect != Aspect::Enabled).then_some(())?;
        for rule in &logic[predicate].rules {
            let (denying, plain): (Vec<_>, Vec<_>) =
                rule.body.branches().into_iter().partition(|branch| branch.iter().any(|part| denies(part, &is_inside)));
            let defeats_itself = |branch: &Vec<Formula>| Prover::defeats_itself(plan, stratum, predicate, rule, branch);
            (denying.is_empty() || logic[predicate].enumerable && denying.iter().all(defeats_itself)).then_some(())?;
            let rules =
                plain.into_iter().map(|branch| (predicate, Rule { body: Formula::and(branch), ..rule.clone() }));
            firm.extend(rules.filter(|_| logic[predicate].enumerable));
        }
    }
    Some(firm)
}

fn denies(formula: &Formula, is_inside: &impl Fn(Predicate) -> bool) -> bool {
    let mut found = false;
    formula
        .for_each_atom(&mut |predicate, _, polarity| found |= polarity != Polarity::Positive && is_inside(predicate));
    found
}

/// Values for the slots that a goal may choose.
type Chosen = BTreeMap<Slot, Term>;

struct Prover<'a> {
    plan: &'a Plan<'a>,
    stratum: &'a Stratum,
    facts: Vec<Formula>,
    slots: Vec<SlotInfo>,
    /// The slots that the facts are about, and so cannot be chosen.
    fixed: Vec<Slot>,
    steps: usize,
}

impl Prover<'_> {
    /// Whether `branch` denies something that follows from its being true and the head holding.
    fn defeats_itself(
        plan: &Plan<'_>,
        stratum: &Stratum,
        predicate: Predicate,
        rule: &Rule,
        branch: &[Formula],
    ) -> bool {
        let is_inside = |predicate: Predicate| stratum.predicates.contains(&predicate);
        let given = branch.iter().filter(|part| !denies(part, &is_inside)).cloned();
        let facts: Vec<Formula> = given.chain([Formula::Atom(predicate, rule.head.clone())]).collect();
        let fixed = Formula::And([branch, &facts].concat()).free_slots();
        let mut prover = Prover { plan, stratum, facts, slots: rule.slots.clone(), fixed, steps: 0 };
        branch.iter().any(|part| match part {
            Formula::Not(denied) if denies(part, &is_inside) => {
                prover.prove(vec![((**denied).clone(), DEEPEST)], &Chosen::new())
            }
            _ => false,
        })
    }

    /// Whether some choice makes all of `goals` follow. Each has how many rules it may still use.
    fn prove(&mut self, mut goals: Vec<(Formula, usize)>, chosen: &Chosen) -> bool {
        self.steps += 1;
        // Atoms choose values, so they go first, and those of the stratum before the rest.
        let urgency = |(goal, _): &(Formula, usize)| match goal {
            Formula::And(_) | Formula::Exists(..) => 3,
            Formula::Atom(predicate, _) => 1 + u8::from(self.stratum.predicates.contains(predicate)),
            _ => 0,
        };
        let Some(next) = (0..goals.len()).max_by_key(|&position| urgency(&goals[position])) else { return true };
        let (goal, depth) = goals.remove(next);
        let goal = goal.substitute(&|slot| chosen.get(&slot).cloned().unwrap_or(Term::Slot(slot)));
        let with = |parts: &[Formula], depth: usize| {
            goals.iter().cloned().chain(parts.iter().map(|part| (part.clone(), depth))).collect()
        };
        match &goal {
            _ if self.steps > MOST_STEPS => false,
            Formula::And(parts) => self.prove(with(parts, depth), chosen),
            Formula::Exists(_, body) => self.prove(with(body.conjuncts(), depth), chosen),
            Formula::Or(parts) => parts.iter().any(|part| self.prove(with(part.conjuncts(), depth), chosen)),
            Formula::Atom(predicate, row) => {
                self.matches(*predicate, row, chosen).iter().any(|chosen| self.prove(goals.clone(), chosen))
                    || depth > 0
                        && self
                            .derivations(*predicate, row)
                            .iter()
                            .any(|body| self.prove(with(body.conjuncts(), depth - 1), chosen))
            }
            _ => self.is_plain_fact(&goal) && self.prove(goals, chosen),
        }
    }

    /// The ways of choosing that make the atom one of the facts.
    fn matches(&self, predicate: Predicate, row: &[Term], chosen: &Chosen) -> Vec<Chosen> {
        let each = self.facts.iter().filter_map(|fact| {
            let Formula::Atom(known, values) = fact else { return None };
            let mut chosen = Some(chosen.clone()).filter(|_| *known == predicate)?;
            for (term, value) in row.iter().zip(values) {
                let free = term.slot().filter(|slot| !self.fixed.contains(slot));
                (free.map_or(term, |slot| chosen.entry(slot).or_insert_with(|| value.clone())) == value)
                    .then_some(())?;
            }
            Some(chosen)
        });
        each.collect()
    }

    fn derivations(&mut self, predicate: Predicate, row: &[Term]) -> Vec<Formula> {
        let is_inside = |predicate: Predicate| self.stratum.predicates.contains(&predicate);
        let rules = self.plan.spec.logic[predicate].rules.iter().filter(|rule| !denies(&rule.body, &is_inside));
        rules.map(|rule| rule.yields(row, &mut self.slots)).collect()
    }

    fn is_plain_fact(&self, goal: &Formula) -> bool {
        let Plan { layout, bounds, spec, .. } = self.plan;
        let is_typed = |ty, term: &Term| {
            let has_it = |fact: &Formula| matches!(fact, Formula::Atom(known, row) if known.aspect != Aspect::Valid && spec[known.ty].leaves.iter().zip(row).any(|(leaf, value)| leaf.ty == ty && value == term));
            self.facts.iter().any(has_it)
        };
        match goal {
            _ if self.facts.contains(goal) => true,
            Formula::Compare(Comparison::Equal, left, right) => left == right,
            Formula::Compare(Comparison::NotEqual, left, right) => {
                left.constant().zip(right.constant()).is_some_and(|(a, b)| a != b)
            }
            Formula::InDomain(ty, term) => {
                is_typed(*ty, term) || matches!(term, Term::Int(value) if bounds.domain(*ty).contains(*value))
            }
            Formula::Not(inner) => {
                matches!(**inner, Formula::Atom(denied, _) if denied.is_stated() && layout.place(denied).is_none())
            }
            _ => false,
        }
    }
}
