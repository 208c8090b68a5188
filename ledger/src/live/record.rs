//! What a deployment records on the ledger, so that an address is all that anyone needs.

use std::collections::BTreeMap;
use std::io;

use alloy::primitives::{Address, B256};
use eflintc_driver::Edition;
use eflintc_model::Program;
use eflintc_solidity::{AbiMap, GENERATOR_REVISION, Manifest, RECORDER};
use eflintc_syntax::{FileId, Files, Limits, Loader, Sources};
use miniz_oxide::deflate::core::{CompressorOxide, TDEFLFlush, compress_to_output, create_comp_flags_from_zip_params};
use serde::{Deserialize, Serialize};

use crate::{Agreement, Build, Error, Result, Settings};

const MAGIC: &[u8] = b"eflintc\0";
const BEST_COMPRESSION: u8 = 10;
const VERSION: u32 = 2;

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
    /// What was generated. Manifest version 2 saves the gas, and has only the hashes in `code`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub solidity: String,
    /// The hash of the creation code of the contract and of each part, by which a later eflintc,
    /// which generates other code, still knows them.
    #[serde(default)]
    pub code: Vec<B256>,
    pub map: AbiMap,
    pub relay: Address,
    pub parts: Vec<Address>,
    /// Each party's number, in decimal, and its account. An amendment has only new and changed ones.
    pub accounts: BTreeMap<String, Address>,
    /// The open names among those parties.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    pub migration: Option<String>,
    /// The blocks in which to look for the creation of the relay, the parts and the registry.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub created_in: BTreeMap<Address, u64>,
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
        let (sources, manifest) = (&agreement.program.sources, &agreement.manifest);
        let own: Vec<FileId> =
            (0..sources.files().len() as u32).map(FileId).filter(|&file| manifest.owns(file)).collect();
        let position = |file: FileId| own.binary_search(&file).ok();
        let includes = sources.includes.iter();
        let mut files = Vec::<(String, String)>::new();
        for file in own.iter().map(|&file| sources.file(file)) {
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
            roots: manifest.own_roots(sources).into_iter().filter_map(position).collect(),
            includes: includes
                .filter_map(|include| Some((position(include.from)?, include.path.clone(), position(include.target)?)))
                .collect(),
            manifest: manifest.file.and_then(position),
            solidity: if manifest.edition() == Edition::First { build.contract.source.clone() } else { String::new() },
            code: build.code_hashes(),
            map: build.contract.map.clone(),
            relay: Address::ZERO,
            parts: Vec::new(),
            accounts: BTreeMap::new(),
            names: Vec::new(),
            migration: None,
            created_in: BTreeMap::new(),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        [
            MAGIC,
            &miniz_oxide::deflate::compress_to_vec(serde_json::json!(self).to_string().as_bytes(), BEST_COMPRESSION),
        ]
        .concat()
    }

    /// The encoding up to the addresses, for a script to complete. What is left is one last block,
    /// not compressed, with `"relay"`, `"parts"`, `"accounts"` and the closing brace.
    pub(crate) fn encode_beginning(&self) -> Vec<u8> {
        const RAW: i32 = -15;
        let mut fields = serde_json::json!(self);
        fields
            .as_object_mut()
            .into_iter()
            .for_each(|fields| fields.retain(|key, _| !["relay", "parts", "accounts"].contains(&&**key)));
        let mut text = fields.to_string();
        text.replace_range(text.len() - 1.., ",");
        let mut compressor = CompressorOxide::new(create_comp_flags_from_zip_params(BEST_COMPRESSION.into(), RAW, 0));
        let mut bytes = MAGIC.to_vec();
        compress_to_output(&mut compressor, text.as_bytes(), TDEFLFlush::Sync, |chunk| {
            bytes.extend_from_slice(chunk);
            true
        });
        bytes
    }

    pub fn decode(bytes: &[u8], limits: Limits) -> Result<Self> {
        let deflated = bytes
            .strip_prefix(MAGIC)
            .ok_or_else(|| Error::refused("this contract has no record of its source; `eflintc deploy` makes one"))?;
        let json = miniz_oxide::inflate::decompress_to_vec_with_limit(deflated, 2 * limits.source_bytes);
        let json = json.map_err(|_| {
            Error::refused(format!("the record is damaged, or holds more than {} bytes", 2 * limits.source_bytes))
        })?;
        let record: Self = crate::live::read_versioned(&json, "the record", VERSION.into())?;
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

    /// Those that a first interpretation opens with. Code that holds its accounts has no room for
    /// one of a party who never acts.
    pub(crate) fn bound_accounts(&self) -> BTreeMap<u128, Address> {
        let mut accounts = self.accounts();
        accounts.retain(|&party, _| !self.map.immutable_accounts || party == RECORDER || self.map.is_actor(party));
        accounts
    }

    /// The name of a file that is in the record and has not been read into `sources`.
    pub(crate) fn unused_file(&self, sources: &Sources) -> Option<&str> {
        let mut unread: Vec<&str> = sources.files().iter().map(|file| file.name.as_str()).collect();
        unread.sort_unstable();
        unread.dedup();
        let mut names = self.files.iter().map(|(name, _)| name.as_str());
        names.find(|name| unread.binary_search(name).map(|position| unread.remove(position)).is_err())
    }

    /// Checks the recorded source. It can include what is in the record, and nothing else.
    pub fn agreement(&self, limits: Limits) -> Result<Agreement> {
        let file = |position: usize| {
            self.files.get(position).ok_or_else(|| Error::refused("the record names a file that it does not have"))
        };
        let mut loader = Loader::new(self, limits).with_l4(eflintc_l4::to_eflint).with_dates(self.generator > 1);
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
