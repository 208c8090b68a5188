//! Whether the escrow can always be emptied, and by whom.
//!
//! If in every state with money in it a few steps lower the escrow, then repeating that empties it.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::{Duration, Instant};

use eflintc_driver::Result;

use crate::Solver;
use crate::encode::{Encoder, Extent, State};
use crate::induction::Knowledge;
use crate::smt::{Answer, Query, Term};
use crate::world::{Move, World};

/// Not counting the waits between them.
pub(crate) const MOST_STEPS: usize = 3;
/// A hundred years, in seconds. Without a limit, a party could wait for a time that no chain reaches.
const LONGEST_WAIT: i64 = 36_525 * 24 * 3600;
const MOST_PLANS: usize = 150;
const MOST_ROLES: usize = 6;
const PATIENCE: Duration = Duration::from_secs(4);

type Roles = BTreeSet<String>;

/// The types of the actors who have to send or sign a move, or else the recorder.
fn roles(world: &World<'_>, chosen: Move) -> Roles {
    let role = |ty| {
        let actor = world.spec[ty].fields().first().filter(|_| world.spec[ty].kind.is_act());
        actor.map_or("recorder".into(), |actor| world.spec[actor.ty].name.to_string())
    };
    let Move::Trigger(own) = chosen else { return Roles::from(["recorder".into()]) };
    let performed = world.performs(chosen);
    let links = world.terms.access.links.iter().filter(|link| link.needs_consent && performed.contains(&link.source));
    links.map(|link| link.target).chain([own]).map(role).collect()
}

struct Planner<'a> {
    encoder: &'a Encoder<'a>,
    moves: Vec<Move>,
    /// All tokens together, at the start.
    held: Term,
}

impl Planner<'_> {
    /// Whether up to `steps` of the moves lower the escrow, each after any wait.
    fn can_lower(&self, state: &Rc<State>, steps: usize) -> Term {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        let after_waiting = encoder.world.terms.clock.map(|clock| {
            let time = smt.variables(1);
            let (later, is_later) =
                encoder.after_waiting(state, clock.fact, time[0], LONGEST_WAIT / clock.unit.seconds());
            smt.exists(&time, smt.and([is_later, self.can_lower_now(&later, steps)]))
        });
        smt.or(after_waiting.into_iter().chain([self.can_lower_now(state, steps)]))
    }

    fn can_lower_now(&self, state: &Rc<State>, steps: usize) -> Term {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        let useful = self.moves.iter().filter(|&&chosen| steps > 1 || encoder.world.pays_out(chosen));
        smt.or(useful.map(|&chosen| {
            let row = smt.variables(encoder.world.spec[chosen.ty()].width());
            let step = encoder.single_step(state, chosen, &row);
            let is_lower = smt.less(smt.sum(step.after.escrow.iter().copied()), self.held);
            let later = if steps > 1 { self.can_lower(&step.after, steps - 1) } else { Term::FALSE };
            smt.exists(
                &row,
                smt.and([encoder.is_enabled(&step), encoder.is_surely_taken(&step), smt.or([is_lower, later])]),
            )
        }))
    }
}

/// The smallest groups of roles that were shown to be enough.
pub(crate) fn groups(
    world: &World<'_>,
    known: &Knowledge,
    solver: &mut dyn Solver,
    deadline: Instant,
) -> Result<Vec<Vec<String>>> {
    let moves = || world.moves.iter().copied().filter(|chosen| !matches!(chosen, Move::Tick(_)));
    let everyone = Vec::from_iter(moves().flat_map(|chosen| roles(world, chosen)).collect::<Roles>());
    let mut groups: Vec<Roles> = vec![everyone.iter().cloned().collect()];
    for (position, one) in everyone.iter().enumerate().take(MOST_ROLES) {
        groups.extend(
            everyone.iter().take(MOST_ROLES).skip(position).map(|other| Roles::from([one.clone(), other.clone()])),
        );
    }
    groups.sort_by_key(|group| (group.len(), group.clone()));
    groups.dedup();
    let mut enough: Vec<Roles> = Vec::new();
    for steps in 1..=MOST_STEPS {
        for group in &groups {
            let own = Vec::from_iter(moves().filter(|&chosen| roles(world, chosen).is_subset(group)));
            let plans = own.len().pow(steps as u32 - 1) * own.iter().filter(|&&chosen| world.pays_out(chosen)).count();
            if !(1..=MOST_PLANS).contains(&plans) || enough.iter().any(|smaller| smaller.is_subset(group)) {
                continue;
            }
            if is_enough(&Encoder::new(world, deadline), known, own, steps, solver)? {
                enough.retain(|larger| !group.is_subset(larger));
                enough.push(group.clone());
            }
        }
    }
    Ok(enough.into_iter().map(Vec::from_iter).collect())
}

fn is_enough(
    encoder: &Encoder<'_>,
    known: &Knowledge,
    moves: Vec<Move>,
    steps: usize,
    solver: &mut dyn Solver,
) -> Result<bool> {
    let (smt, (state, is_possible)) = (&encoder.smt, known.any_state(encoder, Extent::Any));
    let planner = Planner { encoder, moves, held: smt.sum(state.escrow.iter().copied()) };
    let is_stuck =
        smt.and([is_possible, smt.less(smt.int(0), planner.held), smt.not(planner.can_lower(&state, steps))]);
    Ok(Query::new(smt, solver).decide(is_stuck, PATIENCE)? == Answer::Impossible)
}
