//! Agreements that move money, and further cases of one.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;
#[path = "support/net.rs"]
mod net;

use alloy::primitives::{Address, U256, keccak256};
use alloy::sol_types::SolValue as _;
use command::{Ran, Sandbox, example, repository};
use eflintc::{Compiler, Tools};
use net::{Net, address};
use serde_json::{Value, json};

const CLIENT: u128 = 1;
const MAKER: u128 = 2;
const STRANGER: u128 = 3;
const DAY: u64 = 86_400;
/// Noon on 2041-01-01, which is after any anvil's start.
const START: u64 = 25_933 * DAY + DAY / 2;
const ORDER: &str = "order(Client, Maker, 1,250.00 eur)";
const HAND_OVER: &str = "hand-over(Maker, Client, 2041-01-31)";

fn fixture(name: &str) -> String {
    std::fs::read_to_string(repository("tests/money").join(name)).expect("the file")
}

struct Market {
    net: Net,
}

impl Market {
    fn new() -> Self {
        let market = Self { net: Net::new() };
        market.net.jump_to(START);
        market
    }

    /// A token of which the client has 2,000.
    fn token(&self, decimals: u8) -> String {
        let unit = [("src/AwkwardToken.sol".to_owned(), fixture("AwkwardToken.sol"))].into();
        let compiled =
            Compiler::new(Tools::default()).and_then(|compiler| compiler.compile(&[unit])).expect("it compiles");
        let creation =
            [&compiled[0].contracts["AwkwardToken"].creation[..], &U256::from(decimals).abi_encode()].concat();
        let token =
            self.net.raw(&address(0), None, &creation)["contractAddress"].as_str().expect("an address").to_owned();
        self.tell(
            &token,
            "mint(address,uint256)",
            (account(CLIENT), U256::from(2000) * U256::from(10).pow(U256::from(decimals))).abi_encode(),
        );
        token
    }

    fn tell(&self, token: &str, function: &str, arguments: Vec<u8>) {
        assert_eq!(
            self.net.raw(&address(0), Some(token), &[&keccak256(function)[..4], &arguments].concat())["status"],
            "0x1"
        );
    }

    fn deploy(&self, arguments: &[&str]) -> Ran {
        let parties = Net::parties(&["Client", "Maker"]);
        self.net.run(0, &[&["deploy", "--json", &parties[0], &parties[1]], arguments].concat())
    }

    fn commission(&self, token: &str) -> String {
        deployed(&self.deploy(&[&example("commission/commission.eflint"), &format!("--token=eur={token}")]).exits(0))
    }

    /// The commission with other terms.
    fn variant(&self, terms: &str, token: &str) -> String {
        let read = |name| std::fs::read_to_string(example(name)).expect("the example");
        self.net.sandbox.write("commission.eflint", read("commission/commission.eflint"));
        self.net.sandbox.write("eflint.toml", read("commission/eflint.toml").replace("cases = true", terms));
        deployed(&self.deploy(&[&format!("--token=eur={token}")]).exits(0))
    }

    fn send(&self, who: u128, contract: &str, phrase: &str) -> Ran {
        self.net.run(who, &["send", contract, phrase, "--approve"])
    }

    /// As `cast` reads it.
    fn balance(&self, token: &str, owner: &str) -> u128 {
        let asked = if token == "native" {
            vec!["balance", owner]
        } else {
            vec!["call", token, "balanceOf(address)(uint256)", owner]
        };
        let mut cast = self.net.sandbox.program(self.net.sandbox.tool("cast"));
        let answer = Ran::of(cast.args(asked).args(["--rpc-url", &self.net.anvil.url])).exits(0).stdout;
        answer.split_whitespace().next().and_then(|number| number.parse().ok()).expect("a number")
    }

    fn audit(&self, contract: &str) -> Value {
        let audit = self.net.run(0, &["audit", contract, "--json"]).json();
        let confirmed = json!({ "history": "confirmed", "code": "confirmed", "source": "confirmed" });
        assert_eq!(audit["verdicts"], confirmed, "{} {}", audit["findings"], audit["caveats"]);
        audit
    }
}

fn account(who: u128) -> Address {
    eflintc_test_chain::account(who).address()
}

fn deployed(ran: &Ran) -> String {
    ran.json()["address"].as_str().expect("an address").to_owned()
}

#[test]
fn each_ending_pays_the_right_party_in_each_kind_of_token() {
    let endings = [
        (Some(HAND_OVER), 0, CLIENT, "approve(Client, Maker, 1,250 eur)", MAKER),
        (Some(HAND_OVER), 8, MAKER, "claim(Maker, Client, 125000)", MAKER),
        (None, 31, CLIENT, "call-off(Client, Maker, 125000, 2041-01-31)", CLIENT),
    ];
    for decimals in [Some(6), Some(18), None] {
        let market = Market::new();
        let token = decimals.map_or("native".into(), |decimals| market.token(decimals));
        let (fee, pattern) = (1250 * 10_u128.pow(decimals.unwrap_or(18).into()), market.commission(&token));
        for (hand_over, days, actor, ending, payee) in endings {
            let snapshot = market.net.rpc("evm_snapshot", json!([]));
            let case = deployed(&market.deploy(&["--like", &pattern]).exits(0));
            market.send(CLIENT, &case, ORDER).exits(0).says("This step pays 1,250.00 eur from Client to the escrow");
            assert_eq!([&case, &pattern].map(|contract| market.balance(&token, contract)), [fee, 0]);
            hand_over.into_iter().for_each(|phrase| _ = market.send(MAKER, &case, phrase).exits(0));
            market.net.jump_to(START + days * DAY + 3600);
            let before = market.balance(&token, &address(payee));
            market.send(actor, &case, ending).says("Withdrew 1,250.00 eur");
            // Whoever sends pays for gas in the coin.
            let gas = if decimals.is_none() && actor == payee { 10_u128.pow(16) } else { 0 };
            assert!((fee - gas..=fee).contains(&(market.balance(&token, &address(payee)) - before)), "{ending}");
            assert_eq!(market.balance(&token, &case), 0);
            let statements = market.audit(&case)["statements"].clone();
            assert_eq!(
                (&statements[0]["paid"], &statements[usize::from(payee == MAKER)]["received"]),
                (&json!("1,250.00 eur"), &json!("1,250.00 eur"))
            );
            market.net.rpc("evm_revert", json!([snapshot]));
        }
    }
}

#[test]
fn send_checks_the_money_first_and_a_blocked_payee_keeps_a_credit() {
    let market = Market::new();
    let (net, token, coarse) = (&market.net, market.token(6), market.token(1));
    market
        .deploy(&[&example("commission/commission.eflint"), &format!("--token=eur={coarse}")])
        .exits(2)
        .says("needs from 2");
    let contract = market.commission(&token);
    net.run(CLIENT, &["send", &contract, ORDER]).exits(1).says("`--approve` allows exactly that");
    market.send(CLIENT, &contract, "order(Client, Maker, 2,000.01 eur)").exits(1).says("has 2,000.00 eur");
    market.send(STRANGER, &contract, ORDER).exits(1).says("is the payer");
    assert_eq!((net.nonce(CLIENT), net.nonce(STRANGER)), (0, 0));
    market.send(CLIENT, &contract, ORDER).exits(0);
    market.send(CLIENT, &contract, "reimburse(Client, Maker, 10 eur)").exits(0);
    market.tell(&token, "setBlocked(address,bool)", (account(MAKER), true).abi_encode());
    market.send(CLIENT, &contract, "reimburse(Client, Maker, 5 eur)").exits(0).says("keeps a credit");
    net.run(0, &["query", &contract, "--party", "Maker"]).exits(0).says("To withdraw: 5.00 eur");
    assert_eq!(market.audit(&contract)["statements"][1]["credit"], "5.00 eur");
    net.run(MAKER, &["send", &contract, "--withdraw", "--to", &address(STRANGER)]).exits(0);
    assert_eq!([MAKER, STRANGER].map(|who| market.balance(&token, &address(who))), [10_000_000, 5_000_000]);

    let hiding = net::proxy(&net.anvil.url, |request, forward| {
        let mut answer = forward();
        answer
            .pointer_mut("/result/logs")
            .filter(|_| request["method"] == "eth_getTransactionReceipt")
            .into_iter()
            .for_each(|logs| *logs = json!([]));
        net::Answer::Body(answer)
    });
    net.run_via(&hiding, 0, &["audit", &contract]).exits(1).says("the token's own logs do not show 1,250.00 eur");
}

#[test]
fn a_signed_step_moves_only_its_signers_money() {
    let market = Market::new();
    let (net, token) = (&market.net, market.token(6));
    let contract = market.variant("signatures = true", &token);
    net.run(CLIENT, &["send", &contract, ORDER, "--approve", "--sign-only", "-o", "client.json"]).exits(0);
    net.run(MAKER, &["send", &contract, ORDER, "--sign-only", "-o", "maker.json"]).exits(0);
    net.run(MAKER, &["send", &contract, ORDER, "--signed", "maker.json"]).exits(2).says("is not the account of Client");
    net.run(MAKER, &["send", &contract, ORDER, "--signed", "client.json"]).exits(0);
    assert_eq!(market.balance(&token, &address(CLIENT)), 750_000_000);

    // The client moves to the account of someone who has an allowance, and who only submits its step.
    let gift = "reimburse(Client, Maker, 5 eur)";
    net.run(CLIENT, &["send", &contract, gift, "--approve", "--sign-only", "-o", "gift.json"]).exits(0);
    market.tell(&token, "mint(address,uint256)", (account(STRANGER), U256::from(5_000_000)).abi_encode());
    let moving = format!("--party=Client={}", address(STRANGER));
    net.run(CLIENT, &["rebind", &contract, &moving]).exits(0);
    let submit = ["send", &contract, gift, "--signed", "gift.json", "--approve"];
    net.run(STRANGER, &submit).exits(2).says("chosen by someone else").says("5.00 eur from your account");
    net.run(STRANGER, &["rebind", &contract, &moving]).exits(0);
    net.run(STRANGER, &submit).exits(0);
    market.audit(&contract);
}

#[test]
fn an_amendment_carries_the_escrow_and_the_credits_over() {
    for is_coin in [false, true] {
        let market = Market::new();
        let (net, token) = (&market.net, if is_coin { "native".into() } else { market.token(6) });
        let block = |blocked: bool| match is_coin {
            true => _ = net.rpc("anvil_setCode", json!([address(STRANGER), if blocked { "0xfe" } else { "0x" }])),
            false => market.tell(&token, "setBlocked(address,bool)", (account(STRANGER), blocked).abi_encode()),
        };
        let first = market.variant("[governance]\nthreshold = 2", &token);
        let ratify = |proposal: &str| [CLIENT, MAKER].map(|who| net.run(who, &["ratify", proposal]).exits(0));
        ratify(&first);
        market.send(CLIENT, &first, ORDER).exits(0);
        net.run(MAKER, &["rebind", &first, &format!("--party=Maker={}", address(STRANGER))]).exits(0);
        block(true);
        market.send(CLIENT, &first, "reimburse(Client, Maker, 50 eur)").exits(0).says("keeps a credit");
        block(false);
        net.run(STRANGER, &["rebind", &first, &format!("--party=Maker={}", address(MAKER))]).exits(0);

        net.run(0, &["amend", &first, &format!("--token=eur={}", market.token(18))])
            .exits(2)
            .says("has to keep the token eur");
        let second = deployed(&net.run(0, &["amend", &first, "--json"]).exits(0));
        ratify(&second);
        let unit = 10_u128.pow(if is_coin { 18 } else { 6 });
        assert_eq!([&first, &second].map(|contract| market.balance(&token, contract)), [0, 1300 * unit]);
        assert_eq!(market.audit(&first)["escrow"], json!(["1,250.00 eur"]));
        net.run(STRANGER, &["send", &first, "--withdraw"]).exits(0).says("Withdrew 50.00 eur");
        market.send(MAKER, &first, HAND_OVER).exits(0);
        market.send(CLIENT, &first, "approve(Client, Maker, 125000)").exits(0).says("Withdrew 1,250.00 eur");
        assert_eq!(market.balance(&token, &second), 0);
        market.audit(&first);
        net.run(0, &["audit", &first, "--html", "report.html"]).exits(0);
        let report = net.sandbox.read("report.html");
        assert!(report.contains("<h3><bdi>Maker") && !report.contains("<h3><bdi>the token"), "{report}");
    }
}

#[test]
fn an_amendment_that_cannot_take_the_money_is_abandoned_and_leaves_it_in_place() {
    let market = Market::new();
    let (net, token) = (&market.net, market.token(6));
    let first = market.variant("[governance]\nthreshold = 2", &token);
    [CLIENT, MAKER].into_iter().for_each(|who| _ = net.run(who, &["ratify", &first]).exits(0));
    market.send(CLIENT, &first, ORDER).exits(0);
    net.sandbox.write("finer.toml", net.sandbox.read("eflint.toml").replace("decimals = 2", "decimals = 4"));
    net.run(0, &["amend", &first, "--manifest", "finer.toml"]).exits(2).says("keep the 2 decimals of eur");
    let second = deployed(&net.run(0, &["amend", &first, "--json"]).exits(0));
    market.tell(
        &token,
        "setBlocked(address,bool)",
        (second.parse::<Address>().expect("an address"), true).abi_encode(),
    );
    net.run(CLIENT, &["ratify", &second]).exits(0);
    net.run(MAKER, &["ratify", &second]).exits(1).says("is refused");
    net.jump_to(START + 2 * DAY);
    net.run(CLIENT, &["ratify", &second, "--abandon"]).exits(0);
    market.send(MAKER, &first, HAND_OVER).exits(0);
    market.send(CLIENT, &first, "approve(Client, Maker, 125000)").exits(0).says("Withdrew 1,250.00 eur");
    market.audit(&first);
}

#[test]
fn a_case_has_its_own_parties_and_facts_and_costs_little() {
    let market = Market::new();
    let (net, pattern) = (&market.net, market.commission("native"));
    net.sandbox.write("facts.eflint", "+ordered(). +make(Maker, Client, 2041-01-03).");
    let parties = [format!("--party=Client={}", address(4)), format!("--party=Maker={}", address(5))];
    let opened =
        net.run(4, &["deploy", "--like", &pattern, &parties[0], &parties[1], "facts.eflint", "--json"]).exits(0);
    let (case, plain) = (deployed(&opened), market.deploy(&["--like", &deployed(&opened)]).exits(0));
    assert!(plain.json()["gas"].as_u64() < Some(300_000), "{plain:?}");
    assert_eq!(net.run(0, &["query", &pattern, "--cases", "--json"]).json()["cases"], json!([case, deployed(&plain)]));
    net.run(0, &["query", &pattern, "!ordered()"]).exits(0);
    market.send(MAKER, &case, "hand-over(Maker, Client, 2041-01-03)").exits(2).says("is not the account of Maker");
    net.jump_to(START + 5 * DAY);
    net.run(0, &["watch", &case, "--party", "Maker", "--once"]).exits(0).says("duty violated");
    market.send(5, &case, "hand-over(Maker, Client, 2041-01-03)").exits(1);
    net.run(0, &["audit", &case]).says("+make(Maker, Client, 2041-01-03)").says("as a case of");
    assert_eq!(market.audit(&case)["violations"][0]["date"], "2041-01-04");
    let gas = |contract: &str| {
        net.run(CLIENT, &["send", contract, ORDER, "--json"]).exits(0).json()["gas"].as_u64().expect("gas")
    };
    assert!(gas(&deployed(&plain)) <= gas(&pattern) + 5000);
    market.audit(&pattern);
    for (facts, cause) in
        [("+today(3).", "cannot open with `today`"), ("order(Client, Maker, 1).", "can only open with facts")]
    {
        net.sandbox.write("facts.eflint", facts);
        market.deploy(&["--like", &pattern, "facts.eflint"]).exits(2).says(cause);
    }
}

#[test]
fn a_payout_by_syncs_with_needs_an_enabled_cause_of_its_own() {
    let market = Market::new();
    let (net, token) = (&market.net, market.token(6));
    let stakes = "#reading tested.
        Fact party Identified by Client, Maker
        Fact amount Identified by Int
        Fact stake Identified by party * amount
        Act put Actor party Related to amount Holds when True Creates stake()
        Event payout Related to party, amount
        Act collect Actor party1 Recipient party2 Related to amount Holds when stake(party2, amount)
          Terminates stake(party2, amount) Syncs with payout(party1, amount).
        +stake(Maker, 500).";
    net.sandbox.write("stakes.eflint", stakes);
    let terms = r#"version = 2
        agreement.batches = true
        access.internal = ["payout"]
        tokens = { eur = { decimals = 2 }, fuel = { decimals = 4, address = "native" } }
        payments.put = { token = "eur", amount = "amount", from = "party", to = "escrow" }
        payments.payout = { token = "eur", amount = "amount", from = "escrow", to = "party" }"#;
    net.sandbox.write("eflint.toml", terms);
    net.run(0, &["verify", "stakes.eflint", "--fuzz", "150"]).exits(0);
    let contract = deployed(&market.deploy(&["stakes.eflint", &format!("--token=eur={token}")]).exits(0));
    market
        .send(CLIENT, &contract, "put(Client, 0.05 fuel)")
        .exits(2)
        .says("pays in eur, and its amount is written in fuel");
    market.send(CLIENT, &contract, "{ put(Client, 5 eur). put(Client, 20 eur). }").exits(0);
    market.send(MAKER, &contract, "collect(Maker, Client, 1 eur)").exits(1).says("the agreement prevents it");
    market
        .send(MAKER, &contract, "{ collect(Maker, Client, 500). collect(Maker, Maker, 500). }")
        .exits(2)
        .says("would pay only once");
    market
        .send(MAKER, &contract, "{ collect(Maker, Client, 500). collect(Maker, Client, 2000). }")
        .exits(0)
        .says("Withdrew 25.00 eur");
    market.audit(&contract);
}

#[test]
fn terms_under_which_money_could_be_stuck_or_taken_are_refused_or_warned_of() {
    let take = "take = { token = \"eur\", amount = \"amount\", from = \"escrow\", to = \"member2\" }";
    for (was, is, cause) in [
        (take, "", "no act pays it out"),
        ("from = \"member1\"", "from = \"member2\"", "is not the actor of `give`"),
        ("Holds when !frozen()", "Holds when True Syncs with put(member2, amount)", "another act cannot perform it"),
        ("[clock]", "[governance]\nthreshold = 2\n[clock]", "cases cannot be combined with `[governance]`"),
        ("token = \"eur\"", "token = \"usd\"", "is not under `[tokens]`"),
    ] {
        let sandbox = Sandbox::with("pool.eflint", fixture("pool.eflint").replace(was, is));
        sandbox.write("eflint.toml", fixture("eflint.toml").replace(was, is));
        sandbox.run(&["build"]).exits(2).says(cause);
    }
    let by_event = fixture("pool.eflint")
        .replace("take Actor member1 Recipient member2 Related to", "take Related to member2,")
        .replace("Act take", "Event take");
    let sandbox = Sandbox::with("pool.eflint", by_event);
    sandbox.write("eflint.toml", fixture("eflint.toml"));
    let agreement = eflintc::Selection::of([sandbox.path("pool.eflint")]).load().expect("it is correct").agreement;
    let stage = agreement.last_stage().expect("a stage");
    let hazards =
        agreement.hazards(&stage, &agreement.generate(&stage, None).expect("a contract").map).expect("hazards");
    assert!(hazards.iter().any(|hazard| hazard.message.contains("the recorder alone can direct a payout")));
}

#[test]
fn the_balance_covers_the_escrow_and_the_credits_whatever_a_token_does() {
    let (sandbox, pool) = (Sandbox::new(), repository("tests/money/pool.eflint").to_string_lossy().into_owned());
    sandbox.run(&["verify", &pool, "--fuzz", "200"]).exits(0);
    sandbox.run(&["build", &pool, "-o", "."]).exits(0);
    // The suite deploys the bytes that eflintc has compiled, so forge need not compile the contract again.
    ["src/Pool.sol", "test/Pool.t.sol", "script/DeployPool.s.sol"]
        .into_iter()
        .for_each(|file| std::fs::remove_file(sandbox.path(file)).expect("it is there"));
    ["AwkwardToken.sol", "Solvency.t.sol"]
        .into_iter()
        .for_each(|file| sandbox.write(&format!("test/{file}"), fixture(file)));
    let settings = "[profile.default]\nevm_version = \"cancun\"\nfs_permissions = [{ access = \"read\", path = \".\" }]\n\
                    [fuzz]\nseed = \"1\"\n[invariant]\nruns = 24\ndepth = 120\nfail_on_revert = true\n";
    sandbox.write("foundry.toml", settings);
    let mut forge = sandbox.program(sandbox.tool("forge"));
    Ran::of(forge.args(["test", "--offline", "--use", &sandbox.tool("solc")])).exits(0).says("4 passed");
}

#[test]
fn the_walk_through_works_as_written() {
    let net = Net::new();
    manual::follow("docs/money.md", &net.sandbox, &[("ETH_RPC_URL", &net.anvil.url)])
        .says("Withdrew 1,250.00 eur")
        .says("opened in block");
}
