//! Writing a file whole or not at all.

use std::fs;
use std::io::Write as _;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

/// The content, complete and on disk beside where it will go.
fn stage(path: &Path, content: &[u8]) -> Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
    let mut builder = tempfile::Builder::new();
    // Left to the umask, as for any other file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder.tempfile_in(folder).map_err(Error::io("write", path))?;
    file.write_all(content).and_then(|()| file.as_file().sync_all()).map_err(Error::io("write", path))?;
    Ok(file)
}

fn publish(file: NamedTempFile, path: &Path) -> Result<()> {
    file.persist(path).map(drop).map_err(|error| Error::io("write", path)(error.error))
}

pub fn write_whole(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    publish(stage(path, content.as_ref())?, path)
}

/// Replaces nothing until every file has been written.
pub fn write_all(files: &[(PathBuf, String)]) -> Result<()> {
    let staged = files.iter().map(|(path, text)| stage(path, text.as_bytes())).collect::<Result<Vec<_>>>()?;
    staged.into_iter().zip(files).try_for_each(|(file, (path, _))| publish(file, path))
}
