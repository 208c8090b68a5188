//! Cases on disk: the agreement's text, and for each case the entries of its history.

use std::collections::BTreeMap;
use std::path::Path;

use redb::{Database, ReadableDatabase as _, ReadableTable as _, TableDefinition};

use super::Entry;
use crate::{Cause, Failure};

const VERSION: &str = "1";
const ABOUT: TableDefinition<&str, &str> = TableDefinition::new("about");
/// By case and step. Step 0 is the opening of the case.
const ENTRIES: TableDefinition<(&str, u64), &str> = TableDefinition::new("entries");

/// The hash of a token, by case and party.
const TOKENS: TableDefinition<(&str, &str), &str> = TableDefinition::new("tokens");

pub type Tokens = BTreeMap<String, BTreeMap<String, String>>;

pub struct Store(Database);

fn broken(error: impl std::fmt::Display) -> Failure {
    Cause::Internal.because(format_args!("the database of cases failed: {error}"))
}

impl Store {
    pub fn open(folder: &Path, agreement: &str) -> Result<Self, Failure> {
        let path = folder.join("cases.redb");
        std::fs::create_dir_all(folder).map_err(broken)?;
        let store = Self(Database::create(&path).map_err(|error| broken(format_args!("{}: {error}", path.display())))?);
        let transaction = store.0.begin_write().map_err(broken)?;
        transaction.open_table(ENTRIES).map_err(broken)?;
        transaction.open_table(TOKENS).map_err(broken)?;
        let mut about = transaction.open_table(ABOUT).map_err(broken)?;
        for (key, ours, otherwise) in [
            ("version", VERSION, "was written by a later eflintc; upgrade eflintc"),
            ("agreement", agreement, "holds cases of another agreement; serve that one, or give another folder"),
        ] {
            if about.insert(key, ours).map_err(broken)?.is_some_and(|theirs| theirs.value() != ours) {
                return Err(Cause::Conflict.because(format_args!("`{}` {otherwise}", folder.display())));
            }
        }
        drop(about);
        transaction.commit().map_err(broken).map(|()| store)
    }

    pub fn load(&self) -> Result<BTreeMap<String, Vec<Entry>>, Failure> {
        let mut cases = BTreeMap::<String, Vec<Entry>>::new();
        for row in self.0.begin_read().map_err(broken)?.open_table(ENTRIES).map_err(broken)?.iter().map_err(broken)? {
            let (key, entry) = row.map_err(broken)?;
            cases.entry(key.value().0.into()).or_default().push(serde_json::from_str(entry.value()).map_err(broken)?);
        }
        Ok(cases)
    }

    pub fn tokens(&self) -> Result<Tokens, Failure> {
        let mut tokens = Tokens::new();
        for row in self.0.begin_read().map_err(broken)?.open_table(TOKENS).map_err(broken)?.iter().map_err(broken)? {
            let (key, hash) = row.map_err(broken)?;
            let (case, party) = key.value();
            tokens.entry(case.into()).or_default().insert(party.into(), hash.value().into());
        }
        Ok(tokens)
    }

    /// Returns once the change is on the disk.
    fn write(&self, change: impl FnOnce(&redb::WriteTransaction) -> Result<(), redb::Error>) -> Result<(), Failure> {
        let transaction = self.0.begin_write().map_err(broken)?;
        change(&transaction).map_err(broken)?;
        transaction.commit().map_err(broken)
    }

    pub fn append(&self, case: &str, step: usize, entry: &Entry) -> Result<(), Failure> {
        let entry = serde_json::json!(entry).to_string();
        self.write(|transaction| Ok(transaction.open_table(ENTRIES)?.insert((case, step as u64), &*entry).map(drop)?))
    }

    pub fn set_token(&self, case: &str, party: &str, hash: &str) -> Result<(), Failure> {
        self.write(|transaction| Ok(transaction.open_table(TOKENS)?.insert((case, party), hash).map(drop)?))
    }

    pub fn remove(&self, case: &str) -> Result<(), Failure> {
        self.write(|transaction| {
            transaction.open_table(TOKENS)?.retain_in((case, "")..(&*format!("{case}\0"), ""), |_, _| false)?;
            Ok(transaction.open_table(ENTRIES)?.retain_in((case, 0)..=(case, u64::MAX), |_, _| false)?)
        })
    }
}
