//! The reasoner as a service.
//!
//! [`http`] serves the eFLINT JSON specification, cases, and the page. [`tcp`] and [`piped`] stand in
//! for the reference implementation's `eflint-server` and `eflint-repl`. All of them run text
//! through one [`State`], and none lets that text read a file.

mod assess;
mod cases;
mod effort;
mod failure;
pub mod http;
mod json_spec;
mod party;
pub mod piped;
mod room;
mod state;
pub mod tcp;

pub use cases::Cases;
pub use failure::{Cause, Failure};
pub use party::deployed::Deployed;
pub use state::State;

/// More than the parser wants to have left, or it would map a stack of its own for each request.
/// Only the part that is used takes memory.
const STACK: usize = 256 << 20;
