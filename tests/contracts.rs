//! Generated contracts: that `verify` catches wrong ones, and that Foundry accepts the right ones.

#[path = "support/command.rs"]
mod command;
#[path = "support/net.rs"]
mod net;

use command::{Ran, Sandbox, eventually, example, repository};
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
        ("if (notEnabled)", "if (!notEnabled)", Some("violation")),
        ("header = _withInside(header, guest, true);", "", Some("inside(")),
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

/// The chain was made by the first release. Auditing it again takes the same generator output, the
/// same fixed contracts, and the first format of the record, ABI map and manifest.
#[test]
fn deployments_of_the_first_release_still_open() {
    let (net, fixture) = (Net::new(), |name: &str| {
        std::fs::read_to_string(repository("tests/formats").join(name)).expect("the fixture")
    });
    net.rpc("anvil_loadState", serde_json::json!([fixture("chain-1.hex").trim()]));
    let (lease, governed) = fixture("chain-1.addresses")
        .split_once(' ')
        .map(|(a, b)| (a.to_owned(), b.trim().to_owned()))
        .expect("two addresses");
    for contract in [&lease, &governed] {
        let audit = net.run(0, &["audit", contract, "--json"]).exits(1).json();
        assert_eq!((&audit["consistent"], &audit["steps"]), (&true.into(), &1.into()), "{audit}");
    }
    net.sandbox.write("signed.json", fixture("signature-1.json"));
    net.run(0, &["send", &lease, "pay(Ines, Joop)", "--signed", "signed.json"]).exits(0);
    net.sandbox.write("cursor.json", fixture("cursor-1.json"));
    let told =
        net.run(0, &["watch", &lease, "--party", "Ines", "--cursor", "cursor.json", "--once", "--json"]).json_lines();
    assert!(!told.is_empty() && told.iter().all(|notice| notice["kind"] != "duty_violated"), "{told:?}");
}
