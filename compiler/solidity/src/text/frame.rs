//! Puts the generated functions into the frame that the templates define.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::{Clock, Contest, Edition, LONGEST_NAME, NAME_BITS, Party, Unit};
use eflintc_model::{TypeId, quote};
use eflintc_syntax::Sources;
use eflintc_templates::Template;
use serde_json::{Value, json};

use super::print::{Printer, written_number};
use super::{declarations, storage};
use crate::lower::{Lowered, Named};
use crate::naming::{Clash, Namespace, camel, comment, screaming};
use crate::passes::calls::{generated, in_use, mutabilities};
use crate::passes::split::Partition;
use crate::plan::Plan;
use crate::tree::{
    Callee, ConstantId, Expr, Fault, FunctionId, Hook, Known, Mutability, Stmt, Support, Type, walk_expressions,
    walk_statements,
};
use crate::{AbiMap, Error, RECORDER};

/// What the code in use mentions. The frame declares nothing else, unless the released ABI has it.
#[derive(Default)]
struct Mentions {
    code: BTreeSet<Callee>,
    constants: BTreeSet<ConstantId>,
    faults: BTreeSet<Fault>,
    numbered_parties: bool,
    operations: bool,
}

impl Mentions {
    fn new(lowered: &Lowered) -> Self {
        let code = in_use(&lowered.module);
        let mut mentions = Self::default();
        for function in generated(&code).map(|id| &lowered.module[id]) {
            mentions.operations |= function.parameters.iter().any(|parameter| parameter.ty == Type::Operation);
            walk_expressions(&function.body, &mut |expr| match expr {
                Expr::Constant(id) => _ = mentions.constants.insert(*id),
                Expr::Known(Known::Numbered) => mentions.numbered_parties = true,
                _ => {}
            });
            walk_statements(&function.body, &mut |statement| {
                if let Stmt::Revert(fault, _) = statement {
                    mentions.faults.insert(*fault);
                }
            });
        }
        Self { code, ..mentions }
    }

    fn calls(&self, support: Support) -> bool {
        self.code.contains(&support.into())
    }
}

struct Frame<'a> {
    plan: &'a Plan<'a>,
    lowered: &'a Lowered,
    partition: &'a Partition,
    map: &'a AbiMap,
    printer: Printer<'a>,
    mentions: Mentions,
    names: Namespace,
}

pub fn contract(
    plan: &Plan<'_>,
    lowered: &Lowered,
    partition: &Partition,
    map: &AbiMap,
    sources: &Sources,
) -> Result<String, Error> {
    let in_parts = partition.parts.iter().flat_map(|part| part.functions.iter().map(|&id| (id, part.name.as_str())));
    let owners = partition.main.iter().map(|&id| (id, map.contract.as_str())).chain(in_parts).collect();
    let printer = Printer { module: &lowered.module, mutabilities: mutabilities(&lowered.module), owners };
    let mut frame = Frame {
        plan,
        lowered,
        partition,
        map,
        printer,
        mentions: Mentions::new(lowered),
        names: lowered.names.clone(),
    };
    let files =
        plan.terms.files.iter().map(|&file| sources.file(file).name.rsplit(['/', '\\']).next().unwrap_or_default());
    super::render(Template::Contract, &frame.data(&comment(&files.collect::<Vec<_>>().join(", "))))
}

/// The value of the clock, as an expression.
fn written_clock(clock: Clock) -> String {
    let time = match clock.offset {
        0 => "int256(block.timestamp)".into(),
        offset => {
            format!("(int256(block.timestamp) {} {} minutes)", if offset < 0 { "-" } else { "+" }, offset.abs() / 60)
        }
    };
    match clock.unit {
        Unit::Day => format!("{time} / 1 days"),
        Unit::Hour => format!("{time} / 1 hours"),
        Unit::Second => time,
    }
}

impl Frame<'_> {
    fn data(&mut self, files: &str) -> Value {
        let (plan, lowered, map) = (self.plan, self.lowered, self.map);
        let [words, tables] = storage::declarations(plan, lowered, |named| self.is_used(named));
        let internals = generated(&self.mentions.code).filter(|&id| !lowered.module[id].is_external());
        let internals = self.print(
            internals.filter(|&id| self.partition.opens_at_once || Some(&id) != lowered.module.hooks.get(&Hook::Found)),
        );
        let supports =
            Support::ALL.iter().filter(|&&support| self.mentions.calls(support)).map(|support| support.profile().name);
        let hooks = lowered
            .module
            .hooks
            .iter()
            .filter(|(_, id)| self.mentions.code.contains(&(**id).into()))
            .map(|(hook, _)| hook.name());
        let uses: BTreeMap<&str, bool> = supports.chain(hooks).map(|name| (name, true)).collect();
        json!({
            "name": map.contract,
            "sources": files,
            "governed": map.governed,
            "features": map.features,
            "has": self.features(),
            "uses": uses,
            "strings": self.strings(),
            "enums": map.enumerations(),
            "constants": self.constants(),
            "word_count": plan.layout.words,
            "words": words,
            "tables": tables,
            "warm": plan.layout.warmed().map(|words| json!({ "first": words.start, "end": words.end, "single": words.end == words.start + 1 })).collect::<Value>(),
            "events": self.events(),
            "contests": super::contests::table(plan),
            "most_rehearsed": Contest::MOST_REHEARSED,
            "accounts": self.accounts(),
            "own_accounts": self.own_accounts(),
            "tokens": map.tokens,
            "cases": map.cases,
            "loader": self.owner_of("load"),
            "opener": self.owner_of("open"),
            "clock": plan.terms.clock.map(written_clock),
            "longest_name": LONGEST_NAME,
            "name_bits": NAME_BITS,
            "parts": self.parts(),
            "routes": self.routes(),
            "settle_mutability": self.mutability(Hook::Settle).max(Mutability::View).keyword(),
            "selector_mutability": self.mutability(Hook::SelectorOf).keyword(),
            "externals": self.print(self.partition.main.iter().copied()),
            "internals": internals,
        })
    }

    fn print(&self, functions: impl Iterator<Item = FunctionId>) -> String {
        functions.map(|id| self.printer.function(id)).collect()
    }

    /// The contract that has an external function of the frame.
    fn owner_of(&self, function: &str) -> Option<&str> {
        self.printer.owners.iter().find(|(id, _)| self.lowered.module[**id].name == function).map(|(_, owner)| *owner)
    }

    fn mutability(&self, hook: Hook) -> Mutability {
        self.lowered.module.hooks.get(&hook).map_or(Mutability::Pure, |id| self.printer.mutabilities[id])
    }

    fn is_used(&self, named: Named) -> bool {
        self.lowered.constants.get(&named).is_some_and(|id| self.mentions.constants.contains(id))
    }

    /// Which parts of the frame there are.
    fn features(&self) -> Value {
        let (mentions, features) = (&self.mentions, self.map.features);
        let all = self.plan.terms.edition == Edition::First;
        let raises = |fault: Fault| all || mentions.faults.contains(&fault);
        let takes_phrases = self.plan.takes_phrases();
        let is_split = !self.partition.parts.is_empty();
        let queues = mentions.calls(Support::GoThrough) || features.loader;
        let has_numbered_account = self.map.immutable_accounts && !self.map.actors()[1].is_empty();
        let loses_updates = self.plan.terms.access.contests.iter().any(|contest| contest.loses_update);
        json!({
            "phrases": takes_phrases,
            "phrase_type": takes_phrases || features.loader,
            "operations": takes_phrases || queues || mentions.operations,
            "numbered": mentions.numbered_parties || has_numbered_account,
            "deferral": mentions.calls(Support::Commit) || mentions.calls(Support::Defers),
            "signers": takes_phrases || mentions.calls(Support::RequireConsent),
            "watches": self.lowered.watches,
            "timed": !self.plan.timed.is_empty(),
            "open_names": !self.plan.bounds.open.all.is_empty(),
            "open_actors": !self.plan.bounds.open.of_actors.is_empty(),
            "lists": self.plan.layout.places().any(|(store, _)| !self.plan.layout.indexes(store).lists.is_empty()),
            "lost_updates": loses_updates,
            "opens_at_once": self.partition.opens_at_once,
            "Stated": all || mentions.calls(Support::Stated),
            "ActionViolation": all || mentions.calls(Support::ActionViolation),
            "DutyViolation": all || mentions.calls(Support::DutyViolation),
            "InvariantViolation": all || mentions.calls(Support::InvariantViolation),
            "UnknownPhrase": raises(Fault::UnknownPhrase) || takes_phrases || queues || is_split,
            "OutOfDomain": raises(Fault::OutOfDomain),
            "NotValid": raises(Fault::NotValid),
            "NotEnabled": raises(Fault::NotEnabled) || mentions.calls(Support::RequireCompliant) || takes_phrases,
            "MissingInput": raises(Fault::MissingInput),
            "Conflict": all || mentions.calls(Support::Claim) || loses_updates,
            "BoundExceeded": raises(Fault::BoundExceeded) || mentions.calls(Support::Put) || mentions.calls(Support::PutWide),
            "Overflow": all || mentions.calls(Support::Fit),
        })
    }

    /// The enum `Name`, or a constant for each string if there are too many for that.
    fn strings(&self) -> Value {
        let (surface, texts) = (&self.plan.surface, &self.map.names);
        if surface.enumerated {
            return json!({ "enum": declarations::enumeration("Name", &surface.strings, texts) });
        }
        let each = surface.strings.iter().zip(texts).zip(0..).map(|((name, text), code): (_, usize)| {
            format!("uint256 internal constant {name} = {code}; // {}", comment(&quote(text)))
        });
        json!({ "constants": each.collect::<Value>() })
    }

    fn constants(&self) -> Value {
        let named =
            self.lowered.constants.iter().filter(|(named, _)| !matches!(named, Named::Bit(_)) && self.is_used(**named));
        let constants = named.map(|(_, &id)| &self.lowered.module[id]);
        constants
            .map(|constant| json!({ "name": constant.name, "value": written_number(constant.value as i128) }))
            .collect()
    }

    fn events(&self) -> Vec<String> {
        let each = self.map.types.iter().filter_map(|ty| {
            let mut locals = Namespace::default();
            let name = |column: &crate::Column| match self.plan.terms.edition {
                Edition::First => locals.claim_within(Some(&self.names), &camel(&column.name), Clash::Underscore),
                Edition::Second => locals.local(&self.names, &column.name),
            };
            let names: Vec<String> = ty.arguments().map(name).collect();
            declarations::event(self.map, ty, &names, self.plan.indexes_actor(TypeId(ty.kind)))
        });
        each.collect()
    }

    /// The accounts that are in the code, the recorder's first.
    fn accounts(&mut self) -> Value {
        let map = self.map;
        let parties =
            [RECORDER].into_iter().chain(map.parties()).take(if map.immutable_accounts { usize::MAX } else { 0 });
        let each = parties.map(|party| {
            let written = match (party, Party(party).as_instance()) {
                (RECORDER, _) => "RECORDER".into(),
                (_, Some((ty, index))) => {
                    match self.lowered.constants.get(&Named::Party(ty)).filter(|_| self.is_used(Named::Party(ty))) {
                        Some(&first) => format!("{} + {index}", self.lowered.module[first].name),
                        None => party.to_string(),
                    }
                }
                _ if party < RECORDER => self.plan.surface.string(party as i64),
                _ => format!("uint256(NUMBERED + {})", map.party_name(party)),
            };
            let name = if party == RECORDER { "RECORDER".into() } else { screaming(&map.party_name(party)) };
            json!({ "identifier": self.names.claim(&format!("ACCOUNT_OF_{name}"), Clash::NUMBER), "party": written })
        });
        each.collect()
    }

    /// The strings of the agreement itself that spell an address.
    fn own_accounts(&self) -> Value {
        let each = (0..self.map.names.len() as i64).filter_map(|code| {
            let digits: String = self.map.own_account(code as u128)?.iter().map(|byte| format!("{byte:02x}")).collect();
            Some(json!({ "party": self.plan.surface.string(code), "number": format!("0x00{digits}") }))
        });
        each.collect()
    }

    fn parts(&self) -> Value {
        let each = self.partition.parts.iter().zip(1_usize..).map(|(part, number)| {
            json!({ "name": part.name, "constant": format!("PART_{number}"), "functions": self.print(part.functions.iter().copied()) })
        });
        each.collect()
    }

    fn routes(&self) -> Value {
        let each = self.partition.routes.iter().map(|route| {
            let entry = format!("{:08x}_{:02x}", u32::from_be_bytes(route.selector), route.part);
            json!({ "entry": entry, "function": self.lowered.module[route.function].name })
        });
        each.collect()
    }
}
