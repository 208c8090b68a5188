//! Following a transaction to its end, so that it lands at most once whatever the network does.
//!
//! Once bytes may have been accepted, only two things end the wait: a receipt for one of the offers
//! at that nonce, or another transaction in a block with that nonce. No error of the node does.

use std::time::{Duration, Instant};

use alloy::primitives::{Address, B256, U64};
use serde::Deserialize;

use super::offer::Attempt;
use crate::live::{LATEST, Ledger, Signer, Wallet};
use crate::node::Trouble;
use crate::node::logs::RawLog;
use crate::node::numbering::first_back_from;
use crate::node::trouble::{Cause, lacks_the_block, mentions};
use crate::{Error, Result};

const FIRST_POLL: Duration = Duration::from_millis(20);
const LONGEST_POLL: Duration = Duration::from_secs(2);
/// Sending again covers a node that has dropped it, and a reorganisation that has undone it.
const RESENDING: Duration = Duration::from_secs(5);
/// For so long an error that is not understood is taken to be passing.
const DOUBT: Duration = Duration::from_secs(15);

/// Full nodes keep the state of at least so many blocks.
const KEPT_STATES: u64 = 64;
const MOST_BLOCKS_WALKED: u64 = 1000;

const KNOWN: &[&str] = &["already known", "alreadyknown", "known transaction", "already imported", "already exists"];
const NONCE_IS_USED: &[&str] =
    &["nonce too low", "oldnonce", "nonce has already been used", "nonce is too low", "invalid nonce"];
const NONCE_IS_WAITING: &[&str] = &["replacement", "could not replace"];
/// No node that says one of these has taken the transaction.
const UNFIT: &[&str] = &[
    "insufficient funds",
    "insufficientfunds",
    "enough funds",
    "exceeds account balance",
    "intrinsic gas",
    "gas limit",
    "base fee",
    "underpriced",
    "too low for the next block",
    "exceeds the configured cap",
    "oversized",
    "invalid sender",
    "chain id",
    "not supported",
    "unknown account",
    "no signer",
    "does not exist",
];

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mined {
    pub transaction_hash: B256,
    pub block_number: U64,
    pub gas_used: U64,
    pub status: U64,
    pub contract_address: Option<Address>,
    pub(crate) block_hash: B256,
    pub(crate) logs: Vec<RawLog>,
}

impl Mined {
    pub fn logs(&self) -> impl Iterator<Item = alloy::primitives::Log> {
        self.logs.iter().map(RawLog::log)
    }
}

pub(super) enum Fate {
    Mined(Mined),
    /// Another transaction has been mined with its nonce.
    Displaced,
    /// The node says why it does not take it, and never has.
    Refused(String),
}

/// How a transaction stands that another wallet has sent.
pub enum Progress {
    /// Its nonce is known once the node has it.
    Waiting {
        nonce: Option<u64>,
    },
    Mined(Mined),
    /// Its wallet has cancelled it, or sent it again for a higher fee.
    Replaced,
}

impl Ledger {
    /// `known` is its account and nonce, if an earlier answer has given that.
    pub fn progress_of(&self, hash: B256, known: Option<(Address, u64)>) -> Result<Progress> {
        let is_used =
            known.map(|(account, nonce)| Ok::<_, Error>(self.node.nonce_at(account, LATEST)? > nonce)).transpose()?;
        let receipt: Option<serde_json::Value> = self.node.look_up("eth_getTransactionReceipt", hash)?;
        if let Some(mined) = receipt.and_then(|receipt| Mined::deserialize(receipt).ok()) {
            return Ok(Progress::Mined(mined));
        }
        Ok(match self.node.transaction(hash)? {
            None if is_used == Some(true) => Progress::Replaced,
            sent => Progress::Waiting { nonce: sent.and_then(|sent| sent.nonce).map(|nonce| nonce.to()) },
        })
    }
}

/// One wait for an attempt.
pub(super) struct Landing<'a> {
    wallet: &'a Wallet<'a>,
    attempt: &'a mut Attempt,
    started: Instant,
    sent: Option<Instant>,
    may_be_out: bool,
    /// The node's last objection.
    objection: Option<String>,
}

impl Wallet<'_> {
    /// The receipt of whichever offer has been mined. Some nodes give one without a block while it waits.
    pub(super) fn receipt(&self, attempt: &Attempt) -> Result<Option<Mined>> {
        for hash in attempt.offers.iter().rev().filter_map(|offer| offer.hash) {
            let receipt: Option<serde_json::Value> = self.ledger.node.look_up("eth_getTransactionReceipt", hash)?;
            let mined = receipt.and_then(|receipt| Mined::deserialize(receipt).ok());
            if let Some(mined) = mined.filter(|mined| !mined.block_hash.is_zero()) {
                return Ok(Some(mined));
            }
        }
        Ok(None)
    }

    /// Whether the node has one of the offers, waiting or mined.
    pub(super) fn knows(&self, attempt: &Attempt) -> Result<bool> {
        for hash in attempt.offers.iter().filter_map(|offer| offer.hash) {
            if self.ledger.node.look_up::<serde_json::Value>("eth_getTransactionByHash", hash)?.is_some() {
                return Ok(true);
            }
        }
        Ok(self.receipt(attempt)?.is_some())
    }

    /// Whether the transaction with this nonce is known to have been no call and no creation, and so not this job.
    pub(super) fn has_done_nothing_with(&self, nonce: u64) -> Result<bool> {
        let (node, account) = (&self.ledger.node, self.signer.address());
        let is_used_by = |block: u64| Ok(node.nonce_at(account, block.into())? > nonce);
        let Ok(block) = first_back_from(node.recent_head()?.number.to(), 0, is_used_by) else { return Ok(false) };
        let mut transactions = node.transactions_in(block)?.into_iter().flatten();
        Ok(transactions
            .any(|sent| sent.from == account && sent.nonce == Some(U64::from(nonce)) && sent.input.is_empty()))
    }

    pub(super) fn is_used(&self, nonce: u64) -> Result<bool> {
        Ok(self.ledger.node.nonce_at(self.signer.address(), LATEST)? > nonce)
    }
}

impl<'a> Landing<'a> {
    /// `may_be_out` is false if no node can have one of its offers yet.
    pub fn new(wallet: &'a Wallet<'a>, attempt: &'a mut Attempt, may_be_out: bool) -> Self {
        Self { wallet, attempt, started: Instant::now(), sent: None, may_be_out, objection: None }
    }

    /// `note` is told the hash that the node has given to what it has signed.
    pub fn finish(mut self, note: &mut dyn FnMut(&Attempt)) -> Result<Fate> {
        let mut pause = FIRST_POLL;
        let mut look = self.look();
        if matches!(self.wallet.signer, Signer::Unlocked(_)) {
            note(self.attempt);
        }
        while self.started.elapsed() < self.wallet.fees.timeout && !matches!(look, Ok(Some(_))) && !self.is_hopeless() {
            std::thread::sleep(pause);
            pause = LONGEST_POLL.min(pause * 2);
            look = self.look();
        }
        look.map_err(|error| self.unknown(&error.to_string()))?.ok_or_else(|| {
            let objection = self.objection.as_ref().map(|said| format!("; the node says: {said}")).unwrap_or_default();
            self.unknown(&format!("no confirmation after {} seconds{objection}", self.started.elapsed().as_secs()))
        })
    }

    fn is_hopeless(&self) -> bool {
        let is_about_the_nonce = |said: &String| mentions(said, NONCE_IS_USED) || mentions(said, NONCE_IS_WAITING);
        let is_unexplained = self.objection.as_ref().is_some_and(|said| !is_about_the_nonce(said));
        let is_unfit = self.objection.as_ref().is_some_and(|said| mentions(said, UNFIT));
        is_unexplained && (is_unfit || !self.may_be_out) && self.started.elapsed() > DOUBT
    }

    fn unknown(&self, cause: &str) -> Error {
        let last = self.attempt.offers.last();
        let hashes = Vec::from_iter(self.attempt.offers.iter().filter_map(|offer| Some(offer.hash?.to_string())));
        let fees = last.map(|offer| offer.price.to_replace()).unwrap_or_default();
        Error::Environment(format!(
            "{cause}\nTransaction {} with nonce {} may still be mined. Run the same command again: it finishes this attempt, and makes no second one. With at least {fees} it raises the fee.",
            hashes.join(" or "),
            self.attempt.nonce
        ))
    }

    fn look(&mut self) -> Result<Option<Fate>> {
        let is_first = self.sent.is_none() && !self.may_be_out;
        if !is_first && let Some(mined) = self.wallet.receipt(self.attempt)? {
            return self.confirmed(mined);
        }
        let is_due = self.sent.is_none_or(|sent| sent.elapsed() > RESENDING);
        if is_due && let Some(refusal) = self.send() {
            return Ok(Some(Fate::Refused(refusal)));
        }
        // Its receipt is often there by the next look.
        if is_first && self.objection.is_none() {
            return Ok(None);
        }
        let is_suspect = self.objection.is_some() || self.attempt.offers.iter().any(|offer| offer.hash.is_none());
        if is_suspect || is_due && self.started.elapsed() > RESENDING { self.displacement() } else { Ok(None) }
    }

    fn confirmed(&self, mined: Mined) -> Result<Option<Fate>> {
        let (node, block) = (&self.wallet.ledger.node, mined.block_number.to::<u64>());
        let further = self.wallet.fees.confirmations.saturating_sub(1);
        if further > 0 && node.latest()?.number < block.saturating_add(further) {
            return Ok(None);
        }
        node.has_shown(block);
        self.wallet.nonces().least = self.attempt.nonce + 1;
        Ok(Some(Fate::Mined(mined)))
    }

    /// Returns why the node refuses it, if that is the end of it.
    fn send(&mut self) -> Option<String> {
        let offer =
            self.attempt.offers.last_mut().filter(|_| !matches!(self.wallet.signer, Signer::Elsewhere { .. }))?;
        let (method, parameters) = self.wallet.broadcast_of(self.attempt.nonce, offer);
        let answer = self.wallet.ledger.node.ask_once::<B256>(method, &parameters);
        self.sent = Some(Instant::now());
        self.objection = None;
        match answer {
            Ok(hash) => offer.hash = offer.hash.or(Some(hash)),
            Err(Trouble { message, .. }) if mentions(&message, KNOWN) => {}
            Err(Trouble { cause: Cause::Limited, .. }) => {
                self.sent = None;
                return None;
            }
            Err(Trouble { cause: Cause::Unavailable | Cause::Behind, .. }) => self.sent = None,
            Err(Trouble { message, .. }) => {
                let is_final = !self.may_be_out && mentions(&message, UNFIT) && !mentions(&message, NONCE_IS_WAITING);
                self.objection = Some(message.clone());
                return is_final.then_some(message);
            }
        }
        self.may_be_out = true;
        None
    }

    /// Without old state or a hash, only the blocks themselves tell.
    fn block_with_the_nonce(&self, head: u64) -> Result<u64> {
        let (node, account, Attempt { nonce, since, .. }) =
            (&self.wallet.ledger.node, self.wallet.signer.address(), &*self.attempt);
        for block in *since..=head.min(since + MOST_BLOCKS_WALKED) {
            if node
                .transactions_in(block)?
                .iter()
                .flatten()
                .any(|sent| sent.from == account && sent.nonce == Some(U64::from(*nonce)))
            {
                return Ok(block);
            }
        }
        Err(Error::Environment(format!(
            "the nonce {nonce} has been used, and only a node with old state can tell by what"
        )))
    }

    /// Looks in the blocks for what has taken the nonce. If it is the same call, it is that which is waited for.
    fn displacement(&mut self) -> Result<Option<Fate>> {
        let (node, account, nonce) = (&self.wallet.ledger.node, self.wallet.signer.address(), self.attempt.nonce);
        let head = node.head()?.number.to::<u64>();
        let is_used_by = |block: u64| Ok(node.nonce_at(account, block.into())? > nonce);
        if !is_used_by(head)? {
            return Ok(None);
        }
        let block = match first_back_from(head, 0, is_used_by) {
            Err(Error::Environment(why)) if lacks_the_block(&why) && self.attempt.since + KEPT_STATES < head => {
                // By the time that its state is pruned, every replica would have a receipt of ours.
                if self.attempt.offers.iter().all(|offer| offer.hash.is_some()) {
                    return self
                        .wallet
                        .receipt(self.attempt)?
                        .map_or(Ok(Some(Fate::Displaced)), |mined| self.confirmed(mined));
                }
                self.block_with_the_nonce(head)?
            }
            block => block?,
        };
        let Some(transactions) = node.transactions_in(block)? else { return Ok(None) };
        let taker = transactions.into_iter().find(|sent| sent.from == account && sent.nonce == Some(U64::from(nonce)));
        let Some(taker) = taker else { return Ok(Some(Fate::Displaced)) };
        if self.attempt.offers.iter().any(|offer| offer.hash == Some(taker.hash)) {
            return Ok(None);
        }
        let mut offers = self.attempt.offers.iter_mut();
        match offers.find(|offer| (offer.message.to, &offer.message.data) == (taker.to, &taker.input)) {
            Some(same) => same.hash = Some(taker.hash),
            None => return Ok(Some(Fate::Displaced)),
        }
        Ok(None)
    }
}
