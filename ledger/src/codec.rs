//! Translates between eFLINT instances and one contract's calls and logs, by its ABI map.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes, I256, Log, U256, keccak256};
use alloy::sol_types::{SolCall, SolEventInterface};
use eflintc_interp::{Request, ViolationKind};
use eflintc_model::{Change, Instance, Kind, Primitive, Printer, Spec, Symbols, Test, TypeId};
use eflintc_solidity::{AbiMap, GasBound, NUMBERED, RECORDER, TypeAbi};

use crate::abi::IAgreement::{self, IAgreementEvents};
use crate::abi::Phrase;
use crate::{Error, Result};

/// In the order of their numbers on chain. Triggering comes next.
const CHANGES: [Change; 3] = [Change::Create, Change::Terminate, Change::Obfuscate];
const TRIGGER: u8 = 3;

type Selectors = [Option<[u8; 4]>; 3];

#[derive(Clone, Debug)]
pub struct Codec {
    pub map: AbiMap,
    pub spec: Arc<Spec>,
    /// For each type, its position in the map and the selectors of its three views.
    types: BTreeMap<TypeId, (usize, Selectors)>,
    labels: HashMap<String, TypeId>,
    topics: HashMap<B256, TypeId>,
    symbols: Vec<i64>,
    codes: HashMap<i64, i64>,
}

/// A step, ready to be sent.
#[derive(Clone, Debug)]
pub struct Call {
    /// For a sender who is entitled to all of it.
    pub data: Bytes,
    pub phrases: Vec<Phrase>,
    /// Whose accounts must send or sign it, each once.
    pub parties: Vec<u128>,
    pub function: String,
    pub gas_bound: u64,
    /// The bound when the phrases go through `perform` or the relay.
    pub batch_gas_bound: u64,
}

/// Why a contract has no call for a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unsendable {
    /// The manifest's `[access]` rules leave it out.
    Forbidden(Request),
    /// It has a value that is outside its domain or bound, at this position.
    OutOfBounds(Instance, usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A performed act or event, or a statement.
    Record {
        serial: u64,
        request: Request,
    },
    Violation {
        serial: u64,
        party: Option<u128>,
        kind: ViolationKind,
        instance: Instance,
    },
    AccountMoved {
        serial: u64,
        party: u128,
        account: Address,
    },
    Bound {
        party: u128,
        account: Address,
    },
    Loaded {
        facts: Vec<(Change, Instance)>,
    },
    Opened,
    Closed,
}

impl Unsendable {
    pub fn describe(&self, printer: Printer<'_>) -> String {
        match self {
            Self::Forbidden(Request::Trigger(instance)) => {
                format!("`{}` is internal: only `Syncs with` can reach it", printer.spec[instance.ty].name)
            }
            Self::Forbidden(Request::State(_, instance)) => {
                format!("`{}` is not among the facts that the recorder may state", printer.spec[instance.ty].name)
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

fn word(value: i64) -> I256 {
    I256::unchecked_from(value)
}

impl Codec {
    /// `symbols` must have every name of the map.
    pub fn new(map: AbiMap, spec: Arc<Spec>, symbols: &Symbols) -> Result<Self> {
        let unfit = |what: &str| Error::refused(format!("the ABI map does not fit the agreement: it has {what:?}"));
        let symbols =
            map.names.iter().map(|name| symbols.find(name).ok_or_else(|| unfit(name))).collect::<Result<Vec<i64>>>()?;
        let ids: HashMap<&str, TypeId> = spec.types().map(|(id, ty)| (&*ty.name, id)).collect();
        let (mut types, mut labels, mut topics) = (BTreeMap::new(), HashMap::new(), HashMap::new());
        for (position, ty) in map.types.iter().enumerate() {
            let matches = |id: &&TypeId| {
                spec[**id]
                    .leaves
                    .iter()
                    .map(|leaf| leaf.primitive == Primitive::Text)
                    .eq(ty.columns.iter().map(|column| column.abi == "uint256"))
            };
            let id = *ids.get(ty.name.as_str()).filter(matches).ok_or_else(|| unfit(&ty.name))?;
            let views = [Some(&ty.holds), ty.enabled.as_ref(), ty.violated.as_ref()]
                .map(|view| view.map(|name| selector(&ty.signature(name, &[]))));
            types.insert(id, (position, views));
            labels.insert(ty.label.clone(), id);
            topics.extend(ty.event.iter().map(|event| (keccak256(ty.signature(event, &["uint256"])), id)));
        }
        Ok(Self { codes: symbols.iter().copied().zip(0..).collect(), map, spec, types, labels, topics, symbols })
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

    /// The values of an atomic type on chain, as the interpreter has them.
    pub fn domain(&self, ty: TypeId) -> eflintc_model::ValueSet {
        let on_chain = eflintc_model::ValueSet::from_ranges(
            self.abi_of(ty).and_then(|abi| abi.values.clone()).unwrap_or_default(),
        );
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

    /// An instance's values on chain.
    pub fn values(&self, instance: &Instance) -> Result<Vec<I256>, Unsendable> {
        let each =
            self.spec[instance.ty].leaves.iter().zip(&instance.row).enumerate().map(|(column, (leaf, value))| {
                let value = if leaf.primitive == Primitive::Text { self.codes.get(value) } else { Some(value) };
                let ranges = self.abi_of(leaf.ty).and_then(|abi| abi.values.as_deref()).unwrap_or_default();
                let within = value.filter(|&value| ranges.iter().any(|(low, high)| (low..=high).contains(&value)));
                within.map(|&value| word(value)).ok_or_else(|| Unsendable::OutOfBounds(instance.clone(), column))
            });
        each.collect()
    }

    pub fn instance(&self, ty: TypeId, values: &[I256]) -> Option<Instance> {
        let row = self.spec[ty].leaves.iter().zip(values).map(|(leaf, &value)| match leaf.primitive {
            Primitive::Int => i64::try_from(value).ok(),
            Primitive::Text => self.symbols.get(usize::try_from(value).ok()?).copied(),
        });
        Some(Instance { ty, row: row.collect::<Option<_>>().filter(|_| values.len() == self.spec[ty].width())? })
    }

    /// The party that answers for an act or duty; for anything else, the recorder.
    pub fn party(&self, instance: &Instance) -> u128 {
        let ty = &self.spec[instance.ty];
        match ty
            .leaves
            .first()
            .filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty)
            .map(|leaf| (leaf.primitive, instance.row[0]))
        {
            Some((Primitive::Text, symbol)) => self.codes.get(&symbol).map_or(u128::MAX, |&code| code as u128),
            Some((Primitive::Int, value)) => (NUMBERED + i128::from(value)) as u128,
            None => RECORDER,
        }
    }

    /// The party whose account a request needs.
    pub fn requester(&self, request: &Request) -> u128 {
        match request {
            Request::Trigger(instance) => self.party(instance),
            Request::State(..) => RECORDER,
        }
    }

    pub fn phrase(&self, request: &Request) -> Result<Phrase, Unsendable> {
        let operation = match request {
            Request::State(change, _) => CHANGES.iter().position(|known| known == change).unwrap_or(0) as u8,
            Request::Trigger(_) => TRIGGER,
        };
        let kind = self.abi_of(request.instance().ty).ok_or_else(|| Unsendable::Forbidden(request.clone()))?.kind;
        Ok(Phrase { operation, kind: U256::from(kind), values: self.values(request.instance())? })
    }

    pub fn request(&self, phrase: &Phrase) -> Option<Request> {
        let (ty, _) = self.types().find(|(_, abi)| U256::from(abi.kind) == phrase.kind)?;
        let instance = self.instance(ty, &phrase.values)?;
        match CHANGES.get(usize::from(phrase.operation)) {
            Some(&change) => Some(Request::State(change, instance)),
            None => (phrase.operation == TRIGGER).then_some(Request::Trigger(instance)),
        }
    }

    /// Whether the contract keeps this part of a state. It leaves out what no rule can notice.
    pub fn keeps(&self, change: Change, instance: &Instance) -> bool {
        self.abi_of(instance.ty).is_some_and(|abi| abi.stores[usize::from(change != Change::Create)])
    }

    /// One request gets its own function, and several go through `perform`.
    pub fn call(&self, requests: &[Request]) -> Result<Call, Unsendable> {
        let (mut phrases, mut parties, mut bound, mut alone) = (Vec::new(), Vec::new(), GasBound::default(), None);
        for request in requests {
            let (abi, triggers) = (self.abi_of(request.instance().ty), matches!(request, Request::Trigger(_)));
            let entry =
                abi.and_then(|abi| Some((abi, if triggers { abi.perform.as_ref() } else { abi.state.as_ref() }?)));
            let (abi, entry) = entry.ok_or_else(|| Unsendable::Forbidden(request.clone()))?;
            let phrase = self.phrase(request)?;
            let (leading, operation): (&[&str], _) =
                if triggers { (&[], None) } else { (&["uint8"], Some(word(phrase.operation.into()))) };
            alone = (requests.len() == 1).then(|| {
                (
                    entry,
                    calldata(
                        selector(&abi.signature(&entry.function, leading)),
                        operation.into_iter().chain(phrase.values.iter().copied()),
                    ),
                )
            });
            bound = bound.plus(entry.as_phrase);
            parties.push(self.requester(request));
            phrases.push(phrase);
        }
        parties.sort_unstable();
        parties.dedup();
        let batch_gas_bound = bound.total().saturating_add(self.map.batch_gas);
        let (function, gas_bound, data) = match alone {
            Some((entry, data)) => (entry.function.clone(), entry.gas, data),
            None => (
                "perform".into(),
                batch_gas_bound,
                IAgreement::performCall { phrases: phrases.clone() }.abi_encode().into(),
            ),
        };
        Ok(Call { data, phrases, parties, function, gas_bound, batch_gas_bound })
    }

    /// The call of the view that answers `test`, if there is one and the instance is within bounds.
    pub fn view(&self, test: Test, instance: &Instance) -> Option<Bytes> {
        Some(calldata(self.types.get(&instance.ty)?.1[test as usize]?, self.values(instance).ok()?))
    }

    /// `None` for a log that this contract could not have emitted.
    pub fn event(&self, log: &Log) -> Option<Event> {
        if let Some(&ty) = self.topics.get(log.topics().first()?) {
            let (words, []) = log.data.data.as_chunks::<32>() else { return None };
            let mut values: Vec<I256> = words.iter().map(|&word| I256::from_be_bytes(word)).collect();
            let serial = u64::try_from(*values.first()?).ok()?;
            values.splice(..1, log.topics()[1..].iter().map(|topic| I256::from_be_bytes(topic.0)));
            return Some(Event::Record { serial, request: Request::Trigger(self.instance(ty, &values)?) });
        }
        let instance = |label: &str, values: &[I256]| self.instance(self.labelled(label)?, values);
        let violation = |serial: U256, party: Option<U256>, kind, instance| {
            Some(Event::Violation {
                serial: serial.try_into().ok()?,
                party: party.map(u128::try_from).transpose().ok()?,
                kind,
                instance,
            })
        };
        match IAgreementEvents::decode_log(log).ok()?.data {
            IAgreementEvents::Stated(event) => {
                let request =
                    Request::State(*CHANGES.get(usize::from(event.operation))?, instance(&event.fact, &event.values)?);
                Some(Event::Record { serial: event.serial.try_into().ok()?, request })
            }
            IAgreementEvents::ActionViolation(event) => {
                violation(event.serial, Some(event.party), ViolationKind::Act, instance(&event.act, &event.values)?)
            }
            IAgreementEvents::DutyViolation(event) => {
                violation(event.serial, Some(event.party), ViolationKind::Duty, instance(&event.duty, &event.values)?)
            }
            IAgreementEvents::InvariantViolation(event) => {
                violation(event.serial, None, ViolationKind::Invariant, instance(&event.invariant, &[])?)
            }
            IAgreementEvents::AccountMoved(event) => Some(Event::AccountMoved {
                serial: event.serial.try_into().ok()?,
                party: event.party.try_into().ok()?,
                account: event.account,
            }),
            IAgreementEvents::Bound(event) => {
                Some(Event::Bound { party: event.party.try_into().ok()?, account: event.account })
            }
            IAgreementEvents::Loaded(event) => {
                let fact = |phrase| match self.request(phrase)? {
                    Request::State(change, instance) => Some((change, instance)),
                    Request::Trigger(_) => None,
                };
                Some(Event::Loaded { facts: event.facts.iter().map(fact).collect::<Option<_>>()? })
            }
            IAgreementEvents::Opened(_) => Some(Event::Opened),
            IAgreementEvents::Closed(_) => Some(Event::Closed),
        }
    }
}
