//! Which facts and moves can have a bearing on a goal, and how soon.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::{Aspect, Formula, Polarity, Predicate, Query, Rule, Term};
use eflintc_model::{Change, Spec, TypeId};

pub struct Relevance {
    facts: BTreeSet<Predicate>,
    /// For each move, the fewest steps from it to the goal, its own included.
    distances: BTreeMap<TypeId, usize>,
}

fn read_by<'r>(rules: impl IntoIterator<Item = &'r Rule>) -> Vec<Predicate> {
    let mut read = Vec::new();
    rules.into_iter().for_each(|rule| rule.body.for_each_atom(&mut |predicate, _, _| read.push(predicate)));
    read
}

/// What performing `ty` reads, and the types that it writes, with all that it synchronises with.
fn reads_and_writes(spec: &Spec, ty: TypeId) -> (BTreeSet<Predicate>, BTreeSet<TypeId>) {
    let (mut reads, mut writes, mut seen, mut pending) =
        (vec![spec.enabled(ty)], BTreeSet::new(), BTreeSet::new(), vec![ty]);
    while let Some(next) = pending.pop() {
        let transition = spec.logic.transition(next);
        if seen.insert(next) {
            let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
            reads.extend(read_by(
                generators.map(|generator| &generator.rule).chain(transition.needs.iter().map(|need| &need.rule)),
            ));
            // What a `Var` or `Function` displaces depends on what it holds.
            reads.extend(
                transition
                    .effects
                    .iter()
                    .filter(|(_, effect)| spec[effect.ty].key_width().is_some())
                    .map(|(_, effect)| Aspect::StatedTrue.of(effect.ty)),
            );
            writes.extend(transition.effects.iter().map(|(_, effect)| effect.ty));
            pending.extend(transition.syncs.iter().map(|sync| sync.ty));
        }
    }
    // A move is made of values that its fields range over.
    let mut fields: Vec<TypeId> = spec[ty].fields().iter().map(|field| field.ty).collect();
    while let Some(field) = fields.pop() {
        reads.extend(
            (!spec[field].finite)
                .then(|| spec.holds(field))
                .into_iter()
                .chain(spec[field].filtered.then(|| Aspect::Valid.of(field))),
        );
        fields.extend(spec[field].fields().iter().map(|inner| inner.ty));
    }
    (spec.footprint(reads), writes)
}

impl Relevance {
    /// Without a goal every move is relevant, and so is whatever any rule reads.
    pub fn new(spec: &Spec, goal: Option<&Query>, moves: &[TypeId]) -> Self {
        let Some(goal) = goal else {
            let read = spec
                .types()
                .flat_map(|(id, _)| [spec.holds(id), Aspect::Violated.of(id)])
                .chain(moves.iter().flat_map(|&ty| reads_and_writes(spec, ty).0));
            let open = spec.types().filter(|(_, ty)| ty.open).map(|(id, _)| Aspect::StatedFalse.of(id));
            return Self {
                facts: spec.footprint(read.chain(open)),
                distances: moves.iter().map(|&ty| (ty, 1)).collect(),
            };
        };
        let touched: Vec<_> = moves.iter().map(|&ty| (ty, reads_and_writes(spec, ty))).collect();
        let mut relevance = Self {
            facts: spec.footprint(read_by(goal.needs.iter().map(|need| &need.rule).chain([&goal.rule]))),
            distances: BTreeMap::new(),
        };
        for distance in 1..=moves.len() {
            let is_read =
                |ty: &TypeId| relevance.matters(*ty, Change::Create) || relevance.matters(*ty, Change::Terminate);
            for (ty, (reads, _)) in
                touched.iter().filter(|(_, (_, writes))| writes.iter().any(is_read)).collect::<Vec<_>>()
            {
                relevance.distances.entry(*ty).or_insert(distance);
                relevance.facts.extend(reads);
            }
        }
        relevance
    }

    pub fn matters(&self, ty: TypeId, change: Change) -> bool {
        self.facts.contains(&if change == Change::Create { Aspect::StatedTrue } else { Aspect::StatedFalse }.of(ty))
    }

    /// `None` if the move cannot affect the goal at all.
    pub fn distance(&self, ty: TypeId) -> Option<usize> {
        self.distances.get(&ty).copied()
    }
}

/// Whether some act or event can add a row to a stated predicate, or take one away.
pub fn has_effect(spec: &Spec, stated: Predicate, adds: bool) -> bool {
    let adding = if stated.aspect == Aspect::StatedTrue { Change::Create } else { Change::Terminate };
    let mut effects = spec
        .types()
        .flat_map(|(id, _)| &spec.logic.transition(id).effects)
        .filter(|(_, effect)| effect.ty == stated.ty);
    effects.any(|(change, _)| (*change == adding) == adds)
}

/// Whether some act or event has an effect that can make an instance of `ty` cease to hold.
pub fn can_end(spec: &Spec, ty: TypeId) -> bool {
    let holds = Formula::Atom(spec.holds(ty), (0..spec[ty].width()).map(Term::Slot).collect());
    spec.triggers(&[holds], &[], &|_| false).iter().any(|trigger| {
        let displaced = spec[trigger.predicate.ty].key_width().is_some()
            && has_effect(spec, Aspect::StatedTrue.of(trigger.predicate.ty), true);
        displaced
            || [(Polarity::Negative, false), (Polarity::Positive, true)]
                .iter()
                .any(|&(spared, adds)| trigger.polarity != spared && has_effect(spec, trigger.predicate, adds))
    })
}
