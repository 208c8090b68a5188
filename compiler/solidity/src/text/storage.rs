//! The state variables of a contract, with a comment on where each type is.

use eflintc_model::logic::Aspect;

use crate::lower::{Lowered, Named};
use crate::naming::comment;
use crate::plan::Plan;
use crate::plan::layout::{Place, Store};

/// A line for each store in the array of words, then a declaration for each table.
pub fn declarations(plan: &Plan<'_>, lowered: &Lowered, is_used: impl Fn(Named) -> bool) -> [Vec<String>; 2] {
    let mut words = Vec::new();
    let mut tables = Vec::new();
    for (store, place) in plan.layout.places() {
        let note = comment(&format!("{}: {}", subject(plan, store), position(place)));
        let bit = lowered
            .constants
            .get(&Named::Bit(store))
            .filter(|_| is_used(Named::Bit(store)))
            .map(|&id| &lowered.module[id]);
        match (place, bit, lowered.tables.get(&store)) {
            (Place::Bits(_), Some(bit), _) => {
                words.push(format!("uint256 internal constant {} = {}; // {note}", bit.name, bit.value))
            }
            (Place::Cells { .. }, ..) => words.push(format!("// {note}")),
            (_, _, Some(name)) => tables.push(format!("Table internal {name}; // {note}")),
            _ => {}
        }
    }
    [words, tables]
}

fn subject(plan: &Plan<'_>, store: Store) -> String {
    let ty = &plan.spec[store.predicate.ty];
    let fields: Vec<String> =
        ty.leaves.iter().map(|leaf| format!("{}: {}", leaf.name, plan.bounds.domain(leaf.ty).len())).collect();
    let what = match store.predicate.aspect {
        _ if store.assumed => ", assumed",
        Aspect::StatedTrue => "",
        Aspect::StatedFalse => ", stated false",
        _ => ", derived",
    };
    format!("{}({}){what}", ty.name, fields.join(", "))
}

fn position(place: Place) -> String {
    match place {
        Place::Bits(bits) if bits.size <= bits.per => format!("word {}", bits.first),
        Place::Bits(bits) => format!("{} to a word, from word {}", bits.per, bits.first),
        Place::Cells { first, .. } => format!("a word for each key from word {first}, with its value's index plus 1"),
        Place::Table { capacity: Some(capacity), .. } => format!("by index, listing at most {capacity}"),
        Place::Table { .. } => "by index".into(),
    }
}
