//! States: the opening one, an arbitrary one, and the one after a step.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use eflintc_model::logic::{Aspect, Predicate};
use eflintc_model::{Change, Primitive, TypeId};

use super::{Encoder, Keys, Relation};
use crate::smt::{Sort, Term};

/// Up to so many rows are each written out.
const SMALL: u128 = 32;

/// What a step asks to create, terminate and obfuscate, inside its domain or not.
pub(super) type Writes = BTreeMap<(TypeId, Change), Relation>;

/// How many rows an arbitrary relation with a large domain can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    /// That needs no quantifiers, so the solver quickly finds examples. It proves nothing.
    Few,
    Any,
}

pub(super) enum Origin {
    /// With the value of the clock.
    Opening(Option<Term>),
    Arbitrary(Extent, Keys),
    After(Rc<State>, Writes),
}

pub(crate) struct State {
    pub(super) origin: Origin,
    /// By token.
    pub escrow: Vec<Term>,
    /// The variables that it depends on, if it follows a step whose values are variables.
    pub(super) parameters: Vec<Term>,
    /// Each is worked out when it is first read.
    pub(super) relations: RefCell<BTreeMap<Predicate, Relation>>,
}

impl State {
    pub(super) fn new(origin: Origin, escrow: Vec<Term>, parameters: Vec<Term>) -> Rc<Self> {
        Rc::new(Self { origin, escrow, parameters, relations: RefCell::default() })
    }
}

impl Encoder<'_> {
    /// `time` is the value of the clock, if there is one.
    pub fn opening(&self, time: Term) -> Rc<State> {
        let escrow = vec![self.smt.int(0); self.world.terms.money.tokens.len()];
        State::new(Origin::Opening(self.world.terms.clock.map(|_| time)), escrow, Vec::new())
    }

    pub fn is_a_time(&self, time: Term) -> Term {
        self.world.terms.clock.map_or(Term::TRUE, |clock| self.fits(clock.fact, &[time]))
    }

    /// Any state in which what no step can change is as it opens, and `keys` are keys.
    pub fn arbitrary_state(&self, extent: Extent, keys: &Keys) -> Rc<State> {
        let held = |amount: Term| self.smt.choose(self.smt.less(amount, self.smt.int(0)), self.smt.int(0), amount);
        let escrow = self.smt.constants(self.world.terms.money.tokens.len()).into_iter().map(held).collect();
        State::new(Origin::Arbitrary(extent, keys.clone()), escrow, Vec::new())
    }

    pub(super) fn stated(&self, state: &Rc<State>, predicate: Predicate) -> Relation {
        match &state.origin {
            Origin::Opening(time) => self.opened_with(predicate, *time),
            Origin::Arbitrary(extent, keys) => self.anything_stated(state, predicate, *extent, keys),
            Origin::After(before, writes) => self.written(before, writes, predicate),
        }
    }

    fn opened_with(&self, predicate: Predicate, time: Option<Term>) -> Relation {
        let smt = &self.smt;
        self.relation(predicate.ty, |row| match time.filter(|_| self.world.is_clock(predicate.ty)) {
            Some(time) if predicate.aspect == Aspect::StatedTrue => smt.equal(row[0], time),
            _ => smt.or(self
                .world
                .opening_rows(predicate)
                .map(|values| smt.same(row, &Vec::from_iter(values.iter().map(|&value| smt.int(value)))))),
        })
    }

    fn anything_stated(&self, state: &Rc<State>, predicate: Predicate, extent: Extent, keys: &Keys) -> Relation {
        let (smt, ty) = (&self.smt, predicate.ty);
        let is_true = predicate.aspect == Aspect::StatedTrue;
        if is_true && self.world.is_clock(ty) {
            let time = smt.arbitrary(Sort::Int, &[]);
            let time = smt.choose(self.is_a_time(time), time, smt.int(0));
            return self.opened_with(predicate, Some(time));
        }
        let (opening, own) =
            (self.opened_with(predicate, None), if is_true { Change::Create } else { Change::Terminate });
        let changes = self.world.changes(ty);
        if changes.is_empty() {
            return opening;
        }
        let declared_key = self.spec[ty].key_width().map(|width| Vec::from_iter(0..width));
        let key = keys.get(&ty).cloned().or(declared_key).filter(|_| is_true);
        let anything = self.anything(ty, key.as_deref(), extent);
        self.relation(ty, |row| {
            let was_there = self.contains(&opening, row);
            let stays = smt.and([was_there, Term::truth(changes.iter().all(|&change| change == own))]);
            let can_be = smt.or([was_there, Term::truth(changes.contains(&own))]);
            let is_denied = if is_true { Term::FALSE } else { self.atom(state, Aspect::StatedTrue.of(ty), row) };
            let chosen = smt.and([self.contains(&anything, row), can_be, smt.not(is_denied)]);
            if key.is_some() { chosen } else { smt.or([stays, chosen]) }
        })
    }

    /// Any set of rows that fit, with at most one for each value of the columns `key`.
    pub(super) fn anything(&self, ty: TypeId, key: Option<&[usize]>, extent: Extent) -> Relation {
        let (smt, width) = (&self.smt, self.spec[ty].width());
        let key = key.map_or_else(|| Vec::from_iter(0..width), <[usize]>::to_vec);
        let few = || self.few_values(ty, &key);
        self.relation(ty, |row| {
            let own_key: Vec<Term> = key.iter().map(|&column| row[column]).collect();
            let entry = |arguments: &[Term]| {
                let values = (0..width).filter(|column| !key.contains(column));
                let values = values.map(|column| smt.equal(row[column], smt.arbitrary(Sort::Int, arguments)));
                smt.and(values.chain([smt.arbitrary(Sort::Bool, arguments)]))
            };
            let holds = self.all_values(ty, &key).or_else(|| (extent == Extent::Few).then(few)).map_or_else(
                || entry(&own_key),
                |keys| {
                    smt.or(keys.iter().enumerate().map(|(position, values)| {
                        let repeats = smt.or(keys[..position].iter().map(|earlier| smt.same(earlier, values)));
                        smt.and([smt.same(&own_key, values), smt.not(repeats), entry(&[])])
                    }))
                },
            );
            smt.and([holds, self.fits(ty, row)])
        })
    }

    /// Some rows for `columns`. Names are the first of their types, since comparing unknown ones is slow.
    fn few_values(&self, ty: TypeId, columns: &[usize]) -> Vec<Vec<Term>> {
        self.has_left_out_rows.set(true);
        let leaves = Vec::from_iter(columns.iter().map(|&column| self.spec[ty].leaves[column].ty));
        let is_a_name = |leaf: TypeId| {
            self.spec[leaf].primitive() == Some(Primitive::Text)
                || self.spec[leaf].finite && self.world.domain(leaf).len() <= 1000
        };
        let varying = Vec::from_iter(
            (0..leaves.len())
                .filter(|&position| is_a_name(leaves[position]) && self.world.domain(leaves[position]).len() > 1),
        );
        let rows = (0..1_u128 << varying.len().clamp(1, 2)).map(|number| {
            let value = |position: usize| {
                let which = varying.iter().position(|&own| own == position).map_or(0, |bit| number >> (bit % 2) & 1);
                let name = self.world.domain(leaves[position]).nth(which).filter(|_| is_a_name(leaves[position]));
                name.map_or_else(|| self.smt.arbitrary(Sort::Int, &[]), |name| self.smt.int(name))
            };
            (0..leaves.len()).map(value).collect()
        });
        rows.collect()
    }

    /// Every combination of values in `columns`, if there are few.
    pub(super) fn all_values(&self, ty: TypeId, columns: &[usize]) -> Option<Vec<Vec<Term>>> {
        let domains = || columns.iter().map(|&column| self.world.domain(self.spec[ty].leaves[column].ty));
        (domains().map(|domain| domain.len().max(1)).fold(1, u128::saturating_mul) <= SMALL).then_some(())?;
        Some(domains().fold(vec![Vec::new()], |starts, domain| {
            let longer =
                |start: Vec<Term>| domain.iter().map(move |value| [&start[..], &[self.smt.int(value)]].concat());
            starts.into_iter().flat_map(longer).collect()
        }))
    }

    fn is_asked(&self, writes: &Writes, ty: TypeId, change: Change, row: &[Term]) -> Term {
        writes.get(&(ty, change)).map_or(Term::FALSE, |asked| self.contains(asked, row))
    }

    /// Whether a new instance of a `Var` or `Function` has the key of `row`.
    fn is_rivalled(&self, writes: &Writes, ty: TypeId, row: &[Term]) -> Term {
        let keyed = self.spec[ty].key_width().zip(writes.get(&(ty, Change::Create)));
        keyed.map_or(Term::FALSE, |(width, created)| self.any(created, |new| self.smt.same(&new[..width], row)))
    }

    /// True of at least each row of which a step changes what is stated.
    pub(super) fn is_touched(&self, writes: &Writes, ty: TypeId, row: &[Term]) -> Term {
        let asked =
            [Change::Create, Change::Terminate, Change::Obfuscate].map(|change| self.is_asked(writes, ty, change, row));
        self.smt.or(asked.into_iter().chain([self.is_rivalled(writes, ty, row)]))
    }

    /// Creating beats terminating, and that beats obfuscating.
    fn written(&self, before: &Rc<State>, writes: &Writes, predicate: Predicate) -> Relation {
        let (smt, ty) = (&self.smt, predicate.ty);
        let earlier = self.read(before, predicate);
        if !writes.keys().any(|(written, _)| *written == ty) {
            return earlier;
        }
        let after = self.relation(ty, |row| {
            let asked = |change: Change| smt.and([self.is_asked(writes, ty, change, row), self.fits(ty, row)]);
            if predicate.aspect == Aspect::StatedTrue {
                let stays = smt.and([self.contains(&earlier, row), smt.not(self.is_touched(writes, ty, row))]);
                return smt.or([asked(Change::Create), stays]);
            }
            let displaced =
                smt.and([self.is_rivalled(writes, ty, row), self.atom(before, Aspect::StatedTrue.of(ty), row)]);
            let stays = smt.and([self.contains(&earlier, row), smt.not(asked(Change::Obfuscate))]);
            smt.and([smt.or([asked(Change::Terminate), displaced, stays]), smt.not(asked(Change::Create))])
        });
        match self.spec[ty].key_width().filter(|_| predicate.aspect == Aspect::StatedTrue) {
            Some(width) => self.tabulated(ty, after, width),
            None => self.tabulated(ty, after, self.spec[ty].width()),
        }
    }

    /// The same rows, written out with one for each value of the first `width` columns, if those are few.
    /// Otherwise a relation grows with every step.
    pub(super) fn tabulated(&self, ty: TypeId, relation: Relation, width: usize) -> Relation {
        let smt = &self.smt;
        let entry = |key: Vec<Term>| {
            let value = smt.variables(relation.row.len() - width);
            let cases = smt.solutions(&value, self.contains(&relation, &[&key[..], &value].concat()))?;
            let chosen = (0..value.len()).map(|column| {
                let mut each = cases.iter().map(|case| (case.guard, case.values[column]));
                let first = each.next().map_or(smt.int(0), |(_, value)| value);
                each.fold(first, |otherwise, (guard, value)| smt.choose(guard, value, otherwise))
            });
            let row: Vec<Term> = key.into_iter().chain(chosen).collect();
            Some(smt.and([smt.same(&relation.row, &row), smt.or(cases.iter().map(|case| case.guard))]))
        };
        let keys = self.all_values(ty, &Vec::from_iter(0..width));
        let entries = keys.and_then(|keys| keys.into_iter().map(entry).collect::<Option<Vec<Term>>>());
        Relation { holds: entries.map_or(relation.holds, |entries| smt.or(entries)), ..relation }
    }
}
