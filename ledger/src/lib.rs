//! Everything between generated Solidity and a ledger: compiling, encoding calls, and talking to nodes.

pub mod abi;
mod breaches;
mod build;
mod calldata;
mod codec;
pub mod live;
pub mod money;
mod node;
mod opening;
mod probe;
mod project;
mod rehearsal;
mod revert;

pub use breaches::Emitted;
pub use build::{Agreement, Build};
pub use codec::{Admitted, Call, Codec, Event, Unsendable};
pub use eflintc_driver::{Error, Result, Stage, split_phrase};
pub use eflintc_toolchain::{Artifact, Artifacts, Compiler, Settings, write_whole};
pub use node::{Failure, Header, Node};
pub use opening::Opening;
pub use probe::Probe;
pub use project::{write_project, write_project_of};
pub use revert::Revert;

/// The tools, which are in `eflintc_toolchain`.
pub mod tools {
    pub use eflintc_toolchain::{
        FOUNDRY_VERSION, Lockfile, Progress, SOLC_VERSION, SolcProgram, Tools, Z3, command_without_secrets, node,
    };
}
