//! What the manifest's rules make of one step: whose acts it reaches, and whether it is prevented.

use std::collections::BTreeSet;

use eflintc_interp::{Context, Error, Interpreter, Outcome, Request};
use eflintc_model::{Change, Instance, Printer, TypeId};

use crate::{Access, Contest};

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
    pub prevented: Option<Prevented>,
    /// Whether the contract first tries its statements one after another.
    pub is_contested: bool,
}

/// Why `prevent` stops a step.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Prevented {
    Disabled(Instance),
    /// It would be disabled after these other statements of its batch.
    DisabledAfter(Instance, Vec<Request>),
    /// These statements of the batch cannot be taken one after another.
    Unordered(Vec<Request>),
    /// Two statements each give a value to one `Var` or `Function` key, so one would be lost.
    Overwritten(Instance),
    TooManyOrders,
    /// An act of this type calculates a new value from one that another statement replaces.
    LostUpdate(TypeId),
}

impl Prevented {
    pub fn describe(&self, printer: Printer<'_>) -> String {
        let list = |requests: &[Request]| {
            Vec::from_iter(requests.iter().map(|request| format!("`{}`", request.text(printer)))).join(", then ")
        };
        match self {
            Self::Disabled(act) => format!("`{}` is not enabled, and the agreement prevents it", printer.short(act)),
            Self::DisabledAfter(act, others) => {
                format!(
                    "`{}` is not enabled after {} in the same batch, and the agreement prevents it",
                    printer.short(act),
                    list(others)
                )
            }
            Self::Unordered(requests) => {
                format!("this batch has a prevented act, and cannot be taken in the order {}", list(requests))
            }
            Self::Overwritten(fact) => {
                format!("this batch has a prevented act, and two of its statements each make `{}`", printer.short(fact))
            }
            Self::LostUpdate(act) => format!(
                "`{}` is prevented, and works from a value that another statement of its batch replaces, so one change would be lost",
                printer.spec[*act].name
            ),
            Self::TooManyOrders => format!(
                "one statement of this batch could disable a prevented act in it, and such a batch can have {} statements",
                Contest::MOST_REHEARSED
            ),
        }
    }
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
        let requests = &outcome.requests;
        let mut admission = Admission {
            reached: Vec::new(),
            prevented: self.disabled(outcome).map(Prevented::Disabled),
            is_contested: requests.len() > 1 && self.contests.iter().any(|contest| contest.applies(requests)),
        };
        let mut losing = self.contests.iter().filter(|contest| contest.loses_update && admission.is_contested);
        if let Some(contest) = losing.find(|contest| contest.applies(requests)) {
            admission.prevented.get_or_insert(Prevented::LostUpdate(contest.guarded));
        }
        let has_link = outcome
            .performed
            .iter()
            .any(|performed| self.links.iter().any(|link| link.source == performed.instance.ty));
        if outcome.missing.is_some() || !has_link && !admission.is_contested {
            return Ok(admission);
        }
        interpreter.before(&outcome.changes, context, |before| {
            admission.reached = self.reached(before, requests, context)?;
            if admission.is_contested && admission.prevented.is_none() {
                admission.prevented = match requests.len() <= Contest::MOST_REHEARSED {
                    true => self.rehearse(before, requests, context)?.or(overwritten(before, requests, context)?),
                    false => Some(Prevented::TooManyOrders),
                };
            }
            Ok(())
        })?;
        Ok(admission)
    }

    fn disabled(&self, outcome: &Outcome) -> Option<Instance> {
        let disabled = outcome.performed.iter().filter(|performed| !performed.enabled);
        disabled.map(|performed| &performed.instance).find(|instance| self.prevent.contains(&instance.ty)).cloned()
    }

    /// Takes `requests` one after another in every order.
    pub fn rehearse(
        &self,
        interpreter: &Interpreter,
        requests: &[Request],
        context: Context<'_>,
    ) -> Result<Option<Prevented>, Error> {
        // A copy, so that these steps are not counted or named as the origins of facts.
        self.rehearse_after(&[], &mut interpreter.clone(), requests, context)
    }

    fn rehearse_after(
        &self,
        taken: &[Request],
        interpreter: &mut Interpreter,
        left: &[Request],
        context: Context<'_>,
    ) -> Result<Option<Prevented>, Error> {
        for (position, next) in left.iter().enumerate() {
            let so_far = [taken, std::slice::from_ref(next)].concat();
            let Some(outcome) =
                interpreter.step(vec![next.clone()], context).ok().filter(|outcome| outcome.missing.is_none())
            else {
                return Ok(Some(Prevented::Unordered(so_far)));
            };
            let found = match self.disabled(&outcome) {
                Some(act) => Ok(Some(Prevented::DisabledAfter(act, taken.to_vec()))),
                None => self.rehearse_after(
                    &so_far,
                    interpreter,
                    &[&left[..position], &left[position + 1..]].concat(),
                    context,
                ),
            };
            interpreter.undo(&outcome.changes, context)?;
            if !matches!(found, Ok(None)) {
                return found;
            }
        }
        Ok(None)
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

/// The first instance of a `Var` or `Function` that two of `requests` both create.
fn overwritten(
    interpreter: &mut Interpreter,
    requests: &[Request],
    context: Context<'_>,
) -> Result<Option<Prevented>, Error> {
    let (spec, mut done, mut created) = (interpreter.spec().clone(), BTreeSet::new(), BTreeSet::new());
    let has_key =
        |fact: &Instance| spec[fact.ty].key_width().is_some_and(|width| spec.in_domain(fact.ty, &fact.row[..width]));
    for request in requests {
        let (mut pending, mut own) = (vec![request.clone()], BTreeSet::new());
        while let Some(next) = pending.pop() {
            match next {
                _ if !done.insert(next.clone()) => {}
                Request::State(change, fact) => own.extend((change == Change::Create).then_some(fact)),
                Request::Trigger(act) => {
                    let effects = interpreter.effects(&act, context)?.into_iter();
                    own.extend(effects.filter(|(change, _)| *change == Change::Create).map(|(_, fact)| fact));
                    let targets = interpreter.synchronised(&act, context)?.into_iter();
                    pending
                        .extend(targets.filter(|target| spec.in_domain(target.ty, &target.row)).map(Request::Trigger));
                }
            }
        }
        if let Some(twice) = own.into_iter().filter(has_key).find(|fact| !created.insert(fact.clone())) {
            return Ok(Some(Prevented::Overwritten(twice)));
        }
    }
    Ok(None)
}
