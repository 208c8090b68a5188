//! The ledger commands on nodes that lag, prune and limit, with other wallets, and with explorers.

#[path = "../support/command.rs"]
mod command;
#[path = "../support/manual.rs"]
mod manual;
#[path = "../support/net.rs"]
mod net;
#[path = "../support/packages.rs"]
mod packages;
#[path = "../support/seeds.rs"]
mod seeds;

mod chaos;
mod explorers;
mod habits;
mod hardhat;
mod reading;
mod replica;
mod safe;
mod sending;

use command::example;
use net::Net;
use serde_json::Value;

const AGENT: u128 = 0;
const INES: u128 = 1;
const JOOP: u128 = 2;
const PAY: &str = "pay-rent(Ines, Joop, 1)";

/// A tenancy in which Ines owes the first rent.
fn lease(net: &Net) -> String {
    let lease = net.launch("deploy", &example("tenancy/tenancy.eflint"), &["Ines", "Joop"]);
    net.run(AGENT, &["send", &lease, "month-begins(1)"]).exits(0);
    lease
}

/// The number of steps, none of which is a violation.
fn compliant_steps(net: &Net, agreement: &str) -> Value {
    net.run(AGENT, &["audit", agreement, "--json", "--no-cache"]).exits(0).json()["steps"].clone()
}
