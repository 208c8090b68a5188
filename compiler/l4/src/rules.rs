//! Eliminates modifiers and works out derived rules, which leaves plain logic.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_syntax::{Diagnostic, Span};

use crate::expand::Allowance;
use crate::module::{Assertion, Body, Clause, Derivation, Global, Module, ORIGINAL, Origin, Priority, Reference};
use crate::term::{Binder, Name, Operator, Term, Type, Variable, fresh};

/// What a rule that gives way has to find false.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Restriction {
    /// The other rule's precondition.
    #[default]
    Precondition,
    /// That the other rule derives its conclusion.
    Derivability,
}

#[derive(Clone, Debug)]
pub(crate) struct Plain {
    pub clause: Clause,
    /// Named rules about what is derivable, which are in force whenever this one is.
    pub companions: Vec<(Name, Clause)>,
}

/// A module's rules without modifiers.
pub struct RuleSet<'a> {
    pub(crate) module: &'a Module,
    /// By position, and by whether it is the rule before its restrictions.
    pub(crate) rules: BTreeMap<(usize, bool), Plain>,
    /// The predicates that say what one rule derives.
    pub(crate) derivable: BTreeMap<Name, Global>,
}

type Made<T> = Result<T, Diagnostic>;

pub(crate) struct Maker<'a> {
    set: RuleSet<'a>,
    restriction: Restriction,
    allowance: Allowance<'a>,
    above: Vec<Vec<Priority>>,
    overriding: BTreeSet<usize>,
    /// The rules being made, each with where it was asked for.
    open: Vec<((usize, bool), Span)>,
}

impl<'a> RuleSet<'a> {
    pub fn new(module: &'a Module, restriction: Restriction) -> Result<Self, Diagnostic> {
        let mut maker = Maker::new(module, restriction);
        module
            .rules
            .iter()
            .enumerate()
            .try_for_each(|(position, rule)| maker.rule((position, false), rule.span).map(drop))?;
        Ok(maker.set)
    }

    pub(crate) fn name(&self, (position, original): (usize, bool)) -> Name {
        format!("{}{}", self.module.rules[position].name, if original { ORIGINAL } else { "" }).into()
    }

    /// The rules that an assertion is judged by, with their names.
    pub(crate) fn in_force(&self, assertion: &Assertion) -> Vec<(Name, &Clause)> {
        let keys = |names: &[Reference]| names.iter().flat_map(|name| self.module.rule(name)).collect::<BTreeSet<_>>();
        let usual = || {
            (0..self.module.rules.len())
                .filter(|&position| !self.module.rules[position].is_source)
                .map(|position| (position, false))
                .collect()
        };
        let chosen = &(&assertion.only.as_deref().map_or_else(usual, keys) | &keys(&assertion.added))
            - &keys(&assertion.deleted);
        let with_companions = chosen.into_iter().flat_map(|key| {
            let Plain { clause, companions } = &self.rules[&key];
            [(self.name(key), clause)].into_iter().chain(companions.iter().map(|(name, clause)| (name.clone(), clause)))
        });
        let mut seen = BTreeSet::new();
        with_companions.filter(|(name, _)| seen.insert(name.clone())).collect()
    }

    pub(crate) fn globals(&self) -> impl Iterator<Item = &Global> {
        self.module.globals.values().chain(self.derivable.values())
    }
}

impl Module {
    /// `term`, which is about the variables of `higher`, said of those of `lower`. They are paired by
    /// position; any that `higher` has beyond those may have any value.
    pub(crate) fn carried_over(&self, term: Term, higher: &[Variable], lower: &[Variable], span: Span) -> Made<Term> {
        if let Some((theirs, ours)) =
            higher.iter().zip(lower).find(|(theirs, ours)| !self.is_subtype(&ours.ty, &theirs.ty))
        {
            let message = format!(
                "the variables of the two rules do not match: `{}: {}` stands where the overriding rule has `{}: {}`",
                ours.name, ours.ty, theirs.name, theirs.ty
            );
            return Err(Diagnostic::error(span, message)
                .with_help("list them in the same order, or adapt one rule with `remap`"));
        }
        let paired: Vec<_> =
            higher.iter().zip(lower).map(|(theirs, ours)| (theirs.name.clone(), Term::of(ours))).collect();
        Ok(term.quantified(Binder::Exists, &higher[paired.len()..]).substitute(&paired))
    }
}

impl<'a> Maker<'a> {
    pub fn new(module: &'a Module, restriction: Restriction) -> Self {
        let mut above = vec![Vec::new(); module.rules.len()];
        module.priorities.iter().for_each(|priority| above[priority.lower].push(*priority));
        let mut overriding: BTreeSet<usize> = module.priorities.iter().map(|priority| priority.higher).collect();
        for rule in &module.rules {
            if let Body::Derived(Derivation::Restrict(_, higher)) = &rule.body {
                overriding.extend(higher.iter().flat_map(|name| module.rule(name)).map(|key| key.0));
            }
        }
        let set = RuleSet { module, rules: BTreeMap::new(), derivable: BTreeMap::new() };
        Self { set, restriction, allowance: Allowance::new(module), above, overriding, open: Vec::new() }
    }

    pub fn rule(&mut self, key: (usize, bool), asked_at: Span) -> Made<Plain> {
        if let Some(made) = self.set.rules.get(&key) {
            return Ok(made.clone());
        }
        if let Some(start) = self.open.iter().position(|open| open.0 == key) {
            return Err(self.cycle(start, asked_at));
        }
        let rule = &self.set.module.rules[key.0];
        self.open.push((key, asked_at));
        let made = match (&rule.body, key.1) {
            (Body::Written(clause), true) => Plain { clause: clause.clone(), companions: Vec::new() },
            (Body::Derived(derivation), true) => self.derive(derivation, rule.span)?,
            (_, false) => self.restricted(key.0)?,
        };
        let formula = made.clause.formula();
        self.allowance.spend(formula.size, formula.depth.max(self.open.len()), rule.span)?;
        self.open.pop();
        self.set.rules.insert(key, made.clone());
        Ok(made)
    }

    fn cycle(&self, start: usize, closed_at: Span) -> Diagnostic {
        let mut positions: Vec<usize> = self.open[start..].iter().map(|open| open.0.0).collect();
        positions.dedup();
        positions.push(positions[0]);
        let name = |position: usize| &*self.set.module.rules[position].name;
        let names: Vec<&str> = positions.iter().map(|&position| name(position)).collect();
        let error = Diagnostic::error(closed_at, format!("these rules form a cycle: {}", names.join(" -> ")));
        positions.windows(2).fold(error, |error, pair| {
            let (lower, higher) = (name(pair[0]), name(pair[1]));
            error.with_note(
                match self.above[pair[0]]
                    .iter()
                    .find(|priority| priority.higher == pair[1])
                    .map(|priority| priority.modifier.keyword())
                {
                    Some("despite") => format!("`{higher}` holds despite `{lower}`"),
                    Some(_) => format!("`{lower}` is subject to `{higher}`"),
                    None => format!("`{lower}` is derived from `{higher}`"),
                },
            )
        })
    }

    fn restricted(&mut self, position: usize) -> Made<Plain> {
        let rule = &self.set.module.rules[position];
        self.allowance.spend(0, self.open.len(), rule.span)?;
        let mut made = self.rule((position, true), rule.span)?;
        for Priority { higher, span, .. } in self.above[position].clone() {
            self.give_way(&mut made.clause, (higher, false), span)?;
        }
        if self.restriction == Restriction::Derivability && self.overriding.contains(&position) {
            let clause = made.clause.flattened();
            let (predicate, arguments) = concluded(&clause, rule.span, "restricting by derivability")?;
            let name = fresh(&format!("{}'derives", rule.name), |name| self.set.module.globals.contains_key(name));
            let ty = self.set.module.globals[predicate].ty.clone();
            let conclusion = Term::atom(&name, arguments.iter().cloned(), rule.span);
            made.companions = vec![(format!("{}'Derives", rule.name).into(), Clause { conclusion, ..clause.clone() })];
            self.set
                .derivable
                .insert(name.clone(), Global { name, ty, definition: None, origin: Origin::Declared, span: rule.span });
        }
        Ok(made)
    }

    fn give_way(&mut self, lower: &mut Clause, higher: (usize, bool), span: Span) -> Made<()> {
        let higher = self.rule(higher, span)?;
        let (denied, variables) =
            match higher.companions.first().filter(|_| self.restriction == Restriction::Derivability) {
                Some((_, derives)) => (derives.conclusion.clone(), &derives.variables),
                None => (higher.clause.condition.clone(), &higher.clause.variables),
            };
        self.allowance.spend(denied.size + lower.condition.parts.len(), denied.depth, span)?;
        let denied = self.set.module.carried_over(denied, variables, &lower.variables, span)?;
        lower.condition = Term::all([lower.condition.clone(), denied.negated()], lower.condition.span);
        Ok(())
    }

    fn derive(&mut self, derivation: &Derivation, span: Span) -> Made<Plain> {
        let module = self.set.module;
        match derivation {
            Derivation::Rule(name) => self.rule(module.rule(name)?, name.span),
            Derivation::Normalize(inner) => {
                let made = self.derive(inner, span)?;
                Ok(Plain { clause: self.inverse(&[made.clause], span)?.0, ..made })
            }
            Derivation::Inversion(all) => {
                let all = all.iter().map(|inner| self.derive(inner, span)).collect::<Made<Vec<_>>>()?;
                let mut companions = Vec::new();
                for (name, clause) in all.iter().flat_map(|made| &made.companions) {
                    companions
                        .push((format!("{name}Only").into(), self.inverse(std::slice::from_ref(clause), span)?.1));
                }
                Ok(Plain {
                    clause: self.inverse(&all.into_iter().map(|made| made.clause).collect::<Vec<_>>(), span)?.1,
                    companions,
                })
            }
            Derivation::Restrict(inner, higher) => {
                let mut made = self.derive(inner, span)?;
                higher.iter().try_for_each(|name| self.give_way(&mut made.clause, module.rule(name)?, name.span))?;
                Ok(made)
            }
            Derivation::Remap(inner, variables, values) => {
                let clause = self.derive(inner, span)?.clause;
                if let Some((stray, _)) =
                    values.iter().find(|(name, _)| clause.variables.iter().all(|old| old.name != name.name))
                {
                    return Err(Diagnostic::error(
                        stray.span,
                        format!("the remapped rule has no variable `{}`", stray.name),
                    ));
                }
                let checked =
                    clause.variables.iter().map(|old| match values.iter().find(|(name, _)| name.name == old.name) {
                        Some((_, value)) => {
                            Ok((old.name.clone(), module.expect(value, &old.ty, &mut variables.clone())?))
                        }
                        None => Err(Diagnostic::error(span, format!("`remap` gives no value to `{}`", old.name))),
                    });
                Ok(Plain {
                    clause: clause.over(variables.clone(), &checked.collect::<Made<Vec<_>>>()?),
                    companions: Vec::new(),
                })
            }
        }
    }

    /// Rules for one predicate as a single rule in normal form, and the converse of that.
    fn inverse(&mut self, clauses: &[Clause], span: Span) -> Made<(Clause, Clause)> {
        let clauses: Vec<Clause> = clauses.iter().map(Clause::flattened).collect();
        let (predicate, first_arguments) = concluded(&clauses[0], span, "`normalize` or `inversion`")?;
        let global = self.set.module.globals.get(predicate).or_else(|| self.set.derivable.get(predicate));
        let types: Vec<Type> = global.iter().flat_map(|global| global.ty.signature().0).cloned().collect();
        let mut parameters: Vec<Variable> = Vec::new();
        for (ty, argument) in types.into_iter().zip(first_arguments) {
            let name = fresh(argument.as_variable().map_or("x", |name| name), |name| {
                parameters.iter().any(|taken| &*taken.name == name)
            });
            parameters.push(Variable { name, ty, span });
        }
        let mut alternatives = Vec::new();
        for clause in &clauses {
            let (own, arguments) = concluded(clause, span, "`normalize` or `inversion`")?;
            if own != predicate {
                return Err(Diagnostic::error(
                    span,
                    format!("an inversion is about one predicate, but its rules conclude `{predicate}` and `{own}`"),
                ));
            }
            self.allowance.spend(clause.condition.size, 0, span)?;
            alternatives.push(condition_on(&parameters, clause, arguments));
        }
        let any = if alternatives.len() == 1 {
            alternatives.remove(0)
        } else {
            Term::operator(Operator::Or, alternatives, span)
        };
        let head = Term::atom(predicate, parameters.iter().map(Term::of), span);
        Ok((
            Clause { variables: parameters.clone(), condition: any.clone(), conclusion: head.clone() },
            Clause { variables: parameters, condition: head, conclusion: any },
        ))
    }
}

fn concluded<'c>(clause: &'c Clause, span: Span, purpose: &str) -> Made<(&'c Name, &'c [Term])> {
    clause.conclusion.as_atom().ok_or_else(|| {
        Diagnostic::error(
            span,
            format!("{purpose} needs a rule that concludes a predicate, not `{}`", clause.conclusion),
        )
    })
}

/// When `clause` concludes its predicate of `parameters`.
fn condition_on(parameters: &[Variable], clause: &Clause, arguments: &[Term]) -> Term {
    let (mut values, mut hidden, mut equated) = (Vec::<(Name, Term)>::new(), Vec::<Variable>::new(), Vec::new());
    for (parameter, argument) in parameters.iter().zip(arguments) {
        let same =
            clause.variables.iter().find(|own| Some(&own.name) == argument.as_variable() && own.ty == parameter.ty);
        match same.filter(|own| values.iter().all(|value| value.0 != own.name)) {
            Some(own) => values.push((own.name.clone(), Term::of(parameter))),
            None => equated.push((parameter, argument)),
        }
    }
    for own in &clause.variables {
        if values.iter().all(|value| value.0 != own.name) {
            let name = fresh(&own.name, |name| parameters.iter().chain(&hidden).any(|taken| &*taken.name == name));
            hidden.push(Variable { name, ..own.clone() });
            values.push((own.name.clone(), Term::of(&hidden[hidden.len() - 1])));
        }
    }
    let equations = equated.into_iter().map(|(parameter, argument)| {
        Term::operator(Operator::Equal, vec![Term::of(parameter), argument.substitute(&values)], argument.span)
    });
    Term::all(equations.chain([clause.condition.substitute(&values)]), clause.condition.span)
        .quantified(Binder::Exists, &hidden)
}
