//! Tokens to items. An error costs the item that it is in.

mod annotation;
mod expression;
mod lexer;

use eflintc_syntax::{Diagnostic, FileId, Limits, Span};

use crate::module::{Assertion, Body, Class, Clause, Global, Origin, Reference, Rule};
use crate::term::{Name, TOP, Term, Type, Variable};
use lexer::{ITEM_KEYWORDS, Token};

const MOST_ERRORS: usize = 100;
const OBJECT: &str = "Object";
const OF_TIMED_AUTOMATA: [&str; 4] = ["process", "system", "chan", "clock"];

#[derive(Default)]
pub struct Items {
    pub classes: Vec<Class>,
    pub globals: Vec<Global>,
    pub rules: Vec<Rule>,
    pub assertions: Vec<Assertion>,
    /// Every class that a type names.
    pub class_uses: Vec<Reference>,
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
    depth: usize,
    limits: Limits,
    items: Items,
    /// Otherwise `Object` is the class above all others.
    declares_object: bool,
}

type Parsed<T> = Result<T, Diagnostic>;

pub fn parse(file: FileId, text: &str, limits: Limits) -> Result<Items, Vec<Diagnostic>> {
    items(file, text, limits).map_err(|errors| automaton(file, text).map_or(errors, |refusal| vec![refusal]))
}

fn items(file: FileId, text: &str, limits: Limits) -> Result<Items, Vec<Diagnostic>> {
    let tokens = lexer::tokens(file, text, limits.terms() / 4).map_err(|error| vec![error])?;
    let declares_object = tokens.windows(2).any(|pair| pair[0].text == "class" && pair[1].text == OBJECT);
    let mut parser = Parser { tokens, at: 0, depth: 0, limits, items: Items::default(), declares_object };
    let mut errors = Vec::new();
    while parser.peek().class != lexer::Class::End && errors.len() < MOST_ERRORS {
        parser.depth = 0;
        if let Err(error) = parser.item() {
            errors.push(error);
            while !parser.at_item() {
                parser.next();
            }
        }
    }
    if errors.is_empty() { Ok(parser.items) } else { Err(errors) }
}

/// Their keywords can also be names, so this is only asked of a file that does not parse.
fn automaton(file: FileId, text: &str) -> Option<Diagnostic> {
    let (line, keyword) = text.lines().map(str::trim_start).find_map(|line| {
        let keyword = line.split([' ', '{']).next()?;
        (OF_TIMED_AUTOMATA.contains(&keyword) && line.contains(['{', ';']) || line.starts_with("process "))
            .then_some((line, keyword))
    })?;
    let start = (line.as_ptr().addr() - text.as_ptr().addr()) as u32;
    let refusal =
        Diagnostic::error(Span { file, start, end: start + keyword.len() as u32 }, "timed automata are not supported");
    Some(refusal.with_help("keep the classes, declarations, rules and assertions; eFLINT has a clock for deadlines"))
}

impl<'a> Parser<'a> {
    fn ahead(&self, by: usize) -> Token<'a> {
        self.tokens[(self.at + by).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    fn next(&mut self) -> Token<'a> {
        let token = self.peek();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        token
    }

    fn eat(&mut self, text: &str) -> bool {
        (self.peek().text == text).then(|| self.next()).is_some()
    }

    fn at_item(&self) -> bool {
        self.peek().class == lexer::Class::End || ITEM_KEYWORDS.contains(&self.peek().text)
    }

    /// Whether a name comes next, with `mark` after it.
    fn at_name_before(&self, mark: &str) -> bool {
        self.peek().class == lexer::Class::Name && self.ahead(1).text == mark
    }

    fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].span)
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let Token { class, text, span } = self.peek();
        let found = if class == lexer::Class::End {
            "the end of the file".into()
        } else {
            format!("`{}`", text.chars().take(40).collect::<String>())
        };
        Diagnostic::error(span, format!("expected {what}, found {found}"))
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn name(&mut self) -> Parsed<Reference> {
        if self.peek().class != lexer::Class::Name {
            return Err(self.expected("a name"));
        }
        let Token { text, span, .. } = self.next();
        Ok(Reference { name: text.replace('’', "'").into(), span })
    }

    fn class_name(&mut self) -> Parsed<Reference> {
        let named = self.name()?;
        let is_top = &*named.name == OBJECT && !self.declares_object;
        Ok(if is_top { Reference { name: TOP.into(), ..named } } else { named })
    }

    fn too_deep(&self) -> Diagnostic {
        Diagnostic::error(self.peek().span, format!("this is nested more than {} deep", self.limits.nesting))
            .with_help("raise the limit with `--max-nesting`")
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.depth += 1;
        let parsed = if self.depth > self.limits.nesting { Err(self.too_deep()) } else { parse(self) };
        self.depth -= 1;
        parsed
    }

    fn item(&mut self) -> Parsed<()> {
        if !self.at_item() {
            return Err(self
                .expected("`class`, `decl`, `defn`, `rule`, `fact` or `assert`")
                .suggesting(self.peek().text, ITEM_KEYWORDS));
        }
        let keyword = self.next();
        match keyword.text {
            "class" => self.class(),
            "decl" | "defn" => {
                let Variable { name, ty, span } = self.variable()?;
                let definition =
                    (keyword.text == "defn").then(|| self.expect("=").and_then(|()| self.expression())).transpose()?;
                self.items.globals.push(Global { name, ty, definition, origin: Origin::Declared, span });
                Ok(())
            }
            "rule" | "fact" => self.rule(keyword),
            "assert" => self.assertion(keyword),
            _ => {
                while self.at_name_before("->") && self.ahead(2).class == lexer::Class::String {
                    self.at += 3;
                }
                Ok(())
            }
        }
    }

    fn class(&mut self) -> Parsed<()> {
        let Reference { name, span } = self.name()?;
        let parent = if self.eat("extends") { self.class_name()? } else { Reference { name: TOP.into(), span } };
        let attributes =
            if self.eat("{") { self.variables().and_then(|all| self.expect("}").map(|()| all))? } else { Vec::new() };
        self.items.classes.push(Class { name, parent, attributes, span });
        Ok(())
    }

    /// The name in angle brackets, or one made of the keyword and `number`.
    fn label(&mut self, keyword: Token<'_>, number: usize) -> Parsed<(Name, Span)> {
        let name = if self.eat("<") {
            self.name().and_then(|found| self.expect(">").map(|()| found.name))?
        } else {
            format!("{}'{number}", keyword.text).into()
        };
        Ok((name, self.since(keyword.span)))
    }

    fn rule(&mut self, keyword: Token<'_>) -> Parsed<()> {
        let (name, span) = self.label(keyword, self.items.rules.len() + 1)?;
        let notes = self.rule_annotations()?;
        let body = match notes.derivation {
            Some(derivation) if self.at_item() => Body::Derived(derivation),
            Some(_) => return Err(Diagnostic::error(self.peek().span, "a derived rule has no body of its own")),
            None => {
                let variables = if self.eat("for") {
                    self.variable().and_then(|first| {
                        self.eat(",");
                        Ok([vec![first], self.variables()?].concat())
                    })?
                } else {
                    Vec::new()
                };
                let mut condition = Term::all([], span);
                if keyword.text == "rule" {
                    self.expect("if")?;
                    condition = self.expression()?;
                    self.expect("then")?;
                }
                Body::Written(Clause { variables, condition, conclusion: self.expression()? })
            }
        };
        self.items.rules.push(Rule { name, body, modifiers: notes.modifiers, is_source: notes.is_source, span });
        Ok(())
    }

    fn assertion(&mut self, keyword: Token<'_>) -> Parsed<()> {
        let (name, span) = self.label(keyword, self.items.assertions.len() + 1)?;
        let mut assertion = Assertion {
            name,
            span,
            question: None,
            formula: Term::all([], span),
            only: None,
            added: Vec::new(),
            deleted: Vec::new(),
        };
        self.assertion_annotations(&mut assertion)?;
        if !self.at_item() {
            assertion.formula = self.expression()?;
        }
        self.items.assertions.push(assertion);
        Ok(())
    }

    fn variable(&mut self) -> Parsed<Variable> {
        let Reference { name, span } = self.name()?;
        self.expect(":")?;
        Ok(Variable { name, ty: self.ty()?, span })
    }

    fn variables(&mut self) -> Parsed<Vec<Variable>> {
        let mut variables = Vec::new();
        while self.at_name_before(":") {
            if variables.len() >= self.limits.nesting {
                return Err(self.too_deep());
            }
            variables.push(self.variable()?);
            self.eat(",");
        }
        Ok(variables)
    }

    /// One or more between commas, up to a closing bracket.
    fn bracketed<T>(&mut self, part: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut parts = vec![part(self)?];
        while self.eat(",") {
            parts.push(part(self)?);
        }
        self.expect(")").map(|()| parts)
    }

    fn ty(&mut self) -> Parsed<Type> {
        self.nested(|parser| {
            let first = parser.simple_type()?;
            Ok(if parser.eat("->") { Type::Function(first.into(), parser.ty()?.into()) } else { first })
        })
    }

    fn simple_type(&mut self) -> Parsed<Type> {
        if self.eat("(") {
            let mut parts = self.bracketed(Self::ty)?;
            return Ok(if parts.len() == 1 { parts.remove(0) } else { Type::Tuple(parts) });
        }
        let named = self.class_name().map_err(|_| self.expected("a type"))?;
        Ok(built_in(&named.name).unwrap_or_else(|| {
            self.items.class_uses.push(named.clone());
            Type::Class(named.name)
        }))
    }
}

pub fn built_in(name: &str) -> Option<Type> {
    match name {
        "Boolean" => Some(Type::Boolean),
        "Integer" | "Time" => Some(Type::Integer),
        "Float" => Some(Type::Float),
        "String" => Some(Type::String),
        _ => None,
    }
}
