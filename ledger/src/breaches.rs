//! Which violations a contract emits when. One that time can begin is emitted once: by the step that
//! begins it, by a report, or by the step that ends it.

use std::collections::BTreeSet;

use eflintc_interp::{Interpreter, Outcome, ViolationKind};
use eflintc_model::{Instance, Kind};

use crate::Codec;

/// The standing breaches that time could have begun, and that a contract has emitted.
#[derive(Clone, Debug, Default)]
pub struct Emitted(pub(crate) BTreeSet<Instance>);

impl Codec {
    /// Whether time alone can violate it.
    pub fn is_timed(&self, instance: &Instance) -> bool {
        self.abi_of(instance.ty).is_some_and(|abi| abi.report.is_some())
    }

    /// For a duty or an invariant.
    pub fn breach(&self, instance: Instance) -> (ViolationKind, Instance) {
        let is_duty = self.spec[instance.ty].kind == Kind::Duty;
        (if is_duty { ViolationKind::Duty } else { ViolationKind::Invariant }, instance)
    }
}

impl Emitted {
    /// The violations that the contract emits for a step with this outcome.
    pub fn by_step(&mut self, codec: &Codec, outcome: &Outcome) -> Vec<(ViolationKind, Instance)> {
        let ended = outcome.repaired.iter().filter(|breach| codec.is_timed(breach) && !self.0.remove(breach));
        let mut emitted: Vec<_> = ended.map(|breach| codec.breach(breach.clone())).collect();
        for violation in &outcome.violations {
            self.0.extend(codec.is_timed(&violation.instance).then(|| violation.instance.clone()));
            emitted.push((violation.kind, violation.instance.clone()));
        }
        emitted
    }

    /// Notes that a standing breach is reported. False if it has been emitted before.
    pub fn by_report(&mut self, breach: &Instance) -> bool {
        self.0.insert(breach.clone())
    }

    /// The standing breaches that can still be reported.
    pub fn unreported(&self, codec: &Codec, interpreter: &mut Interpreter) -> Vec<Instance> {
        let mut violated = interpreter.violated();
        violated.retain(|breach| codec.is_timed(breach) && !self.0.contains(breach));
        violated
    }
}
