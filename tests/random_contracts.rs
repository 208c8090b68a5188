//! Random programs with random manifests, each with a hundred steps on the interpreter and on an EVM.
//!
//! `EFLINTC_TEST_SEEDS=0..1000` runs a campaign in place of the usual slice. It uses solc's older pipeline
//! where it can, which is ten times as fast. `EFLINTC_TEST_VIA_IR=1` compiles all as `build` does.

#[path = "support/generator/mod.rs"]
mod generator;
#[path = "support/manifests.rs"]
mod manifests;
#[path = "support/seeds.rs"]
mod seeds;

use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Agreement, Build, Compiler, Error, Settings, Stage};
use eflintc_model::Program;
use eflintc_solidity::{CODE_SIZE_LIMIT, Contract};
use eflintc_test_chain::{Kit, Options, Revm, verify};

const STEPS: usize = 100;
/// Programs for one run of solc.
const BATCH: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum World {
    /// Under this version of the manifest.
    Closed(u32),
    /// With a clock, open names and defaults.
    Open,
}

struct Case {
    manifest: String,
    agreement: Agreement,
    contracts: Vec<(Stage, Contract)>,
}

impl Case {
    /// The generated program, less the statements that the interpreter ends in an error.
    fn new(seed: u64, world: World) -> Result<Self, Error> {
        let mut generated = if world == World::Open {
            generator::generate_open(seed, 6)
        } else {
            generator::generate(seed, 10, false, true)
        };
        let (manifest, agreement, stages) = loop {
            let program = Program::parse(&generated.text())?;
            let manifest = match world {
                World::Closed(version) => manifests::generate(seed, version, &program),
                World::Open => manifests::generate_open(seed, &program),
            };
            let agreement = manifests::with_manifest(program, &manifest);
            match agreement.stages() {
                Ok(stages) => break (manifest, agreement, stages),
                Err(error) if generated.phrases.pop().is_none() => return Err(error),
                Err(_) => {}
            }
        };
        let generate = |stage: Stage| {
            let whole = agreement.generate(&stage, None)?;
            // Few random programs are large enough to be split unasked, and the quick compiler needs room.
            let most = if seed % 16 == 7 { whole.weight * 2 / 3 } else { CODE_SIZE_LIMIT * 3 / 4 };
            let contract = if whole.weight > most { agreement.generate(&stage, Some(most))? } else { whole };
            Ok((stage, contract))
        };
        let contracts = stages.into_iter().map(generate).collect::<Result<_, Error>>()?;
        Ok(Self { manifest, agreement, contracts })
    }

    /// A quicker compiler can run out of stack or gas, so then the next one decides.
    fn judge(&self, seed: u64, compilers: &[Compiler], kit: &Kit) -> Result<Option<String>, Error> {
        let outcome = self.run(seed, &compilers[0], kit);
        let is_wasteful = |fault: &str| ["too deep", "over its bound"].iter().any(|sign| fault.contains(sign));
        match &outcome {
            Ok(Some(fault)) | Err(Error::Environment(fault)) if compilers.len() > 1 && is_wasteful(fault) => {
                println!("seed {seed} needs a better compiler: {}", fault.lines().last().unwrap_or_default());
                self.judge(seed, &compilers[1..], kit)
            }
            _ => outcome,
        }
    }

    /// What went wrong, if anything did.
    fn run(&self, seed: u64, compiler: &Compiler, kit: &Kit) -> Result<Option<String>, Error> {
        let mut stages = Vec::new();
        for (stage, contract) in &self.contracts {
            let mut build = Build::compile(contract.clone(), compiler)?;
            if build.code_size() > CODE_SIZE_LIMIT {
                build = self.agreement.build(stage, compiler)?;
            }
            stages.push((stage.clone(), build));
        }
        let warning = stages.iter().flat_map(|(_, build)| &build.solc_warnings).next().cloned();
        let options = Options { fuzz: STEPS, seed };
        let report = verify(&self.agreement, &stages, kit, &mut Revm::default(), options, &mut |_, _, _| {})?;
        Ok(report
            .disagreement
            .map(|found| found.scenario)
            .or(warning)
            .map(|fault| format!("{}\n{fault}", self.manifest)))
    }
}

fn campaign(world: World, usual: &str) {
    let compiler = Compiler::new(Tools::default()).expect("solc");
    let older = |optimizer_runs| {
        let settings = Settings { via_ir: false, optimizer_runs, ..Settings::default() };
        Compiler { settings, ..compiler.clone() }
    };
    let mut compilers = vec![older(0), older(200)];
    compilers.retain(|_| std::env::var_os("EFLINTC_TEST_VIA_IR").is_none());
    compilers.push(compiler.clone());
    let (kit, seeds) = (Kit::new(&compiler).expect("the fixed contracts compile"), seeds::given_or(usual));
    let (mut agreed, mut failures) = (0, Vec::new());
    for batch in seeds.chunks(BATCH) {
        let cases: Vec<_> = batch.iter().map(|&seed| (seed, Case::new(seed, world))).collect();
        let contracts = cases.iter().flat_map(|(_, case)| case).flat_map(|case| &case.contracts);
        Build::prepare(&Vec::from_iter(contracts.map(|(_, contract)| contract.clone())), &compilers[0])
            .expect("solc runs");
        for (seed, case) in cases {
            match case.and_then(|case| case.judge(seed, &compilers, &kit)) {
                Ok(None) => agreed += 1,
                Err(refusal @ (Error::Refused(_) | Error::Rejected(_))) => {
                    println!("seed {seed} is refused: {refusal}")
                }
                Ok(Some(fault)) | Err(Error::Finding(fault) | Error::Environment(fault)) => {
                    println!("seed {seed} fails:\n{fault}");
                    failures.push(seed);
                }
            }
        }
        println!("{agreed} programs agree so far in the world {world:?}");
    }
    assert!(failures.is_empty(), "these seeds fail: {failures:?}");
    assert!(agreed * 3 >= seeds.len() * 2, "only {agreed} of {} programs were compiled", seeds.len());
}

// Each has a slice of the campaign, and then the seeds that have shown a fault.

#[test]
fn random_programs_agree_with_their_contracts_under_version_1() {
    campaign(World::Closed(1), "4..8");
}

#[test]
fn random_programs_agree_with_their_contracts_under_version_2() {
    campaign(World::Closed(2), "3..7,47,78");
}

#[test]
fn random_programs_agree_with_their_contracts_in_an_open_world() {
    campaign(World::Open, "3..5,29");
}
