//! The meaning of a [`Spec`](crate::Spec) as two-valued first-order rules over flat rows.
//!
//! Each type contributes a few predicates, one for each [`Aspect`]. What a variable ranges over,
//! which expressions have no value and which inputs are missing are all spelt out as conjuncts,
//! so an evaluator may take the conjuncts of a rule in any order, but for [`Logic::must_wait`].

mod define;
mod formula;
mod impact;
mod inline;
mod interval;
mod lower;
mod needs;
mod strata;

use std::collections::BTreeSet;
use std::ops::Index;
use std::sync::Arc;

use eflintc_syntax::Span;

use crate::{Change, Primitive, TypeId};
pub use define::Query;
pub use formula::{Aggregate, Formula, Polarity, Slot, Term};
pub use impact::Trigger;
pub use interval::Interval;
pub use strata::{Recursion, Stratum};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Aspect {
    StatedTrue,
    StatedFalse,
    /// The `Where` conditions, its own and those of its fields, are true.
    Valid,
    /// Every `Conditioned by` is true.
    Meets,
    Holds,
    /// It holds and meets its conditions.
    Ready,
    /// It and everything that it synchronises with are ready.
    Enabled,
    Violated,
    /// Under the tested reading: it holds when it is asked about. Variables range over `Holds`.
    Tested,
    /// The same for being violated. What is reported is `Violated`.
    TestedViolated,
}

impl Aspect {
    pub const ALL: [Self; 10] = [
        Self::StatedTrue,
        Self::StatedFalse,
        Self::Valid,
        Self::Meets,
        Self::Holds,
        Self::Ready,
        Self::Enabled,
        Self::Violated,
        Self::Tested,
        Self::TestedViolated,
    ];

    pub fn of(self, ty: TypeId) -> Predicate {
        Predicate { ty, aspect: self }
    }
}

/// A set of rows of one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Predicate {
    pub ty: TypeId,
    pub aspect: Aspect,
}

impl Predicate {
    /// Dense over all predicates of a spec.
    pub fn index(self) -> usize {
        self.ty.index() * Aspect::ALL.len() + self.aspect as usize
    }

    pub fn is_stated(self) -> bool {
        matches!(self.aspect, Aspect::StatedTrue | Aspect::StatedFalse)
    }
}

#[derive(Clone, Debug)]
pub struct SlotInfo {
    pub name: Arc<str>,
    pub primitive: Primitive,
    /// The atomic type of a variable's value; `None` for the result of an aggregate.
    pub ty: Option<TypeId>,
    pub range: Interval,
}

/// Yields `head` for each assignment to the slots that makes `body` true.
///
/// In the effects, syncs and needs of a transition, the first slots hold the triggered row.
#[derive(Clone, Debug)]
pub struct Rule {
    pub slots: Vec<SlotInfo>,
    pub head: Vec<Term>,
    pub body: Formula,
    /// The clause that it comes from.
    pub span: Option<Span>,
}

#[derive(Clone, Debug, Default)]
pub struct Definition {
    /// Alternatives. Empty for what is stated, for what no formula mentions, and for `Enabled`,
    /// which follows [`Transition::syncs`].
    pub rules: Vec<Rule>,
    /// Whether the rules can list the rows. The others only test a row that they are given.
    pub enumerable: bool,
    /// Whether the rules can overflow, and a step that makes them do so is an error.
    pub eager: bool,
}

/// A rule that yields instances of `ty`.
#[derive(Clone, Debug)]
pub struct Generator {
    pub ty: TypeId,
    pub rule: Rule,
}

/// Yields what an open type would have to say before a phrase can be evaluated.
#[derive(Clone, Debug)]
pub struct Need {
    pub ty: TypeId,
    /// The type as a whole is missing, and the rule's head is empty.
    pub whole_type: bool,
    pub rule: Rule,
}

#[derive(Clone, Debug, Default)]
pub struct Transition {
    pub effects: Vec<(Change, Generator)>,
    pub syncs: Vec<Generator>,
    pub needs: Vec<Need>,
}

impl Transition {
    fn generators(&self) -> impl Iterator<Item = &Generator> {
        self.effects.iter().map(|(_, effect)| effect).chain(&self.syncs)
    }

    /// Those of its effects, syncs and needs.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.generators().map(|generator| &generator.rule).chain(self.needs.iter().map(|need| &need.rule))
    }
}

#[derive(Clone, Debug, Default)]
struct TypeLogic {
    definitions: [Definition; Aspect::ALL.len()],
    transition: Transition,
}

#[derive(Debug)]
pub struct Logic {
    types: Vec<TypeLogic>,
    /// The derived predicates, each after those that it depends on.
    pub strata: Vec<Stratum>,
    /// The number of terms, as a measure of work.
    pub(crate) size: usize,
}

impl Index<Predicate> for Logic {
    type Output = Definition;

    fn index(&self, predicate: Predicate) -> &Definition {
        &self.types[predicate.ty.index()].definitions[predicate.aspect as usize]
    }
}

impl Logic {
    /// A finite type up to this size is cheap to work out in full.
    pub const SMALL_DOMAIN: u128 = 4096;

    pub fn transition(&self, ty: TypeId) -> &Transition {
        &self.types[ty.index()].transition
    }

    /// One more than the greatest [`Predicate::index`].
    pub fn predicate_count(&self) -> usize {
        self.types.len() * Aspect::ALL.len()
    }

    pub fn predicates(&self) -> impl Iterator<Item = Predicate> + use<> {
        (0..self.types.len() as u32).flat_map(|ty| Aspect::ALL.map(|aspect| aspect.of(TypeId(ty))))
    }

    /// The rules that derive, have an effect or synchronise, each with the type that it yields.
    pub fn yielding_rules(&self) -> impl Iterator<Item = (TypeId, &Rule)> {
        let derivations =
            self.predicates().flat_map(|predicate| self[predicate].rules.iter().map(move |rule| (predicate.ty, rule)));
        let generators = self.types.iter().flat_map(|ty| ty.transition.generators());
        derivations.chain(generators.map(|generator| (generator.ty, &generator.rule)))
    }

    /// Those, and the rules of what transitions need.
    pub fn rules(&self) -> impl Iterator<Item = &Rule> {
        let derivations = self.predicates().flat_map(|predicate| &self[predicate].rules);
        derivations.chain(self.types.iter().flat_map(|ty| ty.transition.rules()))
    }

    /// `types`, and all that they can synchronise with.
    pub fn reached_from(&self, types: impl IntoIterator<Item = TypeId>) -> BTreeSet<TypeId> {
        let mut reached = BTreeSet::new();
        let mut waiting = Vec::from_iter(types);
        while let Some(next) = waiting.pop() {
            if reached.insert(next) {
                waiting.extend(self.transition(next).syncs.iter().map(|sync| sync.ty));
            }
        }
        reached
    }

    /// The types on a cycle of `Syncs with` through `ty`. It is empty if there is none.
    pub fn sync_cycle(&self, ty: TypeId) -> Vec<TypeId> {
        let beyond = |from: TypeId| self.reached_from(self.transition(from).syncs.iter().map(|sync| sync.ty));
        beyond(ty).into_iter().filter(|&other| beyond(other).contains(&ty)).collect()
    }
}
