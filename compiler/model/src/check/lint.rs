//! Warnings that need the whole program: legal, but seldom what the author meant.

use eflintc_syntax::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::expr::{Clause, Expr, ExprKind, VarId};
use crate::{
    Aggregation, Change, ClauseRole, Field, Kind, Operand, Phrase, Row, Spec, Statement, StatementKind, Type, TypeId,
};

pub(crate) fn lint(spec: &Spec, phrases: &[Phrase], diagnostics: &mut Vec<Diagnostic>) {
    let clauses = || spec.types().flat_map(|(_, ty)| &ty.clauses);
    let effects =
        clauses().filter(|clause| clause.role == ClauseRole::Effect(Change::Create)).filter_map(Clause::target);
    let statements = || phrases.iter().flat_map(|phrase| &phrase.statements);
    let stated = statements().filter(|statement| statement.kind == StatementKind::State(Change::Create));
    let created: FxHashSet<TypeId> = effects.chain(stated.filter_map(|statement| statement.target())).collect();

    for (id, ty) in spec.types() {
        if ty.kind == Kind::Act && !ty.has_rules() && !ty.open && !created.contains(&id) {
            diagnostics.push(never_enabled(ty));
        }
    }
    let origins = Origins::of(spec, phrases);
    diagnostics.extend(spec.types().filter_map(|(id, _)| takes_no_new_value(spec, id, &created, &origins)));
    diagnostics.extend(spec.types().filter_map(|(_, ty)| never_breached(spec, ty, &created)));
    // Statements before the last declaration were checked against other types.
    let last_declaration = phrases.iter().rposition(|phrase| phrase.spec.is_some()).unwrap_or(0);
    let final_statements = phrases[last_declaration..].iter().flat_map(|phrase| &phrase.statements);
    let queries = final_statements.filter(|statement| matches!(statement.kind, StatementKind::Query { .. }));
    let queries = queries.filter_map(|statement| match &statement.operand {
        Operand::Clause(clause) => Some(&**clause),
        _ => None,
    });
    let tracked =
        |id: TypeId| spec[id].finite && spec.size(id) > Some(1) && (created.contains(&id) || spec[id].has_rules());
    for clause in clauses().chain(queries) {
        whole_domain(spec, clause, &tracked, diagnostics);
        outside_domain(spec, clause, diagnostics);
        diagnostics.extend(left_out_field(spec, clause, &created));
    }
}

fn never_enabled(act: &Type) -> Diagnostic {
    let message = format!("nothing can enable `{}`, so performing it is always a violation", act.name);
    let help = if act.has(ClauseRole::ConditionedBy) {
        "`Conditioned by` only restricts an act that holds; add `Holds when True`"
    } else {
        "give it a `Holds when` clause, or create its instances"
    };
    let first_word = act.span.map(|span| eflintc_syntax::Span { end: span.start + 3, ..span });
    Diagnostic::warning(first_word, message).with_help(help)
}

/// Where the instances of each type come from.
#[derive(Default)]
struct Origins {
    /// The acts and events that create them.
    makers: FxHashMap<TypeId, Vec<TypeId>>,
    /// `None` once a statement does not write its instance out.
    stated: FxHashMap<TypeId, Option<FxHashSet<Row>>>,
    performed: FxHashMap<TypeId, Vec<Row>>,
}

impl Origins {
    fn of(spec: &Spec, phrases: &[Phrase]) -> Self {
        let mut origins = Self::default();
        for (id, ty) in spec.types() {
            for made in ty.clauses(ClauseRole::Effect(Change::Create)).filter_map(Clause::target) {
                origins.makers.entry(made).or_default().push(id);
            }
        }
        phrases.iter().flat_map(|phrase| &phrase.statements).for_each(|statement| origins.note(spec, statement));
        origins
    }

    fn note(&mut self, spec: &Spec, statement: &Statement) {
        let Some(ty) = statement.target().filter(|&ty| !spec[ty].finite) else { return };
        let row = || statement.literal().map(|instance| instance.row);
        match statement.kind {
            StatementKind::Trigger => self.performed.entry(ty).or_default().extend(row()),
            StatementKind::State(Change::Create) => {
                let stated = self.stated.entry(ty).or_insert_with(|| Some(FxHashSet::default()));
                match stated.as_mut().zip(row()) {
                    Some((rows, row)) => _ = rows.insert(row),
                    None => *stated = None,
                }
            }
            _ => {}
        }
    }
}

/// An act whose `Holds when` cannot reach the values that it is meant to be given.
fn takes_no_new_value(spec: &Spec, id: TypeId, created: &FxHashSet<TypeId>, origins: &Origins) -> Option<Diagnostic> {
    let act = &spec[id];
    let only_has_conditions =
        act.has(ClauseRole::HoldsWhen) && !act.has(ClauseRole::DerivedFrom) && !act.open && !created.contains(&id);
    (act.kind == Kind::Act && only_has_conditions && !act.is_tested()).then_some(())?;
    let is_closed_off = |field: &&Field| {
        let ty = &spec[field.ty];
        let is_made = origins.makers.get(&field.ty).into_iter().flatten().any(|&maker| maker != id);
        if ty.finite || ty.open || ty.has_rules() || ty.holds_by_default() || is_made {
            return false;
        }
        let mut performed = origins.performed.get(&id).into_iter().flatten();
        origins.stated.get(&field.ty).is_none_or(|stated| {
            let is_new = |value: &[i64]| stated.as_ref().is_some_and(|stated| !stated.contains(value));
            performed.any(|row| row.get(field.columns.clone()).is_some_and(is_new))
        })
    };
    let field = act.fields().iter().find(is_closed_off)?;
    let message =
        format!("`{}` can take no new value of `{}`: only one that has been stated", act.name, spec[field.ty].name);
    let help = "start the agreement with `#reading tested.` to let it take any, or list the values";
    let first_word = act.span.map(|span| eflintc_syntax::Span { end: span.start + 3, ..span });
    Some(Diagnostic::warning(first_word, message).with_note("with any other it is a violation").with_help(help))
}

/// Whether a variable of this type has nothing to range over.
fn never_holds(spec: &Spec, id: TypeId, created: &FxHashSet<TypeId>) -> bool {
    let ty = &spec[id];
    !(ty.finite || ty.open || ty.has_rules() || ty.holds_by_default() || created.contains(&id))
}

/// A duty that holds when it is asked about, but is not among those that are watched for a breach.
fn never_breached(spec: &Spec, duty: &Type, created: &FxHashSet<TypeId>) -> Option<Diagnostic> {
    (duty.is_tested() && duty.has(ClauseRole::ViolatedWhen)).then_some(())?;
    let field = duty.fields().iter().find(|field| never_holds(spec, field.ty, created))?;
    let (name, field) = (&duty.name, &spec[field.ty].name);
    let message = format!("no breach is reported of a `{name}` that holds by this rule");
    let note = format!("it is watched for each `{field}` that holds, and nothing here makes one hold");
    let help = format!("create the duty in an act, or use `Derived from`, or add `Creates {field}` where one comes up");
    let rule = duty.clauses(ClauseRole::HoldsWhen).next()?;
    Some(Diagnostic::warning(rule.span(), message).with_note(note).with_help(help))
}

/// A field that is left out of an instance, and so ranges over the values that hold, where none ever does.
fn left_out_field(spec: &Spec, clause: &Clause, created: &FxHashSet<TypeId>) -> Option<Diagnostic> {
    let mut found = None;
    clause.body.walk(&mut |expr| {
        let (ExprKind::Build(fields), Some(whole)) = (&expr.kind, expr.ty.instance()) else { return };
        let left_out = fields.iter().filter_map(|field| match field.kind {
            ExprKind::Variable(id) if id.0 >= clause.parameters && field.span == expr.span => {
                Some(&clause.variables[id.0])
            }
            _ => None,
        });
        let empty = left_out.filter(|variable| never_holds(spec, variable.ty, created) && created.contains(&whole));
        found = found.or(empty.map(|variable| (variable, whole, expr.span)).next());
    });
    let (variable, whole, span) = found?;
    let (field, whole) = (&spec[variable.ty].name, &spec[whole].name);
    let message = format!(
        "`{}` is left out, so it ranges over each `{field}` that holds, and nothing here makes one hold",
        variable.name
    );
    let help = format!(
        "go through the instances of `{whole}` instead: `(Exists {whole}: …)` in a condition, `{whole} When …` in an effect"
    );
    Some(Diagnostic::warning(span, message).with_help(help))
}

/// A variable of a type that records facts, used without ever asking whether it holds.
fn whole_domain(spec: &Spec, clause: &Clause, tracked: &impl Fn(TypeId) -> bool, diagnostics: &mut Vec<Diagnostic>) {
    let (mut suspects, mut tested) = (Vec::<VarId>::new(), FxHashSet::default());
    clause.body.walk(&mut |expr| match &expr.kind {
        ExprKind::Aggregate(
            Aggregation::Count | Aggregation::Sum | Aggregation::Max | Aggregation::Min,
            variables,
            _,
        ) => suspects.extend(variables),
        ExprKind::Field(operand, _) => {
            if let ExprKind::Variable(id) = operand.kind
                && id.0 >= clause.parameters
                && clause.role != ClauseRole::Effect(Change::Terminate)
            {
                suspects.push(id);
            }
        }
        ExprKind::Variable(id) if id.0 >= clause.parameters && clause.role != ClauseRole::Effect(Change::Terminate) => {
            suspects.extend((spec[clause.variables[id.0].ty].kind == Kind::Var).then_some(id))
        }
        ExprKind::Test(_, operand) => whole_uses(operand, &mut tested),
        _ => {}
    });
    suspects.sort_unstable();
    suspects.dedup();
    for variable in suspects.iter().filter(|id| !tested.contains(id)).map(|id| &clause.variables[id.0]) {
        if tracked(variable.ty) {
            let message = format!(
                "`{}` ranges over every possible `{}`, whether it holds or not",
                variable.name, spec[variable.ty].name
            );
            let help = format!("the type is finite; for the instances that hold, add `When Holds({})`", variable.name);
            diagnostics.push(Diagnostic::warning(variable.span, message).with_help(help));
        }
    }
}

fn whole_uses(expr: &Expr, used: &mut FxHashSet<VarId>) {
    match expr.kind {
        ExprKind::Variable(id) => drop(used.insert(id)),
        ExprKind::Field(..) => {}
        _ => expr.operands().for_each(|operand| whole_uses(operand, used)),
    }
}

fn outside_domain(spec: &Spec, clause: &Clause, diagnostics: &mut Vec<Diagnostic>) {
    if !matches!(clause.role, ClauseRole::Effect(_)) {
        return;
    }
    let mut pending = vec![&clause.body];
    while let Some(expr) = pending.pop() {
        match (&expr.kind, expr.ty.instance()) {
            (ExprKind::When(value, _), _) => pending.push(value),
            (ExprKind::Build(operands), Some(id)) => match (&operands[..], spec[id].values()) {
                ([Expr { kind: ExprKind::Literal(value), .. }], Some(values)) if !values.contains(*value) => {
                    let message =
                        format!("this is not a value of `{}`, so the effect is always dropped", spec[id].name);
                    diagnostics.push(Diagnostic::warning(expr.span, message));
                }
                _ => pending.extend(operands),
            },
            _ => {}
        }
    }
}
