//! Which statements of one batch could disable a prevented act in it.
//!
//! A batch reads one state, so two acts that exclude each other would both pass as enabled. Where
//! a [`Contest`] applies, the contract tries the statements one after another in every order.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_interp::Request;
use eflintc_model::logic::{Aspect, Formula, Generator, Polarity, Term};
use eflintc_model::{Change, Spec, TypeId};

use crate::OpenTypes;

/// Past this many, any other statement is taken to contest a prevented act.
const MOST_CONTESTS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rival {
    Performing(TypeId),
    Stating(TypeId),
    Anything,
}

/// `rival` can disable `guarded`, or something prevented that `guarded` synchronises with.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Contest {
    pub guarded: TypeId,
    pub rival: Rival,
    /// Only if, for each pair, that column of the rival equals that column of `guarded`.
    pub shared: Vec<(usize, usize)>,
    /// `guarded` makes a new value from an old one that the rival replaces too, so one would be lost.
    pub loses_update: bool,
}

/// For each value of a row, the column of the statement that it comes from, if that is known.
type Origins = Vec<Option<usize>>;

impl Contest {
    pub const MOST_SHARED: usize = 3;
    /// The longest batch that is tried in every order. A longer one with a contest is refused.
    pub const MOST_REHEARSED: usize = 4;

    pub fn applies(&self, requests: &[Request]) -> bool {
        let is_rival = |request: &Request| match (self.rival, request) {
            (Rival::Performing(ty), Request::Trigger(instance)) | (Rival::Stating(ty), Request::State(_, instance)) => {
                instance.ty == ty
            }
            (rival, _) => rival == Rival::Anything,
        };
        let key = |request: &Request, column: fn(&(usize, usize)) -> usize| -> Vec<i64> {
            self.shared.iter().map(|pair| request.instance().row[column(pair)]).collect()
        };
        let mut rivals = BTreeMap::<Vec<i64>, Vec<usize>>::new();
        for (position, request) in requests.iter().enumerate().filter(|(_, request)| is_rival(request)) {
            rivals.entry(key(request, |pair| pair.0)).or_default().push(position);
        }
        requests.iter().enumerate().any(|(position, request)| {
            matches!(request, Request::Trigger(instance) if instance.ty == self.guarded)
                && rivals.get(&key(request, |pair| pair.1)).is_some_and(|rivals| rivals[..] != [position])
        })
    }

    fn covers(&self, other: &Self) -> bool {
        (self.guarded, self.rival) == (other.guarded, other.rival)
            && self.loses_update >= other.loses_update
            && self.shared.iter().all(|pair| other.shared.contains(pair))
    }
}

/// The contests among the transitions that are `callable` and the facts that are `statable`.
pub(crate) fn contests(
    spec: &Spec,
    callable: &[TypeId],
    statable: &BTreeSet<TypeId>,
    prevent: &BTreeSet<TypeId>,
    open: &OpenTypes,
) -> Vec<Contest> {
    let mut writers = BTreeMap::<TypeId, BTreeSet<(Rival, Change, Origins)>>::new();
    let mut add = |rival: Rival, ty: TypeId, change: Change, origins: Origins| {
        if let Some(width) = spec[ty].key_width().filter(|_| change == Change::Create) {
            writers.entry(ty).or_default().insert((rival, Change::Terminate, origins[..width].to_vec()));
        }
        writers.entry(ty).or_default().insert((rival, change, origins));
    };
    for &ty in statable {
        for change in [Change::Create, Change::Terminate, Change::Obfuscate] {
            add(Rival::Stating(ty), ty, change, (0..spec[ty].width()).map(Some).collect());
        }
    }
    let mut guarded = Vec::new();
    for &ty in callable {
        let performed = performed_with(spec, ty);
        guarded.extend(performed.iter().any(|(other, _)| prevent.contains(other)).then_some(ty));
        for (other, origins) in performed {
            for (change, effect) in &spec.logic.transition(other).effects {
                add(Rival::Performing(ty), effect.ty, *change, traced(&effect.rule.head, &origins));
            }
        }
    }
    let finder = Finder { spec, writers, open };
    let found: Vec<Contest> = guarded.iter().flat_map(|&ty| finder.contests_of(ty)).collect();
    if found.len() <= MOST_CONTESTS {
        return found;
    }
    let with_anything = |guarded: TypeId| {
        let loses_update = found.iter().any(|contest| contest.guarded == guarded && contest.loses_update);
        Contest { guarded, rival: Rival::Anything, shared: Vec::new(), loses_update }
    };
    guarded.into_iter().map(with_anything).collect()
}

struct Finder<'a> {
    spec: &'a Spec,
    writers: BTreeMap<TypeId, BTreeSet<(Rival, Change, Origins)>>,
    open: &'a OpenTypes,
}

/// A way in which a statement reads a stated type, and the changes to it that matter.
struct Read {
    ty: TypeId,
    origins: Origins,
    harmful: Vec<Change>,
    loses_update: bool,
}

impl Finder<'_> {
    fn contests_of(&self, guarded: TypeId) -> Vec<Contest> {
        let mut found: Vec<Contest> = Vec::new();
        for read in conditions(self.spec, guarded).into_iter().chain(updates(self.spec, guarded)) {
            let writers = self.writers.get(&read.ty).into_iter().flatten();
            for (rival, _, origins) in writers.filter(|(_, change, _)| read.harmful.contains(change)) {
                let shared = self.shared(guarded, &read.origins, *rival, origins);
                let contest = Contest { guarded, rival: *rival, shared, loses_update: read.loses_update };
                if !found.iter().any(|known| known.covers(&contest)) {
                    found.retain(|known| !contest.covers(known));
                    found.push(contest);
                }
            }
        }
        found
    }

    fn shared(&self, guarded: TypeId, read: &Origins, rival: Rival, written: &Origins) -> Vec<(usize, usize)> {
        let (Rival::Performing(writer) | Rival::Stating(writer)) = rival else { return Vec::new() };
        let pairs = written.iter().zip(read).filter_map(|(written, read)| Some(((*written)?, (*read)?)));
        // Values of different types can be numbered differently in a call, and an open name is not there as a number.
        let is_alike = |&(theirs, ours): &(usize, usize)| {
            let ty = self.spec[writer].leaves[theirs].ty;
            ty == self.spec[guarded].leaves[ours].ty && !self.open.all.contains(&ty)
        };
        let fits_a_byte = |&(theirs, ours): &(usize, usize)| theirs.max(ours) < u8::MAX.into();
        pairs.filter(is_alike).filter(fits_a_byte).take(Contest::MOST_SHARED).collect()
    }
}

/// What has to stay as it is for `ty` to stay enabled.
fn conditions(spec: &Spec, ty: TypeId) -> Vec<Read> {
    let slots: Vec<usize> = (0..spec[ty].width()).collect();
    let enabled = Formula::Atom(spec.enabled(ty), slots.iter().copied().map(Term::Slot).collect());
    let each = spec.triggers(&[enabled], &slots, &|_| false).into_iter().map(|read| {
        let adding = if read.predicate.aspect == Aspect::StatedTrue { Change::Create } else { Change::Terminate };
        let harms = |change: &Change| {
            read.polarity == Polarity::Either || (*change == adding) == (read.polarity == Polarity::Negative)
        };
        Read {
            ty: read.predicate.ty,
            origins: read.columns.iter().map(|column| column.as_ref()?.slot()).collect(),
            harmful: [Change::Create, Change::Terminate, Change::Obfuscate].into_iter().filter(harms).collect(),
            loses_update: false,
        }
    });
    each.collect()
}

/// The facts from which performing `ty` calculates new ones of the same type, as in `Creates balance(balance.amount - 5)`.
fn updates(spec: &Spec, ty: TypeId) -> Vec<Read> {
    let mut reads = Vec::new();
    for (performed, origins) in performed_with(spec, ty) {
        let given: Vec<usize> = (0..spec[performed].width()).collect();
        for effect in updating_effects(spec, performed) {
            let triggers = spec.triggers(effect.rule.body.conjuncts(), &given, &|_| false);
            reads.extend(triggers.into_iter().filter(|read| read.predicate == Aspect::StatedTrue.of(effect.ty)).map(
                |read| Read {
                    ty: effect.ty,
                    origins: read.columns.iter().map(|column| origins[column.as_ref()?.slot()?]).collect(),
                    harmful: vec![Change::Create],
                    loses_update: true,
                },
            ));
        }
    }
    reads
}

/// The effects of `ty` that create an instance with an integer calculated from facts of its own type.
pub(crate) fn updating_effects(spec: &Spec, ty: TypeId) -> impl Iterator<Item = &Generator> {
    let is_calculated =
        move |term: &Term| matches!(term, Term::Arithmetic(..)) && !term.all_slots(|slot| slot < spec[ty].width());
    let reads_its_own = move |effect: &Generator| {
        let triggers = spec.triggers(effect.rule.body.conjuncts(), &[], &|_| false);
        triggers
            .iter()
            .any(|read| read.predicate == Aspect::StatedTrue.of(effect.ty) && read.polarity != Polarity::Negative)
    };
    let creating = spec.logic.transition(ty).effects.iter().filter(|(change, _)| *change == Change::Create);
    creating
        .map(|(_, effect)| effect)
        .filter(move |effect| effect.rule.head.iter().any(is_calculated) && reads_its_own(effect))
}

/// The origins of a rule's head, given those of the row in its first slots.
fn traced(head: &[Term], origins: &Origins) -> Origins {
    head.iter().map(|term| *origins.get(term.slot()?)?).collect()
}

/// A transition and all that it can synchronise with. Of several ways to one, only what they share is kept.
pub(crate) fn performed_with(spec: &Spec, ty: TypeId) -> BTreeMap<TypeId, Origins> {
    let mut reached = BTreeMap::<TypeId, Origins>::new();
    let mut pending = vec![(ty, (0..spec[ty].width()).map(Some).collect::<Origins>())];
    while let Some((next, mut origins)) = pending.pop() {
        if let Some(known) = reached.get(&next) {
            origins.iter_mut().zip(known).for_each(|(origin, known)| *origin = origin.filter(|_| origin == known));
            if origins == *known {
                continue;
            }
        }
        pending
            .extend(spec.logic.transition(next).syncs.iter().map(|sync| (sync.ty, traced(&sync.rule.head, &origins))));
        reached.insert(next, origins);
    }
    reached
}
