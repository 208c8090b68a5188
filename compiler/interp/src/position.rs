//! Where a party stands: what it may do, what it must do, and what it is owed.

use eflintc_model::{Instance, Kind, Primitive, Spec, Symbols, Test};

use crate::{Context, Error, Interpreter};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The enabled acts of which it is the actor.
    pub powers: Vec<Instance>,
    /// The duties that it holds, and whether each is violated.
    pub duties: Vec<(Instance, bool)>,
    /// The duties of which it is the claimant.
    pub claims: Vec<(Instance, bool)>,
}

impl Position {
    /// The value that stands for `party` in a column of this kind.
    pub fn value_of(party: &str, primitive: Primitive, symbols: &Symbols) -> Option<i64> {
        if primitive == Primitive::Text { symbols.find(party) } else { party.parse().ok() }
    }

    /// The party in a field: its first value. Field 0 is the actor or holder, and 1 the claimant.
    pub fn party_in(field: usize, instance: &Instance, spec: &Spec, symbols: &Symbols) -> Option<String> {
        let ty = &spec[instance.ty];
        let column =
            ty.fields().get(field).filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty)?.columns.clone().next()?;
        let value = instance.row[column];
        Some(if ty.leaves[column].primitive == Primitive::Text {
            symbols.text(value).to_owned()
        } else {
            value.to_string()
        })
    }
}

impl Interpreter {
    /// The enabled acts of `party`.
    pub fn powers(&mut self, party: &str, context: Context<'_>) -> Result<Vec<Instance>, Error> {
        let (spec, mut powers) = (self.spec().clone(), Vec::new());
        for (id, ty) in spec.types().filter(|(_, ty)| ty.kind.is_act()) {
            let Some(actor) =
                ty.leaves.first().and_then(|leaf| Position::value_of(party, leaf.primitive, context.symbols))
            else {
                continue;
            };
            powers.extend(self.list_with(Some(Test::Enabled), id, &[actor], context)?);
        }
        Ok(powers)
    }

    /// Every duty that holds, and whether it is violated.
    pub fn duties(&mut self, context: Context<'_>) -> Result<Vec<(Instance, bool)>, Error> {
        let (spec, violated, mut duties) = (self.spec().clone(), self.violated(), Vec::new());
        for (id, _) in spec.types().filter(|(_, ty)| ty.kind == Kind::Duty) {
            duties.extend(
                self.list(Test::Holds, id, context)?
                    .into_iter()
                    .map(|duty| (violated.binary_search(&duty).is_ok(), duty))
                    .map(|(violated, duty)| (duty, violated)),
            );
        }
        Ok(duties)
    }

    pub fn position(&mut self, party: &str, context: Context<'_>) -> Result<Position, Error> {
        let (spec, duties) = (self.spec().clone(), self.duties(context)?);
        let with_party_in = |field| {
            duties
                .iter()
                .filter(|(duty, _)| Position::party_in(field, duty, &spec, context.symbols).as_deref() == Some(party))
                .cloned()
                .collect()
        };
        Ok(Position { powers: self.powers(party, context)?, duties: with_party_in(0), claims: with_party_in(1) })
    }
}
