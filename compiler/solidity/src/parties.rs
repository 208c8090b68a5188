//! The parties of a contract, by number and by name.

use eflintc_driver::{Party, Token};
use eflintc_model::{TypeId, ValueSet, quote};
use eflintc_syntax::is_bare_atom;

use crate::{AbiMap, NUMBERED, RECORDER, TypeAbi};

impl AbiMap {
    /// The acts that need their actor's account.
    fn acts(&self) -> impl Iterator<Item = &TypeAbi> {
        self.types.iter().filter(|ty| ty.is_act() && (ty.perform.is_some() || ty.needs_consent))
    }

    fn of_kind(&self, kind: u32) -> Option<&TypeAbi> {
        self.types.iter().find(|ty| ty.kind == kind)
    }

    fn domains(&self, ty: &TypeAbi) -> Vec<ValueSet> {
        ty.columns.iter().map(|column| self.find(&column.ty).map(TypeAbi::domain).unwrap_or_default()).collect()
    }

    /// The names, and the integers, that can be the actor of an act.
    pub fn actors(&self) -> [ValueSet; 2] {
        let firsts = || self.acts().filter(|ty| ty.party_kind.is_none()).filter_map(|ty| ty.columns.first());
        [true, false].map(|is_text| {
            let types =
                firsts().filter(|column| column.is_text() == is_text).filter_map(|column| self.find(&column.ty));
            ValueSet::from_ranges(types.flat_map(|ty| ty.values.iter().flatten().copied()).collect())
        })
    }

    /// The types whose instances are actors, each with its number of instances.
    fn acting_types(&self) -> Vec<(TypeId, u128)> {
        let kinds: std::collections::BTreeSet<u32> = self.acts().filter_map(|ty| ty.party_kind).collect();
        let count =
            |ty: &TypeAbi| self.domains(ty).iter().fold(1_u128, |count, domain| count.saturating_mul(domain.len()));
        kinds.into_iter().filter_map(|kind| Some((TypeId(kind), count(self.of_kind(kind)?)))).collect()
    }

    /// Every actor as a party: names, then instances, then integers. There can be 2^64 of them.
    pub fn parties(&self) -> impl Iterator<Item = u128> + use<> {
        let [names, numbers] =
            self.actors().map(|values| values.ranges().to_vec().into_iter().flat_map(|(low, high)| low..=high));
        let instances = self
            .acting_types()
            .into_iter()
            .flat_map(|(ty, count)| (0..count).map(move |index| Party::instance(ty, index).0));
        names.map(|code| code as u128).chain(instances).chain(numbers.map(|number| Party::integer(number).0))
    }

    /// The listed parties that can be paid.
    pub fn payees(&self) -> impl Iterator<Item = u128> {
        let columns = self.types.iter().filter_map(|ty| ty.columns.get(ty.payment?.route.payee()?));
        columns.flat_map(|column| {
            let ranges = self.find(&column.ty).and_then(|ty| ty.values.clone()).unwrap_or_default();
            let values = ranges.into_iter().flat_map(|(low, high)| low..=high);
            values.map(|value| if column.is_text() { value as u128 } else { Party::integer(value).0 })
        })
    }

    /// Each token, with the number under which it is bound to its address.
    pub fn numbered_tokens(&self) -> impl Iterator<Item = (u128, &Token)> {
        self.tokens.iter().enumerate().map(|(position, token)| (Party::token(position).0, token))
    }

    /// The token that is bound under this number, if it is not that of a party.
    pub fn token(&self, number: u128) -> Option<&Token> {
        self.numbered_tokens().find(|(own, _)| *own == number).map(|(_, token)| token)
    }

    pub fn token_number(&self, name: &str) -> Option<u128> {
        self.numbered_tokens().find(|(_, token)| token.name == name).map(|(number, _)| number)
    }

    /// Whether `party` is among [`Self::parties`].
    pub fn is_actor(&self, party: u128) -> bool {
        let [names, numbers] = self.actors();
        match Party(party).as_instance() {
            Some((ty, index)) => self.acting_types().iter().any(|&(acting, count)| acting == ty && index < count),
            None if party < RECORDER => i64::try_from(party).is_ok_and(|code| names.contains(code)),
            None => i64::try_from(party as i128 - NUMBERED).is_ok_and(|number| numbers.contains(number)),
        }
    }

    /// The party that is the instance of the type `kind` whose values on chain `values` starts with.
    pub fn instance_party(&self, kind: u32, values: &[i64]) -> Option<u128> {
        let domains = self.domains(self.of_kind(kind)?);
        let index = domains.iter().enumerate().try_fold(0_u128, |index, (column, domain)| {
            index.checked_mul(domain.len())?.checked_add(domain.position(*values.get(column)?)?)
        });
        index.filter(|index| index >> Party::INSTANCE_BITS == 0).map(|index| Party::instance(TypeId(kind), index).0)
    }

    /// The party that a name, an integer or an instance such as `employee(Acme, Ada)` stands for.
    pub fn party(&self, text: &str) -> Option<u128> {
        let text = &self.spelling(text);
        let named = self.names.iter().position(|name| name == text).map(|code| code as u128);
        let can_be_number = |_: &i64| !self.has_open_names() || !self.actors()[1].is_empty();
        let numbered = || text.parse().ok().filter(can_be_number).map(|number| Party::integer(number).0);
        let instance =
            || self.types.iter().filter_map(|ty| ty.party_kind).find_map(|kind| self.written_party(kind, text));
        named.or_else(numbered).or_else(instance).or_else(|| self.open_party(text))
    }

    /// Whether a listed party can get its account from an act, and so needs none at the start.
    pub fn can_be_admitted(&self, party: u128) -> bool {
        let mut admitted = self.types.iter().filter_map(|ty| self.find(&ty.columns.get(ty.admits?)?.ty));
        admitted.any(|ty| i64::try_from(party).is_ok_and(|code| ty.domain().contains(code)))
    }

    /// The number here of a party of the contract that `other` describes.
    pub fn counterpart(&self, other: &Self, party: u128) -> Option<u128> {
        if let Some(token) = other.token(party) {
            return self.token_number(&token.name);
        }
        let name = other.party_name(party);
        let named = || {
            self.names
                .iter()
                .position(|known| *known == name)
                .map(|code| code as u128)
                .or_else(|| self.open_party(&name))
        };
        match Party(party).as_instance() {
            _ if party < RECORDER || other.open_name(party).is_some() => named(),
            Some(_) => {
                self.types.iter().filter_map(|ty| ty.party_kind).find_map(|kind| self.written_party(kind, &name))
            }
            None => Some(party),
        }
    }

    fn written_party(&self, kind: u32, text: &str) -> Option<u128> {
        let ty = self.of_kind(kind)?;
        let arguments = match text.trim().strip_prefix(&ty.name)?.trim_start() {
            "" => "",
            rest => rest.strip_prefix('(')?.strip_suffix(')')?,
        };
        let written = split_arguments(arguments)?;
        let value = |(column, text): (&crate::Column, &String)| match column.is_text() {
            true => self.names.iter().position(|name| name == text).map(|code| code as i64),
            false => text.parse().ok(),
        };
        let values: Vec<i64> = ty.columns.iter().zip(&written).map(value).collect::<Option<_>>()?;
        self.instance_party(kind, &values).filter(|_| written.len() == ty.columns.len())
    }

    pub fn party_name(&self, party: u128) -> String {
        if let Some(token) = self.token(party) {
            return format!("the token {}", token.name);
        }
        let instance = || Party(party).as_instance().and_then(|(ty, index)| self.instance_name(ty, index));
        if let Some(name) = self.open_name(party).map(str::to_owned).or_else(instance) {
            return name;
        }
        match usize::try_from(party).ok().and_then(|code| self.names.get(code)) {
            Some(name) => name.clone(),
            None if party == RECORDER => "the recorder".into(),
            None => (party as i128).wrapping_sub(NUMBERED).to_string(),
        }
    }

    fn instance_name(&self, id: TypeId, mut index: u128) -> Option<String> {
        let ty = self.of_kind(id.0)?;
        let mut values = Vec::new();
        for (column, domain) in ty.columns.iter().zip(self.domains(ty)).rev() {
            let value = domain.nth(index.checked_rem(domain.len())?)?;
            index /= domain.len();
            values.push(match column.is_text() {
                true => self
                    .names
                    .get(usize::try_from(value).ok()?)
                    .map(|name| if is_bare_atom(name) { name.clone() } else { quote(name) })?,
                false => value.to_string(),
            });
        }
        values.reverse();
        Some(if values.is_empty() { ty.name.clone() } else { format!("{}({})", ty.name, values.join(", ")) })
    }
}

/// The values in `Acme, "Ada, Jr", 3`.
fn split_arguments(text: &str) -> Option<Vec<String>> {
    let mut rest = text.trim_start();
    let mut values = Vec::new();
    while !rest.is_empty() {
        let length = if rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
            values.push(strings.next()?.ok()?);
            strings.byte_offset()
        } else {
            let length = rest.find(',').unwrap_or(rest.len());
            values.push(rest[..length].trim_end().to_owned());
            length
        };
        rest = rest[length..].trim_start();
        rest = rest.strip_prefix(',').unwrap_or(rest).trim_start();
    }
    Some(values)
}
