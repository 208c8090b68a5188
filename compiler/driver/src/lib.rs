//! From an agreement's sources and manifest to its [`Terms`]: every bound, party and permission,
//! resolved once. A contract is a function of the checked program and its terms alone.

mod access;
mod admission;
mod bounds;
mod clock;
mod contest;
mod error;
mod flow;
mod hazards;
pub mod manifest;
mod misfits;
mod money;
mod open;
mod party;
mod stage;
mod terms;
mod usage;
pub mod wording;

pub use access::{Access, Link};
pub use admission::{Admission, Prevented, Reached};
pub use bounds::{Bounds, Room, all_integers};
pub use clock::{Clock, Unit};
pub use contest::{Contest, Rival};
pub use error::{Error, Result};
pub use hazards::Jam;
pub use manifest::{Edition, Manifest};
pub use money::{Money, Payment, Route, Token};
pub use open::{LONGEST_NAME, NAME_BITS, OpenTypes, spelled_address};
pub use party::{Answerable, Party};
pub use stage::{Stage, split_phrase};
pub use terms::{Draft, Offers, Start, Terms};
pub use usage::Usage;

use eflintc_model::logic::Rule;
use eflintc_model::{Spec, TypeId};

/// The rules that derive, have an effect or synchronise, each with the type that it yields.
fn yielding_rules(spec: &Spec) -> impl Iterator<Item = (TypeId, &Rule)> {
    let predicates = spec.logic.predicates();
    let derivations =
        predicates.flat_map(|predicate| spec.logic[predicate].rules.iter().map(move |rule| (predicate.ty, rule)));
    derivations.chain(spec.types().map(|(id, _)| spec.logic.transition(id)).flat_map(|transition| {
        let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
        generators.map(|generator| (generator.ty, &generator.rule))
    }))
}

/// Every rule of a spec: those that derive, and those of its transitions.
fn rules(spec: &Spec) -> impl Iterator<Item = &Rule> {
    let derivations = spec.logic.predicates().flat_map(|predicate| &spec.logic[predicate].rules);
    derivations.chain(spec.types().map(|(id, _)| spec.logic.transition(id)).flat_map(|transition| {
        let generators = transition.effects.iter().map(|(_, effect)| effect).chain(&transition.syncs);
        generators.map(|generator| &generator.rule).chain(transition.needs.iter().map(|need| &need.rule))
    }))
}
