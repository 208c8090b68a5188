//! The two values of a comparison, as people write them.

use eflintc_model::Aggregation::{Max, Min};
use eflintc_model::expr::{Expr, ExprKind, Ty};
use eflintc_model::{Arithmetic, Printer, Row};
use eflintc_syntax::Date;

/// An expression with its value.
type Side<'a> = (&'a Expr, Row);

/// `None` for truth values.
pub(super) fn written(printer: Printer<'_>, [left, right]: [&Side<'_>; 2]) -> Option<[String; 2]> {
    let plain = |(expr, row): &Side<'_>| match expr.ty {
        Ty::Value(primitive) => Some(printer.value(primitive, row[0])),
        Ty::Instance(ty) => Some(printer.argument(ty, row)),
        Ty::Bool => None,
    };
    as_dates(printer, [left, right]).or_else(|| Some([plain(left)?, plain(right)?]))
}

fn as_dates(printer: Printer<'_>, sides: [&Side<'_>; 2]) -> Option<[String; 2]> {
    sides.iter().find(|(expr, _)| dates_added(printer, expr) == 1)?;
    // `today - 2027-01-01` is a number of days.
    let date = |(_, row): &Side<'_>| Date::from_day(row[0]).filter(|_| Date::LIKELY_DAYS.contains(&row[0]));
    Some([date(sides[0])?.to_string(), date(sides[1])?.to_string()])
}

/// How many values of date types an expression adds, less those that it subtracts.
fn dates_added(printer: Printer<'_>, expr: &Expr) -> i64 {
    let added = |part: &Expr| dates_added(printer, part);
    match (&expr.kind, expr.ty) {
        (_, Ty::Instance(ty)) => printer.is_date(ty).into(),
        (ExprKind::Unwrap(inner) | ExprKind::When(inner, _) | ExprKind::Aggregate(Max | Min, _, inner), _) => {
            added(inner)
        }
        (ExprKind::Arithmetic(Arithmetic::Add, left, right), _) => added(left) + added(right),
        (ExprKind::Arithmetic(Arithmetic::Subtract, left, right), _) => added(left) - added(right),
        _ => 0,
    }
}
