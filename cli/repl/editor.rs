//! Line editing: completion of names, and knowing when a phrase goes on.

use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;

const KEYWORDS: &str = "Fact|Act|Event|Duty|Bool|Var|Function|Physical|Invariant|Placeholder|Extend|Identified by|Actor|Recipient|Holder|\
    Claimant|Related to|Holds when|Derived from|Conditioned by|Creates|Terminates|Obfuscates|Syncs with|Violated when|Enabled|Violated|\
    Exists|Forall|Foreach|Count|When|:options|:force|:display|:history|:revert|:why|:save|:help|:quit";

/// The names that are declared, and the strings that are known.
#[derive(Default)]
pub struct Vocabulary(pub Vec<String>);

impl Completer for Vocabulary {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        position: usize,
        _: &rustyline::Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let before = &line[..position];
        let word = before[before.trim_end_matches(|c: char| c.is_alphanumeric() || "-_:".contains(c)).len()..]
            .trim_start_matches('-');
        let known = self.0.iter().map(String::as_str).chain(KEYWORDS.split('|'));
        Ok((position - word.len(), known.filter(|name| name.starts_with(word)).map(str::to_owned).collect()))
    }
}

impl Hinter for Vocabulary {
    type Hint = String;
}

impl Highlighter for Vocabulary {}
impl Validator for Vocabulary {}
impl rustyline::Helper for Vocabulary {}

/// A declaration goes on until its `.`, and anything else until its brackets close.
pub fn is_unfinished(text: &str) -> bool {
    let (mut depth, mut last) = (0_i64, ' ');
    for line in text.lines() {
        let (mut chars, mut quoted) = (line.chars().peekable(), false);
        while let Some(c) = chars.next() {
            match c {
                '\\' if quoted => _ = chars.next(),
                '"' => quoted = !quoted,
                _ if quoted => {}
                '/' if chars.peek() == Some(&'/') => break,
                '(' | '{' => depth += 1,
                ')' | '}' => depth -= 1,
                _ => {}
            }
            last = if c.is_whitespace() { last } else { c };
        }
    }
    !text.starts_with(':') && (depth > 0 || text.starts_with(char::is_uppercase) && last != '.' || "&|,".contains(last))
}

#[cfg(test)]
mod tests {
    use super::is_unfinished;

    #[test]
    fn a_phrase_goes_on_only_while_something_is_open() {
        for text in ["Act enter Actor guest", "enter(Ines,", "{ a(). b().", "?a() &&", "Fact a // done."] {
            assert!(is_unfinished(text), "{text}");
        }
        for text in ["Act enter Actor guest.", "enter(Ines)", "+note(\"(\")", ":why a(", "a(). // ("] {
            assert!(!is_unfinished(text), "{text}");
        }
    }
}
