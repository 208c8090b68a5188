//! The reply to `types` as the reference has it: each declaration as a tree of terms.

use eflintc_model::expr::{Clause, Expr, ExprKind, Ty, VarId};
use eflintc_model::{
    Aggregation, Arithmetic, Change, ClauseRole, Comparison, Kind, Primitive, Program, Shape, Spec, Test, Type, TypeId,
};
use serde_json::{Map, Value, json};

use crate::{Cause, Failure};

/// A range is spelt out.
const MOST_VALUES: u128 = 1_000_000;

pub fn types(program: &Program) -> Result<Value, Failure> {
    let mut all = Map::new();
    for (_, ty) in program.spec().types() {
        if ty.values().is_some_and(|values| values.len() > MOST_VALUES) {
            return Err(
                Cause::TooLarge.because(format_args!("`{}` has more than {MOST_VALUES} values to spell out", ty.name))
            );
        }
        all.insert(ty.name.to_string(), declaration(program, ty));
    }
    if let Some(string) = all.get("string").cloned() {
        all.entry("actor").or_insert(string);
    }
    Ok(json!({ "types": all }))
}

fn variable(spec: &Spec, name: &str, ty: TypeId) -> Value {
    let own = &*spec[ty].name;
    // A placeholder is a name of its own.
    let stem = if name.starts_with(own) {
        own
    } else {
        name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '\'')
    };
    json!({ "domID": stem, "string": name[stem.len()..] })
}

fn node<const N: usize>(kind: &str, fields: [(&str, Value); N]) -> Value {
    [("term-type", kind.into())].into_iter().chain(fields).collect()
}

fn truth(value: bool) -> Value {
    node("BoolLit", [("b", value.into())])
}

fn declaration(program: &Program, ty: &Type) -> Value {
    let spec = program.spec();
    let each = |role: ClauseRole| ty.clauses(role).map(|clause| Terms { program, clause });
    let conditions = |role: ClauseRole| Vec::from_iter(each(role).map(Terms::condition));
    let mut derivation = Vec::from_iter(
        conditions(ClauseRole::HoldsWhen)
            .into_iter()
            .chain(ty.holds_by_default().then(|| truth(true)))
            .map(|term| json!({ "derivation-type": "HoldsWhen", "term": term })),
    );
    derivation.extend(each(ClauseRole::DerivedFrom).map(|terms| terms.generator("derivation-type", "Dv")));
    let effects = ty.clauses.iter().filter_map(|clause| {
        let ClauseRole::Effect(change) = clause.role else { return None };
        let tag = match change {
            Change::Create => "CAll",
            Change::Terminate => "TAll",
            Change::Obfuscate => "OAll",
        };
        Some(Terms { program, clause }.generator("effect-type", tag))
    });
    let (effects, syncs) = (
        Vec::from_iter(effects),
        Vec::from_iter(each(ClauseRole::SyncsWith).map(|terms| terms.generator("sync-type", "Sync"))),
    );
    let acts_that = |change: Change| {
        let acts = spec.types().filter(|(_, act)| act.kind.is_act());
        let touches = |act: &Type| {
            act.clauses(ClauseRole::Effect(change))
                .any(|clause| clause.target().is_some_and(|id| spec[id].name == ty.name))
        };
        Vec::from_iter(acts.filter(|(_, act)| touches(act)).map(|(_, act)| &*act.name))
    };
    let kind = match ty.kind {
        Kind::Act | Kind::Physical => {
            json!({ "kind-type": "Act", "act": { "effects": effects, "physical": ty.kind == Kind::Physical, "syncs": syncs } })
        }
        Kind::Event => json!({ "kind-type": "Event", "event": { "effects": effects, "syncs": syncs } }),
        Kind::Duty => json!({ "kind-type": "Duty", "duty": {
            "creating_acts": acts_that(Change::Create), "enforcing_acts": [], "terminating_acts": acts_that(Change::Terminate),
            "violated_when": conditions(ClauseRole::ViolatedWhen),
        } }),
        _ => {
            json!({ "kind-type": "Fact", "fact": { "actor": &*ty.name == "actor", "invariant": ty.kind == Kind::Invariant } })
        }
    };
    json!({
        "closed": !ty.open,
        "conditions": conditions(ClauseRole::ConditionedBy),
        "derivation": derivation,
        "domain": domain(program, ty),
        "domain_constraint": chain("And", conditions(ClauseRole::Where)),
        "kind": kind,
    })
}

fn domain(program: &Program, ty: &Type) -> Value {
    match &ty.shape {
        Shape::Atomic { primitive: Primitive::Text, values: None } => json!({ "domain-type": "AnyString" }),
        Shape::Atomic { primitive: Primitive::Int, values: None } => json!({ "domain-type": "AnyInt" }),
        Shape::Atomic { primitive: Primitive::Text, values: Some(values) } => {
            json!({ "domain-type": "Strings", "strings": Vec::from_iter(values.iter().map(|value| program.symbols().text(value))) })
        }
        Shape::Atomic { primitive: Primitive::Int, values: Some(values) } => {
            json!({ "domain-type": "Ints", "ints": Vec::from_iter(values.iter()) })
        }
        Shape::Product(fields) => {
            json!({ "domain-type": "Products", "vars": Vec::from_iter(fields.iter().map(|field| variable(program.spec(), &field.name, field.ty))) })
        }
    }
}

/// It nests to the right.
fn chain(kind: &str, parts: Vec<Value>) -> Value {
    parts.into_iter().rev().reduce(|right, left| node(kind, [("t1", left), ("t2", right)])).unwrap_or(truth(true))
}

#[derive(Clone, Copy)]
struct Terms<'a> {
    program: &'a Program,
    clause: &'a Clause,
}

impl Terms<'_> {
    fn variable(self, id: VarId) -> Value {
        let own = &self.clause.variables[id.0];
        variable(self.program.spec(), &own.name, own.ty)
    }

    fn binder(self, kind: &str, variables: &[VarId], body: &Expr) -> Value {
        node(kind, [("vars", variables.iter().map(|&id| self.variable(id)).collect()), ("t", self.term(body))])
    }

    fn condition(self) -> Value {
        let Clause { free, body, .. } = self.clause;
        if free.is_empty() { self.term(body) } else { self.binder("Exists", free, body) }
    }

    fn generator(self, key: &str, tag: &str) -> Value {
        json!({ key: tag, "vars": Vec::from_iter(self.clause.free.iter().map(|&id| self.variable(id))), "term": self.term(&self.clause.body) })
    }

    fn term(self, expr: &Expr) -> Value {
        let unary = |kind: &str, inner: &Expr| node(kind, [("t", self.term(inner))]);
        let binary =
            |kind: &str, left: &Expr, right: &Expr| node(kind, [("t1", self.term(left)), ("t2", self.term(right))]);
        match &expr.kind {
            ExprKind::Bool(value) => truth(*value),
            ExprKind::Literal(value) if expr.ty == Ty::Value(Primitive::Text) => {
                node("StringLit", [("string", self.program.symbols().text(*value).into())])
            }
            ExprKind::Literal(value) => node("IntLit", [("int", (*value).into())]),
            ExprKind::Variable(id) => node("Ref", [("var", self.variable(*id))]),
            ExprKind::Build(parts) => self.build(expr, parts),
            ExprKind::Field(whole, position) => {
                let field = whole.ty.instance().map(|ty| &self.program.spec()[ty].fields()[*position]);
                node(
                    "Project",
                    [
                        ("t", self.term(whole)),
                        ("var", json!(field.map(|field| variable(self.program.spec(), &field.name, field.ty)))),
                    ],
                )
            }
            ExprKind::Unwrap(inner) => unary("Untag", inner),
            ExprKind::Not(inner) => unary("Not", inner),
            ExprKind::Test(Test::Holds, inner) => unary("Present", inner),
            ExprKind::Test(Test::Enabled, inner) => unary("Enabled", inner),
            ExprKind::Test(Test::Violated, inner) => unary("Violated", inner),
            ExprKind::And(parts) => chain("And", parts.iter().map(|part| self.term(part)).collect()),
            ExprKind::Or(parts) => chain("Or", parts.iter().map(|part| self.term(part)).collect()),
            ExprKind::When(value, guard) => binary("When", value, guard),
            ExprKind::Compare(comparison, left, right) => binary(comparison_tag(*comparison), left, right),
            ExprKind::Arithmetic(operator, left, right) => binary(arithmetic_tag(*operator), left, right),
            ExprKind::Exists(variables, body) => self.binder("Exists", variables, body),
            ExprKind::Forall(variables, body) => self.binder("Forall", variables, body),
            ExprKind::Aggregate(kind, variables, body) => self.binder(aggregation_tag(*kind), variables, body),
        }
    }

    fn build(self, whole: &Expr, parts: &[Expr]) -> Value {
        let spec = self.program.spec();
        let Some(ty) = whole.ty.instance().map(|ty| &spec[ty]) else { return Value::Null };
        if let (Some(_), [only]) = (ty.primitive(), parts) {
            return node("Tag", [("domID", (*ty.name).into()), ("t", self.term(only))]);
        }
        // A field that the text leaves out is the variable of its name, and has the whole's place.
        let written = ty.fields().iter().zip(parts).filter(|(_, part)| {
            part.span != whole.span || !self.program.sources.text(whole.span).trim_end().ends_with(')')
        });
        let arguments = written
            .map(|(field, part)| json!({ "var": variable(spec, &field.name, field.ty), "term": self.term(part) }));
        node("App", [("domID", (*ty.name).into()), ("args", json!({ "Right": Vec::from_iter(arguments) }))])
    }
}

fn comparison_tag(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "Eq",
        Comparison::NotEqual => "Neq",
        Comparison::Less => "Le",
        Comparison::LessOrEqual => "Leq",
        Comparison::Greater => "Ge",
        Comparison::GreaterOrEqual => "Geq",
    }
}

fn arithmetic_tag(operator: Arithmetic) -> &'static str {
    match operator {
        Arithmetic::Add => "Add",
        Arithmetic::Subtract => "Sub",
        Arithmetic::Multiply => "Mult",
        Arithmetic::Divide => "Div",
        Arithmetic::Remainder => "Mod",
    }
}

fn aggregation_tag(kind: Aggregation) -> &'static str {
    match kind {
        Aggregation::Count => "Count",
        Aggregation::Sum => "Sum",
        Aggregation::Max => "Max",
        Aggregation::Min => "Min",
    }
}
