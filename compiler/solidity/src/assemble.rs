//! Puts the generated functions into the frame, and describes the result in the ABI map.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::Aspect;
use eflintc_model::{Primitive, TypeId, quote};
use eflintc_syntax::Diagnostic;
use eflintc_templates::Template;
use serde_json::{Value, json};

use crate::emit::Emitter;
use crate::layout::Place;
use crate::naming::{Namespace, camel, comment, screaming};
use crate::tree::{Estimate, Estimator, Mutability, Type, event_declaration, mutabilities, reachable};
use crate::{
    ABI_MAP_VERSION, AbiMap, Column, Contract, EntryPoint, Error, GasBound, RECORDER, TRANSACTION_GAS_CAP, TypeAbi,
};

/// Up to this many accounts are kept in the code, where reading one costs no storage access.
const MOST_IMMUTABLE_ACCOUNTS: usize = 16;
/// A variable of up to this many words is marked as in use at deployment.
const MOST_WARMED_WORDS: f64 = 8.0;
const STACK_SLOTS: f64 = 1024.0;
const TRANSACTION: u64 = 21_000;
/// The floor price of a byte of calldata (EIP-7623), which is above the ordinary one.
const CALLDATA_WORD: u64 = 32 * 40;
/// A cold `DELEGATECALL` and the copying around it.
const FORWARDING: u64 = 4000;
/// What the frame's own functions count for in a weight.
const SUPPORT_WEIGHT: usize = 25;

fn weight<'a>(emitter: &'a Emitter<'_>, externals: impl IntoIterator<Item = &'a String>) -> usize {
    let used = reachable(&emitter.functions, externals.into_iter().map(String::as_str));
    used.into_iter().map(|name| emitter.functions.get(name).map_or(SUPPORT_WEIGHT, |function| function.size())).sum()
}

/// The external functions of the main contract, then those of each part.
fn partition<'a>(emitter: &Emitter<'_>, externals: &'a [String]) -> Vec<Vec<&'a String>> {
    let Some(most) = emitter.job.part_weight else { return vec![externals.iter().collect()] };
    let mut groups: Vec<Vec<&String>> = vec![Vec::new()];
    for name in externals {
        // The main contract also has to route the calls of the others.
        let fits = |(position, group): &(usize, &mut Vec<&String>)| {
            let routing = if *position == 0 { 4 * externals.len() + 8 * SUPPORT_WEIGHT } else { 0 };
            let (before, after) =
                (weight(emitter, group.iter().copied()), weight(emitter, group.iter().copied().chain([name])));
            after + routing <= most || *position > 0 && after <= before + 2 * SUPPORT_WEIGHT && name == "performFor"
        };
        match groups.iter_mut().enumerate().find(fits) {
            Some((_, group)) => group.push(name),
            None => groups.push(vec![name]),
        }
    }
    groups
}

fn is_warmed(emitter: &Emitter<'_>, variable: usize) -> bool {
    let held = &emitter.layout.variables[variable];
    held.slots <= MOST_WARMED_WORDS
        && held.stores.iter().all(|&store| matches!(emitter.layout.place(store), Some(Place::Bits { .. })))
}

pub fn assemble(emitter: &Emitter<'_>, externals: &[String]) -> Result<Contract, Error> {
    let (groups, mut names) = (partition(emitter, externals), emitter.identifiers.contract.clone());
    let parts: Vec<String> =
        (1..groups.len()).map(|number| names.claim(&format!("{}Part{number}", emitter.identifiers.name))).collect();
    let mut warnings = Vec::new();
    let mut map = describe(emitter, externals, &groups[0], parts, &mut warnings)?;
    map.immutable_accounts =
        !map.governed && map.parts.is_empty() && map.parties().nth(MOST_IMMUTABLE_ACCOUNTS - 1).is_none();
    let source = Template::Contract
        .render(&frame(emitter, &map, &groups, &mut names))
        .map_err(|error| Error::Internal(error.to_string()))?;
    Ok(Contract { source: tidy_blank_lines(&source), map, weight: weight(emitter, externals), warnings })
}

fn tidy_blank_lines(source: &str) -> String {
    let mut lines: Vec<&str> = source.lines().map(str::trim_end).collect();
    lines.dedup_by(|line, before| line.is_empty() && (before.is_empty() || before.ends_with('{')));
    lines.join("\n").replace("\n\n}", "\n}") + "\n"
}

fn too_costly(emitter: &Emitter<'_>, ty: TypeId, entry: &EntryPoint, estimate: Estimate) -> Diagnostic {
    let most = if entry.gas == u64::MAX { "more than 2^64".into() } else { entry.gas.to_string() };
    let message = format!("`{}` can cost {most} gas, and a transaction can have {TRANSACTION_GAS_CAP}", entry.function);
    let blame = estimate.blame.map(|(_, blame)| blame);
    let warning = Diagnostic::warning(blame.as_ref().and_then(|blame| blame.span).or(emitter.spec[ty].span), message);
    warning
        .with_note("in such a state the step could not be taken")
        .with_help(blame.map_or_else(|| "give it fewer effects".into(), |blame| blame.advice))
}

fn describe(
    emitter: &Emitter<'_>,
    externals: &[String],
    in_main: &[&String],
    parts: Vec<String>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<AbiMap, Diagnostic> {
    let Emitter { spec, bounds, layout, identifiers, job, .. } = emitter;
    let variables =
        layout.variables.iter().enumerate().map(|(number, variable)| (variable.slots, is_warmed(emitter, number)));
    let mut estimator = Estimator::new(&emitter.functions, variables.collect());
    let overhead = |name: &str| {
        TRANSACTION
            + 1000
            + 60 * externals.len() as u64
            + if in_main.iter().any(|main| *main == name) { 0 } else { FORWARDING }
    };
    let mut types = Vec::new();
    for (id, ty) in spec.types() {
        let names = &identifiers[id];
        let Some(holds) = names.holds.clone() else { continue };
        let calldata = (ty.width() as u64 + 1) * (CALLDATA_WORD + 200);
        for name in [&names.perform, &names.state, &names.holds, &names.enabled, &names.violated].into_iter().flatten()
        {
            if estimator.bound(&[name]).1.stack > STACK_SLOTS {
                let error = Diagnostic::error(
                    ty.span,
                    format!("the rules behind `{}` are nested too deeply for the EVM's stack", ty.name),
                );
                return Err(error.with_help("state an intermediate fact instead of deriving it"));
            }
        }
        let [perform, state] = [0, 1].map(|which| {
            let (function, requester) =
                ([&names.perform, &names.state][which].clone()?, emitter.requesters(id)[which]?);
            let (alone, estimate) = estimator.bound(&[&function]);
            let decoding = GasBound {
                execution: calldata + 4 * CALLDATA_WORD + 2500 + estimator.dispatch() as u64,
                memory_words: 2 + ty.width() as u64,
                set_entries: 0,
            };
            let gas = alone.total().saturating_add(overhead(&function) + calldata);
            let entry = EntryPoint { function, gas, as_phrase: estimator.bound(&[requester]).0.plus(decoding) };
            warnings.extend((gas > TRANSACTION_GAS_CAP).then(|| too_costly(emitter, id, &entry, estimate)));
            Some(entry)
        });
        let abi = |primitive| if primitive == Primitive::Text { "uint256" } else { "int256" };
        let capacity = |aspect: Aspect| match layout.place(aspect.of(id)) {
            Some(Place::Table { capacity, .. }) => capacity,
            _ => None,
        };
        if perform.is_some() && ty.leaves.iter().any(|leaf| bounds.domain(leaf.ty).is_empty()) {
            let empty = ty
                .leaves
                .iter()
                .filter(|leaf| bounds.domain(leaf.ty).is_empty())
                .map(|leaf| format!("`{}`", spec[leaf.ty].name));
            let message = format!(
                "`{}` cannot be called, since no values are given for {}",
                ty.name,
                Vec::from_iter(BTreeSet::from_iter(empty)).join(" or ")
            );
            warnings.push(
                Diagnostic::warning(ty.span, message)
                    .with_help("list them under `[bounds]` in eflint.toml; `eflintc init` writes one"),
            );
        }
        types.push(TypeAbi {
            name: ty.name.to_string(),
            label: names.label.clone(),
            kind: id.0,
            sort: ty.kind.noun().into(),
            columns: ty
                .leaves
                .iter()
                .map(|leaf| Column {
                    name: leaf.name.to_string(),
                    ty: spec[leaf.ty].name.to_string(),
                    abi: abi(leaf.primitive).into(),
                })
                .collect(),
            values: ty.primitive().map(|_| bounds.domain(id).ranges().to_vec()),
            capacity: Aspect::ALL.into_iter().find_map(capacity),
            stores: [Aspect::StatedTrue, Aspect::StatedFalse].map(|aspect| layout.place(aspect.of(id)).is_some()),
            announced: emitter.announces(id),
            perform,
            state,
            event: names.event.clone(),
            holds,
            enabled: names.enabled.clone(),
            violated: names.violated.clone(),
        });
    }
    Ok(AbiMap {
        version: ABI_MAP_VERSION,
        contract: identifiers.name.clone(),
        parts,
        part_weight: job.part_weight,
        governed: job.manifest.governance.is_some(),
        immutable_accounts: false,
        names: bounds.names.iter().map(|&symbol| job.symbols.text(symbol).to_owned()).collect(),
        types,
        opening_gas: estimator.bound(&["_endLoading", "_announce"]).0.total().saturating_add(overhead("open")),
        batch_gas: estimator.bound(&["_start", "_sender", "_commit"]).0.total()
            + overhead("perform")
            + 4 * CALLDATA_WORD
            + estimator.dispatch() as u64,
    })
}

fn storage(emitter: &Emitter<'_>) -> Vec<Value> {
    let Emitter { spec, bounds, layout, identifiers, .. } = emitter;
    let each = layout.variables.iter().zip(&identifiers.variables).map(|(variable, name)| {
        let mut is_table = false;
        let lines = variable.stores.iter().filter_map(|&store| {
            let (ty, place) = (&spec[store.predicate.ty], layout.place(store)?);
            let fields: Vec<String> = ty.leaves.iter().map(|leaf| format!("{}: {}", leaf.name, bounds.domain(leaf.ty).len())).collect();
            let what = match store.predicate.aspect {
                _ if store.assumed => "assumed",
                Aspect::StatedTrue => "stated true",
                Aspect::StatedFalse => "stated false",
                _ => "derived",
            };
            is_table |= matches!(place, Place::Table { .. });
            let position = match place {
                Place::Bits { first, offset, size: 1, .. } => format!("bit {offset} of word {first}"),
                Place::Bits { first, per, offset, size, .. } if size <= per => format!("bit {offset} + i of word {first}"),
                Place::Bits { per, offset, .. } => format!("bit {offset} + i % {per} of word i / {per}"),
                Place::Cells { .. } => "one word for each key, holding its value's index plus 1".into(),
                Place::Table { capacity: Some(capacity), .. } => format!("by i, listing at most {capacity}"),
                Place::Table { .. } => "by i".into(),
            };
            Some(comment(&format!("{}({}), {what}: {position}", ty.name, fields.join(", "))))
        });
        let mut lines: Vec<String> = lines.collect();
        if name == "_words" {
            lines.insert(0, "An instance's index i counts through its fields, the last one fastest.".into());
        }
        json!({ "comment": lines, "declaration": format!("{} internal {name}", if is_table { "Table" } else { "mapping(uint256 => uint256)" }) })
    });
    each.collect()
}

fn events(emitter: &Emitter<'_>) -> Vec<String> {
    let each = emitter.spec.types().filter_map(|(id, ty)| {
        let (event, mut names) = (emitter.identifiers[id].event.as_ref()?, Namespace::default());
        let columns = ty.leaves.iter().map(|leaf| {
            (
                if leaf.primitive == Primitive::Text { Type::Uint } else { Type::Int },
                names.claim_within(Some(&emitter.identifiers.contract), &camel(&leaf.name)),
            )
        });
        let parameters: Vec<(Type, String)> = [(Type::Uint, "serial".into())].into_iter().chain(columns).collect();
        Some(event_declaration(event, &parameters, ty.kind.is_act().then_some(1)))
    });
    each.collect()
}

/// The data for the contract's template.
fn frame(emitter: &Emitter<'_>, map: &AbiMap, groups: &[Vec<&String>], names: &mut Namespace) -> Value {
    let Emitter { spec, layout, identifiers, functions, job, .. } = emitter;
    let mutability = mutabilities(functions);
    let used = reachable(functions, groups.iter().flatten().map(|name| name.as_str()));
    let print = |names: &mut dyn Iterator<Item = &String>| {
        names.map(|name| functions[name].print(mutability[name.as_str()])).collect::<String>()
    };
    let watches = ["_watch", "_watchAll", "_rederive"];
    let is_shown = |name: &&String| {
        used.contains(name.as_str())
            && !functions[*name].external
            && (emitter.watches_anything() || !watches.contains(&name.as_str()))
    };
    let parties = [RECORDER].into_iter().chain(map.parties()).take(if map.immutable_accounts { usize::MAX } else { 0 });
    let accounts: Vec<Value> = parties
        .map(|party| {
            let written = match party {
                RECORDER => "RECORDER".into(),
                _ if party < RECORDER => identifiers.string(party as i64),
                _ => format!("uint256(NUMBERED + {})", map.party_name(party)),
            };
            json!({ "identifier": names.claim(&format!("ACCOUNT_OF_{}", screaming(&map.party_name(party)))), "party": written })
        })
        .collect();
    let parts = map.parts.iter().zip(&groups[1..]).zip(1..).map(|((name, group), number)| {
        json!({ "name": name, "constant": names.claim(&format!("PART_{number}")), "names": group, "functions": print(&mut group.iter().copied()) })
    });
    let strings = identifiers.strings.iter().zip(&map.names).map(|(identifier, text)| json!({ "identifier": identifier, "comment": (identifier != text).then(|| comment(&quote(text))) }));
    let warmed = (0..layout.variables.len()).filter(|&variable| is_warmed(emitter, variable));
    let roots = job
        .sources
        .roots
        .iter()
        .map(|&file| job.sources.file(file).name.rsplit(['/', '\\']).next().unwrap_or_default());
    json!({
        "name": map.contract,
        "sources": comment(&roots.collect::<Vec<_>>().join(", ")),
        "governed": map.governed,
        "enumerated": identifiers.enumerated,
        "names": strings.collect::<Value>(),
        "kinds": map.types.iter().map(|ty| json!({ "identifier": identifiers[TypeId(ty.kind)].kind, "number": ty.kind })).collect::<Value>(),
        "tables": spec.logic.predicates().any(|predicate| matches!(layout.place(predicate), Some(Place::Table { .. }))),
        "storage": storage(emitter),
        "warm": warmed.map(|variable| json!({ "variable": identifiers.variables[variable], "words": layout.variables[variable].slots as u64 })).collect::<Value>(),
        "events": events(emitter),
        "accounts": accounts,
        "parts": parts.collect::<Value>(),
        "externals": print(&mut groups[0].iter().copied()),
        "internals": format!("\n    // {} rules\n{}", "-".repeat(66), print(&mut emitter.order.iter().filter(is_shown))),
        "watched": emitter.watches_anything(),
        "watch_mutability": watches[..2].iter().map(|name| mutability[name]).max().unwrap_or(Mutability::Pure).keyword(),
        "uses": used.iter().map(|name| (*name, true)).collect::<BTreeMap<_, _>>(),
    })
}
