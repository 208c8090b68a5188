//! Legal models: the ways in which rules can be in force, given which of them defeat which.
//!
//! They are the stable models of a program in which a rule is in force when its precondition holds
//! and nothing defeats it.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_syntax::{Diagnostic, Span};

use super::ground::{Formula, Grounder, Value};
use super::{Executable, Refusable, RuleBase};
use crate::module::{Modifier, Module};
use crate::print::joined;
use crate::term::Term;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Defeat {
    pub rule: String,
    pub by: String,
    /// `despite`, `subjectTo` or `strongSubjectTo`
    pub modifier: &'static str,
}

/// A rule is named with the values of its variables, as in `limit bus`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LegalModel {
    /// Each with its conclusions. Facts are left out.
    pub in_force: Vec<(String, Vec<String>)>,
    pub defeats: Vec<Defeat>,
    pub holds: Vec<String>,
    /// The declared conflicts whose members all hold, since no priority settles them.
    pub conflicts: Vec<(String, Vec<String>)>,
}

struct Instance<'a> {
    rule: &'a Executable,
    values: Vec<Value>,
    condition: Formula,
    conclusions: Vec<usize>,
    /// Who would defeat it, how, and when.
    threats: Vec<(usize, Modifier, Formula)>,
}

fn applied(name: &str, values: &[Value]) -> String {
    joined([name.to_owned()].into_iter().chain(values.iter().map(Value::to_string)), " ")
}

/// An interpretation has a truth value for each atom, and after those one for each instance of a
/// rule, which says whether it is in force.
struct Ground<'a> {
    grounder: Grounder<'a>,
    instances: Vec<Instance<'a>>,
    conflicts: Vec<Instance<'a>>,
}

/// At most `most` models, and whether there are more.
pub fn legal_models(module: &Module, most: usize) -> Result<(Vec<LegalModel>, bool), Diagnostic> {
    let base = RuleBase::new(module)?;
    let mut ground = Ground::new(&base)?;
    let width = ground.grounder.atom_count + ground.instances.len();
    let (mut pending, mut models) = (vec![(vec![false; width], vec![true; width])], Vec::new());
    let span = module.rules.first().map(|rule| rule.span).unwrap_or_default();
    while let Some((mut sure, mut possible)) = pending.pop() {
        if !ground.narrow(&mut sure, &mut possible, span)? {
            continue;
        }
        match (0..width).rfind(|&position| sure[position] != possible[position]) {
            None if models.len() == most => return Ok((models, true)),
            None => models.push(ground.describe(&sure)),
            Some(open) => {
                let (mut with, mut without) = (sure.clone(), possible.clone());
                (with[open], without[open]) = (true, false);
                pending.extend([(with, possible), (sure, without)]);
            }
        }
    }
    Ok((models, false))
}

impl<'a> Ground<'a> {
    fn new(base: &'a RuleBase<'a>) -> Refusable<Self> {
        let mut ground = Self { grounder: Grounder::new(base), instances: Vec::new(), conflicts: Vec::new() };
        let mut known = None;
        while known != Some(ground.grounder.atom_count) {
            known = Some(ground.grounder.atom_count);
            ground.instances = ground.instantiate(&base.rules, |rule| rule.condition.clone())?;
        }
        ground.conflicts =
            ground.instantiate(&base.conflicts, |conflict| Term::all(conflict.conclusions.clone(), conflict.span))?;
        let mut by_rule: BTreeMap<Option<usize>, Vec<usize>> = BTreeMap::new();
        ground
            .instances
            .iter()
            .enumerate()
            .for_each(|(number, instance)| by_rule.entry(instance.rule.position).or_default().push(number));
        let rules: BTreeMap<_, _> = base.rules.iter().map(|rule| (rule.position, rule)).collect();
        for priority in &base.module.priorities {
            let (lower, higher) = (Some(priority.lower), Some(priority.higher));
            base.module.carried_over(
                Term::all([], priority.span),
                &rules[&higher].variables,
                &rules[&lower].variables,
                priority.span,
            )?;
            for &low in by_rule.get(&lower).into_iter().flatten() {
                for &high in by_rule.get(&higher).into_iter().flatten() {
                    ground.grounder.spend(1, priority.span)?;
                    if ground.instances[low].values.iter().zip(&ground.instances[high].values).all(|(a, b)| a == b) {
                        ground.grounder.spend(ground.conflicts.len(), priority.span)?;
                        let threat = ground.threat(low, high, priority.modifier);
                        ground.instances[low].threats.push((high, priority.modifier, threat));
                    }
                }
            }
        }
        Ok(ground)
    }

    fn instantiate(
        &mut self,
        rules: &'a [Executable],
        condition: impl Fn(&Executable) -> Term,
    ) -> Refusable<Vec<Instance<'a>>> {
        let mut instances = Vec::new();
        for rule in rules {
            for (mut scope, condition) in self.grounder.bindings(&rule.variables, &condition(rule), &mut Vec::new())? {
                let values = rule
                    .variables
                    .iter()
                    .filter_map(|variable| scope.iter().find(|bound| bound.0 == variable.name))
                    .map(|bound| bound.1.clone())
                    .collect();
                let conclusions = rule
                    .conclusions
                    .iter()
                    .map(|atom| self.grounder.conclude(atom, &mut scope))
                    .collect::<Refusable<_>>()?;
                instances.push(Instance { rule, values, condition, conclusions, threats: Vec::new() });
            }
        }
        Ok(instances)
    }

    fn threat(&self, low: usize, high: usize, modifier: Modifier) -> Formula {
        let in_force = Formula::Atom(self.grounder.atom_count + high);
        let (ours, theirs) = (&self.instances[low].conclusions, &self.instances[high].conclusions);
        match modifier {
            Modifier::Despite => self.instances[high].condition.clone(),
            Modifier::StrongSubjectTo => in_force,
            Modifier::SubjectTo => {
                let involves_both = |set: &&Instance<'_>| {
                    ours.iter().any(|own| !theirs.contains(own) && set.conclusions.contains(own))
                        && theirs.iter().any(|other| set.conclusions.contains(other))
                };
                let completed = self.conflicts.iter().filter(involves_both).map(|set| {
                    Formula::junction(
                        true,
                        set.conclusions
                            .iter()
                            .filter(|atom| !ours.contains(atom))
                            .map(|&atom| Formula::Atom(atom))
                            .collect(),
                    )
                });
                Formula::junction(true, vec![in_force, Formula::junction(false, completed.collect())])
            }
        }
    }

    /// Everything that follows when negations and defeats are judged by `assumed`.
    fn consequences(&mut self, assumed: &[bool], span: Span) -> Refusable<Vec<bool>> {
        let (mut reached, mut grows, atoms) = (vec![false; assumed.len()], true, self.grounder.atom_count);
        while std::mem::take(&mut grows) {
            self.grounder.spend(4 * assumed.len(), span)?;
            for (number, instance) in self.instances.iter().enumerate() {
                if !reached[atoms + number]
                    && instance.condition.holds(&reached, assumed)
                    && !instance.threats.iter().any(|threat| threat.2.holds(assumed, &reached))
                {
                    instance
                        .conclusions
                        .iter()
                        .copied()
                        .chain([atoms + number])
                        .for_each(|position| reached[position] = true);
                    grows = true;
                }
            }
        }
        Ok(reached)
    }

    /// Draws what follows from the choices so far, and says whether they can still be a model.
    fn narrow(&mut self, sure: &mut [bool], possible: &mut [bool], span: Span) -> Refusable<bool> {
        loop {
            let (at_least, at_most, mut changed) =
                (self.consequences(possible, span)?, self.consequences(sure, span)?, false);
            for position in 0..sure.len() {
                let narrowed = (sure[position] || at_least[position], possible[position] && at_most[position]);
                if narrowed == (true, false) {
                    return Ok(false);
                }
                changed |= narrowed != (sure[position], possible[position]);
                (sure[position], possible[position]) = narrowed;
            }
            if !changed {
                return Ok(true);
            }
        }
    }

    fn describe(&self, truth: &[bool]) -> LegalModel {
        let atoms: BTreeMap<usize, String> = self
            .grounder
            .atoms
            .iter()
            .flat_map(|(predicate, rows)| rows.iter().map(|(row, &atom)| (atom, applied(predicate, row))))
            .collect();
        let name = |instance: &Instance<'_>| applied(&instance.rule.name, &instance.values);
        let with_atoms = |instance: &Instance<'_>| {
            (name(instance), instance.conclusions.iter().map(|atom| atoms[atom].clone()).collect())
        };
        let mut model = LegalModel::default();
        for (number, instance) in
            self.instances.iter().enumerate().filter(|(_, instance)| instance.condition.holds(truth, truth))
        {
            let is_fact = instance.rule.position.is_none()
                || instance.rule.condition.conjuncts().is_empty()
                    && instance.values.is_empty()
                    && instance.threats.is_empty();
            model.in_force.extend((truth[atoms.len() + number] && !is_fact).then(|| with_atoms(instance)));
            let defeats = instance.threats.iter().filter(|threat| threat.2.holds(truth, truth));
            model.defeats.extend(defeats.map(|(by, modifier, _)| Defeat {
                rule: name(instance),
                by: name(&self.instances[*by]),
                modifier: modifier.keyword(),
            }));
        }
        model.holds = atoms
            .iter()
            .filter(|(atom, _)| truth[**atom])
            .map(|(_, text)| text.clone())
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        model.conflicts =
            self.conflicts.iter().filter(|set| set.condition.holds(truth, truth)).map(with_atoms).collect();
        model
    }
}
