//! Executable rules as eFLINT declarations.
//!
//! A class becomes a type with its members as values and a predicate becomes a fact. A rule that has
//! a priority gets a fact of its own, `[rule NAME]`, so that an explanation can name it. Each
//! declaration stands on the line that it comes from, so locations are those of the L4 file.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_syntax::{Diagnostic, FileId, Limits, Sources, Span};

use super::ground::witness;
use super::{Executable, Refusable, RuleBase, Source, next_variable, refusal};
use crate::module::Module;
use crate::print::{joined, quoted};
use crate::rules::{Restriction, RuleSet};
use crate::term::{Binder, Kind, Name, Operator, Term, Type, Variable};

/// The front end for `#require "rules.l4"`.
pub fn to_eflint(sources: &Sources, file: FileId, limits: Limits) -> Result<String, Vec<Diagnostic>> {
    let module = Module::read(sources, file, limits)?;
    let lowered = RuleSet::new(&module, Restriction::Precondition).and_then(|_| declarations(&RuleBase::new(&module)?));
    let as_comment = |line: &str| {
        line.trim_start()
            .strip_prefix('#')
            .map(|comment| {
                format!(
                    "//{}",
                    comment.trim_start_matches('#').replacen("", " ", usize::from(!comment.starts_with(' ')))
                )
            })
            .unwrap_or_default()
    };
    let mut lines: Vec<String> = sources.file(file).text.lines().map(as_comment).collect();
    for (span, declaration) in lowered.map_err(|error| vec![error])? {
        let line = &mut lines[sources.line(span) - 1];
        *line = format!("{line} {declaration}").trim_start().into();
    }
    Ok(lines.join("\n") + "\n.\n")
}

/// A name as eFLINT can have it: with a small first letter, or else in brackets.
fn type_name(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && !name.ends_with(|last: char| last.is_ascii_digit())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    if is_plain { name[..1].to_lowercase() + &name[1..] } else { format!("[{name}]") }
}

struct Lowering<'a> {
    base: &'a RuleBase<'a>,
    /// The fields of each fact.
    fields: BTreeMap<Name, Vec<String>>,
    /// What each variable in scope is written as.
    scope: Vec<(Name, String)>,
    /// Variables are numbered past every field, so none is captured.
    numbered: usize,
}

fn declarations(base: &RuleBase<'_>) -> Refusable<Vec<(Span, String)>> {
    let module = base.module;
    let mut lowering = Lowering { base, fields: BTreeMap::new(), scope: Vec::new(), numbered: 0 };
    let (mut out, mut taken) = (Vec::new(), BTreeSet::from(["int", "string", "actor"].map(String::from)));
    let mut claim = |name: &str, span: Span| match taken.insert(type_name(name)) {
        true => Ok(()),
        false => {
            Err(refusal(span, format_args!("in eFLINT it is called `{}`, and that name is taken", type_name(name))))
        }
    };
    for (sort, members) in &base.members {
        let span = module.classes.get(sort).map_or(module.globals[&members[0]].span, |class| class.span);
        claim(sort, span)?;
        out.push((
            span,
            format!(
                "Fact {} Identified by {}",
                type_name(sort),
                joined(members.iter().map(|member| quoted(member)), ", ")
            ),
        ));
    }
    for global in
        module.globals.values().filter(|global| global.definition.is_none() && base.is_predicate(&global.name))
    {
        claim(&global.name, global.span)?;
        out.push((global.span, lowering.fact(&global.name, &global.ty.signature().0, global.span)?));
    }
    let own_fact = |rule: &Executable| Name::from(format!("rule {}", rule.name));
    let ranked: BTreeSet<_> =
        module.priorities.iter().flat_map(|priority| [Some(priority.lower), Some(priority.higher)]).collect();
    let by_position: BTreeMap<_, _> = base.rules.iter().map(|rule| (rule.position, rule)).collect();
    for rule in base.rules.iter().filter(|rule| ranked.contains(&rule.position)) {
        out.push((
            rule.span,
            lowering.fact(
                &own_fact(rule),
                &rule.variables.iter().map(|variable| &variable.ty).collect::<Vec<_>>(),
                rule.span,
            )?,
        ));
    }
    let applies = |rule: &Executable| Term::atom(&own_fact(rule), rule.variables.iter().map(Term::of), rule.span);
    for rule in &base.rules {
        let mut condition = rule.condition.clone();
        if ranked.contains(&rule.position) {
            for priority in module.priorities.iter().filter(|priority| Some(priority.lower) == rule.position) {
                let higher = by_position[&Some(priority.higher)];
                let overrides =
                    module.carried_over(applies(higher), &higher.variables, &rule.variables, priority.span)?;
                condition = Term::all([condition, overrides.negated()], rule.span);
            }
            out.push((rule.span, lowering.derivation(&rule.variables, &condition, &applies(rule))?));
            condition = applies(rule);
        }
        for conclusion in &rule.conclusions {
            out.push((rule.span, lowering.derivation(&rule.variables, &condition, conclusion)?));
        }
    }
    for conflict in &base.conflicts {
        claim(&conflict.name, conflict.span)?;
        let together =
            Term::all(conflict.conclusions.clone(), conflict.span).quantified(Binder::Exists, &conflict.variables);
        out.push((
            conflict.span,
            format!("Invariant {} Where !({})", type_name(&conflict.name), lowering.condition(&together)?),
        ));
    }
    Ok(out)
}

impl Lowering<'_> {
    fn field_type(&self, ty: &Type, span: Span) -> Refusable<String> {
        match ty {
            Type::Integer => Ok("int".into()),
            Type::String => Ok("string".into()),
            Type::Class(class) if self.base.members.contains_key(&self.base.module.sort(class)) => {
                Ok(type_name(&self.base.module.sort(class)))
            }
            Type::Class(class) => Err(refusal(span, format_args!("class `{class}` has no listed members"))
                .with_help(format!("declare each, as in `decl First : {class}`"))),
            other => Err(refusal(span, format_args!("eFLINT has no values of type `{other}`"))),
        }
    }

    fn fact(&mut self, name: &Name, parameters: &[&Type], span: Span) -> Refusable<String> {
        let types = parameters.iter().map(|ty| self.field_type(ty, span)).collect::<Refusable<Vec<_>>>()?;
        let count = |among: &[String], ty: &String| among.iter().filter(|other| *other == ty).count();
        let fields: Vec<String> = types
            .iter()
            .enumerate()
            .map(
                |(position, ty)| {
                    if count(&types, ty) > 1 { format!("{ty}{}", count(&types[..=position], ty)) } else { ty.clone() }
                },
            )
            .collect();
        let declared = if fields.is_empty() {
            format!("Bool {}", type_name(name))
        } else {
            format!("Fact {} Identified by {}", type_name(name), fields.join(" * "))
        };
        self.fields.insert(name.clone(), fields);
        Ok(declared)
    }

    fn derivation(&mut self, variables: &[Variable], condition: &Term, conclusion: &Term) -> Refusable<String> {
        self.numbered = 0;
        let (bound, condition) = self.bind(variables, condition)?;
        let instance = self.condition(conclusion)?;
        self.scope.clear();
        let fact = conclusion.as_atom().map_or_else(String::new, |atom| type_name(atom.0));
        let yielded = if condition == "True" { instance } else { format!("{instance} When {condition}") };
        Ok(format!(
            "Extend Fact {fact} Derived from {}",
            if bound.is_empty() { yielded } else { format!("(Foreach {}: {yielded})", bound.join(", ")) }
        ))
    }

    /// Brings `variables` into scope, and gives the eFLINT variables to range over and the condition.
    fn bind(&mut self, variables: &[Variable], body: &Term) -> Refusable<(Vec<String>, String)> {
        let (conjuncts, mut waiting, mut bound) = (self.base.guarded(variables, body), variables.to_vec(), Vec::new());
        // An eFLINT variable cannot range over integers, so it ranges over the facts that have them.
        let mut instances: BTreeMap<usize, String> = BTreeMap::new();
        while !waiting.is_empty() {
            let (variable, source) = next_variable(self.base.module, &mut waiting, &conjuncts)?;
            let ty = self.field_type(&variable.ty, variable.span)?;
            let mut range_over = |ty: &str| {
                self.numbered += 1;
                bound.push(format!("{ty}{}", self.numbered));
                bound[bound.len() - 1].clone()
            };
            let written = match source {
                Source::Members(_) => range_over(&ty),
                Source::Argument { conjunct, predicate, position } => {
                    format!(
                        "{}.({})",
                        instances.entry(conjunct).or_insert_with(|| range_over(&type_name(predicate))),
                        self.fields[predicate][position]
                    )
                }
                Source::Equation(other) => self.value(other)?,
            };
            self.scope.push((variable.name, written));
        }
        let mut tests = Vec::new();
        for (position, conjunct) in conjuncts.iter().enumerate() {
            match instances.get(&position).zip(conjunct.as_atom()) {
                Some((instance, (predicate, arguments))) => {
                    for (field, argument) in self.fields[predicate].clone().iter().zip(arguments) {
                        let (held, wanted) = (format!("{instance}.({field})"), self.value(argument)?);
                        tests.extend((held != wanted).then(|| format!("{held} == {wanted}")));
                    }
                }
                None => tests.push(self.condition(conjunct)?),
            }
        }
        Ok((bound, if tests.is_empty() { "True".into() } else { tests.join(" && ") }))
    }

    fn condition(&mut self, term: &Term) -> Refusable<String> {
        use Operator::*;
        let mut part = |position: usize| self.condition(&term.parts[position]);
        Ok(match term.kind {
            Kind::Boolean(truth) => if truth { "True" } else { "False" }.into(),
            Kind::Operator(Not) => format!("!{}", part(0)?),
            Kind::Operator(Implies) => format!("(!{} || {})", part(0)?, part(1)?),
            Kind::Operator(And | Or) => format!(
                "({})",
                (0..term.parts.len()).map(part).collect::<Refusable<Vec<_>>>()?.join(if term.is(And) {
                    " && "
                } else {
                    " || "
                })
            ),
            Kind::Operator(If) => {
                return Err(refusal(term.span, "eFLINT has no `if`").with_help("write a rule for each case"));
            }
            Kind::Operator(operator) if let Some((mark, _)) = operator.infix() => {
                format!(
                    "({} {} {})",
                    self.value(&term.parts[0])?,
                    if operator == NotEqual { "!=" } else { mark },
                    self.value(&term.parts[1])?
                )
            }
            Kind::Bind(binder, _) => {
                let ((variables, body), outer) = (witness(term, binder), self.scope.len());
                let (bound, condition) = self.bind(&variables, &body)?;
                self.scope.truncate(outer);
                let quantifier =
                    if bound.is_empty() { String::new() } else { format!("Exists {}: ", bound.join(", ")) };
                format!("{}({quantifier}{condition})", if binder == Binder::Forall { "!" } else { "" })
            }
            _ => {
                let (predicate, arguments) =
                    term.as_atom().ok_or_else(|| refusal(term.span, "only a declared predicate can be applied"))?;
                format!(
                    "{}({})",
                    type_name(predicate),
                    arguments.iter().map(|argument| self.value(argument)).collect::<Refusable<Vec<_>>>()?.join(", ")
                )
            }
        })
    }

    fn value(&self, term: &Term) -> Refusable<String> {
        use Operator::*;
        Ok(match &term.kind {
            Kind::Integer(value) => value.to_string(),
            Kind::String(text) => quoted(text),
            Kind::Variable(name) if let Some(bound) = self.scope.iter().rfind(|bound| bound.0 == *name) => {
                bound.1.clone()
            }
            Kind::Operator(Negate) => format!("(0 - {})", self.value(&term.parts[0])?),
            Kind::Operator(operator @ (Add | Subtract | Multiply | Divide | Remainder)) => {
                format!(
                    "({} {} {})",
                    self.value(&term.parts[0])?,
                    operator.infix().map_or("", |infix| infix.0),
                    self.value(&term.parts[1])?
                )
            }
            Kind::Operator(If) => {
                return Err(refusal(term.span, "eFLINT has no `if`").with_help("write a rule for each case"));
            }
            _ => quoted(self.base.member(term)?),
        })
    }
}
