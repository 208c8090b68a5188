//! The parties' page in Chromium, and the sentences that it shows.

#[path = "../support/command.rs"]
mod command;
#[path = "../support/http.rs"]
mod http;
#[path = "../support/net.rs"]
mod net;
#[path = "../support/packages.rs"]
mod packages;

use alloy::primitives::U256;
use alloy::sol_types::SolCall as _;
use command::{Ran, Sandbox, example, repository};
use eflintc_test_chain::account;
use http::Served;
use net::{Net, address};
use serde_json::{Value, json};

/// Noon on 2041-01-01.
const START: u64 = 25_933 * 86_400 + 43_200;
const MARKUP: &str = "<img src=x onerror=alert(1)>";
const OPERATOR: &str = "the-operators-token";

alloy::sol!(function mint(address to, uint256 amount););

/// `EFLINTC_TEST_AGREEMENTS` names another folder with a `sale` and a `benefit` that have the same acts.
fn agreement(name: &str) -> String {
    let folder = std::env::var_os("EFLINTC_TEST_AGREEMENTS").map_or_else(|| repository("tests/browser"), Into::into);
    folder.join(format!("{name}/{name}.eflint")).to_string_lossy().into_owned()
}

fn tell(sandbox: &Sandbox, story: &str, setting: &Value) {
    let mut node = packages::with_browser(sandbox.program("node"));
    node.arg(repository("tests/browser/parties.cjs")).args([story, &setting.to_string()]);
    Ran::of(&mut node).exits(0).says("the story is told");
}

/// The server is given no key.
fn tell_on_chain(net: &Net, story: &str, agreement: &str, accounts: &[u128]) {
    let served = Served::start(net.sandbox.command(&["serve", agreement, "--rpc-url", &net.anvil.url]));
    let accounts = Vec::from_iter(accounts.iter().map(|&who| address(who).to_lowercase()));
    tell(
        &net.sandbox,
        story,
        &json!({ "url": format!("http://{}", served.authority), "node": net.anvil.url, "accounts": accounts }),
    );
}

#[test]
fn a_sale_goes_from_offer_to_a_late_dispatch_and_a_refund() {
    let net = Net::new();
    net.jump_to(START);
    let source = std::fs::read_to_string(repository("tests/money/AwkwardToken.sol")).expect("the file");
    let compiler = eflintc::Compiler::new(Default::default()).expect("solc");
    let compiled = compiler.compile(&[[("src/AwkwardToken.sol".to_owned(), source)].into()]).expect("it compiles");
    let creation = [&compiled[0].contracts["AwkwardToken"].creation[..], &U256::from(6).to_be_bytes::<32>()].concat();
    let token = net.raw(&address(0), None, &creation)["contractAddress"].as_str().expect("an address").to_owned();
    net.raw(
        &address(0),
        Some(&token),
        &mintCall { to: account(2).address(), amount: U256::from(1_u64 << 40) }.abi_encode(),
    );
    let parties = Net::parties(&["Seller", "Buyer"]);
    let deploy = ["deploy", &agreement("sale"), &parties[0], &parties[1], &format!("--token=usd={token}"), "--json"];
    let sale = net.run(0, &deploy).exits(0).json()["address"].as_str().expect("an address").to_owned();
    tell_on_chain(&net, "sale", &sale, &[1, 2]);
    net.run(0, &["audit", &sale])
        .exits(1)
        .says("4 steps, 1 violation")
        .says("Today (2041-01-12) is after the deadline (2041-01-11).");
    net.run(0, &["watch", &sale, "--party=Seller", "--once"])
        .exits(0)
        .says("claim gained")
        .says("Buyer owes Seller the payment, with deadline 2041-01-06.");
}

#[test]
fn a_stranger_applies() {
    let net = Net::new();
    net.jump_to(START);
    tell_on_chain(&net, "benefit", &net.launch("deploy", &agreement("benefit"), &["City"]), &[1, 4]);
}

#[test]
fn the_recorder_records_and_the_parties_ratify_an_amendment() {
    let net = Net::new();
    let studio = net.launch("propose", &example("studio/studio.eflint"), &["Ada", "Bo", "Cy"]);
    [1, 2].into_iter().for_each(|who| _ = net.run(who, &["ratify", &studio]).exits(0));
    let (amended, migration) = (example("studio/amended/studio.eflint"), example("studio/amended/rooms.migration"));
    net.run(1, &["amend", &studio, &amended, "--migration", &migration, &format!("--party=Dex={}", address(4))])
        .exits(0);
    tell_on_chain(&net, "amendment", &studio, &[0, 1, 2]);
}

fn house() -> Sandbox {
    let source = format!(
        "Fact guest Identified by \"{MARKUP}\", Bo\nFact inside Identified by guest\nEvent ring\n\
         // Rule 1: {{guest}} comes in <b>now</b>.\nAct enter Actor guest Holds when !inside() Creates inside()\n\
         Duty leave Holder guest Claimant guest1 Holds when inside() Violated when True."
    );
    Sandbox::with("house.eflint", source)
}

fn with_token(served: &Served, token: &str) -> http::Client {
    let mut client = served.connect();
    client.headers += &format!("Authorization: Bearer {token}\r\n");
    client
}

#[test]
fn a_party_of_a_case_has_a_token_of_its_own() {
    let sandbox = house();
    let start = || Served::start(sandbox.command(&["serve", "house.eflint", "--token", OPERATOR, "--data", "data"]));
    let served = start();
    let mut operator = with_token(&served, OPERATOR);
    ["a", "b"].into_iter().for_each(|id| _ = operator.ok("POST /cases", json!({ "id": id })));
    let encoded: String = MARKUP.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let [guest, old, bo] =
        [&*encoded, "Bo", "Bo"].map(|party| operator.ok(&format!("POST /cases/a/parties/{party}/token"), Value::Null));
    let page = format!("http://{}{}", served.authority, guest["page"].as_str().expect("a link"));
    tell(&sandbox, "keptCase", &json!({ "url": page, "markup": MARKUP }));

    drop(served);
    let served = start();
    let call = |holder: &Value, route: &str, text: &str| {
        with_token(&served, holder["token"].as_str().expect("a token")).call(route, json!({ "text": text })).0
    };
    for foreign in [
        &format!("enter(\"{MARKUP}\")."),
        "ring().",
        "+inside(Bo).",
        "{ enter(Bo). ring(). }",
        "+inside(Bo) When False.",
    ] {
        assert_eq!(call(&bo, "POST /cases/a/phrases", foreign), 403, "{foreign}");
    }
    assert_eq!(call(&bo, &format!("GET /cases/a/parties/{encoded}"), ""), 403);
    for route in ["POST /cases/b/phrases", "POST /cases/a/revert", "DELETE /cases/a", "POST /cases/a/parties/Bo/token"]
    {
        assert_eq!(call(&bo, route, "enter(Bo)."), 401, "{route}");
    }
    assert_eq!([&old, &bo].map(|holder| call(holder, "POST /cases/a/phrases", "enter(Bo).")), [401, 200]);
}

#[test]
fn a_wording_is_checked_and_is_shown_beside_its_rule() {
    let net = Net::new();
    let source = std::fs::read_to_string(example("studio/studio.eflint")).expect("the source");
    let worded = |wording: &str| {
        net.sandbox.write("studio.eflint", source.replace("Act book", &format!("// {wording}\nAct book")))
    };
    worded("{artist} takes {days}");
    net.sandbox.run(&["check", "studio.eflint"]).exits(0).says("none of its fields").says("did you mean `day`");
    worded("{artist} gets day {day} for free.");
    net.sandbox.write("eflint.toml", std::fs::read(example("studio/eflint.toml")).expect("the manifest"));
    let studio = net.launch("propose", "studio.eflint", &["Ada", "Bo", "Cy"]);
    net.run(1, &["ratify", &studio, "--dry-run"])
        .exits(0)
        .says("book is worded as: {artist} gets day {day} for free.")
        .says("The rule: Afterwards the artist owes Ada the cleaning");
}
