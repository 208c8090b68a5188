//! Explains a condition by the parts of it that decide.

use std::rc::Rc;

use eflintc_model::expr::{Expr, ExprKind, Ty, VarId};
use eflintc_model::{Instance, Test};

use super::instance::MOST_WITNESSES;
use super::{Claim, Explainer, Found, Node, Question, Site, compared, remark};
use crate::engine::Fault;

/// `None` when the reasoning goes in a circle.
type Reasons = Result<Option<Vec<Rc<Node>>>, Fault>;

impl Explainer<'_> {
    fn truth(&mut self, site: &Site<'_>, condition: &Expr) -> Result<Option<bool>, Fault> {
        for truth in [true, false] {
            if !self.ask(site, &Question { conditions: &[(condition, truth)], ..Question::default() }, 1)?.is_empty() {
                return Ok(Some(truth));
            }
        }
        Ok(None)
    }

    pub(super) fn is_met(&mut self, site: &Site<'_>) -> Result<bool, Fault> {
        Ok(!self
            .ask(
                site,
                &Question {
                    wanted: &site.clause.free,
                    conditions: &[(&site.clause.body, true)],
                    ..Question::default()
                },
                1,
            )?
            .is_empty())
    }

    pub(super) fn clause(&mut self, site: &Site<'_>) -> Found {
        let (truth, clause) = (self.is_met(site)?, site.clause);
        let because = if truth {
            self.witness(site, &clause.free, &clause.body, true)?
        } else {
            Some(self.near_misses(site, &clause.free, &clause.body)?)
        };
        let Some(because) = because else { return Ok(None) };
        let keyword = if site.cited.is_some() { format!("{} ", clause.role.keyword()) } else { String::new() };
        let text = format!("{keyword}{} is {}", self.quoted(clause.span()), if truth { "true" } else { "not true" });
        self.node(
            text,
            Claim::Clause { clause: site.cited, bindings: site.bindings.clone(), truth },
            Some(clause.span()),
            because,
        )
    }

    /// Why the variables from binding `first` on may have their values: those of infinite types hold.
    pub(super) fn ranges(&mut self, site: &Site<'_>, first: usize) -> Reasons {
        let instances = site.bindings[first..]
            .iter()
            .map(|(variable, row)| Instance::new(site.clause.variables[variable.0].ty, row));
        let infinite: Vec<Instance> = instances.filter(|instance| !self.spec[instance.ty].finite).collect();
        infinite.iter().map(|instance| self.instance(Test::Holds, instance)).collect()
    }

    /// A line for one binding of a quantifier, the new variables being those from `first` on.
    pub(super) fn example(&mut self, site: &Site<'_>, first: usize, body: &Expr) -> Found {
        let (reasons, ranges) = (
            if body.ty == Ty::Bool { self.condition(site, body)? } else { self.operand(site, body)? },
            self.ranges(site, first)?,
        );
        let Some((mut because, ranges)) = reasons.zip(ranges) else { return Ok(None) };
        because.extend(
            ranges
                .into_iter()
                .filter(|range| !because.iter().any(|reason| Rc::ptr_eq(reason, range)))
                .collect::<Vec<_>>(),
        );
        let claim = if body.ty == Ty::Bool { self.part(site, body)? } else { Claim::Remark };
        self.node(format!("with {}", self.shown_bindings(site, first)), claim, None, because)
    }

    fn part(&mut self, site: &Site<'_>, condition: &Expr) -> Result<Claim, Fault> {
        let (mut position, mut found) = (0, false);
        site.clause.body.walk(&mut |expr| {
            found |= std::ptr::eq(expr, condition);
            position += usize::from(!found);
        });
        Ok(Claim::Part {
            clause: site.cited,
            position,
            bindings: site.bindings.clone(),
            truth: self.truth(site, condition)?,
        })
    }

    /// One binding of `variables` that gives `body` the value `truth`.
    fn witness(&mut self, site: &Site<'_>, variables: &[VarId], body: &Expr, truth: bool) -> Reasons {
        if variables.is_empty() {
            return self.condition(site, body);
        }
        // One is nearly always enough, and finding more can take long.
        for most in [1, MOST_WITNESSES] {
            for witness in self.extend(
                site,
                &Question { wanted: variables, conditions: &[(body, truth)], ..Question::default() },
                most,
            )? {
                if let Some(found) = self.example(&witness, site.bindings.len(), body)? {
                    return Ok(Some(vec![found]));
                }
            }
        }
        Ok(None)
    }

    /// For a condition that no binding makes true: the bindings that get furthest through it.
    fn near_misses(&mut self, site: &Site<'_>, variables: &[VarId], body: &Expr) -> Result<Vec<Rc<Node>>, Fault> {
        if variables.is_empty() {
            return Ok(self.condition(site, body)?.unwrap_or_default());
        }
        let parts: Vec<(&Expr, bool)> = body.conjuncts().into_iter().map(|part| (part, true)).collect();
        for length in (0..parts.len()).rev() {
            let examples = self.examples(
                site,
                &Question { wanted: variables, conditions: &parts[..length], ..Question::default() },
                body,
            )?;
            if !examples.is_empty() {
                return Ok(examples);
            }
        }
        let names: Vec<String> =
            variables.iter().map(|variable| format!("`{}`", site.clause.variables[variable.0].name)).collect();
        Ok(vec![remark(format!("there are no values for {}", names.join(" and ")), None)])
    }

    fn examples(&mut self, site: &Site<'_>, question: &Question<'_>, body: &Expr) -> Result<Vec<Rc<Node>>, Fault> {
        let most = self.detail.examples.min(self.detail.lines + 1);
        let (mut found, mut examples) = (self.extend(site, question, most + 1)?, Vec::new());
        let more = found.len() > most;
        found.truncate(most);
        for binding in found {
            examples.extend(self.example(&binding, site.bindings.len(), body)?);
        }
        examples.extend(more.then(|| remark("and so on", None)));
        Ok(examples)
    }

    fn all(&mut self, site: &Site<'_>, conditions: &[&Expr]) -> Reasons {
        let each = conditions
            .iter()
            .map(|condition| self.condition(site, condition))
            .collect::<Result<Option<Vec<_>>, Fault>>()?;
        Ok(each.map(|each| each.concat()))
    }

    /// Why a condition has the value that it has, or none.
    fn condition(&mut self, site: &Site<'_>, expr: &Expr) -> Reasons {
        let mut because = Vec::new();
        let truth = match &expr.kind {
            ExprKind::Bool(_) => return Ok(Some(because)),
            ExprKind::Not(inner) => return self.condition(site, inner),
            ExprKind::When(value, condition) if self.truth(site, condition)? == Some(true) => {
                return self.all(site, &[condition, value]);
            }
            ExprKind::When(_, condition) => return self.condition(site, condition),
            ExprKind::And(parts) | ExprKind::Or(parts) => {
                return self.junction(site, parts, matches!(expr.kind, ExprKind::Or(_)));
            }
            ExprKind::Test(test, operand) => {
                let row = self.ask(site, &Question { value: Some(operand), ..Question::default() }, 1)?.pop();
                let Some(inner) = self.operand(site, operand)? else { return Ok(None) };
                if let Some((ty, row)) = operand.ty.instance().zip(row) {
                    return Ok(self.instance(*test, &Instance { ty, row })?.map(|found| [inner, vec![found]].concat()));
                }
                because = inner;
                None
            }
            _ => self.truth(site, expr)?,
        };
        let mut text = format!(
            "{} {}",
            self.quoted(expr.span),
            truth.map_or("has no value", |truth| if truth { "is true" } else { "is false" })
        );
        match &expr.kind {
            ExprKind::Exists(variables, body) | ExprKind::Forall(variables, body) => {
                let witness = matches!(expr.kind, ExprKind::Exists(..));
                because = match truth {
                    Some(truth) if truth == witness => match self.witness(site, variables, body, witness)? {
                        Some(found) => found,
                        None => return Ok(None),
                    },
                    _ if witness => self.near_misses(site, variables, body)?,
                    _ => self.examples(
                        site,
                        &Question { wanted: variables, conditions: &[(body, true)], ..Question::default() },
                        body,
                    )?,
                };
                // The clause's own line says as much.
                if std::ptr::eq(expr, &site.clause.body) && site.clause.free.is_empty() {
                    return Ok(Some(because));
                }
            }
            ExprKind::Compare(_, left, right) => {
                let mut sides = Vec::new();
                for side in [left, right] {
                    let Some(inner) = self.operand(site, side)? else { return Ok(None) };
                    because.extend(inner);
                    let row = self.ask(site, &Question { value: Some(side), ..Question::default() }, 1)?.pop();
                    sides.extend(row.map(|row| (&**side, row)));
                }
                if let [left, right] = &sides[..]
                    && let Some([left, right]) = compared::written(self.printer(), [left, right])
                {
                    text += &format!(": it compares {left} with {right}");
                }
            }
            _ => {}
        }
        let claim = self.part(site, expr)?;
        Ok(self.node(text, claim, None, because)?.map(|node| vec![node]))
    }

    /// The part that decides an `&&` or `||`, or all the parts if none does.
    fn junction(&mut self, site: &Site<'_>, parts: &[Expr], deciding: bool) -> Reasons {
        let mut is_circular = false;
        for part in parts {
            if self.truth(site, part)? != Some(!deciding) {
                match self.condition(site, part)? {
                    Some(found) => return Ok(Some(found)),
                    None => is_circular = true,
                }
            }
        }
        if is_circular { Ok(None) } else { self.all(site, &parts.iter().collect::<Vec<_>>()) }
    }

    /// What a value rests on: the conditions inside it, and the bindings of its aggregates.
    pub(super) fn operand(&mut self, site: &Site<'_>, expr: &Expr) -> Reasons {
        match &expr.kind {
            _ if expr.ty == Ty::Bool => self.condition(site, expr),
            ExprKind::Aggregate(_, variables, body) => {
                let Some(total) = self.ask(site, &Question { value: Some(expr), ..Question::default() }, 1)?.pop()
                else {
                    return Ok(Some(Vec::new()));
                };
                let because = self.examples(
                    site,
                    &Question { wanted: variables, value: Some(body), ..Question::default() },
                    body,
                )?;
                Ok(self
                    .node(format!("{} is {}", self.quoted(expr.span), total[0]), Claim::Remark, None, because)?
                    .map(|node| vec![node]))
            }
            _ => Ok(expr
                .operands()
                .map(|operand| self.operand(site, operand))
                .collect::<Result<Option<Vec<_>>, Fault>>()?
                .map(|each| each.concat())),
        }
    }
}
