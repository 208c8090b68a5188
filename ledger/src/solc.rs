//! Compiling Solidity through foundry-compilers, with results cached by content.

use std::collections::BTreeMap;
use std::path::PathBuf;

use alloy::primitives::{Bytes, keccak256};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::tools::{SOLC_VERSION, Tools};
use crate::{Error, Result};

/// All that decides the bytecode besides the source.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub solc: String,
    pub evm_version: String,
    pub optimizer_runs: u32,
    pub via_ir: bool,
}

impl Default for Settings {
    /// Cancun is the oldest fork with everything that is used, so the code runs on most chains.
    fn default() -> Self {
        Self { solc: SOLC_VERSION.into(), evm_version: "cancun".into(), optimizer_runs: 200, via_ir: true }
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

/// Whoever deploys judges the sizes, so solc's warnings about them are dropped.
const SIZE_WARNINGS: [&str; 2] = ["5574", "3860"];

impl Compiler {
    pub fn new(tools: Tools) -> Result<Self> {
        Ok(Self { settings: Settings { solc: tools.solc_version()?, ..Settings::default() }, tools })
    }

    /// Sources are given as text, never as paths, so solc reads no file.
    fn input(&self, unit: &Unit) -> Value {
        let sources: BTreeMap<&String, Value> =
            unit.iter().map(|(name, text)| (name, json!({ "content": text }))).collect();
        let outputs = json!({ "*": ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"] });
        let selection: BTreeMap<&String, &Value> =
            unit.keys().filter(|name| name.starts_with("src/")).map(|name| (name, &outputs)).collect();
        json!({
            "language": "Solidity",
            "sources": sources,
            "settings": {
                "evmVersion": self.settings.evm_version,
                "viaIR": self.settings.via_ir,
                "optimizer": { "enabled": true, "runs": self.settings.optimizer_runs },
                "metadata": { "bytecodeHash": "none", "appendCBOR": false },
                "outputSelection": selection,
            },
        })
    }

    fn cache_path(&self, input: &Value) -> PathBuf {
        self.tools
            .cache
            .join("compiled")
            .join(format!("{:x}.json", keccak256(format!("{} {input}", self.settings.solc))))
    }

    /// Compiles each unit on its own.
    pub fn compile(&self, units: &[Unit]) -> Result<Vec<Artifacts>> {
        let inputs: Vec<Value> = units.iter().map(|unit| self.input(unit)).collect();
        let cached =
            |input| std::fs::read(self.cache_path(input)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let mut results: Vec<Option<Artifacts>> = inputs.iter().map(cached).collect();
        let mut wanted: Vec<&Value> = Vec::new();
        for (input, _) in inputs.iter().zip(&results).filter(|(_, result)| result.is_none()) {
            wanted.extend((!wanted.contains(&input)).then_some(input));
        }
        if !wanted.is_empty() {
            let program = self.tools.solc(&self.settings.solc)?;
            let outputs =
                self.tools.during(&format!("Compiling with solc {}", self.settings.solc), || match program.batches {
                    true => program.solc.compile_as::<_, Vec<Value>>(&wanted),
                    false => wanted.iter().map(|input| program.solc.compile_as(input)).collect(),
                });
            for (input, output) in
                wanted.into_iter().zip(outputs.map_err(|error| Error::Environment(format!("solc failed: {error}")))?)
            {
                let artifacts = read_output(&output)?;
                // A cache that cannot be written only costs time.
                let _ = serde_json::to_vec(&artifacts).map(|bytes| crate::write_whole(&self.cache_path(input), bytes));
                inputs
                    .iter()
                    .zip(&mut results)
                    .filter(|(other, _)| *other == input)
                    .for_each(|(_, result)| *result = Some(artifacts.clone()));
            }
        }
        results
            .into_iter()
            .map(|result| result.ok_or_else(|| Error::Environment("solc gave too few results".into())))
            .collect()
    }

    /// One of the contracts that are the same for every agreement, such as `Relay`. They always
    /// get the pinned solc, so that their code is the same everywhere.
    pub fn fixed(&self, contract: &str) -> Result<Artifact> {
        let (mut unit, mut pending) = (Unit::new(), vec![format!("src/{contract}.sol")]);
        while let Some(name) = pending.pop() {
            let text = match name.strip_prefix("@openzeppelin/contracts/") {
                _ if unit.contains_key(&name) => continue,
                Some(inner) => {
                    let path = self.tools.openzeppelin()?.join(inner);
                    std::fs::read_to_string(&path).map_err(Error::io("read", &path))?
                }
                None => eflintc_contracts::SOURCES
                    .iter()
                    .find(|(known, _)| *known == name)
                    .map_or("", |(_, text)| text)
                    .to_owned(),
            };
            let imports = text
                .lines()
                .filter(|line| line.starts_with("import ") || line.starts_with("} from "))
                .filter_map(|line| line.split('"').nth(1));
            pending.extend(imports.map(|import| resolve(&name, import)));
            unit.insert(name, text);
        }
        let pinned = Self { tools: self.tools.clone(), settings: Settings::default() };
        let mut artifacts = pinned.compile(&[unit])?.swap_remove(0);
        artifacts.contracts.remove(contract).ok_or_else(|| {
            Error::Environment(format!("solc did not compile {contract}: {}", artifacts.errors.join("\n")))
        })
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
        .filter(|message| !SIZE_WARNINGS.iter().any(|code| message["errorCode"] == *code))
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
