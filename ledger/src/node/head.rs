//! Which block is the latest, when each request can go to another replica.
//!
//! A replica that is behind answers for `latest` as if nothing were wrong. Asked for a block by its
//! number, it has to say that it lacks it. So every read names its block.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, B256, Bytes, U64, U128};
use serde::Deserialize;
use serde_json::{Value, json};

use super::kept::Kept;
use super::trouble::{is_pruned, lacks_the_block};
use super::{Node, pauses};
use crate::{Error, Result};

/// For so long a command's reads share one block.
const FRESH: Duration = Duration::from_secs(2);
/// A replica is not expected to be further behind.
const RECENT_BLOCKS: u64 = 256;
/// The pauses for a block that the chain may not have at all.
const SHORT_PATIENCE: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Header {
    pub number: U64,
    pub hash: B256,
    pub timestamp: U64,
    pub base_fee_per_gas: Option<U128>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Head {
    #[serde(flatten)]
    header: Header,
    gas_limit: Option<U64>,
}

#[derive(Default)]
pub(super) struct Heads {
    last: Option<(Header, Instant)>,
    pub gas_limit: Option<u64>,
    /// The highest block that this process has seen, and one that the chain is otherwise known to have.
    seen: u64,
    pub rumoured: u64,
    pub of_last: AtHead,
}

/// Answers that hold as long as the head is the same block.
#[derive(Default)]
pub(super) struct AtHead {
    pub views: HashMap<(Address, Bytes), Result<Bytes, Bytes>>,
    pub kept: HashMap<Address, Arc<Kept>>,
    next_time: Option<(u64, Instant)>,
}

impl Node {
    pub fn header(&self, block: impl Into<BlockNumberOrTag>) -> Result<Option<Header>> {
        self.request("eth_getBlockByNumber", json!([block.into(), false]))
    }

    /// As the replica that answers has it.
    pub fn latest(&self) -> Result<Header> {
        let head: Option<Head> = self.request("eth_getBlockByNumber", json!(["latest", false]))?;
        let head = head.ok_or_else(|| Error::Environment("the node has no latest block".into()))?;
        self.memory().heads.gas_limit = head.gas_limit.map(|limit| limit.to());
        Ok(head.header)
    }

    /// The latest block, once the node has reached every block that it has shown before.
    pub fn head(&self) -> Result<Header> {
        let floor = {
            let heads = &self.memory().heads;
            heads.seen.max(heads.rumoured)
        };
        let header = self.reaching(floor, self.retries)?;
        if header.number < floor && !self.is_set_back(floor) {
            return Err(behind(&header, floor));
        }
        let rumoured = std::mem::take(&mut self.memory().heads.rumoured);
        if header.number < rumoured {
            self.note_reached(0);
        }
        let heads = &mut self.memory().heads;
        if heads.last.is_none_or(|(last, _)| last.hash != header.hash) {
            heads.of_last = AtHead::default();
        }
        heads.last = Some((header, Instant::now()));
        heads.seen = header.number.to();
        Ok(header)
    }

    /// Whether it is a test chain that has gone back to before `block`, as `evm_revert` or a restart makes it.
    pub(crate) fn is_set_back(&self, block: u64) -> bool {
        let metadata = self.ask_once::<Value>("hardhat_metadata", &json!([])).unwrap_or_default();
        metadata["latestBlockNumber"].as_u64().is_some_and(|latest| latest < block)
    }

    /// The head after a time in which another command may have sent something.
    pub(crate) fn head_anew(&self) -> Result<Header> {
        self.recall();
        self.head()
    }

    /// The highest latest block that it gives while it is waited for to reach `block`.
    fn reaching(&self, block: u64, patience: u32) -> Result<Header> {
        let mut best = self.latest()?;
        for pause in pauses(patience.min(self.retries)) {
            if best.number >= block || self.is_set_back(block) {
                break;
            }
            std::thread::sleep(pause);
            best = std::cmp::max_by_key(best, self.latest()?, |header| header.number);
        }
        Ok(best)
    }

    /// The latest block, after a short wait if it is before `block`.
    pub(crate) fn head_hoping_for(&self, block: u64) -> Result<Header> {
        let head = self.recent_head()?;
        if head.number >= block {
            return Ok(head);
        }
        let best = self.reaching(block, SHORT_PATIENCE)?.number.to();
        self.head_from(best)
    }

    /// The latest block, which has to be `block` or a later one unless the chain has been set back.
    pub(crate) fn head_from(&self, block: u64) -> Result<Header> {
        let rumoured = self.memory().heads.rumoured.max(block);
        self.memory().heads.rumoured = rumoured;
        self.head()
    }

    fn fresh_head(&self) -> Option<Header> {
        let heads = &self.memory().heads;
        let (header, asked) = heads.last.filter(|_| self.is_for_one_command)?;
        (asked.elapsed() < FRESH && header.number >= heads.seen).then_some(header)
    }

    pub(crate) fn recent_head(&self) -> Result<Header> {
        self.fresh_head().map_or_else(|| self.head(), Ok)
    }

    /// Whether answers about `block` can be remembered, since it is the head of one command.
    pub(super) fn is_last_head(&self, block: u64) -> bool {
        self.is_for_one_command && self.memory().heads.last.is_some_and(|(last, _)| last.number == block)
    }

    /// The highest block that it has shown.
    pub(crate) fn last_seen(&self) -> u64 {
        self.memory().heads.seen
    }

    /// Whether an error about `block` is for its age. The same words can mean that a replica is behind.
    pub(crate) fn has_dropped(&self, block: u64, error: &str) -> bool {
        is_pruned(error) || lacks_the_block(error) && !self.is_recent(block)
    }

    pub(super) fn is_recent(&self, block: u64) -> bool {
        block.saturating_add(RECENT_BLOCKS) >= self.memory().heads.seen
    }

    /// Notes that a receipt has shown this block. The next command waits for it too.
    pub(crate) fn has_shown(&self, block: u64) {
        let seen = self.memory().heads.seen.max(block);
        self.memory().heads.seen = seen;
        self.note_reached(seen);
    }

    /// With the number of the head in place of `latest`.
    pub(crate) fn pin(&self, block: impl Into<BlockNumberOrTag>) -> Result<BlockNumberOrTag> {
        match block.into() {
            BlockNumberOrTag::Latest => Ok(self.recent_head()?.number.to::<u64>().into()),
            other => Ok(other),
        }
    }

    /// A block that the chain has. `None` if the node lacks it, also after a wait.
    pub(crate) fn known_header(&self, block: u64) -> Result<Option<Header>> {
        match self.fresh_head().filter(|head| head.number == block) {
            Some(head) => Ok(Some(head)),
            None => self.find_in(block, "eth_getBlockByNumber", &json!([U64::from(block), false])),
        }
    }

    pub(crate) fn has_block(&self, block: u64, hash: B256) -> Result<bool> {
        Ok(self.known_header(block)?.is_some_and(|header| header.hash == hash))
    }

    /// The most gas that a block can have.
    pub(crate) fn gas_limit(&self) -> Result<u64> {
        if self.memory().heads.last.is_none() {
            self.head()?;
        }
        Ok(self.memory().heads.gas_limit.unwrap_or(u64::MAX))
    }

    /// The time that the next block will have, as far as the node can tell.
    pub fn next_time(&self) -> Result<u64> {
        let head = self.recent_head()?;
        let known = self.memory().heads.of_last.next_time;
        if let Some((time, _)) = known.filter(|(_, asked)| self.is_for_one_command && asked.elapsed() < FRESH) {
            return Ok(time);
        }
        let pending = self.ask_once::<Value>("eth_getBlockByNumber", &json!(["pending", false])).unwrap_or_default();
        let pending = serde_json::from_value::<U64>(pending["timestamp"].clone()).unwrap_or_default();
        let time = pending.max(head.timestamp).to();
        self.memory().heads.of_last.next_time = Some((time, Instant::now()));
        Ok(time)
    }
}

fn behind(head: &Header, block: u64) -> Error {
    Error::Environment(format!("the node is behind: it is at block {}, and the chain has reached {block}", head.number))
}
