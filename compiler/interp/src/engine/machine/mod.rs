//! Runs plans against relations that do not change meanwhile.

mod wide;

use std::cell::Cell;
use std::collections::BTreeSet;

use eflintc_model::logic::{Slot, Term};
use eflintc_model::{Aggregation, Arithmetic, Comparison, Instance, Row, TypeId, ValueSet};
use rustc_hash::{FxHashMap, FxHashSet};

use super::plan::{Memo, Op, Plan, RelationId, Test};
use super::relation::{Flags, NO_ROW, NOW, Relation};
use super::{Engine, Fault, with_stack};
use wide::{WIDE, Wide};

const MOST_MEMOS: usize = 1 << 20;

/// Why a run ended early. It is one byte, to keep the hot loops tight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Found,
    Overflow,
    TooMuchWork,
    TooMany,
}

pub type Flow<T = ()> = Result<T, Stop>;
/// For a result that does not fit 64 bits.
pub const FAIL: Flow = Err(Stop::Overflow);
pub const SKIP: Flow = Ok(());
type Sink<'s, 'a> = &'s mut dyn FnMut(&mut Machine<'a>) -> Flow;

/// Which rows count as members.
#[derive(Clone, Copy)]
pub struct View {
    pub settled: Flags,
    /// For relations that are being solved: outside and under negation.
    pub solving: [Flags; 2],
}

impl View {
    pub const fn of(flags: Flags) -> Self {
        Self { settled: flags, solving: [flags; 2] }
    }

    pub const fn solving(positive: Flags, negative: Flags) -> Self {
        Self { settled: NOW, solving: [positive, negative] }
    }
}

pub struct Machine<'a> {
    engine: &'a Engine,
    view: View,
    /// The view's flags for reads under an aggregate, which must not move during a derivation.
    frozen: Flags,
    /// The frames of the plans being run; the current one starts at `base`.
    slots: smallvec::SmallVec<[i64; 8]>,
    base: usize,
    memos: FxHashMap<(usize, [Flags; 2], Row), i64>,
    work: &'a Cell<u64>,
    failed_at: Option<eflintc_syntax::Span>,
    pub wide: Wide,
}

#[inline]
fn arithmetic(op: Arithmetic, left: i64, right: i64) -> Option<i64> {
    let rounds_up = || left.wrapping_rem(right) != 0 && (left < 0) != (right < 0);
    match op {
        Arithmetic::Add => left.checked_add(right),
        Arithmetic::Subtract => left.checked_sub(right),
        Arithmetic::Multiply => left.checked_mul(right),
        _ if right == 0 => Some(0),
        Arithmetic::Divide => Some(left.checked_div(right)? - i64::from(rounds_up())),
        Arithmetic::Remainder => Some(left.wrapping_rem(right) + if rounds_up() { right } else { 0 }),
    }
}

#[inline]
fn compare<T: Ord>(op: Comparison, left: T, right: T) -> bool {
    match op {
        Comparison::Equal => left == right,
        Comparison::NotEqual => left != right,
        Comparison::Less => left < right,
        Comparison::LessOrEqual => left <= right,
        Comparison::Greater => left > right,
        Comparison::GreaterOrEqual => left >= right,
    }
}

#[inline]
fn combine<T: Ord + std::ops::Add<Output = T>>(op: Aggregation, total: Option<T>, value: T) -> T {
    match (total, op) {
        (None, _) => value,
        (Some(total), Aggregation::Count | Aggregation::Sum) => total + value,
        (Some(total), Aggregation::Max) => total.max(value),
        (Some(total), Aggregation::Min) => total.min(value),
    }
}

fn found(flow: Flow) -> Flow<bool> {
    match flow {
        Ok(()) => Ok(false),
        Err(Stop::Found) => Ok(true),
        Err(stop) => Err(stop),
    }
}

impl<'a> Machine<'a> {
    #[inline]
    pub fn new(engine: &'a Engine, view: View) -> Self {
        let (slots, memos) = Default::default();
        Self {
            engine,
            view,
            frozen: view.solving[1],
            slots,
            base: 0,
            memos,
            work: &engine.work,
            failed_at: None,
            wide: Wide::default(),
        }
    }

    pub fn fault(&self, stop: Stop) -> Fault {
        match stop {
            Stop::Overflow => Fault::Overflow(self.failed_at, if self.engine.narrow { i32::BITS } else { i64::BITS }),
            Stop::TooMany => Fault::TooMany(self.failed_at, self.engine.spec.limits.instances),
            Stop::TooMuchWork | Stop::Found => Fault::TooMuchWork(self.failed_at),
        }
    }

    /// Gives `sink` each result of `plans`, maybe more than once. One that has an integer beyond
    /// 64 bits is no instance, and `unfit` says what comes of that.
    #[inline]
    pub fn each(&mut self, plans: &[Plan], inputs: &[i64], unfit: Flow, mut sink: impl FnMut(&[i64]) -> Flow) -> Flow {
        let mut row = Row::new();
        plans.iter().try_for_each(|plan| {
            self.enter(plan, inputs, &mut |machine| {
                if machine.fill(&plan.head, &mut row)? { sink(&row) } else { unfit }
            })
        })
    }

    pub fn any(&mut self, plans: &[Plan], inputs: &[i64]) -> Flow<bool> {
        found(plans.iter().try_for_each(|plan| self.enter(plan, inputs, &mut |_| Err(Stop::Found))))
    }

    /// The results of `plans`, each once.
    pub fn distinct(&mut self, plans: &[Plan], inputs: &[i64], most: usize) -> Flow<Relation> {
        let mut rows = Relation::new(plans.first().map_or(0, |plan| plan.head.len()));
        let most = most / rows.width.div_ceil(4).max(1);
        self.each(
            plans,
            inputs,
            SKIP,
            |row| if rows.insert(row) && rows.live > most { Err(Stop::TooMany) } else { Ok(()) },
        )?;
        Ok(rows)
    }

    #[inline]
    fn enter(&mut self, plan: &Plan, inputs: &[i64], sink: Sink<'_, 'a>) -> Flow {
        let outer = std::mem::replace(&mut self.base, self.slots.len());
        self.wide.depth += 1;
        self.slots.resize(self.base + plan.frame, 0);
        plan.inputs.iter().zip(inputs).for_each(|(&slot, &value)| self.set(slot, value));
        let flow = self.tick().and_then(|()| self.run(&plan.ops, sink));
        self.slots.truncate(self.base);
        self.base = outer;
        self.wide.depth -= 1;
        if flow.is_err_and(|stop| stop != Stop::Found) {
            self.failed_at = self.failed_at.or(plan.span);
        }
        flow
    }

    #[inline]
    fn tick(&mut self) -> Flow {
        self.work.set(self.work.get().checked_sub(1).ok_or(Stop::TooMuchWork)?);
        Ok(())
    }

    #[inline]
    fn set(&mut self, slot: Slot, value: i64) {
        if value == WIDE {
            self.wide.forget(self.base + slot);
        }
        self.slots[self.base + slot] = value;
    }

    /// `None` if that takes more than 64 bits on the way, and has to be worked out exactly.
    #[inline(always)]
    fn value(&self, term: &Term) -> Option<i64> {
        match term {
            Term::Slot(slot) => {
                Some(self.slots[self.base + slot]).filter(|&value| value != WIDE || !self.is_wide(*slot))
            }
            Term::Int(value) | Term::Text(value) => Some(*value),
            Term::Arithmetic(op, left, right) => self.calculate(*op, left, right),
        }
    }

    #[inline]
    fn fitting(&self, result: Option<i64>) -> Option<i64> {
        result.filter(|&value| !self.engine.narrow || i32::try_from(value).is_ok())
    }

    fn calculate(&self, op: Arithmetic, left: &Term, right: &Term) -> Option<i64> {
        self.fitting(arithmetic(op, self.value(left)?, self.value(right)?))
    }

    /// `None` if the value itself is beyond 64 bits.
    #[inline(always)]
    fn result(&mut self, term: &Term) -> Flow<Option<i64>> {
        match self.value(term) {
            None => Ok(self.exact(term)?.try_into().ok()),
            value => Ok(value),
        }
    }

    /// False if some value is beyond 64 bits.
    #[inline(always)]
    fn fill(&mut self, terms: &[Term], row: &mut Row) -> Flow<bool> {
        row.clear();
        for term in terms {
            let Some(value) = self.result(term)? else { return Ok(false) };
            row.push(value);
        }
        Ok(true)
    }

    #[inline(always)]
    fn row(&mut self, terms: &[Term]) -> Flow<Option<Row>> {
        let mut row = Row::new();
        Ok(self.fill(terms, &mut row)?.then_some(row))
    }

    #[inline]
    fn relation(&self, id: RelationId) -> (&'a Relation, Flags) {
        let relation = &self.engine.relations[id];
        (relation, if relation.solving { self.view.solving[0] } else { self.view.settled })
    }

    fn run(&mut self, ops: &[Op], sink: Sink<'_, 'a>) -> Flow {
        for (position, op) in ops.iter().enumerate() {
            let rest = &ops[position + 1..];
            match op {
                Op::Test(test) => {
                    if !self.test(test)? {
                        return Ok(());
                    }
                }
                Op::Let(slot, term) => match self.value(term) {
                    Some(value) => self.set(*slot, value),
                    None => self.exact(term).map(|value| self.set_exact(*slot, value))?,
                },
                Op::Solve { slot, pattern, value } => {
                    match self.value(value).and_then(|value| self.solve(*slot, pattern, value)) {
                        Some(Some(solution)) => self.set(*slot, solution),
                        None if self.solve_exactly(*slot, pattern, value)? => {}
                        _ => return Ok(()),
                    }
                }
                Op::Split { factor, nonzero, zero } => {
                    let is_zero = self.result(factor)? == Some(0);
                    return self.run(if is_zero { zero } else { nonzero }, sink);
                }
                Op::Scan { relation, index, key, binds } => {
                    return self.scan(*relation, *index, key, binds, rest, sink);
                }
                Op::Range { slot, values, limits } => return self.range(*slot, values, limits, rest, sink),
                Op::Enumerate { callee, inputs, binds } => {
                    let (plans, Some(inputs)) = (&self.engine.callees[*callee].plans, self.row(inputs)?) else {
                        return Ok(());
                    };
                    let rows = with_stack(|| self.distinct(plans, &inputs, self.engine.spec.limits.instances))?;
                    return rows.rows(NOW).try_for_each(|row| self.visit(row, binds, rest, sink));
                }
                Op::Union { alternatives, slots } => return self.union(alternatives, slots, rest, sink),
                Op::Aggregate { op, ops, term, result, memo } => {
                    let total = self.remembering(memo.as_ref(), |machine| machine.aggregate(*op, ops, term))?;
                    match self.wide.total.take() {
                        Some(total) => self.set_exact(*result, total),
                        None => self.set(*result, total),
                    }
                }
            }
        }
        sink(self)
    }

    #[inline]
    fn visit(&mut self, row: &[i64], binds: &[(usize, Slot)], rest: &[Op], sink: Sink<'_, 'a>) -> Flow {
        self.tick()?;
        binds.iter().for_each(|&(column, slot)| self.set(slot, row[column]));
        self.run(rest, sink)
    }

    fn scan(
        &mut self,
        id: RelationId,
        index: Option<usize>,
        key: &[Term],
        binds: &[(usize, Slot)],
        rest: &[Op],
        sink: Sink<'_, 'a>,
    ) -> Flow {
        let (relation, flags) = self.relation(id);
        let Some(index) = index else {
            return relation.rows(flags).try_for_each(|row| self.visit(row, binds, rest, sink));
        };
        let mut row = self.row(key)?.map_or(NO_ROW, |key| relation.first(index, &key));
        while row != NO_ROW {
            if relation.has(row, flags) {
                self.visit(relation.row(row), binds, rest, sink)?;
            }
            row = relation.next(index, row);
        }
        Ok(())
    }

    fn range(
        &mut self,
        slot: Slot,
        values: &ValueSet,
        limits: &[(Comparison, Term)],
        rest: &[Op],
        sink: Sink<'_, 'a>,
    ) -> Flow {
        // The limits are tested again afterwards, so here they may be loose by one.
        let (mut least, mut greatest) = (i64::MIN, i64::MAX);
        for (op, term) in limits {
            let limit = self.value(term).map_or_else(|| self.clamped(term), Ok)?;
            match op {
                Comparison::Less | Comparison::LessOrEqual => greatest = greatest.min(limit),
                _ => least = least.max(limit),
            }
        }
        for &(low, high) in values.ranges() {
            for value in low.max(least)..=high.min(greatest) {
                self.visit(&[value], &[(0, slot)], rest, sink)?;
            }
        }
        Ok(())
    }

    fn union(&mut self, alternatives: &[Vec<Op>], slots: &[Slot], rest: &[Op], sink: Sink<'_, 'a>) -> Flow {
        let (mut rows, terms) = (Relation::new(slots.len()), slots.iter().copied().map(Term::Slot).collect::<Vec<_>>());
        let mut wide_rows = BTreeSet::new();
        for ops in alternatives {
            self.run(ops, &mut |machine| {
                match machine.row(&terms)? {
                    Some(row) => rows.insert(&row),
                    None => wide_rows.insert(terms.iter().map(|term| machine.exact(term)).collect::<Flow<Vec<_>>>()?),
                };
                if rows.live + wide_rows.len() > machine.engine.spec.limits.instances {
                    Err(Stop::TooMany)
                } else {
                    Ok(())
                }
            })?;
        }
        let binds: Vec<(usize, Slot)> = slots.iter().copied().enumerate().collect();
        rows.rows(NOW).try_for_each(|row| self.visit(row, &binds, rest, sink))?;
        wide_rows.into_iter().try_for_each(|row| {
            slots.iter().zip(row).for_each(|(&slot, value)| self.set_exact(slot, value));
            self.run(rest, sink)
        })
    }

    /// The solution if there is one, or `None` if finding out takes more than 64 bits.
    fn solve(&self, slot: Slot, pattern: &Term, value: i64) -> Option<Option<i64>> {
        let Term::Arithmetic(op, left, right) = pattern else { return Some(Some(value)) };
        let in_right = left.all_slots(|other| other != slot);
        let (unknown, known) = if in_right { (right, self.value(left)?) } else { (left, self.value(right)?) };
        let inner = match op {
            Arithmetic::Add => value.checked_sub(known)?,
            Arithmetic::Subtract if in_right => known.checked_sub(value)?,
            Arithmetic::Subtract => value.checked_add(known)?,
            _ if known == 0 || value.checked_rem(known)? != 0 => return Some(None),
            _ => value / known,
        };
        self.solve(slot, unknown, inner)
    }

    fn aggregate(&mut self, op: Aggregation, ops: &[Op], term: &Term) -> Flow<i64> {
        let (mut total, mut wide_terms) = (None::<i128>, None);
        let outer = std::mem::replace(&mut self.view.solving, [self.frozen; 2]);
        let flow = self.run(ops, &mut |machine| {
            match machine.value(term) {
                Some(value) => total = Some(combine(op, total, value.into())),
                None => wide_terms = Some(combine(op, wide_terms.take(), machine.exact(term)?)),
            }
            Ok(())
        });
        self.view.solving = outer;
        flow?;
        match self.fitting(total.unwrap_or(0).try_into().ok()) {
            Some(total) if wide_terms.is_none() => Ok(total),
            _ => self.wide_total(op, total, wide_terms),
        }
    }

    fn remembering(&mut self, memo: Option<&Memo>, work: impl FnOnce(&mut Self) -> Flow<i64>) -> Flow<i64> {
        match memo {
            Some(Memo { id, key }) => {
                self.recall(2 * id, key.iter().map(|slot| self.slots[self.base + slot]).collect(), work)
            }
            None => work(self),
        }
    }

    fn recall(&mut self, id: usize, values: Row, work: impl FnOnce(&mut Self) -> Flow<i64>) -> Flow<i64> {
        let key = (id, self.view.solving, values);
        if let Some(&known) = self.memos.get(&key) {
            return Ok(known);
        }
        let result = work(self)?;
        if result == WIDE || key.2.contains(&WIDE) || self.wide.assumed.is_some() {
            return Ok(result);
        }
        if self.memos.len() >= MOST_MEMOS {
            self.memos.clear();
        }
        self.memos.insert(key, result);
        Ok(result)
    }

    #[inline]
    fn test(&mut self, test: &Test) -> Flow<bool> {
        match test {
            Test::Compare(op, left, right) => match (self.value(left), self.value(right)) {
                (Some(left), Some(right)) => Ok(compare(*op, left, right)),
                _ => self.compare_exactly(*op, left, right),
            },
            Test::Within(values, term) => {
                Ok(self.result(term)?.map_or_else(|| self.doubtful(false), |value| values.contains(value)))
            }
            Test::Member(id, terms) => {
                let (relation, flags) = self.relation(*id);
                Ok(self.row(terms)?.map_or_else(|| self.doubtful(false), |row| relation.contains(&row, flags)))
            }
            _ => self.compound(test),
        }
    }

    fn compound(&mut self, test: &Test) -> Flow<bool> {
        match test {
            Test::Not(inner) => self.negatively(|machine| machine.test(inner)).map(|truth| !truth),
            Test::Call(id, terms) => {
                let (callee, Some(row)) = (&self.engine.callees[*id], self.row(terms)?) else {
                    return Ok(self.doubtful(false));
                };
                if !callee.remembered {
                    return self.any(&callee.plans, &row);
                }
                Ok(self.recall(2 * id + 1, row.clone(), |machine| {
                    with_stack(|| machine.any(&callee.plans, &row)).map(i64::from)
                })? != 0)
            }
            Test::Enabled(ty, terms) => match self.row(terms)? {
                Some(row) => with_stack(|| self.enabled(*ty, row)),
                None => Ok(self.doubtful(false)),
            },
            Test::Any(alternatives, memo) => {
                let search = |machine: &mut Self| {
                    found(alternatives.iter().try_for_each(|ops| machine.run(ops, &mut |_| Err(Stop::Found))))
                        .map(i64::from)
                };
                Ok(self.remembering(memo.as_ref(), search)? != 0)
            }
            _ => self.test(test),
        }
    }

    #[inline]
    fn negatively<T>(&mut self, read: impl FnOnce(&mut Self) -> T) -> T {
        self.view.solving.reverse();
        self.wide.negate();
        let result = read(self);
        self.wide.negate();
        self.view.solving.reverse();
        result
    }

    /// Whether everything that an instance leads to by `Syncs with` is ready, itself included.
    fn enabled(&mut self, ty: TypeId, row: Row) -> Flow<bool> {
        let mut pending = vec![Instance { ty, row }];
        let mut seen: FxHashSet<Instance> = pending.iter().cloned().collect();
        let most = self.engine.most_per_step();
        while let Some(Instance { ty, row }) = pending.pop() {
            let plans = &self.engine.syncs[&ty];
            if !self.any(&plans.ready, &row)? {
                return Ok(false);
            }
            for (target, plans) in &plans.targets {
                let followed = self.negatively(|machine| {
                    machine.each(plans, &row, Err(Stop::Found), |row| {
                        if seen.insert(Instance::new(*target, row)) {
                            pending.push(Instance::new(*target, row));
                        }
                        if seen.len() > most { Err(Stop::TooMany) } else { Ok(()) }
                    })
                });
                // It leads to something that is no instance.
                if found(followed)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}
