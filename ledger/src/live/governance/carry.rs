//! The state that a successor opens with. Every party works out the same one.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::Address;
use eflintc_driver::{Party, Token};
use eflintc_interp::{Context, Interpreter, Options, Request};
use eflintc_model::{Change, Instance, Primitive, Spec, Symbols, TypeId};
use eflintc_solidity::{AbiMap, TypeAbi};

use crate::live::{History, Version};
use crate::{Error, Opening, Result};

#[derive(Clone, Debug, Default)]
pub struct Carried {
    pub stated: Vec<(Change, Instance)>,
    pub accounts: BTreeMap<u128, Address>,
    /// Each fact that is the same in both, as the old and as the new interpretation has it.
    pub kept: Vec<(Instance, Instance)>,
    /// As statements: what the migration states.
    pub migrated: Vec<String>,
    /// As statements: what is neither kept nor read by the migration, and why.
    pub dropped: Vec<(String, &'static str)>,
    /// The breaches by time that the predecessor has emitted, and that still stand.
    pub emitted: Vec<Instance>,
}

/// How many instances have been carried into each list of a contract.
#[derive(Default)]
struct Filling(BTreeMap<(TypeId, Change, ListKey), u64>);

/// The columns by which a list goes, each with its value.
type ListKey = Vec<(usize, i64)>;

impl Filling {
    /// False, and nothing is counted, if one of its lists is full.
    fn add(&mut self, abi: &TypeAbi, change: Change, instance: &Instance) -> bool {
        let whole = abi.capacity.map(|capacity| (&[][..], capacity));
        let rooms = whole.into_iter().chain(abi.lists.iter().map(|list| (&list.per[..], list.capacity)));
        let key =
            |per: &[usize]| (instance.ty, change, per.iter().map(|&column| (column, instance.row[column])).collect());
        let rooms: BTreeMap<_, u64> = rooms.map(|(per, capacity)| (key(per), capacity)).collect();
        let fits =
            change != Change::Create || rooms.iter().all(|(key, capacity)| self.0.get(key).unwrap_or(&0) < capacity);
        rooms.into_keys().filter(|_| fits).for_each(|key| *self.0.entry(key).or_default() += 1);
        fits
    }
}

/// The same values as an instance of `to` in another program, if that has all the strings.
pub(crate) fn translate(
    instance: &Instance,
    from: (&Spec, &Symbols),
    to: TypeId,
    symbols: &Symbols,
) -> Option<Instance> {
    let values = from.0[instance.ty].leaves.iter().zip(&instance.row);
    let row =
        values.map(
            |(leaf, &value)| {
                if leaf.primitive == Primitive::Text { symbols.find(from.1.text(value)) } else { Some(value) }
            },
        );
    Some(Instance { ty: to, row: row.collect::<Option<_>>()? })
}

impl Carried {
    /// From the predecessor's last state and accounts.
    pub fn new(
        old: &Version,
        state: &[(Change, Instance)],
        accounts: &BTreeMap<u128, Address>,
        new: &Version,
    ) -> Result<Self> {
        Self::oldest_first(old, state, &BTreeMap::new(), accounts, new)
    }

    /// `stated_at` has the record at which a fact was stated. Where not all facts fit, the latest are dropped.
    fn oldest_first(
        old: &Version,
        state: &[(Change, Instance)],
        stated_at: &BTreeMap<Instance, u64>,
        accounts: &BTreeMap<u128, Address>,
        new: &Version,
    ) -> Result<Self> {
        let migration =
            new.migration.as_ref().ok_or_else(|| Error::refused(format!("{} is not an amendment", new.address)))?;
        let (context, mut carried) = (Context::from(&migration.program), Self::default());
        let mut start = Vec::new();
        let clock = old.codec.clock().map(|clock| clock.fact);
        for (change, instance) in state.iter().filter(|(_, instance)| Some(instance.ty) != clock) {
            let moved =
                |to: &TypeId| translate(instance, (&old.stage.spec, old.context().symbols), *to, context.symbols);
            let (kept, read) = (
                migration.kept.get(&instance.ty).and_then(moved),
                migration.read.get(&(instance.ty, *change)).and_then(moved),
            );
            let fits = kept.clone().filter(|kept| new.stage.spec.in_domain(kept.ty, &kept.row));
            // That a plain fact is stated false is no more than its not holding, so nothing is lost.
            if fits.is_none() && read.is_none() && old.codec.keeps(*change, instance) {
                let why = if kept.is_some() {
                    "it is outside the new domain"
                } else {
                    "its type is gone or has other fields"
                };
                carried.dropped.push((Request::State(*change, instance.clone()).text(old.printer()), why));
            }
            carried.kept.extend(fits.iter().map(|fits| (instance.clone(), fits.clone())));
            start.extend(fits.map(|fits| (*change, fits)).into_iter().chain(read.map(|read| (Change::Create, read))));
        }
        let failed = |error: eflintc_interp::Error| Error::from(error).within(context.sources);
        let mut interpreter =
            Interpreter::with_state(migration.program.spec().clone(), &start, Options::default(), context)
                .map_err(failed)?;
        // What the rules derive along the way is no part of the state that is carried.
        interpreter.forgive_overflow();
        for phrase in &migration.phrases {
            let outcome = interpreter.phrase(phrase, context).map_err(failed)?;
            if outcome.missing.is_some() {
                return Err(Error::from(eflintc_syntax::Diagnostic::error(
                    phrase.span,
                    "this migration needs input that the state does not have",
                ))
                .within(context.sources));
            }
            carried.migrated.extend(
                outcome
                    .changes
                    .into_iter()
                    .map(|stated| Request::State(stated.change, stated.instance).text(migration.program.printer())),
            );
            carried
                .dropped
                .extend(outcome.warnings.into_iter().map(|warning| (warning.message, "the migration makes it")));
        }
        let ages = carried.kept.iter().filter_map(|(was, is)| Some((is, *stated_at.get(was)?)));
        let ages = BTreeMap::from_iter(ages);
        let mut stated = interpreter.stated();
        stated.retain(|(_, instance)| instance.ty.index() < new.stage.spec.types().len());
        stated.sort_by_cached_key(|(_, instance)| ages.get(instance).copied());
        carried.fill(stated, new);
        let renumbered = |party: u128| new.codec.map.counterpart(&old.codec.map, party);
        carried.accounts = accounts
            .iter()
            .filter_map(|(&party, &account)| Some((renumbered(party)?, account)))
            .chain(new.record.accounts())
            .collect();
        Ok(carried)
    }

    pub(crate) fn dropped_lines(&self) -> Vec<String> {
        self.dropped.iter().map(|(fact, why)| format!("{fact}: {why}")).collect()
    }

    /// Takes facts in order, as far as the successor can keep them.
    fn fill(&mut self, facts: Vec<(Change, Instance)>, new: &Version) {
        let mut filling = Filling::default();
        let mut taken = BTreeMap::new();
        for (change, written) in facts {
            let instance = new.respelled(&written);
            let key_width = new.stage.spec[instance.ty].key_width().filter(|_| change == Change::Create);
            let key = (change, Instance::new(instance.ty, &instance.row[..key_width.unwrap_or(instance.row.len())]));
            let mut has_room = || new.codec.abi_of(instance.ty).is_none_or(|abi| filling.add(abi, change, &instance));
            let why_not = match taken.get(&key) {
                Some(earlier) if new.respelled(earlier) == instance => continue,
                Some(earlier) if new.respelled(earlier) != *earlier || written != instance => {
                    "another spelling of the address has another value"
                }
                _ if new.codec.keeps(change, &instance) && !(new.codec.values(&instance).is_ok() && has_room()) => {
                    "it is past a bound of the new manifest"
                }
                _ => {
                    taken.insert(key, written);
                    self.stated.push((change, instance));
                    continue;
                }
            };
            self.dropped.push((Request::State(change, written).text(new.printer()), why_not));
        }
        self.stated.sort_by(|one, other| one.1.cmp(&other.1));
        self.kept.iter_mut().for_each(|(_, is)| *is = new.respelled(is));
    }

    pub(crate) fn opening(&self, new: &Version) -> Result<Opening> {
        let mut facts = Opening::facts(&new.codec, &self.stated, new.context().symbols)?;
        facts.extend(self.emitted.iter().filter_map(|breach| new.codec.fact(&Request::Trigger(breach.clone())).ok()));
        Ok(Opening { accounts: self.accounts.clone(), facts, ..Opening::default() })
    }
}

impl History {
    /// Refuses a successor that could not take over all of the money, at its worth.
    pub(crate) fn check_tokens_stay(&self, successor: &Version, carried: &Carried) -> Result<()> {
        let (old, new) = (&self.version().codec.map, &successor.codec.map);
        for (number, Token { name, decimals }) in old.numbered_tokens() {
            let kept =
                new.numbered_tokens().find(|(theirs, _)| carried.accounts.get(theirs) == self.accounts.get(&number));
            let need = match kept {
                None => format!(
                    "keep the token {name} under `[tokens]`, with its address, or its escrow and credits could not be carried over"
                ),
                Some((_, kept)) if kept.decimals != *decimals => {
                    format!(
                        "keep the {decimals} decimals of {name}, or the amounts in its facts would change their worth"
                    )
                }
                Some((theirs, _)) if pays_out(old, number) && !pays_out(new, theirs) => {
                    format!("keep an act that pays {name} out of the escrow")
                }
                Some(_) => continue,
            };
            return Err(Error::refused(format!("an amendment has to {need}")));
        }
        Ok(())
    }

    /// What `successor` would open with now.
    pub(crate) fn carry_to(&self, successor: &mut Version) -> Result<Carried> {
        let old = self.version();
        successor.inherit_names(old);
        // The first release dropped by the order of the values, and its amendments have to be worked out the same.
        let stated_at = if successor.is_of_first_generator() { &BTreeMap::new() } else { &self.stated_at };
        let mut carried = Carried::oldest_first(old, &self.interpreter.stated(), stated_at, &self.accounts, successor)?;
        let Some(clock) = successor.codec.clock().filter(|_| !self.emitted.0.is_empty()) else { return Ok(carried) };
        // The time of the last record is the same for every party, and what stood then stands at the opening.
        let mut interpreter = successor.interpreter(&carried.stated, Options::default())?;
        let then = interpreter.set_time(clock.fact, clock.tick_at(self.recorded_at), successor.context());
        then.map_err(|error| successor.failure(error))?;
        let emitted: BTreeSet<String> = self.emitted.0.iter().map(|breach| old.printer().typed(breach)).collect();
        carried.emitted = interpreter.violated();
        carried
            .emitted
            .retain(|breach| successor.codec.is_timed(breach) && emitted.contains(&successor.printer().typed(breach)));
        Ok(carried)
    }
}

fn pays_out(map: &AbiMap, token: u128) -> bool {
    map.types
        .iter()
        .filter_map(|ty| ty.payment)
        .any(|payment| Party::token(payment.token).0 == token && !payment.route.is_from_actor())
}
