//! Steps of several statements.

use std::collections::BTreeSet;
use std::rc::Rc;

use eflintc_driver::{Contest, Rival};

use super::{Encoder, Extent, Relation, State, Step};
use crate::smt::Term;
use crate::world::Move;

impl Encoder<'_> {
    /// Any number of statements at once.
    pub fn any_batch(&self, before: &Rc<State>, extent: Extent) -> Step {
        let moves = self.world.moves.iter().filter(|chosen| !matches!(chosen, Move::Tick(_)));
        self.step(before, moves.map(|&chosen| (chosen, self.anything(chosen.ty(), None, extent))).collect())
    }

    /// True of every batch that `prevent` lets through: no statement disables a prevented act beside it.
    pub fn is_uncontested(&self, step: &Step) -> Term {
        let (mut rehearsed, mut refusals) = (BTreeSet::new(), Vec::new());
        let requests = || step.requests.iter().enumerate();
        for contest in &self.world.terms.access.contests {
            for (position, guarded) in requests().filter(|(_, (own, _))| *own == Move::Trigger(contest.guarded)) {
                for (other, rival) in requests().filter(|(_, (rival, _))| is_rival(contest, *rival)) {
                    if contest.loses_update {
                        refusals.push(self.some_pair(guarded, rival, |ours, theirs| {
                            self.smt.and(
                                contest.shared.iter().map(|&(their, our)| self.smt.equal(theirs[their], ours[our])),
                            )
                        }));
                    }
                    if rehearsed.insert((position, other)) {
                        refusals.push(self.disables(&step.before, rival, guarded));
                    }
                }
            }
        }
        self.smt.not(self.smt.or(refusals))
    }

    fn disables(&self, before: &Rc<State>, rival: &(Move, Relation), guarded: &(Move, Relation)) -> Term {
        self.some_pair(guarded, rival, |ours, theirs| {
            let between = self.single_step(before, rival.0, theirs).after;
            self.smt.not(self.passes_prevent(&self.single_step(&between, guarded.0, ours)))
        })
    }

    /// Whether two different statements, one of each, pass `test`.
    fn some_pair(
        &self,
        (own_move, own): &(Move, Relation),
        (other_move, other): &(Move, Relation),
        test: impl FnOnce(&[Term], &[Term]) -> Term,
    ) -> Term {
        self.any(own, |ours| {
            self.any(other, |theirs| {
                let is_one = self.smt.and([Term::truth(own_move == other_move), self.smt.same(ours, theirs)]);
                self.smt.and([self.smt.not(is_one), test(ours, theirs)])
            })
        })
    }
}

fn is_rival(contest: &Contest, chosen: Move) -> bool {
    match (contest.rival, chosen) {
        (_, Move::Tick(_)) => false,
        (Rival::Performing(ty), Move::Trigger(own)) | (Rival::Stating(ty), Move::State(_, own)) => ty == own,
        (rival, _) => rival == Rival::Anything,
    }
}
