//! Turns typed expressions, which may have no value, into two-valued formulas.
//!
//! `!(a When c)` is not true when `c` is false, so negation cannot be a plain `Not`. Each
//! condition is lowered for the outcome that is asked of it: is it true, or is it false?

use std::sync::Arc;

use eflintc_syntax::Span;

use super::{Aggregate, Aspect, Formula, Interval, Rule, Slot, SlotInfo, Term};
use crate::expr::{Clause, Expr, ExprKind, Ty, VarId};
use crate::{Aggregation, Arithmetic, ClauseRole, Comparison, Primitive, Test, Type, TypeId};

/// What must be true for a value to exist, and the slots that this introduces.
#[derive(Clone, Default)]
pub(super) struct Guard {
    pub slots: Vec<Slot>,
    pub conjuncts: Vec<Formula>,
}

impl Guard {
    /// True if the guard can be met together with `rest`.
    pub fn and(self, rest: Formula) -> Formula {
        Formula::exists(self.slots, Formula::and(self.conjuncts.into_iter().chain([rest])))
    }
}

pub(super) struct Lowerer<'a> {
    pub types: &'a [Arc<Type>],
    pub any_open: bool,
    pub slots: Vec<SlotInfo>,
    pub clause: Option<&'a Clause>,
    /// The row of each variable of the clause.
    rows: Vec<Vec<Term>>,
    /// The transitions whose needs are being expanded.
    pub expanding: Vec<TypeId>,
    /// Terms left to make. At zero, lowering yields nonsense quickly and the caller refuses it.
    pub budget: usize,
}

/// The predicate that says which instances hold: the stated ones, if nothing else comes into it.
pub(super) fn holding(ty: &Type) -> Aspect {
    if ty.has_rules() || ty.filtered || ty.holds_by_default() { Aspect::Holds } else { Aspect::StatedTrue }
}

/// The predicate that says whether a given instance holds.
fn asked(ty: &Type) -> Aspect {
    if ty.is_tested() { Aspect::Tested } else { holding(ty) }
}

/// The simplest predicate that answers `test`, or `None` if the answer is always no.
pub(super) fn answering(ty: &Type, test: Test) -> Option<Aspect> {
    match test {
        Test::Violated if ty.is_watched() && ty.is_tested() => Some(Aspect::TestedViolated),
        Test::Violated => ty.is_watched().then_some(Aspect::Violated),
        Test::Enabled if ty.has(ClauseRole::SyncsWith) => Some(Aspect::Enabled),
        Test::Enabled => Some(readiness(ty)),
        Test::Holds => Some(asked(ty)),
    }
}

pub(super) fn readiness(ty: &Type) -> Aspect {
    if ty.has(ClauseRole::ConditionedBy) { Aspect::Ready } else { asked(ty) }
}

impl<'a> Lowerer<'a> {
    pub fn new(types: &'a [Arc<Type>], budget: usize) -> Self {
        let any_open = types.iter().any(|ty| ty.open);
        Self { types, any_open, slots: Vec::new(), clause: None, rows: Vec::new(), expanding: Vec::new(), budget }
    }

    pub fn ty(&self, id: TypeId) -> &'a Type {
        &self.types[id.index()]
    }

    /// Whether there is budget left for `terms` more.
    pub fn spend(&mut self, terms: usize) -> bool {
        self.budget = self.budget.saturating_sub(terms);
        self.budget > 0
    }

    pub fn rule(&mut self, head: Vec<Term>, body: Formula, span: Option<Span>) -> Rule {
        self.spend(self.slots.len() + 1);
        Rule { slots: self.slots.clone(), head, body, span }
    }

    /// Fresh slots for one instance of `id`, named after `variable` or else after the fields.
    pub fn row(&mut self, id: TypeId, variable: Option<&Arc<str>>) -> Vec<Term> {
        let (ty, first) = (self.ty(id), self.slots.len());
        self.spend(ty.width());
        for leaf in &ty.leaves {
            let name = match variable {
                Some(name) if ty.primitive().is_some() => name.clone(),
                Some(name) => format!("{name} {}", leaf.name).into(),
                None => leaf.name.clone(),
            };
            let hull = self.ty(leaf.ty).values().and_then(|values| values.hull());
            let range = hull.map_or(Interval::INT64, |(low, high)| Interval::new(low, high));
            self.slots.push(SlotInfo { name, primitive: leaf.primitive, ty: Some(leaf.ty), range });
        }
        (first..self.slots.len()).map(Term::Slot).collect()
    }

    /// The rows of a type's parameters within its own `row`.
    pub fn parameters(&self, id: TypeId, row: &[Term]) -> Vec<(TypeId, Vec<Term>)> {
        let ty = self.ty(id);
        let fields = ty.fields().iter().map(|field| (field.ty, row[field.columns.clone()].to_vec()));
        fields.chain(ty.primitive().map(|_| (id, row.to_vec()))).collect()
    }

    /// Runs `lower` on a clause whose parameters are the parts of `owner`.
    pub fn within<T>(
        &mut self,
        clause: &'a Clause,
        owner: Option<(TypeId, &[Term])>,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let parameters = owner.map(|(id, row)| self.parameters(id, row)).unwrap_or_default();
        let mut rows: Vec<Vec<Term>> = parameters.into_iter().map(|(_, row)| row).take(clause.parameters).collect();
        rows.resize(clause.variables.len(), Vec::new());
        let outer = (self.clause.replace(clause), std::mem::replace(&mut self.rows, rows));
        let result = lower(self);
        (self.clause, self.rows) = outer;
        result
    }

    pub fn in_domain(&self, id: TypeId, row: &[Term]) -> Formula {
        Formula::and(self.ty(id).leaves.iter().zip(row).map(|(leaf, term)| {
            match (self.ty(leaf.ty).values(), term.constant()) {
                (None, _) => Formula::TRUE,
                (Some(values), Some(value)) => Formula::truth(values.contains(value)),
                (Some(_), None) => Formula::InDomain(leaf.ty, term.clone()),
            }
        }))
    }

    fn passes_where(&self, id: TypeId, row: &[Term]) -> Formula {
        if self.ty(id).filtered { Formula::Atom(Aspect::Valid.of(id), row.to_vec()) } else { Formula::TRUE }
    }

    pub fn valid(&self, id: TypeId, row: &[Term]) -> Formula {
        Formula::and([self.in_domain(id, row), self.passes_where(id, row)])
    }

    pub fn test(&self, test: Test, id: TypeId, row: &[Term]) -> Formula {
        answering(self.ty(id), test).map_or(Formula::FALSE, |aspect| Formula::Atom(aspect.of(id), row.to_vec()))
    }

    /// True of the rows that a variable of type `id` ranges over.
    pub fn range(&self, id: TypeId, row: &[Term]) -> Formula {
        let ty = self.ty(id);
        if ty.finite {
            return self.valid(id, row);
        }
        if !ty.holds_by_default() {
            return Formula::Atom(holding(ty).of(id), row.to_vec());
        }
        // Endlessly many instances hold, so take the stated ones and those made of what holds.
        let reachable = Formula::and(self.parameters(id, row).iter().map(|(field, row)| self.range(*field, row)));
        let stated = Formula::Atom(Aspect::StatedTrue.of(id), row.to_vec());
        Formula::and([Formula::or([stated, reachable]), self.test(Test::Holds, id, row)])
    }

    /// Gives `variables` fresh slots and says what they range over.
    pub fn bind(&mut self, variables: &[VarId]) -> Guard {
        let mut guard = Guard::default();
        for &id in variables {
            let variable = &self.clause.expect("variables belong to a clause").variables[id.0];
            let row = self.row(variable.ty, Some(&variable.name));
            guard.slots.extend(row.iter().filter_map(Term::slot));
            guard.conjuncts.push(self.range(variable.ty, &row));
            self.rows[id.0] = row;
        }
        guard
    }

    /// The row of a value or instance; what it takes to have one is added to `guard`.
    pub fn value(&mut self, expr: &'a Expr, guard: &mut Guard) -> Vec<Term> {
        let width = expr.ty.instance().map_or(1, |id| self.ty(id).width());
        if !self.spend(width.max(1)) {
            return vec![Term::Int(0); width];
        }
        match &expr.kind {
            ExprKind::Literal(value) if expr.ty == Ty::Value(Primitive::Text) => vec![Term::Text(*value)],
            ExprKind::Literal(value) => vec![Term::Int(*value)],
            ExprKind::Variable(id) => self.rows[id.0].clone(),
            ExprKind::Unwrap(operand) => self.value(operand, guard),
            ExprKind::Build(operands) => {
                let row: Vec<Term> = operands.iter().flat_map(|operand| self.value(operand, guard)).collect();
                guard.conjuncts.extend(expr.ty.instance().map(|id| self.passes_where(id, &row)));
                row
            }
            ExprKind::Field(operand, position) => {
                let columns = operand.ty.instance().map_or(0..0, |id| self.ty(id).fields()[*position].columns.clone());
                self.value(operand, guard)[columns].to_vec()
            }
            ExprKind::Arithmetic(op, left, right) => {
                let (left, right) = (self.value(left, guard).swap_remove(0), self.value(right, guard).swap_remove(0));
                if matches!(op, Arithmetic::Divide | Arithmetic::Remainder) {
                    guard.conjuncts.push(compare(Comparison::NotEqual, right.clone(), Term::Int(0)));
                }
                vec![Term::Arithmetic(*op, Box::new(left), Box::new(right))]
            }
            ExprKind::When(value, condition) if expr.ty != Ty::Bool => {
                guard.conjuncts.push(self.is(condition, true));
                self.value(value, guard)
            }
            ExprKind::Aggregate(op, variables, body) => {
                guard.conjuncts.push(self.settled(expr));
                vec![self.aggregate(*op, variables, body, guard)]
            }
            // A condition has a row only so that `Count` can count it.
            _ => {
                guard.conjuncts.push(self.has_value(expr));
                Vec::new()
            }
        }
    }

    fn aggregate(&mut self, op: Aggregation, variables: &[VarId], body: &'a Expr, guard: &mut Guard) -> Term {
        let mut each = self.bind(variables);
        let row = self.value(body, &mut each);
        let term = row.into_iter().next().filter(|_| op != Aggregation::Count).unwrap_or(Term::Int(1));
        let range = term.interval(&|slot| self.slots[slot].range, &mut false).aggregated(op).clamped();
        let name = match op {
            Aggregation::Count => "count",
            Aggregation::Sum => "sum",
            Aggregation::Max => "max",
            Aggregation::Min => "min",
        };
        let result = self.slots.len();
        self.slots.push(SlotInfo { name: name.into(), primitive: Primitive::Int, ty: None, range });
        guard.slots.push(result);
        let aggregate = Aggregate { op, slots: each.slots, body: Formula::and(each.conjuncts), term, result };
        guard.conjuncts.push(Formula::Aggregate(Box::new(aggregate)));
        Term::Slot(result)
    }

    /// True when the condition has a value and that value is `truth`.
    pub fn is(&mut self, expr: &'a Expr, truth: bool) -> Formula {
        if !self.spend(1) {
            return Formula::FALSE;
        }
        let mut guard = Guard::default();
        match &expr.kind {
            ExprKind::Bool(value) => Formula::truth(*value == truth),
            ExprKind::Not(operand) => self.is(operand, !truth),
            ExprKind::When(value, condition) => Formula::and([self.is(condition, true), self.is(value, truth)]),
            ExprKind::And(parts) | ExprKind::Or(parts) => {
                if matches!(expr.kind, ExprKind::And(_)) == truth {
                    return Formula::and(parts.iter().map(|part| self.is(part, truth)).collect::<Vec<_>>());
                }
                // One part decides, provided that those before it have values.
                let (mut alternatives, mut reached) = (Vec::new(), Formula::TRUE);
                for (position, part) in parts.iter().enumerate() {
                    self.spend(reached.conjuncts().len());
                    alternatives.push(Formula::and([reached.clone(), self.is(part, truth)]));
                    if position + 1 < parts.len() && self.budget > 0 {
                        reached = Formula::and([reached, self.has_value(part)]);
                    }
                }
                Formula::or(alternatives)
            }
            ExprKind::Compare(op, left, right) if left.ty == Ty::Bool => {
                let same = (*op == Comparison::Equal) == truth;
                Formula::or([true, false].map(|side| Formula::and([self.is(left, side), self.is(right, side == same)])))
            }
            ExprKind::Compare(op, left, right) => {
                let op = if truth { *op } else { op.negated() };
                let (left, right) = (self.value(left, &mut guard), self.value(right, &mut guard));
                let columns = left.into_iter().zip(right).map(|(left, right)| compare(op, left, right));
                guard.and(if op == Comparison::NotEqual { Formula::or(columns) } else { Formula::and(columns) })
            }
            ExprKind::Test(test, operand) => {
                let row = self.value(operand, &mut guard);
                let answer = operand.ty.instance().map_or(Formula::FALSE, |id| self.test(*test, id, &row));
                if truth { guard.and(answer) } else { Formula::and([guard.and(answer.negated()), self.settled(expr)]) }
            }
            ExprKind::Exists(variables, body) | ExprKind::Forall(variables, body) => {
                let witness = matches!(expr.kind, ExprKind::Exists(..));
                let found = self.some(variables, body, witness);
                if truth == witness { found } else { Formula::and([found.negated(), self.settled(expr)]) }
            }
            _ => Formula::FALSE,
        }
    }

    /// True when some binding of `variables` gives `body` the value `truth`.
    pub fn some(&mut self, variables: &[VarId], body: &'a Expr, truth: bool) -> Formula {
        let guard = self.bind(variables);
        guard.and(self.is(body, truth))
    }

    /// True when a condition is true or false.
    fn has_value(&mut self, expr: &'a Expr) -> Formula {
        if !self.spend(1) {
            return Formula::FALSE;
        }
        match &expr.kind {
            ExprKind::Not(operand) => self.has_value(operand),
            ExprKind::When(value, condition) => Formula::and([self.is(condition, true), self.has_value(value)]),
            ExprKind::And(parts) | ExprKind::Or(parts) => {
                // A part without a value matters only if no earlier part decides.
                let deciding = matches!(expr.kind, ExprKind::Or(_));
                let mut conjuncts = Vec::new();
                for (position, part) in parts.iter().enumerate() {
                    let defined = self.has_value(part);
                    if !defined.is(true) && self.budget > 0 {
                        let decided: Vec<Formula> =
                            parts[..position].iter().map(|earlier| self.is(earlier, deciding)).collect();
                        conjuncts.push(Formula::or(decided.into_iter().chain([defined])));
                    }
                }
                Formula::and(conjuncts)
            }
            ExprKind::Compare(..) | ExprKind::Test(..) => {
                let mut guard = Guard::default();
                expr.operands().for_each(|operand| drop(self.value(operand, &mut guard)));
                // An aggregate always has a value, so one that nothing else reads is left out.
                if guard.conjuncts.iter().all(|conjunct| conjunct.is(true) || matches!(conjunct, Formula::Aggregate(_)))
                {
                    guard = Guard::default();
                }
                Formula::and([guard.and(Formula::TRUE), self.settled(expr)])
            }
            _ => self.settled(expr),
        }
    }
}

fn compare(op: Comparison, left: Term, right: Term) -> Formula {
    match (op, left.constant().zip(right.constant())) {
        (Comparison::Equal | Comparison::NotEqual, Some((left, right))) => {
            Formula::truth((left == right) == (op == Comparison::Equal))
        }
        _ => Formula::Compare(op, left, right),
    }
}
