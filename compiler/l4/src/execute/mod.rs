//! The rules that can be executed: they conclude a predicate, and their variables can be listed.
//!
//! Here the declared constants of a class are all its members, each differs from the others, and
//! what no rule concludes is false.

mod ground;
mod lower;
mod models;

use std::collections::BTreeMap;

use eflintc_syntax::{Diagnostic, Span};

use crate::expand::Allowance;
use crate::module::{Body, Clause, Derivation, Module};
use crate::rules::{Maker, Restriction};
use crate::term::{Kind, Name, Operator, Term, Type, Variable};

pub use lower::to_eflint;
pub use models::{Defeat, LegalModel, legal_models};

type Refusable<T> = Result<T, Diagnostic>;

fn refusal(span: Span, why: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(span, format!("this cannot be executed: {why}")).with_note("`prove` can still reason about it")
}

struct Executable {
    name: Name,
    span: Span,
    /// Its place among the module's rules; `None` for what follows from the classes.
    position: Option<usize>,
    variables: Vec<Variable>,
    condition: Term,
    /// Atoms. A rule that only overrides others has none.
    conclusions: Vec<Term>,
}

struct RuleBase<'a> {
    module: &'a Module,
    rules: Vec<Executable>,
    /// Each with the atoms that cannot all hold as its conclusions.
    conflicts: Vec<Executable>,
    /// The constants of each sort, in the order of the file.
    members: BTreeMap<Name, Vec<Name>>,
}

impl<'a> RuleBase<'a> {
    fn new(module: &'a Module) -> Refusable<Self> {
        let mut base = Self { module, rules: Vec::new(), conflicts: Vec::new(), members: BTreeMap::new() };
        base.add_classes();
        let (mut maker, mut allowance, mut about_members) =
            (Maker::new(module, Restriction::Precondition), Allowance::new(module), Vec::new());
        for (position, rule) in module.rules.iter().enumerate() {
            let has_priority =
                module.priorities.iter().any(|priority| priority.higher == position || priority.lower == position);
            // What is not concluded is false here, and a rule in another form concludes nothing new.
            let concludes =
                !rule.is_source && matches!(rule.body, Body::Written(_) | Body::Derived(Derivation::Restrict(..)));
            if !concludes && !has_priority {
                continue;
            }
            let Clause { variables, condition, conclusion } = maker.rule((position, true), rule.span)?.clause;
            let expanded = Clause {
                variables,
                condition: allowance.expand(&condition)?,
                conclusion: allowance.expand(&conclusion)?,
            };
            let Clause { variables, condition, conclusion } =
                if has_priority { expanded } else { expanded.flattened() };
            let atoms =
                |term: &Term| Some(term.conjuncts()).filter(|parts| parts.iter().all(|part| part.as_atom().is_some()));
            let made = |conclusions| Executable {
                name: rule.name.clone(),
                span: rule.span,
                position: Some(position),
                variables: variables.clone(),
                condition: condition.clone(),
                conclusions,
            };
            let is_plain_fact = condition.conjuncts().is_empty() && !has_priority;
            let denied =
                conclusion.parts.first().filter(|_| is_plain_fact && conclusion.is(Operator::Not)).and_then(atoms);
            match (atoms(&conclusion), denied) {
                _ if !concludes => base.rules.push(made(Vec::new())),
                (Some(atoms), _) => base.rules.push(made(atoms)),
                (_, Some(atoms)) => base.conflicts.push(made(atoms)),
                _ if is_plain_fact && !base.mentions_predicate(&conclusion) => {
                    about_members.push((rule.span, Clause { variables, condition, conclusion }.formula()))
                }
                _ => {
                    return Err(refusal(
                        conclusion.span,
                        format_args!("the conclusion of `{}` is not a predicate", rule.name),
                    ));
                }
            }
        }
        for (span, formula) in about_members {
            if !ground::Grounder::new(&base).is_true(&formula)? {
                return Err(refusal(
                    span,
                    "it is false when the declared constants are all the members of their classes, and all differ",
                ));
            }
        }
        Ok(base)
    }

    fn add_classes(&mut self) {
        let module = self.module;
        let mut constants: Vec<_> = module.globals.values().filter(|global| global.definition.is_none()).collect();
        constants.sort_by_key(|global| global.span);
        for constant in constants {
            let (Type::Class(class), name, span) = (&constant.ty, constant.name.clone(), constant.span) else {
                continue;
            };
            self.members.entry(module.sort(class)).or_default().push(name.clone());
            let conclusions: Vec<_> = module
                .characteristic(class)
                .iter()
                .map(|predicate| Term::atom(predicate, [Term::atom(&name, [], span)], span))
                .collect();
            self.rules.push(Executable {
                name,
                span,
                position: None,
                variables: Vec::new(),
                condition: Term::all([], span),
                conclusions,
            });
        }
        for (class, Clause { variables, condition, conclusion }) in module.inclusions() {
            self.rules.push(Executable {
                name: class.name.clone(),
                span: class.span,
                position: None,
                variables,
                condition,
                conclusions: vec![conclusion],
            });
        }
    }

    fn is_predicate(&self, name: &str) -> bool {
        self.module.globals.get(name).is_none_or(|global| *global.ty.signature().1 == Type::Boolean)
    }

    fn mentions_predicate(&self, term: &Term) -> bool {
        let mut found = false;
        term.walk(&mut |part| found |= matches!(&part.kind, Kind::Global(name) if self.is_predicate(name)));
        found
    }

    /// The member that a declared name stands for where a value is needed.
    fn member<'t>(&self, term: &'t Term) -> Refusable<&'t Name> {
        match term.as_atom() {
            Some((name, [])) if matches!(self.module.globals[name].ty, Type::Class(_)) => Ok(name),
            Some((name, _)) => Err(refusal(term.span, format_args!("`{name}` has no definition that gives its value"))
                .with_help("give it a `defn`, or make it a predicate")),
            None => Err(refusal(term.span, "a value here is a member of a class, a string or an integer")),
        }
    }

    /// `body`, and that each variable is a member of its class.
    fn guarded(&self, variables: &[Variable], body: &Term) -> Vec<Term> {
        let guards = variables.iter().filter_map(|variable| match &variable.ty {
            Type::Class(class) => {
                Some(Term::atom(&self.module.characteristic(class)?, [Term::of(variable)], variable.span))
            }
            _ => None,
        });
        guards.chain(body.conjuncts()).collect()
    }
}

/// Where a variable gets its values.
enum Source<'t> {
    Members(Name),
    /// An argument of the atom that is the conjunct at this position.
    Argument {
        conjunct: usize,
        predicate: &'t Name,
        position: usize,
    },
    Equation(&'t Term),
}

/// Takes from `waiting` a variable whose values `conjuncts` give, now that the others have theirs.
fn next_variable<'t>(
    module: &Module,
    waiting: &mut Vec<Variable>,
    conjuncts: &'t [Term],
) -> Refusable<(Variable, Source<'t>)> {
    let source = |variable: &Variable| {
        let is_it = |term: &Term| term.as_variable() == Some(&variable.name);
        if let Type::Class(class) = &variable.ty {
            return Some(Source::Members(module.sort(class)));
        }
        conjuncts.iter().enumerate().find_map(|(conjunct, term)| match term.as_atom() {
            Some((predicate, arguments)) => {
                Some(Source::Argument { conjunct, predicate, position: arguments.iter().position(is_it)? })
            }
            None if term.is(Operator::Equal) => {
                let other = &term.parts[1 - term.parts.iter().position(is_it)?];
                let needs = other.free();
                waiting.iter().all(|unknown| !needs.contains(&unknown.name)).then_some(Source::Equation(other))
            }
            None => None,
        })
    };
    match waiting.iter().enumerate().find_map(|(position, variable)| Some((position, source(variable)?))) {
        Some((position, source)) => Ok((waiting.remove(position), source)),
        None => Err(refusal(waiting[0].span, format_args!("the values of `{}` cannot be listed", waiting[0]))
            .with_help("make it an argument of a predicate that the condition requires, or equate it to something")),
    }
}
