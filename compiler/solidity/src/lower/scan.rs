//! Going through stored facts.

use super::passing::elements;
use super::storage::charge;
use super::value::Value;
use super::{Lowering, Purpose};
use crate::passes::wide::MOST_ON_STACK;
use crate::plan::index::Scan;
use crate::plan::layout::{Bits, Place, Store};
use crate::tree::{
    Advance, Blame, Expr, Function, FunctionId, Loop, Op, Parameter, Stmt, Support, Type, call, number, variable, when,
};

/// Makes the code for one row that a loop finds, which happens at most so many times.
pub type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Lowering<'a>, Vec<Value>, f64) -> Vec<Stmt>;

/// Keeps the values of a wide row off the stack.
pub fn spare_the_stack(mut row: Vec<Value>) -> Vec<Value> {
    if row.iter().filter(|value| value.expr.constant().is_none()).count() > MOST_ON_STACK / 2 {
        row.iter_mut().for_each(|value| value.is_inline = true);
    }
    row
}

impl<'a> Lowering<'a> {
    /// Goes through the rows that have `given` in the columns `key`, and gives `visit` the rest of each.
    /// Only a table can have a key that is not the start of its rows.
    pub(super) fn scan(
        &mut self,
        store: Store,
        key: &[usize],
        given: &[Value],
        blame: Blame,
        visit: Visit<'_, 'a>,
    ) -> Vec<Stmt> {
        let ty = store.predicate.ty;
        match self.layout.place(store) {
            None => Vec::new(),
            Some(Place::Bits(bits)) => self.scan_bits(store, bits, given, blame, visit),
            Some(Place::Cells { region, first, .. }) => {
                let mut block = Vec::new();
                let word = self.cell(ty, region, first, given);
                let cell = self.bind_local("cell", Type::Uint, word, &mut block);
                let row =
                    self.unpack(&cell.clone().op(Op::Subtract, number(1)), &self.spec[ty].leaves[given.len()..], true);
                block.extend(when(cell.op(Op::NotEqual, number(0)), visit(self, spare_the_stack(row), 1.0)));
                block
            }
            Some(Place::Table { region }) => {
                vec![self.scan_table(Scan { store, words: 0.0, key: key.to_vec() }, region, given, blame, visit).into()]
            }
            Some(Place::Clock) => {
                let now = self.of_leaf(&self.spec[ty].leaves[0], call(Support::Now, []));
                visit(self, vec![now], 1.0)
            }
        }
    }

    fn scan_bits(
        &mut self,
        store: Store,
        bits: Bits,
        prefix: &[Value],
        blame: Blame,
        visit: Visit<'_, 'a>,
    ) -> Vec<Stmt> {
        let leaves = &self.spec[store.predicate.ty].leaves;
        let rest = &leaves[prefix.len()..];
        let rows = self.bounds.product(rest);
        let words = (rows / bits.per as f64).ceil();
        let mut block = vec![charge(bits.region, words + 1.0, 0.0)];
        let start = self.pack(prefix, leaves).op(Op::Multiply, number(rows as i128));
        let start = self.bind_local("start", Type::Uint, start, &mut block);
        let end = start.clone().op(Op::Add, number(rows as i128));
        let (next, index) = (self.finder(store, bits), self.local("index"));
        let row = self.unpack(&variable(&index), rest, start.constant() == Some(0));
        let rounds = self.plan.most_rows(store, prefix.len());
        let body = visit(self, spare_the_stack(row), rounds);
        let repeat = Loop {
            counter: (Type::Uint, index.clone(), call(next, [start, end.clone()])),
            advance: Advance::To(call(next, [variable(&index).op(Op::Add, number(1)), end.clone()])),
            scan: Some(Scan { store, words, key: Vec::new() }),
            ..Loop::counting(index, end, rounds, blame, body)
        };
        block.push(repeat.into());
        block
    }

    /// The function that finds the next row of a store in a range of indexes.
    fn finder(&mut self, store: Store, bits: Bits) -> FunctionId {
        self.define(Purpose::Next(store), format!("_next{}", self.plan.surface.store(store)), |this| {
            let [lowest, end] = ["lowest", "end"].map(|name| Parameter::new(Type::Uint, this.local(name)));
            let arguments =
                [number(bits.first), number(bits.per), this.lowest_bit(store, bits), lowest.value(), end.value()];
            let body = vec![charge(bits.region, 1.0, 0.0), Stmt::Return(Some(call(Support::Next, arguments)))];
            Function::new(vec![lowest, end], body).returning(Type::Uint)
        })
    }

    /// Goes through a set in memory that has at most `most` rows of `leaves`.
    pub(super) fn scan_list(
        &mut self,
        list: &str,
        leaves: &[&eflintc_model::Leaf],
        most: f64,
        blame: Blame,
        visit: Visit<'_, 'a>,
    ) -> Stmt {
        let position = self.local("position");
        let values = variable(list).member("entries").index(variable(&position)).member("values");
        let row = elements(&values, leaves.iter().copied())
            .into_iter()
            .zip(leaves)
            .map(|(element, leaf)| self.of_leaf(leaf, element))
            .collect();
        let body = visit(self, spare_the_stack(row), most);
        Loop::counting(position, variable(list).member("length"), most, blame, body).into()
    }

    /// Empties a store.
    pub(super) fn clear(&mut self, store: Store, blame: Blame) -> Vec<Stmt> {
        let mut block = self.scan(store, &[], &[], blame, &mut |this, row, _| {
            Vec::from_iter(this.write(store, &row, Expr::Bool(false)))
        });
        // Removing a row moves the last one into its place, so a list is emptied from the front.
        if let (Some(Place::Table { .. }), [Stmt::For(repeat)]) = (self.layout.place(store), &mut block[..]) {
            repeat.advance = Advance::Nothing;
        }
        block
    }
}
