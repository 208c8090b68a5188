//! The lists and running totals that spare a rule from going through all of a type.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::Bounds;
use eflintc_model::logic::{Aspect, Formula, Term};
use eflintc_model::{Leaf, Spec};

use super::layout::{Layout, Place, RegionId, Store, WIDEST_SCAN, key_words};

/// The first row of a list shares a word with its length.
const NARROW_BITS: f64 = 223.0;

/// The rows of a store, in a list for each value of the columns in `key`.
#[derive(Clone, Debug)]
pub struct List {
    pub key: Vec<usize>,
    /// Of each list.
    pub capacity: u64,
    /// Whether a step can be refused for want of room in it.
    pub can_fill: bool,
    /// What going through it reads.
    pub region: RegionId,
}

/// A count or sum of the rows of a store that pass `filter`, for each value of the columns in `key`.
/// Slot `n` of the filter and the term is column `n`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tally {
    pub key: Vec<usize>,
    pub filter: Vec<Formula>,
    /// `None` counts.
    pub term: Option<Term>,
}

/// What is kept up whenever a row of one store is written.
#[derive(Clone, Debug)]
pub struct Indexes {
    pub lists: Vec<List>,
    pub tallies: Vec<(Tally, RegionId)>,
    /// The most rows in all, where the manifest gives that and no one list has them all.
    pub limit: Option<u64>,
}

/// A loop through a store: how many words of bits that is, or by which columns it looks rows up.
#[derive(Clone, Debug, PartialEq)]
pub struct Scan {
    pub store: Store,
    pub words: f64,
    pub key: Vec<usize>,
}

/// What the generated rules turned out to need, which decides between the layouts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Demands {
    too_wide: BTreeSet<Store>,
    lists: BTreeSet<(Store, Vec<usize>)>,
    tallies: BTreeMap<Store, Vec<Tally>>,
}

impl Demands {
    /// What code that was made for `layout` asks for. A store only ever changes from bits to a table,
    /// and no rule chooses its way by the indexes that there are, so this comes to rest.
    pub fn revised(&self, layout: &Layout, scans: Vec<Scan>, tallies: Vec<(Store, Tally)>) -> Self {
        let mut revised = Self { too_wide: self.too_wide.clone(), ..Self::default() };
        for Scan { store, words, key } in scans {
            revised.too_wide.extend((words > WIDEST_SCAN).then_some(store));
            revised.lists.extend(matches!(layout.place(store), Some(Place::Table { .. })).then_some((store, key)));
        }
        tallies.into_iter().for_each(|(store, tally)| revised.tallies.entry(store).or_default().push(tally));
        revised
    }

    pub fn is_too_wide(&self, store: Store) -> bool {
        self.too_wide.contains(&store)
    }
}

impl Store {
    /// For the stated instances of a `Var` or `Function`: how many leading columns pick the one row.
    pub fn key_width(self, spec: &Spec) -> Option<usize> {
        spec[self.predicate.ty].key_width().filter(|_| self.predicate.aspect == Aspect::StatedTrue)
    }
}

/// The items at `key`, and then the others.
pub fn split_by<T: Clone>(key: &[usize], items: &[T]) -> [Vec<T>; 2] {
    [true, false].map(|wanted| {
        let chosen = items.iter().enumerate().filter(|(column, _)| key.contains(column) == wanted);
        chosen.map(|(_, item)| item.clone()).collect()
    })
}

/// Whether a list of rows of `leaves` can keep its first beside its length.
pub fn is_narrow(bounds: &Bounds, leaves: &[Leaf]) -> bool {
    bounds.product(leaves).log2() <= NARROW_BITS
}

impl List {
    pub fn new(spec: &Spec, bounds: &Bounds, store: Store, key: &[usize], region: RegionId) -> Self {
        let ty = store.predicate.ty;
        let distinct = &spec[ty].leaves[..store.key_width(spec).unwrap_or(spec[ty].width())];
        let possible = bounds.product(&split_by(key, distinct)[1]);
        let capacity = bounds.capacity(spec, ty).min(possible as u64);
        Self { key: key.to_vec(), capacity, can_fill: possible > capacity as f64, region }
    }
}

impl Tally {
    /// Whether it is the length of `list`.
    pub fn is_length_of(&self, list: &List) -> bool {
        self.key == list.key && self.filter.is_empty() && self.term.is_none()
    }
}

impl Indexes {
    pub const NONE: Self = Self { lists: Vec::new(), tallies: Vec::new(), limit: None };

    /// `add_region` is told how many slots each can use.
    pub fn new(
        spec: &Spec,
        bounds: &Bounds,
        demands: &Demands,
        store: Store,
        add_region: &mut dyn FnMut(f64) -> RegionId,
    ) -> Self {
        let (ty, mut indexes) = (store.predicate.ty, Self::NONE);
        let words = key_words(bounds, &spec[ty].leaves).len() as u64;
        for (_, key) in demands.lists.iter().filter(|(listed, _)| *listed == store) {
            let slots = if key.is_empty() { (bounds.capacity(spec, ty) * words + 1) as f64 } else { f64::INFINITY };
            indexes.lists.push(List::new(spec, bounds, store, key, add_region(slots)));
        }
        let mut tallies = demands.tallies.get(&store).cloned().unwrap_or_default();
        let is_limited = bounds.has_capacity(ty) && bounds.capacity_key(ty).is_empty();
        if is_limited && indexes.whole().is_none() && indexes.lists.len() + tallies.len() > 0 {
            indexes.limit = Some(bounds.capacity(spec, ty));
            tallies.extend((!tallies.contains(&Tally::default())).then(Tally::default));
        }
        for tally in tallies.into_iter().filter(|tally| !indexes.lists.iter().any(|list| tally.is_length_of(list))) {
            let slots = bounds.product(&split_by(&tally.key, &spec[ty].leaves)[0]);
            indexes.tallies.push((tally, add_region(slots)));
        }
        indexes
    }

    pub fn list(&self, key: &[usize]) -> Option<&List> {
        self.lists.iter().find(|list| list.key == key)
    }

    fn whole(&self) -> Option<&List> {
        self.list(&[])
    }

    /// The most rows in all, if there is such a limit.
    pub fn capacity(&self) -> Option<u64> {
        self.whole().map(|list| list.capacity).or(self.limit)
    }
}
