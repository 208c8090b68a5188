//! Reads calldata as the code of solc does. That takes encodings which a library refuses, such as
//! offsets that point backwards, and a party must not spoil an audit by sending one.

use std::cell::Cell;

use alloy::primitives::{Address, B256, Bytes, I256, U256};
use alloy::sol_types::SolCall;

use crate::abi::{Approval, Ballot, IAgreement, IRegistry, IRelay, Phrase};

const SELECTOR_BYTES: usize = 4;
/// A transaction has no gas to read more, however often its offsets point at the same words.
const MOST_WORDS: usize = 6_000_000;

pub(crate) struct Calldata<'a> {
    bytes: &'a [u8],
    words_left: Cell<usize>,
}

/// The start of a tuple in calldata.
#[derive(Clone, Copy)]
pub(crate) struct Tuple<'a> {
    data: &'a Calldata<'a>,
    start: U256,
}

impl<'a> Calldata<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, words_left: Cell::new(MOST_WORDS) }
    }

    /// `None` if it calls another function.
    pub fn arguments_of(&'a self, selector: [u8; SELECTOR_BYTES]) -> Option<Tuple<'a>> {
        self.bytes.starts_with(&selector).then_some(Tuple { data: self, start: U256::from(SELECTOR_BYTES) })
    }

    /// The phrases of a call of `perform`.
    pub fn performed(&self) -> Option<Vec<Phrase>> {
        let phrase = |tuple: Tuple<'_>| match tuple.word(1) == Phrase::compliant_only().kind {
            // The contract reads no more of this one.
            true => Some(Phrase::compliant_only()),
            false => tuple.phrase(),
        };
        self.arguments_of(IAgreement::performCall::SELECTOR)?.tuples(0, phrase)
    }

    /// A call of the relay, if it is one for `agreement`.
    pub fn relayed(&self, agreement: Address) -> Option<IRelay::relayCall> {
        let arguments = self.arguments_of(IRelay::relayCall::SELECTOR).filter(|call| call.address(0) == agreement)?;
        let approval = |tuple: Tuple<'_>| {
            let (signer, nonce, deadline) = (tuple.address(0), tuple.word(1), tuple.word(2));
            // That of the sender is never read.
            Some(Approval { signer, nonce, deadline, signature: tuple.bytes(3).unwrap_or_default() })
        };
        let (phrases, approvals) = (arguments.tuples(1, Tuple::phrase)?, arguments.tuples(2, approval)?);
        Some(IRelay::relayCall { agreement, phrases, approvals })
    }

    pub fn approved_for(&self) -> Option<IRegistry::approveForCall> {
        let call = self.arguments_of(IRegistry::approveForCall::SELECTOR)?;
        let (proposal, party, records) = (call.address(0), call.word(1), call.word(2));
        let ballot = Ballot { proposal, party, records, carried: B256::from(call.word(3)) };
        Some(IRegistry::approveForCall {
            ballot,
            signer: call.address(4),
            deadline: call.word(5),
            signature: call.bytes(6)?,
        })
    }
}

impl Tuple<'_> {
    fn moved(self, bytes: U256) -> Self {
        Self { start: self.start.wrapping_add(bytes), ..self }
    }

    /// Past the end there are zeros.
    pub fn word(self, position: usize) -> U256 {
        let start: usize = self.moved(U256::from(32 * position)).start.saturating_to();
        let mut word = [0; 32];
        word.iter_mut().zip(self.data.bytes.get(start..).unwrap_or_default()).for_each(|(to, from)| *to = *from);
        U256::from_be_bytes(word)
    }

    pub fn address(self, position: usize) -> Address {
        Address::from_word(self.word(position).into())
    }

    /// The length of the list that a word points to, and its elements.
    fn list(self, position: usize, elements_per_word: usize) -> Option<(usize, Self)> {
        let list = self.moved(self.word(position));
        let length: usize = list.word(0).saturating_to();
        self.data.words_left.set(self.data.words_left.get().checked_sub(length.div_ceil(elements_per_word))?);
        Some((length, list.moved(U256::from(32))))
    }

    pub fn bytes(self, position: usize) -> Option<Bytes> {
        let (length, content) = self.list(position, 32)?;
        Some((0..length.div_ceil(32)).flat_map(|word| content.word(word).to_be_bytes::<32>()).take(length).collect())
    }

    fn tuples<T>(self, position: usize, read: impl Fn(Self) -> Option<T>) -> Option<Vec<T>> {
        let (length, offsets) = self.list(position, 1)?;
        (0..length).map(|element| read(offsets.moved(offsets.word(element)))).collect()
    }

    fn phrase(self) -> Option<Phrase> {
        let (length, values) = self.list(2, 1)?;
        let values = (0..length).map(|value| I256::from_raw(values.word(value))).collect();
        Some(Phrase { operation: self.word(0).saturating_to(), kind: self.word(1), values })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn call(words: &[i64]) -> Bytes {
        crate::codec::calldata(IAgreement::performCall::SELECTOR, words.iter().map(|&word| I256::unchecked_from(word)))
    }

    #[test]
    fn an_offset_can_point_backwards() {
        // The values come first, then the list of one phrase, whose third word points back to them.
        let bytes = call(&[96, 1, 42, 1, 32, 3, 7, -128]);
        assert!(IAgreement::performCall::abi_decode(&bytes).is_err());
        let phrase = Phrase { operation: 3, kind: U256::from(7), values: vec![I256::unchecked_from(42)] };
        assert_eq!(Calldata::new(&bytes).performed(), Some(vec![phrase]));
    }

    #[test]
    fn the_marker_of_compliance_is_not_read_further() {
        let bytes = call(&[32, 1, 32, 999, -1, i64::MAX]);
        assert_eq!(Calldata::new(&bytes).performed(), Some(vec![Phrase::compliant_only()]));
    }

    #[test]
    fn a_list_longer_than_any_transaction_can_read_is_refused() {
        assert_eq!(Calldata::new(&call(&[32, i64::MAX])).performed(), None);
    }
}
