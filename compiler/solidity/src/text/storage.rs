//! The state variables of a contract, with a comment on where each type is.

use eflintc_model::logic::Aspect;

use crate::lower::{Keeping, Lowered, Named};
use crate::naming::comment;
use crate::plan::Plan;
use crate::plan::index::{List, Tally};
use crate::plan::layout::{Place, Store};

/// A line for each store in the array of words, then a declaration for each other variable.
pub fn declarations(plan: &Plan<'_>, lowered: &Lowered, is_used: impl Fn(Named) -> bool) -> [Vec<String>; 2] {
    let mut words = Vec::new();
    let mut variables = Vec::new();
    for (store, place) in plan.layout.places() {
        let note = |text: &str| comment(&format!("{}: {text}", subject(plan, store)));
        let bit = lowered.constants.get(&Named::Bit(store)).filter(|_| is_used(Named::Bit(store)));
        match (place, bit.map(|&id| &lowered.module[id])) {
            (Place::Bits(bits), Some(bit)) => {
                let position = match bits.size <= bits.per {
                    true => format!("word {}", bits.first),
                    false => format!("{} to a word, from word {}", bits.per, bits.first),
                };
                words.push(format!("uint256 internal constant {} = {}; // {}", bit.name, bit.value, note(&position)));
            }
            (Place::Cells { first, .. }, _) => words.push(format!(
                "// {}",
                note(&format!("a word for each key from word {first}, with its value's index plus 1"))
            )),
            _ => {}
        }
        let indexes = plan.layout.indexes(store);
        let marks = [(Keeping::Marks, "mapping(uint256 => bool)", "by index".to_owned())];
        let lists = indexes.lists.iter().map(|list| of_list(plan, store, list));
        let tallies = indexes.tallies.iter().map(|(tally, _)| of_tally(plan, store, tally));
        variables.extend(marks.into_iter().chain(lists).chain(tallies).filter_map(|(keeping, ty, text)| {
            Some(format!("{ty} internal {}; // {}", lowered.variables.get(&(store, keeping))?, note(&text)))
        }));
    }
    [words, variables]
}

fn subject(plan: &Plan<'_>, store: Store) -> String {
    let ty = &plan.spec[store.predicate.ty];
    let size = |ty| if plan.bounds.is_open(ty) { "any".into() } else { plan.bounds.domain(ty).len().to_string() };
    let fields: Vec<String> = ty.leaves.iter().map(|leaf| format!("{}: {}", leaf.name, size(leaf.ty))).collect();
    let what = match store.predicate.aspect {
        _ if store.assumed => ", assumed",
        Aspect::StatedTrue => "",
        Aspect::StatedFalse => ", stated false",
        _ => ", derived",
    };
    format!("{}({}){what}", ty.name, fields.join(", "))
}

/// ` for each owner and dataset`
fn for_each(plan: &Plan<'_>, store: Store, key: &[usize]) -> String {
    let names: Vec<&str> = key.iter().map(|&column| &*plan.spec[store.predicate.ty].leaves[column].name).collect();
    if key.is_empty() { String::new() } else { format!(" for each {}", names.join(" and ")) }
}

fn of_list(plan: &Plan<'_>, store: Store, list: &List) -> (Keeping, &'static str, String) {
    let ty = if list.key.is_empty() { "Table" } else { "mapping(uint256 => Table)" };
    (
        Keeping::List(list.key.clone()),
        ty,
        format!("a list of at most {}{}", list.capacity, for_each(plan, store, &list.key)),
    )
}

fn of_tally(plan: &Plan<'_>, store: Store, tally: &Tally) -> (Keeping, &'static str, String) {
    let ty = if tally.key.is_empty() { "int256" } else { "mapping(uint256 => int256)" };
    let noun = if tally.term.is_some() { "sum" } else { "count" };
    let which = if tally.filter.is_empty() { "" } else { ", of those that meet a condition" };
    (Keeping::Tally(tally.clone()), ty, format!("a running {noun}{}{which}", for_each(plan, store, &tally.key)))
}
