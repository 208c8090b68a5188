//! `eflintc prove` on agreements.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;

use command::{Sandbox, example};
use serde_json::Value;

const PREVENTED: &str = "version = 2\n[access]\nprevent = \"all\"\n";

fn read(name: &str) -> String {
    std::fs::read_to_string(example(name)).expect("it is there")
}

fn agreement(text: &str, manifest: &str) -> Sandbox {
    let sandbox = Sandbox::with("a.eflint", text);
    sandbox.write("eflint.toml", manifest);
    sandbox
}

/// The assertions by name. A busy machine must not make a verdict unknown.
fn prove(sandbox: &Sandbox, options: &[&str]) -> Value {
    let proved = sandbox.run(&[&["prove", "a.eflint", "--json", "--timeout", "600"], options].concat()).json();
    let assertions = proved["assertions"].as_array().expect("a list").iter();
    assertions.map(|assertion| (assertion["name"].as_str().expect("a name").to_owned(), assertion.clone())).collect()
}

fn trace(assertion: &Value) -> Vec<&str> {
    assert_eq!(assertion["verdict"], "invalid", "{assertion}");
    assertion["trace"].as_array().expect("a trace").iter().flat_map(Value::as_str).collect()
}

#[track_caller]
fn assert_valid(assertion: &Value) {
    assert_eq!(assertion["verdict"], "valid", "{assertion}");
}

#[test]
fn the_manual_works_as_written() {
    manual::follow("docs/proofs.md", &Sandbox::new(), &[]).says("The client alone can always empty it.");
}

#[test]
fn the_flaw_in_the_escrow_is_found_and_either_repair_is_proved() {
    let (text, manifest) =
        (read("escrow/escrow.eflint"), read("escrow/eflint.toml").replace("escrow.eflint", "a.eflint"));
    let sandbox = agreement(&text, &manifest);
    let proved = prove(&sandbox, &[]);
    assert_eq!(trace(&proved["paid-once"]).len(), 8);
    sandbox.write("flaw.eflint", trace(&proved["paid-once"]).join("\n"));
    sandbox.run(&["run", "a.eflint", "flaw.eflint"]).exits(1).says("Verdict: 1 invariant violation");
    for (flawed, repaired) in [
        ("upheld() && !refunded()", "upheld() && !refunded() && !released()"),
        ("Holds when disputed(deal())", "Holds when disputed(deal()) && !upheld(deal())"),
    ] {
        assert_valid(&prove(&agreement(&text.replace(flawed, repaired), &manifest), &[])["paid-once"]);
    }
}

#[test]
fn a_commission_is_covered_and_can_be_emptied_unless_it_pays_twice() {
    let text = read("commission/commission.eflint");
    let manifest = read("commission/eflint.toml").replace("commission.eflint", "a.eflint");
    let proved = prove(&agreement(&text, &manifest), &[]);
    assert_valid(&proved["escrow-covers-payouts"]);
    assert_eq!(proved["escrow-can-be-emptied"]["cooperation"], serde_json::json!([["client"], ["maker"]]));

    let twice = prove(&agreement(&text.replacen("  Terminates fee(amount)\n", "", 1), &manifest), &[]);
    let steps = trace(&twice["escrow-covers-payouts"]);
    assert!(steps[3].starts_with("approve(") && steps.len() == 5, "{steps:?}");
}

#[test]
fn deposits_of_any_number_of_strangers_are_covered() {
    let text = "#reading tested. Fact saver Fact amount Identified by Int Fact held Identified by saver * amount
        Act put Actor saver Related to amount Holds when !held() Creates held()
        Act take Actor saver Related to amount Holds when held() Terminates held()
        Invariant one-each When !(Exists held, held': held != held' && held.saver == held'.saver).";
    let money = "[bounds]\nsaver = \"any\"\n[tokens]\neur = { decimals = 2 }\n[payments]
        put = { token = \"eur\", amount = \"amount\", from = \"saver\", to = \"escrow\" }
        take = { token = \"eur\", amount = \"amount\", from = \"escrow\", to = \"saver\" }";
    let proved = prove(&agreement(text, &format!("{PREVENTED}{money}")), &["--depth", "3"]);
    assert_valid(&proved["escrow-covers-payouts"]);
    assert_valid(&proved["escrow-can-be-emptied"]);
    assert!(trace(&proved["one-each"]).iter().all(|step| step.starts_with("put(New1, ")));

    let once = text.replace("!held()", "!(Exists held: held.saver == saver)");
    assert_valid(&prove(&agreement(&once, &format!("{PREVENTED}{money}")), &["--depth", "3"])["one-each"]);
}

#[test]
fn it_goes_by_what_the_manifest_allows() {
    let text = "Bool a Bool b Act do-a Actor party Holds when !b() Creates a() Fact party Identified by P
        Act do-b Actor party Holds when !a() Creates b() Invariant apart When !(a() && b()).";
    let verdict = |manifest: &str| prove(&agreement(text, manifest), &[])["apart"].take();
    assert_valid(&verdict(&format!("{PREVENTED}[agreement]\nbatches = true")));
    assert_eq!(trace(&verdict("version = 2\n[access]\nprevent = [\"do-a\"]")), ["do-a(P).", "do-b(P)."]);
    let stated = verdict(&format!("{PREVENTED}statable = [\"b\"]"));
    assert_eq!(trace(&stated), ["do-a(P).", "+b()."]);
    assert!(stated["assumes"].to_string().contains("can state at will: `b`"));

    let text = "Bool a Bool b Event set-a Creates a() Terminates b() Event set-b Creates b() Terminates a().";
    let batched = prove(&agreement(text, "version = 2\n[agreement]\nbatches = true"), &["--never", "a() && b()"]);
    assert!(matches!(trace(&batched["never a() && b()"])[..], [only] if only.starts_with('{')));
}

#[test]
fn a_deep_flaw_and_an_inexact_construct_are_unknown() {
    let deep = "Var n Identified by Int Event up Creates n(n + 1) When n < 2000 Invariant low When !n(1000). +n(0).";
    let proved = prove(&agreement(deep, PREVENTED), &["--depth", "5"]);
    assert!(proved["low"]["verdict"] == "unknown" && proved["low"]["depth"] == 5, "{proved}");
    assert_valid(&proved["no-overflow"]);

    let endless = "Bool go Event start Creates go() Fact far Identified by Int
        Derived from (far(0) When go()), (Foreach far: far(far + 1) When far < 50) Invariant near When !far(51).";
    let near = prove(&agreement(endless, PREVENTED), &["--depth", "2"])["near"].take();
    assert!(near["verdict"] == "unknown" && near["reason"].to_string().contains("recursion of `far`"), "{near}");
}

#[test]
fn a_jam_is_shown_and_a_proof_silences_its_warning() {
    let text =
        "#reading tested. Fact giver Identified by Ann, Bo Fact amount Identified by Int Var pot Identified by Int
        Act give Actor giver Related to amount Holds when amount > 0 Creates pot(pot + amount). +pot(0).";
    let proved = prove(&agreement(text, PREVENTED), &[]);
    let steps = trace(&proved["no-jamming"]);
    assert!(steps.len() == 2 && steps[0].contains("Ann") != steps[1].contains("Ann"), "{steps:?}");
    assert_eq!(trace(&proved["no-overflow"]).len(), 2);

    // A proof is remembered in the cache, so each run needs a text of its own.
    let own = format!("// {:?}\n", std::time::SystemTime::now());
    let capped = agreement(&(text.replace("amount > 0", "amount > 0 && pot + amount < 5000") + &own), PREVENTED);
    let run = |arguments: &[&str]| capped.run(arguments);
    let warns = || run(&["build", "a.eflint", "--json"]).json()["hazards"].to_string().contains("would overflow");
    assert!(warns());
    run(&["prove", "a.eflint", "--timeout", "600"]).exits(0).says("2 valid");
    assert!(!warns());
    capped.write("a.eflint", text);
    assert!(warns());
}

#[test]
fn an_act_is_jammed_when_another_party_takes_its_input_away() {
    let text = "Fact p Identified by A Fact q Identified by B Open Bool ok
        Act wipe Actor p Holds when True Obfuscates ok() Act go Actor q Holds when True Conditioned by ok(). +ok().";
    let sandbox = agreement(text, &format!("{PREVENTED}statable = []"));
    assert_eq!(trace(&prove(&sandbox, &[])["no-jamming"]), ["wipe(A).", "go(B)."]);
    sandbox.run(&["prove", "a.eflint", "--never", "p(Z)"]).exits(2).says("Z is not a value of `p`");
}

#[test]
fn nobody_can_wait_for_a_time_that_never_comes() {
    let text = read("commission/commission.eflint")
        .replace("Creates objection-end(today + 7)", "Creates objection-end(9000000000000000000)");
    let manifest = read("commission/eflint.toml").replace("commission.eflint", "a.eflint");
    let emptied = prove(&agreement(&text, &manifest), &["--depth", "0"])["escrow-can-be-emptied"].take();
    assert_eq!(emptied["cooperation"], serde_json::json!([["client"]]));
}

const ESCROW: &str = "#reading tested. Fact p Identified by Ann Fact q Identified by Bob Fact amount Identified by Int
    Var fee Identified by Int Bool paid Bool meddled
    Act put Actor p Related to amount Holds when amount > 0 && !paid() Creates paid(), fee(amount)
    Act meddle Actor q Holds when True Creates meddled()
    Act agree Actor q Holds when True
    Act take Actor p Related to amount Holds when fee(amount) || amount < 0 Terminates fee(amount)";
const PAYMENTS: &str = "[tokens]\neur = { decimals = 2 }\n[payments]
    put = { token = \"eur\", amount = \"amount\", from = \"p\", to = \"escrow\" }
    take = { token = \"eur\", amount = \"amount\", from = \"escrow\", to = \"p\" }\n";
const SIGNED: &str = "[agreement]\nsignatures = true\n";

#[test]
fn a_consent_that_cannot_be_signed_empties_nothing_and_is_in_no_scenario() {
    let (text, taken) = (format!("{ESCROW} Syncs with agree(Bob)."), "paid() && !(Exists fee: True)");
    let unsigned = agreement(&text, &format!("{PREVENTED}{PAYMENTS}"));
    unsigned.run(&["build", "a.eflint"]).exits(0).says("cannot consent without signatures");
    let proved = prove(&unsigned, &["--depth", "3", "--never", taken]);
    assert_eq!(proved["escrow-can-be-emptied"]["verdict"], "unknown");
    assert_eq!(proved[format!("never {taken}")]["verdict"], "unknown");

    let proved = prove(&agreement(&text, &format!("{PREVENTED}{PAYMENTS}{SIGNED}")), &["--never", taken]);
    assert_eq!(proved["escrow-can-be-emptied"]["cooperation"], serde_json::json!([["p", "q"]]));
    assert_eq!(trace(&proved[format!("never {taken}")]).len(), 2);
    assert_valid(&proved["no-jamming"]);
}

#[test]
fn a_batch_of_two_parties_is_shown_only_if_both_can_sign() {
    let text = "Fact p Identified by Ann Fact q Identified by Bob Bool a Bool b Invariant apart When !(a() && b())
        Act set-a Actor p Holds when True Creates a() Terminates b()
        Act set-b Actor q Holds when True Creates b() Terminates a().";
    let batches = "version = 2\n[agreement]\nbatches = true\n";
    let signed = prove(&agreement(text, &format!("{batches}signatures = true")), &[]);
    assert_eq!(trace(&signed["apart"]).len(), 1);
    let unsigned = agreement(text, batches).run(&["prove", "a.eflint", "--depth", "2", "--timeout", "600"]);
    unsigned.exits(1).says("up to 2 steps of one or two statements").says("takes a shared account");
}

#[test]
fn every_cause_of_a_revert_is_a_jam() {
    for (settle, cause) in [
        ("take(p, -1) When meddled()", "an amount of -1 cannot be paid"),
        ("agree(Bob) When meddled()", "`agree(Bob)`, whose actor does not sign"),
        (
            "(Foreach fee: take(p, fee)), again(p)
            Act again Actor p Holds when True Syncs with (Foreach fee: take(p, fee) When meddled())",
            "two of its acts lead to `take(Ann, ",
        ),
    ] {
        let text = format!("{ESCROW} Act settle Actor p Holds when True Syncs with {settle}.");
        let jam = prove(&agreement(&text, &format!("{PREVENTED}{PAYMENTS}{SIGNED}")), &["--depth", "4"]);
        assert!(trace(&jam["no-jamming"]).ends_with(&["meddle(Bob).", "settle(Ann)."]), "{jam}");
        assert!(jam["no-jamming"]["reason"].to_string().contains(cause), "{jam}");
    }
}

#[test]
fn an_address_is_one_party_in_any_spelling() {
    let (address, zero) = ("0x70997970C51812dc3A010C7d01b50e0d17dc79C8", format!("0x{:040}", 0));
    let text = format!(
        "#reading tested. Fact u Fact vip Identified by u Fact got Identified by u Fact guest Identified by u
        Act take Actor u Holds when vip(u) Creates got(u) Act visit Actor u Holds when !vip(u) Creates guest(u).
        +vip(\"{address}\")."
    );
    let sandbox = agreement(&text, &format!("{PREVENTED}[bounds]\nu = \"any\""));
    let [got, guest, nobody] =
        [("got", address), ("guest", address), ("guest", &zero)].map(|(fact, who)| format!("{fact}(\"{who}\")"));
    let proved = prove(&sandbox, &["--depth", "2", "--never", &got, "--never", &guest, "--never", &nobody]);
    assert_eq!(trace(&proved[format!("never {got}")]), [format!("take(\"{}\").", address.to_lowercase())]);
    assert_valid(&proved[format!("never {guest}")]);
    assert_ne!(proved[format!("never {nobody}")]["verdict"], "invalid");
    sandbox.run(&["explain", "a.eflint", "--goal", &format!("vip(\"{address}\")")]).exits(0);
    sandbox.run(&["prove", "a.eflint", "--never", "got(u)"]).says("this says nothing about `got`");
}
