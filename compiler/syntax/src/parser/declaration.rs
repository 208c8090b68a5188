//! Builds declarations and their clauses.

use pest::Parser as _;

use super::expression::{Builder, next, next_if};
use super::{Grammar, Pair, Rule};
use crate::ast::{
    Change, Clause, ClauseKind, ClauseRole, Declaration, Kind, Link, Name, Primitive, Role, TypeDeclaration, Value,
};
use crate::{Date, Diagnostic, Limits, Span};

const WIDEST_CHARACTER_RANGE: u32 = 1024;

fn first_word<'a>(pair: &Pair<'a>) -> &'a str {
    pair.as_str().split_whitespace().next().unwrap_or("")
}

/// The name that the text at `start` sets out to declare, however it goes on.
pub(super) fn declared_name(text: &str, start: Span) -> Option<Name> {
    let mut at = 0;
    while let Ok(keyword) = Grammar::parse(Rule::declaration_start, &text[at..]) {
        at = super::skip_trivia(text, at + keyword.as_str().len());
    }
    let pair = Grammar::parse(Rule::name, &text[at..]).ok().filter(|_| at > 0)?.next()?;
    let offset = start.start as usize + at;
    Some(Builder { file: start.file, offset, limits: Limits::default(), terms: 0, reads_dates: true }.name(&pair))
}

impl Builder {
    pub(super) fn declaration(&mut self, pair: Pair<'_>) -> Result<(Declaration, Span), Diagnostic> {
        let (rule, start) = (pair.as_rule(), self.span(&pair));
        if rule == Rule::placeholder {
            let mut names = self.names(pair);
            let target = names.pop().expect("the grammar puts a name after `For`");
            let span = start.to(target.span);
            return Ok((Declaration::Placeholder { names, target }, span));
        }
        let mut parts = pair.into_inner();
        let mut clauses = Vec::new();
        next_if(&mut parts, Rule::extend_kw);
        if let Some(openness) = next_if(&mut parts, Rule::openness) {
            self.clause(openness, &mut clauses)?;
        }
        let kind = match first_word(&next(&mut parts)) {
            "Var" => Kind::Var,
            "Function" => Kind::Function,
            "Bool" => Kind::Bool,
            "Predicate" => Kind::Predicate,
            "Invariant" => Kind::Invariant,
            "Act" => Kind::Act,
            "Physical" => Kind::Physical,
            "Event" => Kind::Event,
            "Duty" => Kind::Duty,
            _ => Kind::Fact,
        };
        let name = self.name(&next(&mut parts));
        for part in parts {
            self.clause(part, &mut clauses)?;
        }
        if rule == Rule::predicate {
            for clause in &mut clauses {
                if let ClauseKind::Expression(role @ ClauseRole::Where, _) = &mut clause.kind {
                    *role = ClauseRole::HoldsWhen;
                }
            }
        }
        let span = Span { end: clauses.iter().map(|clause| clause.span.end).fold(name.span.end, u32::max), ..start };
        let declaration = match rule {
            Rule::extension => Declaration::Extension { name, clauses, span },
            _ => Declaration::Type(TypeDeclaration { kind, name, clauses, span }),
        };
        Ok((declaration, span))
    }

    fn names(&self, pair: Pair<'_>) -> Vec<Name> {
        pair.into_inner().filter(|part| part.as_rule() == Rule::name).map(|part| self.name(&part)).collect()
    }

    /// Adds one clause for each member of a comma-separated list.
    fn clause(&mut self, pair: Pair<'_>, clauses: &mut Vec<Clause>) -> Result<(), Diagnostic> {
        let (start, keyword) = (self.span(&pair), first_word(&pair));
        // A pair's span runs on over the blanks after it, so end at its last token.
        let span = pair.clone().into_inner().flatten().last().map_or(start, |last| start.to(self.span(&last)));
        let mut push = |kind, span| clauses.push(Clause { kind, span });
        match pair.as_rule() {
            Rule::openness => push(if keyword == "Open" { ClauseKind::Open } else { ClauseKind::Closed }, span),
            Rule::identity => push(self.identity(pair)?, span),
            Rule::related => push(ClauseKind::RelatedTo(self.names(pair)), span),
            Rule::role => {
                let mut parts = pair.into_inner();
                let role = match next(&mut parts).as_str() {
                    "Actor" => Role::Actor,
                    "Recipient" => Role::Recipient,
                    "Holder" => Role::Holder,
                    _ => Role::Claimant,
                };
                push(ClauseKind::Role(role, self.name(&next(&mut parts))), span);
            }
            Rule::links => {
                let link = match keyword {
                    "Enforced" => Link::EnforcedBy,
                    "Created" => Link::CreatedBy,
                    _ => Link::TerminatedBy,
                };
                self.names(pair).into_iter().for_each(|name| push(ClauseKind::Link(link, name), span));
            }
            Rule::expr => {
                let expr = self.expression(pair)?;
                let span = expr.span;
                push(ClauseKind::Expression(ClauseRole::HoldsWhen, expr), span);
            }
            Rule::filter | Rule::expressions => {
                let mut parts = pair.into_inner();
                let role = match first_word(&next(&mut parts)) {
                    "Holds" | "Present" => ClauseRole::HoldsWhen,
                    "Derived" => ClauseRole::DerivedFrom,
                    "Conditioned" => ClauseRole::ConditionedBy,
                    "Violated" => ClauseRole::ViolatedWhen,
                    "Syncs" => ClauseRole::SyncsWith,
                    "Creates" => ClauseRole::Effect(Change::Create),
                    "Terminates" => ClauseRole::Effect(Change::Terminate),
                    "Obfuscates" => ClauseRole::Effect(Change::Obfuscate),
                    _ => ClauseRole::Where,
                };
                for part in parts.filter(|part| part.as_rule() == Rule::expr) {
                    let expr = self.expression(part)?;
                    let span = expr.span;
                    push(ClauseKind::Expression(role, expr), span);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn identity(&mut self, pair: Pair<'_>) -> Result<ClauseKind, Diagnostic> {
        let bracketed = self.bracketed(&pair);
        let Some(body) =
            pair.into_inner().find(|part| matches!(part.as_rule(), Rule::primitive | Rule::values | Rule::fields))
        else {
            return Ok(ClauseKind::Fields(Vec::new()));
        };
        Ok(match (body.as_rule(), body.as_str()) {
            (Rule::primitive, "Int" | "Time") => ClauseKind::Primitive(Primitive::Int),
            (Rule::primitive, _) => ClauseKind::Primitive(Primitive::Text),
            (Rule::fields, _) => ClauseKind::Fields(self.names(body)),
            _ => {
                let mut values = Vec::new();
                for part in body.into_inner().filter(|part| part.as_rule() != Rule::comma) {
                    self.value(part, &mut values)?;
                }
                self.terms += values.len();
                match bracketed {
                    Some(name) => ClauseKind::Bracketed(name, values),
                    None => ClauseKind::Values(values),
                }
            }
        })
    }

    /// What follows `Identified by` as a name, if that is in square brackets.
    fn bracketed(&self, identity: &Pair<'_>) -> Option<Name> {
        let keyword = identity.clone().into_inner().next()?;
        let written = identity.as_str()[keyword.as_str().len()..].trim_start();
        let name = Grammar::parse(Rule::name, written).ok()?.next().filter(|_| written.starts_with('['))?;
        let offset = self.offset + identity.as_span().end() - written.len();
        Some(Builder { offset, ..*self }.name(&name))
    }

    fn listed_number(&self, pair: &Pair<'_>) -> Result<i64, Diagnostic> {
        let (written, span) = (pair.as_str(), self.span(pair));
        match Date::read(written, span) {
            None if written[1..].contains('-') => Err(Diagnostic::error(span, "this is neither an integer nor a date")),
            day => day.unwrap_or_else(|| self.integer(written, span)),
        }
    }

    fn value(&self, pair: Pair<'_>, values: &mut Vec<Value>) -> Result<(), Diagnostic> {
        let span = self.span(&pair);
        let backwards = || Diagnostic::error(span, "this range ends before it starts");
        match pair.as_rule() {
            Rule::signed => values.push(self.listed_number(&pair).map(|n| Value::Range(n, n))?),
            Rule::int_range => {
                let mut ends = pair.into_inner();
                let (low, high) = (self.listed_number(&next(&mut ends))?, self.listed_number(&next(&mut ends))?);
                values.push((low <= high).then_some(Value::Range(low, high)).ok_or_else(backwards)?);
            }
            Rule::char_range => {
                let mut ends = pair.into_inner().filter_map(|end| end.as_str().chars().nth(1));
                let (low, high) =
                    ends.next().zip(ends.next()).filter(|(low, high)| low <= high).ok_or_else(backwards)?;
                if high as u32 - low as u32 >= WIDEST_CHARACTER_RANGE || values.len() > self.limits.terms() {
                    return Err(Diagnostic::error(
                        span,
                        format!("a range can hold {WIDEST_CHARACTER_RANGE} characters"),
                    ));
                }
                values.extend((low..=high).map(|c| Value::Text(c.to_string().into())));
            }
            _ => values.push(Value::Text(self.text(&pair)?)),
        }
        Ok(())
    }
}
