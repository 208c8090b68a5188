//! What stands in braces after the name of a rule or assertion.

use eflintc_syntax::{Diagnostic, nearest};

use super::lexer::Class;
use super::{Parsed, Parser};
use crate::module::{Assertion, Derivation, Modifier, Question, Reference};

#[derive(Default)]
pub struct RuleAnnotations {
    pub modifiers: Vec<(Modifier, Reference)>,
    pub derivation: Option<Derivation>,
    pub is_source: bool,
}

const TRANSFORMERS: [&str; 4] = ["normalize", "inversion", "remap", "restrictSubjectTo"];

/// An unknown key is ignored, and an `n` before a known one switches that off. Any other near miss
/// would silently lose a priority or a choice of rules.
fn unknown(key: &Reference, known: &[&'static str]) -> Parsed<bool> {
    match nearest(&key.name, known.iter().copied()).filter(|meant| key.name.strip_prefix('n') != Some(meant)) {
        Some(meant) => Err(Diagnostic::error(key.span, format!("there is no annotation `{}`", key.name))
            .with_help(format!("did you mean `{meant}`?"))),
        None => Ok(false),
    }
}

impl Parser<'_> {
    /// `{key, key: value}`, or one entry without braces. `entry` reads the value, if it knows the key.
    fn entries(&mut self, entry: &mut dyn FnMut(&mut Self, &Reference, bool) -> Parsed<bool>) -> Parsed<()> {
        self.nested(|parser| {
            let braced = parser.eat("{");
            while !(braced && parser.eat("}")) {
                if parser.peek().class == Class::End
                    || !parser.peek().text.starts_with(char::is_alphanumeric) && parser.peek().class != Class::String
                {
                    return Err(parser.expected(if braced { "a name or `}`" } else { "a name or `{`" }));
                }
                let key = parser.next();
                let has_value = parser.eat(":");
                let is_known =
                    entry(parser, &Reference { name: key.text.replace('’', "'").into(), span: key.span }, has_value)?;
                if has_value && !is_known && !matches!(parser.peek().text, "," | "}") {
                    parser.entries(&mut |_, _, _| Ok(false))?;
                }
                if !braced {
                    break;
                }
                parser.eat(",");
            }
            Ok(())
        })
    }

    fn rule_names(&mut self) -> Parsed<Vec<Reference>> {
        let mut names = Vec::new();
        if !matches!(self.peek().text, "," | "}") {
            self.entries(&mut |parser, name, has_value| {
                names.push(name.clone());
                if has_value { Err(parser.expected("only names of rules")) } else { Ok(true) }
            })?;
        }
        Ok(names)
    }

    pub(super) fn rule_annotations(&mut self) -> Parsed<RuleAnnotations> {
        let mut notes = RuleAnnotations::default();
        if self.peek().text == "{" {
            self.entries(&mut |parser, key, has_value| parser.rule_annotation(&mut notes, key, has_value))?;
        }
        Ok(notes)
    }

    fn rule_annotation(&mut self, notes: &mut RuleAnnotations, key: &Reference, has_value: bool) -> Parsed<bool> {
        let keywords = Modifier::ALL.map(Modifier::keyword);
        match (&*key.name, Modifier::ALL.into_iter().find(|modifier| modifier.keyword() == &*key.name)) {
            ("source", _) if !has_value => notes.is_source = true,
            ("restrict" | "derived", _) if has_value => self.entries(&mut |parser, inner, has_value| {
                if !has_value && &*inner.name != "source" {
                    let error = Diagnostic::error(inner.span, format!("`{}` stands alone here", inner.name));
                    return Err(error.with_help("several rules go in braces, as in `subjectTo: {a, b}`"));
                }
                parser.rule_annotation(notes, inner, has_value)
            })?,
            ("apply", _) if has_value => notes.derivation = Some(self.transformer()?),
            (_, Some(modifier)) if has_value => {
                notes.modifiers.extend(self.rule_names()?.into_iter().map(|name| (modifier, name)))
            }
            (_, Some(_)) => return Err(self.expected("`:` and the names of rules")),
            _ => return unknown(key, &[&keywords[..], &["restrict", "derived"]].concat()),
        }
        Ok(true)
    }

    /// A rule's name, or `apply: {...}`.
    fn derivation(&mut self) -> Parsed<Derivation> {
        let derivation = if self.at_name_before(":") && self.eat("apply") && self.eat(":") {
            self.nested(Self::transformer)?
        } else {
            Derivation::Rule(self.name()?)
        };
        self.eat(",");
        Ok(derivation)
    }

    fn transformer(&mut self) -> Parsed<Derivation> {
        self.expect("{")?;
        let transformer = self.name()?;
        if !TRANSFORMERS.contains(&&*transformer.name) {
            let message = format!("`{}` is not one of {}", transformer.name, TRANSFORMERS.join(", "));
            return Err(Diagnostic::error(transformer.span, message).suggesting(&transformer.name, TRANSFORMERS));
        }
        self.eat(",");
        let first = self.derivation()?;
        let derivation = match &*transformer.name {
            "normalize" => Derivation::Normalize(first.into()),
            "inversion" => {
                let mut all = vec![first];
                while self.peek().text != "}" {
                    all.push(self.derivation()?);
                }
                Derivation::Inversion(all)
            }
            "remap" => {
                self.expect("[")?;
                let (variables, mut values) = (self.variables()?, Vec::new());
                self.expect("]")?;
                self.eat(",");
                self.expect("[")?;
                while !self.eat("]") {
                    let name = self.name()?;
                    self.expect(":=")?;
                    values.push((name, self.expression()?));
                    self.eat(",");
                }
                Derivation::Remap(first.into(), variables, values)
            }
            _ => {
                let mut higher = Vec::new();
                while self.peek().text != "}" {
                    higher.push(self.name()?);
                    self.eat(",");
                }
                Derivation::Restrict(first.into(), higher)
            }
        };
        self.expect("}").map(|()| derivation)
    }

    pub(super) fn assertion_annotations(&mut self, assertion: &mut Assertion) -> Parsed<()> {
        if self.peek().text != "{" {
            assertion.question = Some(Question::Valid);
            return Ok(());
        }
        self.entries(&mut |parser, key, has_value| {
            if &*key.name == "rules" {
                return parser.solver_option(assertion, key, has_value);
            }
            if &*key.name != "SMT" {
                return Ok(false);
            }
            if has_value {
                parser.entries(&mut |parser, key, has_value| parser.solver_option(assertion, key, has_value))?;
            }
            assertion
                .question
                .map(|_| true)
                .ok_or_else(|| Diagnostic::error(key.span, "`SMT` needs `valid` or `consistent`"))
        })
    }

    fn solver_option(&mut self, assertion: &mut Assertion, key: &Reference, has_value: bool) -> Parsed<bool> {
        match (&*key.name, has_value) {
            ("valid" | "consistent", false) if assertion.question.is_some() => {
                return Err(Diagnostic::error(key.span, "an assertion asks one question; write another for this one"));
            }
            ("valid", false) => assertion.question = Some(Question::Valid),
            ("consistent", false) => assertion.question = Some(Question::Consistent),
            ("rules", true) => self.entries(&mut |parser, key, has_value| {
                let list = match (&*key.name, has_value) {
                    ("only", true) => assertion.only.get_or_insert_default(),
                    ("add", true) => &mut assertion.added,
                    ("del", true) => &mut assertion.deleted,
                    _ => return unknown(key, &["only", "add", "del"]),
                };
                list.extend(parser.rule_names()?);
                Ok(true)
            })?,
            _ => return unknown(key, &["rules"]),
        }
        Ok(true)
    }
}
