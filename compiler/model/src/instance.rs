//! Instances, and their two written forms.

use eflintc_syntax::{Date, is_bare_atom, is_composed};
use smallvec::SmallVec;

use crate::{Primitive, Shape, Spec, Symbols, TypeId};

/// One value for each leaf of a type: an integer, or the number of a string.
pub type Row = SmallVec<[i64; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instance {
    pub ty: TypeId,
    pub row: Row,
}

impl Instance {
    pub fn new(ty: TypeId, row: &[i64]) -> Self {
        Self { ty, row: Row::from_slice(row) }
    }
}

/// A string as eFLINT and JSON both write it.
pub fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Line separators and direction marks would garble the text around them, and a loose accent would
/// be joined to its letter when the text is read back.
fn visibly_quoted(text: &str) -> String {
    let (escapes_all, mut shown) = (!is_composed(text), String::new());
    for c in quote(text).chars() {
        let garbles = matches!(c, '\u{7F}'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if garbles || escapes_all && !c.is_ascii() {
            shown.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        } else {
            shown.push(c);
        }
    }
    shown
}

#[derive(Clone, Copy)]
pub struct Printer<'a> {
    pub spec: &'a Spec,
    pub symbols: &'a Symbols,
}

impl Printer<'_> {
    /// The form for machines: `loan(member("Ines"),book(3))`.
    pub fn typed(&self, instance: &Instance) -> String {
        let mut text = String::new();
        self.write(&mut text, instance.ty, &instance.row, true);
        text
    }

    /// The form for people: `loan(Ines, 3)`.
    pub fn short(&self, instance: &Instance) -> String {
        let mut text = String::new();
        self.write(&mut text, instance.ty, &instance.row, false);
        text
    }

    pub fn either(&self, instance: &Instance, typed: bool) -> String {
        if typed { self.typed(instance) } else { self.short(instance) }
    }

    /// A value as people write it: `Ines`, `"solar panels"`, `3`.
    pub fn value(&self, primitive: Primitive, value: i64) -> String {
        match primitive {
            Primitive::Int => value.to_string(),
            Primitive::Text if is_bare_atom(self.symbols.text(value)) => self.symbols.text(value).to_owned(),
            Primitive::Text => visibly_quoted(self.symbols.text(value)),
        }
    }

    /// A value of an atomic type as people write it, which may be as a date.
    pub fn value_of(&self, ty: TypeId, value: i64) -> String {
        match self.date(ty, value) {
            Some(date) => date.to_string(),
            None => self.value(self.spec[ty].leaves[0].primitive, value),
        }
    }

    pub fn date(&self, ty: TypeId, value: i64) -> Option<Date> {
        Date::from_day(value).filter(|_| self.is_date(ty))
    }

    pub fn is_date(&self, ty: TypeId) -> bool {
        self.symbols.dates.contains(&ty) && self.spec[ty].primitive() == Some(Primitive::Int)
    }

    /// An instance where its type is known, as in an argument: `Ines` for `member(Ines)`.
    pub fn argument(&self, ty: TypeId, row: &[i64]) -> String {
        match &self.spec[ty].shape {
            Shape::Atomic { .. } => self.value_of(ty, row[0]),
            Shape::Product(fields) if fields.len() == 1 && row.len() == 1 => self.argument(fields[0].ty, row),
            Shape::Product(_) => self.short(&Instance::new(ty, row)),
        }
    }

    fn write(&self, text: &mut String, ty: TypeId, row: &[i64], typed: bool) {
        text.push_str(&self.spec[ty].name);
        text.push('(');
        match &self.spec[ty].shape {
            Shape::Atomic { primitive: Primitive::Text, .. } if typed => {
                text.push_str(&quote(self.symbols.text(row[0])))
            }
            Shape::Atomic { .. } if typed => text.push_str(&row[0].to_string()),
            Shape::Atomic { .. } => text.push_str(&self.value_of(ty, row[0])),
            Shape::Product(fields) => {
                for (position, field) in fields.iter().enumerate() {
                    if position > 0 {
                        text.push_str(if typed { "," } else { ", " });
                    }
                    let values = &row[field.columns.clone()];
                    if typed {
                        self.write(text, field.ty, values, true)
                    } else {
                        text.push_str(&self.argument(field.ty, values))
                    }
                }
            }
        }
        text.push(')');
    }
}
