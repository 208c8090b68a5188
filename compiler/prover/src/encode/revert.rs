//! Why the contract reverts a step that `prevent` lets through.

use std::rc::Rc;

use eflintc_driver::Room;
use eflintc_model::logic::{Aspect, Formula, Generator, Need, Polarity, Rule};
use eflintc_model::{Change, TypeId};

use super::formula::View;
use super::{Encoder, Relation, State, Step};
use crate::Cause;
use crate::smt::Term;
use crate::world::Move;

/// Which reverts count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blame {
    Anyone,
    /// Not those that the step's own values bring about in every state.
    Others,
}

fn reads_state(rule: &Rule) -> bool {
    let mut reads = false;
    rule.body.walk(Polarity::Positive, &mut |part, _| reads |= matches!(part, Formula::Atom(..)));
    reads
}

impl Step {
    fn asks_for(&self, ty: TypeId) -> bool {
        self.requests.iter().any(|(chosen, _)| *chosen == Move::Trigger(ty))
    }

    /// Whether what this clause of `ty` yields does not count, since it follows from the step's own values.
    pub(super) fn is_own(&self, ty: TypeId, generator: &Generator, blame: Blame) -> bool {
        blame == Blame::Others && self.asks_for(ty) && !reads_state(&generator.rule)
    }
}

impl Encoder<'_> {
    /// True at least wherever the step reverts for that cause.
    pub fn reverts(&self, step: &Step, cause: Cause, blame: Blame) -> Term {
        let smt = &self.smt;
        match cause {
            Cause::Tie => self.ties(step),
            Cause::Repeated => self.may_pay_twice(step),
            Cause::Negative => self.leads_to_negative_amount(step, blame),
            Cause::Consent => self.needs_consent(step, blame),
            Cause::Input => self.lacks_input(step, blame),
            Cause::Overflow => smt.or([self.effects_overflow(step, blame), self.state_overflows(&step.after)]),
            Cause::Uncovered => smt.or(step.after.escrow.iter().map(|&left| smt.less(left, smt.int(0)))),
            Cause::Capacity => {
                let is_endless = step.performed.keys().any(|&ty| self.world.may_outrun_its_cycle(ty));
                smt.or(self.world.rooms.iter().map(|room| self.fills(step, room)).chain([Term::truth(is_endless)]))
            }
        }
    }

    /// Two values for one key of a `Var` or `Function`.
    pub(super) fn ties(&self, step: &Step) -> Term {
        let smt = &self.smt;
        let created = step.writes.iter().filter(|((_, change), _)| *change == Change::Create);
        smt.or(created.filter_map(|(&(ty, _), created)| {
            let width = self.spec[ty].key_width()?;
            Some(self.any(created, |one| {
                let differs = |other: &[Term]| smt.and([smt.same(&one[..width], other), smt.not(smt.same(one, other))]);
                smt.and([self.is_declared(ty, &one[..width]), self.any(created, differs)])
            }))
        }))
    }

    fn leads_to_negative_amount(&self, step: &Step, blame: Blame) -> Term {
        let smt = &self.smt;
        smt.or(step.performed.iter().flat_map(|(&ty, acts)| {
            let syncs = self.spec.logic.transition(ty).syncs.iter().filter(move |sync| !step.is_own(ty, sync, blame));
            syncs.filter_map(|sync| {
                let amount = self.world.terms.money.payments.get(&sync.ty)?.amount;
                let is_negative =
                    |paid: &[Term]| smt.and([self.is_declared(sync.ty, paid), smt.less(paid[amount], smt.int(0))]);
                Some(self.any(&self.generated(&step.before, acts, sync), is_negative))
            })
        }))
    }

    /// The contract refuses a step in which two acts lead to one payment.
    fn may_pay_twice(&self, step: &Step) -> Term {
        let syncs = step
            .performed
            .iter()
            .flat_map(|(&ty, acts)| self.spec.logic.transition(ty).syncs.iter().map(move |sync| (ty, acts, sync)));
        let paying: Vec<_> =
            syncs.filter(|(_, _, sync)| self.world.terms.money.payments.contains_key(&sync.ty)).collect();
        let (smt, view) = (&self.smt, View::of(&step.before));
        let pairs = paying.iter().flat_map(|one| paying.iter().map(move |other| (one, other)));
        smt.or(pairs.filter(|(one, other)| one.2.ty == other.2.ty).map(
            |(&(ty, acts, sync), &(other_ty, others, other_sync))| {
                self.any(acts, |act| {
                    self.any(others, |other| {
                        let is_one = smt.and([Term::truth(ty == other_ty), smt.same(act, other)]);
                        let by_other =
                            |paid: &[Term]| self.yields(view, &other_sync.rule, other, |too| smt.same(paid, too));
                        smt.and([smt.not(is_one), self.yields(view, &sync.rule, act, by_other)])
                    })
                })
            },
        ))
    }

    pub(super) fn lacks_input(&self, step: &Step, blame: Blame) -> Term {
        let is_own = |ty: TypeId, need: &Need| {
            let names_own_values =
                need.rule.head.iter().all(|term| term.all_slots(|slot| slot < self.spec[ty].width()));
            blame == Blame::Others && step.asks_for(ty) && names_own_values && !self.world.act_can_unstate(need.ty)
        };
        self.smt.or(step.performed.iter().flat_map(|(&ty, acts)| {
            let needs = self.spec.logic.transition(ty).needs.iter().filter(move |need| !is_own(ty, need));
            needs.map(|need| self.any(acts, |act| self.yields(View::of(&step.before), &need.rule, act, |_| Term::TRUE)))
        }))
    }

    fn is_out_of_bounds(&self, ty: TypeId, row: &[Term]) -> Term {
        self.smt.and([self.is_declared(ty, row), self.smt.not(self.fits(ty, row))])
    }

    pub(super) fn creates_out_of_bounds(&self, step: &Step) -> Term {
        let created = step.writes.iter().filter(|((_, change), _)| *change == Change::Create);
        self.smt.or(created.map(|(&(ty, _), created)| self.any(created, |row| self.is_out_of_bounds(ty, row))))
    }

    /// Whether a rule of a fact or duty yields an instance past the 64 bits. Conditions are exact at any size.
    pub fn state_overflows(&self, state: &Rc<State>) -> Term {
        let logic = &self.spec.logic;
        let checked =
            logic.predicates().filter(|&predicate| logic[predicate].eager || self.world.cycle_of(predicate).is_some());
        self.smt.or(checked.flat_map(|predicate| {
            let rules = logic[predicate].rules.iter().filter(|rule| rule.may_overflow());
            rules.map(move |rule| {
                self.yields(View::of(state), rule, &[], |head| self.smt.not(self.has_64_bits(predicate.ty, head)))
            })
        }))
    }

    /// Past the 64 bits, or past a bound of the manifest.
    fn effects_overflow(&self, step: &Step, blame: Blame) -> Term {
        let overflows = |acts: &Relation, generator: &Generator, is_kept: bool| {
            self.any(&self.generated(&step.before, acts, generator), |row| {
                let is_past_bound = is_kept.then(|| self.is_out_of_bounds(generator.ty, row));
                self.smt.or(is_past_bound.into_iter().chain([self.smt.not(self.has_64_bits(generator.ty, row))]))
            })
        };
        self.smt.or(step.performed.iter().flat_map(|(&ty, acts)| {
            let transition = self.spec.logic.transition(ty);
            let effects =
                transition.effects.iter().map(|(change, effect)| (effect, self.world.keeps(*change, effect.ty)));
            let generators = effects.chain(transition.syncs.iter().map(|sync| (sync, true)));
            generators
                .filter(move |(generator, _)| !step.is_own(ty, generator, blame))
                .map(move |(generator, is_kept)| overflows(acts, generator, is_kept))
        }))
    }

    /// Whether a list would have more than its capacity if the step added before it removed.
    fn fills(&self, step: &Step, room: &Room) -> Term {
        let (smt, ty) = (&self.smt, room.ty);
        if self.world.always_fits(room) {
            return Term::FALSE;
        }
        if self.world.spec[ty].shows_denials() {
            return Term::truth(step.writes.keys().any(|(written, _)| self.world.reads(self.spec.holds(ty), *written)));
        }
        let Some(created) = step.writes.get(&(ty, Change::Create)) else { return Term::FALSE };
        let stated = self.read(&step.before, Aspect::StatedTrue.of(ty));
        self.any(created, |new| {
            let mut row = smt.variables(new.len());
            let others =
                Vec::from_iter((0..row.len()).filter(|column| !room.per.contains(column)).map(|column| row[column]));
            room.per.iter().for_each(|&column| row[column] = new[column]);
            let was_there = self.contains(&stated, &row);
            let added = self.count(&others, smt.and([self.contains(created, &row), smt.not(was_there)]));
            let held = self.count(&others, was_there);
            smt.less(smt.int(room.capacity), smt.sum([held, added]))
        })
    }
}
