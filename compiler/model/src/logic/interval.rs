//! What an integer term can come to, and so whether it can overflow.

use super::{Formula, Logic, Polarity, Rule, Term};
use crate::{Aggregation, Arithmetic};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i128,
    pub high: i128,
}

impl Interval {
    pub const INT64: Self = Self { low: i64::MIN as i128, high: i64::MAX as i128 };
    /// No evaluation lives to see more bindings than this.
    pub const COUNT: Self = Self { low: 0, high: 1 << 40 };

    pub fn new(low: i64, high: i64) -> Self {
        Self { low: low.into(), high: high.into() }
    }

    pub fn within(self, other: Self) -> bool {
        other.low <= self.low && self.high <= other.high
    }

    pub fn fits(self) -> bool {
        self.within(Self::INT64)
    }

    /// What is left once overflow has been ruled out.
    pub fn clamped(self) -> Self {
        let clamp = |end: i128| end.clamp(Self::INT64.low, Self::INT64.high);
        Self { low: clamp(self.low), high: clamp(self.high) }
    }

    /// The operands must fit.
    pub fn apply(op: Arithmetic, left: Self, right: Self) -> Self {
        let magnitude = |interval: Self| interval.low.abs().max(interval.high.abs());
        let (low, high) = match op {
            Arithmetic::Add => (left.low + right.low, left.high + right.high),
            Arithmetic::Subtract => (left.low - right.high, left.high - right.low),
            Arithmetic::Multiply => {
                let corners =
                    [left.low * right.low, left.low * right.high, left.high * right.low, left.high * right.high];
                corners
                    .into_iter()
                    .fold((i128::MAX, i128::MIN), |(low, high), corner| (low.min(corner), high.max(corner)))
            }
            Arithmetic::Divide if right.low >= 0 => (left.low.min(0), left.high.max(0)),
            Arithmetic::Divide => (-magnitude(left), magnitude(left)),
            Arithmetic::Remainder => ((right.low + 1).min(0), (right.high - 1).max(0)),
        };
        Self { low, high }
    }

    /// The result of `op` over terms in `self`.
    pub fn aggregated(self, op: Aggregation) -> Self {
        match op {
            Aggregation::Count => Self::COUNT,
            Aggregation::Sum => Self::apply(Arithmetic::Multiply, self, Self::COUNT),
            Aggregation::Max | Aggregation::Min => Self { low: self.low.min(0), high: self.high.max(0) },
        }
    }
}

impl Term {
    /// Its range, given those of the slots; sets `overflows` if a part may leave the 64 bits.
    pub fn interval(&self, slots: &impl Fn(usize) -> Interval, overflows: &mut bool) -> Interval {
        match self {
            Self::Int(value) | Self::Text(value) => Interval::new(*value, *value),
            Self::Slot(slot) => slots(*slot),
            Self::Arithmetic(op, left, right) => {
                let exact = Interval::apply(*op, left.interval(slots, overflows), right.interval(slots, overflows));
                *overflows |= !exact.fits();
                exact.clamped()
            }
        }
    }
}

impl Rule {
    pub fn term_may_overflow(&self, term: &Term) -> bool {
        let mut overflows = false;
        term.interval(&|slot| self.range_of(slot), &mut overflows);
        overflows
    }

    /// An evaluator may add slots of its own.
    fn range_of(&self, slot: usize) -> Interval {
        self.slots.get(slot).map_or(Interval::INT64, |info| info.range)
    }

    fn formula_may_overflow(&self, formula: &Formula) -> bool {
        let mut overflows = false;
        formula.for_each_term(&mut |term| overflows |= self.term_may_overflow(term));
        formula.walk(Polarity::Positive, &mut |part, _| {
            if let Formula::Aggregate(aggregate) = part {
                overflows |=
                    !aggregate.term.interval(&|slot| self.range_of(slot), &mut false).aggregated(aggregate.op).fits();
            }
        });
        overflows
    }

    pub fn may_overflow(&self) -> bool {
        self.head.iter().any(|term| self.term_may_overflow(term)) || self.formula_may_overflow(&self.body)
    }
}

impl Logic {
    /// Whether testing a conjunct of `rule` can overflow. Such a conjunct has to wait for those
    /// before it, or it would fail on bindings that the author has ruled out.
    pub fn must_wait(&self, rule: &Rule, conjunct: &Formula) -> bool {
        let mut overflows = rule.formula_may_overflow(conjunct);
        conjunct.for_each_atom(&mut |predicate, _, _| {
            overflows |= !self[predicate].eager && self[predicate].rules.iter().any(Rule::may_overflow)
        });
        overflows
    }
}
