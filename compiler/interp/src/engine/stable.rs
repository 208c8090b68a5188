//! Finds the one stable model of rules that read their own results under negation.
//!
//! Every row is known to hold ([`LOWER`]), known not to (outside [`UPPER`]), or open. Well-founded
//! reasoning narrows the two bounds, and only what it leaves open is searched.

use eflintc_model::Instance;
use eflintc_model::logic::Recursion;
use eflintc_syntax::Span;
use rustc_hash::FxHashSet;

use super::machine::View;
use super::maintain::Batch;
use super::plan::RelationId;
use super::relation::{BEFORE, Flags, NOW};
use super::{Engine, Fault};

const LOWER: Flags = 4;
const UPPER: Flags = 8;
/// Derivable when every negation is taken to be true, so nothing outside it can ever hold.
const POSSIBLE: Flags = 16;
const NOTHING: Flags = 0;

type Atom = (RelationId, u32);
/// The flags of each relation of the stratum.
type Bounds = Vec<Vec<Flags>>;

struct Solver<'a> {
    engine: &'a mut Engine,
    stratum: usize,
    relations: Vec<RelationId>,
    span: Option<Span>,
}

impl Engine {
    pub(super) fn solve(&mut self, stratum: usize) -> Result<(), Fault> {
        let relations = self.strata[stratum].relations.clone();
        let rules = relations.iter().flat_map(|&id| &self.spec.logic[self.predicates[id]].rules);
        let span = rules.filter_map(|rule| rule.span).next();
        relations.iter().for_each(|&id| self.relations[id].solving = true);
        let mut solver = Solver { engine: self, stratum, relations, span };
        let solved = match solver.engine.strata[stratum].recursion {
            Recursion::Aggregate => solver.iterate(),
            _ => solver.stable_model(),
        };
        for id in solver.relations {
            self.write(id, |relation| {
                relation
                    .flags
                    .iter_mut()
                    .for_each(|flags| *flags = *flags & BEFORE | if *flags & LOWER != 0 { NOW } else { 0 });
                relation.solving = false;
                relation.recount();
            });
        }
        solved
    }
}

impl Solver<'_> {
    fn atoms(&self, select: impl Fn(Flags) -> bool) -> Vec<Atom> {
        let flags =
            |id: RelationId| (0..).zip(&self.engine.relations[id].flags).map(move |(row, &flags)| ((id, row), flags));
        self.relations
            .iter()
            .flat_map(|&id| flags(id))
            .filter(|&(_, flags)| select(flags))
            .map(|(atom, _)| atom)
            .collect()
    }

    fn open(&self) -> Vec<Atom> {
        self.atoms(|flags| flags & (LOWER | UPPER) == UPPER)
    }

    fn flags(&mut self, (id, row): Atom) -> &mut Flags {
        &mut self.engine.relations[id].flags[row as usize]
    }

    fn is_open(&mut self, atom: Atom) -> bool {
        *self.flags(atom) & (LOWER | UPPER) == UPPER
    }

    fn instances(&self, atoms: impl IntoIterator<Item = Atom>) -> Vec<Instance> {
        let instance =
            |(id, row): Atom| Instance::new(self.engine.predicates[id].ty, self.engine.relations[id].row(row));
        let mut instances: Vec<Instance> = atoms.into_iter().map(instance).collect();
        instances.sort_unstable();
        instances
    }

    fn save(&self) -> Bounds {
        self.relations.iter().map(|&id| self.engine.relations[id].flags.clone()).collect()
    }

    fn restore(&mut self, bounds: &Bounds) {
        for (&id, saved) in self.relations.iter().zip(bounds) {
            for (flags, saved) in self.engine.relations[id].flags.iter_mut().zip(saved) {
                *flags = *flags & !(LOWER | UPPER) | saved & (LOWER | UPPER);
            }
        }
    }

    /// Makes [`NOW`] the least model of the rules when negation and aggregates read `assumed`.
    fn least_model(&mut self, assumed: Flags) -> Result<(), Fault> {
        for &id in &self.relations {
            let rows = u64::from(self.engine.relations[id].allocated());
            self.engine.work.set(self.engine.work.get().checked_sub(rows).ok_or(Fault::TooMuchWork(self.span))?);
            self.engine.write(id, |relation| {
                relation.flags.iter_mut().for_each(|flags| *flags &= !NOW);
                relation.live = 0;
                relation.log.clear();
            });
        }
        self.engine.saturate(self.stratum, View::solving(NOW, assumed))
    }

    /// Recursion through an aggregate has no bounds to narrow, so look for a model that yields itself.
    fn iterate(&mut self) -> Result<(), Fault> {
        let mut seen = FxHashSet::default();
        loop {
            self.least_model(LOWER)?;
            let differing = self.atoms(|flags| (flags & NOW != 0) != (flags & LOWER != 0));
            if differing.is_empty() {
                return Ok(());
            }
            differing.into_iter().for_each(|atom| *self.flags(atom) ^= LOWER);
            let model = self.atoms(|flags| flags & LOWER != 0);
            if !seen.insert(std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, model)) {
                return Err(Fault::Unsettled(self.span));
            }
        }
    }

    fn stable_model(&mut self) -> Result<(), Fault> {
        self.least_model(NOTHING)?;
        self.atoms(|flags| flags & NOW != 0).into_iter().for_each(|atom| *self.flags(atom) |= UPPER | POSSIBLE);
        self.narrow(Vec::new())?;
        let (open, well_founded) = (self.open(), self.save());
        if open.is_empty() {
            return Ok(());
        }
        let models = self.search(&open)?;
        self.restore(&well_founded);
        let holding = match &models[..] {
            [only] => only.clone(),
            [first, second, ..] => {
                let beyond = |ours: &[Atom], theirs: &[Atom]| {
                    self.instances(ours.iter().copied().filter(|atom| theirs.binary_search(atom).is_err()))
                };
                return Err(Fault::Ambiguous(self.span, [beyond(first, second), beyond(second, first)]));
            }
            [] if self.engine.strict => return Err(Fault::NoModel(self.span, self.instances(open))),
            [] => {
                if !std::mem::replace(&mut self.engine.strata[self.stratum].warned, true) {
                    let instances = self.instances(open.iter().copied());
                    self.engine.defaults.push((self.span, instances));
                }
                open
            }
        };
        holding.into_iter().for_each(|atom| *self.flags(atom) |= LOWER);
        Ok(())
    }

    /// Narrows the bounds as far as they go, given that `decided` have just been decided. False if
    /// they cross.
    fn narrow(&mut self, mut decided: Vec<Atom>) -> Result<bool, Fault> {
        loop {
            self.follow(decided)?;
            self.least_model(UPPER)?;
            decided = self.atoms(|flags| flags & (NOW | LOWER) == NOW);
            decided.iter().for_each(|&atom| *self.flags(atom) |= LOWER);
            self.least_model(LOWER)?;
            for atom in self.atoms(|flags| flags & (NOW | UPPER) == UPPER) {
                *self.flags(atom) &= !UPPER;
                decided.push(atom);
            }
            if !self.atoms(|flags| flags & (LOWER | UPPER) == LOWER).is_empty() {
                return Ok(false);
            } else if decided.is_empty() {
                return Ok(true);
            }
        }
    }

    /// Decides what follows directly from `decided`, row by row. Without this, a chain of negations
    /// would take a whole round of `narrow` for each link.
    fn follow(&mut self, mut decided: Vec<Atom>) -> Result<(), Fault> {
        let mut batch = Batch::default();
        while !decided.is_empty() {
            let latest = std::mem::take(&mut decided);
            for position in 0..self.engine.strata[self.stratum].seeds.len() {
                let stratum = &self.engine.strata[self.stratum];
                let (seed, target) = (&stratum.seeds[position], stratum.rules[stratum.seeds[position].rule].target);
                let rows: Vec<u32> =
                    latest.iter().filter(|(id, _)| seed.internal && *id == seed.source).map(|&(_, row)| row).collect();
                if rows.is_empty() {
                    continue;
                }
                self.engine.run_seed(
                    self.stratum,
                    position,
                    &rows,
                    false,
                    View::solving(POSSIBLE, NOTHING),
                    &mut batch,
                )?;
                let mut affected: Vec<u32> =
                    batch.iter().filter_map(|row| self.engine.relations[target].find(row)).collect();
                affected.sort_unstable();
                affected.dedup();
                affected.retain(|&row| self.is_open((target, row)));
                let possible = self.engine.derivable(target, affected.clone(), View::solving(UPPER, LOWER))?;
                for row in affected.into_iter().filter(|row| possible.binary_search(row).is_err()) {
                    *self.flags((target, row)) &= !UPPER;
                    decided.push((target, row));
                }
                for row in self.engine.derivable(target, possible, View::solving(LOWER, UPPER))? {
                    *self.flags((target, row)) |= LOWER;
                    decided.push((target, row));
                }
            }
        }
        Ok(())
    }

    fn assume(&mut self, atom: Atom, holds: bool) -> Result<bool, Fault> {
        *self.flags(atom) ^= if holds { LOWER } else { UPPER };
        self.narrow(vec![atom])
    }

    /// Up to two stable models, each as those of the `open` atoms that it makes true, sorted.
    fn search(&mut self, open: &[Atom]) -> Result<Vec<Vec<Atom>>, Fault> {
        // First settle each atom of which one value fails at once, so that unrelated choices do
        // not multiply.
        for &atom in open {
            for holds in [true, false] {
                if self.is_open(atom) {
                    let before = self.save();
                    let possible = self.assume(atom, holds)?;
                    self.restore(&before);
                    if !possible && !self.assume(atom, !holds)? {
                        return Ok(Vec::new());
                    }
                }
            }
        }
        let (mut models, mut untried, mut consistent) = (Vec::new(), Vec::<(Bounds, Atom)>::new(), true);
        while models.len() < 2 {
            if consistent {
                if let Some(atom) = open.iter().copied().find(|&atom| self.is_open(atom)) {
                    untried.push((self.save(), atom));
                    consistent = self.assume(atom, true)?;
                    continue;
                }
                let mut model: Vec<Atom> =
                    open.iter().copied().filter(|&atom| *self.flags(atom) & LOWER != 0).collect();
                model.sort_unstable();
                models.push(model);
            }
            let Some((bounds, atom)) = untried.pop() else { break };
            self.restore(&bounds);
            consistent = self.assume(atom, false)?;
        }
        Ok(models)
    }
}
