//! Reading and writing stored facts.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, TypeId};

use super::value::{Value, exprs};
use super::{Lowering, Named, Purpose};
use crate::naming::{Clash, camel};
use crate::plan::layout::{Bits, Place, RegionId, Store, key_words};
use crate::tree::{Charge, Expr, Function, Op, Parameter, Stmt, Support, Type, call, number, run, variable, when};

pub fn charge(region: RegionId, reads: f64, writes: f64) -> Stmt {
    Stmt::Charge(Charge::Storage { region, reads, writes })
}

pub fn word_at(region: RegionId, position: Expr) -> Expr {
    Expr::Storage(region, Box::new(Expr::StateVariable("_words".into()).index(position)))
}

impl Lowering<'_> {
    pub(super) fn table(&mut self, store: Store) -> Expr {
        let wanted = format!("_{}Facts", camel(&self.plan.surface.store(store)));
        let names = &mut self.out.names;
        Expr::StateVariable(self.out.tables.entry(store).or_insert_with(|| names.claim(&wanted, Clash::NUMBER)).clone())
    }

    pub(super) fn table_length(&mut self, store: Store, region: RegionId) -> Expr {
        Expr::Storage(region, Box::new(self.table(store).member("length")))
    }

    pub(super) fn lowest_bit(&mut self, store: Store, bits: Bits) -> Expr {
        self.named_constant(Named::Bit(store), bits.offset.into())
    }

    /// The word of a row, and its bit there.
    fn locate(&mut self, store: Store, bits: Bits, row: &[Value], block: &mut Vec<Stmt>) -> [Expr; 2] {
        let index = self.pack(row, &self.spec[store.predicate.ty].leaves);
        let lowest = self.lowest_bit(store, bits);
        if bits.size <= bits.per {
            return [number(bits.first), lowest.op(Op::Add, index)];
        }
        let index = self.bind_local("index", Type::Uint, index, block);
        [
            number(bits.first).op(Op::Add, index.clone().op(Op::Divide, number(bits.per))),
            lowest.op(Op::Add, index.op(Op::Remainder, number(bits.per))),
        ]
    }

    /// The word of the key that `row` starts with.
    pub(super) fn cell(&mut self, ty: TypeId, region: RegionId, first: u64, key: &[Value]) -> Expr {
        word_at(region, number(first).op(Op::Add, self.pack(key, &self.spec[ty].leaves)))
    }

    /// What the word of its key holds when it has `row`.
    fn cell_content(&mut self, ty: TypeId, key_width: usize, row: &[Value]) -> Expr {
        self.pack(&row[key_width..], &self.spec[ty].leaves[key_width..]).op(Op::Add, number(1))
    }

    /// A row packed into as few words as hold it.
    fn key_words(&mut self, ty: TypeId, row: &[Value]) -> Vec<Expr> {
        let leaves = &self.spec[ty].leaves;
        key_words(self.bounds, leaves).into_iter().map(|run| self.pack(&row[run.clone()], &leaves[run])).collect()
    }

    fn list_of_words(&mut self, words: Vec<Expr>) -> Expr {
        self.list_of(words.into_iter().map(|word| word.cast(Type::Int)).collect())
    }

    /// The packed row, or its hash if it takes several words.
    fn table_key(&mut self, mut words: Vec<Expr>) -> Expr {
        if words.len() == 1 { words.remove(0) } else { call(Support::KeyOf, [self.list_of_words(words)]) }
    }

    /// Whether a row within bounds is in the store.
    pub(super) fn read(&mut self, store: Store, row: &[Value]) -> Expr {
        let Some(place) = self.layout.place(store) else { return Expr::Bool(false) };
        let ty = store.predicate.ty;
        let has_rules_too = store.predicate.aspect == Aspect::StatedTrue && self.spec.holds(ty) != store.predicate;
        let wanted =
            format!("_{}{}", camel(&self.plan.surface.store(store)), if has_rules_too { "Stated" } else { "" });
        let reader = self.define(Purpose::Read(store), wanted, |this| {
            let (parameters, row) = this.parameters(&this.spec[ty].leaves);
            let mut body = Vec::new();
            let found = match place {
                Place::Bits(bits) => {
                    body.push(charge(bits.region, 1.0, 0.0));
                    call(Support::Bit, this.locate(store, bits, &row, &mut body))
                }
                Place::Cells { region, first, key_width } => this
                    .cell(ty, region, first, &row[..key_width])
                    .op(Op::Equal, this.cell_content(ty, key_width, &row)),
                Place::Table { region, .. } => {
                    let words = this.key_words(ty, &row);
                    let position = this.table(store).member("positions").index(this.table_key(words));
                    Expr::Storage(region, Box::new(position)).op(Op::NotEqual, number(0))
                }
            };
            body.push(Stmt::Return(Some(found)));
            Function::new(parameters, body).returning(Type::Bool)
        });
        call(reader, exprs(row))
    }

    /// Puts a row within bounds into the store or takes it out, if the store is kept at all.
    pub(super) fn write(&mut self, store: Store, row: &[Value], held: Expr) -> Option<Stmt> {
        let place = self.layout.place(store)?;
        let writer = self.define(Purpose::Write(store), format!("_set{}", self.plan.surface.store(store)), |this| {
            let (mut parameters, row) = this.parameters(&this.spec[store.predicate.ty].leaves);
            parameters.push(Parameter::new(Type::Bool, "held"));
            Function::new(parameters, this.write_at(store, place, &row, variable("held")))
        });
        Some(run(writer, exprs(row).into_iter().chain([held])))
    }

    fn write_at(&mut self, store: Store, place: Place, row: &[Value], held: Expr) -> Vec<Stmt> {
        let ty = store.predicate.ty;
        match place {
            Place::Bits(bits) => {
                let mut body = vec![charge(bits.region, 1.0, 1.0)];
                let [word, bit] = self.locate(store, bits, row, &mut body);
                body.push(run(Support::SetBit, [word, bit, held]));
                body
            }
            Place::Cells { region, first, key_width } => {
                let word = self.cell(ty, region, first, &row[..key_width]);
                let content = self.cell_content(ty, key_width, row);
                let clear = when(
                    word.clone().op(Op::Equal, content.clone()),
                    vec![Stmt::Assign(word.clone(), None, number(0))],
                );
                vec![Stmt::If(held, vec![Stmt::Assign(word, None, content)], clear)]
            }
            Place::Table { region, capacity } => {
                let (table, words) = (self.table(store), self.key_words(ty, row));
                let Some(capacity) = capacity else {
                    return vec![charge(region, 1.0, 2.0), run(Support::Mark, [table, self.table_key(words), held])];
                };
                let width = words.len() as f64;
                let (put, key) = if width > 1.0 {
                    (Support::PutWide, self.list_of_words(words))
                } else {
                    (Support::Put, self.table_key(words))
                };
                vec![
                    charge(region, 1.0 + width, 3.0 + width),
                    run(put, [table, key, held, number(capacity), self.label(ty)]),
                ]
            }
        }
    }

    /// Writes whether `row` is stated true and whether it is stated false.
    pub(super) fn set_stated(&mut self, ty: TypeId, row: &[Value], is: impl Fn(Change) -> Expr) -> Vec<Stmt> {
        let sides = [(Aspect::StatedTrue, Change::Create), (Aspect::StatedFalse, Change::Terminate)];
        sides.into_iter().filter_map(|(aspect, side)| self.write(aspect.of(ty).into(), row, is(side))).collect()
    }
}
