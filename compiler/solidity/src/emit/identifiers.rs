//! The public names of a contract, settled before anything else so that they get the best ones.

use std::collections::BTreeSet;

use eflintc_model::logic::Aspect;
use eflintc_model::{Kind, TypeId};

use crate::bounds::Bounds;
use crate::layout::{Layout, Store};
use crate::naming::{Namespace, camel, pascal, screaming};
use crate::{Access, Job};

/// Solidity's limit for an enum.
const MOST_ENUM_MEMBERS: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct TypeNames {
    /// For the names of internal functions.
    pub stem: String,
    pub label: String,
    pub kind: String,
    pub perform: Option<String>,
    pub event: Option<String>,
    pub state: Option<String>,
    /// `None` for a predeclared type that the agreement does not use.
    pub holds: Option<String>,
    pub enabled: Option<String>,
    pub violated: Option<String>,
}

pub struct Identifiers {
    pub contract: Namespace,
    pub name: String,
    types: Vec<TypeNames>,
    /// For each string, its member of `Name` or its constant.
    pub strings: Vec<String>,
    pub enumerated: bool,
    pub variables: Vec<String>,
}

impl std::ops::Index<TypeId> for Identifiers {
    type Output = TypeNames;

    fn index(&self, id: TypeId) -> &TypeNames {
        &self.types[id.index()]
    }
}

fn label(name: &str, taken: &mut BTreeSet<String>) -> String {
    let plain = |c: &char| (c.is_ascii_graphic() || *c == ' ') && !matches!(c, '"' | '\\');
    let base: String = deunicode::deunicode(name).chars().filter(plain).take(60).collect();
    let mut variants = std::iter::once(base.clone()).chain((2..).map(|number| format!("{base}#{number}")));
    variants.find(|variant| taken.insert(variant.clone())).unwrap_or_default()
}

impl Identifiers {
    pub fn new(job: &Job<'_>, bounds: &Bounds, access: &Access, layout: &Layout) -> Self {
        let (spec, mut contract, mut labels) = (job.spec, Namespace::of_contract(), BTreeSet::new());
        let name = contract.claim(&pascal(job.name));
        contract.claim(&format!("{name}Rules"));
        let mut types = vec![TypeNames::default(); spec.types().len()];
        for ((id, ty), names) in spec.types().zip(&mut types).filter(|((_, ty), _)| ty.kind.is_transition()) {
            names.perform = (!access.internal.contains(&id)).then(|| contract.claim(&camel(&ty.name)));
            names.event = Some(contract.claim(&pascal(&ty.name)));
        }
        let fields: BTreeSet<TypeId> = spec.types().flat_map(|(_, ty)| ty.fields()).map(|field| field.ty).collect();
        for ((id, ty), names) in spec.types().zip(&mut types) {
            let stem = pascal(&ty.name);
            let mut claim = |prefix: &str, wanted: bool| wanted.then(|| contract.claim(&format!("{prefix}{stem}")));
            names.holds =
                claim("holds", ty.span.is_some() || !ty.clauses.is_empty() || layout.keeps(id) || fields.contains(&id));
            names.enabled = claim("enabled", ty.kind.is_transition() || spec.enabled(id) != spec.holds(id));
            names.violated = claim("violated", matches!(ty.kind, Kind::Duty | Kind::Invariant));
            names.state = claim("state", access.statable.contains(&id));
            names.kind = contract.claim(&format!("KIND_{}", screaming(&ty.name)));
            (names.stem, names.label) = (stem, label(&ty.name, &mut labels));
        }
        let (enumerated, mut members) = ((1..=MOST_ENUM_MEMBERS).contains(&bounds.names.len()), Namespace::default());
        members.claim("Self");
        let strings = bounds.names.iter().map(|&symbol| job.symbols.text(symbol));
        let strings = strings
            .map(|text| {
                if enumerated {
                    members.claim(&pascal(text))
                } else {
                    contract.claim(&format!("NAME_{}", screaming(text)))
                }
            })
            .collect();
        let mut identifiers = Self { contract, name, types, strings, enumerated, variables: vec!["_words".into()] };
        for variable in &layout.variables[1..] {
            let stems: Vec<String> = variable.stores.iter().take(2).map(|&store| identifiers.store(store)).collect();
            let wanted = format!("_{}Facts", camel(&stems.join(" and ")));
            let claimed = identifiers.contract.claim(&wanted);
            identifiers.variables.push(claimed);
        }
        identifiers
    }

    /// What a store is called in the names of its variable and functions.
    pub fn store(&self, store: Store) -> String {
        let adjective = match store.predicate.aspect {
            _ if store.assumed => "Assumed",
            Aspect::StatedTrue => "",
            Aspect::StatedFalse => "Denied",
            Aspect::Violated => "Violated",
            _ => "Derived",
        };
        format!("{}{adjective}", self[store.predicate.ty].stem)
    }

    /// How the string with this number is written in code.
    pub fn string(&self, code: i64) -> String {
        let identifier = &self.strings[code as usize];
        if self.enumerated { format!("uint256(Name.{identifier})") } else { identifier.clone() }
    }
}
