//! An upper bound on the gas of a function, in any state and for any arguments.
//!
//! Every loop runs its most rounds and every branch is the dearer one. A storage slot is cold, or
//! filled for the first time, at most once, so those charges stop at the size of its region.
//! Prices are Ethereum's at the Osaka fork; plain instructions get about twice what solc emits.
//! The slots that may be filled are counted too, since later forks charge more for those.

use std::collections::{BTreeMap, BTreeSet};

use crate::GasBound;
use crate::plan::layout::{Layout, RegionId};
use crate::tree::{Blame, Callee, Charge, Expr, Function, FunctionId, Module, Stmt, Support, walk_statements};

const NODE: f64 = 12.0;
const BRANCH: f64 = 30.0;
const CALL: f64 = 70.0;
const WARM_ACCESS: f64 = 200.0;
const COLD_SLOT: f64 = 2100.0;
const FIRST_WRITE: f64 = 20_000.0;
const LATER_WRITE: f64 = 2900.0;
/// Reading one queued change back in each phase of a step: once, and for each of its values.
const PHASES: f64 = 3.0;
const READING_BACK: (f64, f64) = (900.0, 400.0);
/// Hashing and storing an entry of a set, and its share of growing the set.
const ADDITION: f64 = 2200.0;
const WORDS_PER_ADDITION: f64 = 32.0;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    gas: f64,
    words: f64,
    additions: f64,
    /// Accesses and writes for each region of storage.
    storage: BTreeMap<RegionId, (f64, f64)>,
    /// Slots that may be filled for the first time. Until a bound is made, only those of support functions.
    pub new_slots: f64,
    once: BTreeSet<(FunctionId, u8)>,
    /// The loop with the most rounds, counting those around it.
    pub blame: Option<(f64, Blame)>,
    /// Slots of the EVM's stack.
    pub stack: f64,
}

impl Estimate {
    fn gas(gas: f64) -> Self {
        Self { gas, ..Self::default() }
    }

    fn merge(mut self, other: Self, combine: fn(f64, f64) -> f64) -> Self {
        self.gas = combine(self.gas, other.gas);
        self.words = combine(self.words, other.words);
        self.additions = combine(self.additions, other.additions);
        self.new_slots = combine(self.new_slots, other.new_slots);
        for (region, (reads, writes)) in other.storage {
            let own = self.storage.entry(region).or_default();
            *own = (combine(own.0, reads), combine(own.1, writes));
        }
        self.once.extend(other.once);
        self.stack = self.stack.max(other.stack);
        if other.blame.as_ref().map(|blame| blame.0) > self.blame.as_ref().map(|blame| blame.0) {
            self.blame = other.blame;
        }
        self
    }

    fn plus(self, other: Self) -> Self {
        self.merge(other, |a, b| a + b)
    }

    fn times(mut self, rounds: f64) -> Self {
        let scale = |value: &mut f64| *value = (*value * rounds).min(f64::MAX);
        [&mut self.gas, &mut self.words, &mut self.additions, &mut self.new_slots].into_iter().for_each(scale);
        self.storage.values_mut().flat_map(|(reads, writes)| [reads, writes]).for_each(scale);
        self.blame.iter_mut().for_each(|(weight, _)| scale(weight));
        self
    }

    fn access(region: RegionId, reads: f64, writes: f64) -> Self {
        Self { storage: [(region, (reads + writes, writes))].into(), ..Self::gas((reads + writes) * WARM_ACCESS) }
    }
}

/// What the frame adds to the code in the tree.
#[derive(Clone, Copy, Debug)]
pub struct Overheads {
    /// Finding one case in a dispatcher.
    pub dispatch: f64,
    /// Reaching a function in one of the parts; zero if there are none.
    pub forwarding: f64,
}

pub struct Estimator<'a> {
    module: &'a Module,
    layout: &'a Layout,
    overheads: Overheads,
    /// Whether the step queues its changes.
    defers: bool,
    known: BTreeMap<FunctionId, Estimate>,
    /// The cycle whose functions are being added up.
    cycle: Option<usize>,
}

impl<'a> Estimator<'a> {
    pub fn new(module: &'a Module, layout: &'a Layout, overheads: Overheads, defers: bool) -> Self {
        Self { module, layout, overheads, defers, known: BTreeMap::new(), cycle: None }
    }

    /// The cost of calling `callees` in turn, with what they leave to be done when the step commits.
    pub fn bound(&mut self, callees: &[Callee]) -> (GasBound, Estimate) {
        let mut total = callees.iter().fold(Estimate::default(), |total, &callee| total.plus(self.callee(callee)));
        let mut charged = BTreeSet::new();
        while let Some((task, runs)) = total.once.pop_first() {
            if charged.insert(task) {
                let reaching = Estimate::gas(PHASES * (self.overheads.dispatch + self.overheads.forwarding));
                total = total.plus(self.function(task).times(runs.into())).plus(reaching);
            }
        }
        let storage = total.storage.iter().map(|(region, &(accesses, writes))| {
            let region = &self.layout.regions[region.0];
            let slots = region.slots;
            COLD_SLOT * accesses.min(slots)
                + if region.is_warmed { LATER_WRITE } else { FIRST_WRITE } * writes.min(slots)
        });
        let bound = GasBound {
            execution: (total.gas + storage.sum::<f64>() + total.additions * ADDITION).ceil() as u64,
            memory_words: (total.words + total.additions * WORDS_PER_ADDITION).ceil() as u64,
            set_entries: total.additions.ceil() as u64,
        };
        let regions = total.storage.iter().map(|(region, &(_, writes))| (&self.layout.regions[region.0], writes));
        total.new_slots += regions
            .filter(|(region, _)| !region.is_warmed)
            .map(|(region, writes)| writes.min(region.slots))
            .sum::<f64>();
        (bound, total)
    }

    fn callee(&mut self, callee: Callee) -> Estimate {
        match callee {
            Callee::Generated(id) => self.function(id),
            Callee::Remote(id) => {
                let width = self.module[id].parameters.len() as f64;
                let inner = self.function(id);
                // The part has a stack of its own.
                Estimate { stack: 0.0, ..inner }
                    .plus(Estimate { words: 4.0 + width, ..Estimate::gas(self.overheads.forwarding + 60.0 * width) })
            }
            Callee::Support(support) => {
                let gas = support.profile().gas;
                let additions = f64::from(support == Support::Add);
                // Its gas has the price of each slot that it, or a token, fills.
                let new_slots = (gas / FIRST_WRITE).floor();
                Estimate {
                    additions,
                    new_slots,
                    words: 16.0 * f64::from(gas >= 500.0),
                    stack: 16.0,
                    ..Estimate::gas(gas)
                }
            }
        }
    }

    fn function(&mut self, id: FunctionId) -> Estimate {
        let module = self.module;
        let function = &module[id];
        if function.cycle.is_some_and(|cycle| self.cycle == Some(cycle.number)) {
            // A call within the cycle either counts as one of its runs, or finds itself seen.
            let width = function.parameters.len() as f64;
            return Estimate { additions: 1.0, words: 16.0 + 3.0 * width, ..Estimate::gas(1000.0 + 600.0 * width) };
        }
        if let Some(known) = self.known.get(&id) {
            return known.clone();
        }
        let outer = std::mem::replace(&mut self.cycle, function.cycle.map(|cycle| cycle.number));
        let estimate = match function.cycle {
            None => self.frame(function),
            Some(cycle) => {
                let members = module.ids().map(|id| &module[id]).filter(|other| other.cycle == function.cycle);
                let mut dearest =
                    members.fold(Estimate::default(), |dearest, member| dearest.merge(self.frame(member), f64::max));
                let advice = "give the acts or events on the cycle of `Syncs with` a smaller `capacity`".into();
                dearest.blame.get_or_insert((1.0, Blame { span: None, advice }));
                dearest.times(cycle.most_runs + 1.0)
            }
        };
        self.cycle = outer;
        self.known.insert(id, estimate.clone());
        estimate
    }

    fn frame(&mut self, function: &Function) -> Estimate {
        let mut estimate = self.block(&function.body);
        let mut locals = function.parameters.len() + 2;
        walk_statements(&function.body, &mut |statement| {
            locals += usize::from(matches!(statement, Stmt::Let(..) | Stmt::For(_)))
        });
        estimate.stack += locals.min(18) as f64;
        estimate.plus(Estimate::gas(CALL + NODE * function.parameters.len() as f64))
    }

    fn block(&mut self, block: &[Stmt]) -> Estimate {
        block.iter().fold(Estimate::default(), |total, statement| total.plus(self.statement(statement)))
    }

    fn statement(&mut self, statement: &Stmt) -> Estimate {
        let own = statement
            .expressions()
            .into_iter()
            .fold(Estimate::gas(NODE), |total, expr| total.plus(self.expression(expr)));
        match statement {
            Stmt::Comment(_) => Estimate::default(),
            Stmt::Assign(Expr::Storage(region, _), ..) => own.plus(Estimate::access(*region, 0.0, 1.0)),
            Stmt::If(Expr::Call(Callee::Support(Support::Defers), _), queued, at_once) => {
                own.plus(Estimate::gas(BRANCH)).plus(self.block(if self.defers { queued } else { at_once }))
            }
            Stmt::If(_, then, otherwise) => {
                own.plus(Estimate::gas(BRANCH)).plus(self.block(then).merge(self.block(otherwise), f64::max))
            }
            Stmt::For(repeat) => {
                let rounds = if repeat.once { 1.0 } else { repeat.most_rounds };
                let mut total = own
                    .clone()
                    .plus(Estimate::gas(2.0 * BRANCH))
                    .plus(self.block(&repeat.body))
                    .times(rounds)
                    .plus(own);
                // Of nested loops, the one with the most rounds is the one to tighten.
                match &mut total.blame {
                    Some((weight, inner)) if rounds * rounds > *weight => *inner = repeat.blame.clone(),
                    Some(_) => {}
                    None => total.blame = Some((rounds, repeat.blame.clone())),
                }
                total
            }
            Stmt::Emit(_, arguments) => own.plus(Estimate::gas(1400.0 + 330.0 * arguments.len() as f64)),
            Stmt::Charge(Charge::Storage { region, reads, writes }) => {
                Estimate::access(*region, *reads, *writes).plus(Estimate::gas(200.0 * reads))
            }
            Stmt::Charge(Charge::Queued(width)) => {
                let Overheads { dispatch, forwarding } = self.overheads;
                let reading = READING_BACK.0 + READING_BACK.1 * *width as f64;
                Estimate { words: 10.0 + 2.0 * *width as f64, ..Estimate::gas(reading + dispatch + forwarding) }
                    .times(PHASES)
            }
            Stmt::Charge(Charge::Deferred(id)) => self.function(*id),
            Stmt::Charge(Charge::Once(id, runs)) => Estimate { once: [(*id, *runs)].into(), ..Estimate::default() },
            _ => own,
        }
    }

    fn expression(&mut self, expr: &Expr) -> Estimate {
        let own = match expr {
            Expr::Storage(region, _) => Estimate::access(*region, 1.0, 0.0),
            Expr::Index(..) => Estimate::gas(70.0),
            Expr::Binary(..) | Expr::Cast(..) => Estimate::gas(2.0 * NODE),
            Expr::Label(text) => Estimate { words: 2.0 + (text.len() / 32) as f64, ..Estimate::gas(350.0) },
            // Whoever gets the values may hash them or log them.
            Expr::NewValues(length) => {
                Estimate { words: 3.0 + 3.0 * *length as f64, ..Estimate::gas(300.0 + 520.0 * *length as f64) }
            }
            Expr::Row(values) => {
                Estimate { words: values.len() as f64, ..Estimate::gas(100.0 + 30.0 * values.len() as f64) }
            }
            Expr::Arguments(length) => {
                Estimate { words: *length as f64, ..Estimate::gas(300.0 + 100.0 * *length as f64) }
            }
            Expr::Call(callee, _) => self.callee(*callee),
            _ => Estimate::gas(NODE),
        };
        expr.operands().into_iter().fold(own, |total, operand| total.plus(self.expression(operand)))
    }
}
