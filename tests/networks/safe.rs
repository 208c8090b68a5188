//! A real Safe with three owners, of whom two have to sign.

use alloy::primitives::{Address, Bytes, U256, hex};
use alloy::sol_types::SolCall as _;
use eflintc_test_chain::account;
use serde_json::{Value, json};

use crate::command::{example, repository};
use crate::habits::sign_elsewhere;
use crate::net::{Answer, Net, address, proxy};
use crate::packages::modules_with;

const MAKER: u128 = 1;
const STRANGER: u128 = 2;
const OWNERS: [u128; 3] = [3, 4, 5];

alloy::sol! {
    function setup(address[] owners, uint256 threshold, address to, bytes data, address handler, address token, uint256 payment, address receiver);
    function mint(address to, uint256 amount);
}

fn create(net: &Net, creation: &[u8]) -> Address {
    serde_json::from_value(net.raw(&address(0), None, creation)["contractAddress"].clone()).expect("an address")
}

fn tell(net: &Net, contract: Address, data: &[u8]) {
    assert_eq!(net.raw(&address(0), Some(&contract.to_string()), data)["status"], "0x1");
}

fn safe(net: &Net) -> Address {
    let artifacts =
        modules_with("@safe-global/safe-contracts").join("@safe-global/safe-contracts/build/artifacts/contracts");
    let deploy = |path: &str, arguments: &[u8]| {
        let artifact: Value = serde_json::from_slice(&std::fs::read(artifacts.join(path)).expect(path)).expect("JSON");
        create(net, &[&hex::decode(artifact["bytecode"].as_str().expect("code")).expect("hex"), arguments].concat())
    };
    let singleton = deploy("Safe.sol/Safe.json", &[]);
    let handler = deploy("handler/CompatibilityFallbackHandler.sol/CompatibilityFallbackHandler.json", &[]);
    let safe = deploy("proxies/SafeProxy.sol/SafeProxy.json", &singleton.into_word()[..]);
    let (owners, none) = (OWNERS.map(|who| account(who).address()).to_vec(), Address::ZERO);
    let threshold = U256::from(2);
    let setup = setupCall {
        owners,
        threshold,
        to: none,
        data: Bytes::new(),
        handler,
        token: none,
        payment: U256::ZERO,
        receiver: none,
    };
    tell(net, safe, &setup.abi_encode());
    safe
}

/// A token without decimals to spare, of which `holder` has 2,000.
fn token(net: &Net, holder: Address) -> Address {
    let source = std::fs::read_to_string(repository("tests/money/AwkwardToken.sol")).expect("the file");
    let compiler = eflintc::Compiler::new(Default::default()).expect("solc");
    let compiled = compiler.compile(&[[("src/AwkwardToken.sol".to_owned(), source)].into()]).expect("it compiles");
    let token = create(
        net,
        &[&compiled[0].contracts["AwkwardToken"].creation[..], &U256::from(2).to_be_bytes::<32>()].concat(),
    );
    tell(net, token, &mintCall { to: holder, amount: U256::from(200_000) }.abi_encode());
    token
}

#[test]
fn a_safe_ratifies_acts_records_and_pays() {
    let net = Net::new();
    let safe = safe(&net);
    let (token, safe) = (format!("--token=eur={}", token(&net, safe)), safe.to_string());
    let terms = std::fs::read_to_string(example("commission/eflint.toml")).expect("the manifest");
    let terms = terms
        .replace("cases = true", "[governance]\nthreshold = 2")
        .replace("prevent =", "statable = [\"ordered\"]\nprevent =");
    net.sandbox.write("eflint.toml", terms.replace("[agreement]", "[agreement]\nsignatures = true"));
    net.sandbox.write("commission.eflint", std::fs::read(example("commission/commission.eflint")).expect("the source"));
    let parties = [format!("--party=Client={safe}"), format!("--party=Maker={}", address(MAKER))];
    let propose = ["propose", "commission.eflint", &parties[0], &parties[1], &token, "--recorder", &safe, "--json"];
    net.run(OWNERS[0], &[&propose[..], &["--safe", &safe]].concat()).exits(2).says("a Safe cannot deploy");
    let agreement = net.run(0, &propose).exits(0).json()["address"].as_str().expect("an address").to_owned();
    let as_safe = |who: u128, arguments: &[&str]| net.run(who, &[arguments, &["--safe", &safe]].concat());

    // Its vote is a message, which one owner signs in a hardware wallet.
    let vote = ["ratify", &agreement, "--sign-only"];
    as_safe(STRANGER, &vote).exits(2).says("is not an owner");
    as_safe(OWNERS[2], &[&vote[..], &["-o", "vote.json"]].concat()).exits(0).says("1 of the 2 owners");
    net.run(MAKER, &["ratify", &agreement, "--signed", "vote.json"]).exits(2).says("1 of the 2 owners");
    let from = address(OWNERS[0]);
    let elsewhere = [&vote[..], &["--signed", "vote.json", "--from", &from]].concat();
    let typed = as_safe(STRANGER, &[&elsewhere[..], &["--unsigned", "--json"]].concat()).exits(0).json();
    let signature = sign_elsewhere(&net, OWNERS[0], &typed["typed_data"]);
    as_safe(STRANGER, &[&elsewhere[..], &["--signature", &signature]].concat()).exits(0).says("2 of the 2 owners");
    net.run(MAKER, &["ratify", &agreement, "--signed", "vote.json"]).exits(0);
    net.run(MAKER, &["ratify", &agreement]).exits(0).says("is in force");

    // Paying takes two of its own transactions: the approval, and the act.
    let order = ["send", &agreement, "order(Client, Maker, 1,250.00 eur)", "--approve"];
    as_safe(OWNERS[0], &order).exits(0).says("Nothing was sent yet: 1 of the 2");
    as_safe(OWNERS[0], &order).exits(0).says("Nothing was sent yet: 1 of the 2");
    as_safe(OWNERS[1], &order).exits(0).says("Allowed the agreement").says("Nothing was sent yet");
    as_safe(OWNERS[2], &order).exits(0).says("Recorded in block");
    net.run(MAKER, &["send", &agreement, "hand-over(Maker, Client, make.deadline)"]).exits(0);

    let approve = ["send", &agreement, "approve(Client, Maker, 1,250.00 eur)"];
    net.run(OWNERS[1], &[&approve[..], &["--sign-only", "--signer", &safe, "-o", "step.json"]].concat()).exits(0);
    let other = [
        "send",
        &agreement,
        "reimburse(Client, Maker, 1.00 eur)",
        "--sign-only",
        "--signer",
        &safe,
        "--signed",
        "step.json",
    ];
    net.run(OWNERS[0], &other).exits(2).says("for another step");
    as_safe(OWNERS[0], &[&approve[..], &["--sign-only", "--signed", "step.json"]].concat()).exits(0);
    net.run(MAKER, &[&approve[..], &["--signed", "step.json"]].concat()).exits(0).says("Withdrew 1,250.00 eur");

    // One owner's transaction is lost, and another sends the same. The first must not begin it anew.
    let record = ["send", &agreement, "-ordered()", "--safe", &safe, "--timeout=2"];
    let deaf = proxy(&net.anvil.url, |request, forward| match request["method"] == "eth_sendRawTransaction" {
        true => Answer::Status(502),
        false => Answer::Body(forward()),
    });
    net.run(OWNERS[0], &record).exits(0);
    net.run_via(&deaf, OWNERS[1], &record).exits(3);
    net.run(OWNERS[0], &record).exits(0).says("Recorded in block");
    net.run(OWNERS[1], &record).exits(1).says("the Safe has meanwhile executed");
    let audit = net.run(0, &["audit", &agreement, "--json"]).exits(0).json();
    assert_eq!((&audit["steps"], &audit["statements"][0]["paid"]), (&json!(4), &json!("1,250.00 eur")));
}
