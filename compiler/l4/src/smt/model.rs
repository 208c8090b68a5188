//! A solver's model as statements in L4.
//!
//! A member of a class goes by the first constant that stands for it. Predicates are listed where
//! they are true, over those members and over the numbers and strings that the question mentions.

use std::collections::{BTreeMap, BTreeSet};

use super::expression::{Definitions, Expression};
use super::{Obligation, symbol};
use crate::module::Global;
use crate::print::{joined, quoted};
use crate::term::Type;

const MOST_TRIED: usize = 20_000;
const MOST_LINES_EACH: usize = 20;

struct Reader<'a> {
    obligation: &'a Obligation<'a>,
    definitions: Definitions<'a>,
    /// The values that are worth trying as arguments.
    values: BTreeSet<Expression>,
    names: BTreeMap<Expression, String>,
}

pub fn describe(obligation: &Obligation<'_>, printed: &str) -> Vec<String> {
    let Some(parsed) = Expression::parse(printed) else { return vec!["the solver's model could not be read".into()] };
    let entries = parsed.parts().iter().flat_map(Expression::parts).filter_map(|entry| match entry.parts() {
        [keyword, name, parameters, _, body] if keyword.word() == Some("define-fun") => {
            Some((name.word()?, (parameters.parts(), body)))
        }
        _ => None,
    });
    let mut reader = Reader {
        obligation,
        definitions: Definitions(entries.collect()),
        values: obligation.literals.iter().map(Expression::of).collect(),
        names: BTreeMap::new(),
    };
    reader.collect_values(&parsed);
    let (constants, functions): (Vec<&Global>, Vec<&Global>) =
        obligation.used.iter().partition(|global| !matches!(global.ty, Type::Function(..)));
    let mut lines = Vec::new();
    for constant in constants {
        let Some(value) = reader.definitions.call(&symbol('~', &constant.name), &[]) else { continue };
        reader.values.insert(value.clone());
        match (&constant.ty, reader.names.contains_key(&value)) {
            (Type::Class(_), false) => drop(reader.names.insert(value, constant.name.to_string())),
            (Type::Boolean, _) => {
                lines.push(format!("{}{}", if value.truth() == Some(true) { "" } else { "not " }, constant.name))
            }
            _ => lines.push(format!("{} == {}", constant.name, reader.spell(&value))),
        }
    }
    lines.extend(functions.into_iter().flat_map(|function| reader.table(function)));
    lines
}

impl Reader<'_> {
    fn collect_values(&mut self, expression: &Expression) {
        match (expression.word(), expression.parts()) {
            (Some(word), _)
                if word.contains("!val!") || word.starts_with(|first: char| first.is_ascii_digit() || first == '"') =>
            {
                _ = self.values.insert(expression.clone())
            }
            (_, [minus, Expression::Word(number)]) if minus.word() == Some("-") => {
                _ = self.values.insert(Expression::of(format!("-{number}")))
            }
            (_, parts) => parts.iter().for_each(|part| self.collect_values(part)),
        }
    }

    fn spell(&self, value: &Expression) -> String {
        let Some(word) = value.word() else {
            return format!("({})", joined(value.parts().iter().map(|part| self.spell(part)), ", "));
        };
        if let Some(text) = word.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            return quoted(&unescaped(&text.replace("\"\"", "\""), "\\u{", '}'));
        }
        let nameless = || {
            word.split_once("!val!")
                .map(|(sort, number)| format!("{}#{number}", unescaped(sort.trim_start_matches('$'), "%", '%')))
        };
        self.names
            .get(value)
            .cloned()
            .or_else(nameless)
            .unwrap_or_else(|| if word.starts_with('-') { format!("({word})") } else { word.into() })
    }

    fn candidates(&self, ty: &Type) -> Vec<Expression> {
        let fitting = |fits: &dyn Fn(&str) -> bool| {
            self.values.iter().filter(|value| value.word().is_some_and(fits)).cloned().collect::<Vec<_>>()
        };
        let mut found = match ty {
            Type::Boolean => vec![Expression::of(false), Expression::of(true)],
            Type::Integer => fitting(&|word| word.parse::<i128>().is_ok()),
            Type::Float => fitting(&|word| word.parse::<f64>().is_ok()),
            Type::String => fitting(&|word| word.starts_with('"')),
            Type::Class(class) => {
                let module = self.obligation.module;
                let prefix = format!("{}!val!", symbol('$', &module.sort(class)));
                let is_member = |word: &str| {
                    module.characteristic(class).is_none_or(|predicate| {
                        self.definitions.call(&symbol('~', &predicate), &[Expression::of(word)])
                            != Some(Expression::of(false))
                    })
                };
                fitting(&|word| word.starts_with(&prefix) && is_member(word))
            }
            Type::Tuple(parts) => {
                self.rows(&parts.iter().collect::<Vec<_>>()).into_iter().map(Expression::List).collect()
            }
            Type::Function(..) => Vec::new(),
        };
        found.sort_by_key(Expression::integer);
        found
    }

    fn rows(&self, types: &[&Type]) -> Vec<Vec<Expression>> {
        types.iter().fold(vec![Vec::new()], |rows, ty| {
            let values = self.candidates(ty);
            rows.iter()
                .flat_map(|row| values.iter().map(move |value| [&row[..], std::slice::from_ref(value)].concat()))
                .take(MOST_TRIED)
                .collect()
        })
    }

    fn table(&self, function: &Global) -> Vec<String> {
        let ((parameters, result), name) = (function.ty.signature(), symbol('~', &function.name));
        if !self.definitions.0.contains_key(&*name) {
            return Vec::new();
        }
        let (rows, mut lines) = (self.rows(&parameters), Vec::new());
        for row in &rows {
            let applied = format!("{} {}", function.name, joined(row.iter().map(|value| self.spell(value)), " "));
            match self.definitions.call(&name, row) {
                Some(value) if *result != Type::Boolean => lines.push(format!("{applied} == {}", self.spell(&value))),
                Some(value) => lines.extend((value.truth() == Some(true)).then_some(applied)),
                None => {
                    return vec![format!("{}: the solver gives it as {}", function.name, self.definitions.0[&*name].1)];
                }
            }
        }
        if lines.len() > MOST_LINES_EACH || rows.len() == MOST_TRIED {
            lines.truncate(MOST_LINES_EACH);
            lines.push(format!("{} ... (not all are shown)", function.name));
        }
        lines
    }
}

/// `text` with each hexadecimal number between `open` and `close` as its character.
fn unescaped(mut text: &str, open: &str, close: char) -> String {
    let mut plain = String::new();
    while let Some((before, (digits, after))) =
        text.split_once(open).and_then(|(before, rest)| Some((before, rest.split_once(close)?)))
    {
        plain += before;
        plain.extend(u32::from_str_radix(digits, 16).ok().and_then(char::from_u32));
        text = after;
    }
    plain + text
}
