//! Makes the ABI map of a lowered contract, with a gas bound for each entry point.

use std::collections::BTreeSet;

use eflintc_driver::{Answerable, Edition, LONGEST_NAME, Start};
use eflintc_model::logic::Aspect;
use eflintc_model::{Leaf, Primitive, TypeId};
use eflintc_syntax::Diagnostic;

use crate::lower::{Entries, Lowered, MOST_CASES_TOGETHER};
use crate::passes::calls::callees;
use crate::passes::gas::{Estimate, Estimator, Overheads};
use crate::passes::split::Partition;
use crate::plan::Plan;
use crate::tree::{Callee, FunctionId, Hook, Role, Support};
use crate::{
    ABI_MAP_VERSION, AbiMap, ClockAbi, Column, EntryPoint, Features, GasBound, KnownNames, ListAbi,
    TRANSACTION_GAS_CAP, TypeAbi,
};

/// Up to this many accounts are kept in the code, where reading one costs no storage access.
const MOST_IMMUTABLE_ACCOUNTS: usize = 16;
const STACK_SLOTS: f64 = 1024.0;
const TRANSACTION: u64 = 21_000;
/// The floor price of a byte of calldata (EIP-7623), which is above the ordinary one.
const CALLDATA_WORD: u64 = 32 * 40;
/// What Amsterdam adds for a new slot (EIP-8037), and to the floor price of a word of calldata (EIP-7976).
const STATE_GAS: f64 = 64.0 * 1530.0;
const DEARER_CALLDATA: u64 = 32 * 24;
/// Decoding a phrase and calling its function, apart from its values.
const PHRASE: u64 = 4 * CALLDATA_WORD + 3500;
/// Starting and committing a step of phrases, apart from its signers.
const BATCH: u64 = 4 * CALLDATA_WORD + 16_000;

pub struct Description {
    pub map: AbiMap,
    pub warnings: Vec<Diagnostic>,
    pub refusals: Vec<Diagnostic>,
}

struct Describer<'a> {
    plan: &'a Plan<'a>,
    lowered: &'a Lowered,
    overheads: Overheads,
    /// What it takes to get to a function of the main contract.
    entering: u64,
    at_once: Estimator<'a>,
    deferring: Estimator<'a>,
    warnings: Vec<Diagnostic>,
    refusals: Vec<Diagnostic>,
}

pub fn describe(plan: &Plan<'_>, lowered: &Lowered, partition: &Partition) -> Description {
    let module = &lowered.module;
    let overheads = overheads(lowered, partition);
    let widest = partition.parts.iter().map(|part| part.functions.len()).max().unwrap_or(0);
    let mut describer = Describer {
        plan,
        lowered,
        overheads,
        entering: 1000 + 25 * (partition.main.len() + widest) as u64 + overheads.forwarding as u64,
        at_once: Estimator::new(module, &plan.layout, overheads, false),
        deferring: Estimator::new(module, &plan.layout, overheads, true),
        warnings: Vec::new(),
        refusals: Vec::new(),
    };
    let types =
        plan.spec.types().filter(|(id, _)| plan.surface[*id].is_used).map(|(id, _)| describer.of_type(id)).collect();
    let announce = module.hooks.get(&Hook::Announce).or(module.hooks.get(&Hook::Found));
    let opening: Vec<Callee> = announce.map(|&id| id.into()).into_iter().chain([Support::EndLoading.into()]).collect();
    let terms = plan.terms;
    let mut map = AbiMap {
        version: ABI_MAP_VERSION,
        contract: plan.surface.name.clone(),
        parts: partition.parts.iter().map(|part| part.name.clone()).collect(),
        part_weight: None,
        governed: terms.governed,
        immutable_accounts: false,
        names: plan.bounds.names.iter().map(|&symbol| terms.symbols.text(symbol).to_owned()).collect(),
        types,
        opening_gas: describer.deferring.bound(&opening).0.total().saturating_add(TRANSACTION + describer.entering),
        batch_gas: TRANSACTION + BATCH + describer.entering + 3 * overheads.dispatch as u64,
        contests: terms.access.contests.len(),
        clock: terms.clock.map(|clock| ClockAbi {
            fact: plan.spec[clock.fact].name.to_string(),
            unit: clock.unit,
            offset: clock.offset,
        }),
        tokens: terms.money.tokens.clone(),
        cases: terms.cases,
        known: KnownNames::default(),
        features: Features {
            batches: terms.offers.batches,
            signatures: terms.offers.signatures,
            loader: terms.start == Start::Loaded,
        },
    };
    map.immutable_accounts = !map.governed
        && !plan.has_newcomers()
        && !map.cases
        && map.tokens.is_empty()
        && map.parts.is_empty()
        && map.parties().nth(MOST_IMMUTABLE_ACCOUNTS - 1).is_none();
    Description { map, warnings: describer.warnings, refusals: describer.refusals }
}

fn overheads(lowered: &Lowered, partition: &Partition) -> Overheads {
    let module = &lowered.module;
    let runs = module.ids().filter(|&id| module[id].role == Role::Cases).count();
    let comparisons =
        partition.main.len() + partition.parts.iter().map(|part| part.functions.len() + 1).max().unwrap_or(0);
    // A cold call, the copy of the routing table and the search in it.
    let forwarding = 8000 + 6 * partition.routes.len() + 25 * comparisons + 30 * partition.parts.len();
    Overheads {
        dispatch: 300.0 + 70.0 * (MOST_CASES_TOGETHER + runs) as f64,
        forwarding: if partition.parts.is_empty() { 0.0 } else { forwarding as f64 },
    }
}

impl Describer<'_> {
    fn of_type(&mut self, id: TypeId) -> TypeAbi {
        let Plan { spec, bounds, layout, surface, terms, .. } = self.plan;
        let (ty, names) = (&spec[id], &surface[id]);
        let entries = &self.lowered.entries[&id];
        self.check_stack(id, entries);
        self.warn_if_uncallable(id, entries);
        let indexes = Aspect::ALL.map(|aspect| layout.indexes(aspect.of(id).into()));
        let lists =
            indexes.iter().flat_map(|indexes| &indexes.lists).filter(|list| list.can_fill && !list.key.is_empty());
        let mut lists: Vec<ListAbi> =
            lists.map(|list| ListAbi { per: list.key.clone(), capacity: list.capacity }).collect();
        lists.dedup();
        TypeAbi {
            name: ty.name.to_string(),
            label: names.label.clone(),
            kind: id.0,
            sort: ty.kind.noun().into(),
            columns: ty.leaves.iter().map(|leaf| self.column(leaf)).collect(),
            values: ty.primitive().filter(|_| !bounds.is_open(id)).map(|_| bounds.domain(id).ranges().to_vec()),
            capacity: indexes.iter().filter_map(|indexes| indexes.capacity()).max(),
            stores: [Aspect::StatedTrue, Aspect::StatedFalse].map(|aspect| layout.stores(aspect.of(id))),
            announced: self.plan.announces(id),
            perform: entries.perform.map(|function| self.entry_point(id, function)),
            state: entries.state.map(|function| self.entry_point(id, function)),
            event: names.event.clone(),
            holds: names.holds.clone().unwrap_or_default(),
            enabled: names.enabled.clone(),
            violated: names.violated.clone(),
            enumeration: names.enumeration.clone(),
            party_kind: match terms.answerable(spec, id) {
                Answerable::FirstField(field) => Some(field.0),
                _ => None,
            },
            needs_consent: terms.access.links.iter().any(|link| link.needs_consent && link.target == id),
            prevented: terms.access.prevent.contains(&id),
            any: bounds.is_open(id),
            names_accounts: bounds.open.spelled.contains(&id),
            admits: terms.access.admits.get(&id).copied(),
            report: entries.report.map(|function| self.entry_point(id, function)),
            lists,
            payment: terms.money.payments.get(&id).copied(),
        }
    }

    fn column(&self, leaf: &Leaf) -> Column {
        let names = &self.plan.surface[leaf.ty];
        let abi = match leaf.primitive {
            Primitive::Int => "int256",
            Primitive::Text if self.plan.bounds.is_open(leaf.ty) => "string",
            Primitive::Text if names.enumeration.is_some() => "uint8",
            Primitive::Text => "uint256",
        };
        Column {
            name: leaf.name.to_string(),
            ty: self.plan.spec[leaf.ty].name.to_string(),
            abi: abi.into(),
            passed: names.passed,
        }
    }

    fn entry_point(&mut self, ty: TypeId, id: FunctionId) -> EntryPoint {
        let function = &self.lowered.module[id];
        let names = self.plan.spec[ty].leaves.iter().filter(|leaf| self.plan.bounds.is_open(leaf.ty)).count();
        let admitted = usize::from(self.plan.terms.access.admits.contains_key(&ty));
        let words = (self.plan.spec[ty].width() + 1 + admitted + names * (1 + LONGEST_NAME / 32)) as u64;
        let calldata = words * (CALLDATA_WORD + 200);
        let is_queued = callees(function).contains(&Support::End.into());
        let (alone, estimate) =
            if is_queued { self.deferring.bound(&[id.into()]) } else { self.at_once.bound(&[id.into()]) };
        let gas =
            alone.total().saturating_add(TRANSACTION + self.entering + calldata + 3 * self.overheads.dispatch as u64);
        let finding = (self.overheads.dispatch + self.overheads.forwarding) as u64;
        let decoding = GasBound {
            execution: calldata + PHRASE + self.entering + finding,
            memory_words: 8 + 2 * words,
            set_entries: 0,
        };
        let as_phrase = if self.plan.takes_phrases() {
            self.deferring.bound(&[id.into()]).0.plus(decoding)
        } else {
            GasBound::default()
        };
        let surcharge = ((estimate.new_slots * STATE_GAS).ceil() as u64).saturating_add(words * DEARER_CALLDATA);
        let surcharge = surcharge.min(u64::MAX - gas);
        let entry = EntryPoint { function: function.name.clone(), gas: gas + surcharge, surcharge, as_phrase };
        if gas > TRANSACTION_GAS_CAP {
            self.warnings.push(too_costly(&entry, estimate, self.plan.spec[ty].span));
        }
        entry
    }

    fn check_stack(&mut self, id: TypeId, entries: &Entries) {
        let mut functions = entries.perform.iter().chain(&entries.state).chain(&entries.report).chain(&entries.views);
        if functions.any(|&function| self.deferring.bound(&[function.into()]).1.stack > STACK_SLOTS) {
            let ty = &self.plan.spec[id];
            let error = Diagnostic::error(
                ty.span,
                format!("the rules behind `{}` are nested too deeply for the EVM's stack", ty.name),
            );
            self.refusals.push(error.with_help("state an intermediate fact instead of deriving it"));
        }
    }

    fn warn_if_uncallable(&mut self, id: TypeId, entries: &Entries) {
        let Plan { spec, bounds, terms, .. } = self.plan;
        let empty = spec[id].leaves.iter().filter(|leaf| bounds.domain(leaf.ty).is_empty());
        let empty: BTreeSet<String> = empty.map(|leaf| format!("`{}`", spec[leaf.ty].name)).collect();
        if entries.perform.is_some() && !empty.is_empty() {
            let message = format!(
                "`{}` cannot be called, since no values are given for {}",
                spec[id].name,
                Vec::from_iter(empty).join(" or ")
            );
            let help = match terms.edition {
                Edition::First => "list them under `[bounds]` in eflint.toml; `eflintc init` writes one",
                Edition::Second => "list them under `[bounds]` in eflint.toml",
            };
            self.warnings.push(Diagnostic::warning(spec[id].span, message).with_help(help));
        }
    }
}

fn too_costly(entry: &EntryPoint, estimate: Estimate, declared: Option<eflintc_syntax::Span>) -> Diagnostic {
    let most = if entry.capped_gas() == u64::MAX { "more than 2^64".into() } else { entry.capped_gas().to_string() };
    let message = format!("`{}` can cost {most} gas, and a transaction can have {TRANSACTION_GAS_CAP}", entry.function);
    let blame = estimate.blame.map(|(_, blame)| blame);
    Diagnostic::warning(blame.as_ref().and_then(|blame| blame.span).or(declared), message)
        .with_note("in such a state the step could not be taken")
        .with_help(blame.map_or_else(|| "give it fewer effects".into(), |blame| blame.advice))
}
