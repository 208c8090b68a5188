//! What `Syncs with` lets a step do besides its own act.

use std::collections::BTreeSet;

use eflintc_model::logic::Generator;
use eflintc_model::{Kind, TypeId};
use eflintc_syntax::Diagnostic;

use super::jamming::read_by;
use super::{Jam, Survey};
use crate::contest::updating_effects;
use crate::{Edition, Link};

impl Survey<'_> {
    pub(super) fn syncing(&self, ruled_out: &BTreeSet<Jam>) -> Vec<Diagnostic> {
        let links = self.terms.access.links.iter().filter(|link| !self.performers(link.source).is_empty());
        let mut warnings = Vec::new();
        for link in links {
            if link.needs_consent {
                warnings.extend(self.withholding(link).filter(|_| !ruled_out.contains(&Jam::Consent)));
                warnings.extend((!self.terms.offers.signatures).then(|| self.unsignable(link)));
            } else {
                warnings.push(self.acting_for_another(link));
            }
        }
        for &ty in self.callable.keys() {
            warnings.extend(self.triggering_events(ty));
            warnings.extend(self.repeating(ty));
        }
        warnings
    }

    fn acting_for_another(&self, link: &Link) -> Diagnostic {
        let (source, target) = (&self.spec[link.source].name, &self.spec[link.target].name);
        let who = self.who(&self.performers(link.source));
        let message = format!(
            "`{source}` syncs with `{target}`, so {who} can have that act, and its violation, recorded for a party who did nothing"
        );
        let help = match self.terms.edition {
            Edition::First => {
                "with `version = 2` in eflint.toml that party has to sign too; `eflintc init --upgrade` writes it"
            }
            Edition::Second => "take it out of `syncs` under `[access]`, and that party has to sign too",
        };
        let further: Vec<TypeId> =
            self.spec.logic.reached_from([link.target]).into_iter().filter(|&ty| ty != link.target).collect();
        let warning = Diagnostic::warning(link.span, message).with_help(help);
        if further.is_empty() {
            warning
        } else {
            warning.with_note(format!("that act leads on to {}", self.list(further)))
        }
    }

    fn unsignable(&self, link: &Link) -> Diagnostic {
        let (source, target) = (&self.spec[link.source].name, &self.spec[link.target].name);
        let message = format!(
            "`{source}` reverts when this is a `{target}` of another account, which cannot consent without signatures"
        );
        Diagnostic::warning(link.span, message)
            .with_help("set `signatures = true` under `[agreement]`, or allow the link in `syncs` under `[access]`")
    }

    /// A party that can put itself among those who have to sign can then refuse to.
    fn withholding(&self, link: &Link) -> Option<Diagnostic> {
        let meddlers = self.meddlers(read_by(&self.spec.logic.transition(link.source).syncs[link.position].rule))?;
        let message = format!(
            "by {} a party may make {} need its signature for `{}`, and then withhold it",
            self.list(meddlers),
            self.list(self.performers(link.source)),
            self.spec[link.target].name
        );
        Some(
            Diagnostic::warning(link.span, message)
                .with_help("create a duty to take that act instead, or allow the link in `syncs` under `[access]`"),
        )
    }

    fn triggering_events(&self, act: TypeId) -> Option<Diagnostic> {
        let is_the_recorders = |ty: &&TypeId| self.spec[**ty].kind == Kind::Event && self.callable.contains_key(ty);
        let events: BTreeSet<TypeId> = self.callable[&act].iter().filter(is_the_recorders).copied().collect();
        (self.spec[act].kind.is_act() && !events.is_empty()).then(|| {
            let message = format!(
                "by `{}` a party can trigger {}, which is otherwise for the recorder",
                self.spec[act].name,
                self.list(events)
            );
            Diagnostic::warning(self.spec[act].span, message)
                .with_help("if only acts are meant to lead to it, list it in `internal` under `[access]`")
        })
    }

    /// All of one step reads the same state, so `prevent` cannot order what it synchronises with.
    fn repeating(&self, caller: TypeId) -> Option<Diagnostic> {
        let (spec, performed) = (self.spec, &self.callable[&caller]);
        let syncs: Vec<(TypeId, &Generator)> = performed
            .iter()
            .flat_map(|&ty| spec.logic.transition(ty).syncs.iter().map(move |sync| (ty, sync)))
            .collect();
        let is_repeated = |ty: TypeId| {
            let has_many = |(source, sync): &&(TypeId, &Generator)| {
                !sync.rule.head.iter().all(|term| term.all_slots(|slot| slot < spec[*source].width()))
            };
            let ways = || syncs.iter().filter(|(_, sync)| spec.logic.reached_from([sync.ty]).contains(&ty));
            ways().any(|way| has_many(&way))
                || syncs.iter().filter(|(_, sync)| sync.ty == ty).count() + usize::from(ty == caller) > 1
        };
        let is_undermined = |&ty: &TypeId| {
            let read: BTreeSet<TypeId> =
                spec.footprint([spec.ready(ty)]).into_iter().map(|predicate| predicate.ty).collect();
            let writes_it = |other: &TypeId| {
                spec.logic.transition(*other).effects.iter().any(|(_, effect)| read.contains(&effect.ty))
            };
            let rivals = || performed.iter().filter(|&&other| other != ty && other != caller && ty != caller);
            is_repeated(ty) && (writes_it(&ty) || updating_effects(spec, ty).next().is_some())
                || rivals().any(writes_it)
        };
        let prevented = performed.iter().copied().filter(|ty| self.terms.access.prevent.contains(ty));
        let undermined: Vec<TypeId> = prevented.filter(is_undermined).collect();
        undermined.first()?;
        let message = format!(
            "one `{}` can perform {} along with what would disable it or use the same value, since all of a step reads the state before it",
            spec[caller].name,
            self.list(undermined)
        );
        Some(
            Diagnostic::warning(spec[caller].span, message)
                .with_help("give it a condition on the whole, or let the parties take those acts one by one"),
        )
    }
}
