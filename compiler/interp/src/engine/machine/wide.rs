//! Arithmetic beyond 64 bits. A condition is decided exactly, so its truth does not depend on the
//! order in which its parts are tried. Only an instance has to fit.

use eflintc_model::logic::{Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Comparison};
use num_bigint::{BigInt, Sign};
use num_integer::Integer as _;
use rustc_hash::FxHashMap;

use super::{Flow, Machine, Stop, combine, compare};

/// In a slot it can stand for a value in [`Wide`].
pub const WIDE: i64 = i64::MIN;

#[derive(Default)]
pub struct Wide {
    /// By their positions among all slots.
    values: FxHashMap<usize, BigInt>,
    /// Of the aggregate that has just ended.
    pub(super) total: Option<BigInt>,
    /// Whether anything has left 64 bits.
    pub was_needed: bool,
    /// The truth to take for each test of the outermost plan that leaves 64 bits, in place of its own.
    pub assumed: Option<bool>,
    /// How many plans are running.
    pub(super) depth: usize,
}

impl Wide {
    #[cold]
    pub(super) fn forget(&mut self, position: usize) {
        self.values.remove(&position);
    }

    #[inline]
    pub(super) fn negate(&mut self) {
        self.assumed = self.assumed.map(|truth| !truth);
    }
}

impl Machine<'_> {
    #[cold]
    pub(super) fn is_wide(&self, slot: Slot) -> bool {
        self.wide.values.contains_key(&(self.base + slot))
    }

    fn widen(&mut self) -> Flow {
        self.wide.was_needed = true;
        if self.engine.narrow { Err(Stop::Overflow) } else { Ok(()) }
    }

    #[cold]
    pub(super) fn exact(&mut self, term: &Term) -> Flow<BigInt> {
        self.widen()?;
        Ok(match term {
            Term::Slot(slot) if self.value(term).is_none() => self.wide.values[&(self.base + slot)].clone(),
            Term::Slot(slot) => self.slots[self.base + slot].into(),
            Term::Int(value) | Term::Text(value) => (*value).into(),
            Term::Arithmetic(op, left, right) => {
                let (left, right) = (self.exact(left)?, self.exact(right)?);
                match op {
                    Arithmetic::Add => left + right,
                    Arithmetic::Subtract => left - right,
                    Arithmetic::Multiply => left * right,
                    _ if right == BigInt::ZERO => right,
                    Arithmetic::Divide => left.div_floor(&right),
                    Arithmetic::Remainder => left.mod_floor(&right),
                }
            }
        })
    }

    #[cold]
    pub(super) fn set_exact(&mut self, slot: Slot, value: BigInt) {
        let fitting = i64::try_from(&value);
        self.set(slot, fitting.unwrap_or(WIDE));
        if fitting.is_err() {
            self.wide.values.insert(self.base + slot, value);
        }
    }

    /// The nearest value that fits.
    #[cold]
    pub(super) fn clamped(&mut self, term: &Term) -> Flow<i64> {
        let value = self.exact(term)?;
        Ok(i64::try_from(&value).unwrap_or(if value.sign() == Sign::Minus { i64::MIN } else { i64::MAX }))
    }

    /// The result of a test that has left 64 bits, and whose own truth is `truth`.
    #[cold]
    pub(super) fn doubtful(&self, truth: bool) -> bool {
        self.wide.assumed.filter(|_| self.wide.depth == 1).unwrap_or(truth)
    }

    #[cold]
    pub(super) fn compare_exactly(&mut self, op: Comparison, left: &Term, right: &Term) -> Flow<bool> {
        let truth = compare(op, self.exact(left)?, self.exact(right)?);
        Ok(self.doubtful(truth))
    }

    /// Binds `slot` so that `pattern` equals `value`. False if nothing does that.
    #[cold]
    pub(super) fn solve_exactly(&mut self, slot: Slot, mut pattern: &Term, value: &Term) -> Flow<bool> {
        let mut value = self.exact(value)?;
        while let Term::Arithmetic(op, left, right) = pattern {
            let in_right = left.all_slots(|other| other != slot);
            let known = self.exact(if in_right { left } else { right })?;
            value = match op {
                Arithmetic::Add => value - known,
                Arithmetic::Subtract if in_right => known - value,
                Arithmetic::Subtract => value + known,
                _ if known == BigInt::ZERO || !value.is_multiple_of(&known) => return Ok(false),
                _ => value / known,
            };
            pattern = if in_right { right } else { left };
        }
        self.set_exact(slot, value);
        Ok(true)
    }

    /// Joins the totals of the terms that fit and of the rest, and leaves that in [`Wide::total`].
    #[cold]
    pub(super) fn wide_total(&mut self, op: Aggregation, fitting: Option<i128>, rest: Option<BigInt>) -> Flow<i64> {
        self.widen()?;
        self.wide.total = match fitting {
            Some(total) => Some(combine(op, rest, total.into())),
            None => rest,
        };
        Ok(WIDE)
    }
}
