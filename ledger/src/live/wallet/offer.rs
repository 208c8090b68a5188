//! Pricing and signing a transaction, and doing so again at the same nonce for a higher fee.

use alloy::consensus::{SignableTransaction, Signed, Transaction as _, TxEip1559, TxEnvelope, TxLegacy};
use alloy::eips::{Decodable2718 as _, Encodable2718 as _};
use alloy::network::TxSignerSync as _;
use alloy::primitives::{B256, Bytes, Signature, U64, U128, U256, keccak256};
use alloy::signers::local::PrivateKeySigner;
use eflintc_solidity::TRANSACTION_GAS_CAP;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Outgoing;
use crate::live::{Signer, Wallet};
use crate::node::Message;
use crate::node::trouble::Cause;
use crate::{Error, Result};

/// The margins on an estimate, in hundredths. A creation costs the same whatever is mined before it.
const CALL_MARGIN: u64 = 10;
const CREATION_MARGIN: u64 = 2;

/// Everything that has been signed for one nonce. The chain can take only one of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Attempt {
    pub nonce: u64,
    /// The head when the nonce was chosen.
    pub since: u64,
    pub offers: Vec<Offer>,
    /// That of the Safe's transaction inside. Another owner can send the same one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub safe_nonce: Option<U256>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Offer {
    pub message: Message,
    gas: u64,
    pub price: Price,
    /// Neither is known before the node, or another wallet, has signed it.
    pub raw: Option<Bytes>,
    pub hash: Option<B256>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Price {
    most: U128,
    /// `None` for a transaction without EIP-1559 fees.
    tip: Option<U128>,
}

/// Nodes take a replacement only for a tenth more.
fn raised(fee: U128) -> U128 {
    fee.saturating_add(fee / U128::from(8)).saturating_add(U128::ONE)
}

impl Price {
    fn tip_or_most(self) -> U128 {
        self.tip.unwrap_or(self.most)
    }

    /// What to give in order to replace a transaction that has this price.
    pub fn to_replace(self) -> String {
        let most = format!("`--gas-price {}`", raised(self.most));
        self.tip.map_or(most.clone(), |tip| format!("{most} and `--priority-gas-price {}`", raised(tip)))
    }
}

impl Offer {
    /// `None` if the bytes are no transaction.
    pub fn of_raw(raw: Bytes) -> Option<Self> {
        let signed = TxEnvelope::decode_2718(&mut &raw[..]).ok()?;
        Some(Self {
            message: Message { to: signed.to(), data: signed.input().clone(), value: signed.value() },
            gas: signed.gas_limit(),
            price: Price {
                most: U128::from(signed.max_fee_per_gas()),
                tip: signed.max_priority_fee_per_gas().map(U128::from),
            },
            hash: Some(keccak256(&raw)),
            raw: Some(raw),
        })
    }

    /// For another wallet to price and sign.
    pub fn handed_over(message: Message) -> Self {
        Self { message, gas: 0, price: Price::default(), raw: None, hash: None }
    }
}

impl Wallet<'_> {
    /// Some chains charge all of it, so the margin is small.
    fn gas_limit(&self, Outgoing { message, bound, block }: &Outgoing) -> Result<u64> {
        if let Some(given) = self.fees.gas_limit {
            return Ok(given);
        }
        let estimate = self.ledger.node.estimate(self.signer.address(), message, *block)?;
        let margin = if message.to.is_some() { CALL_MARGIN } else { CREATION_MARGIN };
        let ceilings = [bound.unwrap_or(u64::MAX), TRANSACTION_GAS_CAP, self.ledger.node.gas_limit()?];
        let ceilings = ceilings.into_iter().filter(|&ceiling| ceiling >= estimate);
        Ok(ceilings.fold(estimate.saturating_add(estimate / 100 * margin), u64::min))
    }

    fn price(&self) -> Result<Price> {
        let node = &self.ledger.node;
        let most = self.fees.gas_price.map(U128::from);
        let suggested = || node.request::<U128>("eth_gasPrice", json!([]));
        let Some(base_fee) = node.recent_head()?.base_fee_per_gas.filter(|_| !self.fees.legacy) else {
            return Ok(Price { most: most.map_or_else(suggested, Ok)?, tip: None });
        };
        let tip = match self.fees.priority_gas_price {
            Some(given) => U128::from(given),
            None => match node.ask("eth_maxPriorityFeePerGas", &json!([])) {
                Err(trouble) if trouble.cause == Cause::Refused => suggested()?.saturating_sub(base_fee),
                tip => tip?,
            },
        };
        let most = most.unwrap_or(base_fee.saturating_mul(U128::from(2)).saturating_add(tip));
        Ok(Price { most, tip: Some(tip.min(most)) })
    }

    /// Today's price, raised to replace `old` as far as the user has left it open.
    fn price_above(&self, old: Price, today: Price) -> Price {
        let most = if self.fees.gas_price.is_some() { today.most } else { today.most.max(raised(old.most)) };
        let is_given = self.fees.priority_gas_price.is_some();
        let tip = today.tip.map(|tip| if is_given { tip } else { tip.max(raised(old.tip_or_most())).min(most) });
        Price { most, tip }
    }

    /// For an attempt of which the node has no offer. An earlier one may be unfit, so this one is made afresh.
    pub(super) fn offer(&self, attempt: &mut Attempt, outgoing: &Outgoing) -> Result<()> {
        let offer = self.signed(attempt.nonce, outgoing.message.clone(), self.gas_limit(outgoing)?, self.price()?)?;
        attempt.offers.retain(|earlier| earlier.hash.is_none() || earlier.hash != offer.hash);
        attempt.offers.push(offer);
        Ok(())
    }

    /// Offers the same again if the fee, as given or as the node suggests it, has risen.
    pub(super) fn outbid(&self, attempt: &mut Attempt) -> Result<()> {
        let (today, Some(last)) = (self.price()?, attempt.offers.last()) else { return Ok(()) };
        if today.most <= last.price.most && today.tip_or_most() <= last.price.tip_or_most() && last.gas > 0 {
            return Ok(());
        }
        let gas = match self.fees.gas_limit {
            None if last.gas > 0 => last.gas,
            _ => self.gas_limit(&Outgoing::new(last.message.clone(), None))?,
        };
        let offer = self.signed(attempt.nonce, last.message.clone(), gas, self.price_above(last.price, today))?;
        attempt.offers.push(offer);
        Ok(())
    }

    fn signed(&self, nonce: u64, message: Message, gas: u64, price: Price) -> Result<Offer> {
        let Signer::Key(key) = &self.signer else { return Ok(Offer { message, gas, price, raw: None, hash: None }) };
        let (chain_id, to, value, input) =
            (self.ledger.chain_id, message.to.into(), message.value, message.data.clone());
        let raw = match price.tip {
            Some(tip) => {
                let (max_fee_per_gas, max_priority_fee_per_gas) = (price.most.to(), tip.to());
                let plain = TxEip1559 { chain_id, nonce, gas_limit: gas, to, value, input, ..TxEip1559::default() };
                sign(key, TxEip1559 { max_fee_per_gas, max_priority_fee_per_gas, ..plain })?
            }
            None => {
                let (chain_id, gas_price) = (Some(chain_id), price.most.to());
                sign(key, TxLegacy { chain_id, nonce, gas_limit: gas, gas_price, to, value, input })?
            }
        };
        Ok(Offer { message, gas, price, hash: Some(keccak256(&raw)), raw: Some(raw) })
    }

    /// The request that hands an offer to the node.
    pub(super) fn broadcast_of(&self, nonce: u64, offer: &Offer) -> (&'static str, Value) {
        if let Some(raw) = &offer.raw {
            return ("eth_sendRawTransaction", json!([raw]));
        }
        let mut request = offer.message.request(Some(self.signer.address()));
        request["nonce"] = json!(U64::from(nonce));
        request["gas"] = json!(U64::from(offer.gas));
        request[if offer.price.tip.is_some() { "maxFeePerGas" } else { "gasPrice" }] = json!(offer.price.most);
        offer.price.tip.into_iter().for_each(|tip| request["maxPriorityFeePerGas"] = json!(tip));
        ("eth_sendTransaction", json!([request]))
    }
}

fn sign<T: SignableTransaction<Signature>>(key: &PrivateKeySigner, mut transaction: T) -> Result<Bytes>
where
    TxEnvelope: From<Signed<T>>,
{
    let signature = key.sign_transaction_sync(&mut transaction);
    let signature = signature.map_err(|error| Error::Environment(format!("cannot sign: {error}")))?;
    Ok(TxEnvelope::from(transaction.into_signed(signature)).encoded_2718().into())
}
