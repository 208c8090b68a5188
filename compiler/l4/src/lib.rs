//! L4: classes, rules with `despite` and `subjectTo`, and assertions about them.
//!
//! Text becomes a checked [`Module`]. From there, [`RuleSet`] eliminates the modifiers, for printing
//! and for an SMT solver; [`legal_models`] reads them as defeat between rules; and [`to_eflint`]
//! lowers them for use in an agreement. This crate starts no process: the caller runs the solver.

mod check;
mod execute;
mod expand;
mod module;
mod parse;
mod print;
mod rules;
mod smt;
mod term;

pub use execute::{Defeat, LegalModel, legal_models, to_eflint};
pub use module::{Assertion, Module, Question};
pub use rules::{Restriction, RuleSet};
pub use smt::{Answer, Obligation};
