//! The duties that begin and end as a history goes on.

use std::collections::{BTreeSet, HashMap};

use eflintc_driver::wording::capitalised;
use eflintc_interp::{ErrorKind, Interpreter, Outcome};
use eflintc_model::{Instance, Kind, Test};
use serde::Serialize;

use crate::Result;
use crate::live::Version;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct DutyChange {
    pub duty: String,
    pub sentence: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub article: Option<String>,
    /// The last day, or moment, on which it can be met.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<String>,
    #[serde(skip)]
    pub instance: String,
    pub holder: Option<String>,
    pub claimant: Option<String>,
    pub holds: bool,
}

/// Follows which duties hold. Stated ones show in a step's changes, and derived ones are listed.
#[derive(Clone, Default)]
pub(crate) struct Duties {
    derived: BTreeSet<Instance>,
    /// By their text, which outlives an interpretation.
    held: HashMap<String, DutyChange>,
    /// The names of the duties that have had too many instances to list. Their breaches are still found.
    pub unlisted: BTreeSet<String>,
}

impl Duties {
    pub fn changes(
        &mut self,
        version: &Version,
        interpreter: &mut Interpreter,
        outcome: &Outcome,
        opens: bool,
    ) -> Result<Vec<DutyChange>> {
        let (spec, context) = (&version.stage.spec, version.context());
        let speaker = version.speaker();
        let describe = |duty: &Instance, holds| {
            let [holder, claimant] = [0, 1].map(|field| version.party_in(field, duty));
            DutyChange {
                duty: version.printer().short(duty),
                sentence: capitalised(&speaker.sentence(duty)),
                article: speaker.article(duty.ty).map(str::to_owned),
                by: speaker.wording.clock.zip(speaker.deadline(duty)).map(|(clock, tick)| clock.written_end(tick)),
                instance: version.printer().typed(duty),
                holder,
                claimant,
                holds,
            }
        };
        let mut listed = BTreeSet::new();
        for (id, _) in spec.types().filter(|(id, ty)| ty.kind == Kind::Duty && (opens || !spec.holds(*id).is_stated()))
        {
            let is_listable = !self.unlisted.contains(&*spec[id].name);
            match is_listable.then(|| interpreter.list(Test::Holds, id, context)) {
                Some(Ok(duties)) => listed.extend(duties),
                Some(Err(error)) if error.kind != ErrorKind::Limit => return Err(version.failure(error)),
                _ => {
                    self.unlisted.insert(spec[id].name.to_string());
                    listed.extend(self.derived.iter().filter(|duty| !opens && duty.ty == id).cloned());
                }
            }
        }
        let mut changes: Vec<DutyChange> = if opens {
            let now: Vec<DutyChange> = listed.iter().map(|duty| describe(duty, true)).collect();
            let texts: BTreeSet<&String> = now.iter().map(|change| &change.instance).collect();
            let mut ended: Vec<DutyChange> = self
                .held
                .values()
                .filter(|held| !texts.contains(&held.instance))
                .map(|held| DutyChange { holds: false, ..held.clone() })
                .collect();
            ended.sort_by(|a, b| a.instance.cmp(&b.instance));
            [ended, now].concat()
        } else {
            let stated = outcome.changes.iter().filter(|stated| {
                spec[stated.instance.ty].kind == Kind::Duty && spec.holds(stated.instance.ty).is_stated()
            });
            let stated =
                stated.map(|stated| describe(&stated.instance, stated.change == eflintc_model::Change::Create));
            stated
                .chain(listed.symmetric_difference(&self.derived).map(|duty| describe(duty, listed.contains(duty))))
                .collect()
        };
        listed.retain(|duty| !spec.holds(duty.ty).is_stated());
        self.derived = listed;
        changes.retain(|change| {
            if change.holds {
                self.held.insert(change.instance.clone(), change.clone()).is_none()
            } else {
                self.held.remove(&change.instance).is_some()
            }
        });
        Ok(changes)
    }
}
