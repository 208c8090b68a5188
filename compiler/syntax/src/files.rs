//! Where a program's files come from. Only [`Disk`] touches the file system.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

pub trait Files {
    /// The name of the file that `#include "path"` means in the file named `from`.
    fn resolve(&self, from: &str, path: &str) -> Result<String, String>;

    /// Equal for two names of one file.
    fn identity(&self, name: &str) -> String {
        name.to_owned()
    }

    /// The file's bytes; more than `limit` of them only to show that it is too long.
    fn read(&self, name: &str, limit: usize) -> io::Result<Vec<u8>>;
}

/// For text from someone else, which must not read local files.
pub struct NoFiles;

impl Files for NoFiles {
    fn resolve(&self, _: &str, _: &str) -> Result<String, String> {
        Err("this text cannot include files".into())
    }

    fn read(&self, _: &str, _: usize) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::NotFound.into())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Disk {
    pub include_folders: Vec<PathBuf>,
}

impl Files for Disk {
    fn resolve(&self, from: &str, path: &str) -> Result<String, String> {
        let beside = Path::new(from).parent().unwrap_or(Path::new(""));
        let folders =
            || [beside].into_iter().chain(self.include_folders.iter().map(PathBuf::as_path)).chain([Path::new("")]);
        let portable = path.replace('\\', "/");
        let found = folders()
            .flat_map(|folder| [folder.join(&portable), folder.join(format!("{portable}.eflint"))])
            .find(|candidate| candidate.is_file());
        found.map(|file| file.to_string_lossy().into_owned()).ok_or_else(|| {
            let mut tried: Vec<String> =
                folders().map(|folder| format!("`{}`", Path::new(".").join(folder).display())).collect();
            tried.dedup();
            format!("it is not in {}; add its folder with `-i DIR`", tried.join(" or "))
        })
    }

    fn identity(&self, name: &str) -> String {
        std::fs::canonicalize(name).map_or_else(|_| name.to_owned(), |path| path.to_string_lossy().into_owned())
    }

    fn read(&self, name: &str, limit: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        File::open(name)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
