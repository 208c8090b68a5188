//! Lets a job be interrupted at any point and run again.
//!
//! Each signed transaction is written down before it is sent. A second run finds it mined, or waits
//! for it, or replaces it at its nonce, and goes on from there.

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, B256, Bytes, U256, keccak256};

use super::landing::{Fate, Landing};
use super::offer::{Attempt, Offer};
use super::pages::Book;
use super::{Check, Outgoing};
use crate::live::{AsWallet, Mined, Sender, Signer, Wallet};
use crate::node::Message;
use crate::{Error, Result, Revert};

/// How often other transactions of the account may take the nonce first.
const MOST_DISPLACEMENTS: usize = 8;
const WAITING: &str = "Waiting for the transaction";
/// The key of a job's only transaction, which is the same job however it is encoded.
const ONLY: B256 = B256::ZERO;

pub struct Journal<'a, S: ?Sized = Sender<'a>> {
    pub sender: &'a S,
    pub(crate) wallet: Wallet<'a>,
    book: Book,
    done: usize,
    pub gas: u64,
}

impl<'a, S: AsWallet + ?Sized> Journal<'a, S> {
    /// `job` tells this job from others of the same account on the same chain.
    pub fn open(sender: &'a S, job: &[u8]) -> Result<Self> {
        let wallet = sender.wallet();
        Ok(Self { book: Book::open(&wallet, job)?, sender, wallet, done: 0, gas: 0 })
    }

    pub fn is_resumed(&self) -> bool {
        !self.book.pages.transactions.is_empty()
    }

    /// For a job of one transaction: finishes that of an interrupted run, if it has reached the chain. `None` if it
    /// has not, or has failed, so that the job is still to be done.
    pub fn earlier(&mut self) -> Result<Option<Mined>> {
        let safe_nonce = self.book.pages.transactions.get(self.done).and_then(|(_, attempt)| attempt.safe_nonce);
        let mined = self.resume(WAITING, ONLY)?;
        mined.is_none().then(|| self.check_safe(safe_nonce)).transpose()?;
        Ok(mined)
    }

    /// Whether another command of the account has come first, so that what was read before may be out of date.
    pub fn has_waited(&self) -> bool {
        self.book.has_waited
    }

    fn check_safe(&mut self, nonce: Option<U256>) -> Result<()> {
        let checked = self
            .wallet
            .safe
            .iter()
            .zip(nonce)
            .try_for_each(|(safe, nonce)| safe.check_unspent(self.wallet.ledger, nonce));
        if let Err(Error::Finding(_)) = checked {
            self.book.pages.transactions.clear();
            self.book.close();
        }
        checked
    }

    fn resume(&mut self, doing: &str, key: B256) -> Result<Option<Mined>> {
        let (wallet, transactions) = (&self.wallet, &mut self.book.pages.transactions);
        let Some((written, attempt)) = transactions.get_mut(self.done) else { return Ok(None) };
        let is_waiting = !wallet.is_used(attempt.nonce)?;
        // The next offer takes its nonce, so that only one of the two can be mined.
        if is_waiting && (*written != key || !wallet.knows(attempt)?) {
            return Ok(None);
        }
        let is_same = *written == key;
        if is_waiting && wallet.receipt(attempt)?.is_none() && !matches!(wallet.signer, Signer::Elsewhere { .. }) {
            wallet.outbid(attempt)?;
        }
        if is_same
            && let Fate::Mined(mined) = self.land(doing, true)?
            && !mined.status.is_zero()
        {
            return Ok(Some(mined));
        }
        self.book.pages.transactions.truncate(self.done);
        self.book.save().map(|()| None)
    }

    fn land(&mut self, doing: &str, may_be_out: bool) -> Result<Fate> {
        self.book.save()?;
        let (book, position) = (&mut self.book, self.done);
        let mut attempt = book.pages.transactions[position].1.clone();
        let mut note = |attempt: &Attempt| {
            book.pages.transactions[position].1 = attempt.clone();
            let _ = book.save();
        };
        let landing = Landing::new(&self.wallet, &mut attempt, may_be_out);
        let fate = self.wallet.ledger.tools.during(doing, || landing.finish(&mut note));
        self.book.pages.transactions[position].1 = attempt;
        if let Ok(Fate::Mined(mined)) = &fate {
            let anchor = Some((mined.block_number.to(), mined.block_hash));
            self.book.pages.anchor = self.book.pages.anchor.filter(|(block, _)| mined.block_number < *block).or(anchor);
            self.gas += mined.gas_used.to::<u64>();
            self.done += usize::from(!mined.status.is_zero());
        }
        // What it adds can be found again, so a failure here must not hide a receipt.
        let _ = self.book.save();
        fate
    }

    /// The attempt that still holds a nonce for the next transaction, or else a new one.
    fn attempt(&self) -> Result<Attempt> {
        let (node, account) = (&self.wallet.ledger.node, self.wallet.signer.address());
        let given = self.wallet.nonces().given.take();
        if let Some((_, earlier)) = self.book.pages.transactions.get(self.done) {
            return Ok(earlier.clone());
        }
        let since: u64 = node.recent_head()?.number.to();
        let nonce = match given {
            Some(nonce) if !self.wallet.is_used(nonce)? => nonce,
            Some(nonce) if !self.wallet.has_done_nothing_with(nonce)? => {
                return Err(Error::refused(format!("nothing was sent: {account} has already used the nonce {nonce}")));
            }
            // The pending block cannot be asked for by its number, so its answer may be that of a replica that is behind.
            _ => {
                let taken =
                    given.map(|nonce| format!("A plain transfer has taken the nonce {nonce}, so this takes the next"));
                taken.iter().for_each(|notice| (self.wallet.ledger.tools.progress)(Some(notice)));
                let [pending, mined] =
                    [BlockNumberOrTag::Pending, since.into()].map(|block| node.nonce_at(account, block));
                pending?.max(mined?).max(self.wallet.nonces().least)
            }
        };
        Ok(Attempt { nonce, since, offers: Vec::new(), safe_nonce: None })
    }

    /// Sends the next transaction, which `check` has passed, and checks it again if it has to take another nonce.
    fn transact(&mut self, doing: &str, key: B256, outgoing: &Outgoing, check: Check<'_>) -> Result<Mined> {
        let wallet = self.wallet.clone();
        for _ in 0..MOST_DISPLACEMENTS {
            let execution = wallet.safe.as_ref().map(|safe| safe.execution(&wallet, outgoing)).transpose()?;
            let (outgoing, safe_nonce) =
                execution.map_or((outgoing.clone(), None), |(outer, nonce)| (outer, Some(nonce)));
            if matches!(wallet.signer, Signer::Elsewhere { .. }) {
                return Err(self.hand_over(key, outgoing.message)?);
            }
            let mut attempt = Attempt { safe_nonce, ..self.attempt()? };
            let (nonce, may_be_out) = (attempt.nonce, !attempt.offers.is_empty());
            wallet.offer(&mut attempt, &outgoing)?;
            self.enter(key, attempt);
            let fate = self.land(doing, may_be_out)?;
            if !matches!(&fate, Fate::Mined(mined) if !mined.status.is_zero()) {
                self.book.pages.transactions.truncate(self.done);
                self.book.save()?;
            }
            match fate {
                Fate::Mined(mined) => return Ok(mined),
                Fate::Refused(why) => {
                    return Err(Error::Environment(format!("the node refuses the transaction: {why}")));
                }
                Fate::Displaced => wallet.nonces().least = nonce + 1,
            }
            self.check_safe(safe_nonce)?;
            check()?;
        }
        Err(Error::Environment("nothing was sent: other transactions of this account keep taking the nonce".into()))
    }

    fn enter(&mut self, key: B256, attempt: Attempt) {
        self.book.pages.transactions.truncate(self.done);
        self.book.pages.transactions.push((key, attempt));
    }

    /// In a longer job the next run has to find what the other wallet has sent, which it does by the nonce.
    fn hand_over(&mut self, key: B256, message: Message) -> Result<Error> {
        if key != ONLY {
            let mut attempt = self.attempt()?;
            attempt.offers.push(Offer::handed_over(message.clone()));
            self.enter(key, attempt);
            self.book.save()?;
        }
        Ok(self.wallet.hand_over(&message))
    }

    /// The receipt may be that of a revert.
    pub(crate) fn send_only(&mut self, outgoing: &Outgoing, check: Check<'_>) -> Result<Mined> {
        self.book.pages.transactions.drain(..std::mem::take(&mut self.done));
        self.transact(WAITING, ONLY, outgoing, check)
    }

    /// The next transaction of the job. `explain` words a revert.
    pub fn send(
        &mut self,
        doing: &str,
        to: Option<Address>,
        data: Bytes,
        explain: &dyn Fn(&Revert) -> String,
    ) -> Result<Mined> {
        let key = keccak256([&to.unwrap_or_default()[..], &data].concat());
        if let Some(mined) = self.resume(doing, key)? {
            return Ok(mined);
        }
        let wallet = self.wallet.clone();
        let check = || match wallet.simulate(to, &data)? {
            Some(revert) => Err(Error::Finding(format!("{doing} fails: {}", explain(&revert)))),
            None => Ok(()),
        };
        check()?;
        let mined = self.transact(doing, key, &Outgoing::new(Message::new(to, data.clone()), None), &check)?;
        if mined.status.is_zero() {
            return Err(Error::Environment(format!(
                "{doing} reverted in transaction {}; run the command again to go on from there",
                mined.transaction_hash
            )));
        }
        Ok(mined)
    }

    pub fn create(&mut self, doing: &str, creation: Bytes, explain: &dyn Fn(&Revert) -> String) -> Result<Address> {
        self.create_in_block(doing, creation, explain).map(|(address, _)| address)
    }

    pub(crate) fn create_in_block(
        &mut self,
        doing: &str,
        creation: Bytes,
        explain: &dyn Fn(&Revert) -> String,
    ) -> Result<(Address, u64)> {
        let mined = self.send(doing, None, creation, explain)?;
        let address = mined.contract_address.ok_or_else(|| Error::Environment(format!("{doing} gave no address")))?;
        Ok((address, mined.block_number.to()))
    }

    /// Call this once the result has been reported. The next run is then a new job.
    pub fn finish(mut self) {
        self.book.close();
    }
}
