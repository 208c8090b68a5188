//! Finding a contract's record in its logs, and the blocks in which it began.

use alloy::primitives::{Address, B256};
use alloy::sol_types::SolEvent as _;

use crate::abi::{IAgreement, Recorded};
use crate::live::{LATEST, Ledger};
use crate::node::logs::{Pager, RawLog, Reuse};
use crate::node::pauses;
use crate::{Error, Result};

/// No record needs more loads than this, and a contract that claims to is not one of ours.
const MOST_RECORD_BYTES: usize = 64 << 20;
/// The pauses for a contract that the node may not have heard of yet. More often the address is wrong.
const NEWS_PATIENCE: u32 = 5;

fn omitted(log: &str, address: Address, block: u64) -> Error {
    Error::Finding(format!("the node omits a log: {log} of {address}, which is in or after block {block}"))
}

impl Ledger {
    pub(crate) fn status(&self, address: Address) -> Result<IAgreement::statusReturn> {
        let mut pauses = pauses(NEWS_PATIENCE.min(self.node.retries));
        loop {
            if let Some(status) = self.try_view(address, &IAgreement::statusCall {}, LATEST)? {
                return Ok(status);
            }
            let refusal = |what: &str| Error::refused(format!("{what} at {address} on chain {}", self.chain_id));
            if !self.code(address, LATEST)?.is_empty() {
                return Err(refusal("the contract is not an eflintc agreement"));
            }
            std::thread::sleep(pauses.next().ok_or_else(|| refusal("there is no contract"))?);
            self.node.head()?;
        }
    }

    /// The record as it is on the ledger, and the block in which the contract was deployed.
    pub(crate) fn recorded_bytes(&self, address: Address) -> Result<(Vec<u8>, u64)> {
        let read = || {
            let status = self.status(address)?;
            let deployed_at = self.deployment_block(address, status.deployedAt.saturating_to())?;
            let record = match status.loads.saturating_to() {
                0 => self.constructor_record(address, deployed_at)?,
                loads => self.loaded_record(address, deployed_at, loads)?,
            };
            Ok((record, deployed_at))
        };
        self.node.carefully(read, |(record, _)| record.is_empty())
    }

    /// `own` is that block's number as the contract has it.
    fn deployment_block(&self, address: Address, own: u64) -> Result<u64> {
        if let Some(known) = self.node.kept(address)?.first_block() {
            self.node.learn_numbering(known != own);
            return Ok(known);
        }
        if !self.node.has_own_numbers()? {
            return Ok(own);
        }
        let earliest = self.node.first_block_numbered(own)?;
        Ok(self.first_logs(address, None, earliest)?[0].block_number.to())
    }

    pub(crate) fn opening_block(&self, address: Address, deployed_at: u64) -> Result<u64> {
        let read = || self.first_logs(address, Some(IAgreement::Opened::SIGNATURE_HASH), deployed_at);
        Ok(self.node.carefully(read, |_| false)?[0].block_number.to())
    }

    /// The first page from block `from` that has any logs.
    fn first_logs(&self, address: Address, topic: Option<B256>, from: u64) -> Result<Vec<RawLog>> {
        let head = self.node.recent_head()?.number.to();
        let mut pager = Pager::new(address, topic, from).reusing(Reuse::Whole);
        loop {
            let logs = pager.page(&self.node, head)?.ok_or_else(|| omitted("the first", address, from))?;
            if !logs.is_empty() {
                return Ok(logs);
            }
        }
    }

    /// Empty for a contract that was given none.
    fn constructor_record(&self, address: Address, deployed_at: u64) -> Result<Vec<u8>> {
        let logs = self.first_logs(address, None, deployed_at)?;
        let recorded = logs.iter().find_map(|log| Recorded::decode_log(&log.log()).ok());
        Ok(recorded.map(|recorded| recorded.record.to_vec()).unwrap_or_default())
    }

    fn loaded_record(&self, address: Address, deployed_at: u64, count: u64) -> Result<Vec<u8>> {
        let head = self.node.recent_head()?.number.to();
        let mut pager =
            Pager::new(address, Some(IAgreement::Loaded::SIGNATURE_HASH), deployed_at).reusing(Reuse::Whole);
        let mut record = Vec::new();
        let mut loads = 0;
        while loads < count && record.len() < MOST_RECORD_BYTES {
            let lost = |load: u64| omitted(&format!("load {load}"), address, deployed_at);
            for log in pager.page(&self.node, head)?.ok_or_else(|| lost(loads))? {
                let load = IAgreement::Loaded::decode_log(&log.log()).ok().filter(|load| load.sequence == loads);
                record.extend_from_slice(&load.ok_or_else(|| lost(loads))?.record);
                loads += 1;
            }
        }
        Ok(record)
    }
}
