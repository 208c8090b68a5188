//! Shows that no breach can end by time alone, so that looking more often changes nothing.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aggregate, Aspect, Formula, Interval, Predicate, Recursion, Rule, Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Change, Comparison, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};

use super::Clock;
use crate::Terms;

/// How a number, or a truth with false below true, can move while only time passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Trend {
    rises: bool,
    falls: bool,
}

impl Trend {
    const STEADY: Self = Self { rises: false, falls: false };
    const RISING: Self = Self { rises: true, falls: false };
    const ANY: Self = Self { rises: true, falls: true };

    fn join(self, other: Self) -> Self {
        Self { rises: self.rises || other.rises, falls: self.falls || other.falls }
    }

    fn flipped(self) -> Self {
        Self { rises: self.falls, falls: self.rises }
    }

    /// For what depends on it in no particular direction.
    fn scrambled(self) -> Self {
        self.join(self.flipped())
    }

    fn times(self, factor: Interval) -> Self {
        match (factor.low >= 0, factor.high <= 0) {
            (true, _) => self,
            (_, true) => self.flipped(),
            _ => self.scrambled(),
        }
    }
}

/// How the rows of a predicate come and go, and how the values in them move.
#[derive(Clone, Debug)]
struct Summary {
    truth: Trend,
    columns: Vec<Trend>,
}

struct Analysis<'a> {
    spec: &'a Spec,
    terms: &'a Terms,
    clock: Predicate,
    known: BTreeMap<Predicate, Summary>,
}

/// One rule, with the slots that move.
struct Walk<'r> {
    rule: &'r Rule,
    moving: BTreeMap<Slot, Trend>,
    /// Those that are the time itself.
    ticks: BTreeSet<Slot>,
}

impl Clock {
    /// What the agreement does with its clock that a contract could not follow.
    pub(crate) fn refusals(self, spec: &Spec, terms: &Terms) -> Vec<Diagnostic> {
        let (name, clock) = (&spec[self.fact].name, Aspect::StatedTrue.of(self.fact));
        let effects = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).effects);
        let setting = effects.filter(|(_, effect)| effect.ty == self.fact);
        let mut errors: Vec<Diagnostic> = setting
            .map(|(_, effect)| {
                Diagnostic::error(effect.rule.span, format!("`{name}` is the clock, so no step can change it"))
            })
            .collect();
        for stratum in spec.logic.strata.iter().filter(|stratum| stratum.recursion != Recursion::None) {
            if spec.footprint(stratum.predicates.iter().copied()).contains(&clock) {
                let ty = &spec[stratum.predicates[0].ty];
                let message =
                    format!("`{}` is recursive, so a contract stores it, and it cannot depend on the clock", ty.name);
                errors.push(
                    Diagnostic::error(ty.span, message).with_help(format!("compare with `{name}` where it is used")),
                );
            }
        }
        if errors.is_empty() {
            let mut analysis = Analysis { spec, terms, clock, known: BTreeMap::new() };
            errors.extend(
                self.timed(spec).into_iter().filter_map(|ty| Some(ends_by_time(spec, ty, analysis.fickle(ty)?, name))),
            );
        }
        errors
    }
}

fn ends_by_time(spec: &Spec, ty: TypeId, span: Option<Span>, clock: &str) -> Diagnostic {
    let message = format!("a breach of `{}` could end by time alone", spec[ty].name);
    Diagnostic::error(span.or(spec[ty].span), message)
        .with_note("whether it is ever recorded would then depend on when somebody looks")
        .with_help(format!("use a condition that stays true as time passes, such as `{clock} > deadline`, and let an act end the breach"))
}

impl Analysis<'_> {
    /// The place of a rule by which a violation of `ty` could end.
    fn fickle(&mut self, ty: TypeId) -> Option<Option<Span>> {
        let mut rules = self.spec.logic[Aspect::Violated.of(ty)].rules.iter();
        let found = rules.find(|rule| {
            let Summary { truth, columns } = self.of_rule(rule, 0);
            truth.falls || columns.iter().any(|&column| column != Trend::STEADY)
        });
        found.map(|rule| rule.span)
    }

    fn of_predicate(&mut self, predicate: Predicate) -> Summary {
        let (spec, width) = (self.spec, self.spec[predicate.ty].width());
        let mut summary = Summary { truth: Trend::STEADY, columns: vec![Trend::STEADY; width] };
        if predicate == self.clock {
            summary.columns[0] = Trend::RISING;
        }
        if let Some(known) = self.known.get(&predicate) {
            return known.clone();
        }
        // Only a cycle of `Syncs with` comes back here, and adds nothing to what its members do.
        self.known.insert(predicate, summary.clone());
        let definition = &spec.logic[predicate];
        for rule in &definition.rules {
            let own = stacker::maybe_grow(256 << 10, 4 << 20, || {
                self.of_rule(rule, if definition.enumerable { 0 } else { width })
            });
            summary.truth = summary.truth.join(own.truth);
            summary.columns.iter_mut().zip(own.columns).for_each(|(column, own)| *column = column.join(own));
        }
        if predicate.aspect == Aspect::Enabled {
            summary.truth = self.of_closure(predicate.ty);
        }
        self.known.insert(predicate, summary.clone());
        summary
    }

    /// Whether a transition, and all that it can synchronise with, is ready.
    fn of_closure(&mut self, ty: TypeId) -> Trend {
        let (spec, mut trend) = (self.spec, Trend::STEADY);
        for member in spec.logic.reached_from([ty]) {
            let ready = self.of_predicate(spec.ready(member));
            trend = ready.columns.iter().fold(trend.join(ready.truth), |trend, column| trend.join(column.scrambled()));
            for sync in &spec.logic.transition(member).syncs {
                let Summary { truth, columns } = self.of_rule(&sync.rule, spec[member].width());
                trend =
                    columns.iter().fold(trend.join(truth.flipped()), |trend, column| trend.join(column.scrambled()));
            }
        }
        trend
    }

    /// The first `given` slots have their values from outside.
    fn of_rule(&mut self, rule: &Rule, given: usize) -> Summary {
        let mut walk = Walk { rule, moving: BTreeMap::new(), ticks: BTreeSet::new() };
        let own: Vec<Slot> = (given..rule.slots.len()).collect();
        let truth = self.binding(&own, &rule.body, &mut walk);
        Summary { truth, columns: rule.head.iter().map(|term| self.of_term(term, &walk)).collect() }
    }

    /// Whether there are values of `slots` that make `body` true.
    fn binding(&mut self, slots: &[Slot], body: &Formula, walk: &mut Walk<'_>) -> Trend {
        // `keys` are the other values of the atoms that give a slot a moving one.
        let (mut trend, mut rest, mut keys) = (Trend::STEADY, Vec::new(), Vec::new());
        for conjunct in body.conjuncts() {
            let Formula::Atom(predicate, terms) = conjunct else {
                rest.push(conjunct);
                continue;
            };
            let Summary { truth, columns } = self.of_predicate(*predicate);
            let is_fresh = |term: &Term| {
                term.slot().is_some_and(|slot| slots.contains(&slot) && !walk.moving.contains_key(&slot))
                    && terms.iter().filter(|other| *other == term).count() == 1
            };
            let moved: Vec<(&Term, Trend)> =
                terms.iter().zip(columns).filter(|(_, column)| *column != Trend::STEADY).collect();
            if moved.is_empty() || !moved.iter().all(|(term, _)| is_fresh(term)) {
                rest.push(conjunct);
                continue;
            }
            trend = trend.join(truth);
            keys.extend(terms.iter().filter(|term| moved.iter().all(|(moved, _)| moved != term)));
            walk.moving.extend(moved.iter().filter_map(|(term, column)| Some((term.slot()?, *column))));
            walk.ticks.extend(terms.iter().filter_map(Term::slot).filter(|_| *predicate == self.clock));
        }
        // An aggregate gives its result before anything compares it.
        rest.sort_by_key(|conjunct| !matches!(conjunct, Formula::Aggregate(_)));
        let trend = rest.into_iter().fold(trend, |trend, conjunct| trend.join(self.of_formula(conjunct, walk)));
        keys.into_iter().fold(trend, |trend, key| trend.join(self.of_term(key, walk).scrambled()))
    }

    fn of_formula(&mut self, formula: &Formula, walk: &mut Walk<'_>) -> Trend {
        match formula {
            Formula::And(parts) | Formula::Or(parts) => {
                parts.iter().fold(Trend::STEADY, |trend, part| trend.join(self.of_formula(part, walk)))
            }
            Formula::Not(inner) => self.of_formula(inner, walk).flipped(),
            Formula::Exists(slots, body) => self.binding(slots, body, walk),
            Formula::InDomain(_, term) => self.of_term(term, walk).scrambled(),
            Formula::Compare(op, left, right) => {
                let excess = self.of_term(left, walk).join(self.of_term(right, walk).flipped());
                match op {
                    Comparison::Greater | Comparison::GreaterOrEqual => excess,
                    Comparison::Less | Comparison::LessOrEqual => excess.flipped(),
                    Comparison::Equal | Comparison::NotEqual => excess.scrambled(),
                }
            }
            Formula::Atom(predicate, terms) => self.of_atom(*predicate, terms, walk),
            Formula::Aggregate(aggregate) => {
                let trend = self.of_aggregate(aggregate, walk);
                walk.moving.insert(aggregate.result, trend);
                Trend::STEADY
            }
        }
    }

    fn of_atom(&mut self, predicate: Predicate, terms: &[Term], walk: &Walk<'_>) -> Trend {
        let is_the_time = predicate == self.clock && terms[0].slot().is_some_and(|slot| walk.ticks.contains(&slot));
        if is_the_time || predicate.aspect == Aspect::StatedFalse && !self.can_be_denied(predicate.ty) {
            return Trend::STEADY;
        }
        let Summary { truth, columns } = self.of_predicate(predicate);
        let values = columns.into_iter().chain(terms.iter().map(|term| self.of_term(term, walk)));
        values.fold(truth, |trend, value| trend.join(value.scrambled()))
    }

    fn can_be_denied(&self, ty: TypeId) -> bool {
        let mut effects = self.spec.types().flat_map(|(id, _)| &self.spec.logic.transition(id).effects);
        self.terms.access.statable.contains(&ty)
            || self.terms.initial.iter().any(|&(initial, _)| initial == ty)
            || effects.any(|(change, effect)| effect.ty == ty && *change != Change::Obfuscate)
    }

    fn of_aggregate(&mut self, aggregate: &Aggregate, walk: &mut Walk<'_>) -> Trend {
        let members = self.binding(&aggregate.slots, &aggregate.body, walk);
        // Rows whose values move can merge.
        if aggregate.slots.iter().any(|slot| walk.moving.contains_key(slot) && !walk.ticks.contains(slot)) {
            return Trend::ANY;
        }
        let (each, range) = (self.of_term(&aggregate.term, walk), self.range(&aggregate.term, walk));
        match aggregate.op {
            Aggregation::Count => members,
            Aggregation::Sum => members.times(range).join(each),
            Aggregation::Max | Aggregation::Min => members.scrambled().join(each),
        }
    }

    fn range(&self, term: &Term, walk: &Walk<'_>) -> Interval {
        let of_slot = |slot: Slot| {
            let info = &walk.rule.slots[slot];
            let hull = info.ty.and_then(|ty| self.terms.bounds.domain(ty).hull());
            hull.map_or(info.range, |(low, high)| Interval::new(low, high))
        };
        term.interval(&of_slot, &mut false)
    }

    fn of_term(&self, term: &Term, walk: &Walk<'_>) -> Trend {
        let Term::Arithmetic(op, left, right) = term else {
            return term.slot().and_then(|slot| walk.moving.get(&slot).copied()).unwrap_or_default();
        };
        let (first, second) = (self.of_term(left, walk), self.of_term(right, walk));
        match op {
            Arithmetic::Add => first.join(second),
            Arithmetic::Subtract => first.join(second.flipped()),
            Arithmetic::Multiply => first.times(self.range(right, walk)).join(second.times(self.range(left, walk))),
            Arithmetic::Divide => first.times(self.range(right, walk)).join(second.scrambled()),
            Arithmetic::Remainder => first.join(second).scrambled(),
        }
    }
}
