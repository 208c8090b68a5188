//! Whose step it is, and whether one account can send it.

use super::{Blame, Encoder, Relation, Step};
use crate::smt::Term;
use crate::world::Move;

impl Encoder<'_> {
    /// Whether it performs an act whose actor has to consent, and is not a party that asks for the step.
    pub(super) fn needs_consent(&self, step: &Step, blame: Blame) -> Term {
        let links = self.world.terms.access.links.iter().filter(|link| link.needs_consent);
        let reached = links.filter_map(|link| {
            let sync = &self.spec.logic.transition(link.source).syncs[link.position];
            let sources = step.performed.get(&link.source).filter(|_| !step.is_own(link.source, sync, blame))?;
            let Relation { row, holds } = self.generated(&step.before, sources, sync);
            let holds = self.smt.and([holds, self.is_declared(link.target, &row)]);
            Some((Move::Trigger(link.target), Relation { row, holds }))
        });
        self.parties_differ(&step.requests, &Vec::from_iter(reached))
    }

    /// Whether it can be sent as it stands by parties that each have an account of their own.
    pub fn can_be_sent(&self, step: &Step, is_batch: bool) -> Term {
        let mut hindrances = vec![self.has_unsendable_name(step)];
        if !self.world.terms.offers.signatures {
            hindrances.push(self.needs_consent(step, Blame::Anyone));
            hindrances.extend(is_batch.then(|| self.parties_differ(&step.requests, &step.requests)));
        }
        self.smt.not(self.smt.or(hindrances))
    }

    fn has_unsendable_name(&self, step: &Step) -> Term {
        let smt = &self.smt;
        smt.or(step.requests.iter().map(|(chosen, asked)| {
            self.any(asked, |row| {
                let values = self.spec[chosen.ty()].leaves.iter().zip(row);
                smt.or(values.flat_map(|(leaf, &value)| {
                    self.world.unsendable(leaf.ty).map(move |name| smt.equal(value, smt.int(name)))
                }))
            })
        }))
    }

    /// Whether some statement of `ours` and some of `theirs` are of different parties.
    fn parties_differ(&self, ours: &[(Move, Relation)], theirs: &[(Move, Relation)]) -> Term {
        let smt = &self.smt;
        let pairs = ours.iter().flat_map(|one| theirs.iter().map(move |other| (one, other)));
        smt.or(pairs.map(|((own_move, own), (other_move, other))| {
            let ((kind, width), (other_kind, _)) = (self.world.signer(*own_move), self.world.signer(*other_move));
            self.any(own, |own| {
                self.any(other, |other| match kind == other_kind {
                    true => smt.not(smt.same(&own[..width], &other[..width])),
                    false => Term::TRUE,
                })
            })
        }))
    }
}
