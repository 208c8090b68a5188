//! Telling a node that leaves out logs from a ledger that is wrong.
//!
//! A replica that is behind, or has pruned its history, gives the logs that it has and no error.
//! So before anything is called a finding, the logs that were given are held against the blocks'
//! own blooms and receipts.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use alloy::primitives::{Address, B256, Bloom, BloomInput, Bytes, U64};
use alloy::sol_types::SolCall as _;
use serde::Deserialize;
use serde_json::json;

use super::logs::{Filter, RawLog};
use super::numbering::first_back_from;
use super::trouble::{Cause, lacks_the_block};
use super::{Node, pauses};
use crate::abi::IAgreement;
use crate::{Error, Result};

/// Pruning takes the first blocks of a reading, and lag the last.
const FIRST_BLOCKS_CHECKED: usize = 32;
const LAST_BLOCKS_CHECKED: usize = 128;

/// The logs that the node has given for some blocks: of each block that has any, its hash and their number.
struct Reading {
    filter: Filter,
    blocks: RangeInclusive<u64>,
    given: BTreeMap<u64, (B256, usize)>,
}

/// Somewhere in `blocks` a contract's own count has passed the `records` that its logs have.
#[derive(Clone, Debug)]
pub(crate) struct Gap {
    pub address: Address,
    pub records: u64,
    pub blocks: RangeInclusive<u64>,
}

/// What a result rests on.
#[derive(Default)]
pub(super) struct Trail {
    readings: Vec<Reading>,
    gap: Option<Gap>,
    /// The contracts whose logs came from the cache.
    kept: BTreeSet<Address>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Block {
    hash: B256,
    logs_bloom: Option<Bytes>,
    #[serde(default)]
    transactions: Vec<B256>,
}

#[derive(Debug, Deserialize)]
struct Receipt {
    logs: Vec<RawLog>,
}

impl Block {
    fn may_have_logs_of(&self, address: Address) -> bool {
        let bloom = self.logs_bloom.as_ref().and_then(|bloom| Bloom::try_from(&bloom[..]).ok());
        !self.transactions.is_empty() && bloom.is_none_or(|bloom| bloom.contains_input(BloomInput::Raw(&address[..])))
    }
}

impl Node {
    pub(super) fn trace_page(&self, filter: Filter, blocks: RangeInclusive<u64>, logs: &[RawLog]) {
        let mut memory = self.memory();
        let Some(Trail { readings, .. }) = memory.trails.last_mut() else { return };
        let earlier = readings.pop_if(|last| last.filter == filter && last.blocks.end() + 1 == *blocks.start());
        let mut reading = earlier.unwrap_or(Reading { filter, blocks: blocks.clone(), given: BTreeMap::new() });
        reading.blocks = *reading.blocks.start()..=*blocks.end();
        logs.iter().for_each(|log| reading.given.entry(log.block_number.to()).or_insert((log.block_hash, 0)).1 += 1);
        readings.push(reading);
    }

    pub(super) fn trace_kept(&self, address: Address) {
        self.memory().trails.last_mut().map(|trail| trail.kept.insert(address));
    }

    pub(crate) fn trace_gap(&self, gap: Gap) {
        self.memory().trails.last_mut().map(|trail| trail.gap.get_or_insert(gap));
    }

    /// Reads again while what `read` finds wrong can be the node's doing, or the cache's.
    pub(crate) fn carefully<T>(
        &self,
        mut read: impl FnMut() -> Result<T>,
        is_suspect: impl Fn(&T) -> bool,
    ) -> Result<T> {
        let mut pauses = pauses(self.retries);
        loop {
            self.memory().trails.push(Trail::default());
            let result = read();
            let trail = self.memory().trails.pop().unwrap_or_default();
            if !result.as_ref().map_or_else(|error| !matches!(error, Error::Environment(_)), &is_suspect) {
                return result;
            }
            match self.omission(&trail)? {
                Some(omission) => std::thread::sleep(pauses.next().ok_or(Error::Environment(omission))?),
                None if trail.kept.iter().filter(|&&address| self.forget(address)).count() > 0 => {}
                None => return result,
            }
        }
    }

    fn omission(&self, trail: &Trail) -> Result<Option<String>> {
        let mut at_gap = None;
        if let Some(gap) = &trail.gap {
            match self.block_of(gap) {
                Err(Error::Environment(why)) if lacks_the_block(&why) && is_checked_whole(&gap.blocks) => {}
                Err(Error::Environment(why)) => {
                    let (first, last) = (gap.blocks.start(), gap.blocks.end());
                    return Ok(Some(format!(
                        "a log of {} in blocks {first} to {last} is missing, and {why}",
                        gap.address
                    )));
                }
                block => at_gap = Some(block?),
            }
        }
        for reading in trail.readings.iter().rev() {
            let last = reading.blocks.clone().rev().take(LAST_BLOCKS_CHECKED);
            let first = reading.blocks.clone().take(FIRST_BLOCKS_CHECKED);
            let around_gap = trail.gap.iter().map(|gap| gap.blocks.clone()).filter(is_checked_whole).flatten();
            let mut checked = BTreeSet::new();
            let suspects = at_gap.into_iter().chain(last).chain(first).chain(around_gap);
            for block in suspects.filter(|block| reading.blocks.contains(block) && checked.insert(*block)) {
                if let Some(how) = self.omission_in(reading, block)? {
                    return Ok(Some(format!("{how} of block {block}: it is behind, or has pruned its history")));
                }
            }
        }
        Ok(None)
    }

    fn block_of(&self, gap: &Gap) -> Result<u64> {
        first_back_from(*gap.blocks.end(), *gap.blocks.start(), |block| {
            let status = self.view(gap.address, IAgreement::statusCall {}.abi_encode().into(), block.into())?;
            let status = IAgreement::statusCall::abi_decode_returns(&status.unwrap_or_default());
            Ok(status.is_ok_and(|status| status.records > gap.records))
        })
    }

    fn omission_in(&self, reading: &Reading, number: u64) -> Result<Option<String>> {
        let address = reading.filter.address;
        let block: Option<Block> = self.find_in(number, "eth_getBlockByNumber", &json!([U64::from(number), false]))?;
        let Some(block) = block else { return Ok(Some("the node lacks the header".into())) };
        let (hash, given) = reading.given.get(&number).copied().unwrap_or((block.hash, 0));
        if hash != block.hash {
            return Ok(Some("the node gives the logs of another version".into()));
        }
        if !block.may_have_logs_of(address) {
            return Ok(None);
        }
        let Some(receipts) = self.receipts(number, &block)? else {
            return Ok(Some("the node lacks the receipts".into()));
        };
        let emitted = receipts.iter().flat_map(|receipt| &receipt.logs).filter(|log| reading.filter.matches(log));
        Ok((emitted.count() > given).then(|| format!("the node omits a log of {address} that is in the receipts")))
    }

    fn receipts(&self, number: u64, block: &Block) -> Result<Option<Vec<Receipt>>> {
        let together = self.ask_while::<Option<Vec<Receipt>>>(
            "eth_getBlockReceipts",
            &json!([U64::from(number)]),
            self.retries,
            Cause::is_busy,
        );
        if let Some(all) = together.ok().flatten().filter(|all| all.len() >= block.transactions.len()) {
            return Ok(Some(all));
        }
        block
            .transactions
            .iter()
            .map(|hash| self.find_in(number, "eth_getTransactionReceipt", &json!([hash])))
            .collect()
    }
}

fn is_checked_whole(blocks: &RangeInclusive<u64>) -> bool {
    blocks.end().saturating_sub(*blocks.start()) < LAST_BLOCKS_CHECKED as u64
}
