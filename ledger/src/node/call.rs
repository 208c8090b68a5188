//! Running code without a transaction.

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, Bytes, U64, U256};
use eflintc_solidity::TRANSACTION_GAS_CAP;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::trouble::Cause;
use super::{Node, Trouble, pauses};
use crate::{Error, Result};

/// What a transaction or a call asks. Without `to`, `data` is creation code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Message {
    pub to: Option<Address>,
    pub data: Bytes,
    pub value: U256,
}

/// What code returns. `Err` is the data of a revert.
type Outcome = Result<Bytes, Bytes>;

impl Message {
    pub fn new(to: Option<Address>, data: impl Into<Bytes>) -> Self {
        Self { to, data: data.into(), value: U256::ZERO }
    }

    /// As JSON-RPC has it.
    pub fn request(&self, from: Option<Address>) -> Value {
        let mut request = json!({ "data": self.data });
        from.into_iter().for_each(|from| request["from"] = json!(from));
        self.to.into_iter().for_each(|to| request["to"] = json!(to));
        if !self.value.is_zero() {
            request["value"] = json!(self.value);
        }
        request
    }
}

impl Node {
    /// Runs a call, or creation code, without a transaction. `Err` inside is the data of a revert.
    pub fn call(
        &self,
        from: Option<Address>,
        to: Option<Address>,
        data: &Bytes,
        block: impl Into<BlockNumberOrTag>,
    ) -> Result<Result<Bytes, Bytes>> {
        Ok(self.run(from, &Message::new(to, data.clone()), self.usual_gas(), block.into())?)
    }

    fn usual_gas(&self) -> u64 {
        TRANSACTION_GAS_CAP.min(self.memory().heads.gas_limit.unwrap_or(u64::MAX))
    }

    pub(crate) fn run(
        &self,
        from: Option<Address>,
        message: &Message,
        gas: u64,
        block: BlockNumberOrTag,
    ) -> Result<Outcome, Trouble> {
        let mut request = message.request(from);
        request["gas"] = json!(U64::from(gas));
        match self.ask_about(block.as_number().unwrap_or(u64::MAX), "eth_call", &json!([request, block])) {
            Ok(returned) => Ok(Ok(returned)),
            Err(Trouble { cause: Cause::Reverted(data), .. }) => Ok(Err(data)),
            Err(trouble) => Err(trouble),
        }
    }

    /// Asks at `block`. If that is `latest`, and its state is gone by then, it asks at the new head.
    pub(crate) fn at<T>(
        &self,
        block: BlockNumberOrTag,
        ask: impl Fn(BlockNumberOrTag) -> Result<T, Trouble>,
    ) -> Result<T> {
        match ask(self.pin(block)?) {
            Err(Trouble { cause: Cause::Pruned | Cause::Behind, .. }) if block.is_latest() => {
                Ok(ask(self.head()?.number.to::<u64>().into())?)
            }
            settled => Ok(settled?),
        }
    }

    /// A call that changes nothing, so that its answer holds for the whole block.
    pub(crate) fn view(&self, to: Address, data: Bytes, block: BlockNumberOrTag) -> Result<Outcome> {
        self.at(block, |block| {
            let key = block.as_number().is_some_and(|block| self.is_last_head(block)).then(|| (to, data.clone()));
            if let Some(known) = key.as_ref().and_then(|key| self.memory().heads.of_last.views.get(key).cloned()) {
                return Ok(known);
            }
            let outcome = self.run(None, &Message::new(Some(to), data.clone()), self.usual_gas(), block)?;
            self.memory().heads.of_last.views.extend(key.map(|key| (key, outcome.clone())));
            Ok(outcome)
        })
    }

    /// Runs it as a transaction. Since Amsterdam, new code and state can take gas past the cap, up to the block's.
    pub(crate) fn simulate(
        &self,
        from: Option<Address>,
        message: &Message,
        block: BlockNumberOrTag,
    ) -> Result<Outcome> {
        let most = self.gas_limit()?;
        let usual = self.usual_gas();
        self.at(block, |block| match self.run(from, message, usual, block)? {
            Err(revert) if usual < most && most < u64::MAX => match self.run(from, message, most, block) {
                Err(Trouble { cause: Cause::Refused, .. }) => Ok(Err(revert)),
                roomier => roomier,
            },
            outcome => Ok(outcome),
        })
    }

    /// The gas that it needs at the head, or in the `pending` block. It is known not to revert there.
    pub(crate) fn estimate(&self, from: Address, message: &Message, block: BlockNumberOrTag) -> Result<u64> {
        let request = message.request(Some(from));
        // In the first block `block.number` is zero, which costs less to store than it ever will.
        let block =
            Some(self.pin(block)?).filter(|block| block.as_number() != Some(0)).unwrap_or(BlockNumberOrTag::Pending);
        let named = self.ask_while::<U64>("eth_estimateGas", &json!([request, block]), self.retries, Cause::is_busy);
        if let Ok(gas) = named {
            return Ok(gas.to());
        }
        // Not every node takes a block here. Then a call tells whether the estimate is that of an earlier state.
        let mut pauses = pauses(self.retries);
        loop {
            let failure = match self.ask::<U64>("eth_estimateGas", &json!([request])) {
                Ok(gas) if self.run(Some(from), message, gas.to(), block)?.is_ok() => return Ok(gas.to()),
                Ok(_) => "it gives too little".to_owned(),
                Err(Trouble { cause: Cause::Reverted(_), message }) => message,
                Err(trouble) => return Err(trouble.into()),
            };
            let Some(pause) = pauses.next() else {
                let why = "the node is behind, the state has changed, or it needs more than the chain's gas limit";
                return Err(Error::Environment(format!("the node cannot estimate the gas ({failure}): {why}")));
            };
            std::thread::sleep(pause);
        }
    }
}
