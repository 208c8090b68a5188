//! What can be told to be wrong with a manifest without making a contract.

use std::collections::BTreeSet;

use eflintc_model::Spec;
use eflintc_syntax::Diagnostic;

use crate::{Access, Clock, Manifest, Money};

impl Manifest {
    /// Where its access, clock and payments do not fit the declarations.
    pub fn misfits(&self, spec: &Spec) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        Money::resolve(spec, self, &mut errors);
        if errors.is_empty() {
            errors.extend(Access::new(spec, self, &BTreeSet::new()).err().or(Clock::of(spec, self).err()));
        }
        errors
    }
}
