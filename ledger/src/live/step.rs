//! One step on a deployed agreement: what it would do, and signing or sending it.

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, Bytes, U256};
use alloy::signers::local::PrivateKeySigner;
use alloy::sol_types::SolCall as _;
use eflintc_driver::{Prevented, Unit};
use eflintc_interp::{Outcome, Request};
use eflintc_model::{Instance, Kind};

use crate::abi::IAgreement::{self, IAgreementErrors as Errors};
use crate::abi::{IRelay, Phrase};
use crate::live::{History, Ledger, Mined, Sender, SignedStep, Version};
use crate::money::{COIN, Due, Movement};
use crate::{Admitted, Call, Error, Result, Revert};

/// A step that the interpreter has taken, ready for the ledger.
pub struct Step<'a> {
    pub version: &'a Version,
    pub outcome: Outcome,
    /// As an eFLINT phrase.
    pub text: String,
    /// What it pays, and what moves for that. Nothing does if it is prevented.
    pub dues: Vec<Due>,
    pub(crate) movements: Vec<Movement>,
    call: Call,
    prevented: Option<Prevented>,
}

/// A transaction that has been found not to revert.
#[derive(Clone)]
pub struct Checked {
    to: Address,
    data: Bytes,
    value: U256,
    bound: Option<u64>,
}

const COIN_IS_SENT: &str =
    "the chain's coin goes with the payer's own call of one act, so it cannot be paid in a batch or by a signature";

/// What the payers of a step have to send in the chain's coin.
fn coin_of(movements: &[Movement]) -> U256 {
    movements
        .iter()
        .filter(|movement| movement.token == COIN && movement.payer().is_some())
        .map(|movement| movement.units)
        .sum()
}

impl History {
    /// Works out what `phrase` does in the latest state. It has to be read against the interpretation in force.
    pub fn prepare(&mut self, phrase: &eflintc_model::Phrase) -> Result<Step<'_>> {
        self.prepare_admitting(phrase, &[])
    }

    /// The same for a step that admits parties, with the name and account of each.
    pub fn prepare_admitting(&mut self, phrase: &eflintc_model::Phrase, given: &[(&str, Address)]) -> Result<Step<'_>> {
        let (accounts, books) = (self.accounts.clone(), self.books.clone());
        let (version, interpreter) = self.parts();
        version.learn([]);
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
        let admitted =
            version.admitted(&outcome.requests, given, &accounts).map_err(|why| Error::refused(unsent(&why)))?;
        let call = version.codec.offered(&outcome.requests, &admission, &admitted, version.context().symbols);
        let call = call.map_err(|refusal| Error::refused(unsent(&refusal.message)))?;
        let text = Request::phrase(&outcome.requests, version.printer());
        let dues = if admission.prevented.is_none() { version.codec.dues(&outcome) } else { Vec::new() };
        let bound =
            |party: u128| version.codec.own_account(party).or(accounts.get(&party).or(admitted.get(&party)).copied());
        let movements =
            books.movements(&dues, &version.codec.map, &bound).map_err(|why| Error::Finding(unsent(&why)))?;
        version.check_units(&dues).map_err(|why| Error::refused(unsent(&why)))?;
        if coin_of(&movements) > U256::ZERO && (call.phrases.len() > 1 || call.parties.len() > 1) {
            return Err(Error::refused(unsent(COIN_IS_SENT)));
        }
        Ok(Step { version, outcome, text, dues, movements, call, prevented: admission.prevented })
    }

    /// A warning if the clock ticks within so many seconds, which is how long the step may take to be mined.
    pub fn tick_warning(&self, ledger: &Ledger, phrase: &eflintc_model::Phrase, within: u64) -> Result<Option<String>> {
        let version = self.version();
        let Some(clock) = version.codec.clock() else { return Ok(None) };
        let time = ledger.node.next_time()?;
        let (now, later) = (clock.tick_at(time), clock.tick_at(time.saturating_add(within)));
        if now == later {
            return Ok(None);
        }
        let verdict = |tick: i64| {
            let mut interpreter = self.interpreter.clone();
            interpreter.set_time(clock.fact, tick, version.context()).ok()?;
            let outcome = interpreter.phrase(phrase, version.context()).ok()?;
            let enabled = Vec::from_iter(outcome.performed.iter().map(|performed| performed.enabled));
            Some((enabled, outcome.violations.len(), outcome.repaired.len()))
        };
        let consequence = match (verdict(now) != verdict(later), clock.unit) {
            (true, _) => "is judged otherwise: it is enabled on one side only, or it is late",
            (false, Unit::Second) => return Ok(None),
            (false, _) => "counts as taken then",
        };
        let seconds = clock.start_of(now + 1).saturating_sub(time);
        Ok(Some(format!(
            "the clock ticks in {seconds} seconds. Mined at {}, this step {consequence}",
            clock.written(later)
        )))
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
        if coin_of(&self.movements) > U256::ZERO {
            return Err(Error::refused(COIN_IS_SENT));
        }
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
        let value = if signed.is_empty() { coin_of(&self.movements) } else { U256::ZERO };
        let can_insist = value.is_zero() && version.codec.map.features.batches && !version.is_of_first_generator();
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
        version.simulated(sender, Checked { to, data, value, bound: Some(bound) }).map_err(|error| match error {
            Error::Finding(_) if is_conditional && self.prevented.is_none() => Error::Finding(
                "nothing was sent: it was signed with `--if-compliant`, and is no longer compliant".into(),
            ),
            other => other,
        })
    }
}

impl Version {
    /// The account for each party that `requests` admit. `Err` says what is wrong with those `given`.
    fn admitted(
        &self,
        requests: &[Request],
        given: &[(&str, Address)],
        accounts: &Admitted,
    ) -> Result<Admitted, String> {
        let (codec, mut admitted) = (&self.codec, Admitted::new());
        let newcomers: Vec<u128> = requests.iter().filter_map(|request| codec.admitted_by(request)).collect();
        let account_of = |party: u128| codec.own_account(party).or(accounts.get(&party).copied());
        for &(name, account) in given {
            let party = codec.map.party(name).filter(|party| newcomers.contains(party));
            let party = party
                .ok_or_else(|| format!("this step does not admit {name:?}, so it takes no account for that party"))?;
            if let Some(bound) = account_of(party).filter(|&bound| bound != account) {
                return Err(format!(
                    "{name:?} has the account {bound}, and only that party can move it, with `eflintc rebind`"
                ));
            }
            admitted.insert(party, account);
        }
        match newcomers.into_iter().find(|party| account_of(*party).is_none() && !admitted.contains_key(party)) {
            Some(party) => Err(format!(
                "this step admits {:?}; give its account with `--party NAME=ADDRESS`",
                codec.map.party_name(party)
            )),
            None => Ok(admitted),
        }
    }

    /// Has the contract emit a breach by time. `None` if another transaction has done so, or ended it.
    pub fn report(&self, sender: &Sender<'_>, breach: &Instance) -> Result<Option<Mined>> {
        let unfit = || Error::refused(format!("`{}` cannot be reported", self.printer().short(breach)));
        let Call { data, gas_bound, .. } = self.codec.report(breach).ok_or_else(unfit)?;
        let call = Checked { to: self.address, data, value: U256::ZERO, bound: Some(gas_bound) };
        let is_moot = || {
            Ok::<_, Error>(matches!(self.simulate(sender, &call)?, Some(Revert::Agreement(Errors::NothingToReport(_)))))
        };
        match self.simulated(sender, call.clone()).and_then(|checked| self.transact(sender, checked)) {
            Err(_) if is_moot()? => Ok(None),
            mined => mined.map(Some),
        }
    }

    /// With a clock it is the time of the next block that counts, and an idle chain's last one can be old.
    fn simulate(&self, sender: &Sender<'_>, call: &Checked) -> Result<Option<Revert>> {
        let at = |block| {
            sender.ledger.node.call_with_value(Some(sender.address()), Some(call.to), &call.data, call.value, block)
        };
        let pending = self.codec.clock().and_then(|_| at(BlockNumberOrTag::Pending).ok());
        Ok(pending.map_or_else(|| at(BlockNumberOrTag::Latest), Ok)?.err().map(|data| Revert::decode(&data)))
    }

    /// Simulates a call of the contract or its relay. `bound` is the most gas that it can cost in any state.
    pub fn check(&self, sender: &Sender<'_>, to: Address, data: Bytes, bound: Option<u64>) -> Result<Checked> {
        self.simulated(sender, Checked { to, data, value: U256::ZERO, bound })
    }

    fn simulated(&self, sender: &Sender<'_>, call: Checked) -> Result<Checked> {
        let Some(revert) = self.simulate(sender, &call)? else { return Ok(call) };
        let message = format!("nothing was sent: {}", self.explain(&revert));
        Err(match revert {
            Revert::Agreement(Errors::MissingInput(_) | Errors::NotEnabled(_)) => Error::Finding(message),
            _ => Error::refused(message),
        })
    }

    pub fn transact(&self, sender: &Sender<'_>, call: Checked) -> Result<Mined> {
        let mined = sender.send_with_value(call.to, call.data.clone(), call.value, call.bound)?;
        if mined.status.is_zero() {
            let why = self
                .simulate(sender, &call)?
                .map_or_else(|| "the state changed before it was mined".into(), |revert| self.explain(&revert));
            return Err(Error::Finding(format!("transaction {} reverted: {why}", mined.transaction_hash)));
        }
        Ok(mined)
    }
}
