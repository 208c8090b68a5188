//! `eflintc init`

use std::path::{Path, PathBuf};

use anyhow::Result;
use eflintc::{Agreement, Loaded, MANIFEST, Manifest, declaring_files, first_manifest, upgraded_manifest};
use eflintc_ledger::write_whole;
use serde_json::json;

use crate::diagnostics;
use crate::exit::{Locate as _, Status, bad_input};
use crate::input::LoadArgs;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// Replace a manifest that is there
    #[arg(long)]
    force: bool,
    /// Rewrite the manifest as version 2, with what version 1 gave by default spelled out. Give the scenario too, if it has shaped the contract
    #[arg(long, conflicts_with = "force")]
    upgrade: bool,
    /// The manifest to write; by default an eflint.toml beside the first file
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// eFLINT files, run in order as one program
    #[arg(value_name = "FILE", required_unless_present = "upgrade")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    loading: LoadArgs,
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    let beside = args.files.first().and_then(|file| file.parent()).unwrap_or(Path::new("")).join(MANIFEST);
    let path = args.manifest.clone().unwrap_or(beside);
    let text = if args.upgrade { upgraded(args, &path)? } else { first(args, &path)? };
    write_whole(&path, text)?;
    output.line(format_args!("Wrote {}", path.display()))?;
    output.value(&json!({ "manifest": path.to_string_lossy() }))?;
    Ok(Status::Fine)
}

fn first(args: &Args, path: &Path) -> Result<String> {
    if path.exists() && !args.force {
        return Err(bad_input(format!(
            "`{}` is there already; `--force` replaces it, and `--upgrade` rewrites it as version 2",
            path.display()
        )));
    }
    let agreement = Agreement::new(args.loading.check(&args.files, false)?, Manifest::default());
    diagnostics::show(&agreement.program.sources, &agreement.program.warnings);
    first_manifest(&agreement, &seen_from(path, &args.files)?).locate(&agreement.program)
}

fn upgraded(args: &Args, path: &Path) -> Result<String> {
    let mut selection = args.loading.selection(&args.files);
    selection.manifest = path.exists().then(|| path.to_owned());
    let Loaded { agreement, warnings } = selection.load()?;
    diagnostics::show(&agreement.program.sources, &warnings);
    upgraded_manifest(&agreement, &seen_from(path, &declaring_files(&agreement))?).locate(&agreement.program)
}

/// The files, as the manifest at `path` has to name them.
fn seen_from(path: &Path, files: &[PathBuf]) -> Result<Vec<String>> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let relative =
        |file: &PathBuf| file.strip_prefix(folder).map(Path::to_owned).or_else(|_| std::path::absolute(file));
    files.iter().map(|file| Ok(relative(file)?.to_string_lossy().into_owned())).collect()
}
