//! Starting other programs without handing them the user's secrets.

use std::ffi::OsStr;
use std::process::Command;

const SECRET_WORDS: [&str; 8] = ["KEY", "PASSWORD", "PASSWD", "PASSPHRASE", "MNEMONIC", "SEED", "SECRET", "RPC"];
/// A mnemonic has at least so many words.
const FEWEST_WORDS: usize = 12;

/// A command that inherits no variable whose name or value suggests a key, a password or an RPC URL.
pub fn command_without_secrets(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, value) in std::env::vars_os() {
        if is_secret(&name.to_string_lossy(), &value.to_string_lossy()) {
            command.env_remove(name);
        }
    }
    command
}

fn is_secret(name: &str, value: &str) -> bool {
    let name = name.to_uppercase();
    let digits = value.trim().trim_start_matches("0x");
    let is_key = digits.len() == 64 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    let is_mnemonic = value.split_whitespace().count() >= FEWEST_WORDS
        && value.chars().all(|letter| letter.is_ascii_lowercase() || letter.is_whitespace());
    name.starts_with("ETH_") || SECRET_WORDS.iter().any(|word| name.contains(word)) || is_key || is_mnemonic
}

#[test]
fn secrets_are_known_by_name_or_by_value() {
    let key = "ab".repeat(32);
    let mnemonic = ["test"; 12].join(" ");
    for (name, value) in [("ETH_PASSWORD", "file"), ("Deployer_Key", "1"), ("INES", &key), ("WORDS", &mnemonic)] {
        assert!(is_secret(name, value), "{name}");
    }
    assert!(!is_secret("PATH", "/usr/bin") && !is_secret("NODE_OPTIONS", "--max-old-space-size=4096"));
}
