//! The arguments that name an agreement: its files and its manifest.

use std::path::PathBuf;

use anyhow::Result;
use eflintc::{Loaded, Selection};
use eflintc_ledger::{Agreement, Build, Stage};
use eflintc_syntax::Diagnostic;

use crate::diagnostics;
use crate::exit::Locate as _;
use crate::input::LoadArgs;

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

impl AgreementArgs {
    pub fn names_nothing(&self) -> bool {
        self.files.is_empty() && self.manifest.is_none()
    }

    /// The checked agreement, after showing its warnings.
    pub fn load(&self) -> Result<Agreement> {
        let selection = Selection { manifest: self.manifest.clone(), ..self.loading.selection(&self.files) };
        let Loaded { agreement, warnings } = selection.load()?;
        diagnostics::show(&agreement.program.sources, &warnings);
        Ok(agreement)
    }
}

pub fn last_stage(agreement: &Agreement) -> Result<Stage> {
    agreement.last_stage().locate(&agreement.program)
}

pub fn show_warnings(agreement: &Agreement, build: &Build) {
    let from_solc = build.solc_warnings.iter().map(|warning| Diagnostic::warning(None, format!("solc: {warning}")));
    diagnostics::show(
        &agreement.program.sources,
        &build.contract.warnings.iter().cloned().chain(from_solc).collect::<Vec<_>>(),
    );
}
