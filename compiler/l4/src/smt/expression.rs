//! The expressions that Z3 prints, and their values in a model.

use std::collections::BTreeMap;
use std::fmt;

/// Deeper than any model that a person could read.
const DEEPEST: usize = 2000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expression {
    Word(String),
    List(Vec<Expression>),
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(word) => f.write_str(word),
            Self::List(parts) => write!(f, "({})", crate::print::joined(parts, " ")),
        }
    }
}

impl Expression {
    /// Everything in `text`, as one list.
    pub fn parse(mut text: &str) -> Option<Self> {
        let mut open = vec![Vec::new()];
        while let Some(first) = text.chars().next() {
            let length = match first {
                ';' => text.find('\n').unwrap_or(text.len()),
                '|' => text[1..].find('|')? + 2,
                '"' => text
                    .match_indices('"')
                    .map(|(at, _)| at + 1)
                    .skip(1)
                    .step_by(2)
                    .find(|&end| !text[end..].starts_with('"'))?,
                _ => text
                    .find(|letter: char| letter.is_whitespace() || "()".contains(letter))
                    .unwrap_or(text.len())
                    .max(first.len_utf8()),
            };
            match first {
                '(' if open.len() > DEEPEST => return None,
                '(' => open.push(Vec::new()),
                ')' => open.pop().and_then(|list| open.last_mut().map(|outer| outer.push(Self::List(list))))?,
                _ if first == ';' || first.is_whitespace() => {}
                _ => open.last_mut()?.push(Self::Word(text[..length].trim_matches('|').into())),
            }
            text = &text[length..];
        }
        open.pop().map(Self::List)
    }

    pub fn word(&self) -> Option<&str> {
        if let Self::Word(word) = self { Some(word) } else { None }
    }

    pub fn parts(&self) -> &[Self] {
        if let Self::List(parts) = self { parts } else { &[] }
    }

    pub fn of(value: impl ToString) -> Self {
        Self::Word(value.to_string())
    }

    pub fn integer(&self) -> Option<i128> {
        self.word()?.parse().ok()
    }

    fn number(&self) -> Option<f64> {
        self.word().filter(|word| word.starts_with(|first: char| first.is_ascii_digit() || first == '-'))?.parse().ok()
    }

    pub fn truth(&self) -> Option<bool> {
        self.word()?.parse().ok()
    }
}

/// The functions of a model, each with its parameters and body.
pub struct Definitions<'a>(pub BTreeMap<&'a str, (&'a [Expression], &'a Expression)>);

type Scope<'a> = Vec<(&'a str, Expression)>;

impl<'a> Definitions<'a> {
    /// `None` when the model uses something that is not worked out here.
    pub fn call(&self, name: &str, arguments: &[Expression]) -> Option<Expression> {
        let (parameters, body) = self.0.get(name)?;
        let names = parameters.iter().filter_map(|parameter| parameter.parts().first()?.word());
        self.value(body, &names.zip(arguments.iter().cloned()).collect())
    }

    fn value(&self, expression: &'a Expression, scope: &Scope<'a>) -> Option<Expression> {
        let Some((head, parts)) = expression.parts().split_first() else {
            let word = expression.word()?;
            let bound = scope.iter().rfind(|entry| entry.0 == word).map(|entry| entry.1.clone());
            return bound.or_else(|| self.call(word, &[])).or_else(|| Some(expression.clone()));
        };
        let head = head.word().or_else(|| head.parts().get(1)?.word())?;
        match (head, parts) {
            ("ite", [condition, yes, no]) => {
                self.value(if self.value(condition, scope)?.truth()? { yes } else { no }, scope)
            }
            ("let", [bindings, body]) => {
                let mut inner = scope.clone();
                for binding in bindings.parts() {
                    inner.push((binding.parts().first()?.word()?, self.value(binding.parts().get(1)?, scope)?));
                }
                self.value(body, &inner)
            }
            _ => {
                let values = parts.iter().map(|part| self.value(part, scope)).collect::<Option<Vec<_>>>()?;
                self.call(head, &values).or_else(|| built_in(head, &values))
            }
        }
    }
}

fn built_in(name: &str, values: &[Expression]) -> Option<Expression> {
    let truths = || values.iter().map(Expression::truth).collect::<Option<Vec<_>>>();
    let order = || {
        let (a, b) = (values.first()?, values.get(1)?);
        a.integer().zip(b.integer()).map(|(a, b)| a.cmp(&b)).or_else(|| a.number()?.partial_cmp(&b.number()?))
    };
    let truth = match name {
        "and" => truths()?.iter().all(|&truth| truth),
        "or" => truths()?.contains(&true),
        "not" => !*truths()?.first()?,
        "=>" => truths()? != [true, false],
        "=" => order().map_or(values.first() == values.get(1), std::cmp::Ordering::is_eq),
        "<" => order()?.is_lt(),
        "<=" => order()?.is_le(),
        ">" => order()?.is_gt(),
        ">=" => order()?.is_ge(),
        _ if name.starts_with("tuple") => return Some(Expression::List(values.to_vec())),
        _ => return arithmetic(name, values),
    };
    Some(Expression::of(truth))
}

fn arithmetic(name: &str, values: &[Expression]) -> Option<Expression> {
    if let Some(whole) = values.iter().map(Expression::integer).collect::<Option<Vec<_>>>().filter(|_| name != "/") {
        let result = match (name, &whole[..]) {
            ("+", _) => whole.iter().try_fold(0, |sum: i128, &next| sum.checked_add(next)),
            ("*", _) => whole.iter().try_fold(1, |product: i128, &next| product.checked_mul(next)),
            ("-", [a]) => a.checked_neg(),
            ("-", [a, b]) => a.checked_sub(*b),
            ("div", [a, b]) => a.checked_div_euclid(*b),
            ("mod", [a, b]) => a.checked_rem_euclid(*b),
            ("to_real", [a]) => Some(*a),
            _ => None,
        };
        return result.map(Expression::of);
    }
    let result = match (name, &values.iter().map(Expression::number).collect::<Option<Vec<_>>>()?[..]) {
        ("+", all) => all.iter().sum(),
        ("*", all) => all.iter().product(),
        ("-", [a]) => -a,
        ("-", [a, b]) => a - b,
        ("/", [a, b]) => a / b,
        _ => return None,
    };
    Some(Expression::of(format!("{result:?}")))
}
