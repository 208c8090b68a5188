//! The slips of someone who knows Python, Solidity or a spreadsheet: their cause, and what to write.

use crate::source::comment_start;
use crate::{Diagnostic, Sources, Span};

pub(crate) const MISSING_STOP: &str = "a full stop is missing before this line, so its sign is read as arithmetic";

/// What is written, the cause, and what to write.
type Slip = (&'static [&'static str], &'static str, &'static str);

const WORDS: &[Slip] = &[
    (&["and", "AND", "And"], "this is no operator of eFLINT", "write `&&` between the conditions"),
    (&["or", "OR", "Or"], "this is no operator of eFLINT", "write `||` between the conditions"),
    (&["not", "NOT"], "this is no operator of eFLINT", "write `!` before the condition"),
    (&["true", "TRUE"], "a truth value starts with a capital", "write `True`"),
    (&["false", "FALSE"], "a truth value starts with a capital", "write `False`"),
    (
        &["if", "IF", "If", "then", "else", "elif"],
        "eFLINT has no `if`",
        "give a clause for each case, such as `Derived from 5 When late()`",
    ),
    (
        &["sum", "SUM", "count", "COUNT", "len", "max", "MAX", "min", "MIN"],
        "a total is taken with `Foreach`",
        "write it as in `Sum(Foreach rent: rent)`; there are also `Count`, `Max` and `Min`",
    ),
    (&["any", "all", "for"], "eFLINT has no loops", "write `(Exists rent: rent > 5)` or `(Forall rent: rent > 5)`"),
    (&["in", "between"], "eFLINT has no test for a range", "compare twice, as in `1 <= rent && rent <= 5`"),
    (
        &["msg"],
        "an agreement does not know who sends a transaction",
        "use the act's `Actor`; the contract checks that it is the sender",
    ),
    (
        &["block", "now", "TODAY", "NOW"],
        "time is a fact of the agreement",
        "declare `Var today Identified by Int`, and name it under `[clock]` in eflint.toml",
    ),
    (
        &["require", "requires", "Require", "Requires", "assert", "revert"],
        "a condition is a clause",
        "write `Holds when` and the condition; `prevent` in eflint.toml makes the contract refuse the act otherwise",
    ),
    (
        &["uint", "uint256", "uint64", "uint8", "int256", "int64", "integer", "number", "float"],
        "this is no type of eFLINT",
        "write `Int`, for whole numbers of 64 bits",
    ),
    (
        &["address", "bytes32", "str"],
        "this is no type of eFLINT",
        "write `String`, or list the names; accounts are given to `deploy`",
    ),
    (&["bool", "boolean"], "this is no type of eFLINT", "declare it as `Bool name`"),
    (
        &["def", "function", "mapping", "struct", "class", "contract"],
        "this is no keyword of eFLINT",
        "declare what can be done with `Act`, and what is kept with `Fact` or `Var`",
    ),
    (&["import"], "this is no keyword of eFLINT", "write `#include \"file.eflint\".`"),
];

const MARKS: &[Slip] = &[
    (&["<>", "!==", "≠"], "this is no operator of eFLINT", "write `!=`"),
    (&["==="], "this is no operator of eFLINT", "write `==`"),
    (&["=<", "≤"], "this is no operator of eFLINT", "write `<=`"),
    (&["=>", "≥"], "this is no operator of eFLINT", "write `>=`"),
    (&["**", "^"], "eFLINT has no powers", "multiply with `*`"),
    (&["×"], "this is no operator of eFLINT", "write `*`"),
    (
        &["+=", "-=", ":="],
        "a value is not assigned, but stated",
        "write it as in `Creates total(total + 5)`, or `+total(5).`",
    ),
    (
        &["$", "€", "£"],
        "a number has no currency",
        "write a whole number of cents, and name the token under `[payments]` in eflint.toml",
    ),
    (&["--"], "a comment starts with `//`", "write `//`"),
    (&["/*"], "a comment starts with `//`", "put `//` before each of its lines; it goes on to the end of the line"),
];

const SMALL_KEYWORDS: [&str; 24] = [
    "Holds when",
    "Violated when",
    "Identified by",
    "Related to",
    "Derived from",
    "Conditioned by",
    "Syncs with",
    "Creates",
    "Terminates",
    "Obfuscates",
    "Recipient",
    "Claimant",
    "Holder",
    "Actor",
    "Exists",
    "Forall",
    "Foreach",
    "Fact",
    "Act",
    "Duty",
    "Event",
    "Var",
    "Bool",
    "When",
];
pub(crate) const KINDS: [&str; 10] =
    ["Fact", "Act", "Duty", "Event", "Var", "Bool", "Function", "Physical", "Predicate", "Invariant"];

/// An error in its line, without the line's comment.
struct Site<'a> {
    error: &'a Diagnostic,
    span: Span,
    /// The line above.
    above: &'a str,
    before: &'a str,
    rest: &'a str,
}

fn is_word_letter(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || letter == '-'
}

/// With its first letter as a capital.
pub fn capitalised(word: &str) -> String {
    let mut letters = word.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Gives each error that is a known slip its cause.
pub fn explain_slips(sources: &Sources, diagnostics: &mut Vec<Diagnostic>) {
    let stops: Vec<Diagnostic> = diagnostics.iter().filter(|said| said.message == MISSING_STOP).cloned().collect();
    for error in diagnostics.iter_mut().filter(|said| said.is_error()) {
        let Some(span) = error.span.filter(|span| !crate::is_l4(&sources.file(span.file).name)) else { continue };
        let text = &sources.file(span.file).text;
        let is_beside = |stop: &&Diagnostic| {
            let between = stop.span.filter(|sign| sign.file == span.file).and_then(|sign| {
                text.get(span.end as usize..sign.start as usize).or(text.get(sign.end as usize..span.start as usize))
            });
            let is_inside =
                stop.span.is_some_and(|sign| sign.file == span.file && (span.start..span.end).contains(&sign.start));
            is_inside
                || between.is_some_and(|between| {
                    between.lines().all(|line| line.trim().is_empty() || line.trim().starts_with("//"))
                })
        };
        let Some((before, rest)) = text.split_at_checked(span.start as usize) else { continue };
        let rest = rest.lines().next().unwrap_or_default();
        let site = Site {
            error,
            span,
            above: before.rsplit('\n').nth(1).unwrap_or_default(),
            before: before.rsplit('\n').next().unwrap_or_default(),
            rest: &rest[..comment_start(rest).unwrap_or(rest.len())],
        };
        let stop = stops.iter().find(is_beside).map(|stop| Diagnostic { severity: error.severity, ..stop.clone() });
        if let Some(better) = stop.map(|stop| site.hash_comment(true).unwrap_or(stop)).or_else(|| site.slip()) {
            *error = better;
        }
    }
    let errors: Vec<_> = diagnostics.iter().filter(|said| said.is_error()).map(|said| said.span).collect();
    diagnostics.retain(|said| said.is_error() || said.message != MISSING_STOP || !errors.contains(&said.span));
    diagnostics.dedup();
}

impl Site<'_> {
    /// `start` counts from the error, and can be before it.
    fn at(
        &self,
        start: isize,
        length: usize,
        cause: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Option<Diagnostic> {
        let start = self.span.start.checked_add_signed(start as i32)?;
        Some(Diagnostic::error(Span { start, end: start + length as u32, ..self.span }, cause).with_help(remedy))
    }

    fn is_of_syntax(&self) -> bool {
        self.error.message.starts_with("expected ")
            && (self.error.message.contains(", found `") || self.error.message.ends_with("the text"))
    }

    fn is_of_a_name(&self) -> bool {
        self.error.message.ends_with("is not declared")
    }

    fn slip(&self) -> Option<Diagnostic> {
        if self.error.message == "expected an integer, found a condition" && self.rest.matches(['<', '>']).count() > 1 {
            return self.at(
                0,
                self.length(),
                "comparisons cannot be chained",
                "compare twice, as in `1 < rent && rent < 5`",
            );
        }
        if self.error.message == "expected a condition, found a string" {
            return self.word(0, self.first_word());
        }
        if !self.is_of_syntax() && !self.is_of_a_name() {
            return None;
        }
        let tries = [
            Self::comment,
            Self::habit,
            Self::number,
            Self::mark,
            Self::keyword,
            Self::words,
            Self::declaration,
            Self::small_value,
        ];
        tries.into_iter().find_map(|slip| slip(self))
    }

    fn length(&self) -> usize {
        (self.span.end - self.span.start) as usize
    }

    fn first_word(&self) -> &str {
        self.rest.split(|letter| !is_word_letter(letter)).next().unwrap_or_default()
    }

    /// The small words just before the error, which have been read as part of a name.
    fn run_before(&self) -> &str {
        let kept = self.before.trim_end_matches(|letter: char| letter.is_lowercase() || letter == ' ' || letter == '-');
        let run = &self.before[kept.len()..];
        // What follows a capital is the rest of a keyword.
        if kept.ends_with(char::is_uppercase) { run.trim_start_matches(char::is_lowercase) } else { run }
    }

    fn comment(&self) -> Option<Diagnostic> {
        self.hash_comment(self.is_of_syntax())
    }

    fn hash_comment(&self, may_be_above: bool) -> Option<Diagnostic> {
        let own = self.before.rfind("# ").filter(|&hash| !self.before[..hash].contains('"'));
        // The words of such a line are read as the start of this phrase.
        let above = Some(self.above.trim_start()).filter(|line| may_be_above && line.starts_with("# "));
        let above = above.filter(|line| !line.trim_end().ends_with('.')).map(|line| -1 - line.len() as isize);
        let hash = own.map(|hash| hash as isize).or(above)?;
        self.at(hash - self.before.len() as isize, 1, "`#` starts a section, and no comment", "write `//`")
    }

    /// Forms of other languages that show in what comes before the error.
    fn habit(&self) -> Option<Diagnostic> {
        let last = self.before.trim_end_matches([' ', '[', '(']);
        let value = self.rest.strip_prefix('=').filter(|value| !value.starts_with(['=', '<', '>'])).map(str::trim);
        let is_after = |word: &str| {
            self.before.rsplit_once(word).is_some_and(|(_, since)| since.chars().all(|c| is_word_letter(c) || c == ' '))
        };
        let (cause, remedy) = match value.map(|value| value.trim_end_matches('.')) {
            _ if !self.is_of_syntax() => return None,
            Some(_) if is_after("Creates ") => {
                ("a value is not assigned, but stated", "write it as in `Creates total(total + 5)`".to_owned())
            }
            Some(truth @ ("True" | "False")) if last.trim_start().chars().all(is_word_letter) => {
                let sign = if truth == "True" { '+' } else { '-' };
                ("a value is not assigned, but stated", format!("write it as in `{sign}{}().`", last.trim_start()))
            }
            _ if self.rest.starts_with(',') && (is_after("Max(") || is_after("Min(")) => (
                "`Max` and `Min` go over instances, and take no list",
                "give a clause for each case, such as `Derived from rent When rent > 5, 5 When rent <= 5`".to_owned(),
            ),
            _ if last.ends_with(" in") && (self.before.trim_end().ends_with('[') || self.rest.starts_with('[')) => (
                "eFLINT has no test for a list",
                "compare with each, as in `tenant == Ines || tenant == Bo`".to_owned(),
            ),
            _ => return None,
        };
        self.at(0, self.length(), cause, remedy)
    }

    fn number(&self) -> Option<Diagnostic> {
        let is_after_digit = |text: &str| text.ends_with(|letter: char| letter.is_ascii_digit());
        let (word, last) = (self.first_word(), self.before.trim_end());
        let is_digit = self.rest.starts_with(|letter: char| letter.is_ascii_digit());
        let (cause, remedy) = match word {
            _ if is_digit && self.before.strip_suffix('.').is_some_and(is_after_digit) => {
                ("eFLINT has only whole numbers", "count in a smaller unit, such as cents: `81250` for 812.50")
            }
            _ if last.strip_suffix('%').is_some_and(is_after_digit) => {
                ("`%` is the remainder of a division", "write a percentage as in `rent * 5 / 100`")
            }
            "day" | "days" | "weeks" | "months" | "years" | "hours" | "ether" if is_after_digit(last) => {
                ("a number has no unit", "write the number alone; it counts in the clock's unit, or in the token's")
            }
            _ if is_after_digit(self.before) && word.starts_with(['_', 'e', 'x']) => {
                ("a number is written with plain digits", "write it out, as in `1000000`")
            }
            _ if is_after_digit(self.before) && word.starts_with('-') && self.before.contains("Identified") => {
                return self.at(0, 1, "a range has two dots", "write `..`");
            }
            _ => return None,
        };
        self.at(0, self.length(), cause, remedy)
    }

    fn mark(&self) -> Option<Diagnostic> {
        let line = format!("{}{}", self.before, self.rest);
        let near = (self.before.trim_end().len().saturating_sub(2)..=self.before.len()).filter(|_| self.is_of_syntax());
        let found = near.into_iter().find_map(|start| {
            let text = line.get(start..)?;
            MARKS.iter().find_map(|slip| Some((start, *slip.0.iter().find(|mark| text.starts_with(**mark))?, slip)))
        });
        match found {
            Some((start, mark, (_, cause, remedy))) => {
                self.at(start as isize - self.before.len() as isize, mark.len(), *cause, *remedy)
            }
            None if self.rest.starts_with("? ") && self.rest.contains(':') && !self.before.trim().is_empty() => {
                self.word(0, "if").map(|slip| Diagnostic { span: Some(self.span), ..slip })
            }
            None if self.rest.starts_with('=') && self.before.trim().chars().all(is_word_letter) => self.at(
                0,
                1,
                "a value is not assigned, but stated",
                format!("write it as in `+{}(5).`", self.before.trim()),
            ),
            None => None,
        }
    }

    fn keyword(&self) -> Option<Diagnostic> {
        let run = if self.is_of_syntax() { self.run_before() } else { "" };
        let text = format!(
            "{run}{}",
            if self.is_of_syntax() { self.rest } else { &self.rest[..self.length().min(self.rest.len())] }
        );
        let starts = (0..=if self.is_of_syntax() { run.len() } else { text.len() })
            .filter(|&at| text.get(..at).is_some_and(|before| !before.ends_with(is_word_letter)));
        starts.into_iter().find_map(|at| {
            let is_here = |keyword: &&str| {
                text[at..].strip_prefix(&keyword.to_lowercase()).is_some_and(|after| after.starts_with(' '))
            };
            let before = format!("{}{}", &self.before[..self.before.len() - run.len()], &text[..at]);
            let is_second_word = ["Holds", "Violated"].iter().any(|first| before.trim_end().ends_with(first));
            let keyword = SMALL_KEYWORDS.into_iter().find(is_here).filter(|_| !is_second_word)?;
            self.at(
                at as isize - run.len() as isize,
                keyword.len(),
                "a keyword starts with a capital",
                format!("write `{keyword}`"),
            )
        })
    }

    fn word(&self, start: isize, word: &str) -> Option<Diagnostic> {
        let (_, cause, remedy) = WORDS.iter().find(|(words, ..)| words.contains(&word))?;
        let condition = self.rest.split(['&', '|']).next().unwrap_or_default();
        let needs_brackets = word.eq_ignore_ascii_case("not") && condition.contains(['<', '>', '=']);
        let remedy = if needs_brackets { "write it as in `!(rent > 5)`" } else { remedy };
        self.at(start, word.len(), format!("`{word}`: {cause}"), remedy)
    }

    fn words(&self) -> Option<Diagnostic> {
        // A slip of the fingers is likelier than a word of another language.
        if self.is_of_a_name()
            && self.error.help.as_ref().is_some_and(|help| help.starts_with("did you"))
            && self.first_word().len() > 7
        {
            return None;
        }
        let previous = self.before.rsplit(|letter| !is_word_letter(letter)).next().filter(|_| self.is_of_syntax());
        let called = previous.and_then(|word| self.word(-(word.len() as isize), word));
        let name = self.rest.get(..self.length()).unwrap_or_default().split(' ');
        let mut offset = 0;
        let inside = name.into_iter().find_map(|word| {
            let start = std::mem::replace(&mut offset, 0);
            offset = start + word.len() + 1;
            self.word(start as isize, word)
        });
        called.or(inside)
    }

    fn declaration(&self) -> Option<Diagnostic> {
        let words = Vec::from_iter(self.before.split_whitespace());
        let is_head = words.first().is_some_and(|first| KINDS.contains(first)) && self.is_of_syntax();
        let has_only_a_name = is_head && words[1..].iter().all(|word| !word.starts_with(char::is_uppercase));
        let (word, mark) = (self.first_word(), self.rest.chars().next()?);
        let (cause, remedy) = match mark {
            _ if mark.is_uppercase() && self.error.message.starts_with("expected a name") => (
                "the name of a type starts with a small letter; a capital starts a value or a keyword",
                format!("write `{}`", word.to_lowercase()),
            ),
            ':' | '=' if has_only_a_name => ("a type is given by a clause", "write `Identified by`".into()),
            '(' if has_only_a_name => (
                "a declaration has no brackets for its fields",
                "write them as in `Act pay Actor tenant Recipient landlord Related to month`".into(),
            ),
            '{' | ':' if is_head => (
                "a declaration has no block",
                "write its clauses one after another, such as `Holds when` and `Creates`".into(),
            ),
            ',' if self
                .before
                .rsplit("Identified by")
                .next()
                .is_some_and(|fields| fields.len() < self.before.len() && !fields.contains(char::is_uppercase)) =>
            {
                (
                    "a comma lists values, and these are names of types",
                    "put `*` between fields, or start each value with a capital".into(),
                )
            }
            _ => return None,
        };
        self.at(0, self.length(), cause, remedy)
    }

    fn small_value(&self) -> Option<Diagnostic> {
        let word = self.first_word();
        let is_argument = self.before.trim_end().ends_with(['(', ','])
            && self.rest[word.len()..].trim_start().starts_with([',', ')']);
        let phrase = self.before.rsplit(". ").next().unwrap_or_default();
        let is_in_statement = !phrase.contains(char::is_uppercase)
            || phrase.starts_with(|first: char| !first.is_uppercase() && first != ' ');
        (self.is_of_a_name() && is_argument && is_in_statement).then_some(())?;
        let slip = self.at(
            0,
            word.len(),
            format!("`{word}` is not declared; a value starts with a capital, or has quotes"),
            format!("write `{}`", capitalised(word)),
        )?;
        // A type that is nearly so called is the likelier thing.
        let near = self.error.help.as_ref().filter(|help| help.starts_with("did you") && !help.contains("`int`"));
        Some(Diagnostic { help: near.cloned().or(slip.help.clone()), ..slip })
    }
}
