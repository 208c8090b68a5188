//! `deploy --verify`, against a stand-in for both kinds of service.

use std::io::{BufRead as _, BufReader};
use std::process::Stdio;

use crate::command::{example, repository};
use crate::net::Net;

const KEY: &str = "the-explorers-key";

#[test]
fn an_explorer_compiles_what_it_is_sent_to_the_deployed_code() {
    let net = Net::new();
    let mut explorer = net.sandbox.program("node");
    explorer.arg(repository("tests/networks/explorer.cjs")).args([&net.sandbox.tool("solc"), &net.anvil.url, KEY]);
    // It ends with its input.
    let mut explorer = explorer.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("node starts");
    let url = BufReader::new(explorer.stdout.take().expect("a pipe")).lines().next().expect("a line").expect("its URL");
    let api = format!("{url}/api");
    net.sandbox.write("bell.eflint", "Fact ringer Identified by Ada, Bo Act ring Actor ringer Holds when True.");
    net.sandbox.write("eflint.toml", "version = 2\n");
    let parties = Net::parties(&["Ada", "Bo"]);
    let deploy = ["deploy", "bell.eflint", &parties[0], &parties[1], "--verify", "--json"];
    net.run(0, &deploy).exits(2).says("cannot see a local test chain");
    assert_eq!(net.nonce(0), 0);
    net.run(0, &[&deploy[..], &["--verifier-url", &url]].concat()).exits(0).says("Verified Bell at");

    let failed = net.run(0, &[&deploy[..], &["--verifier-url", &api, "--etherscan-api-key", "a-wrong-key"]].concat());
    let failed = failed.exits(3).says("Invalid API Key").says("eflintc verify-contract");
    assert!(!failed.stderr.contains("a-wrong-key"));
    let bell = failed.json()["address"].as_str().expect("an address").to_owned();
    let again =
        |address: &str| net.run(0, &["verify-contract", address, "--verifier-url", &api, "--etherscan-api-key", KEY]);
    again(&bell).exits(0).says("Verified Bell at");
    let code = net.rpc("eth_getCode", serde_json::json!([bell, "latest"]));
    net.rpc("anvil_setCode", serde_json::json!([bell, format!("{}00", code.as_str().expect("code"))]));
    again(&bell).exits(3).says("Unable to verify");

    std::fs::remove_file(net.sandbox.path("eflint.toml")).expect("it is there");
    let studio = net.launch("propose", &example("studio/studio.eflint"), &["Ada", "Bo", "Cy"]);
    again(&studio).exits(0).says("Verified Studio at").says("Verified Registry at").says("Verified Relay at");
    drop(explorer.stdin.take());
    explorer.wait().expect("it ends");
}
