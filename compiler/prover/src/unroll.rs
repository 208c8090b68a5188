//! Looks for a shortest scenario in which something goes wrong, one length after another.

use std::rc::Rc;
use std::time::{Duration, Instant};

use eflintc_driver::{Clock, Result};
use eflintc_model::{Instance, Primitive};

use crate::claim::Goal;
use crate::encode::{Encoder, State, Step};
use crate::replay::{Scenario, replay};
use crate::smt::{Answer, Query, Sort, Term};
use crate::world::{Move, World};
use crate::{Solver, Verdict};

/// For making a scenario easier to read, which is worth no long wait.
const GLANCE: Duration = Duration::from_secs(3);
/// An amount that a reader can follow.
const MODEST: i64 = 1000;

/// One statement that the solver chooses: which move, if any, and its values.
struct Pick {
    choice: Term,
    options: Vec<(Move, Vec<Term>)>,
}

/// The steps so far.
struct Unrolled<'a> {
    encoder: &'a Encoder<'a>,
    has_batches: bool,
    start: Term,
    state: Rc<State>,
    steps: Vec<(Vec<Pick>, Step)>,
}

pub(crate) struct Search<'a> {
    pub goal: &'a Goal,
    pub claim: &'a crate::Claim,
    /// No scenario of up to so many steps goes wrong: without batches, and with them.
    pub covered: [Option<usize>; 2],
    /// Why it is no use to look further.
    pub obstacle: Option<String>,
}

impl Pick {
    fn among(encoder: &Encoder<'_>, moves: impl IntoIterator<Item = Move>) -> Self {
        let options =
            moves.into_iter().map(|chosen| (chosen, encoder.smt.constants(encoder.world.spec[chosen.ty()].width())));
        Self { choice: encoder.smt.arbitrary(Sort::Int, &[]), options: options.collect() }
    }

    /// Each option, with the term for its being the one.
    fn each<'p>(&'p self, encoder: &'p Encoder<'_>) -> impl Iterator<Item = (Move, &'p [Term], Term)> {
        let options = self.options.iter().zip(0..);
        options
            .map(|((chosen, row), number)| (*chosen, &row[..], encoder.smt.equal(self.choice, encoder.smt.int(number))))
    }

    fn is(&self, encoder: &Encoder<'_>, test: impl Fn(Move) -> bool) -> Term {
        encoder.smt.or(self.each(encoder).filter(|(chosen, ..)| test(*chosen)).map(|(.., is_chosen)| is_chosen))
    }

    fn terms(&self) -> Vec<Term> {
        [self.choice].into_iter().chain(self.options.iter().flat_map(|(_, row)| row.iter().copied())).collect()
    }

    /// `values` are those of [`Self::terms`].
    fn read(&self, values: &[i128]) -> Option<(Move, Instance)> {
        let position = usize::try_from(values[0]).ok()?;
        let (chosen, row) = self.options.get(position)?;
        let first = 1 + self.options[..position].iter().map(|(_, row)| row.len()).sum::<usize>();
        Some((
            *chosen,
            Instance {
                ty: chosen.ty(),
                row: values[first..first + row.len()].iter().map(|&value| value as i64).collect(),
            },
        ))
    }
}

fn is_tick(chosen: Move) -> bool {
    matches!(chosen, Move::Tick(_))
}

impl Unrolled<'_> {
    /// One statement, and a second beside it if batches are offered. With the term for its being fit to send.
    fn next_step(&self, moves: &[Move]) -> (Vec<Pick>, Step, Term) {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        let mut picks = vec![Pick::among(encoder, moves.iter().copied())];
        let mut is_right = vec![picks[0].is(encoder, |_| true)];
        if self.has_batches {
            picks.push(Pick::among(encoder, encoder.world.moves.iter().copied().filter(|&chosen| !is_tick(chosen))));
            is_right.push(smt.not(smt.and([picks[0].is(encoder, is_tick), picks[1].is(encoder, |_| true)])));
        }
        let each = picks.iter().flat_map(|pick| pick.each(encoder));
        let step = encoder
            .step(&self.state, each.map(|(chosen, row, is_chosen)| encoder.request(chosen, row, is_chosen)).collect());
        is_right.extend((picks.len() > 1).then(|| encoder.is_uncontested(&step)));
        is_right.push(encoder.can_be_sent(&step, self.has_batches));
        (picks, step, smt.and(is_right))
    }

    /// Adds a step, and gives the term for its being taken. The time before the first is free anyway.
    fn lengthen(&mut self) -> Term {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        let (picks, step, is_right) = self.next_step(&encoder.world.moves);
        let has_ticked = self.steps.last().map_or(Term::TRUE, |(picks, _)| picks[0].is(encoder, is_tick));
        let is_taken = smt.and([
            is_right,
            encoder.may_be_taken(&step),
            smt.not(smt.and([has_ticked, picks[0].is(encoder, is_tick)])),
        ]);
        self.state = step.after.clone();
        self.steps.push((picks, step));
        is_taken
    }

    /// A last step that goes wrong, and the term for that.
    fn ending(&self, goal: &Goal) -> (Vec<Pick>, Term) {
        let (encoder, smt) = (self.encoder, &self.encoder.smt);
        let moves = goal.last_moves(encoder.world);
        if moves.is_empty() {
            return (Vec::new(), Term::FALSE);
        }
        if !matches!(goal, Goal::Jam(_)) {
            let (picks, step, is_right) = self.next_step(&moves);
            return (picks, smt.and([goal.in_step(encoder, &step), is_right]));
        }
        let pick = Pick::among(encoder, moves);
        let jammed = smt.or(pick
            .each(encoder)
            .map(|(victim, row, is_chosen)| smt.and([is_chosen, self.has_just_jammed(goal, victim, row)])));
        (vec![pick], jammed)
    }

    /// Whether the latest step is an act of another party, and has made this one revert.
    fn has_just_jammed(&self, goal: &Goal, victim: Move, row: &[Term]) -> Term {
        let (encoder, smt, spec) = (self.encoder, &self.encoder.smt, self.encoder.world.spec);
        let Some((picks, latest)) = self.steps.last() else { return Term::FALSE };
        let is_jammed = |state: &Rc<State>| goal.in_step(encoder, &encoder.single_step(state, victim, row));
        let actor = |chosen: Move| {
            let ty = &spec[chosen.ty()];
            let width = encoder.world.terms.answerable(spec, chosen.ty()).width(spec);
            (matches!(chosen, Move::Trigger(_)) && ty.kind.is_act())
                .then(|| Vec::from_iter(ty.leaves[..width].iter().map(|leaf| leaf.primitive)))
        };
        let by_another = picks[0].each(encoder).filter_map(|(culprit, theirs, is_chosen)| {
            let party = actor(culprit)?;
            let is_victim =
                smt.and([Term::truth(actor(victim).as_ref() == Some(&party)), smt.same(&theirs[..party.len()], row)]);
            Some(smt.and([is_chosen, smt.not(is_victim)]))
        });
        let is_enabled =
            [&latest.before, &self.state].map(|state| encoder.is_enabled(&encoder.single_step(state, victim, row)));
        let could_be_sent = encoder.can_be_sent(&encoder.single_step(&latest.before, victim, row), false);
        let has_changed = smt.and([is_jammed(&self.state), smt.not(is_jammed(&latest.before))]);
        smt.and([has_changed, smt.or(is_enabled), smt.or(by_another), could_be_sent])
    }

    /// What makes a scenario likely to replay, and then easy to read, in that order.
    fn wishes(&self, picks: &[&[Pick]]) -> Vec<Term> {
        let (encoder, smt, world) = (self.encoder, &self.encoder.smt, self.encoder.world);
        let surely = smt.and(self.steps.iter().map(|(_, step)| encoder.is_surely_taken(step)));
        let exact = Vec::from_iter(encoder.approximations.borrow().iter().map(|approximation| approximation.is_exact));
        let exact =
            smt.and(exact.into_iter().filter(|&is_exact| is_exact != Term::FALSE && smt.free(is_exact).is_empty()));
        let single =
            smt.and(picks.iter().filter_map(|picks| picks.get(1)).map(|second| smt.not(second.is(encoder, |_| true))));
        let lawful = smt.and(self.steps.iter().map(|(_, step)| encoder.is_enabled(step)));
        let today = world.terms.clock.map(|clock| clock.tick_at(Clock::SOME_TIME));
        let moments = world.terms.clock.map(|clock| clock.moments(world.spec)).unwrap_or_default();
        let (mut names, mut amounts, mut times) = (Vec::new(), Vec::new(), Vec::new());
        for (chosen, row) in picks.iter().copied().flatten().flat_map(|pick| &pick.options) {
            for (leaf, &value) in world.spec[chosen.ty()].leaves.iter().zip(row) {
                let is_moment = world.is_clock(leaf.ty) || moments.contains(&leaf.ty);
                match today.filter(|_| is_moment) {
                    _ if world.terms.bounds.is_open(leaf.ty) => {
                        names.push(smt.at_most(smt.int(world.terms.symbols.len() as i64), value))
                    }
                    _ if world.spec[leaf.ty].finite || leaf.primitive == Primitive::Text => {}
                    Some(today) => times.push(smt.within(value, today, today + today / 20)),
                    None => amounts.push(smt.within(value, 1, MODEST)),
                }
            }
        }
        let starts_today = today.map_or(Term::TRUE, |today| smt.equal(self.start, smt.int(today)));
        vec![exact, surely, single, lawful, starts_today, smt.and(names), smt.and(times), smt.and(amounts)]
    }
}

impl Search<'_> {
    pub fn depth_covered(&self, world: &World<'_>) -> Option<usize> {
        self.covered[usize::from(world.terms.offers.batches)]
    }

    /// Goes on up to `depth` steps. The verdict, if it finds a scenario that replays.
    pub fn up_to(
        &mut self,
        world: &World<'_>,
        depth: usize,
        solver: &mut dyn Solver,
        deadline: Instant,
    ) -> Result<Option<Verdict>> {
        match self.without_batches(world, depth, solver, deadline)? {
            None if world.terms.offers.batches => self.unroll(Encoder::new(world, deadline), true, depth, solver),
            found => Ok(found),
        }
    }

    /// Batches make the search far slower, and few flaws need one.
    pub fn without_batches(
        &mut self,
        world: &World<'_>,
        depth: usize,
        solver: &mut dyn Solver,
        deadline: Instant,
    ) -> Result<Option<Verdict>> {
        self.unroll(Encoder::new(world, deadline), false, depth, solver)
    }

    fn unroll(
        &mut self,
        encoder: Encoder<'_>,
        has_batches: bool,
        depth: usize,
        solver: &mut dyn Solver,
    ) -> Result<Option<Verdict>> {
        if self.obstacle.is_some() || self.covered[usize::from(has_batches)] >= Some(depth) {
            return Ok(None);
        }
        let (smt, start) = (&encoder.smt, encoder.smt.arbitrary(Sort::Int, &[]));
        let mut unrolled =
            Unrolled { encoder: &encoder, has_batches, start, state: encoder.opening(start), steps: Vec::new() };
        let mut query = Query::new(smt, solver);
        query.assert(encoder.is_a_time(start));
        let ends_in_a_step = !matches!(self.goal, Goal::State(_));
        for length in 0..=depth {
            if length > usize::from(ends_in_a_step) {
                query.assert(unrolled.lengthen());
            }
            if self.covered[usize::from(has_batches)] >= Some(length) {
                continue;
            }
            let (last, goes_wrong) = match ends_in_a_step && length > 0 {
                true => unrolled.ending(self.goal),
                false => (Vec::new(), self.goal.in_state(&encoder, &unrolled.state)),
            };
            let picks = Vec::from_iter(unrolled.steps.iter().map(|(picks, _)| &picks[..]).chain([&last[..]]));
            match query.check(&[goes_wrong], Duration::MAX)? {
                Answer::Impossible => self.covered[usize::from(has_batches)] = Some(length),
                Answer::Possible => return self.confirm(&mut query, &unrolled, &picks, goes_wrong),
                Answer::Unknown => break,
            }
        }
        Ok(None)
    }

    /// Replays the scenarios that the solver gives, the most readable first.
    fn confirm(
        &mut self,
        query: &mut Query<'_>,
        unrolled: &Unrolled<'_>,
        picks: &[&[Pick]],
        goes_wrong: Term,
    ) -> Result<Option<Verdict>> {
        let mut scenarios = Vec::from_iter(scenario(query, unrolled.start, picks)?);
        let mut granted = vec![goes_wrong];
        for wish in unrolled.wishes(picks).into_iter().filter(|&wish| wish != Term::TRUE) {
            if query.check(&[&granted[..], &[wish]].concat(), GLANCE)? == Answer::Possible {
                granted.push(wish);
                scenarios.extend(scenario(query, unrolled.start, picks)?);
            }
        }
        let mut why_not = "the solver gave none".to_owned();
        for scenario in scenarios.iter().rev() {
            match replay(unrolled.encoder.world, self.claim, scenario) {
                Ok(verdict) => return Ok(Some(verdict)),
                Err(why) => why_not = why,
            }
        }
        self.obstacle = Some(match unrolled.encoder.approximations.borrow().first() {
            Some(approximation) => format!("{} cannot be put to the solver exactly", approximation.what),
            None => format!("the one scenario that was found does not replay: {why_not}"),
        });
        Ok(None)
    }
}

fn scenario(query: &mut Query<'_>, start: Term, picks: &[&[Pick]]) -> Result<Option<Scenario>> {
    let terms = Vec::from_iter([start].into_iter().chain(picks.iter().copied().flatten().flat_map(Pick::terms)));
    let Some(values) = query.values(&terms)? else { return Ok(None) };
    let mut rest = &values[1..];
    let mut read = |pick: &Pick| pick.read(rest.split_off(..pick.terms().len())?);
    let steps =
        picks.iter().filter(|picks| !picks.is_empty()).map(|picks| picks.iter().filter_map(&mut read).collect());
    Ok(Some(Scenario { start: values[0] as i64, steps: steps.collect() }))
}
