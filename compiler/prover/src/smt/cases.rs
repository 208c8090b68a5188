//! Finds the values that variables can have in a condition, so that most quantifiers go away.
//! A solver decides what has none far more surely.

use std::collections::BTreeMap;

use super::terms::Op;
use super::{Term, Terms};

/// One way to make a condition true.
#[derive(Clone, Debug)]
pub struct Case {
    /// The variables that it could not give a value.
    pub open: Vec<Term>,
    pub guard: Term,
    /// What it makes of the terms that were asked about.
    pub values: Vec<Term>,
}

#[derive(Clone, Copy)]
struct Effort {
    /// The most combinations of values to go through.
    combinations: u64,
    /// Whether to take alternatives apart of which only some give a variable a value.
    takes_all_apart: bool,
}

const MOST_CASES: usize = 20_000;
const FOR_TRUTH: Effort = Effort { combinations: 32, takes_all_apart: false };
const FOR_VALUES: Effort = Effort { combinations: 1024, takes_all_apart: true };

impl Terms {
    pub fn exists(&self, variables: &[Term], body: Term) -> Term {
        let node = self.node(body);
        let is_bound = |variable: &Term| variables.contains(variable);
        let open: Vec<Term> = node.free.iter().copied().filter(is_bound).collect();
        if open.is_empty() || self.is_exhausted() {
            return body;
        }
        if node.op == Op::Or {
            return self.or(node.operands.iter().map(|&part| self.exists(&open, part)));
        }
        let (inside, outside): (Vec<Term>, Vec<Term>) =
            self.conjuncts(body).into_iter().partition(|&part| self.node(part).free.iter().any(is_bound));
        let cases = self.split(Case { open, guard: self.and(inside), values: Vec::new() }, FOR_TRUTH);
        let each = cases.into_iter().map(|Case { mut open, guard, .. }| {
            open.retain(|variable| self.node(guard).free.contains(variable));
            if open.is_empty() { guard } else { self.make(Op::Exists, [vec![guard], open].concat()) }
        });
        self.and([self.and(outside), self.or(each)])
    }

    pub fn forall(&self, variables: &[Term], body: Term) -> Term {
        self.not(self.exists(variables, self.not(body)))
    }

    /// The values of `variables` that make `condition` true, if they can all be written down. Two may be the same.
    pub fn solutions(&self, variables: &[Term], condition: Term) -> Option<Vec<Case>> {
        let mut guards = BTreeMap::<Vec<Term>, Vec<Term>>::new();
        for Case { open, guard, values } in self.ways(variables, condition) {
            open.is_empty().then(|| guards.entry(values).or_default().push(guard))?;
        }
        Some(
            guards
                .into_iter()
                .map(|(values, guards)| Case { open: Vec::new(), guard: self.or(guards), values })
                .collect(),
        )
    }

    /// The ways to make `condition` true. In each, a variable that it leaves open stands for itself.
    pub fn ways(&self, variables: &[Term], condition: Term) -> Vec<Case> {
        self.split(Case { open: variables.to_vec(), guard: condition, values: variables.to_vec() }, FOR_VALUES)
    }

    /// The same cases, of which only the first of those with the same values is true.
    pub fn distinct(&self, cases: &[Case]) -> Vec<Case> {
        let is_constant = |case: &&Case| case.values.iter().all(|&value| self.value(value).is_some());
        let (constant, other): (Vec<&Case>, Vec<&Case>) = cases.iter().partition(is_constant);
        let later = other.iter().enumerate().take_while(|_| !self.is_exhausted()).map(|(position, &case)| {
            let earlier = constant.iter().chain(&other[..position]);
            let repeats = earlier.map(|earlier| self.and([earlier.guard, self.same(&earlier.values, &case.values)]));
            Case { guard: self.and([case.guard, self.not(self.or(repeats))]), ..case.clone() }
        });
        constant.iter().map(|&case| case.clone()).chain(later).collect()
    }

    fn conjuncts(&self, term: Term) -> Vec<Term> {
        let node = self.node(term);
        if node.op == Op::And { node.operands.clone() } else { vec![term] }
    }

    /// Into how many cases `term` falls that each give `variable` a value, if it does.
    fn grip(&self, term: Term, variable: Term) -> Option<u64> {
        let node = self.node(term);
        node.free.binary_search(&variable).ok()?;
        if let Some(&known) = self.grips.borrow().get(&(term, variable)) {
            return known;
        }
        let mut inner = node.operands.iter().map(|&operand| self.grip(operand, variable));
        let grip = match node.op {
            Op::Equal => self.equated(term, variable).map(|_| 1),
            Op::Within(low, high) if node.operands[0] == variable => {
                Some(high.abs_diff(low).saturating_add(1)).filter(|&values| values <= FOR_VALUES.combinations)
            }
            Op::And => inner.flatten().min(),
            Op::Or => inner.try_fold(0_u64, |total, cases| Some(total.saturating_add(cases?))),
            _ => None,
        };
        self.grips.borrow_mut().insert((term, variable), grip);
        grip
    }

    fn equated(&self, equation: Term, variable: Term) -> Option<Term> {
        let [left, right] = self.node(equation).operands[..] else { return None };
        let other = [(left, right), (right, left)].into_iter().find(|(side, _)| *side == variable)?.1;
        (!self.node(other).free.contains(&variable)).then_some(other)
    }

    fn split(&self, whole: Case, effort: Effort) -> Vec<Case> {
        let (mut waiting, mut done) = (vec![whole], Vec::new());
        while let Some(case) = waiting.pop().filter(|_| !self.is_exhausted()) {
            let has_room = waiting.len() + done.len() < MOST_CASES;
            match has_room.then(|| self.narrowed(&case, effort)).flatten() {
                _ if case.guard == Term::FALSE => {}
                Some(narrower) => waiting.extend(narrower),
                None => done.push(case),
            }
        }
        done
    }

    /// Cases that together come to `case`, and are nearer to having values.
    fn narrowed(&self, case: &Case, effort: Effort) -> Option<Vec<Case>> {
        let conjuncts = self.conjuncts(case.guard);
        let Some((part, variable)) = self.firmest(case, &conjuncts, effort) else {
            let has_grip = |&branch: &Term| case.open.iter().any(|&variable| self.grip(branch, variable).is_some());
            let is_mixed =
                |part: &&Term| self.node(**part).op == Op::Or && self.node(**part).operands.iter().any(has_grip);
            let mixed = conjuncts.iter().filter(|_| effort.takes_all_apart).find(is_mixed)?;
            return Some(self.branches(case, &conjuncts, *mixed));
        };
        let with = |value: Term| {
            let put = |term: Term| self.substitute(term, &[variable], &[value]);
            let open = case.open.iter().copied().filter(|&other| other != variable).collect();
            Case { open, guard: put(case.guard), values: case.values.iter().copied().map(put).collect() }
        };
        Some(match self.node(part).op {
            Op::Or => self.branches(case, &conjuncts, part),
            Op::Within(low, high) => (low..=high).map(|value| with(self.int(value))).collect(),
            _ => vec![with(self.equated(part, variable)?)],
        })
    }

    /// The conjunct that gives a variable its value in the fewest cases.
    fn firmest(&self, case: &Case, conjuncts: &[Term], effort: Effort) -> Option<(Term, Term)> {
        let gripped = case.open.iter().filter_map(|&variable| self.grip(case.guard, variable));
        let may_go_through = gripped.fold(1, u64::saturating_mul) <= effort.combinations;
        let usable = conjuncts.iter().filter(|&&part| may_go_through || !matches!(self.node(part).op, Op::Within(..)));
        let each = usable.flat_map(|&part| {
            case.open.iter().filter_map(move |&variable| Some((self.grip(part, variable)?, part, variable)))
        });
        each.min().map(|(_, part, variable)| (part, variable))
    }

    fn branches(&self, case: &Case, conjuncts: &[Term], alternatives: Term) -> Vec<Case> {
        let rest = self.and(conjuncts.iter().copied().filter(|&part| part != alternatives));
        let node = self.node(alternatives);
        node.operands.iter().map(|&branch| Case { guard: self.and([branch, rest]), ..case.clone() }).collect()
    }
}
