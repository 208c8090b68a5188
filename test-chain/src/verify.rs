//! Runs a program's scenario, and then random steps, on the interpreter and on a chain.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::OnceLock;

use eflintc_driver::{Edition, Party};
use eflintc_interp::{Interpreter, Request};
use eflintc_ledger::{
    Agreement, Artifact, Build, Codec, Compiler, Error, Probe, Result, Stage, Unsendable, split_phrase,
};
use eflintc_model::{Change, Instance, Phrase, Spec, Symbols};
use eflintc_syntax::{Diagnostic, Span};

use crate::parties::OUTSIDER;
use crate::session::{Move, Session, Setting, Stop, Taken};
use crate::shrink::Case;
use crate::{Chain, names};

/// Beyond the actors of the scenario, this many get accounts for random steps.
const MOST_PARTIES: usize = 256;
/// Of the breaches by time that a scenario leaves.
const MOST_REPORTED: usize = 4;

/// The contracts that are the same in every run.
pub struct Kit {
    compiler: Compiler,
    relay: OnceLock<Artifact>,
    token: OnceLock<Artifact>,
    pub(crate) probe: Probe,
}

impl Kit {
    pub fn new(compiler: &Compiler) -> Result<Self> {
        Ok(Self {
            compiler: compiler.clone(),
            relay: OnceLock::new(),
            token: OnceLock::new(),
            probe: Probe::new(compiler)?,
        })
    }

    /// It is compiled when it is first needed.
    pub fn relay(&self) -> Result<&Artifact> {
        self.once(&self.relay, "Relay")
    }

    /// A token that anyone can mint. It is compiled when it is first needed.
    pub fn token(&self) -> Result<&Artifact> {
        self.once(&self.token, "TestToken")
    }

    fn once<'a>(&self, kept: &'a OnceLock<Artifact>, name: &str) -> Result<&'a Artifact> {
        let artifact = kept.get().cloned().map_or_else(|| self.compiler.fixed(name), Ok)?;
        Ok(kept.get_or_init(|| artifact))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// How many random steps follow the scenario.
    pub fuzz: usize,
    pub seed: u64,
}

#[derive(Clone, Debug)]
pub struct Disagreement {
    pub description: String,
    /// A short eFLINT program that shows it, of so many steps.
    pub scenario: String,
    pub steps: usize,
}

#[derive(Debug, Default)]
pub struct Report {
    /// The scenario's transactions, and its moves of the clock.
    pub scenario: Vec<Taken>,
    /// The random steps that were sent by those entitled to them.
    pub random: Vec<Taken>,
    /// Random calls that had to revert: wrong callers, and values outside their domains.
    pub rejections: usize,
    /// All the calls that had to revert, and did: those, and some for every type after the scenario.
    pub refusals: usize,
    pub deployments: usize,
    /// Of the last deployment.
    pub deploy_gas: u64,
    pub views_compared: u64,
    pub disagreement: Option<Disagreement>,
    /// The program's strings, and the names that random steps have made up.
    pub symbols: Symbols,
}

/// Told of each step as it is taken: where it is written, unless it is a random one.
pub type Observer<'a> = &'a mut dyn FnMut(Option<Span>, &Taken, &Spec);

struct Run<'a, 'o> {
    chain: &'a mut dyn Chain,
    report: &'a mut Report,
    observer: Observer<'o>,
    /// What has happened since the current contract was deployed.
    case: Case,
}

/// Each stage gets its own build, in order. A disagreement is in the report, not an error.
pub fn verify(
    agreement: &Agreement,
    stages: &[(Stage, Build)],
    kit: &Kit,
    chain: &mut dyn Chain,
    options: Options,
    observer: Observer<'_>,
) -> Result<Report> {
    let mut agreement = Cow::Borrowed(agreement);
    if stages.iter().any(|(_, build)| build.contract.map.has_open_names()) {
        names::make_up(&mut agreement.to_mut().program);
    }
    let (agreement, mut carried) = (&*agreement, None::<Interpreter>);
    let mut report = Report { symbols: agreement.program.symbols().clone(), ..Report::default() };
    for (position, (stage, build)) in stages.iter().enumerate() {
        let codec = Codec::new(build.contract.map.clone(), stage.spec.clone(), agreement.program.symbols())?;
        let parties = parties(agreement, stage, &codec)?;
        let opening_tick = codec.clock().map(|clock| agreement.opening_tick(stage, clock)).transpose()?;
        let setting = Setting { agreement, stage, build, kit, parties: &parties, seed: options.seed, opening_tick };
        // The survey's state has steps in it that the manifest may have prevented here.
        let initial = match carried.take() {
            Some(mut before) => {
                let declarations =
                    agreement.program.phrases[stages[position - 1].0.phrases.end..stage.declared_by].iter();
                declarations.map(split_phrase).try_for_each(|[declarations, _]| {
                    before.phrase(&declarations, (&agreement.program).into()).map(drop)
                })?;
                before.stated()
            }
            None => stage.initial.clone(),
        };
        let mut run = Run {
            chain: &mut *chain,
            report: &mut report,
            observer: &mut *observer,
            case: Case { initial, moves: Vec::new(), description: String::new() },
        };
        match run.stage(setting, if position + 1 == stages.len() { options.fuzz } else { 0 }) {
            Ok(interpreter) => carried = Some(interpreter),
            Err(Stop::Error(error)) => return Err(error),
            Err(Stop::Disagreement(description)) => {
                report.disagreement = Some(Case { description, ..run.case }.shrunk(setting));
                break;
            }
        }
    }
    Ok(report)
}

/// Those who have an account from the start: the first of the agreement's actors, and any others that
/// the scenario has. One that can be admitted has none, unless the scenario needs that.
fn parties(agreement: &Agreement, stage: &Stage, codec: &Codec) -> Result<Vec<u128>> {
    let map = &codec.map;
    let listed = map
        .parties()
        .take(MOST_PARTIES)
        .chain(map.payees().take(MOST_PARTIES))
        .filter(|&party| !map.can_be_admitted(party));
    let small = (0..16).filter(|&small| map.actors()[1].contains(small)).map(|small| Party::integer(small).0);
    let mut parties: BTreeSet<u128> = listed.chain(small).collect();
    if map.parties().nth(MOST_PARTIES).is_some()
        || map.has_open_actors()
        || map.types.iter().any(|ty| ty.admits.is_some())
    {
        parties.extend(
            agreement.founders(stage, codec)?.into_iter().filter(|&party| map.has_open_actors() || map.is_actor(party)),
        );
    }
    Ok(parties.into_iter().filter(|&party| party != OUTSIDER && codec.own_account(party).is_none()).collect())
}

impl Run<'_, '_> {
    fn open<'s>(&mut self, setting: Setting<'s>, initial: Vec<(Change, Instance)>) -> Result<Session<'s>, Stop> {
        (self.case.initial, self.case.moves) = (initial, Vec::new());
        let session = Session::open(self.chain, setting, &self.case.initial)?;
        self.report.deployments += 1;
        self.report.deploy_gas = session.deployment.gas;
        Ok(session)
    }

    fn stage(&mut self, setting: Setting<'_>, fuzz: usize) -> Result<Interpreter, Stop> {
        let mut session = self.open(setting, self.case.initial.clone())?;
        for [_, phrase] in setting.agreement.program.phrases[setting.stage.phrases.clone()].iter().map(split_phrase) {
            self.phrase(&mut session, &phrase).map_err(|stop| match stop {
                Stop::Error(Error::Refused(diagnostic)) => {
                    Diagnostic { span: diagnostic.span.or(Some(phrase.span)), ..*diagnostic }.into()
                }
                other => other,
            })?;
        }
        for breach in session.unreported().into_iter().take(MOST_REPORTED) {
            // The second time, there is nothing to report.
            for report in [Move::Report(breach.clone()), Move::Report(breach)] {
                self.case.moves.push(report.clone());
                session.play(self.chain, &report)?;
            }
        }
        for forbidden in session.forbidden_moves() {
            self.case.moves.push(forbidden.clone());
            session.play(self.chain, &forbidden)?;
            self.case.moves.pop();
        }
        for _ in 0..fuzz {
            let Some(next) = session.random_move() else { break };
            self.case.moves.push(next.clone());
            let taken = session.play(self.chain, &next)?;
            self.report.rejections +=
                usize::from(taken.is_none() && !matches!(next, Move::Step(_) | Move::Tick(_) | Move::Withdraw));
            if let Some(taken) = taken {
                (self.observer)(None, &taken, &setting.stage.spec);
                self.report.random.push(taken);
            }
        }
        session.withdraw_all(self.chain)?;
        session.compare_all_views(self.chain)?;
        self.tally(&session);
        Ok(session.interpreter)
    }

    fn tally(&mut self, session: &Session<'_>) {
        self.report.views_compared += session.views_compared;
        self.report.refusals += session.refusals;
    }

    fn phrase(&mut self, session: &mut Session<'_>, phrase: &Phrase) -> Result<(), Stop> {
        let outcome = session.interpreter.phrase(phrase, session.context())?;
        let requests: &[Request] = &outcome.requests;
        if requests.is_empty() {
            return Ok(());
        }
        if let Some(tick) = session.codec.tick_of(requests)? {
            session.codec.check_onward(session.now, tick)?;
            session.interpreter.undo(&outcome.changes, session.context())?;
            self.case.moves.push(Move::Tick(tick));
            session.tick(self.chain, tick)?.into_iter().for_each(|taken| self.note(phrase, taken, session));
            return Ok(());
        }
        self.case.moves.push(Move::Step(requests.to_vec()));
        let is_forbidden = matches!(session.codec.call(requests), Err(Unsendable::Forbidden(_)));
        if is_forbidden && session.terms.edition == Edition::First {
            // Nobody may take this step, but it can be part of the state that a deployment starts in.
            session.refuses_forbidden(self.chain, requests)?;
            self.tally(session);
            *session = self.open(session.setting, session.interpreter.stated())?;
            return Ok(());
        }
        let taken = session.mirror(self.chain, requests, Ok(&outcome))?;
        if let Some(reason) = taken.refused.as_ref().filter(|_| taken.over_limit) {
            let error = Diagnostic::error(phrase.span, format!("this step does not fit on a chain: {reason}"));
            return Err(error.with_help("change the bounds in eflint.toml, or do less in one step").into());
        }
        self.note(phrase, taken, session);
        Ok(())
    }

    fn note(&mut self, phrase: &Phrase, taken: Taken, session: &Session<'_>) {
        (self.observer)(Some(phrase.span), &taken, &session.setting.stage.spec);
        self.report.scenario.push(taken);
    }
}
