//! The transactions that create a contract, load it and open it.

use std::collections::BTreeMap;

use alloy::dyn_abi::DynSolValue;
use alloy::primitives::{Address, Bytes, U256};
use alloy::sol_types::{SolCall, SolValue};
use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Printer, Symbols};
use eflintc_solidity::{AbiMap, Passed, RECORDER};
use eflintc_syntax::Diagnostic;

use crate::abi::{Binding, IAgreement, Phrase};
use crate::{Artifact, Codec, Result};

/// Well under the cap, and under the 128 KiB that nodes accept.
pub(crate) const GAS_PER_LOAD: usize = 10_000_000;
const BYTES_PER_LOAD: usize = 96_000;
const GAS_PER_BYTE: usize = 60;
pub(crate) const MOST_CONSTRUCTOR_BINDINGS: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Opening {
    pub relay: Address,
    pub parts: Vec<Address>,
    /// The account of each party, the recorder included.
    pub accounts: BTreeMap<u128, Address>,
    pub facts: Vec<Phrase>,
    pub record: Vec<u8>,
}

impl Opening {
    /// The part of `stated` that the contract keeps, as phrases.
    pub fn facts(codec: &Codec, stated: &[(Change, Instance)], symbols: &Symbols) -> Result<Vec<Phrase>> {
        let kept = stated.iter().filter(|(change, instance)| codec.keeps(*change, instance));
        let phrases = kept.map(|(change, instance)| codec.fact(&Request::State(*change, instance.clone())));
        phrases.collect::<Result<_, _>>().map_err(|unsendable| {
            Diagnostic::error(None, unsendable.describe(Printer { spec: &codec.spec, symbols }))
                .with_help(unsendable.remedy(&codec.spec))
                .into()
        })
    }

    fn bindings(&self, map: &AbiMap) -> impl Iterator<Item = Binding> {
        let bound = self.accounts.iter().filter(|(party, _)| map.governed || **party != RECORDER);
        bound.map(|(&party, &account)| Binding { party: U256::from_be_bytes(map.party_word(party)), account })
    }

    fn bindings_in_constructor(map: &AbiMap) -> usize {
        match (map.governed, map.features.loader) {
            (true, _) => 0,
            (false, true) => MOST_CONSTRUCTOR_BINDINGS,
            (false, false) => usize::MAX,
        }
    }

    pub fn has_loads(&self, map: &AbiMap) -> bool {
        let is_empty = self.facts.is_empty() && self.record.is_empty();
        let has_more = !is_empty || self.bindings(map).count() > Self::bindings_in_constructor(map);
        map.features.loader && (map.governed || has_more)
    }

    /// For a contract that takes signatures.
    pub fn part_creation(&self, part: &Artifact) -> Bytes {
        [&part.creation[..], &self.relay.abi_encode()].concat().into()
    }

    pub fn creation_of_part(&self, map: &AbiMap, part: &Artifact) -> Bytes {
        if map.features.signatures { self.part_creation(part) } else { part.creation.clone() }
    }

    pub fn creation(&self, map: &AbiMap, main: &Artifact) -> Bytes {
        [&main.creation[..], &self.arguments(map)].concat().into()
    }

    /// Those of the main contract's constructor, encoded.
    pub fn arguments(&self, map: &AbiMap) -> Vec<u8> {
        let mut arguments: Vec<DynSolValue> = Vec::new();
        arguments.extend((!map.governed).then(|| self.accounts.get(&RECORDER).copied().unwrap_or_default().into()));
        arguments.extend(map.features.signatures.then(|| self.relay.into()));
        if !map.governed {
            let bindings = self.bindings(map).take(Self::bindings_in_constructor(map));
            let pair = |Binding { party, account }| DynSolValue::Tuple(vec![party.into(), account.into()]);
            arguments.push(DynSolValue::Array(bindings.map(pair).collect()));
            arguments.push(if map.features.loader { self.has_loads(map).into() } else { self.record.clone().into() });
        }
        if !self.parts.is_empty() {
            arguments.push(DynSolValue::Array(self.parts.iter().map(|&part| part.into()).collect()));
        }
        DynSolValue::Tuple(arguments).abi_encode_params()
    }

    /// The calls of `load`, in order. Each fits a transaction.
    pub fn loads(&self, map: &AbiMap) -> Vec<IAgreement::loadCall> {
        self.loads_within(map, GAS_PER_LOAD)
    }

    /// A load passes `most_gas` only if one fact alone does.
    pub(crate) fn loads_within(&self, map: &AbiMap, most_gas: usize) -> Vec<IAgreement::loadCall> {
        let (mut record, mut facts) = (&self.record[..], self.facts.iter().peekable());
        let mut bindings = self.bindings(map).skip(Self::bindings_in_constructor(map)).peekable();
        let mut loads = Vec::new();
        while map.features.loader && (!record.is_empty() || facts.peek().is_some() || bindings.peek().is_some()) {
            let (chunk, rest) = record.split_at(record.len().min(BYTES_PER_LOAD).min(most_gas.div_ceil(GAS_PER_BYTE)));
            let (mut gas, mut bytes) = (GAS_PER_BYTE * chunk.len(), chunk.len());
            let mut has_room = |more_gas: usize, words: usize| {
                let fits = gas == 0 || gas + more_gas <= most_gas && bytes + 32 * words <= BYTES_PER_LOAD;
                (gas, bytes) = if fits { (gas + more_gas, bytes + 32 * words) } else { (gas, bytes) };
                fits
            };
            let bindings = std::iter::from_fn(|| bindings.next_if(|_| has_room(28_000, 2))).collect();
            let facts = std::iter::from_fn(|| {
                facts.next_if(|fact| has_room(loading_gas(map, fact), 5 + fact.values.len())).cloned()
            })
            .collect();
            loads.push(IAgreement::loadCall {
                sequence: U256::from(loads.len()),
                record: chunk.to_vec().into(),
                bindings,
                facts,
            });
            record = rest;
        }
        loads
    }

    pub fn open_call() -> Bytes {
        IAgreement::openCall {}.abi_encode().into()
    }
}

/// What a governed contract is loaded with is hashed, so for the contracts of earlier releases this must stay as it is.
pub(crate) fn loading_gas(map: &AbiMap, fact: &Phrase) -> usize {
    const NEW_SLOT: usize = 23_000;
    let ty = map.types.iter().find(|ty| U256::from(ty.kind) == fact.kind);
    let names = ty.map_or(0, |ty| ty.columns.iter().filter(|column| column.passed == Passed::Text).count());
    let indexes = ty.map_or(0, |ty| ty.lists.len()) * (2 + fact.values.len()) + 2 * names;
    75_000 + 100 * map.types.len() + 2000 * fact.values.len() + NEW_SLOT * indexes
}
