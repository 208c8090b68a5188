//! One step on a deployed agreement: what it would do, and signing or sending it.

use alloy::primitives::{Address, Bytes};
use alloy::signers::local::PrivateKeySigner;
use alloy::sol_types::SolCall as _;
use eflintc_driver::Prevented;
use eflintc_interp::{Outcome, Request};
use eflintc_model::{Instance, Kind};

use crate::abi::IAgreement::{self, IAgreementErrors as Errors};
use crate::abi::{IRelay, Phrase};
use crate::live::{History, Ledger, Mined, Sender, SignedStep, Version};
use crate::{Call, Error, Result, Revert};

/// A step that the interpreter has taken, ready for the ledger.
pub struct Step<'a> {
    pub version: &'a Version,
    pub outcome: Outcome,
    /// As an eFLINT phrase.
    pub text: String,
    call: Call,
    prevented: Option<Prevented>,
}

/// A transaction that has been found not to revert.
pub struct Checked {
    to: Address,
    data: Bytes,
    bound: Option<u64>,
}

impl History {
    /// Works out what `phrase` does in the latest state. It has to be read against the interpretation in force.
    pub fn prepare(&mut self, phrase: &eflintc_model::Phrase) -> Result<Step<'_>> {
        let (version, interpreter) = self.parts();
        let (version, unsent) = (&*version, |why: &str| format!("nothing was sent: {why}"));
        let outcome = interpreter.phrase(phrase, version.context()).map_err(|error| version.failure(error))?;
        if let Some(missing) = &outcome.missing {
            return Err(Error::Finding(unsent(&format!(
                "the recorder first has to state `{}`",
                missing.text(version.printer(), false)
            ))));
        }
        if outcome.requests.is_empty() {
            let why = outcome.warnings.first().map_or_else(String::new, |warning| format!(" ({})", warning.message));
            return Err(Error::refused(unsent(&format!("the phrase comes to no valid instance{why}"))));
        }
        let admission =
            version.access.admit(interpreter, &outcome, version.context()).map_err(|error| version.failure(error))?;
        let call = version.codec.offered(&outcome.requests, &admission, version.context().symbols);
        let call = call.map_err(|refusal| Error::refused(unsent(&refusal.message)))?;
        let text = Request::phrase(&outcome.requests, version.printer());
        Ok(Step { version, outcome, text, call, prevented: admission.prevented })
    }
}

impl Step<'_> {
    /// The `Physical` acts that would take effect although their conditions fail. They are no violations.
    pub fn unjustified(&self) -> impl Iterator<Item = &Instance> {
        let failed =
            self.outcome.performed.iter().filter(|performed| !performed.enabled).map(|performed| &performed.instance);
        failed.filter(|act| self.version.stage.spec[act.ty].kind == Kind::Physical)
    }

    fn phrases(&self, if_compliant: bool) -> Vec<Phrase> {
        if_compliant.then(Phrase::compliant_only).into_iter().chain(self.call.phrases.iter().cloned()).collect()
    }

    fn relay(&self) -> Result<Address> {
        let relay = Some(self.version.record.relay).filter(|relay| !relay.is_zero());
        relay.ok_or_else(|| Error::refused("this contract takes no signatures: it was deployed without a relay"))
    }

    /// With `if_compliant` the contract refuses the step if, by the time it is submitted, it is a violation.
    pub fn sign(
        &self,
        ledger: &Ledger,
        key: &PrivateKeySigner,
        signer: Address,
        deadline: u64,
        if_compliant: bool,
    ) -> Result<SignedStep> {
        self.relay()?;
        if if_compliant && self.version.is_of_first_generator() {
            return Err(Error::refused(
                "a contract of the first release cannot hold a signature to `--if-compliant`; send the step yourself, or sign without that and with a short `--valid-for`",
            ));
        }
        SignedStep::new(ledger, self.version, self.text.clone(), self.phrases(if_compliant), key, signer, deadline)
    }

    /// Simulates it with the `signed` consent of others. With `if_compliant`, a contract that can
    /// also refuses a violation that another step brings about before this one is mined.
    pub fn check(&self, sender: &Sender<'_>, signed: &[SignedStep], if_compliant: bool) -> Result<Checked> {
        if let Some(why) = self.prevented.as_ref().filter(|why| !matches!(why, Prevented::Disabled(_))) {
            return Err(Error::Finding(format!("nothing was sent: {}", why.describe(self.version.printer()))));
        }
        let (version, is_conditional) = (self.version, signed.iter().any(|signed| signed.if_compliant));
        if signed.iter().any(|signed| signed.if_compliant != is_conditional) {
            return Err(Error::refused(
                "the signatures of one step have to be made all with `--if-compliant`, or all without",
            ));
        }
        let can_insist = version.codec.map.features.batches && !version.is_of_first_generator();
        let (to, data, bound) = if !signed.is_empty() {
            let approvals = signed.iter().map(SignedStep::approval).collect();
            let call =
                IRelay::relayCall { agreement: version.address, phrases: self.phrases(is_conditional), approvals };
            (self.relay()?, call.abi_encode().into(), u64::MAX)
        } else if if_compliant
            && can_insist
            && self.outcome.violations.is_empty()
            && self.unjustified().next().is_none()
        {
            (
                version.address,
                IAgreement::performCall { phrases: self.phrases(true) }.abi_encode().into(),
                self.call.batch_gas_bound,
            )
        } else {
            (version.address, self.call.data.clone(), self.call.gas_bound)
        };
        version.check(sender, to, data, Some(bound)).map_err(|error| match error {
            Error::Finding(_) if is_conditional && self.prevented.is_none() => Error::Finding(
                "nothing was sent: it was signed with `--if-compliant`, and is no longer compliant".into(),
            ),
            other => other,
        })
    }
}

impl Version {
    /// Simulates a call of the contract or its relay. `bound` is the most gas that it can cost in any state.
    pub fn check(&self, sender: &Sender<'_>, to: Address, data: Bytes, bound: Option<u64>) -> Result<Checked> {
        let Some(revert) = sender.simulate(Some(to), &data)? else { return Ok(Checked { to, data, bound }) };
        let message = format!("nothing was sent: {}", self.explain(&revert));
        Err(match revert {
            Revert::Agreement(Errors::MissingInput(_) | Errors::NotEnabled(_)) => Error::Finding(message),
            _ => Error::refused(message),
        })
    }

    pub fn transact(&self, sender: &Sender<'_>, Checked { to, data, bound }: Checked) -> Result<Mined> {
        let mined = sender.send(to, data.clone(), bound)?;
        if mined.status.is_zero() {
            let why = sender
                .simulate(Some(to), &data)?
                .map_or_else(|| "the state changed before it was mined".into(), |revert| self.explain(&revert));
            return Err(Error::Finding(format!("transaction {} reverted: {why}", mined.transaction_hash)));
        }
        Ok(mined)
    }
}
