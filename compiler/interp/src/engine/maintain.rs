//! Brings kept predicates up to date with only the work that a change requires.
//!
//! Each changed row seeds the rules that read it. Results that the old state derived from it are
//! removed, those with another derivation are put back, and new results are then propagated
//! semi-naively: the delete-and-rederive method.

use std::collections::BTreeSet;
use std::sync::Arc;

use eflintc_model::Row;
use eflintc_model::logic::{Formula, Polarity, Predicate, Recursion, Rule, Term, Trigger};
use rustc_hash::FxHashSet;

use super::machine::{FAIL, Flow, Machine, SKIP, Stop, View};
use super::plan::{Plans, RelationId};
use super::relation::{BEFORE, NOW};
use super::{Engine, Fault};

/// A change this large, in two places that one rule reads, is cheaper to meet by running the rule.
const LARGE_CHANGE: usize = 16;
/// Results are held back until their rule has finished; past this many they are deduplicated.
const LARGE_BATCH: usize = 1 << 22;

#[derive(Clone, Debug)]
pub struct Stratum {
    pub recursion: Recursion,
    pub relations: Vec<RelationId>,
    pub rules: Vec<KeptRule>,
    /// Those of rules with few variables come first, so that large joins run on complete input.
    pub seeds: Vec<Seed>,
    pub warned: bool,
}

#[derive(Clone, Debug)]
pub struct KeptRule {
    predicate: Predicate,
    number: usize,
    pub target: RelationId,
    whole: Option<Plans>,
}

/// A place where a rule reads a relation.
#[derive(Clone, Debug)]
pub struct Seed {
    pub rule: usize,
    pub source: RelationId,
    /// Whether the source is in the rule's own stratum.
    pub internal: bool,
    trigger: Arc<Trigger>,
    /// The source's columns that tell the rule something.
    columns: Arc<[usize]>,
    plans: [Option<Plans>; 2],
    /// How much of the source's log has been dealt with.
    cursor: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Remove,
    Add,
}

/// The results of running a rule, as one run of cells.
#[derive(Default)]
pub struct Batch {
    cells: Vec<i64>,
    rows: usize,
}

impl Batch {
    pub fn iter(&self) -> impl Iterator<Item = &[i64]> {
        let width = self.cells.len().checked_div(self.rows).unwrap_or(0);
        (0..self.rows).map(move |row| &self.cells[row * width..][..width])
    }

    fn clear(&mut self) {
        self.cells.clear();
        self.rows = 0;
    }

    #[inline]
    fn push(&mut self, row: &[i64], most_cells: usize) -> Flow {
        self.cells.extend(row.iter().copied());
        self.rows += 1;
        if self.rows.is_multiple_of(LARGE_BATCH) || self.cells.len() > most_cells {
            let mut rows: Vec<&[i64]> = self.iter().collect();
            rows.sort_unstable();
            rows.dedup();
            *self = Self { rows: rows.len(), cells: rows.concat() };
            if 5 * self.cells.len() > 4 * most_cells {
                return Err(Stop::TooMany);
            }
        }
        Ok(())
    }
}

impl Engine {
    pub(super) fn lay_out_strata(&mut self) {
        let spec = self.spec.clone();
        let mut readers = vec![Vec::new(); self.relations.len()];
        for stratum in &spec.logic.strata {
            let relations: Vec<RelationId> =
                stratum.predicates.iter().filter_map(|&predicate| self.relation_of(predicate)).collect();
            let (mut rules, mut seeds) = (Vec::new(), Vec::new());
            for &target in &relations {
                let predicate = self.predicates[target];
                for (number, rule) in spec.logic[predicate].rules.iter().enumerate() {
                    for trigger in self.triggers(rule) {
                        let Some(source) = self.relation_of(trigger.predicate) else { continue };
                        let internal = stratum.predicates.binary_search(&trigger.predicate).is_ok();
                        if !internal && readers[source].last() != Some(&self.strata.len()) {
                            readers[source].push(self.strata.len());
                        }
                        let columns =
                            (0..trigger.columns.len()).filter(|&column| trigger.columns[column].is_some()).collect();
                        let seed = Seed {
                            rule: rules.len(),
                            source,
                            internal,
                            trigger: trigger.into(),
                            columns,
                            plans: [None, None],
                            cursor: 0,
                        };
                        seeds.push((rule.slots.len(), seed));
                    }
                    rules.push(KeptRule { predicate, number, target, whole: None });
                }
            }
            seeds.sort_by_key(|(variables, _)| *variables);
            if !relations.is_empty() {
                let seeds = seeds.into_iter().map(|(_, seed)| seed).collect();
                self.strata.push(Stratum { recursion: stratum.recursion, relations, rules, seeds, warned: false });
            }
        }
        self.readers = Arc::new(readers);
    }

    fn triggers(&self, rule: &Rule) -> Vec<Trigger> {
        // A seed is shared by the rule's branches, so it can only fill the slots that they all have.
        let body = match &rule.body.branches()[..] {
            [only] => Formula::And(only.clone()),
            _ => rule.body.clone(),
        };
        self.spec.triggers(body.conjuncts(), &body.free_slots(), &|predicate| self.relation_of(predicate).is_some())
    }

    /// Derives everything, in a state where nothing has been derived yet.
    pub fn derive_all(&mut self) -> Result<(), Fault> {
        (0..self.strata.len()).try_for_each(|stratum| match self.strata[stratum].recursion {
            Recursion::None | Recursion::Positive => self.saturate(stratum, View::of(NOW)),
            Recursion::Negative | Recursion::Aggregate => self.solve(stratum),
        })
    }

    /// Derives what follows from the changes stated in this step.
    pub fn derive(&mut self) -> Result<(), Fault> {
        let (mut pending, mut seen) = (BTreeSet::new(), 0);
        loop {
            pending.extend(self.touched[seen..].iter().flat_map(|&id| &self.readers[id]).copied());
            seen = self.touched.len();
            let Some(stratum) = pending.pop_first() else { return Ok(()) };
            match self.strata[stratum].recursion {
                Recursion::None | Recursion::Positive => self.update(stratum)?,
                Recursion::Negative | Recursion::Aggregate => self.solve(stratum)?,
            }
        }
    }

    fn update(&mut self, stratum: usize) -> Result<(), Fault> {
        self.strata[stratum].seeds.iter_mut().for_each(|seed| seed.cursor = 0);
        self.propagate(stratum, Phase::Remove, View::of(BEFORE))?;
        for seed in &mut self.strata[stratum].seeds {
            seed.cursor = if seed.internal { self.relations[seed.source].log.len() } else { 0 };
        }
        for position in 0..self.strata[stratum].relations.len() {
            let target = self.strata[stratum].relations[position];
            let removed = self.relations[target].log.clone();
            for row in self.derivable(target, removed, View::of(NOW))? {
                self.write(target, |relation| _ = relation.set(row, true));
            }
        }
        self.propagate(stratum, Phase::Add, View::of(NOW))
    }

    /// Those of `rows` that some rule derives in one step.
    pub(super) fn derivable(&mut self, target: RelationId, mut rows: Vec<u32>, view: View) -> Result<Vec<u32>, Fault> {
        if rows.is_empty() {
            return Ok(rows);
        }
        let callee = self.callee(self.predicates[target], &vec![true; self.relations[target].width])?;
        let (mut machine, mut kept) = (Machine::new(self, view), 0);
        for position in 0..rows.len() {
            if machine
                .any(&self.callees[callee].plans, self.relations[target].row(rows[position]))
                .map_err(|stop| machine.fault(stop))?
            {
                rows.swap(kept, position);
                kept += 1;
            }
        }
        rows.truncate(kept);
        Ok(rows)
    }

    /// Adds all that the stratum's rules derive.
    pub(super) fn saturate(&mut self, stratum: usize, view: View) -> Result<(), Fault> {
        let mut batch = Batch::default();
        for rule in 0..self.strata[stratum].rules.len() {
            self.run_whole(stratum, rule, Phase::Add, view, &mut batch)?;
        }
        self.propagate(stratum, Phase::Add, view)
    }

    fn propagate(&mut self, stratum: usize, phase: Phase, view: View) -> Result<(), Fault> {
        let (mut batch, mut rows) = (Batch::default(), Vec::new());
        loop {
            let (seeds, relations) = (&self.strata[stratum].seeds, &self.relations);
            let waiting = |seed: &Seed| relations[seed.source].log.len() - seed.cursor;
            let Some(position) = seeds.iter().position(|seed| waiting(seed) > 0) else { return Ok(()) };
            let (seed, source) = (&seeds[position], &relations[seeds[position].source]);
            let matters = |&row: &u32| match (seed.internal, seed.trigger.polarity, source.has(row, NOW)) {
                (true, polarity, _) => polarity == Polarity::Positive,
                (_, _, now) if now == source.has(row, BEFORE) => false,
                (_, Polarity::Either, _) => true,
                (_, polarity, now) => (now == (polarity == Polarity::Positive)) == (phase == Phase::Add),
            };
            rows.clear();
            rows.extend(source.log[seed.cursor..].iter().copied().filter(matters));
            let is_large = |other: &&Seed| {
                other.rule == seed.rule && waiting(other) >= LARGE_CHANGE.max(relations[other.source].live / 2)
            };
            let run_whole =
                seed.columns.is_empty() || rows.len() >= LARGE_CHANGE && seeds.iter().filter(is_large).count() > 1;
            let (rule, end) = (seed.rule, source.log.len());
            self.strata[stratum].seeds[position].cursor = end;
            if rows.is_empty() {
                continue;
            }
            if run_whole {
                self.run_whole(stratum, rule, phase, view, &mut batch)?;
            } else {
                self.run_seed(stratum, position, &rows, true, view, &mut batch)?;
                self.apply(stratum, rule, phase, &batch)?;
            }
        }
    }

    fn rule<'s>(&self, spec: &'s eflintc_model::Spec, stratum: usize, rule: usize) -> &'s Rule {
        let kept = &self.strata[stratum].rules[rule];
        &spec.logic[kept.predicate].rules[kept.number]
    }

    /// Whether a predicate is kept depends on options, and whether a step fails must not.
    fn unfit(&self, stratum: usize, rule: usize) -> Flow {
        let stratum = &self.strata[stratum];
        let is_checked = stratum.recursion != Recursion::None || self.spec.logic[stratum.rules[rule].predicate].eager;
        if is_checked && !self.forgives_overflow { FAIL } else { SKIP }
    }

    fn most_cells(&self, target: RelationId) -> usize {
        self.spec.limits.instances.saturating_mul(self.relations[target].width.clamp(1, 4)) / 4 * 5 + 8
    }

    fn run_whole(
        &mut self,
        stratum: usize,
        rule: usize,
        phase: Phase,
        view: View,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let plans = match self.strata[stratum].rules[rule].whole.clone() {
            Some(plans) => plans,
            None => self.plan(self.rule(&self.spec.clone(), stratum, rule), &[], None)?,
        };
        self.strata[stratum].rules[rule].whole = Some(plans.clone());
        for seed in self.strata[stratum].seeds.iter_mut().filter(|seed| seed.rule == rule) {
            seed.cursor = self.relations[seed.source].log.len();
        }
        batch.clear();
        let target = self.strata[stratum].rules[rule].target;
        let (mut machine, most, known) = (Machine::new(self, view), self.most_cells(target), &self.relations[target]);
        let is_news = |row: &[i64]| known.contains(row, NOW) != (phase == Phase::Add);
        machine
            .each(
                &plans,
                &[],
                self.unfit(stratum, rule),
                |row| if is_news(row) { batch.push(row, most) } else { Ok(()) },
            )
            .map_err(|stop| machine.fault(stop))?;
        drop(machine);
        self.apply(stratum, rule, phase, batch)
    }

    /// Fills `batch` with what the seed's rule yields under the values of `rows` of its source.
    /// If the rows are `members` in `view`, the atom that they stand for is not tested again.
    pub(super) fn run_seed(
        &mut self,
        stratum: usize,
        position: usize,
        rows: &[u32],
        members: bool,
        view: View,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        if self.strata[stratum].seeds[position].plans[usize::from(members)].is_none() {
            let (spec, seed) = (self.spec.clone(), self.strata[stratum].seeds[position].clone());
            let inputs: Vec<Term> = seed.trigger.columns.iter().flatten().cloned().collect();
            let settled = (members && seed.trigger.polarity == Polarity::Positive)
                .then(|| Formula::Atom(seed.trigger.predicate, inputs.clone()));
            let plans = self.plan(self.rule(&spec, stratum, seed.rule), &inputs, settled.as_ref())?;
            self.strata[stratum].seeds[position].plans[usize::from(members)] = Some(plans);
        }
        let seed = &self.strata[stratum].seeds[position];
        let (source, plans) =
            (&self.relations[seed.source], seed.plans[usize::from(members)].as_deref().unwrap_or_default());
        let (mut machine, most) =
            (Machine::new(self, view), self.most_cells(self.strata[stratum].rules[seed.rule].target));
        let unfit = self.unfit(stratum, seed.rule);
        batch.clear();
        // Neighbouring rows often give the same result, as when a rule projects one field.
        let mut last = None::<Row>;
        let mut collect = |row: &[i64]| match &mut last {
            Some(last) if last.iter().zip(row).all(|(a, b)| a == b) => Ok(()),
            Some(last) => {
                last.iter_mut().zip(row).for_each(|(old, new)| *old = *new);
                batch.push(row, most)
            }
            None => batch.push(last.insert(Row::from_slice(row)), most),
        };
        let flow = if seed.columns.len() == source.width {
            rows.iter().try_for_each(|&row| machine.each(plans, source.row(row), unfit, &mut collect))
        } else {
            let mut seen = FxHashSet::default();
            let keys =
                rows.iter().map(|&row| seed.columns.iter().map(|&column| source.row(row)[column]).collect::<Row>());
            keys.filter(|key| seen.insert(key.clone()))
                .try_for_each(|key| machine.each(plans, &key, unfit, &mut collect))
        };
        flow.map_err(|stop| machine.fault(stop))
    }

    fn apply(&mut self, stratum: usize, rule: usize, phase: Phase, batch: &Batch) -> Result<(), Fault> {
        self.write(self.strata[stratum].rules[rule].target, |relation| match phase {
            Phase::Remove => batch.iter().for_each(|row| _ = relation.remove(row)),
            Phase::Add => {
                if batch.rows > 16 * relation.live && relation.width > 1 {
                    relation.reserve(batch.rows);
                }
                batch.iter().for_each(|row| _ = relation.insert(row));
            }
        });
        if self.room < 0 { self.check_room(self.rule(&self.spec, stratum, rule).span) } else { Ok(()) }
    }
}
