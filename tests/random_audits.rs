//! Audits under seeded attack: by parties who send anything, and by whoever alters what is stored.
//!
//! `EFLINTC_TEST_SEEDS=0..50` runs more than the usual slice.

#[path = "support/command.rs"]
mod command;
#[path = "support/generator/mod.rs"]
mod generator;
#[path = "support/manifests.rs"]
mod manifests;
#[path = "support/net.rs"]
mod net;
#[path = "support/seeds.rs"]
mod seeds;

use std::collections::BTreeMap;
use std::time::Duration;

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, B256, Bytes, I256, U256, keccak256};
use alloy::sol_types::{SolCall as _, SolValue as _};
use eflintc::ledger::{Audit, AuditOptions, Fees, Journal, Ledger, Plan, Sender, audit};
use eflintc::{AbiMap, Compiler, Error, Node, Tools};
use eflintc_ledger::abi::{IAgreement, Phrase};
use eflintc_model::Program;
use eflintc_solidity::{Passed, RECORDER, TypeAbi};
use eflintc_test_chain::account;
use net::{Answer, Net, address, proxy, with_record};
use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

const CALLS: usize = 120;
/// The parties share these accounts in turn, and the next one is an outsider's.
const ACCOUNTS: u128 = 5;

fn audited(url: &str, contract: Address) -> Result<Audit, Error> {
    let ledger = Ledger::new(Node::connect(url, Duration::from_secs(60))?, Tools::default(), Default::default())?;
    audit(&ledger, contract, &AuditOptions::default())
}

/// Makes calls as someone would who has read the ABI and means harm.
struct Rogue<'a> {
    map: &'a AbiMap,
    random: ChaCha8Rng,
}

impl Rogue<'_> {
    fn values(&mut self, ty: &TypeAbi) -> Vec<I256> {
        let each = ty.arguments().map(|column| {
            let domain = self.map.find(&column.ty).map(TypeAbi::domain).unwrap_or_default();
            let position = self.random.random_range(0..domain.len().clamp(1, 5));
            let usual = match column.passed {
                Passed::Position => position as i64,
                _ if domain.len() > 100 => position as i64,
                _ => domain.nth(position).unwrap_or(0),
            };
            match self.random.random_range(0..if domain.len() > 100 { 12 } else { 120 }) {
                0 | 1 => I256::unchecked_from(i64::MAX),
                2 => I256::unchecked_from(i64::MIN),
                3 => [I256::MAX, I256::MIN, I256::ONE << 64][self.random.random_range(0..3)],
                _ => I256::unchecked_from(usual),
            }
        });
        each.collect()
    }

    fn phrase(&mut self, ty: &TypeAbi) -> Phrase {
        let triggers = ty.perform.is_some() && (ty.state.is_none() || self.random.random_bool(0.8));
        let operation = if triggers { 3 } else { [0, 0, 0, 1, 2][self.random.random_range(0..5)] };
        Phrase { operation, kind: U256::from(ty.kind), values: self.values(ty) }
    }

    fn call(&mut self) -> Option<Vec<u8>> {
        let offered: Vec<&TypeAbi> =
            self.map.types.iter().filter(|ty| ty.perform.is_some() || ty.state.is_some()).collect();
        let acts: Vec<&TypeAbi> = offered.iter().copied().filter(|ty| ty.perform.is_some()).collect();
        let pool = if self.random.random() { &offered } else { &acts };
        let types: Vec<&TypeAbi> =
            (0..self.random.random_range(1..=3)).filter_map(|_| pool.choose(&mut self.random).copied()).collect();
        let mut phrases: Vec<Phrase> = types.iter().map(|ty| self.phrase(ty)).collect();
        Some(match self.random.random_range(0..20) {
            0 => {
                let party = U256::from(self.map.parties().nth(self.random.random_range(0..3)).unwrap_or(RECORDER));
                IAgreement::moveAccountCall { party, account: account(self.random.random_range(0..ACCOUNTS)).address() }
                    .abi_encode()
            }
            1 => {
                IAgreement::loadCall { sequence: U256::ONE, record: Bytes::new(), bindings: Vec::new(), facts: phrases }
                    .abi_encode()
            }
            2..8 => {
                phrases.splice(..0, self.random.random_bool(0.2).then(Phrase::compliant_only));
                IAgreement::performCall { phrases }.abi_encode()
            }
            _ => {
                let (ty, phrase) = (types.first()?, &phrases[0]);
                let (signature, leading) = match phrase.operation {
                    3 => (ty.signature(&ty.perform.as_ref()?.function, &[]), None),
                    operation => {
                        (ty.signature(&ty.state.as_ref()?.function, &["uint8"]), Some(I256::unchecked_from(operation)))
                    }
                };
                let words = leading.iter().chain(&phrase.values).flat_map(I256::to_be_bytes::<32>);
                keccak256(signature)[..4].iter().copied().chain(words).collect()
            }
        })
    }
}

/// Returns how many steps the contract took, or why the agreement has no contract.
fn besiege(net: &Net, seed: u64) -> Result<u64, Error> {
    let program = Program::parse(&generator::generate(seed, 3, false, true).text())?;
    let manifest = manifests::generate(seed, 1 + (seed % 2) as u32, &program);
    let (agreement, mut compiler) = (manifests::with_manifest(program, &manifest), Compiler::new(Tools::default())?);
    let stage = agreement.last_stage()?;
    compiler.settings.via_ir = false;
    let build =
        agreement.build(&stage, &compiler).or_else(|_| agreement.build(&stage, &Compiler::new(Tools::default())?))?;
    let map = &build.contract.map;
    let owners = [RECORDER].into_iter().chain(map.parties().take(64)).zip((0..ACCOUNTS).cycle());
    let accounts = owners.map(|(party, who)| (party, account(who).address())).collect();
    let plan = Plan {
        agreement: &agreement,
        stage: &stage,
        build: &build,
        accounts,
        relay: None,
        registry: None,
        amends: None,
    };
    let ledger = Ledger::new(net.node.clone(), Tools::default(), Default::default())?;
    let sender = Sender { ledger: &ledger, key: account(0), fees: Fees::default() };
    let mut journal = Journal::open(&sender, &plan.identity())?;
    let contract = plan.carry_out(&mut journal, &plan.accounts)?.0;
    journal.finish();

    let (mut rogue, mut senders) = (Rogue { map, random: ChaCha8Rng::seed_from_u64(seed) }, BTreeMap::new());
    for data in (0..CALLS).filter_map(|_| rogue.call()) {
        let is_taken = |from: &Address| {
            net.node
                .call(Some(*from), Some(contract), &data.clone().into(), BlockNumberOrTag::Latest)
                .is_ok_and(|result| result.is_ok())
        };
        if let Some(from) = (0..=ACCOUNTS).rev().map(|who| account(who).address()).find(is_taken) {
            let receipt = net.raw(&from.to_string(), Some(&contract.to_string()), &data);
            senders.insert(serde_json::from_value::<B256>(receipt["transactionHash"].clone()).expect("a hash"), from);
        }
    }
    let report =
        audited(&net.anvil.url, contract).unwrap_or_else(|error| panic!("seed {seed} cannot be audited: {error}"));
    assert!(report.consistent, "seed {seed}: {:?}", report.findings);
    let is_warned = agreement.hazards(&stage, map)?.iter().any(|warning| warning.message.contains("syncs with"));
    for entry in report.history.iter().filter(|entry| entry.step.is_some()) {
        assert!(
            entry.accounts.iter().all(|consent| consent.account == senders[&entry.place.transaction]),
            "seed {seed}"
        );
        for breach in entry.violations.iter().filter(|breach| breach.kind == "act") {
            let has_sent = entry.accounts.iter().any(|consent| Some(&consent.party) == breach.party.as_ref());
            assert!(
                has_sent || is_warned && breach.caused_by.is_some(),
                "seed {seed} blames {:?} for {}",
                breach.party,
                entry.text
            );
        }
    }
    Ok(report.steps)
}

#[test]
fn whatever_a_contract_accepts_audits_as_consistent_and_blames_only_who_asked() {
    let (net, seeds) = (Net::new(), seeds::given_or("2..8"));
    let steps: u64 = seeds
        .iter()
        .filter_map(|&seed| besiege(&net, seed).inspect_err(|why| println!("seed {seed}: {why}")).ok())
        .sum();
    assert!(steps > 15 * seeds.len() as u64, "only {steps} steps were taken");
}

/// Changes one hexadecimal digit of a quantity or of data.
fn garble(text: &mut Value, random: &mut ChaCha8Rng) {
    let mut digits = text.as_str().expect("hexadecimal").as_bytes().to_vec();
    if digits.len() > 2 {
        // The end of a word is where the values are.
        let word = random.random_range(0..(digits.len() - 2).div_ceil(64));
        let position = (2 + word * 64 + 63 - [0, 0, 1, random.random_range(0..64)][random.random_range(0..4)])
            .min(digits.len() - 1);
        digits[position] = if digits[position] == b'1' { b'2' } else { b'1' };
    }
    *text = String::from_utf8_lossy(&digits).into();
}

/// A node that shows one log of the contract, or the transaction that created it, altered.
fn altering(net: &Net, lease: &str, mut random: ChaCha8Rng) -> String {
    let logs =
        net.rpc("eth_getLogs", json!([{ "address": lease, "fromBlock": "0x0" }])).as_array().cloned().expect("logs");
    let (victim, field) = match random.random_range(0..4) {
        0 => (net.rpc("eth_getTransactionByHash", json!([logs[0]["transactionHash"]])), "/input".to_owned()),
        choice => {
            let log = logs.choose(&mut random).expect("there are logs").clone();
            let topic = format!("/topics/{}", log["topics"].as_array().map_or(0, Vec::len) - 1);
            (log, if choice == 1 { topic } else { "/data".into() })
        }
    };
    let mut forged = victim.clone();
    garble(forged.pointer_mut(&field).expect("the field"), &mut random);
    proxy(&net.anvil.url, move |_, forward| {
        let mut answer = forward();
        let list = if answer["result"].is_array() { "/result" } else { "/result/transactions" };
        let items = answer.pointer_mut(list).and_then(Value::as_array_mut).into_iter().flatten();
        items.filter(|item| **item == victim).for_each(|item| *item = forged.clone());
        Answer::Body(answer)
    })
}

fn forging_record(net: &Net, random: &mut ChaCha8Rng) -> String {
    let (choice, stranger) = (random.random_range(0..6), account(4).address());
    with_record(net, move |record| match choice {
        0 => record.files[0].1 = record.files[0].1.replace("Violated when overdue", "Violated when !overdue"),
        1 => record.files[0].1 = record.files[0].1.replace("+in-residence().", ""),
        2 => record.accounts.values_mut().take(1).for_each(|account| *account = stranger),
        3 => record.map.names.swap(0, 1),
        4 => record.relay = stranger,
        _ => record.files[1].1 = record.files[1].1.replace("give-notice", "report"),
    })
}

#[test]
fn no_alteration_that_changes_a_verdict_or_an_account_passes() {
    let net = Net::new();
    let lease = net.launch("deploy", &command::example("tenancy/tenancy.eflint"), &["Ines", "Joop"]);
    net.run(2, &["rebind", &lease, &format!("--party=Joop={}", address(3))]).exits(0);
    for (who, phrase) in
        [(0, "month-begins(1)"), (1, "pay-rent(Ines, Joop, 2)"), (0, "grace-ends(1)"), (3, "repair(Joop, Ines, Roof)")]
    {
        net.run(who, &["send", &lease, phrase]).says("Recorded");
    }
    let contract: Address = lease.parse().expect("an address");
    let honest = audited(&net.anvil.url, contract).expect("an audit");
    let map = honest.state.version().codec.map.clone();
    let views = map.types.iter().filter(|ty| ty.stores[0]).flat_map(|ty| {
        let rows = ty.columns.iter().fold(vec![Vec::new()], |rows, column| {
            let values = map.find(&column.ty).expect("its type").domain();
            rows.iter()
                .flat_map(|row| {
                    values.iter().map(|value| [row.clone(), value.abi_encode()].concat()).collect::<Vec<_>>()
                })
                .collect()
        });
        rows.into_iter().map(|row| [&keccak256(ty.signature(&ty.holds, &[]))[..4], &row].concat())
    });
    let accounts = map
        .parties()
        .chain([RECORDER])
        .map(|party| IAgreement::accountOfCall { party: U256::from(party) }.abi_encode());
    let questions: Vec<Bytes> = views.chain(accounts).map(Bytes::from).collect();
    let answers = || {
        Vec::from_iter(
            questions.iter().map(|data| net.rpc("eth_call", json!([{ "to": lease, "data": data }, "latest"]))),
        )
    };
    let (true_answers, mut caught) = (answers(), 0);
    let seeds = seeds::given_or("0..32");
    for &seed in &seeds {
        let (mut random, snapshot) = (ChaCha8Rng::seed_from_u64(seed), net.rpc("evm_snapshot", json!([])));
        let url = match seed % 4 {
            0 => {
                let of_account = U256::from_be_bytes(
                    keccak256((U256::from(random.random_range(0..2_u8)), U256::ZERO).abi_encode()).0,
                );
                let slot = [of_account, U256::from(2), U256::from(2), U256::from(3)][random.random_range(0..4)];
                let word: U256 = serde_json::from_value(net.rpc("eth_getStorageAt", json!([lease, slot, "latest"])))
                    .expect("a word");
                net.rpc(
                    "anvil_setStorageAt",
                    json!([lease, slot, B256::from(word ^ U256::ONE << random.random_range(0..128_usize))]),
                );
                net.rpc("evm_mine", json!([]));
                net.anvil.url.clone()
            }
            1 => forging_record(&net, &mut random),
            _ => altering(&net, &lease, random),
        };
        match audited(&url, contract).ok().filter(|report| report.consistent) {
            Some(report) => {
                assert_eq!(json!(report.history), json!(honest.history), "seed {seed} passes with another history");
                assert_eq!(answers(), true_answers, "seed {seed} passes with another state");
            }
            None => caught += 1,
        }
        net.rpc("evm_revert", json!([snapshot]));
    }
    assert!(caught * 3 >= seeds.len() * 2, "only {caught} alterations made a difference");
}
