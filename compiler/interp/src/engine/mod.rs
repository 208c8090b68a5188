//! The state of one interpretation: what is stated, and what follows from it.
//!
//! Some derived predicates are kept in relations and brought up to date after each step. The rest
//! (acts, events, and types with large domains) are worked out when asked.

mod machine;
mod maintain;
mod plan;
mod planner;
mod relation;
mod stable;

use std::cell::Cell;
use std::sync::Arc;

use eflintc_model::logic::{Aspect, Logic, Predicate, Recursion};
use eflintc_model::{Change, Instance, Row, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Options;
use machine::{FAIL, Machine, SKIP, View};
use maintain::Stratum;
pub use plan::Plans;
use plan::{Callee, CalleeId, RelationId, SyncPlans};
use relation::{NOW, Relation};

#[derive(Debug)]
pub enum Fault {
    /// With the number of bits that were not enough.
    Overflow(Option<Span>, u32),
    TooMany(Option<Span>, usize),
    TooMuchWork(Option<Span>),
    OutsideDomain(Instance),
    Conflict(Instance, Instance),
    /// What each of two models has that the other lacks.
    Ambiguous(Option<Span>, [Vec<Instance>; 2]),
    NoModel(Option<Span>, Vec<Instance>),
    Unsettled(Option<Span>),
    Refused(Box<Diagnostic>),
}

impl From<Diagnostic> for Fault {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Refused(Box::new(diagnostic))
    }
}

/// Predicates can refer to each other in chains longer than any fixed stack.
pub fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, work)
}

#[derive(Clone, Debug)]
pub struct Engine {
    pub spec: Arc<Spec>,
    strict: bool,
    pub narrow: bool,
    /// A rule that yields an integer beyond 64 bits then yields nothing.
    pub forgives_overflow: bool,
    relations: Vec<Relation>,
    predicates: Vec<Predicate>,
    relation_ids: Arc<[Option<u32>]>,
    /// The relations that the current step has written to.
    touched: Vec<RelationId>,
    strata: Vec<Stratum>,
    /// For each relation, the later strata that read it.
    readers: Arc<Vec<Vec<usize>>>,
    callees: Vec<Callee>,
    callee_ids: FxHashMap<(Predicate, Vec<bool>), CalleeId>,
    testers: FxHashMap<Predicate, Plans>,
    syncs: FxHashMap<TypeId, Arc<SyncPlans>>,
    memos: usize,
    /// Bindings that a phrase may try.
    pub most_work: u64,
    /// Bindings left to try in this phrase.
    pub work: Cell<u64>,
    /// Rows left before the limit; a wide row counts as several.
    room: isize,
    /// Cycles that have been read as defaults for the first time, with what was left open.
    pub defaults: Vec<(Option<Span>, Vec<Instance>)>,
}

impl Engine {
    /// An empty state. Nothing is derived until [`Self::derive_all`].
    pub fn new(spec: Arc<Spec>, Options { derived: keep_all, strict, narrow, .. }: Options) -> Self {
        let mut predicates: Vec<Predicate> =
            spec.logic.predicates().filter(|predicate| predicate.is_stated()).collect();
        let ranged_over: FxHashSet<TypeId> = spec
            .types()
            .flat_map(|(_, ty)| &ty.clauses)
            .flat_map(|clause| &clause.variables)
            .map(|variable| variable.ty)
            .collect();
        for stratum in &spec.logic.strata {
            predicates.extend(stratum.predicates.iter().filter(|&&predicate| {
                let (ty, definition) = (&spec[predicate.ty], &spec.logic[predicate]);
                let worth_keeping = match spec.size(predicate.ty) {
                    Some(size) => size <= Logic::SMALL_DOMAIN,
                    None => ty.width() == 1 || ranged_over.contains(&predicate.ty),
                };
                let needed =
                    stratum.recursion != Recursion::None || predicate.aspect == Aspect::Violated || definition.eager;
                definition.enumerable
                    && (needed || keep_all && !ty.holds_by_default() || worth_keeping && !ty.kind.is_transition())
            }));
        }
        let mut relation_ids = vec![None; spec.logic.predicate_count()];
        predicates.iter().enumerate().for_each(|(id, predicate)| relation_ids[predicate.index()] = Some(id as u32));
        let mut engine = Self {
            strict,
            narrow,
            forgives_overflow: false,
            relations: predicates.iter().map(|predicate| Relation::new(spec[predicate.ty].width())).collect(),
            predicates,
            relation_ids: relation_ids.into(),
            touched: Vec::new(),
            strata: Vec::new(),
            readers: Arc::default(),
            callees: Vec::new(),
            callee_ids: FxHashMap::default(),
            testers: FxHashMap::default(),
            syncs: FxHashMap::default(),
            memos: 0,
            most_work: spec.limits.work,
            work: Cell::new(spec.limits.work),
            room: spec.limits.instances.min(u32::MAX as usize / 2) as isize,
            defaults: Vec::new(),
            spec,
        };
        engine.lay_out_strata();
        engine
    }

    fn relation_of(&self, predicate: Predicate) -> Option<RelationId> {
        self.relation_ids[predicate.index()].map(|id| id as usize)
    }

    fn stated_relations(&self, ty: TypeId) -> [RelationId; 2] {
        [2 * ty.index(), 2 * ty.index() + 1]
    }

    /// Starts the count of work afresh.
    pub fn begin_phrase(&self) {
        self.work.set(self.most_work);
    }

    /// A step's instances each cost several times what a stored row does.
    pub fn most_per_step(&self) -> usize {
        self.spec.limits.instances / 4
    }

    /// The change that would state what is now stated of `instance`.
    pub fn stated(&self, instance: &Instance) -> Change {
        match self.stated_relations(instance.ty).map(|id| self.relations[id].contains(&instance.row, NOW)) {
            [true, _] => Change::Create,
            [_, true] => Change::Terminate,
            _ => Change::Obfuscate,
        }
    }

    pub fn all_stated(&self) -> impl Iterator<Item = (Change, Instance)> {
        self.spec.types().flat_map(move |(ty, _)| {
            let sides = [Change::Create, Change::Terminate].into_iter().zip(self.stated_relations(ty));
            sides.flat_map(move |(change, id)| {
                self.relations[id].rows(NOW).map(move |row| (change, Instance::new(ty, row)))
            })
        })
    }

    /// The instances stated true whose first values are `key`.
    pub fn stated_with_key(&mut self, ty: TypeId, key: &[i64]) -> Vec<Instance> {
        let id = self.stated_relations(ty)[0];
        let index = self.relations[id].index(&(0..key.len()).collect::<Vec<_>>());
        let relation = &self.relations[id];
        let rows = std::iter::successors(Some(relation.first(index, key)), |&row| {
            (row != relation::NO_ROW).then(|| relation.next(index, row))
        });
        rows.filter(|&row| row != relation::NO_ROW && relation.has(row, NOW))
            .map(|row| Instance::new(ty, relation.row(row)))
            .collect()
    }

    /// Records a change. What follows from it waits for [`Self::derive`].
    pub fn state(&mut self, change: Change, instance: &Instance) -> Result<(), Fault> {
        for (id, side) in self.stated_relations(instance.ty).into_iter().zip([Change::Create, Change::Terminate]) {
            self.write(id, |relation| {
                _ = if change == side { relation.insert(&instance.row) } else { relation.remove(&instance.row) }
            });
        }
        self.check_room(None)
    }

    /// Every change to a relation goes through here, so that it is counted and can be undone.
    #[inline]
    fn write(&mut self, id: RelationId, change: impl FnOnce(&mut Relation)) {
        let relation = &mut self.relations[id];
        let (was_clean, live) = (relation.log.is_empty(), relation.live);
        change(relation);
        self.room -= (relation.live as isize - live as isize) * relation.width.div_ceil(4).max(1) as isize;
        if was_clean && !relation.log.is_empty() {
            self.touched.push(id);
        }
    }

    fn check_room(&self, span: Option<Span>) -> Result<(), Fault> {
        if self.room < 0 { Err(Fault::TooMany(span, self.spec.limits.instances)) } else { Ok(()) }
    }

    /// Ends the step, keeping its changes or undoing them.
    pub fn finish(&mut self, keep: bool) {
        for id in std::mem::take(&mut self.touched) {
            self.write(id, |relation| relation.finish(keep));
        }
    }

    /// The instances that entered (`true`) or left the kept predicates of `aspect` in this step.
    pub fn differences(&self, aspect: Aspect) -> Vec<(Instance, bool)> {
        let mut ids: Vec<RelationId> =
            self.touched.iter().copied().filter(|&id| self.predicates[id].aspect == aspect).collect();
        ids.sort_unstable_by_key(|&id| self.predicates[id]);
        ids.dedup();
        let each = |id: RelationId| {
            self.relations[id]
                .differences()
                .into_iter()
                .map(move |(row, entered)| (Instance::new(self.predicates[id].ty, row), entered))
        };
        ids.into_iter().flat_map(each).collect()
    }

    /// Everything in the kept predicates of `aspect`, sorted.
    pub fn kept(&self, aspect: Aspect) -> Vec<Instance> {
        let relations = self.predicates.iter().zip(&self.relations).filter(|(predicate, _)| predicate.aspect == aspect);
        let mut instances: Vec<Instance> = relations
            .flat_map(|(predicate, relation)| relation.rows(NOW).map(|row| Instance::new(predicate.ty, row)))
            .collect();
        instances.sort_unstable();
        instances
    }

    /// How many rows a predicate has, if it is kept.
    pub fn count(&self, predicate: Predicate) -> Option<usize> {
        self.relation_of(predicate).map(|id| self.relations[id].live)
    }

    pub fn contains(&mut self, predicate: Predicate, row: &[i64]) -> Result<bool, Fault> {
        match self.relation_of(predicate) {
            Some(id) => Ok(self.relations[id].contains(row, NOW)),
            None => self.tester(predicate).and_then(|plans| self.any(&plans, row)),
        }
    }

    pub fn any(&self, plans: &Plans, inputs: &[i64]) -> Result<bool, Fault> {
        let mut machine = Machine::new(self, View::of(NOW));
        machine.any(plans, inputs).map_err(|stop| machine.fault(stop))
    }

    /// Whether a question has a result. It is an overflow if that rests on a test of its own which
    /// leaves 64 bits: that is, if taking all such tests as true and as false gives two answers.
    pub fn decide(&self, plans: &Plans) -> Result<bool, Fault> {
        let run = |assumed: Option<bool>| {
            let mut machine = Machine::new(self, View::of(NOW));
            machine.wide.assumed = assumed;
            let truth = machine.any(plans, &[]).map_err(|stop| machine.fault(stop))?;
            Ok::<_, Fault>((truth, machine.wide.was_needed))
        };
        let (truth, is_wide) = run(None)?;
        if is_wide && run(Some(true))?.0 != run(Some(false))?.0 {
            return Err(Fault::Overflow(plans.first().and_then(|plan| plan.span), i64::BITS));
        }
        Ok(truth)
    }

    /// The distinct results, sorted.
    pub fn rows(&self, plans: &Plans, inputs: &[i64]) -> Result<Vec<Row>, Fault> {
        let (mut machine, most) = (Machine::new(self, View::of(NOW)), self.most_per_step());
        let mut rows: Vec<Row> = Vec::new();
        let mut tidy_at = 1024;
        let tidy = |rows: &mut Vec<Row>| {
            rows.sort_unstable();
            rows.dedup();
        };
        let flow = machine.each(plans, inputs, FAIL, |row| {
            rows.push(Row::from_slice(row));
            if rows.len() >= tidy_at {
                tidy(&mut rows);
                tidy_at = (2 * rows.len()).max(tidy_at).min(most + most / 4 + 2);
                if rows.len() * row.len().div_ceil(4).max(1) > most {
                    return Err(machine::Stop::TooMany);
                }
            }
            Ok(())
        });
        match flow.map_err(|stop| machine.fault(stop)) {
            Err(Fault::TooMany(span, _)) => return Err(Fault::TooMany(span, most)),
            other => other?,
        }
        tidy(&mut rows);
        if rows.len() > most { Err(Fault::TooMany(plans.first().and_then(|plan| plan.span), most)) } else { Ok(rows) }
    }

    /// The first `most` distinct results that evaluation comes to.
    pub fn some(&self, plans: &Plans, inputs: &[i64], most: usize) -> Result<Vec<Row>, Fault> {
        let (mut machine, mut rows) = (Machine::new(self, View::of(NOW)), Vec::<Row>::new());
        let flow = machine.each(plans, inputs, SKIP, |row| {
            rows.extend((!rows.iter().any(|known| known[..] == *row)).then(|| Row::from_slice(row)));
            if rows.len() >= most { Err(machine::Stop::Found) } else { Ok(()) }
        });
        match flow {
            Ok(()) | Err(machine::Stop::Found) => Ok(rows),
            Err(stop) => Err(machine.fault(stop)),
        }
    }

    pub fn first(&self, plans: &Plans, inputs: &[i64]) -> Result<Option<Row>, Fault> {
        Ok(self.some(plans, inputs, 1)?.pop())
    }
}
