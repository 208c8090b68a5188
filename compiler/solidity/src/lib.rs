//! From a checked [`Spec`] and its [`Terms`] to a Solidity contract and its ABI map.
//!
//! `plan` decides what is stored where, what each write can affect, and what the ABI has. `lower`
//! turns the rules into the typed `tree`, `passes` tidy, split and measure that, and `text` prints it.

mod abi;
mod describe;
mod lower;
mod naming;
mod open;
mod parties;
mod passes;
mod plan;
mod text;
mod tree;

use eflintc_driver::{Draft, Start, Terms};
use eflintc_model::{Spec, Symbols};
use eflintc_syntax::{Diagnostic, Sources};

pub use abi::{
    ABI_MAP_VERSION, AbiMap, CODE_SIZE_LIMIT, ClockAbi, Column, EntryPoint, Features, GasBound, ListAbi, NUMBERED,
    Passed, RECORDER, TRANSACTION_GAS_CAP, TypeAbi,
};
pub use eflintc_driver::{Access, Manifest, Usage, manifest};
pub use naming::{camel, comment, screaming};
pub use open::{KnownNames, name_in_number, name_number, party_of_word};
pub use text::{Interface, interface};

use lower::Lowered;
use passes::split;
use plan::{Demands, Plan};

/// Raised once in a release that gives some program other Solidity than before. An audit generates
/// the recorded source again only if this revision made the contract.
pub const GENERATOR_REVISION: u32 = 2;

/// A program with its manifest, for [`compile`].
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// Any text; the contract's name is made from it.
    pub name: &'a str,
    pub spec: &'a Spec,
    /// Must have every string of [`Manifest::strings`].
    pub symbols: &'a Symbols,
    pub sources: &'a Sources,
    pub manifest: &'a Manifest,
    pub usage: &'a Usage,
    /// The most of [`Contract::weight`] that one contract may get; by default what fits a chain.
    pub part_weight: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Contract {
    pub source: String,
    pub map: AbiMap,
    /// An estimate, on the high side, of the bytes of code if it were not split.
    pub weight: usize,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The program cannot be put on chain as it stands.
    #[error(transparent)]
    Refused(Box<Diagnostic>),
    #[error("{0}; this is a fault in eflintc")]
    Internal(String),
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Refused(Box::new(diagnostic))
    }
}

impl From<Error> for eflintc_driver::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(diagnostic) => Self::Refused(diagnostic),
            internal => Self::Environment(internal.to_string()),
        }
    }
}

/// Resolves the terms and generates the contract. Of several refusals it gives the first.
pub fn compile(job: &Job<'_>) -> Result<Contract, Error> {
    let Job { name, spec, symbols, sources, manifest, usage, part_weight } = *job;
    let terms = Terms::resolve(&Draft { name, spec, symbols, sources, manifest, usage, opening: None });
    terms.and_then(|terms| generate(spec, &terms, sources, part_weight)).map_err(|error| match error {
        eflintc_driver::Error::Refused(diagnostic) => Error::Refused(diagnostic),
        eflintc_driver::Error::Rejected(mut rejected) => rejected.diagnostics.swap_remove(0).into(),
        other => Error::Internal(other.to_string()),
    })
}

/// The contract for `spec` under `terms`. `sources` are only quoted in its comments.
pub fn generate(
    spec: &Spec,
    terms: &Terms,
    sources: &Sources,
    part_weight: Option<usize>,
) -> eflintc_driver::Result<Contract> {
    let refuse = |errors| eflintc_driver::Error::all(errors, sources).map_or(Ok(()), Err);
    let (plan, mut lowered) = plan_and_lower(spec, terms, sources);
    refuse(std::mem::take(&mut lowered.refusals))?;
    lowered.module.extras = passes::weight::of_extras(terms);
    passes::simplify(&mut lowered.module);
    let weight = split::whole_weight(&lowered.module);
    let is_split = weight > part_weight.unwrap_or(CODE_SIZE_LIMIT);
    if is_split && terms.start != Start::Loaded {
        // A constructor cannot reach what is in the parts.
        return generate(spec, &Terms { start: Start::Loaded, ..terms.clone() }, sources, part_weight);
    }
    let partition = match is_split {
        true => split::split(&mut lowered.module, &mut lowered.names, &plan.surface.name, part_weight)?,
        false => split::Partition::whole(&lowered.module),
    };
    let mut description = describe::describe(&plan, &lowered, &partition);
    refuse(description.refusals)?;
    description.map.part_weight = part_weight;
    let source = text::contract(&plan, &lowered, &partition, &description.map, sources)?;
    text::validate(&source, &description.map)?;
    Ok(Contract { source, map: description.map, weight, warnings: description.warnings })
}

/// A layout decides how rules go through facts, and that decides the layout.
fn plan_and_lower<'a>(spec: &'a Spec, terms: &'a Terms, sources: &Sources) -> (Plan<'a>, Lowered) {
    let mut demands = Demands::default();
    loop {
        let plan = Plan::new(spec, terms, &demands);
        let lowered = lower::lower(&plan, sources);
        let revised = demands.revised(&plan.layout, passes::calls::scans(&lowered.module), lowered.tallies_in_use());
        if revised == demands {
            return (plan, lowered);
        }
        demands = revised;
    }
}
