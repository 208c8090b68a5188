//! Orders the conjuncts of a rule: tests as early as they can run, equalities to bind what they
//! can, and otherwise the narrowest source of values.

use eflintc_model::logic::{Aspect, Formula, Predicate, Rule, Slot, Term};
use eflintc_model::{Arithmetic, Comparison, TypeId};
use eflintc_syntax::Diagnostic;

use super::plan::{Callee, CalleeId, Memo, Op, Plan, Plans, SyncPlans, Test};
use super::{Engine, Fault, with_stack};

/// Plans outlive any one state, so they assume this many rows where a domain does not say fewer.
const TYPICAL_ROWS: f64 = 1000.0;
const SHARE_PER_KNOWN_COLUMN: f64 = 0.05;
/// Each split plans the rest of a rule twice.
const MOST_SPLITS: usize = 2;

#[derive(Clone)]
struct Conjunct {
    formula: Formula,
    slots: Vec<Slot>,
    /// Whether it has to wait for the conjuncts before it; `None` until that is worked out.
    waits: Option<bool>,
}

impl From<Formula> for Conjunct {
    fn from(formula: Formula) -> Self {
        Self { slots: formula.free_slots(), formula, waits: None }
    }
}

/// What is known at a point in a plan.
#[derive(Clone, Default)]
struct Known {
    bound: Vec<bool>,
    /// The slots that a loop or a caller varies.
    varying: Vec<Slot>,
    splits: usize,
}

impl Known {
    fn has(&self, slot: Slot) -> bool {
        self.bound.get(slot) == Some(&true)
    }

    fn has_all(&self, term: &Term) -> bool {
        term.all_slots(|slot| self.has(slot))
    }

    fn bind(&mut self, slot: Slot) {
        self.bound.resize(self.bound.len().max(slot + 1), false);
        self.bound[slot] = true;
    }

    fn vary(&mut self, slot: Slot) {
        self.bind(slot);
        self.varying.push(slot);
    }

    /// The one unknown slot of `pattern`, if it can be solved for, and a factor that may be zero.
    fn solvable(&self, pattern: &Term) -> Option<(Slot, Option<Term>)> {
        match pattern {
            Term::Slot(slot) if !self.has(*slot) => Some((*slot, None)),
            Term::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply), left, right) => {
                let (unknown, known) = if self.has_all(left) { (right, left) } else { (left, right) };
                let (slot, factor) = self.solvable(unknown).filter(|_| self.has_all(known))?;
                match (op, known.constant(), factor) {
                    (Arithmetic::Multiply, None, None) => Some((slot, Some((**known).clone()))),
                    (Arithmetic::Multiply, None | Some(0), _) => None,
                    (_, _, factor) => Some((slot, factor)),
                }
            }
            _ => None,
        }
    }
}

struct Planner<'a> {
    engine: &'a mut Engine,
    rule: Option<&'a Rule>,
    frame: usize,
    calls: bool,
}

impl Engine {
    /// Plans `rule` for a caller that gives the values of `inputs`, and the row of `settled` if any.
    pub fn plan(&mut self, rule: &Rule, inputs: &[Term], settled: Option<&Formula>) -> Result<Plans, Fault> {
        Ok(self.plan_rule(rule, inputs, settled, &mut false)?.into())
    }

    /// Plans a rule whose first `width` slots the caller fills.
    pub fn plan_given(&mut self, rule: &Rule, width: usize) -> Result<Plans, Fault> {
        self.plan(rule, &(0..width).map(Term::Slot).collect::<Vec<_>>(), None)
    }

    fn plan_rule(
        &mut self,
        rule: &Rule,
        inputs: &[Term],
        settled: Option<&Formula>,
        calls: &mut bool,
    ) -> Result<Vec<Plan>, Fault> {
        let mut planner = Planner { engine: self, rule: Some(rule), frame: rule.slots.len(), calls: false };
        let (mut known, mut equalities, mut wanted) = (Known::default(), Vec::new(), Vec::new());
        let inputs: Vec<Slot> = inputs.iter().map(|term| planner.receive(term, &mut known, &mut equalities)).collect();
        rule.head.iter().for_each(|term| term.for_each_slot(&mut |slot| wanted.push(slot)));
        let mut plans = Vec::new();
        // A body that has been folded to false has lost the conjuncts that give its slots values.
        for branch in rule.body.branches().into_iter().filter(|_| !rule.body.is(false)) {
            let conjuncts = branch.into_iter().filter(|conjunct| Some(conjunct) != settled).map(Conjunct::from);
            let ops =
                planner.conjunction(conjuncts.chain(equalities.iter().cloned()).collect(), known.clone(), &wanted)?;
            let ops = ops.ok_or_else(|| {
                Fault::from(Diagnostic::error(rule.span, "a variable here has no values that could be listed"))
            })?;
            plans.push(Plan {
                frame: planner.frame,
                inputs: inputs.clone(),
                ops,
                head: rule.head.clone(),
                span: rule.span,
            });
        }
        *calls |= planner.calls;
        Ok(plans)
    }

    /// Plans a predicate for a caller that knows the marked columns.
    pub fn callee(&mut self, predicate: Predicate, known: &[bool]) -> Result<CalleeId, Fault> {
        let key = (predicate, known.to_vec());
        if let Some(&id) = self.callee_ids.get(&key) {
            return Ok(id);
        }
        let (spec, mut plans, mut remembered) = (self.spec.clone(), Vec::new(), false);
        for rule in &spec.logic[predicate].rules {
            let inputs: Vec<Term> =
                rule.head.iter().zip(known).filter(|(_, known)| **known).map(|(term, _)| term.clone()).collect();
            plans.extend(with_stack(|| self.plan_rule(rule, &inputs, None, &mut remembered))?);
        }
        self.callees.push(Callee { plans: plans.into(), remembered });
        self.callee_ids.insert(key, self.callees.len() - 1);
        Ok(self.callees.len() - 1)
    }

    /// Plans the `Syncs with` of `ty` and of every type that it leads to.
    pub fn plan_syncs(&mut self, ty: TypeId) -> Result<(), Fault> {
        let (spec, mut pending) = (self.spec.clone(), vec![ty]);
        while let Some(ty) = pending.pop() {
            if self.syncs.contains_key(&ty) {
                continue;
            }
            let (ready, mut targets) = (self.tester(spec.ready(ty))?, Vec::new());
            for sync in &spec.logic.transition(ty).syncs {
                targets.push((sync.ty, self.plan_given(&sync.rule, spec[ty].width())?));
                pending.push(sync.ty);
            }
            self.syncs.insert(ty, SyncPlans { ready, targets }.into());
        }
        Ok(())
    }

    /// Plans that succeed when the row given to them is in `predicate`.
    pub fn tester(&mut self, predicate: Predicate) -> Result<Plans, Fault> {
        if let Some(plans) = self.testers.get(&predicate) {
            return Ok(plans.clone());
        }
        let inputs: Vec<Slot> = (0..self.spec[predicate.ty].width()).collect();
        let row: Vec<Term> = inputs.iter().copied().map(Term::Slot).collect();
        let test = Planner { engine: self, rule: None, frame: 0, calls: false }.atom(predicate, &row)?;
        let plans: Plans =
            [Plan { frame: inputs.len(), inputs, ops: vec![Op::Test(test)], head: Vec::new(), span: None }].into();
        self.testers.insert(predicate, plans.clone());
        Ok(plans)
    }
}

/// `None` when some slot has no source of values.
type Planned<T> = Result<Option<T>, Fault>;

impl Planner<'_> {
    /// The slot into which to put a value that `term` has to equal.
    fn receive(&mut self, term: &Term, known: &mut Known, equalities: &mut Vec<Conjunct>) -> Slot {
        let slot = term.slot().filter(|&slot| !known.has(slot)).unwrap_or_else(|| {
            self.frame += 1;
            equalities.push(Formula::Compare(Comparison::Equal, term.clone(), Term::Slot(self.frame - 1)).into());
            self.frame - 1
        });
        known.vary(slot);
        slot
    }

    /// Ops that succeed for each value of the `wanted` slots that makes all of `rest` true.
    fn conjunction(&mut self, mut rest: Vec<Conjunct>, mut known: Known, wanted: &[Slot]) -> Planned<Vec<Op>> {
        let mut ops = Vec::new();
        loop {
            let mut all_taken = true;
            let is_ready = |conjunct: &mut Conjunct| {
                let waits = *conjunct.waits.get_or_insert_with(|| {
                    self.rule.is_some_and(|rule| self.engine.spec.logic.must_wait(rule, &conjunct.formula))
                });
                let has_inputs = !matches!(conjunct.formula, Formula::Aggregate(_))
                    && conjunct.slots.iter().all(|&slot| known.has(slot));
                all_taken &= has_inputs;
                has_inputs && (all_taken || !waits)
            };
            for ready in rest.extract_if(.., is_ready).collect::<Vec<_>>() {
                let Some(test) = self.test(&ready.formula, &known)? else { return Ok(None) };
                ops.push(Op::Test(test));
            }
            if rest.is_empty() {
                return Ok(Some(ops));
            }
            if let Some((position, op, factor)) = solve(self.rule, &rest, &known) {
                let (Op::Let(slot, _) | Op::Solve { slot, .. }) = op else { continue };
                let unsolved = factor.is_some().then(|| (rest.clone(), Known { splits: MOST_SPLITS, ..known.clone() }));
                rest.remove(position);
                known.bind(slot);
                let (Some(factor), Some((all, unknown))) = (factor, unsolved) else {
                    ops.push(op);
                    continue;
                };
                known.splits += 1;
                let (Some(solved), Some(zero)) =
                    (self.conjunction(rest, known, wanted)?, self.conjunction(all, unknown, wanted)?)
                else {
                    return Ok(None);
                };
                ops.push(Op::Split { factor, nonzero: [op].into_iter().chain(solved).collect(), zero });
                return Ok(Some(ops));
            }
            let next = match self.aggregate(&mut rest, &mut known)? {
                Some(op) => Some(op),
                None => match detach(&mut rest, &known, wanted) {
                    Some(part) => {
                        let key = part
                            .iter()
                            .flat_map(|conjunct| &conjunct.slots)
                            .copied()
                            .filter(|&slot| known.has(slot))
                            .collect();
                        self.conjunction(part, known.clone(), &[])?
                            .map(|inner| Op::Test(self.any(vec![inner], key, &known)))
                    }
                    None => self.source(&mut rest, &mut known)?,
                },
            };
            let Some(op) = next else { return Ok(None) };
            ops.push(op);
        }
    }

    fn memo(&mut self, mut key: Vec<Slot>, known: &Known) -> Option<Memo> {
        key.sort_unstable();
        key.dedup();
        known.varying.iter().any(|slot| !key.contains(slot)).then(|| {
            self.engine.memos += 1;
            Memo { id: self.engine.memos, key }
        })
    }

    fn any(&mut self, alternatives: Vec<Vec<Op>>, key: Vec<Slot>, known: &Known) -> Test {
        let memo = alternatives.iter().flatten().any(Op::is_costly).then(|| self.memo(key, known));
        Test::Any(alternatives, memo.flatten())
    }

    fn alternatives(&mut self, formula: &Formula, known: &Known, wanted: &[Slot]) -> Planned<Vec<Vec<Op>>> {
        let branches = match formula {
            Formula::Or(parts) => parts.iter().flat_map(Formula::branches).collect(),
            Formula::Exists(_, body) => body.branches(),
            _ => vec![formula.conjuncts().to_vec()],
        };
        let mut alternatives = Vec::new();
        for branch in branches {
            let conjuncts: Vec<Conjunct> = branch.into_iter().map(Conjunct::from).collect();
            let binds_all = wanted.iter().all(|slot| conjuncts.iter().any(|conjunct| conjunct.slots.contains(slot)));
            let Some(ops) = self.conjunction(conjuncts, known.clone(), wanted)?.filter(|_| binds_all) else {
                return Ok(None);
            };
            alternatives.push(ops);
        }
        Ok(Some(alternatives))
    }

    /// A formula whose slots are all known.
    fn test(&mut self, formula: &Formula, known: &Known) -> Planned<Test> {
        Ok(match formula {
            Formula::Compare(op, left, right) => Some(Test::Compare(*op, left.clone(), right.clone())),
            Formula::InDomain(ty, term) => {
                self.engine.spec[*ty].values().map(|values| Test::Within(values.clone(), term.clone()))
            }
            Formula::Atom(predicate, terms) => Some(self.atom(*predicate, terms)?),
            Formula::Not(inner) => self.test(inner, known)?.map(|test| Test::Not(Box::new(test))),
            _ => self
                .alternatives(formula, known, &[])?
                .map(|alternatives| self.any(alternatives, formula.free_slots(), known)),
        })
    }

    fn atom(&mut self, predicate: Predicate, terms: &[Term]) -> Result<Test, Fault> {
        if let Some(relation) = self.engine.relation_of(predicate) {
            return Ok(Test::Member(relation, terms.to_vec()));
        }
        self.calls = true;
        if predicate.aspect == Aspect::Enabled {
            with_stack(|| self.engine.plan_syncs(predicate.ty))?;
            return Ok(Test::Enabled(predicate.ty, terms.to_vec()));
        }
        Ok(Test::Call(self.engine.callee(predicate, &vec![true; terms.len()])?, terms.to_vec()))
    }

    /// The first aggregate whose inputs are known.
    fn aggregate(&mut self, rest: &mut Vec<Conjunct>, known: &mut Known) -> Planned<Op> {
        let is_ready = |conjunct: &Conjunct| matches!(&conjunct.formula, Formula::Aggregate(aggregate) if conjunct.slots.iter().all(|&slot| slot == aggregate.result || known.has(slot)));
        let Some(Conjunct { formula: Formula::Aggregate(aggregate), mut slots, .. }) = rest
            .iter()
            .position(is_ready)
            .filter(|&position| position == 0 || rest[position].waits != Some(true))
            .map(|position| rest.remove(position))
        else {
            return Ok(None);
        };
        let conjuncts = aggregate.body.conjuncts().iter().cloned().map(Conjunct::from).collect();
        let Some(ops) = self.conjunction(conjuncts, known.clone(), &aggregate.slots)? else {
            return Err(Diagnostic::error(None, "a variable of an aggregate has no values that could be listed").into());
        };
        slots.retain(|&slot| slot != aggregate.result);
        let memo = self.memo(slots, known);
        let result = self.receive(&Term::Slot(aggregate.result), known, rest);
        known.varying.pop();
        Ok(Some(Op::Aggregate { op: aggregate.op, ops, term: aggregate.term, result, memo }))
    }

    /// How many ways a conjunct is expected to have of binding new slots, if it can bind any.
    fn estimate(&self, conjunct: &Conjunct, rest: &[Conjunct], known: &Known) -> Option<f64> {
        let spec = &self.engine.spec;
        match &conjunct.formula {
            Formula::InDomain(ty, Term::Slot(slot)) => {
                let sides = limits(*slot, rest, known).len();
                Some(spec.size(*ty)? as f64 * 0.5_f64.powi(sides as i32))
            }
            Formula::Atom(predicate, terms) if spec.logic[*predicate].enumerable => {
                let open = || terms.iter().zip(&spec[predicate.ty].leaves).filter(|(term, _)| !known.has_all(term));
                open().find(|(term, _)| known.solvable(term).is_some_and(|(_, factor)| factor.is_none()))?;
                let domain: f64 =
                    open().map(|(_, leaf)| spec.size(leaf.ty).map_or(f64::INFINITY, |size| size as f64)).product();
                let rows =
                    domain.min(TYPICAL_ROWS * SHARE_PER_KNOWN_COLUMN.powi((terms.len() - open().count()) as i32));
                let weight = match self.engine.relation_of(*predicate) {
                    Some(_) if predicate.is_stated() => 0.5,
                    Some(_) => 0.75,
                    None => 4.0,
                };
                Some(rows.max(1.0) * weight / open().count() as f64)
            }
            _ => None,
        }
    }

    /// A loop over the narrowest source of values.
    fn source(&mut self, rest: &mut Vec<Conjunct>, known: &mut Known) -> Planned<Op> {
        let estimates = rest
            .iter()
            .enumerate()
            .filter_map(|(position, conjunct)| Some((self.estimate(conjunct, rest, known)?, position)));
        let Some((_, position)) = estimates.min_by(|a, b| a.0.total_cmp(&b.0)) else { return self.union(rest, known) };
        Ok(match rest.remove(position).formula {
            Formula::InDomain(ty, Term::Slot(slot)) => {
                let limits = limits(slot, rest, known);
                known.vary(slot);
                self.engine.spec[ty].values().map(|values| Op::Range { slot, values: values.clone(), limits })
            }
            Formula::Atom(predicate, terms) => {
                let given: Vec<bool> = terms.iter().map(|term| known.has_all(term)).collect();
                let columns =
                    |wanted: bool| (0..terms.len()).filter(|&column| given[column] == wanted).collect::<Vec<_>>();
                let key: Vec<Term> = columns(true).into_iter().map(|column| terms[column].clone()).collect();
                let binds = columns(false)
                    .into_iter()
                    .map(|column| (column, self.receive(&terms[column], known, rest)))
                    .collect();
                Some(match self.engine.relation_of(predicate) {
                    Some(relation) => {
                        let index = (!key.is_empty()).then(|| self.engine.relations[relation].index(&columns(true)));
                        Op::Scan { relation, index, key, binds }
                    }
                    None => {
                        self.calls = true;
                        Op::Enumerate { callee: self.engine.callee(predicate, &given)?, inputs: key, binds }
                    }
                })
            }
            _ => None,
        })
    }

    /// The last resort: an `Or` or `Exists` that can list the values of its own unknown slots.
    fn union(&mut self, rest: &mut Vec<Conjunct>, known: &mut Known) -> Planned<Op> {
        for position in 0..rest.len() {
            let slots: Vec<Slot> = rest[position].slots.iter().copied().filter(|&slot| !known.has(slot)).collect();
            if matches!(rest[position].formula, Formula::Or(_) | Formula::Exists(..))
                && let Some(alternatives) = self.alternatives(&rest[position].formula, known, &slots)?
            {
                rest.remove(position);
                slots.iter().for_each(|&slot| known.vary(slot));
                return Ok(Some(Op::Union { alternatives, slots }));
            }
        }
        Ok(None)
    }
}

/// An equality that determines a slot: its position, its op, and the factor that must not be zero.
fn solve(rule: Option<&Rule>, rest: &[Conjunct], known: &Known) -> Option<(usize, Op, Option<Term>)> {
    let solutions = rest.iter().enumerate().filter_map(|(position, conjunct)| {
        let Formula::Compare(Comparison::Equal, left, right) = &conjunct.formula else { return None };
        let (pattern, value) = if known.has_all(left) { (right, left) } else { (left, right) };
        let (slot, factor) = known
            .solvable(pattern)
            .filter(|(_, factor)| known.has_all(value) && (factor.is_none() || known.splits < MOST_SPLITS))?;
        // Only the conjuncts about the slot itself can be passed over, so that they become look-ups.
        let is_early = rest[..position].iter().any(|earlier| !earlier.slots.contains(&slot));
        if is_early && rule.is_some_and(|rule| rule.term_may_overflow(value)) {
            return None;
        }
        let op = match pattern {
            Term::Slot(_) => Op::Let(slot, value.clone()),
            _ => Op::Solve { slot, pattern: pattern.clone(), value: value.clone() },
        };
        Some((position, op, factor))
    });
    solutions.min_by_key(|(_, _, factor)| factor.is_some())
}

/// The inequalities that bound `slot` by what is known.
fn limits(slot: Slot, rest: &[Conjunct], known: &Known) -> Vec<(Comparison, Term)> {
    let bounds = rest.iter().filter_map(|conjunct| match &conjunct.formula {
        Formula::Compare(Comparison::Equal | Comparison::NotEqual, ..) => None,
        Formula::Compare(op, left, right) if left.slot() == Some(slot) && known.has_all(right) => {
            Some((*op, right.clone()))
        }
        Formula::Compare(op, left, right) if right.slot() == Some(slot) && known.has_all(left) => {
            Some((op.mirrored(), left.clone()))
        }
        _ => None,
    });
    bounds.collect()
}

/// Splits off conjuncts that share no unknown slot with the others or with the result. One
/// solution of them is enough.
fn detach(rest: &mut Vec<Conjunct>, known: &Known, wanted: &[Slot]) -> Option<Vec<Conjunct>> {
    if rest.iter().any(|conjunct| conjunct.waits == Some(true)) {
        return None;
    }
    let mut reached: Vec<Slot> = wanted.iter().copied().filter(|&slot| !known.has(slot)).collect();
    let is_whole_question = wanted.is_empty();
    if is_whole_question {
        reached.extend(rest.last()?.slots.iter().copied().filter(|&slot| !known.has(slot)));
    }
    let mut joined = vec![false; rest.len()];
    loop {
        let before = reached.len();
        for (conjunct, joined) in rest.iter().zip(&mut joined) {
            if !*joined && conjunct.slots.iter().any(|slot| reached.contains(slot)) {
                *joined = true;
                for &slot in &conjunct.slots {
                    if !known.has(slot) && !reached.contains(&slot) {
                        reached.push(slot);
                    }
                }
            }
        }
        if reached.len() == before {
            break;
        }
    }
    let mut joined = joined.into_iter();
    Some(rest.extract_if(.., |_| joined.next() == Some(false)).collect::<Vec<_>>()).filter(|part| !part.is_empty())
}
