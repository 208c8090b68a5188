//! Which types are money: those that are paid, and those that rules compare with them or add to them.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::expr::{Expr, ExprKind};
use eflintc_model::{Aggregation, Arithmetic, Primitive, Spec, TypeId};

use crate::{Money, Token};

/// The type whose unit an integer expression has, if that can be told.
/// A product has none: `hours * 2500` is money, and `price * 2` is too.
pub(super) fn unit_of(expr: &Expr, spec: &Spec) -> Option<TypeId> {
    match &expr.kind {
        _ if expr.ty.instance().is_some_and(|ty| spec[ty].primitive().is_some() && spec[ty].span.is_some()) => {
            expr.ty.instance()
        }
        ExprKind::Unwrap(inner) | ExprKind::When(inner, _) => unit_of(inner, spec),
        ExprKind::Aggregate(kind, _, inner) if *kind != Aggregation::Count => unit_of(inner, spec),
        ExprKind::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, left, right) => {
            unit_of(left, spec).or_else(|| unit_of(right, spec))
        }
        _ => None,
    }
}

/// The pairs of types that a rule compares, adds, or makes one of from the other.
fn alike(spec: &Spec) -> Vec<[TypeId; 2]> {
    let mut pairs = Vec::new();
    for clause in spec.types().flat_map(|(_, ty)| &ty.clauses) {
        clause.body.walk(&mut |expr| {
            let sides = match &expr.kind {
                ExprKind::Compare(_, left, right)
                | ExprKind::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, left, right) => [&**left, &**right],
                ExprKind::Build(parts) if parts.len() == 1 => [expr, &parts[0]],
                _ => return,
            };
            pairs.extend(unit_of(sides[0], spec).zip(unit_of(sides[1], spec)).map(<[TypeId; 2]>::from));
        });
    }
    pairs
}

/// A type that is mixed with two tokens is the money of neither, unless it is itself paid.
pub(super) fn types_of_money(spec: &Spec, money: &Money, moments: &BTreeSet<TypeId>) -> BTreeMap<TypeId, Token> {
    let paid = money.payments.iter().map(|(&act, payment)| (spec[act].leaves[payment.amount].ty, payment.token));
    let mut reached: BTreeSet<(TypeId, usize)> = paid.collect();
    let mut waiting = Vec::from_iter(reached.iter().copied());
    let (pairs, seeds) = (
        if waiting.is_empty() { Vec::new() } else { alike(spec) },
        BTreeSet::from_iter(waiting.iter().map(|(ty, _)| *ty)),
    );
    while let Some((ty, token)) = waiting.pop() {
        let others = pairs.iter().filter(|pair| pair.contains(&ty)).flatten();
        let fit = others.filter(|other| {
            spec[**other].primitive() == Some(Primitive::Int) && !moments.contains(other) && !seeds.contains(other)
        });
        waiting.extend(fit.map(|&other| (other, token)).filter(|&found| reached.insert(found)));
    }
    let reached = Vec::from_iter(reached);
    let unambiguous = reached.chunk_by(|a, b| a.0 == b.0).filter(|tokens| tokens.len() == 1);
    unambiguous.map(|only| (only[0].0, money.tokens[only[0].1].clone())).collect()
}

/// `48,500.00 usd`
pub(super) fn written(amount: i64, token: &Token) -> String {
    token.written(&amount.unsigned_abs().to_string(), token.decimals, amount < 0)
}

impl Token {
    /// The number with these `digits` has `places` decimals. It shows the token's own, and more only if they are not zero.
    pub fn written(&self, digits: &str, places: u8, is_negative: bool) -> String {
        let digits = format!("{digits:0>width$}", width = usize::from(places) + 1);
        let (whole, fraction) = digits.split_at(digits.len() - usize::from(places));
        let groups = Vec::from_iter(whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy)).join(",");
        let fraction = &fraction[..fraction.trim_end_matches('0').len().max(self.decimals.min(places).into())];
        let (sign, point) = (if is_negative { "-" } else { "" }, if fraction.is_empty() { "" } else { "." });
        format!("{sign}{groups}{point}{fraction} {}", self.name)
    }
}
