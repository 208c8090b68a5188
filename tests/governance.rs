//! Ratifying and amending on anvil.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;
#[path = "support/net.rs"]
mod net;

use std::sync::atomic::{AtomicBool, Ordering};

use alloy::primitives::{Address, U256};
use command::{Ran, example};
use eflintc_ledger::live::{Fees, Fixed, Journal, Ledger, Plan, Sender};
use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Agreement, Build, Compiler, Stage};
use eflintc_model::Program;
use eflintc_solidity::{Manifest, RECORDER};
use eflintc_test_chain::account;
use net::{Net, address, killed_at_every_transaction};
use serde_json::{Value, json};

const WARDEN: u128 = 0;
const ADA: u128 = 1;
const BO: u128 = 2;
const CY: u128 = 3;
const DEX: u128 = 4;

fn proposed(net: &Net) -> String {
    net.launch("propose", &example("studio/studio.eflint"), &["Ada", "Bo", "Cy"])
}

fn in_force(net: &Net) -> String {
    let studio = proposed(net);
    [ADA, BO].into_iter().for_each(|who| _ = net.run(who, &["ratify", &studio]).exits(0));
    studio
}

fn amend_arguments(studio: &str) -> Vec<String> {
    let (source, migration) = (example("studio/amended/studio.eflint"), example("studio/amended/rooms.migration"));
    ["amend", studio, &source, "--migration", &migration, &format!("--party=Dex={}", address(DEX)), "--json"]
        .map(str::to_owned)
        .into()
}

fn borrowed(arguments: &[String]) -> Vec<&str> {
    arguments.iter().map(String::as_str).collect()
}

fn address_in(ran: Ran) -> String {
    ran.exits(0).json()["address"].as_str().expect("an address").to_owned()
}

fn phase(net: &Net, who: u128, proposal: &str) -> Value {
    net.run(who, &["ratify", proposal, "--json"]).exits(0).json()["phase"].clone()
}

#[test]
fn the_story_works_as_written_and_two_auditors_get_one_digest() {
    let net = Net::new();
    let story = manual::follow("docs/governance.md", &net.sandbox, &[("ETH_RPC_URL", &net.anvil.url)]);
    story
        .says("Ada has countersigned the same digest")
        .says("the other reading: cannot be expressed")
        .says("based, not sourced, valid");
    let studio = serde_json::from_str::<Value>(&net.sandbox.read("first.json")).expect("JSON")["address"]
        .as_str()
        .map(str::to_owned)
        .expect("an address");
    // Each has nothing but the tools, which are too large to fetch for every test.
    let reports = ["one", "two"].map(|auditor| {
        let cache = net.sandbox.path(auditor);
        std::fs::create_dir(&cache)
            .and_then(|()| std::os::unix::fs::symlink(Tools::default().cache.join("tools"), cache.join("tools")))
            .expect("a cache");
        Ran::of(
            net.command(&net.anvil.url, 5, &["audit", &studio, "--json", "--export", "history.eflint"])
                .env("EFLINTC_CACHE", cache),
        )
        .exits(1)
        .json()
    });
    assert_eq!(reports[0]["digest"], reports[1]["digest"]);
    assert_eq!(
        (&reports[0]["consistent"], &reports[0]["steps"], reports[0]["interpretations"].as_array().map(Vec::len)),
        (&json!(true), &json!(6), Some(2))
    );
    let replayed = net.sandbox.run(&["run", "history.eflint", "--json"]).exits(1).json_lines();
    let instances = |violations: &Value| {
        violations.as_array().into_iter().flatten().map(|violation| violation["instance"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(
        replayed.iter().flat_map(|step| instances(&step["violations"])).collect::<Vec<_>>(),
        instances(&reports[0]["violations"])
    );
    net.run(DEX, &["watch", &studio, "--party", "Dex", "--once"])
        .exits(0)
        .says("duty gained: cleaning-duty(Dex, Ada, 2)");
}

#[test]
fn steps_that_keep_arriving_are_neither_lost_nor_repeated_and_cannot_block() {
    let net = Net::new();
    let studio = in_force(&net);
    let (amendment, done) = (address_in(net.run(ADA, &borrowed(&amend_arguments(&studio)))), AtomicBool::new(false));
    let accepted = std::thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let phrases = (1..=7)
                .cycle()
                .flat_map(|day| [format!("+inspected({day})"), format!("~inspected({})", day % 7 + 1)])
                .take_while(|_| !done.load(Ordering::SeqCst));
            phrases.filter(|phrase| net.run(WARDEN, &["send", &studio, phrase]).code == 0).collect::<Vec<_>>()
        });
        let ada = scope.spawn(|| net.run(ADA, &["ratify", &amendment, "--wait"]));
        let before = net.nonce(WARDEN);
        command::eventually("some steps are in", || net.nonce(WARDEN) > before + 3 && net.nonce(ADA) > 3);
        let (bo, ada) = (net.run(BO, &["ratify", &amendment, "--wait"]), ada.join().expect("it ends"));
        done.store(true, Ordering::SeqCst);
        [ada, bo].into_iter().for_each(|ran| _ = ran.exits(0).says("is in force"));
        sending.join().expect("it ends")
    });
    let report = net.run(CY, &["audit", &studio, "--json"]).exits(0).json();
    let steps = report["history"].as_array().into_iter().flatten().filter(|entry| entry["happening"] == "step");
    assert_eq!(
        steps.map(|entry| entry["text"].as_str().unwrap_or_default().trim_end_matches('.')).collect::<Vec<_>>(),
        accepted
    );
}

#[test]
fn an_amendment_survives_being_killed_at_every_transaction() {
    let net = Net::new();
    let studio = in_force(&net);
    net.run(CY, &["send", &studio, "book(Cy, 4)"]).exits(0);
    let sent = || net.nonce(ADA) + net.nonce(BO);
    let before = sent();
    let (ran, mut kills) = killed_at_every_transaction(&net, ADA, &borrowed(&amend_arguments(&studio)));
    let amendment = address_in(ran);
    for who in [ADA, BO] {
        let (ran, more) = killed_at_every_transaction(&net, who, &["ratify", &amendment]);
        ran.exits(0);
        kills += more;
    }
    assert_eq!((kills, sent() - before), (5, 5), "the proposal, its record, two approvals and the state");
    net.run(CY, &["query", &studio, "booked(Cy, 4, Front) && cleaning-duty(Cy, Ada, 4)"]).exits(0);
    net.run(CY, &["audit", &amendment]).exits(0);
}

#[test]
fn only_a_party_approves_and_only_once_and_for_one_proposal() {
    let net = Net::new();
    let (studio, rival) = (proposed(&net), proposed(&net));
    net.run(BO, &["send", &studio, "book(Bo, 1)"]).exits(2).says("the agreement is not open");
    net.run(WARDEN, &["ratify", &studio]).exits(2).says("is not the account of a party");
    assert_eq!([phase(&net, ADA, &studio), phase(&net, ADA, &studio)], ["proposed", "proposed"]);
    net.run(BO, &["ratify", &rival, "--sign-only", "-o", "rival.json"]).exits(0);
    net.run(WARDEN, &["ratify", &studio, "--signed", "rival.json"]).exits(1).says("the signature is not that of");
    net.run(BO, &["send", &studio, "book(Bo, 1)"]).exits(2);
    assert_eq!(phase(&net, BO, &studio), "in_force");
}

#[test]
fn no_stated_fact_is_dropped_silently() {
    let net = Net::new();
    let (studio, amended) = (in_force(&net), example("studio/amended/studio.eflint"));
    net.run(CY, &["send", &studio, "book(Cy, 7)"]).exits(0);
    net.run(ADA, &["amend", &studio, &amended]).exits(2).says("the fields of `booked` have changed");
    let source = std::fs::read_to_string(example("studio/studio.eflint")).expect("the example");
    net.sandbox.write(
        "studio.eflint",
        source
            .replace("1..7", "1..5")
            .replace("When inspected", "")
            .replace("Violated when inspected(day)", "Violated when day > 3"),
    );
    net.sandbox.write("eflint.toml", "[governance]\nthreshold = 3\n");
    net.run(CY, &["send", &studio, "book(Cy, 4)"]).exits(0);
    let refused = net
        .run(ADA, &["amend", &studio, "studio.eflint"])
        .exits(2)
        .says("dropped: +booked(Cy, 7): it is outside the new domain")
        .says("--allow-dropping");
    refused
        .says("- Violated when inspected(day)")
        .says("+ Violated when day > 3")
        .says("step 2: book(Cy, 4).")
        .says("now: cleaning-duty(Cy, Ada, 4)");
    let amendment = address_in(net.run(ADA, &["amend", &studio, "studio.eflint", "--allow-dropping", "--json"]));
    assert_eq!([phase(&net, ADA, &amendment), phase(&net, BO, &amendment)], ["proposed", "in_force"]);
    net.run(CY, &["audit", &studio]).exits(1).says("not carried over: +booked(Cy, 7)").says("The ledger is consistent");
}

#[test]
fn an_amendment_that_is_not_confirmed_lapses_after_a_day() {
    let net = Net::new();
    let studio = in_force(&net);
    let amendment = address_in(net.run(ADA, &borrowed(&amend_arguments(&studio))));
    assert_eq!(phase(&net, ADA, &amendment), "proposed");
    net.run(CY, &["send", &studio, "book(Cy, 1)"]).exits(0);
    assert_eq!(phase(&net, BO, &amendment), "ratified");
    net.run(CY, &["send", &studio, "book(Cy, 2)"]).exits(2).says("the agreement is not open");
    net.run(CY, &["ratify", &amendment, "--abandon"]).exits(1).says("has a day");
    net.rpc("evm_increaseTime", json!([86_401]));
    net.rpc("evm_mine", json!([]));
    net.run(CY, &["ratify", &amendment, "--abandon"]).exits(0);
    net.run(CY, &["send", &studio, "book(Cy, 2)"]).exits(0);
    net.run(CY, &["audit", &studio]).exits(0).says("reopens");
}

/// An amendment of the studio in which `from` has become `to`.
fn amended(net: &Net, studio: &str, (from, to): (&str, &str)) -> Ran {
    let read = |name: &str| std::fs::read_to_string(example(name)).expect("the example");
    net.sandbox.write("studio.eflint", read("studio/studio.eflint").replace(from, to));
    net.sandbox.write("eflint.toml", read("studio/eflint.toml"));
    net.run(ADA, &["amend", studio, "studio.eflint", "--json"])
}

#[test]
fn approvals_lapse_can_be_withdrawn_and_are_shown() {
    let net = Net::new();
    let studio = in_force(&net);
    let amendment = address_in(amended(&net, &studio, ("// Three", "// Some")));
    assert_eq!(phase(&net, ADA, &amendment), "proposed");
    net.rpc("evm_increaseTime", json!([31 * 86_400]));
    net.rpc("evm_mine", json!([]));
    assert_eq!(phase(&net, BO, &amendment), "proposed");
    net.run(CY, &["ratify", &amendment, "--dry-run"]).exits(0).says("Bo  votes, and has approved").says("1 of 2");
    net.run(BO, &["ratify", &amendment, "--withdraw"]).exits(0).says("0 of 2");
    assert_eq!([phase(&net, CY, &amendment), phase(&net, ADA, &amendment)], ["proposed", "in_force"]);
    let report = net.run(BO, &["audit", &studio, "--json"]).exits(0).json();
    let ratifiers = report["interpretations"][1]["ratified_by"].as_array().into_iter().flatten();
    assert_eq!(Vec::from_iter(ratifiers.map(|by| &by["party"])), ["Cy", "Ada"]);
}

#[test]
fn an_expelled_party_has_no_vote_and_a_beaten_proposal_says_so() {
    let net = Net::new();
    let studio = in_force(&net);
    let loser = address_in(amended(&net, &studio, ("// Three", "// Some")));
    let expelling = amended(&net, &studio, ("Ada, Bo, Cy", "Ada, Bo Fact former Identified by Cy")).exits(0).json();
    assert_eq!(expelling["changes"]["voters"], json!(["Ada", "Bo"]));
    let winner = expelling["address"].as_str().expect("an address");
    assert_eq!(
        [phase(&net, CY, &loser), phase(&net, ADA, winner), phase(&net, BO, winner)],
        ["proposed", "proposed", "in_force"]
    );
    net.run(CY, &["ratify", &loser, "--wait"]).exits(1).says("is beaten");
    let next = address_in(amended(&net, &studio, ("Ada, Bo, Cy", "Ada, Bo Fact former Identified by Cy")));
    net.run(CY, &["ratify", &next]).exits(2).says("is not the account of a party who votes");
}

#[test]
fn the_hashes_of_the_fixed_contracts_are_those_of_their_sources() {
    for fixed in [Fixed::Relay, Fixed::Registry] {
        let artifact =
            Compiler::new(Tools::default()).and_then(|compiler| compiler.fixed(fixed.name())).expect("it compiles");
        assert_eq!(
            fixed.releases().last(),
            Some(&[artifact.creation, artifact.runtime].map(alloy::primitives::keccak256))
        );
    }
}

/// Proposes the studio with something changed behind the source's back.
fn propose_dishonestly(net: &Net, cheat: impl FnOnce(&mut Build, &mut Stage, &Compiler)) -> String {
    let mut program = Program::parse(&std::fs::read_to_string(example("studio/studio.eflint")).expect("the example"))
        .expect("correct");
    let file = program.sources.add("eflint.toml".into(), "[governance]\nthreshold = 2\n".into());
    let manifest = Manifest::parse(&program.sources, file).expect("correct");
    let (agreement, compiler) = (Agreement::new(program, manifest), Compiler::new(Tools::default()).expect("solc"));
    let mut stage = Stage::survey(&agreement.program).expect("it runs").remove(0);
    let mut build = agreement.build(&stage, &compiler).expect("it builds");
    cheat(&mut build, &mut stage, &compiler);
    let accounts =
        [(RECORDER, WARDEN), (0, ADA), (1, BO), (2, CY)].map(|(party, who)| (party, account(who).address())).into();
    let plan = Plan {
        agreement: &agreement,
        stage: &stage,
        build: &build,
        accounts,
        relay: None,
        registry: None,
        amends: None,
    };
    let ledger = Ledger::new(net.node.clone(), Tools::default(), Default::default()).expect("a ledger");
    let sender = Sender { ledger: &ledger, key: account(WARDEN), fees: Fees::default() };
    let mut journal = Journal::open(&sender, &U256::from(net.nonce(WARDEN)).to_be_bytes::<32>()).expect("a journal");
    let proposal: Address = plan.carry_out(&mut journal, &plan.accounts).expect("it is proposed").0;
    journal.finish();
    proposal.to_string()
}

#[test]
fn ratify_refuses_code_or_state_that_is_not_the_sources() {
    let net = Net::new();
    net.run(ADA, &["ratify", &propose_dishonestly(&net, |_, _, _| {}), "--dry-run"]).exits(0);
    let backdoor = propose_dishonestly(&net, |build, _, compiler| {
        let mut contract = build.contract.clone();
        contract.source = contract
            .source
            .replace("? msg.sender != account :", "? msg.sender != account && msg.sender != address(7) :");
        build.main = Build::compile(contract, compiler).expect("it compiles").main;
    });
    net.run(ADA, &["ratify", &backdoor])
        .exits(1)
        .says("must not be approved")
        .says("differs from what the recorded source gives");
    let head_start = propose_dishonestly(&net, |_, stage, _| {
        stage.last.push((
            eflintc_model::Change::Create,
            eflintc_model::Instance::new(stage.spec.find("inspected").expect("declared"), &[3]),
        ));
    });
    net.run(ADA, &["ratify", &head_start]).exits(1).says("initial state are not those of the recorded source");
    assert_eq!(net.nonce(ADA), 0);
}
