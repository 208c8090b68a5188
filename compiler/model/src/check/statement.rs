//! Checks statements, queries and assertions.

use eflintc_syntax::Diagnostic;
use eflintc_syntax::ast::{self, ExprKind as Syntax};

use super::expression::Typer;
use super::{Checked, Checker, Report, Scope};
use crate::expr::{Expr, ExprKind, Ty};
use crate::{ClauseRole, Instance, Operand, Primitive, Row, Statement, StatementKind, TypeId};

impl Checker {
    pub(super) fn statement(&mut self, statement: &ast::Statement, report: &mut Report) -> Checked<Statement> {
        let ast::Statement { kind, expr, span } = statement;
        if *kind == (StatementKind::Query { negated: true }) && matches!(expr.kind, Syntax::And(_) | Syntax::Or(_)) {
            let warning = Diagnostic::warning(*span, "`?!` denies the whole expression, not just its first part");
            report.push(warning.with_help("write `?!(a && b)` or `?Not(a) && b` to show which is meant"));
        }
        let mut typer = Typer::new(&self.scope, &mut self.symbols, self.limits, report);
        let clause = match kind {
            StatementKind::State(change) => typer.generator(ClauseRole::Effect(*change), expr, Typer::instance),
            StatementKind::Trigger => typer.generator(ClauseRole::SyncsWith, expr, Typer::transition),
            StatementKind::Query { .. } => typer.test(ClauseRole::HoldsWhen, expr),
            StatementKind::Assert { .. } if !has_wildcard(expr) => typer.test(ClauseRole::HoldsWhen, expr),
            StatementKind::List { .. } => typer.generator(ClauseRole::DerivedFrom, expr, |typer, body| match body.ty {
                Ty::Value(Primitive::Int) => typer.convert(body, Ty::Instance(TypeId::INT)),
                Ty::Value(Primitive::Text) => typer.convert(body, Ty::Instance(TypeId::STRING)),
                _ => typer.instance(body),
            }),
            StatementKind::Assert { .. } | StatementKind::WasViolated { .. } => {
                let (Syntax::Apply(_, _) | Syntax::Variable(_)) = &expr.kind else {
                    return typer.error(expr.span, "expected an instance, such as `pay(Ines, *)`");
                };
                let mut row = Vec::new();
                let ty = typer.pattern(None, expr, &mut row)?;
                return Ok(Statement { kind: *kind, operand: Operand::Pattern(ty, row), span: *span });
            }
        }?;
        let mut row = Row::new();
        let operand = match clause.target() {
            Some(ty)
                if *kind != (StatementKind::List { holding: true }) && self.scope.is_ground(&clause.body, &mut row) =>
            {
                Operand::Ground(Instance { ty, row })
            }
            _ => Operand::Clause(Box::new(clause)),
        };
        Ok(Statement { kind: *kind, operand, span: *span })
    }
}

fn has_wildcard(expr: &ast::Expr) -> bool {
    match &expr.kind {
        Syntax::Wildcard => true,
        Syntax::Apply(_, arguments) => arguments.iter().any(|argument| has_wildcard(&argument.value)),
        _ => false,
    }
}

impl Scope {
    /// Whether `expr` is made of literals alone and surely has a value. Adds them to `row`.
    fn is_ground(&self, expr: &Expr, row: &mut Row) -> bool {
        match (&expr.kind, expr.ty) {
            (ExprKind::Literal(value), _) => {
                row.push(*value);
                true
            }
            (ExprKind::Build(operands), Ty::Instance(id)) => {
                !self.ty(id).filtered && operands.iter().all(|operand| self.is_ground(operand, row))
            }
            _ => false,
        }
    }
}

impl Typer<'_> {
    /// Adds the values that an assertion fixes to `row`, and returns the pattern's type.
    fn pattern(&mut self, wanted: Option<TypeId>, expr: &ast::Expr, row: &mut Vec<Option<i64>>) -> Checked<TypeId> {
        let start = row.len();
        let id = match (&expr.kind, wanted) {
            (Syntax::Wildcard, Some(id)) => id,
            (Syntax::Variable(name), _) => self.scope.resolve(name, expr.span, self.report)?,
            (Syntax::Apply(name, arguments), _) => {
                let id = self.scope.resolve(&name.text, name.span, self.report)?;
                let fields = self.scope.ty(id).fields();
                for (position, argument) in self.place(id, arguments, expr.span)?.into_iter().enumerate() {
                    let field = fields.get(position).map_or(id, |field| field.ty);
                    match argument {
                        Some(argument) => drop(self.pattern(Some(field), argument, row)?),
                        None => row.resize(row.len() + self.scope.ty(field).width(), None),
                    }
                }
                id
            }
            (Syntax::Int(_) | Syntax::Text(_), Some(id)) => {
                self.expression_as(expr, Ty::Instance(id))?.walk(&mut |part| {
                    if let ExprKind::Literal(value) = part.kind {
                        row.push(Some(value));
                    }
                });
                id
            }
            _ => return self.error(expr.span, "expected a value or `*`"),
        };
        let wanted = wanted.unwrap_or(id);
        let primitives = |id: TypeId| self.scope.ty(id).leaves.iter().map(|leaf| leaf.primitive);
        if !primitives(id).eq(primitives(wanted)) {
            return self.error(expr.span, format!("expected {}", self.describe(Ty::Instance(wanted))));
        }
        row.resize(start + self.scope.ty(id).width(), None);
        Ok(id)
    }
}
