//! Parses the emitted text again and compares it with the ABI map, without needing solc.

use std::collections::BTreeSet;

use syn_solidity::{Item, Type};

use crate::{AbiMap, Error};

fn signature(name: &dyn std::fmt::Display, types: impl Iterator<Item = Type>) -> String {
    // The only named types that the functions of an eFLINT type take are enums.
    let abi = types.map(|ty| if ty.is_custom() { "uint8".into() } else { ty.to_string() });
    format!("{name}({})", abi.collect::<Vec<_>>().join(","))
}

/// Checks that `source` is Solidity, with every function and event that `map` names.
pub fn validate(source: &str, map: &AbiMap) -> Result<(), Error> {
    let unparsed = |cause: String| Error::Internal(format!("the generated Solidity does not parse: {cause}"));
    let tokens: proc_macro2::TokenStream =
        source.parse().map_err(|error: proc_macro2::LexError| unparsed(error.to_string()))?;
    let file = syn_solidity::parse2(tokens).map_err(|error| unparsed(error.to_string()))?;
    let (mut functions, mut events) = (BTreeSet::new(), BTreeSet::new());
    for item in file
        .items
        .iter()
        .filter_map(|item| if let Item::Contract(contract) = item { Some(&contract.body) } else { None })
        .flatten()
    {
        match item {
            Item::Function(function) if function.attributes.has_external() => {
                functions
                    .extend(function.name.iter().map(|name| signature(name, function.parameters.types().cloned())));
            }
            Item::Event(event) => {
                _ = events.insert(signature(&event.name, event.parameters.iter().map(|parameter| parameter.ty.clone())))
            }
            _ => {}
        }
    }
    for ty in &map.types {
        let absent_event =
            ty.event.iter().map(|event| ty.signature(event, &["uint256"])).find(|event| !events.contains(event));
        if let Some(absent) = ty.functions().into_iter().find(|function| !functions.contains(function)).or(absent_event)
        {
            return Err(Error::Internal(format!("the ABI map has `{absent}`, and the generated Solidity does not")));
        }
    }
    Ok(())
}
