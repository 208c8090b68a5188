//! A clause in words, with the values of its variables as far as they are known.

use eflintc_model::expr::{Clause, Expr, ExprKind, Ty, VarId};
use eflintc_model::{Aggregation, Arithmetic, Comparison, Instance, Kind, Primitive, Row, Test, TypeId};
use eflintc_syntax::visible;

use super::sums::unit_of;
use super::{Notation, Speaker, listed, names};

#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub speaker: Speaker<'a>,
    pub clause: &'a Clause,
    pub bindings: &'a [(VarId, Row)],
}

impl Speaker<'_> {
    pub(super) fn clause(self, clause: &Clause) -> String {
        let reading = Reading { speaker: self, clause, bindings: &[] };
        if clause.body.ty == Ty::Bool { reading.condition(&clause.body, true) } else { reading.statement(&clause.body) }
    }
}

fn relation(comparison: Comparison, is_time: bool) -> &'static str {
    let [plain, timely] = match comparison {
        Comparison::Equal => ["is"; 2],
        Comparison::NotEqual => ["is not"; 2],
        Comparison::Less => ["is less than", "is before"],
        Comparison::LessOrEqual => ["is at most", "is not after"],
        Comparison::Greater => ["is more than", "is after"],
        Comparison::GreaterOrEqual => ["is at least", "is not before"],
    };
    if is_time { timely } else { plain }
}

fn is_compound(condition: &Expr) -> bool {
    match &condition.kind {
        ExprKind::Not(inner) => is_compound(inner),
        ExprKind::And(_) | ExprKind::Or(_) | ExprKind::When(..) => true,
        ExprKind::Exists(_, body) | ExprKind::Forall(_, body) => !matches!(body.kind, ExprKind::Bool(_)),
        _ => false,
    }
}

impl Reading<'_> {
    /// The value of an expression that needs no state.
    pub fn row(self, expr: &Expr) -> Option<Row> {
        match &expr.kind {
            ExprKind::Literal(value) => Some(Row::from_slice(&[*value])),
            ExprKind::Variable(id) => self.bindings.iter().rfind(|(bound, _)| bound == id).map(|(_, row)| row.clone()),
            ExprKind::Unwrap(inner) => self.row(inner),
            ExprKind::Build(parts) => Some(
                parts.iter().map(|part| self.row(part)).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect(),
            ),
            ExprKind::Field(whole, field) => {
                let columns = self.speaker.spec[whole.ty.instance()?].fields()[*field].columns.clone();
                Some(Row::from_slice(self.row(whole)?.get(columns)?))
            }
            ExprKind::Arithmetic(operator, left, right) => {
                let (left, right) = (*self.row(left)?.first()?, *self.row(right)?.first()?);
                let value = match operator {
                    Arithmetic::Add => left.checked_add(right),
                    Arithmetic::Subtract => left.checked_sub(right),
                    Arithmetic::Multiply => left.checked_mul(right),
                    Arithmetic::Divide | Arithmetic::Remainder => None,
                };
                Some(Row::from_slice(&[value?]))
            }
            _ => None,
        }
    }

    /// That `expr` has the value `truth`.
    pub fn condition(self, expr: &Expr, truth: bool) -> String {
        stacker::maybe_grow(64 << 10, 1 << 20, || match &expr.kind {
            ExprKind::Bool(value) => if *value == truth { "nothing more is needed" } else { "never" }.into(),
            ExprKind::Not(inner) => self.condition(inner, !truth),
            ExprKind::And(parts) => self.junction(parts.iter(), truth, truth),
            ExprKind::Or(parts) => self.junction(parts.iter(), truth, !truth),
            ExprKind::When(value, condition) => self.junction([&**condition, &**value].into_iter(), truth, truth),
            ExprKind::Compare(comparison, left, right) => {
                self.comparison(if truth { *comparison } else { comparison.negated() }, left, right)
            }
            ExprKind::Test(test, instance) => self.test(*test, instance, truth),
            ExprKind::Exists(variables, body) => self.existence(variables, body, truth, true),
            ExprKind::Forall(variables, body) => self.existence(variables, body, !truth, false),
            _ => format!("{} is {truth}", self.quoted(expr)),
        })
    }

    fn quoted(self, expr: &Expr) -> String {
        format!("“{}”", visible(&self.speaker.sources.excerpt(expr.span)))
    }

    /// In brackets, if it could otherwise be taken to go on into what follows.
    fn enclosed(self, part: &Expr, truth: bool) -> String {
        if is_compound(part) { format!("({})", self.condition(part, truth)) } else { self.condition(part, truth) }
    }

    fn is_moment(self, expr: &Expr) -> bool {
        unit_of(expr, self.speaker.spec).is_some_and(|unit| matches!(self.speaker.notation(unit), Notation::Moment(_)))
    }

    fn is_duration(self, expr: &Expr) -> bool {
        matches!(&expr.kind, ExprKind::Arithmetic(Arithmetic::Subtract, left, right) if self.is_moment(left) && self.is_moment(right))
    }

    fn junction<'e>(self, parts: impl Iterator<Item = &'e Expr>, truth: bool, needs_all: bool) -> String {
        let each = parts.map(|part| self.enclosed(part, truth));
        Vec::from_iter(each).join(if needs_all { "; and " } else { "; or " })
    }

    fn comparison(self, comparison: Comparison, left: &Expr, right: &Expr) -> String {
        let unit = unit_of(left, self.speaker.spec).or_else(|| unit_of(right, self.speaker.spec));
        let unit = unit.filter(|_| !self.is_duration(left) && !self.is_duration(right));
        let is_time = unit.is_some_and(|unit| matches!(self.speaker.notation(unit), Notation::Moment(_)));
        format!("{} {} {}", self.measure(left, unit), relation(comparison, is_time), self.measure(right, unit))
    }

    /// A side of a comparison: what it is, and its value if that is known.
    fn measure(self, expr: &Expr, unit: Option<TypeId>) -> String {
        let general = Self { bindings: &[], ..self };
        match (general.row(expr), self.known(expr, unit)) {
            (Some(_), Some(value)) => value,
            (_, Some(value)) => format!("{} ({value})", general.thing(expr, unit)),
            _ => self.thing(expr, unit),
        }
    }

    fn known(self, expr: &Expr, unit: Option<TypeId>) -> Option<String> {
        let row = self.row(expr)?;
        Some(match (expr.ty, unit) {
            (Ty::Instance(ty), _) => self.speaker.argument(ty, &row),
            (Ty::Value(Primitive::Int), Some(unit)) if self.speaker.notation(unit) != Notation::Text => {
                self.speaker.value(unit, row[0])
            }
            (Ty::Value(Primitive::Text), _) => visible(self.speaker.symbols.text(row[0])),
            _ => row.first()?.to_string(),
        })
    }

    fn variable(self, id: VarId) -> String {
        names::label(&self.clause.variables[id.0].name)
    }

    /// A value, or else a description of it.
    fn thing(self, expr: &Expr, unit: Option<TypeId>) -> String {
        if let Some(value) = self.known(expr, unit) {
            return value;
        }
        let spec = self.speaker.spec;
        match &expr.kind {
            ExprKind::Variable(id)
                if self.speaker.wording.clock.is_some_and(|clock| Some(clock.fact) == expr.ty.instance()) =>
            {
                self.variable(*id)
            }
            ExprKind::Variable(id) => format!("the {}", self.variable(*id)),
            ExprKind::Unwrap(inner) => self.thing(inner, unit),
            ExprKind::Build(parts) if parts.len() == 1 => {
                self.thing(&parts[0], expr.ty.instance().filter(|&ty| spec[ty].primitive().is_some()))
            }
            ExprKind::Field(whole, field) => match whole.ty.instance() {
                Some(ty) => {
                    format!("the {} of {}", names::label(&spec[ty].fields()[*field].name), self.thing(whole, None))
                }
                None => self.quoted(expr),
            },
            ExprKind::Arithmetic(operator, left, right) => self.calculation(*operator, left, right, unit),
            ExprKind::Aggregate(kind, variables, body) => self.aggregate(*kind, variables, body),
            _ => self.quoted(expr),
        }
    }

    fn calculation(self, operator: Arithmetic, left: &Expr, right: &Expr, unit: Option<TypeId>) -> String {
        let is_sum = matches!(operator, Arithmetic::Add | Arithmetic::Subtract);
        let clock =
            unit.and_then(
                |unit| if let Notation::Moment(clock) = self.speaker.notation(unit) { Some(clock) } else { None },
            );
        let side = |side: &Expr| match (&side.kind, clock) {
            (ExprKind::Literal(count), Some(clock)) if is_sum => {
                format!("{count} {}{}", format!("{:?}", clock.unit).to_lowercase(), if *count == 1 { "" } else { "s" })
            }
            (ExprKind::Arithmetic(..) | ExprKind::Aggregate(..), _) => {
                format!("({})", self.thing(side, unit.filter(|_| is_sum)))
            }
            _ => self.thing(side, unit.filter(|_| is_sum)),
        };
        let word = match operator {
            Arithmetic::Add => "plus",
            Arithmetic::Subtract => "minus",
            Arithmetic::Multiply => "times",
            Arithmetic::Divide => "divided by",
            Arithmetic::Remainder => "modulo",
        };
        format!("{} {word} {}", side(left), side(right))
    }

    fn aggregate(self, kind: Aggregation, variables: &[VarId], body: &Expr) -> String {
        let (value, condition) = match &body.kind {
            ExprKind::When(value, condition) => (&**value, format!(" (for which {})", self.condition(condition, true))),
            _ => (body, String::new()),
        };
        let over = listed(&Vec::from_iter(variables.iter().map(|&id| format!("“{}”", self.variable(id)))), "and");
        match kind {
            Aggregation::Count => format!("the number of cases of {over}{condition}"),
            Aggregation::Sum => format!("the total of {} over each {over}{condition}", self.thing(value, None)),
            Aggregation::Max => format!("the greatest of {} over each {over}{condition}", self.thing(value, None)),
            Aggregation::Min => format!("the least of {} over each {over}{condition}", self.thing(value, None)),
        }
    }

    /// The text of each field of an instance. `None` if it is not built here.
    fn fields(self, expr: &Expr) -> Option<(TypeId, Vec<String>)> {
        let ty = expr.ty.instance()?;
        if let Some(row) = self.row(expr) {
            return Some((ty, self.speaker.fields(&Instance { ty, row })));
        }
        let ExprKind::Build(parts) = &expr.kind else { return None };
        let unit = self.speaker.spec[ty].primitive().map(|_| ty);
        Some((ty, parts.iter().map(|part| self.thing(part, unit)).collect()))
    }

    /// What an effect or derivation yields.
    fn statement(self, expr: &Expr) -> String {
        match (&expr.kind, self.fields(expr)) {
            (ExprKind::When(value, condition), _) => {
                format!("{}, if {}", self.statement(value), self.condition(condition, true))
            }
            (_, Some((ty, fields))) => self.speaker.filled(ty, &fields),
            (ExprKind::Variable(id), _) if id.0 >= self.clause.parameters => format!("each {}", self.variable(*id)),
            _ => self.thing(expr, None),
        }
    }

    fn test(self, test: Test, instance: &Expr, truth: bool) -> String {
        let not = if truth { "" } else { "not " };
        match (test, self.fields(instance)) {
            (Test::Holds, Some((ty, fields))) if truth => self.speaker.filled(ty, &fields),
            (Test::Holds, Some((ty, fields))) => self.speaker.denied(ty, &fields),
            (Test::Enabled, Some((ty, fields))) => {
                format!("it is {not}allowed that {}", self.speaker.filled(ty, &fields))
            }
            (Test::Violated, Some((ty, fields))) if self.speaker.spec[ty].kind == Kind::Duty => {
                format!("this duty is {not}in breach: {}", self.speaker.filled(ty, &fields))
            }
            (Test::Holds, _) => format!("{} is {not}on record", self.thing(instance, None)),
            (Test::Enabled, _) => format!("{} is {not}allowed", self.thing(instance, None)),
            (Test::Violated, _) => format!("{} is {not}in breach", self.thing(instance, None)),
        }
    }

    /// That there is, or is not, a value of the variables that gives `body` the value `wanted`.
    fn existence(self, variables: &[VarId], body: &Expr, exists: bool, wanted: bool) -> String {
        let names = listed(&Vec::from_iter(variables.iter().map(|&id| self.variable(id))), "and");
        let article = if !exists {
            "no"
        } else if names.starts_with(['a', 'e', 'i', 'o']) {
            "an"
        } else {
            "a"
        };
        match body.kind {
            ExprKind::Bool(value) if value == wanted => format!("there is {article} {names}"),
            _ => format!("there is {article} {names} for which {}", self.enclosed(body, wanted)),
        }
    }
}
