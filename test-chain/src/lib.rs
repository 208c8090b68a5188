//! Differential testing: one scenario on the interpreter and on a real EVM, compared step by step.

mod anvil;
mod chain;
mod deployment;
mod fuzz;
mod limits;
mod logs;
mod money;
mod names;
mod parties;
mod refusals;
mod revm;
mod session;
mod shrink;
mod time;
mod verify;
mod views;

pub use anvil::{Anvil, AnvilChain, stop_all};
pub use chain::{Chain, Receipt, account};
pub use revm::Revm;
pub use session::{Move, Taken};
pub use verify::{Disagreement, Kit, Observer, Options, Report, verify};
