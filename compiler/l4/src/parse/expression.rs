//! Expressions, by precedence climbing. Every name is a variable until it is checked.

use eflintc_syntax::Diagnostic;

use super::lexer::Class;
use super::{Parsed, Parser};
use crate::term::{Binder, Kind, Operator, Term, Variable};

fn unescaped(quoted: &str) -> String {
    let mut letters = quoted.chars().skip(1);
    let mut text = String::new();
    while let Some(letter) = letters.next() {
        text.extend(if letter == '\\' {
            letters.next().map(|next| if next == 'n' { '\n' } else { next })
        } else {
            Some(letter)
        });
    }
    text.pop();
    text
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<Term> {
        self.operation(0)
    }

    /// An expression whose operators bind at least as tightly as `level`.
    fn operation(&mut self, level: u8) -> Parsed<Term> {
        let start = self.peek().span;
        let mut left = self.nested(Self::prefixed)?;
        while let Some(&(operator, mark, own)) =
            Operator::INFIX.iter().find(|entry| entry.1 == self.peek().text && entry.2 >= level)
        {
            self.next();
            let right_level = if operator == Operator::Implies { own } else { own + 1 };
            let mut parts = vec![left, self.nested(|parser| parser.operation(right_level))?];
            while matches!(operator, Operator::And | Operator::Or) && self.eat(mark) {
                parts.push(self.operation(right_level)?);
            }
            left = self.shallow(Term::operator(operator, parts, self.since(start)))?;
        }
        Ok(left)
    }

    fn shallow(&self, term: Term) -> Parsed<Term> {
        if term.depth > self.limits.nesting { Err(self.too_deep()) } else { Ok(term) }
    }

    fn prefixed(&mut self) -> Parsed<Term> {
        let first = self.peek();
        if !matches!(first.text, "not" | "-" | "if" | "forall" | "exists" | "\\") {
            let mut parts = vec![self.selection()?];
            while !matches!(self.peek().class, Class::Fixed | Class::End)
                || matches!(self.peek().text, "(" | "true" | "false" | "True" | "False")
            {
                parts.push(self.selection()?);
            }
            return Ok(if parts.len() == 1 {
                parts.remove(0)
            } else {
                Term::operator(Operator::Apply, parts, self.since(first.span))
            });
        }
        self.next();
        let (kind, parts) = match first.text {
            "not" => (Kind::Operator(Operator::Not), vec![self.operation(Operator::NOT_LEVEL)?]),
            "-" => (Kind::Operator(Operator::Negate), vec![self.operation(Operator::NEGATE_LEVEL)?]),
            "if" => {
                let mut parts = vec![self.expression()?];
                for keyword in ["then", "else"] {
                    self.expect(keyword)?;
                    parts.push(self.expression()?);
                }
                (Kind::Operator(Operator::If), parts)
            }
            "\\" => {
                let named = self.name()?;
                self.expect(":")?;
                let variable = Variable { name: named.name, ty: self.simple_type()?, span: named.span };
                self.expect("->")?;
                (Kind::Bind(Binder::Lambda, variable.into()), vec![self.expression()?])
            }
            quantifier => {
                let variable = self.variable()?;
                self.expect(".")?;
                (
                    Kind::Bind(if quantifier == "forall" { Binder::Forall } else { Binder::Exists }, variable.into()),
                    vec![self.expression()?],
                )
            }
        };
        Ok(Term::new(kind, parts, self.since(first.span)))
    }

    /// `e.f` is `f e`.
    fn selection(&mut self) -> Parsed<Term> {
        let start = self.peek().span;
        let mut term = self.primary()?;
        while self.eat(".") {
            let field = self.name()?;
            let parts = vec![Term::leaf(Kind::Global(field.name), field.span), term];
            term = self.shallow(Term::operator(Operator::Apply, parts, self.since(start)))?;
        }
        Ok(term)
    }

    fn primary(&mut self) -> Parsed<Term> {
        let token = self.peek();
        let kind = match (token.class, token.text) {
            (Class::Name, _) => return self.name().map(|named| Term::leaf(Kind::Variable(named.name), named.span)),
            (Class::Fixed, "(") => {
                self.next();
                let mut parts = self.bracketed(Self::expression)?;
                let span = self.since(token.span);
                return Ok(if parts.len() == 1 {
                    Term { span, ..parts.remove(0) }
                } else {
                    Term::operator(Operator::Tuple, parts, span)
                });
            }
            (Class::Fixed, "true" | "True") => Kind::Boolean(true),
            (Class::Fixed, "false" | "False") => Kind::Boolean(false),
            (Class::Number, text) if text.contains('.') => Kind::Float(text.into()),
            (Class::Number, text) => Kind::Integer(
                text.parse().map_err(|_| Diagnostic::error(token.span, "this number does not fit in 64 bits"))?,
            ),
            (Class::String, text) => Kind::String(unescaped(text).into()),
            _ => return Err(self.expected("an expression")),
        };
        Ok(Term::leaf(kind, self.next().span))
    }
}
