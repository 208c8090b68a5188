//! Works out what the statements of a phrase ask or request.

use eflintc_model::expr::Clause;
use eflintc_model::logic::Query;
use eflintc_model::{Instance, Operand, Row, Statement, StatementKind, Test};
use eflintc_syntax::Diagnostic;

use super::{Context, Interpreter};
use crate::engine::Fault;
use crate::step::{Halt, require};
use crate::{Answer, Error, Outcome, Reply, Request};

impl Interpreter {
    pub(super) fn statements(&mut self, statements: &[Statement], context: Context<'_>) -> Result<Outcome, Error> {
        self.transact(context, |interpreter, outcome| {
            let mut requests = Vec::new();
            for statement in statements {
                let reply = match statement.kind {
                    StatementKind::Query { negated } | StatementKind::Assert { negated } => {
                        Reply::Truth(interpreter.is_true(statement, context)? != negated)
                    }
                    StatementKind::WasViolated { negated } => {
                        Reply::Truth(interpreter.past_violations.iter().any(|past| matches(statement, past)) != negated)
                    }
                    StatementKind::List { holding } => Reply::Instances(interpreter.instances(statement, holding)?),
                    StatementKind::State(_) | StatementKind::Trigger => {
                        let instances = interpreter.instances(statement, false)?;
                        if instances.is_empty() && statement.literal().is_some() {
                            outcome.warnings.push(Diagnostic::warning(
                                statement.span,
                                "this does nothing: a `Where` condition rules the instance out",
                            ));
                        }
                        if instances.is_empty()
                            && statement.literal().is_none()
                            && statement.kind == StatementKind::Trigger
                        {
                            outcome.warnings.push(Diagnostic::warning(
                                statement.span,
                                "this performs nothing: no values of its variables fit",
                            ));
                        }
                        requests.extend(instances.into_iter().map(|instance| match statement.kind {
                            StatementKind::State(change) => Request::State(change, instance),
                            _ => Request::Trigger(instance),
                        }));
                        if requests.len() > interpreter.engine.most_per_step() {
                            return Err(Fault::TooMany(Some(statement.span), interpreter.engine.most_per_step()).into());
                        }
                        continue;
                    }
                };
                outcome.answers.push(Answer { span: statement.span, reply });
            }
            interpreter.perform(requests, outcome, context)
        })
    }

    fn query(&mut self, clause: &Clause, holding: bool) -> Result<Vec<Row>, Halt> {
        let Query { needs, rule } = self.spec().query(clause, holding).map_err(Fault::from)?;
        for need in &needs {
            let plans = self.engine.plan(&need.rule, &[], None)?;
            require(&self.engine, need, &plans, &[])?;
        }
        let plans = self.engine.plan(&rule, &[], None)?;
        Ok(if rule.head.is_empty() {
            self.engine.decide(&plans)?.then(Row::new).into_iter().collect()
        } else {
            self.engine.rows(&plans, &[])?
        })
    }

    fn is_true(&mut self, statement: &Statement, context: Context<'_>) -> Result<bool, Halt> {
        match &statement.operand {
            Operand::Clause(clause) => Ok(!self.query(clause, false)?.is_empty()),
            Operand::Ground(Instance { ty, .. }) | Operand::Pattern(ty, _) => {
                let holding = self.list(Test::Holds, *ty, context).map_err(|error| Fault::Refused(error.diagnostic))?;
                Ok(holding.iter().any(|instance| matches(statement, instance)))
            }
        }
    }

    fn instances(&mut self, statement: &Statement, holding: bool) -> Result<Vec<Instance>, Halt> {
        Ok(match (&statement.operand, statement.target()) {
            (Operand::Ground(instance), _) => vec![instance.clone()],
            (Operand::Clause(clause), Some(ty)) => {
                self.query(clause, holding)?.into_iter().map(|row| Instance { ty, row }).collect()
            }
            _ => Vec::new(),
        })
    }
}

fn matches(statement: &Statement, instance: &Instance) -> bool {
    match &statement.operand {
        Operand::Pattern(ty, pattern) => {
            *ty == instance.ty
                && pattern.iter().zip(&instance.row).all(|(wanted, value)| wanted.is_none_or(|wanted| wanted == *value))
        }
        Operand::Ground(ground) => ground == instance,
        Operand::Clause(_) => false,
    }
}
