//! Follows a replay, and notes what concerns one party.

use std::collections::BTreeSet;

use eflintc_driver::wording::capitalised;
use eflintc_interp::{Outcome, Position, Request, ViolationKind};
use eflintc_model::TypeId;

use super::Notice;
use crate::Result;
use crate::live::Place;
use crate::live::audit::duties::Duties;
use crate::live::history::{Observer, Occasion, Scene};

/// An act with a wide range can be newly enabled in more ways than anyone wants to hear of.
const MOST_PER_ACT: usize = 20;

/// An enabled act, or many that are described together.
struct Power {
    ty: TypeId,
    instance: String,
    text: String,
    sentence: String,
}

#[derive(Clone, Default)]
pub struct Listener {
    party: String,
    pub from: u64,
    duties: Duties,
    /// As text, which outlives an interpretation. `None` while blocks are only being caught up on.
    powers: Option<BTreeSet<String>>,
    pub notices: Vec<Notice>,
}

impl Listener {
    pub fn new(party: String, from: u64) -> Self {
        Self { party, from, ..Self::default() }
    }

    fn powers(&self, scene: &mut Scene<'_>) -> Result<Vec<Power>> {
        let (version, printer) = (scene.version, scene.version.printer());
        let powers =
            scene.interpreter.all_powers(&self.party, version.context()).map_err(|error| version.failure(error))?;
        let listed = powers.listed.iter().map(|act| Power {
            ty: act.ty,
            instance: printer.typed(act),
            text: printer.short(act),
            sentence: version.speaker().sentence(act),
        });
        let open = powers.open.iter().map(|power| Power {
            ty: power.ty,
            instance: power.text(printer),
            text: power.text(printer),
            sentence: version.speaker().power(power),
        });
        Ok(listed.chain(open).collect())
    }

    fn tell(&mut self, scene: &Scene<'_>, kind: &str, instance: String, text: String, sentence: &str) {
        let Place { block, block_hash, time, transaction } = scene.place;
        let id = format!(
            "{}-{}",
            alloy::hex::encode(&block_hash[..8]),
            self.notices.iter().rev().take_while(|notice| notice.block == block).count()
        );
        self.notices.push(Notice {
            id,
            kind: kind.into(),
            instance,
            text,
            sentence: capitalised(sentence),
            block,
            block_hash,
            time,
            transaction,
            retracted: false,
        });
    }

    pub fn note_powers(&mut self, scene: &mut Scene<'_>) -> Result<()> {
        if self.powers.is_none() {
            self.powers = Some(self.powers(scene)?.into_iter().map(|power| power.instance).collect());
        }
        Ok(())
    }
}

impl Observer for Listener {
    fn before(&mut self, scene: &mut Scene<'_>, _: &[Request]) -> Result<()> {
        if scene.place.block >= self.from { self.note_powers(scene) } else { Ok(()) }
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        let (version, printer, opens) =
            (scene.version, scene.version.printer(), matches!(occasion, Occasion::Opening(_)));
        let duties = self.duties.changes(version, scene.interpreter, outcome, opens)?;
        if scene.place.block < self.from {
            self.powers = None;
            // What a successor enables is news only against what was enabled when its predecessor closed.
            return if matches!(occasion, Occasion::Closed(true)) { self.note_powers(scene) } else { Ok(()) };
        }
        if !opens && !matches!(occasion, Occasion::Step { .. } | Occasion::Tick { .. }) {
            return self.note_powers(scene);
        }
        for change in duties {
            let kind = match (change.holder.as_ref() == Some(&self.party), change.holds) {
                (true, true) => "duty_gained",
                (true, false) => "duty_met",
                (false, _) if change.claimant.as_ref() != Some(&self.party) => continue,
                (false, true) => "claim_gained",
                (false, false) => "claim_met",
            };
            let sentence = if change.holds { change.sentence } else { format!("this duty ends: {}", change.sentence) };
            self.tell(scene, kind, change.instance, change.duty, &sentence);
        }
        for violation in &outcome.violations {
            let instance = &violation.instance;
            if version.concerns(&self.party, instance) {
                let holds_it = Position::has_party(0, instance, &self.party, &version.stage.spec, printer.symbols);
                let kind =
                    if violation.kind == ViolationKind::Duty && holds_it { "duty_violated" } else { "violation" };
                self.tell(
                    scene,
                    kind,
                    printer.typed(instance),
                    printer.short(instance),
                    &version.speaker().breach(instance),
                );
            }
        }
        let (powers, before) = (self.powers(scene)?, self.powers.take().unwrap_or_default());
        let gained: Vec<&Power> = powers.iter().filter(|power| !before.contains(&power.instance)).collect();
        for acts in gained.chunk_by(|a, b| a.ty == b.ty) {
            acts.iter().take(MOST_PER_ACT).for_each(|act| {
                self.tell(
                    scene,
                    "act_enabled",
                    act.instance.clone(),
                    act.text.clone(),
                    &format!("this is now allowed: {}", act.sentence),
                )
            });
            if acts.len() > MOST_PER_ACT {
                let name = &version.stage.spec[acts[0].ty].name;
                let more = format!("{} more of {name}", acts.len() - MOST_PER_ACT);
                self.tell(scene, "act_enabled", name.to_string(), more.clone(), &format!("{more} are now allowed"));
            }
        }
        self.powers = Some(powers.into_iter().map(|power| power.instance).collect());
        Ok(())
    }
}
