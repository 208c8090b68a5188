//! Says in one line each why an act is not enabled, or a duty or invariant is violated.

use eflintc_model::expr::{Clause, Expr, ExprKind, VarId};
use eflintc_model::{Change, ClauseRole, Instance, Kind, Printer, Row, Test};
use eflintc_syntax::Span;

use crate::engine::Fault;
use crate::{Context, Interpreter, Reason};

impl Interpreter {
    /// Reads the current state, so ask before an act is performed and after a duty is breached.
    pub(crate) fn reasons(&mut self, instance: &Instance, context: Context<'_>) -> Result<Vec<Reason>, Fault> {
        let spec = self.spec().clone();
        let (ty, printer) = (&spec[instance.ty], Printer { spec: &spec, symbols: context.symbols });
        let reason = |text: String, span: Option<Span>| vec![Reason { text, span }];
        if ty.kind == Kind::Duty {
            let mut reasons = Vec::new();
            for clause in ty.clauses(ClauseRole::ViolatedWhen) {
                if self.probe(clause, instance, &clause.body.conjuncts(), None)?.is_some() {
                    reasons.extend(reason(
                        format!("`{}` is true", context.sources.excerpt(clause.span())),
                        Some(clause.span()),
                    ));
                }
            }
            return Ok(reasons);
        }
        if self.engine.stated(instance) == Change::Terminate {
            return Ok(reason("it is stated not to hold".into(), None));
        }
        let holds = self.engine.contains(spec.holds(instance.ty), &instance.row)?;
        if holds || ty.has_rules() || ty.holds_by_default() {
            for clause in ty.clauses(ClauseRole::ConditionedBy) {
                if let Some(failure) = self.failure(clause, instance, context)? {
                    return Ok(vec![failure]);
                }
            }
        }
        if holds {
            for target in self.transitions.targets(&mut self.engine, instance)? {
                if !self.engine.contains(spec.enabled(target.ty), &target.row)? {
                    let fault =
                        if spec.in_domain(target.ty, &target.row) { "is not enabled" } else { "is outside its domain" };
                    return Ok(reason(
                        format!("it synchronises with `{}`, which {fault}", printer.short(&target)),
                        None,
                    ));
                }
            }
            return Ok(Vec::new());
        }
        if !ty.has_rules() {
            return Ok(reason("it has not been created, and has no `Holds when` clause".into(), ty.span));
        }
        let mut reasons = Vec::new();
        for field in ty.fields().iter().filter(|field| !spec[field.ty].finite && ty.has(ClauseRole::HoldsWhen)) {
            let value = Instance::new(field.ty, &instance.row[field.columns.clone()]);
            if !self.engine.contains(spec.holds(field.ty), &value.row)? {
                let text =
                    format!("`{}` does not hold, and `Holds when` reaches only values that do", printer.short(&value));
                reasons.extend(reason(text, spec[field.ty].span));
            }
        }
        for clause in &ty.clauses {
            match clause.role {
                ClauseRole::HoldsWhen => reasons.extend(self.failure(clause, instance, context)?),
                ClauseRole::DerivedFrom => {
                    reasons.extend(reason(
                        format!("`{}` does not give it", context.sources.excerpt(clause.span())),
                        Some(clause.span()),
                    ));
                }
                _ => {}
            }
        }
        Ok(reasons)
    }

    /// The first part of a condition that no binding gets past.
    fn failure(&mut self, clause: &Clause, instance: &Instance, context: Context<'_>) -> Result<Option<Reason>, Fault> {
        let parts = clause.body.conjuncts();
        for (position, &part) in parts.iter().enumerate() {
            if self.probe(clause, instance, &parts[..=position], None)?.is_some() {
                continue;
            }
            let mut text = format!("`{}` is not true", context.sources.excerpt(part.span));
            let (tested, negated) = match &part.kind {
                ExprKind::Not(inner) => (&**inner, true),
                _ => (part, false),
            };
            let mut mentions_free = false;
            part.walk(&mut |expr| {
                mentions_free |= matches!(expr.kind, ExprKind::Variable(id) if clause.free.contains(&id))
            });
            if let ExprKind::Test(test, operand) = &tested.kind
                && let Some(ty) = operand.ty.instance().filter(|_| !mentions_free)
                && let Some(row) = self.probe(clause, instance, &[], Some(operand))?
            {
                let verdict = match (test, negated) {
                    (Test::Holds, true) => "holds",
                    (Test::Holds, false) => "does not hold",
                    (Test::Enabled, true) => "is enabled",
                    (Test::Enabled, false) => "is not enabled",
                    (Test::Violated, true) => "is violated",
                    (Test::Violated, false) => "is not violated",
                };
                text = format!(
                    "{text}: `{}` {verdict}",
                    Printer { spec: self.spec(), symbols: context.symbols }.short(&Instance { ty, row })
                );
            }
            return Ok(Some(Reason { text, span: Some(part.span) }));
        }
        Ok(None)
    }

    /// The row of `value` under some binding that makes all of `parts` true.
    fn probe(
        &mut self,
        clause: &Clause,
        instance: &Instance,
        parts: &[&Expr],
        value: Option<&Expr>,
    ) -> Result<Option<Row>, Fault> {
        let key = (instance.ty, clause.span(), parts.len(), value.map(|value| value.span));
        if !self.probes.contains_key(&key) {
            let parameters: Vec<VarId> = (0..clause.parameters).map(VarId).collect();
            let mut used = Vec::new();
            parts.iter().for_each(|part| {
                part.walk(&mut |expr| {
                    used.extend(
                        clause.free.iter().filter(|&&id| matches!(expr.kind, ExprKind::Variable(other) if other == id)),
                    )
                })
            });
            used.sort_unstable();
            used.dedup();
            let conditions: Vec<(&Expr, bool)> = parts.iter().map(|&part| (part, true)).collect();
            let rule = self.spec().probe(clause, &parameters, &used, &conditions, value)?;
            self.probes.insert(key, self.engine.plan_given(&rule, instance.row.len())?);
        }
        self.engine.first(&self.probes[&key], &instance.row)
    }
}
