//! What the page shows of a text: its timeline, the state at one step, and its contract.

use std::collections::BTreeMap;

use eflintc_driver::wording::{Wording, capitalised};
use eflintc_interp::{Missing, Options, Position};
use eflintc_ledger::{Agreement, Stage};
use eflintc_model::{Instance, Kind, Printer, Program, Test};
use eflintc_solidity::Manifest;
use eflintc_syntax::{Limits, load_text};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::failure::{diagnostics_json, place};
use crate::room::Room;
use crate::state::Deadline;
use crate::{Cause, Failure, State};

/// Of each kind; nobody reads more on a page.
const MOST_LISTED: usize = 500;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Assessment {
    text: String,
    /// How many steps of the scenario to take; by default all.
    step: Option<usize>,
    /// A condition to explain there.
    goal: Option<String>,
}

pub fn position_json(position: &Position, printer: Printer<'_>, typed: bool) -> Value {
    let duties = |all: &[(Instance, bool)]| {
        all.iter()
            .map(|(duty, violated)| json!({ "instance": printer.either(duty, typed), "violated": violated }))
            .collect::<Value>()
    };
    let powers: Value = position.powers.iter().map(|power| printer.either(power, typed)).collect();
    let mut all = json!({ "powers": powers, "duties": duties(&position.duties), "claims": duties(&position.claims) });
    if !position.open_powers.is_empty() {
        all["open_powers"] = position.open_powers.iter().map(|power| power.text(printer)).collect();
    }
    all
}

impl Assessment {
    fn program(&self, limits: Limits) -> Result<Program, Failure> {
        Ok(Program::check(load_text("agreement", &self.text, limits), limits)?)
    }

    pub fn solidity(&self, limits: Limits) -> Result<Value, Failure> {
        let agreement = Agreement::new(self.program(limits)?, Manifest::default());
        let contract =
            Stage::survey(&agreement.program).and_then(|stages| agreement.generate(&stages[stages.len() - 1], None));
        let contract = contract.map_err(|error| Cause::Invalid.because(error.within(&agreement.program.sources)))?;
        Ok(json!({ "solidity": contract.source }))
    }

    pub fn timeline(&self, limits: Limits, deadline: Deadline) -> Result<Value, Failure> {
        let program = self.program(limits)?;
        let mut warnings = program.warnings.clone();
        let (mut state, phrases) = State::before(program, Options { reasons: true, ..Options::default() });
        let (mut steps, mut chosen) = (Vec::new(), None);
        let mut room = Room::whole();
        for phrase in &phrases {
            if !phrase.statements.is_empty() && self.step == Some(steps.len()) {
                chosen = Some(state.clone());
            }
            let mut outcome = deadline.check().and_then(|()| state.run(phrase))?;
            room.take_outcome(&outcome, state.printer())?;
            warnings.append(&mut outcome.warnings);
            outcome.violations.iter_mut().for_each(|violation| violation.why = None);
            if !phrase.statements.is_empty() {
                let sources = &state.program.sources;
                steps.push(json!({
                    "text": sources.excerpt(phrase.span),
                    "from": place(sources, phrase.span, phrase.span.start),
                    "results": outcome.to_json(phrase.span, sources, state.printer(), false),
                    "needs_values": matches!(outcome.missing, Some(Missing::Type(_))),
                }));
            }
        }
        let (diagnostics, mut state) = (diagnostics_json(&state.program.sources, &warnings), chosen.unwrap_or(state));
        if let Some(goal) = &self.goal {
            if !std::sync::Arc::ptr_eq(state.interpreter.spec(), state.program.spec()) {
                return Err(Cause::Invalid.because("declarations follow this step; choose a step after them"));
            }
            return state.explain(goal);
        }
        Ok(json!({ "diagnostics": diagnostics, "steps": steps, "state": standing(&mut state)? }))
    }
}

fn standing(state: &mut State) -> Result<Value, Failure> {
    let (facts, all_facts) = state.listing(Test::Holds, |ty| !ty.kind.is_transition() && ty.kind != Kind::Duty);
    let (enabled, all_enabled) = state.listing(Test::Enabled, |ty| ty.kind.is_transition());
    let (duties, printer) = (state.ask(|interpreter, context| interpreter.duties(context))?, state.printer());
    let (acts, events): (Vec<_>, Vec<_>) =
        enabled.into_iter().partition(|instance| printer.spec[instance.ty].kind.is_act());
    let complete = all_facts
        && all_enabled
        && [facts.len(), acts.len(), events.len(), duties.len()].iter().all(|&length| length <= MOST_LISTED);
    let (mut parties, party) = (BTreeMap::<String, Position>::new(), |field, instance: &Instance| {
        Position::party_in(field, instance, printer.spec, printer.symbols).unwrap_or_default()
    });
    acts.into_iter().take(MOST_LISTED).for_each(|act| parties.entry(party(0, &act)).or_default().powers.push(act));
    for duty in duties.into_iter().take(MOST_LISTED) {
        parties.entry(party(0, &duty.0)).or_default().duties.push(duty.clone());
        parties.entry(party(1, &duty.0)).or_default().claims.push(duty);
    }
    let short =
        |all: &[Instance]| all.iter().take(MOST_LISTED).map(|instance| printer.short(instance)).collect::<Value>();
    let wording = Wording::new(printer.spec, &Manifest::default(), &state.program.sources);
    let speaker = wording.speaker(printer.spec, (&state.program).into());
    let listed =
        parties.values().flat_map(|position| position.duties.iter().map(|(duty, _)| duty).chain(&position.powers));
    let sentences: Value =
        listed.map(|instance| (printer.short(instance), capitalised(&speaker.sentence(instance)))).collect();
    let parties: Value = parties
        .iter()
        .map(|(name, position)| json!({ "name": name, "position": position_json(position, printer, false) }))
        .collect();
    Ok(
        json!({ "parties": parties, "events": short(&events), "facts": short(&facts), "complete": complete, "sentences": sentences }),
    )
}
