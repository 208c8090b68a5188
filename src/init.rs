//! Writing a manifest with its choices spelled out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use eflintc_driver::{Edition, Error, Result, Terms};
use eflintc_ledger::Agreement;
use eflintc_model::{Primitive, Spec, TypeId, quote};
use eflintc_solidity::TypeAbi;
use toml_edit::{Array, DocumentMut, Item, Table, Value};

const MOST_LISTED_PARTIES: usize = 100;

/// JSON's strings are TOML's too, apart from one control character.
fn string(text: &str) -> String {
    quote(text).replace('\u{7F}', "\\u007f")
}

fn key(name: &str) -> String {
    if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        name.into()
    } else {
        string(name)
    }
}

fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    format!("[{}]", items.into_iter().map(|item| string(item)).collect::<Vec<_>>().join(", "))
}

fn is_unbounded(spec: &Spec, ty: &TypeAbi, primitive: Primitive) -> bool {
    spec.find(&ty.name).is_some_and(|id| !spec[id].finite && spec[id].primitive() == Some(primitive))
}

/// A manifest of version 1 that changes nothing, for an agreement that has none. `sources` are its
/// files, as seen from the manifest.
pub fn first_manifest(agreement: &Agreement, sources: &[String]) -> Result<String> {
    let (map, spec) = (agreement.generate(&agreement.last_stage()?, None)?.map, agreement.program.spec());
    let mut text =
        format!("version = 1\n\n[agreement]\nname = {}\nsources = {}\n", string(&map.contract), list(sources));
    text += "\n# The account of each actor. `eflintc deploy` also takes `--party NAME=ADDRESS`.\n[parties]\n";
    text.extend(
        map.parties().take(MOST_LISTED_PARTIES).map(|party| format!("# {} = \"0x...\"\n", key(&map.party_name(party)))),
    );
    text +=
        "\n# The values and the room that each infinite type has on chain. A step that needs more reverts.\n[bounds]\n";
    text.extend(map.types.iter().filter_map(|ty| {
        match ty.capacity {
            _ if is_unbounded(spec, ty, Primitive::Text) => {
                Some(format!("{} = {}\n", key(&ty.name), list(map.strings_of(ty))))
            }
            Some(capacity) => Some(format!("{} = {{ capacity = {capacity} }}\n", key(&ty.name))),
            None => is_unbounded(spec, ty, Primitive::Int)
                .then(|| format!("# {} = {{ min = 0, max = 1000000 }}\n", key(&ty.name))),
        }
    }));
    text += "\n[access]\n# recorder = \"0x...\"  # triggers events and states facts; by default the deployer\n";
    text += &format!("statable = {}\n", list(map.types.iter().filter(|ty| ty.state.is_some()).map(|ty| &ty.name)));
    Ok(
        text + "internal = []  # acts and events that only `Syncs with` can reach\nprevent = []  # acts and events that revert when they are not enabled\n"
    )
}

/// The agreement's manifest as version 2, with all that version 1 gave by default written out.
/// Comments and layout stay. `sources` are written if it lists none.
pub fn upgraded_manifest(agreement: &Agreement, sources: &[String]) -> Result<String> {
    if agreement.manifest.edition() != Edition::First {
        return Err(Error::refused("the manifest has the newest version already"));
    }
    let stage = agreement.last_stage()?;
    let (terms, map) = (agreement.terms(&stage)?, agreement.generate(&stage, None)?.map);
    let text = agreement.manifest.file.map_or("", |file| &agreement.program.sources.file(file).text);
    let mut document: DocumentMut =
        text.parse().map_err(|error| Error::refused(format!("cannot read the manifest: {error}")))?;
    let decor = document.get("version").and_then(Item::as_value).map(|version| version.decor().clone());
    document["version"] = 2.into();
    document["version"].as_value_mut().zip(decor).into_iter().for_each(|(version, decor)| *version.decor_mut() = decor);

    let mut fill = |table: &str, name: &str, value: Value| {
        let table = document.entry(table).or_insert_with(|| Table::new().into());
        table.as_table_like_mut().into_iter().for_each(|table| _ = table.entry(name).or_insert(value.clone().into()));
    };
    fill("agreement", "name", map.contract.as_str().into());
    fill("agreement", "sources", Array::from_iter(sources).into());
    fill("agreement", "batches", true.into());
    fill("agreement", "signatures", true.into());
    let names = |types: &mut dyn Iterator<Item = TypeId>| Array::from_iter(types.map(|ty| &*stage.spec[ty].name));
    fill("access", "statable", names(&mut terms.access.statable.iter().copied()).into());
    let syncs =
        links(&terms).into_iter().map(|(source, targets)| (&*stage.spec[source].name, names(&mut targets.into_iter())));
    Some(toml_edit::InlineTable::from_iter(syncs))
        .filter(|syncs| !syncs.is_empty())
        .into_iter()
        .for_each(|syncs| fill("access", "syncs", syncs.into()));
    for ty in &map.types {
        if is_unbounded(&stage.spec, ty, Primitive::Text) {
            fill("bounds", &ty.name, Array::from_iter(map.strings_of(ty)).into());
        } else if let Some(capacity) = ty.capacity {
            fill("bounds", &ty.name, toml_edit::InlineTable::from_iter([("capacity", capacity as i64)]).into());
        }
    }
    if agreement.manifest.governance.is_some() && map.parties().nth(MOST_LISTED_PARTIES).is_none() {
        let onlookers = agreement
            .manifest
            .parties
            .keys()
            .filter_map(|name| map.party(name.get_ref()))
            .filter(|&party| !map.is_actor(party));
        fill(
            "governance",
            "voters",
            Array::from_iter(map.parties().chain(onlookers).map(|party| map.party_name(party))).into(),
        );
    }
    for ty in &map.types {
        let bound = document
            .get_mut("bounds")
            .and_then(|bounds| bounds.as_table_like_mut()?.get_mut(&ty.name)?.as_table_like_mut());
        bound
            .zip(ty.capacity)
            .into_iter()
            .for_each(|(bound, capacity)| _ = bound.entry("capacity").or_insert((capacity as i64).into()));
    }
    Ok(document.to_string())
}

/// The files that version 2 takes for the agreement itself, as opposed to a scenario.
pub fn declaring_files(agreement: &Agreement) -> Vec<PathBuf> {
    let (program, mut manifest) = (&agreement.program, agreement.manifest.clone());
    manifest.set_scenario_apart(program, &[]);
    manifest
        .own_roots(&program.sources)
        .into_iter()
        .map(|file| &program.sources.file(file).name)
        .filter(|name| *name != eflintc_syntax::READING_FLAG)
        .map(PathBuf::from)
        .collect()
}

/// For each act or event, the acts of other parties that it performs.
fn links(terms: &Terms) -> BTreeMap<TypeId, BTreeSet<TypeId>> {
    let mut links = BTreeMap::<_, BTreeSet<_>>::new();
    terms.access.links.iter().for_each(|link| _ = links.entry(link.source).or_default().insert(link.target));
    links
}
