//! The names that random steps give to an open type.

use alloy::primitives::Address;
use alloy::signers::local::PrivateKeySigner;
use eflintc_driver::LONGEST_NAME;
use eflintc_model::{Program, ValueSet};

use crate::account;
use crate::session::Session;

/// Of the program's own strings, this many are tried too.
const MOST_KNOWN: usize = 12;

/// The keys of those who act under their own address.
fn strangers() -> [PrivateKeySigner; 2] {
    [1, 2].map(|number| account(u128::MAX - number))
}

fn spelled(account: Address) -> String {
    account.to_string().to_ascii_lowercase()
}

/// Adds names that the program does not have: plain and awkward ones, and addresses.
pub fn make_up(program: &mut Program) {
    let awkward =
        ["Newcomer", "Zoë \"名\" 🦉", "", "0x00"].map(str::to_owned).into_iter().chain(["x".repeat(LONGEST_NAME)]);
    let addresses = strangers().map(|key| spelled(key.address())).into_iter().chain([spelled(Address::ZERO)]);
    awkward.chain(addresses).for_each(|name| _ = program.checker.intern(&name));
}

/// The latest of a program's strings that can be any open name: those made up, and some of its own.
pub fn to_try(program: &Program) -> ValueSet {
    const MADE_UP: usize = 8;
    let symbols = program.symbols();
    let is_name = |text: &str| {
        text.len() <= LONGEST_NAME && text.parse::<Address>().ok().is_none_or(|account| spelled(account) == text)
    };
    let names = (0..symbols.len() as i64).rev().filter(|&symbol| is_name(symbols.text(symbol)));
    names.take(MADE_UP + MOST_KNOWN).collect()
}

impl Session<'_> {
    /// Notes the account of each party whose name is an address.
    pub fn note_own_accounts(&mut self) {
        let (symbols, keys) = (self.context().symbols, strangers());
        let parties = (0..symbols.len() as i64).filter_map(|symbol| self.codec.map.party(symbols.text(symbol)));
        for (party, own) in parties.filter_map(|party| Some((party, self.codec.own_account(party)?))) {
            match keys.iter().find(|key| key.address() == own) {
                Some(key) => _ = self.deployment.keys.insert(party, key.clone()),
                None => _ = self.deployment.keyless.insert(party, own),
            }
        }
    }
}
