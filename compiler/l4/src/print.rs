//! Types, terms and whole rule sets as L4 text that reads back the same.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use crate::module::{Clause, Origin, Question};
use crate::rules::RuleSet;
use crate::term::{Binder, Kind, Name, Operator, TOP, Term, Type, Variable, fresh};

const APPLY_LEVEL: u8 = 9;
const ATOM_LEVEL: u8 = 10;

pub fn joined(parts: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    parts.into_iter().map(|part| part.to_string()).collect::<Vec<_>>().join(separator)
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

fn simple(ty: &Type) -> String {
    if matches!(ty, Type::Function(..)) { format!("({ty})") } else { ty.to_string() }
}

impl Display for Type {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Class(name) => f.write_str(name),
            Self::Function(from, to) => write!(f, "{} -> {to}", simple(from)),
            Self::Tuple(parts) => write!(f, "({})", joined(parts, ", ")),
            built_in => write!(f, "{built_in:?}"),
        }
    }
}

impl Display for Variable {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name, self.ty)
    }
}

/// `variables` under names that hide no declared name in `terms`, and the renaming.
fn unshadowed(variables: &[Variable], terms: &[&Term]) -> (Vec<Variable>, Vec<(Name, Term)>) {
    let (mut declared, mut used) =
        (BTreeSet::new(), variables.iter().map(|variable| variable.name.clone()).collect::<BTreeSet<_>>());
    for term in terms {
        term.walk(&mut |part| match &part.kind {
            Kind::Global(name) => drop(declared.insert(name.clone())),
            Kind::Variable(name) => drop(used.insert(name.clone())),
            _ => {}
        });
    }
    let (mut variables, mut renaming) = (variables.to_vec(), Vec::new());
    for variable in variables.iter_mut().filter(|variable| declared.contains(&variable.name)) {
        let new = fresh(&variable.name, |name| declared.contains(name) || used.contains(name));
        used.insert(new.clone());
        renaming.push((std::mem::replace(&mut variable.name, new), Term::of(variable)));
    }
    (variables, renaming)
}

impl Term {
    fn level(&self) -> u8 {
        match self.kind {
            Kind::Bind(..) | Kind::Operator(Operator::If) => 0,
            Kind::Operator(Operator::Not) => Operator::NOT_LEVEL,
            Kind::Operator(Operator::Negate) => Operator::NEGATE_LEVEL,
            Kind::Operator(Operator::Apply) => APPLY_LEVEL,
            Kind::Operator(operator) => operator.infix().map_or(ATOM_LEVEL, |infix| infix.1),
            _ => ATOM_LEVEL,
        }
    }

    fn at_least(&self, level: u8) -> String {
        if self.level() < level { format!("({self})") } else { self.to_string() }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parts = &self.parts;
        match &self.kind {
            Kind::Boolean(value) => value.fmt(f),
            Kind::Integer(value) => value.fmt(f),
            Kind::String(text) => f.write_str(&quoted(text)),
            Kind::Float(text) | Kind::Variable(text) | Kind::Global(text) => f.write_str(text),
            Kind::Bind(binder, variable) => {
                let (renamed, renaming) = unshadowed(&[(**variable).clone()], &[&parts[0]]);
                let (variable, body) = (&renamed[0], parts[0].substitute(&renaming));
                match binder {
                    Binder::Lambda => write!(f, "\\{}: {} -> {body}", variable.name, simple(&variable.ty)),
                    Binder::Forall => write!(f, "forall {variable}. {body}"),
                    Binder::Exists => write!(f, "exists {variable}. {body}"),
                }
            }
            Kind::Operator(Operator::Not) => write!(f, "not {}", parts[0].at_least(APPLY_LEVEL)),
            Kind::Operator(Operator::Negate) => write!(f, "-{}", parts[0].at_least(APPLY_LEVEL)),
            Kind::Operator(Operator::If) => write!(f, "if {} then {} else {}", parts[0], parts[1], parts[2]),
            Kind::Operator(Operator::Tuple) => write!(f, "({})", joined(parts.iter(), ", ")),
            Kind::Operator(operator) => {
                let separator = operator.infix().map_or_else(|| " ".into(), |infix| format!(" {} ", infix.0));
                f.write_str(&joined(parts.iter().map(|part| part.at_least(self.level() + 1)), &separator))
            }
        }
    }
}

fn write_rule(f: &mut Formatter<'_>, name: &str, clause: &Clause, is_source: bool) -> fmt::Result {
    let (variables, renaming) = unshadowed(&clause.variables, &[&clause.condition, &clause.conclusion]);
    let Clause { variables, condition, conclusion } = clause.over(variables, &renaming);
    let is_fact = condition.conjuncts().is_empty();
    writeln!(f, "\n{} <{name}>{}", if is_fact { "fact" } else { "rule" }, if is_source { " {source}" } else { "" })?;
    if !variables.is_empty() {
        writeln!(f, "  for {}", joined(variables, ", "))?;
    }
    if is_fact { writeln!(f, "  {conclusion}") } else { writeln!(f, "  if {condition}\n  then {conclusion}") }
}

impl Display for RuleSet<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let module = self.module;
        let mut classes: Vec<_> = module.classes.values().collect();
        classes.sort_by_key(|class| class.span);
        for class in classes {
            let parent =
                if &*class.parent.name == TOP { String::new() } else { format!(" extends {}", class.parent.name) };
            let attributes = if class.attributes.is_empty() {
                String::new()
            } else {
                format!(" {{ {} }}", joined(&class.attributes, ", "))
            };
            writeln!(f, "class {}{parent}{attributes}", class.name)?;
        }
        let mut globals: Vec<_> = self.globals().collect();
        globals.sort_by_key(|global| global.span);
        for global in globals {
            match (global.origin, &global.definition) {
                (Origin::Attribute, _) | (Origin::Characteristic, Some(_)) => {}
                (_, Some(definition)) => writeln!(f, "defn {} : {} = {definition}", global.name, global.ty)?,
                (_, None) => writeln!(f, "decl {} : {}", global.name, global.ty)?,
            }
        }
        let judged_by: Vec<_> = module.assertions.iter().map(|assertion| self.in_force(assertion)).collect();
        let wanted: BTreeSet<&Name> = judged_by.iter().flatten().map(|rule| &rule.0).collect();
        let mut written = BTreeSet::new();
        for (&key, plain) in self.rules.iter().filter(|(key, _)| !key.1 || wanted.contains(&self.name(**key))) {
            for (name, clause) in [(self.name(key), plain.clause.clone())].iter().chain(&plain.companions) {
                if written.insert(name.clone()) {
                    write_rule(f, name, clause, key.1 || module.rules[key.0].is_source)?;
                }
            }
        }
        for (assertion, rules) in module.assertions.iter().zip(&judged_by) {
            let is_usual = assertion.only.is_none() && assertion.added.is_empty() && assertion.deleted.is_empty();
            let rules = if is_usual {
                String::new()
            } else {
                format!(", rules: {{only: {{{}}}}}", joined(rules.iter().map(|rule| &rule.0), ", "))
            };
            let annotation = match assertion.question {
                Some(Question::Valid) => format!("SMT: {{valid{rules}}}"),
                Some(Question::Consistent) => format!("SMT: {{consistent{rules}}}"),
                None => "nSMT".into(),
            };
            writeln!(f, "\nassert <{}> {{{annotation}}}\n  {}", assertion.name, assertion.formula)?;
        }
        Ok(())
    }
}
