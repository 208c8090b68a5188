//! Reading logs from nodes that cap the range and size of a query.

use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes, Log, U64};
use serde::Deserialize;
use serde_json::json;

use super::kept::{Kept, Stretch};
use super::range::{self, Range};
use super::trouble::Cause;
use super::{Header, Node, Trouble};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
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

/// The logs of one contract, or those of one of its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Filter {
    pub address: Address,
    pub topic: Option<B256>,
}

impl Filter {
    pub fn matches(&self, log: &RawLog) -> bool {
        let has_topic = self.topic.is_none_or(|topic| log.topics.first() == Some(&topic));
        !log.removed && log.address == self.address && has_topic
    }
}

/// What a pager takes from the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    Nothing,
    /// As far as every block has been read.
    Whole,
    /// Also past blocks that were skipped because the contract counted no record in them.
    Counted,
}

/// Goes through one contract's logs in whole blocks, in ranges as wide as the node takes.
#[derive(Clone, Debug)]
pub struct Pager {
    filter: Filter,
    pub next: u64,
    range: Range,
    pub reuse: Reuse,
    /// Looked up for the first page.
    kept: Option<Arc<Kept>>,
    /// What has been read past the cache, and the block and hash of the last log in it.
    fresh: Vec<Stretch>,
    fresh_from: Option<u64>,
    last_log: Option<(u64, B256)>,
}

impl Pager {
    pub fn new(address: Address, topic: Option<B256>, from: u64) -> Self {
        Self {
            filter: Filter { address, topic },
            next: from,
            range: Range::default(),
            reuse: Reuse::Nothing,
            kept: None,
            fresh: Vec::new(),
            fresh_from: None,
            last_log: None,
        }
    }

    pub fn reusing(self, reuse: Reuse) -> Self {
        Self { reuse, ..self }
    }

    /// The next logs up to block `last`, in order; `None` after that block.
    pub fn page(&mut self, node: &Node, last: u64) -> Result<Option<Vec<RawLog>>> {
        match self.kept_page(node, last)? {
            None => self.fresh_page(node, last),
            kept => Ok(kept),
        }
    }

    /// `None` where the cache ends.
    pub fn kept_page(&mut self, node: &Node, last: u64) -> Result<Option<Vec<RawLog>>> {
        if self.reuse == Reuse::Nothing || self.next > last {
            return Ok(None);
        }
        if self.kept.is_none() {
            let kept = node.kept(self.filter.address)?;
            self.kept = Some(if self.reuse == Reuse::Whole { Arc::new(kept.whole()) } else { kept });
        }
        let Some(stretch) = self.kept.as_ref().and_then(|kept| kept.stretch_with(self.next)) else { return Ok(None) };
        let blocks = self.next..=last.min(stretch.last);
        let mut logs = stretch.logs(self.filter.address);
        logs.retain(|log| self.filter.matches(log) && blocks.contains(&log.block_number.to()));
        node.trace_kept(self.filter.address);
        self.next = blocks.end() + 1;
        Ok(Some(logs))
    }

    pub fn fresh_page(&mut self, node: &Node, last: u64) -> Result<Option<Vec<RawLog>>> {
        while self.next <= last {
            let allowed = node.memory().widest_range;
            let end = last.min(self.next.saturating_add(self.range.blocks(allowed) - 1));
            let blocks = end - self.next + 1;
            match node.logs(self.filter, self.next, end) {
                Ok(logs) => {
                    self.range.was_given(blocks, logs.len());
                    node.trace_page(self.filter, self.next..=end, &logs);
                    self.fresh_from = Some(self.next);
                    self.next = end + 1;
                    return Ok(Some(logs));
                }
                Err(Trouble { cause: Cause::Refused | Cause::Unavailable, message }) if blocks > 1 => {
                    match range::allowed_by(&message, self.next, end) {
                        Some(allowed) => node.note_widest_range(allowed),
                        None => self.range.was_too_busy(blocks),
                    }
                }
                Err(Trouble { cause: Cause::Refused, message }) => {
                    return Err(Error::Environment(format!(
                        "the node will not give the logs of block {end}: {message}"
                    )));
                }
                Err(trouble) => return Err(trouble.into()),
            }
        }
        Ok(None)
    }

    /// Takes back the page that it has just read from the node, with any times filled in, to keep it later.
    pub fn hold(&mut self, node: &Node, logs: &[RawLog]) {
        let Some(first) = self.fresh_from.take().filter(|_| node.folder.is_some()) else { return };
        self.last_log = logs.last().map(|log| (log.block_number.to(), log.block_hash)).or(self.last_log);
        self.extend(Stretch::new(first, self.next - 1, logs));
    }

    /// Goes on after `last`, since the blocks up to there have no record.
    pub fn skip_to(&mut self, last: u64) {
        if self.next <= last {
            self.extend(Stretch::skipped(self.next, last));
            self.next = last + 1;
        }
    }

    fn extend(&mut self, stretch: Stretch) {
        match self.fresh.last_mut() {
            Some(last) if stretch.is_empty() && last.is_whole == stretch.is_whole => last.last = stretch.last,
            _ => self.fresh.push(stretch),
        }
    }

    /// Adds what it holds to the cache. That has been checked, on the chain that has `anchor`.
    pub fn keep(&mut self, node: &Node, anchor: &Header) -> Result<()> {
        let Some(kept) = self.kept.as_mut().filter(|_| Stretch::are_worth_keeping(&self.fresh)) else { return Ok(()) };
        // A replica on a fork that has lost can give logs that add up.
        let is_canonical = self.last_log.take().map(|(block, hash)| node.has_block(block, hash)).transpose()?;
        let fresh = std::mem::take(&mut self.fresh);
        if is_canonical != Some(false) {
            *kept = Arc::new(node.keep(self.filter.address, kept, fresh, anchor));
        }
        Ok(())
    }
}

impl Node {
    pub(super) fn logs(&self, filter: Filter, first: u64, last: u64) -> Result<Vec<RawLog>, Trouble> {
        let topics = Vec::from_iter(filter.topic);
        let query = json!([{ "address": filter.address, "topics": topics, "fromBlock": U64::from(first), "toBlock": U64::from(last) }]);
        // A timeout can mean that the range is too wide, so do not wait long before narrowing it.
        let mut logs: Vec<RawLog> = match self.ask_while("eth_getLogs", &query, self.retries.min(2), Cause::is_passing)
        {
            Err(Trouble { cause: Cause::Limited | Cause::Behind, .. }) => self.ask("eth_getLogs", &query)?,
            Err(Trouble { cause: Cause::Unavailable, .. }) if first == last => self.ask("eth_getLogs", &query)?,
            settled => settled?,
        };
        logs.retain(|log| filter.matches(log) && (first..=last).contains(&log.block_number.to()));
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        logs.dedup_by_key(|log| (log.block_number, log.log_index));
        Ok(logs)
    }
}
