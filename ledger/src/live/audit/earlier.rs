//! Asking an earlier release of eflintc whether a recorded source gives what it generated.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;

use crate::live::{Finding, Ledger, Record, Version};
use crate::tools::command_without_secrets;
use crate::{Error, Result, write_whole};

/// `Ok(None)` if the source is confirmed, `Ok` with the reason if it is not, and `Err` if it differs.
type Answer = std::result::Result<Option<String>, Finding>;

impl Version {
    pub(super) fn ask_generator(&self, ledger: &Ledger, generator: Option<&Path>) -> Result<Answer> {
        let unconfirmed = |why: &str| Ok(Some(format!("the source of {} is unconfirmed: {why}", self.address)));
        let Some(generator) = generator else {
            return Ok(unconfirmed(&format!(
                "its record says that an earlier generator (revision {}) made the contract, so this eflintc cannot tell whether the recorded eFLINT gives that code. `--generator PATH` asks that release",
                self.record.generator
            )));
        };
        let is_same = ledger.tools.during("Asking the earlier release", || match self.migration {
            None => self.is_built_by(generator),
            Some(_) => self.is_vouched_for_by(generator, ledger),
        })?;
        Ok(match is_same {
            Some(true) => Ok(None),
            Some(false) => Err(Finding {
                place: format!("the record of {}", self.address),
                message: "by the earlier release too, the recorded eFLINT source does not give the recorded contract"
                    .into(),
            }),
            None => {
                unconfirmed(&format!("`{}` is not the release that made it, or cannot build it", generator.display()))
            }
        })
    }

    fn is_built_by(&self, generator: &Path) -> Result<Option<bool>> {
        let (record, folder) = (&self.record, tempfile::tempdir().map_err(Error::io("create", &std::env::temp_dir()))?);
        let paths = lay_out(record, folder.path())?;
        let mut build = command_without_secrets(
            std::path::absolute(generator).ok().filter(|path| path.exists()).unwrap_or_else(|| generator.into()),
        );
        build.current_dir(folder.path()).args(["build", "--json", "--out", "out"]);
        build.args(record.roots.iter().filter_map(|&root| paths.get(root)));
        record
            .manifest
            .and_then(|file| paths.get(file))
            .into_iter()
            .for_each(|path| _ = build.arg("--manifest").arg(path));
        let report: Value = serde_json::from_slice(&run(&mut build, generator)?.stdout).unwrap_or_default();
        let read = |ending: &str| {
            let mut files = report["files"].as_array()?.iter().filter_map(Value::as_str);
            std::fs::read_to_string(folder.path().join(files.find(|file| file.ends_with(ending))?)).ok()
        };
        let map = read(".map.json").and_then(|map| serde_json::from_str::<eflintc_solidity::AbiMap>(&map).ok());
        let (Some(map), Some(solidity)) = (map, read(".sol")) else { return Ok(None) };
        // The first release does not name its revision.
        let is_that_release = report["generator"].as_u64().unwrap_or(1) == u64::from(record.generator);
        Ok(is_that_release.then(|| map == record.map && solidity == record.solidity))
    }

    /// An amendment is built with room for its predecessor's state, so the release has to see the ledger.
    fn is_vouched_for_by(&self, generator: &Path, ledger: &Ledger) -> Result<Option<bool>> {
        let mut ratify = command_without_secrets(generator);
        ratify
            .args(["ratify", &self.address.to_string(), "--dry-run", "--json"])
            .env("ETH_RPC_URL", ledger.node.secret_url());
        let output = run(&mut ratify, generator)?;
        let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        let is_refused = String::from_utf8_lossy(&output.stderr).contains("does not give the recorded contract");
        let has_generated =
            report["source"] == "confirmed" || report["source"].is_null() && self.is_of_first_generator();
        Ok((is_refused || output.status.success() && report["address"].is_string() && has_generated)
            .then_some(!is_refused))
    }
}

fn run(command: &mut Command, generator: &Path) -> Result<Output> {
    let output = command.stdin(Stdio::null()).output();
    output.map_err(|error| Error::refused(format!("cannot run `{}`: {error}", generator.display())))
}

/// Writes each file into a folder of its own, with what it includes pointing at the others. So no
/// name in a record decides where anything is written or read.
fn lay_out(record: &Record, folder: &Path) -> Result<Vec<PathBuf>> {
    let place = |file: usize| {
        let name = record.files.get(file).and_then(|(name, _)| name.rsplit(['/', '\\']).next());
        format!("{file}/{}", name.filter(|name| !name.trim_matches('.').is_empty()).unwrap_or("file"))
    };
    for (file, (_, text)) in record.files.iter().enumerate() {
        let redirect = |line: &str| {
            let includes = record.includes.iter().filter(|(from, ..)| *from == file && line.contains('#'));
            includes.fold(line.to_owned(), |line, (_, path, target)| {
                line.replace(&format!("\"{path}\""), &format!("\"../{}\"", place(*target)))
            })
        };
        write_whole(&folder.join(place(file)), text.split_inclusive('\n').map(redirect).collect::<String>())?;
    }
    Ok((0..record.files.len()).map(|file| place(file).into()).collect())
}
