//! Search and the REPL.

#[path = "support/command.rs"]
mod command;
#[path = "support/generator/mod.rs"]
mod generator;
#[path = "support/manual.rs"]
mod manual;

use command::{Sandbox, example};
use eflintc_interp::{Ending, Interpreter, Options, Search};
use eflintc_model::Program;

#[test]
fn the_walk_through_works_as_written() {
    manual::follow("docs/analysis.md", &Sandbox::new(), &[]).says("// Byelaw 3").says("digraph");
}

#[test]
fn the_flaw_in_the_escrow_takes_eight_steps_and_replays() {
    let (sandbox, escrow) = (Sandbox::new(), example("escrow/escrow.eflint"));
    let short = sandbox.run(&["search", &escrow, "--depth", "7", "--json"]).exits(0).json();
    assert!(short["found"] == false && short["exhaustive"] == true, "{short}");
    let found = sandbox.run(&["search", &escrow, "--depth", "8", "--json"]).exits(1).json();
    let trace: Vec<&str> =
        found["trace"].as_array().expect("a trace").iter().flat_map(|phrase| phrase.as_str()).collect();
    assert_eq!(trace.len(), 8);
    sandbox.write("flaw.eflint", trace.join("\n"));
    sandbox.run(&["run", &escrow, "flaw.eflint"]).exits(1).says("Verdict: 1 invariant violation");
}

#[test]
fn a_search_says_what_it_could_not_try() {
    for (text, caveat) in [
        ("Event e Related to int Creates b()", "infinite fields of: e"),
        ("Open Bool o Event e Creates b() When o()", "e(): it lacks input"),
        ("Fact k Identified by Int Event e Creates k(k + 1), b(). +k(9223372036854775807)", "overflows"),
        (". +b()", "violated from the start"),
    ] {
        let sandbox = Sandbox::with("a.eflint", format!("Bool b Invariant i When !b() {text}."));
        sandbox.run(&["search", "a.eflint"]).exits(0).says("that could be tried").says(caveat);
    }
}

#[test]
fn a_search_that_finds_nothing_does_not_claim_every_scenario() {
    let searched = Sandbox::new().run(&["search", &example("consent/consent.eflint")]);
    searched.exits(0).says("It did not try stating facts").says("`eflintc prove`");
    let text = "Fact shop Identified by Deli Var day Identified by Int\n\
                Duty deliver Holder shop1 Claimant shop2 Violated when day > 10.\n+day(0). +deliver(Deli, Deli).";
    Sandbox::with("a.eflint", text).run(&["search", "a.eflint"]).exits(0).says("it never stated `day`");
}

#[test]
fn pruning_and_symmetry_lose_no_shortest_scenario() {
    let mut found = 0;
    // Every fourth program is a plain one, which is more often small enough to search.
    for seed in (0..100).chain((100..1600).step_by(4)) {
        let program = Program::parse(&generator::generate(seed, 4, false, false).text()).expect("a correct program");
        let mut interpreter = Interpreter::new(Options::default());
        if program.phrases.iter().any(|phrase| interpreter.phrase(phrase, (&program).into()).is_err()) {
            continue;
        }
        let moves: Vec<_> =
            program.spec().types().filter(|(_, ty)| ty.kind.is_transition()).map(|(id, _)| id).collect();
        let [plain, reduced] = [false, true].map(|reduce| {
            let search =
                Search { goal: None, depth: 3, max_states: 500, moves: moves.clone(), disabled: seed % 2 == 0, reduce };
            let findings = interpreter
                .search(&search, (&program).into(), &mut |_, _| {})
                .ok()
                .filter(|findings| findings.ending != Ending::Budget);
            findings.map(|findings| (findings.ending == Ending::Found).then_some(findings.trace.len()))
        });
        assert!(plain.is_none() || plain == reduced, "seed {seed}: {plain:?} without reductions, {reduced:?} with");
        found += usize::from(plain.flatten().is_some_and(|length| length > 0));
    }
    assert!(found >= 10, "only {found} searches had something to find");
}

#[cfg(unix)]
#[test]
fn the_repl_backtracks_in_a_terminal() -> Result<(), rexpect::error::Error> {
    let sandbox = Sandbox::with(
        "door.eflint",
        "Fact guest Identified by Ines, Joop Fact inside Identified by guest Open Bool raining\nAct enter Actor guest Holds when !inside() Creates inside().",
    );
    let mut command = sandbox.program(command::BINARY);
    command
        .args(["repl", "door.eflint"])
        .env("TERM", "xterm")
        .env("EFLINTC_CACHE", "cache")
        .stdin(std::process::Stdio::inherit());
    let mut terminal = rexpect::session::spawn_command(command, Some(60_000))?;
    terminal.exp_string("#0 > ")?;
    for (typed, shown) in [
        (":options", &["2. enter(Joop)", "#0 > "][..]),
        (":1", &["+inside(Ines)", "#1 > "]),
        (":force enter(Ines)", &["violation: act enter(Ines)", "#2 > "]),
        (":revert 0", &["#0 > "]),
        ("ent\t(Joop)", &["+inside(Joop)", "#3 > "]),
        (":why inside(Ines)", &["inside(Ines) does not hold", "#3 > "]),
        ("Fact wet Identified by guest", &["   | "]),
        ("Holds when !inside().", &["#4 > "]),
        ("?raining()", &["Does raining() hold?"]),
        ("y", &["true", "#5 > "]),
        (":history", &["#3 from #0: enter(Joop).", "#5 > "]),
        (":display", &["wet(Ines)", "#5 > "]),
        (":save way.eflint", &["Wrote", "#5 > "]),
    ] {
        terminal.send_line(typed)?;
        shown.iter().try_for_each(|text| terminal.exp_string(text).map(drop))?;
    }
    terminal.send_line(":quit").and_then(|_| terminal.exp_eof())?;
    sandbox.write("then.eflint", "?inside(Joop) && wet(Ines) && raining().");
    sandbox.run(&["run", "way.eflint", "then.eflint"]).exits(0).says("2 queries true");
    Ok(())
}
