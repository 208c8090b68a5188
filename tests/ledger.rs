//! Deploying, acting, watching and auditing on anvil.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;
#[path = "support/net.rs"]
mod net;

use alloy::primitives::U256;
use alloy::sol_types::SolValue as _;
use command::{Ran, eventually, example};
use eflintc_ledger::Compiler;
use eflintc_ledger::tools::Tools;
use net::{Answer, Net, address, flaky, key, killed_at_every_transaction, proxy, with_record};
use serde_json::{Value, json};

const AGENT: u128 = 0;
const INES: u128 = 1;
const JOOP: u128 = 2;

fn lease(net: &Net) -> String {
    net.launch("deploy", &example("tenancy/tenancy.eflint"), &["Ines", "Joop"])
}

/// Four steps, the last of which puts Ines in breach.
fn lease_with_history(net: &Net) -> String {
    let lease = lease(net);
    for (who, phrase, code) in [
        (AGENT, "month-begins(1)", 0),
        (INES, "pay-rent(Ines, Joop, 1)", 0),
        (AGENT, "month-begins(2)", 0),
        (AGENT, "grace-ends(2)", 1),
    ] {
        net.run(who, &["send", &lease, phrase]).exits(code);
    }
    lease
}

#[test]
fn the_walk_through_works_as_written() {
    let net = Net::new();
    let ran = manual::follow("docs/ledger.md", &net.sandbox, &[("ETH_RPC_URL", &net.anvil.url)]);
    ran.says("The ledger is consistent with the recorded source: 5 steps, 1 violation")
        .says("duty violated: rent-duty(Ines, Joop, 2)")
        .says("Verdict: 1 duty violation");
    assert!(net.sandbox.read("report.html").contains("Not duty-compliant"));
}

#[test]
fn deploy_refuses_what_could_not_be_used() {
    let (net, tenancy) = (Net::new(), example("tenancy/tenancy.eflint"));
    net.run(AGENT, &["deploy", &tenancy, &format!("--party=Ines={}", address(INES))])
        .exits(2)
        .says("no account: \"Joop\"");
    net.run(AGENT, &["deploy", &tenancy, &format!("--party=Inez={}", address(INES))])
        .exits(2)
        .says("did you mean `Ines`");
    net.run(AGENT, &["deploy", &tenancy, &format!("--party=Ines={}", key(AGENT))])
        .exits(2)
        .says("40 hexadecimal digits");
    net.sandbox.write("wide.eflint", "Fact seat Identified by 1..100000 Event fill Creates seat.");
    net.run(AGENT, &["deploy", "wide.eflint"]).exits(2).says("give `seat` fewer values").says("--accept-gas-bounds");
    assert_eq!(net.nonce(AGENT), 0);
    net.run(AGENT, &["deploy", "wide.eflint", "--accept-gas-bounds"]).exits(0);
}

#[test]
fn a_large_initial_state_is_loaded_in_parts_and_survives_being_killed() {
    let net = Net::new();
    net.sandbox.write(
        "roll.eflint",
        "Fact number Identified by 1..400 Fact enrolled Identified by Int. +enrolled(number * 1000003).",
    );
    let (ran, kills) = killed_at_every_transaction(&net, AGENT, &["deploy", "roll.eflint", "--json"]);
    assert!(kills >= 6, "a relay, the contract, several loads and the opening");
    assert_eq!(net.nonce(AGENT), kills as u64, "nothing is sent twice");
    let roll = ran.exits(0).json()["address"].as_str().map(str::to_owned).expect("an address");
    net.run(AGENT, &["query", &roll, "Count(Foreach enrolled: enrolled) == 400"]).exits(0);
    net.run(AGENT, &["audit", &roll]).exits(0);
}

#[test]
fn a_signature_is_good_once_and_for_one_step_contract_and_chain() {
    let (net, phrase) = (Net::new(), "report(Ines, Joop, Roof)");
    let (lease, other) = (lease(&net), lease(&net));
    let sign = |file: &str, more: &[&str]| {
        net.run(INES, &[&["send", &lease, phrase, "--sign-only", "-o", file], more].concat()).exits(0)
    };
    let relay = |to: &str, phrase: &str, file: &str| net.run(JOOP, &["send", to, phrase, "--signed", file]);
    net.run(JOOP, &["send", &lease, phrase]).exits(2).says("is not the account of Ines");
    net.run(JOOP, &["send", &lease, phrase, "--sign-only", "-o", "joop.json"]).exits(0);
    relay(&lease, phrase, "joop.json").exits(2).says("is not the account of Ines");

    sign("good.json", &[]);
    relay(&other, phrase, "good.json").exits(2).says("the signature is not that of");
    relay(&lease, "report(Ines, Joop, Heating)", "good.json").exits(2).says("the signature is not that of");
    let elsewhere = proxy(&net.anvil.url, |request, forward| match request["method"] == "eth_chainId" {
        true => Answer::Body(json!({ "jsonrpc": "2.0", "id": request["id"], "result": "0x1" })),
        false => Answer::Body(forward()),
    });
    net.run_via(&elsewhere, INES, &["send", &lease, phrase, "--sign-only", "-o", "mainnet.json"]).exits(0);
    relay(&lease, phrase, "mainnet.json").exits(2).says("the signature is not that of");
    sign("brief.json", &["--valid-for", "60"]);
    net.rpc("evm_increaseTime", json!([3600]));
    net.rpc("evm_mine", json!([]));
    relay(&lease, phrase, "brief.json").exits(2).says("has expired");

    relay(&lease, phrase, "good.json").exits(0);
    relay(&lease, phrase, "good.json").exits(2).says("has been used");
    assert_eq!((net.nonce(INES), net.nonce(JOOP)), (0, 1));
}

#[test]
fn a_party_moves_to_a_contract_wallet_and_acts_from_there() {
    const WALLET: &str = r#"// SPDX-License-Identifier: Apache-2.0
        pragma solidity ^0.8.28;
        contract Wallet {
            address private immutable OWNER;
            constructor(address owner) { OWNER = owner; }
            function isValidSignature(bytes32 hash, bytes calldata s) external view returns (bytes4) {
                return ecrecover(hash, uint8(s[64]), bytes32(s[:32]), bytes32(s[32:64])) == OWNER ? msg.sig : bytes4(0);
            }
        }"#;
    let (net, compiler) = (Net::new(), Compiler::new(Tools::default()).expect("solc"));
    let (lease, artifacts) =
        (lease(&net), compiler.compile(&[[("src/Wallet.sol".into(), WALLET.into())].into()]).expect("it compiles"));
    let creation = format!(
        "{}{}",
        artifacts[0].contracts["Wallet"].creation,
        alloy::hex::encode(eflintc_test_chain::account(3).address().abi_encode())
    );
    let wallet =
        net.rpc(
            "eth_sendTransactionSync",
            json!([{ "from": net.rpc("eth_accounts", json!([]))[0], "data": creation }]),
        )["contractAddress"]
            .as_str()
            .map(str::to_owned)
            .expect("deployed");

    net.run(JOOP, &["rebind", &lease, &format!("--party=Ines={wallet}")]).exits(2).says("is not the account of Ines");
    net.run(INES, &["rebind", &lease, &format!("--party=Ines={wallet}")]).exits(0);
    let phrase = "report(Ines, Joop, Roof)";
    net.run(INES, &["send", &lease, phrase]).exits(2).says("is not the account of Ines");
    let sign =
        |owner| net.run(owner, &["send", &lease, phrase, "--sign-only", "--signer", &wallet, "-o", "wallet.json"]);
    sign(4).exits(2).says("would not count");
    sign(3).exits(0);
    net.run(JOOP, &["send", &lease, phrase, "--signed", "wallet.json"]).exits(0);
    let history = net.run(AGENT, &["audit", &lease, "--json"]).exits(0).json()["history"].clone();
    assert_eq!((&history[1]["happening"], &history[2]["accounts"][0]["account"]), (&json!("move"), &json!(wallet)));
}

#[test]
fn a_foundry_keystore_signs() {
    let net = Net::new();
    let (lease, cast) = (lease(&net), net.sandbox.tool("cast"));
    let import = [
        "wallet",
        "import",
        "ines",
        "--keystore-dir",
        ".foundry/keystores",
        "--private-key",
        &key(INES),
        "--unsafe-password",
        "sesame",
    ];
    Ran::of(net.sandbox.program(cast).args(import)).exits(0);
    let send = |password: &str| {
        net.sandbox.write("password", password);
        let arguments = [
            "send",
            &lease,
            "report(Ines, Joop, Roof)",
            "--account",
            "ines",
            "--password-file",
            "password",
            "--rpc-url",
            &net.anvil.url,
        ];
        Ran::of(net.sandbox.command(&arguments).env("HOME", net.sandbox.path("")))
    };
    send("wrong").exits(2).says("the password is wrong");
    send("\u{FEFF}sesame\r\n").exits(0);
}

#[test]
fn query_answers_as_of_a_block() {
    let net = Net::new();
    let lease = lease(&net);
    net.run(AGENT, &["send", &lease, "month-begins(1)"]).exits(0);
    let owing = net.block();
    net.run(INES, &["send", &lease, "pay-rent(Ines, Joop, 1)"]).exits(0);
    assert_eq!(
        net.run(INES, &["query", &lease, "rent-duty(Ines, Joop, 1)", "--json"]).exits(1).json(),
        json!({ "result": false })
    );
    let then = net
        .run(INES, &["query", &lease, "?--rent-duty", "--party", "Joop", "--block", &owing, "--json"])
        .exits(0)
        .json();
    let duty = r#"rent-duty(tenant("Ines"),landlord("Joop"),month(1))"#;
    assert_eq!(
        then,
        json!({ "instances": [duty], "powers": [], "duties": [], "claims": [{ "instance": duty, "violated": false }] })
    );
    net.run(INES, &["query", &lease, "?True. month-begins(2)"]).exits(2).says("only queries");
    net.run(INES, &["query", &address(5), "True"]).exits(2).says("there is no contract");
}

fn inconsistency(net: &Net, url: &str, lease: &str) -> String {
    let report = net.run_via(url, AGENT, &["audit", lease, "--json"]).exits(1).json();
    assert_eq!(report["consistent"], false);
    format!("{}: {}", report["findings"][0]["place"], report["findings"][0]["message"])
}

#[test]
fn audit_names_altered_code_and_storage() {
    let net = Net::new();
    let lease = lease(&net);
    net.run(AGENT, &["audit", &lease]).exits(0);
    // The first word of facts comes after the accounts and the loader.
    let (snapshot, slot) = (net.rpc("evm_snapshot", json!([])), U256::from(2));
    let word: U256 =
        serde_json::from_value(net.rpc("eth_getStorageAt", json!([lease, slot, "latest"]))).expect("a word");
    net.rpc("anvil_setStorageAt", json!([lease, slot, alloy::primitives::B256::from(word ^ U256::from(1) << 50)]));
    net.rpc("evm_mine", json!([]));
    let found = inconsistency(&net, &net.anvil.url, &lease);
    assert!(found.contains("`Holds(") && found.contains("storage was altered"), "{found}");

    net.rpc("evm_revert", json!([snapshot]));
    let code = net.rpc("eth_getCode", json!([lease, "latest"])).as_str().map(str::to_owned).expect("code");
    net.rpc("anvil_setCode", json!([lease, format!("{code}00")]));
    let found = inconsistency(&net, &net.anvil.url, &lease);
    assert!(found.contains(&format!("byte {} of the code", code.len() / 2 - 1)), "{found}");
}

#[test]
fn audit_names_each_log_that_a_node_omits() {
    let net = Net::new();
    let lease = lease_with_history(&net);
    let logs =
        net.rpc("eth_getLogs", json!([{ "address": lease, "fromBlock": "0x0" }])).as_array().cloned().expect("logs");
    assert!(logs.len() >= 10);
    for omitted in logs {
        let url = proxy(&net.anvil.url, move |_, forward| {
            let mut answer = forward();
            answer
                .get_mut("result")
                .and_then(serde_json::Value::as_array_mut)
                .into_iter()
                .for_each(|logs| logs.retain(|log| *log != omitted));
            Answer::Body(answer)
        });
        net.run_via(&url, AGENT, &["audit", &lease, "--rpc-retries=0"]).exits(3).says("omits a log").says("of block");
    }
}

#[test]
fn a_record_is_not_trusted() {
    let net = Net::new();
    let lease = lease(&net);
    let milder = with_record(&net, |record| record.files[0].1 = record.files[0].1.replace(">= 2", ">= 3"));
    assert!(inconsistency(&net, &milder, &lease).contains("of the Solidity"));
    net.run_via(&milder, INES, &["send", &lease, "report(Ines, Joop, Roof)"])
        .exits(1)
        .says("does not give its recorded Solidity");

    let decoy = with_record(&net, |record| record.files.push(("safeguards.eflint".into(), "Bool safe.".into())));
    assert!(inconsistency(&net, &decoy, &lease).contains("which is no part of the agreement"));
    let backdated = with_record(&net, |record| record.generator = 1);
    net.run_via(&backdated, AGENT, &["audit", &lease]).exits(0).says("Code: confirmed. Source: unconfirmed.");
    net.run_via(&backdated, INES, &["query", &lease, "True"]).exits(0).says("its source is unconfirmed");

    net.sandbox.write("secret.eflint", "Fact the-secret.");
    let prying = with_record(&net, |record| record.files[0].1 += "#include \"secret.eflint\".");
    net.run_via(&prying, AGENT, &["audit", &lease]).exits(2).says("it is not in the record");
    let endless = with_record(&net, |record| record.files[0].1 += "Fact n Identified by Int Derived from 0, n + 1.");
    net.run_via(&endless, AGENT, &["audit", &lease, "--max-instances", "1000"])
        .exits(2)
        .says("more than 1000 instances");
    net.run_via(&with_record(&net, |record| record.version = 99), AGENT, &["audit", &lease])
        .exits(2)
        .says("upgrade eflintc");
}

#[test]
fn a_flaky_node_loses_and_repeats_nothing() {
    let net = Net::new();
    let (lease, url) = (lease_with_history(&net), flaky(&net.anvil.url));
    let before = net.nonce(INES);
    net.run_via(&url, INES, &["send", &lease, "pay-rent(Ines, Joop, 2)"]).exits(0);
    assert_eq!(net.nonce(INES), before + 1);
    for arguments in [&["audit", &lease, "--json"][..], &["watch", &lease, "--party", "Ines", "--once", "--json"]] {
        let (direct, through) = (net.run(AGENT, arguments), net.run_via(&url, AGENT, arguments));
        assert_eq!((through.code, &through.stdout), (direct.code, &direct.stdout), "{}", through.stderr);
        assert!(direct.stdout.contains("month(2)"));
    }
}

fn summary(notices: &[Value]) -> Vec<String> {
    let duties = notices.iter().filter(|notice| notice["kind"] != "act_enabled");
    duties
        .map(|notice| {
            format!("{}{} {}", if notice["retracted"] == true { "no " } else { "" }, notice["kind"], notice["text"])
                .replace('"', "")
        })
        .collect()
}

#[test]
fn watch_resumes_and_retracts_across_a_reorganisation() {
    let net = Net::new();
    let (lease, url) = (lease(&net), flaky(&net.anvil.url));
    let arguments = ["watch", &lease, "--party", "Ines", "--cursor", "cursor.json", "--json", "--interval", "20"];
    let once = || summary(&net.run_via(&url, INES, &[&arguments[..], &["--once"]].concat()).exits(0).json_lines());
    net.run(AGENT, &["send", &lease, "month-begins(1)"]).exits(0);
    assert_eq!(once(), ["duty_gained rent-duty(Ines, Joop, 1)"]);
    assert!(once().is_empty());

    // While it runs.
    let mut watcher = net
        .command(&url, INES, &arguments)
        .stdout(std::fs::File::create(net.sandbox.path("told")).expect("a file"))
        .spawn()
        .expect("it starts");
    let told = || summary(&Ran { code: 0, stdout: net.sandbox.read("told"), stderr: String::new() }.json_lines());
    let fork = net.rpc("evm_snapshot", json!([]));
    net.run(AGENT, &["send", &lease, "grace-ends(1)"]).exits(1);
    eventually("the breach is told", || told().len() == 1);
    net.rpc("evm_revert", json!([fork]));
    let fork = net.rpc("evm_snapshot", json!([]));
    net.run(INES, &["send", &lease, "pay-rent(Ines, Joop, 1)"]).exits(0);
    eventually("the payment is told", || told().len() >= 3);
    Ran::of(net.sandbox.program("kill").arg(watcher.id().to_string())).exits(0);
    assert!(watcher.wait().expect("it ends").success());
    assert_eq!(
        told(),
        [
            "duty_violated rent-duty(Ines, Joop, 1)",
            "no duty_violated rent-duty(Ines, Joop, 1)",
            "duty_met rent-duty(Ines, Joop, 1)"
        ]
    );

    // And while it does not.
    net.rpc("evm_revert", json!([fork]));
    net.run(AGENT, &["send", &lease, "month-begins(2)"]).exits(0);
    assert_eq!(once(), ["no duty_met rent-duty(Ines, Joop, 1)", "duty_gained rent-duty(Ines, Joop, 2)"]);
}

#[test]
fn an_audit_starts_again_when_its_block_is_reorganised_away() {
    let net = Net::new();
    let lease = lease(&net);
    net.run(AGENT, &["send", &lease, "month-begins(1)"]).exits(0);
    let (fork, node) = (net.rpc("evm_snapshot", json!([])), net.node.clone());
    net.run(AGENT, &["send", &lease, "grace-ends(1)"]).exits(1);
    let mut fork = Some(fork);
    let url = proxy(&net.anvil.url, move |request, forward| {
        let answer = forward();
        if let Some(fork) =
            fork.take_if(|_| request["method"] == "eth_getLogs" && request["params"][0]["topics"] == json!([]))
        {
            for (method, parameters) in [("evm_revert", json!([fork])), ("anvil_mine", json!([2]))] {
                node.request::<Value>(method, parameters).expect("anvil answers");
            }
        }
        Answer::Body(answer)
    });
    let report = net.run_via(&url, AGENT, &["audit", &lease, "--json"]).exits(0).json();
    assert_eq!((&report["steps"], report["block"].to_string()), (&json!(1), net.block()));
}

#[test]
fn text_stays_text_in_the_report() {
    let (net, name) = (Net::new(), "<img src=x onerror=alert(1)>");
    net.sandbox.write(
        "odd.eflint",
        format!("Fact who Identified by \"{name}\" // </pre><script>alert(2)</script>\nAct [<b>do</b>] Actor who."),
    );
    let odd = net.launch("deploy", "odd.eflint", &[name]);
    net.run(1, &["send", &odd, &format!("[<b>do</b>](\"{name}\")")]).exits(1);
    net.run(AGENT, &["audit", &odd, "--html", "report.html"]).exits(1);
    let page = net.sandbox.read("report.html");
    assert!(page.contains("&lt;img src") && !["<img", "<script", "<b>do"].iter().any(|markup| page.contains(markup)));
}

#[test]
fn a_node_that_is_not_there_is_an_environment_failure_that_shows_no_key() {
    let port =
        std::net::TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr()).expect("a port").port();
    let url = format!("http://127.0.0.1:{port}/v2/an-api-key");
    let ran = command::Sandbox::new().run(&["audit", &address(1), "--rpc-url", &url]).exits(3).says("no answer");
    assert!(!ran.stderr.contains("an-api-key"));
}
