//! Showing a text so that nothing in it can hide, or move, what is around it.

use std::fmt::Write as _;

/// Control characters, those that set the direction of writing, and those without a width.
fn is_hidden(character: char) -> bool {
    character.is_control() && !matches!(character, '\t' | '\n')
        || matches!(character,
            '\u{AD}' | '\u{34F}' | '\u{61C}' | '\u{115F}' | '\u{1160}' | '\u{17B4}' | '\u{17B5}' | '\u{180B}'..='\u{180F}'
            | '\u{200B}'..='\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2060}'..='\u{206F}' | '\u{3164}'
            | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' | '\u{FFA0}' | '\u{FFF0}'..='\u{FFFB}' | '\u{1D173}'..='\u{1D17A}'
            | '\u{E0000}'..='\u{E0FFF}')
}

/// `text` with each character that would not show written as `<U+202E>`.
pub fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match is_hidden(character) {
            true => _ = write!(shown, "<U+{:04X}>", u32::from(character)),
            false => shown.push(character),
        }
    }
    shown
}
