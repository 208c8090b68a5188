//! An upper bound on the gas of a function, in any state and for any arguments.
//!
//! Every loop runs its most rounds and every branch is the dearer one. A storage slot is cold, or
//! filled for the first time, at most once, so those charges stop at the size of its variable.
//! Prices are Ethereum's at the Osaka fork; plain instructions get about twice what solc emits.

use std::collections::{BTreeMap, BTreeSet};

use super::{Blame, Charge, Expr, Function, Stmt, support, walk_statements};
use crate::GasBound;

const NODE: f64 = 12.0;
const BRANCH: f64 = 30.0;
const CALL: f64 = 70.0;
const WARM_ACCESS: f64 = 200.0;
const COLD_SLOT: f64 = 2100.0;
const FIRST_WRITE: f64 = 20_000.0;
/// The loops of `_commit` around one deferred call.
const DEFERRED: f64 = 700.0;
/// Hashing and storing an entry of a set, and its share of growing the set.
const ADDITION: f64 = 2200.0;
const WORDS_PER_ADDITION: f64 = 32.0;

#[derive(Clone, Debug, Default)]
pub struct Estimate {
    gas: f64,
    words: f64,
    additions: f64,
    /// Accesses and writes for each state variable.
    storage: BTreeMap<usize, (f64, f64)>,
    once: BTreeSet<(String, u8)>,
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
        (self.gas, self.words, self.additions) =
            (combine(self.gas, other.gas), combine(self.words, other.words), combine(self.additions, other.additions));
        for (variable, (reads, writes)) in other.storage {
            let own = self.storage.entry(variable).or_default();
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
        [&mut self.gas, &mut self.words, &mut self.additions].into_iter().for_each(scale);
        self.storage.values_mut().flat_map(|(reads, writes)| [reads, writes]).for_each(scale);
        self.blame.iter_mut().for_each(|(weight, _)| scale(weight));
        self
    }

    fn access(variable: usize, reads: f64, writes: f64) -> Self {
        Self { storage: [(variable, (reads + writes, writes))].into(), ..Self::gas((reads + writes) * WARM_ACCESS) }
    }
}

pub struct Estimator<'a> {
    functions: &'a BTreeMap<String, Function>,
    /// For each state variable, its number of slots and whether they are all in use from the start.
    variables: Vec<(f64, bool)>,
    known: BTreeMap<&'a str, Estimate>,
    /// The cycle whose functions are being added up.
    cycle: Option<&'a str>,
}

impl<'a> Estimator<'a> {
    pub fn new(functions: &'a BTreeMap<String, Function>, variables: Vec<(f64, bool)>) -> Self {
        Self { functions, variables, known: BTreeMap::new(), cycle: None }
    }

    /// The cost of calling `names` in turn, with what they leave for `_commit` to do.
    pub fn bound(&mut self, names: &[&str]) -> (GasBound, Estimate) {
        let mut total = names.iter().fold(Estimate::default(), |total, name| total.plus(self.call(name)));
        let mut charged = BTreeSet::new();
        while let Some((name, runs)) = total.once.pop_first() {
            if charged.insert(name.clone()) {
                total = total.plus(self.call(&name).times(runs.into()));
            }
        }
        let storage = total.storage.iter().map(|(&variable, &(accesses, writes))| {
            let (slots, in_use) = self.variables[variable];
            COLD_SLOT * accesses.min(slots) + if in_use { 2900.0 } else { FIRST_WRITE } * writes.min(slots)
        });
        let execution = total.gas + storage.sum::<f64>() + total.additions * ADDITION;
        let memory_words = total.words + total.additions * WORDS_PER_ADDITION;
        (
            GasBound {
                execution: execution.ceil() as u64,
                memory_words: memory_words.ceil() as u64,
                set_entries: total.additions.ceil() as u64,
            },
            total,
        )
    }

    fn call(&mut self, name: &str) -> Estimate {
        let Some((name, function)) = self.functions.get_key_value(name) else {
            return support(name).map_or_else(Estimate::default, |support| Estimate {
                additions: support.additions,
                words: 24.0 * f64::from(support.gas >= 1500.0),
                stack: 16.0,
                ..Estimate::gas(support.gas)
            });
        };
        let cycle = function.cycle.as_ref();
        if cycle.is_some_and(|(cycle, _)| self.cycle == Some(cycle)) {
            // A call within the cycle either counts as one of its runs, or finds itself seen.
            let width = function.parameters.len() as f64;
            return Estimate { additions: 1.0, words: 2.0 * width, ..Estimate::gas(1000.0 + 300.0 * width) };
        }
        if let Some(known) = self.known.get(name.as_str()) {
            return known.clone();
        }
        let outer = std::mem::replace(&mut self.cycle, cycle.map(|(cycle, _)| cycle.as_str()));
        let estimate = match cycle {
            None => self.frame(function),
            Some((_, runs)) => {
                let members = self.functions.values().filter(|other| other.cycle.as_ref() == cycle);
                let mut dearest =
                    members.fold(Estimate::default(), |dearest, member| dearest.merge(self.frame(member), f64::max));
                dearest.blame.get_or_insert((
                    1.0,
                    Blame {
                        span: None,
                        advice: "give the acts or events on the cycle of `Syncs with` a smaller `capacity`".into(),
                    },
                ));
                dearest.times(runs + 1.0)
            }
        };
        self.cycle = outer;
        self.known.insert(name, estimate.clone());
        estimate
    }

    fn frame(&mut self, function: &Function) -> Estimate {
        let (mut estimate, mut locals) = (self.block(&function.body), function.parameters.len() + 2);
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
            Stmt::Assign(Expr::Storage(variable, _), ..) => own.plus(Estimate::access(*variable, 0.0, 1.0)),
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
            Stmt::Charge(Charge::Storage { variable, reads, writes }) => {
                Estimate::access(*variable, *reads, *writes).plus(Estimate::gas(200.0 * reads))
            }
            Stmt::Charge(Charge::Deferred(name)) => {
                let width = self.functions.get(name).map_or(0, |function| function.parameters.len());
                self.call(name).plus(Estimate::gas(DEFERRED + 100.0 * width as f64 + self.dispatch()))
            }
            Stmt::Charge(Charge::Once(name, runs)) => {
                Estimate { once: [(name.clone(), *runs)].into(), ..Estimate::default() }
            }
            _ => own,
        }
    }

    /// Finding one type among all that a dispatcher compares.
    pub fn dispatch(&self) -> f64 {
        let mut branches = 0;
        for dispatcher in ["_request", "_write", "_watch", "_watchAll", "_rederive"]
            .iter()
            .filter_map(|name| self.functions.get(*name))
        {
            let mut own = 0;
            walk_statements(&dispatcher.body, &mut |statement| own += usize::from(matches!(statement, Stmt::If(..))));
            branches = branches.max(own);
        }
        45.0 * branches as f64
    }

    fn expression(&mut self, expr: &Expr) -> Estimate {
        let own = match expr {
            Expr::Storage(variable, _) => Estimate::access(*variable, 1.0, 0.0),
            Expr::Index(..) => Estimate::gas(70.0),
            Expr::Binary(..) => Estimate::gas(2.0 * NODE),
            Expr::Label(text) => Estimate { words: 2.0 + (text.len() / 32) as f64, ..Estimate::gas(350.0) },
            // Whoever gets the values may hash them or log them.
            Expr::NewValues(length) => {
                Estimate { words: 3.0 + 3.0 * *length as f64, ..Estimate::gas(300.0 + 520.0 * *length as f64) }
            }
            Expr::Call(name, _) => self.call(name),
            _ => Estimate::gas(NODE),
        };
        expr.operands().into_iter().fold(own, |total, operand| total.plus(self.expression(operand)))
    }
}
