//! Who may do what: the manifest's `[access]` rules, with their defaults filled in.

use std::collections::BTreeSet;

use eflintc_model::{Kind, Spec, TypeId};
use eflintc_syntax::Diagnostic;

use crate::Manifest;
use crate::manifest::Key;

#[derive(Clone, Debug, Default)]
pub struct Access {
    /// What the recorder may state with `+`, `-` and `~`.
    pub statable: BTreeSet<TypeId>,
    /// Acts and events that only `Syncs with` can reach.
    pub internal: BTreeSet<TypeId>,
    /// Acts and events that are refused when they are not enabled.
    pub prevent: BTreeSet<TypeId>,
}

impl Manifest {
    pub(crate) fn resolve(&self, spec: &Spec, name: &Key) -> Result<TypeId, Diagnostic> {
        spec.find(name.get_ref()).ok_or_else(|| {
            let error = Diagnostic::error(self.span(name.span()), format!("`{}` is not declared", name.get_ref()));
            error.suggesting(name.get_ref(), spec.types().map(|(_, ty)| &*ty.name))
        })
    }

    /// The manifest without the types that `spec` does not declare yet.
    pub fn restricted_to(&self, spec: &Spec) -> Self {
        let (mut manifest, declared) = (self.clone(), |name: &Key| spec.find(name.get_ref()).is_some());
        manifest.bounds.retain(|name, _| spec.find(name.get_ref()).is_some_and(|id| !spec[id].finite));
        let access = &mut manifest.access;
        [&mut access.internal, &mut access.prevent]
            .into_iter()
            .chain(&mut access.statable)
            .for_each(|names| names.retain(declared));
        manifest
    }
}

impl Access {
    /// `stated` are the types that the program's own statements state.
    pub fn new(spec: &Spec, manifest: &Manifest, stated: &BTreeSet<TypeId>) -> Result<Self, Diagnostic> {
        let transitions = |names: &[Key]| {
            let each = names.iter().map(|name| match manifest.resolve(spec, name)? {
                id if spec[id].kind.is_transition() => Ok(id),
                _ => Err(Diagnostic::error(
                    manifest.span(name.span()),
                    format!("`{}` is not an act or event", name.get_ref()),
                )),
            });
            each.collect::<Result<BTreeSet<TypeId>, Diagnostic>>()
        };
        let statable = match &manifest.access.statable {
            Some(names) => names.iter().map(|name| manifest.resolve(spec, name)).collect::<Result<_, _>>()?,
            None => {
                let mentioned = mentioned(spec);
                let plain = spec.types().filter(|(id, ty)| {
                    let is_fact = matches!(ty.kind, Kind::Fact | Kind::Var | Kind::Function | Kind::Bool);
                    ty.open || is_fact && !ty.has_rules() && (ty.span.is_some() || mentioned.contains(id))
                });
                plain.map(|(id, _)| id).chain(stated.iter().copied()).collect()
            }
        };
        Ok(Self {
            statable,
            internal: transitions(&manifest.access.internal)?,
            prevent: transitions(&manifest.access.prevent)?,
        })
    }
}

/// The types that some rule asks about.
pub(crate) fn mentioned(spec: &Spec) -> BTreeSet<TypeId> {
    let mut types = BTreeSet::new();
    crate::rules(spec).for_each(|rule| rule.body.for_each_atom(&mut |predicate, _, _| _ = types.insert(predicate.ty)));
    types
}
