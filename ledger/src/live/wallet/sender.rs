//! Sending a transaction so that it lands at most once, whatever the network does.
//!
//! A transaction is signed once. After that only those same bytes are ever sent again, and its
//! nonce lets the chain take them only once.

use std::time::{Duration, Instant};

use alloy::consensus::{SignableTransaction as _, TxEip1559, TxEnvelope, TxLegacy};
use alloy::eips::Encodable2718 as _;
use alloy::network::TxSignerSync as _;
use alloy::primitives::{Address, B256, Bytes, U64, U128, U256, keccak256};
use alloy::signers::local::PrivateKeySigner;
use eflintc_solidity::TRANSACTION_GAS_CAP;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::live::{LATEST, Ledger};
use crate::node::logs::RawLog;
use crate::{Error, Failure, Result, Revert};

const LONGEST_POLL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub struct Fees {
    pub legacy: bool,
    /// The gas price, or the most that may be paid for gas.
    pub gas_price: Option<u128>,
    pub priority_gas_price: Option<u128>,
    pub gas_limit: Option<u64>,
    pub confirmations: u64,
    /// How long to wait for a transaction to be mined.
    pub timeout: Duration,
}

impl Default for Fees {
    /// Whatever the node suggests.
    fn default() -> Self {
        Self {
            legacy: false,
            gas_price: None,
            priority_gas_price: None,
            gas_limit: None,
            confirmations: 1,
            timeout: Duration::from_secs(300),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signed {
    pub raw: Bytes,
    pub nonce: u64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mined {
    pub transaction_hash: B256,
    pub block_number: U64,
    pub gas_used: U64,
    pub status: U64,
    pub contract_address: Option<Address>,
    pub(crate) logs: Vec<RawLog>,
}

pub struct Sender<'a> {
    pub ledger: &'a Ledger,
    pub key: PrivateKeySigner,
    pub fees: Fees,
}

impl Mined {
    pub fn logs(&self) -> impl Iterator<Item = alloy::primitives::Log> {
        self.logs.iter().map(RawLog::log)
    }
}

impl Sender<'_> {
    pub fn address(&self) -> Address {
        self.key.address()
    }

    /// Why the call would revert now, if it would.
    pub fn simulate(&self, to: Option<Address>, data: &Bytes) -> Result<Option<Revert>> {
        Ok(self.ledger.node.call(Some(self.address()), to, data, LATEST)?.err().map(|data| Revert::decode(&data)))
    }

    fn nonce(&self, block: &str) -> Result<u64> {
        Ok(self.ledger.node.request::<U64>("eth_getTransactionCount", json!([self.address(), block]))?.to())
    }

    /// `bound` is the most that the call can cost in any state, where that is known.
    pub(crate) fn sign(
        &self,
        to: Option<Address>,
        data: Bytes,
        value: U256,
        bound: Option<u64>,
        least_nonce: u64,
    ) -> Result<Signed> {
        let (node, chain_id) = (&self.ledger.node, self.ledger.chain_id);
        let gas_limit = match self.fees.gas_limit {
            Some(given) => given,
            // The state can change before it is mined, and unused gas costs nothing.
            None => {
                let estimate: u64 = node
                    .request::<U64>(
                        "eth_estimateGas",
                        json!([{ "from": self.address(), "to": to, "data": data, "value": value }]),
                    )?
                    .to();
                (estimate + estimate / 5)
                    .max(bound.unwrap_or(0).min(estimate.saturating_mul(4)))
                    .min(TRANSACTION_GAS_CAP.max(estimate))
            }
        };
        let (nonce, base_fee) =
            (self.nonce("pending")?.max(least_nonce), node.latest()?.base_fee_per_gas.filter(|_| !self.fees.legacy));
        let ask = |given: Option<u128>, method| {
            given.map_or_else(|| node.request::<U128>(method, json!([])).map(|price| price.to()), Ok)
        };
        let unsigned = |error: alloy::signers::Error| Error::Environment(format!("cannot sign: {error}"));
        let (to, input) = (to.into(), data);
        let envelope = match base_fee {
            Some(base_fee) => {
                let tip = ask(self.fees.priority_gas_price, "eth_maxPriorityFeePerGas")?;
                let max_fee_per_gas =
                    self.fees.gas_price.unwrap_or(base_fee.to::<u128>().saturating_mul(2).saturating_add(tip));
                let mut transaction = TxEip1559 {
                    chain_id,
                    nonce,
                    gas_limit,
                    max_fee_per_gas,
                    max_priority_fee_per_gas: tip.min(max_fee_per_gas),
                    to,
                    value,
                    input,
                    ..TxEip1559::default()
                };
                let signature = self.key.sign_transaction_sync(&mut transaction).map_err(unsigned)?;
                TxEnvelope::from(transaction.into_signed(signature))
            }
            None => {
                let mut transaction = TxLegacy {
                    chain_id: Some(chain_id),
                    nonce,
                    gas_limit,
                    gas_price: ask(self.fees.gas_price, "eth_gasPrice")?,
                    to,
                    value,
                    input,
                };
                let signature = self.key.sign_transaction_sync(&mut transaction).map_err(unsigned)?;
                TxEnvelope::from(transaction.into_signed(signature))
            }
        };
        Ok(Signed { raw: envelope.encoded_2718().into(), nonce })
    }

    /// Sends until it is mined and confirmed. `Err` inside says why it never will be.
    pub(crate) fn land(&self, signed: &Signed) -> Result<Result<Mined, String>> {
        let (node, hash, started) = (&self.ledger.node, keccak256(&signed.raw), Instant::now());
        let unknown = |cause: Error| {
            Error::Environment(format!(
                "{cause}\nTransaction {hash} with nonce {} may still be mined; look for it before sending this again.",
                signed.nonce
            ))
        };
        let receipt = || node.request::<Option<Mined>>("eth_getTransactionReceipt", json!([hash])).map_err(unknown);
        let (mut pause, mut doubts) = (Duration::from_millis(5), 0);
        while started.elapsed() < self.fees.timeout {
            match receipt()? {
                Some(mined)
                    if self.fees.confirmations <= 1
                        || node.latest().map_err(unknown)?.number.to::<u64>() + 1
                            >= mined.block_number.to::<u64>() + self.fees.confirmations =>
                {
                    return Ok(Ok(mined));
                }
                Some(_) => {}
                // Sending again also covers a node that dropped it, and a reorganisation that undid it.
                None => match node.attempt::<B256>("eth_sendRawTransaction", json!([signed.raw]), node.retries) {
                    Err(Failure::Answered { message, .. })
                        if node
                            .request::<Option<serde_json::Value>>("eth_getTransactionByHash", json!([hash]))
                            .map_err(unknown)?
                            .is_none() =>
                    {
                        // A node behind a load balancer may need a moment to hear of it.
                        doubts += 1;
                        if doubts > 3 && !message.to_lowercase().contains("known") {
                            return Ok(Err(message));
                        }
                        pause = pause.max(Duration::from_millis(200));
                    }
                    _ => {}
                },
            }
            std::thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_POLL);
        }
        Err(unknown(Error::Environment(format!("no confirmation after {} seconds", self.fees.timeout.as_secs()))))
    }

    /// The receipt may be that of a revert.
    pub fn send(&self, to: Address, data: Bytes, bound: Option<u64>) -> Result<Mined> {
        self.send_with_value(to, data, U256::ZERO, bound)
    }

    pub(crate) fn send_with_value(&self, to: Address, data: Bytes, value: U256, bound: Option<u64>) -> Result<Mined> {
        let signed = self.sign(Some(to), data, value, bound, 0)?;
        let landed = self.ledger.tools.during("Waiting for the transaction", || self.land(&signed))?;
        landed.map_err(|why| Error::Environment(format!("the node refuses the transaction: {why}")))
    }
}
