//! Running totals, which answer `Exists`, `Count` and `Sum` without going through anything.

use eflintc_model::logic::{Formula, Interval, Rule, Slot, Term};
use eflintc_model::{Arithmetic, Leaf};

use super::value::{Env, Value, arithmetic, exprs};
use super::{Keeping, Lowering, Purpose};
use crate::plan::index::{Tally, split_by};
use crate::plan::layout::{Place, RegionId, Store};
use crate::plan::order::FEW_CANDIDATES;
use crate::tree::{Expr, Fault, Function, Op, Stmt, Type, call, number, variable, when};

/// A total, which may only be read where `guard` is true. Elsewhere it is zero.
pub struct Kept {
    pub guard: Expr,
    pub total: Value,
}

impl Lowering<'_> {
    /// The sum of `term`, or the count, over the solutions of `conjuncts`, if that can be kept up.
    /// A total is worth its writes for a table, and for many bits if `all_count`.
    pub(super) fn kept(
        &mut self,
        conjuncts: &[Formula],
        term: Option<&Term>,
        all_count: bool,
        env: &Env<'_>,
    ) -> Option<Kept> {
        let (store, row, tally) = self.tally_of(conjuncts, term, env)?;
        let leaves = &self.spec[store.predicate.ty].leaves;
        let given: Vec<usize> = (0..row.len()).filter(|&column| env.knows(&row[column])).collect();
        let distinct = &leaves[..store.key_width(self.spec).unwrap_or(leaves.len())];
        let most = self.bounds.product(&split_by(&given, distinct)[1]);
        match self.layout.place(store)? {
            Place::Table { .. } if most > 1.0 => {}
            Place::Bits(_) if all_count && most > FEW_CANDIDATES => {}
            _ => return None,
        }
        let values = self.terms(&split_by(&given, row)[0], env);
        let guard = self.all_within(values.iter().zip(&split_by(&given, leaves)[0]));
        let key = self.terms(&split_by(&tally.key, row)[0], env);
        let (reader, extent) = (self.tally_reader(store, &tally), self.extent(store, &tally)?);
        Some(Kept { guard, total: Value { expr: call(reader, exprs(&key)), ..extent } })
    }

    /// Where `conjuncts` are one stated atom, and comparisons of its unknown values alone.
    fn tally_of<'f>(
        &self,
        conjuncts: &'f [Formula],
        term: Option<&Term>,
        env: &Env<'_>,
    ) -> Option<(Store, &'f [Term], Tally)> {
        let mut atoms = conjuncts
            .iter()
            .filter_map(|part| if let Formula::Atom(predicate, row) = part { Some((*predicate, row)) } else { None });
        let (predicate, row) = atoms.next().filter(|(predicate, _)| predicate.is_stated() && atoms.next().is_none())?;
        let leaves = &self.spec[predicate.ty].leaves;
        let column_of = |slot: Slot| row.iter().position(|term| *term == Term::Slot(slot)).filter(|_| !env.has(slot));
        let is_plain =
            |(column, term): (usize, &Term)| env.knows(term) || term.slot().and_then(column_of) == Some(column);
        row.iter().enumerate().all(is_plain).then_some(())?;
        let on_columns = |term: &Term| term.substitute(&|slot| column_of(slot).map(Term::Slot));
        let mut filter = Vec::new();
        for conjunct in conjuncts {
            match conjunct {
                Formula::Atom(..) => {}
                Formula::InDomain(ty, Term::Slot(slot))
                    if column_of(*slot).is_some_and(|column| leaves[column].ty == *ty) => {}
                Formula::Compare(op, left, right) => {
                    filter.push(Formula::Compare(*op, on_columns(left)?, on_columns(right)?))
                }
                _ => return None,
            }
        }
        let key = (0..row.len()).filter(|&column| env.knows(&row[column]) && self.bounds.radix(leaves[column].ty) > 1);
        let term = match term {
            Some(term) => Some(on_columns(term)?),
            None => None,
        };
        Some((predicate.into(), row, Tally { key: key.collect(), filter, term }))
    }

    /// A rule whose first slots are a row of the store.
    fn row_rule(&mut self, store: Store) -> Option<Rule> {
        self.spec.stated_listing(store.predicate.ty).map_err(|refusal| self.refuse(refusal)).ok()
    }

    /// A value with the range that the total can have.
    fn extent(&mut self, store: Store, tally: &Tally) -> Option<Value> {
        let count = Value::integer(variable("count"), Interval::COUNT);
        let Some(term) = &tally.term else { return Some(count) };
        let (rule, leaves) = (self.row_rule(store)?, &self.spec[store.predicate.ty].leaves);
        let row: Vec<Value> = leaves.iter().map(|leaf| self.of_leaf(leaf, variable("value"))).collect();
        Some(arithmetic(Arithmetic::Multiply, count, self.term(term, &Env::new(&rule, &row))))
    }

    fn key_leaves(&self, store: Store, tally: &Tally) -> Vec<Leaf> {
        let [key, _] = split_by(&tally.key, &self.spec[store.predicate.ty].leaves);
        key
    }

    fn total_at(&mut self, store: Store, tally: &Tally, region: RegionId, key: &[Value]) -> Expr {
        let totals = self.state_variable(store, Keeping::Tally(tally.clone()));
        let place =
            if key.is_empty() { totals } else { totals.index(self.mapping_key(key, &self.key_leaves(store, tally))) };
        Expr::Storage(region, Box::new(place))
    }

    fn tally_reader(&mut self, store: Store, tally: &Tally) -> crate::tree::FunctionId {
        let noun = if tally.term.is_some() { "sumOf" } else { "numberOf" };
        let wanted = format!("_{noun}{}{}", self.plan.surface.store(store), self.by(store, &tally.key));
        let reader = self.define(Purpose::Tally(store, tally.clone()), wanted, |this| {
            let (parameters, key) = this.parameters(&this.key_leaves(store, tally));
            let indexes = this.layout.indexes(store);
            let total = match indexes.lists.iter().find(|list| tally.is_length_of(list)) {
                Some(list) => {
                    let length = this.list_for(store, &list.key, &key).member("length");
                    Expr::Storage(list.region, Box::new(length)).cast(Type::Uint).cast(Type::Int)
                }
                // The layout gets the total once it is known to be needed.
                None => {
                    let region = indexes
                        .tallies
                        .iter()
                        .find(|(kept, _)| kept == tally)
                        .map_or(RegionId(0), |(_, region)| *region);
                    this.total_at(store, tally, region, &key)
                }
            };
            Function::new(parameters, vec![Stmt::Return(Some(total))]).returning(Type::Int)
        });
        self.out.tally_readers.insert(reader, (store, tally.clone()));
        reader
    }

    /// What comes before the writing of `row`: leaving if it changes nothing, and adjusting each total.
    pub(super) fn keep_tallies(&mut self, store: Store, row: &[Value], held: Expr) -> Vec<Stmt> {
        let indexes = self.layout.indexes(store);
        let Some(rule) = indexes.tallies.first().and_then(|_| self.row_rule(store)) else { return Vec::new() };
        let mut block = when(self.read(store, row).op(Op::Equal, held.clone()), vec![Stmt::Return(None)]);
        for (tally, region) in &indexes.tallies {
            let total = self.total_at(store, tally, *region, &split_by(&tally.key, row)[0]);
            if let Some(limit) = indexes.limit.filter(|_| *tally == Tally::default()) {
                let is_full = held.clone().and(total.clone().op(Op::Equal, number(limit)));
                block.extend(when(
                    is_full,
                    vec![Stmt::Revert(Fault::BoundExceeded, vec![self.label(store.predicate.ty)])],
                ));
            }
            block.extend(self.solve(tally.filter.clone(), Env::new(&rule, row), &mut |this, env| {
                let amount = tally.term.as_ref().map_or(number(1), |term| this.term(term, env).expr);
                let [add, subtract] =
                    [Op::Add, Op::Subtract].map(|op| vec![Stmt::Assign(total.clone(), Some(op), amount.clone())]);
                vec![Stmt::If(held.clone(), add, subtract)]
            }));
        }
        block
    }
}
