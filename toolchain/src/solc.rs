//! Compiling Solidity on every core, with results cached by content.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use alloy::primitives::{Bytes, keccak256};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::worker::Worker;
use crate::{Error, Result, SOLC_VERSION, Tools};

/// All that decides the bytecode besides the source.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub solc: String,
    pub evm_version: String,
    /// With 0 and without `via_ir`, only the quickest optimisations are made.
    pub optimizer_runs: u32,
    pub via_ir: bool,
}

impl Default for Settings {
    /// Cancun is the oldest fork with everything that is used, so the code runs on most chains.
    fn default() -> Self {
        Self { solc: SOLC_VERSION.into(), evm_version: "cancun".into(), optimizer_runs: 200, via_ir: true }
    }
}

impl Settings {
    fn optimizer(&self) -> Value {
        let mut optimizer = json!({ "enabled": true, "runs": self.optimizer_runs });
        if self.optimizer_runs == 0 && !self.via_ir {
            optimizer["details"] = json!({ "yul": false, "cse": false, "constantOptimizer": false, "deduplicate": false, "inliner": false });
        }
        optimizer
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Artifact {
    pub abi: Vec<Value>,
    pub creation: Bytes,
    /// With zeros where the constructor puts the immutables.
    pub runtime: Bytes,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Artifacts {
    pub contracts: BTreeMap<String, Artifact>,
    pub warnings: Vec<String>,
    pub errors: Vec<String>,
}

/// File names and their texts.
pub type Unit = BTreeMap<String, String>;

#[derive(Clone)]
pub struct Compiler {
    pub tools: Tools,
    pub settings: Settings,
}

/// Some contracts of a unit, to be compiled in one go.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub unit: &'a Unit,
    /// Without any, all of those under `src/`.
    pub contracts: &'a [String],
}

/// Whoever deploys judges the sizes, and generated code clears or outdates what it keeps in
/// transient storage. So solc's warnings about those are dropped.
const DROPPED_WARNINGS: [&str; 3] = ["5574", "3860", "2394"];
/// Each solc can take a gigabyte.
const MOST_WORKERS: usize = 8;

/// An input for solc, and where its result is kept.
struct Job {
    input: Value,
    cached_at: PathBuf,
}

fn read_cached(path: &Path) -> Option<Artifacts> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

impl Job {
    /// Waits for any other process that is compiling the same. A cache that cannot be locked or
    /// written only costs time.
    fn run(&self, worker: &mut Worker<'_>) -> Result<Artifacts> {
        let lock_path = self.cached_at.with_extension("lock");
        let _ = lock_path.parent().map(fs::create_dir_all);
        let _lock = File::create(&lock_path).and_then(|lock| lock.lock().map(|()| lock));
        let artifacts = read_cached(&self.cached_at).map_or_else(|| self.compile(worker), Ok);
        let _ = fs::remove_file(lock_path);
        artifacts
    }

    fn compile(&self, worker: &mut Worker<'_>) -> Result<Artifacts> {
        let artifacts = read_output(&worker.compile(&self.input)?)?;
        let _ = crate::write_whole(&self.cached_at, json!(artifacts).to_string());
        Ok(artifacts)
    }
}

impl Compiler {
    pub fn new(tools: Tools) -> Result<Self> {
        Ok(Self { settings: Settings { solc: tools.solc_version()?, ..Settings::default() }, tools })
    }

    /// solc's standard JSON input. Sources are given as text, never as paths, so solc reads no file.
    pub fn input(&self, Order { unit, contracts }: Order<'_>) -> Value {
        let sources: BTreeMap<&String, Value> =
            unit.iter().map(|(name, text)| (name, json!({ "content": text }))).collect();
        let names = contracts.iter().map(String::as_str).chain(contracts.is_empty().then_some("*"));
        let outputs: Value =
            names.map(|name| (name, json!(["abi", "evm.bytecode.object", "evm.deployedBytecode.object"]))).collect();
        let selection: BTreeMap<&String, &Value> =
            unit.keys().filter(|name| name.starts_with("src/")).map(|name| (name, &outputs)).collect();
        json!({
            "language": "Solidity",
            "sources": sources,
            "settings": {
                "evmVersion": self.settings.evm_version,
                "viaIR": self.settings.via_ir,
                "optimizer": self.settings.optimizer(),
                "metadata": { "bytecodeHash": "none", "appendCBOR": false },
                "outputSelection": selection,
            },
        })
    }

    /// With its commit, as explorers want it: `0.8.30+commit.73712a01`.
    pub fn long_version(&self) -> Result<String> {
        let said = crate::tools::ask_version(&self.tools.solc(&self.settings.solc)?.path)?;
        Ok(said.splitn(5, '.').take(4).collect::<Vec<_>>().join("."))
    }

    fn job(&self, order: Order<'_>) -> Job {
        let input = self.input(order);
        let name = format!("{:x}.json", keccak256(format!("{} {input}", self.settings.solc)));
        Job { input, cached_at: self.tools.cache.join("compiled").join(name) }
    }

    /// Compiles each unit on its own.
    pub fn compile(&self, units: &[Unit]) -> Result<Vec<Artifacts>> {
        self.fill(&units.iter().map(|unit| Order { unit, contracts: &[] }).collect::<Vec<_>>())
    }

    /// Compiles each order on its own, as many at once as there are cores.
    pub fn fill(&self, orders: &[Order<'_>]) -> Result<Vec<Artifacts>> {
        let jobs: Vec<Job> = orders.iter().map(|&order| self.job(order)).collect();
        let (mut results, mut wanted) = (BTreeMap::new(), Vec::new());
        for job in &jobs {
            if !results.contains_key(&job.cached_at) {
                let cached = read_cached(&job.cached_at);
                wanted.extend(cached.is_none().then_some(job));
                results.insert(&job.cached_at, cached.unwrap_or_default());
            }
        }
        if !wanted.is_empty() {
            let compiled = self.run_all(&wanted);
            (self.tools.progress)(None);
            results.extend(compiled?);
        }
        Ok(jobs.iter().map(|job| results[&job.cached_at].clone()).collect())
    }

    fn run_all<'a>(&self, jobs: &[&'a Job]) -> Result<Vec<(&'a PathBuf, Artifacts)>> {
        let program = self.tools.solc(&self.settings.solc)?;
        let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let show = |done: usize| {
            let count = if jobs.len() > 1 { format!(": {done} of {} done", jobs.len()) } else { String::new() };
            (self.tools.progress)(Some(&format!("Compiling with solc {}{count}", self.settings.solc)));
        };
        let work = || {
            let (mut worker, mut results) = (Worker::new(&program), Vec::new());
            while let Some(job) = jobs.get(next.fetch_add(1, Ordering::Relaxed)) {
                results.push((&job.cached_at, job.run(&mut worker)?));
                show(done.fetch_add(1, Ordering::Relaxed) + 1);
            }
            Ok::<_, Error>(results)
        };
        show(0);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..cores.min(MOST_WORKERS).min(jobs.len())).map(|_| scope.spawn(work)).collect();
            let joined = workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            Ok(joined.collect::<Result<Vec<_>>>()?.concat())
        })
    }

    /// One of the contracts that are the same for every agreement, such as `Relay`. They always
    /// get the pinned solc, so that their code is the same everywhere.
    pub fn fixed(&self, contract: &str) -> Result<Artifact> {
        let unit = self.tools.fixed_unit(contract)?;
        let pinned = Self { tools: self.tools.clone(), settings: Settings::default() };
        let mut artifacts = pinned.compile(&[unit])?.swap_remove(0);
        artifacts.contracts.remove(contract).ok_or_else(|| {
            Error::Environment(format!("solc did not compile {contract}: {}", artifacts.errors.join("\n")))
        })
    }
}

fn fixed_source(name: &str) -> String {
    let mut sources = eflintc_contracts::SOURCES.into_iter().chain([eflintc_contracts::TEST_TOKEN]);
    sources.find(|(known, _)| *known == name).map_or("", |(_, text)| text).to_owned()
}

fn imports(name: &str, text: &str) -> Vec<String> {
    let lines = text.lines().filter(|line| line.starts_with("import ") || line.starts_with("} from "));
    lines.filter_map(|line| line.split('"').nth(1)).map(|import| resolve(name, import)).collect()
}

impl Tools {
    /// The source of a contract such as `Relay`, with what it imports.
    pub fn fixed_unit(&self, contract: &str) -> Result<Unit> {
        let name = format!("src/{contract}.sol");
        self.with_imports([(name.clone(), fixed_source(&name))].into())
    }

    /// Adds the files of OpenZeppelin and of the fixed contracts that `unit` imports.
    pub fn with_imports(&self, mut unit: Unit) -> Result<Unit> {
        let mut pending: Vec<String> = unit.iter().flat_map(|(name, text)| imports(name, text)).collect();
        while let Some(name) = pending.pop() {
            let text = match name.strip_prefix("@openzeppelin/contracts/") {
                _ if unit.contains_key(&name) => continue,
                // Recorded Solidity is anyone's text, so it gets no other files than these.
                Some(inner) if !inner.contains('\\') => {
                    let path = self.openzeppelin()?.join(inner.trim_start_matches('/'));
                    fs::read_to_string(&path).map_err(Error::io("read", &path))?
                }
                _ => fixed_source(&name),
            };
            pending.extend(imports(&name, &text));
            unit.insert(name, text);
        }
        Ok(unit)
    }
}

fn resolve(from: &str, import: &str) -> String {
    let mut parts: Vec<&str> = if import.starts_with('.') { from.split('/').collect() } else { Vec::new() };
    parts.pop();
    for part in import.split('/').filter(|&part| part != ".") {
        if part == ".." { _ = parts.pop() } else { parts.push(part) }
    }
    parts.join("/")
}

fn read_output(output: &Value) -> Result<Artifacts> {
    let mut artifacts = Artifacts::default();
    for message in output["errors"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|message| !DROPPED_WARNINGS.iter().any(|code| message["errorCode"] == *code))
    {
        let list = if message["severity"] == "error" { &mut artifacts.errors } else { &mut artifacts.warnings };
        list.push(message["formattedMessage"].as_str().unwrap_or_default().trim().to_owned());
    }
    for (name, contract) in
        output["contracts"].as_object().into_iter().flatten().filter_map(|(_, file)| file.as_object()).flatten()
    {
        let code = |key: &str| contract["evm"][key]["object"].as_str().unwrap_or_default().parse::<Bytes>();
        let (creation, runtime) = code("bytecode")
            .ok()
            .zip(code("deployedBytecode").ok())
            .ok_or_else(|| Error::refused(format!("solc gave unlinked code for {name:?}")))?;
        artifacts.contracts.insert(
            name.clone(),
            Artifact { abi: contract["abi"].as_array().cloned().unwrap_or_default(), creation, runtime },
        );
    }
    Ok(artifacts)
}
