//! The numbers of open names: strings that a contract takes without knowing them beforehand.

use std::collections::BTreeMap;

use eflintc_driver::spelled_address;
use sha3::{Digest as _, Keccak256};

use crate::AbiMap;

const ADDRESS_BYTES: usize = 20;
/// The byte above an address, and above a hash.
const OWN_ACCOUNT: u8 = 1;
const HASHED: u8 = 2;
const OPEN_PARTY: u128 = 1 << 127;

/// A string that spells an address in small letters is 2^160 more than that address. Any other is
/// 2^161 more than the low 160 bits of its hash. Those among the `names` of a contract keep their positions.
pub fn name_number(text: &str) -> [u8; 32] {
    let (mut word, start) = ([0; 32], 32 - ADDRESS_BYTES);
    let address = own_address(text);
    word[start - 1] = if address.is_some() { OWN_ACCOUNT } else { HASHED };
    match address {
        Some(address) => word[start..].copy_from_slice(&address),
        None => word[start..].copy_from_slice(&Keccak256::digest(text)[start..]),
    }
    word
}

fn own_address(text: &str) -> Option<[u8; ADDRESS_BYTES]> {
    spelled_address(text).filter(|_| !text.contains(|letter: char| letter.is_ascii_uppercase()))
}

/// As a Solidity literal, which is too long to be taken for an address.
pub(crate) fn written_name_number(text: &str) -> String {
    hexadecimal(&name_number(text)[32 - ADDRESS_BYTES - 1..])
}

/// The party with this number on chain. That of an open name is a hash of it, with the top bit set:
/// anyone can name an address, and so choose any part of the number itself.
pub fn party_of_word(word: [u8; 32]) -> u128 {
    let number = |half: &[u8]| half.iter().fold(0, |sum, &byte| sum << 8 | u128::from(byte));
    if number(&word[..16]) == 0 { number(&word[16..]) } else { number(&Keccak256::digest(word)[16..]) | OPEN_PARTY }
}

/// The name that a number shows, which is that of an address.
pub fn name_in_number(word: [u8; 32]) -> Option<String> {
    let (top, address) = word.split_at(32 - ADDRESS_BYTES);
    let is_address = matches!(top.split_last(), Some((&OWN_ACCOUNT, zeros)) if zeros.iter().all(|&byte| byte == 0));
    is_address.then(|| hexadecimal(address))
}

fn hexadecimal(bytes: &[u8]) -> String {
    format!("0x{}", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}

/// The open names that have come up, by their parties. They are no part of what a map says.
#[derive(Clone, Debug, Default, Eq)]
pub struct KnownNames(BTreeMap<u128, String>);

impl PartialEq for KnownNames {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl AbiMap {
    pub fn has_open_names(&self) -> bool {
        self.types.iter().any(|ty| ty.any)
    }

    /// Whether a string that spells an address is the party with that account.
    pub fn has_open_actors(&self) -> bool {
        self.types.iter().any(|ty| ty.names_accounts)
    }

    /// Makes an open name known, so that its party can be named and numbered.
    pub fn meet(&mut self, text: &str) {
        self.known.0.entry(party_of_word(name_number(text))).or_insert_with(|| text.to_owned());
    }

    /// The name of a party, if that is an open one.
    pub fn open_name(&self, party: u128) -> Option<&str> {
        self.known.0.get(&party).map(String::as_str)
    }

    /// A party's number on chain.
    pub fn party_word(&self, party: u128) -> [u8; 32] {
        let mut word = [0; 32];
        word[16..].copy_from_slice(&party.to_be_bytes());
        self.open_name(party).map_or(word, name_number)
    }

    /// The account of a party whose name is an address. It needs no binding, and cannot move.
    pub fn own_account(&self, party: u128) -> Option<[u8; ADDRESS_BYTES]> {
        let listed = || self.names.get(usize::try_from(party).ok()?).map(String::as_str);
        let address = own_address(self.open_name(party).or_else(listed)?)?;
        (address != [0; ADDRESS_BYTES] && self.has_open_actors()).then_some(address)
    }

    /// How a party's name is kept: an address in small letters, and anything else as it is.
    pub fn spelling(&self, text: &str) -> String {
        if spelled_address(text).is_some() && self.has_open_actors() {
            text.to_ascii_lowercase()
        } else {
            text.to_owned()
        }
    }

    /// The name of the party that `text` stands for, as the contract's own records spell it.
    pub fn party_called(&self, text: &str) -> Option<String> {
        let (party, spelled) = (self.party(text)?, self.spelling(text));
        Some(if self.open_party(&spelled) == Some(party) { spelled } else { self.party_name(party) })
    }

    pub(crate) fn open_party(&self, text: &str) -> Option<u128> {
        self.has_open_names().then(|| party_of_word(name_number(text)))
    }
}
