//! Walks through some reachable states, which refutes most guesses without a solver.

use std::rc::Rc;
use std::time::Instant;

use eflintc_driver::Clock;
use eflintc_model::TypeId;
use rand::seq::{IndexedRandom as _, SliceRandom as _};
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;

use crate::encode::{Condition, Encoder, State};
use crate::smt::Term;
use crate::world::{Move, World};

const WALKS: usize = 24;
const STEPS: usize = 24;
const ATTEMPTS: usize = 4;
const AMOUNTS: [i64; 9] = [0, 1, 2, 3, 10, 100, 1000, 1_000_000_000_000, -1];
const WAITS: [i64; 6] = [1, 2, 7, 31, 400, 100_000];

struct Walker<'a> {
    encoder: &'a Encoder<'a>,
    random: ChaCha8Rng,
    now: i64,
}

/// Leaves out the conditions that are true in a state that it comes across.
pub(crate) fn weed(world: &World<'_>, conditions: &mut Vec<Condition>, deadline: Instant) {
    let encoder = Encoder::new(world, deadline);
    let mut walker = Walker { encoder: &encoder, random: ChaCha8Rng::seed_from_u64(0), now: 0 };
    let mut idle = 0;
    for walk in 0..WALKS {
        let count = conditions.len();
        walker.now = world.terms.clock.filter(|_| walk > 0).map_or(0, |clock| clock.tick_at(Clock::SOME_TIME));
        let mut reached = Some(encoder.opening(encoder.smt.int(walker.now)));
        for _ in 0..STEPS {
            let Some(state) = reached.filter(|_| !encoder.smt.is_exhausted()) else { break };
            conditions
                .retain(|condition| encoder.is_true(&state, condition) != Term::TRUE || encoder.smt.is_exhausted());
            reached = walker.next(&state);
        }
        idle = if conditions.len() == count { idle + 1 } else { 0 };
        if idle == ATTEMPTS {
            break;
        }
    }
}

impl Walker<'_> {
    fn next(&mut self, state: &Rc<State>) -> Option<Rc<State>> {
        let mut moves = self.encoder.world.moves.clone();
        moves.shuffle(&mut self.random);
        moves.into_iter().find_map(|chosen| self.take(state, chosen))
    }

    fn take(&mut self, state: &Rc<State>, chosen: Move) -> Option<Rc<State>> {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        if let Move::Tick(clock) = chosen {
            let later = self.now + WAITS.choose(&mut self.random)?;
            self.now = Some(later).filter(|&later| encoder.world.domain(clock).contains(later))?;
            return Some(encoder.single_step(state, chosen, &[smt.int(later)]).after);
        }
        let leaves = &encoder.world.spec[chosen.ty()].leaves;
        let row = smt.variables(leaves.len());
        let cases = smt.ways(&row, encoder.is_permitted(&encoder.single_step(state, chosen, &row)));
        (0..ATTEMPTS).find_map(|_| {
            let case = cases.choose(&mut self.random)?;
            let drawn = Vec::from_iter(leaves.iter().map(|leaf| self.value(leaf.ty)));
            let values = Vec::from_iter(case.values.iter().map(|&value| smt.substitute(value, &row, &drawn)));
            let step = encoder.single_step(state, chosen, &values);
            (encoder.may_be_taken(&step) == Term::TRUE).then_some(step.after)
        })
    }

    /// From few values, so that steps often meet.
    fn value(&mut self, ty: TypeId) -> Term {
        let world = self.encoder.world;
        let domain = world.domain(ty);
        let early = domain.nth(self.random.random_range(0..domain.len().clamp(1, 3)));
        let amount = AMOUNTS.choose(&mut self.random).copied().filter(|&amount| domain.contains(amount));
        let value = if domain.len() > AMOUNTS.len() as u128 && !world.terms.bounds.is_open(ty) {
            amount.or(early)
        } else {
            early
        };
        self.encoder.smt.int(value.unwrap_or(0))
    }
}
