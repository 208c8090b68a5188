//! Signing, and getting transactions onto a ledger.

pub mod approval;
pub mod journal;
pub mod landing;
mod offer;
mod pages;
pub mod safe;
pub mod sender;
pub mod typed;

use std::sync::{Arc, Mutex, PoisonError};

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, Bytes, U256};
use alloy::signers::local::PrivateKeySigner;
use serde_json::{Value, json};

use crate::live::{Fees, Journal, LATEST, Ledger, Mined, Owners, Safe};
use crate::node::Message;
use crate::{Error, Result, Revert};

/// Who signs, and pays for gas.
#[derive(Clone)]
pub enum Signer {
    Key(PrivateKeySigner),
    /// An account whose key the node has.
    Unlocked(Address),
    /// Nothing is signed here. `signature` is one that has been made elsewhere, of the typed data that was handed over.
    Elsewhere {
        account: Address,
        signature: Option<Bytes>,
    },
}

/// Where a wallet has stopped, since someone else has to go on.
#[derive(Clone, Debug)]
pub enum Handover {
    /// For `eth_sendTransaction`.
    Transaction(Value),
    /// For `eth_signTypedData_v4`.
    TypedData(Value),
    /// A transaction of a Safe needs more of its owners.
    Owners { safe: Address, owners: Owners },
}

/// Receives a [`Handover`]. The call that makes one fails, so that nothing is done that would follow it.
#[derive(Clone, Default)]
pub struct Handovers(Arc<Mutex<Option<Handover>>>);

/// An account on a ledger, however it signs.
#[derive(Clone)]
pub struct Wallet<'a> {
    pub ledger: &'a Ledger,
    pub signer: Signer,
    pub fees: Fees,
    /// The Safe that acts, of which the signer is an owner.
    pub safe: Option<Safe>,
    pub handovers: Handovers,
    nonces: Arc<Mutex<Nonces>>,
}

#[derive(Default)]
struct Nonces {
    given: Option<u64>,
    /// After the last that has been seen mined.
    least: u64,
}

/// A [`Wallet`] or a [`Sender`](crate::live::Sender).
pub trait AsWallet {
    fn wallet(&self) -> Wallet<'_>;
}

impl AsWallet for Wallet<'_> {
    fn wallet(&self) -> Wallet<'_> {
        self.clone()
    }
}

impl<T: AsWallet> AsWallet for &T {
    fn wallet(&self) -> Wallet<'_> {
        (*self).wallet()
    }
}

/// What to send, and the block in which that has been tried.
#[derive(Clone)]
pub(crate) struct Outgoing {
    pub message: Message,
    /// The most that it can cost in any state, where that is known.
    pub bound: Option<u64>,
    pub block: BlockNumberOrTag,
}

impl Outgoing {
    pub fn new(message: Message, bound: Option<u64>) -> Self {
        Self { message, bound, block: LATEST }
    }
}

/// Fails if a transaction would revert now.
pub(crate) type Check<'a> = &'a dyn Fn() -> Result<()>;

impl Signer {
    pub fn address(&self) -> Address {
        match self {
            Self::Key(key) => key.address(),
            Self::Unlocked(account) | Self::Elsewhere { account, .. } => *account,
        }
    }
}

impl Handovers {
    pub fn is_due(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_some()
    }

    pub fn take(&self) -> Option<Handover> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn stop_at(&self, handover: Handover) -> Error {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(handover);
        Error::Environment("nothing was sent: someone else has to sign first".into())
    }
}

impl<'a> Wallet<'a> {
    pub fn new(ledger: &'a Ledger, signer: Signer, fees: Fees) -> Self {
        Self { ledger, signer, fees, safe: None, handovers: Handovers::default(), nonces: Arc::default() }
    }

    /// Gives its next transaction this nonce, in place of any that is waiting with it.
    pub fn use_nonce(&self, nonce: u64) {
        self.nonces().given = Some(nonce);
    }

    fn nonces(&self) -> std::sync::MutexGuard<'_, Nonces> {
        self.nonces.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The account that a contract sees calling.
    pub fn address(&self) -> Address {
        self.safe.as_ref().map_or(self.signer.address(), |safe| safe.address)
    }

    /// Whether transactions are handed over to a contract, which cannot create one.
    pub fn is_contract_elsewhere(&self) -> Result<bool> {
        Ok(matches!(self.signer, Signer::Elsewhere { .. }) && self.ledger.quorum(self.signer.address())?.is_some())
    }

    /// The signer alone, for what anyone may send.
    pub fn without_safe(&self) -> Self {
        Self { safe: None, ..self.clone() }
    }

    /// Why the call would revert now, if it would.
    pub fn simulate(&self, to: Option<Address>, data: &Bytes) -> Result<Option<Revert>> {
        self.revert_of(&Message::new(to, data.clone()), LATEST)
    }

    pub(crate) fn revert_of(&self, message: &Message, block: BlockNumberOrTag) -> Result<Option<Revert>> {
        Ok(self.ledger.node.simulate(Some(self.address()), message, block)?.err().map(|data| Revert::decode(&data)))
    }

    /// The receipt may be that of a revert.
    pub fn send(&self, to: Address, data: Bytes, bound: Option<u64>) -> Result<Mined> {
        self.send_once(&Outgoing::new(Message::new(Some(to), data), bound), &|| Ok(()))
    }

    /// For what the state at the head calls for. If an interrupted run has sent the same since, it is that which lands.
    pub(crate) fn send_once(&self, outgoing: &Outgoing, check: Check<'_>) -> Result<Mined> {
        if matches!(self.signer, Signer::Elsewhere { .. }) && self.safe.is_none() {
            return Err(self.hand_over(&outgoing.message));
        }
        let seen = self.ledger.node.last_seen();
        let mut journal = Journal::open(self, json!(outgoing.message).to_string().as_bytes())?;
        let mined = match journal.earlier()?.filter(|mined| mined.block_number > seen) {
            Some(mined) => mined,
            None => journal.send_only(outgoing, check)?,
        };
        journal.finish();
        Ok(mined)
    }

    fn hand_over(&self, message: &Message) -> Error {
        let mut request = message.request(Some(self.signer.address()));
        request["value"] = json!(message.value);
        request["chainId"] = json!(U256::from(self.ledger.chain_id));
        self.handovers.stop_at(Handover::Transaction(request))
    }
}
