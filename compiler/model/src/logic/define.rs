//! The rules of each type's predicates, and of statements and queries.

use std::sync::Arc;

use eflintc_syntax::{Diagnostic, Limits, Span};

use super::lower::{Lowerer, answering, holding, readiness};
use super::needs::{Gap, none_of};
use super::{Aspect, Definition, Formula, Generator, Logic, Need, Predicate, Rule, Term, Transition, TypeLogic};
use crate::expr::{Clause, Expr, VarId};
use crate::{ClauseRole, Comparison, Kind, Spec, Test, Type, TypeId};

/// A statement or query: once none of its `needs` yields anything, `rule` gives the answer.
#[derive(Clone, Debug)]
pub struct Query {
    pub needs: Vec<Need>,
    pub rule: Rule,
}

fn too_large(span: Option<Span>) -> Diagnostic {
    Diagnostic::error(span, "this is too large once its conditions are written out")
        .with_help("name parts of it with `Fact ... Holds when`, or raise `--max-source-bytes`")
}

impl Logic {
    pub(crate) fn new(types: &[Arc<Type>], limits: Limits) -> Result<Self, Diagnostic> {
        let mut lowerer = Lowerer::new(types, limits.terms());
        let mut lowered = Vec::with_capacity(types.len());
        for (index, ty) in types.iter().enumerate() {
            lowered.push(lowerer.define(TypeId(index as u32)));
            // An empty type still costs its tables.
            if !lowerer.spend(4) {
                return Err(too_large(ty.span));
            }
        }
        let mut logic = Self { types: lowered, strata: Vec::new(), size: limits.terms() - lowerer.budget };
        logic.list_recursive_tests(types);
        logic.strata = logic.stratify(types)?;
        Ok(logic)
    }
}

impl Spec {
    /// The predicate that answers `test` for `ty`, or `None` if the answer is always no.
    pub fn predicate(&self, test: Test, ty: TypeId) -> Option<Predicate> {
        answering(&self[ty], test).map(|aspect| aspect.of(ty))
    }

    pub fn holds(&self, ty: TypeId) -> Predicate {
        holding(&self[ty]).of(ty)
    }

    /// The predicate for holding and meeting the conditions, whatever it synchronises with.
    pub fn ready(&self, ty: TypeId) -> Predicate {
        readiness(&self[ty]).of(ty)
    }

    pub fn enabled(&self, ty: TypeId) -> Predicate {
        self.predicate(Test::Enabled, ty).unwrap_or_else(|| self.ready(ty))
    }

    fn lowering<'a, T>(
        &'a self,
        span: Option<Span>,
        lower: impl FnOnce(&mut Lowerer<'a>) -> T,
    ) -> Result<T, Diagnostic> {
        let mut lowerer = Lowerer::new(self.type_table(), self.limits.terms());
        let result = lower(&mut lowerer);
        if lowerer.spend(1) { Ok(result) } else { Err(too_large(span)) }
    }

    /// A statement's clause. A condition yields an empty row if it is true; anything else yields
    /// its instances, only those that hold if `holding`.
    pub fn query(&self, clause: &Clause, holding: bool) -> Result<Query, Diagnostic> {
        let (Clause { free, body, .. }, span) = (clause, Some(clause.span()));
        self.lowering(span, |lowerer| {
            lowerer.within(clause, None, |lowerer| {
                let (gaps, rule) = match clause.target() {
                    None => {
                        let found = lowerer.some(free, body, true);
                        (lowerer.quantified_gaps(free, body, true), lowerer.rule(Vec::new(), found, span))
                    }
                    Some(id) => {
                        let mut rule = lowerer.yielding(clause);
                        if holding {
                            rule.body = Formula::and([rule.body, lowerer.test(Test::Holds, id, &rule.head)]);
                        }
                        (lowerer.each_gaps(free, body, holding.then_some(Test::Holds)), rule)
                    }
                };
                Query { needs: lowerer.needs(gaps, span), rule }
            })
        })
    }

    /// Yields the instances of `ty` that pass `test`, among those that a variable ranges over.
    /// Without a test, it yields each valid instance whose fields are in their ranges.
    pub fn listing(&self, test: Option<Test>, ty: TypeId) -> Result<Rule, Diagnostic> {
        self.lowering(self[ty].span, |lowerer| {
            let row = lowerer.start(ty);
            let holds =
                if self[ty].kind == Kind::Invariant { Formula::TRUE } else { lowerer.test(Test::Holds, ty, &row) };
            let body = match test {
                Some(test) => Formula::and([lowerer.range(ty, &row), holds, lowerer.test(test, ty, &row)]),
                None => Formula::and([lowerer.field_ranges(ty, &row), lowerer.valid(ty, &row)]),
            };
            lowerer.rule(row, body, self[ty].span)
        })
    }

    /// Yields the instances of `ty` that are stated true.
    pub fn stated_listing(&self, ty: TypeId) -> Result<Rule, Diagnostic> {
        self.lowering(self[ty].span, |lowerer| {
            let row = lowerer.start(ty);
            lowerer.rule(row.clone(), Formula::Atom(Aspect::StatedTrue.of(ty), row), self[ty].span)
        })
    }

    /// Looks into a clause. The first slots hold the rows of `given`, in order. The rule yields
    /// the rows of `wanted` and then of `value`, wherever each condition has the truth beside it.
    pub fn probe(
        &self,
        clause: &Clause,
        given: &[VarId],
        wanted: &[VarId],
        conditions: &[(&Expr, bool)],
        value: Option<&Expr>,
    ) -> Result<Rule, Diagnostic> {
        let span = Some(clause.span());
        self.lowering(span, |lowerer| {
            lowerer.within(clause, None, |lowerer| {
                lowerer.bind(given);
                let mut guard = lowerer.bind(wanted);
                let mut head: Vec<Term> = guard.slots.iter().copied().map(Term::Slot).collect();
                for &(condition, truth) in conditions {
                    guard.conjuncts.push(lowerer.is(condition, truth));
                }
                head.extend(value.into_iter().flat_map(|value| lowerer.value(value, &mut guard)));
                lowerer.rule(head, Formula::and(guard.conjuncts), span)
            })
        })
    }
}

impl<'a> Lowerer<'a> {
    /// Begins a rule whose first slots are a row of `id`.
    fn start(&mut self, id: TypeId) -> Vec<Term> {
        self.slots.clear();
        self.row(id, None)
    }

    fn define(&mut self, id: TypeId) -> TypeLogic {
        let ty = self.ty(id);
        let mut logic = TypeLogic::default();
        let mut set = |aspect: Aspect, definition| logic.definitions[aspect as usize] = definition;
        for stated in [Aspect::StatedTrue, Aspect::StatedFalse] {
            set(stated, Definition { enumerable: true, ..Definition::default() });
        }
        if ty.filtered {
            set(
                Aspect::Valid,
                self.tester(id, |lowerer, row| {
                    let filtered = ty.fields().iter().filter(|field| lowerer.ty(field.ty).filtered);
                    let inner: Vec<Formula> = filtered
                        .map(|field| Formula::Atom(Aspect::Valid.of(field.ty), row[field.columns.clone()].to_vec()))
                        .collect();
                    Formula::and(inner.into_iter().chain([lowerer.all_true(ty.clauses(ClauseRole::Where), id, row)]))
                }),
            );
        }
        if ty.has(ClauseRole::ConditionedBy) {
            set(
                Aspect::Meets,
                self.tester(id, |lowerer, row| lowerer.all_true(ty.clauses(ClauseRole::ConditionedBy), id, row)),
            );
            set(
                Aspect::Ready,
                self.tester(id, |lowerer, row| {
                    Formula::and([lowerer.test(Test::Holds, id, row), lowerer.meets(id, row)])
                }),
            );
        }
        if holding(ty) == Aspect::Holds {
            set(Aspect::Holds, self.holds(id));
        }
        if ty.is_watched() {
            set(Aspect::Violated, Definition { rules: self.violations(id), enumerable: true, eager: false });
        }
        if ty.is_tested() {
            set(Aspect::Tested, self.tested(id));
        }
        if ty.is_tested() && ty.is_watched() {
            set(
                Aspect::TestedViolated,
                Definition { rules: self.breaches(id, Aspect::Tested), ..Definition::default() },
            );
        }
        if ty.kind.is_transition() {
            logic.transition = self.transition(id);
        }
        logic
    }

    fn tester(&mut self, id: TypeId, body: impl FnOnce(&mut Self, &[Term]) -> Formula) -> Definition {
        let row = self.start(id);
        let body = body(self, &row);
        Definition { rules: vec![self.rule(row, body, None)], ..Definition::default() }
    }

    /// True when some binding makes each of the conditions true for `row`.
    pub fn all_true(&mut self, conditions: impl Iterator<Item = &'a Clause>, id: TypeId, row: &[Term]) -> Formula {
        let each = conditions.map(|clause| {
            self.within(clause, Some((id, row)), |lowerer| lowerer.some(&clause.free, &clause.body, true))
        });
        Formula::and(each.collect::<Vec<_>>())
    }

    fn meets(&self, id: TypeId, row: &[Term]) -> Formula {
        if self.ty(id).has(ClauseRole::ConditionedBy) {
            Formula::Atom(Aspect::Meets.of(id), row.to_vec())
        } else {
            Formula::TRUE
        }
    }

    /// Fields with one name are one variable, so they have one value.
    fn field_ranges(&self, id: TypeId, row: &[Term]) -> Formula {
        let (fields, parameters) = (self.ty(id).fields(), self.parameters(id, row));
        Formula::and(parameters.iter().enumerate().map(|(position, (ty, own))| {
            match fields[..position].iter().position(|earlier| earlier.name == fields[position].name) {
                Some(first) => Formula::and(
                    own.iter()
                        .zip(&parameters[first].1)
                        .map(|(a, b)| Formula::Compare(Comparison::Equal, a.clone(), b.clone())),
                ),
                None => self.range(*ty, own),
            }
        }))
    }

    /// The instances that the current clause yields.
    fn yielding(&mut self, clause: &'a Clause) -> Rule {
        let mut guard = self.bind(&clause.free);
        let head = self.value(&clause.body, &mut guard);
        self.rule(head, Formula::and(guard.conjuncts), Some(clause.span()))
    }

    /// Yields `row` where `context` and the clause's condition are true.
    fn conditional(&mut self, clause: &'a Clause, id: TypeId, row: Vec<Term>, context: Formula) -> Rule {
        let condition = self.within(clause, Some((id, &row)), |lowerer| {
            let ranges = lowerer.bind(&clause.free).conjuncts;
            Formula::and(ranges.into_iter().chain([lowerer.is(&clause.body, true)]))
        });
        self.rule(row, Formula::and([context, condition]), Some(clause.span()))
    }

    fn holds(&mut self, id: TypeId) -> Definition {
        let ty = self.ty(id);
        let row = self.start(id);
        let stated = Formula::Atom(Aspect::StatedTrue.of(id), row.clone());
        let stated =
            if ty.filtered { Formula::and([stated, Formula::Atom(Aspect::Valid.of(id), row.clone())]) } else { stated };
        let mut rules = vec![self.rule(row.clone(), stated, None)];
        if ty.holds_by_default() {
            rules.push(self.rule(row, Formula::TRUE, None));
        } else {
            for clause in &ty.clauses {
                match clause.role {
                    ClauseRole::HoldsWhen => {
                        let row = self.start(id);
                        let ranges = self.field_ranges(id, &row);
                        rules.push(self.conditional(clause, id, row, ranges));
                    }
                    ClauseRole::DerivedFrom => {
                        self.slots.clear();
                        rules.push(self.within(clause, None, |lowerer| lowerer.yielding(clause)));
                    }
                    _ => {}
                }
            }
        }
        self.restrict(id, &mut rules[1..]);
        let kept_in_full = !ty.kind.is_transition()
            && crate::spec::size(self.types, id).is_none_or(|size| size <= Logic::SMALL_DOMAIN);
        let eager = kept_in_full && rules.iter().any(Rule::may_overflow);
        Definition { rules, enumerable: ty.finite || !ty.holds_by_default(), eager }
    }

    /// Nothing is derived that is invalid, fails a condition, or is stated false.
    fn restrict(&self, id: TypeId, rules: &mut [Rule]) {
        for Rule { head, body, .. } in rules {
            let denied = Formula::Atom(Aspect::StatedFalse.of(id), head.clone());
            *body = Formula::and([
                std::mem::replace(body, Formula::TRUE),
                self.valid(id, head),
                self.meets(id, head),
                denied.negated(),
            ]);
        }
    }

    /// What is stated or derived, and whatever else passes a `Holds when`.
    fn tested(&mut self, id: TypeId) -> Definition {
        let ty = self.ty(id);
        // A variable's range adds nothing to what passes the test anyway.
        let other = if ty.has(ClauseRole::DerivedFrom) || ty.filtered { Aspect::Holds } else { Aspect::StatedTrue };
        let mut definition = self.tester(id, |_, row| Formula::Atom(other.of(id), row.to_vec()));
        for clause in ty.clauses(ClauseRole::HoldsWhen) {
            let row = self.start(id);
            definition.rules.push(self.conditional(clause, id, row, Formula::TRUE));
        }
        self.restrict(id, &mut definition.rules[1..]);
        definition
    }

    fn violations(&mut self, id: TypeId) -> Vec<Rule> {
        let ty = self.ty(id);
        if ty.kind == Kind::Invariant {
            self.slots.clear();
            // While its input is missing an invariant is not known to be false, unless that is stated.
            let gaps = ty
                .clauses(ClauseRole::HoldsWhen)
                .flat_map(|clause| self.condition_clause_gaps(clause, id, &[]))
                .collect();
            let known = Formula::or([none_of(gaps), Formula::Atom(Aspect::StatedFalse.of(id), Vec::new())]);
            let body = Formula::and([self.test(Test::Holds, id, &[]).negated(), known]);
            return vec![self.rule(Vec::new(), body, ty.span)];
        }
        self.breaches(id, holding(ty))
    }

    /// The rules by which a duty that is in `holding` is violated.
    fn breaches(&mut self, id: TypeId, holding: Aspect) -> Vec<Rule> {
        let rules = self.ty(id).clauses(ClauseRole::ViolatedWhen).map(|clause| {
            let row = self.start(id);
            let holds = Formula::Atom(holding.of(id), row.clone());
            self.conditional(clause, id, row, holds)
        });
        rules.collect()
    }

    fn transition(&mut self, id: TypeId) -> Transition {
        let mut transition = Transition::default();
        if self.any_open {
            let row = self.start(id);
            let gaps = self.ready_gaps(id, &row);
            transition.needs = self.needs(gaps, self.ty(id).span);
        }
        for clause in &self.ty(id).clauses {
            let (ClauseRole::Effect(_) | ClauseRole::SyncsWith, Some(ty)) = (clause.role, clause.target()) else {
                continue;
            };
            let row = self.start(id);
            self.within(clause, Some((id, &row)), |lowerer| {
                let generator = Generator { ty, rule: lowerer.yielding(clause) };
                match clause.role {
                    ClauseRole::Effect(change) => transition.effects.push((change, generator)),
                    _ => transition.syncs.push(generator),
                }
                let gaps = lowerer.each_gaps(&clause.free, &clause.body, None);
                transition.needs.extend(lowerer.needs(gaps, Some(clause.span())));
            });
        }
        transition
    }

    fn needs(&mut self, gaps: Vec<Gap>, span: Option<Span>) -> Vec<Need> {
        let mut needs = Vec::new();
        for Gap { guard, ty, row } in gaps {
            let body = Formula::and(guard.conjuncts);
            if !body.is(false) && self.budget > 0 {
                needs.push(Need {
                    ty,
                    whole_type: row.is_none(),
                    rule: self.rule(row.unwrap_or_default(), body, span),
                });
            }
        }
        needs
    }
}
