//! Finding, installing and running solc, Z3 and Foundry, with what solc makes cached by content.

mod child;
pub mod files;
mod lockfile;
mod npm;
mod solc;
mod tools;
mod worker;
mod z3;

pub use child::command_without_secrets;
use eflintc_driver::{Error, Result};
pub use files::write_whole;
pub use lockfile::Lockfile;
pub use solc::{Artifact, Artifacts, Compiler, Order, Settings, Unit};
pub use tools::{FOUNDRY_VERSION, Progress, SOLC_VERSION, SolcProgram, Tools, node};
pub use z3::{Z3, Z3Session};
