//! Finding, installing and running solc, Z3 and Foundry, with what solc makes cached by content.

pub mod files;
mod npm;
mod solc;
mod tools;
mod worker;
mod z3;

use eflintc_driver::{Error, Result};
pub use files::write_whole;
pub use solc::{Artifact, Artifacts, Compiler, Order, Settings, Unit};
pub use tools::{FOUNDRY_VERSION, Progress, SOLC_VERSION, SolcProgram, Tools, node};
pub use z3::Z3;
