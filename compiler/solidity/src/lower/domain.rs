//! Whether a value is in a domain, its position there, and rows packed into numbers.

use eflintc_driver::all_integers;
use eflintc_model::{Leaf, Primitive, TypeId, ValueSet};

use super::value::{Value, solidity_type};
use super::{Lowering, Purpose};
use crate::tree::{Expr, Function, Known, Op, Parameter, Stmt, Support, Type, call, number, when};

/// A range of a domain.
#[derive(Clone, Copy)]
struct Run {
    low: i64,
    high: i64,
    /// The number of values before it.
    before: u128,
}

impl Run {
    fn all(domain: &ValueSet) -> Vec<Self> {
        let mut count = 0;
        let each = domain.ranges().iter().map(|&(low, high)| {
            let before = count;
            count += u128::from(high.abs_diff(low)) + 1;
            Self { low, high, before }
        });
        each.collect()
    }

    fn shift(self) -> Expr {
        number(i128::from(self.low) - self.before as i128)
    }

    fn rank(self, value: Expr, primitive: Primitive) -> Expr {
        let offset = value.op(Op::Subtract, self.shift());
        if primitive == Primitive::Int { offset.cast(Type::Uint) } else { offset }
    }

    fn unrank(self, rank: Expr, primitive: Primitive) -> Expr {
        let rank = if primitive == Primitive::Int { rank.cast(Type::Int) } else { rank };
        rank.op(Op::Add, self.shift())
    }
}

impl Lowering<'_> {
    /// Whether `value` is one of the values of the atomic type `ty` on chain.
    pub(super) fn within(&mut self, value: &Value, ty: TypeId) -> Expr {
        if self.bounds.is_open(ty) || value.reach.is_none() && value.among.is_subset(self.bounds.domain(ty)) {
            Expr::Bool(true)
        } else if value.expr.constant().is_some() {
            Expr::Bool(false)
        } else {
            self.is_value(ty, value.expr.clone())
        }
    }

    pub(super) fn all_within<'v>(&mut self, pairs: impl IntoIterator<Item = (&'v Value, &'v Leaf)>) -> Expr {
        Expr::all(pairs.into_iter().map(|(value, leaf)| self.within(value, leaf.ty)))
    }

    /// Whether the values of `row`, which may be the start of one, are in their declared domains.
    pub(super) fn inside_domains(&mut self, ty: TypeId, row: &[Value]) -> Expr {
        let spec = self.spec;
        self.all_within(row.iter().zip(&spec[ty].leaves).filter(|(_, leaf)| spec[leaf.ty].finite))
    }

    /// The test for `ty`, for a value of which nothing is known.
    pub(super) fn is_value(&mut self, ty: TypeId, value: Expr) -> Expr {
        if self.bounds.is_open(ty) {
            return Expr::Bool(true);
        }
        if *self.bounds.domain(ty) == all_integers() {
            return call(Support::Fits, [value]);
        }
        let test = self.define(Purpose::IsValue(ty), format!("_is{}", self.stem(ty)), |this| {
            let leaf = &this.spec[ty].leaves[0];
            let (parameters, _) = this.parameters([leaf]);
            let compare = |op, bound: i64| parameters[0].value().op(op, this.constant(leaf.primitive, bound).expr);
            let ranges = this.bounds.domain(ty).ranges().iter().map(|&(low, high)| match low {
                _ if low == high => compare(Op::Equal, low),
                0 if leaf.primitive == Primitive::Text => compare(Op::LessOrEqual, high),
                _ => compare(Op::GreaterOrEqual, low).and(compare(Op::LessOrEqual, high)),
            });
            let body = vec![Stmt::Return(Some(Expr::any(ranges)))];
            Function::new(parameters, body).returning(Type::Bool)
        });
        call(test, [value])
    }

    /// The position of a value among those of its leaf.
    pub(super) fn rank(&mut self, value: &Value, leaf: &Leaf) -> Expr {
        let runs = Run::all(self.bounds.domain(leaf.ty));
        let around =
            value.expr.constant().and_then(|constant| runs.iter().rfind(|run| i128::from(run.low) <= constant));
        match (&runs[..], around) {
            _ if self.bounds.radix(leaf.ty) == 1 => number(0),
            (_, Some(run)) | ([run], _) => run.rank(value.expr.clone(), leaf.primitive),
            _ => {
                let ranker = self.define(Purpose::Rank(leaf.ty), format!("_rankOf{}", self.stem(leaf.ty)), |this| {
                    let (parameters, _) = this.parameters([leaf]);
                    let value = parameters[0].value();
                    let each = runs.iter().enumerate().flat_map(|(position, run)| {
                        let is_here = match position + 1 == runs.len() {
                            true => Expr::Bool(true),
                            false => value.clone().op(Op::LessOrEqual, this.constant(leaf.primitive, run.high).expr),
                        };
                        when(is_here, vec![Stmt::Return(Some(run.rank(value.clone(), leaf.primitive)))])
                    });
                    Function::new(parameters, each.collect()).returning(Type::Uint)
                });
                call(ranker, [value.expr.clone()])
            }
        }
    }

    /// The value of `leaf` at a position.
    pub(super) fn unrank(&mut self, rank: Expr, leaf: &Leaf) -> Value {
        let expr = match &Run::all(self.bounds.domain(leaf.ty))[..] {
            [] => rank.cast(solidity_type(leaf.primitive)),
            [run] => run.unrank(rank, leaf.primitive),
            runs => {
                let finder = self.define(Purpose::Unrank(leaf.ty), format!("_nth{}", self.stem(leaf.ty)), |this| {
                    let rank = Parameter::new(Type::Uint, this.local("rank"));
                    let each = runs.iter().rev().flat_map(|run| {
                        let is_here = match run.before {
                            0 => Expr::Bool(true),
                            before => rank.value().op(Op::GreaterOrEqual, number(before as i128)),
                        };
                        when(is_here, vec![Stmt::Return(Some(run.unrank(rank.value(), leaf.primitive)))])
                    });
                    let body = each.collect();
                    Function::new(vec![rank], body).returning(solidity_type(leaf.primitive))
                });
                call(finder, [rank])
            }
        };
        self.of_leaf(leaf, expr)
    }

    fn radix(&self, leaf: &Leaf) -> Expr {
        if self.bounds.is_open(leaf.ty) {
            Expr::Known(Known::Names)
        } else {
            number(self.bounds.radix(leaf.ty) as i128)
        }
    }

    /// A row as one number, with the last value varying fastest.
    pub(super) fn pack(&mut self, row: &[Value], leaves: &[Leaf]) -> Expr {
        row.iter().zip(leaves).fold(number(0), |packed, (value, leaf)| {
            packed.op(Op::Multiply, self.radix(leaf)).op(Op::Add, self.rank(value, leaf))
        })
    }

    /// The last `leaves` of a packed row. `whole` says that nothing is packed before them.
    pub(super) fn unpack(&mut self, packed: &Expr, leaves: &[Leaf], whole: bool) -> Vec<Value> {
        let radixes: Vec<Expr> = leaves.iter().map(|leaf| self.radix(leaf)).collect();
        let each = leaves.iter().enumerate().map(|(column, leaf)| {
            let shifted = divided(packed.clone(), &radixes[column + 1..]);
            let is_all_that_is_left = whole && radixes[..column].iter().all(|radix| radix.constant() == Some(1));
            self.unrank(
                if is_all_that_is_left { shifted } else { shifted.op(Op::Remainder, radixes[column].clone()) },
                leaf,
            )
        });
        each.collect()
    }
}

/// `dividend` over the product of `divisors`, in as few divisions as can be written.
fn divided(mut dividend: Expr, divisors: &[Expr]) -> Expr {
    let mut product: i128 = 1;
    for divisor in divisors {
        match divisor.constant().and_then(|divisor| product.checked_mul(divisor)) {
            Some(greater) => product = greater,
            None => dividend = dividend.op(Op::Divide, divisor.clone()),
        }
    }
    dividend.op(Op::Divide, number(product))
}
