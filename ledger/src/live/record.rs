//! What a deployment records on the ledger, so that an address is all that anyone needs.

use std::collections::BTreeMap;
use std::io;

use alloy::primitives::Address;
use eflintc_model::Program;
use eflintc_solidity::{AbiMap, GENERATOR_REVISION, Manifest};
use eflintc_syntax::{Files, Limits, Loader};
use serde::{Deserialize, Serialize};

use crate::{Agreement, Build, Error, Result, Settings};

const MAGIC: &[u8] = b"eflintc\0";
const VERSION: u32 = 1;

/// On chain it is [`MAGIC`], then this as deflated JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub version: u32,
    pub compiler: String,
    pub generator: u32,
    pub settings: Settings,
    pub name: String,
    /// Each file's name and text. Folders are left out: they say more about a machine than about
    /// an agreement.
    pub files: Vec<(String, String)>,
    pub roots: Vec<usize>,
    /// The including file, the path as written, and the file that it meant.
    pub includes: Vec<(usize, String, usize)>,
    pub manifest: Option<usize>,
    /// What was generated, so that a later eflintc, which generates other code, can still rebuild it.
    pub solidity: String,
    pub map: AbiMap,
    pub relay: Address,
    pub parts: Vec<Address>,
    /// Each party's number, in decimal, and its account. An amendment has only new and changed ones.
    pub accounts: BTreeMap<String, Address>,
    pub migration: Option<String>,
}

impl Files for Record {
    fn resolve(&self, from: &str, path: &str) -> Result<String, String> {
        let name = |file: &usize| self.files.get(*file).map(|(name, _)| name.as_str());
        let include =
            self.includes.iter().find(|(including, written, _)| name(including) == Some(from) && written == path);
        include
            .and_then(|(_, _, target)| name(target))
            .map(str::to_owned)
            .ok_or_else(|| "it is not in the record".into())
    }

    fn read(&self, name: &str, _: usize) -> io::Result<Vec<u8>> {
        self.files
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, text)| text.clone().into_bytes())
            .ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Record {
    /// Without the addresses, which are only known once other things have been deployed.
    pub fn new(agreement: &Agreement, build: &Build) -> Self {
        let (sources, mut files) = (&agreement.program.sources, Vec::<(String, String)>::new());
        for file in sources.files() {
            let base = file.name.rsplit(['/', '\\']).next().unwrap_or_default();
            let name = if files.iter().any(|(name, _)| name == base) {
                format!("{}/{base}", files.len())
            } else {
                base.to_owned()
            };
            files.push((name, file.text.clone()));
        }
        Self {
            version: VERSION,
            compiler: concat!("eflintc ", env!("CARGO_PKG_VERSION")).into(),
            generator: GENERATOR_REVISION,
            settings: build.settings.clone(),
            name: agreement.name.clone(),
            files,
            roots: sources.roots.iter().map(|file| file.0 as usize).collect(),
            includes: sources
                .includes
                .iter()
                .map(|include| (include.from.0 as usize, include.path.clone(), include.target.0 as usize))
                .collect(),
            manifest: agreement.manifest.file.map(|file| file.0 as usize),
            solidity: build.contract.source.clone(),
            map: build.contract.map.clone(),
            relay: Address::ZERO,
            parts: Vec::new(),
            accounts: BTreeMap::new(),
            migration: None,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        const BEST: u8 = 10;
        [MAGIC, &miniz_oxide::deflate::compress_to_vec(serde_json::json!(self).to_string().as_bytes(), BEST)].concat()
    }

    pub fn decode(bytes: &[u8], limits: Limits) -> Result<Self> {
        let deflated = bytes
            .strip_prefix(MAGIC)
            .ok_or_else(|| Error::refused("this contract has no record of its source; `eflintc deploy` makes one"))?;
        let json = miniz_oxide::inflate::decompress_to_vec_with_limit(deflated, 2 * limits.source_bytes);
        let json = json.map_err(|_| {
            Error::refused(format!("the record is damaged, or holds more than {} bytes", 2 * limits.source_bytes))
        })?;
        let record: Self = super::read_versioned(&json, "the record", VERSION.into())?;
        if !(1..=GENERATOR_REVISION).contains(&record.generator) {
            return Err(Error::refused(format!(
                "this contract was made by {:?}, which is later than this eflintc; upgrade eflintc",
                record.compiler
            )));
        }
        if record
            .files
            .iter()
            .map(|(name, _)| name)
            .chain([&record.name, &record.compiler])
            .any(|name| name.contains(char::is_control))
        {
            return Err(Error::refused("the record has control characters in a name"));
        }
        Ok(record)
    }

    pub fn accounts(&self) -> BTreeMap<u128, Address> {
        self.accounts.iter().filter_map(|(party, account)| Some((party.parse().ok()?, *account))).collect()
    }

    /// Checks the recorded source. It can include what is in the record, and nothing else.
    pub fn agreement(&self, limits: Limits) -> Result<Agreement> {
        let file = |position: usize| {
            self.files.get(position).ok_or_else(|| Error::refused("the record names a file that it does not have"))
        };
        let mut loader = Loader::new(self, limits).with_l4(eflintc_l4::to_eflint);
        for &root in &self.roots {
            loader.file(&file(root)?.0);
        }
        let mut program = Program::check(loader.finish(), limits)?;
        let manifest =
            self.manifest.map(file).transpose()?.map(|(name, text)| program.sources.add(name.clone(), text.clone()));
        let manifest = manifest
            .map(|file| Manifest::parse(&program.sources, file))
            .transpose()
            .map_err(|error| Error::from(error).within(&program.sources))?;
        Ok(Agreement { name: self.name.clone(), ..Agreement::new(program, manifest.unwrap_or_default()) })
    }
}
