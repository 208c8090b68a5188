//! Translates between eFLINT instances and one contract's calls and logs, by its ABI map.

mod calls;
mod events;
mod names;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use alloy::primitives::{B256, Bytes, I256, U256, keccak256};
use eflintc_driver::{Clock, LONGEST_NAME, spelled_address};
use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Kind, Primitive, Printer, Row, Spec, Symbols, TypeId, ValueSet};
use eflintc_solidity::{AbiMap, NUMBERED, Passed, RECORDER, TypeAbi, party_of_word};

use crate::abi::Phrase;
use crate::{Error, Result};
pub(crate) use calls::Asked;
pub use calls::{Admitted, Call};
pub use events::Event;
use names::OpenNames;

/// In the order of their numbers on chain. Triggering comes next.
const CHANGES: [Change; 3] = [Change::Create, Change::Terminate, Change::Obfuscate];
const TRIGGER: u8 = 3;
const NOBODY: u128 = u128::MAX;

type Selectors = [Option<[u8; 4]>; 3];

#[derive(Clone, Debug)]
pub struct Codec {
    pub map: AbiMap,
    pub spec: Arc<Spec>,
    /// For each type, its position in the map and the selectors of its three views.
    types: BTreeMap<TypeId, (usize, Selectors)>,
    /// The values of each atomic type, as the contract numbers them.
    domains: BTreeMap<TypeId, ValueSet>,
    kinds: HashMap<U256, TypeId>,
    labels: HashMap<String, TypeId>,
    topics: HashMap<B256, TypeId>,
    symbols: Vec<i64>,
    codes: HashMap<i64, i64>,
    open: OpenNames,
}

/// Why a contract has no call for a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unsendable {
    /// The manifest's `[access]` rules leave it out.
    Forbidden(Request),
    /// It has a value that is outside its domain or bound, at this position.
    OutOfBounds(Instance, usize),
    /// Its type takes any name at this position, but not this one.
    InvalidName(Instance, usize),
}

impl Unsendable {
    /// What to change in the manifest.
    pub fn remedy(&self, spec: &Spec) -> String {
        match self {
            Self::Forbidden(Request::Trigger(instance)) => {
                format!("take `{}` out of `internal` under `[access]` in eflint.toml", spec[instance.ty].name)
            }
            Self::Forbidden(Request::State(_, instance)) => {
                format!("add `{}` to `statable` under `[access]` in eflint.toml", spec[instance.ty].name)
            }
            Self::InvalidName(..) => "give another name".into(),
            Self::OutOfBounds(instance, column) => {
                format!("widen `{}` under `[bounds]` in eflint.toml", spec[spec[instance.ty].leaves[*column].ty].name)
            }
        }
    }

    pub fn describe(&self, printer: Printer<'_>) -> String {
        match self {
            Self::Forbidden(Request::Trigger(instance)) => {
                format!("`{}` is internal: only `Syncs with` can reach it", printer.spec[instance.ty].name)
            }
            Self::Forbidden(Request::State(_, instance)) => {
                format!("`{}` is not among the facts that the recorder may state", printer.spec[instance.ty].name)
            }
            Self::InvalidName(instance, column) => {
                let (ty, bytes) = (&printer.spec[instance.ty], printer.symbols.text(instance.row[*column]).len());
                let name = &ty.leaves[*column].name;
                match bytes > LONGEST_NAME {
                    true => {
                        format!("the `{name}` of `{}` has {bytes} bytes, and a name can have {LONGEST_NAME}", ty.name)
                    }
                    false if spelled_address(printer.symbols.text(instance.row[*column])) == Some([0; 20]) => {
                        format!("the `{name}` of `{}` is the zero address, which nobody has", ty.name)
                    }
                    false => format!("the `{name}` of `{}` is an address, which a party has in small letters", ty.name),
                }
            }
            Self::OutOfBounds(instance, column) => {
                let leaf = &printer.spec[instance.ty].leaves[*column];
                let value = printer.value(leaf.primitive, instance.row[*column]);
                format!(
                    "in `{}`, {value} is not among the values of `{}` on chain",
                    printer.short(instance),
                    printer.spec[leaf.ty].name
                )
            }
        }
    }
}

fn selector(signature: &str) -> [u8; 4] {
    let hash = keccak256(signature);
    [hash[0], hash[1], hash[2], hash[3]]
}

pub(crate) fn calldata(selector: [u8; 4], words: impl IntoIterator<Item = I256>) -> Bytes {
    selector.into_iter().chain(words.into_iter().flat_map(|word| word.to_be_bytes::<32>())).collect()
}

fn request_of(operation: u8, instance: Instance) -> Option<Request> {
    match CHANGES.get(usize::from(operation)) {
        Some(&change) => Some(Request::State(change, instance)),
        None => (operation == TRIGGER).then_some(Request::Trigger(instance)),
    }
}

fn word(value: i64) -> I256 {
    I256::unchecked_from(value)
}

impl Codec {
    /// `all` must have every name of the map.
    pub fn new(map: AbiMap, spec: Arc<Spec>, all: &Symbols) -> Result<Self> {
        let unfit = |what: &str| Error::refused(format!("the ABI map does not fit the agreement: it has {what:?}"));
        let symbols =
            map.names.iter().map(|name| all.find(name).ok_or_else(|| unfit(name))).collect::<Result<Vec<i64>>>()?;
        let ids: HashMap<&str, TypeId> = spec.types().map(|(id, ty)| (&*ty.name, id)).collect();
        let (mut types, mut labels, mut topics) = (BTreeMap::new(), HashMap::new(), HashMap::new());
        for (position, ty) in map.types.iter().enumerate() {
            let matches = |id: &&TypeId| {
                spec[**id]
                    .leaves
                    .iter()
                    .map(|leaf| leaf.primitive == Primitive::Text)
                    .eq(ty.columns.iter().map(|column| column.is_text()))
            };
            let id = *ids.get(ty.name.as_str()).filter(matches).ok_or_else(|| unfit(&ty.name))?;
            let views = [ty.holds_view(), ty.enabled.as_ref(), ty.violated.as_ref()]
                .map(|view| view.map(|name| selector(&ty.signature(name, &[]))));
            types.insert(id, (position, views));
            labels.insert(ty.label.clone(), id);
            topics.extend(ty.event.iter().map(|event| (keccak256(ty.signature(event, &["uint256"])), id)));
        }
        let abis = || types.iter().map(|(&id, &(position, _))| (id, &map.types[position]));
        let domains = abis().map(|(id, abi)| (id, abi.domain())).collect();
        let kinds = abis().map(|(id, abi)| (U256::from(abi.kind), id)).collect();
        let codes = symbols.iter().copied().zip(0..).collect();
        let mut codec =
            Self { map, spec, types, domains, kinds, labels, topics, symbols, codes, open: OpenNames::default() };
        codec.meet(all);
        Ok(codec)
    }

    pub fn clock(&self) -> Option<Clock> {
        let clock = self.map.clock.as_ref()?;
        Some(Clock { fact: self.spec.find(&clock.fact)?, unit: clock.unit, offset: clock.offset })
    }

    pub fn abi_of(&self, ty: TypeId) -> Option<&TypeAbi> {
        self.types.get(&ty).map(|&(position, _)| &self.map.types[position])
    }

    pub fn types(&self) -> impl Iterator<Item = (TypeId, &TypeAbi)> {
        self.types.iter().map(|(&id, &(position, _))| (id, &self.map.types[position]))
    }

    pub fn labelled(&self, label: &str) -> Option<TypeId> {
        self.labels.get(label).copied()
    }

    /// The values of an atomic type on chain, as the interpreter has them. An open type lists none.
    pub fn domain(&self, ty: TypeId) -> ValueSet {
        let on_chain = self.domains.get(&ty).cloned().unwrap_or_default();
        match self.spec[ty].primitive() {
            Some(Primitive::Text) => self
                .symbols
                .iter()
                .zip(0..)
                .filter(|(_, code)| on_chain.contains(*code))
                .map(|(&symbol, _)| symbol)
                .collect(),
            _ => on_chain,
        }
    }

    /// The contract's number for the value in one column, if that is within bounds.
    fn number(&self, instance: &Instance, column: usize) -> Option<i64> {
        let (leaf, value) = (&self.spec[instance.ty].leaves[column], instance.row[column]);
        let number = if leaf.primitive == Primitive::Text { *self.codes.get(&value)? } else { value };
        self.domains.get(&leaf.ty)?.contains(number).then_some(number)
    }

    fn passed(&self, ty: TypeId, column: usize) -> Passed {
        self.abi_of(ty).map_or(Passed::Number, |abi| abi.columns[column].passed)
    }

    /// The numbers that stand for an instance in logs and errors. Calls have them too, apart from open names.
    pub fn values(&self, instance: &Instance) -> Result<Vec<I256>, Unsendable> {
        let mut values = Vec::new();
        for (column, leaf) in self.spec[instance.ty].leaves.iter().enumerate() {
            let number =
                || self.number(instance, column).ok_or_else(|| Unsendable::OutOfBounds(instance.clone(), column));
            let name = || {
                self.name_word(instance.row[column]).ok_or_else(|| Unsendable::InvalidName(instance.clone(), column))
            };
            values.extend(match self.passed(instance.ty, column) {
                Passed::Number => Some(word(number()?)),
                Passed::Position => self.domains[&leaf.ty].position(number()?).map(I256::unchecked_from),
                Passed::Omitted => number().map(|_| None)?,
                Passed::Text => Some(name()?),
            });
        }
        Ok(values)
    }

    pub fn instance(&self, ty: TypeId, values: &[I256]) -> Option<Instance> {
        let (mut values, mut row) = (values.iter().copied(), Row::new());
        for (column, leaf) in self.spec[ty].leaves.iter().enumerate() {
            let number = match self.passed(ty, column) {
                Passed::Number => i64::try_from(values.next()?).ok()?,
                Passed::Position => self.domains.get(&leaf.ty)?.nth(values.next()?.try_into().ok()?)?,
                Passed::Omitted => self.domains.get(&leaf.ty)?.only()?,
                Passed::Text => {
                    row.push(self.named_by(values.next()?)?);
                    continue;
                }
            };
            row.push(match leaf.primitive {
                Primitive::Int => number,
                Primitive::Text => *self.symbols.get(usize::try_from(number).ok()?)?,
            });
        }
        values.next().is_none().then_some(Instance { ty, row })
    }

    /// The instance of an atomic type that has this number on chain, within its bounds or not.
    pub(crate) fn atom(&self, ty: TypeId, number: I256) -> Option<Instance> {
        let value = match self.spec[ty].primitive()? {
            Primitive::Int => i64::try_from(number).ok()?,
            // A position past the end of an enum is no string at all.
            Primitive::Text if self.passed(ty, 0) == Passed::Position => return None,
            Primitive::Text => *self.symbols.get(usize::try_from(number).ok()?)?,
        };
        Some(Instance::new(ty, &[value]))
    }

    /// The party that answers for an act or duty; for anything else, the recorder.
    pub fn party(&self, instance: &Instance) -> u128 {
        let ty = &self.spec[instance.ty];
        if let Some(kind) = self.abi_of(instance.ty).and_then(|abi| abi.party_kind) {
            let numbers: Vec<i64> = (0..ty.width()).map_while(|column| self.number(instance, column)).collect();
            return self.map.instance_party(kind, &numbers).unwrap_or(NOBODY);
        }
        if !ty.leaves.is_empty() && (ty.kind.is_act() || ty.kind == Kind::Duty) {
            self.party_in(instance, 0)
        } else {
            RECORDER
        }
    }

    /// The party that is the value in one column.
    pub(crate) fn party_in(&self, instance: &Instance, column: usize) -> u128 {
        match self.spec[instance.ty].leaves[column].primitive {
            Primitive::Text => {
                self.name_word(instance.row[column]).map_or(NOBODY, |word| party_of_word(word.to_be_bytes()))
            }
            Primitive::Int => (NUMBERED + i128::from(instance.row[column])) as u128,
        }
    }

    /// The party whose account a request needs.
    pub fn requester(&self, request: &Request) -> u128 {
        match request {
            Request::Trigger(instance) => self.party(instance),
            Request::State(..) => RECORDER,
        }
    }

    /// A request as `load` takes it. There triggering stands for a breach that has been emitted.
    pub(crate) fn fact(&self, request: &Request) -> Result<Phrase, Unsendable> {
        let operation = match request {
            Request::State(change, _) => CHANGES.iter().position(|known| known == change).unwrap_or(0) as u8,
            Request::Trigger(_) => TRIGGER,
        };
        let kind = self.abi_of(request.instance().ty).ok_or_else(|| Unsendable::Forbidden(request.clone()))?.kind;
        Ok(Phrase { operation, kind: U256::from(kind), values: self.values(request.instance())? })
    }

    fn loaded(&self, fact: &Phrase) -> Option<Request> {
        request_of(fact.operation, self.instance(*self.kinds.get(&fact.kind)?, &fact.values)?)
    }

    /// Whether the contract keeps this part of a state. It leaves out what no rule can notice.
    pub fn keeps(&self, change: Change, instance: &Instance) -> bool {
        self.abi_of(instance.ty).is_some_and(|abi| abi.stores[usize::from(change != Change::Create)])
    }
}
