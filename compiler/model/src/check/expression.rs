//! Gives each expression its type and binds its variables.

use std::sync::Arc;

use eflintc_syntax::ast::{self, Argument, ExprKind as Syntax, Name, Quantifier};
use eflintc_syntax::{Diagnostic, Limits, Span};

use super::{Checked, Report, Scope, intern};
use crate::expr::{Clause, Expr, ExprKind, Ty, VarId, Variable};
use crate::{Aggregation, ClauseRole, Comparison, Kind, Primitive, Symbols, Test, TypeId};

pub(super) const INT: Ty = Ty::Value(Primitive::Int);

/// Checks one clause or statement.
pub(super) struct Typer<'a> {
    pub scope: &'a Scope,
    symbols: &'a mut Arc<Symbols>,
    limits: Limits,
    pub report: &'a mut Report,
    variables: Vec<Variable>,
    /// Parameters and quantified variables, innermost last.
    bound: Vec<VarId>,
    free: Vec<VarId>,
}

/// Checks every part before giving up, so that one run reports all errors.
fn all<T>(parts: impl Iterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    parts.collect::<Vec<_>>().into_iter().collect()
}

impl<'a> Typer<'a> {
    pub fn new(scope: &'a Scope, symbols: &'a mut Arc<Symbols>, limits: Limits, report: &'a mut Report) -> Self {
        Self { scope, symbols, limits, report, variables: Vec::new(), bound: Vec::new(), free: Vec::new() }
    }

    pub fn error<T>(&mut self, span: Span, message: impl Into<String>) -> Checked<T> {
        Err(self.report.push(Diagnostic::error(span, message)))
    }

    pub fn clause(mut self, owner: TypeId, role: ClauseRole, expr: &ast::Expr) -> Checked<Clause> {
        let ty = self.scope.ty(owner);
        if role != ClauseRole::DerivedFrom {
            let own_value = ty.primitive().map(|_| (ty.name.clone(), owner));
            let parameters = ty.fields().iter().map(|field| (field.name.clone(), field.ty)).chain(own_value);
            self.variables = parameters.map(|(name, ty)| Variable { name, ty, span: expr.span }).collect();
            // Reversed, so that of two fields with one name the first is found.
            self.bound = (0..self.variables.len()).rev().map(VarId).collect();
        }
        match role {
            ClauseRole::DerivedFrom => {
                self.generator(role, expr, |typer, body| typer.convert(body, Ty::Instance(owner)))
            }
            ClauseRole::Effect(_) => self.generator(role, expr, Self::instance),
            ClauseRole::SyncsWith => self.generator(role, expr, Self::transition),
            _ => self.test(role, expr),
        }
    }

    /// A clause that is true or not.
    pub fn test(mut self, role: ClauseRole, expr: &ast::Expr) -> Checked<Clause> {
        let parameters = self.variables.len();
        let body = self.condition(expr)?;
        Ok(Clause { role, variables: self.variables, parameters, free: self.free, body })
    }

    /// A clause that yields an instance for each binding.
    pub fn generator(
        mut self,
        role: ClauseRole,
        expr: &ast::Expr,
        finish: impl FnOnce(&mut Self, Expr) -> Checked<Expr>,
    ) -> Checked<Clause> {
        let (parameters, mut free) = (self.variables.len(), Vec::new());
        let body = self.each(expr, &mut free)?;
        let body = finish(&mut self, body)?;
        free.append(&mut self.free);
        Ok(Clause { role, variables: self.variables, parameters, free, body })
    }

    /// An expression that may start with `Foreach`, whose variables are added to `binders`.
    fn each(&mut self, expr: &ast::Expr, binders: &mut Vec<VarId>) -> Checked<Expr> {
        match &expr.kind {
            Syntax::Group(inner) => Ok(Expr { span: expr.span, ..self.each(inner, binders)? }),
            Syntax::Quantifier(Quantifier::Foreach, names, body) => {
                let (variables, body) = self.binding(names, |typer| typer.each(body, binders))?;
                binders.splice(..0, variables);
                Ok(Expr { span: expr.span, ..body })
            }
            Syntax::When(value, condition) => {
                let (value, condition) = (self.each(value, binders), self.condition(condition));
                Ok(when(value?, condition?, expr.span))
            }
            _ => self.expression(expr),
        }
    }

    fn binding(
        &mut self,
        names: &[Name],
        body: impl FnOnce(&mut Self) -> Checked<Expr>,
    ) -> Checked<(Vec<VarId>, Expr)> {
        let variables = all(names.iter().map(|name| self.new_variable(&name.text, name.span)))?;
        self.bound.extend(&variables);
        let body = body(self);
        self.bound.truncate(self.bound.len() - variables.len());
        Ok((variables, body?))
    }

    fn new_variable(&mut self, name: &str, span: Span) -> Checked<VarId> {
        let ty = self.scope.resolve(name, span, self.report)?;
        if self.bound.len() + self.free.len() >= self.limits.nesting {
            return self.error(
                span,
                format!(
                    "more than {} variables are in use here; `--max-nesting` raises the limit",
                    self.limits.nesting
                ),
            );
        }
        self.variables.push(Variable { name: name.into(), ty, span });
        Ok(VarId(self.variables.len() - 1))
    }

    fn variable(&mut self, name: &str, span: Span) -> Checked<Expr> {
        let known = self.bound.iter().rev().chain(&self.free).find(|id| &*self.variables[id.0].name == name);
        let id = match known {
            Some(&id) => id,
            None => self.new_variable(name, span).inspect(|&id| self.free.push(id))?,
        };
        Ok(Expr { kind: ExprKind::Variable(id), ty: Ty::Instance(self.variables[id.0].ty), span })
    }

    fn condition(&mut self, expr: &ast::Expr) -> Checked<Expr> {
        self.expression_as(expr, Ty::Bool)
    }

    pub fn expression_as(&mut self, expr: &ast::Expr, ty: Ty) -> Checked<Expr> {
        let checked = self.expression(expr)?;
        self.convert(checked, ty)
    }

    fn expression(&mut self, expr: &ast::Expr) -> Checked<Expr> {
        let span = expr.span;
        self.report.work += 1;
        let (kind, ty) = match &expr.kind {
            Syntax::Bool(truth) => (ExprKind::Bool(*truth), Ty::Bool),
            Syntax::Int(number) => (ExprKind::Literal(*number), INT),
            Syntax::Text(text) => (ExprKind::Literal(intern(self.symbols, text)), Ty::Value(Primitive::Text)),
            Syntax::Wildcard => return self.error(span, "`*` can only be an argument in `//#assert` or `//#violated`"),
            Syntax::Variable(name) => return self.variable(name, span),
            Syntax::Apply(name, arguments) => return self.constructor(name, arguments, span),
            Syntax::Project(operand, field) => return self.projection(operand, field, span),
            Syntax::Group(inner) => return Ok(Expr { span, ..self.expression(inner)? }),
            Syntax::Not(operand) => (ExprKind::Not(Box::new(self.condition(operand)?)), Ty::Bool),
            Syntax::Test(test, operand) => (ExprKind::Test(*test, Box::new(self.tested(*test, operand)?)), Ty::Bool),
            Syntax::Arithmetic(op, left, right) => {
                let (left, right) = (self.expression_as(left, INT), self.expression_as(right, INT));
                (ExprKind::Arithmetic(*op, Box::new(left?), Box::new(right?)), INT)
            }
            Syntax::Compare(op, left, right) => {
                let (left, right) = if matches!(op, Comparison::Equal | Comparison::NotEqual) {
                    let (left, right) = (self.expression(left), self.expression(right));
                    self.unify(left?, right?, span)?
                } else {
                    let (left, right) = (self.expression_as(left, INT), self.expression_as(right, INT));
                    (left?, right?)
                };
                (ExprKind::Compare(*op, Box::new(left), Box::new(right)), Ty::Bool)
            }
            Syntax::And(parts) => (ExprKind::And(all(parts.iter().map(|part| self.condition(part)))?), Ty::Bool),
            Syntax::Or(parts) => (ExprKind::Or(all(parts.iter().map(|part| self.condition(part)))?), Ty::Bool),
            Syntax::When(value, condition) => {
                let (value, condition) = (self.expression(value), self.condition(condition));
                return Ok(when(value?, condition?, span));
            }
            Syntax::Quantifier(Quantifier::Foreach, ..) => {
                let error = Diagnostic::error(span, "`Foreach` gives many values, but one is needed here");
                return Err(self.report.push(error.with_help(
                    "a condition takes `Exists` or `Forall`; a number takes `Count`, `Sum`, `Max` or `Min`",
                )));
            }
            Syntax::Quantifier(quantifier, names, body) => {
                let (variables, body) = self.binding(names, |typer| typer.condition(body))?;
                let quantify = if *quantifier == Quantifier::Exists { ExprKind::Exists } else { ExprKind::Forall };
                (quantify(variables, Box::new(body)), Ty::Bool)
            }
            Syntax::Aggregate(op, operand) => {
                let mut variables = Vec::new();
                let body = self.each(operand, &mut variables)?;
                if variables.is_empty() {
                    return self
                        .error(operand.span, format!("`{op:?}` needs a `Foreach`, as in `{op:?}(Foreach x: x)`"));
                }
                let body = if *op == Aggregation::Count { body } else { self.convert(body, INT)? };
                (ExprKind::Aggregate(*op, variables, Box::new(body)), INT)
            }
        };
        Ok(Expr { kind, ty, span })
    }

    fn tested(&mut self, test: Test, operand: &ast::Expr) -> Checked<Expr> {
        let operand = self.expression(operand)?;
        let operand = self.instance(operand)?;
        match operand.ty.instance().map(|id| self.scope.ty(id)) {
            Some(ty) if test == Test::Violated && !matches!(ty.kind, Kind::Duty | Kind::Invariant) => self.error(
                operand.span,
                format!("only a duty or invariant can be violated, not the {} `{}`", ty.kind.noun(), ty.name),
            ),
            _ => Ok(operand),
        }
    }

    fn projection(&mut self, operand: &ast::Expr, name: &Name, span: Span) -> Checked<Expr> {
        let operand = self.expression(operand)?;
        let fields = operand.ty.instance().map_or(&[][..], |id| self.scope.ty(id).fields());
        let Some(position) = fields.iter().position(|field| *field.name == *name.text) else {
            let names: Vec<&str> = fields.iter().map(|field| &*field.name).collect();
            let mut error =
                Diagnostic::error(name.span, format!("{} has no field `{}`", self.describe(operand.ty), name.text));
            error = match names[..] {
                [] => error.with_help("if the `.` ends a phrase, put a space after it"),
                _ => error.with_note(format!("its fields are {}", names.join(", "))).suggesting(&name.text, names),
            };
            return Err(self.report.push(error));
        };
        Ok(Expr { kind: ExprKind::Field(Box::new(operand), position), ty: Ty::Instance(fields[position].ty), span })
    }

    fn constructor(&mut self, name: &Name, arguments: &[Argument], span: Span) -> Checked<Expr> {
        let id = self.scope.resolve(&name.text, name.span, self.report).inspect_err(|_| {
            arguments.iter().for_each(|argument| drop(self.expression(&argument.value)));
        })?;
        let ty = self.scope.ty(id);
        let given = self.place(id, arguments, span)?;
        let operands = match (ty.primitive(), &given[..]) {
            (Some(_), [Some(value)]) => return Ok(Expr { span, ..self.expression_as(value, Ty::Instance(id))? }),
            (Some(primitive), _) => match ty.values().and_then(|values| values.only()) {
                Some(only) => vec![Expr { kind: ExprKind::Literal(only), ty: Ty::Value(primitive), span }],
                None => return self.variable(&name.text, span),
            },
            (None, _) => all(ty.fields().iter().zip(given).map(|(field, value)| match value {
                Some(value) => self.expression_as(value, Ty::Instance(field.ty)),
                None => {
                    self.variable(&field.name, span).and_then(|variable| self.convert(variable, Ty::Instance(field.ty)))
                }
            }))?,
        };
        Ok(Expr { kind: ExprKind::Build(operands), ty: Ty::Instance(id), span })
    }

    /// Lines the arguments up with the type's fields, or with its one value.
    pub fn place<'e>(
        &mut self,
        id: TypeId,
        arguments: &'e [Argument],
        span: Span,
    ) -> Checked<Vec<Option<&'e ast::Expr>>> {
        let ty = self.scope.ty(id);
        let names = || ty.fields().iter().map(|field| &*field.name).chain(ty.primitive().map(|_| &*ty.name));
        let mut placed = vec![None; names().count()];
        if arguments.iter().all(|argument| argument.label.is_none()) && !arguments.is_empty() {
            if arguments.len() != placed.len() {
                let plural = if placed.len() == 1 { "" } else { "s" };
                let message = format!("`{}` takes {} argument{plural}, not {}", ty.name, placed.len(), arguments.len());
                let note = format!("it is `{}({})`", ty.name, names().collect::<Vec<_>>().join(", "));
                return Err(self.report.push(Diagnostic::error(span, message).with_note(note)));
            }
            return Ok(arguments.iter().map(|argument| Some(&argument.value)).collect());
        }
        for Argument { label, value } in arguments {
            let Some(label) = label else { return self.error(value.span, "name every argument or none") };
            let mut known = false;
            for (slot, _) in placed.iter_mut().zip(names()).filter(|(_, name)| *name == &*label.text) {
                known = true;
                if slot.replace(value).is_some() {
                    return self.error(label.span, format!("`{}` is given twice", label.text));
                }
            }
            if !known {
                let warning = Diagnostic::warning(
                    label.span,
                    format!("`{}` has no field `{}`, so this argument is ignored", ty.name, label.text),
                );
                self.report.push(warning.suggesting(&label.text, names()));
            }
        }
        Ok(placed)
    }
}

fn when(value: Expr, condition: Expr, span: Span) -> Expr {
    Expr { ty: value.ty, kind: ExprKind::When(Box::new(value), Box::new(condition)), span }
}
