//! Reading, writing and going through stored facts.

use eflintc_model::logic::Aspect;

use super::Emitter;
use super::value::{Value, exprs};
use crate::layout::{Place, Store};
use crate::naming::camel;
use crate::tree::{Blame, Charge, Expr, Function, Loop, Op, Stmt, Type, call, number, variable, when};

/// Makes the code for one row that a loop finds, which happens at most so many times.
pub type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Emitter<'a>, Vec<Value>, f64) -> Vec<Stmt>;

pub fn counting(counter: String, end: Expr, most_rounds: f64, blame: Blame, body: Vec<Stmt>) -> Loop {
    let condition = variable(&counter).op(Op::Less, end);
    Loop {
        counter: (Type::Uint, counter, number(0)),
        condition,
        advance: None,
        body,
        most_rounds,
        once: false,
        blame,
        scan: None,
    }
}

impl<'a> Emitter<'a> {
    fn state_variable(&self, variable: usize) -> Expr {
        Expr::Global(self.identifiers.variables[variable].clone())
    }

    pub(super) fn word(&self, variable: usize, key: Expr) -> Expr {
        Expr::Storage(variable, Box::new(self.state_variable(variable).index(key)))
    }

    pub(super) fn table_length(&self, variable: usize) -> Expr {
        Expr::Storage(variable, Box::new(self.state_variable(variable).member("length")))
    }

    fn table_entry(&self, variable: usize, mapping: &'static str, key: Expr) -> Expr {
        Expr::Storage(variable, Box::new(self.state_variable(variable).member(mapping).index(key)))
    }

    /// The word of a row, and its bit there.
    fn locate(&mut self, store: Store, place: Place, row: &[Value], block: &mut Vec<Stmt>) -> (Expr, Expr) {
        let mut index = self.pack(row, &self.spec[store.predicate.ty].leaves);
        let Place::Bits { variable: words, first, per, offset, size } = place else { return (index, number(0)) };
        if size <= per {
            return (self.word(words, number(first)), number(offset).op(Op::Add, index));
        }
        if index.constant().is_none() {
            let name = self.local("index");
            block.push(Stmt::Let(Type::Uint, name.clone(), std::mem::replace(&mut index, variable(name))));
        }
        (
            self.word(words, index.clone().op(Op::Divide, number(per))),
            number(offset).op(Op::Add, index.op(Op::Remainder, number(per))),
        )
    }

    /// The word of a row's key, and what that word holds when it has this row.
    fn cell(&mut self, store: Store, variable: usize, key_width: usize, row: &[Value]) -> (Expr, Expr) {
        let leaves = &self.spec[store.predicate.ty].leaves;
        let key = self.pack(&row[..key_width], leaves);
        (self.word(variable, key), self.pack(&row[key_width..], &leaves[key_width..]).op(Op::Add, number(1)))
    }

    /// Whether a row within bounds is in the store.
    pub(super) fn read(&mut self, store: Store, row: &[Value]) -> Expr {
        let Some(place) = self.layout.place(store) else { return Expr::Bool(false) };
        if let Some(found) = self.read_held(store, row) {
            return found;
        }
        let (ty, mut wanted) = (store.predicate.ty, camel(&self.identifiers.store(store)));
        if store.predicate.aspect == Aspect::StatedTrue && self.spec.holds(ty) != store.predicate {
            wanted += "Stated";
        }
        let name = self.define(format!("read {store:?}"), &format!("_{wanted}"), |this| {
            let ((parameters, row), mut body) = (this.parameters(&this.spec[ty].leaves), Vec::new());
            let found = match place {
                Place::Bits { .. } => {
                    let (word, bit) = this.locate(store, place, &row, &mut body);
                    word.op(Op::ShiftRight, bit).op(Op::BitAnd, number(1)).op(Op::NotEqual, number(0))
                }
                Place::Cells { variable, key_width } => {
                    let (word, content) = this.cell(store, variable, key_width, &row);
                    word.op(Op::Equal, content)
                }
                Place::Table { variable, .. } => {
                    let key = this.pack(&row, &this.spec[ty].leaves);
                    this.table_entry(variable, "positions", key).op(Op::NotEqual, number(0))
                }
            };
            body.push(Stmt::Return(Some(found)));
            Function { parameters, returns: Some(Type::Bool), body, ..Function::default() }
        });
        call(name, exprs(row))
    }

    /// Puts a row within bounds into the store or takes it out, if the store is kept at all.
    pub(super) fn write(&mut self, store: Store, row: &[Value], held: Expr) -> Option<Stmt> {
        let (place, ty) = (self.layout.place(store)?, store.predicate.ty);
        if let Some(update) = self.write_held(store, row, &held) {
            return Some(update);
        }
        let name = self.define(format!("write {store:?}"), &format!("_set{}", self.identifiers.store(store)), |this| {
            let ((mut parameters, row), mut body, held) =
                (this.parameters(&this.spec[ty].leaves), Vec::new(), variable("held"));
            match place {
                Place::Bits { variable: words, first, .. } => {
                    let ((word, position), bit) = (this.locate(store, place, &row, &mut body), this.local("bit"));
                    // The header's word is never empty anyway.
                    let marked = if (words, first) == (0, 0) {
                        variable(&bit)
                    } else {
                        variable(&bit).op(Op::BitOr, Expr::Global("IN_USE".into()))
                    };
                    body.push(Stmt::Let(Type::Uint, bit.clone(), number(1).op(Op::ShiftLeft, position)));
                    let clear = Stmt::Assign(word.clone(), Some(Op::BitAnd), Expr::Complement(Box::new(variable(bit))));
                    body.push(Stmt::If(held, vec![Stmt::Assign(word, Some(Op::BitOr), marked)], vec![clear]));
                }
                Place::Cells { variable: cells, key_width } => {
                    let (word, content) = this.cell(store, cells, key_width, &row);
                    let clear = when(
                        word.clone().op(Op::Equal, content.clone()),
                        vec![Stmt::Assign(word.clone(), None, number(0))],
                    );
                    body.push(Stmt::If(held, vec![Stmt::Assign(word, None, content)], clear));
                }
                Place::Table { variable: table, capacity } => {
                    let mut arguments = vec![this.state_variable(table), this.pack(&row, &this.spec[ty].leaves), held];
                    arguments.extend(capacity.into_iter().flat_map(|capacity| [number(capacity), this.label(ty)]));
                    let (function, slots) = if capacity.is_some() { ("_put", 4.0) } else { ("_mark", 2.0) };
                    body.extend([
                        Stmt::Charge(Charge::Storage { variable: table, reads: 1.0, writes: slots }),
                        Stmt::Do(call(function, arguments)),
                    ]);
                }
            }
            parameters.push((Type::Bool, "held".into()));
            Function { parameters, body, ..Function::default() }
        });
        Some(Stmt::Do(call(name, exprs(row).into_iter().chain([held]))))
    }

    /// How many leading values a scan of the store must be given, when it has those marked `known`.
    pub(super) fn scan_prefix(&self, store: Store, known: &[bool]) -> usize {
        match self.layout.place(store) {
            Some(Place::Bits { .. }) => {
                let varies = |column: usize| self.bounds.radix(self.spec[store.predicate.ty].leaves[column].ty) > 1;
                (0..known.len()).rfind(|&column| known[column] && varies(column)).map_or(0, |column| column + 1)
            }
            Some(Place::Cells { key_width, .. }) => key_width,
            _ => 0,
        }
    }

    /// Goes through the rows that start with `prefix`, and gives `visit` the rest of each.
    pub(super) fn scan(&mut self, store: Store, prefix: &[Value], blame: Blame, visit: Visit<'_, 'a>) -> Vec<Stmt> {
        let (ty, mut block) = (store.predicate.ty, Vec::new());
        let (all, rest) = (&self.spec[ty].leaves, &self.spec[ty].leaves[prefix.len()..]);
        match self.layout.place(store) {
            None => {}
            Some(Place::Bits { variable: words, first, per, offset, .. }) => {
                let (span, at) = (self.bounds.product(rest), self.local("index"));
                let mut start = self.pack(prefix, all).op(Op::Multiply, number(span as i128));
                if start.constant().is_none() {
                    let name = self.local("start");
                    block.push(Stmt::Let(Type::Uint, name.clone(), std::mem::replace(&mut start, variable(name))));
                }
                let end = start.clone().op(Op::Add, number(span as i128));
                let finder = self.define(
                    format!("next {store:?}"),
                    &format!("_next{}", self.identifiers.store(store)),
                    |this| {
                        let parameters = vec![(Type::Uint, this.local("lowest")), (Type::Uint, this.local("end"))];
                        let arguments = [
                            this.state_variable(words),
                            number(first),
                            number(per),
                            number(offset),
                            variable(&parameters[0].1),
                            variable(&parameters[1].1),
                        ];
                        let body = vec![
                            Stmt::Charge(Charge::Storage { variable: words, reads: 1.0, writes: 0.0 }),
                            Stmt::Return(Some(call("_next", arguments))),
                        ];
                        Function { parameters, returns: Some(Type::Uint), body, ..Function::default() }
                    },
                );
                let (row, width) =
                    (self.unpack(&variable(&at), rest, start.constant() == Some(0)), (span / per as f64).ceil());
                let body = visit(self, row, span);
                block.push(Stmt::Charge(Charge::Storage { variable: words, reads: width + 1.0, writes: 0.0 }));
                block.push(Stmt::For(Box::new(Loop {
                    counter: (Type::Uint, at.clone(), call(&finder, [start, end.clone()])),
                    advance: Some(call(&finder, [variable(&at).op(Op::Add, number(1)), end.clone()])),
                    scan: Some((store, width)),
                    ..counting(at, end, span, blame, body)
                })));
            }
            Some(Place::Cells { variable: cells, .. }) => {
                let (key, cell) = (self.pack(prefix, all), self.local("cell"));
                block.push(Stmt::Let(Type::Uint, cell.clone(), self.word(cells, key)));
                let row = self.unpack(&variable(&cell).op(Op::Subtract, number(1)), rest, true);
                block.extend(when(variable(cell).op(Op::NotEqual, number(0)), visit(self, row, 1.0)));
            }
            Some(Place::Table { variable: table, .. }) => {
                let (at, key, capacity) =
                    (self.local("position"), self.local("key"), self.bounds.capacity(self.job, ty) as f64);
                let row = self.unpack(&variable(&key), rest, true);
                let mut body = vec![Stmt::Let(Type::Uint, key, self.table_entry(table, "keys", variable(&at)))];
                body.extend(visit(self, row, capacity));
                let advice =
                    format!("lower the `capacity` of `{}` in eflint.toml, which is {capacity}", self.spec[ty].name);
                let repeat = counting(at, self.table_length(table), capacity, Blame { advice, ..blame }, body);
                block.push(Stmt::For(Box::new(Loop { scan: Some((store, 0.0)), ..repeat })));
            }
        }
        block
    }

    /// Empties a store.
    pub(super) fn clear(&mut self, store: Store, blame: Blame) -> Vec<Stmt> {
        let mut block = self.scan(store, &[], blame, &mut |this, row, _| {
            this.write(store, &row, Expr::Bool(false)).into_iter().collect()
        });
        // Removing a row moves the last one into its place, so a list is emptied from the front.
        if let (Some(Place::Table { .. }), [Stmt::For(repeat)]) = (self.layout.place(store), &mut block[..]) {
            repeat.advance = Some(number(0));
        }
        block
    }
}
