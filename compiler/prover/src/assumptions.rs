//! What every verdict rests on, in words.

use eflintc_model::{Primitive, Printer, TypeId};

use crate::world::{Move, World};

const MOST_NAMED: usize = 12;

fn list(world: &World<'_>, types: impl IntoIterator<Item = TypeId>) -> Option<String> {
    let names: Vec<String> = types.into_iter().map(|ty| format!("`{}`", world.spec[ty].name)).collect();
    let more = if names.len() > MOST_NAMED { format!(" and {} more", names.len() - MOST_NAMED) } else { String::new() };
    names.first().map(|_| names[..names.len().min(MOST_NAMED)].join(", ") + &more)
}

fn bound(world: &World<'_>, ty: TypeId) -> String {
    let (name, values) = (&world.spec[ty].name, world.domain(ty));
    let printer = Printer { spec: world.spec, symbols: &world.terms.symbols };
    match values.hull() {
        None => format!("`{name}` has none"),
        Some((low, high)) if world.spec[ty].primitive() == Some(Primitive::Int) => {
            format!("`{name}` is from {low} to {high}")
        }
        Some(_) if values.len() > MOST_NAMED as u128 => format!("`{name}` is one of {} strings", values.len()),
        Some(_) => format!(
            "`{name}` is {}",
            Vec::from_iter(values.iter().map(|value| printer.value_of(ty, value))).join(" or ")
        ),
    }
}

pub(crate) fn of(world: &World<'_>) -> Vec<String> {
    let terms = world.terms;
    let callable = world.moves.iter().filter(|chosen| matches!(chosen, Move::Trigger(_))).map(|chosen| chosen.ty());
    let unprevented = list(world, callable.filter(|ty| !terms.access.prevent.contains(ty)));
    let bounded = world.spec.types().filter(|&(id, ty)| {
        let is_narrowed = !terms.bounds.is_open(id) && world.domain(id).len() <= u64::MAX.into();
        ty.span.is_some() && ty.primitive().is_some() && !ty.finite && is_narrowed && !world.is_clock(id)
    });
    let bounds = Vec::from_iter(bounded.map(|(id, _)| bound(world, id)));
    let lines = [
        Some(match terms.cases {
            true => "The contract opens with the facts that its sources state. A case with other facts is not covered."
                .into(),
            false => "The contract opens with the facts that its sources state.".into(),
        }),
        terms.governed.then(|| "It is not amended.".into()),
        Some(unprevented.map_or("Acts and events are taken only when they are enabled.".into(), |names| {
            format!("These can be taken when they are not enabled: {names}.")
        })),
        Some(
            list(world, terms.access.statable.iter().copied())
                .map_or("The recorder can state nothing.".into(), |names| {
                    format!("The recorder can state at will: {names}.")
                }),
        ),
        Some(match terms.offers.batches {
            true => "A step can be a batch of any size; scenarios were looked for among batches of two.".into(),
            false => "A step is one statement.".into(),
        }),
        world.has_steps_for_shared_accounts().then(|| {
            "Without signatures a step of several parties takes a shared account; no such scenario was looked for."
                .into()
        }),
        terms.clock.map(|_| "The clock starts at any time, and moves on by any amount until the year 36812.".into()),
        bounds.first().map(|_| format!("Values stay within their bounds: {}.", bounds.join("; "))),
        Some("Every party has an account, and a step has the gas that it needs.".into()),
        terms.money.tokens.first().map(|_| "Tokens move as they are asked to, and a payer has the money.".into()),
    ];
    lines.into_iter().flatten().collect()
}
