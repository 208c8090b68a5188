//! A file's classes, declarations, rules and assertions.

use std::collections::BTreeMap;

use eflintc_syntax::{Diagnostic, FileId, Limits, Sources, Span};

use crate::term::{Binder, Name, Operator, TOP, Term, Type, Variable};

#[derive(Clone, Debug)]
pub(crate) struct Reference {
    pub name: Name,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Class {
    pub name: Name,
    pub parent: Reference,
    pub attributes: Vec<Variable>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Declared,
    Attribute,
    /// `isCar`
    Characteristic,
}

#[derive(Clone, Debug)]
pub(crate) struct Global {
    pub name: Name,
    pub ty: Type,
    pub definition: Option<Term>,
    pub origin: Origin,
    pub span: Span,
}

/// For all `variables`, if `condition` then `conclusion`.
#[derive(Clone, Debug)]
pub(crate) struct Clause {
    pub variables: Vec<Variable>,
    pub condition: Term,
    pub conclusion: Term,
}

impl Clause {
    pub fn formula(&self) -> Term {
        Term::operator(Operator::Implies, vec![self.condition.clone(), self.conclusion.clone()], self.conclusion.span)
            .quantified(Binder::Forall, &self.variables)
    }

    /// The same, with the `forall`s and `-->`s that start the conclusion moved out of it.
    pub fn flattened(&self) -> Self {
        let (bound, body) = self.conclusion.unbind(Binder::Forall);
        let mut flat = self.clone();
        if !bound.is_empty() && bound.iter().all(|new| self.variables.iter().all(|old| old.name != new.name)) {
            flat.conclusion = body.clone();
            flat.variables.extend(bound);
        } else if self.conclusion.is(Operator::Implies) {
            flat.condition = Term::all([flat.condition, self.conclusion.parts[0].clone()], self.condition.span);
            flat.conclusion = self.conclusion.parts[1].clone();
        } else {
            return flat;
        }
        flat.flattened()
    }

    pub fn over(&self, variables: Vec<Variable>, values: &[(Name, Term)]) -> Self {
        Self { variables, condition: self.condition.substitute(values), conclusion: self.conclusion.substitute(values) }
    }
}

/// How a rule is made from others.
#[derive(Clone, Debug)]
pub(crate) enum Derivation {
    Rule(Reference),
    Normalize(Box<Derivation>),
    Inversion(Vec<Derivation>),
    Restrict(Box<Derivation>, Vec<Reference>),
    Remap(Box<Derivation>, Vec<Variable>, Vec<(Reference, Term)>),
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Written(Clause),
    Derived(Derivation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Modifier {
    Despite,
    SubjectTo,
    StrongSubjectTo,
}

impl Modifier {
    pub const ALL: [Self; 3] = [Self::Despite, Self::SubjectTo, Self::StrongSubjectTo];

    pub fn keyword(self) -> &'static str {
        match self {
            Self::Despite => "despite",
            Self::SubjectTo => "subjectTo",
            Self::StrongSubjectTo => "strongSubjectTo",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub name: Name,
    pub body: Body,
    pub modifiers: Vec<(Modifier, Reference)>,
    /// Marked `{source}`: only there for other rules to be made from.
    pub is_source: bool,
    pub span: Span,
}

/// One rule gives way to another; both are positions among the rules.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Priority {
    pub lower: usize,
    pub higher: usize,
    pub modifier: Modifier,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    Valid,
    Consistent,
}

#[derive(Clone, Debug)]
pub struct Assertion {
    pub name: Name,
    pub span: Span,
    /// `None` when it is switched off.
    pub question: Option<Question>,
    pub(crate) formula: Term,
    pub(crate) only: Option<Vec<Reference>>,
    pub(crate) added: Vec<Reference>,
    pub(crate) deleted: Vec<Reference>,
}

impl Assertion {
    /// Asks whether the rules that this is judged by can hold at all.
    pub fn premises(&self) -> Self {
        Self { question: Some(Question::Consistent), formula: Term::all([], self.span), ..self.clone() }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Module {
    pub assertions: Vec<Assertion>,
    pub(crate) classes: BTreeMap<Name, Class>,
    pub(crate) globals: BTreeMap<Name, Global>,
    pub(crate) rules: Vec<Rule>,
    pub(crate) rule_positions: BTreeMap<Name, usize>,
    pub(crate) priorities: Vec<Priority>,
    /// `Class` itself is used as a type, so all classes are parts of one sort.
    pub(crate) flat: bool,
    pub(crate) limits: Limits,
}

/// The suffix that names a rule without its restrictions.
pub(crate) const ORIGINAL: &str = "'Orig";

impl Module {
    /// Parses and type-checks a file, and gives all its errors if it has any.
    pub fn read(sources: &Sources, file: FileId, limits: Limits) -> Result<Self, Vec<Diagnostic>> {
        crate::check::check(crate::parse::parse(file, &sources.file(file).text, limits)?, limits)
    }

    /// A class and those above it, without `Class`.
    pub(crate) fn lineage<'a>(&'a self, class: &str) -> impl Iterator<Item = &'a Class> + use<'a> {
        std::iter::successors(self.classes.get(class), |class| self.classes.get(&class.parent.name))
    }

    pub(crate) fn sort(&self, class: &str) -> Name {
        self.lineage(class).last().filter(|_| !self.flat).map_or_else(|| TOP.into(), |sort| sort.name.clone())
    }

    /// The predicate that picks a class out of its sort, unless it is the whole sort.
    pub(crate) fn characteristic(&self, class: &str) -> Option<Name> {
        (*self.sort(class) != *class).then(|| format!("is{class}").into())
    }

    pub(crate) fn is_subtype(&self, sub: &Type, sup: &Type) -> bool {
        match (sub, sup) {
            (Type::Integer, Type::Float) => true,
            (Type::Class(sub), Type::Class(sup)) => &**sup == TOP || self.lineage(sub).any(|class| class.name == *sup),
            (Type::Function(from, to), Type::Function(from2, to2)) => {
                self.is_subtype(from2, from) && self.is_subtype(to, to2)
            }
            (Type::Tuple(subs), Type::Tuple(sups)) => {
                subs.len() == sups.len() && subs.iter().zip(sups).all(|(sub, sup)| self.is_subtype(sub, sup))
            }
            _ => sub == sup,
        }
    }

    /// That a member of a class is a member of the class above it.
    pub(crate) fn inclusions(&self) -> impl Iterator<Item = (&Class, Clause)> {
        self.classes.values().filter_map(|class| {
            let member = Variable { name: "x".into(), ty: Type::Class(self.sort(&class.name)), span: class.span };
            let within = |name: &str| Some(Term::atom(&self.characteristic(name)?, [Term::of(&member)], class.span));
            Some((
                class,
                Clause {
                    condition: within(&class.name)?,
                    conclusion: within(&class.parent.name)?,
                    variables: vec![member],
                },
            ))
        })
    }

    /// The rule that a name means, and whether it means it without its restrictions.
    pub(crate) fn rule(&self, reference: &Reference) -> Result<(usize, bool), Diagnostic> {
        let Reference { name, span } = reference;
        let original = || Some((*self.rule_positions.get(name.strip_suffix(ORIGINAL)?)?, true));
        self.rule_positions.get(name).map(|&position| (position, false)).or_else(original).ok_or_else(|| {
            Diagnostic::error(*span, format!("there is no rule `{name}`"))
                .suggesting(name, self.rule_positions.keys().map(|name| &**name))
        })
    }
}
