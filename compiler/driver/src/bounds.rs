//! Gives every type a bound without changing what it means, and every string a number.
//!
//! A `String` type's bound is the strings that can reach it: those given for it, and those that a
//! rule or effect can move into it from elsewhere. So no rule can derive a string that is out of
//! bounds, and going through a bound finds everything that holds.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Interval, Rule, Term};
use eflintc_model::{Change, Leaf, Primitive, Spec, TypeId, ValueSet};
use eflintc_syntax::Diagnostic;

use crate::flow::{Flow, flows};
use crate::manifest::{Bound, Key, Size};
use crate::{Access, Clock, Draft, Edition, NAME_BITS, OpenTypes};

const DEFAULT_CAPACITY: u64 = 64;
const DEFAULT_CYCLE: u64 = 32;

/// The values and the room that each type has on chain.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// The symbol of each name, in the order of their numbers on chain.
    pub names: Vec<i64>,
    codes: BTreeMap<i64, i64>,
    /// For each atomic type, its values on chain.
    domains: Vec<ValueSet>,
    pub open: OpenTypes,
    capacities: BTreeMap<TypeId, u64>,
    /// For a capacity that is not for the type as a whole, the columns for each value of which it is.
    capacity_keys: BTreeMap<TypeId, Vec<usize>>,
    /// The types to which no step can add an instance.
    never_added: BTreeSet<TypeId>,
    peaks: BTreeMap<TypeId, usize>,
    most_performed: usize,
}

/// How many instances of a type can be stated that have the same values in the columns `per`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Room {
    pub ty: TypeId,
    pub per: Vec<usize>,
    pub capacity: u64,
}

pub fn all_integers() -> ValueSet {
    ValueSet::from_ranges(vec![(i64::MIN, i64::MAX)])
}

/// Bounds while they are worked out. Strings are still symbols here.
struct Resolver<'a> {
    draft: &'a Draft<'a>,
    strings: Vec<BTreeSet<i64>>,
    domains: Vec<ValueSet>,
    capacities: BTreeMap<TypeId, u64>,
    capacity_keys: BTreeMap<TypeId, Vec<usize>>,
    listed: BTreeSet<TypeId>,
    open: OpenTypes,
    clock: Option<Clock>,
}

impl Resolver<'_> {
    fn is_text(&self, id: TypeId) -> bool {
        self.draft.spec[id].primitive() == Some(Primitive::Text)
    }

    fn apply(&mut self, name: &Key, bound: &Bound) -> Result<(), Diagnostic> {
        let Draft { spec, manifest, symbols, .. } = self.draft;
        let id = manifest.resolve(spec, name)?;
        let refuse = |problem: &str| Err(manifest.refuse(name, problem));
        let unbounded = spec[id].primitive().filter(|_| !spec[id].finite);
        let size = match bound {
            _ if self.clock.is_some_and(|clock| clock.fact == id) => {
                return refuse("is the clock, so it takes no bound");
            }
            Bound::Any if unbounded != Some(Primitive::Text) => {
                return refuse("is not identified by `String`, so it cannot take \"any\"");
            }
            Bound::Any => return Ok(()),
            Bound::Strings(_) if unbounded != Some(Primitive::Text) => {
                return refuse("is not identified by `String`, so it takes no list of values");
            }
            Bound::Strings(listed) => {
                self.strings[id.index()].extend(listed.iter().filter_map(|text| symbols.find(text)));
                self.listed.insert(id);
                return Ok(());
            }
            Bound::Size(size) => size,
        };
        match size.capacity {
            Some(0) => return refuse("needs a capacity of at least 1"),
            capacity => self.capacities.extend(capacity.map(|capacity| (id, u64::from(capacity)))),
        }
        self.apply_key(id, name, size)?;
        match (size.min, size.max) {
            (None, None) => {}
            _ if unbounded != Some(Primitive::Int) => {
                return refuse("is not identified by `Int`, so it takes no `min` or `max`");
            }
            (Some(min), Some(max)) if min > max => return refuse("has a `min` above its `max`"),
            (min, max) => {
                self.domains[id.index()] =
                    ValueSet::from_ranges(vec![(min.unwrap_or(i64::MIN), max.unwrap_or(i64::MAX))])
            }
        }
        Ok(())
    }

    fn apply_key(&mut self, id: TypeId, name: &Key, size: &Size) -> Result<(), Diagnostic> {
        let (Draft { spec, manifest, .. }, Some(per)) = (self.draft, &size.per) else { return Ok(()) };
        if size.capacity.is_none() || per.names().is_empty() {
            return Err(manifest.refuse(name, "needs a `capacity`, and a field that it is `per`"));
        }
        let (fields, mut columns) = (spec[id].fields(), BTreeSet::new());
        for wanted in per.names() {
            let field = fields.iter().find(|field| *field.name == **wanted).ok_or_else(|| {
                let error = manifest.refuse(name, &format!("has no field {wanted:?}"));
                error.suggesting(wanted, fields.iter().map(|field| &*field.name))
            })?;
            columns.extend(field.columns.clone());
        }
        self.capacity_keys.insert(id, columns.into_iter().collect());
        Ok(())
    }

    /// The strings that declarations list, and that statements give for types without a list.
    fn add_given_strings(&mut self) {
        let Draft { spec, usage, .. } = self.draft;
        for (id, ty) in spec.types() {
            if self.is_text(id) {
                self.strings[id.index()].extend(ty.values().into_iter().flat_map(ValueSet::iter));
            }
        }
        for &(id, symbol) in &usage.strings {
            if self.is_text(id) && !spec[id].finite && !self.listed.contains(&id) && !self.open.all.contains(&id) {
                self.strings[id.index()].insert(symbol);
            }
        }
    }

    /// Adds the strings that rules move between types, and refuses integers that they move out of bounds.
    fn follow_flows(&mut self, errors: &mut Vec<Diagnostic>) {
        let spec = self.draft.spec;
        let mut moves = BTreeSet::new();
        for Flow { rule, target, row, checked } in flows(spec) {
            for (leaf, term) in spec[target].leaves.iter().zip(row).filter(|(leaf, _)| !spec[leaf.ty].finite) {
                match (leaf.primitive, term) {
                    (Primitive::Text, Term::Text(symbol)) => _ = self.strings[leaf.ty.index()].insert(*symbol),
                    (Primitive::Text, Term::Slot(slot)) => {
                        moves.extend(rule.slots[*slot].ty.map(|source| (source, leaf.ty)))
                    }
                    _ if checked || self.stays_within(rule, term, leaf.ty) => {}
                    _ => {
                        let message = format!("this can give a `{}` outside its bound", spec[leaf.ty].name);
                        let help = "widen or remove its `min` and `max` in eflint.toml";
                        errors.push(Diagnostic::error(rule.span, message).with_help(help));
                    }
                }
            }
        }
        let strings = &mut self.strings;
        while let Some(&(source, target)) =
            moves.iter().find(|(source, target)| !strings[source.index()].is_subset(&strings[target.index()]))
        {
            let moved = strings[source.index()].clone();
            strings[target.index()].extend(moved);
        }
    }

    fn stays_within(&self, rule: &Rule, term: &Term, ty: TypeId) -> bool {
        let range = |id: TypeId| {
            self.domains[id.index()].hull().map_or(Interval::INT64, |(low, high)| Interval::new(low, high))
        };
        let of_slot = |slot: usize| rule.slots[slot].ty.map_or(rule.slots[slot].range, range);
        term.interval(&of_slot, &mut false).within(range(ty))
    }

    /// Every string in the order of its number on chain.
    fn names(&self) -> Vec<i64> {
        let Draft { spec, manifest, symbols, .. } = self.draft;
        // Numbering type by type, small ones first, makes most domains one range.
        let mut sets: Vec<&BTreeSet<i64>> = self.strings.iter().filter(|set| !set.is_empty()).collect();
        let all = sets.clone();
        sets.sort_by_cached_key(|set| all.iter().any(|other| other.len() < set.len() && !other.is_disjoint(set)));
        // The symbol of a string that only the manifest has depends on the scenario, and its number must not.
        let mut in_manifest = BTreeMap::new();
        if manifest.edition() == Edition::Second {
            for (position, symbol) in manifest.strings().filter_map(|text| symbols.find(text)).enumerate() {
                in_manifest.entry(symbol).or_insert(position);
            }
        }
        let mut names = Vec::new();
        for set in sets {
            let start = names.len();
            names.extend(set);
            names[start..].sort_by_key(|symbol| in_manifest.get(symbol));
        }
        for rule in spec.logic.rules() {
            let mut terms = Vec::from_iter(&rule.head);
            rule.body.for_each_term(&mut |term| terms.push(term));
            names.extend(terms.into_iter().filter(|term| matches!(term, Term::Text(_))).filter_map(Term::constant));
        }
        // A voter can be a party that no declaration mentions.
        let is_a_name = |voter: &&str| {
            voter.parse::<i64>().is_err() && spec.find(voter.split('(').next().unwrap_or(voter)).is_none()
        };
        names.extend(manifest.voters().filter(is_a_name).filter_map(|voter| symbols.find(voter)));
        let mut seen = BTreeSet::new();
        names.retain(|symbol| seen.insert(*symbol));
        names
    }
}

/// An amendment or a case opens with facts of its own, so there any type can grow.
fn never_added(Draft { spec, manifest, .. }: &Draft<'_>, access: &Access) -> BTreeSet<TypeId> {
    let effects = spec.types().flat_map(|(id, _)| &spec.logic.transition(id).effects);
    let made: BTreeSet<TypeId> =
        effects.filter(|(change, _)| *change == Change::Create).map(|(_, effect)| effect.ty).collect();
    let plain = spec.types().filter(|(_, ty)| !ty.has_rules() && !ty.open && !ty.holds_by_default() && !ty.filtered);
    let fixed = plain.map(|(id, _)| id).filter(|id| !made.contains(id) && !access.statable.contains(id));
    fixed.filter(|_| manifest.governance.is_none() && !manifest.has_cases()).collect()
}

impl Bounds {
    pub(crate) fn resolve(
        draft: &Draft<'_>,
        access: &Access,
        clock: Option<Clock>,
        errors: &mut Vec<Diagnostic>,
    ) -> Self {
        let Draft { spec, manifest, usage, .. } = draft;
        let mut resolver = Resolver {
            draft,
            strings: vec![BTreeSet::new(); spec.types().len()],
            domains: spec.types().map(|(_, ty)| ty.values().cloned().unwrap_or_else(all_integers)).collect(),
            capacities: BTreeMap::new(),
            capacity_keys: BTreeMap::new(),
            listed: BTreeSet::new(),
            open: OpenTypes::of(spec, manifest),
            clock,
        };
        clock.into_iter().for_each(|clock| resolver.domains[clock.fact.index()] = clock.values());
        errors.extend(resolver.open.refusals(spec, draft.symbols));
        errors.extend(manifest.bounds.iter().filter_map(|(name, bound)| resolver.apply(name, bound).err()));
        resolver.add_given_strings();
        resolver.follow_flows(errors);
        let names = resolver.names();
        let codes: BTreeMap<i64, i64> = names.iter().copied().zip(0..).collect();
        for (id, _) in spec.types() {
            if resolver.open.all.contains(&id) {
                resolver.domains[id.index()] = ValueSet::from_ranges(vec![(0, i64::MAX)]);
            } else if resolver.is_text(id) {
                resolver.domains[id.index()] =
                    resolver.strings[id.index()].iter().map(|symbol| codes[symbol]).collect();
            }
        }
        let Resolver { domains, capacities, capacity_keys, open, .. } = resolver;
        Self {
            names,
            codes,
            domains,
            open,
            capacities,
            capacity_keys,
            never_added: never_added(draft, access),
            peaks: usage.peaks.clone(),
            most_performed: usage.most_performed,
        }
    }

    /// Whether an atomic type takes any string. Its domain then only stands in for all of them.
    pub fn is_open(&self, ty: TypeId) -> bool {
        self.open.all.contains(&ty)
    }

    /// The number of a string on chain, if it has one.
    pub fn find_code(&self, symbol: i64) -> Option<i64> {
        self.codes.get(&symbol).copied()
    }

    /// The number of a string that a rule mentions.
    pub fn code(&self, symbol: i64) -> i64 {
        self.codes[&symbol]
    }

    /// The values of an atomic type on chain.
    pub fn domain(&self, ty: TypeId) -> &ValueSet {
        &self.domains[ty.index()]
    }

    /// The radix of a value in an index. An empty domain counts as one, to keep the arithmetic sound.
    pub fn radix(&self, ty: TypeId) -> u128 {
        self.domain(ty).len().max(1)
    }

    /// The number of rows that `leaves` can make.
    pub fn product<'l>(&self, leaves: impl IntoIterator<Item = &'l Leaf>) -> f64 {
        let size =
            |leaf: &Leaf| if self.is_open(leaf.ty) { f64::from(NAME_BITS).exp2() } else { self.radix(leaf.ty) as f64 };
        leaves.into_iter().map(size).product()
    }

    pub fn has_capacity(&self, ty: TypeId) -> bool {
        self.capacities.contains_key(&ty)
    }

    /// The columns that its capacity is for each value of. There are none if it is for the type as a whole.
    pub fn capacity_key(&self, ty: TypeId) -> &[usize] {
        self.capacity_keys.get(&ty).map_or(&[], Vec::as_slice)
    }

    /// The most instances that can ever be stated of a type to which no step adds.
    pub fn fixed_count(&self, ty: TypeId) -> Option<u64> {
        self.never_added.contains(&ty).then(|| self.peaks.get(&ty).copied().unwrap_or(0).max(1) as u64)
    }

    /// The most instances in a list: as given, or with room to spare over what the program reaches.
    pub fn capacity(&self, spec: &Spec, ty: TypeId) -> u64 {
        let peak = self.peaks.get(&ty).copied().unwrap_or(0) as u64;
        let roomy = self.fixed_count(ty).unwrap_or((2 * peak).next_power_of_two().max(DEFAULT_CAPACITY));
        self.capacities.get(&ty).copied().unwrap_or(roomy).min(self.product(&spec[ty].leaves) as u64)
    }

    /// The most instances that one step follows around a cycle of `Syncs with`.
    pub fn cycle_limit(&self, spec: &Spec, cycle: &[TypeId]) -> u64 {
        let given = cycle.iter().filter_map(|ty| self.capacities.get(ty)).max().copied();
        given.unwrap_or(DEFAULT_CYCLE.max(self.most_performed as u64)).min(self.instances_of(spec, cycle) as u64)
    }

    /// Whether a chain around that cycle can have more instances than a step follows.
    pub fn may_outrun(&self, spec: &Spec, cycle: &[TypeId]) -> bool {
        self.instances_of(spec, cycle) > self.cycle_limit(spec, cycle) as f64
    }

    fn instances_of(&self, spec: &Spec, types: &[TypeId]) -> f64 {
        types.iter().map(|&ty| self.product(&spec[ty].leaves)).sum()
    }
}
