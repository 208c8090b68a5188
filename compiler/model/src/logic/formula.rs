//! Terms and formulas, and the algebra on them that needs no state.

use super::Predicate;
use crate::{Aggregation, Arithmetic, Comparison, TypeId};

/// A variable of a rule that holds one value.
pub type Slot = usize;

/// Division and remainder by zero give 0 here; the rule around them rules that binding out.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Term {
    Int(i64),
    Text(i64),
    Slot(Slot),
    Arithmetic(Arithmetic, Box<Term>, Box<Term>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Formula {
    /// True when empty.
    And(Vec<Formula>),
    /// False when empty.
    Or(Vec<Formula>),
    Not(Box<Formula>),
    Compare(Comparison, Term, Term),
    /// The term is one of the listed values of an atomic type.
    InDomain(TypeId, Term),
    Atom(Predicate, Vec<Term>),
    Exists(Vec<Slot>, Box<Formula>),
    Aggregate(Box<Aggregate>),
}

/// `result` is `op` over `term`, taken once for each assignment to `slots` that makes `body` true.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub op: Aggregation,
    pub slots: Vec<Slot>,
    pub body: Formula,
    pub term: Term,
    pub result: Slot,
}

/// How the truth of a formula moves with that of an atom in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Polarity {
    Positive,
    Negative,
    /// Under an aggregate.
    Either,
}

impl Polarity {
    pub fn flipped(self) -> Self {
        match self {
            Self::Positive => Self::Negative,
            Self::Negative => Self::Positive,
            Self::Either => Self::Either,
        }
    }
}

impl Term {
    pub fn constant(&self) -> Option<i64> {
        match *self {
            Self::Int(value) | Self::Text(value) => Some(value),
            _ => None,
        }
    }

    pub fn slot(&self) -> Option<Slot> {
        match *self {
            Self::Slot(slot) => Some(slot),
            _ => None,
        }
    }

    pub fn for_each_slot(&self, visit: &mut impl FnMut(Slot)) {
        match self {
            Self::Int(_) | Self::Text(_) => {}
            Self::Slot(slot) => visit(*slot),
            Self::Arithmetic(_, left, right) => {
                left.for_each_slot(visit);
                right.for_each_slot(visit);
            }
        }
    }

    pub fn all_slots(&self, test: impl Fn(Slot) -> bool) -> bool {
        let mut all = true;
        self.for_each_slot(&mut |slot| all &= test(slot));
        all
    }

    /// The term with every slot replaced, unless one has no replacement.
    pub fn substitute(&self, replacement: &impl Fn(Slot) -> Option<Term>) -> Option<Term> {
        match self {
            Self::Slot(slot) => replacement(*slot),
            Self::Arithmetic(op, left, right) => Some(Self::Arithmetic(
                *op,
                Box::new(left.substitute(replacement)?),
                Box::new(right.substitute(replacement)?),
            )),
            constant => Some(constant.clone()),
        }
    }
}

impl Formula {
    pub const TRUE: Self = Self::And(Vec::new());
    pub const FALSE: Self = Self::Or(Vec::new());

    pub fn truth(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }

    pub fn is(&self, truth: bool) -> bool {
        matches!((self, truth), (Self::And(parts), true) | (Self::Or(parts), false) if parts.is_empty())
    }

    pub fn and(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(true, parts)
    }

    pub fn or(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::junction(false, parts)
    }

    fn junction(conjunction: bool, given: impl IntoIterator<Item = Self>) -> Self {
        // Finding repeats is quadratic, and only short lists have any.
        const COMPARED: usize = 32;
        let mut parts: Vec<Self> = Vec::new();
        for part in given {
            let inner = match part {
                Self::And(inner) if conjunction => inner,
                Self::Or(inner) if !conjunction => inner,
                deciding if deciding.is(!conjunction) => return deciding,
                other => vec![other],
            };
            for part in inner {
                if parts.len() > COMPARED || !parts.contains(&part) {
                    parts.push(part);
                }
            }
        }
        match parts.len() {
            1 => parts.swap_remove(0),
            _ if conjunction => Self::And(parts),
            _ => Self::Or(parts),
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            Self::Compare(op, left, right) => Self::Compare(op.negated(), left, right),
            _ if self.is(true) => Self::FALSE,
            _ if self.is(false) => Self::TRUE,
            other => Self::Not(Box::new(other)),
        }
    }

    pub fn exists(slots: Vec<Slot>, body: Self) -> Self {
        if slots.is_empty() || body.is(false) { body } else { Self::Exists(slots, Box::new(body)) }
    }

    pub fn conjuncts(&self) -> &[Self] {
        match self {
            Self::And(parts) => parts,
            other => std::slice::from_ref(other),
        }
    }

    /// Visits this formula and every formula in it.
    pub fn walk<'a>(&'a self, polarity: Polarity, visit: &mut impl FnMut(&'a Self, Polarity)) {
        visit(self, polarity);
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().for_each(|part| part.walk(polarity, visit)),
            Self::Not(inner) => inner.walk(polarity.flipped(), visit),
            Self::Exists(_, body) => body.walk(polarity, visit),
            Self::Aggregate(aggregate) => aggregate.body.walk(Polarity::Either, visit),
            Self::Compare(..) | Self::InDomain(..) | Self::Atom(..) => {}
        }
    }

    pub fn for_each_atom<'a>(&'a self, visit: &mut impl FnMut(Predicate, &'a [Term], Polarity)) {
        self.walk(Polarity::Positive, &mut |formula, polarity| {
            if let Self::Atom(predicate, terms) = formula {
                visit(*predicate, terms, polarity);
            }
        });
    }

    pub fn for_each_term<'a>(&'a self, visit: &mut impl FnMut(&'a Term)) {
        self.walk(Polarity::Positive, &mut |formula, _| match formula {
            Self::Compare(_, left, right) => [left, right].into_iter().for_each(&mut *visit),
            Self::InDomain(_, term) => visit(term),
            Self::Atom(_, terms) => terms.iter().for_each(&mut *visit),
            Self::Aggregate(aggregate) => visit(&aggregate.term),
            _ => {}
        });
    }

    /// The slots that it uses and does not bind itself, ascending. An aggregate's result is one.
    pub fn free_slots(&self) -> Vec<Slot> {
        let (mut used, mut bound) = (Vec::new(), Vec::<Slot>::new());
        self.for_each_term(&mut |term| term.for_each_slot(&mut |slot| used.push(slot)));
        self.walk(Polarity::Positive, &mut |formula, _| match formula {
            Self::Exists(slots, _) => bound.extend(slots),
            Self::Aggregate(aggregate) => {
                bound.extend(&aggregate.slots);
                used.push(aggregate.result);
            }
            _ => {}
        });
        bound.sort_unstable();
        used.retain(|slot| bound.binary_search(slot).is_err());
        used.sort_unstable();
        used.dedup();
        used
    }

    /// The formula as alternative conjunctions, opening each `Or` and `Exists` whose atoms could
    /// supply values. The slots of an opened `Exists` become free, so a solution can repeat.
    pub fn branches(&self) -> Vec<Vec<Self>> {
        const MOST_BRANCHES: usize = 16;
        let mut branches = vec![Vec::new()];
        for conjunct in self.conjuncts() {
            let mut alternatives = match conjunct {
                Self::Or(parts) if parts.iter().any(|part| part.supplies(&|_| true)) => {
                    parts.iter().flat_map(Self::branches).collect()
                }
                Self::Exists(slots, body) if body.supplies(&|slot| !slots.contains(&slot)) => body.branches(),
                _ => Vec::new(),
            };
            if alternatives.is_empty() || alternatives.len() * branches.len() > MOST_BRANCHES {
                alternatives = vec![vec![conjunct.clone()]];
            }
            match &alternatives[..] {
                [only] => branches.iter_mut().for_each(|branch| branch.extend_from_slice(only)),
                _ => {
                    branches = branches
                        .iter()
                        .flat_map(|start| alternatives.iter().map(|rest| [&start[..], rest].concat()))
                        .collect()
                }
            }
        }
        branches
    }

    /// Whether it has an atom that could give a value to a `wanted` slot, directly or by an equality.
    fn supplies(&self, wanted: &dyn Fn(Slot) -> bool) -> bool {
        let mentions = |term: &Term| !term.all_slots(|slot| !wanted(slot));
        match self {
            Self::Atom(_, terms) => terms.iter().any(mentions),
            Self::Exists(slots, body) => body.supplies(&|slot| wanted(slot) && !slots.contains(&slot)),
            Self::Or(parts) => parts.iter().any(|part| part.supplies(wanted)),
            Self::And(parts) => {
                let equates = |part: &Self| matches!(part, Self::Compare(Comparison::Equal, left, right) if mentions(left) || mentions(right));
                parts.iter().any(|part| part.supplies(wanted))
                    || parts.iter().any(equates) && parts.iter().any(|part| matches!(part, Self::Atom(..)))
            }
            _ => false,
        }
    }
}
