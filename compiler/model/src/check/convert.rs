//! The implicit conversions between conditions, values and instances.

use eflintc_syntax::{Diagnostic, Span};

use super::Checked;
use super::expression::{INT, Typer};
use crate::expr::{Expr, ExprKind, Ty};
use crate::{Comparison, Primitive, Test, TypeId};

fn around(inner: Expr, ty: Ty, kind: impl FnOnce(Box<Expr>) -> ExprKind) -> Expr {
    Expr { span: inner.span, ty, kind: kind(Box::new(inner)) }
}

impl Typer<'_> {
    pub fn describe(&self, ty: Ty) -> String {
        match ty {
            Ty::Bool => "a condition".into(),
            Ty::Value(Primitive::Int) => "an integer".into(),
            Ty::Value(Primitive::Text) => "a string".into(),
            Ty::Instance(id) => format!("an instance of `{}`", self.scope.ty(id).name),
        }
    }

    /// The kind of value that `ty` is or directly holds.
    fn primitive(&self, ty: Ty) -> Option<Primitive> {
        match ty {
            Ty::Bool => None,
            Ty::Value(primitive) => Some(primitive),
            Ty::Instance(id) => self.scope.ty(id).primitive(),
        }
    }

    /// The same types in the same places. Fields that swap names would swap meanings, so they differ.
    fn same_fields(&self, from: TypeId, to: TypeId) -> bool {
        let (from, to) = (self.scope.ty(from), self.scope.ty(to));
        let (ours, theirs) = (from.fields(), to.fields());
        from.primitive().is_none()
            && to.primitive().is_none()
            && ours.len() == theirs.len()
            && ours
                .iter()
                .zip(theirs)
                .all(|(a, b)| a.ty == b.ty && (a.name == b.name || theirs.iter().all(|other| other.name != a.name)))
    }

    fn converts(&self, from: Ty, to: Ty) -> bool {
        match to {
            _ if from == to => true,
            Ty::Bool => from != Ty::Value(Primitive::Text),
            _ if self.primitive(to).is_some() => self.primitive(from) == self.primitive(to),
            Ty::Instance(id) if from.instance().is_some_and(|from| self.same_fields(from, id)) => true,
            Ty::Instance(id) => {
                matches!(self.scope.ty(id).fields(), [only] if self.converts(from, Ty::Instance(only.ty)))
            }
            Ty::Value(_) => false,
        }
    }

    /// Only for what [`Self::converts`].
    fn conversion(&self, expr: Expr, to: Ty) -> Expr {
        let Expr { ty: from, span, .. } = expr;
        let build = |operand: Expr| Expr { kind: ExprKind::Build(vec![operand]), ty: to, span };
        match (expr.kind, to) {
            (kind, _) if from == to => Expr { kind, ty: to, span },
            // Converting inside keeps the condition on top, where rules and explanations look for it.
            (ExprKind::When(value, condition), _) => {
                Expr { kind: ExprKind::When(Box::new(self.conversion(*value, to)), condition), ty: to, span }
            }
            (kind, _) => {
                let expr = Expr { kind, ty: from, span };
                match to {
                    Ty::Bool if from == INT => {
                        let one = Box::new(Expr { kind: ExprKind::Literal(1), ty: INT, span });
                        around(expr, to, |number| ExprKind::Compare(Comparison::GreaterOrEqual, number, one))
                    }
                    Ty::Bool => around(expr, to, |instance| ExprKind::Test(Test::Holds, instance)),
                    Ty::Value(_) => around(expr, to, ExprKind::Unwrap),
                    Ty::Instance(id) => match (self.primitive(to), self.scope.ty(id).fields()) {
                        (Some(primitive), _) => build(self.conversion(expr, Ty::Value(primitive))),
                        (None, [only]) if !from.instance().is_some_and(|from| self.same_fields(from, id)) => {
                            build(self.conversion(expr, Ty::Instance(only.ty)))
                        }
                        _ => build(expr),
                    },
                }
            }
        }
    }

    pub fn convert(&mut self, expr: Expr, to: Ty) -> Checked<Expr> {
        if self.converts(expr.ty, to) {
            return Ok(self.conversion(expr, to));
        }
        let mut error =
            Diagnostic::error(expr.span, format!("expected {}, found {}", self.describe(to), self.describe(expr.ty)));
        for id in [to, expr.ty].into_iter().filter_map(Ty::instance) {
            let ty = self.scope.ty(id);
            let identity = match ty.primitive() {
                Some(Primitive::Int) => "an integer".into(),
                Some(Primitive::Text) => "a string".into(),
                None if ty.fields().is_empty() => "nothing".into(),
                None => ty.fields().iter().map(|field| &*field.name).collect::<Vec<_>>().join(" * "),
            };
            error = error.with_note(format!("`{}` is identified by {identity}", ty.name));
        }
        let fields = expr.ty.instance().map_or(&[][..], |id| self.scope.ty(id).fields());
        if let Some(field) = fields.iter().find(|field| self.converts(Ty::Instance(field.ty), to)) {
            error = error.with_help(format!("to use one of its fields, add `.{}`", field.name));
        }
        Err(self.report.push(error))
    }

    /// Brings the two sides of `==` or `!=` to one type.
    pub fn unify(&mut self, left: Expr, right: Expr, span: Span) -> Checked<(Expr, Expr)> {
        let plain = self.primitive(left.ty).map(Ty::Value);
        let common = plain
            .into_iter()
            .chain([left.ty, right.ty])
            .find(|&ty| self.converts(left.ty, ty) && self.converts(right.ty, ty));
        match common {
            Some(ty) => Ok((self.conversion(left, ty), self.conversion(right, ty))),
            None => self
                .error(span, format!("{} cannot be compared with {}", self.describe(left.ty), self.describe(right.ty))),
        }
    }

    pub fn instance(&mut self, expr: Expr) -> Checked<Expr> {
        match expr.ty {
            Ty::Instance(_) => Ok(expr),
            other => self.error(expr.span, format!("expected an instance, found {}", self.describe(other))),
        }
    }

    pub fn transition(&mut self, expr: Expr) -> Checked<Expr> {
        let expr = self.instance(expr)?;
        match expr.ty.instance().map(|id| self.scope.ty(id)) {
            Some(ty) if !ty.kind.is_transition() => {
                let message =
                    format!("only acts and events can be triggered, not the {} `{}`", ty.kind.noun(), ty.name);
                Err(self.report.push(
                    Diagnostic::error(expr.span, message)
                        .with_help("`+` states that something holds, and `?` asks whether it does"),
                ))
            }
            _ => Ok(expr),
        }
    }
}
