//! A whole life of an agreement through one proxy that lags, prunes, limits and drops, at random.

use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::command::Ran;
use crate::net::{Answer, Net, number, proxy};
use crate::replica::Replica;
use crate::{AGENT, INES, JOOP, seeds};

const SOURCE: &str = "Fact tenant Identified by Ines\nFact landlord Identified by Joop\nFact month Identified by 1..12\n\
    Duty rent Holder tenant Claimant landlord Related to month\nEvent begins Related to month Creates rent()\n\
    Act pay Actor tenant Recipient landlord Related to month Holds when rent() Terminates rent()\n\
    Act greet Actor landlord Recipient tenant Holds when True.\n";
const MANIFEST: &str = "version = 2\n[agreement]\nname = \"Lease\"\n[governance]\nthreshold = 2\n";
const STATES: u64 = 70;
/// A command that exits with 3 is run again, as its message asks.
const MOST_RUNS: usize = 6;

fn chaotic(net: &Net, seed: u64) -> String {
    let (node, mut random) = (net.node.clone(), ChaCha8Rng::seed_from_u64(seed));
    let widest = [5, 30, 1000][random.random_range(..3_usize)];
    let mut leaps = 1;
    proxy(&net.anvil.url, move |request, _| {
        let blocks = match random.random_range(0..200) {
            0 if leaps > 0 => std::mem::take(&mut leaps) * (STATES + 5),
            0..=3 => 1,
            _ => 0,
        };
        if blocks > 0 {
            node.request::<Value>("anvil_mine", json!([blocks])).expect("anvil mines");
        }
        let filter = &request["params"][0];
        if request["method"] == "eth_getLogs" && number(&filter["toBlock"]) - number(&filter["fromBlock"]) >= widest {
            return Answer::error(request, &format!("exceed maximum block range: {widest}"));
        }
        let behind = if random.random_ratio(1, 5) { random.random_range(1..=3) } else { 0 };
        let replica = Replica { behind, states: Some(STATES), history_from: 0 };
        let is_write = request["method"] == "eth_sendRawTransaction";
        match random.random_range(0..if is_write { 8 } else { 60 }) {
            0 => Answer::Status(429),
            1 => Answer::Drop,
            2 => {
                replica.answer(&node, request);
                if random.random() { Answer::Drop } else { Answer::Status(502) }
            }
            _ => replica.answer(&node, request),
        }
    })
}

fn live(seed: u64) {
    let net = Net::new();
    let url = chaotic(&net, seed);
    net.sandbox.write("eflint.toml", MANIFEST);
    net.sandbox.write("first.eflint", SOURCE);
    net.sandbox.write("second.eflint", format!("{SOURCE}Fact note Identified by 1..2.\n"));
    let run = |who: u128, arguments: &[&str]| -> Ran {
        // With few retries some commands give up halfway, and have to be finished by the next run.
        let retries = |run: usize| format!("--rpc-retries={}", if run == 0 && seed.is_multiple_of(2) { 1 } else { 7 });
        let mut runs =
            (0..MOST_RUNS).map(|run| net.run_via(&url, who, &[arguments, &["--json", &retries(run)]].concat()));
        let ran = runs.find(|ran| ran.code != 3).unwrap_or_else(|| panic!("seed {seed}: {arguments:?} keeps failing"));
        assert_eq!(ran.code, 0, "seed {seed}: {arguments:?}\n{}\n{}", ran.stdout, ran.stderr);
        ran
    };
    let ratified = |ran: Ran| {
        let address = ran.json()["address"].as_str().expect("an address").to_owned();
        run(INES, &["ratify", &address]);
        assert_eq!(run(JOOP, &["ratify", &address]).json()["phase"], "in_force", "seed {seed}");
        address
    };
    let parties = Net::parties(&["Ines", "Joop"]);
    let lease = ratified(run(AGENT, &["deploy", "first.eflint", &parties[0], &parties[1]]));
    let steps =
        [(AGENT, "begins(1)"), (JOOP, "greet(Joop, Ines)"), (JOOP, "greet(Joop, Ines)"), (INES, "pay(Ines, Joop, 1)")];
    steps[..3].iter().for_each(|(who, step)| _ = run(*who, &["send", &lease, step]));
    let watch = || run(INES, &["watch", &lease, "--party", "Ines", "--cursor", "cursor.json", "--once"]).json_lines();
    let mut notices = watch();
    ratified(run(INES, &["amend", &lease, "second.eflint"]));
    run(steps[3].0, &["send", &lease, steps[3].1]);
    notices.extend(watch());

    assert!(notices.iter().all(|notice| notice["retracted"].is_null()), "seed {seed}: {notices:?}");
    let kinds = Vec::from_iter(notices.iter().map(|notice| &notice["kind"]).filter(|kind| *kind != "act_enabled"));
    assert_eq!(kinds, ["duty_gained", "duty_met"], "seed {seed}");
    let audit = run(AGENT, &["audit", &lease]).json();
    let taken = audit["history"].as_array().expect("a history").iter().filter(|entry| entry["happening"] == "step");
    let taken = Vec::from_iter(taken.map(|entry| entry["text"].as_str().expect("a phrase").trim_end_matches('.')));
    assert_eq!(taken, steps.map(|(_, step)| step), "seed {seed}");
    // The registry, the proposal, its record, and the one step.
    assert_eq!(net.nonce(AGENT), 4, "seed {seed}");
}

#[test]
fn no_step_is_doubled_or_lost_and_no_honest_ledger_is_inconsistent() {
    // Most of a run is spent waiting.
    const AT_ONCE: usize = 8;
    let seeds = seeds::given_or("0..3");
    std::thread::scope(|scope| {
        for share in seeds.chunks(seeds.len().div_ceil(AT_ONCE)) {
            scope.spawn(|| share.iter().copied().for_each(live));
        }
    });
}
