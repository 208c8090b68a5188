//! The phrases of the JSON specification as eFLINT text. Nothing in a name or string can become syntax.

use std::collections::BTreeMap;

use eflintc_model::{Checker, quote};
use serde_json::{Map, Value};

type Written = Result<String, String>;

const RULES: [(&str, &str); 3] =
    [("derived-from", "Derived from"), ("holds-when", "Holds when"), ("conditioned-by", "Conditioned by")];
const EFFECTS: [(&str, &str); 4] =
    [("syncs-with", "Syncs with"), ("creates", "Creates"), ("terminates", "Terminates"), ("obfuscates", "Obfuscates")];
const BREACH: [(&str, &str); 1] = [("violated-when", "Violated when")];
pub const DECLARATIONS: [&str; 8] = ["afact", "cfact", "placeholder", "predicate", "event", "act", "duty", "extend"];

/// An object whose fields are taken one by one, so that one that is left over can be refused.
pub struct Fields(Map<String, Value>);

impl Fields {
    pub fn of(value: &Value, what: &str) -> Result<Self, String> {
        value.as_object().cloned().map(Self).ok_or_else(|| format!("{what} has to be an object"))
    }

    pub fn optional<T: serde::de::DeserializeOwned>(&mut self, key: &str) -> Result<Option<T>, String> {
        serde_json::from_value(self.0.remove(key).unwrap_or_default()).map_err(|error| format!("`{key}`: {error}"))
    }

    pub fn required<T: serde::de::DeserializeOwned>(&mut self, key: &str) -> Result<T, String> {
        self.optional(key)?.ok_or_else(|| format!("`{key}` is missing"))
    }

    pub fn finish<T>(self, result: T) -> Result<T, String> {
        self.0.keys().next().map_or(Ok(result), |key| Err(format!("there is no field `{key}` here")))
    }
}

/// Remembers the names that needed brackets, to give them back as they came.
#[derive(Default)]
pub struct Names(BTreeMap<String, String>);

impl Names {
    pub fn eflint(&mut self, name: &str) -> Written {
        let stem = name.trim_end_matches('\'').trim_end_matches(|letter: char| letter.is_ascii_digit());
        let inside = |open: &str, close: char| {
            stem.strip_prefix(open)
                .and_then(|rest| rest.strip_suffix(close))
                .is_some_and(|text| !text.is_empty() && !text.contains([close, '<']))
        };
        let is_word = |word: &str| {
            word.starts_with(|first: char| first.is_ascii_lowercase())
                && word.split('-').enumerate().all(|(position, part)| {
                    (position == 0 || part.starts_with(|first: char| first.is_ascii_alphabetic()))
                        && !part.ends_with(|last: char| last.is_ascii_digit())
                        && part.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
                })
        };
        if stem.split(' ').all(is_word) || inside("[", ']') || inside("<", '>') {
            return Ok(name.into());
        }
        if stem.is_empty() || stem.contains(']') || stem.contains(char::is_control) {
            return Err(format!("{name:?} cannot be a name"));
        }
        self.0.insert(format!("[{stem}]"), stem.into());
        Ok(format!("[{stem}]{}", &name[stem.len()..]))
    }

    pub fn original<'a>(&'a self, name: &'a str) -> &'a str {
        self.0.get(name).map_or(name, String::as_str)
    }
}

pub struct Translator<'a> {
    pub names: &'a mut Names,
    pub checker: &'a Checker,
}

impl Translator<'_> {
    /// Without a full stop. `stateless` and `updates` are the caller's.
    pub fn phrase(&mut self, phrase: &Value) -> Written {
        let mut fields = Fields::of(phrase, "a phrase")?;
        let kind: String = fields.required("kind")?;
        fields.optional::<bool>("stateless").and(fields.optional::<bool>("updates"))?;
        let mut signed = |sign: &str, key: &str, fields: &mut Fields| {
            Ok(format!("{sign}{}", self.expression(&fields.required(key)?)?))
        };
        let text: Written = match &*kind {
            "create" => signed("+", "operand", &mut fields),
            "terminate" => signed("-", "operand", &mut fields),
            "obfuscate" => signed("~", "operand", &mut fields),
            "trigger" => signed("", "operand", &mut fields),
            "bquery" => signed("? ", "expression", &mut fields),
            "iquery" => signed(
                if fields.optional("when-true")? == Some(true) { "?--" } else { "?-" },
                "expression",
                &mut fields,
            ),
            "placeholder" => {
                Ok(format!("Placeholder {} For {}", self.several(&mut fields, "name")?, self.name(&mut fields, "for")?))
            }
            _ if DECLARATIONS.contains(&&*kind) => self.declaration(&kind, &mut fields),
            _ => Err(format!("there is no kind of phrase `{kind}`")),
        };
        fields.finish(text?)
    }

    fn name(&mut self, fields: &mut Fields, key: &str) -> Written {
        self.names.eflint(&fields.required::<String>(key)?)
    }

    fn several(&mut self, fields: &mut Fields, key: &str) -> Written {
        let names: Vec<String> = fields.required(key)?;
        if names.is_empty() { Err(format!("`{key}` is empty")) } else { self.list(&names, ", ") }
    }

    fn list(&mut self, names: &[String], separator: &str) -> Written {
        Ok(names.iter().map(|name| self.names.eflint(name)).collect::<Result<Vec<_>, _>>()?.join(separator))
    }

    fn declaration(&mut self, kind: &str, fields: &mut Fields) -> Written {
        let name = self.name(fields, "name")?;
        let (mut text, more): (String, &[&[(&str, &str)]]) = match kind {
            "afact" => (format!("Fact {name} Identified by {}", domain(fields)?), &[&RULES]),
            "cfact" => (
                format!(
                    "Fact {name} Identified by ({})",
                    self.list(&fields.required::<Vec<_>>("identified-by")?, " * ")?
                ),
                &[&RULES],
            ),
            "predicate" => {
                let is_invariant =
                    [fields.optional("is-invariant")?, fields.optional("is_invariant")?].contains(&Some(true));
                return Ok(format!(
                    "{} {name} Where {}",
                    if is_invariant { "Invariant" } else { "Predicate" },
                    self.expression(&fields.required("expression")?)?
                ));
            }
            "event" => (format!("Event {name}"), &[&RULES, &EFFECTS]),
            "act" => (
                format!(
                    "Act {name} Actor {}",
                    self.names.eflint(
                        &fields
                            .optional::<String>("actor")?
                            .filter(|actor| !actor.is_empty())
                            .unwrap_or("actor".into())
                    )?
                ),
                &[&RULES, &EFFECTS],
            ),
            "duty" => (
                format!(
                    "Duty {name} Holder {} Claimant {}",
                    self.name(fields, "holder")?,
                    self.name(fields, "claimant")?
                ),
                &[&RULES, &BREACH],
            ),
            _ => {
                let parent: String = fields.required("parent-kind")?;
                let keyword =
                    ["Fact", "Act", "Event", "Duty"].into_iter().find(|keyword| keyword.eq_ignore_ascii_case(&parent));
                (
                    format!(
                        "Extend {} {name}",
                        keyword.ok_or_else(|| format!("`{parent}` is not fact, act, event or duty"))?
                    ),
                    &[&RULES, &EFFECTS, &BREACH],
                )
            }
        };
        if matches!(kind, "event" | "act" | "duty")
            && let Some(related) = fields.optional::<Vec<String>>("related-to")?.filter(|related| !related.is_empty())
        {
            text += &format!(" Related to {}", self.list(&related, ", ")?);
        }
        for (key, keyword) in more.iter().copied().flatten() {
            for expression in fields.optional::<Vec<Value>>(key)?.unwrap_or_default() {
                text += &format!(" {keyword} {}", self.expression(&expression)?);
            }
        }
        Ok(text)
    }

    fn expression(&mut self, expression: &Value) -> Written {
        let mut fields = match expression {
            Value::Array(name) if let [Value::String(name)] = &name[..] => {
                return Ok(format!("({})", self.names.eflint(name)?));
            }
            Value::Bool(truth) => return Ok(if *truth { "True" } else { "False" }.into()),
            Value::Number(_) | Value::String(_) => return literal(expression).map(|text| format!("({text})")),
            _ => Fields::of(expression, "an expression that is no literal or variable")?,
        };
        let text = if let Some(identifier) = fields.optional::<String>("identifier")? {
            self.constructor(&identifier, fields.optional("operands")?.unwrap_or(Value::Array(Vec::new())))?
        } else if let Some(operator) = fields.optional::<String>("operator")? {
            operation(
                &operator,
                &fields
                    .required::<Vec<Value>>("operands")?
                    .iter()
                    .map(|operand| self.expression(operand))
                    .collect::<Result<Vec<_>, _>>()?,
            )?
        } else if let Some(iterator) = fields.optional::<String>("iterator")? {
            let keyword = ["Foreach", "Exists", "Forall"]
                .into_iter()
                .find(|keyword| keyword.to_uppercase() == iterator)
                .ok_or_else(|| format!("there is no iterator `{iterator}`"))?;
            format!(
                "({keyword} {}: {})",
                self.several(&mut fields, "binds")?,
                self.expression(&fields.required("expression")?)?
            )
        } else if let Some(parameter) = fields.optional::<String>("parameter")? {
            format!("({}.({}))", self.expression(&fields.required("operand")?)?, self.names.eflint(&parameter)?)
        } else {
            return Err("an expression needs `identifier`, `operator`, `iterator` or `parameter`".into());
        };
        fields.finish(text)
    }

    fn constructor(&mut self, identifier: &str, operands: Value) -> Written {
        let (name, checker) = (self.names.eflint(identifier)?, self.checker);
        let known = checker.resolve(&name).map(|id| checker.spec()[id].fields());
        let arguments: Result<Vec<_>, _> = match operands {
            Value::Array(operands) => operands.iter().map(|operand| self.expression(operand)).collect(),
            Value::Object(operands) => (operands.iter())
                .map(|(label, operand)| match self.names.eflint(label)? {
                    field if known.is_some_and(|fields| fields.iter().all(|own| *own.name != field)) => {
                        Err(format!("`{identifier}` has no field `{label}`"))
                    }
                    field => Ok(format!("{field} = {}", self.expression(operand)?)),
                })
                .collect(),
            _ => Err("`operands` has to be an array or an object".into()),
        };
        Ok(format!("{name}({})", arguments?.join(", ")))
    }
}

pub fn literal(value: &Value) -> Written {
    value
        .as_str()
        .map(quote)
        .or_else(|| value.as_i64().map(|number| number.to_string()))
        .ok_or_else(|| format!("{value} is not a string or a 64-bit integer"))
}

fn domain(fields: &mut Fields) -> Written {
    let (ty, range) = (
        fields.optional::<String>("type")?.filter(|ty| !ty.is_empty()),
        fields.optional::<Vec<Value>>("range")?.unwrap_or_default(),
    );
    match ty.as_deref() {
        Some(other) if other != "String" && other != "Int" => {
            Err(format!("a type is `String` or `Int`, not `{other}`"))
        }
        Some(ty) if range.iter().any(|value| value.is_string() != (ty == "String")) => {
            Err(format!("the range has a value that is not of type `{ty}`"))
        }
        _ if range.is_empty() => Ok(ty.unwrap_or("String".into())),
        _ => Ok(range.iter().map(literal).collect::<Result<Vec<_>, _>>()?.join(", ")),
    }
}

fn operation(operator: &str, operands: &[String]) -> Written {
    const INFIX: [(&str, &str); 14] = [
        ("ADD", "+"),
        ("SUB", "-"),
        ("MUL", "*"),
        ("DIV", "/"),
        ("MOD", "%"),
        ("EQ", "=="),
        ("NEQ", "!="),
        ("LT", "<"),
        ("LTE", "<="),
        ("GT", ">"),
        ("GTE", ">="),
        ("AND", "&&"),
        ("OR", "||"),
        ("WHEN", "When"),
    ];
    const PREFIX: [&str; 8] = ["Not", "Holds", "Enabled", "Violated", "Count", "Sum", "Max", "Min"];
    let (infix, prefix) = (
        INFIX.iter().find(|entry| entry.0 == operator),
        PREFIX.iter().find(|keyword| keyword.to_uppercase() == operator),
    );
    match (infix, prefix, operands) {
        (Some((_, mark)), _, [left, right]) => Ok(format!("({left} {mark} {right})")),
        (Some((_, mark @ ("&&" | "||"))), _, [_, _, ..]) => Ok(format!("({})", operands.join(&format!(" {mark} ")))),
        (_, Some(keyword), [operand]) => Ok(format!("({keyword}({operand}))")),
        (None, None, _) => Err(format!("there is no operator `{operator}`")),
        _ => Err(format!("`{operator}` cannot take {} operands", operands.len())),
    }
}
