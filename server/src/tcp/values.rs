//! Instances as the TCP protocol writes them.

use eflintc_model::{Checker, Instance, Primitive, Printer, Shape, TypeId};
use serde_json::{Value, json};

use crate::json_spec::text::literal;
use crate::{Cause, Failure};

fn leaf(printer: Printer<'_>, primitive: Primitive, value: i64) -> Value {
    if primitive == Primitive::Text { printer.symbols.text(value).into() } else { value.into() }
}

/// `{fact-type, value}` or `{fact-type, arguments}`
pub fn plain(printer: Printer<'_>, ty: TypeId, row: &[i64]) -> Value {
    let name = &*printer.spec[ty].name;
    match &printer.spec[ty].shape {
        Shape::Atomic { primitive, .. } => json!({ "fact-type": name, "value": leaf(printer, *primitive, row[0]) }),
        Shape::Product(fields) if fields.len() == 1 => {
            json!({ "fact-type": name, "value": plain(printer, fields[0].ty, row) })
        }
        Shape::Product(fields) => {
            json!({ "fact-type": name, "arguments": fields.iter().map(|field| plain(printer, field.ty, &row[field.columns.clone()])).collect::<Value>() })
        }
    }
}

/// The same with `tagged-type` and `textual`, and every product as `arguments`.
pub fn tagged(printer: Printer<'_>, instance: &Instance) -> Value {
    let (ty, row) = (&printer.spec[instance.ty], &instance.row);
    let (tag, key, value) = match &ty.shape {
        Shape::Atomic { primitive, .. } => {
            (if *primitive == Primitive::Text { "string" } else { "int" }, "value", leaf(printer, *primitive, row[0]))
        }
        Shape::Product(fields) => (
            "product",
            "arguments",
            fields.iter().map(|field| tagged(printer, &Instance::new(field.ty, &row[field.columns.clone()]))).collect(),
        ),
    };
    json!({ "fact-type": &*ty.name, "tagged-type": tag, "textual": printer.typed(instance), key: value })
}

/// A value from a client as eFLINT text. The name is the declared one, so it can hold no syntax.
pub fn text(checker: &Checker, value: &Value) -> Result<String, Failure> {
    let Some(name) = value["fact-type"].as_str() else {
        return literal(value).map_err(|why| Cause::Malformed.because(why));
    };
    let id = checker.resolve(name).ok_or_else(|| Cause::Invalid.because(format_args!("`{name}` is not declared")))?;
    let (ty, given) = (&checker.spec()[id], value.get("arguments").unwrap_or(&value["value"]));
    let mut members: Vec<&Value> = given
        .as_array()
        .map_or_else(|| [given].into_iter().filter(|given| !given.is_null()).collect(), |all| all.iter().collect());
    let is_built_in = |name: &str| ["string", "String", "int", "Int"].contains(&name);
    let says_only_its_kind = |member: &&Value| member["fact-type"].as_str().is_some_and(is_built_in);
    let has_own_types = ty.fields().iter().any(|field| !is_built_in(&checker.spec()[field.ty].name));
    if has_own_types && members.len() == ty.fields().len() && members.iter().all(says_only_its_kind) {
        let by_position = members.iter().map(|member| text(checker, &member["value"]));
        return Ok(format!("{}({})", ty.name, by_position.collect::<Result<Vec<_>, _>>()?.join(", ")));
    }
    let mut ordered = Vec::new();
    for field in ty.fields() {
        let with_type = |fits: &dyn Fn(&str) -> bool| {
            members.iter().position(|member| member["fact-type"].as_str().is_some_and(fits))
        };
        let found = with_type(&|name| name == &*field.name)
            .or_else(|| with_type(&|name| checker.resolve(name) == Some(field.ty)));
        let found = found
            .or_else(|| members.iter().position(|member| !member.is_object()))
            .or((members.len() == 1).then_some(0));
        ordered.push(members.remove(
            found.ok_or_else(|| Cause::Invalid.because(format_args!("`{name}` needs a value for `{}`", field.name)))?,
        ));
    }
    Ok(format!(
        "{}({})",
        ty.name,
        ordered
            .into_iter()
            .chain(members)
            .map(|member| text(checker, member))
            .collect::<Result<Vec<_>, _>>()?
            .join(", ")
    ))
}

/// `[{value, assignment}]` as statements.
pub fn input(checker: &Checker, given: &Value) -> Result<String, Failure> {
    let one = |entry: &Value| {
        let truth = entry["assignment"]
            .as_bool()
            .ok_or_else(|| Cause::Malformed.because("each input needs an `assignment` that is true or false"))?;
        Ok(format!("{}{}.\n", if truth { "+" } else { "-" }, text(checker, &entry["value"])?))
    };
    given.as_array().into_iter().flatten().map(one).collect()
}
