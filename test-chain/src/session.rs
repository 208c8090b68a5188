//! One contract and one interpreter, moved in step.

use std::collections::BTreeSet;

use alloy::primitives::{I256, Log};
use eflintc_interp::{Context, ErrorKind, Interpreter, Options, Outcome, Request, ViolationKind};
use eflintc_ledger::abi::IAgreement::IAgreementErrors as Errors;
use eflintc_ledger::{Agreement, Build, Codec, Error, Event, Opening, Revert, Stage, Unsendable};
use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Instance, Kind, Printer, TypeId};
use eflintc_solidity::{Access, TRANSACTION_GAS_CAP};
use eflintc_syntax::Diagnostic;
use rand::SeedableRng as _;
use rand_chacha::ChaCha8Rng;

use crate::deployment::Deployment;
use crate::views::Sampler;
use crate::{Chain, Kit, Receipt};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    Step(Vec<Request>),
    /// A step without the consent of its last party, sent by this one instead. It must revert.
    Impostor(Vec<Request>, u128),
    /// A request with the value in this column replaced by one outside its domain. It must revert.
    Stray(Request, usize),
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
}

pub struct Session<'a> {
    pub setting: Setting<'a>,
    pub codec: Codec,
    pub interpreter: Interpreter,
    pub deployment: Deployment,
    pub sampler: Sampler,
    pub random: ChaCha8Rng,
    pub views_compared: u64,
    prevented: BTreeSet<TypeId>,
    /// How many records the contract should have made.
    records: u64,
}

pub fn disagree<T>(description: String) -> Result<T, Stop> {
    Err(Stop::Disagreement(description))
}

impl<'a> Session<'a> {
    /// Deploys the build with `initial` as its state, and compares that state.
    pub fn open(chain: &mut dyn Chain, setting: Setting<'a>, initial: &[(Change, Instance)]) -> Result<Self, Stop> {
        let Setting { agreement: Agreement { program, manifest, .. }, stage, build, kit, .. } = setting;
        let codec = Codec::new(build.contract.map.clone(), stage.spec.clone(), program.symbols())?;
        let interpreter = Interpreter::with_state(stage.spec.clone(), initial, Options::default(), program.into())?;
        let deployment =
            Deployment::open(chain, kit, build, setting.parties, Opening::facts(&codec, initial, program.symbols())?)?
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
        let prevented = Access::new(&stage.spec, &manifest.restricted_to(&stage.spec), &stage.usage.stated)?.prevent;
        let (sampler, random) = (Sampler::new(&codec), ChaCha8Rng::seed_from_u64(setting.seed));
        let mut session =
            Self { setting, codec, interpreter, deployment, sampler, random, views_compared: 0, prevented, records: 0 };
        let standing = session
            .interpreter
            .violated()
            .into_iter()
            .filter(|instance| session.codec.abi_of(instance.ty).is_some_and(|abi| abi.announced));
        let kind = |instance: &Instance| {
            if stage.spec[instance.ty].kind == Kind::Duty { ViolationKind::Duty } else { ViolationKind::Invariant }
        };
        let expected: Vec<Event> = standing.map(|instance| session.violation(kind(&instance), instance)).collect();
        session.compare_logs(&session.deployment.logs, expected)?;
        session.compare_views(chain, initial.iter().map(|(_, instance)| instance.clone()).collect())?;
        Ok(session)
    }

    pub fn context(&self) -> Context<'a> {
        (&self.setting.agreement.program).into()
    }

    pub fn printer(&self) -> Printer<'a> {
        Printer { spec: &self.setting.stage.spec, symbols: self.context().symbols }
    }

    fn violation(&self, kind: ViolationKind, instance: Instance) -> Event {
        Event::Violation {
            serial: self.records,
            party: (kind != ViolationKind::Invariant).then(|| self.codec.party(&instance)),
            kind,
            instance,
        }
    }

    fn describe(&self, event: &Event) -> String {
        match event {
            Event::Record { serial, request } => {
                format!("the record `{}` with serial {serial}", request.text(self.printer()))
            }
            Event::Violation { serial, party, kind, instance } => {
                let party =
                    party.map_or_else(String::new, |party| format!(" for {:?}", self.codec.map.party_name(party)));
                format!(
                    "a violation of the {} `{}`{party} with serial {serial}",
                    kind.name(),
                    self.printer().short(instance)
                )
            }
            other => format!("{other:?}"),
        }
    }

    /// The order within a step is free, but nothing may be missing, extra or repeated.
    fn compare_logs(&self, logs: &[Log], mut expected: Vec<Event>) -> Result<(), Stop> {
        for log in logs.iter().filter(|log| log.address == self.deployment.address) {
            match self.codec.event(log) {
                None => return disagree("the contract emits a log that its ABI map does not explain".into()),
                Some(Event::Bound { .. } | Event::Loaded { .. } | Event::Opened) if self.records == 0 => {}
                Some(event) => match expected.iter().position(|wanted| *wanted == event) {
                    Some(position) => _ = expected.swap_remove(position),
                    None => {
                        return disagree(format!(
                            "the contract emits {}, which the interpreter does not have",
                            self.describe(&event)
                        ));
                    }
                },
            }
        }
        expected.first().map_or(Ok(()), |lost| {
            disagree(format!("the interpreter has {}, which the contract does not emit", self.describe(lost)))
        })
    }

    /// `None` if the move cannot be made: the contract has no call for it, or it is too much for the interpreter.
    pub fn play(&mut self, chain: &mut dyn Chain, next: &Move) -> Result<Option<Taken>, Stop> {
        match next {
            Move::Step(requests) if self.codec.call(requests).is_err() => Ok(None),
            Move::Step(requests) => match self.interpreter.step(requests.clone(), self.context()) {
                Err(error) if matches!(error.kind, ErrorKind::Limit | ErrorKind::Models) => Ok(None),
                Err(error) => self.mirror(chain, requests, Err(error.to_string())).map(Some),
                Ok(outcome) => self.mirror(chain, requests, Ok(&outcome)).map(Some),
            },
            Move::Impostor(requests, impostor) => {
                let Ok(call) = self.codec.call(requests) else { return Ok(None) };
                let mut parties = call.parties.clone();
                let absent = parties.pop().filter(|_| !call.parties.contains(impostor));
                let Some(absent) = absent else { return Ok(None) };
                parties.insert(0, *impostor);
                let (receipt, _) = self.deployment.send(chain, &call, &parties)?;
                match receipt.reverted.map(|data| Revert::decode(&data)) {
                    // In a batch, an earlier phrase can fail first.
                    Some(Revert::Agreement(Errors::Unauthorized(_))) => Ok(None),
                    Some(_) if requests.len() > 1 => Ok(None),
                    _ => disagree(format!(
                        "the contract does not refuse this as unauthorised when {:?} has not consented",
                        self.codec.map.party_name(absent)
                    )),
                }
            }
            Move::Stray(request, column) => self.stray(chain, request, *column).map(|()| None),
        }
    }

    fn stray(&mut self, chain: &mut dyn Chain, request: &Request, column: usize) -> Result<(), Stop> {
        let (Ok(mut call), leaves) =
            (self.codec.call(std::slice::from_ref(request)), &self.codec.spec[request.instance().ty].leaves)
        else {
            return Ok(());
        };
        let greatest =
            self.codec.abi_of(leaves[column].ty).and_then(|abi| Some(abi.values.as_ref()?.last()?.1)).unwrap_or(0);
        let (mut data, beyond) = (call.data.to_vec(), I256::unchecked_from(greatest) + I256::ONE);
        let start = data.len() - 32 * (leaves.len() - column);
        data[start..start + 32].copy_from_slice(&beyond.to_be_bytes::<32>());
        call.data = data.into();
        match self.deployment.send(chain, &call, &call.parties)?.0.reverted.map(|data| Revert::decode(&data)) {
            Some(Revert::Agreement(Errors::OutOfDomain(_))) => Ok(()),
            _ => disagree(format!(
                "the contract does not refuse this as out of its domain when `{}` is {beyond}",
                leaves[column].name
            )),
        }
    }

    /// Takes on chain the step that the interpreter has just taken, or failed to take.
    pub fn mirror(
        &mut self,
        chain: &mut dyn Chain,
        requests: &[Request],
        interpreted: Result<&Outcome, String>,
    ) -> Result<Taken, Stop> {
        let call = self.codec.call(requests).map_err(|unsendable: Unsendable| {
            Diagnostic::error(None, unsendable.describe(self.printer())).with_help("widen its bound in eflint.toml")
        })?;
        let (Receipt { gas, logs, reverted, .. }, bound) = self.deployment.send(chain, &call, &call.parties)?;
        let function = if call.parties.len() > 1 { "relay".into() } else { call.function };
        if gas > bound {
            return disagree(format!("`{function}` used {gas} gas, which is over its bound of {bound}"));
        }
        let mut taken = Taken {
            requests: requests.to_vec(),
            function,
            gas,
            bound,
            violations: Vec::new(),
            refused: None,
            over_limit: false,
        };
        let prevented = |outcome: &Outcome| {
            outcome
                .performed
                .iter()
                .any(|performed| !performed.enabled && self.prevented.contains(&performed.instance.ty))
        };
        let objection = match &interpreted {
            Err(error) => Some(error.as_str()),
            Ok(outcome) if outcome.missing.is_some() => Some("input is missing"),
            Ok(outcome) => prevented(outcome).then_some("the manifest prevents it"),
        };
        let mut affected: Vec<Instance> = requests.iter().map(|request| request.instance().clone()).collect();
        if let Ok(outcome) = interpreted {
            let performed = outcome.performed.iter().map(|performed| &performed.instance);
            let changed = outcome
                .changes
                .iter()
                .map(|change| &change.instance)
                .chain(outcome.violations.iter().map(|violation| &violation.instance));
            affected.extend(performed.chain(changed).chain(&outcome.repaired).cloned());
        }
        match (reverted.map(|data| Revert::decode(&data)), objection, interpreted.as_ref().ok()) {
            (None, None, Some(outcome)) => {
                let stated: BTreeSet<&Request> =
                    requests.iter().filter(|request| matches!(request, Request::State(..))).collect();
                let records = outcome
                    .performed
                    .iter()
                    .map(|performed| Request::Trigger(performed.instance.clone()))
                    .chain(stated.into_iter().cloned());
                let mut expected: Vec<Event> =
                    records.map(|request| Event::Record { serial: self.records, request }).collect();
                let count = expected.len() as u64;
                taken.violations =
                    outcome.violations.iter().map(|violation| (violation.kind, violation.instance.clone())).collect();
                expected
                    .extend(taken.violations.iter().map(|(kind, instance)| self.violation(*kind, instance.clone())));
                self.compare_logs(&logs, expected)?;
                self.records += count;
            }
            (None, objection, _) => {
                return disagree(format!(
                    "the contract takes a step that should be refused: {}",
                    objection.unwrap_or_default()
                ));
            }
            (Some(revert), objection, outcome) => {
                let reason = revert.describe(&self.codec, self.context().symbols);
                let is_reasoned = matches!(
                    revert,
                    Revert::Agreement(
                        Errors::MissingInput(_)
                            | Errors::Overflow(_)
                            | Errors::Conflict(_)
                            | Errors::NotEnabled(_)
                            | Errors::BoundExceeded(_)
                    )
                );
                taken.over_limit = revert == Revert::Empty && bound > TRANSACTION_GAS_CAP
                    || objection.is_none() && self.passes_bound(&revert);
                if !(taken.over_limit || objection.is_some() && is_reasoned) {
                    return disagree(format!(
                        "the contract refuses this step ({reason}), and the interpreter {}",
                        objection.map_or("takes it".into(), |why| format!("because {why}"))
                    ));
                }
                if let Some(outcome) = outcome {
                    self.interpreter.undo(&outcome.changes, (&self.setting.agreement.program).into())?;
                }
                taken.refused = Some(reason);
            }
        }
        self.compare_views(chain, affected)?;
        Ok(taken)
    }

    /// Whether the contract is right to say that the interpreter's new state is past a bound.
    fn passes_bound(&self, revert: &Revert) -> bool {
        let Revert::Agreement(Errors::BoundExceeded(error)) = revert else { return false };
        let Some((id, abi)) = self.codec.labelled(&error.kind).and_then(|id| Some((id, self.codec.abi_of(id)?))) else {
            return false;
        };
        let size = [Aspect::StatedTrue, Aspect::StatedFalse, Aspect::Holds, Aspect::Violated]
            .into_iter()
            .filter_map(|aspect| self.interpreter.count(aspect.of(id)))
            .max();
        let has_range = self.setting.agreement.manifest.bounds.keys().any(|name| *name.get_ref() == abi.name)
            && abi.values.is_some();
        abi.capacity.is_some_and(|capacity| size.is_some_and(|size| size as u64 > capacity))
            || has_range
            || !self.codec.spec.logic.transition(id).syncs.is_empty()
    }
}
