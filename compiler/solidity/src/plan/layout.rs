//! Where each stored predicate lives.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use eflintc_driver::{Bounds, Terms};
use eflintc_model::logic::{Aspect, Predicate, Recursion};
use eflintc_model::{Change, Leaf, Spec, TypeId};

use super::index::{Demands, Indexes};

/// The top bit of a word says that it is in use.
const WORD_BITS: u64 = 255;
/// The record count and the flags come first in word 0.
const HEADER_BITS: u64 = 48;
const MOST_LANES: usize = 4;
/// A scan over more words than this is slower than keeping a list.
pub const WIDEST_SCAN: f64 = 64.0;
const MOST_CELLS: f64 = 4096.0;
/// With up to 5,000 types, all the bits then have positions below 2^64.
const MOST_BITS: f64 = (1_u64 << 52) as f64;
/// A region of up to so many words is marked as in use at deployment, and so many words in all.
const MOST_WARMED_WORDS: u64 = 8;
const MOST_WARMED_IN_ALL: u64 = 32;

/// A set of rows in storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Store {
    pub predicate: Predicate,
    /// The copy that negation reads while a recursive predicate is worked out.
    pub assumed: bool,
}

impl From<Predicate> for Store {
    fn from(predicate: Predicate) -> Self {
        Self { predicate, assumed: false }
    }
}

/// An index into [`Layout::regions`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RegionId(pub usize);

/// Row `i` is bit `offset + i % per` of word `first + i / per`.
#[derive(Clone, Copy, Debug)]
pub struct Bits {
    pub region: RegionId,
    pub first: u64,
    pub per: u64,
    pub offset: u64,
    pub size: u64,
}

impl Bits {
    pub fn words(self) -> u64 {
        self.size.div_ceil(self.per)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Place {
    Bits(Bits),
    /// A `Var` or `Function`: a word for each key from `first` on, holding the packed value plus one.
    Cells {
        region: RegionId,
        first: u64,
        key_width: usize,
    },
    /// By packed row: in the lists that rules go through, or without any in a mapping.
    Table {
        region: RegionId,
    },
    /// Nowhere, since it follows the time of the block.
    Clock,
}

/// Storage that is used together.
#[derive(Clone, Debug)]
pub struct Region {
    /// Its part of the array of words. A table has none.
    pub words: Option<Range<u64>>,
    /// Whether the constructor fills those words, so that no step pays for a first write.
    pub is_warmed: bool,
    /// How many slots it can use.
    pub slots: f64,
}

#[derive(Default)]
pub struct Layout {
    places: BTreeMap<Store, Place>,
    indexes: BTreeMap<Store, Indexes>,
    /// The first has the header.
    pub regions: Vec<Region>,
    /// The length of the array of words.
    pub words: u64,
}

/// The kind of place that suits a store.
enum Fit {
    PartOfAWord,
    ManyWords,
    Cells { key_width: usize, keys: u64 },
    Table,
}

/// Stores of one shape that are used together, and so share each of their words.
struct Lanes {
    stores: Vec<Store>,
    radixes: Vec<u128>,
}

impl Lanes {
    fn size(&self) -> u64 {
        self.radixes.iter().product::<u128>() as u64
    }

    fn last_radix(&self) -> u64 {
        self.radixes.last().map_or(1, |&radix| radix as u64)
    }

    /// The rows of each store in a word that has `room` bits. Whole runs of the last field stay
    /// in one word, where they can.
    fn per_word(&self, room: u64) -> u64 {
        let lane = room / self.stores.len() as u64;
        if self.last_radix() <= lane { lane - lane % self.last_radix() } else { lane }
    }

    /// Whether it can start in the `room` that the header's word has left, at little cost in words.
    fn can_share(&self, room: u64) -> bool {
        let per = self.per_word(room);
        per >= self.last_radix() && self.size().div_ceil(per) <= MOST_WARMED_WORDS / 2
    }
}

impl Layout {
    pub fn new(spec: &Spec, terms: &Terms, demands: &Demands) -> Self {
        let users = users(spec);
        let mut stores = Vec::from_iter(stores(spec, terms));
        // The most used facts go first, into the word that every step reads and writes anyway.
        stores.sort_by_key(|store| std::cmp::Reverse(users.get(&store.predicate).map_or(0, BTreeSet::len)));
        let mut small = Vec::new();
        let mut groups = Vec::new();
        let mut others = Vec::new();
        for store in stores {
            match fit(spec, &terms.bounds, demands, store) {
                Fit::PartOfAWord => small.push((store, terms.bounds.product(&spec[store.predicate.ty].leaves) as u64)),
                Fit::ManyWords => join(&mut groups, store, shape(spec, &terms.bounds, store), &users),
                other => others.push((store, other)),
            }
        }
        let mut layout = Self::default();
        layout.place_shared_words(&small, &mut groups);
        for group in groups {
            let per = group.per_word(WORD_BITS);
            let region = layout.add_words(group.size().div_ceil(per), true);
            layout.place_lanes(&group, region, per, 0);
        }
        for (store, fit) in others {
            let place = match fit {
                Fit::Cells { key_width, keys } => {
                    Place::Cells { first: layout.words, region: layout.add_words(keys, false), key_width }
                }
                _ => Place::Table { region: layout.add_slots(f64::INFINITY) },
            };
            layout.places.insert(store, place);
        }
        for store in layout.places.keys().copied().collect::<Vec<Store>>() {
            let indexes = Indexes::new(spec, &terms.bounds, demands, store, &mut |slots| layout.add_slots(slots));
            layout.indexes.insert(store, indexes);
        }
        layout.places.extend(terms.clock.map(|clock| (Aspect::StatedTrue.of(clock.fact).into(), Place::Clock)));
        layout
    }

    fn add_slots(&mut self, slots: f64) -> RegionId {
        self.regions.push(Region { words: None, is_warmed: false, slots });
        RegionId(self.regions.len() - 1)
    }

    pub fn indexes(&self, store: Store) -> &Indexes {
        static NONE: Indexes = Indexes::NONE;
        self.indexes.get(&store).unwrap_or(&NONE)
    }

    /// Packs the small stores after the header. The most used of `groups` that fits starts in what
    /// they leave of its word, which saves a step on those rows the writing of a second word.
    fn place_shared_words(&mut self, small: &[(Store, u64)], groups: &mut Vec<Lanes>) {
        let mut filled = vec![HEADER_BITS];
        let mut spots = Vec::new();
        for &(store, size) in small {
            let word = filled.iter().position(|&used| used + size <= WORD_BITS).unwrap_or(filled.len());
            filled.resize(filled.len().max(word + 1), 0);
            spots.push((store, size, word as u64, filled[word]));
            filled[word] += size;
        }
        let room = WORD_BITS - filled[0];
        let sharing = groups.iter().position(|group| group.can_share(room)).map(|position| groups.remove(position));
        let taken = sharing.as_ref().map_or(1, |group| group.size().div_ceil(group.per_word(room)));
        let region = self.add_words(taken + filled.len() as u64 - 1, true);
        if let Some(group) = sharing {
            self.place_lanes(&group, region, group.per_word(room), filled[0]);
        }
        for (store, size, word, offset) in spots {
            let first = if word == 0 { 0 } else { word + taken - 1 };
            self.places.insert(store, Place::Bits(Bits { region, first, per: size, offset, size }));
        }
    }

    fn place_lanes(&mut self, group: &Lanes, region: RegionId, per: u64, lowest_bit: u64) {
        let first = self.regions[region.0].words.as_ref().map_or(0, |words| words.start);
        for (&store, lane) in group.stores.iter().zip(0..) {
            let bits = Bits { region, first, per, offset: lowest_bit + lane * per, size: group.size() };
            self.places.insert(store, Place::Bits(bits));
        }
    }

    fn add_words(&mut self, count: u64, may_warm: bool) -> RegionId {
        let warmed: u64 = self.warmed().map(|words| words.end - words.start).sum();
        let is_warmed = may_warm && count <= MOST_WARMED_WORDS && warmed + count <= MOST_WARMED_IN_ALL;
        self.regions.push(Region { words: Some(self.words..self.words + count), is_warmed, slots: count as f64 });
        self.words += count;
        RegionId(self.regions.len() - 1)
    }

    /// The words that the constructor fills.
    pub fn warmed(&self) -> impl Iterator<Item = Range<u64>> {
        self.regions.iter().filter(|region| region.is_warmed).filter_map(|region| region.words.clone())
    }

    /// `None` for what is computed when read, or is always empty.
    pub fn place(&self, store: impl Into<Store>) -> Option<Place> {
        self.places.get(&store.into()).copied()
    }

    pub fn places(&self) -> impl Iterator<Item = (Store, Place)> {
        self.places.iter().map(|(&store, &place)| (store, place))
    }

    /// Whether anything stated of `ty` is kept.
    pub fn keeps(&self, ty: TypeId) -> bool {
        [Aspect::StatedTrue, Aspect::StatedFalse].into_iter().any(|aspect| self.stores(aspect.of(ty)))
    }

    pub fn stores(&self, predicate: Predicate) -> bool {
        self.place(predicate).is_some_and(|place| !matches!(place, Place::Clock))
    }

    /// Whether `change` puts an instance of `ty` into a store, and does not only take it out of one.
    pub fn adds(&self, ty: TypeId, change: Change) -> bool {
        match change {
            Change::Create => true,
            Change::Terminate => self.place(Aspect::StatedFalse.of(ty)).is_some(),
            Change::Obfuscate => false,
        }
    }
}

/// The runs of columns that each pack into one word of a table's key.
pub fn key_words(bounds: &Bounds, leaves: &[Leaf]) -> Vec<Range<usize>> {
    let mut runs = Vec::from([Range::default()]);
    for column in 0..leaves.len() {
        let last = runs.len() - 1;
        if bounds.product(&leaves[runs[last].start..=column]).log2() < WORD_BITS as f64 {
            runs[last].end = column + 1;
        } else {
            runs.push(column..column + 1);
        }
    }
    runs
}

fn fit(spec: &Spec, bounds: &Bounds, demands: &Demands, store: Store) -> Fit {
    let ty = &spec[store.predicate.ty];
    let size = bounds.product(&ty.leaves);
    if let Some(key_width) = store.key_width(spec) {
        let (key, value) = ty.leaves.split_at(key_width);
        let suits_a_word = bounds.product(value) > WORD_BITS as f64 && key_words(bounds, value).len() == 1;
        if bounds.product(key) <= MOST_CELLS && suits_a_word {
            return Fit::Cells { key_width, keys: bounds.product(key) as u64 };
        }
    }
    let is_listed = bounds.has_capacity(store.predicate.ty) && size > WORD_BITS as f64;
    if size >= MOST_BITS || demands.is_too_wide(store) || is_listed {
        Fit::Table
    } else if size <= (WORD_BITS - HEADER_BITS) as f64 {
        Fit::PartOfAWord
    } else {
        Fit::ManyWords
    }
}

fn shape(spec: &Spec, bounds: &Bounds, store: Store) -> Vec<u128> {
    spec[store.predicate.ty].leaves.iter().map(|leaf| bounds.radix(leaf.ty)).filter(|&radix| radix > 1).collect()
}

type Users = BTreeMap<Predicate, BTreeSet<TypeId>>;

fn join(groups: &mut Vec<Lanes>, store: Store, radixes: Vec<u128>, users: &Users) {
    let goes_with = |other: &Store| {
        let both = users.get(&store.predicate).zip(users.get(&other.predicate));
        other.predicate.ty == store.predicate.ty || both.is_some_and(|(ours, theirs)| !ours.is_disjoint(theirs))
    };
    let has_room = |group: &Lanes| group.stores.len() < MOST_LANES && group.radixes == radixes;
    match groups.iter_mut().find(|group| has_room(group) && group.stores.iter().any(goes_with)) {
        Some(group) => group.stores.push(store),
        None => groups.push(Lanes { stores: vec![store], radixes }),
    }
}

/// The predicates that some step or the initial state can make non-empty, and something reads.
fn stores(spec: &Spec, terms: &Terms) -> BTreeSet<Store> {
    let mut written = terms.initial.clone();
    written.extend(terms.access.statable.iter().flat_map(|&ty| [(ty, Change::Create), (ty, Change::Terminate)]));
    let effects = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).effects);
    written.extend(effects.map(|(change, effect)| (effect.ty, *change)));
    let mut stores = BTreeSet::new();
    for (id, ty) in spec.types() {
        let created = written.contains(&(id, Change::Create));
        let denied = written.contains(&(id, Change::Terminate)) || created && ty.key_width().is_some();
        stores.extend(created.then(|| Store::from(Aspect::StatedTrue.of(id))));
        stores.extend((denied && ty.shows_denials()).then(|| Store::from(Aspect::StatedFalse.of(id))));
    }
    for stratum in spec.logic.strata.iter().filter(|stratum| stratum.recursion != Recursion::None) {
        for &predicate in stratum.predicates.iter().filter(|&&predicate| spec.logic[predicate].enumerable) {
            stores.insert(predicate.into());
            stores.extend((stratum.recursion != Recursion::Positive).then_some(Store { predicate, assumed: true }));
        }
    }
    stores
}

/// For each predicate, the transitions and duties that touch it.
fn users(spec: &Spec) -> Users {
    let mut users = Users::new();
    for (id, ty) in spec.types() {
        let mut from: Vec<Predicate> = ty.kind.is_transition().then(|| spec.enabled(id)).into_iter().collect();
        from.extend(ty.is_watched().then(|| Aspect::Violated.of(id)));
        for (_, effect) in &spec.logic.transition(id).effects {
            from.extend([Aspect::StatedTrue.of(effect.ty), Aspect::StatedFalse.of(effect.ty)]);
            effect.rule.body.for_each_atom(&mut |predicate, _, _| from.push(predicate));
        }
        spec.footprint(from).into_iter().for_each(|predicate| _ = users.entry(predicate).or_default().insert(id));
    }
    users
}
