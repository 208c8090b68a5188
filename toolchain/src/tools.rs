//! Finds solc, Z3, Foundry's tools and libraries, or installs them once into the user's cache.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foundry_compilers::solc::Solc;
use semver::Version;

use crate::{Error, Lockfile, Result, command_without_secrets, npm};

pub const SOLC_VERSION: &str = "0.8.39";
pub const FOUNDRY_VERSION: &str = "1.7.1";

/// The script that keeps the npm build of solc running, beside its launcher.
pub(crate) const LINE_SERVER: &str = "solc-lines.cjs";

/// Told what is being waited for, and `None` when that is over.
pub type Progress = Arc<dyn Fn(Option<&str>) + Send + Sync>;

#[derive(Clone)]
pub struct Tools {
    pub cache: PathBuf,
    /// Forbids installing.
    pub offline: bool,
    /// Paths that the user gave, by the name of the tool.
    pub given: BTreeMap<&'static str, PathBuf>,
    pub progress: Progress,
}

/// A solc that can be run.
pub struct SolcProgram {
    pub solc: Solc,
    /// What to give to `forge --use`.
    pub path: PathBuf,
    /// Whether it is the launcher of the npm build, which takes several inputs at once.
    pub batches: bool,
}

impl Default for Tools {
    /// With the cache in `EFLINTC_CACHE`, or else in the user's cache folder.
    fn default() -> Self {
        let usual = || dirs::cache_dir().unwrap_or_else(|| PathBuf::from(".cache")).join("eflintc");
        let cache = std::env::var_os("EFLINTC_CACHE").filter(|path| !path.is_empty()).map_or_else(usual, PathBuf::from);
        Self {
            cache: std::path::absolute(&cache).unwrap_or(cache),
            offline: false,
            given: BTreeMap::new(),
            progress: Arc::new(|_| {}),
        }
    }
}

impl Tools {
    /// Shows `message` for as long as `work` takes.
    pub fn during<T>(&self, message: &str, work: impl FnOnce() -> T) -> T {
        (self.progress)(Some(message));
        let result = work();
        (self.progress)(None);
        result
    }

    pub(crate) fn given(&self, tool: &str) -> Result<Option<PathBuf>> {
        let found = self.given.get(tool).map(|path| {
            which::which(path)
                .map_err(|_| Error::Environment(format!("`{}`, given for {tool}, is not a program", path.display())))
        });
        found.transpose()
    }

    /// The version of the solc that the user gave, or else the pinned one.
    pub fn solc_version(&self) -> Result<String> {
        Ok(self.given("solc")?.map(|path| version_of(&path)).transpose()?.unwrap_or_else(|| SOLC_VERSION.into()))
    }

    /// Bytecode has to be reproducible, so a solc of any other version is passed over.
    pub fn solc(&self, version: &str) -> Result<SolcProgram> {
        let parsed = Version::parse(version).ok().filter(|parsed| parsed.pre.is_empty() && parsed.build.is_empty());
        let parsed = parsed.ok_or_else(|| Error::refused(format!("{version:?} is not a release of solc")))?;
        let svm_homes = [dirs::home_dir().map(|home| home.join(".svm")), dirs::data_dir().map(|data| data.join("svm"))];
        let in_svm = svm_homes.into_iter().flatten().map(|home| home.join(version).join(format!("solc-{version}")));
        let mut candidates = self
            .given("solc")?
            .into_iter()
            .chain(which::which("solc").ok())
            .chain(in_svm.filter(|path| path.is_file()));
        if let Some(path) = candidates.find(|path| version_of(path).is_ok_and(|found| found == version)) {
            return Ok(SolcProgram { solc: described(path.clone(), parsed), path, batches: false });
        }
        let is_installed = self.cache.join(format!("tools/solc-{version}")).is_dir();
        if !is_installed && Lockfile::SHIPPED.excerpt("solc", version).is_none() {
            return Err(Error::Environment(format!(
                "solc {version} is not in this eflintc's lockfile; install it yourself and give `--solc PATH`"
            )));
        }
        let scripts = [("solc.cjs", include_str!("solc.cjs")), (LINE_SERVER, include_str!("solc-lines.cjs"))];
        let path = self.install("solc", version, &scripts)?.join("solc.cjs");
        let mut solc = described(node("solc")?, parsed);
        solc.extra_args.push(path.to_string_lossy().into_owned());
        Ok(SolcProgram { solc, path, batches: true })
    }

    /// `anvil`, `forge` or `cast`: the binary itself, so that stopping it leaves no child.
    pub fn foundry(&self, tool: &str) -> Result<PathBuf> {
        let is_script = |path: &PathBuf| {
            std::fs::File::open(path).is_ok_and(|mut file| {
                let mut start = [0; 2];
                std::io::Read::read_exact(&mut file, &mut start).is_ok() && start == *b"#!"
            })
        };
        if let Some(path) = self.given(tool)?.or_else(|| which::which(tool).ok().filter(|path| !is_script(path))) {
            return Ok(path);
        }
        let system = match std::env::consts::OS {
            "macos" => "darwin",
            "windows" => "win32",
            other => other,
        };
        let processor = if std::env::consts::ARCH == "aarch64" { "arm64" } else { "amd64" };
        let package = format!("@foundry-rs/{tool}-{system}-{processor}");
        let binary = self
            .package(&package, FOUNDRY_VERSION)?
            .join("bin")
            .join(format!("{tool}{}", std::env::consts::EXE_SUFFIX));
        npm::make_executable(&binary)?;
        Ok(binary)
    }

    /// The folder that holds OpenZeppelin's Solidity files.
    pub fn openzeppelin(&self) -> Result<PathBuf> {
        self.package("@openzeppelin/contracts", eflintc_contracts::OPENZEPPELIN_VERSION)
    }

    /// The folder of an npm package.
    pub fn package(&self, name: &str, version: &str) -> Result<PathBuf> {
        Ok(self.install(name, version, &[])?.join("node_modules").join(name))
    }
}

/// The constructors of `Solc` run the program in a debug build, with all of our environment.
fn described(solc: PathBuf, version: Version) -> Solc {
    let (allow_paths, include_paths, extra_args) = Default::default();
    Solc { solc, version, base_path: None, allow_paths, include_paths, extra_args }
}

fn version_of(solc: &Path) -> Result<String> {
    Ok(release(&ask_version(solc)?).to_owned())
}

fn release(long_version: &str) -> &str {
    long_version.split(['+', '-']).next().unwrap_or_default()
}

/// With its commit and platform.
pub(crate) fn ask_version(solc: &Path) -> Result<String> {
    let unknown =
        |cause: String| Error::Environment(format!("cannot get the version of `{}`: {cause}", solc.display()));
    let output = command_without_secrets(solc).arg("--version").stdin(std::process::Stdio::null()).output();
    let said = output.map_err(|error| unknown(error.to_string()))?.stdout;
    let said = String::from_utf8_lossy(&said);
    let version = said.split_whitespace().next_back().filter(|word| Version::parse(release(word)).is_ok());
    version.map(str::to_owned).ok_or_else(|| unknown("it does not print one".into()))
}

/// Node.js, which `purpose` needs.
pub fn node(purpose: &str) -> Result<PathBuf> {
    which::which("node").map_err(|_| npm::no_node(purpose))
}
