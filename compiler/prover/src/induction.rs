//! Finds the largest set of guesses that are true at the opening and that no step makes false.

use std::rc::Rc;
use std::time::{Duration, Instant};

use eflintc_driver::Result;
use eflintc_model::logic::Slot;

use crate::Solver;
use crate::claim::Goal;
use crate::encode::{Condition, ESCROW, Encoder, Extent, Keys, State, Step};
use crate::smt::{Answer, Query, Sort, Term, Terms};
use crate::world::{Move, World};

/// For one question about many conditions, and then for each of them.
const FOR_ALL: Duration = Duration::from_secs(4);
const FOR_ONE: Duration = Duration::from_millis(1500);

/// Among more conditions, a product of two unknowns would leave too many questions without an answer.
const FEW_ENOUGH_FOR_PRODUCTS: usize = 8;

/// What has been proved of every state that can be reached.
#[derive(Default)]
pub(crate) struct Knowledge {
    /// These are never true.
    pub never: Vec<Condition>,
    pub keys: Keys,
}

impl Knowledge {
    /// Any state that agrees with it, and the term which says so.
    pub fn any_state(&self, encoder: &Encoder<'_>, extent: Extent) -> (Rc<State>, Term) {
        let state = encoder.arbitrary_state(extent, &self.keys);
        let is_ruled_out = encoder.smt.or(self.never.iter().map(|condition| encoder.is_true(&state, condition)));
        (state, encoder.smt.not(is_ruled_out))
    }
}

pub(crate) struct Induction<'a> {
    pub world: &'a World<'a>,
    pub solver: &'a mut dyn Solver,
    pub known: &'a Knowledge,
    pub deadline: Instant,
}

/// One move with any values, or any batch.
#[derive(Clone, Copy)]
enum Steps {
    Single(Move),
    Batch,
}

impl Steps {
    fn all(world: &World<'_>, moves: &[Move]) -> Vec<Self> {
        moves.iter().copied().map(Self::Single).chain(world.terms.offers.batches.then_some(Self::Batch)).collect()
    }

    /// Any one of them, and the term for its being no batch that is refused.
    fn any(self, encoder: &Encoder<'_>, before: &Rc<State>, extent: Extent) -> (Step, Term) {
        let Self::Single(chosen) = self else {
            let step = encoder.any_batch(before, extent);
            let is_uncontested = encoder.is_uncontested(&step);
            return (step, is_uncontested);
        };
        let row = encoder.smt.constants(encoder.world.spec[chosen.ty()].width());
        (encoder.single_step(before, chosen, &row), Term::TRUE)
    }

    fn can_change(self, world: &World<'_>, Condition(formula): &Condition) -> bool {
        let Self::Single(chosen) = self else { return true };
        let (writes, mut changes) = (world.writes(chosen), false);
        formula.for_each_atom(&mut |read, _, _| changes |= writes.iter().any(|&(_, ty)| world.reads(read, ty)));
        changes || world.pays(chosen) && formula.free_slots().iter().any(|&slot: &Slot| slot >= ESCROW)
    }
}

/// A guess while it is on trial.
struct Suspect<'c> {
    condition: &'c Condition,
    /// That it is not true before the step.
    assumed: Term,
    is_struck: bool,
}

impl Induction<'_> {
    /// Those of `conditions` that are never true, as far as they show it of each other. `None` if time runs out.
    pub fn never_true(&mut self, conditions: &[Condition]) -> Result<Option<Vec<Condition>>> {
        let mut left = Vec::from_iter(conditions);
        for extent in [None, Some(Extent::Few), Some(Extent::Any)] {
            let encoder = Encoder::new(self.world, self.deadline);
            if conditions.len() > FEW_ENOUGH_FOR_PRODUCTS {
                encoder.smt.keep_linear();
            }
            let suspects = match extent {
                None => self.at_the_opening(&encoder, &left)?,
                Some(extent) => self.through_steps(&encoder, &left, extent)?,
            };
            if encoder.smt.is_exhausted() || Instant::now() > self.deadline {
                return Ok(None);
            }
            left = suspects.into_iter().filter(|suspect| !suspect.is_struck).map(|suspect| suspect.condition).collect();
            if extent.is_some() && !encoder.has_left_out_rows.get() {
                break;
            }
        }
        Ok(Some(left.into_iter().cloned().collect()))
    }

    fn at_the_opening<'c>(&mut self, encoder: &Encoder<'_>, conditions: &[&'c Condition]) -> Result<Vec<Suspect<'c>>> {
        let time = encoder.smt.arbitrary(Sort::Int, &[]);
        let opening = encoder.opening(time);
        let mut suspects: Vec<_> =
            conditions.iter().map(|&condition| Suspect { condition, assumed: Term::TRUE, is_struck: false }).collect();
        let offences =
            Vec::from_iter(conditions.iter().map(|condition| encoder.is_true(&opening, condition)).enumerate());
        strike(
            &encoder.smt,
            &mut Query::new(&encoder.smt, self.solver),
            encoder.is_a_time(time),
            &mut suspects,
            offences,
        )?;
        Ok(suspects)
    }

    fn through_steps<'c>(
        &mut self,
        encoder: &Encoder<'_>,
        conditions: &[&'c Condition],
        extent: Extent,
    ) -> Result<Vec<Suspect<'c>>> {
        let (smt, (before, is_possible)) = (&encoder.smt, self.known.any_state(encoder, extent));
        let suspect =
            |&condition| Suspect { condition, assumed: smt.not(encoder.is_true(&before, condition)), is_struck: false };
        let mut suspects: Vec<Suspect<'c>> = conditions.iter().map(suspect).collect();
        let all = Steps::all(self.world, &self.world.moves);
        let mut made: Vec<Option<(Step, Term)>> = all.iter().map(|_| None).collect();
        let mut query = Query::new(smt, self.solver);
        query.assert(is_possible);
        query.watch(&Vec::from_iter(suspects.iter().map(|suspect| suspect.assumed)));
        let mut calm = 0;
        for position in (0..all.len()).cycle() {
            if calm == all.len() || smt.is_exhausted() {
                break;
            }
            let at_risk = suspects
                .iter()
                .enumerate()
                .filter(|(_, suspect)| !suspect.is_struck && all[position].can_change(self.world, suspect.condition));
            let at_risk: Vec<usize> = at_risk.map(|(number, _)| number).collect();
            calm += 1;
            if at_risk.is_empty() {
                continue;
            }
            let (step, is_taken) = made[position].get_or_insert_with(|| {
                let (step, is_uncontested) = all[position].any(encoder, &before, extent);
                let is_taken = smt.and([is_uncontested, encoder.may_be_taken(&step)]);
                (step, is_taken)
            });
            let offences = at_risk
                .into_iter()
                .map(|number| (number, encoder.is_true(&step.after, suspects[number].condition)))
                .collect();
            if query.aside(|query| strike(smt, query, *is_taken, &mut suspects, offences))? {
                calm = 1;
            }
        }
        Ok(suspects)
    }

    /// Whether what is known rules it out, at the opening and in every step.
    pub fn rules_out(&mut self, goal: &Goal) -> Result<bool> {
        if let Goal::State(condition) = goal {
            return Ok(self.known.never.contains(condition));
        }
        let [few, linear, exact] = [(); 3].map(|()| Encoder::new(self.world, self.deadline));
        few.smt.keep_linear();
        linear.smt.keep_linear();
        // With few rows an example comes at once, where with any number the solver would run out of time.
        let is_ruled_out = self.is_impossible(&few, goal, Extent::Few)?
            && (!few.has_left_out_rows.get() || self.is_impossible(&linear, goal, Extent::Any)?);
        Ok(is_ruled_out || self.world.has_products && self.is_impossible(&exact, goal, Extent::Any)?)
    }

    fn is_impossible(&mut self, encoder: &Encoder<'_>, goal: &Goal, extent: Extent) -> Result<bool> {
        let (smt, time) = (&encoder.smt, encoder.smt.arbitrary(Sort::Int, &[]));
        let mut ways = vec![smt.and([goal.in_state(encoder, &encoder.opening(time)), encoder.is_a_time(time)])];
        let (before, is_possible) = self.known.any_state(encoder, extent);
        let is_fine = smt.not(goal.in_state(encoder, &before));
        let mut all = Steps::all(self.world, &goal.last_moves(self.world));
        all.retain(|steps| matches!(steps, Steps::Single(_)) || !matches!(goal, Goal::Jam(_)));
        for steps in all {
            let (step, is_uncontested) = steps.any(encoder, &before, extent);
            ways.push(smt.and([goal.in_step(encoder, &step), is_uncontested, is_fine, is_possible]));
        }
        for way in ways {
            if Query::new(smt, self.solver).decide(way, 2 * FOR_ALL)? != Answer::Impossible {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Strikes suspects until no offence of the others is possible. Returns whether it struck any.
fn strike(
    smt: &Terms,
    query: &mut Query<'_>,
    given: Term,
    suspects: &mut [Suspect<'_>],
    mut offences: Vec<(usize, Term)>,
) -> Result<bool> {
    query.assert(given);
    // A model gives no value to what has a quantifier, so that gets a witness.
    for (_, offence) in offences.iter_mut().filter(|(_, offence)| smt.has_quantifier(*offence)) {
        let witness = smt.arbitrary(Sort::Bool, &[]);
        query.assert(smt.implies(witness, std::mem::replace(offence, witness)));
    }
    offences.retain(|&(_, offence)| offence != Term::FALSE);
    let count = offences.len();
    loop {
        let standing = smt.and(suspects.iter().filter(|suspect| !suspect.is_struck).map(|suspect| suspect.assumed));
        let each: Vec<Term> = offences.iter().map(|&(_, offence)| offence).collect();
        query.watch(&each);
        let values = match query.check(&[standing, smt.or(each.iter().copied())], FOR_ALL)? {
            Answer::Impossible => break,
            Answer::Possible => query.values(&each)?.filter(|values| values.contains(&1)),
            Answer::Unknown => None,
        };
        let mut alone = |&offence: &Term| Ok(query.check(&[standing, offence], FOR_ONE)? != Answer::Impossible);
        let guilty: Vec<bool> = match values {
            Some(values) => values.into_iter().map(|value| value == 1).collect(),
            None => each.iter().map(&mut alone).collect::<Result<_>>()?,
        };
        offences.iter().zip(&guilty).for_each(|(&(number, _), &is_guilty)| suspects[number].is_struck |= is_guilty);
        offences.retain(|&(number, _)| !suspects[number].is_struck);
        if !guilty.contains(&true) {
            break;
        }
    }
    Ok(offences.len() < count)
}
