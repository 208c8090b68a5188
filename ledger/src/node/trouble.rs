//! What a node's error means. JSON-RPC has few agreed codes, so this goes by the words of the usual nodes and providers.

use alloy::primitives::Bytes;
use reqwest::StatusCode;
use serde_json::Value;

const LIMITED: &[&str] = &[
    "rate limit",
    "rate-limit",
    "rate exceeded",
    "too many requests",
    "request limit",
    "compute units",
    "credits limited",
];
const UNAVAILABLE: &[&str] = &[
    "try again",
    "retry later",
    "temporarily",
    "no backend",
    "timed out",
    "timeout",
    "service unavailable",
    "bad gateway",
];
const BEHIND: &[&str] = &[
    "header not found",
    "header for hash not found",
    "block not found",
    "could not be found",
    "resource not found",
    "unknown block",
    "invalid block tag",
    "invalid block range params",
    "blockoutofrange",
    "block is out of range",
    "beyond current head",
    "beyond the latest",
    "greater than latest",
    "greater than the latest",
    "last accepted block",
    "unfinalized data",
    "future block",
    "indexing is in progress",
    "is syncing",
    "not synced",
];
const PRUNED: &[&str] = &[
    "pruned",
    "missing trie node",
    "historical state",
    "state is not available",
    "state not available",
    "state unavailable",
    "no state available",
    "history has been",
    "archive",
];
const HALTED: &[&str] = &[
    "revert",
    "vm execution error",
    "out of gas",
    "outofgas",
    "stackoverflow",
    "stack underflow",
    "invalid opcode",
    "invalidfeopcode",
    "invalid jump",
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// Too many requests. This one was not carried out.
    Limited,
    /// No answer, or none of the node's own. The request may have been carried out.
    Unavailable,
    /// It does not have that block yet.
    Behind,
    /// It no longer has that block, or its state.
    Pruned,
    /// The EVM has stopped, with this data.
    Reverted(Bytes),
    Refused,
}

pub(crate) fn mentions(text: &str, phrases: &[&str]) -> bool {
    let text = text.to_lowercase();
    phrases.iter().any(|phrase| text.contains(phrase))
}

/// Whether an error's text says that the node lacks the block that was asked for, or its state.
pub(crate) fn lacks_the_block(text: &str) -> bool {
    mentions(text, PRUNED) || mentions(text, BEHIND)
}

pub(crate) fn is_pruned(text: &str) -> bool {
    mentions(text, PRUNED) || is_below_the_height(text)
}

/// anvil says "block height is 9 but requested was 3" also of a state that it has dropped.
fn is_below_the_height(text: &str) -> bool {
    let numbers = text.split_once("block height is ").and_then(|(_, rest)| rest.split_once(" but requested was "));
    let number = |text: &str| text.split_whitespace().next()?.parse::<u64>().ok();
    numbers.and_then(|(height, asked)| number(height).zip(number(asked))).is_some_and(|(height, asked)| asked <= height)
}

/// Hardhat nests it in an object, and Nethermind in a sentence.
fn revert_data(data: &Value) -> Option<Bytes> {
    match data {
        Value::String(text) => text.split_whitespace().find(|word| word.starts_with("0x"))?.parse().ok(),
        Value::Object(fields) => ["data", "originalError"].iter().find_map(|key| revert_data(fields.get(*key)?)),
        _ => None,
    }
}

impl Cause {
    pub fn is_busy(&self) -> bool {
        matches!(self, Self::Limited | Self::Unavailable)
    }

    pub fn is_passing(&self) -> bool {
        self.is_busy() || *self == Self::Behind
    }

    /// `error` is the member of that name in the reply, if that is JSON.
    pub fn of(status: StatusCode, error: &Value) -> Self {
        let message = error["message"].as_str().or(error.as_str()).unwrap_or_default();
        let text = format!("{message} {}", error["data"].as_str().unwrap_or_default());
        let reverted = || Self::Reverted(revert_data(&error["data"]).unwrap_or_default());
        // The words after these are a contract's own.
        if error["code"] == 3 || mentions(message, &["execution reverted", "reverted with"]) {
            return reverted();
        }
        let is_garbled = status.is_success() && error.is_null();
        let is_down = status.is_server_error() || status == StatusCode::REQUEST_TIMEOUT || is_garbled;
        if status == StatusCode::TOO_MANY_REQUESTS || error["code"] == 429 || mentions(&text, LIMITED) {
            Self::Limited
        } else if is_pruned(&text) {
            Self::Pruned
        } else if mentions(&text, BEHIND) {
            Self::Behind
        } else if mentions(&text, HALTED) {
            reverted()
        } else if is_down || mentions(&text, UNAVAILABLE) {
            Self::Unavailable
        } else {
            Self::Refused
        }
    }
}

#[test]
fn errors_are_told_apart() {
    use serde_json::json;
    let data = Cause::Reverted(Bytes::from_static(&[0xab, 0xcd]));
    for (status, error, cause) in [
        (200, json!({ "code": 3, "message": "execution reverted: try again", "data": "0xabcd" }), data.clone()),
        (200, json!({ "message": "VM execution error.", "data": "err: 0xabcd (supplied gas 9)" }), data.clone()),
        (200, json!({ "message": "reverted with an error", "data": { "txHash": "0x11", "data": "0xabcd" } }), data),
        (200, json!({ "message": "VM execution error.", "data": "err: revert" }), Cause::Reverted(Bytes::new())),
        (200, json!({ "message": "VM execution error.", "data": "Missing trie node 0xabcd" }), Cause::Pruned),
        (429, json!({ "code": -32012, "message": "slow down" }), Cause::Limited),
        (503, json!({ "code": -32011, "message": "all are ill" }), Cause::Unavailable),
        (200, json!({ "code": -32000, "message": "Block not found" }), Cause::Behind),
        (200, json!({ "code": -32005, "message": "query returned more than 10000 results" }), Cause::Refused),
        (401, Value::Null, Cause::Refused),
    ] {
        assert_eq!(Cause::of(StatusCode::from_u16(status).expect("a status"), &error), cause, "{error}");
    }
}
