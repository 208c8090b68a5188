//! Cuts one package, with what it needs, out of an npm lockfile.

use serde_json::{Map, Value, json};

/// An npm lockfile of version 3. It gives each package's integrity hash, and no registry.
#[derive(Clone, Copy)]
pub struct Lockfile<'a>(pub &'a str);

/// The two files from which `npm ci` installs one package.
pub(crate) struct Excerpt {
    pub manifest: Value,
    pub lockfile: Value,
}

impl Lockfile<'static> {
    /// That of the tools which eflintc runs.
    pub const SHIPPED: Self = Self(include_str!("../package-lock.json"));
}

impl Lockfile<'_> {
    /// `None` if it does not have that version. The package may be there under an alias.
    pub(crate) fn excerpt(self, package: &str, version: &str) -> Option<Excerpt> {
        let whole: Value = serde_json::from_str(self.0).ok()?;
        let all = whole["packages"].as_object()?;
        let home = format!("node_modules/{package}");
        let is_wanted = |(path, entry): &(&String, &Value)| {
            entry["version"] == version && (**path == home || entry["name"] == package)
        };
        let root = all.iter().find(is_wanted)?.0;
        let manifest = json!({ "dependencies": { package: version } });
        let mut packages = Map::from_iter([(String::new(), manifest.clone())]);
        for path in needed_by(root, all) {
            let inner = path.strip_prefix(root.as_str()).filter(|rest| rest.is_empty() || rest.starts_with('/'));
            packages.insert(inner.map_or_else(|| path.clone(), |rest| format!("{home}{rest}")), all[&path].clone());
        }
        packages[&home].as_object_mut()?.retain(|key, _| key != "optional" && key != "name");
        Some(Excerpt { manifest, lockfile: json!({ "lockfileVersion": 3, "requires": true, "packages": packages }) })
    }
}

/// The paths of `root` and of all that it depends on.
fn needed_by(root: &str, all: &Map<String, Value>) -> Vec<String> {
    let mut paths = vec![root.to_owned()];
    let mut next = 0;
    while let Some(path) = paths.get(next).cloned() {
        let lists = ["dependencies", "optionalDependencies"].map(|list| all[&path][list].as_object());
        for found in lists.into_iter().flatten().flat_map(Map::keys).filter_map(|name| resolve(&path, name, all)) {
            if !paths.contains(&found) {
                paths.push(found);
            }
        }
        next += 1;
    }
    paths
}

/// As Node.js does it: in the nearest `node_modules` that has the name.
fn resolve(from: &str, name: &str, all: &Map<String, Value>) -> Option<String> {
    let folders = std::iter::successors(Some(from), |path| Some(path.rsplit_once("/node_modules/")?.0));
    let nested = folders.map(|folder| format!("{folder}/node_modules/{name}"));
    nested.chain([format!("node_modules/{name}")]).find(|path| all.contains_key(path))
}

#[test]
fn every_tool_is_in_the_shipped_lockfile_with_its_hashes() {
    let foundry =
        ["anvil-linux-arm64", "cast-darwin-amd64", "forge-win32-amd64"].map(|tool| format!("@foundry-rs/{tool}"));
    let others = [
        ("solc", crate::SOLC_VERSION),
        ("solc", "0.8.28"),
        ("z3-solver", crate::z3::VERSION),
        ("@openzeppelin/contracts", eflintc_contracts::OPENZEPPELIN_VERSION),
    ];
    for (package, version) in foundry.iter().map(|tool| (tool.as_str(), crate::FOUNDRY_VERSION)).chain(others) {
        let excerpt = Lockfile::SHIPPED.excerpt(package, version).expect(package);
        let packages = excerpt.lockfile["packages"].as_object().expect("packages");
        assert_eq!(packages[&format!("node_modules/{package}")]["version"], version);
        assert!(packages.values().skip(1).all(|entry| entry["integrity"].is_string() && entry["resolved"].is_null()));
    }
    assert!(Lockfile::SHIPPED.excerpt("solc", "0.4.26").is_none());
}
