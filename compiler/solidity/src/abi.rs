//! The ABI map: which function, event and number of a contract stands for which eFLINT name.

use eflintc_model::ValueSet;
use serde::{Deserialize, Serialize};

pub const ABI_MAP_VERSION: u32 = 1;
/// The most gas in one transaction (EIP-7825).
pub const TRANSACTION_GAS_CAP: u64 = 1 << 24;
/// The most bytes of deployed code (EIP-170).
pub const CODE_SIZE_LIMIT: usize = 24_576;

/// The party that triggers events and states facts.
pub const RECORDER: u128 = 1 << 64;
/// An integer that is a party has this added, to keep it apart from names and the recorder.
pub const NUMBERED: i128 = 1 << 65;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AbiMap {
    pub version: u32,
    pub contract: String,
    /// The contracts to deploy first, if the agreement is too large for one.
    pub parts: Vec<String>,
    /// How it was split, which only solc's results decide. Generating it again takes this.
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
    /// Has the serial before the columns. The first column of an act is indexed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<String>,
    pub holds: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enabled: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub violated: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    /// The atomic eFLINT type.
    #[serde(rename = "type")]
    pub ty: String,
    /// `uint256` for a string and `int256` for an integer.
    pub abi: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryPoint {
    pub function: String,
    /// The most gas that a transaction calling it can use.
    pub gas: u64,
    /// What it adds to a batch.
    pub as_phrase: GasBound,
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
    /// `name(uint256,int256)`, with `leading` types before the columns.
    pub fn signature(&self, name: &str, leading: &[&str]) -> String {
        let types: Vec<&str> =
            leading.iter().copied().chain(self.columns.iter().map(|column| column.abi.as_str())).collect();
        format!("{name}({})", types.join(","))
    }

    pub fn is_act(&self) -> bool {
        self.sort == "act"
    }

    /// The signature of each function that the type has.
    pub fn functions(&self) -> Vec<String> {
        let views = [
            Some(&self.holds),
            self.enabled.as_ref(),
            self.violated.as_ref(),
            self.perform.as_ref().map(|entry| &entry.function),
        ];
        let plain = views.into_iter().flatten().map(|name| self.signature(name, &[]));
        plain.chain(self.state.iter().map(|entry| self.signature(&entry.function, &["uint8"]))).collect()
    }
}

impl AbiMap {
    pub fn find(&self, name: &str) -> Option<&TypeAbi> {
        self.types.iter().find(|ty| ty.name == name)
    }

    /// The names, and the integers, that can be the actor of an act that is called directly.
    pub fn actors(&self) -> [ValueSet; 2] {
        let columns =
            || self.types.iter().filter(|ty| ty.is_act() && ty.perform.is_some()).filter_map(|ty| ty.columns.first());
        ["uint256", "int256"].map(|abi| {
            let types = columns().filter(|column| column.abi == abi).filter_map(|column| self.find(&column.ty));
            ValueSet::from_ranges(types.flat_map(|ty| ty.values.iter().flatten().copied()).collect())
        })
    }

    /// Every actor as a party. There can be 2^64 of them.
    pub fn parties(&self) -> impl Iterator<Item = u128> + use<> {
        let [names, numbers] =
            self.actors().map(|values| values.ranges().to_vec().into_iter().flat_map(|(low, high)| low..=high));
        names.map(|code| code as u128).chain(numbers.map(|number| (NUMBERED + i128::from(number)) as u128))
    }

    /// The party that a name or an integer stands for.
    pub fn party(&self, text: &str) -> Option<u128> {
        let named = self.names.iter().position(|name| name == text).map(|code| code as u128);
        named.or_else(|| text.parse::<i64>().ok().map(|number| (NUMBERED + i128::from(number)) as u128))
    }

    pub fn party_name(&self, party: u128) -> String {
        match usize::try_from(party).ok().and_then(|code| self.names.get(code)) {
            Some(name) => name.clone(),
            None if party == RECORDER => "the recorder".into(),
            None => (party as i128).wrapping_sub(NUMBERED).to_string(),
        }
    }

    /// Each function that takes a step, with its bound.
    pub fn entry_points(&self) -> impl Iterator<Item = &EntryPoint> {
        self.types.iter().flat_map(|ty| ty.perform.iter().chain(&ty.state))
    }
}
