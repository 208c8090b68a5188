//! Who may do what: the manifest's `[access]` rules, with their defaults filled in.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::logic::Term;
use eflintc_model::{Kind, Primitive, Spec, TypeId};
use eflintc_syntax::{Diagnostic, Span};

use crate::manifest::Key;
use crate::{Answerable, Contest, Edition, Manifest, OpenTypes};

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
    /// The acts that also take an account, each with the column of the party that gets it.
    pub admits: BTreeMap<TypeId, usize>,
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
            (Some(listed), _) => listed.iter().filter_map(|name| names.statable(name)).collect(),
            (None, Edition::First) => plain_facts(spec).chain(stated.iter().copied()).collect(),
            (None, Edition::Second) => spec.types().filter(|(_, ty)| ty.open).map(|(id, _)| id).collect(),
        };
        let mut prevent = names.transitions(&given.prevent);
        if given.prevents_all() {
            prevent.extend(spec.types().filter(|(_, ty)| ty.kind.is_transition()).map(|(id, _)| id));
        }
        let paying: Vec<TypeId> = manifest.payments.keys().filter_map(|act| spec.find(act.get_ref())).collect();
        let leads_to_payment = |id: &TypeId| spec.logic.reached_from([*id]).iter().any(|act| paying.contains(act));
        let transitions = spec.types().filter(|(_, ty)| !paying.is_empty() && ty.kind.is_transition());
        prevent.extend(transitions.map(|(id, _)| id).filter(leads_to_payment));
        let internal = names.transitions(&given.internal);
        let callable =
            spec.types().filter(|(id, ty)| ty.kind.is_transition() && !internal.contains(id)).map(|(id, _)| id);
        let open = OpenTypes::of(spec, manifest);
        let unguarded = callable.clone().filter(|id| !prevent.contains(id));
        names.errors.extend(unguarded.filter_map(|id| open_to_all(spec, id, &open)));
        let contests = match manifest.offers().batches && !prevent.is_empty() {
            true => crate::contest::contests(spec, &callable.collect::<Vec<_>>(), &statable, &prevent, &open),
            false => Vec::new(),
        };
        let admits = given.admits.iter().filter_map(|(act, field)| names.admission(act, field)).collect();
        Self { statable, internal, prevent, links: names.links(), contests, admits }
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

    fn statable(&mut self, name: &Key) -> Option<TypeId> {
        if self.manifest.clock.as_ref().is_some_and(|clock| clock.fact.get_ref() == name.get_ref()) {
            self.errors.push(self.manifest.refuse(name, "is the clock, so nobody can state it"));
        }
        self.any(name)
    }

    fn admission(&mut self, act: &Key, field: &Key) -> Option<(TypeId, usize)> {
        let id = self.transition(act)?;
        let ty = &self.spec[id];
        let position = ty.fields().iter().position(|known| *known.name == **field.get_ref());
        let problem = match position.map(|position| (position, ty.fields()[position].columns.clone())) {
            None => format!("is not a field of `{}`", ty.name),
            Some((0, _)) if ty.kind.is_act() => "is the actor, who needs an account before it can act".into(),
            Some((_, columns)) if columns.len() != 1 || ty.leaves[columns.start].primitive != Primitive::Text => {
                "is not one string, so it cannot be the name of a party".into()
            }
            Some((_, columns)) => return Some((id, columns.start)),
        };
        let error = self.manifest.refuse(field, &problem);
        let fields = ty.fields().iter().map(|field| &*field.name).filter(|_| position.is_none());
        self.errors.push(error.suggesting(field.get_ref(), fields));
        None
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

/// A stranger has nothing to lose by a violation, so an act that any account may take has to be prevented.
fn open_to_all(spec: &Spec, id: TypeId, open: &OpenTypes) -> Option<Diagnostic> {
    let act = Some(&spec[id]).filter(|ty| ty.kind.is_act())?;
    let actor = act.fields().first().filter(|actor| actor.columns.len() == 1).map(|_| act.leaves[0].ty)?;
    open.of_actors.contains(&actor).then(|| {
        let message = format!(
            "any account may take `{}`, since `{}` is \"any\", so it has to be prevented",
            act.name, spec[actor].name
        );
        Diagnostic::error(act.span, message).with_help("add it to `prevent` under `[access]` in eflint.toml")
    })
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
    for rule in spec.logic.rules() {
        rule.body.for_each_atom(&mut |predicate, _, _| _ = mentioned.insert(predicate.ty));
    }
    let plain = spec.types().filter(move |(id, ty)| {
        let is_fact = matches!(ty.kind, Kind::Fact | Kind::Var | Kind::Function | Kind::Bool);
        ty.open || is_fact && !ty.has_rules() && (ty.span.is_some() || mentioned.contains(id))
    });
    plain.map(|(id, _)| id)
}
