//! Values that no rule tells apart. Exchanging them turns one scenario into another, so only one
//! of each such family has to be tried.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher as _;

use eflintc_model::logic::{Aspect, Formula, Polarity, Query, Rule, Term};
use eflintc_model::{Change, Comparison, Instance, Leaf, Primitive, Spec, TypeId};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

const WIDEST_DOMAIN: u128 = 100_000;

/// A string, or an integer of one type. Strings move between types, and these integers do not.
type Value = (Option<TypeId>, i64);

#[derive(Default)]
pub struct Symmetry {
    class_of: FxHashMap<Value, usize>,
    /// The members of each class, ascending.
    classes: Vec<Vec<Value>>,
}

fn value_of(leaf: &Leaf, value: i64) -> Value {
    ((leaf.primitive == Primitive::Int).then_some(leaf.ty), value)
}

/// What the rules give a meaning of its own.
#[derive(Default)]
struct Special {
    values: BTreeSet<Value>,
    /// Integer types that are calculated with, ordered, or mixed with another.
    types: BTreeSet<TypeId>,
}

impl Special {
    fn calculated(&mut self, rule: &Rule, term: &Term) {
        term.for_each_slot(&mut |slot| self.types.extend(rule.slots[slot].ty));
    }

    /// `term` is used as a value of `ty`.
    fn used_as(&mut self, rule: &Rule, term: &Term, ty: Option<TypeId>) {
        match term {
            Term::Text(symbol) => _ = self.values.insert((None, *symbol)),
            Term::Int(value) => self.values.extend(ty.map(|ty| (Some(ty), *value))),
            Term::Slot(slot) if rule.slots[*slot].ty == ty || rule.slots[*slot].primitive == Primitive::Text => {}
            _ => {
                self.types.extend(ty);
                self.calculated(rule, term);
            }
        }
    }

    fn rule(&mut self, spec: &Spec, rule: &Rule, yields: Option<TypeId>) {
        let row = |special: &mut Self, ty: TypeId, terms: &[Term]| {
            terms.iter().zip(&spec[ty].leaves).for_each(|(term, leaf)| special.used_as(rule, term, Some(leaf.ty)))
        };
        yields.into_iter().for_each(|ty| row(self, ty, &rule.head));
        rule.body.walk(Polarity::Positive, &mut |formula, _| match formula {
            Formula::Atom(predicate, terms) => row(self, predicate.ty, terms),
            Formula::InDomain(ty, term) => self.used_as(rule, term, Some(*ty)),
            Formula::Compare(Comparison::Equal | Comparison::NotEqual, left, right) => {
                let type_of = |term: &Term| term.slot().and_then(|slot| rule.slots[slot].ty);
                let ty = type_of(left).or(type_of(right));
                [left, right].into_iter().for_each(|side| self.used_as(rule, side, ty));
            }
            Formula::Compare(_, left, right) => [left, right].into_iter().for_each(|side| self.calculated(rule, side)),
            Formula::Aggregate(aggregate) => self.calculated(rule, &aggregate.term),
            _ => {}
        });
    }
}

impl Symmetry {
    pub fn new(spec: &Spec, goal: Option<&Query>) -> Self {
        let mut special = Special::default();
        for (id, _) in spec.types() {
            Aspect::ALL
                .iter()
                .flat_map(|aspect| &spec.logic[aspect.of(id)].rules)
                .for_each(|rule| special.rule(spec, rule, Some(id)));
            let transition = spec.logic.transition(id);
            transition
                .effects
                .iter()
                .map(|(_, effect)| effect)
                .chain(&transition.syncs)
                .for_each(|generator| special.rule(spec, &generator.rule, Some(generator.ty)));
            transition.needs.iter().for_each(|need| special.rule(spec, &need.rule, None));
        }
        goal.into_iter()
            .flat_map(|goal| goal.needs.iter().map(|need| &need.rule).chain([&goal.rule]))
            .for_each(|rule| special.rule(spec, rule, None));
        // Two values are alike if they are in the same domains.
        let mut domains = BTreeMap::<Value, Vec<TypeId>>::new();
        for (id, ty) in
            spec.types().filter(|(id, ty)| ty.primitive() == Some(Primitive::Text) || !special.types.contains(id))
        {
            let values =
                ty.values().filter(|values| values.len() <= WIDEST_DOMAIN || ty.primitive() == Some(Primitive::Text));
            values
                .into_iter()
                .flat_map(|values| values.iter())
                .for_each(|value| domains.entry(value_of(&ty.leaves[0], value)).or_default().push(id));
        }
        let mut classes = BTreeMap::<Vec<TypeId>, Vec<Value>>::new();
        domains
            .into_iter()
            .filter(|(value, _)| !special.values.contains(value))
            .for_each(|(value, domains)| classes.entry(domains).or_default().push(value));
        let classes: Vec<Vec<Value>> = classes.into_values().filter(|class| class.len() > 1).collect();
        Self {
            class_of: classes
                .iter()
                .enumerate()
                .flat_map(|(number, class)| class.iter().map(move |&value| (value, number)))
                .collect(),
            classes,
        }
    }

    fn values<'i>(spec: &'i Spec, instance: &'i Instance) -> impl Iterator<Item = Value> + 'i {
        spec[instance.ty].leaves.iter().zip(&instance.row).map(|(leaf, &value)| value_of(leaf, value))
    }

    /// Of the values that a state does not mention, a move need only use the first of each class.
    pub fn keep_representatives<'i>(
        &self,
        spec: &Spec,
        state: impl Iterator<Item = &'i Instance>,
        moves: &mut Vec<Instance>,
    ) {
        if self.classes.is_empty() {
            return;
        }
        let used: FxHashSet<Value> =
            state.flat_map(|instance| Self::values(spec, instance).collect::<Vec<_>>()).collect();
        moves.retain(|instance| {
            let mut taken = Vec::new();
            Self::values(spec, instance).all(|value| match self.class_of.get(&value) {
                Some(&class) if !used.contains(&value) && !taken.contains(&value) => {
                    let first =
                        self.classes[class].iter().find(|member| !used.contains(member) && !taken.contains(*member));
                    taken.push(value);
                    first == Some(&value)
                }
                _ => true,
            })
        });
    }

    /// The facts with their interchangeable values renamed in an order that depends on how each is
    /// used. Equal results mean symmetric states; symmetric states nearly always give equal results.
    pub fn canonical(&self, spec: &Spec, facts: Vec<&(Instance, Change)>) -> Box<[i64]> {
        const REFINEMENTS: usize = 2;
        let mut colours = FxHashMap::<Value, u64>::default();
        for _ in 0..if self.classes.is_empty() { 0 } else { REFINEMENTS } {
            let mut refined = FxHashMap::<Value, u64>::default();
            for (instance, change) in facts.iter().copied() {
                let colour = |value: Value| {
                    self.class_of.get(&value).map_or(Err(value), |class| Ok((class, colours.get(&value))))
                };
                let shape = Self::values(spec, instance)
                    .fold(FxBuildHasher.hash_one((instance.ty, change)), |shape, value| {
                        FxBuildHasher.hash_one((shape, colour(value)))
                    });
                for (column, value) in
                    Self::values(spec, instance).enumerate().filter(|(_, value)| self.class_of.contains_key(value))
                {
                    let own = refined.entry(value).or_default();
                    *own = own.wrapping_add(FxBuildHasher.hash_one((shape, column)));
                }
            }
            colours = refined;
        }
        let mut order: Vec<(usize, u64, Value)> =
            colours.into_iter().map(|(value, colour)| (self.class_of[&value], colour, value)).collect();
        order.sort_unstable();
        let renamed = order
            .chunk_by(|a, b| a.0 == b.0)
            .flat_map(|class| class.iter().zip(&self.classes[class[0].0]).map(|(old, new)| (old.2, new.1)));
        let renamed: FxHashMap<Value, i64> = renamed.collect();
        let row = |(instance, change): &(Instance, Change)| {
            let values = Self::values(spec, instance).map(|value| renamed.get(&value).copied().unwrap_or(value.1));
            [i64::from(instance.ty.0) * 4 + *change as i64].into_iter().chain(values).collect::<eflintc_model::Row>()
        };
        let mut rows: Vec<_> = facts.into_iter().map(row).collect();
        rows.sort_unstable();
        rows.into_iter().flatten().collect()
    }
}
