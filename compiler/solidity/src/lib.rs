//! From a checked [`Spec`] to a Solidity contract and its ABI map.
//!
//! The stages are bounds (which values each type has on chain), layout (where each fact is kept),
//! emission into a small typed tree, gas bounds over that tree, and text.

mod abi;
mod access;
mod acyclic;
mod assemble;
mod bounds;
mod emit;
mod layout;
pub mod manifest;
mod naming;
mod tree;
mod validate;

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::Rule;
use eflintc_model::{Change, Spec, Symbols, TypeId};
use eflintc_syntax::{Diagnostic, Sources};

pub use abi::{
    ABI_MAP_VERSION, AbiMap, CODE_SIZE_LIMIT, Column, EntryPoint, GasBound, NUMBERED, RECORDER, TRANSACTION_GAS_CAP,
    TypeAbi,
};
pub use access::Access;
pub use manifest::Manifest;
pub use naming::comment;

use bounds::Bounds;
use emit::Emitter;
use layout::{Demands, Layout};

/// Raised whenever some program gets other Solidity than before. An audit can only generate the
/// recorded Solidity again if it was made by this revision.
pub const GENERATOR_REVISION: u32 = 1;

/// No contract could hold the views of more, even in parts.
const MOST_TYPES: usize = 1000;

/// What a program's own statements do, from which the defaults for bounds and access come.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The types that statements state with `+`, `-` or `~`.
    pub stated: BTreeSet<TypeId>,
    /// What the contract must be able to keep, to hold the state that it starts from.
    pub initial: BTreeSet<(TypeId, Change)>,
    /// Each string that is given for an atomic type.
    pub strings: BTreeSet<(TypeId, i64)>,
    /// The most instances of each type that are stated or derived at once.
    pub peaks: BTreeMap<TypeId, usize>,
    pub most_performed: usize,
}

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
    /// To split the code: the most of [`Contract::weight`] that one contract may get.
    pub part_weight: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Contract {
    pub source: String,
    pub map: AbiMap,
    /// A measure of the code that is roughly in proportion to its bytes.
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

/// Every rule of a spec: those that derive, and those of its transitions.
fn rules(spec: &Spec) -> impl Iterator<Item = &Rule> {
    let derivations = spec.logic.predicates().flat_map(|predicate| &spec.logic[predicate].rules);
    derivations.chain(spec.types().map(|(id, _)| spec.logic.transition(id)).flat_map(|transition| {
        let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
        generators.map(|generator| &generator.rule).chain(transition.needs.iter().map(|need| &need.rule))
    }))
}

pub fn compile(job: &Job<'_>) -> Result<Contract, Error> {
    if let Some((_, ty)) = job.spec.types().nth(MOST_TYPES) {
        return Err(Diagnostic::error(
            ty.span,
            format!("a contract can have {MOST_TYPES} types, and this is one more"),
        )
        .into());
    }
    let (bounds, access) = (Bounds::new(job)?, Access::new(job.spec, job.manifest, &job.usage.stated)?);
    // A layout decides how rules go through facts, and that decides the layout. Demands only grow.
    let mut demands = Demands::default();
    loop {
        let layout = Layout::new(job, &bounds, &access, &demands)?;
        let mut emitter = Emitter::new(job, &bounds, &access, &layout);
        let externals = emitter.emit()?;
        let before = demands.clone();
        emitter.add_demands(&externals, &mut demands);
        if demands == before {
            let contract = assemble::assemble(&emitter, &externals)?;
            validate::validate(&contract.source, &contract.map)?;
            return Ok(contract);
        }
    }
}
