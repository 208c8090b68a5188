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
    /// eFLINT files, run in order as one program; by default the `sources` of eflint.toml, and then its `scenario`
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
        Self::load_from(&self.selection())
    }

    /// The same, with the manifest's scenario if no file is named.
    pub fn load_with_scenario(&self) -> Result<Agreement> {
        let selection = self.selection();
        if !self.files.is_empty() {
            return Self::load_from(&selection);
        }
        let manifest = self.manifest.clone().or_else(|| Some(eflintc::MANIFEST.into()));
        Self::load_from(&Selection { files: selection.files_or_scenario()?, manifest, ..selection })
    }

    fn selection(&self) -> Selection {
        Selection { manifest: self.manifest.clone(), ..self.loading.selection(&self.files) }
    }

    fn load_from(selection: &Selection) -> Result<Agreement> {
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
