//! What the forge test is filled in with: each step as a call, and what the interpreter says of it.

use alloy::primitives::{Address, I256, keccak256};
use alloy::sol_types::{SolCall as _, SolValue as _};
use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Printer};
use eflintc_solidity::{Passed, comment};
use serde_json::{Value, json};

use super::{Source, literal, party_entry, party_number};
use crate::rehearsal::Rehearsed;
use crate::{Call, Opening, Result};

/// solc slows down on a longer test, and `eflintc verify` runs all of a scenario.
const MOST_STEPS: usize = 200;
const STEPS_PER_FUNCTION: usize = 10;
const MOST_CHECKS_PER_STEP: usize = 4;

pub fn data(source: &Source<'_>) -> Result<Value> {
    let Source { agreement, stage, codec } = source;
    let (map, symbols) = (&codec.map, agreement.program.symbols());
    let rehearsed = agreement.rehearse(stage, codec, &|party| source.account(party))?;
    let sendable: Vec<(&Rehearsed, &Call)> =
        rehearsed.iter().map_while(|step| Some((step, step.call.as_ref().ok()?))).take(MOST_STEPS).collect();
    let stops = rehearsed.get(sendable.len()).map(|step| match &step.call {
        Err(refusal) => comment(&refusal.message),
        Ok(_) => "`eflintc verify` runs the rest".into(),
    });
    let parties = agreement.founders(stage, codec)?;
    let opening = Opening { facts: Opening::facts(codec, &stage.initial, symbols)?, ..Opening::default() };
    let loads = opening.loads(map);
    let opening_tick = codec.clock().map(|clock| agreement.opening_tick(stage, clock)).transpose()?;
    let ticks_before = [opening_tick].into_iter().chain(sendable.iter().map(|(step, _)| step.tick));
    let steps: Vec<Value> =
        sendable.iter().zip(ticks_before).map(|((step, call), before)| source.step(step, call, before)).collect();
    Ok(json!({
        "parties": parties.into_iter().map(|party| party_entry(map, party)).collect::<Value>(),
        "loads": loads.iter().map(|load| literal(&load.abi_encode())).collect::<Value>(),
        "tokens": map.numbered_tokens().map(|(number, _)| party_entry(map, number)).collect::<Value>(),
        "time": source.time(opening_tick),
        "last_load": loads.len(),
        "stretches": steps.chunks(STEPS_PER_FUNCTION).collect::<Vec<_>>(),
        "stops": stops,
    }))
}

impl Source<'_> {
    /// As `_account` in the test gives it.
    fn account(&self, party: u128) -> Address {
        Address::from_slice(&keccak256(self.codec.map.party_word(party))[..Address::len_bytes()])
    }

    fn written_account(&self, party: u128) -> String {
        let bound = || format!("_account({})", party_number(&self.codec.map, party));
        self.codec.own_account(party).map_or_else(bound, |account| account.to_string())
    }

    fn time(&self, tick: Option<i64>) -> Option<Value> {
        let (clock, tick) = self.codec.clock().zip(tick)?;
        Some(json!({ "seconds": clock.start_of(tick), "comment": clock.written(tick) }))
    }

    fn step(&self, step: &Rehearsed, call: &Call, tick_before: Option<i64>) -> Value {
        let (program, outcome) = (&self.agreement.program, &step.outcome);
        let printer = Printer { spec: &self.stage.spec, symbols: program.symbols() };
        let is_refused = step.is_refused;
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
            "time": self.time(step.tick.filter(|_| step.tick != tick_before)),
            "sender": call.parties.first().map(|&party| self.written_account(party)),
            "signers": (call.parties.len() > 1).then(|| call.parties.iter().map(|&party| self.written_account(party)).collect::<Value>()),
            "call": self.plain_call(&outcome.requests, call),
            "data": literal(&call.data),
            "phrases": literal(&call.phrases.abi_encode()),
            "is_refused": is_refused,
            "violations": step.emits,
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
        let own = Some(self.arguments(request.instance())?).filter(|list| !list.is_empty());
        let arguments = operation
            .into_iter()
            .chain(own)
            .chain(self.codec.admitted_by(request).map(|party| self.written_account(party)));
        Some(format!("agreement.{}({})", call.function, arguments.collect::<Vec<_>>().join(", ")))
    }

    /// `None` for more than a call from Solidity has room for.
    fn arguments(&self, instance: &Instance) -> Option<String> {
        const MOST: usize = 8;
        let (map, values) = (&self.codec.map, self.codec.values(instance).ok().filter(|values| values.len() <= MOST)?);
        let written = |((column, symbol), value): ((&eflintc_solidity::Column, &i64), I256)| {
            let ty = map.find(&column.ty)?;
            Some(match &ty.enumeration {
                _ if column.passed == Passed::Text => string_literal(self.agreement.program.symbols().text(*symbol)),
                Some(name) => {
                    format!("I{}.{name}.{}", map.contract, map.members_of(ty).get(usize::try_from(value).ok()?)?)
                }
                None => value.to_string(),
            })
        };
        let columns = self.codec.abi_of(instance.ty)?.columns.iter().zip(&instance.row);
        let arguments = columns.filter(|(column, _)| column.passed != Passed::Omitted).zip(values).map(written);
        Some(arguments.collect::<Option<Vec<_>>>()?.join(", "))
    }
}

fn string_literal(text: &str) -> String {
    let is_plain = |byte: u8| (b' '..=b'~').contains(&byte) && !b"\"\\".contains(&byte);
    let each =
        text.bytes().map(|byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\x{byte:02x}") });
    format!("\"{}\"", each.collect::<String>())
}
