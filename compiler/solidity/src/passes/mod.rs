//! Passes over the tree. None of them knows eFLINT.

pub mod calls;
pub mod gas;
mod parameters;
pub mod split;
pub mod tidy;
pub mod weight;
pub mod wide;

use crate::tree::Module;

/// The passes that need the whole module.
pub fn simplify(module: &mut Module) {
    parameters::drop_unused(module);
    wide::move_to_memory(module);
}
