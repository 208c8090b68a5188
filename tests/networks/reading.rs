//! Lag, pruning, limits and the cache.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::command::example;
use crate::net::{Answer, Net, address, number, proxy};
use crate::replica::{Replica, result};
use crate::{AGENT, INES, PAY, compliant_steps, lease};

const OWES: &str = "rent-duty(Ines, Joop, 1)";
const IMPATIENT: &str = "--rpc-retries=2";

/// Only the logs come from `replica`, so many times.
fn logs_from(net: &Net, replica: Replica, mut times: usize) -> String {
    let node = net.node.clone();
    proxy(&net.anvil.url, move |request, forward| {
        if request["method"] != "eth_getLogs" || request["params"][0]["topics"] != json!([]) || times == 0 {
            return Answer::Body(forward());
        }
        times -= 1;
        replica.answer(&node, request)
    })
}

#[test]
fn logs_that_lag_are_read_again_and_are_never_a_finding() {
    let net = Net::new();
    let lease = lease(&net);
    net.rpc("anvil_mine", json!([200]));
    let behind = Replica { behind: 201, ..Replica::default() };
    for command in [&["query", &lease, OWES][..], &["audit", &lease], &["watch", &lease, "--party=Ines", "--once"]] {
        net.run_via(&logs_from(&net, behind, 1), INES, command).exits(0);
        net.run_via(&logs_from(&net, behind, usize::MAX), INES, &[command, &[IMPATIENT]].concat())
            .exits(3)
            .says("behind");
    }
}

#[test]
fn a_node_without_the_history_says_so() {
    let net = Net::new();
    let lease = lease(&net);
    let (node, history_from) = (net.node.clone(), net.block().parse().expect("a number"));
    let url =
        proxy(&net.anvil.url, move |request, _| Replica { history_from, ..Replica::default() }.answer(&node, request));
    net.run_via(&url, INES, &["audit", &lease, IMPATIENT]).exits(3).says("pruned its history");
}

#[test]
fn watch_takes_nothing_back_for_a_node_that_is_behind() {
    let net = Net::new();
    let (lease, node) = (lease(&net), net.node.clone());
    let watch = ["watch", &lease, "--party=Ines", "--once", "--cursor=cursor.json", IMPATIENT];
    net.run(INES, &watch).exits(0).says("duty gained");
    let url =
        proxy(&net.anvil.url, move |request, _| Replica { behind: 1, ..Replica::default() }.answer(&node, request));
    assert_eq!(net.run_via(&url, INES, &watch).exits(3).says("the node is behind").stdout, "");
}

#[test]
fn a_constructor_that_cannot_be_simulated_is_no_other_code() {
    let net = Net::new();
    let lease = lease(&net);
    let code = net.rpc("eth_getCode", json!([lease, "latest"])).as_str().expect("code").to_owned();
    let start = code[2..200].to_owned();
    let url = proxy(&net.anvil.url, move |request, forward| {
        match request["params"][0]["data"].as_str().is_some_and(|data| data.contains(&start)) {
            true => Answer::error(request, "out of gas"),
            false => Answer::Body(forward()),
        }
    });
    net.run_via(&url, INES, &["audit", &lease]).exits(0).says("Code: confirmed");
    net.rpc("anvil_setCode", json!([lease, format!("{code}00")]));
    net.run_via(&url, INES, &["audit", &lease]).exits(1).says("Code: differs");
}

#[test]
fn a_pause_that_is_asked_for_is_kept() {
    let net = Net::new();
    let (lease, asked) = (lease(&net), Arc::new(Mutex::new(Vec::new())));
    let times = asked.clone();
    let url = proxy(&net.anvil.url, move |_, forward| {
        let mut times = times.lock().expect("not poisoned");
        times.push(Instant::now());
        if times.len() == 3 { Answer::Later(2) } else { Answer::Body(forward()) }
    });
    net.run_via(&url, INES, &["query", &lease, OWES]).exits(0);
    let times = asked.lock().expect("not poisoned");
    assert!(times[3] - times[2] >= Duration::from_secs(2));
}

#[test]
fn a_second_send_reads_only_what_is_new() {
    let net = Net::new();
    let lease = lease(&net);
    net.rpc("anvil_mine", json!([300]));
    let [requests, refusals] = [0; 2].map(|_| Arc::new(AtomicUsize::new(0)));
    let counts = [requests.clone(), refusals.clone()];
    let url = proxy(&net.anvil.url, move |request, forward| {
        counts[0].fetch_add(1, Ordering::Relaxed);
        let filter = &request["params"][0];
        if request["method"] == "eth_getLogs" && number(&filter["toBlock"]) - number(&filter["fromBlock"]) >= 10 {
            counts[1].fetch_add(1, Ordering::Relaxed);
            return Answer::error(request, "you can make requests with up to a 10 block range");
        }
        Answer::Body(forward())
    });
    let requests_of = |arguments: &[&str]| {
        net.run_via(&url, AGENT, arguments).exits(0);
        requests.swap(0, Ordering::Relaxed)
    };
    assert!(requests_of(&["send", &lease, "month-begins(2)"]) < 30, "it stops at the count");
    // A busy machine adds a look at the head or for the receipt.
    let second = (3..6).map(|month| requests_of(&["send", &lease, &format!("month-begins({month})")])).min();
    assert!(second <= Some(20), "{second:?}");
    let [first, again, bare] =
        [&[][..], &[], &["--no-cache"]].map(|more| requests_of(&[&["audit", &lease], more].concat()));
    assert!(first > again + 25 && bare > again + 25, "an audit reads every block once: {first}, {again}, {bare}");
    assert_eq!(refusals.load(Ordering::Relaxed), 2, "one to learn the range, and one without the cache");
}

#[test]
fn the_cache_follows_a_reorganisation() {
    let net = Net::new();
    let lease = lease(&net);
    let fork = net.rpc("evm_snapshot", json!([]));
    net.run(INES, &["send", &lease, PAY]).exits(0);
    net.run(INES, &["query", &lease, OWES]).exits(1);
    net.rpc("evm_revert", json!([fork]));
    net.rpc("anvil_mine", json!([1]));
    net.run(AGENT, &["send", &lease, "month-begins(2)"]).exits(0);
    net.run(INES, &["query", &lease, &format!("{OWES} && rent-duty(Ines, Joop, 2)")]).exits(0);
    assert_eq!(compliant_steps(&net, &lease), 2);
}

/// The node's block numbers are far above those that contracts see, as on Arbitrum.
fn renumbered(net: &Net) -> String {
    const OFFSET: u64 = 400_000_000;
    fn shift(value: &mut Value, by: fn(u64) -> u64) {
        if value.as_str().is_some_and(|text| text.starts_with("0x")) {
            *value = format!("{:#x}", by(number(value))).into();
        }
    }
    fn shift_fields(value: &mut Value, by: fn(u64) -> u64) {
        value.as_array_mut().into_iter().flatten().for_each(|item| shift_fields(item, by));
        for (key, field) in value.as_object_mut().into_iter().flatten() {
            let is_number = ["number", "blockNumber", "fromBlock", "toBlock"].contains(&key.as_str());
            if is_number { shift(field, by) } else { shift_fields(field, by) }
        }
    }
    let node = net.node.clone();
    proxy(&net.anvil.url, move |request, _| {
        let (mut request, down): (Value, fn(u64) -> u64) = (request.clone(), |block| block.saturating_sub(OFFSET));
        assert!(request["method"] != "eth_getLogs" || number(&request["params"][0]["fromBlock"]) >= OFFSET);
        let position =
            usize::from(!request["method"].as_str().is_some_and(|method| method.starts_with("eth_getBlock")));
        request["params"].get_mut(position).into_iter().for_each(|block| shift(block, down));
        shift_fields(&mut request["params"], down);
        match Replica::default().answer(&node, &request) {
            Answer::Body(mut body) if body["error"].is_null() => {
                shift_fields(&mut body["result"], |block| block + OFFSET);
                result(&request, body["result"].take())
            }
            other => other,
        }
    })
}

#[test]
fn a_chain_can_number_its_blocks_otherwise_than_its_contracts() {
    let net = Net::new();
    let url = renumbered(&net);
    let run =
        |who: u128, arguments: &[&str]| net.run_via(&url, who, &[arguments, &["--json"]].concat()).exits(0).json();
    let ratified = |proposal: Value| {
        let proposal = proposal["address"].as_str().expect("an address").to_owned();
        [1, 2].into_iter().for_each(|who| _ = run(who, &["ratify", &proposal]));
        proposal
    };
    let parties = Net::parties(&["Ada", "Bo", "Cy"]);
    let studio =
        ratified(run(0, &["propose", &example("studio/studio.eflint"), &parties[0], &parties[1], &parties[2]]));
    run(2, &["send", &studio, "book(Bo, 1)"]);
    let (amended, migration) = (example("studio/amended/studio.eflint"), example("studio/amended/rooms.migration"));
    ratified(run(1, &["amend", &studio, &amended, "--migration", &migration, &format!("--party=Dex={}", address(4))]));
    run(4, &["send", &studio, "book(Dex, 2, Back)"]);
    for more in [&[][..], &["--no-cache"]] {
        let audit = run(0, &[&["audit", &studio], more].concat());
        assert_eq!(
            (&audit["steps"], &audit["verdicts"]["history"], &audit["code"]),
            (&json!(2), &json!("confirmed"), &json!("confirmed"))
        );
    }
}

#[test]
fn a_node_that_lacks_what_was_just_sent_or_asked_for_gives_no_answer() {
    let net = Net::new();
    let (lease, node, behind) = (lease(&net), net.node.clone(), Arc::new(AtomicUsize::new(0)));
    let lag = behind.clone();
    let url = proxy(&net.anvil.url, move |request, _| {
        let spares_headers = lag.load(Ordering::Relaxed) == 2 && request["method"] == "eth_getBlockByNumber";
        Replica { behind: u64::from(lag.load(Ordering::Relaxed) > 0 && !spares_headers), ..Replica::default() }
            .answer(&node, request)
    });
    net.run_via(&url, INES, &["send", &lease, PAY]).exits(0);
    let paid = ["query", &lease, &format!("!{OWES}"), IMPATIENT];
    behind.store(1, Ordering::Relaxed);
    net.run_via(&url, INES, &paid).exits(3).says("the node is behind");
    behind.store(2, Ordering::Relaxed);
    net.run_via(&url, INES, &[&paid[..], &["--block", &net.block()]].concat()).exits(3).says("the node is behind");
}
