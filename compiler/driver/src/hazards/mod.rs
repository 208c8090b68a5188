//! What a party or the recorder can do to the others within the terms, and how to stop it.

mod jamming;
mod syncing;

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::expr::ExprKind;
use eflintc_model::{ClauseRole, Kind, Spec, TypeId};
use eflintc_syntax::Diagnostic;

use crate::{Edition, Room, Terms};
pub use jamming::Jam;

/// A list in a warning has this many names, and then a count.
const MOST_NAMED: usize = 40;

struct Survey<'a> {
    spec: &'a Spec,
    terms: &'a Terms,
    /// For each transition that can be called: itself and all that it can synchronise with.
    callable: BTreeMap<TypeId, Vec<TypeId>>,
}

impl Terms {
    /// Warnings for those who are to rely on the contract. `rooms` are those of its lists.
    pub fn hazards(&self, spec: &Spec, rooms: &[Room]) -> Vec<Diagnostic> {
        self.hazards_besides(spec, rooms, &BTreeSet::new())
    }

    /// The same, without those about the jams that a proof has `ruled_out`.
    pub fn hazards_besides(&self, spec: &Spec, rooms: &[Room], ruled_out: &BTreeSet<Jam>) -> Vec<Diagnostic> {
        let callable = spec.types().filter(|(id, ty)| ty.kind.is_transition() && !self.access.internal.contains(id));
        let callable = callable.map(|(id, _)| (id, spec.logic.reached_from([id]).into_iter().collect())).collect();
        let survey = Survey { spec, terms: self, callable };
        let mut warnings = Vec::from_iter(survey.unprevented());
        warnings.extend(survey.statable());
        warnings.extend(survey.admitting());
        warnings.extend(survey.paying_out());
        warnings.extend(survey.paying_once());
        warnings.extend(survey.syncing(ruled_out));
        warnings.extend(survey.shared_accounts());
        warnings.extend(survey.jamming(rooms, ruled_out));
        warnings
    }
}

impl Survey<'_> {
    fn list(&self, types: impl IntoIterator<Item = TypeId>) -> String {
        let types: BTreeSet<TypeId> = types.into_iter().collect();
        let names: Vec<String> = types.iter().take(MOST_NAMED).map(|&ty| format!("`{}`", self.spec[ty].name)).collect();
        let more = types.len() - names.len();
        if more > 0 { format!("{} and {more} more", names.join(", ")) } else { names.join(", ") }
    }

    fn can_be_disabled(&self, id: TypeId) -> bool {
        let ty = &self.spec[id];
        let is_free = ty.holds_by_default()
            || ty.clauses(ClauseRole::HoldsWhen).any(|clause| matches!(clause.body.kind, ExprKind::Bool(true)));
        !is_free || ty.has(ClauseRole::ConditionedBy)
    }

    fn unprevented(&self) -> Option<Diagnostic> {
        let has_effect = |id: TypeId| {
            let transition = self.spec.logic.transition(id);
            !transition.effects.is_empty() || !transition.syncs.is_empty()
        };
        let acts = self.callable.values().flatten().copied().filter(|&id| self.spec[id].kind.is_act());
        let acts: BTreeSet<TypeId> = acts
            .filter(|id| !self.terms.access.prevent.contains(id) && has_effect(*id) && self.can_be_disabled(*id))
            .collect();
        acts.first()?;
        let mut warning = Diagnostic::warning(
            None,
            format!("these acts take effect even when they are not enabled: {}", self.list(acts.iter().copied())),
        );
        let physical: Vec<TypeId> = acts.into_iter().filter(|&id| self.spec[id].kind == Kind::Physical).collect();
        if !physical.is_empty() {
            warning = warning
                .with_note(format!("for a `Physical` act that is not even a violation: {}", self.list(physical)));
        }
        Some(warning.with_help("to have the contract refuse one, list it in `prevent` under `[access]` in eflint.toml"))
    }

    fn statable(&self) -> Option<Diagnostic> {
        let statable = &self.terms.access.statable;
        statable.first()?;
        let message = format!("the recorder can set these facts at will: {}", self.list(statable.iter().copied()));
        Some(
            Diagnostic::warning(None, message)
                .with_help("list only those that it is trusted with in `statable` under `[access]` in eflint.toml"),
        )
    }

    fn admitting(&self) -> impl Iterator<Item = Diagnostic> {
        self.terms.access.admits.iter().map(|(&act, &column)| {
            let (ty, who) = (&self.spec[act], self.who(&[act].into()));
            let message = format!("{who} can choose the account of any `{}` that has none", ty.leaves[column].name);
            Diagnostic::warning(ty.span, message)
                .with_help("whoever does that can act under the name, so trust them as you would the deployer")
        })
    }

    /// A `Syncs with` that goes through several instances, and does not hand all that tells them apart to a payment.
    fn paying_once(&self) -> impl Iterator<Item = Diagnostic> {
        let syncs = self
            .spec
            .types()
            .flat_map(|(id, ty)| self.spec.logic.transition(id).syncs.iter().map(move |sync| (ty.width(), sync)));
        syncs.filter(|(_, sync)| self.terms.money.payments.contains_key(&sync.ty)).filter_map(|(given, sync)| {
            let is_handed = |slot: &usize| sync.rule.head.iter().any(|term| term.slot() == Some(*slot));
            let is_chosen = sync.rule.head.iter().any(|term| !term.all_slots(|slot| slot < given));
            (is_chosen && !(given..sync.rule.slots.len()).all(|slot| is_handed(&slot))).then_some(())?;
            let name = &self.spec[sync.ty].name;
            let warning = Diagnostic::warning(
                sync.rule.span,
                format!("if this comes to the same `{name}` twice, that pays only once"),
            );
            Some(warning.with_help(format!("give `{name}` a field for whatever tells two payments apart")))
        })
    }

    /// An event that pays out of the escrow, or leads to that without any party's consent.
    fn paying_out(&self) -> impl Iterator<Item = Diagnostic> {
        let payouts = self.terms.money.payments.iter().filter(|(_, payment)| !payment.route.is_from_actor());
        payouts.filter_map(|(&payout, _)| {
            let mut links = self.terms.access.links.iter().filter(|link| link.target == payout).peekable();
            let needs_consent = links.peek().is_some() && links.all(|link| link.needs_consent);
            let events = self.performers(payout).into_iter().filter(|&caller| !self.spec[caller].kind.is_act());
            let events: Vec<TypeId> = events.filter(|_| !needs_consent).collect();
            events.first()?;
            let message = format!("by {} the recorder alone can direct a payout from the escrow", self.list(events));
            Some(
                Diagnostic::warning(self.spec[payout].span, message)
                    .with_help("make it an act of a party, or trust the recorder with all of the escrow"),
            )
        })
    }

    /// Those who can call these transitions.
    fn who(&self, callable: &BTreeSet<TypeId>) -> String {
        let (acts, events): (Vec<TypeId>, Vec<TypeId>) = callable.iter().partition(|&&ty| self.spec[ty].kind.is_act());
        let actors = (!acts.is_empty()).then(|| format!("the actor of {}", self.list(acts)));
        let recorder = (!events.is_empty()).then(|| format!("the recorder, by {},", self.list(events)));
        Vec::from_iter(actors.into_iter().chain(recorder)).join(" or ")
    }

    /// The callable transitions that can lead to `ty`.
    fn performers(&self, ty: TypeId) -> BTreeSet<TypeId> {
        self.callable.iter().filter(|(_, performed)| performed.contains(&ty)).map(|(&caller, _)| caller).collect()
    }

    fn shared_accounts(&self) -> Option<Diagnostic> {
        let has_several_values = |(_, ty): &(TypeId, &eflintc_model::Type)| {
            (ty.kind.is_act() || ty.kind == Kind::Duty)
                && ty.fields().first().is_some_and(|party| party.columns.len() > 1)
        };
        let types: Vec<TypeId> = self.spec.types().filter(has_several_values).map(|(id, _)| id).collect();
        let first = types.first().filter(|_| self.terms.edition == Edition::First)?;
        let message = format!(
            "the party of {} has several values and is known by the first alone, so one account acts and answers for all that share it",
            self.list(types.iter().copied())
        );
        Some(
            Diagnostic::warning(self.spec[*first].span, message)
                .with_help("with `version = 2` in eflint.toml each has its own account"),
        )
    }
}
