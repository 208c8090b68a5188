//! From a program and its manifest to bytecode that fits a chain.

use std::path::Path;
use std::sync::Arc;

use alloy::primitives::{B256, keccak256};
use eflintc_driver::{Draft, Edition, Terms};
use eflintc_model::Program;
use eflintc_solidity::{AbiMap, CODE_SIZE_LIMIT, Contract, Manifest};
use eflintc_syntax::{Diagnostic, READING_FLAG};
use eflintc_toolchain::{Order, Unit};
use serde_json::Value;

use crate::{Artifact, Artifacts, Compiler, Error, Result, Settings, Stage};

/// EIP-3860, less room for the constructor's arguments.
const CREATION_SIZE_LIMIT: usize = 2 * CODE_SIZE_LIMIT - 5000;
const MOST_ATTEMPTS: usize = 4;
/// solc reads the whole source for each order, so more of them would cost the square of its size.
const MOST_ORDERS: usize = 8;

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
    /// The files of OpenZeppelin that it uses, by the names that import them.
    pub imports: Unit,
}

/// A contract's source, and its contracts in groups that can be compiled side by side.
struct Shares {
    unit: Unit,
    groups: Vec<Vec<String>>,
}

impl Shares {
    fn of(Contract { map, source, .. }: &Contract, compiler: &Compiler) -> Result<Self> {
        let mut groups = vec![Vec::new(); MOST_ORDERS.min(map.parts.len() + 1)];
        for (name, group) in map.parts.iter().chain([&map.contract]).zip((0..groups.len()).cycle()) {
            groups[group].push(name.clone());
        }
        let unit = compiler.tools.with_imports([(format!("src/{}.sol", map.contract), source.clone())].into())?;
        Ok(Self { unit, groups })
    }

    fn orders(&self) -> impl Iterator<Item = Order<'_>> {
        self.groups.iter().map(|contracts| Order { unit: &self.unit, contracts })
    }
}

impl Build {
    /// Compiles Solidity as it is given.
    pub fn compile(contract: Contract, compiler: &Compiler) -> Result<Self> {
        let mut all = Artifacts::default();
        let shares = Shares::of(&contract, compiler)?;
        for share in compiler.fill(&shares.orders().collect::<Vec<_>>())? {
            all.contracts.extend(share.contracts);
            all.errors.extend(share.errors);
            all.warnings.extend(share.warnings);
        }
        all.warnings.sort();
        all.warnings.dedup();
        let imports = shares.unit.into_iter().filter(|(name, _)| name.starts_with('@')).collect();
        Ok(Self { imports, ..Self::new(contract, all, compiler)? })
    }

    /// Has solc compile all of these in one run, so that building each finds it in the cache.
    pub fn prepare(contracts: &[Contract], compiler: &Compiler) -> Result<()> {
        let shares: Vec<Shares> =
            contracts.iter().map(|contract| Shares::of(contract, compiler)).collect::<Result<_>>()?;
        compiler.fill(&shares.iter().flat_map(Shares::orders).collect::<Vec<_>>()).map(drop)
    }

    fn new(contract: Contract, mut artifacts: Artifacts, compiler: &Compiler) -> Result<Self> {
        if let Some(error) = artifacts.errors.first() {
            let message = format!("solc rejects the generated contract; this is a fault in eflintc:\n{error}");
            return Err(Error::Environment(message));
        }
        let mut take = |name: &String| {
            let missing = || Error::refused(format!("the Solidity has no contract {name:?}"));
            artifacts.contracts.remove(name).ok_or_else(missing)
        };
        let main = take(&contract.map.contract)?;
        let parts = contract.map.parts.iter().map(take).collect::<Result<_>>()?;
        Ok(Self {
            contract,
            settings: compiler.settings.clone(),
            main,
            parts,
            solc_warnings: artifacts.warnings,
            imports: Unit::new(),
        })
    }

    /// The size of the largest of its contracts.
    pub fn code_size(&self) -> usize {
        self.parts.iter().chain([&self.main]).map(|artifact| artifact.runtime.len()).max().unwrap_or(0)
    }

    /// Of the creation code of the contract, and then of each part.
    pub(crate) fn code_hashes(&self) -> Vec<B256> {
        [&self.main].into_iter().chain(&self.parts).map(|artifact| keccak256(&artifact.creation)).collect()
    }

    fn fits(&self) -> bool {
        self.code_size() <= CODE_SIZE_LIMIT && self.main.creation.len() <= CREATION_SIZE_LIMIT
    }

    /// The ABI of everything that the main contract answers, its parts' functions included.
    pub fn abi(&self) -> Vec<Value> {
        let of_parts = self.parts.iter().flat_map(|part| &part.abi).filter(|item| item["type"] != "constructor");
        self.contract.map.public_abi(self.main.abi.iter().chain(of_parts))
    }
}

impl Agreement {
    /// Without a name in the manifest, it is named after its first file.
    pub fn new(mut program: Program, manifest: Manifest) -> Self {
        manifest.strings().for_each(|text| _ = program.checker.intern(text));
        manifest.adapt(&mut program);
        let roots = manifest.own_roots(&program.sources);
        let mut names = roots.iter().map(|&file| &program.sources.file(file).name);
        let first = names.find(|name| *name != READING_FLAG).and_then(|name| Path::new(name).file_stem()?.to_str());
        let name =
            manifest.agreement.name.as_ref().map_or(first.unwrap_or("Agreement"), |name| name.get_ref()).to_owned();
        Self { program, manifest, name }
    }

    /// The contracts that it comes to, in order. There is at least one.
    pub fn stages(&self) -> Result<Vec<Stage>> {
        Stage::all(&self.program, &self.manifest)
    }

    /// Its last interpretation, which is the one that gets deployed.
    pub fn last_stage(&self) -> Result<Stage> {
        self.stages()?.pop().ok_or_else(|| Error::refused("the program is empty"))
    }

    /// Every bound, party and permission of one stage.
    pub fn terms(&self, stage: &Stage) -> Result<Terms> {
        let is_last = Arc::ptr_eq(&stage.spec, self.program.spec());
        let manifest = &if is_last { self.manifest.clone() } else { self.manifest.restricted_to(&stage.spec) };
        let is_settled = manifest.edition() == Edition::Second && stage.initial == stage.last;
        Terms::resolve(&Draft {
            name: &self.name,
            spec: &stage.spec,
            symbols: self.program.symbols(),
            sources: &self.program.sources,
            manifest,
            usage: &stage.usage,
            opening: is_settled.then_some(&stage.initial),
        })
    }

    /// What one party can do to the others under a contract of `stage`, and how to stop it.
    pub fn hazards(&self, stage: &Stage, map: &AbiMap) -> Result<Vec<Diagnostic>> {
        Ok(self.terms(stage)?.hazards(&stage.spec, &map.rooms(&stage.spec)))
    }

    /// The Solidity for one stage. It is split where it would not fit, or pass `part_weight`.
    pub fn generate(&self, stage: &Stage, part_weight: Option<usize>) -> Result<Contract> {
        eflintc_solidity::generate(&stage.spec, &self.terms(stage)?, &self.program.sources, part_weight)
    }

    /// A build for each stage. Nothing is compiled until all have been generated.
    pub fn build_all(&self, stages: &[Stage], compiler: &Compiler) -> Result<Vec<Build>> {
        let contracts = stages.iter().map(|stage| self.generate(stage, None)).collect::<Result<Vec<_>>>()?;
        Build::prepare(&contracts, compiler)?;
        stages.iter().zip(contracts).map(|(stage, contract)| self.fitting(stage, contract, compiler)).collect()
    }

    pub fn build(&self, stage: &Stage, compiler: &Compiler) -> Result<Build> {
        self.fitting(stage, self.generate(stage, None)?, compiler)
    }

    /// Only solc knows the size of the code. Where the estimate was too low, this splits it further.
    fn fitting(&self, stage: &Stage, mut contract: Contract, compiler: &Compiler) -> Result<Build> {
        let mut weight = contract.weight.min(CODE_SIZE_LIMIT);
        for _ in 0..MOST_ATTEMPTS {
            let build = Build::compile(contract, compiler)?;
            if build.fits() {
                return Ok(build);
            }
            weight = weight * CODE_SIZE_LIMIT / build.code_size().max(CODE_SIZE_LIMIT) * 85 / 100;
            contract = self.generate(stage, Some(weight))?;
        }
        let message = format!("even split into parts, some code of `{}` is over {CODE_SIZE_LIMIT} bytes", self.name);
        Err(Diagnostic::error(None, message).with_help("divide its longest clauses among derived facts").into())
    }
}
