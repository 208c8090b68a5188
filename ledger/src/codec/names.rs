//! The open names that have come up, and their numbers on chain.

use std::collections::HashMap;

use alloy::primitives::{Address, I256, Log, U256};
use alloy::sol_types::SolEvent as _;
use eflintc_driver::LONGEST_NAME;
use eflintc_model::{Symbols, TypeId};
use eflintc_solidity::{name_in_number, name_number, party_of_word};

use super::{Codec, word};
use crate::abi::IAgreement;

#[derive(Clone, Debug, Default)]
pub struct OpenNames {
    /// The number of each symbol so far, as if it were not listed. A name that is too long has none.
    numbers: Vec<Option<I256>>,
    symbols: HashMap<I256, i64>,
}

fn number_of(text: &str) -> I256 {
    I256::from_be_bytes(name_number(text))
}

impl Codec {
    /// Learns the strings that have been added to `symbols`, so that they can be used as open names.
    pub fn meet(&mut self, symbols: &Symbols) {
        let end = if self.map.has_open_names() { symbols.len() } else { 0 };
        for symbol in (self.open.numbers.len()..end).map(|symbol| symbol as i64) {
            let text = symbols.text(symbol);
            let number = (text.len() <= LONGEST_NAME).then(|| number_of(text));
            self.open.numbers.push(number);
            self.open.symbols.extend(number.map(|number| (number, symbol)));
            self.map.meet(text);
        }
    }

    /// Whether an atomic type takes any name.
    pub fn is_open(&self, ty: TypeId) -> bool {
        self.abi_of(ty).is_some_and(|abi| abi.any)
    }

    /// The open names that a log tells, or shows by their numbers.
    pub fn names_in(&self, log: &Log) -> Vec<String> {
        if !self.map.has_open_names() {
            return Vec::new();
        }
        let words = log.topics().iter().map(|topic| topic.0).chain(log.data.data.as_chunks::<32>().0.iter().copied());
        let told = IAgreement::Named::decode_log(log).ok().map(|named| named.data.text);
        words.filter_map(name_in_number).chain(told).collect()
    }

    /// A party's number on chain.
    pub fn party_word(&self, party: u128) -> U256 {
        U256::from_be_bytes(self.map.party_word(party))
    }

    /// `None` for a number that no known party has.
    pub(crate) fn party_numbered(&self, number: U256) -> Option<u128> {
        Some(party_of_word(number.to_be_bytes())).filter(|&party| self.party_word(party) == number)
    }

    /// The account of a party whose name is an address.
    pub fn own_account(&self, party: u128) -> Option<Address> {
        self.map.own_account(party).map(Address::from)
    }

    /// The number on chain of a string: its position if it is listed.
    pub(super) fn name_word(&self, symbol: i64) -> Option<I256> {
        let open = || *self.open.numbers.get(usize::try_from(symbol).ok()?)?;
        self.codes.get(&symbol).map(|&code| word(code)).or_else(open)
    }

    pub(super) fn named_by(&self, number: I256) -> Option<i64> {
        let listed = usize::try_from(number).ok().and_then(|code| self.symbols.get(code));
        let open = || self.open.symbols.get(&number).filter(|symbol| !self.codes.contains_key(symbol));
        listed.or_else(open).copied()
    }

    /// The number on chain of a text that has come up.
    pub(super) fn word_of_text(&self, text: &str) -> Option<I256> {
        self.name_word(*self.open.symbols.get(&number_of(text))?)
    }

    pub(super) fn text_of(&self, number: I256) -> Option<&str> {
        let listed = usize::try_from(number).ok().and_then(|code| self.map.names.get(code));
        listed.map(String::as_str).or_else(|| self.map.open_name(party_of_word(number.to_be_bytes())))
    }
}
