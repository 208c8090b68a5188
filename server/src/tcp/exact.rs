//! Replies with just the reference's keys, in its order, for clients that accept nothing else.

use serde_json::Value;

const BEYOND_THE_REFERENCE: [&str; 2] = ["complete", "warnings"];
const NOT_IN_AN_EDGE: [&str; 5] = ["response", "old-state", "new-state", "inst-query-results", "input"];
const CONTENTS: [&str; 5] = ["source_contents", "target_contents", "created_facts", "terminated_facts", "values"];

pub fn trim(reply: &mut Value) {
    let Some(fields) = reply.as_object_mut() else { return };
    fields.retain(|key, _| !BEYOND_THE_REFERENCE.contains(&key.as_str()));
    for (_, contents) in fields.iter_mut().filter(|(key, _)| CONTENTS.contains(&key.as_str())) {
        contents.as_array_mut().into_iter().for_each(|instances| instances.sort_by_cached_key(rank));
    }
    for edge in fields
        .get_mut("edges")
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
        .filter(|edge| edge.get("source_id").is_some())
    {
        edge.as_object_mut().into_iter().for_each(|edge| edge.retain(|key, _| !NOT_IN_AN_EDGE.contains(&key.as_str())));
        trim(edge);
    }
}

/// Atoms come first, and then it goes by name and value.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Atom(String, Option<i64>, String),
    Product(String, Vec<Rank>),
}

fn rank(instance: &Value) -> Rank {
    let name = instance["fact-type"].as_str().unwrap_or_default().to_owned();
    match instance["arguments"].as_array() {
        Some(arguments) => Rank::Product(name, arguments.iter().map(rank).collect()),
        None => Rank::Atom(name, instance["value"].as_i64(), instance["value"].as_str().unwrap_or_default().to_owned()),
    }
}
