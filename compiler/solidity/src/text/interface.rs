//! A Solidity interface of an agreement, made from its ABI map and from what solc says of its ABI.

use std::collections::{HashMap, HashSet};

use eflintc_templates::Template;
use serde_json::{Value, json};

use super::print::heading;
use crate::naming::{Namespace, comment};
use crate::passes::split::IN_PART;
use crate::{AbiMap, Error, TypeAbi};

pub struct Interface {
    pub name: String,
    pub source: String,
}

impl AbiMap {
    /// What solc says of the contract and its parts, once each and without what they call among
    /// themselves. The arguments of wide types get the names that their Solidity has no room for.
    pub fn public_abi<'a>(&self, items: impl IntoIterator<Item = &'a Value>) -> Vec<Value> {
        let owners: HashMap<&str, &TypeAbi> = (self.types.iter())
            .flat_map(|ty| {
                let steps = ty.perform.iter().chain(&ty.state).chain(&ty.report).map(|entry| &entry.function);
                steps.chain(ty.views()).map(move |name| (name.as_str(), ty))
            })
            .collect();
        let (mut abi, mut seen) = (Vec::new(), HashSet::new());
        for item in items.into_iter().filter(|item| seen.insert(item.to_string())) {
            let function = item["name"].as_str().filter(|_| item["type"] == "function");
            match function.and_then(|name| owners.get(name)) {
                Some(ty) => abi.push(self.with_argument_names(ty, item)),
                None if function.is_some_and(|name| name.trim_end_matches(char::is_numeric).ends_with(IN_PART)) => {}
                None => abi.push(item.clone()),
            }
        }
        abi
    }

    fn with_argument_names(&self, ty: &TypeAbi, function: &Value) -> Value {
        let mut function = function.clone();
        if parameters(&function).any(|parameter| parameter["name"] == "") {
            let inputs = function["inputs"]
                .as_array_mut()
                .into_iter()
                .flatten()
                .rev()
                .filter(|input| input["type"] != "address");
            inputs.zip(self.argument_names(ty).into_iter().rev()).for_each(|(input, name)| input["name"] = name.into());
        }
        function
    }

    /// Names for the arguments of a type's functions.
    pub fn argument_names(&self, ty: &TypeAbi) -> Vec<String> {
        let mut contract = Namespace::of_contract();
        let functions = self.entry_points().map(|entry| &entry.function);
        functions.chain(self.types.iter().flat_map(TypeAbi::views)).for_each(|name| contract.reserve(name));
        let mut locals = Namespace::default();
        ty.arguments().map(|column| locals.local(&contract, &column.name)).collect()
    }
}

/// `abi` has every function, event and error, with the names of their parameters.
pub fn interface(map: &AbiMap, abi: &[Value]) -> Result<Interface, Error> {
    let of_type = |wanted: &'static str| abi.iter().filter(move |item| item["type"] == wanted);
    let uses = |name: &str| {
        abi.iter().flat_map(parameters).any(|parameter| type_name(parameter).trim_end_matches("[]") == name)
    };
    let name = format!("I{}", map.contract);
    let data = json!({
        "name": name,
        "contract": map.contract,
        "enums": map.enumerations(),
        "operations": uses("Operation") || uses("Phrase"),
        "phrases": uses("Phrase"),
        "bindings": of_type("function").flat_map(parameters).any(|parameter| type_name(parameter) == "Binding[]"),
        "events": of_type("event").map(|event| declaration("event", event, "")).collect::<Value>(),
        "errors": of_type("error").map(|error| declaration("error", error, "")).collect::<Value>(),
        "functions": of_type("function").map(|item| json!({ "doc": doc(map, item), "text": function(item) })).collect::<Value>(),
    });
    Ok(Interface { name, source: super::render(Template::Interface, &data)? })
}

fn parameters(item: &Value) -> impl Iterator<Item = &Value> {
    item["inputs"].as_array().into_iter().flatten()
}

/// `Phrase[]` for `struct Lease.Phrase[]`.
fn type_name(parameter: &Value) -> &str {
    parameter["internalType"].as_str().unwrap_or_default().rsplit([' ', '.']).next().unwrap_or_default()
}

fn declared(parameter: &Value, is_call: bool) -> String {
    let ty = type_name(parameter);
    let is_dynamic = ty.ends_with(']') || matches!(ty, "bytes" | "string");
    let qualifier = if parameter["indexed"] == true {
        " indexed"
    } else if is_call && is_dynamic {
        " calldata"
    } else {
        ""
    };
    format!("{ty}{qualifier} {}", parameter["name"].as_str().unwrap_or_default()).trim_end().to_owned()
}

fn declaration(keyword: &str, item: &Value, end: &str) -> String {
    let list: Vec<String> = parameters(item).map(|parameter| declared(parameter, keyword == "function")).collect();
    heading(&format!("{keyword} {}", item["name"].as_str().unwrap_or_default()), &list, end)
}

fn function(item: &Value) -> String {
    let results: Vec<String> =
        item["outputs"].as_array().into_iter().flatten().map(|result| declared(result, false)).collect();
    let mut end = String::from(match item["stateMutability"].as_str() {
        Some("nonpayable") => " external",
        Some("payable") => " external payable",
        _ => " external view",
    });
    end.extend((!results.is_empty()).then(|| format!(" returns ({})", results.join(", "))));
    declaration("function", item, &end)
}

fn doc(map: &AbiMap, function: &Value) -> Option<String> {
    map.types.iter().find_map(|ty| {
        let is = |name: Option<&String>| name.is_some_and(|name| function["name"] == **name);
        let sentence = match () {
            () if is(ty.perform.as_ref().map(|entry| &entry.function)) => "Performs `{}`.",
            () if is(ty.state.as_ref().map(|entry| &entry.function)) => "States `{}` true or false, or unstates it.",
            () if is(ty.report.as_ref().map(|entry| &entry.function)) => {
                "Emits a breach of `{}` that has begun by time."
            }
            () if is(ty.holds_view()) => "Whether `{}` holds.",
            () if is(ty.enabled.as_ref()) => "Whether `{}` is enabled.",
            () if is(ty.violated.as_ref()) => "Whether `{}` is violated.",
            () => return None,
        };
        Some(sentence.replace("{}", &comment(&ty.name)))
    })
}
