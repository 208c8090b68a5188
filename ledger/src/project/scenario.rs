//! What the forge test is filled in with: each step as a call, and what the interpreter says of it.

use std::collections::BTreeSet;

use alloy::primitives::I256;
use alloy::sol_types::{SolCall as _, SolValue as _};
use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Printer};
use eflintc_solidity::{RECORDER, comment};
use serde_json::{Value, json};

use super::{Source, literal, party_entry};
use crate::rehearsal::Rehearsed;
use crate::{Call, Opening, Result};

/// solc slows down on a longer test, and `eflintc verify` runs all of a scenario.
const MOST_STEPS: usize = 200;
const STEPS_PER_FUNCTION: usize = 10;
const MOST_CHECKS_PER_STEP: usize = 4;

pub fn data(source: &Source<'_>) -> Result<Value> {
    let Source { agreement, stage, codec } = source;
    let (map, symbols) = (&codec.map, agreement.program.symbols());
    let rehearsed = agreement.rehearse(stage, codec)?;
    let sendable: Vec<(&Rehearsed, &Call)> =
        rehearsed.iter().map_while(|step| Some((step, step.call.as_ref().ok()?))).take(MOST_STEPS).collect();
    let stops = rehearsed.get(sendable.len()).map(|step| match &step.call {
        Err(refusal) => comment(&refusal.message),
        Ok(_) => "`eflintc verify` runs the rest".into(),
    });
    let acting = sendable.iter().flat_map(|(_, call)| &call.parties).copied();
    let parties: BTreeSet<u128> = acting.filter(|&party| party != RECORDER).collect();
    let opening = Opening { facts: Opening::facts(codec, &stage.initial, symbols)?, ..Opening::default() };
    let loads = opening.loads(map);
    let steps: Vec<Value> = sendable.iter().map(|(step, call)| source.step(step, call)).collect();
    Ok(json!({
        "parties": parties.into_iter().map(|party| party_entry(map, party)).collect::<Value>(),
        "loads": loads.iter().map(|load| literal(&load.abi_encode())).collect::<Value>(),
        "last_load": loads.len(),
        "stretches": steps.chunks(STEPS_PER_FUNCTION).collect::<Vec<_>>(),
        "stops": stops,
    }))
}

impl Source<'_> {
    fn step(&self, step: &Rehearsed, call: &Call) -> Value {
        let (program, outcome) = (&self.agreement.program, &step.outcome);
        let printer = Printer { spec: &self.stage.spec, symbols: program.symbols() };
        let is_refused = step.prevented.is_some() || outcome.missing.is_some();
        let changes = outcome
            .changes
            .iter()
            .filter(|stated| !is_refused && self.stage.spec.holds(stated.instance.ty).is_stated());
        let checks = changes.filter_map(|stated| {
            let view = self.codec.abi_of(stated.instance.ty)?.holds_view()?;
            Some(format!(
                "{}agreement.{view}({})",
                if stated.change == Change::Create { "" } else { "!" },
                self.arguments(&stated.instance)?
            ))
        });
        let place = program.sources.location(step.span);
        json!({
            "comment": comment(&format!("{} ({})", Request::phrase(&outcome.requests[..outcome.requests.len().min(4)], printer), place.rsplit(['/', '\\']).next().unwrap_or_default())),
            "party": call.parties.first().map(u128::to_string),
            "signers": (call.parties.len() > 1).then(|| call.parties.iter().map(u128::to_string).collect::<Value>()),
            "call": self.plain_call(&outcome.requests, call),
            "data": literal(&call.data),
            "phrases": literal(&call.phrases.abi_encode()),
            "is_refused": is_refused,
            "violations": if is_refused { 0 } else { outcome.violations.len() },
            "checks": checks.take(MOST_CHECKS_PER_STEP).collect::<Value>(),
        })
    }

    /// As Solidity, for a step that has a function of its own.
    fn plain_call(&self, requests: &[Request], call: &Call) -> Option<String> {
        let ([request], [_]) = (requests, &call.parties[..]) else { return None };
        let operation = match request {
            Request::State(change, _) => Some(format!("I{}.Operation.{change:?}", self.codec.map.contract)),
            Request::Trigger(_) => None,
        };
        let arguments =
            operation.into_iter().chain(Some(self.arguments(request.instance())?).filter(|list| !list.is_empty()));
        Some(format!("agreement.{}({})", call.function, arguments.collect::<Vec<_>>().join(", ")))
    }

    /// `None` for more than a call from Solidity has room for.
    fn arguments(&self, instance: &Instance) -> Option<String> {
        const MOST: usize = 8;
        let (map, values) = (&self.codec.map, self.codec.values(instance).ok().filter(|values| values.len() <= MOST)?);
        let written = |(column, value): (&eflintc_solidity::Column, I256)| {
            let ty = map.find(&column.ty)?;
            Some(match &ty.enumeration {
                Some(name) => {
                    format!("I{}.{name}.{}", map.contract, map.members_of(ty).get(usize::try_from(value).ok()?)?)
                }
                None => value.to_string(),
            })
        };
        let arguments = self.codec.abi_of(instance.ty)?.arguments().zip(values).map(written);
        Some(arguments.collect::<Option<Vec<_>>>()?.join(", "))
    }
}
