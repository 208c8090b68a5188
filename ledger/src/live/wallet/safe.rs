//! Acting and signing as a Safe, whose owners sign one after another.

use std::collections::BTreeMap;
use std::path::PathBuf;

use alloy::primitives::{Address, B256, Bytes, U256};
use alloy::sol_types::{Eip712Domain, SolCall as _};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Outgoing;
use super::typed::Typed;
use crate::live::{Handover, LATEST, Ledger, Wallet, read_versioned};
use crate::node::Message;
use crate::{Error, Result, write_whole};

const VERSION: u32 = 1;
const SIGNATURE_BYTES: usize = 65;

alloy::sol! {
    struct SafeMessage {
        bytes message;
    }

    struct SafeTx {
        address to;
        uint256 value;
        bytes data;
        uint8 operation;
        uint256 safeTxGas;
        uint256 baseGas;
        uint256 gasPrice;
        address gasToken;
        address refundReceiver;
        uint256 nonce;
    }

    interface IWallet {
        function isValidSignature(bytes32 hash, bytes signature) external view returns (bytes4);
        function getThreshold() external view returns (uint256);
        function getOwners() external view returns (address[]);
        function domainSeparator() external view returns (bytes32);
        function nonce() external view returns (uint256);
        function execTransaction(address to, uint256 value, bytes data, uint8 operation, uint256 safeTxGas, uint256 baseGas, uint256 gasPrice, address gasToken, address refundReceiver, bytes signatures) external;
    }
}

#[derive(Clone, Debug)]
pub struct Safe {
    pub address: Address,
    /// The file that goes from owner to owner, with the signatures of its next transaction.
    pub signatures: PathBuf,
}

/// How many of an account's owners have signed, and have to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Owners {
    pub signed: usize,
    pub needed: usize,
}

/// The signatures of transactions, by the hash that is signed.
#[derive(Serialize, Deserialize)]
struct Collection {
    version: u32,
    transactions: BTreeMap<B256, Collected>,
}

#[derive(Serialize, Deserialize)]
struct Collected {
    safe: Address,
    nonce: U256,
    /// For whoever reads the file. Each owner's eflintc works out for itself what it signs.
    call: Message,
    signatures: Bytes,
}

/// Who signs for a Safe.
pub(super) struct Quorum {
    safe: Address,
    domain: Eip712Domain,
    threshold: usize,
    /// `None` for a wallet that signs as a Safe does, and does not list them.
    owners: Option<Vec<Address>>,
}

impl Owners {
    pub(super) const ONE: Self = Self { signed: 1, needed: 1 };

    pub fn are_enough(self) -> bool {
        self.signed >= self.needed
    }
}

impl Ledger {
    /// `None` for an account that is no Safe.
    pub(super) fn quorum(&self, safe: Address) -> Result<Option<Quorum>> {
        let Some(threshold) = self.try_view(safe, &IWallet::getThresholdCall {}, LATEST)? else { return Ok(None) };
        let separator = self.try_view(safe, &IWallet::domainSeparatorCall {}, LATEST)?;
        // Before version 1.3 the domain had no chain.
        let domains =
            [Some(U256::from(self.chain_id)), None].map(|chain| Eip712Domain::new(None, None, chain, Some(safe), None));
        let Some(domain) = domains.into_iter().find(|domain| Some(domain.separator()) == separator) else {
            return Ok(None);
        };
        let owners = self.try_view(safe, &IWallet::getOwnersCall {}, LATEST)?;
        Ok(Some(Quorum { safe, domain, threshold: threshold.saturating_to(), owners }))
    }

    /// Refuses the signature of a Safe if too few of its owners have made it. An empty one may stand for a message signed on chain.
    pub(crate) fn check_owners(&self, signer: Address, signature: &[u8]) -> Result<()> {
        let signed = signature.len() / SIGNATURE_BYTES;
        match self.quorum(signer)?.filter(|quorum| (1..quorum.threshold).contains(&signed)) {
            Some(Quorum { threshold, .. }) => Err(Error::refused(format!(
                "nothing was sent: {signed} of the {threshold} owners that the Safe {signer} needs have signed; the next adds theirs with `--sign-only --signed FILE`"
            ))),
            None => Ok(()),
        }
    }
}

impl Quorum {
    /// What its owners sign so that it accepts `digest`.
    pub fn message(&self, digest: B256) -> Typed {
        Typed::new(&SafeMessage { message: digest.into() }, &self.domain, json!({ "message": digest }))
    }

    fn transaction(&self, call: &Message, to: Address, nonce: U256) -> Typed {
        let nobody = Address::ZERO;
        let message = json!({
            "to": to, "value": call.value.to_string(), "data": call.data, "operation": 0, "safeTxGas": "0", "baseGas": "0",
            "gasPrice": "0", "gasToken": nobody, "refundReceiver": nobody, "nonce": nonce.to_string(),
        });
        let transaction = SafeTx {
            to,
            value: call.value,
            data: call.data.clone(),
            operation: 0,
            safeTxGas: U256::ZERO,
            baseGas: U256::ZERO,
            gasPrice: U256::ZERO,
            gasToken: nobody,
            refundReceiver: nobody,
            nonce,
        };
        Typed::new(&transaction, &self.domain, message)
    }

    fn is_owner(&self, account: Address) -> bool {
        self.owners.as_ref().is_none_or(|owners| owners.contains(&account))
    }

    /// Adds the wallet's signature to the `earlier` ones, unless those are enough. A Safe wants them in the order of their owners.
    pub fn add(&self, wallet: &Wallet<'_>, typed: &Typed, earlier: &[u8]) -> Result<(Bytes, Owners)> {
        let (safe, own) = (self.safe, wallet.signer.address());
        let mut signatures = BTreeMap::new();
        for signature in earlier.chunks(SIGNATURE_BYTES) {
            let foreign =
                || Error::refused(format!("a signature so far is not that of an owner of {safe}, or not of this"));
            let owner = typed.signer_of(signature).filter(|&signer| self.is_owner(signer)).ok_or_else(foreign)?;
            signatures.insert(owner, Bytes::copy_from_slice(signature));
        }
        if signatures.len() < self.threshold && !signatures.contains_key(&own) {
            if !self.is_owner(own) {
                return Err(Error::refused(format!("{own} is not an owner of the Safe {safe}")));
            }
            signatures.insert(own, wallet.sign(typed)?);
        }
        let owners = Owners { signed: signatures.len(), needed: self.threshold };
        Ok((signatures.into_values().flatten().collect(), owners))
    }
}

impl Safe {
    fn collection(&self) -> Result<Collection> {
        match std::fs::read(&self.signatures) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                Ok(Collection { version: VERSION, transactions: BTreeMap::new() })
            }
            bytes => {
                let what = format!("the signatures in `{}`", self.signatures.display());
                let text = eflintc_syntax::decode(&bytes.map_err(Error::io("read", &self.signatures))?);
                let text = text.map_err(|cause| Error::refused(format!("cannot read {what}: {cause}")))?.text;
                read_versioned(text.as_bytes(), &what, VERSION.into())
            }
        }
    }

    /// Refuses to go on if the Safe has used a nonce for which a transaction was sent that has not come through.
    pub(super) fn check_unspent(&self, ledger: &Ledger, nonce: U256) -> Result<()> {
        ledger.node.head()?;
        if ledger.view(self.address, &IWallet::nonceCall {}, LATEST)? <= nonce {
            return Ok(());
        }
        Err(Error::Finding(format!(
            "nothing was sent: the Safe has meanwhile executed its transaction {nonce}, which is probably this one, from another owner. Look at the agreement before you run this again, since that would be a new step"
        )))
    }

    /// The transaction that has the Safe make this call, once enough owners have signed it, and the Safe's nonce in it.
    pub(super) fn execution(&self, wallet: &Wallet<'_>, outgoing: &Outgoing) -> Result<(Outgoing, U256)> {
        let (ledger, safe, call) = (wallet.ledger, self.address, &outgoing.message);
        let to = call.to.ok_or_else(|| Error::refused("a Safe cannot deploy; deploy from another account"))?;
        let quorum = ledger.quorum(safe)?.ok_or_else(|| Error::refused(format!("there is no Safe at {safe}")))?;
        let nonce = ledger.view(safe, &IWallet::nonceCall {}, LATEST)?;
        let typed = quorum.transaction(call, to, nonce);
        let mut collection = self.collection()?;
        collection.transactions.retain(|_, collected| collected.safe != safe || collected.nonce >= nonce);
        let earlier = collection.transactions.remove(&typed.digest).map(|collected| collected.signatures);
        let (signatures, owners) = quorum.add(wallet, &typed, &earlier.unwrap_or_default())?;
        if owners.needed > 1 {
            let collected = Collected { safe, nonce, call: call.clone(), signatures: signatures.clone() };
            collection.transactions.insert(typed.digest, collected);
            write_whole(&self.signatures, format!("{:#}\n", json!(collection)))?;
        }
        if !owners.are_enough() {
            return Err(wallet.handovers.stop_at(Handover::Owners { safe, owners }));
        }
        // Without gas of its own and a refund, a call that fails makes the whole transaction revert.
        let execution = IWallet::execTransactionCall {
            to,
            value: call.value,
            data: call.data.clone(),
            operation: 0,
            safeTxGas: U256::ZERO,
            baseGas: U256::ZERO,
            gasPrice: U256::ZERO,
            gasToken: Address::ZERO,
            refundReceiver: Address::ZERO,
            signatures,
        };
        Ok((
            Outgoing { message: Message::new(Some(safe), execution.abi_encode()), bound: None, block: outgoing.block },
            nonce,
        ))
    }
}

#[test]
fn signatures_of_format_1_still_open() {
    let signatures = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/safe-1.json").into();
    let collection = Safe { address: Address::ZERO, signatures }.collection().expect("signatures");
    assert_eq!(Vec::from_iter(collection.transactions.values().map(|one| one.signatures.len())), [SIGNATURE_BYTES]);
}
