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
use crate::live::wallet::Outgoing;
use crate::live::{AsWallet, History, Journal, LATEST, Ledger, Mined, Owners, SignedStep, Version, Wallet};
use crate::money::{COIN, Due, Movement};
use crate::node::{Message, pauses};
use crate::{Admitted, Call, Error, Event, Result, Revert};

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
pub struct Checked(Outgoing);

/// The pauses before a revert in the pending block is believed, since that cannot be asked for by its number.
const PENDING_PATIENCE: u32 = 4;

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
        let mut step = self.draft(ledger, signer, deadline, if_compliant)?;
        step.signature = step.typed(self.phrases(if_compliant), self.relay()?).signed_by(key)?;
        Ok(step)
    }

    /// Adds the wallet's signature to a draft of this step, and checks it as the relay will.
    pub fn add_signature(&self, wallet: &Wallet<'_>, step: &mut SignedStep) -> Result<Owners> {
        if (step.chain_id, step.agreement, &step.phrase) != (wallet.ledger.chain_id, self.version.address, &self.text) {
            return Err(Error::refused("the signatures so far are for another step, agreement or chain"));
        }
        let typed = step.typed(self.phrases(step.if_compliant), self.relay()?);
        wallet.consent(step.signer, &typed, &mut step.signature)
    }

    /// A consent that nobody has signed yet.
    pub fn draft(&self, ledger: &Ledger, signer: Address, deadline: u64, if_compliant: bool) -> Result<SignedStep> {
        self.relay()?;
        if coin_of(&self.movements) > U256::ZERO {
            return Err(Error::refused(COIN_IS_SENT));
        }
        if if_compliant && self.version.is_of_first_generator() {
            return Err(Error::refused(
                "a contract of the first release cannot hold a signature to `--if-compliant`; send the step yourself, or sign without that and with a short `--valid-for`",
            ));
        }
        Ok(SignedStep::draft(ledger, self.version, self.text.clone(), signer, deadline, if_compliant))
    }

    /// Simulates it with the `signed` consent of others. With `if_compliant`, a contract that can
    /// also refuses a violation that another step brings about before this one is mined.
    pub fn check(&self, sender: &dyn AsWallet, signed: &[SignedStep], if_compliant: bool) -> Result<Checked> {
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
        signed.iter().try_for_each(|signed| sender.wallet().ledger.check_owners(signed.signer, &signed.signature))?;
        let call = Outgoing::new(Message { to: Some(to), data, value }, Some(bound));
        version.simulated(sender, call).map_err(|error| match error {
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

    /// What a transaction has recorded here, as a phrase.
    pub fn phrase_in(&mut self, mined: &Mined) -> String {
        let mut requests = Vec::new();
        for log in mined.logs().filter(|log| log.address == self.address).collect::<Vec<_>>() {
            self.learn(self.codec.names_in(&log).iter().map(String::as_str));
            if let Some(Event::Record { request, .. }) = self.codec.event(&log) {
                requests.push(request);
            }
        }
        Request::phrase(&requests, self.printer())
    }

    /// Has the contract emit a breach by time. `None` if another transaction has done so, or ended it.
    pub fn report(&self, sender: &dyn AsWallet, breach: &Instance) -> Result<Option<Mined>> {
        let unfit = || Error::refused(format!("`{}` cannot be reported", self.printer().short(breach)));
        let Call { data, gas_bound, .. } = self.codec.report(breach).ok_or_else(unfit)?;
        let call = Outgoing::new(Message::new(Some(self.address), data), Some(gas_bound));
        let is_moot = || {
            let revert = self.simulate(sender, &mut call.clone())?;
            Ok::<_, Error>(matches!(revert, Some(Revert::Agreement(Errors::NothingToReport(_)))))
        };
        match self.simulated(sender, call.clone()).and_then(|checked| self.transact(sender, checked)) {
            Err(Error::Finding(_) | Error::Refused(_)) if is_moot()? => Ok(None),
            mined => mined.map(Some),
        }
    }

    /// With a clock it is the time of the next block that counts, and an idle chain's last one can be old.
    fn simulate(&self, sender: &dyn AsWallet, call: &mut Outgoing) -> Result<Option<Revert>> {
        let wallet = sender.wallet();
        let node = &wallet.ledger.node;
        let Some(clock) = self.codec.clock() else { return wallet.revert_of(&call.message, LATEST) };
        if clock.tick_at(node.next_time()?) == clock.tick_at(node.recent_head()?.timestamp.to()) {
            return wallet.revert_of(&call.message, LATEST);
        }
        let mut pauses = pauses(PENDING_PATIENCE.min(node.retries));
        while let Ok(revert) = wallet.revert_of(&call.message, BlockNumberOrTag::Pending) {
            let is_doubtful = revert.is_some() && wallet.revert_of(&call.message, LATEST)?.is_none();
            match pauses.next().filter(|_| is_doubtful) {
                Some(pause) => std::thread::sleep(pause),
                None => {
                    call.block = BlockNumberOrTag::Pending;
                    return Ok(revert);
                }
            }
        }
        wallet.revert_of(&call.message, LATEST)
    }

    /// Simulates a call of the contract or its relay. `bound` is the most gas that it can cost in any state.
    pub fn check(&self, sender: &dyn AsWallet, to: Address, data: Bytes, bound: Option<u64>) -> Result<Checked> {
        self.simulated(sender, Outgoing::new(Message::new(Some(to), data), bound))
    }

    fn simulated(&self, sender: &dyn AsWallet, mut call: Outgoing) -> Result<Checked> {
        let Some(revert) = self.simulate(sender, &mut call)? else { return Ok(Checked(call)) };
        let message = format!("nothing was sent: {}", self.explain(&revert));
        Err(match revert {
            Revert::Agreement(Errors::MissingInput(_) | Errors::NotEnabled(_)) => Error::Finding(message),
            _ => Error::refused(message),
        })
    }

    pub fn transact(&self, sender: &dyn AsWallet, call: Checked) -> Result<Mined> {
        let mined = sender.wallet().send_once(&call.0, &|| self.simulated(sender, call.0.clone()).map(drop))?;
        self.succeeded(sender, mined, call.0)
    }

    /// The same as the one transaction of `journal`, so that a run that is interrupted can be finished by the next.
    pub fn transact_in(&self, journal: &mut Journal<'_, impl AsWallet + ?Sized>, call: Checked) -> Result<Mined> {
        let wallet = journal.wallet.clone();
        let mined = journal.send_only(&call.0, &|| self.simulated(&wallet, call.0.clone()).map(drop))?;
        self.succeeded(&wallet, mined, call.0)
    }

    fn succeeded(&self, sender: &dyn AsWallet, mined: Mined, mut call: Outgoing) -> Result<Mined> {
        if !mined.status.is_zero() {
            return Ok(mined);
        }
        let why = match self.simulate(sender, &mut call)? {
            Some(revert) => self.explain(&revert),
            None => "the state changed before it was mined, or it ran out of gas; nothing is recorded".into(),
        };
        Err(Error::Finding(format!("transaction {} reverted: {why}", mined.transaction_hash)))
    }
}
