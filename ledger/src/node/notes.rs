//! What one command tells the next about an endpoint. Losing it costs only time.

use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::Node;

const VERSION: u32 = 1;
/// A plan can be upgraded, so a range is found out again each day.
const RANGE_LIFETIME: u64 = 86_400;
/// By then every replica should have the block.
const BLOCK_LIFETIME: u64 = 30;
const UNUSED_FOR_LONG: Duration = Duration::from_secs(90 * 86_400);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Dated {
    value: u64,
    /// Seconds since 1970.
    time: u64,
}

#[derive(Default, Serialize, Deserialize)]
struct Notes {
    version: u32,
    widest_range: Option<Dated>,
    reached: Option<Dated>,
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs())
}

fn lasting(note: Option<Dated>, lifetime: u64) -> Option<u64> {
    note.filter(|note| now().abs_diff(note.time) < lifetime).map(|note| note.value)
}

/// Removes what has not changed for a long time.
pub(crate) fn sweep(folder: &Path) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = entry.metadata().and_then(|metadata| metadata.modified()).ok().and_then(|time| time.elapsed().ok());
        if age.is_some_and(|age| age > UNUSED_FOR_LONG) {
            let _ = std::fs::remove_dir_all(entry.path()).or_else(|_| std::fs::remove_file(entry.path()));
        }
    }
}

impl Node {
    fn notes_path(&self) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join("notes.json"))
    }

    fn notes(&self) -> Notes {
        let stored =
            self.notes_path().and_then(|path| serde_json::from_slice::<Notes>(&std::fs::read(path).ok()?).ok());
        stored.filter(|notes| notes.version == VERSION).unwrap_or_default()
    }

    fn amend_notes(&self, amend: impl FnOnce(&mut Notes)) {
        let Some(path) = self.notes_path() else { return };
        let mut notes = Notes { version: VERSION, ..self.notes() };
        amend(&mut notes);
        let _ = crate::write_whole(&path, serde_json::json!(notes).to_string());
    }

    pub(super) fn recall(&self) {
        self.folder.iter().filter(|own| !own.exists()).filter_map(|own| own.parent()).for_each(sweep);
        let notes = self.notes();
        let mut memory = self.memory();
        memory.widest_range = lasting(notes.widest_range, RANGE_LIFETIME).filter(|&blocks| blocks > 0);
        memory.heads.rumoured = lasting(notes.reached, BLOCK_LIFETIME).unwrap_or(0);
    }

    pub(super) fn note_widest_range(&self, blocks: u64) {
        self.memory().widest_range = Some(blocks);
        self.amend_notes(|notes| notes.widest_range = Some(Dated { value: blocks, time: now() }));
    }

    pub(super) fn note_reached(&self, block: u64) {
        self.amend_notes(|notes| notes.reached = Some(Dated { value: block, time: now() }));
    }
}
