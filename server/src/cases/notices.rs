//! What each step of a case means for one party.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use eflintc_driver::wording::capitalised;
use eflintc_interp::{Position, ViolationKind};
use eflintc_model::Kind;
use serde_json::{Value, json};
use tokio::sync::watch;

use super::{Case, Cases, lock, no_case};
use crate::{Failure, State};

/// Something that is so for a party: the kinds of notice for its beginning and end, its instance, and that in words.
type Standing = (&'static str, &'static str, String, String);

/// Follows a case's history with a state of its own, so it can start anywhere and slows no step.
pub struct Listener {
    case: Arc<Mutex<Case>>,
    party: String,
    /// The step to tell of next.
    next: usize,
    state: Option<State>,
    standing: BTreeSet<Standing>,
    pub changed: watch::Receiver<()>,
}

impl Cases {
    /// Without `after`, the party first hears where it stands at the opening.
    pub(crate) fn listen(&self, id: &str, party: String, after: Option<usize>) -> Result<Listener, Failure> {
        let case = self.find(id)?;
        let (changed, entries) = self.with_present(id, |case| {
            if case.latest() == 0 {
                self.enter_tick(case)?;
            }
            Ok((case.changed.as_ref().ok_or_else(|| no_case(id))?.subscribe(), case.entries.clone()))
        })?;
        let mut listener = Listener { case, party, next: 0, state: None, standing: BTreeSet::new(), changed };
        if let Some(after) = after.map(|after| after.min(entries.len() - 1)) {
            let mut state = self.terms.replay(&entries, after)?;
            (listener.standing, listener.next, listener.state) =
                (self.standing(&mut state, &listener.party)?, after + 1, Some(state));
        }
        Ok(listener)
    }

    fn standing(&self, state: &mut State, party: &str) -> Result<BTreeSet<Standing>, Failure> {
        let (Position { powers, open_powers, duties, claims }, printer) =
            (self.terms.position(state, party)?, state.printer());
        let speaker = self.terms.wording.speaker(printer.spec, (&state.program).into());
        let mut standing: BTreeSet<Standing> = powers
            .iter()
            .map(|power| ("power-gained", "power-lost", printer.typed(power), speaker.sentence(power)))
            .collect();
        standing.extend(
            open_powers.iter().map(|power| ("power-gained", "power-lost", power.text(printer), speaker.power(power))),
        );
        for (all, begins, ends) in [(duties, "duty-created", "duty-ended"), (claims, "claim-created", "claim-ended")] {
            for (duty, is_violated) in all {
                standing.insert((begins, ends, printer.typed(&duty), speaker.sentence(&duty)));
                standing.extend(
                    is_violated
                        .then(|| ("duty-violated", "duty-repaired", printer.typed(&duty), speaker.sentence(&duty))),
                );
            }
        }
        let broken = state
            .interpreter
            .violated()
            .into_iter()
            .filter(|instance| printer.spec[instance.ty].kind == Kind::Invariant);
        standing.extend(broken.map(|invariant| {
            ("invariant-violated", "invariant-repaired", printer.typed(&invariant), speaker.sentence(&invariant))
        }));
        Ok(standing)
    }

    /// The next step that means something to the party, with its notices; `None` when it has caught up.
    pub(crate) fn notices(&self, listener: &mut Listener) -> Result<Option<(usize, Vec<Value>)>, Failure> {
        loop {
            let (step, case) = (listener.next, lock(&listener.case));
            let Some(entry) = case.entries.get(step).cloned() else { return Ok(None) };
            let follows = listener.state.take().filter(|_| entry.parent + 1 == step);
            let earlier = if follows.is_none() { case.entries.clone() } else { Vec::new() };
            drop(case);
            let mut state = follows.map_or_else(|| self.terms.replay(&earlier, entry.parent), Ok)?;
            let outcomes = self.terms.again(&mut state, step, &entry)?;
            // Where a party stands is not known before the first tick, which is the next step.
            if step == 0 && self.wall_clock().is_some() {
                (listener.next, listener.state) = (1, Some(state));
                continue;
            }
            let (standing, printer) = (self.standing(&mut state, &listener.party)?, state.printer());
            let is_ours = |act| {
                (0..2).any(|field| {
                    Position::party_in(field, act, printer.spec, printer.symbols).as_ref() == Some(&listener.party)
                })
            };
            let acts = outcomes
                .iter()
                .flat_map(|outcome| &outcome.violations)
                .filter(|violation| violation.kind == ViolationKind::Act && is_ours(&violation.instance));
            let speaker = self.terms.wording.speaker(printer.spec, (&state.program).into());
            let notice = |kind: &str, instance: &str, sentence: &str| json!({ "kind": kind, "instance": instance, "sentence": capitalised(sentence) });
            let acts = acts.map(|violation| {
                notice("act-violated", &printer.typed(&violation.instance), &speaker.sentence(&violation.instance))
            });
            let ended = listener
                .standing
                .difference(&standing)
                .map(|(_, ends, instance, sentence)| notice(ends, instance, sentence));
            let begun = standing
                .difference(&listener.standing)
                .map(|(begins, _, instance, sentence)| notice(begins, instance, sentence));
            let notices: Vec<Value> = acts.chain(ended).chain(begun).collect();
            (listener.next, listener.state, listener.standing) = (step + 1, Some(state), standing);
            if !notices.is_empty() {
                return Ok(Some((step, notices)));
            }
        }
    }
}
