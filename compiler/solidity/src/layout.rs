//! Where each stored predicate lives.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aspect, Predicate, Recursion};
use eflintc_model::{Change, Spec, TypeId};
use eflintc_syntax::Diagnostic;

use crate::bounds::Bounds;
use crate::{Access, Job};

/// The top bit of a word says that it is in use.
const WORD_BITS: u64 = 255;
/// The record count and the flags come first in word 0.
const HEADER_BITS: u64 = 48;
const MOST_LANES: usize = 4;
/// A scan over more words than this is slower than keeping a list.
pub const WIDEST_SCAN: f64 = 64.0;
const MOST_CELLS: f64 = 4096.0;

/// A set of rows in storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// Row `i` is bit `offset + i % per` of word `first + i / per`.
    Bits { variable: usize, first: u64, per: u64, offset: u64, size: u64 },
    /// A `Var` or `Function`: one word for each key, holding the packed value plus one.
    Cells { variable: usize, key_width: usize },
    /// By packed row. It has a capacity if rules go through it, for then it keeps a list.
    Table { variable: usize, capacity: Option<u64> },
}

/// A state variable. The first is the shared words.
#[derive(Clone, Debug, Default)]
pub struct Variable {
    pub stores: Vec<Store>,
    /// How many storage slots it can come to.
    pub slots: f64,
}

/// What the generated rules turned out to need, which decides between the layouts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Demands {
    pub scanned: BTreeSet<Store>,
    pub too_wide: BTreeSet<Store>,
}

pub struct Layout {
    places: BTreeMap<Store, Place>,
    pub variables: Vec<Variable>,
}

/// The predicates that some step or the initial state can make non-empty, and something reads.
fn stores(job: &Job<'_>, access: &Access) -> BTreeSet<Store> {
    let spec = job.spec;
    let mut written: BTreeSet<(TypeId, Change)> = job.usage.initial.clone();
    written.extend(access.statable.iter().flat_map(|&ty| [(ty, Change::Create), (ty, Change::Terminate)]));
    written.extend(
        spec.types()
            .flat_map(|(id, _)| &spec.logic.transition(id).effects)
            .map(|(change, effect)| (effect.ty, *change)),
    );
    let mut stores = BTreeSet::new();
    for (id, ty) in spec.types() {
        let created = written.contains(&(id, Change::Create));
        let denied = written.contains(&(id, Change::Terminate)) || created && ty.key_width().is_some();
        stores.extend(created.then(|| Store::from(Aspect::StatedTrue.of(id))));
        stores.extend(
            (denied && (ty.has_rules() || ty.open || ty.holds_by_default()))
                .then(|| Store::from(Aspect::StatedFalse.of(id))),
        );
    }
    for stratum in spec.logic.strata.iter().filter(|stratum| stratum.recursion != Recursion::None) {
        for &predicate in stratum.predicates.iter().filter(|&&predicate| spec.logic[predicate].enumerable) {
            stores.insert(predicate.into());
            stores.extend((stratum.recursion != Recursion::Positive).then_some(Store { predicate, assumed: true }));
        }
    }
    stores
}

/// For each transition and duty, the predicates that it touches.
fn uses(spec: &Spec) -> Vec<BTreeSet<Predicate>> {
    let touched = spec.types().map(|(id, ty)| {
        let mut from: Vec<Predicate> = ty.kind.is_transition().then(|| spec.enabled(id)).into_iter().collect();
        from.extend(ty.is_watched().then(|| Aspect::Violated.of(id)));
        for (_, effect) in &spec.logic.transition(id).effects {
            from.extend([Aspect::StatedTrue.of(effect.ty), Aspect::StatedFalse.of(effect.ty)]);
            effect.rule.body.for_each_atom(&mut |predicate, _, _| from.push(predicate));
        }
        spec.footprint(from)
    });
    touched.filter(|set| !set.is_empty()).collect()
}

impl Layout {
    pub fn new(job: &Job<'_>, bounds: &Bounds, access: &Access, demands: &Demands) -> Result<Self, Diagnostic> {
        let (spec, uses) = (job.spec, uses(job.spec));
        let mut layout = Self { places: BTreeMap::new(), variables: vec![Variable::default()] };
        let mut stores = Vec::from_iter(stores(job, access));
        // The most used facts go first, into the word that every step reads and writes anyway.
        stores
            .sort_by_key(|store| std::cmp::Reverse(uses.iter().filter(|used| used.contains(&store.predicate)).count()));
        let (mut filled, mut groups) = (vec![HEADER_BITS], Vec::<Vec<Store>>::new());
        let shape = |store: &Store| {
            spec[store.predicate.ty]
                .leaves
                .iter()
                .map(|leaf| bounds.radix(leaf.ty))
                .filter(|&radix| radix > 1)
                .collect::<Vec<_>>()
        };
        for store in stores {
            let (id, ty) = (store.predicate.ty, &spec[store.predicate.ty]);
            let size = bounds.product(&ty.leaves);
            if size.log2() > WORD_BITS as f64 {
                let error = Diagnostic::error(
                    ty.span,
                    format!(
                        "an instance of `{}` needs {} bits, and a storage key has {WORD_BITS}",
                        ty.name,
                        size.log2().ceil()
                    ),
                );
                return Err(error.with_help(
                    "give its `Int` fields a range in eflint.toml, as in `amount = { min = 0, max = 1000000 }`",
                ));
            }
            let keys = ty
                .key_width()
                .filter(|_| store.predicate.aspect == Aspect::StatedTrue)
                .map(|width| (width, bounds.product(&ty.leaves[..width])));
            let cells = keys.filter(|&(_, keys)| keys <= MOST_CELLS && size / keys > WORD_BITS as f64);
            let variable = layout.variables.len();
            if let Some((key_width, slots)) = cells {
                layout.add(store, Place::Cells { variable, key_width }, slots);
            } else if size >= 2_f64.powi(52)
                || demands.too_wide.contains(&store)
                || bounds.has_capacity(id) && size > WORD_BITS as f64
            {
                let capacity = demands.scanned.contains(&store).then(|| bounds.capacity(job, id));
                layout.add(store, Place::Table { variable, capacity }, f64::INFINITY);
            } else if size <= (WORD_BITS - HEADER_BITS) as f64 {
                let size = size as u64;
                let word = filled.iter().position(|&used| used + size <= WORD_BITS).unwrap_or_else(|| {
                    filled.push(0);
                    filled.len() - 1
                });
                layout.places.insert(
                    store,
                    Place::Bits { variable: 0, first: word as u64, per: size, offset: filled[word], size },
                );
                layout.variables[0].stores.push(store);
                filled[word] += size;
            } else {
                let together = |other: &Store| {
                    other.predicate.ty == id
                        || uses.iter().any(|used| used.contains(&store.predicate) && used.contains(&other.predicate))
                };
                match groups.iter_mut().find(|group| {
                    group.len() < MOST_LANES && shape(&group[0]) == shape(&store) && group.iter().any(together)
                }) {
                    Some(group) => group.push(store),
                    None => groups.push(vec![store]),
                }
            }
        }
        layout.variables[0].slots = filled.len() as f64;
        for group in groups {
            let radixes = shape(&group[0]);
            let (size, last) =
                (radixes.iter().product::<u128>() as u64, radixes.last().map_or(1, |&radix| radix as u64));
            // Whole rows of the last field stay in one word, where they can.
            let room = WORD_BITS / group.len() as u64;
            let per = if last <= room { room - room % last } else { room };
            for (lane, &store) in group.iter().enumerate() {
                layout.places.insert(
                    store,
                    Place::Bits { variable: layout.variables.len(), first: 0, per, offset: lane as u64 * per, size },
                );
            }
            layout.variables.push(Variable { stores: group, slots: size.div_ceil(per) as f64 });
        }
        Ok(layout)
    }

    fn add(&mut self, store: Store, place: Place, slots: f64) {
        self.places.insert(store, place);
        self.variables.push(Variable { stores: vec![store], slots });
    }

    /// `None` for what is computed when read, or is always empty.
    pub fn place(&self, store: impl Into<Store>) -> Option<Place> {
        self.places.get(&store.into()).copied()
    }

    /// Whether anything stated of `ty` is kept.
    pub fn keeps(&self, ty: TypeId) -> bool {
        [Aspect::StatedTrue, Aspect::StatedFalse].into_iter().any(|aspect| self.place(aspect.of(ty)).is_some())
    }
}
