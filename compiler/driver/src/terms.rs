//! Everything about a contract that its declarations leave open.

use std::collections::BTreeSet;

use eflintc_model::{Change, Instance, Spec, Symbols, TypeId};
use eflintc_syntax::{Diagnostic, FileId, Sources};

use crate::{Access, Answerable, Bounds, Clock, Edition, Error, Manifest, Money, Party, Result, Usage};

/// Far more than a law has. The work on each is small, but not nothing.
const MOST_TYPES: usize = 5000;
/// Within these, the source and the opening state fit in the transaction that creates the contract.
const MOST_FIXED_FACTS: usize = 64;
const MOST_FIXED_SOURCE_BYTES: usize = 16 << 10;

/// What terms are resolved from.
#[derive(Clone, Copy)]
pub struct Draft<'a> {
    /// Any text; the contract's name is made from it.
    pub name: &'a str,
    pub spec: &'a Spec,
    /// Must have every string of [`Manifest::strings`].
    pub symbols: &'a Symbols,
    pub sources: &'a Sources,
    pub manifest: &'a Manifest,
    pub usage: &'a Usage,
    /// The state that the contract opens with, if that is settled.
    pub opening: Option<&'a [(Change, Instance)]>,
}

/// The ways of taking a step, besides calling one function from the actor's account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offers {
    pub batches: bool,
    pub signatures: bool,
}

/// How a contract comes by its record and its opening state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Start {
    /// By calls of `load`, and then `open`.
    Loaded,
    /// The constructor takes the record and states these facts, so the contract needs no loader.
    Fixed(Vec<(Change, Instance)>),
}

/// Every bound, party and permission of one contract.
#[derive(Clone, Debug)]
pub struct Terms {
    pub name: String,
    pub edition: Edition,
    /// The files that the contract says it is made from.
    pub files: Vec<FileId>,
    pub symbols: Symbols,
    pub bounds: Bounds,
    pub access: Access,
    pub offers: Offers,
    pub governed: bool,
    /// What the opening state can have in it.
    pub initial: BTreeSet<(TypeId, Change)>,
    pub start: Start,
    pub clock: Option<Clock>,
    pub money: Money,
    /// Whether further cases can be opened from the contract.
    pub cases: bool,
}

impl Terms {
    /// Reports everything that is wrong with the manifest at once.
    pub fn resolve(draft: &Draft<'_>) -> Result<Self> {
        let Draft { spec, manifest, sources, .. } = *draft;
        if let Some((_, ty)) = spec.types().nth(MOST_TYPES) {
            let message = format!("a contract can have {MOST_TYPES} types, and this is one more");
            return Err(Diagnostic::error(ty.span, message).into());
        }
        let mut errors = Vec::new();
        let clock = Clock::of(spec, manifest).map_err(|error| errors.push(error)).ok().flatten();
        let mut later = Vec::new();
        let access = Access::resolve(spec, manifest, &draft.usage.stated, &mut later);
        let terms = Self {
            name: draft.name.to_owned(),
            edition: manifest.edition(),
            files: manifest.own_roots(sources),
            symbols: draft.symbols.clone(),
            bounds: Bounds::resolve(draft, &access, clock, &mut errors),
            access,
            clock,
            money: Money::resolve(spec, manifest, &mut later),
            cases: manifest.has_cases(),
            offers: manifest.offers(),
            governed: manifest.governance.is_some(),
            initial: draft.usage.initial.clone(),
            start: start(draft),
        };
        errors.append(&mut later);
        if errors.is_empty() {
            errors.extend(terms.money.refusals(spec, &terms.access));
        }
        if let Some(cases) = manifest.agreement.cases.as_ref().filter(|_| terms.cases && terms.governed) {
            let error = Diagnostic::error(manifest.span(cases.span()), "cases cannot be combined with `[governance]`");
            errors.push(
                error
                    .with_note("a case shares its code with all the others, so its parties cannot amend it")
                    .with_help("take one of the two out"),
            );
        }
        errors.extend(clock.into_iter().flat_map(|clock| clock.refusals(spec, &terms)));
        errors.extend(clock.and_then(|clock| clock.misplaced_date(spec, sources)));
        errors.extend(spec.types().filter_map(|(id, _)| terms.too_many_parties(spec, id)));
        Error::all(errors, sources).map_or(Ok(terms), Err)
    }

    pub fn answerable(&self, spec: &Spec, ty: TypeId) -> Answerable {
        Answerable::of(spec, ty, self.edition)
    }

    fn too_many_parties(&self, spec: &Spec, id: TypeId) -> Option<Diagnostic> {
        let Answerable::FirstField(party) = self.answerable(spec, id) else { return None };
        let bits = self.bounds.product(&spec[party].leaves).log2();
        let message = format!("`{}` has too many instances for each to be a party", spec[party].name);
        let help = match spec[party].leaves.iter().any(|leaf| self.bounds.is_open(leaf.ty)) {
            true => "a party that can have any name is one string; make the other fields `Related to`",
            false => "give its `Int` fields a range in eflint.toml, as in `number = { min = 0, max = 1000000 }`",
        };
        (bits > Party::INSTANCE_BITS.into()).then(|| Diagnostic::error(spec[id].span, message).with_help(help))
    }
}

fn start(draft: &Draft<'_>) -> Start {
    let Draft { manifest, sources, .. } = draft;
    let own = (0..).map(FileId).zip(sources.files()).filter(|(id, _)| manifest.owns(*id));
    let is_short = own.map(|(_, file)| file.text.len()).sum::<usize>() <= MOST_FIXED_SOURCE_BYTES;
    let may_fix =
        manifest.edition() == Edition::Second && manifest.governance.is_none() && !manifest.has_cases() && is_short;
    match draft.opening {
        Some(facts) if may_fix && facts.len() <= MOST_FIXED_FACTS => Start::Fixed(facts.to_vec()),
        _ => Start::Loaded,
    }
}
