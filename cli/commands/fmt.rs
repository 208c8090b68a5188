//! `eflintc fmt`

use std::io::{Read as _, Write as _};
use std::path::{Path, PathBuf};

use anyhow::Result;
use eflintc_model::Rejected;
use eflintc_syntax::{Limits, decode, encode_like, format_text};
use eflintc_toolchain::files::write_whole;
use serde_json::json;

use crate::exit::{Status, bad_input};
use crate::input::LimitArgs;
use crate::output::{Output, count};

#[derive(clap::Args)]
pub struct Args {
    /// Files, or folders of `.eflint` files; `-` lays out standard input
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Change nothing, and exit with 1 if a file is not laid out
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    limits: LimitArgs,
}

/// `None` if it is laid out already. Its encoding and line ends stay as they are.
fn laid_out(name: &str, input: impl std::io::Read, limits: Limits) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
    let unreadable = |cause: String| bad_input(format!("cannot read `{name}`: {cause}"));
    let mut bytes = Vec::new();
    input
        .take(limits.source_bytes as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| unreadable(error.to_string()))?;
    if bytes.len() > limits.source_bytes {
        return Err(unreadable(format!(
            "it has more than {} bytes; `--max-source-bytes` raises that",
            limits.source_bytes
        )));
    }
    let decoded = decode(&bytes).map_err(unreadable)?;
    if decoded.guessed_at.is_some() {
        return Err(unreadable(
            "it is not UTF-8, and laying it out would fix a guess at its letters; save it as UTF-8".into(),
        ));
    }
    let text =
        format_text(name, &decoded.text, limits).map_err(|(sources, diagnostics)| Rejected { sources, diagnostics })?;
    let changed = (text != decoded.text).then(|| encode_like(&bytes, &text));
    Ok((bytes, changed))
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path.to_owned()];
    }
    let is_foreign = |name: &str| name.starts_with('.') || ["node_modules", "target"].contains(&name);
    let walk = walkdir::WalkDir::new(path).sort_by_file_name().into_iter();
    let entries = walk.filter_entry(|entry| entry.depth() == 0 || !is_foreign(&entry.file_name().to_string_lossy()));
    let paths = entries.flatten().filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path);
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "eflint")).collect()
}

/// Whether it was not laid out.
fn lay_out(path: &Path, args: &Args) -> Result<bool> {
    let name = path.to_string_lossy();
    if eflintc_syntax::is_l4(&name) {
        return Err(bad_input(format!("`{name}` is L4, and only eFLINT is laid out")));
    }
    let file = std::fs::File::open(path).map_err(|error| bad_input(format!("cannot read `{name}`: {error}")))?;
    let permissions = file.metadata()?.permissions();
    let (_, Some(text)) = laid_out(&name, file, args.limits.limits())? else { return Ok(false) };
    if !args.check {
        let target = path.canonicalize()?;
        write_whole(&target, text)?;
        std::fs::set_permissions(target, permissions)?;
    }
    Ok(true)
}

pub fn run(args: &Args, output: &mut Output) -> Result<Status> {
    if args.paths == [Path::new("-")] {
        let (given, changed) = laid_out("<input>", std::io::stdin(), args.limits.limits())?;
        if !args.check {
            std::io::stdout().write_all(changed.as_ref().unwrap_or(&given))?;
        }
        return Ok(Status::finding_if(args.check && changed.is_some()));
    }
    let files: Vec<PathBuf> = args.paths.iter().flat_map(|path| files_under(path)).collect();
    let mut changed = Vec::new();
    let mut status = Status::Fine;
    for path in &files {
        match lay_out(path, args) {
            Ok(is_changed) => changed.extend(is_changed.then(|| path.to_string_lossy())),
            Err(error) => status = status.max(Status::report(&error)),
        }
    }
    let verb = if args.check { "Not laid out:" } else { "Laid out" };
    changed.iter().try_for_each(|path| output.line(format_args!("{verb} {path}")))?;
    output.line(format_args!(
        "{} of {} {}",
        changed.len(),
        count(files.len(), "file"),
        if args.check { "would change" } else { "changed" }
    ))?;
    output.value(&json!({ "changed": changed }))?;
    Ok(status.max(Status::finding_if(args.check && !changed.is_empty())))
}
