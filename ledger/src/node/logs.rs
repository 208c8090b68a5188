//! Reading logs from nodes that cap the range and size of a query.

use alloy::primitives::{Address, B256, Bytes, Log, U64};
use serde::Deserialize;
use serde_json::json;

use crate::live::Ledger;
use crate::{Error, Failure, Result};

const FIRST_RANGE: u64 = 2000;
/// A page with fewer logs than this is worth widening, and one with many more is worth narrowing.
const COMFORTABLE: usize = 2500;

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RawLog {
    pub address: Address,
    pub topics: Vec<B256>,
    pub data: Bytes,
    pub block_number: U64,
    pub block_hash: B256,
    pub block_timestamp: Option<U64>,
    pub transaction_hash: B256,
    pub log_index: U64,
    #[serde(default)]
    pub removed: bool,
}

impl RawLog {
    pub fn log(&self) -> Log {
        Log::new_unchecked(self.address, self.topics.clone(), self.data.clone())
    }
}

/// Goes through one contract's logs in whole blocks, in ranges as wide as the node takes.
#[derive(Clone, Debug)]
pub struct Pager {
    address: Address,
    topic: Option<B256>,
    pub next: u64,
    range: u64,
    /// The narrowest range that was refused lately.
    refused: u64,
}

impl Pager {
    pub fn new(address: Address, topic: Option<B256>, from: u64) -> Self {
        Self { address, topic, next: from, range: FIRST_RANGE, refused: u64::MAX }
    }

    /// The next logs up to block `last`, in order; `None` after that block.
    pub fn page(&mut self, ledger: &Ledger, last: u64) -> Result<Option<Vec<RawLog>>> {
        while self.next <= last {
            let end = last.min(self.next.saturating_add(self.range - 1));
            let (width, filter) = (
                end - self.next + 1,
                json!([{ "address": self.address, "topics": Vec::from_iter(self.topic), "fromBlock": U64::from(self.next), "toBlock": U64::from(end) }]),
            );
            // A timeout can mean that the range is too wide, so do not wait long before narrowing it.
            match ledger.node.attempt::<Vec<RawLog>>(
                "eth_getLogs",
                filter,
                if width > 1 { ledger.node.retries.min(2) } else { ledger.node.retries },
            ) {
                Ok(mut logs) => {
                    logs.retain(|log| {
                        !log.removed
                            && log.address == self.address
                            && (self.next..=end).contains(&log.block_number.to())
                    });
                    logs.sort_by_key(|log| (log.block_number, log.log_index));
                    logs.dedup_by_key(|log| (log.block_number, log.log_index));
                    // A refusal may have been about one busy stretch, so it is slowly forgotten.
                    self.refused = self.refused.saturating_add(self.refused / 16 + 1);
                    self.range = match logs.len() {
                        count if count < COMFORTABLE => {
                            self.range.max(width.saturating_mul(2)).min(self.range.midpoint(self.refused))
                        }
                        count => (width * COMFORTABLE as u64 * 2 / count as u64).clamp(1, self.range),
                    };
                    self.next = end + 1;
                    return Ok(Some(logs));
                }
                Err(_) if width > 1 => (self.range, self.refused) = (width / 2, width),
                Err(Failure::Answered { message, .. }) => {
                    return Err(Error::Environment(format!(
                        "the node will not give the logs of block {end}: {message}"
                    )));
                }
                Err(silent) => return Err(silent.into()),
            }
        }
        Ok(None)
    }
}
