//! Which transitions can write at once, and which have to queue their changes.

use eflintc_model::logic::{Generator, Term};
use eflintc_model::{Change, TypeId};

use super::Plan;
use super::impact::{Origin, Write};

/// Each takes a local, and the EVM reaches only sixteen.
const MOST_REMEMBERED: usize = 6;

/// A value of a suspect, in terms of the transition's own row.
#[derive(Clone, Debug, PartialEq)]
pub enum Known {
    Term(Term),
    Only(i64),
}

/// The one instance of a duty or invariant whose violation a transition can begin.
#[derive(Debug)]
pub struct Suspect {
    pub watched: TypeId,
    pub row: Vec<Known>,
    /// The positions of the effects that can begin it.
    pub effects: Vec<usize>,
}

#[derive(Debug)]
pub enum Form {
    /// Its writes and checks are all known here, so it reads, writes and emits in a straight line.
    Direct(Vec<Suspect>),
    /// Its changes wait until every rule has read the state before them.
    Queued,
}

impl Plan<'_> {
    pub fn form(&self, ty: TypeId) -> Form {
        self.direct_suspects(ty).map_or(Form::Queued, Form::Direct)
    }

    fn direct_suspects(&self, ty: TypeId) -> Option<Vec<Suspect>> {
        let transition = self.spec.logic.transition(ty);
        if !transition.syncs.is_empty() {
            return None;
        }
        let width = self.spec[ty].width();
        let mut suspects = Vec::new();
        for (position, (change, effect)) in transition.effects.iter().enumerate() {
            if !effect.rule.head.iter().all(|term| term.all_slots(|slot| slot < width)) {
                return None;
            }
            self.add_suspects(&mut suspects, position, (effect.ty, *change), &effect.rule.head)?;
            if let Some(key_width) = self.spec[effect.ty].key_width().filter(|_| *change == Change::Create) {
                self.displaces_plainly(ty, effect).then_some(())?;
                self.add_suspects(
                    &mut suspects,
                    position,
                    (effect.ty, Change::Terminate),
                    &effect.rule.head[..key_width],
                )?;
            }
        }
        let conditional = transition.effects.iter().filter(|(_, effect)| !effect.rule.body.is(true)).count();
        (conditional + suspects.len() <= MOST_REMEMBERED).then_some(suspects)
    }

    /// `known` is the start of the written row. `None` if that does not tell the suspects, or two
    /// could turn out to be one instance, which must be reported once.
    fn add_suspects(&self, found: &mut Vec<Suspect>, effect: usize, write: Write, known: &[Term]) -> Option<()> {
        if self.impact.rederives(write)
            || self.impact.suspects(write).any(|suspects| self.timed.contains(&suspects.watched))
        {
            return None;
        }
        for suspects in self.impact.suspects(write) {
            let row = suspects.origins.iter().map(|origin| match *origin {
                Origin::Column(column) => known.get(column).cloned().map(Known::Term),
                Origin::Only(only) => Some(Known::Only(only)),
                Origin::Unknown => None,
            });
            let row = row.collect::<Option<Vec<Known>>>()?;
            match found.iter_mut().find(|other| other.watched == suspects.watched) {
                None => found.push(Suspect { watched: suspects.watched, row, effects: vec![effect] }),
                Some(same) if same.row == row => same.effects.push(effect),
                Some(_) => return None,
            }
        }
        Some(())
    }

    /// Whether creating an instance of a `Var` or `Function` is no more than replacing what its key had.
    fn displaces_plainly(&self, transition: TypeId, effect: &Generator) -> bool {
        let on_type = self.spec.logic.transition(transition).effects.iter().filter(|(_, other)| other.ty == effect.ty);
        let is_alone = on_type.filter(|(change, _)| *change != Change::Terminate).count() == 1;
        let mut values = effect.rule.head.iter().zip(&self.spec[effect.ty].leaves);
        is_alone
            && values.all(|(term, leaf)| match (self.spec[leaf.ty].values(), term) {
                (None, _) => true,
                (Some(_), Term::Slot(slot)) => effect.rule.slots[*slot].ty == Some(leaf.ty),
                (Some(listed), _) => term.constant().is_some_and(|value| listed.contains(value)),
            })
    }
}
