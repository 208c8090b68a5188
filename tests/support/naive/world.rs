//! The value of an expression in one state.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_model::expr::{Clause, Expr, ExprKind, VarId};
use eflintc_model::{
    Aggregation, Arithmetic, ClauseRole, Comparison, Instance, Kind, Reading, Row, Spec, Test, TypeId,
};

use super::{Bindings, Halt, Set};

/// A state in which what is derived can differ outside and under negation.
#[derive(Clone, Copy)]
pub struct World<'a> {
    pub spec: &'a Spec,
    pub stated: &'a BTreeMap<Instance, bool>,
    pub derived: [&'a Set; 2],
    /// How many instances are being tested, one for the sake of the next.
    pub tests: usize,
}

const DEEPEST_TEST: usize = 8;

pub fn no_value_is_false(result: Result<bool, Halt>) -> Result<bool, Halt> {
    if result == Err(Halt::NoValue) { Ok(false) } else { result }
}

/// In a derivation or violation check, missing input only skips the binding.
pub fn skipping(result: Result<bool, Halt>) -> Result<bool, Halt> {
    if result == Err(Halt::Missing) { Ok(false) } else { no_value_is_false(result) }
}

impl World<'_> {
    pub fn negated(self) -> Self {
        Self { derived: [self.derived[1], self.derived[0]], ..self }
    }

    pub fn parameters(self, instance: &Instance, clause: &Clause) -> Bindings {
        let ty = &self.spec[instance.ty];
        let rows = ty
            .fields()
            .iter()
            .map(|field| Row::from_slice(&instance.row[field.columns.clone()]))
            .chain(ty.primitive().map(|_| instance.row.clone()));
        let mut bindings: Bindings = rows.take(clause.parameters).collect();
        bindings.resize(clause.variables.len(), Row::new());
        bindings
    }

    pub fn condition(self, clause: &Clause, instance: &Instance) -> Result<bool, Halt> {
        self.some(clause, &clause.free, &clause.body, true, &self.parameters(instance, clause))
    }

    pub fn passes_where(self, instance: &Instance) -> Result<bool, Halt> {
        let ty = &self.spec[instance.ty];
        for field in ty.fields() {
            if !self.passes_where(&Instance::new(field.ty, &instance.row[field.columns.clone()]))? {
                return Ok(false);
            }
        }
        ty.clauses(ClauseRole::Where)
            .try_fold(true, |so_far, clause| Ok(so_far && skipping(self.condition(clause, instance))?))
    }

    pub fn valid(self, instance: &Instance) -> Result<bool, Halt> {
        Ok(self.spec.in_domain(instance.ty, &instance.row) && self.passes_where(instance)?)
    }

    pub fn meets(self, instance: &Instance) -> Result<bool, Halt> {
        self.spec[instance.ty]
            .clauses(ClauseRole::ConditionedBy)
            .try_fold(true, |so_far, clause| Ok(so_far && self.condition(clause, instance)?))
    }

    pub fn holds(self, instance: &Instance) -> Result<bool, Halt> {
        let ty = &self.spec[instance.ty];
        match self.stated.get(instance) {
            _ if !self.valid(instance)? => Ok(false),
            Some(&truth) => Ok(truth),
            None if ty.holds_by_default() => self.meets(instance),
            None if self.derived[0].contains(instance) => Ok(true),
            None if self.passes_test(instance)? => Ok(true),
            None if ty.open => Err(Halt::Missing),
            None => Ok(false),
        }
    }

    fn passes_test(self, instance: &Instance) -> Result<bool, Halt> {
        let (ty, deeper) = (&self.spec[instance.ty], Self { tests: self.tests + 1, ..self });
        if ty.reading != Reading::Tested || ty.finite {
            return Ok(false);
        } else if self.tests > DEEPEST_TEST {
            return Err(Halt::Undecided);
        }
        let mut clauses = ty.clauses(ClauseRole::HoldsWhen);
        Ok(clauses.try_fold(false, |so_far, clause| Ok(so_far || skipping(deeper.condition(clause, instance))?))?
            && skipping(deeper.meets(instance))?)
    }

    pub fn ready(self, instance: &Instance) -> Result<bool, Halt> {
        let (holds, denied) = (self.holds(instance)?, self.stated.get(instance) == Some(&false));
        if self.spec[instance.ty].has_rules()
            && !denied
            && self.valid(instance)?
            && self.meets(instance) == Err(Halt::Missing)
        {
            return Err(Halt::Missing);
        }
        Ok(holds && self.meets(instance)?)
    }

    pub fn yields(self, role: ClauseRole, instance: &Instance) -> Result<Vec<Instance>, Halt> {
        let each =
            self.spec[instance.ty].clauses(role).map(|clause| self.generate(clause, self.parameters(instance, clause)));
        Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub fn enabled(self, instance: &Instance) -> Result<bool, Halt> {
        let (mut seen, mut pending) = (Set::new(), vec![instance.clone()]);
        while let Some(next) = pending.pop() {
            if seen.insert(next.clone()) {
                let synchronises = seen.len() > 1 || self.spec[next.ty].has(ClauseRole::SyncsWith);
                let unordered = |halt| if halt == Halt::Missing && synchronises { Halt::Undecided } else { halt };
                if !self.ready(&next).map_err(unordered)? {
                    // Which comes first, a disabled instance or a missing input, is left open.
                    return if seen.len() > 1 && self.spec.types().any(|(_, ty)| ty.open) {
                        Err(Halt::Undecided)
                    } else {
                        Ok(false)
                    };
                }
                pending.extend(self.negated().yields(ClauseRole::SyncsWith, &next).map_err(unordered)?);
            }
        }
        Ok(true)
    }

    pub fn violated(self, instance: &Instance) -> Result<bool, Halt> {
        let ty = &self.spec[instance.ty];
        if ty.kind == Kind::Invariant {
            let is_unknown =
                ty.clauses(ClauseRole::HoldsWhen).any(|clause| self.condition(clause, instance) == Err(Halt::Missing));
            return Ok(!skipping(self.negated().holds(instance))?
                && (!is_unknown || self.stated.get(instance) == Some(&false)));
        }
        let holds = skipping(self.holds(instance))?;
        ty.clauses(ClauseRole::ViolatedWhen)
            .try_fold(false, |so_far, clause| Ok(so_far || holds && skipping(self.condition(clause, instance))?))
    }

    pub fn products(self, parts: impl Iterator<Item = Result<Vec<Row>, Halt>>) -> Result<Vec<Row>, Halt> {
        parts.into_iter().try_fold(vec![Row::new()], |rows, part| {
            let part = part?;
            Ok(rows
                .iter()
                .flat_map(|row| part.iter().map(move |more| row.iter().chain(more).copied().collect()))
                .collect())
        })
    }

    /// `lenient` ranges over nothing, instead of reporting a type as missing.
    pub fn range(self, id: TypeId, lenient: bool) -> Result<Vec<Row>, Halt> {
        let ty = &self.spec[id];
        let of_type = |instance: &&Instance| instance.ty == id;
        let mut candidates: BTreeSet<Row> =
            self.stated.keys().chain(self.derived[0]).filter(of_type).map(|instance| instance.row.clone()).collect();
        if let Some(values) = ty.values() {
            candidates.extend(values.iter().map(|value| Row::from_slice(&[value])));
        } else if ty.finite || ty.holds_by_default() {
            candidates.extend(self.products(ty.fields().iter().map(|field| self.range(field.ty, true)))?);
        } else if ty.open && candidates.is_empty() && !lenient {
            return Err(Halt::Missing);
        }
        let mut rows = Vec::new();
        for instance in candidates.into_iter().map(|row| Instance { ty: id, row }) {
            if if ty.finite { self.valid(&instance)? } else { skipping(self.holds(&instance))? } {
                rows.push(instance.row);
            }
        }
        Ok(rows)
    }

    pub fn bindings(
        self,
        clause: &Clause,
        variables: &[VarId],
        outer: &Bindings,
        lenient: bool,
    ) -> Result<Vec<Bindings>, Halt> {
        variables.iter().try_fold(vec![outer.clone()], |all, variable| {
            let rows = self.range(clause.variables[variable.0].ty, lenient)?;
            if all.len() * rows.len() > 20_000 {
                return Err(Halt::Undecided);
            }
            let bind = |bindings: &Bindings, row: &Row| {
                [&bindings[..variable.0], std::slice::from_ref(row), &bindings[variable.0 + 1..]].concat()
            };
            Ok(all.iter().flat_map(|bindings| rows.iter().map(move |row| bind(bindings, row))).collect())
        })
    }

    /// Whether some binding gives `body` the value `witness`. One that does outweighs missing input.
    pub fn some(
        self,
        clause: &Clause,
        variables: &[VarId],
        body: &Expr,
        witness: bool,
        outer: &Bindings,
    ) -> Result<bool, Halt> {
        let ranging = if witness { self } else { self.negated() };
        let mut answer = Ok(false);
        for bindings in ranging.bindings(clause, variables, outer, false)? {
            match self.truth(clause, body, &bindings) {
                Ok(truth) if truth == witness => answer = Ok(true),
                Err(Halt::Missing) if answer == Ok(false) => answer = Err(Halt::Missing),
                Ok(_) | Err(Halt::NoValue | Halt::Missing) => {}
                Err(halt) => return Err(halt),
            }
        }
        answer
    }

    pub fn values(self, clause: &Clause, variables: &[VarId], body: &Expr, outer: &Bindings) -> Result<Vec<Row>, Halt> {
        let each = self
            .bindings(clause, variables, outer, false)?
            .into_iter()
            .map(|bindings| self.value(clause, body, &bindings));
        each.filter(|value| *value != Err(Halt::NoValue)).collect()
    }

    pub fn generate(self, clause: &Clause, bindings: Bindings) -> Result<Vec<Instance>, Halt> {
        let ty = clause.target().expect("it yields instances");
        Ok(self
            .values(clause, &clause.free, &clause.body, &bindings)?
            .into_iter()
            .map(|row| Instance { ty, row })
            .collect())
    }

    pub fn truth(self, clause: &Clause, expr: &Expr, bindings: &Bindings) -> Result<bool, Halt> {
        Ok(self.value(clause, expr, bindings)?[0] == 1)
    }

    /// Every operand is evaluated, and missing input outweighs having no value.
    pub fn operands(self, clause: &Clause, expr: &Expr, bindings: &Bindings) -> Result<Vec<Row>, Halt> {
        let values: Vec<_> = expr.operands().map(|operand| self.value(clause, operand, bindings)).collect();
        values
            .iter()
            .find_map(|value| value.as_ref().err().filter(|halt| **halt != Halt::NoValue))
            .map_or(Ok(()), |halt| Err(*halt))?;
        values.into_iter().collect()
    }

    /// A condition's value is the row `[0]` or `[1]`.
    pub fn value(self, clause: &Clause, expr: &Expr, bindings: &Bindings) -> Result<Row, Halt> {
        let one = |value: i64| Row::from_slice(&[value]);
        let truth = |expr: &Expr| self.truth(clause, expr, bindings);
        Ok(match &expr.kind {
            ExprKind::Bool(truth) => one((*truth).into()),
            ExprKind::Literal(value) => one(*value),
            ExprKind::Variable(variable) => bindings[variable.0].clone(),
            ExprKind::Unwrap(inner) => self.value(clause, inner, bindings)?,
            ExprKind::Build(_) => {
                let instance = Instance {
                    ty: expr.ty.instance().expect("typed"),
                    row: self.operands(clause, expr, bindings)?.into_iter().flatten().collect(),
                };
                self.passes_where(&instance)?.then_some(instance.row).ok_or(Halt::NoValue)?
            }
            ExprKind::Field(inner, position) => Row::from_slice(
                &self.value(clause, inner, bindings)?
                    [self.spec[inner.ty.instance().expect("typed")].fields()[*position].columns.clone()],
            ),
            ExprKind::Arithmetic(op, ..) => {
                let operands = self.operands(clause, expr, bindings)?;
                let (a, b) = (i128::from(operands[0][0]), i128::from(operands[1][0]));
                let floor = || (b != 0).then(|| (a * b.signum()).div_euclid(b.abs())).ok_or(Halt::NoValue);
                let exact = match op {
                    Arithmetic::Add => a + b,
                    Arithmetic::Subtract => a - b,
                    Arithmetic::Multiply => a * b,
                    Arithmetic::Divide => floor()?,
                    Arithmetic::Remainder => a - b * floor()?,
                };
                // Rows have no room for more. The random contracts test what happens beyond 64 bits.
                one(exact.try_into().map_err(|_| Halt::Undecided)?)
            }
            ExprKind::Compare(op, ..) => {
                let operands = self.operands(clause, expr, bindings)?;
                let (a, b) = (&operands[0], &operands[1]);
                one(i64::from(match op {
                    Comparison::Equal => a == b,
                    Comparison::NotEqual => a != b,
                    Comparison::Less => a < b,
                    Comparison::LessOrEqual => a <= b,
                    Comparison::Greater => a > b,
                    Comparison::GreaterOrEqual => a >= b,
                }))
            }
            ExprKind::Not(inner) => one((!self.negated().truth(clause, inner, bindings)?).into()),
            ExprKind::And(parts) => one(parts.iter().try_fold(true, |so_far, part| Ok(so_far && truth(part)?))?.into()),
            ExprKind::Or(parts) => one(parts.iter().try_fold(false, |so_far, part| Ok(so_far || truth(part)?))?.into()),
            ExprKind::When(value, condition) => {
                truth(condition)?.then(|| self.value(clause, value, bindings)).ok_or(Halt::NoValue)??
            }
            ExprKind::Test(test, inner) => {
                let instance =
                    Instance { ty: inner.ty.instance().expect("typed"), row: self.value(clause, inner, bindings)? };
                one(self.test(*test, &instance)?.into())
            }
            ExprKind::Exists(variables, body) => one(self.some(clause, variables, body, true, bindings)?.into()),
            ExprKind::Forall(variables, body) => one((!self.some(clause, variables, body, false, bindings)?).into()),
            ExprKind::Aggregate(op, variables, body) => {
                let values = self.values(clause, variables, body, bindings)?;
                let numbers = || values.iter().map(|row| row[0]);
                one(match op {
                    Aggregation::Count => values.len() as i64,
                    Aggregation::Sum => numbers().try_fold(0, i64::checked_add).ok_or(Halt::Undecided)?,
                    Aggregation::Max => numbers().max().unwrap_or(0),
                    Aggregation::Min => numbers().min().unwrap_or(0),
                })
            }
        })
    }

    pub fn test(self, test: Test, instance: &Instance) -> Result<bool, Halt> {
        match test {
            Test::Holds => self.holds(instance),
            Test::Enabled => self.enabled(instance),
            Test::Violated => self.violated(instance),
        }
    }

    /// What the rules of `id` give in one step.
    pub fn consequences(self, id: TypeId) -> Result<Set, Halt> {
        let (ty, mut candidates) = (&self.spec[id], Set::new());
        for clause in ty.clauses(ClauseRole::DerivedFrom) {
            for bindings in self.bindings(clause, &clause.free, &vec![Row::new(); clause.variables.len()], true)? {
                match self.value(clause, &clause.body, &bindings) {
                    Ok(row) => _ = candidates.insert(Instance { ty: id, row }),
                    Err(halt) => _ = skipping(Err(halt))?,
                }
            }
        }
        for clause in ty.clauses(ClauseRole::HoldsWhen) {
            let fields = ty.fields().iter().map(|field| field.ty).chain(ty.primitive().map(|_| id));
            for instance in self
                .products(fields.map(|field| self.range(field, true)))?
                .into_iter()
                .map(|row| Instance { ty: id, row })
            {
                if skipping(self.condition(clause, &instance))? {
                    candidates.insert(instance);
                }
            }
        }
        let mut derived = Set::new();
        for instance in
            candidates.into_iter().filter(|instance| !ty.holds_by_default() && !self.stated.contains_key(instance))
        {
            if self.valid(&instance)? && skipping(self.meets(&instance))? {
                derived.insert(instance);
            }
        }
        Ok(derived)
    }
}
