//! The ABI map: which function, event and number of a contract stands for which eFLINT name.

use eflintc_driver::{Contest, Party, Payment, Token, Unit};
use eflintc_model::ValueSet;
use serde::{Deserialize, Serialize};

use crate::KnownNames;

pub const ABI_MAP_VERSION: u32 = 2;
/// The most gas in one transaction (EIP-7825).
pub const TRANSACTION_GAS_CAP: u64 = 1 << 24;
/// The most bytes of deployed code (EIP-170).
pub const CODE_SIZE_LIMIT: usize = 24_576;

/// The party that triggers events and states facts.
pub const RECORDER: u128 = Party::RECORDER.0;
/// An integer that is a party has this added, to keep it apart from names and the recorder.
pub const NUMBERED: i128 = Party::ZERO.0 as i128;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AbiMap {
    pub version: u32,
    pub contract: String,
    /// The contracts to deploy first, if the agreement is too large for one.
    pub parts: Vec<String>,
    /// Set if the usual split did not fit, which only solc can tell. Generating it again takes this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part_weight: Option<usize>,
    pub governed: bool,
    /// Whether accounts are fixed in the code, and so must all be given to the constructor.
    pub immutable_accounts: bool,
    /// A string is passed as its position here.
    pub names: Vec<String>,
    pub types: Vec<TypeAbi>,
    /// What the opening can cost, in gas.
    pub opening_gas: u64,
    /// What a call of `perform` or `performFor` costs besides its phrases.
    pub batch_gas: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub features: Features,
    /// In how many ways one phrase of a batch could disable a prevented act in it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub contests: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock: Option<ClockAbi>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<Token>,
    /// Whether it has `openCase`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cases: bool,
    #[serde(skip)]
    pub known: KnownNames,
}

/// The `Var` that is the time of the block, plus `offset` seconds, in whole units since 1970.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClockAbi {
    pub fact: String,
    pub unit: Unit,
    pub offset: i64,
}

/// At most `capacity` instances can be stated that have the same values in the columns `per`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListAbi {
    pub per: Vec<usize>,
    pub capacity: u64,
}

/// What a contract has besides the functions of its types. Under manifest version 1 it has them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Features {
    /// `perform`
    pub batches: bool,
    /// `performFor`, and a relay among the arguments of the constructors.
    pub signatures: bool,
    /// `load` and `open`. Without them the constructor takes the record, and states the opening facts.
    pub loader: bool,
}

impl Default for Features {
    fn default() -> Self {
        Self { batches: true, signatures: true, loader: true }
    }
}

/// How a value is given in calls, events and lists of values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Passed {
    /// An integer as it is, and a string as its position among all `names`.
    #[default]
    Number,
    /// As its position among the `values` of its own type.
    Position,
    /// Not at all, since its type has one value.
    Omitted,
    /// As a `string` in a call, and elsewhere as [its number](crate::name_number).
    Text,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TypeAbi {
    /// As in the eFLINT source.
    pub name: String,
    /// As in events and errors: the name, in ASCII.
    pub label: String,
    /// Its number in a `Phrase`.
    pub kind: u32,
    pub sort: String,
    /// The values of an instance, nested fields flattened.
    pub columns: Vec<Column>,
    /// The inclusive ranges of its values on chain, for an atomic type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<Vec<(i64, i64)>>,
    /// The most instances that can be stated or derived, where there is such a limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capacity: Option<u64>,
    /// Whether the contract keeps what is stated true, and what is stated false.
    pub stores: [bool; 2],
    /// Whether violations that stand at the opening are emitted then.
    pub announced: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub perform: Option<EntryPoint>,
    /// Takes an `Operation` before the columns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<EntryPoint>,
    /// Has the serial before the columns. An act's first column is indexed, if it is of the actor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    /// Empty if there is no such view, since nothing of the type can hold, or `enabled` tells.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub holds: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enabled: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub violated: Option<String>,
    /// The enum of its values, for an atomic type that is passed by position.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enumeration: Option<String>,
    /// The `kind` of its actor or holder, if the party is that field as a whole and not its first value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub party_kind: Option<u32>,
    /// Whether its actor has to consent when another party's step synchronises with it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub needs_consent: bool,
    /// Whether it reverts when it is not enabled.
    #[serde(default, skip_serializing_if = "is_default")]
    pub prevented: bool,
    /// For an atomic type: whether it takes any string. It then has no `values`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub any: bool,
    /// Whether it then takes an address in any letter case, as the name of that account.
    #[serde(default, skip_serializing_if = "is_default")]
    pub names_accounts: bool,
    /// The column whose value gets the account that `perform` takes after the others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admits: Option<usize>,
    /// Emits a breach by time. Anyone can call it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub report: Option<EntryPoint>,
    /// The limits that it has besides `capacity`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lists: Vec<ListAbi>,
    /// The money that performing it moves.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub payment: Option<Payment>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    /// The atomic eFLINT type.
    #[serde(rename = "type")]
    pub ty: String,
    /// `int256` for an integer. For a string `uint256`, `uint8` if it is an enum, or `string` if it is open.
    pub abi: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub passed: Passed,
}

impl Column {
    pub fn is_text(&self) -> bool {
        self.abi != "int256"
    }

    /// Its type in an event.
    pub fn logged(&self) -> &str {
        if self.passed == Passed::Text { "uint256" } else { &self.abi }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryPoint {
    pub function: String,
    /// The most gas that a transaction calling it can use, at the prices of any fork up to Amsterdam.
    pub gas: u64,
    /// The part of `gas` that only Amsterdam charges, nearly all of it outside the cap on a transaction.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub surcharge: u64,
    /// What it adds to a batch.
    pub as_phrase: GasBound,
}

fn is_zero(gas: &u64) -> bool {
    *gas == 0
}

impl EntryPoint {
    /// The bound at Osaka's prices, which is what has to fit the cap on a transaction.
    pub fn capped_gas(&self) -> u64 {
        self.gas.saturating_sub(self.surcharge)
    }
}

/// A bound in parts that can be added, since memory and sets get dearer as they grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GasBound {
    pub execution: u64,
    pub memory_words: u64,
    pub set_entries: u64,
}

impl GasBound {
    pub fn plus(self, other: Self) -> Self {
        Self {
            execution: self.execution.saturating_add(other.execution),
            memory_words: self.memory_words.saturating_add(other.memory_words),
            set_entries: self.set_entries.saturating_add(other.set_entries),
        }
    }

    pub fn total(self) -> u64 {
        // A deeper path through a set needs two hashes that share 64 bits.
        const DEEPEST_SEARCH: u64 = 64;
        const PER_LEVEL: u64 = 260;
        let memory = self.memory_words.saturating_mul(self.memory_words) / 512
            + self.memory_words.saturating_mul(3).min(u64::MAX / 2);
        let searches = self.set_entries.saturating_mul((self.set_entries / 2).min(DEEPEST_SEARCH) * PER_LEVEL);
        self.execution.saturating_add(memory).saturating_add(searches)
    }
}

impl TypeAbi {
    /// `name(uint256,int256)`, with `leading` types before the columns. `name` is that of one of its
    /// functions, or of its event.
    pub fn signature(&self, name: &str, leading: &[&str]) -> String {
        let is_event = self.event.as_deref() == Some(name);
        let admits = self.admits.is_some() && self.perform.as_ref().is_some_and(|entry| entry.function == name);
        let columns = self.arguments().map(|column| if is_event { column.logged() } else { &column.abi });
        let types: Vec<&str> = leading.iter().copied().chain(columns).chain(admits.then_some("address")).collect();
        format!("{name}({})", types.join(","))
    }

    /// The columns that are passed.
    pub fn arguments(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.passed != Passed::Omitted)
    }

    /// The values of an atomic type on chain.
    pub fn domain(&self) -> ValueSet {
        ValueSet::from_ranges(self.values.clone().unwrap_or_default())
    }

    pub fn holds_view(&self) -> Option<&String> {
        Some(&self.holds).filter(|name| !name.is_empty())
    }

    pub fn is_act(&self) -> bool {
        self.sort == "act"
    }

    pub fn views(&self) -> impl Iterator<Item = &String> {
        self.holds_view().into_iter().chain(&self.enabled).chain(&self.violated)
    }

    /// The signature of each function that the type has.
    pub fn functions(&self) -> Vec<String> {
        let plain = self.views().chain(self.perform.iter().chain(&self.report).map(|entry| &entry.function));
        let plain = plain.map(|name| self.signature(name, &[]));
        plain.chain(self.state.iter().map(|entry| self.signature(&entry.function, &["uint8"]))).collect()
    }
}

impl AbiMap {
    /// How much room the contract's lists have.
    pub fn rooms(&self, spec: &eflintc_model::Spec) -> Vec<eflintc_driver::Room> {
        let types = self.types.iter().filter_map(|abi| Some((spec.find(&abi.name)?, abi)));
        let each = types.flat_map(|(ty, abi)| {
            let whole = abi.capacity.map(|capacity| (Vec::new(), capacity));
            let lists = abi.lists.iter().map(|list| (list.per.clone(), list.capacity));
            whole.into_iter().chain(lists).map(move |(per, capacity)| eflintc_driver::Room { ty, per, capacity })
        });
        each.collect()
    }

    pub fn find(&self, name: &str) -> Option<&TypeAbi> {
        self.types.iter().find(|ty| ty.name == name)
    }

    /// The most gas for a batch of so many phrases, whose own bounds add up to `phrases`.
    pub fn batch_bound(&self, count: usize, phrases: GasBound) -> u64 {
        const LOOKING_FOR_CONTEST: u64 = 4000;
        let (once, length) = (phrases.total().saturating_add(self.batch_gas), count as u64);
        if count < 2 || self.contests == 0 {
            return once;
        }
        // In how many of the orders' beginnings each phrase comes last.
        let turns =
            if count <= Contest::MOST_REHEARSED { (1..length).fold(1, |turns, others| turns * others + 1) } else { 0 };
        let rehearsal = phrases.total().saturating_add(length * self.batch_gas).saturating_mul(turns);
        once.saturating_add(rehearsal).saturating_add(LOOKING_FOR_CONTEST * length * self.contests as u64)
    }

    /// Each function that takes a step, with its bound.
    pub fn entry_points(&self) -> impl Iterator<Item = &EntryPoint> {
        self.types.iter().flat_map(|ty| ty.perform.iter().chain(&ty.state).chain(&ty.report))
    }
}
