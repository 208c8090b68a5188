//! Chains on which a contract's `block.number` is not the number of its block. On Arbitrum it is Ethereum's.

use alloy::primitives::{U64, U256, bytes};
use serde::Deserialize;
use serde_json::json;

use super::{Message, Node};
use crate::Result;

const PROBE_GAS: u64 = 500_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Numbering {
    Same,
    Different,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Block {
    l1_block_number: Option<U64>,
}

impl Node {
    /// `None` if the node cannot run code in that block.
    fn number_seen_by_code(&self, block: u64) -> Result<Option<u64>> {
        // NUMBER, stored at 0 and returned.
        let probe = Message::new(None, bytes!("4360005260206000f3"));
        match self.run(None, &probe, PROBE_GAS, block.into()) {
            Ok(returned) => Ok(returned.ok().and_then(|word| U256::try_from_be_slice(&word)?.try_into().ok())),
            Err(trouble) if trouble.cause.is_busy() => Err(trouble.into()),
            Err(_) => Ok(None),
        }
    }

    fn own_number(&self, block: u64) -> Result<Option<u64>> {
        let header: Option<Block> = self.find_in(block, "eth_getBlockByNumber", &json!([U64::from(block), false]))?;
        match header.map(|header| header.l1_block_number) {
            Some(Some(number)) => Ok(Some(number.to())),
            Some(None) => self.number_seen_by_code(block),
            None => Ok(None),
        }
    }

    pub(crate) fn has_own_numbers(&self) -> Result<bool> {
        let known = self.memory().numbering;
        if let Some(numbering) = known {
            return Ok(numbering == Numbering::Different);
        }
        let head = self.recent_head()?.number.to();
        // Some nodes run a call in the block after the one that is named.
        let differs = self.number_seen_by_code(head)?.is_some_and(|own| !(head..=head + 1).contains(&own) && own > 0);
        self.learn_numbering(differs);
        Ok(differs)
    }

    pub(crate) fn learn_numbering(&self, differs: bool) {
        self.memory().numbering = Some(if differs { Numbering::Different } else { Numbering::Same });
    }

    /// The first block in which `block.number` is at least `own`.
    pub(crate) fn first_block_numbered(&self, own: u64) -> Result<u64> {
        let head = self.recent_head()?.number.to();
        first_back_from(head, 0, |block| Ok(self.own_number(block)?.is_some_and(|number| number >= own)))
    }
}

/// The first block from `earliest` for which `holds`, as it does for `last`. It is looked for
/// from `last` back, so that a recent one is found without asking for state that may be pruned.
pub(crate) fn first_back_from(last: u64, earliest: u64, holds: impl Fn(u64) -> Result<bool>) -> Result<u64> {
    let mut with = last;
    let mut without = loop {
        if with <= earliest {
            return Ok(with);
        }
        let earlier = with.saturating_sub(((last - with) / 2).max(1)).max(earliest);
        if !holds(earlier)? {
            break earlier;
        }
        with = earlier;
    };
    while with - without > 1 {
        let middle = with.midpoint(without);
        if holds(middle)? { with = middle } else { without = middle }
    }
    Ok(with)
}

#[test]
fn the_first_block_is_found_wherever_it_is() {
    for first in 0..=100 {
        assert_eq!(first_back_from(100, 7, |block| Ok(block >= first)).expect("no failure"), first.max(7));
    }
}
