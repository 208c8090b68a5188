//! One step: what it performs, writes and pays, and whether the contract takes it.

use std::collections::BTreeMap;
use std::rc::Rc;

use eflintc_driver::Route;
use eflintc_model::logic::{Aspect, Generator};
use eflintc_model::{Change, TypeId};

use super::derived::ROUNDS;
use super::formula::View;
use super::state::{Origin, Writes};
use super::{Blame, Encoder, Relation, State};
use crate::Cause;
use crate::smt::{Sort, Term};
use crate::world::Move;

/// For each kind of move, the instances that a step asks for.
pub(crate) type Requests = Vec<(Move, Relation)>;
type Performed = BTreeMap<TypeId, Relation>;

pub(crate) struct Step {
    pub before: Rc<State>,
    pub after: Rc<State>,
    pub(super) requests: Requests,
    pub(super) performed: Performed,
    pub(super) writes: Writes,
}

impl Encoder<'_> {
    /// The one instance `row`, if `is_asked`.
    pub fn request(&self, chosen: Move, row: &[Term], is_asked: Term) -> (Move, Relation) {
        (chosen, self.relation(chosen.ty(), |own| self.smt.and([self.smt.same(own, row), is_asked])))
    }

    pub fn single_step(&self, before: &Rc<State>, chosen: Move, row: &[Term]) -> Step {
        self.step(before, vec![self.request(chosen, row, Term::TRUE)])
    }

    pub fn step(&self, before: &Rc<State>, requests: Requests) -> Step {
        let outer = |asked: &Relation| {
            Vec::from_iter(self.smt.free(asked.holds).into_iter().filter(|free| !asked.row.contains(free)))
        };
        let parameters =
            [before.parameters.clone(), requests.iter().flat_map(|(_, asked)| outer(asked)).collect()].concat();
        let performed = self.performed(before, &requests, &parameters);
        let mut writes = Writes::new();
        for (chosen, asked) in &requests {
            match *chosen {
                Move::State(change, ty) => self.unite(&mut writes, (ty, change), asked.clone()),
                Move::Tick(clock) => self.unite(&mut writes, (clock, Change::Create), asked.clone()),
                Move::Trigger(_) => {}
            }
        }
        for (&ty, acts) in &performed {
            for (change, effect) in &self.spec.logic.transition(ty).effects {
                self.unite(&mut writes, (effect.ty, *change), self.generated(before, acts, effect));
            }
        }
        let escrow = before.escrow.iter().enumerate().map(|(token, &held)| self.escrow_after(held, token, &performed));
        let after = State::new(Origin::After(before.clone(), writes.clone()), escrow.collect(), parameters);
        Step { before: before.clone(), after, requests, performed, writes }
    }

    fn unite<K: Ord>(&self, relations: &mut BTreeMap<K, Relation>, key: K, more: Relation) {
        let known = relations.get(&key).map_or(Term::FALSE, |known| self.contains(known, &more.row));
        relations.insert(key, Relation { holds: self.smt.or([known, more.holds]), ..more });
    }

    /// What `generator` yields for any of `acts`.
    pub(super) fn generated(&self, state: &Rc<State>, acts: &Relation, generator: &Generator) -> Relation {
        self.relation(generator.ty, |row| {
            self.any(acts, |act| self.yields(View::of(state), &generator.rule, act, |head| self.smt.same(row, head)))
        })
    }

    fn performed(&self, before: &Rc<State>, requests: &Requests, parameters: &[Term]) -> Performed {
        let mut asked = Performed::new();
        for (chosen, rows) in requests {
            if let Move::Trigger(ty) = *chosen {
                self.unite(&mut asked, ty, rows.clone());
            }
        }
        let types = self.world.spec.logic.reached_from(asked.keys().copied());
        let cycle = types.iter().find(|&&ty| self.world.syncs_with_itself(ty));
        let rounds = if cycle.is_some() { ROUNDS } else { types.len() };
        let (mut performed, mut newest) = (asked.clone(), asked);
        for _ in 0..rounds {
            newest = self.targets(before, &newest);
            newest.iter().for_each(|(&ty, targets)| self.unite(&mut performed, ty, targets.clone()));
        }
        let Some(&cycle) = cycle else { return performed };
        let is_new = |(ty, targets): (&TypeId, &Relation)| {
            let is_known = |row: &[Term]| performed.get(ty).map_or(Term::FALSE, |known| self.contains(known, row));
            self.any(targets, |row| self.smt.not(is_known(row)))
        };
        let goes_on = self.smt.or(self.targets(before, &newest).iter().map(is_new));
        self.approximate(
            format!("the chain of `Syncs with` through `{}`", self.spec[cycle].name),
            self.smt.not(goes_on),
        );
        for ty in types {
            let further = |row: &[Term]| {
                self.smt.and([
                    goes_on,
                    self.is_declared(ty, row),
                    self.smt.arbitrary(Sort::Bool, &[row, parameters].concat()),
                ])
            };
            self.unite(&mut performed, ty, self.relation(ty, further));
        }
        performed
    }

    /// What `sources` synchronise with directly.
    fn targets(&self, state: &Rc<State>, sources: &Performed) -> Performed {
        let mut targets = Performed::new();
        for (&ty, acts) in sources {
            for sync in &self.spec.logic.transition(ty).syncs {
                let Relation { row, holds } = self.generated(state, acts, sync);
                let holds = self.smt.and([holds, self.is_declared(sync.ty, &row)]);
                self.unite(&mut targets, sync.ty, Relation { row, holds });
            }
        }
        targets
    }

    fn escrow_after(&self, held: Term, token: usize, performed: &Performed) -> Term {
        let payments = self.world.terms.money.payments.iter().filter(|(_, payment)| payment.token == token);
        let moved = payments.filter_map(|(act, payment)| {
            let Relation { row, holds } = performed.get(act)?;
            let total = || self.total(row, *holds, row[payment.amount]);
            match payment.route {
                Route::Deposit => Some(total()),
                Route::Release { .. } => Some(self.smt.negative(total())),
                Route::Direct { .. } => None,
            }
        });
        self.smt.sum(moved.chain([held]))
    }

    /// Whether the contract has a call for it: the values fit, and time goes forward.
    pub fn is_offered(&self, step: &Step) -> Term {
        let strays = step.requests.iter().map(|&(chosen, ref asked)| {
            self.any(asked, |row| {
                let is_later = matches!(chosen, Move::Tick(_)).then(|| self.is_later(&step.before, row[0]));
                let is_valid = self.spec[chosen.ty()]
                    .filtered
                    .then(|| self.atom(&step.before, Aspect::Valid.of(chosen.ty()), row));
                self.smt.not(self.smt.and([self.fits(chosen.ty(), row)].into_iter().chain(is_later).chain(is_valid)))
            })
        });
        self.smt.not(self.smt.or(strays))
    }

    fn is_later(&self, state: &Rc<State>, time: Term) -> Term {
        let now = self.world.terms.clock.map(|clock| self.read(state, Aspect::StatedTrue.of(clock.fact)));
        now.map_or(Term::FALSE, |now| self.any(&now, |now| self.smt.less(now[0], time)))
    }

    /// The state at `time`, and whether that is later by at most `longest`.
    pub fn after_waiting(&self, state: &Rc<State>, clock: TypeId, time: Term, longest: i64) -> (Rc<State>, Term) {
        let after = self.single_step(state, Move::Tick(clock), &[time]).after;
        let now = self.relation(clock, |row| self.smt.equal(row[0], time));
        after.relations.borrow_mut().insert(Aspect::StatedTrue.of(clock), now);
        let is_too_late = self.is_later(state, self.smt.subtract(time, self.smt.int(longest)));
        (after, self.smt.and([self.is_later(state, time), self.smt.not(is_too_late)]))
    }

    /// Whether all that it performs of the types that are `wanted` is enabled.
    fn all_enabled(&self, step: &Step, wanted: impl Fn(TypeId) -> bool) -> Term {
        let disabled =
            step.performed.iter().filter(|(ty, _)| wanted(**ty)).map(|(&ty, acts)| {
                self.any(acts, |row| self.smt.not(self.atom(&step.before, self.spec.enabled(ty), row)))
            });
        self.smt.not(self.smt.or(disabled))
    }

    pub fn is_enabled(&self, step: &Step) -> Term {
        self.all_enabled(step, |_| true)
    }

    pub(super) fn passes_prevent(&self, step: &Step) -> Term {
        self.all_enabled(step, |ty| self.world.terms.access.prevent.contains(&ty))
    }

    /// Whether `prevent` lets it through, and it pays no negative amount.
    pub fn is_permitted(&self, step: &Step) -> Term {
        let negative = self.world.terms.money.payments.iter().filter_map(|(act, payment)| {
            Some(self.any(step.performed.get(act)?, |row| self.smt.less(row[payment.amount], self.smt.int(0))))
        });
        self.smt.and([self.passes_prevent(step), self.smt.not(self.smt.or(negative))])
    }

    /// True of every step that the contract takes, and of some that it reverts for want of bits or room.
    pub fn may_be_taken(&self, step: &Step) -> Term {
        self.smt.and([
            self.may_be_taken_but_for_money(step),
            self.smt.not(self.reverts(step, Cause::Uncovered, Blame::Anyone)),
        ])
    }

    pub fn may_be_taken_but_for_money(&self, step: &Step) -> Term {
        let reverts =
            self.smt.or([self.ties(step), self.lacks_input(step, Blame::Anyone), self.creates_out_of_bounds(step)]);
        self.smt.and([self.is_offered(step), self.is_permitted(step), self.smt.not(reverts)])
    }

    /// True only of steps that the contract takes, if everyone signs who can and has to.
    pub fn is_surely_taken(&self, step: &Step) -> Term {
        let can_sign = self.world.terms.offers.signatures;
        let causes = Cause::ALL.into_iter().filter(|&cause| !(cause == Cause::Consent && can_sign));
        let reverts = causes.map(|cause| self.reverts(step, cause, Blame::Anyone));
        self.smt.and([self.is_offered(step), self.is_permitted(step), self.smt.not(self.smt.or(reverts))])
    }
}
