//! An agreement in sentences, for those who know no eFLINT.
//!
//! A comment above a declaration can give its wording. Without one a sentence is made from its
//! roles and the names of its fields.

mod comment;
mod condition;
mod names;
mod reasons;
mod sums;

use std::collections::{BTreeMap, BTreeSet};

use eflintc_interp::{Choice, Context, OpenPower, Position, Request};
use eflintc_model::expr::{Clause, ExprKind};
use eflintc_model::{Change, ClauseRole, Instance, Kind, Primitive, Printer, Shape, Spec, Symbols, Type, TypeId};
use eflintc_syntax::{Diagnostic, Sources, visible};
use serde::Serialize;

use crate::{Clock, Edition, Manifest, Money, Token};
use comment::Comment;
pub use names::{capitalised, in_words};

/// What is worked out once for an agreement's sentences.
#[derive(Clone, Debug, Default)]
pub struct Wording {
    pub clock: Option<Clock>,
    pub money: Money,
    /// Whether a party of several values, such as `employee(Acme, Ada)`, is one of its own and not its first value.
    has_whole_parties: bool,
    /// The types whose values are ticks of the clock, and those whose values are money.
    moments: BTreeSet<TypeId>,
    sums: BTreeMap<TypeId, Token>,
    comments: BTreeMap<TypeId, Comment>,
}

/// Puts the instances of one program into words.
#[derive(Clone, Copy)]
pub struct Speaker<'a> {
    pub wording: &'a Wording,
    pub spec: &'a Spec,
    pub symbols: &'a Symbols,
    pub sources: &'a Sources,
}

/// How the values of a type are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation<'a> {
    Text,
    Number,
    Money(&'a Token),
    Moment(Clock),
}

/// What a sentence rests on.
#[derive(Clone, Debug, Serialize)]
pub struct Provision {
    pub title: String,
    /// Such as `Article 2`.
    pub article: Option<String>,
    /// What its author says of it, which binds nobody.
    pub comment: String,
    pub wording: Option<String>,
    /// Its conditions and effects, put into words from the rule itself.
    pub meaning: Vec<String>,
    pub rule: String,
    pub at: String,
}

impl Wording {
    /// A manifest that does not fit the program gives plainer sentences, and no error.
    pub fn new(spec: &Spec, manifest: &Manifest, sources: &Sources) -> Self {
        let clock = Clock::of(spec, manifest).ok().flatten();
        let money = Money::resolve(spec, manifest, &mut Vec::new());
        let moments = clock.map(|clock| clock.moments(spec)).unwrap_or_default();
        let sums = sums::types_of_money(spec, &money, &moments);
        Self {
            clock,
            money,
            has_whole_parties: manifest.edition() != Edition::First,
            moments,
            sums,
            comments: comment::of_all(spec, sources),
        }
    }

    fn without_comments(&self) -> Self {
        let (money, moments, sums) = (self.money.clone(), self.moments.clone(), self.sums.clone());
        Self { money, moments, sums, comments: BTreeMap::new(), ..*self }
    }

    pub fn speaker<'a>(&'a self, spec: &'a Spec, context: Context<'a>) -> Speaker<'a> {
        Speaker { wording: self, spec, symbols: context.symbols, sources: context.sources }
    }

    /// One for each wording that names a field which its type lacks. Such a wording is not used.
    pub fn warnings(spec: &Spec, sources: &Sources) -> Vec<Diagnostic> {
        comment::of_all(spec, sources).into_values().filter_map(|comment| comment.fault).collect()
    }
}

/// `a`, `a and b`, `a, b and c`
fn listed(items: &[String], conjunction: &str) -> String {
    match items {
        [others @ .., last] if !others.is_empty() => format!("{} {conjunction} {last}", others.join(", ")),
        _ => items.concat(),
    }
}

impl<'a> Speaker<'a> {
    pub fn printer(self) -> Printer<'a> {
        Printer { spec: self.spec, symbols: self.symbols }
    }

    pub fn has_whole_parties(self) -> bool {
        self.wording.has_whole_parties
    }

    /// Who is in a field: 0 is the actor or holder, and 1 the claimant.
    pub fn is_party(self, party: &str, field: usize, instance: &Instance) -> bool {
        let whole = Position::whole_party_in(field, instance, self.spec, self.symbols);
        match self.has_whole_parties() {
            true => whole.as_deref() == Some(party),
            false => Position::has_party(field, instance, party, self.spec, self.symbols),
        }
    }

    pub fn notation(self, ty: TypeId) -> Notation<'a> {
        match (self.wording.sums.get(&ty), self.wording.clock) {
            (Some(token), _) => Notation::Money(token),
            (_, Some(clock)) if self.wording.moments.contains(&ty) => Notation::Moment(clock),
            _ if self.spec[ty].primitive() == Some(Primitive::Text) => Notation::Text,
            _ => Notation::Number,
        }
    }

    /// A value of an atomic type.
    pub fn value(self, ty: TypeId, value: i64) -> String {
        match self.notation(ty) {
            Notation::Text => visible(self.symbols.text(value)).replace('\n', " "),
            Notation::Number => self.printer().value_of(ty, value),
            Notation::Money(token) => sums::written(value, token),
            Notation::Moment(clock) => clock.written(value),
        }
    }

    /// An instance where it is the value of a field.
    fn argument(self, ty: TypeId, row: &[i64]) -> String {
        let values = self.spec[ty].leaves.iter().zip(row).map(|(leaf, &value)| self.value(leaf.ty, value));
        self.joined(ty, &Vec::from_iter(values))
    }

    fn joined(self, ty: TypeId, values: &[String]) -> String {
        match values {
            [] => format!("the {}", self.name(ty)),
            [only] => only.clone(),
            _ => format!("the {} ({})", self.name(ty), values.join(", ")),
        }
    }

    pub fn name(self, ty: TypeId) -> String {
        in_words(&self.spec[ty].name)
    }

    /// The text of each field, from that of each leaf.
    fn by_field(self, ty: TypeId, leaves: Vec<String>) -> Vec<String> {
        match &self.spec[ty].shape {
            Shape::Atomic { .. } => leaves,
            Shape::Product(fields) => {
                fields.iter().map(|field| self.joined(field.ty, &leaves[field.columns.clone()])).collect()
            }
        }
    }

    fn fields(self, Instance { ty, row }: &Instance) -> Vec<String> {
        let leaves = self.spec[*ty].leaves.iter().zip(row);
        self.by_field(*ty, leaves.map(|(leaf, &value)| self.value(leaf.ty, value)).collect())
    }

    /// That an act is done, an event happens, or a duty or fact holds. It has no full stop.
    pub fn sentence(self, instance: &Instance) -> String {
        self.filled(instance.ty, &self.fields(instance))
    }

    fn filled(self, id: TypeId, fields: &[String]) -> String {
        if let Some(template) = self.wording.comments.get(&id).and_then(|comment| comment.template.as_ref()) {
            return template.filled(fields);
        }
        let (ty, name) = (&self.spec[id], self.name(id));
        match (ty.kind, fields) {
            (Kind::Act | Kind::Physical, [actor, ..]) => {
                format!("{actor} {}{}", names::third_person(&name), self.objects(id, fields))
            }
            (Kind::Duty, [holder, claimant, ..]) => {
                format!("{}{}", names::duty(holder, &name, claimant), self.details(id, fields, 2))
            }
            (Kind::Invariant, _) => format!("the rule “{name}” is kept"),
            (Kind::Event, _) => format!("the event “{name}” happens{}", self.details(id, fields, 0)),
            (_, []) => format!("“{name}” is the case"),
            (Kind::Var, [only]) if self.wording.clock.is_some_and(|clock| clock.fact == id) => format!("it is {only}"),
            (Kind::Var, [only]) => format!("the {name} is {only}"),
            (Kind::Function, [keys @ .., value]) => format!("the {name} for {} is {value}", listed(keys, "and")),
            (_, [only]) if matches!(self.notation(id), Notation::Money(_) | Notation::Moment(_)) => {
                format!("“{name}” is {only}")
            }
            (_, [only]) if ty.primitive().is_some() => format!("{name} {only} is on record"),
            (_, [only]) if ty.leaves.first().is_some_and(|leaf| leaf.primitive == Primitive::Text) => {
                format!("“{name}” applies to {only}")
            }
            _ => format!("“{name}” applies{}", self.details(id, fields, 0).replacen(", with", " to", 1)),
        }
    }

    /// What follows the verb of an act. Its payment names its own payee, which need not be its recipient.
    fn objects(self, id: TypeId, fields: &[String]) -> String {
        let has_recipient = self.has_recipient(&self.spec[id]);
        let recipient = fields.get(1).filter(|_| has_recipient).map(|recipient| format!(" (towards {recipient})"));
        format!("{}{}", recipient.unwrap_or_default(), self.details(id, fields, 1 + usize::from(has_recipient)))
    }

    fn has_recipient(self, act: &Type) -> bool {
        act.span.is_some_and(|span| {
            let lines = self.sources.text(span).lines().filter_map(|line| line.split("//").next());
            lines.flat_map(str::split_whitespace).any(|word| word == "Recipient")
        })
    }

    fn details(self, id: TypeId, fields: &[String], skipped: usize) -> String {
        let named = self.spec[id].fields().iter().zip(fields).skip(skipped).map(|(field, value)| {
            let label = names::label(&field.name);
            if value.contains(&label) { value.clone() } else { format!("{label} {value}") }
        });
        let named: Vec<String> = named.collect();
        if named.is_empty() { String::new() } else { format!(", with {}", listed(&named, "and")) }
    }

    /// That it does not hold.
    fn denied(self, id: TypeId, fields: &[String]) -> String {
        let sentence = self.filled(id, fields);
        let is_authors = self.wording.comments.get(&id).is_some_and(|comment| comment.template.is_some());
        let name = self.name(id);
        let turns = [
            (format!("“{name}” is "), format!("“{name}” is not ")),
            (format!("“{name}” applies"), format!("“{name}” does not apply")),
            (format!("the {name} is "), format!("the {name} is not ")),
        ];
        let turned = turns.iter().find_map(|(from, to)| Some(format!("{to}{}", sentence.strip_prefix(from)?)));
        turned.filter(|_| !is_authors).unwrap_or_else(|| format!("it is not so that {sentence}"))
    }

    pub fn request(self, request: &Request) -> String {
        match request {
            Request::Trigger(instance) => self.sentence(instance),
            Request::State(change, instance) => format!("it is recorded that {}", self.change(*change, instance)),
        }
    }

    /// What a change of the state comes to.
    pub fn change(self, change: Change, instance: &Instance) -> String {
        match (change, self.spec[instance.ty].kind) {
            (Change::Create, _) => self.sentence(instance),
            (_, Kind::Duty) => format!("this duty ends: {}", self.sentence(instance)),
            _ => format!("this no longer holds: {}", self.sentence(instance)),
        }
    }

    /// A violation of an act, a duty or an invariant.
    pub fn breach(self, instance: &Instance) -> String {
        match self.spec[instance.ty].kind {
            Kind::Duty => format!("a duty is breached: {}", self.sentence(instance)),
            Kind::Invariant => format!("the rule “{}” is broken", self.name(instance.ty)),
            _ => format!("this is done without being allowed: {}", self.sentence(instance)),
        }
    }

    /// Many instances of an act, such as those with any amount.
    pub fn power(self, power: &OpenPower) -> String {
        let leaves = self.spec[power.ty].leaves.iter().zip(&power.choices).map(|(leaf, choice)| match *choice {
            Choice::Only(value) => self.value(leaf.ty, value),
            Choice::Any { from, to } => format!("any {}{}", names::label(&leaf.name), self.range(leaf.ty, from, to)),
        });
        let proviso = if power.is_conditional { ", if its conditions are met" } else { "" };
        format!("{}{proviso}", self.filled(power.ty, &self.by_field(power.ty, leaves.collect())))
    }

    /// Such as ` from 0.01 usd`.
    pub fn range(self, ty: TypeId, from: Option<i64>, to: Option<i64>) -> String {
        let ends = [(" from ", from), (" up to ", to)].into_iter();
        ends.filter_map(|(word, end)| Some(format!("{word}{}", self.value(ty, end?)))).collect()
    }

    /// The label of a field in a form.
    pub fn label(self, name: &str) -> String {
        capitalised(&names::label(name))
    }

    pub fn article(self, ty: TypeId) -> Option<&'a str> {
        self.wording.comments.get(&ty)?.article.as_deref()
    }

    /// What its author has given as its wording, with the fields in braces.
    pub fn given_wording(self, ty: TypeId) -> Option<&'a str> {
        Some(&self.wording.comments.get(&ty)?.template.as_ref()?.text)
    }

    pub fn provision(self, id: TypeId) -> Provision {
        let ty = &self.spec[id];
        let comment = self.wording.comments.get(&id);
        let mut rule = Vec::from_iter(ty.span.map(|span| self.sources.text(span).to_owned()));
        // An extension is written elsewhere.
        let is_inside = |clause: eflintc_syntax::Span| {
            ty.span.is_some_and(|span| span.file == clause.file && (span.start..=span.end).contains(&clause.start))
        };
        let added = ty.clauses.iter().filter(|clause| !is_inside(clause.span()));
        rule.extend(added.map(|clause| format!("  {} {}", clause.role.keyword(), self.sources.excerpt(clause.span()))));
        Provision {
            title: capitalised(&self.name(id)),
            article: comment.and_then(|comment| comment.article.clone()),
            comment: comment.map(|comment| comment.text.clone()).unwrap_or_default(),
            wording: self.given_wording(id).map(str::to_owned),
            meaning: self.meaning(id),
            rule: visible(&rule.join("\n")),
            at: ty.span.map(|span| visible(&self.sources.location(span))).unwrap_or_default(),
        }
    }

    fn meaning(self, id: TypeId) -> Vec<String> {
        let ty = &self.spec[id];
        let verb = if ty.kind.is_transition() { "is allowed" } else { "holds" };
        // An author's wording of another type could make the rule seem to say what it does not.
        let plain = self.wording.without_comments();
        let says_nothing = |clause: &&Clause| {
            clause.role == ClauseRole::HoldsWhen
                && matches!(clause.body.kind, ExprKind::Bool(true))
                && ty.has(ClauseRole::ConditionedBy)
        };
        let each = ty.clauses.iter().filter(|clause| !says_nothing(clause)).map(|clause| {
            let words = Speaker { wording: &plain, ..self }.clause(clause);
            match clause.role {
                ClauseRole::HoldsWhen => format!("It {verb} when {words}."),
                ClauseRole::ConditionedBy | ClauseRole::Where => format!("It {verb} only if {words}."),
                ClauseRole::ViolatedWhen => format!("It is breached when {words}."),
                ClauseRole::DerivedFrom => format!("It follows that {words}."),
                ClauseRole::SyncsWith => format!("With it, {words}."),
                ClauseRole::Effect(Change::Create) => format!("Afterwards {words}."),
                ClauseRole::Effect(_) => format!("It ends this: {words}."),
            }
        });
        each.chain(self.payment_rule(id)).collect()
    }

    /// What an act pays: `48,500.00 usd from Buyer to the escrow`.
    pub fn payment(self, act: &Instance) -> Option<String> {
        let payment = self.wording.money.payments.get(&act.ty)?;
        let amount = sums::written(act.row[payment.amount], &self.wording.money.tokens[payment.token]);
        let payer = if payment.route.is_from_actor() { self.fields(act).swap_remove(0) } else { "the escrow".into() };
        let payee =
            payment.route.payee().map(|column| self.value(self.spec[act.ty].leaves[column].ty, act.row[column]));
        Some(format!("{amount} from {payer} to {}", payee.as_deref().unwrap_or("the escrow")))
    }

    fn payment_rule(self, id: TypeId) -> Option<String> {
        let payment = self.wording.money.payments.get(&id)?;
        let named = |column: usize| format!("the {}", names::label(&self.spec[id].leaves[column].name));
        let payer = if payment.route.is_from_actor() { named(0) } else { "the escrow".into() };
        let payee = payment.route.payee().map_or("the escrow".into(), named);
        Some(format!("It moves {} from {payer} to {payee}.", named(payment.amount)))
    }
}
