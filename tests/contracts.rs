//! Generated contracts: that `verify` catches wrong ones, and that Foundry accepts the right ones.

#[path = "support/command.rs"]
mod command;
#[path = "support/net.rs"]
mod net;

use command::{Ran, Sandbox, eventually, example};
use eflintc_ledger::tools::Tools;
use eflintc_ledger::{Agreement, Build, Compiler, Stage};
use eflintc_model::Program;
use eflintc_test_chain::{Kit, Options, Revm, verify};
use net::{Net, address, key};

const DOOR: &str = "Fact guest Identified by Ines, Joop Fact inside Identified by guest
    Act enter Actor guest Holds when !inside() Creates inside().";

fn door() -> (Agreement, Stage, Compiler) {
    let program = Program::parse(DOOR).expect("a correct program");
    let stage = Stage::survey(&program).expect("it runs").remove(0);
    (Agreement::new(program, Default::default()), stage, Compiler::new(Tools::default()).expect("solc"))
}

#[test]
fn verify_catches_a_wrong_contract() {
    let (agreement, stage, compiler) = door();
    let (kit, right) = (Kit::new(&compiler).expect("a kit"), agreement.generate(&stage, None).expect("a contract"));
    let faults = [
        ("", "", None),
        ("if (!enabled)", "if (enabled)", Some("violation")),
        ("_createInside(guest);", "", Some("inside(")),
        ("emit ActionViolation(", "if (serial == 999) emit ActionViolation(", Some("violation")),
        ("revert Unauthorized(", "if (block.number == type(uint64).max) revert Unauthorized(", Some("unauthorised")),
    ];
    let contracts = faults.map(|(correct, wrong, _)| {
        let mut contract = right.clone();
        assert!(contract.source.contains(correct), "no {correct:?} in:\n{}", contract.source);
        contract.source = contract.source.replace(correct, wrong);
        contract
    });
    Build::prepare(&contracts, &compiler).expect("solc runs");
    for (contract, (_, wrong, expected)) in contracts.into_iter().zip(faults) {
        let stages = [(stage.clone(), Build::compile(contract, &compiler).expect("it compiles"))];
        let report =
            verify(&agreement, &stages, &kit, &mut Revm::default(), Options { fuzz: 100, seed: 1 }, &mut |_, _, _| {})
                .expect("it runs");
        match (report.disagreement, expected) {
            (Some(found), Some(expected)) => assert!(
                found.description.contains(expected) && found.steps <= 2 && Program::parse(&found.scenario).is_ok(),
                "{wrong}: {}\n{}",
                found.description,
                found.scenario
            ),
            (found, expected) => assert_eq!(found.is_some(), expected.is_some(), "{wrong}"),
        }
    }
}

#[test]
fn a_split_contract_agrees_too() {
    let (agreement, stage, compiler) = door();
    let whole = agreement.generate(&stage, None).expect("a contract");
    let build = Build::compile(agreement.generate(&stage, Some(whole.weight * 2 / 3)).expect("parts"), &compiler)
        .expect("it compiles");
    assert!(!build.parts.is_empty());
    let report = verify(
        &agreement,
        &[(stage, build)],
        &Kit::new(&compiler).expect("a kit"),
        &mut Revm::default(),
        Options { fuzz: 100, seed: 2 },
        &mut |_, _, _| {},
    );
    assert_eq!(report.expect("it runs").disagreement.map(|found| found.description), None);
}

#[test]
fn forge_builds_and_deploys_it_and_cast_decodes_a_violation() {
    let net = Net::new();
    let (sandbox, key, url) = (&net.sandbox, key(1), &*net.anvil.url);
    sandbox.write("door.eflint", DOOR);
    sandbox.run(&["build", "door.eflint", "-o", "."]).exits(0);
    let (solc, foundry) = (sandbox.tool("solc"), |tool: &str, arguments: &[&str]| {
        Ran::of(sandbox.program(sandbox.tool(tool)).args(arguments)).exits(0)
    });
    let built = foundry("forge", &["build", "--offline", "--use", &solc]);
    assert!(!format!("{}{}", built.stdout, built.stderr).to_lowercase().contains("warning"), "{built:?}");
    let artifact: serde_json::Value = sandbox.read("out/Door.sol/Door.json").parse().expect("JSON");
    assert_eq!(
        artifact["bytecode"]["object"].as_str().map(|code| code.trim_start_matches("0x")),
        Some(sandbox.read("Door.bin").trim().trim_start_matches("0x"))
    );
    foundry(
        "forge",
        &[
            "script",
            "script/DeployDoor.s.sol",
            "--offline",
            "--use",
            &solc,
            "--broadcast",
            "--slow",
            "--rpc-url",
            url,
            "--private-key",
            &key,
        ],
    );
    let contract = address(1).parse::<alloy::primitives::Address>().expect("an address").create(0).to_string();
    let enter = || {
        foundry("cast", &["send", &contract, "enter(uint256)", "1", "--json", "--rpc-url", url, "--private-key", &key])
            .json()
    };
    assert!(enter()["logs"][1].is_null());
    let violation = enter()["logs"][1].clone();
    assert_eq!(
        violation["topics"][0],
        foundry("cast", &["sig-event", "ActionViolation(uint256,uint256,string,int256[])"]).stdout.trim()
    );
    foundry("cast", &["decode-abi", "data()(uint256,string,int256[])", violation["data"].as_str().expect("data")])
        .says("\"enter\"")
        .says("[1]");
    let audit = net.run(0, &["audit", &contract, "--json"]).exits(1).json();
    assert_eq!(
        (&audit["consistent"], &audit["source"], &audit["steps"]),
        (&true.into(), &"confirmed".into(), &2.into()),
        "{audit}"
    );
}

#[test]
fn forge_tests_the_scenario_and_deploys_an_opening_state_under_version_2() {
    let net = Net::new();
    let sandbox = &net.sandbox;
    sandbox.write("door.eflint", format!("{DOOR} +inside(Joop)."));
    sandbox.write("steps.eflint", "enter(Ines). enter(Joop). -inside(Joop).");
    sandbox.write("eflint.toml", "version = 2\n[access]\nstatable = [\"inside\"]\n");
    sandbox.run(&["build", "door.eflint", "steps.eflint", "-o", "."]).exits(0);
    assert!(sandbox.read("Door.abi.ts").contains("export const doorAbi = ["));
    let forge = |arguments: &[&str]| {
        let mut forge = sandbox.program(sandbox.tool("forge"));
        Ran::of(forge.args(arguments).args(["--offline", "--use", &sandbox.tool("solc")]).env("PARTY_JOOP", address(2)))
    };
    forge(&["test"]).exits(0).says("[PASS] test_TheScenario");
    forge(&["script", "script/DeployDoor.s.sol", "--broadcast", "--rpc-url", &net.anvil.url, "--private-key", &key(1)])
        .exits(0)
        .says("RECORDER is not set");
    let contract = address(1).parse::<alloy::primitives::Address>().expect("an address").create(0).to_string();
    net.run(2, &["send", &contract, "enter(Joop)"]).exits(1).says("violation");
    net.run(0, &["audit", &contract]).exits(1).says("History: confirmed. Code: confirmed. Source: confirmed.");
}

#[test]
fn version_2_names_each_key_that_a_scenario_needs_before_solc_starts() {
    let sandbox = Sandbox::with("door.eflint", DOOR);
    sandbox.write("steps.eflint", "+inside(Ines).\n{ enter(Ines). enter(Joop). }");
    sandbox.write("eflint.toml", "version = 2");
    let refused =
        Ran::of(sandbox.command(&["verify", "door.eflint", "steps.eflint", "--offline"]).env("EFLINTC_CACHE", "empty"));
    refused.exits(2).says("add `inside` to `statable`").says("steps.eflint:2").says("`batches = true`");
}

#[test]
fn an_upgraded_manifest_keeps_its_comments_and_offers_what_it_did() {
    let sandbox = Sandbox::with(
        "club.eflint",
        "Fact member Fact fee Identified by member * int Event due Syncs with pay(Ines) Physical pay Actor member.",
    );
    sandbox.write("steps.eflint", "+fee(Joop, 3). due().");
    sandbox.write("eflint.toml", "version = 1 # old\n\n[agreement]\n# ours\nsources = [\"club.eflint\"]\n");
    sandbox.run(&["init", "--upgrade", "club.eflint", "steps.eflint"]).exits(0);
    insta::assert_snapshot!(sandbox.read("eflint.toml"));
    sandbox.run(&["verify", "club.eflint", "steps.eflint"]).exits(0).says("2 steps");
    sandbox.run(&["init", "--upgrade"]).exits(2).says("newest version already");
}

#[test]
fn verify_warns_when_it_has_tested_nothing() {
    let sandbox = Sandbox::with("door.eflint", DOOR);
    sandbox.run(&["verify", "door.eflint"]).exits(0).says("nothing that an act does was tested");
    assert!(!sandbox.run(&["verify", "door.eflint", "--fuzz", "9"]).exits(0).stderr.contains("warning"));
}

#[test]
fn code_grows_in_proportion_to_the_agreement() {
    let lines = |procedures: usize| {
        let each = (0..procedures).map(|n| {
            let name: String = n.to_string().bytes().map(|digit| char::from(digit - b'0' + b'a')).collect();
            format!(
                "Fact late-{name} Identified by guest Duty owes-{name} Holder guest Claimant guest' Violated when late-{name}(guest)
                 Act ask-{name} Actor guest Recipient guest' Holds when !owes-{name}() Creates owes-{name}()\n"
            )
        });
        let program = Program::parse(&format!("Fact guest Identified by Ines, Joop {}.", each.collect::<String>()))
            .expect("correct");
        let agreement = Agreement::new(program, Default::default());
        let contract = agreement.generate(&agreement.last_stage().expect("it runs"), None).expect("a contract");
        (contract.source.lines().count(), contract.map.parts.len())
    };
    let ((few, _), (many, parts)) = (lines(20), lines(200));
    assert!(many < 10 * few && parts > 2, "{few} lines become {many}, in {parts} parts");
}

#[test]
fn the_examples_agree_on_anvil_and_cost_what_they_did() {
    for name in ["tenancy", "consent", "election", "haulage"] {
        let report = Sandbox::new()
            .run(&[
                "verify",
                &example(&format!("{name}/scenario.eflint")),
                "--chain",
                "anvil",
                "--fuzz",
                "50",
                "--json",
            ])
            .exits(0)
            .json();
        let calls = report["gas"]["calls"]
            .as_array()
            .expect("calls")
            .iter()
            .map(|call| format!("{:>7} {}\n", call["gas"].to_string(), call["call"].as_str().expect("a call")));
        insta::assert_snapshot!(
            format!("gas_of_{name}"),
            format!("{:>7} bytes of code\n{}", report["code_size"].to_string(), calls.collect::<String>())
        );
    }
}

#[test]
fn a_view_that_runs_out_of_gas_is_a_refusal_and_no_disagreement() {
    let text = "Fact n Identified by 1..600 Bool ready Fact odd Identified by Odd
        Holds when ready() && (Exists n1, n2: n1 * n2 % 7 == 0 && n1 * n2 % 14 == 1). +ready().";
    Sandbox::with("slow.eflint", text).run(&["verify", "slow.eflint"]).exits(2).says("a view does not fit on a chain");
}

#[test]
fn init_writes_a_manifest_that_build_reads() {
    let sandbox = Sandbox::with("club.eflint", "Fact member Fact fee Identified by member * int. +fee(Ines, 3).");
    sandbox.run(&["init", "club.eflint"]).exits(0);
    sandbox.run(&["init", "club.eflint"]).exits(2);
    sandbox.run(&["verify", "--fuzz", "50"]).exits(0);
    sandbox.write("eflint.toml", sandbox.read("eflint.toml").replace("[bounds]", "[bonds]"));
    sandbox.run(&["build"]).exits(2).says("bonds").says("eflint.toml:");
}

#[test]
fn a_missing_node_or_network_is_one_clear_message() {
    let sandbox = Sandbox::with("door.eflint", DOOR);
    let verify = |settings: &[(&str, &str)]| {
        Ran::of(
            sandbox
                .command(&["verify", "door.eflint"])
                .env("EFLINTC_CACHE", "cache")
                .env("HOME", sandbox.path(""))
                .envs(settings.iter().copied()),
        )
        .exits(3)
    };
    verify(&[("PATH", "")]).says("install Node.js");
    verify(&[("EFLINTC_OFFLINE", "true"), ("PATH", "")]).says("`--offline` forbids");
    let closed = std::net::TcpListener::bind("127.0.0.1:0").and_then(|free| free.local_addr()).expect("a port");
    verify(&[("npm_config_registry", &format!("http://{closed}")), ("npm_config_fetch_retries", "0")])
        .says("is the npm registry reachable?");
}

#[cfg(unix)]
#[test]
fn ctrl_c_stops_anvil() {
    use std::os::unix::fs::PermissionsExt as _;
    let sandbox = Sandbox::with("door.eflint", DOOR);
    sandbox.write(
        "anvil",
        format!("#!/bin/sh\necho $$ > pid.new; mv pid.new pid\nexec '{}' \"$@\"\n", sandbox.tool("anvil")),
    );
    std::fs::set_permissions(sandbox.path("anvil"), std::fs::Permissions::from_mode(0o755)).expect("a script");
    let mut verify = sandbox
        .command(&["verify", "door.eflint", "--chain", "anvil", "--anvil", "./anvil", "--fuzz", "100000"])
        .spawn()
        .expect("it starts");
    let signal = |signal: &str, process: &str| {
        Ran::of(sandbox.program("sh").args(["-c", "kill \"$0\" \"$1\"", signal, process.trim()])).code == 0
    };
    eventually("anvil runs", || sandbox.path("pid").exists());
    assert!(signal("-INT", &verify.id().to_string()));
    assert_eq!(verify.wait().expect("it ends").code(), Some(130));
    assert!(!signal("-0", &sandbox.read("pid")));
}
