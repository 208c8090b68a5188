//! Signatures that one account makes and another submits, as files.

use alloy::primitives::{Address, B256, Bytes, U256, keccak256};
use alloy::signers::local::PrivateKeySigner;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::typed::Typed;
use crate::Result;
use crate::abi::{Approval, Ballot, Phrase, Step, Vote};
use crate::live::{Ledger, Version};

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
        let if_compliant = phrases.first() == Some(&Phrase::compliant_only());
        let draft = Self::draft(ledger, version, phrase, signer, deadline, if_compliant);
        Ok(Self { signature: draft.typed(phrases, version.record.relay).signed_by(key)?, ..draft })
    }

    pub(crate) fn draft(
        ledger: &Ledger,
        version: &Version,
        phrase: String,
        signer: Address,
        deadline: u64,
        if_compliant: bool,
    ) -> Self {
        Self {
            version: if if_compliant { CONDITIONAL_VERSION } else { VERSION },
            if_compliant,
            chain_id: ledger.chain_id,
            agreement: version.address,
            phrase,
            signer,
            // A nonce only has to be unused, and a random one needs no coordination.
            nonce: U256::from_be_bytes(keccak256(PrivateKeySigner::random().address()).0) >> 128,
            deadline,
            signature: Bytes::new(),
        }
    }

    pub(crate) fn typed(&self, phrases: Vec<Phrase>, relay: Address) -> Typed {
        let Self { agreement, signer, nonce, deadline, .. } = *self;
        let written = phrases.iter().map(|Phrase { operation, kind, values }| {
            let values = Vec::from_iter(values.iter().map(ToString::to_string));
            json!({ "operation": operation, "kind": kind.to_string(), "values": values })
        });
        let message = json!({
            "agreement": agreement,
            "phrases": Vec::from_iter(written),
            "signer": signer,
            "nonce": nonce.to_string(),
            "deadline": deadline.to_string(),
        });
        let step = Step { agreement, phrases, signer, nonce, deadline: U256::from(deadline) };
        Typed::new(&step, &Step::domain(self.chain_id, relay), message)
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
    pub(crate) fn draft(ledger: &Ledger, ballot: &Ballot, signer: Address, deadline: u64) -> Self {
        let Ballot { proposal, party, records, carried } = *ballot;
        Self {
            version: VERSION,
            chain_id: ledger.chain_id,
            proposal,
            party,
            records: records.saturating_to(),
            carried,
            signer,
            deadline,
            signature: Bytes::new(),
        }
    }

    pub(crate) fn ballot(&self) -> Ballot {
        Ballot { proposal: self.proposal, party: self.party, records: U256::from(self.records), carried: self.carried }
    }

    pub(crate) fn typed(&self, registry: Address) -> Typed {
        let Ballot { proposal, party, records, carried } = self.ballot();
        let message = json!({
            "proposal": proposal,
            "party": party.to_string(),
            "records": records.to_string(),
            "carried": carried,
            "deadline": self.deadline.to_string(),
        });
        let vote = Vote { proposal, party, records, carried, deadline: U256::from(self.deadline) };
        Typed::new(&vote, &Vote::domain(self.chain_id, registry), message)
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        crate::live::read_versioned(bytes, "the signature file", VERSION.into())
    }
}
