//! eflintc
mod load;
mod verify;

pub use eflintc_driver::{Error, Result};
pub use load::{Loaded, MANIFEST, Selection};
pub use verify::Verification;
