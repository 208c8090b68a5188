//! The generated functions of a contract, and its named constants.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use eflintc_syntax::Span;

use super::{Expr, Hook, Stmt, Type, variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FunctionId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConstantId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mutability {
    Pure,
    View,
    Writes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Internal,
    /// A run of the cases of a dispatcher. Each gets code of its own when the contract is split.
    Cases,
    Hook,
    External,
    /// External in a part, for the contract itself alone.
    Remote,
}

/// Functions that call each other share one of these, and together run at most so many times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cycle {
    pub number: usize,
    pub most_runs: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    pub ty: Type,
    pub name: String,
}

impl Parameter {
    pub fn new(ty: Type, name: impl Into<String>) -> Self {
        Self { ty, name: name.into() }
    }

    pub fn value(&self) -> Expr {
        variable(&self.name)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Function {
    pub name: String,
    pub doc: Vec<String>,
    pub parameters: Vec<Parameter>,
    pub returns: Option<Type>,
    pub role: Role,
    pub is_payable: bool,
    pub body: Vec<Stmt>,
    pub cycle: Option<Cycle>,
    /// The declaration to point at if it is too large.
    pub span: Option<Span>,
}

impl Function {
    pub fn new(parameters: Vec<Parameter>, body: Vec<Stmt>) -> Self {
        Self { parameters, body, ..Self::default() }
    }

    pub fn returning(self, ty: Type) -> Self {
        Self { returns: Some(ty), ..self }
    }

    pub fn documented(self, doc: impl IntoIterator<Item = String>) -> Self {
        Self { doc: doc.into_iter().collect(), ..self }
    }

    pub fn is_external(&self) -> bool {
        matches!(self.role, Role::External | Role::Remote)
    }
}

#[derive(Clone, Debug)]
pub struct Constant {
    pub name: String,
    pub value: u128,
}

/// Functions are in the order in which they were begun, which puts callers first.
#[derive(Debug, Default)]
pub struct Module {
    /// How many rows the table of contests has.
    pub contests: usize,
    /// About the bytes of the main contract's own functions for money and cases.
    pub extras: usize,
    functions: Vec<Function>,
    constants: Vec<Constant>,
    pub hooks: BTreeMap<Hook, FunctionId>,
}

impl Module {
    pub fn add(&mut self, function: Function) -> FunctionId {
        self.functions.push(function);
        FunctionId(self.functions.len() - 1)
    }

    pub fn add_constant(&mut self, constant: Constant) -> ConstantId {
        self.constants.push(constant);
        ConstantId(self.constants.len() - 1)
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = FunctionId> + use<> {
        (0..self.functions.len()).map(FunctionId)
    }

    pub fn externals(&self) -> Vec<FunctionId> {
        self.ids().filter(|&id| self[id].is_external()).collect()
    }
}

impl Index<FunctionId> for Module {
    type Output = Function;

    fn index(&self, id: FunctionId) -> &Function {
        &self.functions[id.0]
    }
}

impl IndexMut<FunctionId> for Module {
    fn index_mut(&mut self, id: FunctionId) -> &mut Function {
        &mut self.functions[id.0]
    }
}

impl Index<ConstantId> for Module {
    type Output = Constant;

    fn index(&self, id: ConstantId) -> &Constant {
        &self.constants[id.0]
    }
}
