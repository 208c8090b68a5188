//! How acts, duties and facts depend on each other, for Graphviz.

use std::collections::BTreeSet;
use std::fmt::Write as _;

use eflintc_model::expr::{Clause, Expr, ExprKind};
use eflintc_model::{Change, ClauseRole, Kind, Spec, TypeId};

/// The types that an expression asks about, and whether under a negation.
fn tested(expr: &Expr, negated: bool, found: &mut BTreeSet<(TypeId, bool)>) {
    if let ExprKind::Test(_, operand) = &expr.kind {
        found.extend(operand.ty.instance().map(|ty| (ty, negated)));
    }
    expr.operands().for_each(|operand| tested(operand, negated != matches!(expr.kind, ExprKind::Not(_)), found));
}

fn read_by(spec: &Spec, clause: &Clause) -> BTreeSet<(TypeId, bool)> {
    // A variable of an infinite type ranges over what holds, so it reads that type too.
    let mut found = clause.variables[clause.parameters..]
        .iter()
        .filter(|variable| !spec[variable.ty].finite)
        .map(|variable| (variable.ty, false))
        .collect();
    tested(&clause.body, false, &mut found);
    found
}

pub fn dot(spec: &Spec) -> String {
    let mut edges = BTreeSet::new();
    for (id, clause) in spec.types().flat_map(|(id, ty)| ty.clauses.iter().map(move |clause| (id, clause))) {
        let (reading, writing) = match clause.role {
            ClauseRole::Effect(Change::Create) => ("guards", Some(("creates", "darkgreen"))),
            ClauseRole::Effect(Change::Terminate) => ("guards", Some(("terminates", "firebrick"))),
            ClauseRole::Effect(Change::Obfuscate) => ("guards", Some(("obfuscates", "firebrick"))),
            ClauseRole::SyncsWith => ("guards", Some(("syncs with", "royalblue"))),
            ClauseRole::ViolatedWhen => ("violates", None),
            ClauseRole::Where => ("validates", None),
            _ if spec[id].kind.is_transition() => ("enables", None),
            _ => ("derives", None),
        };
        edges.extend(
            clause
                .target()
                .zip(writing)
                .map(|(target, (label, colour))| (id, target, format!("label=\"{label}\", color={colour}"))),
        );
        for (source, negated) in read_by(spec, clause) {
            let (suffix, head) = if negated { (" if not", "tee") } else { ("", "normal") };
            edges.insert((source, id, format!("label=\"{reading}{suffix}\", style=dashed, arrowhead={head}")));
        }
    }
    let mut text = String::from(
        "digraph agreement {\n  rankdir=LR;\n  node [fontname=\"sans-serif\", style=filled];\n  edge [fontname=\"sans-serif\", fontsize=10];\n",
    );
    for (id, ty) in spec.types() {
        let (shape, fill) = match ty.kind {
            Kind::Act | Kind::Physical => ("box", "#dbe9fb"),
            Kind::Event => ("cds", "#e8e3f7"),
            Kind::Duty => ("hexagon", "#fdeccd"),
            Kind::Invariant => ("octagon", "#fde0dd"),
            _ if edges.iter().any(|(from, to, _)| *from == id || *to == id) => ("ellipse", "#f2f3f5"),
            _ => continue,
        };
        let label = ty.name.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        let _ = writeln!(text, "  t{} [label=\"{label}\", shape={shape}, fillcolor=\"{fill}\"];", id.0);
    }
    edges.iter().for_each(|(from, to, attributes)| _ = writeln!(text, "  t{} -> t{} [{attributes}];", from.0, to.0));
    text + "}\n"
}
