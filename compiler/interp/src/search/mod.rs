//! A bounded model checker: breadth first over states, so that what it finds is shortest.

mod relevance;
mod symmetry;
mod time;

use std::collections::BTreeSet;

use eflintc_model::expr::Clause;
use eflintc_model::logic::{Aspect, Query};
use eflintc_model::{Change, Instance, Kind, Spec, Test, TypeId};
use rustc_hash::FxHashSet;

use crate::engine::{Fault, Plans};
use crate::{Context, Error, ErrorKind, Interpreter, OpenPower, Options, Outcome, Powers, Request, ViolationKind};
use relevance::Relevance;
use symmetry::Symmetry;
pub use time::Timeline;

#[derive(Clone)]
pub struct Search<'a> {
    /// A condition, and whether it has to become false. Without one, a duty or invariant has to
    /// become violated.
    pub goal: Option<(&'a Clause, bool)>,
    pub depth: usize,
    pub max_states: usize,
    /// The acts and events that a scenario may use.
    pub moves: Vec<TypeId>,
    /// Whether it may also use them when they are not enabled.
    pub disabled: bool,
    /// Whether to prune, and to merge symmetric states. Only tests of those turn it off.
    pub reduce: bool,
}

impl Search<'_> {
    /// A field that takes any string is tried with the first of these that is not in use, if the program has it.
    pub const NEWCOMERS: [&'static str; 2] = ["Someone", "Another"];

    /// Whether only some values are tried for a move: the ends of a wide range, and few new strings.
    pub fn samples(spec: &Spec, ty: TypeId) -> bool {
        spec[ty].is_tested() || !OpenPower::wide_columns(spec, ty, 0).is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Found,
    /// There is no scenario up to the depth.
    Depth,
    /// There is none of any length.
    StateSpace,
    /// It gave up at the most states.
    Budget,
}

#[derive(Clone, Debug)]
pub struct Findings {
    pub ending: Ending,
    pub trace: Vec<Instance>,
    /// What the trace's last step violates, when there is no goal.
    pub broken: Vec<Instance>,
    pub states: usize,
    pub transitions: usize,
    /// The first step that could not be taken, because it lacks input or ends in an error, and why.
    pub not_taken: Option<(Instance, String)>,
    /// The length up to which every scenario has been tried.
    pub depth: usize,
    /// Without a goal: acts that were enabled in no state that was explored.
    pub never_enabled: Vec<TypeId>,
    /// Without a goal: duties that can arise, and that no act or event has an effect on ending.
    pub undischargeable: Vec<TypeId>,
}

/// Sorted by instance.
type State = Vec<(Instance, Change)>;

struct Explorer<'a> {
    search: &'a Search<'a>,
    timeline: Option<&'a Timeline>,
    interpreter: Interpreter,
    context: Context<'a>,
    goal: Option<(Plans, Vec<Plans>, bool)>,
    relevance: Relevance,
    symmetry: Symmetry,
    /// The state that the interpreter is in.
    current: State,
    seen: FxHashSet<Box<[i64]>>,
    /// For each state, the one that it was first reached from and by what.
    parents: Vec<Option<(usize, Instance)>>,
    enabled: BTreeSet<TypeId>,
    /// Whether some move was left out only because too few steps remain.
    cut_short: bool,
}

impl Interpreter {
    /// Searches from the current state, which stays as it is. `progress` hears of the depth and the
    /// number of states now and then.
    pub fn search(
        &self,
        search: &Search<'_>,
        context: Context<'_>,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<Findings, Error> {
        self.search_in_time(search, None, context, progress)
    }

    /// With a timeline, time can pass too. The trace then has instances of its clock, which are stated.
    pub fn search_in_time(
        &self,
        search: &Search<'_>,
        timeline: Option<&Timeline>,
        context: Context<'_>,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<Findings, Error> {
        let (spec, stated) = (self.spec().clone(), self.engine.all_stated().collect::<Vec<_>>());
        let mut interpreter = Self::with_state(spec.clone(), &stated, Options::default(), context)?;
        let query = search
            .goal
            .map(|(clause, _)| spec.query(clause, false))
            .transpose()
            .map_err(|refusal| self.error(refusal.into(), context))?;
        let plan = |Query { needs, rule }: &Query| {
            let needs = needs
                .iter()
                .map(|need| interpreter.engine.plan(&need.rule, &[], None))
                .collect::<Result<_, Fault>>()?;
            Ok((interpreter.engine.plan(rule, &[], None)?, needs, search.goal.is_some_and(|(_, negated)| negated)))
        };
        let goal = query.as_ref().map(plan).transpose().map_err(|fault| self.error(fault, context))?;
        let mut current: State = stated.into_iter().map(|(change, instance)| (instance, change)).collect();
        current.sort_unstable();
        let relevance = Relevance::new(&spec, query.as_ref().filter(|_| search.reduce), &search.moves);
        let symmetry = if search.reduce { Symmetry::new(&spec, query.as_ref()) } else { Symmetry::default() };
        let (seen, enabled) = Default::default();
        Explorer {
            search,
            timeline,
            interpreter,
            context,
            goal,
            relevance,
            symmetry,
            current,
            seen,
            parents: vec![None],
            enabled,
            cut_short: false,
        }
        .run(progress)
    }
}

fn changed(state: &State, outcome: &Outcome) -> State {
    let mut next = state.clone();
    for stated in &outcome.changes {
        match (next.binary_search_by(|(instance, _)| instance.cmp(&stated.instance)), stated.change) {
            (Ok(position), Change::Obfuscate) => _ = next.remove(position),
            (Ok(position), change) => next[position].1 = change,
            (Err(position), change) => next.insert(position, (stated.instance.clone(), change)),
        }
    }
    next
}

impl Explorer<'_> {
    fn is_goal(&mut self) -> Result<bool, Error> {
        let (Some((rule, needs, negated)), engine) = (&self.goal, &self.interpreter.engine) else { return Ok(false) };
        let is_true = || {
            Ok(!needs.iter().try_fold(false, |missing, need| Ok::<_, Fault>(missing || engine.any(need, &[])?))?
                && engine.any(rule, &[])? != *negated)
        };
        is_true().map_err(|fault| self.interpreter.error(fault, self.context))
    }

    /// Whether no state like this one has been seen.
    fn is_new(&mut self, state: &State) -> bool {
        let relevant = state.iter().filter(|(instance, change)| self.relevance.matters(instance.ty, *change));
        self.seen.insert(self.symmetry.canonical(self.interpreter.spec(), relevant.collect()))
    }

    fn go_to(&mut self, state: &State) -> Result<(), Error> {
        let gone = self
            .current
            .iter()
            .filter(|(instance, _)| state.binary_search_by(|(other, _)| other.cmp(instance)).is_err());
        let differing = state.iter().filter(|fact| self.current.binary_search(fact).is_err());
        let changes = gone
            .map(|(instance, _)| (Change::Obfuscate, instance))
            .chain(differing.map(|(instance, change)| (*change, instance)));
        self.interpreter.restate(changes, self.context)?;
        self.current.clone_from(state);
        Ok(())
    }

    /// Sorted.
    fn enabled_moves(&mut self, ty: TypeId) -> Result<Vec<Instance>, Error> {
        if !Search::samples(self.interpreter.spec(), ty) {
            return self.interpreter.list(Test::Enabled, ty, self.context);
        }
        let Powers { mut listed, open } = self.interpreter.enabled(ty, &[], self.context)?;
        // It may be enabled for values that no sample has.
        self.enabled.extend(open.first().map(|_| ty));
        for sample in self.sample(&open) {
            listed.extend(self.interpreter.test(Test::Enabled, &sample, self.context)?.then_some(sample));
        }
        listed.sort_unstable();
        listed.dedup();
        Ok(listed)
    }

    fn sample(&self, powers: &[OpenPower]) -> Vec<Instance> {
        let spec = self.interpreter.spec();
        let in_use = |ty: TypeId| {
            let values = self.current.iter().flat_map(|(fact, _)| spec[fact.ty].leaves.iter().zip(&fact.row));
            let mut strings: BTreeSet<i64> =
                values.filter(|(leaf, _)| leaf.ty == ty).map(|(_, &value)| value).collect();
            let mut newcomers = Search::NEWCOMERS.iter().filter_map(|name| self.context.symbols.find(name));
            strings.extend(newcomers.find(|name| !strings.contains(name)));
            Vec::from_iter(strings)
        };
        let samples = powers.iter().flat_map(|power| power.samples(spec, &in_use));
        samples.filter(|sample| spec.in_domain(sample.ty, &sample.row)).collect()
    }

    fn moves(&mut self, steps_left: usize) -> Result<Vec<Instance>, Error> {
        let (spec, mut moves) = (self.interpreter.spec().clone(), Vec::new());
        for &ty in &self.search.moves {
            match self.relevance.distance(ty) {
                Some(distance) if distance <= steps_left => {
                    let enabled = self.enabled_moves(ty)?;
                    self.enabled.extend(enabled.first().map(|instance| instance.ty));
                    let any = match self.search.disabled {
                        false => Vec::new(),
                        true if Search::samples(&spec, ty) => self.sample(&[OpenPower::everything(&spec, ty, &[])]),
                        true => self.interpreter.list_with(None, ty, &[], self.context)?,
                    };
                    let more: Vec<Instance> =
                        any.into_iter().filter(|instance| enabled.binary_search(instance).is_err()).collect();
                    moves.extend(enabled.into_iter().chain(more));
                }
                distance => self.cut_short |= distance.is_some(),
            }
        }
        let relevant = self.current.iter().filter(|(instance, change)| self.relevance.matters(instance.ty, *change));
        self.symmetry.keep_representatives(&spec, relevant.map(|(instance, _)| instance), &mut moves);
        moves.extend(self.ticks()?);
        Ok(moves)
    }

    fn run(mut self, progress: &mut dyn FnMut(usize, usize)) -> Result<Findings, Error> {
        let mut findings = Findings {
            ending: Ending::Depth,
            trace: Vec::new(),
            broken: Vec::new(),
            states: 1,
            transitions: 0,
            not_taken: None,
            depth: 0,
            never_enabled: Vec::new(),
            undischargeable: Vec::new(),
        };
        let mut frontier = vec![(0, self.current.clone())];
        self.is_new(&frontier[0].1);
        if self.is_goal()? {
            findings.ending = Ending::Found;
        }
        while findings.ending == Ending::Depth && findings.depth < self.search.depth && !frontier.is_empty() {
            for (number, state) in std::mem::take(&mut frontier) {
                progress(findings.depth + 1, self.seen.len());
                self.go_to(&state)?;
                self.expand(number, &mut frontier, &mut findings)?;
                if findings.ending != Ending::Depth {
                    break;
                }
            }
            findings.depth += usize::from(findings.ending == Ending::Depth);
        }
        if findings.ending == Ending::Depth && frontier.is_empty() && !self.cut_short {
            findings.ending = Ending::StateSpace;
        }
        findings.states = self.seen.len();
        if self.search.goal.is_none() {
            let spec = self.interpreter.spec();
            findings.never_enabled = self
                .search
                .moves
                .iter()
                .copied()
                .filter(|ty| spec[*ty].kind.is_act() && !self.enabled.contains(ty))
                .collect();
            let can_arise = |ty: TypeId| {
                spec[ty].has_rules()
                    || relevance::has_effect(spec, Aspect::StatedTrue.of(ty), true)
                    || self.current.iter().any(|(instance, _)| instance.ty == ty)
            };
            findings.undischargeable = spec
                .types()
                .filter(|(id, ty)| ty.kind == Kind::Duty && can_arise(*id) && !relevance::can_end(spec, *id))
                .map(|(id, _)| id)
                .collect();
        }
        Ok(findings)
    }

    fn expand(
        &mut self,
        number: usize,
        frontier: &mut Vec<(usize, State)>,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        for instance in self.moves(self.search.depth - findings.depth)? {
            let is_tick = self.timeline.is_some_and(|timeline| timeline.clock == instance.ty);
            let request = if is_tick {
                Request::State(Change::Create, instance.clone())
            } else {
                Request::Trigger(instance.clone())
            };
            let outcome = match self.interpreter.step(vec![request], self.context) {
                Err(error) if error.kind == ErrorKind::Limit => return Err(error),
                Ok(outcome) if outcome.missing.is_none() => outcome,
                failed => {
                    let why = || failed.map_or_else(|error| error.to_string(), |_| "it lacks input".into());
                    findings.not_taken.get_or_insert_with(|| (instance, why()));
                    continue;
                }
            };
            findings.transitions += 1;
            self.enabled.extend(
                outcome.performed.iter().filter(|performed| performed.enabled).map(|performed| performed.instance.ty),
            );
            if outcome.changes.is_empty() {
                continue;
            }
            let broken = outcome
                .violations
                .iter()
                .filter(|violation| violation.kind != ViolationKind::Act && self.goal.is_none());
            findings.broken = broken.map(|violation| violation.instance.clone()).collect();
            let next = changed(&self.current, &outcome);
            let is_new = self.is_new(&next);
            if !findings.broken.is_empty() || is_new && self.is_goal()? {
                let earlier =
                    std::iter::successors(self.parents[number].as_ref(), |(parent, _)| self.parents[*parent].as_ref());
                findings.trace = [instance].into_iter().chain(earlier.map(|(_, step)| step.clone())).collect();
                findings.trace.reverse();
                findings.ending = Ending::Found;
                return Ok(());
            }
            self.interpreter.undo(&outcome.changes, self.context)?;
            if is_new {
                frontier.push((self.parents.len(), next));
                self.parents.push(Some((number, instance)));
            }
            if self.seen.len() > self.search.max_states {
                findings.ending = Ending::Budget;
                return Ok(());
            }
        }
        Ok(())
    }
}
