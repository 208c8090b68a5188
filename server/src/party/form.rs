//! An act as a form, and reading what has been filled in.

use eflintc_driver::wording::{Notation, Speaker, capitalised};
use eflintc_driver::{LONGEST_NAME, Unit};
use eflintc_interp::{Choice, Request};
use eflintc_ledger::money::as_integers;
use eflintc_model::{Change, Instance, Leaf, Program, Row, TypeId};
use eflintc_syntax::Date;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Cause, Failure};

/// A type with more values is typed in.
const MOST_OPTIONS: u128 = 200;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filled {
    /// The name of the act, event or fact.
    pub name: String,
    /// For a fact: whether it is recorded as true.
    pub holds: Option<bool>,
    /// One for each field of the form, as it was typed.
    pub values: Vec<String>,
    /// The account of the party that the act admits.
    #[serde(default)]
    pub admits: String,
}

/// A value as it is typed in.
pub fn entry(speaker: Speaker<'_>, ty: TypeId, value: i64) -> String {
    match speaker.notation(ty) {
        Notation::Text => speaker.symbols.text(value).to_owned(),
        Notation::Money(token) => speaker.value(ty, value).trim_end_matches(&token.name).trim().to_owned(),
        Notation::Moment(_) => speaker.value(ty, value).replace(' ', "T"),
        Notation::Number => speaker.value(ty, value),
    }
}

pub fn entries(speaker: Speaker<'_>, ty: TypeId, choices: impl Iterator<Item = Choice>) -> Vec<Option<String>> {
    let each = speaker.spec[ty].leaves.iter().zip(choices);
    each.map(
        |(leaf, choice)| if let Choice::Only(value) = choice { Some(entry(speaker, leaf.ty, value)) } else { None },
    )
    .collect()
}

fn field(speaker: Speaker<'_>, leaf: &Leaf) -> Value {
    let values = speaker.spec[leaf.ty].values();
    let option =
        |value: i64| json!({ "value": entry(speaker, leaf.ty, value), "label": speaker.value(leaf.ty, value) });
    let options =
        values.filter(|values| values.len() <= MOST_OPTIONS).map(|values| Vec::from_iter(values.iter().map(option)));
    let (kind, unit) = match speaker.notation(leaf.ty) {
        Notation::Text => ("text", None),
        Notation::Money(token) => ("money", Some(&token.name)),
        Notation::Moment(clock) if clock.unit != Unit::Day => ("moment", None),
        _ if speaker.printer().date(leaf.ty, 0).is_some() => ("date", None),
        Notation::Moment(_) => ("date", None),
        Notation::Number => ("number", None),
    };
    json!({ "label": speaker.label(&leaf.name), "kind": kind, "unit": unit, "options": options })
}

/// `admits` is the column of the party that gets an account.
pub fn form(speaker: Speaker<'_>, id: TypeId, admits: Option<usize>) -> Value {
    let ty = &speaker.spec[id];
    json!({
        "name": &*ty.name,
        "title": capitalised(&speaker.name(id)),
        "is_fact": !ty.kind.is_transition(),
        "fields": Vec::from_iter(ty.leaves.iter().map(|leaf| field(speaker, leaf))),
        "admits": admits.map(|column| speaker.label(&ty.leaves[column].name)),
    })
}

/// Seconds since 1970 of `2026-03-01` or `2026-03-01T14:00:05`.
fn seconds(text: &str) -> Option<i64> {
    let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, "0"));
    let parts = time.split(':').map(|part| part.parse::<u8>().ok().filter(|&part| part < 60));
    let parts = parts.zip([3600, 60, 1]).map(|(part, seconds)| Some(i64::from(part?) * seconds));
    Some(
        Date::parse(date)?.day() * Unit::Day.seconds()
            + parts.sum::<Option<i64>>().filter(|&time| time < Unit::Day.seconds())?,
    )
}

/// `Err` says what to write instead.
fn integer(speaker: Speaker<'_>, ty: TypeId, text: &str) -> Result<i64, String> {
    let text = text.replace(['\u{a0}', '\u{202f}'], " ");
    let text = text.trim();
    match speaker.notation(ty) {
        Notation::Money(token) => {
            let sum = format!("{} {}", text.trim_end_matches(&token.name).trim(), token.name);
            let advice =
                || format!("write an amount such as {}, with a point before any decimals", entry(speaker, ty, 123_456));
            // A field holds one value, so what a statement is told about its commas does not apply.
            let has_decimal_comma = text.rsplit_once(',').is_some_and(|(_, rest)| !rest.contains('.'));
            let (plain, _) = as_integers(&sum, std::slice::from_ref(token))
                .map_err(|error| if has_decimal_comma { advice() } else { error.to_string() })?;
            plain.parse().map_err(|_| advice())
        }
        Notation::Moment(clock) => {
            let seconds = seconds(text).ok_or("write a date as year, month and day, such as 2026-03-01")?;
            let tick = seconds.div_euclid(clock.unit.seconds());
            let is_whole = seconds % clock.unit.seconds() == 0;
            is_whole
                .then_some(tick)
                .ok_or_else(|| format!("the agreement cannot tell this from {}; write that", clock.written(tick)))
        }
        _ => {
            let date = Date::parse(text).filter(|_| speaker.printer().date(ty, 0).is_some());
            date.map_or_else(
                || text.parse().map_err(|_| "write a whole number, without points or commas".into()),
                |date| Ok(date.day()),
            )
        }
    }
}

impl Filled {
    /// The statement that it comes to. Its strings become known to `program`.
    pub fn request(
        &self,
        program: &mut Program,
        wording: &eflintc_driver::wording::Wording,
    ) -> Result<Request, Failure> {
        let spec = program.spec().clone();
        let id = spec.find(&self.name).filter(|&id| spec[id].width() == self.values.len());
        let id = id.ok_or_else(|| {
            Cause::Conflict.because("The agreement has no such form. It may have been amended; reload the page.")
        })?;
        let mut row = Row::new();
        for (position, (leaf, text)) in spec[id].leaves.iter().zip(&self.values).enumerate() {
            let speaker = wording.speaker(&spec, (&*program).into());
            let label = speaker.label(&leaf.name);
            let wrong = |why: &str| Failure {
                details: json!({ "field": position }),
                ..Cause::Invalid.because(format_args!("{label}: {why}."))
            };
            let value = match speaker.notation(leaf.ty) {
                Notation::Text if text.len() > LONGEST_NAME => return Err(wrong("that is too long")),
                Notation::Text if spec[leaf.ty].finite => program.checker.intern(text),
                Notation::Text if text.trim().is_empty() => return Err(wrong("fill this in")),
                Notation::Text => program.checker.intern(text.trim()),
                _ => integer(speaker, leaf.ty, text).map_err(|why| wrong(&why))?,
            };
            if !spec.in_domain(leaf.ty, &[value]) {
                return Err(wrong("the agreement does not have that value"));
            }
            row.push(value);
        }
        let instance = Instance { ty: id, row };
        Ok(match self.holds {
            _ if spec[id].kind.is_transition() => Request::Trigger(instance),
            Some(false) => Request::State(Change::Terminate, instance),
            _ => Request::State(Change::Create, instance),
        })
    }
}
