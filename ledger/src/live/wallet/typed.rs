//! Signing typed data (EIP-712) for an account, and checking the signature as a contract will.

use alloy::primitives::{Address, B256, Bytes, Signature};
use alloy::signers::SignerSync as _;
use alloy::signers::local::PrivateKeySigner;
use alloy::sol_types::{Eip712Domain, SolCall as _, SolStruct};
use serde_json::{Map, Value, json};

use super::safe::IWallet;
use crate::live::{Handover, LATEST, Ledger, Owners, Signer, Wallet};
use crate::{Error, Result};

/// The code of an account that has delegated to a contract starts so (EIP-7702).
const DELEGATION: [u8; 3] = [0xef, 0x01, 0x00];

pub struct Typed {
    pub digest: B256,
    /// As wallets take it.
    data: Value,
}

/// The fields of each type in `Name(type field,...)Other(...)`.
fn types_in(encoded: &str) -> Map<String, Value> {
    let field = |field: &str| field.split_once(' ').map(|(ty, name)| json!({ "name": name, "type": ty }));
    let types = encoded.split(')').filter_map(|ty| ty.split_once('('));
    types.map(|(name, fields)| (name.to_owned(), fields.split(',').filter_map(field).collect())).collect()
}

impl Typed {
    /// `message` is `value` as JSON.
    pub fn new<T: SolStruct>(value: &T, domain: &Eip712Domain, message: Value) -> Self {
        let mut fields = json!({
            "name": domain.name,
            "version": domain.version,
            "chainId": domain.chain_id.map(|id| id.saturating_to::<u64>()),
            "verifyingContract": domain.verifying_contract,
        });
        fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        let types = types_in(&(domain.encode_type() + &T::eip712_encode_type()));
        let data = json!({ "types": types, "primaryType": T::NAME, "domain": fields, "message": message });
        Self { digest: value.eip712_signing_hash(domain), data }
    }

    pub fn signed_by(&self, key: &PrivateKeySigner) -> Result<Bytes> {
        let signature =
            key.sign_hash_sync(&self.digest).map_err(|error| Error::Environment(format!("cannot sign: {error}")))?;
        Ok(signature.as_bytes().into())
    }

    pub fn signer_of(&self, signature: &[u8]) -> Option<Address> {
        Signature::try_from(signature).ok()?.recover_address_from_prehash(&self.digest).ok()
    }
}

impl Wallet<'_> {
    /// The signer's own signature.
    pub(super) fn sign(&self, typed: &Typed) -> Result<Bytes> {
        let account = self.signer.address();
        let made: Bytes = match &self.signer {
            Signer::Key(key) => return typed.signed_by(key),
            Signer::Unlocked(_) => self.ledger.node.request("eth_signTypedData_v4", json!([account, typed.data]))?,
            Signer::Elsewhere { signature: Some(signature), .. } => signature.clone(),
            Signer::Elsewhere { .. } => return Err(self.handovers.stop_at(Handover::TypedData(typed.data.clone()))),
        };
        // Some wallets end it with 0 or 1, where contracts want 27 or 28.
        let signature = Signature::try_from(&made[..]).ok().filter(|_| typed.signer_of(&made) == Some(account));
        let wrong = || Error::refused(format!("the signature is not that of {account} for this typed data"));
        Ok(signature.ok_or_else(wrong)?.normalized_s().as_bytes().into())
    }

    /// Signs for `account`, which is the signer's own or a wallet that takes its signature. For a Safe it
    /// is added to those in `signature`.
    pub(crate) fn consent(&self, account: Address, typed: &Typed, signature: &mut Bytes) -> Result<Owners> {
        let (ledger, own) = (self.ledger, self.signer.address());
        let code = ledger.code(account, LATEST)?;
        if code.is_empty() && account != own {
            return Err(Error::refused(format!("{account} is no contract wallet, so {own} cannot sign for it")));
        }
        let (made, owners) = match ledger.quorum(account)? {
            Some(quorum) => quorum.add(self, &quorum.message(typed.digest), signature)?,
            None => (self.sign(typed)?, Owners::ONE),
        };
        if owners.are_enough() && !code.is_empty() && !ledger.accepts(account, typed.digest, &made)? {
            let why = match code.starts_with(&DELEGATION) {
                true => {
                    "it has delegated to code (EIP-7702) that does not accept it; send the transaction from that account"
                }
                false => "its `isValidSignature` refuses it",
            };
            return Err(Error::refused(format!("a signature of {own} would not count for {account}: {why}")));
        }
        *signature = made;
        Ok(owners)
    }
}

impl Ledger {
    /// By EIP-1271.
    fn accepts(&self, wallet: Address, hash: B256, signature: &Bytes) -> Result<bool> {
        let call = IWallet::isValidSignatureCall { hash, signature: signature.clone() };
        Ok(self
            .try_view(wallet, &call, LATEST)?
            .is_some_and(|answer| answer == IWallet::isValidSignatureCall::SELECTOR))
    }
}
