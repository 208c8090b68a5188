//! Values and arithmetic. What is known of a value decides which checks it needs.

use eflintc_driver::all_integers;
use eflintc_model::logic::{Interval, Rule, Slot, Term};
use eflintc_model::{Arithmetic, Leaf, Primitive, TypeId, ValueSet};
use eflintc_syntax::Diagnostic;

use super::Lowering;
use crate::tree::{Expr, Op, Parameter, Stmt, Support, Type, call, number, variable};

/// Arithmetic is exact, so no part of it may come near the limit of an `int256`.
const MOST_BITS: f64 = 254.0;

/// A string is a `uint256`, its number. An integer is an `int256`.
#[derive(Clone, Debug)]
pub struct Value {
    pub expr: Expr,
    pub primitive: Primitive,
    /// If it fits 64 bits, it is one of these.
    pub among: ValueSet,
    /// How far from zero it can be, if it may not fit 64 bits.
    pub reach: Option<f64>,
    /// It is cheap to work out again, and must not take a place on the stack.
    pub is_inline: bool,
    /// The parameter that it came from, and the type that this passes.
    pub argument: Option<(TypeId, Expr)>,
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
    pub wanted: Wanted,
    /// A running total that stands for all the solutions here.
    pub kept: Option<Value>,
}

/// What the code for a conjunction does with its solutions.
#[derive(Clone, Debug, PartialEq)]
pub enum Wanted {
    Each,
    /// It returns at the first.
    First,
    /// Solutions that agree on these slots are as good as one.
    ValuesOf(Vec<Slot>),
    /// It adds up this term, or without one counts.
    Total(Option<Term>),
}

pub fn solidity_type(primitive: Primitive) -> Type {
    if primitive == Primitive::Text { Type::Uint } else { Type::Int }
}

pub fn exprs(values: &[Value]) -> Vec<Expr> {
    values.iter().map(|value| value.expr.clone()).collect()
}

impl Value {
    pub fn new(expr: Expr, primitive: Primitive, among: ValueSet) -> Self {
        Self { expr, primitive, among, reach: None, is_inline: false, argument: None }
    }

    /// An integer that is in `range`, which may go beyond 64 bits.
    pub fn integer(expr: Expr, range: Interval) -> Self {
        let range = expr.constant().map_or(range, |value| Interval { low: value, high: value });
        let reach = (!range.fits()).then(|| (range.low as f64).abs().max((range.high as f64).abs()));
        let Interval { low, high } = range.clamped();
        Self { reach, ..Self::new(expr, Primitive::Int, ValueSet::from_ranges(vec![(low as i64, high as i64)])) }
    }

    /// An integer of which only its greatest distance from zero is known.
    pub fn reaching(expr: Expr, reach: f64) -> Self {
        match expr.constant() {
            Some(_) => Self::integer(expr, Interval::INT64),
            None => Self { reach: Some(reach), ..Self::new(expr, Primitive::Int, all_integers()) },
        }
    }

    /// `None` if it may not fit 64 bits.
    pub fn range(&self) -> Option<Interval> {
        let (low, high) = self.among.hull().unwrap_or_default();
        self.reach.is_none().then(|| Interval::new(low, high))
    }

    pub fn magnitude(&self) -> f64 {
        let (low, high) = self.among.hull().unwrap_or_default();
        self.reach.unwrap_or((low as f64).abs().max((high as f64).abs()))
    }

    pub fn fits(&self) -> Expr {
        match (self.reach, self.expr.constant()) {
            (None, _) => Expr::Bool(true),
            (_, Some(_)) => Expr::Bool(false),
            _ => call(Support::Fits, [self.expr.clone()]),
        }
    }

    /// As an element of an `int256[]`.
    pub fn word(&self) -> Expr {
        if self.primitive == Primitive::Text { self.expr.clone().cast(Type::Int) } else { self.expr.clone() }
    }
}

impl<'r> Env<'r> {
    /// With `row` in the rule's first slots.
    pub fn new(rule: &'r Rule, row: &[Value]) -> Self {
        let mut slots: Vec<Option<Value>> = row.iter().cloned().map(Some).collect();
        slots.resize(rule.slots.len().max(row.len()), None);
        Self { rule, slots, proved: Vec::new(), rounds: 1.0, wanted: Wanted::Each, kept: None }
    }

    /// The same slots, none of which has a value.
    pub fn emptied(&self) -> Self {
        Self { slots: vec![None; self.slots.len()], ..Self::new(self.rule, &[]) }
    }

    pub fn wanting(&self, wanted: Wanted) -> Self {
        Self { wanted, ..self.clone() }
    }

    pub fn get(&self, slot: Slot) -> Option<&Value> {
        self.slots.get(slot)?.as_ref()
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.get(slot).is_some()
    }

    pub fn knows(&self, term: &Term) -> bool {
        term.all_slots(|slot| self.has(slot))
    }

    pub fn set(&mut self, slot: Slot, value: Value) {
        self.slots.resize(self.slots.len().max(slot + 1), None);
        self.slots[slot] = Some(value);
    }

    /// A slot beyond the rule's own, with a value or without one yet.
    pub fn extra(&mut self, value: Option<Value>) -> Term {
        self.slots.push(value);
        Term::Slot(self.slots.len() - 1)
    }

    pub fn name(&self, slot: Slot) -> &'r str {
        self.rule.slots.get(slot).map_or("given", |info| &info.name)
    }

    pub fn prove(&mut self, term: &Term, ty: TypeId) {
        self.proved.push((term.clone(), ty));
    }
}

impl Lowering<'_> {
    pub(super) fn constant(&self, primitive: Primitive, value: i64) -> Value {
        let expr = match primitive {
            Primitive::Text => Expr::Name(value, self.plan.surface.string(value)),
            Primitive::Int => number(value),
        };
        Value::new(expr, primitive, [value].into_iter().collect())
    }

    /// A value of `leaf`, which is a constant if the domain has only one.
    pub(super) fn of_leaf(&self, leaf: &Leaf, expr: Expr) -> Value {
        let domain = self.bounds.domain(leaf.ty);
        match domain.only() {
            Some(only) => self.constant(leaf.primitive, only),
            None => Value::new(expr, leaf.primitive, domain.clone()),
        }
    }

    /// Parameters for `leaves`. A caller makes sure that its arguments are within their bounds.
    pub(super) fn parameters<'l>(
        &mut self,
        leaves: impl IntoIterator<Item = &'l Leaf>,
    ) -> (Vec<Parameter>, Vec<Value>) {
        let each = leaves.into_iter().map(|leaf| {
            let parameter = Parameter::new(solidity_type(leaf.primitive), self.local(&leaf.name));
            let value = self.of_leaf(leaf, parameter.value());
            (parameter, value)
        });
        each.unzip()
    }

    pub(super) fn term(&mut self, term: &Term, env: &Env<'_>) -> Value {
        let mut value = match term {
            Term::Int(value) => self.constant(Primitive::Int, *value),
            Term::Text(symbol) => self.constant(Primitive::Text, self.bounds.code(*symbol)),
            Term::Slot(slot) => env.get(*slot).expect("a term is used only once its slots are known").clone(),
            Term::Arithmetic(op, left, right) => {
                let (left, right) = (self.term(left, env), self.term(right, env));
                self.exact(arithmetic(*op, left, right), env)
            }
        };
        for (_, ty) in env.proved.iter().filter(|(proved, _)| proved == term) {
            value.among = value.among.intersection(self.bounds.domain(*ty));
            value.reach = None;
        }
        value
    }

    /// Refuses a value that the EVM could not hold.
    pub(super) fn exact(&mut self, value: Value, env: &Env<'_>) -> Value {
        if value.magnitude().log2() > MOST_BITS {
            let error = Diagnostic::error(env.rule.span, "this arithmetic can need more than the 256 bits of the EVM");
            self.refuse(
                error.with_help("give its `Int` types a range in eflint.toml, as in `rate = { min = 0, max = 10000 }`"),
            );
        }
        value
    }

    pub(super) fn terms(&mut self, terms: &[Term], env: &Env<'_>) -> Vec<Value> {
        terms.iter().map(|term| self.term(term, env)).collect()
    }

    /// Puts a value in a local unless it is as good as one already.
    pub(super) fn named(&mut self, wanted: &str, value: Value, block: &mut Vec<Stmt>) -> Value {
        if value.is_inline || matches!(value.expr, Expr::Variable(_) | Expr::Number(_) | Expr::Name(..)) {
            return value;
        }
        let expr = self.bind_local(wanted, solidity_type(value.primitive), value.expr, block);
        Value { expr, ..value }
    }

    /// A local with the value of `expr`, unless that is a constant.
    pub(super) fn bind_local(&mut self, wanted: &str, ty: Type, expr: Expr, block: &mut Vec<Stmt>) -> Expr {
        if matches!(expr, Expr::Bool(_) | Expr::Number(_) | Expr::Variable(_)) {
            return expr;
        }
        let name = self.local(wanted);
        block.push(Stmt::Let(ty, name.clone(), expr));
        variable(name)
    }
}

pub fn arithmetic(op: Arithmetic, left: Value, right: Value) -> Value {
    let ranges = left.range().zip(right.range());
    // The EVM rounds towards zero, which is the same when nothing is negative.
    let is_plain =
        ranges.is_some_and(|(left, right)| left.low >= 0 && right.low > 0) && right.expr.constant().is_some();
    let (a, b) = (left.magnitude(), right.magnitude());
    let (expr, reach) = match op {
        Arithmetic::Add => (left.expr.op(Op::Add, right.expr), a + b),
        Arithmetic::Subtract => (left.expr.op(Op::Subtract, right.expr), a + b),
        Arithmetic::Multiply => (left.expr.op(Op::Multiply, right.expr), a * b),
        Arithmetic::Divide if is_plain => (left.expr.op(Op::Divide, right.expr), a),
        Arithmetic::Remainder if is_plain => (left.expr.op(Op::Remainder, right.expr), b),
        Arithmetic::Divide => (call(Support::Divide, [left.expr, right.expr]), a),
        Arithmetic::Remainder => (call(Support::Remainder, [left.expr, right.expr]), b),
    };
    match ranges {
        Some((left, right)) => Value::integer(expr, Interval::apply(op, left, right)),
        None => Value::reaching(expr, reach),
    }
}
