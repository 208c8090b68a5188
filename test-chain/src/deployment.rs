//! An agreement on a test chain, where every party's key is known.

use std::collections::BTreeMap;

use alloy::primitives::{Address, Bytes, Log, U256};
use alloy::signers::SignerSync as _;
use alloy::signers::local::PrivateKeySigner;
use alloy::sol_types::SolCall as _;
use eflintc_ledger::abi::{IRelay, Phrase, Step};
use eflintc_ledger::{Build, Call, Error, Opening, Result, Revert};
use eflintc_solidity::{AbiMap, RECORDER};

use crate::chain::CHAIN_ID;
use crate::money::EXTRA_DECIMALS;
use crate::{Chain, Kit, Receipt, account};

/// What the relay adds to a step: once, for each signature, and for each word of the phrases.
const RELAY_GAS: [u64; 3] = [40_000, 50_000, 1500];

pub struct Deployment {
    pub address: Address,
    relay: Address,
    /// Of the parties that have been bound, and of those whose name is an address with a known key.
    pub keys: BTreeMap<u128, PrivateKeySigner>,
    /// The accounts of the other parties whose name is an address.
    pub keyless: BTreeMap<u128, Address>,
    /// By the number under which each is bound.
    pub tokens: BTreeMap<u128, Address>,
    nonce: u64,
    /// Of the agreement's own transactions; a relay is shared.
    pub gas: u64,
    pub logs: Vec<Log>,
}

impl Deployment {
    /// `Err` inside is why the contract refused to open.
    pub fn open(
        chain: &mut dyn Chain,
        kit: &Kit,
        build: &Build,
        map: &AbiMap,
        parties: &[u128],
        facts: Vec<Phrase>,
    ) -> Result<Result<Self, Revert>> {
        let keys: BTreeMap<u128, PrivateKeySigner> =
            parties.iter().chain(&[RECORDER]).map(|&party| (party, account(party))).collect();
        let deployer = keys[&RECORDER].clone();
        let relay = match map.features.signatures {
            true => (chain.send(&deployer, None, kit.relay()?.creation.clone())?.created)
                .ok_or_else(|| Error::Environment("the relay could not be deployed".into()))?,
            false => Address::ZERO,
        };
        let mut tokens = BTreeMap::new();
        for (number, token) in map.numbered_tokens() {
            let creation =
                [&kit.token()?.creation[..], &U256::from(token.decimals + EXTRA_DECIMALS).to_be_bytes::<32>()].concat();
            tokens.extend(chain.send(&deployer, None, creation.into())?.created.map(|address| (number, address)));
        }
        let mut opening = Opening {
            relay,
            accounts: keys.iter().map(|(&party, key)| (party, key.address())).chain(tokens.clone()).collect(),
            facts,
            ..Opening::default()
        };
        let mut deployment = Self {
            address: Address::ZERO,
            relay,
            keys,
            keyless: BTreeMap::new(),
            tokens,
            nonce: 0,
            gas: 0,
            logs: Vec::new(),
        };
        let mut send = |to, data: Bytes| {
            let receipt = chain.send(&deployer, to, data)?;
            deployment.gas += receipt.gas;
            deployment.logs.extend(receipt.logs);
            Ok::<_, Error>(
                receipt.reverted.map_or(Ok(receipt.created.unwrap_or_default()), |data| Err(Revert::decode(&data))),
            )
        };
        let mut address = Address::ZERO;
        for part in build.parts.iter().map(Some).chain([None]) {
            match send(
                None,
                part.map_or_else(|| opening.creation(map, &build.main), |part| opening.creation_of_part(map, part)),
            )? {
                Ok(created) if part.is_some() => opening.parts.push(created),
                Ok(created) => address = created,
                Err(revert) => return Ok(Err(revert)),
            }
        }
        // A governed contract takes its creator for the registry, so the deployer can open it too.
        let loads = opening.loads(map).into_iter().map(|load| Bytes::from(load.abi_encode()));
        for data in loads.chain(opening.has_loads(map).then(Opening::open_call)) {
            if let Err(revert) = send(Some(address), data)? {
                return Ok(Err(revert));
            }
        }
        Ok(Ok(Self { address, ..deployment }))
    }

    pub fn has_account(&self, party: u128) -> bool {
        self.keys.contains_key(&party) || self.keyless.contains_key(&party)
    }

    /// Whether the keys are known that a step of `parties` needs.
    pub fn can_sign(&self, parties: &[u128]) -> bool {
        parties.iter().filter(|party| self.keyless.contains_key(party)).count() < 2
    }

    /// Sends a step with the consent of `parties`, through the relay if they are several and there
    /// is one. Returns the receipt and the most gas that it may have used.
    pub fn send(&mut self, chain: &mut dyn Chain, call: &Call, parties: &[u128]) -> Result<(Receipt, u64)> {
        // An account without a key can send, but not sign.
        let mut parties = parties.to_vec();
        parties.sort_by_key(|party| !self.keyless.contains_key(party));
        let key = |party: &u128| self.keys.get(party).cloned().unwrap_or_else(|| account(*party));
        let sender = parties.first().unwrap_or(&RECORDER);
        let mut send = |to: Address, data: Bytes| match self.keyless.get(sender) {
            Some(&from) => chain.impersonate(from, to, data),
            None => chain.send(&key(sender), Some(to), data),
        };
        if parties.len() <= 1 || self.relay.is_zero() {
            return Ok((send(self.address, call.data.clone())?, call.gas_bound));
        }
        let mut approvals = Vec::new();
        for signer in parties[1..].iter().map(key) {
            self.nonce += 1;
            let step = Step {
                agreement: self.address,
                phrases: call.phrases.clone(),
                signer: signer.address(),
                nonce: U256::from(self.nonce),
                deadline: U256::MAX,
            };
            let signature = signer
                .sign_hash_sync(&step.digest(CHAIN_ID, self.relay))
                .map_err(|error| Error::Environment(error.to_string()))?;
            approvals.push(step.approved(signature.as_bytes().into()));
        }
        let words =
            call.phrases.iter().map(|phrase| 5 + phrase.values.len() as u64 + parties.len() as u64 / 8).sum::<u64>();
        let bound = call
            .batch_gas_bound
            .saturating_add(RELAY_GAS[0] + RELAY_GAS[1] * approvals.len() as u64 + RELAY_GAS[2] * words);
        let data = IRelay::relayCall { agreement: self.address, phrases: call.phrases.clone(), approvals }.abi_encode();
        let mut receipt = send(self.relay, data.into())?;
        receipt.logs.retain(|log| log.address == self.address);
        Ok((receipt, bound))
    }
}
