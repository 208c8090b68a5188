//! Builds expression trees from the grammar's flat runs of operators and operands.

use pest::iterators::Pairs;

use super::{Pair, Rule, too_deep};
use crate::ast::{Aggregation, Argument, Arithmetic, Comparison, Expr, ExprKind, Name, Quantifier, Test};
use crate::{Date, Diagnostic, FileId, Limits, Span};

pub(super) struct Builder {
    pub file: FileId,
    /// Where the parsed text starts in its file.
    pub offset: usize,
    pub limits: Limits,
    pub terms: usize,
    pub reads_dates: bool,
}

/// An expression and the depth of its tree.
type Tree = (Expr, usize);

pub(super) fn next<'a>(parts: &mut impl Iterator<Item = Pair<'a>>) -> Pair<'a> {
    parts.next().expect("the grammar puts a part here")
}

pub(super) fn next_if<'a>(parts: &mut Pairs<'a, Rule>, rule: Rule) -> Option<Pair<'a>> {
    parts.peek().filter(|pair| pair.as_rule() == rule).and_then(|_| parts.next())
}

pub(super) fn between_quotes(quoted: &str) -> &str {
    let mut chars = quoted.chars();
    chars.next();
    chars.next_back();
    chars.as_str()
}

fn precedence(operator: &str) -> u8 {
    match operator {
        "When" | "Where" => 0,
        "||" => 1,
        "&&" => 2,
        "==" | "!=" => 3,
        "<" | "<=" | ">" | ">=" => 4,
        "+" | "-" => 5,
        _ => 6,
    }
}

/// One space between words, none before the number, and straight primes.
fn spell(written: &str) -> Box<str> {
    if written.bytes().all(|byte| byte.is_ascii_graphic()) {
        return written.into();
    }
    let unprimed = written.trim_end_matches(['\'', '’', '′']);
    let stem = unprimed.trim_end_matches(|c: char| c.is_ascii_digit());
    let words = stem.split_whitespace().collect::<Vec<_>>().join(" ");
    let primes = "'".repeat(written[unprimed.len()..].chars().count());
    format!("{words}{}{primes}", &unprimed[stem.len()..]).into()
}

impl Builder {
    pub fn span(&self, pair: &Pair<'_>) -> Span {
        let span = pair.as_span();
        Span { file: self.file, start: (self.offset + span.start()) as u32, end: (self.offset + span.end()) as u32 }
    }

    pub fn name(&self, pair: &Pair<'_>) -> Name {
        Name { text: spell(pair.as_str()), span: self.span(pair) }
    }

    pub fn integer(&self, digits: &str, span: Span) -> Result<i64, Diagnostic> {
        digits.parse().map_err(|_| Diagnostic::error(span, "this number does not fit in a signed 64-bit integer"))
    }

    /// The string that a quoted string, a character or a capitalised word stands for.
    pub fn text(&self, pair: &Pair<'_>) -> Result<Box<str>, Diagnostic> {
        let written = pair.as_str();
        match pair.as_rule() {
            Rule::string if written.starts_with('"') => {
                unescape(between_quotes(written)).map(Into::into).ok_or_else(|| {
                    let help = r#"the escapes are \" \\ \/ \n \r \t \b \f and \uXXXX"#;
                    Diagnostic::error(self.span(pair), "this string has an escape that means nothing").with_help(help)
                })
            }
            Rule::string | Rule::character => Ok(between_quotes(written).into()),
            _ => Ok(written.into()),
        }
    }

    pub fn expression(&mut self, pair: Pair<'_>) -> Result<Expr, Diagnostic> {
        Ok(self.tree(pair, 0)?.0)
    }

    fn tree(&mut self, pair: Pair<'_>, level: usize) -> Result<Tree, Diagnostic> {
        if level > self.limits.nesting {
            return Err(too_deep(self.span(&pair), self.limits));
        }
        self.climb(&mut pair.into_inner(), 0, level + 1)
    }

    fn node(&mut self, kind: ExprKind, span: Span, depth: usize) -> Result<Tree, Diagnostic> {
        self.terms += 1;
        if depth > self.limits.nesting {
            return Err(too_deep(span, self.limits));
        }
        Ok((Expr { kind, span }, depth))
    }

    fn climb(&mut self, parts: &mut Pairs<'_, Rule>, loosest: u8, level: usize) -> Result<Tree, Diagnostic> {
        let mut left = self.operand(parts, level)?;
        while let Some(operator) =
            parts.peek().map(|pair| pair.as_str()).filter(|&operator| precedence(operator) >= loosest)
        {
            parts.next();
            let right = self.climb(parts, precedence(operator) + 1, level)?;
            left = self.binary(operator, left, right)?;
        }
        Ok(left)
    }

    fn binary(
        &mut self,
        operator: &str,
        (mut left, left_depth): Tree,
        (right, right_depth): Tree,
    ) -> Result<Tree, Diagnostic> {
        let span = left.span.to(right.span);
        // A run of `&&` or `||` is one node, so its length does not count as nesting.
        if let ("&&", ExprKind::And(operands)) | ("||", ExprKind::Or(operands)) = (operator, &mut left.kind) {
            operands.push(right);
            return self.node(left.kind, span, left_depth.max(right_depth + 1));
        }
        let arithmetic = |op, left, right| ExprKind::Arithmetic(op, Box::new(left), Box::new(right));
        let compare = |op, left, right| ExprKind::Compare(op, Box::new(left), Box::new(right));
        let kind = match operator {
            "&&" => ExprKind::And(vec![left, right]),
            "||" => ExprKind::Or(vec![left, right]),
            "==" => compare(Comparison::Equal, left, right),
            "!=" => compare(Comparison::NotEqual, left, right),
            "<" => compare(Comparison::Less, left, right),
            "<=" => compare(Comparison::LessOrEqual, left, right),
            ">" => compare(Comparison::Greater, left, right),
            ">=" => compare(Comparison::GreaterOrEqual, left, right),
            "+" => arithmetic(Arithmetic::Add, left, right),
            "-" => arithmetic(Arithmetic::Subtract, left, right),
            "*" => arithmetic(Arithmetic::Multiply, left, right),
            "/" => arithmetic(Arithmetic::Divide, left, right),
            "%" => arithmetic(Arithmetic::Remainder, left, right),
            _ => ExprKind::When(Box::new(left), Box::new(right)),
        };
        self.node(kind, span, left_depth.max(right_depth) + 1)
    }

    fn operand(&mut self, parts: &mut Pairs<'_, Rule>, level: usize) -> Result<Tree, Diagnostic> {
        let mut prefixes: Vec<Pair<'_>> = std::iter::from_fn(|| next_if(parts, Rule::prefix)).collect();
        let primary = next(parts);
        let date = self.date(&primary, parts).transpose()?;
        // The sign belongs to the literal, or the smallest integer could not be written.
        let sign = prefixes.pop_if(|last| last.as_str() == "-" && primary.as_rule() == Rule::integer && date.is_none());
        let (mut expr, mut depth) = match (date, sign) {
            (Some((day, span)), _) => self.node(ExprKind::Int(day), span, 1)?,
            (None, Some(sign)) => {
                let span = self.span(&sign).to(self.span(&primary));
                self.node(ExprKind::Int(self.integer(&format!("-{}", primary.as_str()), span)?), span, 1)?
            }
            (None, None) => self.primary(primary, level)?,
        };
        while let Some(projection) = next_if(parts, Rule::projection) {
            let span = expr.span.to(self.span(&projection));
            let field = self.name(&next(&mut projection.into_inner()));
            (expr, depth) = self.node(ExprKind::Project(Box::new(expr), field), span, depth + 1)?;
        }
        for prefix in prefixes.iter().rev() {
            let (at, operand) = (self.span(prefix), Box::new(expr));
            let span = at.to(operand.span);
            let kind = match prefix.as_str() {
                "!" | "Not" => ExprKind::Not(operand),
                "-" => ExprKind::Arithmetic(
                    Arithmetic::Subtract,
                    Box::new(Expr { kind: ExprKind::Int(0), span: at }),
                    operand,
                ),
                "Enabled" => ExprKind::Test(Test::Enabled, operand),
                "Violated" => ExprKind::Test(Test::Violated, operand),
                _ => ExprKind::Test(Test::Holds, operand),
            };
            (expr, depth) = self.node(kind, span, depth + 1)?;
        }
        Ok((expr, depth))
    }

    /// Takes the rest of a date that starts with `first` from `parts`, where it looks like two subtractions.
    fn date(&self, first: &Pair<'_>, parts: &mut Pairs<'_, Rule>) -> Option<Result<(i64, Span), Diagnostic>> {
        const MORE_PARTS: usize = 4;
        if !self.reads_dates || first.as_rule() != Rule::integer || parts.peek()?.as_str() != "-" {
            return None;
        }
        let last = parts.clone().nth(MORE_PARTS - 1)?;
        let written = &first.get_input()[first.as_span().start()..last.as_span().end()];
        written.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-').then_some(())?;
        let span = self.span(first).to(self.span(&last));
        let day = Date::read(written, span)?;
        parts.nth(MORE_PARTS - 1);
        Some(day.map(|day| (day, span)))
    }

    fn primary(&mut self, pair: Pair<'_>, level: usize) -> Result<Tree, Diagnostic> {
        let span = self.span(&pair);
        let leaf = match pair.as_rule() {
            Rule::integer => ExprKind::Int(self.integer(pair.as_str(), span)?),
            Rule::string | Rule::character | Rule::atom => ExprKind::Text(self.text(&pair)?),
            Rule::boolean => ExprKind::Bool(pair.as_str() == "True"),
            Rule::current_time => ExprKind::Int(0),
            Rule::wildcard => ExprKind::Wildcard,
            Rule::reference => return self.reference(pair, level),
            _ => return self.enclosing(pair, level),
        };
        self.node(leaf, span, 1)
    }

    /// A group, quantifier or aggregate: something around one expression.
    fn enclosing(&mut self, pair: Pair<'_>, level: usize) -> Result<Tree, Diagnostic> {
        let span = self.span(&pair);
        let mut parts = pair.into_inner();
        let opener = next(&mut parts).as_str();
        let names = parts.clone().filter(|part| part.as_rule() == Rule::name).map(|part| self.name(&part)).collect();
        let (inner, depth) = self.tree(next(&mut parts.filter(|part| part.as_rule() == Rule::expr)), level)?;
        let (unclosed, inner) = (span.to(inner.span), Box::new(inner));
        let (kind, span) = match opener {
            "Exists" => (ExprKind::Quantifier(Quantifier::Exists, names, inner), unclosed),
            "Forall" => (ExprKind::Quantifier(Quantifier::Forall, names, inner), unclosed),
            "Foreach" => (ExprKind::Quantifier(Quantifier::Foreach, names, inner), unclosed),
            "Count" => (ExprKind::Aggregate(Aggregation::Count, inner), span),
            "Sum" => (ExprKind::Aggregate(Aggregation::Sum, inner), span),
            "Max" => (ExprKind::Aggregate(Aggregation::Max, inner), span),
            "Min" => (ExprKind::Aggregate(Aggregation::Min, inner), span),
            _ => (ExprKind::Group(inner), span),
        };
        self.node(kind, span, depth + 1)
    }

    fn reference(&mut self, pair: Pair<'_>, level: usize) -> Result<Tree, Diagnostic> {
        let mut parts = pair.into_inner();
        let name = self.name(&next(&mut parts));
        let (mut span, mut depth) = (name.span, 0);
        if parts.peek().is_none() {
            return self.node(ExprKind::Variable(name.text), span, 1);
        }
        let (mut arguments, mut label) = (Vec::new(), None);
        for part in parts {
            match part.as_rule() {
                Rule::label => label = Some(Box::new(self.name(&part))),
                Rule::expr => {
                    let (value, value_depth) = self.tree(part, level)?;
                    depth = depth.max(value_depth);
                    arguments.push(Argument { label: label.take(), value });
                }
                _ => span = span.to(self.span(&part)),
            }
        }
        arguments.shrink_to_fit();
        self.node(ExprKind::Apply(Box::new(name), arguments), span, depth + 1)
    }
}

/// JSON's escapes, so that an instance printed for machines parses back.
fn unescape(escaped: &str) -> Option<String> {
    let (mut units, mut chars) = (Vec::<u16>::with_capacity(escaped.len()), escaped.chars());
    while let Some(c) = chars.next() {
        let meant = match c {
            '\\' => match chars.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                'b' => '\u{8}',
                'f' => '\u{C}',
                'u' => {
                    let digits =
                        chars.as_str().get(..4).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
                    units.push(u16::from_str_radix(digits, 16).ok()?);
                    chars.nth(3);
                    continue;
                }
                literal @ ('"' | '\\' | '/' | '\'') => literal,
                _ => return None,
            },
            plain => plain,
        };
        units.extend_from_slice(meant.encode_utf16(&mut [0; 2]));
    }
    String::from_utf16(&units).ok()
}
