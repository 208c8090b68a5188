//! Names as English words.

pub use eflintc_syntax::capitalised;
use eflintc_syntax::visible;

/// `pay rent` for `pay-rent`, `pay_rent`, `payRent` and `[pay rent]`.
pub fn in_words(name: &str) -> String {
    let (mut words, mut previous) = (String::new(), ' ');
    for letter in name.trim_matches(['[', ']']).chars() {
        match letter {
            '-' | '_' => words.push(' '),
            _ if letter.is_uppercase() && previous.is_lowercase() => {
                words.extend([' '].into_iter().chain(letter.to_lowercase()))
            }
            _ => words.push(letter),
        }
        previous = letter;
    }
    visible(words.trim())
}

/// A field or variable: `deadline` for `duty.deadline`, and `member 2` for `member2`.
pub(super) fn label(name: &str) -> String {
    let name = name.replace('.', " ");
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit() || letter == '\'');
    match &name[stem.len()..] {
        "" => in_words(stem),
        suffix if suffix.starts_with('\'') => format!("other {}", in_words(stem)),
        suffix => format!("{} {suffix}", in_words(stem)),
    }
}

/// An address keeps its small letters, since only a word can begin with one.
/// `pays rent` for `pay rent`
pub(super) fn third_person(phrase: &str) -> String {
    let (verb, rest) = phrase.split_at(phrase.find(' ').unwrap_or(phrase.len()));
    let is_noun = ["tion", "ment", "ing", "ance", "ence"].iter().any(|end| verb.len() > 7 && verb.ends_with(end));
    if is_noun || !verb.chars().all(|letter| letter.is_ascii_lowercase()) {
        return format!("performs “{phrase}”");
    }
    let verb = match verb.strip_suffix('y') {
        _ if verb == "have" => "has".into(),
        Some(stem) if !stem.ends_with(['a', 'e', 'o', 'u']) => format!("{stem}ies"),
        _ if ["ss", "sh", "ch", "x", "z", "o"].iter().any(|end| verb.ends_with(end)) => format!("{verb}es"),
        _ if verb.ends_with('s') => verb.to_owned(),
        _ => format!("{verb}s"),
    };
    format!("{verb}{rest}")
}

pub(super) fn duty(holder: &str, name: &str, claimant: &str) -> String {
    let verb = ["duty to ", "obligation to ", "must "].iter().find_map(|start| name.strip_prefix(start));
    let noun = [" duty", " obligation"].iter().find_map(|end| name.strip_suffix(end));
    match (verb, noun) {
        (Some(verb), _) => format!("{holder} must {verb} (towards {claimant})"),
        (_, Some(noun)) => format!("{holder} owes {claimant} the {noun}"),
        _ => format!("{holder} has the duty “{name}” towards {claimant}"),
    }
}

#[test]
fn a_name_becomes_a_verb() {
    let verbs = ["pay-rent", "apply", "dispatch", "[give notice]", "callOff", "registration"]
        .map(|name| third_person(&in_words(name)));
    assert_eq!(verbs, ["pays rent", "applies", "dispatches", "gives notice", "calls off", "performs “registration”"]);
}
