//! Everything between generated Solidity and a ledger: finding tools, compiling, encoding calls,
//! and talking to nodes.

pub mod abi;
mod build;
mod codec;
mod error;
mod files;
pub mod live;
mod node;
mod opening;
mod probe;
mod project;
mod revert;
mod solc;
mod stage;
pub mod tools;

pub use build::{Agreement, Build};
pub use codec::{Call, Codec, Event, Unsendable};
pub use error::{Error, Result};
pub use files::write_whole;
pub use node::{Failure, Header, Node};
pub use opening::Opening;
pub use probe::Probe;
pub use project::write_project;
pub use revert::Revert;
pub use solc::{Artifact, Artifacts, Compiler, Settings};
pub use stage::{Stage, split_phrase};
