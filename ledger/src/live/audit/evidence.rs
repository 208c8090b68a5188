//! What a transaction itself shows of who sent or signed a step. None of this trusts a contract.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy::primitives::{Address, B256, Signature, U256};
use alloy::sol_types::SolCall as _;
use eflintc_interp::Request;

use crate::abi::{IAgreement, IRelay, Phrase, Step};
use crate::calldata::Calldata;
use crate::codec::Asked;
use crate::live::{Finding, Ledger, Place, Version};
use crate::node::transactions::Transaction;
use crate::{Admitted, Result};

/// What the logs say that some accounts have done.
pub struct Claim {
    pub place: Place,
    /// The position of the interpretation.
    pub version: usize,
    pub deed: Deed,
    /// Each party that had to send or sign it, and its account.
    pub accounts: Vec<(String, Option<Address>)>,
}

pub enum Deed {
    Step { requests: Vec<Request>, records: Vec<Request>, is_compliant: bool, admitted: Admitted },
    Move { party: u128, account: Address },
}

/// What a transaction shows of one account's consent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shown {
    Given,
    Absent,
    /// It went through a contract, whose calls or whose idea of a signature are not in the transaction.
    Unseen,
}

/// Collects what the transactions do not bear out.
pub struct Witness<'a> {
    pub ledger: &'a Ledger,
    pub findings: Vec<Finding>,
    /// For each consent that could not be seen: the party, and the transaction.
    pub unseen: Vec<(String, B256)>,
    nonces: BTreeSet<(Address, Address, U256)>,
}

pub fn is_signed_by(signer: Address, signature: &[u8], digest: B256) -> bool {
    Signature::try_from(signature)
        .and_then(|signature| signature.recover_address_from_prehash(&digest))
        .is_ok_and(|found| found == signer)
}

impl<'a> Witness<'a> {
    pub fn new(ledger: &'a Ledger) -> Self {
        Self { ledger, findings: Vec::new(), unseen: Vec::new(), nonces: BTreeSet::new() }
    }

    /// The transactions of places in one block, as far as the node has them.
    pub fn transactions(&self, places: &[Place]) -> Result<HashMap<B256, Transaction>> {
        // A busy chain's block is large, so for a few it is quicker to ask for each.
        const FEW: usize = 4;
        let (node, mut found) = (&self.ledger.node, HashMap::new());
        for place in places {
            let alone = if places.len() <= FEW { node.transaction(place.transaction)? } else { None };
            match alone {
                Some(transaction) => _ = found.insert(place.transaction, transaction),
                None => {
                    return Ok(node
                        .transactions_in(place.block)?
                        .into_iter()
                        .flatten()
                        .map(|transaction| (transaction.hash, transaction))
                        .collect());
                }
            }
        }
        Ok(found)
    }

    /// `is_sound` says that the code which logged it is confirmed, from its source to its creation.
    pub fn check(
        &mut self,
        claim: &Claim,
        transaction: Option<&Transaction>,
        version: &Version,
        is_sound: bool,
    ) -> Result<()> {
        for (party, account) in &claim.accounts {
            let Some(account) = *account else {
                self.findings.push(Finding {
                    place: claim.place.to_string(),
                    message: format!("this needs the account of {party:?}, who has none"),
                });
                continue;
            };
            let shown = transaction.map(|transaction| self.shown(transaction, claim, version, account));
            self.weigh(shown, party, account, claim.place, is_sound)?;
        }
        Ok(())
    }

    /// Notes what is `shown`, which is `None` if the node lacks the transaction. Returns whether the consent counts.
    pub fn weigh(
        &mut self,
        shown: Option<Shown>,
        party: &str,
        account: Address,
        place: Place,
        is_sound: bool,
    ) -> Result<bool> {
        let counts = match shown {
            Some(Shown::Given) => return Ok(true),
            Some(Shown::Absent) => false,
            // Only sound code, or the account's own, can have checked what cannot be seen.
            Some(Shown::Unseen) => is_sound || self.is_wallet(account, place.block)?,
            None => true,
        };
        match counts {
            true => self.unseen.push((party.to_owned(), place.transaction)),
            false => self.findings.push(Finding {
                place: place.to_string(),
                message: format!(
                    "the transaction does not show that {account}, the account of {party:?}, sent or signed this"
                ),
            }),
        }
        Ok(counts)
    }

    /// One for each party whose consent could not always be seen.
    pub fn caveats(&self) -> Vec<String> {
        let mut by_party = BTreeMap::<&String, Vec<B256>>::new();
        self.unseen.iter().for_each(|(party, transaction)| by_party.entry(party).or_default().push(*transaction));
        let each = by_party.into_iter().map(|(party, transactions)| {
            let more = if transactions.len() > 1 { format!(" and {} more", transactions.len() - 1) } else { String::new() };
            format!(
                "the consent of {party:?} cannot be seen in transaction {}{more}: a wallet or other contract made the call or checked the signature, or the node lacks the transaction. There the history rests on the code",
                transactions[0]
            )
        });
        each.collect()
    }

    fn is_wallet(&self, account: Address, block: u64) -> Result<bool> {
        Ok(!self.ledger.code(account, crate::live::LATEST)?.is_empty()
            || self.ledger.node.had_code(account, block)? == Some(true))
    }

    fn shown(&mut self, transaction: &Transaction, claim: &Claim, version: &Version, account: Address) -> Shown {
        if transaction.to == Some(version.address) {
            let is_given = transaction.from == account && claim.deed.is_asked_by(&transaction.input, version);
            return if is_given { Shown::Given } else { Shown::Absent };
        }
        let relay = version.record.relay;
        let is_to_relay = transaction.to == Some(relay);
        // A contract that passes a call on to the relay usually has it among its own arguments.
        let starts = transaction
            .input
            .windows(4)
            .enumerate()
            .filter(|(start, selector)| *selector == IRelay::relayCall::SELECTOR && (*start == 0 || !is_to_relay));
        let calls = starts
            .take(64)
            .filter_map(|(start, _)| Calldata::new(&transaction.input[start..]).relayed(version.address));
        let mut shown = if is_to_relay { Shown::Absent } else { Shown::Unseen };
        for call in calls.filter(|call| claim.deed.is_phrased_by(&call.phrases, version)) {
            if is_to_relay && transaction.from == account {
                return Shown::Given;
            }
            for approval in call
                .approvals
                .iter()
                .filter(|approval| approval.signer == account && approval.deadline >= claim.place.time)
            {
                let step = Step {
                    agreement: call.agreement,
                    phrases: call.phrases.clone(),
                    signer: account,
                    nonce: approval.nonce,
                    deadline: approval.deadline,
                };
                if !is_signed_by(account, &approval.signature, step.digest(self.ledger.chain_id, relay)) {
                    shown = Shown::Unseen;
                } else if self.nonces.insert((relay, account, approval.nonce)) {
                    return Shown::Given;
                }
            }
        }
        shown
    }
}

impl Claim {
    /// Leaves each account once, since one consent serves all the parties that share it.
    pub fn new(place: Place, version: usize, deed: Deed, mut accounts: Vec<(String, Option<Address>)>) -> Self {
        let mut seen = BTreeSet::new();
        accounts.retain(|(_, account)| seen.insert(*account));
        Self { place, version, deed, accounts }
    }
}

impl Deed {
    /// Whether `input` is a call of the contract itself for just this.
    fn is_asked_by(&self, input: &[u8], version: &Version) -> bool {
        match self {
            Self::Move { party, account } => input.starts_with(
                &IAgreement::moveAccountCall { party: version.codec.party_word(*party), account: *account }
                    .abi_encode(),
            ),
            Self::Step { requests, .. } => match (Calldata::new(input).performed(), &requests[..]) {
                (Some(phrases), _) => self.is_phrased_by(&phrases, version),
                (None, [only]) => {
                    let asked =
                        version.codec.asked_by_call(only.instance().ty, matches!(only, Request::Trigger(_)), input);
                    asked.is_some_and(|asked| self.is_what(&[asked], version))
                }
                (None, _) => false,
            },
        }
    }

    fn is_phrased_by(&self, phrases: &[Phrase], version: &Version) -> bool {
        let is_strict = phrases.first().is_some_and(|first| first.kind == Phrase::compliant_only().kind);
        let asked = phrases[usize::from(is_strict)..].iter().map(|phrase| version.codec.asked_by_phrase(phrase));
        let is_allowed = !is_strict || matches!(self, Self::Step { is_compliant: true, .. });
        is_allowed && asked.collect::<Option<Vec<Asked>>>().is_some_and(|asked| self.is_what(&asked, version))
    }

    fn is_what(&self, asked: &[Asked], version: &Version) -> bool {
        let Self::Step { requests, records, admitted, .. } = self else { return false };
        let (wanted, records): (BTreeSet<&Request>, _) =
            (asked.iter().map(|asked| &asked.request).collect(), BTreeSet::from_iter(records));
        // Of several phrases that admit one party, the first gives its account.
        let given: Admitted = asked
            .iter()
            .rev()
            .filter_map(|asked| version.codec.admitted_by(&asked.request).zip(asked.account))
            .collect();
        requests.iter().all(|request| wanted.contains(request))
            && wanted.is_subset(&records)
            && admitted.iter().all(|(party, account)| given.get(party) == Some(account))
    }
}
