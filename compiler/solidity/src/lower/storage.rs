//! Reading and writing stored facts.

use eflintc_model::logic::Aspect;
use eflintc_model::{Change, Leaf, TypeId};

use super::value::{Value, exprs};
use super::{Keeping, Lowering, Named, Purpose};
use crate::naming::{Clash, camel, pascal};
use crate::plan::layout::{Bits, Place, RegionId, Store, key_words};
use crate::tree::{Charge, Expr, Function, Op, Parameter, Stmt, Support, Type, call, number, run, variable, when};

pub fn charge(region: RegionId, reads: f64, writes: f64) -> Stmt {
    Stmt::Charge(Charge::Storage { region, reads, writes })
}

pub fn word_at(region: RegionId, position: Expr) -> Expr {
    Expr::Storage(region, Box::new(Expr::StateVariable("_words".into()).index(position)))
}

impl Lowering<'_> {
    pub(super) fn state_variable(&mut self, store: Store, keeping: Keeping) -> Expr {
        let (noun, key): (_, &[usize]) = match &keeping {
            Keeping::Marks => ("Facts", &[]),
            Keeping::List(key) => (if key.is_empty() { "Facts" } else { "" }, key),
            Keeping::Tally(tally) => (if tally.term.is_some() { "Sums" } else { "Counts" }, &tally.key),
        };
        let wanted = format!("_{}{noun}{}", camel(&self.plan.surface.store(store)), self.by(store, key));
        let names = &mut self.out.names;
        Expr::StateVariable(
            self.out.variables.entry((store, keeping)).or_insert_with(|| names.claim(&wanted, Clash::NUMBER)).clone(),
        )
    }

    /// `ByOwnerDataset`
    pub(super) fn by(&self, store: Store, key: &[usize]) -> String {
        let names: Vec<&str> = key.iter().map(|&column| &*self.spec[store.predicate.ty].leaves[column].name).collect();
        if key.is_empty() { String::new() } else { pascal(&format!("by {}", names.join(" "))) }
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
    pub(super) fn key_words(&mut self, row: &[Value], leaves: &[Leaf]) -> Vec<Expr> {
        key_words(self.bounds, leaves).into_iter().map(|run| self.pack(&row[run.clone()], &leaves[run])).collect()
    }

    pub(super) fn list_of_words(&mut self, words: Vec<Expr>) -> Expr {
        self.list_of(words.into_iter().map(|word| word.cast(Type::Int)).collect())
    }

    /// The packed row, or its hash if it takes several words.
    pub(super) fn mapping_key(&mut self, row: &[Value], leaves: &[Leaf]) -> Expr {
        let mut words = self.key_words(row, leaves);
        if words.len() == 1 { words.remove(0) } else { call(Support::KeyOf, [self.list_of_words(words)]) }
    }

    /// The place of a row in a table that has no list.
    fn mark(&mut self, store: Store, region: RegionId, row: &[Value]) -> Expr {
        let key = self.mapping_key(row, &self.spec[store.predicate.ty].leaves);
        Expr::Storage(region, Box::new(self.state_variable(store, Keeping::Marks).index(key)))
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
                Place::Table { region } => match this.layout.indexes(store).lists.first() {
                    Some(list) => this.is_listed(store, list, region, &row, &mut body),
                    None => this.mark(store, region, &row),
                },
                Place::Clock => row[0].expr.clone().op(Op::Equal, call(Support::Now, [])),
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
            let counting = this.keep_tallies(store, &row, variable("held"));
            Function::new(parameters, [counting, this.write_at(store, place, &row, variable("held"))].concat())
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
            Place::Table { region } => match &self.layout.indexes(store).lists[..] {
                [] => vec![Stmt::Assign(self.mark(store, region, row), None, held)],
                lists => lists.iter().flat_map(|list| self.put(store, list, region, row, held.clone())).collect(),
            },
            Place::Clock => Vec::new(),
        }
    }

    /// Writes whether `row` is stated true and whether it is stated false.
    pub(super) fn set_stated(&mut self, ty: TypeId, row: &[Value], is: impl Fn(Change) -> Expr) -> Vec<Stmt> {
        let sides = [(Aspect::StatedTrue, Change::Create), (Aspect::StatedFalse, Change::Terminate)];
        sides.into_iter().filter_map(|(aspect, side)| self.write(aspect.of(ty).into(), row, is(side))).collect()
    }
}
