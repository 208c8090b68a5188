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

    /// Returns once the change is on the disk.
    fn write(
        &self,
        change: impl FnOnce(&mut redb::Table<'_, (&str, u64), &str>) -> redb::Result,
    ) -> Result<(), Failure> {
        let transaction = self.0.begin_write().map_err(broken)?;
        change(&mut transaction.open_table(ENTRIES).map_err(broken)?).map_err(broken)?;
        transaction.commit().map_err(broken)
    }

    pub fn append(&self, case: &str, step: usize, entry: &Entry) -> Result<(), Failure> {
        self.write(|table| table.insert((case, step as u64), &*serde_json::json!(entry).to_string()).map(drop))
    }

    pub fn remove(&self, case: &str) -> Result<(), Failure> {
        self.write(|table| table.retain_in((case, 0)..=(case, u64::MAX), |_, _| false))
    }
}
