//! What can be proved, and what comes of trying.

use std::rc::Rc;

use eflintc_driver::Result;
use eflintc_model::expr::Clause;
use eflintc_model::logic::{Aspect, Formula, Predicate, Rule};
use eflintc_model::{Spec, TypeId};

use crate::Cause;
use crate::encode::{Blame, Condition, Encoder, State, Step};
use crate::smt::Term;
use crate::world::{Move, World};

#[derive(Clone, Debug)]
pub enum Claim {
    /// This `Invariant` is never violated.
    Invariant(TypeId),
    /// This query is never true; or never false, if `negated`.
    Never { query: Box<Clause>, negated: bool },
    /// The escrow has what an act pays out of it.
    Covered,
    /// No integer leaves its 64 bits, or its bound.
    NoOverflow,
    /// No party can make another's enabled act revert for this cause.
    Unjammed(Cause),
    /// From every state that can be reached, some steps empty the escrow.
    Emptiable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Valid,
    /// With a scenario that the interpreter has taken, one phrase to a step, and what goes wrong at its end.
    Invalid {
        trace: Vec<String>,
        fault: String,
    },
    /// No scenario of up to `depth` steps breaks it, if even that is known. Only batches of two were tried.
    Unknown {
        reason: String,
        depth: Option<usize>,
    },
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub verdict: Verdict,
    /// For [`Claim::Emptiable`]: each smallest group of roles that was shown to be enough.
    pub cooperation: Vec<Vec<String>>,
    /// What it rests on, besides [`Prover::assumptions`](crate::Prover::assumptions).
    pub assumes: Vec<String>,
}

impl From<Verdict> for Finding {
    fn from(verdict: Verdict) -> Self {
        Self { verdict, cooperation: Vec::new(), assumes: Vec::new() }
    }
}

/// A claim as what must not happen.
pub(crate) enum Goal {
    State(Condition),
    Uncovered,
    Overflow,
    Jam(Cause),
}

/// The rule's body, as a formula about the state alone.
fn closed(rule: &Rule) -> Formula {
    Formula::exists(rule.body.free_slots(), rule.body.clone())
}

impl Claim {
    /// `None` for the one claim that says what can happen.
    pub(crate) fn goal(&self, spec: &Spec) -> Result<Option<Goal>> {
        Ok(Some(match self {
            Self::Invariant(ty) => Goal::State(Condition(Formula::Atom(Aspect::Violated.of(*ty), Vec::new()))),
            Self::Never { query, negated } => {
                let query = spec.query(query, false)?;
                let answer = if *negated { closed(&query.rule).negated() } else { closed(&query.rule) };
                let has_input = query.needs.iter().map(|need| closed(&need.rule).negated());
                Goal::State(Condition(Formula::and(has_input.chain([answer]))))
            }
            Self::Covered => Goal::Uncovered,
            Self::NoOverflow => Goal::Overflow,
            Self::Unjammed(cause) => Goal::Jam(*cause),
            Self::Emptiable => return Ok(None),
        }))
    }
}

impl Goal {
    /// The moves that can end a scenario in which it happens, if it is a step that goes wrong.
    pub fn last_moves(&self, world: &World<'_>) -> Vec<Move> {
        let can_end = |&chosen: &Move| match self {
            Self::State(_) => false,
            Self::Uncovered => world.pays_out(chosen),
            Self::Overflow => true,
            Self::Jam(_) => matches!(chosen, Move::Trigger(_)),
        };
        world.moves.iter().copied().filter(can_end).collect()
    }

    /// What it is about, the nearest first.
    pub fn reads(&self, world: &World<'_>) -> Vec<Predicate> {
        let mut read = Vec::new();
        if let Self::State(Condition(formula)) = self {
            formula.for_each_atom(&mut |predicate, _, _| read.push(predicate));
        }
        read.extend(self.last_moves(world).into_iter().flat_map(|chosen| world.read_by(chosen)));
        read
    }

    pub fn in_state(&self, encoder: &Encoder<'_>, state: &Rc<State>) -> Term {
        match self {
            Self::State(condition) => encoder.is_true(state, condition),
            Self::Overflow => encoder.state_overflows(state),
            Self::Uncovered | Self::Jam(_) => Term::FALSE,
        }
    }

    pub fn in_step(&self, encoder: &Encoder<'_>, step: &Step) -> Term {
        let smt = &encoder.smt;
        match self {
            Self::State(_) => Term::FALSE,
            Self::Uncovered => smt.and([
                encoder.reverts(step, Cause::Uncovered, Blame::Anyone),
                encoder.may_be_taken_but_for_money(step),
            ]),
            Self::Overflow => smt.and([
                encoder.reverts(step, Cause::Overflow, Blame::Anyone),
                encoder.is_offered(step),
                encoder.is_permitted(step),
            ]),
            // Without its input an act is neither enabled nor not.
            Self::Jam(Cause::Input) => {
                smt.and([encoder.reverts(step, Cause::Input, Blame::Others), encoder.is_offered(step)])
            }
            Self::Jam(cause) => {
                let is_due = [encoder.is_offered(step), encoder.is_enabled(step)];
                let has_no_negative_amount = (*cause != Cause::Negative).then(|| encoder.is_permitted(step));
                let reverts = encoder.reverts(step, *cause, Blame::Others);
                smt.and([reverts].into_iter().chain(is_due).chain(has_no_negative_amount))
            }
        }
    }
}
