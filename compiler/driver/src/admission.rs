//! What the manifest's rules make of one step: whose acts it reaches, and whether it is prevented.

use std::collections::BTreeSet;

use eflintc_interp::{Context, Error, Interpreter, Outcome, Request};
use eflintc_model::Instance;

use crate::Access;

/// An act that a step performs through a [`Link`](crate::Link).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reached {
    /// The request that leads to it.
    pub cause: Instance,
    pub act: Instance,
    pub needs_consent: bool,
}

/// What a contract makes of a step that the interpreter takes.
#[derive(Clone, Debug, Default)]
pub struct Admission {
    pub reached: Vec<Reached>,
    /// The act or event for which it reverts.
    pub prevented: Option<Instance>,
}

impl Admission {
    /// The acts whose actors have to send or sign the step, besides those that it asks for.
    pub fn consenting(&self) -> impl Iterator<Item = &Instance> {
        self.reached.iter().filter(|reached| reached.needs_consent).map(|reached| &reached.act)
    }
}

impl Access {
    /// Judges the step that `interpreter` has just taken.
    pub fn admit(
        &self,
        interpreter: &mut Interpreter,
        outcome: &Outcome,
        context: Context<'_>,
    ) -> Result<Admission, Error> {
        let disabled = outcome.performed.iter().filter(|performed| !performed.enabled);
        let prevented =
            disabled.map(|performed| &performed.instance).find(|instance| self.prevent.contains(&instance.ty));
        let has_link = outcome
            .performed
            .iter()
            .any(|performed| self.links.iter().any(|link| link.source == performed.instance.ty));
        let reached = match has_link {
            true => interpreter
                .before(&outcome.changes, context, |before| self.reached(before, &outcome.requests, context))?,
            false => Vec::new(),
        };
        Ok(Admission { reached, prevented: prevented.cloned() })
    }

    /// What `requests` would reach in the state that `interpreter` has.
    pub fn reached(
        &self,
        interpreter: &mut Interpreter,
        requests: &[Request],
        context: Context<'_>,
    ) -> Result<Vec<Reached>, Error> {
        let (mut reached, mut seen) = (Vec::new(), BTreeSet::new());
        for cause in requests.iter().filter(|request| matches!(request, Request::Trigger(_))).map(Request::instance) {
            let mut pending = vec![cause.clone()];
            while let Some(source) = pending.pop() {
                if !seen.insert(source.clone()) {
                    continue;
                }
                for (position, target) in interpreter.synchronised_by_clause(&source, context)? {
                    if !interpreter.spec().in_domain(target.ty, &target.row) {
                        continue;
                    }
                    let link = self.links.iter().find(|link| (link.source, link.position) == (source.ty, position));
                    reached.extend(link.map(|link| Reached {
                        cause: cause.clone(),
                        act: target.clone(),
                        needs_consent: link.needs_consent,
                    }));
                    pending.push(target);
                }
            }
        }
        Ok(reached)
    }
}
