//! Signatures that one account makes and another submits, as files.

use alloy::primitives::{Address, B256, Bytes, U256, keccak256};
use alloy::signers::SignerSync as _;
use alloy::signers::local::PrivateKeySigner;
use serde::{Deserialize, Serialize};

use crate::abi::{Approval, Phrase, Step, Vote};
use crate::live::{Ledger, Version};
use crate::{Error, Result};

const VERSION: u32 = 1;
const CONDITIONAL_VERSION: u32 = 2;

/// An account's consent to one step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SignedStep {
    pub version: u32,
    pub chain_id: u64,
    pub agreement: Address,
    /// For whoever reads the file. What is signed is its encoding.
    pub phrase: String,
    pub signer: Address,
    pub nonce: U256,
    pub deadline: u64,
    pub signature: Bytes,
    /// Whether what is signed starts with [`Phrase::compliant_only`]. Such a file has version 2.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub if_compliant: bool,
}

/// A party's approval of a proposal.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SignedVote {
    pub version: u32,
    pub chain_id: u64,
    pub proposal: Address,
    pub party: U256,
    pub records: u64,
    pub carried: B256,
    pub signer: Address,
    pub deadline: u64,
    pub signature: Bytes,
}

fn sign(key: &PrivateKeySigner, digest: B256) -> Result<Bytes> {
    key.sign_hash_sync(&digest)
        .map(|signature| signature.as_bytes().into())
        .map_err(|error| Error::Environment(format!("cannot sign: {error}")))
}

impl SignedStep {
    /// `signer` is the key's own account, or a contract wallet that accepts the key.
    pub fn new(
        ledger: &Ledger,
        version: &Version,
        phrase: String,
        phrases: Vec<Phrase>,
        key: &PrivateKeySigner,
        signer: Address,
        deadline: u64,
    ) -> Result<Self> {
        // A nonce only has to be unused, and a random one needs no coordination.
        let nonce = U256::from_be_bytes(keccak256(PrivateKeySigner::random().address()).0) >> 128;
        let if_compliant = phrases.first() == Some(&Phrase::compliant_only());
        let step = Step { agreement: version.address, phrases, signer, nonce, deadline: U256::from(deadline) };
        let signature = sign(key, step.digest(ledger.chain_id, version.record.relay))?;
        Ok(Self {
            version: if if_compliant { CONDITIONAL_VERSION } else { VERSION },
            if_compliant,
            chain_id: ledger.chain_id,
            agreement: version.address,
            phrase,
            signer,
            nonce,
            deadline,
            signature,
        })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        crate::live::read_versioned(bytes, "the signature file", CONDITIONAL_VERSION.into())
    }

    pub fn approval(&self) -> Approval {
        Approval {
            signer: self.signer,
            nonce: self.nonce,
            deadline: U256::from(self.deadline),
            signature: self.signature.clone(),
        }
    }
}

impl SignedVote {
    pub(crate) fn new(
        ledger: &Ledger,
        registry: Address,
        vote: &Vote,
        key: &PrivateKeySigner,
        signer: Address,
    ) -> Result<Self> {
        let Vote { proposal, party, records, carried, deadline } = *vote;
        let signature = sign(key, vote.digest(ledger.chain_id, registry))?;
        Ok(Self {
            version: VERSION,
            chain_id: ledger.chain_id,
            proposal,
            party,
            records: records.saturating_to(),
            carried,
            signer,
            deadline: deadline.saturating_to(),
            signature,
        })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        crate::live::read_versioned(bytes, "the signature file", VERSION.into())
    }
}
