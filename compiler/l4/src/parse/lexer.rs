//! Text to tokens.

use eflintc_syntax::{Diagnostic, FileId, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Name,
    Number,
    String,
    /// A keyword or a mark.
    Fixed,
    End,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub class: Class,
    pub text: &'a str,
    pub span: Span,
}

pub const ITEM_KEYWORDS: [&str; 7] = ["class", "decl", "defn", "rule", "fact", "assert", "lexicon"];
const KEYWORDS: [&str; 12] =
    ["extends", "for", "if", "then", "else", "not", "forall", "exists", "true", "false", "True", "False"];
const LONG_MARKS: [&str; 9] = ["-->", "->", "||", "&&", "<=", ">=", "==", "/=", ":="];
const MARKS: &str = "<>=+-*/%(){}[],:.\\";

/// The length of the string at the start of `text`, if it ends on its line.
fn string_length(text: &str) -> Option<usize> {
    let (mut escaped, curly) = (false, !text.starts_with('"'));
    let mut inside = text.char_indices().skip(1).take_while(|&(_, letter)| letter != '\n');
    let (at, last) = inside.find(|&(_, letter)| {
        let closes = !escaped && if curly { matches!(letter, '“' | '”') } else { letter == '"' };
        escaped = !escaped && letter == '\\';
        closes
    })?;
    Some(at + last.len_utf8())
}

pub fn tokens(file: FileId, text: &str, most: usize) -> Result<Vec<Token<'_>>, Diagnostic> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let run = |from: usize, goes_on: fn(char) -> bool| {
            from + rest[from..].find(|letter| !goes_on(letter)).unwrap_or(rest.len() - from)
        };
        let span = |length: usize| Span { file, start: at as u32, end: (at + length) as u32 };
        let (class, length) = match first {
            '#' => (None, run(0, |letter| letter != '\n')),
            _ if first.is_whitespace() || matches!(first, '\u{200b}' | '\u{feff}') => (None, first.len_utf8()),
            _ if first.is_alphabetic() => {
                let length = run(0, |letter| letter.is_alphanumeric() || matches!(letter, '_' | '\'' | '’'));
                let is_keyword = ITEM_KEYWORDS.contains(&&rest[..length]) || KEYWORDS.contains(&&rest[..length]);
                (Some(if is_keyword { Class::Fixed } else { Class::Name }), length)
            }
            '0'..='9' => {
                let whole = run(0, |letter| letter.is_ascii_digit());
                let has_fraction = rest[whole..]
                    .strip_prefix('.')
                    .is_some_and(|after| after.starts_with(|letter: char| letter.is_ascii_digit()));
                (
                    Some(Class::Number),
                    if has_fraction { run(whole + 1, |letter| letter.is_ascii_digit()) } else { whole },
                )
            }
            '"' | '“' | '„' | '”' => (
                Some(Class::String),
                string_length(rest)
                    .ok_or_else(|| Diagnostic::error(span(first.len_utf8()), "this string does not end on its line"))?,
            ),
            _ => {
                let length = LONG_MARKS
                    .iter()
                    .find(|mark| rest.starts_with(**mark))
                    .map(|mark| mark.len())
                    .or(MARKS.contains(first).then_some(1));
                let unknown = || {
                    let error = Diagnostic::error(
                        span(first.len_utf8()),
                        format!("`{}` (U+{:04X}) has no meaning in L4", first.escape_debug(), first as u32),
                    );
                    if first == '!' { error.with_help("L4 writes `not` and `/=`") } else { error }
                };
                (Some(Class::Fixed), length.ok_or_else(unknown)?)
            }
        };
        if tokens.len() > most {
            return Err(Diagnostic::error(span(length), format!("the file has more than {most} words and marks"))
                .with_help("raise the limit with `--max-source-bytes`"));
        }
        tokens.extend(class.map(|class| Token { class, text: &rest[..length], span: span(length) }));
        at += length;
    }
    let end = tokens.last().map_or(0, |last| last.span.end);
    tokens.push(Token { class: Class::End, text: "", span: Span { file, start: end, end } });
    Ok(tokens)
}
