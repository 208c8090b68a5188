//! What the deploy script is filled in with.

use alloy::sol_types::{SolCall as _, SolValue as _};
use eflintc_solidity::screaming;
use serde_json::{Value, json};

use super::{Source, literal, party_entry};
use crate::abi::Phrase;
use crate::live::Record;
use crate::money::COIN;
use crate::opening::{MOST_CONSTRUCTOR_BINDINGS, loading_gas};
use crate::{Build, Opening, Result};

/// The script binds no more parties than this.
const MOST_PARTIES: usize = 256;
/// Enough for that of a token too.
const BINDING_GAS: usize = 60_000;

/// Without its `source` the contract gets no record and no initial state.
pub fn data(build: &Build, source: Option<&Source<'_>>) -> Result<Value> {
    let map = &build.contract.map;
    let mut parties: Vec<u128> =
        map.parties().filter(|&party| !map.can_be_admitted(party)).take(MOST_PARTIES).collect();
    parties.extend(map.payees().take(MOST_PARTIES).chain(map.numbered_tokens().map(|(number, _)| number)));
    parties.sort_unstable();
    parties.dedup();
    let mut opening = Opening::default();
    if let Some(Source { agreement, stage, codec }) = source {
        opening.record = Record::new(agreement, build).encode_beginning();
        opening.facts = Opening::facts(codec, &stage.last, agreement.program.symbols())?;
    }
    let mut loads = opening.loads(map);
    // The script completes the last one, with the addresses that only it knows.
    let (record, facts) =
        loads.pop().map_or((opening.record.clone(), Vec::new()), |last| (last.record.to_vec(), last.facts));
    let mut variables = std::collections::BTreeSet::new();
    let entry = |&party: &u128| {
        let of_token = map.token(party).map(|token| format!("TOKEN_{}", screaming(&token.name)));
        let wanted = of_token.unwrap_or_else(|| format!("PARTY_{}", screaming(&map.party_name(party))));
        let mut entry = party_entry(map, party);
        entry["is_token"] = map.token(party).is_some().into();
        let given = source
            .zip(map.token(party))
            .and_then(|(source, token)| source.agreement.manifest.token_address(&token.name));
        entry["address"] = json!(given.map(|text| text.parse().unwrap_or(COIN).to_string()));
        entry["variable"] = if variables.insert(wanted.clone()) { wanted } else { format!("{wanted}_{party}") }.into();
        entry
    };
    let gas_for = |facts: &[Phrase]| facts.iter().map(|fact| loading_gas(map, fact)).sum::<usize>();
    Ok(json!({
        "parties": parties.iter().map(entry).collect::<Value>(),
        "bound_at_once": if map.features.loader { parties.len().min(MOST_CONSTRUCTOR_BINDINGS) } else { parties.len() },
        "code": literal(&build.main.creation),
        "parts": build.parts.iter().map(|part| literal(&part.creation)).collect::<Value>(),
        "has_record": source.is_some(),
        "record": literal(&record),
        "facts": literal(&facts.abi_encode()),
        "loads": loads.iter().map(|load| json!({ "data": literal(&load.abi_encode()), "gas": gas_for(&load.facts) })).collect::<Value>(),
        "last_gas": gas_for(&facts) + BINDING_GAS * parties.len().saturating_sub(MOST_CONSTRUCTOR_BINDINGS),
        "last_load": loads.len(),
    }))
}
