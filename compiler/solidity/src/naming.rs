//! Solidity identifiers and comments from text that can be anything.

use std::collections::BTreeSet;

use crate::tree::Support;

/// Solidity's keywords and globals, Rust's keywords (which `syn` also reads), and the frame's names.
/// Under version 1 this list and the next decide which public names get an underscore, so neither may change.
const RESERVED: &str = "abi abstract addmod address after alias anonymous apply as assembly assert async at auto await become \
    blobhash block blockhash bool box break byte bytes calldata case catch const constant constructor continue contract copyof \
    crate days default define delete do dyn ecrecover else emit enum erc7201 error ether event extern external fallback false \
    final finney fixed fn for from function gasleft gen global gwei hex hours if immutable impl implements import in indexed inline int \
    interface internal is keccak256 layout leave let library loop macro mapping match memory minutes mod modifier move msg mulmod mut \
    mutable new now null of override partial payable pragma priv private promise pub public pure receive ref reference \
    relocatable require return returns revert ripemd160 sealed seconds self Self selfdestruct sha256 sha3 sizeof static storage string \
    struct suicide super supports switch szabo this throw trait transient true try tx type typedef typeof ufixed uint unchecked unicode \
    unsafe unsized use using var view virtual weeks wei where while years yield \
    accountOf load moveAccount open perform performFor records registry setClosed status \
    affected header held operation seen serial signers step values \
    AccountMoved ActionViolation Binding Bound BoundExceeded Cheatcodes Closed Conflict DutyViolation Entry Error Instances InvalidAccount \
    InvariantViolation Loaded MissingInput Name NotEnabled NotLoading NotOpen NotValid Opened Operation OutOfDomain Overflow \
    Panic Phrase Relay Stated Step Table Unauthorized UnknownPhrase IN_USE MOVED NUMBERED OPEN RECORDER RECORDS RELAY";

/// The rest of the frame's names, besides those of [`Support`]. No public name has
/// such a form, so adding to these never changes an ABI.
const FRAME_INTERNALS: &str = "_account _accounts _announce _authorize _bind _callOf _deployedAt _found _given _hasSigned _loader _loads \
    _open _isIndexed _phase _row _part _partFor _recall _runTasks _selectorOf _settle _sign _words _contests _isContested _rehearse _rivalOf _sharedKey _takeStep \
    _isText _ownAccount _reported _spelled _isParty HASHED_NAME HIGH_BITS LONGEST_NAME LOSES_UPDATE NAME_COUNT OWN_ACCOUNT \
    ANY_RIVAL MOST_REHEARSED REHEARSED STATED_RIVAL IS_CONTESTED COMPLIANT_ONLY IS_BATCH IS_DEFERRED IS_STRICT";

/// The frame's local variables. A function of such a name would be shadowed; another local is fine.
const FRAME_LOCALS: &str = "account act added binding bindings bits buffer capacity changes closed deployedAt dividend divisor duty \
    end entries entry fact facts first i isOpen key kind last left length loader loading loads offset part parts party path \
    per phrases position purpose record recordCount recorder relay selector sequence set succeeded table value width word words";

const LONGEST: usize = 48;

fn words(text: &str) -> Vec<String> {
    let ascii = deunicode::deunicode(&text.replace('\'', " prime"));
    let mut room = LONGEST;
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).map_while(|word| {
        let kept = &word[..word.len().min(room)];
        room -= kept.len();
        (!kept.is_empty()).then(|| kept.to_owned())
    });
    words.collect()
}

/// `ReturnBook`
pub fn pascal(text: &str) -> String {
    let joined: String = words(text).iter().map(|word| word[..1].to_uppercase() + &word[1..]).collect();
    if joined.starts_with(|c: char| c.is_ascii_alphabetic()) { joined } else { format!("X{joined}") }
}

/// `returnBook`
pub fn camel(text: &str) -> String {
    let pascal = pascal(text);
    pascal[..1].to_lowercase() + &pascal[1..]
}

/// `RETURN_BOOK`
pub fn screaming(text: &str) -> String {
    words(text).join("_").to_uppercase()
}

/// `RETURN_BOOK`, from `ReturnBook`
pub fn shouted(pascal: &str) -> String {
    let spaced = pascal.chars().flat_map(|c| c.is_ascii_uppercase().then_some(' ').into_iter().chain([c]));
    screaming(&spaced.collect::<String>())
}

/// What to do with a name that is taken.
#[derive(Clone, Copy, Debug)]
pub enum Clash {
    /// `open_`, then `open_3`, as in the ABI of manifest version 1.
    Underscore,
    /// `openAct`, then `openAct2`.
    Word(&'static str),
}

impl Clash {
    pub const NUMBER: Self = Self::Word("");

    fn variant(self, wanted: &str, attempt: usize) -> String {
        match (self, attempt) {
            (_, 1) => wanted.to_owned(),
            (Self::Underscore, 2) => format!("{wanted}_"),
            (Self::Underscore, _) => format!("{wanted}_{attempt}"),
            // `int2` is as much a type as `int`.
            (Self::Word(""), _) if is_sized_type(&format!("{wanted}{attempt}")) => format!("{wanted}No{attempt}"),
            (Self::Word(""), _) => format!("{wanted}{attempt}"),
            (Self::Word(word), 2) => format!("{wanted}{word}"),
            (Self::Word(word), _) => format!("{wanted}{word}{}", attempt - 1),
        }
    }
}

fn is_sized_type(name: &str) -> bool {
    let is_size = |size: &str| !size.is_empty() && size.bytes().all(|byte| byte.is_ascii_digit() || byte == b'x');
    ["int", "uint", "bytes", "fixed", "ufixed"].into_iter().any(|prefix| name.strip_prefix(prefix).is_some_and(is_size))
}

/// Hands out each identifier once.
#[derive(Clone, Debug, Default)]
pub struct Namespace {
    taken: BTreeSet<String>,
    avoided: BTreeSet<&'static str>,
}

impl Namespace {
    pub fn of_contract() -> Self {
        let supports = Support::ALL.iter().map(|support| support.profile().name);
        let frame = RESERVED.split_whitespace().chain(FRAME_INTERNALS.split_whitespace()).chain(supports);
        Self { taken: frame.map(str::to_owned).collect(), avoided: FRAME_LOCALS.split_whitespace().collect() }
    }

    pub fn of_enum() -> Self {
        Self { taken: ["Self".to_owned()].into(), avoided: BTreeSet::new() }
    }

    pub fn reserve(&mut self, name: &str) {
        self.taken.insert(name.to_owned());
    }

    fn has(&self, name: &str) -> bool {
        self.taken.contains(name) || is_sized_type(name)
    }

    /// `wanted`, or the nearest thing to it that is free here and in `outer`.
    pub fn claim_within(&mut self, outer: Option<&Self>, wanted: &str, clash: Clash) -> String {
        let is_free = |name: &String| {
            !self.has(name) && !self.avoided.contains(name.as_str()) && !outer.is_some_and(|outer| outer.has(name))
        };
        let free = (1..).map(|attempt| clash.variant(wanted, attempt)).find(is_free).unwrap_or_default();
        self.taken.insert(free.clone());
        free
    }

    pub fn claim(&mut self, wanted: &str, clash: Clash) -> String {
        self.claim_within(None, wanted, clash)
    }

    /// A name for a local variable or parameter of a contract with the names `outer`.
    pub fn local(&mut self, outer: &Self, wanted: &str) -> String {
        let wanted = camel(wanted);
        let clash = if outer.has(&wanted) { Clash::Word("Value") } else { Clash::NUMBER };
        self.claim_within(Some(outer), &wanted, clash)
    }
}

/// Text that stays one line of comment: it cannot end the line, turn the reading direction, or be
/// taken for a NatSpec tag, a licence or a tool's directive.
pub fn comment(text: &str) -> String {
    let mut safe = String::new();
    for c in text.chars() {
        match c {
            '\t' => safe.push_str("    "),
            _ if c != '@' && (c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric()) => safe.push(c),
            _ => safe.push_str(&format!("\\u{{{:x}}}", c as u32)),
        }
    }
    ["SPDX-License", "forge-lint", "forge-config", "forgefmt:", "slither-disable"]
        .into_iter()
        .fold(safe, |safe, directive| {
            safe.replace(directive, &format!("\\u{{{:x}}}{}", directive.as_bytes()[0], &directive[1..]))
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_gives_a_free_identifier() {
        let mut names = Namespace::of_contract();
        let claimed = ["is-open", "is_open", "is open", "uint 8", "[6(1)(a)]", "名前", "<*>", "bid'"]
            .map(|name| names.claim(&camel(name), Clash::Underscore));
        assert_eq!(claimed, ["isOpen_", "isOpen_3", "isOpen_4", "uint8_", "x61A", "mingQian", "x", "bidPrime"]);
    }

    #[test]
    fn no_local_ends_in_an_underscore() {
        let (contract, mut locals) = (Namespace::of_contract(), Namespace::default());
        let claimed = ["month", "month", "from", "from", "int", "uint 8"].map(|name| locals.local(&contract, name));
        assert_eq!(claimed, ["month", "month2", "fromValue", "fromValue2", "intValue", "uint8Value"]);
    }

    #[test]
    fn a_comment_cannot_become_code_or_a_tag() {
        assert_eq!(
            comment("Zoë\n@dev \u{202E} SPDX-License-Identifier:"),
            r"Zoë\u{a}\u{40}dev \u{202e} \u{53}PDX-License-Identifier:"
        );
    }
}
