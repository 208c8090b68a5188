//! Values, arithmetic and domains. What is known of a value decides which checks it needs.

use eflintc_model::logic::{Interval, Rule, Slot, Term};
use eflintc_model::{Arithmetic, Leaf, Primitive, TypeId, ValueSet};

use super::Emitter;
use crate::bounds::all_integers;
use crate::tree::{Expr, Function, Op, Stmt, Type, call, number, variable, when};

/// A string is a `uint256`, its number. An integer is an `int256` that fits 64 bits.
#[derive(Clone, Debug)]
pub struct Value {
    pub expr: Expr,
    pub primitive: Primitive,
    /// It is certainly one of these.
    pub among: ValueSet,
}

/// The slots of a rule that have values at some point in its code.
#[derive(Clone)]
pub struct Env<'r> {
    pub rule: &'r Rule,
    slots: Vec<Option<Value>>,
    /// Terms that an enclosing test has found to be in a domain.
    proved: Vec<(Term, TypeId)>,
    /// How often the enclosing loops can get here.
    pub rounds: f64,
}

pub fn solidity_type(primitive: Primitive) -> Type {
    if primitive == Primitive::Text { Type::Uint } else { Type::Int }
}

pub fn exprs(values: &[Value]) -> Vec<Expr> {
    values.iter().map(|value| value.expr.clone()).collect()
}

impl Value {
    pub fn range(&self) -> Interval {
        self.among.hull().map_or(Interval::new(0, 0), |(low, high)| Interval::new(low, high))
    }

    pub fn integer(expr: Expr, range: Interval) -> Self {
        let range = expr.constant().map_or(range, |value| Interval { low: value, high: value }).clamped();
        Self {
            expr,
            primitive: Primitive::Int,
            among: ValueSet::from_ranges(vec![(range.low as i64, range.high as i64)]),
        }
    }
}

impl<'r> Env<'r> {
    /// With `row` in the rule's first slots.
    pub fn new(rule: &'r Rule, row: &[Value]) -> Self {
        let mut slots: Vec<Option<Value>> = row.iter().cloned().map(Some).collect();
        slots.resize(rule.slots.len().max(row.len()), None);
        Self { rule, slots, proved: Vec::new(), rounds: 1.0 }
    }

    pub fn get(&self, slot: Slot) -> Option<&Value> {
        self.slots.get(slot)?.as_ref()
    }

    pub fn knows(&self, term: &Term) -> bool {
        term.all_slots(|slot| self.get(slot).is_some())
    }

    pub fn set(&mut self, slot: Slot, value: Value) {
        self.slots.resize(self.slots.len().max(slot + 1), None);
        self.slots[slot] = Some(value);
    }

    /// A slot beyond the rule's own, without a value yet.
    pub fn reserve(&mut self) -> Term {
        self.slots.push(None);
        Term::Slot(self.slots.len() - 1)
    }

    pub fn extra(&mut self, value: Value) -> Term {
        self.slots.push(Some(value));
        Term::Slot(self.slots.len() - 1)
    }

    pub fn name(&self, slot: Slot) -> &'r str {
        self.rule.slots.get(slot).map_or("given", |info| &info.name)
    }

    pub fn prove(&mut self, term: &Term, ty: TypeId) {
        self.proved.push((term.clone(), ty));
    }
}

impl Emitter<'_> {
    pub(super) fn constant(&self, primitive: Primitive, value: i64) -> Value {
        let expr = if primitive == Primitive::Text {
            Expr::Name(value, self.identifiers.string(value))
        } else {
            number(value)
        };
        Value { expr, primitive, among: [value].into_iter().collect() }
    }

    /// A value of `leaf`, which is a constant if the domain has only one.
    pub(super) fn of_leaf(&self, leaf: &Leaf, expr: Expr) -> Value {
        let domain = self.bounds.domain(leaf.ty);
        domain.only().map_or_else(
            || Value { expr, primitive: leaf.primitive, among: domain.clone() },
            |only| self.constant(leaf.primitive, only),
        )
    }

    /// Parameters for `leaves`. A caller makes sure that its arguments are within their bounds.
    pub(super) fn parameters<'l>(
        &mut self,
        leaves: impl IntoIterator<Item = &'l Leaf>,
    ) -> (Vec<(Type, String)>, Vec<Value>) {
        let each = leaves.into_iter().map(|leaf| {
            let name = self.local(&leaf.name);
            ((solidity_type(leaf.primitive), name.clone()), self.of_leaf(leaf, variable(name)))
        });
        each.unzip()
    }

    /// Parameters that can be any string or integer.
    pub(super) fn unbounded(parameters: &[(Type, String)], leaves: &[Leaf]) -> Vec<Value> {
        parameters
            .iter()
            .zip(leaves)
            .map(|((_, name), leaf)| Value { expr: variable(name), primitive: leaf.primitive, among: all_integers() })
            .collect()
    }

    pub(super) fn term(&mut self, term: &Term, env: &Env<'_>) -> Value {
        let mut value = match term {
            Term::Int(value) => self.constant(Primitive::Int, *value),
            Term::Text(symbol) => self.constant(Primitive::Text, self.bounds.code(*symbol)),
            Term::Slot(slot) => env.get(*slot).expect("a term is used only once its slots are known").clone(),
            Term::Arithmetic(op, left, right) => {
                let (left, right) = (self.term(left, env), self.term(right, env));
                arithmetic(*op, left, right)
            }
        };
        for domain in env.proved.iter().filter(|(proved, _)| proved == term).map(|(_, ty)| self.bounds.domain(*ty)) {
            value.among = value.among.intersection(domain);
        }
        value
    }

    pub(super) fn terms(&mut self, terms: &[Term], env: &Env<'_>) -> Vec<Value> {
        terms.iter().map(|term| self.term(term, env)).collect()
    }

    /// Puts a value in a local unless it is one already.
    pub(super) fn named(&mut self, wanted: &str, value: Value, block: &mut Vec<Stmt>) -> Value {
        if matches!(value.expr, Expr::Variable(_) | Expr::Number(_) | Expr::Name(..)) {
            return value;
        }
        let name = self.local(wanted);
        block.push(Stmt::Let(solidity_type(value.primitive), name.clone(), value.expr));
        Value { expr: variable(name), ..value }
    }

    /// Whether `value` is one of the values of the atomic type `ty` on chain.
    pub(super) fn within(&mut self, value: &Value, ty: TypeId) -> Expr {
        let domain = self.bounds.domain(ty);
        if value.among.is_subset(domain) {
            Expr::Bool(true)
        } else if value.expr.constant().is_some() {
            Expr::Bool(false)
        } else {
            self.is_value(ty, value.expr.clone())
        }
    }

    pub(super) fn all_within<'v>(&mut self, pairs: impl IntoIterator<Item = (&'v Value, &'v Leaf)>) -> Expr {
        Expr::all(pairs.into_iter().map(|(value, leaf)| self.within(value, leaf.ty)).collect::<Vec<_>>())
    }

    /// The test for `ty`, for a value of which nothing is known.
    pub(super) fn is_value(&mut self, ty: TypeId, value: Expr) -> Expr {
        if *self.bounds.domain(ty) == all_integers() {
            return call("_fits", [value]);
        }
        let name = self.define(format!("is {ty:?}"), &format!("_is{}", self.identifiers[ty].stem), |this| {
            let leaf = &this.spec[ty].leaves[0];
            let (parameters, _) = this.parameters([leaf]);
            let compare = |op, bound: i64| variable(&parameters[0].1).op(op, this.constant(leaf.primitive, bound).expr);
            let ranges = this.bounds.domain(ty).ranges().iter().map(|&(low, high)| match low {
                _ if low == high => compare(Op::Equal, low),
                0 if leaf.primitive == Primitive::Text => compare(Op::LessOrEqual, high),
                _ => compare(Op::GreaterOrEqual, low).and(compare(Op::LessOrEqual, high)),
            });
            Function {
                body: vec![Stmt::Return(Some(Expr::any(ranges)))],
                parameters,
                returns: Some(Type::Bool),
                ..Function::default()
            }
        });
        call(name, [value])
    }

    /// The position of a value among those of its leaf.
    fn rank(&mut self, value: &Value, leaf: &Leaf) -> Expr {
        let from = |expr: Expr, low: i64, before: u128| {
            let offset = expr.op(Op::Subtract, number(i128::from(low) - before as i128));
            if leaf.primitive == Primitive::Int { offset.cast(Type::Uint) } else { offset }
        };
        let ranges = with_ranks(self.bounds.domain(leaf.ty));
        let around =
            value.expr.constant().and_then(|constant| ranges.iter().rfind(|&&(low, _, _)| i128::from(low) <= constant));
        match (&ranges[..], around) {
            _ if self.bounds.radix(leaf.ty) == 1 => number(0),
            (_, Some(&(low, _, before))) | (&[(low, _, before)], _) => from(value.expr.clone(), low, before),
            _ => {
                let name = self.define(
                    format!("rank {:?}", leaf.ty),
                    &format!("_rankOf{}", self.identifiers[leaf.ty].stem),
                    |this| {
                        let (parameters, row) = this.parameters([leaf]);
                        let each = ranges.iter().enumerate().flat_map(|(position, &(low, high, before))| {
                            let is_here =
                                row[0].expr.clone().op(Op::LessOrEqual, this.constant(leaf.primitive, high).expr);
                            when(
                                if position + 1 == ranges.len() { Expr::Bool(true) } else { is_here },
                                vec![Stmt::Return(Some(from(row[0].expr.clone(), low, before)))],
                            )
                        });
                        Function { body: each.collect(), parameters, returns: Some(Type::Uint), ..Function::default() }
                    },
                );
                call(name, [value.expr.clone()])
            }
        }
    }

    /// The value of `leaf` at a position.
    pub(super) fn unrank(&mut self, rank: Expr, leaf: &Leaf) -> Value {
        let from = |rank: Expr, low: i64, before: u128| {
            let rank = if leaf.primitive == Primitive::Int { rank.cast(Type::Int) } else { rank };
            rank.op(Op::Add, number(i128::from(low) - before as i128))
        };
        let expr = match &with_ranks(self.bounds.domain(leaf.ty))[..] {
            [] => rank.cast(solidity_type(leaf.primitive)),
            &[(low, _, before)] => from(rank, low, before),
            ranges => {
                let name = self.define(
                    format!("unrank {:?}", leaf.ty),
                    &format!("_nth{}", self.identifiers[leaf.ty].stem),
                    |this| {
                        let rank = this.local("rank");
                        let each = ranges.iter().rev().flat_map(|&(low, _, before)| {
                            let is_here = if before == 0 {
                                Expr::Bool(true)
                            } else {
                                variable(&rank).op(Op::GreaterOrEqual, number(before as i128))
                            };
                            when(is_here, vec![Stmt::Return(Some(from(variable(&rank), low, before)))])
                        });
                        Function {
                            body: each.collect(),
                            parameters: vec![(Type::Uint, rank)],
                            returns: Some(solidity_type(leaf.primitive)),
                            ..Function::default()
                        }
                    },
                );
                call(name, [rank])
            }
        };
        self.of_leaf(leaf, expr)
    }

    /// A row as one number, with the last value varying fastest.
    pub(super) fn pack(&mut self, row: &[Value], leaves: &[Leaf]) -> Expr {
        row.iter().zip(leaves).fold(number(0), |packed, (value, leaf)| {
            packed.op(Op::Multiply, number(self.bounds.radix(leaf.ty) as i128)).op(Op::Add, self.rank(value, leaf))
        })
    }

    /// The last `leaves` of a packed row. `whole` says that nothing is packed before them.
    pub(super) fn unpack(&mut self, packed: &Expr, leaves: &[Leaf], whole: bool) -> Vec<Value> {
        let radixes: Vec<Expr> = leaves.iter().map(|leaf| number(self.bounds.radix(leaf.ty) as i128)).collect();
        let each = leaves.iter().enumerate().map(|(column, leaf)| {
            let shifted = radixes[column + 1..]
                .iter()
                .rev()
                .fold(packed.clone(), |rest, radix| rest.op(Op::Divide, radix.clone()));
            self.unrank(
                if whole && column == 0 { shifted } else { shifted.op(Op::Remainder, radixes[column].clone()) },
                leaf,
            )
        });
        each.collect()
    }

    /// A row as an `int256[]`, for sets, events and errors.
    pub(super) fn values_array(&mut self, row: &[Value]) -> Expr {
        let name = self.define(format!("values {}", row.len()), &format!("_values{}", row.len()), |this| {
            let parameters: Vec<(Type, String)> =
                (0..row.len()).map(|column| (Type::Int, this.local(&format!("value{column}")))).collect();
            let fill = parameters.iter().zip(0..).map(|((_, name), column)| {
                Stmt::Assign(variable("values").index(number(column)), None, variable(name))
            });
            let body = [Stmt::Let(Type::VALUES, "values".into(), Expr::NewValues(row.len()))]
                .into_iter()
                .chain(fill)
                .chain([Stmt::Return(Some(variable("values")))]);
            Function { body: body.collect(), parameters, returns: Some(Type::VALUES), ..Function::default() }
        });
        call(
            name,
            row.iter().map(|value| {
                if value.primitive == Primitive::Text { value.expr.clone().cast(Type::Int) } else { value.expr.clone() }
            }),
        )
    }

    /// The elements of an `int256[]`, each as the type of its leaf.
    pub(super) fn elements(array: &Expr, leaves: &[Leaf]) -> Vec<Expr> {
        let each = leaves.iter().zip(0..).map(|(leaf, column)| (leaf.primitive, array.clone().index(number(column))));
        each.map(|(primitive, element)| if primitive == Primitive::Text { element.cast(Type::Uint) } else { element })
            .collect()
    }
}

/// Each range of a domain, with the number of values before it.
fn with_ranks(domain: &ValueSet) -> Vec<(i64, i64, u128)> {
    let mut before = 0;
    let each = domain.ranges().iter().map(|&(low, high)| {
        let size = u128::from(high.abs_diff(low)) + 1;
        before += size;
        (low, high, before - size)
    });
    each.collect()
}

fn arithmetic(op: Arithmetic, left: Value, right: Value) -> Value {
    let range = Interval::apply(op, left.range(), right.range());
    // The EVM rounds towards zero, which is the same when nothing is negative.
    let plain = left.range().low >= 0 && right.range().low > 0;
    let expr = match op {
        Arithmetic::Add => left.expr.op(Op::Add, right.expr),
        Arithmetic::Subtract => left.expr.op(Op::Subtract, right.expr),
        Arithmetic::Multiply => left.expr.op(Op::Multiply, right.expr),
        Arithmetic::Divide if plain && right.expr.constant().is_some() => left.expr.op(Op::Divide, right.expr),
        Arithmetic::Remainder if plain && right.expr.constant().is_some() => left.expr.op(Op::Remainder, right.expr),
        Arithmetic::Divide => call("_divide", [left.expr, right.expr]),
        Arithmetic::Remainder => call("_remainder", [left.expr, right.expr]),
    };
    Value::integer(if range.fits() { expr } else { call("_fit", [expr]) }, range)
}
