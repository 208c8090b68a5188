//! Runs a program's scenario, and then random steps, on the interpreter and on a chain.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use eflintc_driver::Edition;
use eflintc_interp::{Interpreter, Request};
use eflintc_ledger::{
    Agreement, Artifact, Build, Codec, Compiler, Error, Probe, Result, Stage, Unsendable, split_phrase,
};
use eflintc_model::{Change, Instance, Phrase, Spec};
use eflintc_syntax::{Diagnostic, Span};

use crate::Chain;
use crate::session::{Move, Session, Setting, Stop, Taken};
use crate::shrink::Case;

/// Beyond the actors of the scenario, this many get accounts for random steps.
const MOST_PARTIES: usize = 256;

/// The contracts that are the same in every run.
pub struct Kit {
    compiler: Compiler,
    relay: OnceLock<Artifact>,
    pub(crate) probe: Probe,
}

impl Kit {
    pub fn new(compiler: &Compiler) -> Result<Self> {
        Ok(Self { compiler: compiler.clone(), relay: OnceLock::new(), probe: Probe::new(compiler)? })
    }

    /// It is compiled when it is first needed.
    pub fn relay(&self) -> Result<&Artifact> {
        let relay = self.relay.get().cloned().map_or_else(|| self.compiler.fixed("Relay"), Ok)?;
        Ok(self.relay.get_or_init(|| relay))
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
    /// The scenario's transactions.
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
    let (mut report, mut carried) = (Report::default(), None::<Interpreter>);
    for (position, (stage, build)) in stages.iter().enumerate() {
        let parties = parties(agreement, stage, build)?;
        let setting = Setting { agreement, stage, build, kit, parties: &parties, seed: options.seed };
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

/// The first of the agreement's actors, and any others that the scenario has.
fn parties(agreement: &Agreement, stage: &Stage, build: &Build) -> Result<Vec<u128>> {
    let (program, map) = (&agreement.program, &build.contract.map);
    let mut parties: BTreeSet<u128> = map.parties().take(MOST_PARTIES).collect();
    if map.parties().nth(MOST_PARTIES).is_some() {
        let codec = Codec::new(map.clone(), stage.spec.clone(), program.symbols())?;
        let mut interpreter = Interpreter::with_state(
            stage.spec.clone(),
            &stage.initial,
            eflintc_interp::Options::default(),
            program.into(),
        )?;
        for [_, statements] in program.phrases[stage.phrases.clone()].iter().map(split_phrase) {
            let outcome = interpreter.phrase(&statements, program.into())?;
            let performed = outcome.performed.iter().map(|performed| codec.party(&performed.instance));
            parties.extend(outcome.requests.iter().map(|request| codec.requester(request)).chain(performed));
        }
        parties
            .extend((0..16).filter_map(|small| map.party(&small.to_string())).filter(|_| map.actors()[1].contains(0)));
    }
    Ok(parties.into_iter().filter(|&party| map.is_actor(party)).collect())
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
        for forbidden in session.forbidden_moves() {
            self.case.moves.push(forbidden.clone());
            session.play(self.chain, &forbidden)?;
            self.case.moves.pop();
        }
        for _ in 0..fuzz {
            let Some(next) = session.random_move() else { break };
            self.case.moves.push(next.clone());
            self.report.rejections += usize::from(!matches!(next, Move::Step(_)));
            if let Some(taken) = session.play(self.chain, &next)? {
                (self.observer)(None, &taken, &setting.stage.spec);
                self.report.random.push(taken);
            }
        }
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
        (self.observer)(Some(phrase.span), &taken, &session.setting.stage.spec);
        self.report.scenario.push(taken);
        Ok(())
    }
}
