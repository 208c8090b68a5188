//! Who answers for an act or duty, and the number by which a contract knows that party.

use eflintc_model::{Kind, Spec, TypeId};

use crate::Edition;

/// A party's number on chain. A string that is a party keeps its own number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Party(pub u128);

impl Party {
    /// Triggers events and states facts.
    pub const RECORDER: Self = Self(1 << 64);
    /// The party that is the integer 0.
    pub const ZERO: Self = Self(1 << 65);
    /// The instances of a type that are parties get a range of so many bits to themselves.
    pub const INSTANCE_BITS: u32 = 96;

    /// A token is bound to its address as a party is to its account, under a number after the recorder's.
    pub fn token(position: usize) -> Self {
        Self(Self::RECORDER.0 + 1 + position as u128)
    }

    pub fn integer(value: i64) -> Self {
        Self(Self::ZERO.0.wrapping_add_signed(value.into()))
    }

    /// The instance of `ty` at `index`, counted through its fields with the last fastest.
    pub fn instance(ty: TypeId, index: u128) -> Self {
        Self(((u128::from(ty.0) + 1) << Self::INSTANCE_BITS) + index)
    }

    /// The type and index, if it is an instance.
    pub fn as_instance(self) -> Option<(TypeId, u128)> {
        let ty = (self.0 >> Self::INSTANCE_BITS).checked_sub(1)?;
        Some((TypeId(ty as u32), self.0 & ((1 << Self::INSTANCE_BITS) - 1)))
    }
}

/// Where the party of an instance comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answerable {
    Recorder,
    /// The string or integer in its first column.
    FirstValue,
    /// Its `Actor` or `Holder` as a whole, which has this type and comes first.
    FirstField(TypeId),
}

impl Answerable {
    pub fn of(spec: &Spec, id: TypeId, edition: Edition) -> Self {
        let ty = &spec[id];
        if !ty.kind.is_act() && ty.kind != Kind::Duty {
            return Self::Recorder;
        }
        match ty.fields().first().map(|field| (field.ty, field.columns.len())) {
            Some((field, 0)) => Self::FirstField(field),
            Some((field, 2..)) if edition == Edition::Second => Self::FirstField(field),
            _ if ty.leaves.is_empty() => Self::Recorder,
            _ => Self::FirstValue,
        }
    }

    /// How many leading values of a row say who the party is.
    pub fn width(self, spec: &Spec) -> usize {
        match self {
            Self::Recorder => 0,
            Self::FirstValue => 1,
            Self::FirstField(ty) => spec[ty].width(),
        }
    }
}
