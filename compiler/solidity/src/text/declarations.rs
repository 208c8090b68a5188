//! The enums and events of a contract, which its interface has too.

use eflintc_model::quote;

use super::print::heading;
use crate::naming::Clash;
use crate::naming::{Namespace, comment, pascal};
use crate::{AbiMap, Column, TypeAbi};

const LONGEST_LINE: usize = 116;

/// On one line if it is short and every member is written as its string is.
pub fn enumeration<'t>(name: &str, members: &[String], texts: impl IntoIterator<Item = &'t String>) -> String {
    let notes: Vec<String> = members
        .iter()
        .zip(texts)
        .map(|(member, text)| if member == text { String::new() } else { format!(" // {}", comment(&quote(text))) })
        .collect();
    let line = format!("enum {name} {{ {} }}", members.join(", "));
    if line.len() <= LONGEST_LINE && notes.iter().all(String::is_empty) {
        return line;
    }
    let lines = members.iter().zip(notes).enumerate().map(|(position, (member, note))| {
        format!("        {member}{}{note}\n", if position + 1 < members.len() { "," } else { "" })
    });
    format!("enum {name} {{\n{}    }}", lines.collect::<String>())
}

impl AbiMap {
    /// The strings of an atomic type in the order of their positions.
    pub fn strings_of(&self, ty: &TypeAbi) -> Vec<&String> {
        ty.domain().iter().filter_map(|code| self.names.get(usize::try_from(code).ok()?)).collect()
    }

    /// The members of the enum of an atomic type.
    pub fn members_of(&self, ty: &TypeAbi) -> Vec<String> {
        let mut members = Namespace::of_enum();
        self.strings_of(ty).into_iter().map(|text| members.claim(&pascal(text), Clash::NUMBER)).collect()
    }

    pub(super) fn enumerations(&self) -> Vec<String> {
        let each = self
            .types
            .iter()
            .filter_map(|ty| Some(enumeration(ty.enumeration.as_ref()?, &self.members_of(ty), self.strings_of(ty))));
        each.collect()
    }

    /// A column's type in an event.
    pub(super) fn type_of<'m>(&'m self, column: &'m Column) -> &'m str {
        self.find(&column.ty).and_then(|ty| ty.enumeration.as_deref()).unwrap_or(column.logged())
    }
}

/// `names` are those of the arguments. The first may be a topic.
pub fn event(map: &AbiMap, ty: &TypeAbi, names: &[String], is_indexed: bool) -> Option<String> {
    let arguments = ty.arguments().zip(names).enumerate().map(|(position, (column, name))| {
        format!("{}{} {name}", map.type_of(column), if position == 0 && is_indexed { " indexed" } else { "" })
    });
    let parameters: Vec<String> = ["uint256 serial".to_owned()].into_iter().chain(arguments).collect();
    Some(heading(&format!("event {}", ty.event.as_ref()?), &parameters, ""))
}
