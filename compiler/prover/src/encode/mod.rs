//! An agreement's states and steps as terms.
//!
//! Where something cannot be put exactly, the solver gets to choose it. That only adds behaviours,
//! so a proof stays sound, and a scenario that rests on such a choice fails when it is replayed.

mod aggregate;
mod batch;
mod derived;
mod formula;
mod parties;
mod revert;
mod state;
mod step;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Instant;

use eflintc_model::{Primitive, Spec, TypeId, ValueSet};

use crate::smt::{Term, Terms};
use crate::world::World;
pub(crate) use formula::{Condition, ESCROW};
pub(crate) use revert::Blame;
pub(crate) use state::{Extent, State};
pub(crate) use step::Step;

/// For some types, columns whose values pick at most one stated instance.
pub(crate) type Keys = BTreeMap<TypeId, Vec<usize>>;

/// The rows for which a condition is true.
#[derive(Clone, Debug)]
pub(crate) struct Relation {
    row: Vec<Term>,
    holds: Term,
}

/// A place where the solver may choose what the agreement determines.
#[derive(Clone, Debug)]
pub(crate) struct Approximation {
    pub what: String,
    /// True where it has no say after all.
    pub is_exact: Term,
}

pub(crate) struct Encoder<'a> {
    pub world: &'a World<'a>,
    spec: &'a Spec,
    pub smt: Terms,
    totals: aggregate::Totals,
    pub approximations: RefCell<Vec<Approximation>>,
    /// Whether [`Extent::Few`] has made a difference.
    pub has_left_out_rows: Cell<bool>,
}

impl<'a> Encoder<'a> {
    pub fn new(world: &'a World<'a>, deadline: Instant) -> Self {
        let (totals, approximations, has_left_out_rows) = Default::default();
        let smt = Terms::new(deadline);
        if !world.has_products {
            smt.keep_linear();
        }
        Self { world, spec: world.spec, smt, totals, approximations, has_left_out_rows }
    }

    fn relation(&self, ty: TypeId, holds: impl FnOnce(&[Term]) -> Term) -> Relation {
        let row = self.smt.variables(self.spec[ty].width());
        Relation { holds: holds(&row), row }
    }

    fn contains(&self, relation: &Relation, row: &[Term]) -> Term {
        self.smt.substitute(relation.holds, &relation.row, row)
    }

    /// Whether some row of `relation` passes `test`.
    fn any(&self, relation: &Relation, test: impl FnOnce(&[Term]) -> Term) -> Term {
        if relation.holds == Term::FALSE {
            return Term::FALSE;
        }
        let row = self.smt.variables(relation.row.len());
        self.smt.exists(&row, self.smt.and([self.contains(relation, &row), test(&row)]))
    }

    fn among(&self, value: Term, values: &ValueSet) -> Term {
        self.smt.or(values.ranges().iter().map(|&(low, high)| self.smt.within(value, low, high)))
    }

    /// Whether its values are among those that their types list.
    fn is_declared(&self, ty: TypeId, row: &[Term]) -> Term {
        let listed = self.spec[ty]
            .leaves
            .iter()
            .zip(row)
            .filter_map(|(leaf, &value)| Some((value, self.spec[leaf.ty].values()?)));
        self.smt.and(listed.map(|(value, values)| self.among(value, values)))
    }

    /// Whether its values are among those that the contract has room for.
    fn fits(&self, ty: TypeId, row: &[Term]) -> Term {
        let leaves = self.spec[ty].leaves.iter().zip(row);
        self.smt.and(leaves.map(|(leaf, &value)| self.among(value, self.world.domain(leaf.ty))))
    }

    fn has_64_bits(&self, ty: TypeId, row: &[Term]) -> Term {
        let integers = self.spec[ty].leaves.iter().zip(row).filter(|(leaf, _)| leaf.primitive == Primitive::Int);
        self.smt.and(integers.map(|(_, &value)| self.smt.within(value, i64::MIN, i64::MAX)))
    }

    fn approximate(&self, what: String, is_exact: Term) {
        if is_exact != Term::TRUE {
            self.approximations.borrow_mut().push(Approximation { what, is_exact });
        }
    }
}
