//! Who may do what: the manifest's `[access]` rules, with their defaults filled in.

use std::collections::BTreeSet;

use eflintc_model::logic::Term;
use eflintc_model::{Kind, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};

use crate::manifest::Key;
use crate::{Answerable, Contest, Edition, Manifest};

#[derive(Clone, Debug, Default)]
pub struct Access {
    /// What the recorder may state with `+`, `-` and `~`.
    pub statable: BTreeSet<TypeId>,
    /// Acts and events that only `Syncs with` can reach.
    pub internal: BTreeSet<TypeId>,
    /// Acts and events that are refused when they are not enabled.
    pub prevent: BTreeSet<TypeId>,
    /// Each `Syncs with` that can perform an act of another party.
    pub links: Vec<Link>,
    /// The ways in which one statement of a batch can disable a prevented act in it.
    pub contests: Vec<Contest>,
}

/// A `Syncs with` clause by which one party's step can perform another party's act.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub source: TypeId,
    /// Its position among the clauses of `source` that synchronise.
    pub position: usize,
    pub target: TypeId,
    pub span: Option<Span>,
    /// Whether that party has to send or sign the step too.
    pub needs_consent: bool,
}

impl Access {
    /// `stated` are the types that the program's own statements state.
    pub fn new(spec: &Spec, manifest: &Manifest, stated: &BTreeSet<TypeId>) -> Result<Self, Diagnostic> {
        let mut errors = Vec::new();
        let access = Self::resolve(spec, manifest, stated, &mut errors);
        errors.into_iter().next().map_or(Ok(access), Err)
    }

    pub(crate) fn resolve(
        spec: &Spec,
        manifest: &Manifest,
        stated: &BTreeSet<TypeId>,
        errors: &mut Vec<Diagnostic>,
    ) -> Self {
        let (mut names, given) = (Resolver { spec, manifest, errors }, &manifest.access);
        let statable = match (&given.statable, manifest.edition()) {
            (Some(listed), _) => listed.iter().filter_map(|name| names.any(name)).collect(),
            (None, Edition::First) => plain_facts(spec).chain(stated.iter().copied()).collect(),
            (None, Edition::Second) => spec.types().filter(|(_, ty)| ty.open).map(|(id, _)| id).collect(),
        };
        let mut prevent = names.transitions(&given.prevent);
        if given.prevents_all() {
            prevent.extend(spec.types().filter(|(_, ty)| ty.kind.is_transition()).map(|(id, _)| id));
        }
        let internal = names.transitions(&given.internal);
        let callable =
            spec.types().filter(|(id, ty)| ty.kind.is_transition() && !internal.contains(id)).map(|(id, _)| id);
        let contests = match manifest.offers().batches && !prevent.is_empty() {
            true => crate::contest::contests(spec, &callable.collect::<Vec<_>>(), &statable, &prevent),
            false => Vec::new(),
        };
        Self { statable, internal, prevent, links: names.links(), contests }
    }

    /// Whether the clause of `source` at `position` needs the consent of its target's actor.
    pub fn needs_consent(&self, source: TypeId, position: usize) -> bool {
        self.links.iter().any(|link| link.needs_consent && (link.source, link.position) == (source, position))
    }
}

struct Resolver<'a> {
    spec: &'a Spec,
    manifest: &'a Manifest,
    errors: &'a mut Vec<Diagnostic>,
}

impl Resolver<'_> {
    fn any(&mut self, name: &Key) -> Option<TypeId> {
        self.manifest.resolve(self.spec, name).map_err(|error| self.errors.push(error)).ok()
    }

    fn transition(&mut self, name: &Key) -> Option<TypeId> {
        let id = self.any(name)?;
        if !self.spec[id].kind.is_transition() {
            self.errors.push(self.manifest.refuse(name, "is not an act or event"));
            return None;
        }
        Some(id)
    }

    fn transitions(&mut self, names: &[Key]) -> BTreeSet<TypeId> {
        names.iter().filter_map(|name| self.transition(name)).collect()
    }

    fn links(&mut self) -> Vec<Link> {
        let mut links = foreign_syncs(self.spec, self.manifest.edition());
        for (source_name, targets) in &self.manifest.access.syncs {
            let Some(source) = self.transition(source_name) else { continue };
            for target_name in targets {
                let Some(target) = self.transition(target_name) else { continue };
                if !self.spec.logic.transition(source).syncs.iter().any(|sync| sync.ty == target) {
                    let problem = format!("is not something that `{}` synchronises with", source_name.get_ref());
                    self.errors.push(self.manifest.refuse(target_name, &problem));
                }
                let allowed = links.iter_mut().filter(|link| (link.source, link.target) == (source, target));
                allowed.for_each(|link| link.needs_consent = false);
            }
        }
        links
    }
}

fn foreign_syncs(spec: &Spec, edition: Edition) -> Vec<Link> {
    let mut links = Vec::new();
    for (source, _) in spec.types() {
        let own = Answerable::of(spec, source, edition);
        for (position, sync) in spec.logic.transition(source).syncs.iter().enumerate() {
            // The first slots of the rule hold the row of `source`.
            let is_same_value = |column: usize| match &sync.rule.head[column] {
                Term::Slot(slot) if *slot == column => true,
                term => only_value(spec, spec[source].leaves[column].ty).is_some_and(|only| {
                    Some(only) == only_value(spec, spec[sync.ty].leaves[column].ty).or(term.constant())
                }),
            };
            let is_own = own == Answerable::of(spec, sync.ty, edition)
                && spec[source]
                    .leaves
                    .iter()
                    .zip(&spec[sync.ty].leaves)
                    .take(own.width(spec))
                    .all(|(ours, theirs)| ours.primitive == theirs.primitive)
                && (0..own.width(spec)).all(is_same_value);
            if spec[sync.ty].kind.is_act() && !is_own {
                let needs_consent = edition == Edition::Second;
                links.push(Link { source, position, target: sync.ty, span: sync.rule.span, needs_consent });
            }
        }
    }
    links
}

fn only_value(spec: &Spec, ty: TypeId) -> Option<i64> {
    spec[ty].values()?.only()
}

/// The open types, and the facts that no rule derives.
fn plain_facts(spec: &Spec) -> impl Iterator<Item = TypeId> {
    let mut mentioned = BTreeSet::new();
    for rule in crate::rules(spec) {
        rule.body.for_each_atom(&mut |predicate, _, _| _ = mentioned.insert(predicate.ty));
    }
    let plain = spec.types().filter(move |(id, ty)| {
        let is_fact = matches!(ty.kind, Kind::Fact | Kind::Var | Kind::Function | Kind::Bool);
        ty.open || is_fact && !ty.has_rules() && (ty.span.is_some() || mentioned.contains(id))
    });
    plain.map(|(id, _)| id)
}
