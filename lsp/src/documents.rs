//! Files as the editor has them, and otherwise as the disk does.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use eflintc_syntax::{Disk, Files, Limits, ParseMemory, decode};
use lsp_types::Url;

use crate::Refusal;

/// Of the files beside one, so many are looked into, so many folders down.
const MOST_NEIGHBOURS: usize = 500;
const DEEPEST_FOLDER: usize = 3;

pub struct Documents {
    open: BTreeMap<PathBuf, String>,
    disk: Disk,
    pub limits: Limits,
    pub parsed: ParseMemory,
}

/// Without `.` and `..`. Links are left alone, since the editor knows a file by the path that it opened.
pub fn tidied(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components() {
        if part == std::path::Component::ParentDir { _ = tidy.pop() } else { tidy.push(part) }
    }
    tidy
}

pub fn path_of(url: &Url) -> Result<PathBuf, Refusal> {
    url.to_file_path().map(|path| tidied(&path)).map_err(|()| "only files are served".into())
}

pub fn url_of(path: &Path) -> Option<Url> {
    Url::from_file_path(path).ok()
}

impl Documents {
    pub fn new(include_folders: Vec<PathBuf>, limits: Limits) -> Self {
        Self { open: BTreeMap::new(), disk: Disk { include_folders }, limits, parsed: ParseMemory::default() }
    }

    /// `None` closes it.
    pub fn set(&mut self, path: PathBuf, text: Option<String>) {
        match text {
            Some(text) => _ = self.open.insert(path, text),
            None => {
                self.open.remove(&path);
                self.parsed = ParseMemory::default();
            }
        }
    }

    pub fn open_paths(&self) -> Vec<PathBuf> {
        self.open.keys().cloned().collect()
    }

    pub fn bytes(&self, path: &Path) -> Option<Vec<u8>> {
        self.read(&path.to_string_lossy(), self.limits.source_bytes).ok()
    }

    pub fn text(&self, path: &Path) -> Option<String> {
        decode(&self.bytes(path)?).ok().map(|decoded| decoded.text)
    }

    /// The eFLINT files in a folder, and with `is_deep` those below it.
    pub fn under(&self, folder: &Path, is_deep: bool) -> Vec<PathBuf> {
        let (mut files, mut folders) = (Vec::new(), vec![(folder.to_owned(), 0)]);
        while let Some((folder, depth)) = folders.pop().filter(|_| files.len() < MOST_NEIGHBOURS) {
            for path in folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
                let is_foreign = path
                    .file_name()
                    .is_some_and(|name| name.to_string_lossy().starts_with('.') || name == "node_modules");
                if path.extension().is_some_and(|extension| extension == "eflint") {
                    files.push(path);
                } else if is_deep && depth < DEEPEST_FOLDER && !is_foreign && path.is_dir() {
                    folders.push((path, depth + 1));
                }
            }
        }
        files.sort();
        files
    }
}

impl Files for Documents {
    fn resolve(&self, from: &str, path: &str) -> Result<String, String> {
        let unsaved = Some(tidied(&Path::new(from).with_file_name("").join(path)))
            .filter(|beside| self.open.contains_key(beside));
        let found = unsaved.map_or_else(|| self.disk.resolve(from, path).map(|found| tidied(Path::new(&found))), Ok)?;
        Ok(found.to_string_lossy().into_owned())
    }

    fn read(&self, name: &str, limit: usize) -> io::Result<Vec<u8>> {
        self.open.get(Path::new(name)).map_or_else(|| self.disk.read(name, limit), |text| Ok(text.clone().into_bytes()))
    }
}
