//! `eflint.toml`: what a deployment needs to know that is not eFLINT.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use eflintc_model::{Program, Spec, TypeId};
use eflintc_syntax::{Diagnostic, FileId, READING_FLAG, Sources, Span};
use serde::Deserialize;
use serde::de::{self, Deserializer};
use toml::Spanned;

use crate::{Clock, Offers, OpenTypes, Unit};

/// The name of a manifest that is found without being named.
pub const MANIFEST: &str = "eflint.toml";

/// The newest format. A manifest without a `version` is version 1.
pub const MANIFEST_VERSION: u32 = 2;

/// In place of the address of a token, this stands for the chain's coin.
pub const NATIVE: &str = "native";

/// The set of defaults that a manifest's `version` chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edition {
    /// Everything is offered, and the scenario shapes the contract.
    First,
    /// Only what is asked for, with an ABI for people.
    Second,
}

pub type Key = Spanned<String>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Manifest {
    version: Option<Spanned<u32>>,
    pub agreement: Agreement,
    pub parties: BTreeMap<Key, Spanned<String>>,
    pub bounds: BTreeMap<Key, Bound>,
    pub access: Access,
    pub governance: Option<Governance>,
    pub clock: Option<ClockKeys>,
    pub tokens: BTreeMap<Key, TokenKeys>,
    pub payments: BTreeMap<Key, PaymentKeys>,
    /// Where its text is among the program's sources.
    #[serde(skip)]
    pub file: Option<FileId>,
    /// The files of the program that are only a scenario.
    #[serde(skip)]
    scenario: BTreeSet<FileId>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Agreement {
    pub name: Option<Spanned<String>>,
    pub sources: Vec<String>,
    /// What is played after the sources, by commands that are given no files.
    pub scenario: Option<String>,
    pub batches: Option<Spanned<bool>>,
    pub signatures: Option<Spanned<bool>>,
    pub cases: Option<Spanned<bool>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenKeys {
    /// Or [`NATIVE`].
    pub address: Option<Spanned<String>>,
    /// An amount of 1 is this many places after the point of a whole token.
    pub decimals: Spanned<u8>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PaymentKeys {
    pub token: Key,
    pub amount: Key,
    pub from: Key,
    pub to: Key,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "WrittenAccess")]
pub struct Access {
    pub recorder: Option<Spanned<String>>,
    pub statable: Option<Vec<Key>>,
    pub internal: Vec<Key>,
    pub prevent: Vec<Key>,
    /// Where `prevent = "all"` is written.
    pub prevent_all: Option<Range<usize>>,
    /// For an act or event, the acts of other parties that it may perform without their consent.
    pub syncs: BTreeMap<Key, Vec<Key>>,
    /// For an act, the field whose value gets an account by it.
    pub admits: BTreeMap<Key, Key>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClockKeys {
    pub fact: Key,
    #[serde(default)]
    pub unit: Unit,
    pub offset: Option<Spanned<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenAccess {
    recorder: Option<Spanned<String>>,
    statable: Option<Vec<Key>>,
    internal: Vec<Key>,
    prevent: Option<Spanned<Selection>>,
    syncs: BTreeMap<Key, Vec<Key>>,
    admits: BTreeMap<Key, Key>,
}

enum Selection {
    All,
    Listed(Vec<Key>),
}

impl<'de> Deserialize<'de> for Selection {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Selection;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list of acts and events, or \"all\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Selection, E> {
                if text == "all" { Ok(Selection::All) } else { Err(E::invalid_value(de::Unexpected::Str(text), &self)) }
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, names: A) -> Result<Selection, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(names)).map(Selection::Listed)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

impl From<WrittenAccess> for Access {
    fn from(WrittenAccess { recorder, statable, internal, prevent, syncs, admits }: WrittenAccess) -> Self {
        let (prevent, prevent_all) = match prevent.map(|written| (written.span(), written.into_inner())) {
            Some((span, Selection::All)) => (Vec::new(), Some(span)),
            Some((_, Selection::Listed(names))) => (names, None),
            None => (Vec::new(), None),
        };
        Self { recorder, statable, internal, prevent, prevent_all, syncs, admits }
    }
}

impl Access {
    pub fn prevents_all(&self) -> bool {
        self.prevent_all.is_some()
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Governance {
    pub threshold: Spanned<u32>,
    pub voters: Option<Spanned<Vec<Key>>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub enum Bound {
    Strings(Vec<String>),
    Size(Size),
    /// Any string, which need not be known before it is used.
    Any,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Size {
    pub capacity: Option<u32>,
    pub min: Option<i64>,
    pub max: Option<i64>,
    /// The fields for each value of which there is that capacity.
    pub per: Option<Fields>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "`per` takes the name of a field, or a list of them")]
pub enum Fields {
    One(String),
    Several(Vec<String>),
}

impl Fields {
    pub fn names(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }
}

impl TryFrom<toml::Value> for Bound {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match value {
            toml::Value::Array(_) => value
                .try_into()
                .map(Self::Strings)
                .map_err(|_| "list strings here; bound integers with `{ min = 0, max = 9 }`".into()),
            toml::Value::Table(_) => value.try_into().map(Self::Size).map_err(|error| error.message().to_owned()),
            toml::Value::String(word) if word == "any" => Ok(Self::Any),
            _ => Err("expected a list of strings, `\"any\"`, `{ capacity = 256 }` or `{ min = 0, max = 9 }`".into()),
        }
    }
}

impl Manifest {
    /// Reads a text that has been added to `sources`, so that errors can point into it.
    pub fn parse(sources: &Sources, file: FileId) -> Result<Self, Diagnostic> {
        let text = &sources.file(file).text;
        let located = Self { file: Some(file), ..Self::default() };
        let explain = |error: toml::de::Error| {
            let diagnostic = Diagnostic::error(located.span(error.span().unwrap_or(0..0)), error.message().trim());
            let line = error
                .span()
                .and_then(|span| text.get(text[..span.start].rfind('\n').unwrap_or(0)..)?.trim_start().lines().next());
            match line.and_then(|line| line.chars().find(|c| matches!(c, '“' | '”' | '‘' | '’' | '\u{A0}'))) {
                Some('\u{A0}') => diagnostic.with_help("this line has a no-break space; TOML needs a plain one"),
                Some(_) => diagnostic.with_help("this line has curly quotes; TOML needs straight ones"),
                None => diagnostic,
            }
        };
        // A newer format may have keys that this one lacks, so the version is read first.
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<Spanned<u32>>,
        }
        if let Some(version) = toml::from_str::<Versioned>(text)
            .map_err(explain)?
            .version
            .filter(|version| !(1..=MANIFEST_VERSION).contains(version.get_ref()))
        {
            let message = format!(
                "this manifest has version {}, and this eflintc reads up to version {MANIFEST_VERSION}",
                version.get_ref()
            );
            return Err(Diagnostic::error(located.span(version.span()), message).with_help("upgrade eflintc"));
        }
        let manifest = Self { file: Some(file), ..toml::from_str(text).map_err(explain)? };
        let tokens =
            manifest.tokens.values().flat_map(|token| &token.address).filter(|address| address.get_ref() != NATIVE);
        for address in manifest.parties.values().chain(&manifest.access.recorder).chain(tokens) {
            let digits = address.get_ref().strip_prefix("0x").unwrap_or("");
            if digits.len() != 40 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                // No span: the text may be a private key, which must not be shown.
                let place = manifest.span(address.span()).map(|span| sources.location(span)).unwrap_or_default();
                return Err(Diagnostic::error(None, format!("{place}: an address is `0x` and 40 hexadecimal digits")));
            }
        }
        match manifest.second_edition_key().filter(|_| manifest.edition() == Edition::First) {
            Some(place) => {
                let error =
                    Diagnostic::error(manifest.span(place), "this needs `version = 2` at the top of the manifest");
                Err(error.with_help("`eflintc init --upgrade` rewrites the manifest with its choices spelled out"))
            }
            None => Ok(manifest),
        }
    }

    /// Where it has something that version 1 does not know.
    fn second_edition_key(&self) -> Option<Range<usize>> {
        let offers = self
            .agreement
            .batches
            .iter()
            .chain(&self.agreement.signatures)
            .chain(&self.agreement.cases)
            .map(Spanned::span);
        let voters = self.governance.iter().flat_map(|governance| &governance.voters).map(Spanned::span);
        let is_new = |bound: &Bound| matches!(bound, Bound::Any | Bound::Size(Size { per: Some(_), .. }));
        let bounds = self.bounds.iter().filter(|(_, bound)| is_new(bound)).map(|(name, _)| name);
        let clock = self.clock.iter().map(|clock| &clock.fact);
        let names = self.access.syncs.keys().chain(self.access.admits.keys()).chain(bounds).chain(clock);
        let names = names.chain(self.tokens.keys()).chain(self.payments.keys());
        offers.chain(voters).chain(names.map(Spanned::span)).chain(self.access.prevent_all.clone()).next()
    }

    /// Has `program` show the clock, and whatever is compared with it, as dates, and spell the
    /// address of a party in small letters.
    pub fn adapt(&self, program: &mut Program) {
        let spec = program.spec().clone();
        OpenTypes::of(&spec, self).keep_spelling(program);
        let clock = Clock::of(&spec, self).ok().flatten().filter(|clock| clock.unit == Unit::Day);
        clock.into_iter().for_each(|clock| program.checker.show_as_dates(clock.moments(&spec)));
    }

    pub fn edition(&self) -> Edition {
        if self.version() == 1 { Edition::First } else { Edition::Second }
    }

    /// As it is written, or [`NATIVE`].
    pub fn token_address(&self, name: &str) -> Option<&str> {
        let (_, keys) = self.tokens.iter().find(|(known, _)| known.get_ref() == name)?;
        keys.address.as_ref().map(|address| address.get_ref().as_str()).or((name == NATIVE).then_some(NATIVE))
    }

    /// Whether further cases can be opened from its contract.
    pub fn has_cases(&self) -> bool {
        self.agreement.cases.as_ref().is_some_and(|cases| *cases.get_ref())
    }

    pub fn offers(&self) -> Offers {
        let is_on = |given: &Option<Spanned<bool>>| {
            given.as_ref().map_or(self.edition() == Edition::First, |given| *given.get_ref())
        };
        Offers { batches: is_on(&self.agreement.batches), signatures: is_on(&self.agreement.signatures) }
    }

    /// Under version 2, sets the rest of `program` apart from the agreement's own files: those in
    /// `listed`, or without any those that declare something, and all that they include.
    pub fn tell_scenario_from(&mut self, program: &Program, listed: &[FileId]) {
        if self.edition() == Edition::Second {
            self.set_scenario_apart(program, listed);
        }
    }

    /// The same, under any version.
    pub fn set_scenario_apart(&mut self, program: &Program, listed: &[FileId]) {
        let declaring = program.phrases.iter().filter(|phrase| phrase.declares()).map(|phrase| phrase.span.file);
        let mut pending = if listed.is_empty() { declaring.collect() } else { listed.to_vec() };
        let files = (0..).map(FileId).zip(program.sources.files());
        pending.extend(files.filter(|(_, file)| file.name == READING_FLAG).map(|(id, _)| id));
        self.scenario =
            (0..program.sources.files().len() as u32).map(FileId).filter(|&file| Some(file) != self.file).collect();
        while let Some(file) = pending.pop() {
            if self.scenario.remove(&file) {
                let includes = program.sources.includes.iter().filter(|include| include.from == file);
                pending.extend(includes.map(|include| include.target));
            }
        }
    }

    /// Whether a file is part of the agreement, and not only of a scenario.
    pub fn owns(&self, file: FileId) -> bool {
        !self.scenario.contains(&file)
    }

    /// The agreement's own files that no other of them includes, in the order in which they are read.
    pub fn own_roots(&self, sources: &Sources) -> Vec<FileId> {
        if self.scenario.is_empty() {
            return sources.roots.clone();
        }
        let includes = sources.includes.iter().filter(|include| !self.owns(include.from));
        let entered = sources.roots.iter().copied().chain(includes.map(|include| include.target));
        let is_included =
            |file: FileId| sources.includes.iter().any(|include| include.target == file && self.owns(include.from));
        let roots: BTreeSet<FileId> = entered.filter(|&file| self.owns(file) && !is_included(file)).collect();
        roots.into_iter().collect()
    }

    /// The manifest without the types that `spec` does not declare yet.
    pub fn restricted_to(&self, spec: &Spec) -> Self {
        let mut manifest = self.clone();
        manifest.bounds.retain(|name, _| spec.find(name.get_ref()).is_some_and(|id| !spec[id].finite));
        let access = &mut manifest.access;
        for names in [&mut access.internal, &mut access.prevent].into_iter().chain(&mut access.statable) {
            names.retain(|name| spec.find(name.get_ref()).is_some());
        }
        manifest
    }

    pub(crate) fn resolve(&self, spec: &Spec, name: &Key) -> Result<TypeId, Diagnostic> {
        spec.find(name.get_ref()).ok_or_else(|| {
            self.refuse(name, "is not declared").suggesting(name.get_ref(), spec.types().map(|(_, ty)| &*ty.name))
        })
    }

    pub(crate) fn refuse(&self, name: &Key, problem: &str) -> Diagnostic {
        Diagnostic::error(self.span(name.span()), format!("`{}` {problem}", name.get_ref()))
    }

    pub fn version(&self) -> u32 {
        self.version.as_ref().map_or(1, |version| *version.get_ref())
    }

    pub fn span(&self, range: Range<usize>) -> Option<Span> {
        self.file.map(|file| Span { file, start: range.start as u32, end: range.end as u32 })
    }

    pub(crate) fn voters(&self) -> impl Iterator<Item = &str> {
        let voters = self.governance.iter().flat_map(|governance| &governance.voters);
        voters.flat_map(Spanned::get_ref).map(|name| name.get_ref().as_str())
    }

    /// Every string that a bound lists, and each voter. They need numbers before the program is compiled.
    pub fn strings(&self) -> impl Iterator<Item = &str> {
        self.bounds
            .values()
            .flat_map(|bound| if let Bound::Strings(strings) = bound { &strings[..] } else { &[] })
            .map(String::as_str)
            .chain(self.voters())
    }
}
