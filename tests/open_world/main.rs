//! Agreements with a clock, and with names and parties that come up as they run.

mod amendments;
#[path = "../support/command.rs"]
mod command;
#[path = "../support/manual.rs"]
mod manual;
#[path = "../support/net.rs"]
mod net;

use alloy::primitives::{Address, keccak256};
use alloy::sol_types::SolValue as _;
use command::{Sandbox, example, repository};
use net::{Net, address};
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

const DAY: u64 = 86_400;
/// Noon on 2041-01-01, which is after any anvil's start.
const START: u64 = 25_933 * DAY + DAY / 2;
const KEEPER: u128 = 1;
const NOOR: u128 = 2;
const PIM: u128 = 3;
const STRANGER: u128 = 4;

const SHED: &str = "#reading tested.
Fact keeper Identified by Keeper
Fact user
Fact tool
Fact due Identified by Int
Var today Identified by Int
Fact member Identified by user
Duty bring-back Holder user Claimant keeper Related to tool, due Violated when today > due
Act enrol Actor keeper Recipient user Holds when True Creates member()
Act take Actor user Recipient keeper Related to tool Holds when True Creates bring-back(user, keeper, tool, today + 3)
Act restore Actor user Related to tool Holds when True
  Terminates bring-back When bring-back.user == user && bring-back.tool == tool.
";
const TERMS: &str = "version = 2
[agreement]
batches = true
[clock]
fact = \"today\"
[bounds]
user = \"any\"
tool = \"any\"
bring-back = { capacity = 2, per = [\"user\", \"tool\"] }
[access]
admits = { enrol = \"user\" }
prevent = \"all\"
";

struct Shed {
    net: Net,
    address: String,
}

impl Shed {
    /// With Noor enrolled, on the first day.
    fn open(more_terms: &str) -> Self {
        let net = Net::new();
        net.jump_to(START);
        net.sandbox.write("shed.eflint", SHED);
        net.sandbox.write("eflint.toml", format!("{TERMS}{more_terms}"));
        let is_governed = !more_terms.is_empty();
        let parties = [format!("--party=Keeper={}", address(KEEPER)), format!("--party=Pim={}", address(PIM))];
        let deployed = net.run(0, &["deploy", "shed.eflint", "--json", &parties[0], &parties[1]]).exits(0).json();
        let shed = Self { address: deployed["address"].as_str().expect("an address").into(), net };
        [KEEPER, PIM].into_iter().filter(|_| is_governed).for_each(|who| _ = shed.run(who, "ratify", &[]).exits(0));
        shed.run(KEEPER, "send", &["enrol(Keeper, Noor)", &format!("--party=Noor={}", address(NOOR))]).exits(0);
        shed
    }

    fn run(&self, who: u128, verb: &str, arguments: &[&str]) -> command::Ran {
        self.net.run(who, &[&[verb, &self.address], arguments].concat())
    }

    fn go_to_day(&self, day: u64) {
        self.net.jump_to(START + day * DAY);
    }

    /// Each breach with its date, from an audit that has to confirm everything.
    fn breaches(&self) -> Vec<String> {
        let audit = self.run(0, "audit", &["--json"]).json();
        let confirmed = json!({ "history": "confirmed", "code": "confirmed", "source": "confirmed" });
        assert_eq!(audit["verdicts"], confirmed, "{}", audit["findings"]);
        let each = audit["violations"].as_array().into_iter().flatten();
        each.map(|breach| {
            format!("{} {}", breach["date"].as_str().unwrap_or_default(), breach["party"].as_str().unwrap_or_default())
        })
        .collect()
    }

    fn emitted(&self, contract: &str) -> usize {
        let topic = keccak256("DutyViolation(uint256,uint256,string,int256[])");
        let logs = self.net.rpc("eth_getLogs", json!([{ "address": contract, "fromBlock": "0x0", "topics": [topic] }]));
        logs.as_array().map_or(0, Vec::len)
    }
}

#[test]
fn the_recipes_work_as_written() {
    let net = Net::new();
    manual::follow("docs/recipes.md", &net.sandbox, &[("ETH_RPC_URL", &net.anvil.url)])
        .says("duty due: bring-back(Ines, Joop, 2")
        .says("Reported the breach of bring-back")
        .says("2 steps, 1 violation")
        .says(&format!("waiting(\"{}\")", "0x15d34aaf54267db7d7c367839aaf71a00a2c6a65"))
        .says("buy(Ines, Joop, amount), any amount from 1 up to 18,750");
}

#[test]
fn random_steps_with_new_names_and_jumps_in_time_agree_on_anvil() {
    for recipe in ["deadline", "newcomer"] {
        let scenario = example(&format!("recipes/{recipe}/scenario.eflint"));
        Sandbox::new().run(&["verify", &scenario, "--chain", "anvil", "--fuzz", "60"]).exits(0);
    }
}

#[test]
fn extra_ticks_and_reports_change_neither_the_breaches_nor_their_dates() {
    let story = [
        (0, NOOR, "take(Noor, Keeper, Saw)"),
        (2, PIM, "take(Pim, Keeper, Axe)"),
        (3, NOOR, "restore(Noor, Saw)"),
        (4, NOOR, "take(Noor, Keeper, \"Drill №2\")"),
        (9, PIM, "restore(Pim, Axe)"),
        (10, PIM, "take(Pim, Keeper, Axe)"),
    ];
    for seed in 0..4 {
        let (shed, mut random) = (Shed::open(""), ChaCha8Rng::seed_from_u64(seed));
        for day in 0..=16 {
            let (steps, is_extra) =
                (Vec::from_iter(story.iter().filter(|step| step.0 == day)), seed > 0 && random.random());
            if is_extra || !steps.is_empty() || day == 16 {
                shed.net.jump_to(START + day * DAY + random.random_range(600..DAY / 4));
            }
            if is_extra && random.random() {
                shed.run(STRANGER, "send", &["--report"]).exits(0);
            }
            steps.iter().for_each(|(_, who, phrase)| _ = shed.run(*who, "send", &[phrase]).says("Recorded"));
        }
        assert_eq!(shed.breaches(), ["2041-01-07 Pim", "2041-01-09 Noor", "2041-01-15 Pim"], "seed {seed}");
        shed.run(STRANGER, "send", &["--report"]).exits(0);
        shed.run(STRANGER, "send", &["--report"]).exits(0).says("no breach to report");
        assert_eq!(shed.emitted(&shed.address), 3, "seed {seed}");
    }
}

#[test]
fn an_exported_history_has_the_same_breach_and_a_late_step_does_not_hide_it() {
    let shed = Shed::open("");
    shed.run(NOOR, "send", &["take(Noor, Keeper, Saw)"]).exits(0);
    shed.net.jump_to(START + 3 * DAY + DAY / 2 - 60);
    shed.run(NOOR, "send", &["restore(Noor, Saw)", "--sign-only"]).says("this step is judged otherwise");
    shed.go_to_day(30);
    shed.run(NOOR, "send", &["restore(Noor, Saw)"])
        .exits(1)
        .says("violation: duty bring-back(Noor, Keeper, Saw, 2041-01-04)");
    shed.run(0, "audit", &["--export", "history.eflint", "--html", "report.html"]).exits(1).says("It is 2041-01-05");
    assert!(shed.net.sandbox.read("history.eflint").contains("+today(2041-01-05)."));
    shed.net.run(0, &["run", "history.eflint"]).exits(1).says("Verdict: 1 duty violation");
}

#[test]
fn nobody_can_take_over_a_name_and_a_full_list_stops_only_its_own_key() {
    let shed = Shed::open("");
    let other_account = format!("--party=Noor={}", address(STRANGER));
    shed.run(KEEPER, "send", &["enrol(Keeper, Noor)", &other_account]).exits(2).says("only that party can move it");
    shed.run(KEEPER, "send", &["enrol(Keeper, Zed)"]).exits(2).says("give its account with `--party");
    for name in ["Noor", "Pim", "Zed", &address(NOOR)] {
        shed.run(STRANGER, "send", &[&format!("take({name:?}, Keeper, Saw)")]).exits(2).says("is not the account of");
    }
    let own = format!("take({:?}, Keeper, Saw)", address(STRANGER));
    for day in 1..=2 {
        shed.run(STRANGER, "send", &[&own]).exits(0);
        shed.go_to_day(day);
    }
    shed.run(STRANGER, "send", &[&own]).exits(2).says("2 instances for each `user` and `tool`; `bring-back.capacity`");
    shed.run(NOOR, "send", &[&format!("take(Noor, Keeper, {:?})", "x".repeat(257))])
        .exits(2)
        .says("a name can have 256");
    shed.run(NOOR, "rebind", &[&format!("--party=Noor={}", address(5))]).exits(0);
    shed.run(5, "send", &["{ take(Noor, Keeper, Saw). take(Noor, Keeper, \"\"). }"]).exits(0);
    shed.run(STRANGER, "rebind", &[&format!("--party={}={}", address(STRANGER), address(5))]).exits(2);
    shed.run(0, "query", &["--party", &address(STRANGER)]).exits(0).says("Saw, 2041-01-05)");
    assert_eq!(shed.breaches(), [""; 0]);
}

#[test]
fn a_watcher_warns_once_reports_and_resumes_without_repeating() {
    let shed = Shed::open("");
    let watch = || {
        let ran = shed.run(
            STRANGER,
            "watch",
            &["--party", "Noor", "--warn-before", "2d", "--report", "--cursor", "cursor.json", "--once", "--json"],
        );
        let kinds = ran.exits(0).json_lines().into_iter().map(|notice| notice["kind"].clone());
        kinds.filter(|kind| kind != "act_enabled").collect::<Value>()
    };
    shed.run(NOOR, "send", &["take(Noor, Keeper, Saw)"]).exits(0);
    let expected: [(u64, &[&str]); 5] =
        [(1, &["duty_gained"]), (2, &["duty_due"]), (3, &[]), (6, &["duty_violated"]), (7, &[])];
    for (day, kinds) in expected {
        shed.go_to_day(day);
        assert_eq!(watch(), json!(kinds), "day {day}");
        assert_eq!(shed.emitted(&shed.address), usize::from(day > 3));
    }
}

#[test]
fn a_cursor_that_has_warned_still_opens() {
    let fixture = std::fs::read(repository("tests/formats/cursor-2.json")).expect("the fixture");
    let cursor = eflintc::ledger::Cursor::parse(&fixture).expect("it opens");
    assert_eq!(json!(cursor), serde_json::from_slice::<Value>(&fixture).expect("JSON"));
}

#[test]
fn forge_tests_a_scenario_with_dates_and_names() {
    let sandbox = Sandbox::with("shed.eflint", SHED);
    sandbox.write("eflint.toml", TERMS);
    let steps = "+today(2041-01-01). enrol(Keeper, \"Zoë\"). take(\"Zoë\", Keeper, Saw). +today(2041-02-01). restore(\"Zoë\", Saw).";
    sandbox.write("steps.eflint", steps);
    sandbox.run(&["build", "shed.eflint", "steps.eflint", "-o", "."]).exits(0);
    let mut forge = sandbox.program(sandbox.tool("forge"));
    command::Ran::of(forge.args(["test", "--offline", "--use", &sandbox.tool("solc")]))
        .exits(0)
        .says("[PASS] test_TheScenario");
}

#[test]
fn what_a_clock_or_an_open_type_cannot_follow_is_refused() {
    for ((was, is), steps, cause) in [
        (("today > due", "today == due"), "", "could end by time alone"),
        (("Creates member()", "Creates today(3)"), "", "is the clock, so no step can change it"),
        (("prevent = \"all\"", ""), "", "add it to `prevent`"),
        (("", ""), "+today(2027-01-02). +today(2027-01-01).", "cannot go back from 2027-01-02 to 2027-01-01"),
        (("", ""), "{ +today(2027-01-02). enrol(Keeper, Noor). }", "a step of its own"),
        (("", ""), "+today(2027-02-30).", "2027-02-30"),
    ] {
        let sandbox = Sandbox::with("shed.eflint", SHED.replace(was, is));
        sandbox.write("eflint.toml", TERMS.replace(was, is));
        sandbox.write("steps.eflint", steps);
        sandbox.run(&["verify", "shed.eflint", "steps.eflint"]).exits(2).says(cause);
    }
}

#[test]
fn an_act_that_can_take_no_new_value_is_warned_of_and_a_wide_one_is_described() {
    let sandbox = Sandbox::with("a.eflint", "Fact visitor\nAct enter Actor visitor Holds when True.\nenter(Ada).");
    sandbox.run(&["check", "a.eflint"]).exits(0).says("#reading tested.");
    sandbox.run(&["run", "a.eflint", "--reading", "tested"]).exits(0);
    let wide = "Fact bidder Identified by Ada\nFact sum Identified by 0..9000000000000\nBool sold\n\
                Act bid Actor bidder Related to sum Holds when sum >= 7000000000 Creates sold().";
    sandbox.write("b.eflint", wide);
    sandbox.run(&["search", "b.eflint", "--goal", "sold()"]).says("bid(Ada, 7000000000)");
}

#[test]
fn search_moves_the_clock_and_its_scenario_replays() {
    let (sandbox, loan) = (Sandbox::new(), example("recipes/deadline/loan.eflint"));
    let found = sandbox.run(&["search", &loan]).exits(1).says("+today(2027-01-16).");
    sandbox.write("found.eflint", found.stdout);
    sandbox.run(&["run", &loan, "found.eflint"]).exits(1).says("Verdict: 1 duty violation");
    sandbox
        .run(&["search", &loan, "--goal", "on-loan() && !on-loan()", "--depth", "3"])
        .says("The clock was moved only");
}

#[test]
fn random_steps_reach_newcomers_without_a_scenario() {
    let ran = Sandbox::new().run(&["verify", &example("recipes/newcomer/garden.eflint"), "--fuzz", "200"]).exits(0);
    assert!(!ran.stderr.contains("never took effect") && ran.stdout.contains("takePlot"), "{ran:?}");
}

#[test]
fn a_deployment_needs_the_one_who_admits_and_warns_of_a_name_in_a_rule() {
    let net = Net::new();
    net.sandbox.write(
        "shed.eflint",
        SHED.replace("Holds when True Creates member()", "Holds when user != Root Creates member()"),
    );
    net.sandbox.write("eflint.toml", TERMS);
    net.run(0, &["deploy", "shed.eflint"])
        .exits(2)
        .says("no account: \"Keeper\"")
        .says("no account to act from: \"Root\"");
}

#[test]
fn run_reads_an_address_as_the_contract_does_and_warns_of_a_var_that_is_every_value() {
    let (mixed, small) = (address(NOOR), address(NOOR).to_lowercase());
    let sandbox = Sandbox::with("shed.eflint", format!("{SHED} +member({mixed:?}). ?member({small:?})."));
    sandbox.write("eflint.toml", TERMS);
    sandbox.run(&["run", "shed.eflint"]).exits(0);
    sandbox.write("grace.eflint", "Var grace Identified by 0..30\nBool strict Holds when grace < 3.\n+grace(5).");
    sandbox.run(&["check", "grace.eflint"]).says("ranges over every possible `grace`");
}

#[test]
fn an_explanation_compares_dates_as_dates_and_lengths_of_time_as_numbers() {
    let scenario = example("recipes/deadline/scenario.eflint");
    for (goal, compared) in [
        ("today > 2027-05-01", "2027-03-16 with 2027-05-01"),
        ("2027-05-01 < today + 14", "2027-05-01 with 2027-03-30"),
        ("today - 2027-01-01 > 90", "74 with 90"),
    ] {
        Sandbox::new().run(&["explain", &scenario, "--goal", goal]).says(&format!("it compares {compared}"));
    }
}

#[test]
fn an_address_is_one_name_in_every_type_that_is_matched_with_an_actor() {
    let (mixed, small) = (address(NOOR), address(NOOR).to_lowercase());
    let text = "#reading tested.\nFact user\nFact suspect\nFact barred Identified by suspect\n\
                Act enter Actor user Holds when !(Exists barred: barred.suspect == user).";
    let sandbox = Sandbox::with("a.eflint", format!("{text} +barred({mixed:?}). ?!Enabled(enter({small:?}))."));
    sandbox.write(
        "eflint.toml",
        "version = 2\n[access]\nprevent = \"all\"\nstatable = [\"barred\"]\n[bounds]\nuser = \"any\"\nsuspect = \"any\"\n",
    );
    sandbox.run(&["run", "a.eflint"]).exits(0).says("1 query true");
    sandbox.run(&["verify", "a.eflint", "--fuzz", "40"]).exits(0);
}

#[test]
fn nobody_is_admitted_under_the_zero_address() {
    let (shed, nobody) = (Shed::open(""), Address::ZERO.to_string());
    let (phrase, account) = (format!("enrol(Keeper, {nobody:?})"), format!("--party={nobody}={}", address(STRANGER)));
    shed.run(KEEPER, "send", &[&phrase, &account]).exits(2).says("zero address");
    let enrol = |name: &str| {
        let arguments = (name.to_owned(), eflintc_test_chain::account(STRANGER).address()).abi_encode_params();
        let call = [&keccak256("enrol(string,address)")[..4], &arguments].concat();
        shed.net.raw(&address(KEEPER), Some(&shed.address), &call)["status"] == "0x1"
    };
    assert_eq!([enrol(&nobody), enrol("Zed")], [false, true]);
}

#[test]
fn a_compliant_step_succeeds_after_a_breach_by_time_and_a_refused_one_says_why() {
    let shed = Shed::open("");
    shed.run(NOOR, "send", &["take(Noor, Keeper, Saw)"]).exits(0);
    shed.go_to_day(30);
    shed.run(NOOR, "send", &["restore(Noor, Saw)", "--if-compliant"]).exits(0).says("violation: duty bring-back");
    shed.run(0, "query", &["--party", "Nour"]).exits(0).says("\"Nour\" has no account");

    let net = Net::new();
    net.sandbox.write(
        "shed.eflint",
        SHED.replace("Holds when True Creates bring-back", "Holds when member() Creates bring-back"),
    );
    net.sandbox.write("eflint.toml", TERMS);
    let strict = net.launch("deploy", "shed.eflint", &["Keeper", "Noor"]);
    net.run(NOOR, &["send", &strict, "take(Noor, Keeper, Saw)"])
        .exits(1)
        .says("the agreement prevents it")
        .says("member(Noor)");
}

#[test]
fn a_duty_that_nothing_watches_is_warned_of() {
    let text = "#reading tested.\nFact user\nFact member Identified by user\nBool late\n\
                Duty pay Holder user1 Claimant user2 Holds when member(user1) Violated when late()\n\
                Act join Actor user Holds when True Creates member()";
    let warns = |text: &str| {
        Sandbox::with("a.eflint", text).run(&["check", "a.eflint"]).exits(0).stderr.contains("no breach is reported")
    };
    assert_eq!([warns(&format!("{text}.")), warns(&format!("{text}, user."))], [true, false]);
}
