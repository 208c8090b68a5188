//! Installing one pinned npm package: under a lock, and whole or not at all.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::json;

use crate::lockfile::Excerpt;
use crate::{Error, Lockfile, Result, Tools, command_without_secrets};

pub(crate) fn no_node(purpose: &str) -> Error {
    Error::Environment(format!(
        "{purpose} comes from npm, and Node.js is not on PATH; install Node.js 18 or later, with npm"
    ))
}

pub(crate) fn make_executable(path: &Path) -> Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt as _;
        if fs::metadata(path).map_err(Error::io("find", path))?.permissions().mode() & 0o100 == 0 {
            fs::set_permissions(path, fs::Permissions::from_mode(0o755)).map_err(Error::io("make executable", path))?;
        }
    }
    Ok(())
}

impl Tools {
    /// The folder with the package under `node_modules`, and `scripts` beside that.
    pub fn install(&self, package: &str, version: &str, scripts: &[(&str, &str)]) -> Result<PathBuf> {
        self.install_from(Lockfile::SHIPPED, package, version, scripts)
    }

    /// The same by the hashes in `lockfile`. A package that is not there is taken as the registry has it.
    pub fn install_from(
        &self,
        lockfile: Lockfile<'_>,
        package: &str,
        version: &str,
        scripts: &[(&str, &str)],
    ) -> Result<PathBuf> {
        let (tools, name) =
            (self.cache.join("tools"), format!("{}-{version}", package.trim_start_matches('@').replace('/', "-")));
        let folder = tools.join(&name);
        if !folder.is_dir() {
            let short = package.rsplit('/').next().unwrap_or(package);
            let shown = if short == "contracts" { package } else { short };
            if self.offline {
                return Err(Error::Environment(format!(
                    "{shown} {version} is not installed, and `--offline` forbids installing it"
                )));
            }
            let npm = which::which("node").and_then(|_| which::which("npm")).map_err(|_| no_node(shown))?;
            fs::create_dir_all(&tools).map_err(Error::io("create", &tools))?;
            let lock_path = tools.join(format!("{name}.lock"));
            self.during(&format!("Installing {shown} {version} into {}", tools.display()), || {
                let lock = File::create(&lock_path).map_err(Error::io("create", &lock_path))?;
                lock.lock().map_err(Error::io("lock", &lock_path))?;
                // Whoever held the lock may have installed it.
                if folder.is_dir() {
                    Ok(())
                } else {
                    let (excerpt, partial) =
                        (lockfile.excerpt(package, version), tools.join(format!("{name}.partial")));
                    fetch(&npm, &format!("{package}@{version}"), excerpt, &partial, &folder)
                }
            })?;
        }
        for (file, text) in scripts {
            let path = folder.join(file);
            if !fs::read_to_string(&path).is_ok_and(|present| present == *text) {
                crate::write_whole(&path, text)?;
            }
            make_executable(&path)?;
        }
        Ok(folder)
    }
}

fn fetch(npm: &Path, package: &str, excerpt: Option<Excerpt>, partial: &Path, folder: &Path) -> Result<()> {
    // What an interrupted run left is ours to remove, since we hold the lock.
    let _ = fs::remove_dir_all(partial);
    let manifest = excerpt.as_ref().map_or(json!({}), |excerpt| excerpt.manifest.clone());
    crate::write_whole(&partial.join("package.json"), manifest.to_string())?;
    let mut command = command_without_secrets(npm);
    match excerpt {
        Some(excerpt) => {
            crate::write_whole(&partial.join("package-lock.json"), excerpt.lockfile.to_string())?;
            command.args(["ci", "--legacy-peer-deps"])
        }
        None => command.args(["install", package]),
    };
    // A private registry's own credentials are for npm.
    command.envs(std::env::vars_os().filter(|(name, _)| name.to_string_lossy().to_lowercase().starts_with("npm_")));
    let quiet = ["--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier", "--loglevel=error"];
    let impatient = ["--fetch-retries=1", "--fetch-retry-mintimeout=1000", "--fetch-retry-maxtimeout=3000"];
    let output = command.args(quiet).args(impatient).current_dir(partial).stdin(Stdio::null()).output();
    let output = output.map_err(Error::io("run", npm))?;
    if !output.status.success() {
        let _ = fs::remove_dir_all(partial);
        // Only the code is shown, since npm's other lines can hold the registry's credentials.
        let said = String::from_utf8_lossy(&output.stderr);
        let code =
            said.lines().find_map(|line| line.split_once(" code ")).map_or("no cause given", |(_, code)| code.trim());
        let cause = match code {
            "E404" | "ETARGET" => "the npm registry does not have it",
            "EINTEGRITY" => "what the npm registry gives does not have the hash in eflintc's lockfile",
            _ => "is the npm registry reachable?",
        };
        return Err(Error::Environment(format!("cannot install {package} (npm says {code}): {cause}")));
    }
    fs::rename(partial, folder).map_err(Error::io("create", folder))
}
