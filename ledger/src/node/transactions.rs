//! Transactions as they were sent, and finding the one that created a contract.

use std::collections::BTreeMap;

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, B256, Bytes, U64, U256, keccak256};
use alloy::rpc::json_rpc::RpcRecv;
use serde::Deserialize;
use serde_json::json;

use super::Trouble;
use super::trouble::Cause;
use crate::{Node, Result};

/// How far back a creation is looked for, block by block, on a node without old state.
const MOST_BLOCKS_WALKED: u64 = 300;

/// The fields that every kind of transaction has. A chain's own kinds can lack the rest.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Transaction {
    pub hash: B256,
    pub from: Address,
    pub to: Option<Address>,
    pub input: Bytes,
    pub value: U256,
    pub nonce: Option<U64>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Block {
    transactions: Vec<Transaction>,
    #[serde(default)]
    gas_used: U64,
}

impl Block {
    /// Some nodes that have pruned a block's body give it as one without transactions.
    fn is_whole(&self) -> bool {
        !self.transactions.is_empty() || self.gas_used.is_zero()
    }
}

/// How a contract came to be.
pub enum Creation {
    /// By this code, with its arguments, in this block.
    Seen(Bytes, u64),
    /// In this block, but inside another contract's call, where its creation code cannot be seen.
    Hidden(u64),
    /// The node does not have what it takes to tell.
    Unknown,
}

impl Transaction {
    /// The code by which it creates `address`: itself, or through a factory that takes a salt and
    /// then the code. Either way the address proves it.
    fn creation_of(&self, address: Address) -> Option<Bytes> {
        match self.to {
            None => (self.from.create(self.nonce?.to()) == address).then(|| self.input.clone()),
            Some(factory) => {
                let (salt, code) = self.input.split_first_chunk::<32>()?;
                (factory.create2(salt, keccak256(code)) == address).then(|| self.input.slice(32..))
            }
        }
    }
}

/// Looks for creations, and asks for each block once.
pub struct Search<'a> {
    node: &'a Node,
    blocks: BTreeMap<u64, Option<Vec<Transaction>>>,
}

impl<'a> Search<'a> {
    pub fn new(node: &'a Node) -> Self {
        Self { node, blocks: BTreeMap::new() }
    }

    /// `likely` is the block to try first, and the one from which to walk back.
    pub fn creation(&mut self, address: Address, likely: u64) -> Result<Creation> {
        let likely = likely.min(self.node.recent_head()?.number.to());
        if let Some(seen) = self.in_block(address, likely)? {
            return Ok(seen);
        }
        if let Some(block) = self.first_block_with_code(address)? {
            let seen = self.in_block(address, block)?;
            let unseen = if self.blocks[&block].is_some() { Creation::Hidden(block) } else { Creation::Unknown };
            return Ok(seen.unwrap_or(unseen));
        }
        for block in (likely.saturating_sub(MOST_BLOCKS_WALKED)..=likely).rev() {
            if let Some(seen) = self.in_block(address, block)? {
                return Ok(seen);
            }
            if self.blocks[&block].is_none() {
                break;
            }
        }
        Ok(Creation::Unknown)
    }

    fn in_block(&mut self, address: Address, number: u64) -> Result<Option<Creation>> {
        if !self.blocks.contains_key(&number) {
            self.blocks.insert(number, self.node.transactions_in(number)?);
        }
        let code = self.blocks[&number].iter().flatten().find_map(|transaction| transaction.creation_of(address));
        Ok(code.map(|code| Creation::Seen(code, number)))
    }

    /// `None` if the node has no state that old, or the code has always been there.
    fn first_block_with_code(&self, address: Address) -> Result<Option<u64>> {
        let (mut without, mut with) = (0, self.node.recent_head()?.number.to::<u64>());
        if self.node.had_code(address, without)? != Some(false) {
            return Ok(None);
        }
        while with - without > 1 {
            let middle = with.midpoint(without);
            match self.node.had_code(address, middle)? {
                Some(true) => with = middle,
                Some(false) => without = middle,
                None => return Ok(None),
            }
        }
        Ok(Some(with))
    }
}

impl Node {
    /// `None` if the replica that answers does not have it.
    pub(crate) fn transaction(&self, hash: B256) -> Result<Option<Transaction>> {
        self.look_up("eth_getTransactionByHash", hash)
    }

    /// A transaction or its receipt. `None` if the replica that answers does not have it.
    pub(crate) fn look_up<R: RpcRecv>(&self, method: &str, hash: B256) -> Result<Option<R>> {
        match self.ask_while(method, &json!([hash]), self.retries, Cause::is_busy) {
            Err(Trouble { cause: Cause::Behind | Cause::Pruned, .. }) => Ok(None),
            settled => Ok(settled?),
        }
    }

    /// `None` if the node lacks the block, or its transactions.
    pub(crate) fn transactions_in(&self, block: u64) -> Result<Option<Vec<Transaction>>> {
        let block: Option<Block> = self.find_in(block, "eth_getBlockByNumber", &json!([U64::from(block), true]))?;
        Ok(block.filter(Block::is_whole).map(|block| block.transactions))
    }

    /// `None` if the node no longer has that block's state.
    pub(crate) fn had_code(&self, address: Address, block: u64) -> Result<Option<bool>> {
        match self.ask_about::<Bytes>(block, "eth_getCode", &json!([address, U64::from(block)])) {
            Ok(code) => Ok(Some(!code.is_empty())),
            Err(trouble) if trouble.cause.is_busy() => Err(trouble.into()),
            Err(_) => Ok(None),
        }
    }

    /// How many transactions of the account have been mined by that block.
    pub(crate) fn nonce_at(&self, account: Address, block: BlockNumberOrTag) -> Result<u64> {
        let ask = |block: BlockNumberOrTag| {
            self.ask_about::<U64>(
                block.as_number().unwrap_or(u64::MAX),
                "eth_getTransactionCount",
                &json!([account, block]),
            )
        };
        Ok(self.at(block, ask)?.to())
    }
}
