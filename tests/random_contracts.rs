//! Random programs, each with a hundred steps on the interpreter and on an EVM.
//!
//! `EFLINTC_TEST_SEEDS=0..1000` runs a campaign in place of the usual slice. `EFLINTC_TEST_QUICK_SOLC=1`
//! makes it five times as fast, by using solc's older pipeline for the programs that it can compile.

#[path = "support/generator.rs"]
mod generator;

use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Agreement, Build, Compiler, Error, Stage};
use eflintc_model::Program;
use eflintc_solidity::Manifest;
use eflintc_test_chain::{Kit, Options, Revm, verify};

/// A slice of the campaign, and each seed that has shown a fault: 5 and 11 drew warnings from solc,
/// and in the others only one side overflowed.
const USUAL: &str = "3..12,80,238,683,945";
const STEPS: usize = 100;
/// Programs for one run of solc.
const BATCH: usize = 12;

fn seeds() -> Vec<u64> {
    let given = std::env::var("EFLINTC_TEST_SEEDS").unwrap_or_else(|_| USUAL.into());
    let number = |text: &str| text.parse::<u64>().expect("seeds are numbers");
    given
        .split(',')
        .flat_map(|part| {
            part.split_once("..")
                .map_or_else(|| number(part)..number(part) + 1, |(low, high)| number(low)..number(high))
        })
        .collect()
}

/// The generated program, less the statements that the interpreter ends in an error.
fn agreement(seed: u64) -> Result<(Agreement, Vec<Stage>), Error> {
    let mut generated = generator::generate(seed, 10, false, true);
    loop {
        let program = Program::parse(&generated.text()).expect("the generator's programs are correct");
        match Stage::survey(&program) {
            Ok(stages) => return Ok((Agreement::new(program, Manifest::default()), stages)),
            Err(error) if generated.phrases.pop().is_none() => return Err(error),
            Err(_) => {}
        }
    }
}

#[test]
fn random_programs_agree_with_their_contracts() {
    let compiler = Compiler::new(Tools::default()).expect("solc");
    let mut quick = compiler.clone();
    quick.settings.via_ir = std::env::var_os("EFLINTC_TEST_QUICK_SOLC").is_none();
    let (kit, seeds) = (Kit::new(&compiler).expect("the fixed contracts compile"), seeds());
    let (mut agreed, mut failures) = (0, Vec::new());
    for batch in seeds.chunks(BATCH) {
        let prepared: Vec<_> = batch.iter().map(|&seed| (seed, agreement(seed))).collect();
        let contracts = prepared
            .iter()
            .flat_map(|(_, prepared)| prepared)
            .flat_map(|(agreement, stages)| stages.iter().flat_map(|stage| agreement.generate(stage, None)));
        Build::prepare(&contracts.collect::<Vec<_>>(), &quick).expect("solc runs");
        for (seed, prepared) in prepared {
            let outcome = prepared.and_then(|(agreement, stages)| {
                let builds =
                    agreement.build_all(&stages, &quick).or_else(|_| agreement.build_all(&stages, &compiler))?;
                let warning = builds.iter().flat_map(|build| &build.solc_warnings).next().cloned();
                let stages: Vec<_> = stages.into_iter().zip(builds).collect();
                let report = verify(
                    &agreement,
                    &stages,
                    &kit,
                    &mut Revm::default(),
                    Options { fuzz: STEPS, seed },
                    &mut |_, _, _| {},
                )?;
                Ok(report.disagreement.map(|found| found.scenario).or(warning))
            });
            let failure = match outcome {
                Ok(None) => {
                    agreed += 1;
                    continue;
                }
                Err(Error::Refused(refusal)) => {
                    println!("seed {seed} is refused: {refusal}");
                    continue;
                }
                Ok(Some(fault)) => format!("seed {seed} fails:\n{fault}"),
                Err(fault) => format!("seed {seed} fails: {fault}"),
            };
            println!("{failure}");
            failures.push(seed);
        }
        println!("{agreed} programs agree so far");
    }
    assert!(failures.is_empty(), "these seeds fail: {failures:?}");
    assert!(agreed * 4 >= seeds.len() * 3, "only {agreed} of {} programs were compiled", seeds.len());
}
