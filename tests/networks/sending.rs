//! A step lands once, whatever the node says of it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use alloy::consensus::{Transaction as _, TxEnvelope};
use alloy::eips::Decodable2718 as _;
use alloy::primitives::Bytes;
use serde_json::{Value, json};

use crate::command::{Ran, example};
use crate::net::{Answer, Net, address, killed_at_every_transaction, number, proxy};
use crate::replica::result;
use crate::{AGENT, INES, PAY, compliant_steps, lease};

#[test]
fn a_receipt_that_is_late_is_waited_for_and_a_rerun_finishes_the_attempt() {
    let net = Net::new();
    let (lease, is_late) = (lease(&net), Arc::new(AtomicBool::new(true)));
    let hides = is_late.clone();
    let url = proxy(&net.anvil.url, move |request, forward| {
        let is_by_hash =
            ["eth_getTransactionReceipt", "eth_getTransactionByHash"].iter().any(|method| request["method"] == *method);
        if is_by_hash && hides.load(Ordering::Relaxed) { result(request, Value::Null) } else { Answer::Body(forward()) }
    });
    for _ in 0..2 {
        net.run_via(&url, INES, &["send", &lease, PAY, "--timeout=1"]).exits(3).says("may still be mined");
    }
    is_late.store(false, Ordering::Relaxed);
    let report = net.run(INES, &["send", &lease, "pay-rent(Ines,Joop,1).", "--json"]).exits(0).json();
    assert_eq!((&report["resumed"], net.nonce(INES)), (&json!(true), 1));
    assert_eq!(compliant_steps(&net, &lease), 2);
    net.run(INES, &["send", &lease, PAY]).exits(1).says("violation");
}

#[test]
fn a_step_survives_being_killed() {
    let net = Net::new();
    let lease = lease(&net);
    let (ran, kills) = killed_at_every_transaction(&net, INES, &["send", &lease, PAY]);
    ran.exits(0).says(PAY);
    assert_eq!((kills, net.nonce(INES)), (1, 1));
}

#[test]
fn a_higher_fee_replaces_a_transaction_that_is_stuck() {
    let net = Net::new();
    let (lease, offers) = (lease(&net), Arc::new(Mutex::new(Vec::new())));
    let seen = offers.clone();
    let url = proxy(&net.anvil.url, move |request, forward| {
        if let Ok(raw) = serde_json::from_value::<[Bytes; 1]>(request["params"].clone())
            && let Ok(sent) = TxEnvelope::decode_2718(&mut &raw[0][..])
        {
            seen.lock().expect("not poisoned").push(sent);
        }
        Answer::Body(forward())
    });
    net.rpc("evm_setAutomine", json!([false]));
    for tip in ["1gwei", "50gwei"] {
        net.run_via(&url, INES, &["send", &lease, PAY, "--timeout=1", "--priority-gas-price", tip]).exits(3);
    }
    net.rpc("evm_mine", json!([]));
    let report = net.run_via(&url, INES, &["send", &lease, PAY, "--json"]).exits(0).json();
    let offers = offers.lock().expect("not poisoned");
    let last = offers.last().expect("an offer");
    assert!(offers.iter().all(|offer| offer.nonce() == 0));
    assert_eq!(
        (last.max_priority_fee_per_gas(), json!(last.hash())),
        (Some(50_000_000_000), report["transaction"].clone())
    );
    assert!(last.gas_limit() < report["gas"].as_u64().expect("gas") * 5 / 4, "the limit is not padded much");
    assert_eq!(compliant_steps(&net, &lease), 2);
}

#[test]
fn a_nonce_that_another_transaction_takes_is_given_up() {
    let net = Net::new();
    let (lease, node, mut is_first) = (lease(&net), net.node.clone(), true);
    net.rpc("anvil_impersonateAccount", json!([address(INES)]));
    let url = proxy(&net.anvil.url, move |request, forward| {
        if request["method"] == "eth_sendRawTransaction" && std::mem::take(&mut is_first) {
            let other = json!([{ "from": address(INES), "to": address(AGENT) }]);
            node.request::<Value>("eth_sendTransactionSync", other).expect("it is mined");
        }
        Answer::Body(forward())
    });
    net.run_via(&url, INES, &["send", &lease, PAY]).exits(0);
    assert_eq!((net.nonce(INES), compliant_steps(&net, &lease)), (2, json!(2)));
}

#[test]
fn two_chains_with_one_genesis_keep_their_journals_apart() {
    let time = (1_700_000_000 + u64::from(std::process::id())).to_string();
    let [first, second] = [0; 2].map(|_| Net::with(&["--timestamp", &time]));
    assert_eq!(first.node.latest().expect("a block").hash, second.node.latest().expect("a block").hash);
    let (tenancy, parties) = (example("tenancy/tenancy.eflint"), Net::parties(&["Ines", "Joop"]));
    let deploy = ["deploy", &tenancy, &parties[0], &parties[1], "--rpc-retries=0", "--timeout=1"];
    let mut sent = 0;
    let failing = proxy(&first.anvil.url, move |request, forward| {
        sent += usize::from(request["method"] == "eth_sendRawTransaction");
        if sent > 2 { Answer::Status(503) } else { Answer::Body(forward()) }
    });
    first.run_via(&failing, AGENT, &deploy).exits(3);
    let whole = |net: &Net| -> (Ran, u64) { (net.run(AGENT, &deploy[..4]).exits(0), net.nonce(AGENT)) };
    let (_, transactions) = whole(&second);
    assert_eq!(whole(&first).1, transactions, "the first is resumed");
    assert_eq!(whole(&second).1, 2 * transactions, "and the second is not");
}

#[test]
fn a_chain_that_cannot_take_it_is_refused_before_anything_is_sent() {
    let (tenancy, parties) = (example("tenancy/tenancy.eflint"), Net::parties(&["Ines", "Joop"]));
    let deploy = ["deploy", &tenancy, &parties[0], &parties[1]];
    for (flags, cause) in [(["--hardfork", "shanghai"], "Cancun"), (["--gas-limit", "1500000"], "gas limit")] {
        let net = Net::with(&flags);
        net.run(AGENT, &deploy).exits(2).says(cause);
        assert_eq!(net.block(), "0");
    }
    let net = Net::new();
    net.rpc("anvil_setBalance", json!([address(AGENT), "0x38d7ea4c6800"]));
    net.run(AGENT, &deploy).exits(3).says("insufficient funds");
    assert_eq!(number(&net.rpc("eth_blockNumber", json!([]))), 0);
}

#[test]
fn small_blocks_get_small_loads() {
    let net = Net::with(&["--gas-limit", "3000000"]);
    net.sandbox.write(
        "roll.eflint",
        "Fact number Identified by 1..150 Fact enrolled Identified by Int. +enrolled(number * 1000003).",
    );
    let roll = net.launch("deploy", "roll.eflint", &[]);
    net.run(AGENT, &["query", &roll, "Count(Foreach enrolled: enrolled) == 150"]).exits(0);
}

/// Fails from the first transaction on, until it is told to stop. `pass` gets that transaction.
fn failing_once(net: &Net, pass: impl Fn(&dyn Fn() -> Value) + Send + 'static) -> (String, Arc<AtomicBool>) {
    let (is_down, mut has_failed) = (Arc::new(AtomicBool::new(false)), false);
    let shared = is_down.clone();
    let url = proxy(&net.anvil.url, move |request, forward| {
        if request["method"].as_str().is_some_and(|method| method.starts_with("eth_send"))
            && !std::mem::replace(&mut has_failed, true)
        {
            pass(forward);
            shared.store(true, Ordering::Relaxed);
        }
        if shared.load(Ordering::Relaxed) { Answer::Status(503) } else { Answer::Body(forward()) }
    });
    (url, is_down)
}

#[test]
fn a_rerun_finds_a_step_without_a_hash_after_a_reorganisation() {
    let net = Net::new();
    let (lease, node) = (lease(&net), net.node.clone());
    net.rpc("anvil_impersonateAccount", json!([address(INES)]));
    let fork = net.rpc("evm_snapshot", json!([]));
    net.rpc("evm_mine", json!([]));
    let (url, is_down) = failing_once(&net, move |forward| {
        node.request::<Value>("evm_revert", json!([fork])).expect("it goes back");
        forward();
    });
    let send = ["send", &lease, PAY, "--unlocked", "--from", &address(INES), "--rpc-retries=1", "--timeout=2"];
    net.run_via(&url, AGENT, &send).exits(3);
    is_down.store(false, Ordering::Relaxed);
    net.run_via(&url, AGENT, &send).exits(0).says("is not sent again");
    assert_eq!(compliant_steps(&net, &lease), 2);
}

#[test]
fn a_mistyped_flag_does_not_outlive_its_run() {
    let net = Net::new();
    let lease = lease(&net);
    let (url, is_down) = failing_once(&net, |_| {});
    net.run_via(&url, INES, &["send", &lease, PAY, "--gas-limit=2000", "--rpc-retries=0", "--timeout=1"]).exits(3);
    is_down.store(false, Ordering::Relaxed);
    net.run_via(&url, INES, &["send", &lease, PAY]).exits(0);
}

#[test]
fn two_runs_at_once_do_not_both_take_a_step_as_compliant() {
    let net = Net::new();
    let lease = lease(&net);
    let runs = [0; 2].map(|_| net.command(&net.anvil.url, INES, &["send", &lease, PAY, "--if-compliant"]));
    std::thread::scope(|scope| runs.into_iter().for_each(|mut run| _ = scope.spawn(move || Ran::of(&mut run))));
    assert_eq!((net.nonce(INES), compliant_steps(&net, &lease)), (1, json!(2)));
}
