//! An eFLINT program in other notations.

mod clingo;
mod dot;

pub use clingo::{Lookahead, clingo};
pub use dot::dot;
