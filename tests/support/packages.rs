//! The npm packages that only tests need.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use eflintc_ledger::tools::{Lockfile, Tools};

/// The `node_modules` that has the package, at the version of `tests/tools/package.json`.
pub fn modules_with(package: &str) -> PathBuf {
    let manifest: serde_json::Value = serde_json::from_str(include_str!("../tools/package.json")).expect("JSON");
    let version = manifest["dependencies"][package].as_str().expect("it is listed");
    let lockfile = Lockfile(include_str!("../tools/package-lock.json"));
    Tools::default().install_from(lockfile, package, version, &[]).expect(package).join("node_modules")
}

/// Node.js with puppeteer, axe-core and a Chromium: the one that is installed, or else one from npm.
pub fn with_browser(mut node: Command) -> Command {
    let mut modules = vec![modules_with("puppeteer-core"), modules_with("axe-core")];
    let on_path = || ["chromium", "google-chrome"].into_iter().find_map(|name| which::which(name).ok());
    match std::env::var_os("CHROME").map(Into::into).or_else(on_path) {
        Some(path) => _ = node.env("CHROME", path),
        None => {
            let packaged = modules_with("@sparticuz/chromium");
            unpack_chromium(&packaged);
            modules.push(packaged);
        }
    }
    node.env("NODE_PATH", std::env::join_paths(modules).expect("a path"));
    node
}

/// The package unpacks itself into the temporary folder on first use, and takes a half-written file there for done.
fn unpack_chromium(modules: &Path) {
    let turn = File::create(modules.with_file_name("unpacking.lock")).expect("a file");
    turn.lock().expect("its turn");
    let mut node = Command::new("node");
    node.env("NODE_PATH", modules).args(["--eval", "require(process.argv[1]).browserPath()"]);
    node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/chromium.cjs"));
    assert!(node.status().expect("node").success(), "Chromium could not be unpacked");
}
