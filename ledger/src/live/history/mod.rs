//! Replays an agreement's logs through the interpreter, and notes wherever the two differ.

mod checks;
mod money;
pub(crate) mod reading;
mod replay;
mod time;

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, B256};
use eflintc_interp::{Interpreter, Options, Outcome, Request, ViolationKind};
use eflintc_model::{Change, Instance};
use serde::Serialize;

use crate::live::{Carried, Ledger, Version};
use crate::money::{Books, Movement};
use crate::node::logs::{Pager, RawLog, Reuse};
use crate::{Admitted, Emitted, Error, Result};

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
        /// The parties that it gives their first accounts.
        admitted: &'a Admitted,
        moved: &'a [Movement],
    },
    /// Time has passed. Any violation in the outcome begins at just this tick.
    Tick {
        tick: i64,
    },
    /// Someone has had the contract emit a breach by time.
    Report(&'a Instance),
    Withdrawal(&'a Movement),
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
    pub books: &'a Books,
    pub is_open: bool,
    pub place: Place,
}

impl Scene<'_> {
    pub fn account(&self, party: u128) -> Option<Address> {
        self.version.codec.own_account(party).or_else(|| self.accounts.get(&party).copied())
    }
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

/// The logs of one step, report or opening.
#[derive(Default)]
struct Group {
    place: Place,
    /// `None` for an opening.
    serial: Option<u64>,
    records: Vec<Request>,
    violations: Vec<(ViolationKind, Instance, Option<u128>)>,
    admitted: Vec<(u128, Address)>,
    moved: Vec<Movement>,
    is_report: bool,
}

#[derive(Clone)]
pub struct History {
    pub versions: Vec<Version>,
    current: usize,
    pub interpreter: Interpreter,
    pub accounts: BTreeMap<u128, Address>,
    /// They go on through amendments.
    pub books: Books,
    pub records: u64,
    pub is_open: bool,
    pub has_opened: bool,
    pub findings: Vec<Finding>,
    /// The state that the current contract should have been loaded with, and what it was.
    carried: Option<Carried>,
    loaded: Vec<(Change, Instance)>,
    /// Violations that stood under the predecessor, and so do not begin with its successor.
    inherited: BTreeSet<String>,
    pub(crate) emitted: Emitted,
    /// If it can be amended: the record at which each fact was stated, unless that was before the opening.
    pub(crate) stated_at: BTreeMap<Instance, u64>,
    /// The time of the last record, or of the opening.
    pub(crate) recorded_at: u64,
    /// The last block whose time the clock has reached.
    clocked: u64,
    /// The block of the last record, or of the deployment.
    recorded_in: u64,
    pager: Pager,
    /// Those of the earlier interpretations, until what they hold is kept.
    replaced_pagers: Vec<Pager>,
    count: Option<reading::Count>,
    options: Options,
}

impl History {
    /// Before the first block. `reasons` makes it explain violations.
    pub fn new(versions: Vec<Version>, reasons: bool) -> Result<Self> {
        let (first, options) = (&versions[0], Options { reasons, ..Options::default() });
        let interpreter = first.interpreter(&first.stage.last, options)?;
        let (pager, recorded_in) = (Self::pager_for(first, Reuse::Whole), first.deployed_at);
        let (accounts, findings, loaded, inherited) = Default::default();
        Ok(Self {
            versions,
            current: 0,
            interpreter,
            accounts,
            books: Books::default(),
            records: 0,
            is_open: false,
            has_opened: false,
            findings,
            carried: None,
            loaded,
            inherited,
            emitted: Emitted::default(),
            stated_at: BTreeMap::new(),
            recorded_at: 0,
            clocked: 0,
            recorded_in,
            pager,
            replaced_pagers: Vec::new(),
            count: None,
            options,
        })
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

    fn hand_over(&mut self) -> Result<()> {
        let mut successor = self.versions[self.current + 1].clone();
        let carried = self.carry_to(&mut successor)?;
        self.versions[self.current + 1] = successor;
        let (old, new) = (&self.versions[self.current], &self.versions[self.current + 1]);
        self.emitted = Emitted::default();
        self.stated_at.clear();
        self.inherited = self.interpreter.violated().iter().map(|instance| old.printer().typed(instance)).collect();
        self.interpreter = new.interpreter(&carried.stated, self.options)?;
        let pager = Self::pager_for(new, self.pager.reuse);
        self.replaced_pagers.push(std::mem::replace(&mut self.pager, pager));
        self.carried = Some(carried);
        self.recorded_in = new.deployed_at;
        (self.current, self.accounts, self.records, self.is_open, self.has_opened) =
            (self.current + 1, BTreeMap::new(), 0, false, false);
        Ok(())
    }

    pub(crate) fn scene(&mut self, place: Place) -> Scene<'_> {
        Scene {
            number: self.current,
            version: &self.versions[self.current],
            interpreter: &mut self.interpreter,
            accounts: &self.accounts,
            books: &self.books,
            is_open: self.is_open,
            place,
        }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "block {}", self.block)?;
        if self.transaction.is_zero() { Ok(()) } else { write!(f, ", transaction {}", self.transaction) }
    }
}

impl Version {
    /// An error of the interpreter, which points into the recorded source.
    pub fn failure(&self, error: eflintc_interp::Error) -> Error {
        Error::from(error).within(&self.agreement.program.sources)
    }
}

impl Ledger {
    pub(crate) fn place_of(&self, log: &RawLog) -> Result<Place> {
        let block = log.block_number.to();
        let time = log
            .block_timestamp
            .filter(|time| !time.is_zero())
            .map_or_else(|| self.known_header(block).map(|header| header.timestamp), Ok)?;
        Ok(Place { block, block_hash: log.block_hash, time: time.to(), transaction: log.transaction_hash })
    }
}
