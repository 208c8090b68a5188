//! The semantics written down as directly as possible, to compare the engine with.
//!
//! It walks the typed expressions, tries every binding, and derives everything again after every
//! step. It shares nothing with the engine after the type checker: not the lowering to rules,
//! not the strata, not the impact analysis.

mod claims;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use eflintc_model::expr::Ty;
use eflintc_model::{Change, ClauseRole, Instance, Kind, Operand, Phrase, Row, Spec, Statement, StatementKind, TypeId};
use world::{World, skipping};

type Set = BTreeSet<Instance>;
type Bindings = Vec<Row>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Halt {
    NoValue,
    Missing,
    /// Overflow, a conflict, a trigger outside its domain, or several models.
    Error,
    /// More than brute force can do, or a reading that the semantics leaves open.
    Undecided,
}

#[derive(Debug, Default, PartialEq)]
pub struct Effects {
    pub truths: Vec<bool>,
    pub lists: Vec<Set>,
    pub performed: Set,
    pub violations: Set,
}

#[derive(Clone)]
pub struct Naive {
    pub spec: Arc<Spec>,
    pub stated: BTreeMap<Instance, bool>,
    derived: Set,
    violated: Set,
}

impl Naive {
    pub fn new(spec: Arc<Spec>) -> Self {
        Self { spec, stated: BTreeMap::new(), derived: Set::new(), violated: Set::new() }
    }

    fn world(&self) -> World<'_> {
        World { spec: &self.spec, stated: &self.stated, derived: [&self.derived; 2], tests: 0 }
    }

    pub fn holding(&self, id: TypeId) -> Result<Set, Halt> {
        let instances = self.world().range(id, true)?.into_iter().map(|row| Instance { ty: id, row });
        instances
            .filter_map(|instance| {
                skipping(self.world().holds(&instance)).map(|holds| holds.then_some(instance)).transpose()
            })
            .collect()
    }

    /// The types that `id` mentions, and those that they mention.
    fn reach(&self, id: TypeId) -> BTreeSet<TypeId> {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![id]);
        while let Some(next) = pending.pop() {
            let mut mentioned: Vec<TypeId> = self.spec[next].fields().iter().map(|field| field.ty).collect();
            for clause in self.spec[next].clauses.iter().filter(|clause| !matches!(clause.role, ClauseRole::Effect(_)))
            {
                mentioned.extend(clause.variables.iter().map(|variable| variable.ty));
                clause.body.walk(&mut |expr| mentioned.extend(expr.ty.instance()));
            }
            pending.extend(mentioned.into_iter().filter(|&ty| seen.insert(ty)));
        }
        seen
    }

    /// Settles each group of types that mention each other, after the groups that it mentions.
    fn derive(&mut self) -> Result<(), Halt> {
        self.derived.clear();
        let reach: BTreeMap<TypeId, BTreeSet<TypeId>> =
            self.spec.types().map(|(id, _)| (id, self.reach(id).into_iter().chain([id]).collect())).collect();
        let mut groups = BTreeMap::<(usize, &BTreeSet<TypeId>), Vec<TypeId>>::new();
        reach
            .iter()
            .filter(|(id, _)| self.spec[**id].has_rules())
            .for_each(|(id, reached)| groups.entry((reached.len(), reached)).or_default().push(*id));
        for group in groups.values() {
            self.derived = self.stable_model(group)?;
        }
        Ok(())
    }

    fn stable_model(&self, group: &[TypeId]) -> Result<Set, Halt> {
        let least_model = |assumed: &Set| {
            let mut model = self.derived.clone();
            loop {
                let world = World { derived: [&model, assumed], ..self.world() };
                let found = group.iter().map(|&id| world.consequences(id)).collect::<Result<Vec<Set>, Halt>>()?;
                let before = model.len();
                model.extend(found.into_iter().flatten());
                match model.len() {
                    size if size == before => return Ok(model),
                    size if size > 3000 => return Err(Halt::Undecided),
                    _ => {}
                }
            }
        };
        let mut lower = self.derived.clone();
        let upper = loop {
            let upper = least_model(&lower)?;
            let next = if upper == lower { upper.clone() } else { least_model(&upper)? };
            if next == lower {
                break upper;
            } else if !next.is_superset(&lower) {
                return Err(Halt::Undecided);
            }
            lower = next;
        };
        let open: Vec<&Instance> = upper.difference(&lower).collect();
        if open.is_empty() {
            return Ok(lower);
        } else if open.len() > 6 {
            return Err(Halt::Undecided);
        }
        let mut models = Vec::new();
        for choice in 0..1 << open.len() {
            let candidate: Set = lower
                .iter()
                .chain(open.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1).map(|(_, atom)| *atom))
                .cloned()
                .collect();
            models.extend((least_model(&candidate)? == candidate).then_some(candidate));
        }
        match models.len() {
            0 => Ok(upper),
            1 => Ok(models.remove(0)),
            _ => Err(Halt::Error),
        }
    }

    fn instances(&self, statement: &Statement) -> Result<Vec<Instance>, Halt> {
        match &statement.operand {
            Operand::Ground(instance) => Ok(vec![instance.clone()]),
            Operand::Clause(clause) => self.world().generate(clause, vec![Row::new(); clause.variables.len()]),
            Operand::Pattern(..) => Err(Halt::Undecided),
        }
    }

    /// The state after `phrase`, and what it did.
    pub fn after(&self, phrase: &Phrase) -> Result<(Self, Effects), Halt> {
        let (mut next, mut effects) = (self.clone(), Effects::default());
        if let Some(spec) = &phrase.spec {
            next.stated.retain(|instance, _| {
                spec.keeps_shape(&self.spec, instance.ty) && spec.in_domain(instance.ty, &instance.row)
            });
            next.spec = spec.clone();
            next.derive()?;
        }
        let (world, mut changes, mut pending) = (next.world(), Vec::new(), Vec::new());
        for statement in &phrase.statements {
            match (statement.kind, &statement.operand) {
                (StatementKind::Query { negated }, Operand::Clause(clause)) if clause.body.ty == Ty::Bool => {
                    effects.truths.push(
                        world.some(
                            clause,
                            &clause.free,
                            &clause.body,
                            true,
                            &vec![Row::new(); clause.variables.len()],
                        )? != negated,
                    );
                }
                (StatementKind::List { holding }, _) => {
                    let kept = next
                        .instances(statement)?
                        .into_iter()
                        .map(|instance| Ok((!holding || world.holds(&instance)?).then_some(instance)));
                    effects.lists.push(kept.filter_map(Result::transpose).collect::<Result<_, Halt>>()?);
                }
                (StatementKind::State(change), _) => {
                    changes.extend(next.instances(statement)?.into_iter().map(|instance| (change, instance)))
                }
                _ => pending.extend(next.instances(statement)?),
            }
        }
        if pending.iter().any(|instance| !next.spec.in_domain(instance.ty, &instance.row)) {
            return Err(Halt::Error);
        }
        let mut syncs = BTreeMap::new();
        while let Some(instance) = pending.pop() {
            if next.spec.in_domain(instance.ty, &instance.row) && effects.performed.insert(instance.clone()) {
                world.ready(&instance)?;
                for change in [Change::Create, Change::Terminate, Change::Obfuscate] {
                    changes.extend(
                        world.yields(ClauseRole::Effect(change), &instance)?.into_iter().map(|target| (change, target)),
                    );
                }
                let targets = world.yields(ClauseRole::SyncsWith, &instance)?;
                pending.extend(targets.clone());
                syncs.insert(instance, targets);
            }
        }
        let spread = |mut marked: Set| loop {
            let more: Vec<&Instance> = syncs
                .iter()
                .filter(|(from, to)| !marked.contains(from) && to.iter().any(|target| marked.contains(target)))
                .map(|(from, _)| from)
                .collect();
            if more.is_empty() {
                return marked;
            }
            marked.extend(more.into_iter().cloned());
        };
        let disabled = spread(
            syncs
                .keys()
                .chain(syncs.values().flatten())
                .filter(|instance| world.ready(instance) != Ok(true))
                .cloned()
                .collect(),
        );
        let blamed = spread(
            disabled
                .into_iter()
                .filter(|instance| syncs.contains_key(instance) && next.spec[instance.ty].kind == Kind::Act)
                .collect(),
        );
        effects.violations = blamed.into_iter().filter(|instance| next.spec[instance.ty].kind.is_act()).collect();
        next.apply(changes)?;
        next.violated.clear();
        for (id, _) in next.spec.clone().types().filter(|(_, ty)| ty.is_watched()) {
            for instance in next.world().range(id, true)?.into_iter().map(|row| Instance { ty: id, row }) {
                if next.world().violated(&instance)? {
                    next.violated.insert(instance);
                }
            }
        }
        effects.violations.extend(next.violated.difference(&self.violated).cloned());
        Ok((next, effects))
    }

    fn apply(&mut self, mut changes: Vec<(Change, Instance)>) -> Result<(), Halt> {
        let created: Set = changes
            .iter()
            .filter(|(change, _)| *change == Change::Create)
            .map(|(_, instance)| instance.clone())
            .collect();
        for instance in &created {
            let Some(width) = self.spec[instance.ty]
                .key_width()
                .filter(|&width| self.spec.in_domain(instance.ty, &instance.row[..width]))
            else {
                continue;
            };
            let is_rival = |other: &&Instance| {
                other.ty == instance.ty && other.row[..width] == instance.row[..width] && *other != instance
            };
            if created.iter().any(|other| is_rival(&other)) {
                return Err(Halt::Error);
            }
            let stated_true = self.stated.iter().filter(|(_, truth)| **truth).map(|(other, _)| other);
            changes.extend(stated_true.filter(is_rival).map(|other| (Change::Terminate, other.clone())));
        }
        changes.sort();
        let before = self.stated.clone();
        for (change, instance) in
            changes.into_iter().filter(|(_, instance)| self.spec.in_domain(instance.ty, &instance.row))
        {
            match change {
                Change::Obfuscate => self.stated.remove(&instance),
                _ => self.stated.insert(instance, change == Change::Create),
            };
        }
        if self.stated == before { Ok(()) } else { self.derive() }
    }
}
