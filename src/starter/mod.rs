//! A new project: a small agreement, its scenario and its manifest.

use std::path::{Path, PathBuf};

use eflintc_driver::{Error, Result};

use crate::MANIFEST;

const SCENARIO: &str = "scenario.eflint";

/// Makes the folder, which may exist if it is empty. Returns the files in it.
pub fn new_project(folder: &Path) -> Result<Vec<PathBuf>> {
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
    if !is_plain || format!("{name}.eflint").eq_ignore_ascii_case(SCENARIO) {
        return Err(Error::refused(
            "a project's name has letters, digits, `-` and `_`, starts with a letter, and is not `scenario`",
        ));
    }
    if folder.is_file() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::refused(format!(
            "`{}` is there already; `eflintc init` gives existing files a manifest",
            folder.display()
        )));
    }
    let texts = [
        (format!("{name}.eflint"), include_str!("agreement.eflint")),
        (SCENARIO.into(), include_str!("scenario.eflint")),
        (MANIFEST.into(), include_str!("manifest.toml")),
    ];
    let files = texts.map(|(file, text)| (folder.join(file), text.replace("NAME", name)));
    eflintc_toolchain::files::write_all(&files)?;
    Ok(files.map(|(path, _)| path).into())
}
