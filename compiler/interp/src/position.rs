//! Where a party stands: what it may do, what it must do, and what it is owed.

use eflintc_model::{Field, Instance, Kind, Primitive, Printer, Spec, Symbols, Test};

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

    /// The party in a field: its first value, or its type if it has none. Field 0 is the actor or
    /// holder, and 1 the claimant.
    pub fn party_in(field: usize, instance: &Instance, spec: &Spec, symbols: &Symbols) -> Option<String> {
        let (ty, field) = (&spec[instance.ty], party_field(field, instance, spec)?);
        let Some(column) = field.columns.clone().next() else { return Some(spec[field.ty].name.to_string()) };
        let value = instance.row[column];
        Some(if ty.leaves[column].primitive == Primitive::Text {
            symbols.text(value).to_owned()
        } else {
            value.to_string()
        })
    }

    /// The same, but a party of several values is written whole, as in `employee(Acme, Ada)`.
    pub fn whole_party_in(field: usize, instance: &Instance, spec: &Spec, symbols: &Symbols) -> Option<String> {
        let party = party_field(field, instance, spec)?;
        if party.columns.len() < 2 {
            return Self::party_in(field, instance, spec, symbols);
        }
        let (printer, leaves) = (Printer { spec, symbols }, &spec[instance.ty].leaves);
        let values = party.columns.clone().map(|column| printer.value(leaves[column].primitive, instance.row[column]));
        Some(format!("{}({})", spec[party.ty].name, values.collect::<Vec<_>>().join(", ")))
    }

    /// Whether `party` names the one in a field, in either way.
    pub fn has_party(field: usize, instance: &Instance, party: &str, spec: &Spec, symbols: &Symbols) -> bool {
        [Self::party_in, Self::whole_party_in]
            .iter()
            .any(|name| name(field, instance, spec, symbols).as_deref() == Some(party))
    }
}

fn party_field<'a>(field: usize, instance: &Instance, spec: &'a Spec) -> Option<&'a Field> {
    let ty = &spec[instance.ty];
    ty.fields().get(field).filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty)
}

impl Interpreter {
    /// The enabled acts of `party`.
    pub fn powers(&mut self, party: &str, context: Context<'_>) -> Result<Vec<Instance>, Error> {
        let (spec, mut powers) = (self.spec().clone(), Vec::new());
        for (id, ty) in spec.types().filter(|(_, ty)| ty.kind.is_act()) {
            let Some(actor) = ty.fields().first() else { continue };
            let leaf = ty.leaves.first().filter(|_| !actor.columns.is_empty());
            let first = leaf.and_then(|leaf| Position::value_of(party, leaf.primitive, context.symbols));
            if first.is_some() || actor.columns.len() != 1 && party.starts_with(&*spec[actor.ty].name) {
                let enabled = self.list_with(Some(Test::Enabled), id, first.as_slice(), context)?;
                powers.extend(
                    enabled
                        .into_iter()
                        .filter(|act| first.is_some() || Position::has_party(0, act, party, &spec, context.symbols)),
                );
            }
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
                .filter(|(duty, _)| Position::has_party(field, duty, party, &spec, context.symbols))
                .cloned()
                .collect()
        };
        Ok(Position { powers: self.powers(party, context)?, duties: with_party_in(0), claims: with_party_in(1) })
    }
}
