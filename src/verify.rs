//! Running a scenario on the interpreter and on an EVM side by side.

use eflintc_driver::{Result, Stage};
use eflintc_ledger::{Agreement, Build};
use eflintc_test_chain::{Chain, Kit, Observer, Options, Report, Revm};
use eflintc_toolchain::Compiler;

/// An agreement's contracts, compiled and ready to be compared with the interpreter.
pub struct Verification<'a> {
    agreement: &'a Agreement,
    stages: Vec<(Stage, Build)>,
    kit: Kit,
}

impl<'a> Verification<'a> {
    /// Whatever is wrong with the manifest or the scenario is refused before solc starts.
    pub fn prepare(agreement: &'a Agreement, compiler: &Compiler) -> Result<Self> {
        let stages = agreement.stages()?;
        for stage in &stages {
            agreement.check_scenario(stage, &agreement.generate(stage, None)?.map)?;
        }
        let takes_signatures = agreement.manifest.offers().signatures;
        let (builds, kit) = std::thread::scope(|scope| {
            let kit = scope.spawn(|| {
                let kit = Kit::new(compiler)?;
                takes_signatures.then(|| kit.relay()).transpose()?;
                Ok::<_, eflintc_driver::Error>(kit)
            });
            (
                agreement.build_all(&stages, compiler),
                kit.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            )
        });
        Ok(Self { agreement, stages: stages.into_iter().zip(builds?).collect(), kit: kit? })
    }

    /// That of the last interpretation, which is the one that gets deployed.
    pub fn build(&self) -> &Build {
        &self.stages[self.stages.len() - 1].1
    }

    /// On an EVM in this process.
    pub fn run(&self, options: Options) -> Result<Report> {
        self.run_on(&mut Revm::default(), options, &mut |_, _, _| {})
    }

    pub fn run_on(&self, chain: &mut dyn Chain, options: Options, observer: Observer<'_>) -> Result<Report> {
        eflintc_test_chain::verify(self.agreement, &self.stages, &self.kit, chain, options, observer)
    }
}
