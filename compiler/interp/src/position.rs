//! Where a party stands: what it may do, what it must do, and what it is owed.

use eflintc_model::{Field, Instance, Kind, Primitive, Printer, Spec, Symbols, Test};

use crate::{Choice, Context, Error, Interpreter, OpenPower, Powers};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The enabled acts of which it is the actor.
    pub powers: Vec<Instance>,
    /// Those that are too many to list.
    pub open_powers: Vec<OpenPower>,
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
    /// The enabled acts of `party`, as far as they can be listed.
    pub fn powers(&mut self, party: &str, context: Context<'_>) -> Result<Vec<Instance>, Error> {
        Ok(self.all_powers(party, context)?.listed)
    }

    pub fn all_powers(&mut self, party: &str, context: Context<'_>) -> Result<Powers, Error> {
        let (spec, mut powers) = (self.spec().clone(), Powers::default());
        for (id, ty) in spec.types().filter(|(_, ty)| ty.kind.is_act()) {
            let Some(actor) = ty.fields().first() else { continue };
            let leaf = ty.leaves.first().filter(|_| !actor.columns.is_empty());
            let first = leaf.and_then(|leaf| Position::value_of(party, leaf.primitive, context.symbols));
            if first.is_none() && (actor.columns.len() == 1 || !party.starts_with(&*spec[actor.ty].name)) {
                continue;
            }
            let is_theirs =
                |act: &Instance| first.is_some() || Position::has_party(0, act, party, &spec, context.symbols);
            let could_be_theirs = |power: &OpenPower| {
                let fixed = power
                    .choices
                    .iter()
                    .map_while(|choice| if let Choice::Only(value) = choice { Some(*value) } else { None });
                let start = Instance { ty: id, row: fixed.collect() };
                start.row.len() < actor.columns.len() || is_theirs(&start)
            };
            let Powers { listed, open } = self.enabled(id, first.as_slice(), context)?;
            powers.listed.extend(listed.into_iter().filter(is_theirs));
            powers.open.extend(open.into_iter().filter(could_be_theirs));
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
        let Powers { listed: powers, open: open_powers } = self.all_powers(party, context)?;
        Ok(Position { powers, open_powers, duties: with_party_in(0), claims: with_party_in(1) })
    }
}
