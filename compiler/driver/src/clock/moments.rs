//! Which types stand for a moment, as opposed to a length of time or an amount.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::expr::ExprKind;
use eflintc_model::logic::{Formula, Polarity, Rule, Term};
use eflintc_model::{Arithmetic, Primitive, Spec, TypeId};
use eflintc_syntax::{Date, Diagnostic, Sources, Span};

use super::{Clock, Unit};

/// A sum that comes to no moment: for each type, how often it is added. `None` stands for written dates.
#[derive(Default)]
struct Balance(BTreeMap<Option<TypeId>, i64>);

impl Balance {
    fn add(&mut self, rule: &Rule, term: &Term, sign: i64) {
        match term {
            Term::Int(value) if Date::LIKELY_DAYS.contains(value) => *self.0.entry(None).or_default() += sign,
            Term::Slot(slot) => {
                rule.slots[*slot].ty.into_iter().for_each(|ty| *self.0.entry(Some(ty)).or_default() += sign)
            }
            Term::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract), left, right) => {
                self.add(rule, left, sign);
                self.add(rule, right, if *op == Arithmetic::Add { sign } else { -sign });
            }
            _ => {}
        }
    }

    /// The one type that has to be a moment for the sum to work out.
    fn missing(&self, moments: &BTreeSet<TypeId>) -> Option<TypeId> {
        self.0.keys().flatten().find(|ty| moments.contains(ty))?;
        let (known, unknown): (Vec<_>, Vec<_>) =
            self.0.iter().partition(|(ty, _)| ty.is_none_or(|ty| moments.contains(&ty)));
        let excess: i64 = known.iter().map(|(_, count)| **count).sum();
        let mut candidates = unknown.iter().filter(|(_, count)| excess != 0 && **count == -excess);
        candidates.next().filter(|_| candidates.next().is_none()).and_then(|(ty, _)| **ty)
    }
}

impl Clock {
    /// The clock, and the types whose values are compared with it or made from it.
    pub fn moments(self, spec: &Spec) -> BTreeSet<TypeId> {
        let (balances, mut moments) = (balances(spec), BTreeSet::from([self.fact]));
        let can_be_one = |ty: &TypeId| spec[*ty].span.is_some() && spec[*ty].primitive() == Some(Primitive::Int);
        while let Some(found) = balances.iter().find_map(|balance| balance.missing(&moments).filter(can_be_one)) {
            moments.insert(found);
        }
        moments
    }
}

impl Clock {
    /// A date is the number of a day, which a clock of hours or seconds has long passed.
    pub(crate) fn misplaced_date(self, spec: &Spec, sources: &Sources) -> Option<Diagnostic> {
        let mut dates = Vec::new();
        for clause in spec.types().flat_map(|(_, ty)| &ty.clauses).filter(|_| self.unit != Unit::Day) {
            clause.body.walk(&mut |expr| {
                let is_date =
                    |day: i64| Date::from_day(day).is_some_and(|date| sources.excerpt(expr.span) == date.to_string());
                dates.extend(matches!(expr.kind, ExprKind::Literal(day) if is_date(day)).then_some(expr.span));
            });
        }
        let is_scaled = |span: &Span| sources.file(span.file).text[span.end as usize..].trim_start().starts_with('*');
        let date = dates.into_iter().find(|span| !is_scaled(span))?;
        let help = format!(
            "write `{} * {}`, or set `unit = \"day\"` under `[clock]`",
            sources.excerpt(date),
            Unit::Day.seconds() / self.unit.seconds()
        );
        Some(Diagnostic::error(date, "a date counts days, and the clock does not").with_help(help))
    }
}

fn balances(spec: &Spec) -> Vec<Balance> {
    let mut balances = Vec::new();
    let columns = |rule: &Rule, ty: TypeId, row: &[Term]| -> Vec<Balance> {
        let each = spec[ty].leaves.iter().zip(row).map(|(leaf, term)| {
            let mut balance = Balance([(Some(leaf.ty), -1)].into());
            balance.add(rule, term, 1);
            balance
        });
        each.collect()
    };
    for (ty, rule) in spec.logic.yielding_rules() {
        balances.extend(columns(rule, ty, &rule.head));
        rule.body.walk(Polarity::Positive, &mut |part, _| match part {
            Formula::Atom(predicate, row) => balances.extend(columns(rule, predicate.ty, row)),
            Formula::Compare(_, left, right) => {
                let mut balance = Balance::default();
                balance.add(rule, left, 1);
                balance.add(rule, right, -1);
                balances.push(balance);
            }
            _ => {}
        });
    }
    balances.retain(|balance| balance.0.len() > 1);
    balances
}
