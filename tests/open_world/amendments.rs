//! What an amendment does with names, accounts and times.

use crate::net::{Net, address};
use crate::{KEEPER, NOOR, PIM, SHED, STRANGER, Shed};

const GOVERNANCE: &str = "[governance]\nthreshold = 2\nvoters = [\"Keeper\", \"Pim\"]\n";

#[test]
fn names_accounts_and_reported_breaches_are_carried_through_an_amendment() {
    let shed = Shed::open(GOVERNANCE);
    shed.run(NOOR, "send", &["take(Noor, Keeper, Saw)"]).exits(0);
    shed.go_to_day(5);
    shed.run(STRANGER, "send", &[&format!("take({:?}, Keeper, Axe)", address(STRANGER))]).exits(0);
    shed.run(STRANGER, "send", &["--report"]).exits(0).says("Reported");
    shed.net.sandbox.write("shed.eflint", SHED.replace("today + 3", "today + 7"));
    shed.net.sandbox.write("migration.eflint", "+bring-back(Noor, Keeper, Rake, old-today + 1).");
    shed.run(0, "amend", &["shed.eflint", "--migration", "migration.eflint"])
        .exits(2)
        .says("cannot read or state the clock");
    let proposed = shed.run(0, "amend", &["shed.eflint", "--json"]).exits(0).json();
    let successor = proposed["address"].as_str().expect("an address");
    shed.net.run(KEEPER, &["ratify", successor]).exits(0);
    shed.go_to_day(12);
    shed.net.run(PIM, &["ratify", successor]).exits(0).says("is in force");
    shed.run(NOOR, "send", &["restore(Noor, Saw)"]).exits(0);
    shed.run(STRANGER, "send", &["--report"]).exits(0).says("Axe");
    assert_eq!([&shed.address, successor].map(|contract| shed.emitted(contract)), [1, 1]);
    assert_eq!(
        shed.breaches(),
        ["2041-01-05 Noor".to_owned(), format!("2041-01-10 {}", address(STRANGER).to_lowercase())]
    );
}

#[test]
fn moments_cannot_change_their_unit_unnoticed() {
    let shed = Shed::open(GOVERNANCE);
    let sandbox = &shed.net.sandbox;
    sandbox.write("eflint.toml", sandbox.read("eflint.toml").replace("[bounds]", "unit = \"hour\"\n[bounds]"));
    shed.run(0, "amend", &["shed.eflint"]).exits(2).says("the unit of the clock has changed");
    sandbox.write("shed.eflint", SHED.replace("today > due", "today > 2041-03-01"));
    sandbox.run(&["build", "shed.eflint"]).exits(2).says("write `2041-03-01 * 24`");
}

#[test]
fn the_clock_cannot_move_west() {
    let shed = Shed::open(GOVERNANCE);
    let terms = shed.net.sandbox.read("eflint.toml");
    for (offset, code) in [("-05:00", 2), ("+01:00", 0)] {
        shed.net.sandbox.write("eflint.toml", terms.replace("[bounds]", &format!("offset = {offset:?}\n[bounds]")));
        let ran = shed.run(0, "amend", &["shed.eflint"]).exits(code);
        assert_eq!(ran.stderr.contains("its time would go back"), code == 2, "{ran:?}");
    }
}

/// An agreement in force with a list of any names.
struct Register {
    net: Net,
    address: String,
}

impl Register {
    const TEXT: &str = "#reading tested.
Fact clerk Identified by Keeper, Pim
Fact name
Fact noted Identified by name
Fact crowded Identified by clerk Holds when (Exists noted: noted.name != Nobody)
Act note Actor clerk Related to name Holds when True Creates noted().
";

    fn terms(capacity: u32) -> String {
        format!(
            "version = 2\n[access]\nprevent = \"all\"\n[bounds]\nname = \"any\"\nnoted = {{ capacity = {capacity} }}\n{GOVERNANCE}"
        )
    }

    fn open() -> Self {
        let net = Net::new();
        net.sandbox.write("a.eflint", Self::TEXT);
        net.sandbox.write("eflint.toml", Self::terms(4));
        let register = Self { address: net.launch("propose", "a.eflint", &["Keeper", "Pim"]), net };
        (1..=2).for_each(|who| _ = register.net.run(who, &["ratify", &register.address]).exits(0));
        register
    }

    fn note(&self, name: &str) {
        self.net.run(1, &["send", &self.address, &format!("note(Keeper, {name:?})")]).exits(0);
    }

    /// Proposes what the sandbox now has.
    fn amend(&self) -> String {
        let proposed = self.net.run(0, &["amend", &self.address, "a.eflint", "--json"]).exits(0).json();
        proposed["address"].as_str().expect("an address").to_owned()
    }
}

#[test]
fn a_latecomer_cannot_push_an_earlier_fact_out_of_a_smaller_list() {
    let register = Register::open();
    register.note("Zed");
    register.note("Yan");
    register.net.sandbox.write("eflint.toml", Register::terms(2));
    let successor = register.amend();
    // The source has this name, so it comes before the others.
    register.note("Nobody");
    register.net.run(1, &["ratify", &successor]).exits(0).says("dropped: +noted(Nobody)");
    register.net.run(2, &["ratify", &successor]).exits(0).says("is in force");
    register.net.run(0, &["query", &register.address, "noted(Zed) && noted(Yan)"]).exits(0);
    register.net.run(0, &["audit", &register.address]).says("The ledger is consistent");
}

#[test]
fn a_party_who_waits_does_not_confirm_a_loss_that_came_later() {
    let register = Register::open();
    register.note("Zed");
    register.net.sandbox.write("eflint.toml", Register::terms(1));
    let (net, successor) = (&register.net, register.amend());
    let before = net.nonce(2);
    let waited = std::thread::scope(|scope| {
        let waiting = scope.spawn(|| net.run(2, &["ratify", &successor, "--wait"]));
        crate::command::eventually("it has approved", || net.nonce(2) > before);
        register.note("Yan");
        net.run(1, &["ratify", &successor]).exits(0);
        waiting.join().expect("it ends")
    });
    waited.exits(1).says("more would be dropped now, such as +noted(Yan)");
    net.run(2, &["ratify", &successor]).exits(0).says("is in force");
}

#[test]
fn an_address_still_counts_once_its_type_becomes_an_actor() {
    let (register, mixed) = (Register::open(), address(STRANGER));
    register.note(&mixed);
    register.net.sandbox.write("a.eflint", format!("{}Act object Actor name Holds when noted().", Register::TEXT));
    let successor = register.amend();
    (1..=2).for_each(|who| _ = register.net.run(who, &["ratify", &successor]).exits(0));
    register.net.run(STRANGER, &["send", &register.address, &format!("object({mixed:?})"), "--if-compliant"]).exits(0);
    register.net.run(0, &["audit", &register.address]).exits(0);
}
