//! From a program and its manifest to bytecode that fits a chain.

use std::path::Path;

use eflintc_model::Program;
use eflintc_solidity::{CODE_SIZE_LIMIT, Contract, Job, Manifest};
use eflintc_syntax::Diagnostic;

use crate::solc::Unit;
use crate::{Artifact, Artifacts, Compiler, Error, Result, Settings, Stage};

/// EIP-3860, less room for the constructor's arguments.
const CREATION_SIZE_LIMIT: usize = 2 * CODE_SIZE_LIMIT - 5000;
/// Code is about this many bytes for each unit of weight, at the least.
const LEANEST: usize = 3;
const MOST_ATTEMPTS: usize = 4;

#[derive(Clone, Debug)]
pub struct Agreement {
    pub program: Program,
    pub manifest: Manifest,
    pub name: String,
}

#[derive(Clone, Debug)]
pub struct Build {
    pub contract: Contract,
    pub settings: Settings,
    pub main: Artifact,
    /// In the order of the ABI map's `parts`.
    pub parts: Vec<Artifact>,
    /// What solc had to say about the generated code, which should be nothing.
    pub solc_warnings: Vec<String>,
}

fn unit(contract: &Contract) -> Unit {
    [(format!("src/{}.sol", contract.map.contract), contract.source.clone())].into()
}

impl Build {
    /// Compiles Solidity as it is given.
    pub fn compile(contract: Contract, compiler: &Compiler) -> Result<Self> {
        let artifacts = compiler.compile(&[unit(&contract)])?.swap_remove(0);
        Self::new(contract, artifacts, compiler)
    }

    /// Has solc compile all of these in one run, so that building each finds it in the cache.
    pub fn prepare(contracts: &[Contract], compiler: &Compiler) -> Result<()> {
        compiler.compile(&contracts.iter().map(unit).collect::<Vec<_>>()).map(drop)
    }

    fn new(contract: Contract, mut artifacts: Artifacts, compiler: &Compiler) -> Result<Self> {
        if let Some(error) = artifacts.errors.first() {
            return Err(match error.contains("too deep") {
                true => Diagnostic::error(None, "a rule has more values in use at once than the EVM's stack can reach")
                    .with_help("use fewer fields or variables in acts that synchronise in a cycle")
                    .into(),
                false => Error::Environment(format!(
                    "solc rejects the generated contract; this is a fault in eflintc:\n{error}"
                )),
            });
        }
        let mut take = |name: &String| {
            artifacts
                .contracts
                .remove(name)
                .ok_or_else(|| Error::refused(format!("the Solidity has no contract {name:?}")))
        };
        let (main, parts) =
            (take(&contract.map.contract)?, contract.map.parts.iter().map(take).collect::<Result<_>>()?);
        Ok(Self { contract, settings: compiler.settings.clone(), main, parts, solc_warnings: artifacts.warnings })
    }

    /// The size of the largest of its contracts.
    pub fn code_size(&self) -> usize {
        self.parts.iter().chain([&self.main]).map(|artifact| artifact.runtime.len()).max().unwrap_or(0)
    }

    fn fits(&self) -> bool {
        self.code_size() <= CODE_SIZE_LIMIT && self.main.creation.len() <= CREATION_SIZE_LIMIT
    }

    /// The ABI of everything that the main contract answers, its parts' functions included.
    pub fn abi(&self) -> Vec<serde_json::Value> {
        let mut abi = self.main.abi.clone();
        for item in self.parts.iter().flat_map(|part| &part.abi).filter(|item| item["type"] != "constructor") {
            if !abi.contains(item) {
                abi.push(item.clone());
            }
        }
        abi
    }
}

impl Agreement {
    /// Without a name in the manifest, it is named after its first file.
    pub fn new(mut program: Program, manifest: Manifest) -> Self {
        manifest.strings().for_each(|text| _ = program.checker.intern(text));
        let first = program
            .sources
            .roots
            .first()
            .and_then(|&file| Path::new(&program.sources.file(file).name).file_stem()?.to_str());
        let name =
            manifest.agreement.name.as_ref().map_or(first.unwrap_or("Agreement"), |name| name.get_ref()).to_owned();
        Self { program, manifest, name }
    }

    /// The Solidity for one stage, split if a weight is given for each part.
    pub fn generate(&self, stage: &Stage, part_weight: Option<usize>) -> Result<Contract> {
        let is_last = std::sync::Arc::ptr_eq(&stage.spec, self.program.spec());
        let manifest = &if is_last { self.manifest.clone() } else { self.manifest.restricted_to(&stage.spec) };
        let (symbols, sources) = (self.program.symbols(), &self.program.sources);
        Ok(eflintc_solidity::compile(&Job {
            name: &self.name,
            spec: &stage.spec,
            symbols,
            sources,
            manifest,
            usage: &stage.usage,
            part_weight,
        })?)
    }

    /// A build for each stage.
    pub fn build_all(&self, stages: &[Stage], compiler: &Compiler) -> Result<Vec<Build>> {
        let whole = stages.iter().map(|stage| self.generate(stage, None)).collect::<Result<Vec<_>>>()?;
        Build::prepare(
            &whole.iter().filter(|contract| contract.weight * LEANEST <= CODE_SIZE_LIMIT).cloned().collect::<Vec<_>>(),
            compiler,
        )?;
        stages.iter().zip(whole).map(|(stage, contract)| self.fitting(stage, contract, compiler)).collect()
    }

    pub fn build(&self, stage: &Stage, compiler: &Compiler) -> Result<Build> {
        self.fitting(stage, self.generate(stage, None)?, compiler)
    }

    /// Only solc knows the size of the code, so this splits it further until it fits.
    fn fitting(&self, stage: &Stage, whole: Contract, compiler: &Compiler) -> Result<Build> {
        let mut weight = whole.weight.min(CODE_SIZE_LIMIT / LEANEST);
        let mut contract = if weight < whole.weight { self.generate(stage, Some(weight * 3 / 4))? } else { whole };
        for _ in 0..MOST_ATTEMPTS {
            let build = Build::compile(contract, compiler)?;
            if build.fits() {
                return Ok(build);
            }
            weight = weight * CODE_SIZE_LIMIT / build.code_size().max(CODE_SIZE_LIMIT) * 85 / 100;
            contract = self.generate(stage, Some(weight))?;
            if contract.source == build.contract.source {
                break;
            }
        }
        let error = Diagnostic::error(
            None,
            format!(
                "even split into parts, the code that one step of `{}` can run is over {CODE_SIZE_LIMIT} bytes",
                self.name
            ),
        );
        Err(error.with_help("list fewer types under `statable` in eflint.toml, or divide the agreement in two").into())
    }
}
