//! What the contract allows, looked up once.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use eflintc_driver::{Answerable, Room, Terms};
use eflintc_model::logic::{Aspect, Formula, Predicate, Recursion, Stratum, Term};
use eflintc_model::{Arithmetic, Change, Instance, Primitive, Spec, TypeId, ValueSet};
use eflintc_syntax::Sources;

use crate::Cause;

/// What is proved about.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub spec: &'a Arc<Spec>,
    pub terms: &'a Terms,
    pub sources: &'a Sources,
    /// What the contract opens with.
    pub opening: &'a [(Change, Instance)],
    /// The room of its lists.
    pub rooms: &'a [Room],
}

/// A kind of step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    Trigger(TypeId),
    State(Change, TypeId),
    Tick(TypeId),
}

impl Move {
    pub fn ty(self) -> TypeId {
        let (Self::Trigger(ty) | Self::State(_, ty) | Self::Tick(ty)) = self;
        ty
    }
}

/// Parties of different kinds are different, whatever their values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PartyKind(Answerable, Option<Primitive>);

pub(crate) struct World<'a> {
    pub spec: &'a Arc<Spec>,
    pub terms: &'a Terms,
    pub sources: &'a Sources,
    pub opening: &'a [(Change, Instance)],
    pub rooms: &'a [Room],
    pub moves: Vec<Move>,
    /// Whether a rule or claim multiplies or divides by something that is no constant.
    pub has_products: bool,
    /// By atomic type. Strings are symbols here, and an open name is any number that is not negative.
    domains: Vec<ValueSet>,
    changes: BTreeMap<TypeId, BTreeSet<Change>>,
    cycles: BTreeMap<Predicate, &'a Stratum>,
    footprints: RefCell<BTreeMap<Predicate, Rc<BTreeSet<Predicate>>>>,
}

fn domain(spec: &Spec, terms: &Terms, ty: TypeId) -> ValueSet {
    let on_chain = terms.bounds.domain(ty);
    match spec[ty].primitive() == Some(Primitive::Text) && !terms.bounds.is_open(ty) {
        true => on_chain.iter().map(|code| terms.bounds.names[code as usize]).collect(),
        false => on_chain.clone(),
    }
}

fn moves(spec: &Spec, terms: &Terms) -> Vec<Move> {
    let callable = spec.types().filter(|(id, ty)| ty.kind.is_transition() && !terms.access.internal.contains(id));
    let statable = terms.access.statable.iter().filter(|&&ty| terms.clock.is_none_or(|clock| clock.fact != ty));
    let stating = statable
        .flat_map(|&ty| [Change::Create, Change::Terminate, Change::Obfuscate].map(|change| Move::State(change, ty)));
    callable
        .map(|(id, _)| Move::Trigger(id))
        .chain(stating)
        .chain(terms.clock.map(|clock| Move::Tick(clock.fact)))
        .collect()
}

pub(crate) fn has_product(formula: &Formula) -> bool {
    let mut found = false;
    formula.for_each_term(&mut |term| found |= is_nonlinear(term));
    found
}

fn is_nonlinear(term: &Term) -> bool {
    let Term::Arithmetic(op, left, right) = term else { return false };
    let is_constant = |side: &Term| side.all_slots(|_| false);
    let is_linear = match op {
        Arithmetic::Add | Arithmetic::Subtract => true,
        Arithmetic::Multiply => is_constant(left) || is_constant(right),
        Arithmetic::Divide | Arithmetic::Remainder => is_constant(right),
    };
    !is_linear || is_nonlinear(left) || is_nonlinear(right)
}

impl<'a> World<'a> {
    pub fn new(Subject { spec, terms, sources, opening, rooms }: Subject<'a>) -> Self {
        let domains = spec.types().map(|(id, _)| domain(spec, terms, id)).collect();
        let (changes, cycles, footprints) = Default::default();
        let mut world = Self {
            spec,
            terms,
            sources,
            opening,
            rooms,
            moves: moves(spec, terms),
            has_products: spec
                .logic
                .yielding_rules()
                .any(|(_, rule)| has_product(&rule.body) || rule.head.iter().any(is_nonlinear)),
            domains,
            changes,
            cycles,
            footprints,
        };
        for (change, ty) in Vec::from_iter(world.moves.iter().flat_map(|&chosen| world.writes(chosen))) {
            let displaces = change == Change::Create && spec[ty].key_width().is_some();
            world
                .changes
                .entry(ty)
                .or_default()
                .extend([change].into_iter().chain(displaces.then_some(Change::Terminate)));
        }
        for stratum in &spec.logic.strata {
            let is_chain =
                |predicate: &Predicate| predicate.aspect == Aspect::Enabled && world.syncs_with_itself(predicate.ty);
            if stratum.recursion != Recursion::None || stratum.predicates.iter().any(is_chain) {
                world.cycles.extend(stratum.predicates.iter().map(|&predicate| (predicate, stratum)));
            }
        }
        world
    }

    pub fn domain(&self, ty: TypeId) -> &ValueSet {
        &self.domains[ty.index()]
    }

    pub fn fits(&self, instance: &Instance) -> bool {
        self.spec[instance.ty]
            .leaves
            .iter()
            .zip(&instance.row)
            .all(|(leaf, &value)| self.domain(leaf.ty).contains(value))
    }

    pub fn is_clock(&self, ty: TypeId) -> bool {
        self.terms.clock.is_some_and(|clock| clock.fact == ty)
    }

    pub fn opening_rows(&self, predicate: Predicate) -> impl Iterator<Item = &[i64]> {
        let change = if predicate.aspect == Aspect::StatedTrue { Change::Create } else { Change::Terminate };
        let stated = self.opening.iter().filter(move |(own, instance)| (*own, instance.ty) == (change, predicate.ty));
        stated.map(|(_, instance)| &instance.row[..])
    }

    /// The ways in which any step can change what is stated of a type.
    pub fn changes(&self, ty: TypeId) -> Vec<Change> {
        self.changes.get(&ty).into_iter().flatten().copied().collect()
    }

    /// The acts and events that a move can perform.
    pub fn performs(&self, chosen: Move) -> BTreeSet<TypeId> {
        self.spec.logic.reached_from(matches!(chosen, Move::Trigger(_)).then(|| chosen.ty()))
    }

    pub fn writes(&self, chosen: Move) -> Vec<(Change, TypeId)> {
        match chosen {
            Move::State(change, ty) => vec![(change, ty)],
            Move::Tick(clock) => vec![(Change::Create, clock)],
            Move::Trigger(_) => {
                let effects = self.performs(chosen).into_iter().flat_map(|ty| &self.spec.logic.transition(ty).effects);
                effects.map(|(change, effect)| (*change, effect.ty)).collect()
            }
        }
    }

    pub fn pays(&self, chosen: Move) -> bool {
        self.performs(chosen).iter().any(|act| self.terms.money.payments.contains_key(act))
    }

    pub fn pays_out(&self, chosen: Move) -> bool {
        let mut payments = self.performs(chosen).into_iter().filter_map(|act| self.terms.money.payments.get(&act));
        payments.any(|payment| !payment.route.is_from_actor())
    }

    /// Whether the agreement has what it takes for a step to revert for this cause.
    pub fn knows_of(&self, cause: Cause) -> bool {
        let mut syncs = self.spec.types().flat_map(|(ty, _)| &self.spec.logic.transition(ty).syncs);
        match cause {
            Cause::Negative | Cause::Repeated => syncs.any(|sync| self.terms.money.payments.contains_key(&sync.ty)),
            Cause::Consent => self.terms.access.links.iter().any(|link| link.needs_consent),
            Cause::Tie | Cause::Overflow | Cause::Input | Cause::Uncovered | Cause::Capacity => true,
        }
    }

    /// Whether a step can need several parties, who have no way to sign it.
    pub fn has_steps_for_shared_accounts(&self) -> bool {
        !self.terms.offers.signatures && (self.terms.offers.batches || self.knows_of(Cause::Consent))
    }

    /// Who sends or signs a move: the kind of party, and how many leading values say which one.
    pub fn signer(&self, chosen: Move) -> (PartyKind, usize) {
        let answerable = match chosen {
            Move::Trigger(ty) => self.terms.answerable(self.spec, ty),
            Move::State(..) | Move::Tick(_) => Answerable::Recorder,
        };
        let primitive = (answerable == Answerable::FirstValue).then(|| self.spec[chosen.ty()].leaves[0].primitive);
        (PartyKind(answerable, primitive), answerable.width(self.spec))
    }

    /// The known strings that no step can have for `ty`: an address with capitals, and the zero address.
    pub fn unsendable(&self, ty: TypeId) -> impl Iterator<Item = i64> {
        let (open, symbols) = (&self.terms.bounds.open, &self.terms.symbols);
        let known = if open.spelled.contains(&ty) { symbols.len() as i64 } else { 0 };
        (0..known).filter(move |&symbol| open.rules_out(ty, symbols.text(symbol)))
    }

    /// What a move reads, to see whether it is enabled and what it does.
    pub fn read_by(&self, chosen: Move) -> Vec<Predicate> {
        let mut read = Vec::new();
        for ty in self.performs(chosen) {
            let rules = self.spec.logic.transition(ty).rules();
            read.push(self.spec.enabled(ty));
            rules.for_each(|rule| rule.body.for_each_atom(&mut |predicate, _, _| read.push(predicate)));
        }
        read
    }

    pub fn act_can_unstate(&self, ty: TypeId) -> bool {
        let mut acts =
            self.moves.iter().filter(|chosen| matches!(chosen, Move::Trigger(act) if self.spec[*act].kind.is_act()));
        self.spec[ty].has_rules() || acts.any(|&act| self.writes(act).contains(&(Change::Obfuscate, ty)))
    }

    /// Whether the contract has to store the row of such a change.
    pub fn keeps(&self, change: Change, ty: TypeId) -> bool {
        change == Change::Create || change == Change::Terminate && self.spec[ty].shows_denials()
    }

    pub fn syncs_with_itself(&self, ty: TypeId) -> bool {
        !self.spec.logic.sync_cycle(ty).is_empty()
    }

    /// Whether a chain of `Syncs with` through `ty` has more instances than the contract follows.
    pub fn may_outrun_its_cycle(&self, ty: TypeId) -> bool {
        self.terms.bounds.may_outrun(self.spec, &self.spec.logic.sync_cycle(ty))
    }

    pub fn always_fits(&self, room: &Room) -> bool {
        let ty = &self.spec[room.ty];
        let width = ty.key_width().filter(|_| !ty.shows_denials()).unwrap_or(ty.width());
        let varying = (0..width).filter(|column| !room.per.contains(column)).map(|column| &ty.leaves[column]);
        self.terms.bounds.product(varying) <= room.capacity as f64
    }

    /// The predicates that are derived together with it, if it depends on itself.
    pub fn cycle_of(&self, predicate: Predicate) -> Option<&'a Stratum> {
        self.cycles.get(&predicate).copied()
    }

    pub fn footprint(&self, predicate: Predicate) -> Rc<BTreeSet<Predicate>> {
        self.footprints.borrow_mut().entry(predicate).or_insert_with(|| self.spec.footprint([predicate]).into()).clone()
    }

    /// Whether `predicate` depends on what is stated of `ty`.
    pub fn reads(&self, predicate: Predicate, ty: TypeId) -> bool {
        let footprint = self.footprint(predicate);
        [Aspect::StatedTrue, Aspect::StatedFalse].iter().any(|aspect| footprint.contains(&aspect.of(ty)))
    }
}
