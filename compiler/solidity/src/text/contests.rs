//! The table by which a contract tells whether one phrase of a batch could disable another.

use eflintc_driver::{Contest, Rival};
use eflintc_model::TypeId;
use serde_json::{Value, json};

use crate::Passed;
use crate::naming::comment;
use crate::plan::Plan;

/// As in the template.
const STATED_RIVAL: u32 = 0x8000;
const LOSES_UPDATE: u32 = 0x8000;
const ANY_RIVAL: u32 = 0xffff;
const NO_VALUE: usize = 0xff;

pub fn table(plan: &Plan<'_>) -> Value {
    let mut contests = Vec::from_iter(&plan.terms.access.contests);
    contests.sort_by_key(|contest| !contest.loses_update);
    let each = contests.into_iter().map(|Contest { guarded, rival, shared, loses_update }| {
        let name = |ty: TypeId| &plan.spec[ty].name;
        let (kind, writer, rival) = match *rival {
            Rival::Performing(ty) => (ty.0, ty, name(ty).to_string()),
            Rival::Stating(ty) => (ty.0 | STATED_RIVAL, ty, format!("stating {}", name(ty))),
            Rival::Anything => (ANY_RIVAL, *guarded, "anything".into()),
        };
        let theirs = positions(plan, writer, shared.iter().map(|pair| pair.0));
        let ours = positions(plan, *guarded, shared.iter().map(|pair| pair.1));
        json!({
            "entry": format!("{:04x}_{kind:04x}_{theirs}_{ours}", guarded.0 | if *loses_update { LOSES_UPDATE } else { 0 }),
            "comment": comment(&format!("{} {} {rival}", name(*guarded), if *loses_update { "never with" } else { "after" })),
        })
    });
    each.collect()
}

/// Where each of `columns` is among the arguments of `ty`, in hexadecimal.
fn positions(plan: &Plan<'_>, ty: TypeId, columns: impl Iterator<Item = usize>) -> String {
    let is_passed = |column: &usize| plan.surface[plan.spec[ty].leaves[*column].ty].passed != Passed::Omitted;
    let positions = columns.filter(is_passed).map(|column| (0..column).filter(is_passed).count());
    positions
        .chain(std::iter::repeat(NO_VALUE))
        .take(Contest::MOST_SHARED)
        .map(|position| format!("{position:02x}"))
        .collect()
}
