//! Terms over integers and truth values, and asking a solver about them. Nothing here knows eFLINT.

mod cases;
mod query;
mod script;
mod terms;

pub(crate) use cases::Case;
pub use query::Solver;
pub(crate) use query::{Answer, Query};
pub(crate) use terms::{Sort, Term, Terms};
