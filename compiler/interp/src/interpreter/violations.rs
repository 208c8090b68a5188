//! Reports the violations that a step begins and ends.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Instance, Kind, Printer, Test};

use super::{Context, Interpreter};
use crate::error::no_model;
use crate::{Detail, Outcome, Violation, ViolationKind};

impl Interpreter {
    /// Does a little work that does not count against the phrase's limit.
    pub(super) fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        const ALLOWANCE: u64 = 1_000_000;
        let left = self.engine.work.replace(ALLOWANCE);
        let result = work(self);
        self.engine.work.set(left);
        result
    }

    /// An explanation that cannot be worked out is no reason to fail the step.
    pub(super) fn add_violation(
        &mut self,
        kind: ViolationKind,
        instance: Instance,
        outcome: &mut Outcome,
        context: Context<'_>,
    ) {
        const MOST_EXPLAINED: usize = 100;
        let test = if kind == ViolationKind::Act { Test::Enabled } else { Test::Violated };
        let wanted = self.options.reasons && outcome.violations.len() < MOST_EXPLAINED;
        let why = wanted.then(|| self.aside(|this| this.why(test, &instance, Detail::BRIEF, context).ok())).flatten();
        outcome.violations.push(Violation { kind, instance, why });
    }

    /// Reports how the new state differs.
    pub(crate) fn conclude(&mut self, outcome: &mut Outcome, context: Context<'_>) {
        let (begun, ended): (Vec<_>, Vec<_>) =
            self.engine.differences(Aspect::Violated).into_iter().partition(|(_, begun)| *begun);
        outcome.repaired = ended.into_iter().map(|(instance, _)| instance).collect();
        if self.options.derived {
            outcome.derived = self.engine.differences(Aspect::Holds);
            outcome.derived.retain(|(instance, _)| self.engine.stated(instance) == Change::Obfuscate);
        }
        self.report(begun.into_iter().map(|(instance, _)| instance), outcome, context)
    }

    pub(super) fn report(
        &mut self,
        begun: impl Iterator<Item = Instance>,
        outcome: &mut Outcome,
        context: Context<'_>,
    ) {
        for instance in begun {
            let kind = if self.spec()[instance.ty].kind == Kind::Duty {
                ViolationKind::Duty
            } else {
                ViolationKind::Invariant
            };
            self.add_violation(kind, instance, outcome, context);
        }
        for (span, open) in std::mem::take(&mut self.engine.defaults) {
            outcome.warnings.push(no_model(
                span,
                &open,
                Printer { spec: self.spec(), symbols: context.symbols },
                false,
            ));
        }
    }
}
