//! What a dishonest party or deployer can try, and what the tools make of it.

#[path = "support/command.rs"]
mod command;
#[path = "support/net.rs"]
mod net;

use alloy::primitives::{Address, Bytes, U256, keccak256};
use alloy::sol_types::{SolCall as _, SolValue as _};
use command::{Sandbox, example};
use eflintc::ledger::{Fees, Fixed, Journal, Ledger, Plan, Sender};
use eflintc::{Build, Compiler, Selection, Tools};
use eflintc_ledger::abi::IAgreement;
use eflintc_solidity::RECORDER;
use eflintc_test_chain::account;
use net::{Net, address, with_record};
use serde_json::{Value, json};

const AGENT: u128 = 0;
const INES: u128 = 1;
const JOOP: u128 = 2;

fn lease(net: &Net) -> String {
    net.launch("deploy", &example("tenancy/tenancy.eflint"), &["Ines", "Joop"])
}

fn launch(net: &Net, text: &str, manifest: &str, parties: &[&str]) -> String {
    net.sandbox.write("a.eflint", text);
    net.sandbox.write("eflint.toml", manifest);
    net.launch("deploy", "a.eflint", parties)
}

fn audit(net: &Net, contract: &str) -> Value {
    net.run(AGENT, &["audit", contract, "--json"]).json()
}

/// Creation code that writes one slot, and then deploys `runtime`.
fn planting(runtime: &[u8], slot: U256, value: U256) -> Vec<u8> {
    let [high, low] = (runtime.len() as u16).to_be_bytes();
    let copy = [0x55, 0x61, high, low, 0x80, 0x60, 77, 0x5f, 0x39, 0x5f, 0xf3];
    [&[0x7f][..], &value.to_be_bytes::<32>(), &[0x7f], &slot.to_be_bytes::<32>(), &copy, runtime].concat()
}

fn created(net: &Net, creation: &[u8]) -> String {
    net.raw(&address(JOOP), None, creation)["contractAddress"].as_str().expect("it is created").to_owned()
}

#[test]
fn a_registry_with_planted_storage_is_refused() {
    let net = Net::new();
    let genuine =
        Compiler::new(Tools::default()).and_then(|compiler| compiler.fixed(Fixed::Registry.name())).expect("solc");
    let (studio, parties) = (example("studio/studio.eflint"), Net::parties(&["Ada", "Bo", "Cy"]));
    let propose = |registry: String| {
        net.rpc("anvil_mine", json!([5]));
        net.run(AGENT, &["propose", &studio, &parties[0], &parties[1], &parties[2], "--registry", &registry])
    };
    propose(created(&net, &planting(&genuine.runtime, U256::ONE, U256::ONE))).exits(2).says("may have planted storage");
    propose(created(&net, &genuine.creation)).exits(0);
}

#[test]
fn a_step_from_a_planted_account_is_found_in_its_transaction() {
    let net = Net::new();
    let lease = lease(&net);
    net.run(JOOP, &["rebind", &lease, &format!("--party=Joop={}", address(JOOP))]).exits(0);
    let ines = (0..4_u8).map(U256::from).find(|&party| {
        let call = IAgreement::accountOfCall { party }.abi_encode();
        net.rpc("eth_call", json!([{ "to": lease, "data": Bytes::from(call) }, "latest"]))
            == json!(account(INES).address().into_word())
    });
    let slot = keccak256((ines.expect("she has a number"), U256::ZERO).abi_encode());
    let plant = |who: Address| net.rpc("anvil_setStorageAt", json!([lease, slot, who.into_word()]));
    plant(account(5).address());
    net.run(5, &["send", &lease, "report(Ines, Joop, Roof)"]).exits(0);
    plant(Address::ZERO);
    net.rpc("evm_mine", json!([]));
    net.run(AGENT, &["audit", &lease])
        .exits(1)
        .says("History: differs")
        .says("the account of \"Ines\", sent or signed");
}

/// The record claims the first generator, so nobody can generate its Solidity again.
#[test]
fn a_back_door_under_an_unconfirmed_source_cannot_act_for_another() {
    let net = Net::new();
    let agreement = Selection::of([example("tenancy/tenancy.eflint")]).load().expect("correct").agreement;
    let (stage, compiler) = (agreement.last_stage().expect("it runs"), Compiler::new(Tools::default()).expect("solc"));
    let mut contract = agreement.generate(&stage, None).expect("a contract");
    contract.source = contract.source.replace("? msg.sender != account :", "? account == address(0) :");
    let build = Build::compile(contract, &compiler).expect("it compiles");
    let party = |name| build.contract.map.party(name).expect("a party");
    let accounts = [(RECORDER, AGENT), (party("Ines"), INES), (party("Joop"), JOOP)]
        .map(|(party, who)| (party, account(who).address()));
    let plan = Plan {
        agreement: &agreement,
        stage: &stage,
        build: &build,
        accounts: accounts.into(),
        relay: None,
        registry: None,
        amends: None,
    };
    let ledger = Ledger::new(net.node.clone(), Tools::default(), Default::default()).expect("a ledger");
    let sender = Sender { ledger: &ledger, key: account(JOOP), fees: Fees::default() };
    let mut journal = Journal::open(&sender, b"back door").expect("a journal");
    let lease = plan.carry_out(&mut journal, &plan.accounts).expect("it is deployed").0.to_string();
    journal.finish();
    net.run(AGENT, &["audit", &lease]).exits(1).says("Source: differs");

    let url = with_record(&net, |record| record.generator = 1);
    net.run_via(&url, JOOP, &["send", &lease, "report(Ines, Joop, Roof)"]).exits(0);
    net.run_via(&url, AGENT, &["audit", &lease])
        .exits(1)
        .says("History: differs. Code: confirmed. Source: unconfirmed.");
}

#[test]
fn a_call_through_a_wallet_contract_is_said_to_be_unseen() {
    // Calls the address in its first word of data with the rest.
    const FORWARDER: [u8; 30] = alloy::hex!("6014600a5f3960145ff3 365f5f37 5f5f 60203603 6020 5f 5f51 5a f1 00 0000");
    let net = Net::new();
    let (lease, wallet) = (lease(&net), created(&net, &FORWARDER));
    net.run(INES, &["rebind", &lease, &format!("--party=Ines={wallet}")]).exits(0);
    let moved = net.rpc("eth_getLogs", json!([{ "address": lease }]))[0]["topics"][1].clone();
    let call = IAgreement::moveAccountCall {
        party: serde_json::from_value(moved).expect("a party"),
        account: account(INES).address(),
    };
    let target: Address = lease.parse().expect("an address");
    net.raw(&address(4), Some(&wallet), &[&target.into_word()[..], &call.abi_encode()].concat());
    net.run(AGENT, &["audit", &lease])
        .exits(0)
        .says("History: unconfirmed")
        .says("the consent of \"Ines\" cannot be seen");
}

#[test]
fn ratify_shows_what_was_parsed_and_refuses_what_was_not() {
    let net = Net::new();
    let source = std::fs::read_to_string(example("studio/studio.eflint")).expect("the example");
    net.sandbox.write(
        "studio.eflint",
        source + "// Dropped:\rExtend Act book Conditioned by artist != Bo. // \u{202E}ton\u{200B}",
    );
    net.sandbox.write("eflint.toml", "version = 2\n[governance]\nthreshold = 2\nvoters = [\"Ada\", \"Notary\"]\n");
    let studio = net.launch("propose", "studio.eflint", &["Ada", "Bo", "Cy", "Notary"]);
    let shown = net.run(1, &["ratify", &studio, "--dry-run"]).exits(0).says("Notary  votes");
    assert!(
        shown.stdout.contains("| Extend Act book Conditioned by artist != Bo. // <U+202E>ton<U+200B>"),
        "{shown:?}"
    );
    net.run(2, &["ratify", &studio]).exits(2).says("is not the account of a party who votes");
    let decoy = with_record(&net, |record| record.files.push(("safeguards.eflint".into(), "Bool safe.".into())));
    net.run_via(&decoy, 1, &["ratify", &studio]).exits(1).says("\"safeguards.eflint\", which is no part");
    net.run(1, &["ratify", &studio]).exits(0);
    net.run(4, &["ratify", &studio]).exits(0).says("is in force");
}

#[test]
fn a_signature_carries_its_condition_on_chain() {
    let (net, phrase) = (Net::new(), "report(Ines, Joop, Roof)");
    let lease = lease(&net);
    net.run(INES, &["send", &lease, phrase, "--sign-only", "--if-compliant", "-o", "held.json"]).exits(0);
    net.run(AGENT, &["send", &lease, "-in-residence()"]).exits(0);
    net.run(JOOP, &["send", &lease, phrase, "--signed", "held.json"]).exits(1).says("no longer compliant");
    net.sandbox.write("stripped.json", net.sandbox.read("held.json").replace("true", "false"));
    net.run(JOOP, &["send", &lease, phrase, "--signed", "stripped.json"]).exits(2).says("the signature is not that of");
    net.run(AGENT, &["send", &lease, "+in-residence()"]).exits(0);
    net.run(JOOP, &["send", &lease, phrase, "--signed", "held.json"]).exits(0);
    assert_eq!(audit(&net, &lease)["verdicts"]["history"], "confirmed");
}

#[test]
fn no_step_or_spare_account_locks_the_parties_out() {
    let net = Net::new();
    let text = "Fact member Identified by Ada, Bo Fact charity Identified by Cy Fact amount Identified by Int
        Function pledged Identified by member * amount
        Fact total Identified by Int Derived from Sum(Foreach pledged: pledged.amount)
        Physical pledge Actor member Recipient charity Related to amount Conditioned by amount > 0 Creates pledged().";
    let fund = launch(&net, text, "version = 2", &["Ada", "Bo", "Cy"]);
    let pledge = |who: u128, amount: i64| {
        let data = [&keccak256("pledge(uint8,int256)")[..4], &(U256::from(who - 1), amount).abi_encode()].concat();
        net.raw(&address(who), Some(&fund), &data)["status"] == "0x1"
    };
    assert_eq!([pledge(1, i64::MAX), pledge(2, 1), pledge(1, 7)], [true, false, true]);
    net.run(2, &["send", &fund, "pledge(Bo, Cy, 0)", "--if-compliant"]).exits(1).says("Nothing was sent");
    net.run(2, &["send", &fund, "pledge(Bo, Cy, 0)"]).exits(0).says("not enabled: pledge(Bo, Cy, 0)");
    net.run(AGENT, &["audit", &fund]).exits(0).says("0 violations, 1 physical act taken while not enabled");
    assert_eq!(audit(&net, &fund)["not_enabled"], 1);
    net.sandbox.write("steps.eflint", "pledge(Bo, Cy, 0).");
    net.sandbox.run(&["run", "a.eflint", "steps.eflint"]).exits(0).says("`pledge(Bo, Cy, 0)` is not enabled");
}

#[test]
fn another_partys_act_needs_its_consent_or_names_who_caused_it() {
    let net = Net::new();
    let text = "Fact seller Identified by Sam Fact buyer Identified by Bea Bool ordered
        Act accept Actor buyer Holds when ordered()
        Physical hand-over Actor seller Syncs with accept(Bea)
        Event week-passes Syncs with accept(Bea).";
    let manifest = "version = 2\n[agreement]\nsignatures = true\n[access]\nsyncs = { week-passes = [\"accept\"] }\n";
    let sale = launch(&net, text, manifest, &["Sam", "Bea"]);
    net.sandbox.run(&["build", "a.eflint"]).exits(0).says("`week-passes` syncs with `accept`");
    net.run(1, &["send", &sale, "hand-over(Sam)"]).exits(2).says("is not the account of Bea");
    net.run(2, &["send", &sale, "hand-over(Sam)", "--sign-only", "-o", "bea.json"]).exits(0);
    net.run(1, &["send", &sale, "hand-over(Sam)", "--signed", "bea.json"]).exits(1);
    net.run(AGENT, &["send", &sale, "week-passes()"]).exits(1);
    let report = audit(&net, &sale);
    let against_bea =
        report["violations"].as_array().into_iter().flatten().filter(|violation| violation["party"] == "Bea");
    assert_eq!(
        Vec::from_iter(against_bea.map(|violation| &violation["caused_by"])),
        [&Value::Null, &json!("the recorder")]
    );
    assert_eq!(report["verdicts"]["history"], "confirmed");
}

#[test]
fn the_hazards_are_named_and_go_when_the_advice_is_taken() {
    let text = "Fact party Identified by Ann, Ben Fact amount Identified by Int
        Fact bid Identified by party * amount Var winner Identified by party Var pot Identified by Int
        Act offer Actor party Related to amount Holds when amount > 0 Creates bid()
        Event close Creates winner(bid.party) When bid.amount == Max(Foreach bid': bid'.amount),
          pot(Sum(Foreach bid: bid.amount)).";
    let hazards = |text: &str, manifest: &str| {
        let sandbox = Sandbox::with("a.eflint", text);
        sandbox.write("eflint.toml", manifest);
        let agreement = Selection::of([sandbox.path("a.eflint")]).load().expect("correct").agreement;
        let stage = agreement.last_stage().expect("it runs");
        let warnings = agreement.hazards(&stage, &agreement.generate(&stage, None).expect("a contract").map);
        Vec::from_iter(warnings.expect("terms").into_iter().map(|warning| warning.message)).join("\n")
    };
    insta::assert_snapshot!(hazards(text, ""));
    let careful = "version = 2\n[access]\nprevent = \"all\"\n[bounds]\namount = { min = 0, max = 100 }\n";
    assert_eq!(hazards(&text.replace("Var winner", "Fact winner"), careful), "");
}

#[test]
fn an_odd_encoding_that_the_contract_accepts_does_not_spoil_the_audit() {
    let net = Net::new();
    let bell = launch(&net, "Fact guest Identified by Ines\nAct ring Actor guest Holds when True.", "", &["Ines"]);
    let built = net.run(AGENT, &["build", "a.eflint", "--json"]).exits(0).json();
    let map: eflintc::AbiMap = net
        .sandbox
        .read(&format!("build/{}.map.json", built["contract"].as_str().expect("a name")))
        .parse::<Value>()
        .and_then(serde_json::from_value)
        .expect("a map");
    let kind = i64::from(map.find("ring").expect("the act").kind);
    // The marker's values point far past the end, and those of the act point backwards.
    let words = [96, 1, 0, 2, 64, 160, 0, -1, i64::MAX, 3, kind, -256].map(|word: i64| word.abi_encode());
    let receipt =
        net.raw(&address(INES), Some(&bell), &[&IAgreement::performCall::SELECTOR[..], &words.concat()].concat());
    assert_eq!(receipt["status"], "0x1");
    let report = audit(&net, &bell);
    assert_eq!((&report["verdicts"]["history"], &report["steps"]), (&json!("confirmed"), &json!(1)));
}

#[test]
fn a_duty_with_too_many_instances_to_list_locks_nobody_out() {
    let net = Net::new();
    let text = "Fact party Identified by Ines, Joop\nFact number Identified by 1..1000000000000\nBool begun\n\
                Duty owe Holder party1 Claimant party2 Related to number Holds when begun()\n\
                Act begin Actor party Holds when True Creates begun().";
    let contract = launch(&net, text, "version = 2\n", &["Ines", "Joop"]);
    net.run(INES, &["send", &contract, "begin(Ines)"]).exits(0);
    net.run(INES, &["audit", &contract, "--max-work", "100000"]).exits(0).says("too many instances to list");
    net.run(INES, &["watch", &contract, "--party", "Ines", "--once", "--max-work", "100000"]).exits(0);
}
