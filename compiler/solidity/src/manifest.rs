//! `eflint.toml`: what a deployment needs to know that is not eFLINT.

use std::collections::BTreeMap;
use std::ops::Range;

use eflintc_syntax::{Diagnostic, FileId, Sources, Span};
use serde::Deserialize;
use toml::Spanned;

/// The newest format. A manifest without a `version` is version 1.
pub const MANIFEST_VERSION: u32 = 1;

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
    /// Where its text is among the program's sources.
    #[serde(skip)]
    pub file: Option<FileId>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Agreement {
    pub name: Option<Spanned<String>>,
    pub sources: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    pub recorder: Option<Spanned<String>>,
    pub statable: Option<Vec<Key>>,
    pub internal: Vec<Key>,
    pub prevent: Vec<Key>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Governance {
    pub threshold: Spanned<u32>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
pub enum Bound {
    Strings(Vec<String>),
    Size(Size),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Size {
    pub capacity: Option<u32>,
    pub min: Option<i64>,
    pub max: Option<i64>,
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
            _ => Err("expected a list of strings, `{ capacity = 256 }` or `{ min = 0, max = 9 }`".into()),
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
                "this manifest has version {}, and this eflintc reads version {MANIFEST_VERSION}",
                version.get_ref()
            );
            return Err(Diagnostic::error(located.span(version.span()), message).with_help("upgrade eflintc"));
        }
        let manifest = Self { file: Some(file), ..toml::from_str(text).map_err(explain)? };
        for address in manifest.parties.values().chain(&manifest.access.recorder) {
            let digits = address.get_ref().strip_prefix("0x").unwrap_or("");
            if digits.len() != 40 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                // No span: the text may be a private key, which must not be shown.
                let place = manifest.span(address.span()).map(|span| sources.location(span)).unwrap_or_default();
                return Err(Diagnostic::error(None, format!("{place}: an address is `0x` and 40 hexadecimal digits")));
            }
        }
        Ok(manifest)
    }

    pub fn version(&self) -> u32 {
        self.version.as_ref().map_or(1, |version| *version.get_ref())
    }

    pub fn span(&self, range: Range<usize>) -> Option<Span> {
        self.file.map(|file| Span { file, start: range.start as u32, end: range.end as u32 })
    }

    /// Every string that a bound lists. They need numbers before the program is compiled.
    pub fn strings(&self) -> impl Iterator<Item = &str> {
        self.bounds
            .values()
            .flat_map(|bound| if let Bound::Strings(strings) = bound { &strings[..] } else { &[] })
            .map(String::as_str)
    }
}
