//! The arguments that name an agreement: its files and its manifest.

use std::path::{Path, PathBuf};

use anyhow::Result;
use eflintc_ledger::{Agreement, Build, Stage};
use eflintc_model::Program;
use eflintc_solidity::Manifest;
use eflintc_syntax::{Diagnostic, Disk, FileId, Files as _, Sources, decode};

use crate::diagnostics;
use crate::exit::{Locate as _, bad_input, located};
use crate::input::LoadArgs;

pub const MANIFEST: &str = "eflint.toml";
const LONGEST_MANIFEST: usize = 4 << 20;

#[derive(clap::Args, Clone)]
pub struct AgreementArgs {
    /// eFLINT files, run in order as one program; by default the `sources` of eflint.toml
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The manifest; by default an eflint.toml beside the first file
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    #[command(flatten)]
    pub loading: LoadArgs,
}

fn read_manifest(path: &Path, sources: &mut Sources) -> Result<FileId> {
    let name = path.to_string_lossy();
    let unreadable = |cause: String| bad_input(format!("cannot read `{name}`: {cause}"));
    let bytes = Disk::default().read(&name, LONGEST_MANIFEST).map_err(|error| unreadable(error.to_string()))?;
    if bytes.len() > LONGEST_MANIFEST {
        return Err(unreadable(format!("a manifest can have {LONGEST_MANIFEST} bytes")));
    }
    Ok(sources.add(name.to_string(), decode(&bytes).map_err(unreadable)?.text))
}

fn parse_manifest(path: &Path, sources: &mut Sources) -> Result<Manifest> {
    let file = read_manifest(path, sources)?;
    Manifest::parse(sources, file).map_err(|error| located(sources, error))
}

impl AgreementArgs {
    pub fn names_nothing(&self) -> bool {
        self.files.is_empty() && self.manifest.is_none()
    }

    /// The checked agreement, after showing its warnings.
    pub fn load(&self) -> Result<Agreement> {
        let beside = self.files.first().and_then(|file| file.parent()).unwrap_or(Path::new("")).join(MANIFEST);
        let mut path = self.manifest.clone().or_else(|| beside.is_file().then_some(beside));
        let listed: Vec<PathBuf> = match &path {
            Some(path) => parse_manifest(path, &mut Sources::default())?
                .agreement
                .sources
                .iter()
                .map(|source| path.with_file_name("").join(source))
                .collect(),
            None => Vec::new(),
        };
        let files = if self.files.is_empty() { &listed } else { &self.files };
        if files.is_empty() {
            return Err(bad_input(format!("give an eFLINT file, or list `sources` under `[agreement]` in {MANIFEST}")));
        }
        let mut program = self.loading.check(files, false)?;
        diagnostics::show(&program.sources, &program.warnings);
        if let Some(other) =
            path.take_if(|_| self.manifest.is_none() && !listed.is_empty() && !uses_any(&program, &listed))
        {
            diagnostics::show(
                &program.sources,
                &[Diagnostic::warning(None, format!("`{}` is for other sources, so it is not used", other.display()))],
            );
        }
        let manifest = path.map(|path| parse_manifest(&path, &mut program.sources)).transpose()?;
        Ok(Agreement::new(program, manifest.unwrap_or_default()))
    }
}

fn uses_any(program: &Program, listed: &[PathBuf]) -> bool {
    let identity = |name: &str| Disk::default().identity(name);
    program
        .sources
        .files()
        .iter()
        .any(|file| listed.iter().any(|source| identity(&source.to_string_lossy()) == identity(&file.name)))
}

/// The agreement's last interpretation, which is the one that gets deployed.
pub fn last_stage(agreement: &Agreement) -> Result<Stage> {
    Ok(Stage::survey(&agreement.program).locate(&agreement.program)?.pop().expect("a program has at least one stage"))
}

pub fn show_warnings(agreement: &Agreement, build: &Build) {
    let from_solc = build.solc_warnings.iter().map(|warning| Diagnostic::warning(None, format!("solc: {warning}")));
    diagnostics::show(
        &agreement.program.sources,
        &build.contract.warnings.iter().cloned().chain(from_solc).collect::<Vec<_>>(),
    );
}
