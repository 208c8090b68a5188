//! One step: what is performed, what is a violation, and what gets stated. It only reads.

use std::sync::Arc;

use eflintc_model::logic::Need;
use eflintc_model::{Change, Instance, Kind, TypeId};
use eflintc_syntax::Span;
use rustc_hash::FxHashMap;

use crate::engine::{Engine, Fault, Plans};
use crate::{Missing, Performed, Request};

#[derive(Debug)]
pub(crate) struct TransitionPlans {
    needs: Vec<Plans>,
    effects: Vec<Plans>,
    syncs: Vec<Plans>,
}

/// Each transition's plans, made when it is first performed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Transitions(FxHashMap<TypeId, Arc<TransitionPlans>>);

#[derive(Default)]
pub(crate) struct Step {
    pub performed: Vec<Performed>,
    /// The positions in `performed` of the act violations.
    pub violating: Vec<usize>,
    /// One change for each instance, sorted by instance.
    pub writes: Vec<(Instance, Change)>,
    /// Effects on instances outside their domains, and the clauses that they come from.
    pub dropped: Vec<(Instance, Option<Span>)>,
    /// Stated instances that a dropped request displaces all the same.
    pub displaced_by_dropped: Vec<Instance>,
}

pub(crate) enum Halt {
    Missing(Missing),
    Fault(Fault),
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

pub(crate) fn require(engine: &Engine, need: &Need, plans: &Plans, inputs: &[i64]) -> Result<(), Halt> {
    match engine.first(plans, inputs)? {
        None => Ok(()),
        Some(_) if need.whole_type => Err(Halt::Missing(Missing::Type(need.ty))),
        Some(row) => Err(Halt::Missing(Missing::Instance(Instance { ty: need.ty, row }))),
    }
}

impl Transitions {
    fn plans(&mut self, engine: &mut Engine, ty: TypeId) -> Result<Arc<TransitionPlans>, Fault> {
        if let Some(plans) = self.0.get(&ty) {
            return Ok(plans.clone());
        }
        let spec = engine.spec.clone();
        let (transition, mut plan) = (spec.logic.transition(ty), |rule| engine.plan_given(rule, spec[ty].width()));
        let plans = Arc::new(TransitionPlans {
            needs: transition.needs.iter().map(|need| plan(&need.rule)).collect::<Result<_, _>>()?,
            effects: transition.effects.iter().map(|(_, effect)| plan(&effect.rule)).collect::<Result<_, _>>()?,
            syncs: transition.syncs.iter().map(|sync| plan(&sync.rule)).collect::<Result<_, _>>()?,
        });
        self.0.insert(ty, plans.clone());
        Ok(plans)
    }

    /// What an instance synchronises with directly, inside its domain or not, and by which clause.
    pub fn targets(&mut self, engine: &mut Engine, instance: &Instance) -> Result<Vec<(usize, Instance)>, Fault> {
        let (plans, mut targets) = (self.plans(engine, instance.ty)?, Vec::new());
        let clauses = engine.spec.logic.transition(instance.ty).syncs.iter().zip(&plans.syncs);
        for (clause, (sync, plans)) in clauses.enumerate() {
            let rows = engine.rows(plans, &instance.row)?;
            targets.extend(rows.into_iter().map(|row| (clause, Instance { ty: sync.ty, row })));
        }
        Ok(targets)
    }

    pub fn effects(&mut self, engine: &mut Engine, instance: &Instance) -> Result<Vec<(Change, Instance)>, Fault> {
        let (plans, mut effects) = (self.plans(engine, instance.ty)?, Vec::new());
        for ((change, effect), plans) in engine.spec.logic.transition(instance.ty).effects.iter().zip(&plans.effects) {
            effects.extend(
                engine.rows(plans, &instance.row)?.into_iter().map(|row| (*change, Instance { ty: effect.ty, row })),
            );
        }
        Ok(effects)
    }

    pub fn step(&mut self, engine: &mut Engine, requests: &[Request]) -> Result<Step, Halt> {
        let (spec, most) = (engine.spec.clone(), engine.most_per_step());
        let (mut step, mut positions) = (Step::default(), FxHashMap::<Instance, usize>::default());
        let mut effects: Vec<(Instance, Change, Option<Span>)> = Vec::new();
        let mut perform = |performed: &mut Vec<Performed>, instance: &Instance, parent| {
            *positions.entry(instance.clone()).or_insert_with(|| {
                performed.push(Performed { instance: instance.clone(), enabled: true, parent });
                performed.len() - 1
            })
        };
        for request in requests {
            match request {
                Request::State(change, instance) => effects.push((instance.clone(), *change, None)),
                Request::Trigger(instance) if spec.in_domain(instance.ty, &instance.row) => {
                    _ = perform(&mut step.performed, instance, None)
                }
                Request::Trigger(instance) => return Err(Fault::OutsideDomain(instance.clone()).into()),
            }
        }
        // Pairs of a synchronised transition and one that synchronises with it.
        let (mut edges, mut position) = (Vec::new(), 0);
        while let Some(Performed { instance, .. }) = step.performed.get(position).cloned() {
            let (transition, plans) = (spec.logic.transition(instance.ty), self.plans(engine, instance.ty)?);
            for (need, plans) in transition.needs.iter().zip(&plans.needs) {
                require(engine, need, plans, &instance.row)?;
            }
            step.performed[position].enabled = engine.contains(spec.ready(instance.ty), &instance.row)?;
            for ((change, effect), plans) in transition.effects.iter().zip(&plans.effects) {
                let rows = engine.rows(plans, &instance.row)?;
                effects
                    .extend(rows.into_iter().map(|row| (Instance { ty: effect.ty, row }, *change, effect.rule.span)));
            }
            for (_, target) in self.targets(engine, &instance)? {
                if spec.in_domain(target.ty, &target.row) {
                    edges.push((perform(&mut step.performed, &target, Some(position)), position));
                } else {
                    step.performed[position].enabled = false;
                }
            }
            if step.performed.len().max(effects.len()).max(edges.len() / 4) * instance.row.len().div_ceil(4).max(1)
                > most
            {
                let culprit = transition.syncs.first().map_or(spec[instance.ty].span, |sync| sync.rule.span);
                return Err(Fault::TooMany(culprit, most).into());
            }
            position += 1;
        }
        edges.sort_unstable();
        let disabled = reaching(&edges, step.performed.iter().map(|performed| !performed.enabled).collect());
        let kind = |position: usize| spec[step.performed[position].instance.ty].kind;
        let blamed = reaching(
            &edges,
            (0..disabled.len()).map(|position| disabled[position] && kind(position) == Kind::Act).collect(),
        );
        step.violating = (0..blamed.len()).filter(|&position| blamed[position] && kind(position).is_act()).collect();
        step.performed.iter_mut().zip(disabled).for_each(|(performed, disabled)| performed.enabled = !disabled);
        step.settle(engine, effects)?;
        Ok(step)
    }
}

/// Spreads the marks from synchronised transitions to those that lead to them.
fn reaching(edges: &[(usize, usize)], mut marked: Vec<bool>) -> Vec<bool> {
    let mut pending: Vec<usize> =
        if edges.is_empty() { Vec::new() } else { (0..marked.len()).filter(|&node| marked[node]).collect() };
    while let Some(node) = pending.pop() {
        let sources = edges[edges.partition_point(|&(target, _)| target < node)..]
            .iter()
            .take_while(|&&(target, _)| target == node);
        pending
            .extend(sources.map(|&(_, source)| source).filter(|&source| !std::mem::replace(&mut marked[source], true)));
    }
    marked
}

impl Step {
    /// Adds what `Var` and `Function` displace, and lets the strongest change to an instance win.
    fn settle(&mut self, engine: &mut Engine, effects: Vec<(Instance, Change, Option<Span>)>) -> Result<(), Fault> {
        let spec = engine.spec.clone();
        let mut created = FxHashMap::<Instance, Instance>::default();
        for (instance, change, clause) in effects {
            let fits = spec.in_domain(instance.ty, &instance.row);
            let key =
                spec[instance.ty].key_width().filter(|_| change == Change::Create).map(|width| &instance.row[..width]);
            if let Some(key) = key.filter(|key| spec.in_domain(instance.ty, key)) {
                match created.insert(Instance::new(instance.ty, key), instance.clone()) {
                    Some(rival) if rival != instance => return Err(Fault::Conflict(rival, instance)),
                    _ => {}
                }
                for displaced in engine.stated_with_key(instance.ty, key) {
                    if !fits && clause.is_none() {
                        self.displaced_by_dropped.push(displaced.clone());
                    }
                    self.writes.push((displaced, Change::Terminate));
                }
            }
            if fits { self.writes.push((instance, change)) } else { self.dropped.push((instance, clause)) }
        }
        self.writes.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        self.writes.dedup_by(|weaker, strongest| weaker.0 == strongest.0);
        Ok(())
    }
}
