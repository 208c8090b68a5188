//! The types that take any string at run time, and the strings that are an account's own name.

use std::collections::BTreeSet;

use eflintc_model::logic::Term;
use eflintc_model::{Primitive, Program, Spec, Symbols, TypeId};
use eflintc_syntax::Diagnostic;

use crate::flow::{Flow, flows, meetings};
use crate::manifest::Bound;
use crate::{Manifest, Money};

/// In bytes of UTF-8.
pub const LONGEST_NAME: usize = 256;
/// On chain an open name is a number of so many bits: two that say what it is, and an address or a hash.
pub const NAME_BITS: u32 = 162;

/// The address that a text is, in any letter case.
pub fn spelled_address(text: &str) -> Option<[u8; 20]> {
    let digits = text.strip_prefix("0x").filter(|digits| digits.len() == 40)?;
    let nibbles = digits.chars().map(|digit| digit.to_digit(16)).collect::<Option<Vec<u32>>>()?;
    nibbles.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect::<Vec<u8>>().try_into().ok()
}

/// The other spelling of an address that has capitals.
pub fn in_small_letters(text: &str) -> Option<String> {
    spelled_address(text).map(|_| text.to_ascii_lowercase()).filter(|small| small != text)
}

#[derive(Clone, Debug, Default)]
pub struct OpenTypes {
    /// Those that the manifest says take any string, and those that a rule can move one of theirs into.
    pub all: BTreeSet<TypeId>,
    /// Those among them that an actor or payee has. There a string that spells an address is that account's own.
    pub of_actors: BTreeSet<TypeId>,
    /// Those, and the open types whose values a rule matches with theirs. They keep an address in small letters.
    pub spelled: BTreeSet<TypeId>,
}

impl OpenTypes {
    pub fn of(spec: &Spec, manifest: &Manifest) -> Self {
        let is_endless = |ty: &TypeId| spec[*ty].primitive() == Some(Primitive::Text) && !spec[*ty].finite;
        let bounded = |wanted: fn(&Bound) -> bool| -> BTreeSet<TypeId> {
            let names = manifest.bounds.iter().filter(|(_, bound)| wanted(bound));
            names.filter_map(|(name, _)| spec.find(name.get_ref())).filter(is_endless).collect()
        };
        let (mut all, listed) =
            (bounded(|bound| matches!(bound, Bound::Any)), bounded(|bound| matches!(bound, Bound::Strings(_))));
        let flows = if all.is_empty() { Vec::new() } else { flows(spec) };
        let moves: BTreeSet<(TypeId, TypeId)> = flows.iter().flat_map(|flow| flow.moves(spec)).collect();
        while let Some(&(_, target)) = moves.iter().find(|(source, target)| {
            all.contains(source) && is_endless(target) && !all.contains(target) && !listed.contains(target)
        }) {
            all.insert(target);
        }
        let money = Money::resolve(spec, manifest, &mut Vec::new());
        let actors = spec.types().filter(|(_, ty)| ty.kind.is_act()).filter_map(|(_, ty)| {
            ty.leaves.first().filter(|_| ty.fields().first().is_some_and(|actor| actor.columns.len() == 1))
        });
        let of_actors: BTreeSet<TypeId> =
            actors.map(|leaf| leaf.ty).chain(money.payees(spec)).filter(|ty| all.contains(ty)).collect();
        Self { spelled: matched_with(spec, &of_actors, &all), of_actors, all }
    }

    /// Writes in small letters each address given for an actor, in `program` and in all that it reads later.
    pub(crate) fn keep_spelling(&self, program: &mut Program) {
        if !self.of_actors.is_empty() {
            program.checker.respell(&mut program.phrases, &|ty| self.spelled.contains(&ty), in_small_letters);
            program.checker.keep_spelling(self.spelled.clone(), in_small_letters);
        }
    }

    /// Whether a step on chain cannot have this string as a value of `ty`.
    pub fn rules_out(&self, ty: TypeId, text: &str) -> bool {
        self.spelled.contains(&ty) && (spelled_address(text) == Some([0; 20]) || in_small_letters(text).is_some())
    }

    pub(crate) fn refusals(&self, spec: &Spec, symbols: &Symbols) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        for flow in flows(spec).iter().filter(|flow| !flow.checked && !self.all.is_empty()) {
            let is_past_list = |&(source, target): &(TypeId, TypeId)| {
                self.all.contains(&source) && !self.all.contains(&target) && !spec[target].finite
            };
            errors.extend(flow.moves(spec).find(is_past_list).map(|(source, target)| {
                let message = format!(
                    "this can give `{}` any `{}`, which is more than its list",
                    spec[target].name, spec[source].name
                );
                Diagnostic::error(flow.rule.span, message)
                    .with_help(format!("set `{} = \"any\"` under `[bounds]`", spec[target].name))
            }));
        }
        for rule in spec.logic.rules().filter(|_| !self.of_actors.is_empty()) {
            let mut terms = Vec::from_iter(&rule.head);
            rule.body.for_each_term(&mut |term| terms.push(term));
            let texts = terms.into_iter().filter(|term| matches!(term, Term::Text(_))).filter_map(Term::constant);
            errors.extend(texts.filter_map(|symbol| in_small_letters(symbols.text(symbol))).map(|small| {
                Diagnostic::error(rule.span, "an address that names a party is kept in small letters")
                    .with_help(format!("write \"{small}\""))
            }));
        }
        errors
    }
}

/// `types`, and those `among` the others whose values meet theirs, directly or not.
fn matched_with(spec: &Spec, types: &BTreeSet<TypeId>, among: &BTreeSet<TypeId>) -> BTreeSet<TypeId> {
    let mut matched = types.clone();
    let mut pairs = if types.is_empty() { BTreeSet::new() } else { meetings(spec) };
    pairs.retain(|(one, other)| among.contains(one) && among.contains(other));
    while let Some(&(one, other)) = pairs.iter().find(|(one, other)| matched.contains(one) != matched.contains(other)) {
        matched.extend([one, other]);
    }
    matched
}

impl Flow<'_> {
    /// Each type whose values it moves, with the type that they go to.
    fn moves<'s>(&'s self, spec: &'s Spec) -> impl Iterator<Item = (TypeId, TypeId)> + 's {
        let columns = spec[self.target].leaves.iter().zip(self.row);
        columns.filter_map(|(leaf, term)| Some((self.rule.slots[term.slot()?].ty?, leaf.ty)))
    }
}
