//! Compares what the contract's views answer with what the interpreter does.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_interp::ErrorKind;
use eflintc_ledger::Codec;
use eflintc_model::{Instance, Primitive, Row, Test, TypeId, ValueSet};
use rand::Rng;
use rand::seq::IndexedRandom as _;

use crate::Chain;
use crate::session::{Session, Stop, disagree};

/// A type with up to this many instances is compared in full after every step.
const SMALL: u128 = 256;
/// Of a larger type: this many drawn instances, and as many again of those that hold.
const SAMPLE: usize = 12;
const MOST_AFFECTED: usize = 512;
/// Of the types that a step cannot have affected, this many are compared after it.
const MOST_BYSTANDERS: usize = 24;
const REMEMBERED: usize = 24;

/// Draws instances, favouring values that have come up, since those are where things happen.
pub struct Sampler {
    domains: BTreeMap<TypeId, ValueSet>,
    recent: BTreeMap<bool, Vec<i64>>,
    /// For each type, those whose views depend on it.
    readers: BTreeMap<TypeId, BTreeSet<TypeId>>,
}

impl Sampler {
    /// `names` are those that an open type is tried with.
    pub fn new(codec: &Codec, names: &ValueSet) -> Self {
        let atomic = codec.types().map(|(id, _)| id).filter(|&id| codec.spec[id].primitive().is_some());
        let mut readers = BTreeMap::<TypeId, BTreeSet<TypeId>>::new();
        for (id, _) in codec.types() {
            let viewed = [Test::Holds, Test::Enabled, Test::Violated].map(|test| codec.spec.predicate(test, id));
            let read = codec.spec.footprint(viewed.into_iter().flatten());
            read.into_iter().for_each(|predicate| _ = readers.entry(predicate.ty).or_default().insert(id));
        }
        Self {
            readers,
            domains: atomic.map(|id| (id, if codec.is_open(id) { names.clone() } else { codec.domain(id) })).collect(),
            recent: [(true, vec![0, 1, 2]), (false, Vec::new())].into(),
        }
    }

    /// An integer that has come up.
    pub fn recent_integer(&self, random: &mut impl Rng) -> Option<i64> {
        self.recent[&true].choose(random).copied()
    }

    fn size(&self, codec: &Codec, ty: TypeId) -> u128 {
        codec.spec[ty]
            .leaves
            .iter()
            .fold(1, |size, leaf| size.saturating_mul(self.domains.get(&leaf.ty).map_or(0, ValueSet::len)))
    }

    fn remember(&mut self, codec: &Codec, instance: &Instance) {
        for (leaf, value) in codec.spec[instance.ty].leaves.iter().zip(&instance.row) {
            let recent = self.recent.entry(leaf.primitive == Primitive::Int).or_default();
            recent.retain(|known| known != value);
            recent.insert(0, *value);
            recent.truncate(REMEMBERED);
        }
    }

    fn all(&self, codec: &Codec, ty: TypeId) -> Vec<Instance> {
        let rows = codec.spec[ty].leaves.iter().fold(vec![Row::new()], |rows, leaf| {
            rows.iter()
                .flat_map(|row| {
                    self.domains[&leaf.ty].iter().map(move |value| row.iter().copied().chain([value]).collect())
                })
                .collect()
        });
        rows.into_iter().map(|row| Instance { ty, row }).collect()
    }

    /// `None` if the type has no instances on chain.
    pub fn draw(&self, codec: &Codec, ty: TypeId, random: &mut impl Rng) -> Option<Instance> {
        let row = codec.spec[ty].leaves.iter().map(|leaf| {
            let (domain, is_int) =
                (self.domains.get(&leaf.ty).filter(|domain| !domain.is_empty())?, leaf.primitive == Primitive::Int);
            let (low, high) = domain.hull()?;
            let known = self.recent[&is_int].choose(random).copied().filter(|value| value.unsigned_abs() < 1 << 62);
            let near = match random.random_range(0..40) {
                _ if domain.len() <= 8 => None,
                0 => Some(if random.random() { low } else { high }),
                1..8 if is_int => known.map(|value| value + random.random_range(-2..=2)),
                8..14 if is_int && domain.len() > 1 << 32 => Some(random.random_range(-3..12)),
                8..14 => None,
                _ => known,
            };
            near.filter(|&value| domain.contains(value)).or_else(|| {
                if domain.len() > 1 << 32 && domain.contains(1) {
                    Some(1)
                } else {
                    domain.nth(random.random_range(0..domain.len()))
                }
            })
        });
        Some(Instance { ty, row: row.collect::<Option<_>>()? })
    }
}

impl Session<'_> {
    /// A contract leaves out the view of a fact only where nothing of it can hold.
    fn check_viewless(&mut self, test: Test, instance: &Instance) -> Result<(), Stop> {
        let has_none =
            self.codec.abi_of(instance.ty).is_some_and(|abi| abi.holds_view().is_none() && abi.enabled.is_none());
        let is_fact =
            self.codec.spec[instance.ty].primitive().is_none() || !self.codec.spec[instance.ty].holds_by_default();
        if test == Test::Holds
            && has_none
            && is_fact
            && self.interpreter.test(test, instance, self.context()).unwrap_or(false)
        {
            return disagree(format!("`{}` holds, and the contract has no view of it", self.printer().short(instance)));
        }
        Ok(())
    }

    /// After a step: the views that it can have changed, and some others.
    pub fn compare_views(&mut self, chain: &mut dyn Chain, affected: Vec<Instance>) -> Result<(), Stop> {
        let written: BTreeSet<TypeId> = affected.iter().map(|instance| instance.ty).collect();
        let readers = written.iter().filter_map(|ty| self.sampler.readers.get(ty)).flatten();
        let mut types: BTreeSet<TypeId> = readers.chain(&written).copied().collect();
        let bystanders: Vec<TypeId> = self.codec.types().map(|(id, _)| id).filter(|id| !types.contains(id)).collect();
        types.extend(bystanders.choose_multiple(&mut self.random, MOST_BYSTANDERS));
        self.compare_views_of(chain, types, affected)
    }

    pub fn compare_all_views(&mut self, chain: &mut dyn Chain) -> Result<(), Stop> {
        let stated = self.interpreter.stated().into_iter().map(|(_, instance)| instance).collect();
        self.compare_views_of(chain, self.codec.types().map(|(id, _)| id).collect(), stated)
    }

    fn compare_views_of(
        &mut self,
        chain: &mut dyn Chain,
        types: BTreeSet<TypeId>,
        mut affected: Vec<Instance>,
    ) -> Result<(), Stop> {
        let context = self.context();
        if affected.len() > MOST_AFFECTED {
            affected = affected.choose_multiple(&mut self.random, MOST_AFFECTED).cloned().collect();
        }
        affected.iter().for_each(|instance| self.sampler.remember(&self.codec, instance));
        let mut instances = BTreeSet::new();
        for ty in types {
            match self.sampler.size(&self.codec, ty) {
                0 => {}
                1..=SMALL => instances.extend(self.sampler.all(&self.codec, ty)),
                _ => {
                    instances.extend((0..SAMPLE).filter_map(|_| self.sampler.draw(&self.codec, ty, &mut self.random)));
                    // A change to one type shows in others under the same values.
                    let primitives = |id: TypeId| self.codec.spec[id].leaves.iter().map(|leaf| leaf.primitive);
                    instances.extend(
                        affected
                            .iter()
                            .filter(|other| primitives(other.ty).eq(primitives(ty)))
                            .map(|other| Instance::new(ty, &other.row)),
                    );
                    if self.interpreter.count(self.codec.spec.holds(ty)).is_some_and(|count| count <= 4096) {
                        instances.extend(
                            self.interpreter
                                .list(Test::Holds, ty, context)
                                .unwrap_or_default()
                                .choose_multiple(&mut self.random, SAMPLE)
                                .cloned(),
                        );
                    }
                }
            }
        }
        let (mut calls, mut questions) = (Vec::new(), Vec::new());
        for instance in &instances {
            for test in [Test::Holds, Test::Enabled, Test::Violated] {
                let Some(call) = self.codec.view(test, instance) else {
                    self.check_viewless(test, instance)?;
                    continue;
                };
                match self.interpreter.test(test, instance, context) {
                    Ok(expected) => questions.push((test, instance, expected)),
                    // There is no answer to compare.
                    Err(error) if matches!(error.kind, ErrorKind::Overflow | ErrorKind::Limit) => continue,
                    Err(error) => return Err(error.into()),
                }
                calls.push(call);
            }
        }
        let answers = self
            .setting
            .kit
            .probe
            .ask(self.deployment.address, &calls, |creation| chain.simulate_creation(creation))?;
        self.views_compared += answers.len() as u64;
        for ((test, instance, expected), answer) in questions.into_iter().zip(answers) {
            let cannot_tell = answer.is_none() && test == Test::Enabled && self.is_past_telling(instance);
            if answer != Some(expected) && !cannot_tell {
                let (answer, instance) = (
                    answer.map_or("reverts".into(), |answer| format!("says {answer}")),
                    self.printer().short(instance),
                );
                return disagree(format!(
                    "for `{test:?}({instance})` the interpreter says {expected} and the contract {answer}"
                ));
            }
        }
        Ok(())
    }
}
