//! A slip gets its cause, and what to write.

use crate::command::Sandbox;

const START: &str = "Fact tenant Identified by Ines\nFact rent Identified by Int\nBool a\nBool b.\n";

#[test]
fn a_slip_is_told_with_its_cause_and_remedy() {
    let slips = [
        ("+rent(812.50).", "only whole numbers", "`81250`"),
        ("Fact Landlord Identified by Joop.", "starts with a small letter", "write `landlord`"),
        ("+tenant(ines).", "a value starts with a capital", "write `Ines`"),
        ("Act pay Actor tenant holds when True.", "a keyword starts with a capital", "write `Holds when`"),
        ("Bool c Holds when a() and not b().", "`and`: this is no operator", "write `&&`"),
        ("Bool c Holds when rent = 5.", "`=`", "`==`"),
        ("Act go Actor tenant Create a().", "`Create`", "`Creates`"),
        ("Fact p. +p(ines).", "a value starts with a capital", "write `Ines`"),
        ("Bool c Holds when rent <> 5.", "no operator", "write `!=`"),
        ("Bool c Holds when 1 < rent < 5.", "cannot be chained", "`1 < rent && rent < 5`"),
        ("Bool c Holds when rent > 30 days.", "no unit", "the number alone"),
        ("Bool c Holds when rent > 1,000.", "a comma separates", "without commas"),
        ("Bool c Holds when SUM(rent) > 5.", "a total is taken with `Foreach`", "Sum(Foreach"),
        ("Bool c Holds when msg.sender == tenant.", "who sends a transaction", "`Actor`"),
        ("Fact c Identified by uint256.", "no type of eFLINT", "write `Int`"),
        ("Fact c Identified by Integer.", "the one value", "write `Int`"),
        ("+rent(01/03/2026).", "a division, and no date", "`2026-03-01`"),
        ("+rent(2027/03/01).", "a division, and no date", "`2026-03-01`"),
        ("Bool c Holds when tenant in [Ines, Bo].", "no test for a list", "`tenant == Ines || tenant == Bo`"),
        ("a = True.", "not assigned, but stated", "`+a().`"),
        ("Act go Actor tenant Creates rent = 5.", "not assigned, but stated", "`Creates total(total + 5)`"),
        ("Act go Actor tenant Requires a().", "a condition is a clause", "`Holds when`"),
        ("Bool c Holds when rent-rent > 0.", "`rent-rent`", "write `rent - rent`"),
        ("# the rent of a month\n+rent(5).", "starts a section", "write `//`"),
        ("Bool c Holds when Max(rent, 5) > 5.", "take no list", "a clause for each case"),
        ("Bool c Holds when not rent > 5.", "`not`", "`!(rent > 5)`"),
        ("/* a remark */", "a comment starts with `//`", "each of its lines"),
        ("+a()\n+b().", "a full stop is missing", "end the phrase before it"),
        ("+rent(5)\n+rent(6).", "a full stop is missing", "end the phrase before it"),
        (
            "Fact debt Identified by tenant * rent Act pay Actor tenant Holds when debt(). +debt(Ines, 5).",
            "`rent` is left out",
            "(Exists debt: …)",
        ),
    ];
    for (slip, cause, remedy) in slips {
        let said = Sandbox::with("a.eflint", format!("{START}{slip}\n")).run(&["check", "a.eflint", "--json"]).json();
        let has =
            |key: &str, words: &str| said["diagnostics"][0][key].as_str().is_some_and(|text| text.contains(words));
        assert!(has("message", cause) && has("help", remedy), "{slip}: {said}");
    }
}

#[test]
fn not_denies_an_assertion_unless_it_starts_a_name() {
    let test = |text: &str| Sandbox::with("a.eflint", text).run(&["test", "a.eflint"]);
    test("Bool late.\n//#assert not late.").exits(0);
    test("Bool late. +late().\n//#assert not late.").exits(1);
    test("Bool not late. +not late().\n//#assert not late.").exits(0);
}

#[test]
fn square_brackets_hold_a_field_if_that_name_is_declared_and_otherwise_values() {
    let text = "Fact cook Identified by [Ada, Bo]\nFact dish Identified by [Soup]\nDuty [D1] Holder cook1 Claimant cook2\n\
                Fact paused Identified by [D1].\n+paused([D1](Ada, Bo)). +dish(Soup).\n?paused([D1](Ada, Bo)) && dish(Soup).";
    Sandbox::with("a.eflint", text).run(&["run", "a.eflint"]).exits(0).says("1 query true");
}
