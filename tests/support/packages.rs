//! The npm packages that only tests need.

use std::path::PathBuf;

use eflintc_ledger::tools::{Lockfile, Tools};

/// The `node_modules` that has the package, at the version of `tests/tools/package.json`.
pub fn modules_with(package: &str) -> PathBuf {
    let manifest: serde_json::Value = serde_json::from_str(include_str!("../tools/package.json")).expect("JSON");
    let version = manifest["dependencies"][package].as_str().expect("it is listed");
    let lockfile = Lockfile(include_str!("../tools/package-lock.json"));
    Tools::default().install_from(lockfile, package, version, &[]).expect(package).join("node_modules")
}
