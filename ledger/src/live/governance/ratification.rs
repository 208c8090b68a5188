//! Checking a proposal, approving it, and bringing it into force.
//!
//! Every action here is decided from the registry's state, so an interrupted run needs no journal:
//! the next one does whatever is still to be done.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use alloy::primitives::{Address, B256, U256};
use alloy::signers::local::PrivateKeySigner;
use alloy::sol_types::{SolCall, SolValue as _};

use crate::abi::{Ballot, IAgreement, IRegistry, IVoting, Load, Phase, Proposal};
use crate::live::audit::code::Inspected;
use crate::live::deploy::chained;
use crate::live::{
    AsWallet, Finding, History, LATEST, Ledger, Owners, Preview, SignedVote, Verdict, Version, Voters, Wallet,
};
use crate::{Error, Opening, Result};

/// A proposal that has been rebuilt from its source and found to match.
pub struct Ratification<'a> {
    ledger: &'a Ledger,
    registry: Address,
    pub version: Version,
    /// For an amendment, what it changes.
    pub preview: Option<Preview>,
    /// Whether the recorded eFLINT is known to give the proposed code.
    pub source: Verdict,
    /// What could not be confirmed. While there is any, it is approved only after [`Self::accept_doubts`].
    pub doubts: Vec<String>,
    accepts_doubts: bool,
    /// What would be dropped, when the state was last worked out.
    dropped: Vec<String>,
    /// The parties who vote on it.
    voters: Vec<u128>,
    /// Of the predecessor; for a first interpretation, of the proposal itself.
    history: History,
}

impl<'a> Ratification<'a> {
    pub fn examine(ledger: &'a Ledger, address: Address) -> Result<Self> {
        Self::examine_with(ledger, address, None)
    }

    /// `generator` is an earlier release of eflintc, to confirm the source of a proposal that it made.
    pub fn examine_with(ledger: &'a Ledger, address: Address, generator: Option<&Path>) -> Result<Self> {
        ledger.node.carefully(|| Self::examine_once(ledger, address, generator), |_| false)
    }

    fn examine_once(ledger: &'a Ledger, address: Address, generator: Option<&Path>) -> Result<Self> {
        ledger.status(address)?;
        let registry = ledger
            .try_view(address, &IAgreement::registryCall {}, LATEST)?
            .ok_or_else(|| Error::refused(format!("{address} is not a proposal: it has no registry")))?;
        let proposal = ledger.view(registry, &IRegistry::getCall { proposal: address }, LATEST)?;
        if matches!(proposal.phase, Phase::Unknown | Phase::Loading | Phase::Abandoned) {
            return Err(Error::refused(format!("the proposal {address} is {}", proposal.phase.describe())));
        }
        let mut before =
            if proposal.predecessor.is_zero() { Vec::new() } else { ledger.lineage(proposal.predecessor)? };
        before.truncate(
            before
                .iter()
                .position(|version| version.address == proposal.predecessor)
                .map_or(0, |position| position + 1),
        );
        let version = ledger.version(address, before.last())?;
        let Inspected { source, mut findings, doubts, .. } = version.inspect(ledger, generator)?;
        refuse(&findings)?;
        let predecessor = before.last().cloned();
        let mut content = Opening { record: ledger.recorded_bytes(address)?.0, ..Opening::default() };
        let (preview, history, accounts) = if before.is_empty() {
            (content.accounts, content.facts) = (
                version.record.accounts(),
                Opening::facts(&version.codec, &version.stage.last, version.context().symbols)?,
            );
            let mut history = History::new(vec![version.clone()], false)?;
            history.accounts = version.record.accounts();
            (None, history, version.record.accounts())
        } else {
            let (preview, history, carried) = Preview::new(ledger, before, &version)?;
            (Some(preview), history, carried.accounts)
        };
        let mut find = |message: &str| {
            findings.push(Finding { place: format!("the registry at {registry}"), message: message.into() })
        };
        if chained(&content, &version.codec.map).1 != proposal.content {
            find("the proposed accounts or initial state are not those of the recorded source");
        }
        if !Voters::of(ledger, &version, &accounts, predecessor.as_ref())?.are_registered(ledger, &version)? {
            find("the parties who would vote are not those of the recorded manifest");
        }
        if predecessor
            .map(|predecessor| predecessor.governed.map(|(registry, _)| registry))
            .is_some_and(|theirs| theirs != Some(registry))
        {
            find("the agreement that it claims to amend has another registry");
        }
        refuse(&findings)?;
        let voters = history.version().electorate(ledger)?;
        Ok(Self {
            ledger,
            registry,
            version,
            preview,
            source,
            doubts,
            accepts_doubts: false,
            dropped: Vec::new(),
            voters,
            history,
        })
    }

    pub fn accept_doubts(&mut self) {
        self.accepts_doubts = true;
    }

    /// Refuses a proposal of which something is unconfirmed, unless that has been accepted.
    pub fn check_confirmed(&self) -> Result<()> {
        match self.doubts.first().filter(|_| !self.accepts_doubts) {
            Some(doubt) => Err(Error::Finding(format!(
                "nothing was approved, since {doubt}. `--accept-unconfirmed` approves it all the same"
            ))),
            None => Ok(()),
        }
    }

    /// Nobody confirms the loss of a fact that the preview did not show.
    fn check_losses_were_shown(&self) -> Result<()> {
        let shown = BTreeSet::from_iter(self.preview.iter().flat_map(|preview| &preview.dropped));
        match self.dropped.iter().find(|fact| !shown.contains(fact)) {
            Some(fact) => Err(Error::Finding(format!(
                "the state was not confirmed, since more would be dropped now, such as {fact}. Run the command again to see that and confirm it"
            ))),
            None => Ok(()),
        }
    }

    /// The parties who vote on it, with their accounts.
    pub fn voters(&self) -> Voters {
        let accounts = self.history.accounts.iter().filter(|(party, _)| self.voters.contains(party));
        Voters(accounts.map(|(&party, &account)| (party, account)).collect())
    }

    /// The amendment that has come into force in its place, after which it never can.
    pub fn beaten_by(&self) -> Result<Option<Address>> {
        let predecessor = self.standing()?.predecessor;
        let replaced = self.ledger.view(self.registry, &IRegistry::getCall { proposal: predecessor }, LATEST)?;
        Ok((replaced.phase == Phase::Replaced && replaced.successor != self.version.address)
            .then_some(replaced.successor))
    }

    /// Whether the party has an approval of the rules that counts.
    pub fn is_approved_by(&self, party: u128) -> Result<bool> {
        let ballot = Ballot {
            proposal: self.version.address,
            party: U256::from(party),
            records: U256::ZERO,
            carried: B256::ZERO,
        };
        Ok(self.has_approved(&ballot)?.0)
    }

    fn has_enough_approvals(&self) -> Result<bool> {
        let deciding = self.history.version();
        let threshold =
            deciding.agreement.manifest.governance.as_ref().map(|governance| *governance.threshold.get_ref());
        let mut accounts = BTreeSet::new();
        for (party, account) in self.voters().0 {
            accounts.extend(self.is_approved_by(party)?.then_some(account));
        }
        let can_withdraw = deciding.approval_lifetime(self.ledger)?.is_some();
        Ok(can_withdraw
            && threshold.is_some_and(|threshold| accounts.len() >= threshold as usize)
            && self.standing()?.phase == Phase::Proposed)
    }

    /// Takes back the sender's approval, and any that it has signed.
    pub fn withdraw(&self, sender: &dyn AsWallet) -> Result<()> {
        if self.version.approval_lifetime(self.ledger)?.is_none() {
            return Err(Error::refused(
                "this agreement's registry is of the first release, in which an approval cannot be withdrawn",
            ));
        }
        self.transact(sender, &IVoting::withdrawCall { proposal: self.version.address })
    }

    pub fn standing(&self) -> Result<Proposal> {
        self.ledger.view(self.registry, &IRegistry::getCall { proposal: self.version.address }, LATEST)
    }

    /// The interpretation whose parties decide, and their accounts.
    pub fn deciding(&self) -> (&Version, &BTreeMap<u128, Address>) {
        (self.history.version(), &self.history.accounts)
    }

    /// The loads that carry the predecessor's state over as it is now, and their hash.
    fn carrying(&mut self) -> Result<(Vec<Load>, B256)> {
        if self.preview.is_none() {
            return Ok((Vec::new(), B256::ZERO));
        }
        let read_on = || {
            let mut history = self.history.clone();
            history.read_to(self.ledger, None, &mut ())?;
            history.trusted().map(|()| history)
        };
        self.history = self.ledger.node.carefully(read_on, |_| false)?;
        let carried = self.history.carry_to(&mut self.version)?;
        self.dropped = carried.dropped_lines();
        Ok(chained(&carried.opening(&self.version)?, &self.version.codec.map))
    }

    /// What `account` would vote for now.
    pub fn ballot(&mut self, account: Address) -> Result<Ballot> {
        let carried = self.carrying()?.1;
        let party = self.voters().0.into_iter().find(|(_, bound)| *bound == account).map(|(party, _)| party);
        let party = party
            .ok_or_else(|| Error::refused(format!("{account} is not the account of a party who votes on this")))?;
        Ok(Ballot {
            proposal: self.version.address,
            party: U256::from(party),
            records: U256::from(self.history.records),
            carried,
        })
    }

    /// Whether the party has approved the rules, and whether with this state.
    pub fn has_approved(&self, ballot: &Ballot) -> Result<(bool, bool)> {
        let approved = self.ledger.view(self.registry, &IRegistry::approvedCall { ballot: ballot.clone() }, LATEST)?;
        Ok((approved.rules, approved.state))
    }

    pub fn sign(&self, ballot: &Ballot, key: &PrivateKeySigner, signer: Address, deadline: u64) -> Result<SignedVote> {
        self.check_confirmed()?;
        let mut vote = self.draft(ballot, signer, deadline);
        vote.signature = vote.typed(self.registry).signed_by(key)?;
        Ok(vote)
    }

    /// An approval that nobody has signed yet.
    pub fn draft(&self, ballot: &Ballot, signer: Address, deadline: u64) -> SignedVote {
        SignedVote::draft(self.ledger, ballot, signer, deadline)
    }

    /// Adds the wallet's signature, and checks it as the registry will.
    pub fn add_signature(&mut self, wallet: &Wallet<'_>, vote: &mut SignedVote) -> Result<Owners> {
        self.check_confirmed()?;
        if vote.chain_id != self.ledger.chain_id || vote.ballot() != self.ballot(vote.signer)? {
            return Err(Error::refused(
                "the signatures so far are for another proposal, or for an earlier state; start again",
            ));
        }
        wallet.consent(vote.signer, &vote.typed(self.registry), &mut vote.signature)
    }

    fn transact(&self, sender: &dyn AsWallet, call: &impl SolCall) -> Result<()> {
        let (sender, data) = (sender.wallet(), call.abi_encode().into());
        if let Some(revert) = sender.simulate(Some(self.registry), &data)? {
            return Err(Error::Finding(format!("the registry refuses: {}", self.history.version().explain(&revert))));
        }
        let mined = sender.send(self.registry, data, None)?;
        if mined.status.is_zero() {
            Err(Error::Finding(format!("transaction {} reverted; run the command again", mined.transaction_hash)))
        } else {
            Ok(())
        }
    }

    /// Submits another party's signature, unless it has been counted already.
    pub fn submit(&self, sender: &dyn AsWallet, signed: &SignedVote) -> Result<()> {
        let ballot = Ballot { proposal: self.version.address, ..signed.ballot() };
        if signed.proposal == ballot.proposal && self.has_approved(&ballot)?.1 {
            return Ok(());
        }
        self.ledger.check_owners(signed.signer, &signed.signature)?;
        self.transact(
            sender,
            &IRegistry::approveForCall {
                ballot,
                signer: signed.signer,
                deadline: U256::from(signed.deadline),
                signature: signed.signature.clone(),
            },
        )
    }

    /// Does all that the sender can towards bringing the proposal into force. With `approve` that
    /// includes its own vote, and confirming the state again if steps came in meanwhile.
    pub fn further(&mut self, sender: &dyn AsWallet, approve: bool) -> Result<Proposal> {
        let mut has_renewed = false;
        loop {
            let standing = self.standing()?;
            let acted = match standing.phase {
                Phase::Proposed | Phase::Ratified if approve => {
                    let ballot = self.ballot(sender.wallet().address())?;
                    let (rules, state) = self.has_approved(&ballot)?;
                    // Approvals count again once an account has moved back, but only a new one makes the registry notice.
                    if rules
                        && standing.phase == Phase::Proposed
                        && self.has_enough_approvals()?
                        && !std::mem::replace(&mut has_renewed, true)
                    {
                        self.check_losses_were_shown()?;
                        self.withdraw(sender)?;
                        self.transact(sender, &IRegistry::approveCall { ballot })?;
                        continue;
                    }
                    // While steps can still come, confirming each new state would never end.
                    if state || rules && standing.phase == Phase::Proposed {
                        return Ok(standing);
                    }
                    // Confirming the state adds nothing to an approval of the rules that has been given.
                    if !rules {
                        self.check_confirmed()?;
                    }
                    self.check_losses_were_shown()?;
                    self.transact(sender, &IRegistry::approveCall { ballot })
                }
                Phase::Carrying => {
                    let next = self
                        .carrying()?
                        .0
                        .into_iter()
                        .find(|load| alloy::primitives::keccak256(load.abi_encode()) == standing.pending);
                    let next = next.ok_or_else(|| {
                        Error::Finding("the state that the parties confirmed is not the one that the logs give".into())
                    })?;
                    self.transact(sender, &IRegistry::loadCall { proposal: self.version.address, next })
                }
                _ => return Ok(standing),
            };
            match acted {
                // Someone else may have done the same thing first, or made this cost more gas.
                Err(Error::Finding(_)) if self.has_moved_from(&standing)? => {}
                other => other?,
            }
        }
    }

    fn has_moved_from(&self, standing: &Proposal) -> Result<bool> {
        self.ledger.node.head()?;
        Ok(self.standing()? != *standing)
    }

    pub fn abandon(&self, sender: &dyn AsWallet) -> Result<()> {
        self.transact(sender, &IRegistry::abandonCall { proposal: self.version.address })
    }
}

fn refuse(findings: &[Finding]) -> Result<()> {
    match findings.first() {
        Some(Finding { place, message }) => {
            Err(Error::Finding(format!("this proposal must not be approved: at {place}, {message}")))
        }
        None => Ok(()),
    }
}

impl crate::live::Audit {
    /// Records the digest in the registry as that of the sender's party.
    pub fn countersign(&self, sender: &dyn AsWallet) -> Result<B256> {
        let sender = sender.wallet();
        let current = self.state.versions.last().unwrap_or(self.state.version());
        let (registry, _) = current
            .governed
            .as_ref()
            .ok_or_else(|| Error::refused("only an agreement with `[governance]` has a registry to countersign in"))?;
        for party in current.electorate(sender.ledger)?.into_iter().map(U256::from) {
            if sender.ledger.view(current.address, &IAgreement::accountOfCall { party }, LATEST)? == sender.address() {
                let call = IRegistry::countersignCall {
                    proposal: current.address,
                    party,
                    blockNumber: U256::from(self.block),
                    digest: self.digest,
                };
                let mined = sender.send(*registry, call.abi_encode().into(), None)?;
                return if mined.status.is_zero() {
                    Err(Error::Environment(format!("transaction {} reverted", mined.transaction_hash)))
                } else {
                    Ok(mined.transaction_hash)
                };
            }
        }
        Err(Error::refused(format!("{} is not the account of a party to the agreement", sender.address())))
    }
}
