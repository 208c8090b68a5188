//! Proves what the contract of an agreement can come to, in scenarios of any length.
//!
//! `encode` puts states and steps as the terms of `smt`. `induction` shows that no step makes a
//! claim false, with those of the `guesses` that it can prove beside it. `unroll` looks for a
//! scenario that does, which `replay` then takes on the interpreter.

mod assumptions;
mod claim;
mod emptying;
mod encode;
mod guesses;
mod induction;
mod prover;
mod replay;
mod sample;
mod smt;
mod unroll;
mod world;

pub use claim::{Claim, Finding, Verdict};
pub use eflintc_driver::Jam as Cause;
pub use prover::{Effort, Prover};
pub use smt::Solver;
pub use world::Subject;
