//! What earlier releases made: their ABIs stay, and their contracts can be used, audited and amended.

#[path = "support/command.rs"]
mod command;
#[path = "support/net.rs"]
mod net;

use std::collections::BTreeSet;

use command::{Ran, Sandbox, example, repository};
use eflintc_ledger::live::{Fees, Journal, Ledger, Sender};
use net::Net;
use serde_json::{Value, json};

fn fixture(name: &str) -> String {
    std::fs::read_to_string(repository("tests/formats").join(name)).expect("the fixture")
}

/// What a caller depends on: not the names of parameters, not whether a view reads any state, and
/// not whether the code is so large that the constructor takes parts.
fn outline(abi: &str) -> BTreeSet<String> {
    fn types(parameters: &Value) -> Vec<Value> {
        let each = parameters.as_array().into_iter().flatten();
        each.map(|parameter| json!([parameter["type"], parameter["indexed"], types(&parameter["components"])]))
            .collect()
    }
    let mut items: Vec<Value> = serde_json::from_str(abi).expect("an ABI");
    items.retain(|item| !item["name"].as_str().is_some_and(|name| name.starts_with("PART_")));
    let constructor = items.iter_mut().find(|item| item["type"] == "constructor");
    constructor.and_then(|item| item["inputs"].as_array_mut()?.pop_if(|last| last["name"] == "parts"));
    let line = |item: &Value| {
        let writes = item["stateMutability"] == "nonpayable";
        json!([item["type"], item["name"], types(&item["inputs"]), types(&item["outputs"]), writes]).to_string()
    };
    items.iter().filter(|item| item["type"] != "fallback").map(line).collect()
}

#[test]
fn the_examples_keep_the_abis_of_the_first_release() {
    for name in ["tenancy", "consent", "election", "escrow", "haulage", "studio"] {
        let sandbox = Sandbox::new();
        let mut source = example(&format!("{name}/{name}.eflint"));
        // This one was released without a manifest.
        if name == "escrow" {
            sandbox.write("escrow.eflint", std::fs::read_to_string(source).expect("the example"));
            source = "escrow.eflint".into();
        }
        let built = sandbox.run(&["build", &source, "--json"]).exits(0).json();
        let abi = sandbox.read(&format!("build/{}.abi.json", built["contract"].as_str().expect("a name")));
        let (now, then) = (outline(&abi), outline(&fixture(&format!("abi-1/{name}.json"))));
        assert!(now == then, "{name} differs in {:#?}", Vec::from_iter(now.symmetric_difference(&then)));
    }
}

/// A chain of the given format, with a plain lease and a governed one. Anvil's first three accounts
/// are the recorder, Ines and Joop.
struct Chain {
    net: Net,
    plain: String,
    governed: String,
}

impl Chain {
    fn load(format: u32) -> Self {
        let net = Net::new();
        net.rpc("anvil_loadState", json!([fixture(&format!("chain-{format}.hex")).trim()]));
        let addresses = fixture(&format!("chain-{format}.addresses"));
        let (plain, governed) = addresses.trim().split_once(' ').expect("two addresses");
        Self { net, plain: plain.into(), governed: governed.into() }
    }

    fn run_as(&self, account: usize, arguments: &[&str]) -> Ran {
        let (mnemonic, sandbox) = ("test ".repeat(11) + "junk", &self.net.sandbox);
        let key = Ran::of(sandbox.program(sandbox.tool("cast")).args([
            "wallet",
            "private-key",
            &mnemonic,
            &account.to_string(),
        ]));
        Ran::of(self.net.command(&self.net.anvil.url, 0, arguments).env("ETH_PRIVATE_KEY", key.stdout.trim()))
    }

    fn audit(&self, contract: &str) -> Value {
        let audit = self.net.run(0, &["audit", contract, "--json"]).exits(1).json();
        assert_eq!(audit["consistent"], true, "{audit}");
        audit
    }
}

#[test]
fn deployments_of_the_first_release_keep_their_digests_and_take_steps() {
    let chain = Chain::load(1);
    let (net, lease) = (&chain.net, &*chain.plain);
    for (contract, digest) in [
        (lease, "0xa8a05b6310a6f2c5d10e8782ce47e2ec943b4ca131e8e03fd1c9cd7e22dfad24"),
        (&chain.governed, "0x8eba935b2ee1a7bf1de0a64d18fe9112d0ee9dbb4f6bd5d04a294b8c5f5f47ba"),
    ] {
        let audit = chain.audit(contract);
        assert_eq!(audit["verdicts"], json!({ "history": "confirmed", "code": "confirmed", "source": "unconfirmed" }));
        assert_eq!((&audit["steps"], &audit["digest"]), (&json!(1), &json!(digest)));
    }
    chain
        .run_as(2, &["send", lease, "remind(Joop, Ines)", "--sign-only", "--if-compliant"])
        .exits(2)
        .says("cannot hold");
    net.sandbox.write("signed.json", fixture("signature-1.json"));
    net.run(0, &["send", lease, "pay(Ines, Joop)", "--signed", "signed.json"]).exits(0);
    net.run(0, &["query", lease, "!rent(Ines, Joop)"]).exits(0).says("its source is unconfirmed");
    net.sandbox.write("cursor.json", fixture("cursor-1.json"));
    let told =
        net.run(0, &["watch", lease, "--party", "Ines", "--cursor", "cursor.json", "--once", "--json"]).json_lines();
    assert!(!told.is_empty() && told.iter().all(|notice| notice["kind"] != "duty_violated"), "{told:?}");
    assert_eq!(chain.audit(lease)["verdicts"]["history"], "confirmed");
}

#[test]
fn a_deployment_of_the_first_release_is_amended_into_a_new_contract() {
    let chain = Chain::load(1);
    let (sandbox, lease) = (&chain.net.sandbox, &*chain.governed);
    sandbox.write("lease.eflint", fixture("lease.eflint").replace("Terminates rent()", "Terminates rent(), late()"));
    sandbox.write("eflint.toml", "version = 2\n[governance]\nthreshold = 2\n");
    let proposed = chain.run_as(0, &["amend", lease, "lease.eflint", "--json"]).exits(0).json();
    let amendment = proposed["address"].as_str().expect("an address");
    chain.run_as(1, &["ratify", amendment]).exits(0).says("never lapses");
    chain.run_as(2, &["ratify", amendment]).exits(0).says("is in force");
    chain.run_as(1, &["send", lease, "pay(Ines, Joop)"]).exits(0);
    chain.net.run(0, &["query", lease, "!late()"]).exits(0);
    let audit = chain.audit(lease);
    let sources = Vec::from_iter(audit["interpretations"].as_array().into_iter().flatten().map(|each| &each["source"]));
    assert_eq!((sources, &audit["steps"]), (vec![&json!("unconfirmed"), &json!("confirmed")], &json!(2)));
}

#[test]
fn a_journal_of_a_key_still_shows_that_key() {
    let net = Net::new();
    let ledger = Ledger::new(net.node.clone(), Default::default(), Default::default()).expect("a ledger");
    let sender = Sender { ledger: &ledger, key: eflintc_test_chain::account(1), fees: Fees::default() };
    let journal: Journal<'_> = Journal::open(&sender, b"a job").expect("a journal");
    assert_eq!(journal.sender.key.address(), sender.address());
}

#[test]
fn deployments_in_the_second_formats_still_open() {
    let chain = Chain::load(2);
    for contract in [&chain.plain, &chain.governed] {
        let audit = chain.audit(contract);
        assert_eq!((&audit["steps"], &audit["code"]), (&json!(1), &json!("confirmed")));
    }
    let case = chain.net.run(0, &["audit", fixture("chain-2.case").trim(), "--json"]).json();
    assert_eq!((&case["consistent"], &case["escrow"]), (&json!(true), &json!(["12.50 eur"])), "{case}");
    chain.net.sandbox.write("signed.json", fixture("signature-2.json"));
    chain.net.run(0, &["send", &chain.plain, "pay(Ines, Joop)", "--signed", "signed.json"]).exits(0);
}

/// Until the second formats are released, a change to the generator needs this fixture made again.
#[test]
#[ignore = "it writes a fixture"]
fn make_the_fixture_of_the_second_formats() {
    let mut chain = Chain { net: Net::new(), plain: String::new(), governed: String::new() };
    let accounts = chain.net.rpc("eth_accounts", json!([]));
    let parties = [("Ines", 1), ("Joop", 2)]
        .map(|(name, who)| format!("--party={name}={}", accounts[who].as_str().expect("an address")));
    chain.net.sandbox.write("lease.eflint", fixture("lease.eflint"));
    let launch = |more: &str| {
        chain.net.sandbox.write(
            "eflint.toml",
            format!("version = 2\n[agreement]\nsignatures = true\n[access]\nstatable = [\"late\"]\n{more}"),
        );
        let deployed = chain.run_as(0, &["deploy", "lease.eflint", &parties[0], &parties[1], "--json"]).exits(0).json();
        deployed["address"].as_str().expect("an address").to_owned()
    };
    (chain.plain, chain.governed) = (launch(""), launch("[governance]\nthreshold = 2\n"));
    (1..=2).for_each(|who| _ = chain.run_as(who, &["ratify", &chain.governed]).exits(0));
    [&chain.plain, &chain.governed]
        .into_iter()
        .for_each(|lease| _ = chain.run_as(0, &["send", lease, "+late()"]).exits(1));
    let (commission, roles) = (example("commission/commission.eflint"), [("Ines", "Client"), ("Joop", "Maker")]);
    let roles = [0, 1].map(|party| parties[party].replace(roles[party].0, roles[party].1));
    let deploy = |more: &[&str]| {
        let deployed = chain.run_as(0, &[&["deploy", &roles[0], &roles[1], "--json"], more].concat()).exits(0).json();
        deployed["address"].as_str().expect("an address").to_owned()
    };
    let case = deploy(&["--like", &deploy(&[&commission, "--token=eur=native"])]);
    chain.run_as(1, &["send", &case, "order(Client, Maker, 1250)"]).exits(0);
    let signing =
        ["send", &chain.plain, "pay(Ines, Joop)", "--sign-only", "--if-compliant", "--valid-for", "9999999999"];
    let state = chain.net.rpc("anvil_dumpState", json!([]));
    for (name, text) in [
        ("signature-2.json", chain.run_as(1, &signing).exits(0).stdout),
        ("chain-2.addresses", format!("{} {}\n", chain.plain, chain.governed)),
        ("chain-2.case", format!("{case}\n")),
        ("chain-2.hex", format!("{}\n", state.as_str().expect("hexadecimal"))),
    ] {
        std::fs::write(repository("tests/formats").join(name), text).expect("it is written");
    }
}
