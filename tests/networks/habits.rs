//! Foundry's flags and variables, and wallets that sign elsewhere.

use serde_json::{Value, json};

use crate::command::{Ran, example};
use crate::net::{Net, address, key};
use crate::{AGENT, INES, JOOP, PAY, compliant_steps, lease};

const MNEMONIC: &str = "test test test test test test test test test test test junk";

/// What a hardware wallet would make of typed data.
pub fn sign_elsewhere(net: &Net, who: u128, typed: &Value) -> String {
    let arguments = ["wallet", "sign", "--private-key", &key(who), "--data", &typed.to_string()];
    Ran::of(net.sandbox.program(net.sandbox.tool("cast")).args(arguments)).exits(0).stdout.trim().to_owned()
}

fn send_elsewhere(net: &Net, transaction: &Value) {
    net.rpc("anvil_impersonateAccount", json!([transaction["from"]]));
    assert_eq!(net.rpc("eth_sendTransactionSync", json!([transaction]))["status"], "0x1");
}

#[test]
fn accounts_and_prices_are_given_as_to_cast() {
    let net = Net::new();
    let lease = lease(&net);
    let second = net.rpc("eth_accounts", json!([]))[1].as_str().expect("an account").to_owned();
    net.run(AGENT, &["rebind", &lease, "--recorder", &second]).exits(0);
    net.sandbox.write("words", format!("\u{FEFF}{MNEMONIC}\r\n"));
    // Each outranks the key in the environment.
    let send = |flags: &[&str]| net.run(JOOP, &[&["send", &lease, "month-begins(2)"], flags].concat());
    send(&["--mnemonic", MNEMONIC, "--mnemonic-index", "1", "--gas-price", "0x12a05f200"]).exits(0);
    send(&["--mnemonic", "words", "--hd-path", "m/44'/60'/0'/0/1", "--from", &second, "--nonce", "1"]).exits(0);
    send(&["--unlocked", "--from", &second]).exits(0);
    send(&["--unlocked", "--from", &second, "--legacy", "--nonce", "0x1"])
        .exits(2)
        .says("has already used the nonce 1");
    send(&["--from", &second]).exits(2).says("the key is that of");
    let mistyped = send(&["--mnemonic", &MNEMONIC.replace("junk", "junks")]).exits(2);
    assert!(!mistyped.stderr.contains("junks"));
}

#[test]
fn a_node_is_named_as_in_foundry() {
    let net = Net::new();
    let lease = lease(&net);
    net.sandbox
        .write("foundry.toml", "[rpc_endpoints]\nlocal = \"http://${HOST}\"\nunset = { endpoint = \"${NOWHERE}\" }\n");
    net.sandbox.write(".env", format!("export HOST=\"{}\"\r\n", net.anvil.url.trim_start_matches("http://")));
    let ask = |node: &str| net.run_via(node, AGENT, &["query", &lease, "True"]);
    ask("local").exits(0);
    ask(net.anvil.url.trim_start_matches("http://")).exits(0);
    ask("unset").exits(2).says("needs the variable `NOWHERE`");
    ask("sepolia").exits(2).says("[rpc_endpoints]");
    assert!(!ask("node.invalid/v3/an-api-key").exits(2).says("has no scheme").stderr.contains("an-api-key"));
}

#[test]
fn another_wallet_can_deploy_send_and_sign() {
    let net = Net::new();
    let unsigned = |who: u128, arguments: &[&str]| {
        net.run(5, &[arguments, &["--unsigned", "--from", &address(who), "--json"]].concat()).exits(0).json()
    };
    let (tenancy, parties) = (example("tenancy/tenancy.eflint"), Net::parties(&["Ines", "Joop"]));
    let mut rounds = (0..8).map(|_| unsigned(AGENT, &["deploy", &tenancy, &parties[0], &parties[1]]));
    let deployed =
        rounds.find(|said| said.get("unsigned").inspect(|transaction| send_elsewhere(&net, transaction)).is_none());
    let lease = deployed.expect("it ends")["address"].as_str().expect("an address").to_owned();
    send_elsewhere(&net, &unsigned(AGENT, &["send", &lease, "month-begins(1)"])["unsigned"]);

    let typed = &unsigned(INES, &["send", &lease, PAY, "--sign-only", "-o", "pay.json"])["typed_data"];
    let add = |who: u128| {
        let (signature, from) = (sign_elsewhere(&net, who, typed), address(INES));
        net.run(
            5,
            &["send", &lease, PAY, "--sign-only", "--signed", "pay.json", "--from", &from, "--signature", &signature],
        )
    };
    add(JOOP).exits(2).says("the signature is not that of");
    add(INES).exits(0);
    net.run(JOOP, &["send", &lease, PAY, "--signed", "pay.json"]).exits(0);
    assert_eq!((compliant_steps(&net, &lease), net.nonce(5)), (json!(2), 0));
}

#[cfg(unix)]
#[test]
fn solc_is_handed_no_key() {
    use std::os::unix::fs::PermissionsExt as _;
    let net = Net::new();
    net.sandbox.write("solc", format!("#!/bin/sh\nenv >> seen\nexec '{}' \"$@\"\n", net.sandbox.tool("solc")));
    std::fs::set_permissions(net.sandbox.path("solc"), std::fs::Permissions::from_mode(0o755)).expect("it is ours");
    net.sandbox.write("bell.eflint", format!("Event ring. // {}", net.anvil.url));
    Ran::of(net.command(&net.anvil.url, AGENT, &["deploy", "bell.eflint", "--solc", "./solc"]).env("MINE", key(INES)))
        .exits(0);
    let seen = net.sandbox.read("seen");
    assert!(seen.contains("PATH=") && !seen.contains(&key(AGENT)[2..]) && !seen.contains(&key(INES)[2..]));
}
