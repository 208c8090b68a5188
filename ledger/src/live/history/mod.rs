//! Replays an agreement's logs through the interpreter, and notes wherever the two differ.

mod checks;

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, B256};
use eflintc_interp::{Interpreter, Options, Outcome, Request, Violation, ViolationKind};
use eflintc_model::{Change, Instance, Kind};
use serde::Serialize;

use crate::live::{Carried, Ledger, Version};
use crate::node::logs::{Pager, RawLog};
use crate::{Error, Event, Result};

/// After a first difference more tend to follow from it.
const MOST_FINDINGS: usize = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Place {
    pub block: u64,
    #[serde(skip)]
    pub block_hash: B256,
    /// Seconds since 1970.
    pub time: u64,
    pub transaction: B256,
}

/// Something on the ledger that is not as the recorded source says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub place: String,
    pub message: String,
}

pub enum Occasion<'a> {
    /// The contract opens, for the first time or as a successor.
    Opening(Option<&'a Carried>),
    Step {
        serial: u64,
    },
    Move {
        party: u128,
        account: Address,
    },
    /// It is closed for an amendment, or reopened since that was abandoned.
    Closed(bool),
}

/// The interpretation in force and its state, for an observer to look into.
pub struct Scene<'a> {
    pub number: usize,
    pub version: &'a Version,
    pub interpreter: &'a mut Interpreter,
    pub accounts: &'a BTreeMap<u128, Address>,
    pub is_open: bool,
    pub place: Place,
}

pub trait Observer {
    /// With what is about to be performed or stated, while the old state is still there.
    fn before(&mut self, _scene: &mut Scene<'_>, _records: &[Request]) -> Result<()> {
        Ok(())
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()>;

    /// A node that does not put the time in a log has to be asked for it.
    fn needs_time(&self) -> bool {
        true
    }
}

impl Observer for () {
    fn after(&mut self, _: &mut Scene<'_>, _: &Occasion<'_>, _: &Outcome) -> Result<()> {
        Ok(())
    }

    fn needs_time(&self) -> bool {
        false
    }
}

/// The logs of one step or opening.
#[derive(Default)]
struct Group {
    place: Place,
    /// `None` for an opening.
    serial: Option<u64>,
    records: Vec<Request>,
    violations: Vec<(ViolationKind, Instance, Option<u128>)>,
}

#[derive(Clone)]
pub struct History {
    pub versions: Vec<Version>,
    current: usize,
    pub interpreter: Interpreter,
    pub accounts: BTreeMap<u128, Address>,
    pub records: u64,
    pub is_open: bool,
    pub has_opened: bool,
    pub findings: Vec<Finding>,
    /// The state that the current contract should have been loaded with, and what it was.
    carried: Option<Carried>,
    loaded: Vec<(Change, Instance)>,
    /// Violations that stood under the predecessor, and so do not begin with its successor.
    inherited: BTreeSet<String>,
    pager: Pager,
    options: Options,
}

impl History {
    /// Before the first block. `reasons` makes it explain violations.
    pub fn new(versions: Vec<Version>, reasons: bool) -> Result<Self> {
        let (first, options) = (&versions[0], Options { reasons, ..Options::default() });
        let interpreter = first.interpreter(&first.stage.last, options)?;
        let pager = Pager::new(first.address, None, first.deployed_at);
        let (accounts, findings, loaded, inherited) = Default::default();
        Ok(Self {
            versions,
            current: 0,
            interpreter,
            accounts,
            records: 0,
            is_open: false,
            has_opened: false,
            findings,
            carried: None,
            loaded,
            inherited,
            pager,
            options,
        })
    }

    /// The state at `block`, or the latest one. Refuses an agreement whose logs do not add up.
    pub fn at(ledger: &Ledger, address: Address, block: Option<u64>) -> Result<Self> {
        let versions = ledger.lineage(address)?;
        for attempt in 0.. {
            let header = ledger.header(block)?;
            let mut history = Self::new(versions.clone(), true)?;
            history.advance(ledger, header.number.to(), &mut ())?;
            // An old block's state may be pruned, but then the serials of its logs still have to run on.
            history
                .check_count(ledger, header.number.to())
                .or_else(|error| if block.is_some() { Ok(()) } else { Err(error) })?;
            if ledger.is_canonical(&header)? || attempt == 3 {
                return history.trusted().map(|()| history);
            }
        }
        unreachable!("the loop returns by its fourth round")
    }

    pub(crate) fn trusted(&self) -> Result<()> {
        let forged = self.versions.iter().find(|version| version.reproduced == Some(false));
        let forged = forged.map(|version| Finding {
            place: version.address.to_string(),
            message: "its recorded source does not give its recorded Solidity or ABI map".into(),
        });
        match forged.as_ref().or(self.findings.first()) {
            Some(Finding { place, message }) => Err(Error::Finding(format!(
                "the ledger does not match the agreement, at {place}: {message}; `eflintc audit` tells more"
            ))),
            None => Ok(()),
        }
    }

    /// The interpretation in force at the block that has been reached.
    pub fn version(&self) -> &Version {
        &self.versions[self.current]
    }

    pub fn parts(&mut self) -> (&mut Version, &mut Interpreter) {
        (&mut self.versions[self.current], &mut self.interpreter)
    }

    pub(crate) fn versions_so_far(&self) -> &[Version] {
        &self.versions[..=self.current]
    }

    pub(crate) fn find(&mut self, place: impl ToString, message: String) {
        if self.findings.len() < MOST_FINDINGS {
            self.findings.push(Finding { place: place.to_string(), message });
        }
    }

    /// Replays up to and including block `last`.
    pub(crate) fn advance(&mut self, ledger: &Ledger, last: u64, observer: &mut dyn Observer) -> Result<()> {
        let started = std::time::Instant::now();
        let advanced = (|| loop {
            let handover =
                self.versions.get(self.current + 1).and_then(Version::in_force_from).filter(|&block| block <= last);
            while let Some(logs) = self.pager.page(ledger, handover.unwrap_or(last))? {
                self.replay(ledger, &logs, observer)?;
                if started.elapsed().as_millis() > 500 {
                    (ledger.tools.progress)(Some(&format!(
                        "Reading the logs: block {} of {last}",
                        self.pager.next - 1
                    )));
                }
            }
            if handover.is_none() {
                return Ok(());
            }
            // A replaced contract never changes again, so its latest count is its last.
            self.check_count(ledger, ledger.node.latest()?.number.to())?;
            self.hand_over()?;
        })();
        (ledger.tools.progress)(None);
        advanced
    }

    fn hand_over(&mut self) -> Result<()> {
        let (old, new) = (&self.versions[self.current], &self.versions[self.current + 1]);
        let carried = Carried::new(old, &self.interpreter.stated(), &self.accounts, new)?;
        self.inherited = self.interpreter.violated().iter().map(|instance| old.printer().typed(instance)).collect();
        self.interpreter = new.interpreter(&carried.stated, self.options)?;
        (self.pager, self.carried) = (Pager::new(new.address, None, new.deployed_at), Some(carried));
        (self.current, self.accounts, self.records, self.is_open, self.has_opened) =
            (self.current + 1, BTreeMap::new(), 0, false, false);
        Ok(())
    }

    fn scene(&mut self, place: Place) -> Scene<'_> {
        Scene {
            number: self.current,
            version: &self.versions[self.current],
            interpreter: &mut self.interpreter,
            accounts: &self.accounts,
            is_open: self.is_open,
            place,
        }
    }

    fn replay(&mut self, ledger: &Ledger, logs: &[RawLog], observer: &mut dyn Observer) -> Result<()> {
        let (mut group, mut place) = (None::<Group>, Place::default());
        for log in logs {
            let time = match log.block_timestamp.filter(|time| !time.is_zero()) {
                Some(time) => time.to(),
                None if log.block_hash == place.block_hash || !observer.needs_time() => place.time,
                None => ledger.header(Some(log.block_number.to()))?.timestamp.to(),
            };
            place = Place {
                block: log.block_number.to(),
                block_hash: log.block_hash,
                time,
                transaction: log.transaction_hash,
            };
            let event = self.version().codec.event(&log.log());
            let continues = |group: &mut Group| match &event {
                Some(Event::Record { serial, .. }) => group.serial == Some(*serial),
                Some(Event::Violation { serial, .. }) => group.serial.unwrap_or(0) == *serial,
                _ => false,
            };
            if let Some(complete) = group.take_if(|group| group.place != place || !continues(group)) {
                self.conclude(complete, observer)?;
            }
            let begun = |serial| Group { place, serial: Some(serial), ..Group::default() };
            match event {
                None => self.find(place, "this log is none that the agreement can emit".into()),
                Some(Event::Record { serial, request }) => {
                    group.get_or_insert_with(|| begun(serial)).records.push(request)
                }
                Some(Event::Violation { serial, party, kind, instance }) => {
                    group.get_or_insert_with(|| begun(serial)).violations.push((kind, instance, party))
                }
                Some(Event::Bound { .. } | Event::Loaded { .. }) if self.has_opened => {
                    self.find(place, "the contract is loaded after it has opened".into())
                }
                Some(Event::Bound { party, account }) => {
                    self.accounts.extend((!account.is_zero()).then_some((party, account)))
                }
                Some(Event::Loaded { facts }) => self.loaded.extend(facts),
                Some(Event::Opened) if !self.has_opened => group = Some(Group { place, ..Group::default() }),
                Some(event @ (Event::Opened | Event::Closed)) => {
                    self.is_open = event == Event::Opened;
                    observer.after(
                        &mut self.scene(place),
                        &Occasion::Closed(event == Event::Closed),
                        &Outcome::default(),
                    )?;
                }
                Some(Event::AccountMoved { serial, party, account }) => {
                    self.count(place, serial, 1);
                    if !self.is_open {
                        self.find(place, "an account moves while the logs say that the contract is not open".into());
                    }
                    observer.after(&mut self.scene(place), &Occasion::Move { party, account }, &Outcome::default())?;
                    self.accounts.insert(party, account);
                }
            }
        }
        group.map_or(Ok(()), |complete| self.conclude(complete, observer))
    }

    fn count(&mut self, place: Place, serial: u64, records: usize) {
        if serial != self.records {
            self.find(place, format!("this step follows {serial} records, and the logs have {} before it: the node omits a log there, or storage was altered", self.records));
        }
        self.records = serial + records as u64;
    }

    fn conclude(&mut self, group: Group, observer: &mut dyn Observer) -> Result<()> {
        let Some(serial) = group.serial else { return self.open(&group, observer) };
        self.count(group.place, serial, group.records.len());
        if group.records.is_empty() {
            self.find(group.place, "a violation is logged without its step: the node omits a log there".into());
        }
        if !self.is_open {
            self.find(group.place, "a step is taken while the logs say that the contract is not open".into());
        }
        observer.before(&mut self.scene(group.place), &group.records)?;
        let (version, interpreter) = (&self.versions[self.current], &mut self.interpreter);
        let stepped = requested(interpreter, version, &group.records)
            .and_then(|requests| interpreter.step(requests, version.context()));
        let outcome = match stepped {
            Ok(outcome) if outcome.missing.is_none() => outcome,
            Err(error) if error.kind == eflintc_interp::ErrorKind::Limit => return Err(version.failure(error)),
            refused => {
                let why = refused.err().map_or_else(|| "input is missing".into(), |error| error.to_string());
                self.find(
                    group.place,
                    format!(
                        "the contract took `{}`, which the agreement refuses: {why}",
                        Request::phrase(&group.records, self.version().printer())
                    ),
                );
                return Ok(());
            }
        };
        if let Some(unlogged) = outcome
            .performed
            .iter()
            .find(|performed| !group.records.contains(&Request::Trigger(performed.instance.clone())))
        {
            self.find(
                group.place,
                format!("`{}` is performed here, and has no log", self.version().printer().short(&unlogged.instance)),
            );
        }
        self.compare_violations(
            &group,
            outcome.violations.iter().map(|violation| (violation.kind, violation.instance.clone())).collect(),
        );
        observer.after(&mut self.scene(group.place), &Occasion::Step { serial }, &outcome)
    }

    fn open(&mut self, group: &Group, observer: &mut dyn Observer) -> Result<()> {
        (self.is_open, self.has_opened) = (true, true);
        self.check_loading(group.place);
        let version = &self.versions[self.current];
        let kind = |instance: &Instance| {
            if version.stage.spec[instance.ty].kind == Kind::Duty {
                ViolationKind::Duty
            } else {
                ViolationKind::Invariant
            }
        };
        let standing: Vec<(ViolationKind, Instance)> =
            self.interpreter.violated().into_iter().map(|instance| (kind(&instance), instance)).collect();
        let begun =
            standing.iter().filter(|(_, instance)| !self.inherited.contains(&version.printer().typed(instance)));
        let outcome = Outcome {
            violations: begun
                .map(|(kind, instance)| Violation { kind: *kind, instance: instance.clone(), why: None })
                .collect(),
            ..Outcome::default()
        };
        let announced = standing
            .into_iter()
            .filter(|(_, instance)| version.codec.abi_of(instance.ty).is_some_and(|abi| abi.announced))
            .collect();
        self.compare_violations(group, announced);
        let carried = self.carried.take();
        observer.after(&mut self.scene(group.place), &Occasion::Opening(carried.as_ref()), &outcome)
    }
}

/// The records that were asked for, as opposed to reached by `Syncs with`, which come after them.
fn requested(
    interpreter: &mut Interpreter,
    version: &Version,
    records: &[Request],
) -> Result<Vec<Request>, eflintc_interp::Error> {
    let (mut requests, mut reached) = (Vec::new(), BTreeSet::new());
    for record in records {
        if let (Request::Trigger(instance), [_, _, ..]) = (record, records) {
            let is_synchronised = reached.contains(instance);
            reached.extend(interpreter.synchronised(instance, version.context())?);
            if is_synchronised {
                continue;
            }
        }
        requests.push(record.clone());
    }
    Ok(requests)
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "block {}, transaction {}", self.block, self.transaction)
    }
}

impl Version {
    /// An error of the interpreter, which points into the recorded source.
    pub fn failure(&self, error: eflintc_interp::Error) -> Error {
        Error::from(error).within(&self.agreement.program.sources)
    }
}

impl Ledger {
    /// The given block, or the latest.
    pub fn header(&self, block: Option<u64>) -> Result<crate::Header> {
        block.map_or_else(
            || self.node.latest(),
            |block| self.node.header(block)?.ok_or_else(|| Error::refused(format!("the chain has no block {block}"))),
        )
    }

    pub(crate) fn place_of(&self, log: &RawLog) -> Result<Place> {
        let block = log.block_number.to();
        let time = log
            .block_timestamp
            .filter(|time| !time.is_zero())
            .map_or_else(|| self.header(Some(block)).map(|header| header.timestamp), Ok)?;
        Ok(Place { block, block_hash: log.block_hash, time: time.to(), transaction: log.transaction_hash })
    }

    pub fn is_canonical(&self, header: &crate::Header) -> Result<bool> {
        Ok(self.node.header(header.number.to::<u64>())?.is_some_and(|now| now.hash == header.hash))
    }
}
