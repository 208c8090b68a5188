//! Translates between eFLINT instances and one contract's calls and logs, by its ABI map.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes, I256, Log, U256, keccak256};
use alloy::sol_types::{SolCall, SolEvent as _, SolEventInterface};
use eflintc_driver::Admission;
use eflintc_interp::{Request, ViolationKind};
use eflintc_model::{Change, Instance, Kind, Primitive, Printer, Row, Spec, Symbols, Test, TypeId, ValueSet};
use eflintc_solidity::{AbiMap, GasBound, NUMBERED, Passed, RECORDER, TypeAbi};
use eflintc_syntax::Diagnostic;

use crate::abi::IAgreement::{self, IAgreementEvents};
use crate::abi::{Phrase, Recorded};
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
    /// The values of each atomic type, as the contract numbers them.
    domains: BTreeMap<TypeId, ValueSet>,
    kinds: HashMap<U256, TypeId>,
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
    /// What to change in the manifest.
    pub fn remedy(&self, spec: &Spec) -> String {
        match self {
            Self::Forbidden(Request::Trigger(instance)) => {
                format!("take `{}` out of `internal` under `[access]` in eflint.toml", spec[instance.ty].name)
            }
            Self::Forbidden(Request::State(_, instance)) => {
                format!("add `{}` to `statable` under `[access]` in eflint.toml", spec[instance.ty].name)
            }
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
        Ok(Self { map, spec, types, domains, kinds, labels, topics, symbols, codes })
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

    /// The arguments that stand for an instance on chain.
    pub fn values(&self, instance: &Instance) -> Result<Vec<I256>, Unsendable> {
        let mut values = Vec::new();
        for (column, leaf) in self.spec[instance.ty].leaves.iter().enumerate() {
            let number =
                self.number(instance, column).ok_or_else(|| Unsendable::OutOfBounds(instance.clone(), column))?;
            values.extend(match self.passed(instance.ty, column) {
                Passed::Number => Some(word(number)),
                Passed::Position => self.domains[&leaf.ty].position(number).map(I256::unchecked_from),
                Passed::Omitted => None,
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
        const NOBODY: u128 = u128::MAX;
        let ty = &self.spec[instance.ty];
        if let Some(kind) = self.abi_of(instance.ty).and_then(|abi| abi.party_kind) {
            let numbers: Vec<i64> = (0..ty.width()).map_while(|column| self.number(instance, column)).collect();
            return self.map.instance_party(kind, &numbers).unwrap_or(NOBODY);
        }
        match ty.leaves.first().filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty).map(|leaf| leaf.primitive) {
            Some(Primitive::Text) => self.codes.get(&instance.row[0]).map_or(NOBODY, |&code| code as u128),
            Some(Primitive::Int) => (NUMBERED + i128::from(instance.row[0])) as u128,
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
        let instance = self.instance(*self.kinds.get(&phrase.kind)?, &phrase.values)?;
        match CHANGES.get(usize::from(phrase.operation)) {
            Some(&change) => Some(Request::State(change, instance)),
            None => (phrase.operation == TRIGGER).then_some(Request::Trigger(instance)),
        }
    }

    /// Whether the contract keeps this part of a state. It leaves out what no rule can notice.
    pub fn keeps(&self, change: Change, instance: &Instance) -> bool {
        self.abi_of(instance.ty).is_some_and(|abi| abi.stores[usize::from(change != Change::Create)])
    }

    /// The call for a step, with everyone whose consent it needs. `Err` says what the contract
    /// does not offer, and what to change in the manifest.
    pub fn offered(&self, requests: &[Request], admission: &Admission, symbols: &Symbols) -> Result<Call, Diagnostic> {
        let printer = Printer { spec: &self.spec, symbols };
        let refusal = |message: String, help: String| Diagnostic::error(None, message).with_help(help);
        let mut call = self
            .call(requests)
            .map_err(|unsendable| refusal(unsendable.describe(printer), unsendable.remedy(&self.spec)))?;
        let set = |key: &str| format!("set `{key} = true` under `[agreement]` in eflint.toml");
        if requests.len() > 1 && !self.map.features.batches {
            return Err(refusal(
                format!("this step has {} statements, and the contract takes one at a time", requests.len()),
                set("batches"),
            ));
        }
        if call.parties.len() > 1 && !self.map.features.signatures {
            return Err(refusal(
                "this step is of several parties, and the contract takes no signatures".into(),
                set("signatures"),
            ));
        }
        for act in admission.consenting() {
            let party = self.party(act);
            if !call.parties.contains(&party) && !self.map.features.signatures {
                let message =
                    format!("this step performs `{}`, which needs the consent of its actor", printer.short(act));
                return Err(refusal(
                    message,
                    format!("{}, or allow the link with `syncs` under `[access]`", set("signatures")),
                ));
            }
            call.parties.extend((!call.parties.contains(&party)).then_some(party));
        }
        Ok(call)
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
        let batch_gas_bound = self.map.batch_bound(phrases.len(), bound);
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
        if log.topics().first() == Some(&Recorded::SIGNATURE_HASH) {
            return Some(Event::Loaded { facts: Vec::new() });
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
