//! Types and expressions, and substitution in them.

use std::collections::BTreeSet;
use std::rc::Rc;

use eflintc_syntax::Span;

pub type Name = Rc<str>;

/// The class above all others.
pub const TOP: &str = "Class";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Boolean,
    Integer,
    Float,
    String,
    Class(Name),
    Function(Box<Type>, Box<Type>),
    Tuple(Vec<Type>),
}

impl Type {
    /// The parameters and the result once all of them are given.
    pub fn signature(&self) -> (Vec<&Self>, &Self) {
        let (mut parameters, mut result) = (Vec::new(), self);
        while let Self::Function(parameter, rest) = result {
            parameters.push(&**parameter);
            result = rest;
        }
        (parameters, result)
    }
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Name,
    pub ty: Type,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binder {
    Lambda,
    Forall,
    Exists,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Implies,
    Or,
    And,
    Not,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    DivideFloats,
    Remainder,
    Negate,
    If,
    Tuple,
    /// The first part is applied to the others.
    Apply,
}

impl Operator {
    /// How each operator between two operands is written, and how tightly it binds.
    pub const INFIX: [(Self, &str, u8); 15] = [
        (Self::Implies, "-->", 1),
        (Self::Or, "||", 2),
        (Self::And, "&&", 3),
        (Self::Less, "<", 5),
        (Self::LessOrEqual, "<=", 5),
        (Self::Equal, "==", 5),
        (Self::NotEqual, "/=", 5),
        (Self::Greater, ">", 5),
        (Self::GreaterOrEqual, ">=", 5),
        (Self::Add, "+", 6),
        (Self::Subtract, "-", 6),
        (Self::Multiply, "*", 7),
        (Self::Divide, "/", 7),
        (Self::DivideFloats, "/", 7),
        (Self::Remainder, "%", 7),
    ];
    pub const NOT_LEVEL: u8 = 4;
    pub const NEGATE_LEVEL: u8 = 8;

    pub fn infix(self) -> Option<(&'static str, u8)> {
        Self::INFIX.iter().find(|entry| entry.0 == self).map(|entry| (entry.1, entry.2))
    }
}

#[derive(Clone, Debug)]
pub enum Kind {
    Boolean(bool),
    Integer(i64),
    /// As written, so that nothing is rounded.
    Float(Name),
    String(Name),
    Variable(Name),
    Global(Name),
    Bind(Binder, Rc<Variable>),
    Operator(Operator),
}

#[derive(Clone, Debug)]
pub struct Term {
    pub kind: Kind,
    pub parts: Rc<[Term]>,
    pub span: Span,
    /// Kept along, since shared parts can make a term far larger than its memory.
    pub size: usize,
    pub depth: usize,
}

impl Term {
    pub fn new(kind: Kind, parts: Vec<Self>, span: Span) -> Self {
        let size = parts.iter().fold(1, |sum: usize, part| sum.saturating_add(part.size));
        let depth = 1 + parts.iter().map(|part| part.depth).max().unwrap_or(0);
        Self { kind, parts: parts.into(), span, size, depth }
    }

    pub fn leaf(kind: Kind, span: Span) -> Self {
        Self::new(kind, Vec::new(), span)
    }

    pub fn operator(operator: Operator, parts: Vec<Self>, span: Span) -> Self {
        Self::new(Kind::Operator(operator), parts, span)
    }

    pub fn of(variable: &Variable) -> Self {
        Self::leaf(Kind::Variable(variable.name.clone()), variable.span)
    }

    pub fn atom(predicate: &Name, arguments: impl IntoIterator<Item = Self>, span: Span) -> Self {
        let mut parts: Vec<Self> =
            [Self::leaf(Kind::Global(predicate.clone()), span)].into_iter().chain(arguments).collect();
        if parts.len() == 1 { parts.remove(0) } else { Self::operator(Operator::Apply, parts, span) }
    }

    pub fn all(parts: impl IntoIterator<Item = Self>, span: Span) -> Self {
        let mut parts: Vec<Self> = parts.into_iter().flat_map(|part| part.conjuncts()).collect();
        match parts.len() {
            0 => Self::leaf(Kind::Boolean(true), span),
            1 => parts.remove(0),
            _ => Self::operator(Operator::And, parts, span),
        }
    }

    pub fn negated(self) -> Self {
        let span = self.span;
        Self::operator(Operator::Not, vec![self], span)
    }

    pub fn quantified(self, binder: Binder, variables: &[Variable]) -> Self {
        let span = self.span;
        variables
            .iter()
            .rfold(self, |body, variable| Self::new(Kind::Bind(binder, variable.clone().into()), vec![body], span))
    }

    pub fn is(&self, operator: Operator) -> bool {
        matches!(self.kind, Kind::Operator(own) if own == operator)
    }

    pub fn conjuncts(&self) -> Vec<Self> {
        match self.kind {
            Kind::Boolean(true) => Vec::new(),
            Kind::Operator(Operator::And) => self.parts.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self.clone()],
        }
    }

    /// A declared name with its arguments, if that is what this is.
    pub fn as_atom(&self) -> Option<(&Name, &[Self])> {
        match (&self.kind, self.parts.split_first()) {
            (Kind::Global(name), _) => Some((name, &[])),
            (Kind::Operator(Operator::Apply), Some((Self { kind: Kind::Global(name), .. }, arguments))) => {
                Some((name, arguments))
            }
            _ => None,
        }
    }

    pub fn as_variable(&self) -> Option<&Name> {
        if let Kind::Variable(name) = &self.kind { Some(name) } else { None }
    }

    /// The variables of a run of `binder`, and the body under them.
    pub fn unbind(&self, binder: Binder) -> (Vec<Variable>, &Self) {
        let (mut variables, mut body) = (Vec::<Variable>::new(), self);
        while let Kind::Bind(own, variable) = &body.kind
            && *own == binder
            && variables.iter().all(|earlier| earlier.name != variable.name)
        {
            variables.push((**variable).clone());
            body = &body.parts[0];
        }
        (variables, body)
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.parts.iter().for_each(|part| part.walk(visit));
    }

    pub fn free(&self) -> BTreeSet<Name> {
        let mut free: BTreeSet<Name> =
            self.parts.iter().flat_map(Self::free).chain(self.as_variable().cloned()).collect();
        if let Kind::Bind(_, variable) = &self.kind {
            free.remove(&variable.name);
        }
        free
    }

    /// Replaces variables all at once, and renames a binder that would capture something.
    pub fn substitute(&self, values: &[(Name, Self)]) -> Self {
        let incoming: BTreeSet<Name> = values.iter().flat_map(|(_, value)| value.free()).collect();
        self.replace(values, &incoming)
    }

    fn replace(&self, values: &[(Name, Self)], incoming: &BTreeSet<Name>) -> Self {
        match &self.kind {
            Kind::Variable(name) => values.iter().find(|entry| entry.0 == *name).map_or(self, |entry| &entry.1).clone(),
            Kind::Bind(binder, variable) => {
                let mut inner: Vec<_> = values.iter().filter(|entry| entry.0 != variable.name).cloned().collect();
                let mut bound = (**variable).clone();
                if incoming.contains(&variable.name) {
                    let free = self.parts[0].free();
                    bound.name = fresh(&variable.name, |name| incoming.contains(name) || free.contains(name));
                    inner.push((variable.name.clone(), Self::of(&bound)));
                }
                let incoming = incoming.iter().cloned().chain([bound.name.clone()]).collect();
                self.parts[0].replace(&inner, &incoming).quantified(*binder, &[bound])
            }
            _ if self.parts.is_empty() => self.clone(),
            kind => Self::new(
                kind.clone(),
                self.parts.iter().map(|part| part.replace(values, incoming)).collect(),
                self.span,
            ),
        }
    }
}

/// `name`, with as many primes as it takes to be free.
pub fn fresh(name: &str, is_taken: impl Fn(&str) -> bool) -> Name {
    let mut name = name.to_owned();
    while is_taken(&name) {
        name.push('\'');
    }
    name.into()
}
