//! Gives every type a bound without changing what it means, and every string a number.
//!
//! A `String` type's bound is the strings that can reach it: those given for it, and those that a
//! rule or effect can move into it from elsewhere. So no rule can derive a string that is out of
//! bounds, and going through a bound finds everything that holds.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aspect, Interval, Rule, Term};
use eflintc_model::{Primitive, Spec, TypeId, ValueSet};
use eflintc_syntax::Diagnostic;

use crate::Job;
use crate::manifest::Bound;

const DEFAULT_CAPACITY: u64 = 64;
const DEFAULT_CYCLE: u64 = 32;

pub struct Bounds {
    /// The symbol of each name, in the order of their numbers on chain.
    pub names: Vec<i64>,
    codes: BTreeMap<i64, i64>,
    /// For each atomic type, its values on chain.
    domains: Vec<ValueSet>,
    capacities: BTreeMap<TypeId, u64>,
}

pub fn all_integers() -> ValueSet {
    ValueSet::from_ranges(vec![(i64::MIN, i64::MAX)])
}

/// Each place where a rule puts a row into a type: the rule, the type, the row, and whether the
/// contract can check the row when it gets there.
fn flows(spec: &Spec) -> Vec<(&Rule, TypeId, &[Term], bool)> {
    let mut flows = Vec::new();
    for predicate in spec.logic.predicates().filter(|predicate| predicate.aspect == Aspect::Holds) {
        flows.extend(spec.logic[predicate].rules.iter().map(|rule| (rule, predicate.ty, &rule.head[..], false)));
    }
    for (id, _) in spec.types() {
        let transition = spec.logic.transition(id);
        let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
        flows.extend(generators.map(|generator| (&generator.rule, generator.ty, &generator.rule.head[..], true)));
    }
    for rule in crate::rules(spec) {
        // These can be true, or missing, of values that nothing has stated.
        rule.body.for_each_atom(&mut |predicate, row, _| {
            let ty = &spec[predicate.ty];
            if ty.holds_by_default() || ty.open || predicate.aspect == Aspect::Valid {
                flows.push((rule, predicate.ty, row, ty.open));
            }
        });
    }
    flows
}

impl Bounds {
    pub fn new(job: &Job<'_>) -> Result<Self, Diagnostic> {
        let Job { spec, manifest, usage, symbols, .. } = job;
        let mut strings: Vec<BTreeSet<i64>> = vec![BTreeSet::new(); spec.types().len()];
        let mut domains: Vec<ValueSet> =
            spec.types().map(|(_, ty)| ty.values().cloned().unwrap_or_else(all_integers)).collect();
        let (mut capacities, mut given) = (BTreeMap::new(), BTreeSet::new());
        for (name, bound) in &manifest.bounds {
            let id = manifest.resolve(spec, name)?;
            let refuse = |problem: &str| {
                Err(Diagnostic::error(manifest.span(name.span()), format!("`{}` {problem}", name.get_ref())))
            };
            let unbounded = spec[id].primitive().filter(|_| !spec[id].finite);
            match bound {
                Bound::Strings(_) if unbounded != Some(Primitive::Text) => {
                    return refuse("is not identified by `String`, so it takes no list of values");
                }
                Bound::Strings(listed) => {
                    strings[id.index()].extend(listed.iter().filter_map(|text| symbols.find(text)))
                }
                Bound::Size(size) => {
                    match size.capacity {
                        Some(0) => return refuse("needs a capacity of at least 1"),
                        capacity => capacities.extend(capacity.map(|capacity| (id, u64::from(capacity)))),
                    }
                    match (size.min, size.max) {
                        (None, None) => continue,
                        _ if unbounded != Some(Primitive::Int) => {
                            return refuse("is not identified by `Int`, so it takes no `min` or `max`");
                        }
                        (Some(min), Some(max)) if min > max => return refuse("has a `min` above its `max`"),
                        (min, max) => {
                            domains[id.index()] =
                                ValueSet::from_ranges(vec![(min.unwrap_or(i64::MIN), max.unwrap_or(i64::MAX))])
                        }
                    }
                }
            }
            given.insert(id);
        }
        let is_text = |id: TypeId| spec[id].primitive() == Some(Primitive::Text);
        for (id, ty) in spec.types().filter(|(id, _)| is_text(*id)) {
            strings[id.index()].extend(ty.values().into_iter().flat_map(ValueSet::iter));
        }
        for &(id, symbol) in
            usage.strings.iter().filter(|(id, _)| is_text(*id) && !spec[*id].finite && !given.contains(id))
        {
            strings[id.index()].insert(symbol);
        }
        let mut moves = BTreeSet::new();
        for (rule, target, row, checked) in flows(spec) {
            for (leaf, term) in spec[target].leaves.iter().zip(row).filter(|(leaf, _)| !spec[leaf.ty].finite) {
                match (leaf.primitive, term) {
                    (Primitive::Text, Term::Text(symbol)) => _ = strings[leaf.ty.index()].insert(*symbol),
                    (Primitive::Text, Term::Slot(slot)) => {
                        moves.extend(rule.slots[*slot].ty.map(|source| (source, leaf.ty)))
                    }
                    _ if checked => {}
                    _ => {
                        let range = |id: TypeId| {
                            domains[id.index()].hull().map_or(Interval::INT64, |(low, high)| Interval::new(low, high))
                        };
                        if !term
                            .interval(&|slot| rule.slots[slot].ty.map_or(rule.slots[slot].range, range), &mut false)
                            .within(range(leaf.ty))
                        {
                            let error = Diagnostic::error(
                                rule.span,
                                format!("this can give a `{}` outside its bound", spec[leaf.ty].name),
                            );
                            return Err(error.with_help("widen or remove its `min` and `max` in eflint.toml"));
                        }
                    }
                }
            }
        }
        while let Some(&(source, target)) =
            moves.iter().find(|(source, target)| !strings[source.index()].is_subset(&strings[target.index()]))
        {
            let moved = strings[source.index()].clone();
            strings[target.index()].extend(moved);
        }

        // Numbering type by type, small ones first, makes most domains one range.
        let mut order: Vec<&BTreeSet<i64>> = strings.iter().collect();
        order.sort_by_key(|set| strings.iter().any(|other| other.len() < set.len() && !other.is_disjoint(set)));
        let mut literals = Vec::new();
        for rule in crate::rules(spec) {
            literals.extend(&rule.head);
            rule.body.for_each_term(&mut |term| literals.push(term));
        }
        let literals = literals.into_iter().filter(|term| matches!(term, Term::Text(_))).filter_map(Term::constant);
        let (mut names, mut codes) = (Vec::new(), BTreeMap::new());
        for symbol in order.into_iter().flatten().copied().chain(literals) {
            codes.entry(symbol).or_insert_with(|| {
                names.push(symbol);
                names.len() as i64 - 1
            });
        }
        for (id, _) in spec.types().filter(|(id, _)| is_text(*id)) {
            domains[id.index()] = strings[id.index()].iter().map(|symbol| codes[symbol]).collect();
        }
        Ok(Self { names, codes, domains, capacities })
    }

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
    pub fn product<'l>(&self, leaves: impl IntoIterator<Item = &'l eflintc_model::Leaf>) -> f64 {
        leaves.into_iter().map(|leaf| self.radix(leaf.ty) as f64).product()
    }

    pub fn has_capacity(&self, ty: TypeId) -> bool {
        self.capacities.contains_key(&ty)
    }

    /// The most instances in a list: as given, or with room to spare over what the program reaches.
    pub fn capacity(&self, job: &Job<'_>, ty: TypeId) -> u64 {
        let roomy =
            || (2 * job.usage.peaks.get(&ty).copied().unwrap_or(0) as u64).next_power_of_two().max(DEFAULT_CAPACITY);
        self.capacities.get(&ty).copied().unwrap_or_else(roomy).min(self.product(&job.spec[ty].leaves) as u64)
    }

    /// The most instances that one step follows around a cycle of `Syncs with`.
    pub fn cycle_limit(&self, job: &Job<'_>, cycle: &[TypeId]) -> u64 {
        let given = cycle.iter().filter_map(|ty| self.capacities.get(ty)).max().copied();
        let possible: f64 = cycle.iter().map(|&ty| self.product(&job.spec[ty].leaves)).sum();
        given.unwrap_or(DEFAULT_CYCLE.max(job.usage.most_performed as u64)).min(possible as u64)
    }
}
