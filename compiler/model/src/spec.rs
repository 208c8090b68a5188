//! The types in force at one point of a program.

use std::ops::{Index, Range};
use std::sync::Arc;

use eflintc_syntax::{Diagnostic, Limits, Span};

use crate::expr::Clause;
use crate::logic::Logic;
use crate::{ClauseRole, Kind, Primitive, Reading, ValueSet};

/// A name keeps its id when it is declared again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(pub u32);

impl TypeId {
    pub const INT: Self = Self(0);
    pub const STRING: Self = Self(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug)]
pub struct Type {
    pub name: Arc<str>,
    pub kind: Kind,
    /// `None` for the predeclared types.
    pub span: Option<Span>,
    pub shape: Shape,
    /// An instance is a flat row with one value for each leaf.
    pub leaves: Vec<Leaf>,
    pub finite: bool,
    pub open: bool,
    /// Whether it, or a type inside it, has a `Where` condition.
    pub filtered: bool,
    pub clauses: Vec<Clause>,
    pub reading: Reading,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Atomic { primitive: Primitive, values: Option<ValueSet> },
    Product(Vec<Field>),
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: Arc<str>,
    pub ty: TypeId,
    /// Where the field's values are in a row of the whole type.
    pub columns: Range<usize>,
}

/// An atomic value inside a type.
#[derive(Clone, Debug)]
pub struct Leaf {
    pub ty: TypeId,
    pub primitive: Primitive,
    /// The field names that lead to it, as far as they are needed to tell it apart.
    pub name: Arc<str>,
}

impl Type {
    pub fn width(&self) -> usize {
        self.leaves.len()
    }

    pub fn fields(&self) -> &[Field] {
        match &self.shape {
            Shape::Product(fields) => fields,
            Shape::Atomic { .. } => &[],
        }
    }

    /// The listed values of a finite atomic type.
    pub fn values(&self) -> Option<&ValueSet> {
        match &self.shape {
            Shape::Atomic { values, .. } => values.as_ref(),
            Shape::Product(_) => None,
        }
    }

    pub fn primitive(&self) -> Option<Primitive> {
        match self.shape {
            Shape::Atomic { primitive, .. } => Some(primitive),
            Shape::Product(_) => None,
        }
    }

    pub fn clauses(&self, role: ClauseRole) -> impl Iterator<Item = &Clause> + Clone {
        self.clauses.iter().filter(move |clause| clause.role == role)
    }

    pub fn has(&self, role: ClauseRole) -> bool {
        self.clauses(role).next().is_some()
    }

    pub fn has_rules(&self) -> bool {
        self.has(ClauseRole::HoldsWhen) || self.has(ClauseRole::DerivedFrom)
    }

    /// Whether every valid instance that meets its conditions holds, without a rule that says so.
    pub fn holds_by_default(&self) -> bool {
        self.kind == Kind::Physical || self.kind == Kind::Event && !self.has_rules()
    }

    /// Whether it matters that an instance is stated false.
    pub fn shows_denials(&self) -> bool {
        self.open || self.has_rules() || self.holds_by_default()
    }

    /// Whether `Holds when` can make an instance hold that no variable ranges over.
    pub fn is_tested(&self) -> bool {
        self.reading == Reading::Tested && !self.finite && self.has(ClauseRole::HoldsWhen) && !self.holds_by_default()
    }

    /// Whether an instance can hold although its values hold nowhere.
    pub fn takes_new_values(&self) -> bool {
        self.holds_by_default() || self.is_tested()
    }

    /// Whether a step can begin a violation of it.
    pub fn is_watched(&self) -> bool {
        self.kind == Kind::Invariant || self.has(ClauseRole::ViolatedWhen)
    }

    /// For a `Var` or `Function`: how many leading values pick the one stated instance.
    pub fn key_width(&self) -> Option<usize> {
        match self.kind {
            Kind::Var => Some(0),
            Kind::Function => Some(self.fields().last().map_or(0, |last| last.columns.start)),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub struct Spec {
    types: Vec<Arc<Type>>,
    pub logic: Logic,
    pub limits: Limits,
}

impl Index<TypeId> for Spec {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.types[id.index()]
    }
}

impl Spec {
    pub(crate) fn new(types: Vec<Arc<Type>>, limits: Limits) -> Result<Self, Diagnostic> {
        let logic = Logic::new(&types, limits)?;
        Ok(Self { types, logic, limits })
    }

    pub(crate) fn type_table(&self) -> &[Arc<Type>] {
        &self.types
    }

    pub fn types(&self) -> impl ExactSizeIterator<Item = (TypeId, &Type)> + Clone {
        self.types.iter().enumerate().map(|(index, ty)| (TypeId(index as u32), &**ty))
    }

    pub fn find(&self, name: &str) -> Option<TypeId> {
        self.types().find(|(_, ty)| &*ty.name == name).map(|(id, _)| id)
    }

    /// How many instances a finite type has, before any `Where`. Saturates.
    pub fn size(&self, id: TypeId) -> Option<u128> {
        size(&self.types, id)
    }

    pub fn reading(&self) -> Reading {
        self[TypeId::INT].reading
    }

    /// Whether each value of `row` is in the domain of its leaf.
    pub fn in_domain(&self, id: TypeId, row: &[i64]) -> bool {
        self[id]
            .leaves
            .iter()
            .zip(row)
            .all(|(leaf, &value)| self[leaf.ty].values().is_none_or(|values| values.contains(value)))
    }

    /// Whether rows of type `id` under `earlier` are laid out and tagged as they are here.
    pub fn keeps_shape(&self, earlier: &Spec, id: TypeId) -> bool {
        let Some(before) = earlier.types.get(id.index()) else { return false };
        let (was, is) = (before.fields(), self[id].fields());
        before.primitive() == self[id].primitive()
            && was.len() == is.len()
            && was.iter().zip(is).all(|(was, is)| was.ty == is.ty && self.keeps_shape(earlier, is.ty))
    }
}

pub(crate) fn size(types: &[Arc<Type>], id: TypeId) -> Option<u128> {
    let mut leaves = types[id.index()].leaves.iter();
    leaves.try_fold(1_u128, |size, leaf| Some(size.saturating_mul(types[leaf.ty.index()].values()?.len())))
}
