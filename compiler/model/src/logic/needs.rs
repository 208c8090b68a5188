//! Which instances of open types an expression needs and does not have.

use super::lower::{Guard, Lowerer};
use super::{Aspect, Formula, Term};
use crate::expr::{Clause, Expr, ExprKind, VarId};
use crate::{ClauseRole, Test, TypeId};

/// How far the needs of `Enabled` are followed along `Syncs with`.
const DEEPEST_SYNC: usize = 32;

/// An input that is missing whenever `guard` can be met.
pub(super) struct Gap {
    pub guard: Guard,
    pub ty: TypeId,
    /// `None` when nothing at all is stated of an infinite type.
    pub row: Option<Vec<Term>>,
}

impl<'a> Lowerer<'a> {
    /// True when `expr` needs no missing input.
    pub fn settled(&mut self, expr: &'a Expr) -> Formula {
        let gaps = self.gaps(expr);
        none_of(gaps)
    }

    /// Narrows `gaps` to when `context`, which is only worked out if there are any, is met.
    fn only_if(&mut self, mut gaps: Vec<Gap>, context: impl FnOnce(&mut Self) -> Guard) -> Vec<Gap> {
        if gaps.is_empty() {
            return gaps;
        }
        let context = context(self);
        let mut size = 0;
        context.conjuncts.iter().for_each(|conjunct| conjunct.walk(super::Polarity::Positive, &mut |_, _| size += 1));
        if !self.spend(size * gaps.len()) {
            return Vec::new();
        }
        for Gap { guard, .. } in &mut gaps {
            guard.slots.splice(..0, context.slots.iter().copied());
            guard.conjuncts.splice(..0, context.conjuncts.iter().cloned());
        }
        gaps
    }

    fn given(&mut self, gaps: Vec<Gap>, condition: impl FnOnce(&mut Self) -> Formula) -> Vec<Gap> {
        self.only_if(gaps, |lowerer| Guard { slots: Vec::new(), conjuncts: vec![condition(lowerer)] })
    }

    fn gaps(&mut self, expr: &'a Expr) -> Vec<Gap> {
        if !self.any_open || !self.spend(1) {
            return Vec::new();
        }
        let mut gaps = Vec::new();
        match &expr.kind {
            ExprKind::When(value, condition) => {
                gaps = self.gaps(condition);
                let later = self.gaps(value);
                gaps.extend(self.given(later, |lowerer| lowerer.is(condition, true)));
            }
            ExprKind::And(parts) | ExprKind::Or(parts) => {
                let going_on = matches!(expr.kind, ExprKind::And(_));
                for (position, part) in parts.iter().enumerate() {
                    let own = self.gaps(part);
                    let earlier = &parts[..position];
                    gaps.extend(self.given(own, |lowerer| {
                        Formula::and(earlier.iter().map(|part| lowerer.is(part, going_on)).collect::<Vec<_>>())
                    }));
                }
            }
            ExprKind::Exists(variables, body) => gaps = self.quantified_gaps(variables, body, true),
            ExprKind::Forall(variables, body) => gaps = self.quantified_gaps(variables, body, false),
            ExprKind::Aggregate(_, variables, body) => gaps = self.each_gaps(variables, body, None),
            ExprKind::Test(test, operand) => gaps = self.tested_gaps(operand, Some(*test)),
            _ => expr.operands().for_each(|operand| gaps.extend(self.gaps(operand))),
        }
        gaps
    }

    /// A binding that gives `body` the value `witness` settles the matter, whatever else is missing.
    pub fn quantified_gaps(&mut self, variables: &[VarId], body: &'a Expr, witness: bool) -> Vec<Gap> {
        let gaps = self.each_gaps(variables, body, None);
        if variables.is_empty() {
            gaps
        } else {
            self.given(gaps, |lowerer| lowerer.some(variables, body, witness).negated())
        }
    }

    /// The gaps of evaluating `body` for every binding, and of putting its values to `test`.
    pub fn each_gaps(&mut self, variables: &[VarId], body: &'a Expr, test: Option<Test>) -> Vec<Gap> {
        if !self.any_open {
            return Vec::new();
        }
        let clause = self.clause.expect("variables belong to a clause");
        let mut gaps: Vec<Gap> = variables.iter().filter_map(|id| self.range_gap(clause.variables[id.0].ty)).collect();
        let ranges = self.bind(variables);
        let inner = self.tested_gaps(body, test);
        gaps.extend(self.only_if(inner, |_| ranges));
        gaps
    }

    pub fn range_gap(&mut self, id: TypeId) -> Option<Gap> {
        let ty = self.ty(id);
        if !ty.open || ty.finite {
            return None;
        }
        let derived = (ty.has_rules() && !ty.holds_by_default()).then_some(Aspect::Holds);
        let aspects = [Aspect::StatedTrue, Aspect::StatedFalse].into_iter().chain(derived);
        let empty = aspects.map(|aspect| {
            let row = self.row(id, None);
            Formula::exists(row.iter().filter_map(Term::slot).collect(), Formula::Atom(aspect.of(id), row)).negated()
        });
        Some(Gap { guard: Guard { slots: Vec::new(), conjuncts: empty.collect() }, ty: id, row: None })
    }

    fn tested_gaps(&mut self, operand: &'a Expr, test: Option<Test>) -> Vec<Gap> {
        let mut gaps = self.gaps(operand);
        if let (Some(test @ (Test::Holds | Test::Enabled)), Some(id)) = (test, operand.ty.instance()) {
            let mut guard = Guard::default();
            let row = self.value(operand, &mut guard);
            let own = if test == Test::Holds { self.holds_gaps(id, &row) } else { self.enabled_gaps(id, &row) };
            gaps.extend(self.only_if(own, |_| guard));
        }
        gaps
    }

    fn holds_gaps(&mut self, id: TypeId, row: &[Term]) -> Vec<Gap> {
        let ty = self.ty(id);
        let mut gaps = Vec::new();
        if ty.holds_by_default() {
            gaps = self.condition_gaps(id, row);
        } else if ty.open {
            gaps.push(Gap { guard: Guard::default(), ty: id, row: Some(row.to_vec()) });
        }
        self.given(gaps, |lowerer| {
            let denied = Formula::Atom(Aspect::StatedFalse.of(id), row.to_vec());
            Formula::and([lowerer.valid(id, row), lowerer.test(Test::Holds, id, row).negated(), denied.negated()])
        })
    }

    /// The gaps of a type's conditions, each reached only if those before it are true.
    fn condition_gaps(&mut self, id: TypeId, row: &[Term]) -> Vec<Gap> {
        let conditions: Vec<&'a Clause> = self.ty(id).clauses(ClauseRole::ConditionedBy).collect();
        self.expand(id, |lowerer, gaps| {
            for (position, &clause) in conditions.iter().enumerate() {
                let own = lowerer.condition_clause_gaps(clause, id, row);
                gaps.extend(
                    lowerer.given(own, |lowerer| lowerer.all_true(conditions[..position].iter().copied(), id, row)),
                );
            }
        })
    }

    pub fn condition_clause_gaps(&mut self, clause: &'a Clause, id: TypeId, row: &[Term]) -> Vec<Gap> {
        self.within(clause, Some((id, row)), |lowerer| lowerer.quantified_gaps(&clause.free, &clause.body, true))
    }

    pub fn ready_gaps(&mut self, id: TypeId, row: &[Term]) -> Vec<Gap> {
        let (mut gaps, conditions) = (self.holds_gaps(id, row), self.condition_gaps(id, row));
        // A rule skips an instance whose conditions lack input, so its not holding settles nothing.
        gaps.extend(self.given(conditions, |lowerer| match lowerer.ty(id).has_rules() {
            true => Formula::and([
                lowerer.valid(id, row),
                Formula::Atom(Aspect::StatedFalse.of(id), row.to_vec()).negated(),
            ]),
            false => lowerer.test(Test::Holds, id, row),
        }));
        gaps
    }

    fn enabled_gaps(&mut self, id: TypeId, row: &[Term]) -> Vec<Gap> {
        let mut gaps = self.ready_gaps(id, row);
        let synced = self.expand(id, |lowerer, gaps| {
            for clause in lowerer.ty(id).clauses(ClauseRole::SyncsWith) {
                gaps.extend(lowerer.within(clause, Some((id, row)), |lowerer| {
                    lowerer.each_gaps(&clause.free, &clause.body, Some(Test::Enabled))
                }));
            }
        });
        gaps.extend(
            self.given(synced, |lowerer| Formula::Atom(super::lower::readiness(lowerer.ty(id)).of(id), row.to_vec())),
        );
        gaps
    }

    /// Looks into the clauses of `id`, unless that is already being done.
    fn expand(&mut self, id: TypeId, collect: impl FnOnce(&mut Self, &mut Vec<Gap>)) -> Vec<Gap> {
        let mut gaps = Vec::new();
        if !self.expanding.contains(&id) && self.expanding.len() < DEEPEST_SYNC {
            self.expanding.push(id);
            collect(self, &mut gaps);
            self.expanding.pop();
        }
        gaps
    }
}

/// True when none of the inputs is missing.
pub(super) fn none_of(gaps: Vec<Gap>) -> Formula {
    Formula::or(gaps.into_iter().map(|gap| gap.guard.and(Formula::TRUE))).negated()
}
