//! L4: proofs, legal models, and use in agreements.

#[path = "support/command.rs"]
mod command;
#[path = "support/manual.rs"]
mod manual;

use command::{Ran, Sandbox, example};
use serde_json::{Value, json};

fn text_of(name: &str) -> String {
    std::fs::read_to_string(example(name)).expect("the example is there")
}

fn on(text: &str, arguments: &[&str]) -> Ran {
    Sandbox::with("rules.l4", text).run(&[arguments, &["rules.l4"]].concat())
}

fn verdicts(text: &str, options: &[&str]) -> Value {
    on(text, &[&["prove", "--json"], options].concat()).json()["assertions"]
        .as_array()
        .expect("a list")
        .iter()
        .map(|one| one["verdict"].clone())
        .collect()
}

#[test]
fn speed_limits_are_functional_only_once_ranked() {
    let repaired = text_of("l4/speed_limits.l4");
    let unranked = repaired.replace("restrict", "unknown");
    on(&unranked, &["prove"]).exits(1).says("countermodel").says("limit car day road 130").says("isHighway road");
    on(&repaired.replace("{subjectTo: workday}", "{despite: workday}"), &["prove"])
        .exits(2)
        .says("cycle: workday -> highway -> sports -> workday");
    for by in ["preconditions", "derivability"] {
        assert_eq!(verdicts(&repaired, &["--restrict", by]), json!(["valid"]));
        let plain = on(&repaired, &["export", "--format", "l4", "--restrict", by]).exits(0).stdout;
        assert!(!plain.contains("restrict") && verdicts(&plain, &[]) == json!(["valid"]), "{plain}");
    }
}

#[test]
fn assertions_choose_their_rules() {
    let text = "decl a: Boolean decl b: Boolean decl c: Boolean
        rule <high> if a then b
        rule <low> {restrict: {subjectTo: high}} if true then c
        fact <given> a
        assert {SMT: valid} c
        assert {SMT: {valid, rules: {add: low'Orig}}} c
        assert {SMT: consistent, rules: {del: {given}}} not b
        assert {SMT: {consistent, rules: {only: {given, high}}}} not b
        assert {nSMT: valid} false";
    assert_eq!(verdicts(text, &[]), json!(["invalid", "valid", "consistent", "inconsistent", "skipped"]));
    on("decl a: Boolean fact a fact not a assert 1 == 2", &["prove"]).exits(0).says("contradict each other");
}

#[test]
fn classes_definitions_tuples_and_remap_reach_the_solver() {
    let text = r#"class A { size: Integer } class B extends A class C extends B
        decl c: C decl pair: (C, String) decl x: Integer decl big: A -> Integer -> Boolean decl small: A -> Boolean
        defn twice: (Integer -> Integer) -> Integer -> Integer = \f: (Integer -> Integer) -> \x: Integer -> f (f x)
        rule <any> for n: Integer, a: A if a.size > n then big a n
        rule <ten> {derived: {apply: {remap any [a: A] [n := 10, a := a]}}}
        rule <otherwise> {restrict: {subjectTo: ten}} for a: A if true then small a
        assert isB c && isA c && twice (\y: Integer -> y + x) 1 == 1 + 2 * x && -7 / 2 == -4 && 7 % -2 == -1 && 1 / 2.0 == 0.5
            && (c.size == 3 --> small c) && (exists d: B. d == c) && (pair == (c, "é\"") --> pair /= (c, ""))
        assert forall a: A. isB a"#;
    assert_eq!(verdicts(text, &[]), json!(["valid", "invalid"]));
}

#[test]
fn bob_buys_cars() {
    let cars = text_of("l4/cars.l4");
    let in_force = |text: &str| -> Vec<String> {
        let names = |model: &Value| {
            model["in_force"]
                .as_array()
                .into_iter()
                .flatten()
                .map(|rule| rule["rule"].as_str().expect("a name").replace(" bob", ""))
                .collect::<Vec<_>>()
                .join(" ")
        };
        on(text, &["run", "--json"]).json()["models"].as_array().expect("models").iter().map(names).collect()
    };
    assert_eq!(in_force(&cars), ["r1 r3", "r2 r3"]);
    let strong = cars.replacen("subjectTo: r3", "subjectTo: r3, strongSubjectTo: r3", 1);
    assert_eq!(in_force(&strong), ["r2 r3"]);
    assert_eq!(in_force(&format!("{strong} fact extremelyWealthy bob")), ["r1 r2 r4"]);
    let owner = format!("{strong} fact extremelyWealthy bob fact ownsCompany bob");
    assert_eq!(in_force(&owner), ["r1 r2 r5"]);
    on(&owner, &["run"])
        .exits(0)
        .says("defeated r3 bob, by r4 bob (despite)")
        .says("defeated r4 bob, by r5 bob (despite)");
    on(
        "class P class C extends P decl A: P decl q: P -> Boolean fact isC A rule <r> for x: C if true then q x",
        &["run"],
    )
    .exits(0)
    .says("in force r A: q A");
    on(&cars.replace("subjectTo", "unranked"), &["run"]).exits(1).says("unsettled conflict budget bob");
    on("decl a: Boolean rule <r> {strongSubjectTo: r} if true then a", &["run"]).exits(1).says("0 legal models");
}

#[test]
fn amounts_are_lowered_and_agree_with_the_contract() {
    let sandbox = Sandbox::with("tax.l4", "class Person decl Ada: Person decl bo: Person
        decl earns: Person -> Integer -> Boolean decl owes: Person -> Integer -> Boolean decl retired: Person -> Boolean decl allPay: Boolean
        defn rate: Integer -> Integer = \\x: Integer -> x / 5
        rule <tax> {restrict: {subjectTo: pension}} for p: Person, x: Integer if earns p x && x > 100 then owes p (rate x)
        rule <pension> for p: Person if retired p then owes p 0
        rule if forall p: Person. exists t: Integer. owes p t && t > 0 then allPay
        fact earns Ada 500");
    sandbox.write("main.eflint", "#require \"tax.l4\". ?owes(Ada, 100). ?!allPay(). +earns(\"bo\", 200). ?allPay(). +retired(Ada). ?!owes(Ada, 100). ?owes(Ada, 0).");
    sandbox.run(&["test", "main.eflint"]).exits(0);
    sandbox.run(&["verify", "main.eflint", "--fuzz", "50"]).exits(0);
}

#[test]
fn what_cannot_be_lowered_is_refused_with_its_line() {
    for (rule, reason) in [
        ("rule if p A 1 then q || q", "is not a predicate"),
        ("rule for n: Integer if n > 1 then p A n", "cannot be listed"),
        ("decl w: C -> Integer rule if w A > 1 then q", "has no definition"),
        ("class D decl r: D -> Boolean", "no listed members"),
        ("decl B: C fact A == B", "all differ"),
        ("defn f: Boolean = not f rule if f then q", "in terms of itself"),
    ] {
        let sandbox = Sandbox::with(
            "rules.l4",
            format!("class C decl A: C decl p: C -> Integer -> Boolean decl q: Boolean\n{rule}"),
        );
        sandbox.write("main.eflint", "#require \"rules.l4\".");
        sandbox.run(&["check", "main.eflint"]).exits(2).says(reason).says("rules.l4:2");
    }
}

#[test]
fn rules_that_blow_up_are_refused() {
    on(&format!("fact {}true", "(".repeat(100_000)), &["check"]).exits(2).says("nested");
    let all_above = |number: usize| (0..number).map(|above| format!("r{above}")).collect::<Vec<_>>().join(", ");
    let doubling: String = (0..60)
        .map(|number| format!("rule <r{number}> {{subjectTo: {{{}}}}} if a then a\n", all_above(number)))
        .collect();
    on(&format!("decl a: Boolean {doubling}"), &["check"]).exits(2).says("terms");
}

#[test]
fn the_walk_through_works_as_written() {
    manual::follow("docs/l4.md", &Sandbox::new(), &[])
        .says("[rule works](Tanker, HighStreet) holds")
        .says("2 legal models");
}

#[test]
fn classes_share_the_name_of_a_field_and_object_is_above_them() {
    let classes = "class Boat { length: Integer }\nclass Rope { length: Boolean }\nclass Barge extends Boat\n";
    let known =
        "decl barge : Barge\ndecl rope : Rope\ndecl moored : Object -> Boolean\nfact <long> barge.length > 20\n";
    let asked = "assert <a> {SMT: valid} length barge > 10\nassert <b> {SMT: valid} rope.length || moored rope\n";
    let proved = on(&[classes, known, asked].concat(), &["prove", "--json"]).json();
    assert_eq!([0, 1].map(|at| proved["assertions"][at]["verdict"].clone()), ["valid", "invalid"], "{proved}");
    on(&format!("{classes}class Tug extends Boat {{ length: Float }}"), &["check"])
        .exits(2)
        .says("already a declaration of `length`");
}

#[test]
fn timed_automata_are_refused_by_name() {
    on("class Gate\nprocess Barrier() { clock x; state Up, Down; init Up; }", &["check"])
        .exits(2)
        .says("timed automata are not supported");
}
