//! Why something is a breach, or is not allowed, in a few sentences. And by when a duty has to be met.

use eflintc_interp::{Claim, Explanation};
use eflintc_model::expr::{Expr, ExprKind, VarId};
use eflintc_model::{ClauseRole, Comparison, Instance, Row, Test};

use super::Speaker;
use super::condition::Reading;

const MOST_REASONS: usize = 6;

impl Speaker<'_> {
    /// The conditions that decide, each as the statement that is true.
    pub fn reasons(self, why: &Explanation) -> Vec<String> {
        let subject = if let Claim::Test { instance, .. } = &why.claim { Some(instance) } else { None };
        let mut reasons = Vec::new();
        why.because.iter().for_each(|reason| self.gather(reason, subject, &mut reasons));
        if reasons.is_empty() && matches!(why.claim, Claim::Test { truth: false, .. }) {
            reasons.push("nothing in the agreement allows it, with these values and at this point".into());
        }
        reasons.truncate(MOST_REASONS);
        reasons
    }

    fn gather(self, why: &Explanation, subject: Option<&Instance>, reasons: &mut Vec<String>) {
        let own = match &why.claim {
            Claim::Test { instance, .. } if Some(instance) == subject => return,
            Claim::Test { instance, .. } if self.wording.clock.is_some_and(|clock| clock.fact == instance.ty) => return,
            Claim::Test { test, instance, truth } => Some(self.verdict(*test, instance, *truth)),
            Claim::Missing(instance) => Some(format!("it has not been recorded whether {}", self.sentence(instance))),
            Claim::Part { clause: Some((ty, clause)), position, bindings, truth: Some(truth) } => {
                let reading = Reading { speaker: self, clause: &self.spec[*ty].clauses[*clause], bindings };
                let part = nth_part(&reading.clause.body, *position);
                let is_told_below =
                    |part: &&Expr| !matches!(part.kind, ExprKind::Compare(..)) && why.because.iter().any(has_claim);
                part.filter(|part| !is_told_below(part)).map(|part| reading.condition(part, *truth))
            }
            Claim::Clause { clause: Some((ty, clause)), bindings, truth } if !why.because.iter().any(has_claim) => {
                let reading = Reading { speaker: self, clause: &self.spec[*ty].clauses[*clause], bindings };
                let is_constant = matches!(reading.clause.body.kind, ExprKind::Bool(_));
                (!is_constant).then(|| reading.condition(&reading.clause.body, *truth))
            }
            _ => None,
        };
        match own {
            Some(reason) if !reasons.iter().any(|earlier| earlier.ends_with(&reason)) => reasons.push(reason),
            Some(_) => {}
            None => why.because.iter().for_each(|reason| self.gather(reason, subject, reasons)),
        }
    }

    fn verdict(self, test: Test, instance: &Instance, truth: bool) -> String {
        let not = if truth { "" } else { "not " };
        match test {
            Test::Holds if truth => self.sentence(instance),
            Test::Holds => self.denied(instance.ty, &self.fields(instance)),
            Test::Enabled => format!("it is {not}allowed that {}", self.sentence(instance)),
            Test::Violated => format!("this duty is {not}in breach: {}", self.sentence(instance)),
        }
    }

    /// The last tick at which a duty can be met, if a clause plainly compares the clock with its fields.
    pub fn deadline(self, duty: &Instance) -> Option<i64> {
        let (ty, clock) = (&self.spec[duty.ty], self.wording.clock?);
        let rows = ty.fields().iter().map(|field| Row::from_slice(&duty.row[field.columns.clone()]));
        let bindings: Vec<(VarId, Row)> = (0..).map(VarId).zip(rows).collect();
        let each = ty.clauses(ClauseRole::ViolatedWhen).map(|clause| {
            let ExprKind::Compare(comparison, left, right) = &clause.body.kind else { return None };
            let is_clock = |side: &Expr| {
                let inner = if let ExprKind::Unwrap(inner) = &side.kind { inner } else { side };
                matches!(inner.kind, ExprKind::Variable(id) if id.0 >= clause.parameters)
                    && inner.ty.instance() == Some(clock.fact)
            };
            let (limit, is_late_on_it) = match comparison {
                Comparison::Greater | Comparison::GreaterOrEqual if is_clock(left) => {
                    (right, *comparison == Comparison::GreaterOrEqual)
                }
                Comparison::Less | Comparison::LessOrEqual if is_clock(right) => {
                    (left, *comparison == Comparison::LessOrEqual)
                }
                _ => return None,
            };
            Reading { speaker: self, clause, bindings: &bindings }
                .row(limit)?
                .first()?
                .checked_sub(is_late_on_it.into())
        });
        each.collect::<Option<Vec<i64>>>()?.into_iter().min()
    }
}

fn has_claim(why: &Explanation) -> bool {
    why.claim != Claim::Remark || why.because.iter().any(has_claim)
}

fn nth_part(whole: &Expr, position: usize) -> Option<&Expr> {
    let mut parts = Vec::new();
    whole.walk(&mut |part| parts.push(part));
    parts.get(position).copied()
}
