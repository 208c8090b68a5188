//! The syntax tree: what was written, before any name is resolved.

use crate::Span;

/// A type, placeholder or variable name, with its number and primes attached: `person1'`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: Box<str>,
    pub span: Span,
}

/// One step of a program: a block of declarations, a statement, or a `{ }` of both.
#[derive(Clone, Debug, Default)]
pub struct Phrase {
    pub declarations: Vec<Declaration>,
    pub statements: Vec<Statement>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Declaration {
    Type(TypeDeclaration),
    /// A declaration in the `##` section: a new domain for a type that keeps its clauses.
    Refinement(TypeDeclaration),
    Extension {
        name: Name,
        clauses: Vec<Clause>,
        span: Span,
    },
    Placeholder {
        names: Vec<Name>,
        target: Name,
    },
    /// A declaration with a syntax error. Knowing its name keeps its uses from being errors too.
    Broken(Name),
    /// `#reading tested.`
    Reading(Reading),
}

/// Which instances `Holds when` reaches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    /// Those whose fields have values that they range over.
    #[default]
    Derived,
    /// Also any that is asked about.
    Tested,
}

impl Reading {
    pub fn name(self) -> &'static str {
        match self {
            Self::Derived => "derived",
            Self::Tested => "tested",
        }
    }
}

impl std::str::FromStr for Reading {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = [Self::Derived, Self::Tested].into_iter().find(|reading| reading.name() == name);
        known.ok_or("a reading is `tested` or `derived`")
    }
}

#[derive(Clone, Debug)]
pub struct TypeDeclaration {
    pub kind: Kind,
    pub name: Name,
    pub clauses: Vec<Clause>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Fact,
    Var,
    Function,
    Bool,
    Predicate,
    Invariant,
    Act,
    Physical,
    Event,
    Duty,
}

impl Kind {
    pub fn is_act(self) -> bool {
        matches!(self, Self::Act | Self::Physical)
    }

    /// Whether instances can be triggered.
    pub fn is_transition(self) -> bool {
        self.is_act() || self == Self::Event
    }

    /// The word for this kind in a message.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Fact | Self::Var | Self::Function | Self::Bool => "fact",
            Self::Predicate => "predicate",
            Self::Invariant => "invariant",
            Self::Act | Self::Physical => "act",
            Self::Event => "event",
            Self::Duty => "duty",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Clause {
    pub kind: ClauseKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ClauseKind {
    Primitive(Primitive),
    Values(Vec<Value>),
    Fields(Vec<Name>),
    /// `[D1]` is one field if that name is declared, and otherwise these values.
    Bracketed(Name, Vec<Value>),
    Role(Role, Name),
    RelatedTo(Vec<Name>),
    Expression(ClauseRole, Expr),
    Link(Link, Name),
    Open,
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Primitive {
    Int,
    Text,
}

#[derive(Clone, Debug)]
pub enum Value {
    Range(i64, i64),
    Text(Box<str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Actor,
    Recipient,
    Holder,
    Claimant,
}

/// What an expression in a declaration is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClauseRole {
    Where,
    HoldsWhen,
    DerivedFrom,
    ConditionedBy,
    ViolatedWhen,
    SyncsWith,
    Effect(Change),
}

impl ClauseRole {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Where => "Where",
            Self::HoldsWhen => "Holds when",
            Self::DerivedFrom => "Derived from",
            Self::ConditionedBy => "Conditioned by",
            Self::ViolatedWhen => "Violated when",
            Self::SyncsWith => "Syncs with",
            Self::Effect(Change::Create) => "Creates",
            Self::Effect(Change::Terminate) => "Terminates",
            Self::Effect(Change::Obfuscate) => "Obfuscates",
        }
    }
}

/// Ordered so that the greater change wins when a step makes both to one instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Change {
    Obfuscate,
    Terminate,
    Create,
}

impl Change {
    pub fn sign(self) -> &'static str {
        match self {
            Self::Obfuscate => "~",
            Self::Terminate => "-",
            Self::Create => "+",
        }
    }
}

/// How a duty is tied to an act.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    EnforcedBy,
    CreatedBy,
    TerminatedBy,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub expr: Expr,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatementKind {
    State(Change),
    Trigger,
    /// `?e`, or `?!e` when `negated`.
    Query {
        negated: bool,
    },
    /// `?-e`, or `?--e` when `holding`.
    List {
        holding: bool,
    },
    /// `//#assert`
    Assert {
        negated: bool,
    },
    /// `//#violated`
    WasViolated {
        negated: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Bool(bool),
    Int(i64),
    Text(Box<str>),
    /// `*` in an assertion comment.
    Wildcard,
    Variable(Box<str>),
    Apply(Box<Name>, Vec<Argument>),
    Project(Box<Expr>, Name),
    Group(Box<Expr>),
    Not(Box<Expr>),
    Test(Test, Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    When(Box<Expr>, Box<Expr>),
    Quantifier(Quantifier, Vec<Name>, Box<Expr>),
    Aggregate(Aggregation, Box<Expr>),
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub label: Option<Box<Name>>,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    Holds,
    Enabled,
    Violated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The comparison that is true exactly when this one is false.
    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// The same comparison with its sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    Exists,
    Forall,
    Foreach,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aggregation {
    Count,
    Sum,
    Max,
    Min,
}
