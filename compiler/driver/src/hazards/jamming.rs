//! The states that a party can bring about in which a step of someone else reverts.

use std::collections::BTreeSet;

use eflintc_model::logic::{
    Aspect, Formula, Generator, Interval, Need, Polarity, Predicate, Recursion, Rule, Slot, Term,
};
use eflintc_model::{Change, Comparison, Primitive, TypeId};
use eflintc_syntax::Diagnostic;
use serde::{Deserialize, Serialize};

use super::Survey;
use crate::Room;
use crate::contest::performed_with;

type Types = BTreeSet<TypeId>;

/// Why a step that is allowed can revert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Jam {
    /// It gives a `Var` or `Function` two values.
    Tie,
    /// An integer leaves its 64 bits or its bound.
    Overflow,
    /// It needs input that has not been stated.
    Input,
    /// It pays out more than the escrow has.
    Uncovered,
    /// A list, or a chain of `Syncs with`, is full.
    Capacity,
    /// It comes to a negative amount to pay.
    Negative,
    /// Two of its acts lead to the same payment.
    Repeated,
    /// It needs the signature of another party, who withholds it.
    Consent,
}

impl Jam {
    pub const ALL: [Self; 8] = [
        Self::Tie,
        Self::Overflow,
        Self::Input,
        Self::Uncovered,
        Self::Capacity,
        Self::Negative,
        Self::Repeated,
        Self::Consent,
    ];
}

impl Survey<'_> {
    pub(super) fn jamming(&self, rooms: &[Room], ruled_out: &BTreeSet<Jam>) -> Vec<Diagnostic> {
        let mut found = Vec::from_iter(rooms.iter().map(|room| (Jam::Capacity, self.filling(room))));
        for ty in self.callable.values().flatten().copied().collect::<Types>() {
            let transition = self.spec.logic.transition(ty);
            found.extend(transition.effects.iter().map(|(change, effect)| (Jam::Tie, self.tying(ty, *change, effect))));
            let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
            found.extend(generators.map(|generator| (Jam::Overflow, self.overflowing_effect(ty, generator))));
            found.push((Jam::Capacity, self.lengthening(ty)));
            found.extend(transition.needs.iter().map(|need| (Jam::Input, self.needing(ty, need))));
        }
        found.extend(self.spec.types().map(|(id, _)| (Jam::Overflow, self.overflowing_rule(id))));
        let standing = found.into_iter().filter(|(jam, _)| !ruled_out.contains(jam));
        let mut warnings: Vec<Diagnostic> = standing.filter_map(|(_, warning)| warning).collect();
        warnings.extend(self.spec.types().filter_map(|(id, _)| self.multiplying(id)));
        warnings.dedup_by(|a, b| a.message == b.message);
        warnings
    }

    /// The callable transitions that have an effect which passes `test`.
    fn writers(&self, test: impl Fn(Change, TypeId) -> bool) -> Types {
        let writes = |ty: &TypeId| {
            self.spec.logic.transition(*ty).effects.iter().any(|(change, effect)| test(*change, effect.ty))
        };
        self.callable.iter().filter(|(_, performed)| performed.iter().any(writes)).map(|(&ty, _)| ty).collect()
    }

    /// The acts by which a party can change what `read` depends on, if there are any.
    pub(super) fn meddlers(&self, read: impl IntoIterator<Item = Predicate>) -> Option<Types> {
        let stated: Types = self.spec.footprint(read).into_iter().map(|predicate| predicate.ty).collect();
        self.acts_among(&self.writers(|_, ty| stated.contains(&ty)))
    }

    fn acts_among(&self, types: &Types) -> Option<Types> {
        Some(types.iter().copied().filter(|&ty| self.spec[ty].kind.is_act()).collect::<Types>())
            .filter(|acts| !acts.is_empty())
    }

    /// Whether each row that a step adds to a list has that step's own actor among the values of its key.
    fn is_own_list(&self, room: &Room) -> bool {
        self.callable.iter().all(|(&caller, _)| {
            performed_with(self.spec, caller).into_iter().all(|(ty, origins)| {
                let effects = self.spec.logic.transition(ty).effects.iter();
                let is_actor = |term: &Term| term.slot().and_then(|slot| *origins.get(slot)?) == Some(0);
                effects.filter(|(change, effect)| *change == Change::Create && effect.ty == room.ty).all(
                    |(_, effect)| {
                        self.spec[caller].kind.is_act()
                            && room.per.iter().any(|&column| is_actor(&effect.rule.head[column]))
                    },
                )
            })
        })
    }

    fn needing(&self, owner: TypeId, need: &Need) -> Option<Diagnostic> {
        let comes_from_state =
            !need.rule.head.iter().all(|term| term.all_slots(|slot| slot < self.spec[owner].width()));
        let meddlers = self.meddlers(read_by(&need.rule)).filter(|_| comes_from_state)?;
        let message = format!(
            "by {} a party may make this need a `{}` that has not been stated; then {} reverts until the recorder states it",
            self.list(meddlers),
            self.spec[need.ty].name,
            self.list(self.performers(owner))
        );
        Some(
            Diagnostic::warning(need.rule.span, message)
                .with_help("make the party's own act need that input first, or close the type"),
        )
    }

    /// A contract only tests a derived fact, but the tools list it.
    fn multiplying(&self, ty: TypeId) -> Option<Diagnostic> {
        /// What a party can add to one fact for the gas of a few blocks.
        const AFFORDABLE_ROWS: f64 = 2000.0;
        let (bounds, most) = (&self.terms.bounds, (self.spec.limits.instances / 4) as f64);
        let combinations = |rule: &Rule| {
            let (mut known, mut count) = (BTreeSet::new(), 1.0);
            for conjunct in rule.body.conjuncts() {
                let Formula::Atom(predicate, terms) = conjunct else { continue };
                let is_apart = terms.iter().filter_map(Term::slot).all(|slot| !known.contains(&slot));
                let leaves = &self.spec[predicate.ty].leaves;
                if is_apart && self.meddlers([*predicate]).is_some() {
                    count *= bounds
                        .product(&leaves[..self.spec[predicate.ty].key_width().unwrap_or(leaves.len())])
                        .min(AFFORDABLE_ROWS);
                }
                known.extend(terms.iter().filter_map(Term::slot));
                known = Formula::supplied(rule.body.conjuncts(), known, &|_| false);
            }
            count
        };
        let declared = Some(&self.spec[ty])
            .filter(|declared| !declared.kind.is_transition() && bounds.product(&declared.leaves) > most)?;
        let rule = self.spec.logic[Aspect::Holds.of(ty)].rules.iter().find(|rule| combinations(rule) > most)?;
        let message = format!(
            "by {} a party may give `{}` more instances than eflintc can list; then the tools cannot show them, or cannot follow the agreement",
            self.list(self.meddlers(read_by(rule))?),
            declared.name
        );
        Some(
            Diagnostic::warning(rule.span, message)
                .with_help("derive it from one fact, or `prevent` those acts and limit each party by a condition"),
        )
    }

    fn filling(&self, room: &Room) -> Option<Diagnostic> {
        let &Room { ty, capacity, .. } = Some(room).filter(|room| room.per.is_empty() || !self.is_own_list(room))?;
        let declared = &self.spec[ty];
        let distinct = self.terms.bounds.product(&declared.leaves[..declared.key_width().unwrap_or(declared.width())]);
        let is_derived =
            self.spec.logic.strata.iter().any(|stratum| {
                stratum.recursion != Recursion::None && stratum.predicates.contains(&Aspect::Holds.of(ty))
            });
        let inputs: Types = self
            .spec
            .footprint(is_derived.then(|| Aspect::Holds.of(ty)))
            .into_iter()
            .map(|predicate| predicate.ty)
            .collect();
        let adders =
            self.writers(|change, written| written == ty && change == Change::Create || inputs.contains(&written));
        let fillers = self.acts_among(&adders).filter(|_| is_derived || distinct > capacity as f64)?;
        let message = format!(
            "by {} a party can fill `{}` to its capacity of {capacity}{}; then {} can revert for everyone",
            self.list(fillers),
            declared.name,
            room.per.iter().map(|&column| format!(" for one `{}`", declared.leaves[column].name)).collect::<String>(),
            self.list(adders)
        );
        let help = "in eflint.toml, raise its `capacity`, give its fields so few values that all instances fit, or `prevent` the act and limit each party by a condition";
        Some(Diagnostic::warning(declared.span, message).with_help(help))
    }

    fn tying(&self, owner: TypeId, change: Change, effect: &Generator) -> Option<Diagnostic> {
        let width = self.spec[effect.ty].key_width().filter(|_| change == Change::Create)?;
        let (key, value) = effect.rule.head.split_at(width);
        let given = (0..self.spec[owner].width()).chain(key.iter().filter_map(Term::slot)).collect();
        let settled = self.settled(&effect.rule.body, given);
        let is_rival = |(change, other): &(Change, Generator)| {
            let keys = || other.rule.head[..width].iter().zip(key);
            let is_same_key = || {
                keys().all(|(theirs, ours)| theirs == ours || !theirs.all_slots(|slot| slot < self.spec[owner].width()))
            };
            *change == Change::Create && other.ty == effect.ty && !std::ptr::eq(other, effect) && is_same_key()
        };
        let has_rival = self.spec.logic.transition(owner).effects.iter().any(is_rival);
        let may_tie = has_rival || !value.iter().all(|term| term.all_slots(|slot| settled.contains(&slot)));
        let meddlers = self.meddlers(read_by(&effect.rule)).filter(|_| may_tie)?;
        let message = format!(
            "by {} a party may force a tie, in which this gives `{}` two values; then {} reverts",
            self.list(meddlers),
            self.spec[effect.ty].name,
            self.list(self.performers(owner))
        );
        Some(
            Diagnostic::warning(effect.rule.span, message)
                .with_help("make it a plain `Fact`, or break the tie with `Min` or `Max`"),
        )
    }

    /// The slots that have one value once those `given` have.
    fn settled(&self, body: &Formula, mut given: BTreeSet<Slot>) -> BTreeSet<Slot> {
        loop {
            let before = given.len();
            for conjunct in body.conjuncts() {
                let is_known = |term: &Term| term.all_slots(|slot| given.contains(&slot));
                let found: Vec<Slot> = match conjunct {
                    Formula::Compare(Comparison::Equal, left, right) => [(left, right), (right, left)]
                        .into_iter()
                        .filter(|(_, other)| is_known(other))
                        .filter_map(|(term, _)| term.slot())
                        .collect(),
                    Formula::Aggregate(aggregate) => {
                        let inputs = conjunct.free_slots().into_iter().filter(|&slot| slot != aggregate.result);
                        Vec::from_iter(inputs.into_iter().all(|slot| given.contains(&slot)).then_some(aggregate.result))
                    }
                    Formula::Atom(predicate, terms)
                        if matches!(predicate.aspect, Aspect::Holds | Aspect::StatedTrue) =>
                    {
                        let width =
                            self.spec[predicate.ty].key_width().filter(|&width| terms[..width].iter().all(is_known));
                        terms[width.unwrap_or(terms.len())..].iter().filter_map(Term::slot).collect()
                    }
                    _ => Vec::new(),
                };
                given.extend(found);
            }
            if given.len() == before {
                return given;
            }
        }
    }

    /// Whether a rule can yield an integer past the bounds of `target`, given the bounds of what it reads.
    fn can_exceed(&self, rule: &Rule, target: TypeId) -> bool {
        let hull = |ty: TypeId| {
            self.terms.bounds.domain(ty).hull().map_or(Interval::INT64, |(low, high)| Interval::new(low, high))
        };
        let mut ranges: Vec<Interval> = rule.slots.iter().map(|slot| slot.ty.map_or(slot.range, hull)).collect();
        let (mut aggregates, mut unfit) = (Vec::new(), BTreeSet::new());
        rule.body.walk(Polarity::Positive, &mut |part, _| {
            if let Formula::Aggregate(aggregate) = part {
                aggregates.push(aggregate);
            }
        });
        // Inner ones are met last, and are needed first.
        for aggregate in aggregates.into_iter().rev() {
            let (mut overflows, bindings) =
                (false, aggregate.slots.iter().map(|&slot| ranges[slot].high - ranges[slot].low + 1));
            let count = Interval { low: 0, high: bindings.fold(1, i128::saturating_mul).min(Interval::COUNT.high) };
            let terms = aggregate.term.interval(&|slot| ranges[slot], &mut overflows);
            let total = match aggregate.op {
                eflintc_model::Aggregation::Count => count,
                eflintc_model::Aggregation::Sum => Interval::apply(eflintc_model::Arithmetic::Multiply, terms, count),
                op => terms.aggregated(op),
            };
            unfit.extend((overflows || !total.fits()).then_some(aggregate.result));
            ranges[aggregate.result] = total.clamped();
        }
        let integers =
            rule.head.iter().zip(&self.spec[target].leaves).filter(|(_, leaf)| leaf.primitive == Primitive::Int);
        integers.into_iter().any(|(term, leaf)| {
            let mut overflows = !term.all_slots(|slot| !unfit.contains(&slot));
            let range = term.interval(&|slot| ranges[slot], &mut overflows);
            overflows || !self.spec[leaf.ty].finite && !range.within(hull(leaf.ty))
        })
    }

    fn overflowing_effect(&self, owner: TypeId, generator: &Generator) -> Option<Diagnostic> {
        let (rule, width) = (&generator.rule, self.spec[owner].width());
        let comes_from_state = !rule.head.iter().all(|term| term.all_slots(|slot| slot < width));
        let meddlers =
            self.meddlers(read_by(rule)).filter(|_| comes_from_state && self.can_exceed(rule, generator.ty))?;
        Some(self.overflow(rule, meddlers, self.performers(owner)))
    }

    fn overflowing_rule(&self, ty: TypeId) -> Option<Diagnostic> {
        let holds = Aspect::Holds.of(ty);
        let definition =
            Some(&self.spec.logic[holds]).filter(|definition| definition.eager && !self.spec[ty].finite)?;
        let rule = definition.rules.iter().find(|rule| self.can_exceed(rule, ty))?;
        let inputs: Types = self.spec.footprint([holds]).into_iter().map(|predicate| predicate.ty).collect();
        let writers = self.writers(|_, written| inputs.contains(&written));
        Some(self.overflow(rule, self.acts_among(&writers)?, writers))
    }

    fn overflow(&self, rule: &Rule, meddlers: Types, blocked: Types) -> Diagnostic {
        let message = format!(
            "by {} a party may bring this integer to where it would overflow its bound; then {} can revert for everyone",
            self.list(meddlers),
            self.list(blocked)
        );
        Diagnostic::warning(rule.span, message).with_help("keep the result within its bound by a condition of the act; or, under `[bounds]` in eflint.toml, give what parties choose a `min` and `max` far inside those of the result")
    }

    fn lengthening(&self, ty: TypeId) -> Option<Diagnostic> {
        let cycle = self.spec.logic.sync_cycle(ty);
        let limit = self.terms.bounds.cycle_limit(self.spec, &cycle);
        let may_outrun = self.terms.bounds.may_outrun(self.spec, &cycle);
        let syncs = || cycle.iter().flat_map(|&other| &self.spec.logic.transition(other).syncs);
        let meddlers = self.meddlers(syncs().flat_map(|sync| read_by(&sync.rule))).filter(|_| may_outrun)?;
        let message = format!(
            "by {} a party may make this chain longer than its capacity of {limit}; then {} reverts",
            self.list(meddlers),
            self.list(self.performers(ty))
        );
        Some(
            Diagnostic::warning(syncs().next()?.rule.span, message).with_help(
                "give the type a larger `capacity` under `[bounds]` in eflint.toml, or its fields fewer values",
            ),
        )
    }
}

pub(super) fn read_by(rule: &Rule) -> Vec<Predicate> {
    let mut read = Vec::new();
    rule.body.for_each_atom(&mut |predicate, _, _| read.push(predicate));
    read
}
