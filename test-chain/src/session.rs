//! One contract and one interpreter, moved in step.

use alloy::primitives::Log;
use eflintc_driver::{Admission, Contest, Prevented, Terms};
use eflintc_interp::{Context, ErrorKind, Interpreter, Options, Outcome, Request, ViolationKind};
use eflintc_ledger::abi::IAgreement::IAgreementErrors as Errors;
use eflintc_ledger::abi::IMoney::IMoneyErrors;
use eflintc_ledger::{Admitted, Agreement, Build, Codec, Emitted, Error, Event, Opening, Revert, Stage, Unsendable};
use eflintc_model::{Change, Instance, Printer};
use eflintc_solidity::TRANSACTION_GAS_CAP;
use eflintc_syntax::Diagnostic;
use rand::SeedableRng as _;
use rand_chacha::ChaCha8Rng;

use crate::deployment::Deployment;
use crate::money::{Bank, EXTRA_DECIMALS};
use crate::parties::OUTSIDER;
use crate::views::Sampler;
use crate::{Chain, Kit, Receipt, account, names};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    Step(Vec<Request>),
    /// A step without the consent of its last party, sent by this one instead. It must revert.
    Impostor(Vec<Request>, u128),
    /// A request with the value in this column replaced by one outside its domain. It must revert.
    Stray(Request, usize),
    /// The clock moves on to this.
    Tick(i64),
    /// An outsider reports a breach by time. It must revert unless there is one to emit.
    Report(Instance),
    /// An outsider sends every payee its credit.
    Withdraw,
}

/// A step that reached the chain.
#[derive(Clone, Debug)]
pub struct Taken {
    pub requests: Vec<Request>,
    pub function: String,
    pub gas: u64,
    pub bound: u64,
    pub violations: Vec<(ViolationKind, Instance)>,
    /// Why the contract refused it, in agreement with the interpreter or the manifest.
    pub refused: Option<String>,
    /// It was refused for want of room or gas, which the interpreter knows nothing of.
    pub over_limit: bool,
    /// Such as `48,500.00 usd from Buyer to the escrow`.
    pub payments: Vec<String>,
}

impl Taken {
    /// One that took no transaction.
    pub(crate) fn free(requests: Vec<Request>) -> Self {
        Self {
            requests,
            function: String::new(),
            gas: 0,
            bound: 0,
            violations: Vec::new(),
            refused: None,
            over_limit: false,
            payments: Vec::new(),
        }
    }

    /// Whether it is only time that has passed.
    pub fn is_tick(&self) -> bool {
        self.function.is_empty()
    }
}

/// Why a session cannot go on.
#[derive(Debug)]
pub enum Stop {
    Disagreement(String),
    Error(Error),
}

impl<E: Into<Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

/// What stays the same when a scenario is run again.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub agreement: &'a Agreement,
    pub stage: &'a Stage,
    pub build: &'a Build,
    pub kit: &'a Kit,
    pub parties: &'a [u128],
    pub seed: u64,
    /// What the clock shows at the opening, if there is one.
    pub opening_tick: Option<i64>,
}

pub struct Session<'a> {
    pub setting: Setting<'a>,
    pub codec: Codec,
    pub interpreter: Interpreter,
    pub deployment: Deployment,
    pub sampler: Sampler,
    pub random: ChaCha8Rng,
    pub views_compared: u64,
    /// How many calls were tried that had to revert.
    pub refusals: usize,
    pub terms: Terms,
    /// How many records the contract should have made.
    pub records: u64,
    pub now: Option<i64>,
    pub emitted: Emitted,
    pub bank: Bank,
}

pub fn disagree<T>(description: String) -> Result<T, Stop> {
    Err(Stop::Disagreement(description))
}

impl<'a> Session<'a> {
    /// Deploys the build with `initial` as its state, and compares that state.
    pub fn open(chain: &mut dyn Chain, setting: Setting<'a>, initial: &[(Change, Instance)]) -> Result<Self, Stop> {
        let Setting { agreement: agreement @ Agreement { program, .. }, stage, build, kit, .. } = setting;
        let codec = Codec::new(build.contract.map.clone(), stage.spec.clone(), program.symbols())?;
        let mut interpreter = Interpreter::with_state(stage.spec.clone(), initial, Options::default(), program.into())?;
        if let Some((clock, tick)) = codec.clock().zip(setting.opening_tick) {
            interpreter.set_time(clock.fact, tick, program.into())?;
            chain.set_time(clock.start_of(tick))?;
        }
        let deployment = Deployment::open(
            chain,
            kit,
            build,
            &codec.map,
            setting.parties,
            Opening::facts(&codec, initial, program.symbols())?,
        )?
        .map_err(|revert| {
            let error = Diagnostic::error(
                None,
                format!(
                    "the contract cannot be opened in its initial state: {}",
                    revert.describe(&codec, program.symbols())
                ),
            );
            error.with_help("state less, or change the bounds in eflint.toml")
        })?;
        let terms = agreement.terms(stage)?;
        let (sampler, random) =
            (Sampler::new(&codec, &names::to_try(program)), ChaCha8Rng::seed_from_u64(setting.seed));
        let mut session = Self {
            setting,
            codec,
            interpreter,
            deployment,
            sampler,
            random,
            views_compared: 0,
            refusals: 0,
            terms,
            records: 0,
            now: setting.opening_tick,
            emitted: Emitted::default(),
            bank: Bank::default(),
        };
        session.note_own_accounts();
        let tokens = session.deployment.tokens.values().zip(&session.terms.money.tokens);
        session.bank.books.decimals =
            tokens.map(|(&address, token)| (address, token.decimals + EXTRA_DECIMALS)).collect();
        let standing = session
            .interpreter
            .violated()
            .into_iter()
            .filter(|instance| session.codec.abi_of(instance.ty).is_some_and(|abi| abi.announced));
        let standing = standing.map(|instance| session.codec.breach(instance));
        let expected: Vec<Event> = standing.map(|(kind, instance)| session.violation(kind, instance)).collect();
        let opening = |log: &Log| {
            matches!(
                session.codec.event(log),
                Some(Event::Bound { .. } | Event::Loaded { .. } | Event::TokenBound { .. } | Event::Opened)
            )
        };
        let announcements: Vec<Log> = session.deployment.logs.iter().filter(|log| !opening(log)).cloned().collect();
        session.compare_logs(&announcements, expected)?;
        session.compare_all_views(chain)?;
        Ok(session)
    }

    pub fn context(&self) -> Context<'a> {
        (&self.setting.agreement.program).into()
    }

    pub fn printer(&self) -> Printer<'a> {
        Printer { spec: &self.setting.stage.spec, symbols: self.context().symbols }
    }

    /// `None` if the move takes no step: it has to be refused, or it is too much for the interpreter.
    pub fn play(&mut self, chain: &mut dyn Chain, next: &Move) -> Result<Option<Taken>, Stop> {
        match next {
            Move::Step(requests) => match self.codec.call(requests) {
                Err(Unsendable::OutOfBounds(..) | Unsendable::InvalidName(..)) => Ok(None),
                Ok(call) if !self.deployment.can_sign(&call.parties) => Ok(None),
                Ok(call) if self.is_offered(requests, &call.parties) => self.step(chain, requests),
                _ => self.refuses_forbidden(chain, requests).map(|()| None),
            },
            Move::Impostor(requests, impostor) => self.refuses_impostor(chain, requests, *impostor).map(|()| None),
            Move::Stray(request, column) => self.refuses_stray(chain, request, *column).map(|()| None),
            Move::Withdraw => self.withdraw_all(chain).map(|()| None),
            Move::Tick(tick) => self.tick(chain, *tick),
            Move::Report(breach) => self.report(chain, breach),
        }
    }

    fn is_offered(&self, requests: &[Request], parties: &[u128]) -> bool {
        (requests.len() == 1 || self.terms.offers.batches) && (parties.len() == 1 || self.terms.offers.signatures)
    }

    fn step(&mut self, chain: &mut dyn Chain, requests: &[Request]) -> Result<Option<Taken>, Stop> {
        match self.interpreter.step(requests.to_vec(), self.context()) {
            Err(error) if matches!(error.kind, ErrorKind::Limit | ErrorKind::Models) => Ok(None),
            Err(error) => self.mirror(chain, requests, Err(error.to_string())).map(Some),
            Ok(outcome) => self.mirror(chain, requests, Ok(&outcome)).map(Some),
        }
    }

    /// Takes on chain the step that the interpreter has just taken, or failed to take.
    pub fn mirror(
        &mut self,
        chain: &mut dyn Chain,
        requests: &[Request],
        interpreted: Result<&Outcome, String>,
    ) -> Result<Taken, Stop> {
        let (context, outcome) = (self.context(), interpreted.as_ref().ok().copied());
        let newcomers = requests.iter().filter_map(|request| self.codec.admitted_by(request));
        // One who has an account is offered another, which must not replace it.
        let offer = |party: u128| account(if self.deployment.has_account(party) { OUTSIDER } else { party }).address();
        let admitted: Admitted = newcomers.map(|party| (party, offer(party))).collect();
        let call = self.codec.call_admitting(requests, &admitted).map_err(|unsendable: Unsendable| {
            Diagnostic::error(None, unsendable.describe(self.printer())).with_help(unsendable.remedy(&self.codec.spec))
        })?;
        let admission = outcome.map(|outcome| self.terms.access.admit(&mut self.interpreter, outcome, context));
        let admission: Admission = admission.transpose()?.unwrap_or_default();
        outcome.filter(|_| !admission.is_contested).map(|outcome| self.check_uncontested(outcome)).transpose()?;
        let parties = self.entitled(requests, admission.consenting());
        let lacks_consent = !self.is_offered(requests, &parties)
            || !self.deployment.can_sign(&parties)
            || self.lacks_account(requests, &admission);
        let dues = outcome.map(|outcome| self.dues(outcome)).unwrap_or_default();
        let moved = self.fund(chain, &dues)?;
        if parties.len() > call.parties.len() {
            self.refuses_unconsented(chain, &call, &parties[..parties.len() - 1])?;
        }
        let (Receipt { gas, logs, reverted, .. }, bound) = self.deployment.send(chain, &call, &parties)?;
        let function = if parties.len() > 1 && self.terms.offers.signatures { "relay".into() } else { call.function };
        if gas > bound {
            return disagree(format!("`{function}` used {gas} gas, which is over its bound of {bound}"));
        }
        let mut taken = Taken { function, gas, bound, ..Taken::free(requests.to_vec()) };
        let objection = match &interpreted {
            Err(error) => Some(error.as_str()),
            Ok(outcome) if outcome.missing.is_some() => Some("input is missing"),
            Ok(_) if admission.prevented.is_some() => Some("the manifest prevents it"),
            Ok(_) if lacks_consent => Some("a party has not consented, or has no account"),
            Ok(_)
                if parties.len() > 1
                    && dues.iter().any(|due| due.from.is_some_and(|payer| self.is_unconfirmed(payer))) =>
            {
                Some("a payer has not confirmed its account")
            }
            Ok(_) => moved.as_ref().err().map(String::as_str),
        };
        match (reverted.map(|data| Revert::decode(&data)), objection, outcome) {
            (None, None, Some(outcome)) => {
                taken.violations = self.compare_step(&logs, outcome, moved.as_deref().unwrap_or_default())?;
                taken.payments = dues.iter().map(|due| due.describe(&self.codec.map)).collect();
            }
            (None, objection, _) => {
                let why = objection.unwrap_or_default();
                return disagree(format!("the contract takes a step that should be refused: {why}"));
            }
            (Some(revert), objection, outcome) => {
                let in_batch =
                    admission.prevented.as_ref().filter(|prevented| !matches!(prevented, Prevented::Disabled(_)));
                let reason = in_batch
                    .map_or_else(|| revert.describe(&self.codec, context.symbols), |why| why.describe(self.printer()));
                taken.over_limit = revert == Revert::Empty && bound > TRANSACTION_GAS_CAP
                    || objection.is_none() && outcome.is_some_and(|outcome| self.is_rightly_exceeded(&revert, outcome));
                // Of several reasons to refuse a step, the contract may meet any first.
                let may_lack_consent = lacks_consent || outcome.is_none_or(|outcome| outcome.missing.is_some());
                // Another order of the batch can pass a bound, or reach another party, where this one does not.
                let fails_in_rehearsal = admission.is_contested
                    && matches!(
                        revert,
                        Revert::Agreement(Errors::BoundExceeded(_) | Errors::Unauthorized(_))
                            | Revert::Money(IMoneyErrors::EscrowTooLow(_))
                    );
                let is_too_long = requests.len() > Contest::MOST_REHEARSED
                    && matches!(revert, Revert::Agreement(Errors::UnknownPhrase(_)));
                if !(taken.over_limit
                    || fails_in_rehearsal
                    || outcome.is_some_and(|outcome| self.may_pay_twice(&revert, outcome))
                    || objection.is_some() && (is_too_long || is_reasoned(&revert, may_lack_consent)))
                {
                    let interpreter = objection.map_or("takes it".into(), |why| format!("because {why}"));
                    return disagree(format!(
                        "the contract refuses this step ({reason}), and the interpreter {interpreter}"
                    ));
                }
                outcome.map(|outcome| self.interpreter.undo(&outcome.changes, context)).transpose()?;
                taken.refused = Some(reason);
            }
        }
        self.compare_money(chain)?;
        self.compare_views(chain, affected(requests, outcome))?;
        Ok(taken)
    }

    /// A batch that the contract does not try in every order must be safe in all of them.
    fn check_uncontested(&mut self, outcome: &Outcome) -> Result<(), Stop> {
        let (access, requests, context) = (&self.terms.access, &outcome.requests, self.context());
        let is_enabled = outcome
            .performed
            .iter()
            .all(|performed| performed.enabled || !access.prevent.contains(&performed.instance.ty));
        if access.prevent.is_empty()
            || !(2..=Contest::MOST_REHEARSED).contains(&requests.len())
            || !is_enabled
            || outcome.missing.is_some()
        {
            return Ok(());
        }
        match self.interpreter.before(&outcome.changes, context, |before| access.rehearse(before, requests, context))? {
            Some(found @ Prevented::DisabledAfter(..)) => {
                disagree(format!("the contract does not notice that {}", found.describe(self.printer())))
            }
            _ => Ok(()),
        }
    }

    fn is_rightly_exceeded(&self, revert: &Revert, outcome: &Outcome) -> bool {
        let Revert::Agreement(Errors::BoundExceeded(error)) = revert else { return false };
        self.codec.labelled(&error.kind).is_some_and(|ty| self.passes_bound(ty, outcome))
    }
}

fn is_reasoned(revert: &Revert, may_lack_consent: bool) -> bool {
    match revert {
        Revert::Agreement(Errors::Unauthorized(_)) => may_lack_consent,
        Revert::Money(
            IMoneyErrors::EscrowTooLow(_) | IMoneyErrors::NegativeAmount(_) | IMoneyErrors::UnconfirmedAccount(_),
        ) => true,
        Revert::Agreement(error) => matches!(
            error,
            Errors::MissingInput(_)
                | Errors::Overflow(_)
                | Errors::Conflict(_)
                | Errors::NotEnabled(_)
                | Errors::InvalidAccount(_)
                | Errors::BoundExceeded(_)
        ),
        _ => false,
    }
}

/// The instances whose views a step is most likely to have changed.
fn affected(requests: &[Request], outcome: Option<&Outcome>) -> Vec<Instance> {
    let mut affected: Vec<&Instance> = requests.iter().map(Request::instance).collect();
    if let Some(outcome) = outcome {
        affected.extend(outcome.performed.iter().map(|performed| &performed.instance));
        affected.extend(outcome.changes.iter().map(|change| &change.instance));
        affected.extend(outcome.violations.iter().map(|violation| &violation.instance));
        affected.extend(&outcome.repaired);
    }
    affected.into_iter().cloned().collect()
}
