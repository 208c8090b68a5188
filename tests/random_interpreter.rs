//! The engine against a naive evaluator, and against itself with its declarations shuffled.

#[path = "support/generator/mod.rs"]
mod generator;
#[path = "support/naive/mod.rs"]
mod naive;

use std::collections::BTreeSet;

use eflintc_interp::{Detail, Interpreter, Options, Outcome, Reply};
use eflintc_model::{Change, Instance, Program, Test};
use naive::{Effects, Halt, Naive};
use rand::SeedableRng as _;
use rand::seq::SliceRandom as _;

fn seeds(default: u64) -> std::ops::Range<u64> {
    let given = std::env::var("EFLINTC_TEST_SEEDS").ok();
    let range = given
        .as_deref()
        .and_then(|range| range.split_once(".."))
        .and_then(|(low, high)| Some(low.parse().ok()?..high.parse().ok()?));
    range.unwrap_or(0..default)
}

fn effects(outcome: &Outcome) -> Effects {
    let mut effects = Effects::default();
    for answer in &outcome.answers {
        match &answer.reply {
            Reply::Truth(truth) => effects.truths.push(*truth),
            Reply::Instances(instances) => effects.lists.push(instances.iter().cloned().collect()),
        }
    }
    effects.performed = outcome.performed.iter().map(|performed| performed.instance.clone()).collect();
    effects.violations = outcome.violations.iter().map(|violation| violation.instance.clone()).collect();
    assert_eq!(effects.violations.len(), outcome.violations.len(), "a violation is reported once");
    effects
}

/// How many phrases were compared, or the first difference.
fn compare(program: &Program, keep_all: bool) -> Result<usize, String> {
    let mut engine = Interpreter::new(Options { derived: keep_all, reasons: true, ..Options::default() });
    let mut naive = Naive::new(engine.spec().clone());
    for (position, phrase) in program.phrases.iter().enumerate() {
        let differs = |what: String| Err(format!("line {}: {what}", program.sources.line(phrase.span)));
        let expected = naive.after(phrase);
        if matches!(expected, Err(Halt::Undecided)) {
            return Ok(position);
        }
        match (engine.phrase(phrase, program.into()), expected) {
            (Ok(outcome), Ok((next, expected))) if outcome.missing.is_none() && effects(&outcome) == expected => {
                naive = next
            }
            (Ok(Outcome { missing: Some(_), .. }) | Err(_), Err(_)) if phrase.spec.is_some() => return Ok(position),
            (Ok(Outcome { missing: Some(_), .. }), Err(Halt::Missing)) | (Err(_), Err(Halt::Error)) => {}
            (found, expected) => {
                return differs(format!("the engine gives {found:?}, not {:?}", expected.map(|(_, effects)| effects)));
            }
        }
        if !engine
            .stated()
            .iter()
            .map(|(change, instance)| (instance, *change == Change::Create))
            .eq(naive.stated.iter().map(|(instance, truth)| (instance, *truth)))
        {
            return differs(format!("{:?} is stated, not {:?}", engine.stated(), naive.stated));
        }
        for (id, ty) in naive.spec.types() {
            let Ok(expected) = naive.holding(id) else { return Ok(position) };
            let found: BTreeSet<Instance> =
                engine.list(Test::Holds, id, program.into()).map_err(|error| error.to_string())?.into_iter().collect();
            if found != expected {
                return differs(format!("of `{}`, {found:?} hold, not {expected:?}", ty.name));
            }
        }
    }
    Ok(program.phrases.len())
}

#[test]
fn the_engine_agrees_with_the_naive_evaluator() {
    // Seed 6704 has shown a fault.
    compare_all(seeds(2000).chain([6704]), |seed| generator::generate(seed, 12, seed % 4 == 0, false).text());
}

#[test]
fn it_agrees_too_with_dates_and_defaults_under_the_tested_reading() {
    let generate = |seed| {
        let mut generated = generator::generate_open(seed, 12);
        [(8, "2027-01-12"), (0, "2027-01-04")]
            .into_iter()
            .for_each(|(position, day)| generated.phrases.insert(position, format!("+today({day}).")));
        generated.text()
    };
    let is_refused = |seed: &u64| {
        Program::parse(&generate(*seed)).is_err_and(|error| error.to_string().contains("asks about itself"))
    };
    compare_all(seeds(200).filter(|seed| !is_refused(seed)), generate);
}

fn compare_all(seeds: impl Iterator<Item = u64>, generate: impl Fn(u64) -> String) {
    let (mut compared, mut total, mut failures) = (0, 0, Vec::new());
    for seed in seeds {
        let text = generate(seed);
        let program = Program::parse(&text).unwrap_or_else(|error| panic!("seed {seed}: {error}\n{text}"));
        total += program.phrases.len();
        match compare(&program, seed % 3 == 0) {
            Ok(phrases) => compared += phrases,
            Err(difference) => failures.push(format!("seed {seed}, {difference}\n{text}")),
        }
    }
    assert!(
        failures.is_empty(),
        "{} programs differ, among them:\n{}",
        failures.len(),
        failures[..failures.len().min(3)].join("\n")
    );
    println!("compared {compared} of {total} phrases");
    assert!(compared * 10 >= total * 9, "only {compared} of {total} phrases could be compared");
}

/// Everything that a run shows, in a form that does not depend on how types and strings are numbered.
fn transcript(text: &str) -> Vec<BTreeSet<String>> {
    let program = Program::parse(text).expect("the generator's programs are correct");
    let mut engine = Interpreter::new(Options { derived: true, ..Options::default() });
    let mut steps = Vec::new();
    for phrase in &program.phrases {
        let Ok(outcome) = engine.phrase(phrase, (&program).into()) else { break };
        let printer = eflintc_model::Printer { spec: engine.spec(), symbols: program.symbols() };
        let Effects { truths, lists, performed, violations } = effects(&outcome);
        let groups =
            [("listed", lists.into_iter().flatten().collect()), ("performed", performed), ("violated", violations)];
        let mut lines: BTreeSet<String> = groups
            .iter()
            .flat_map(|(label, group)| group.iter().map(move |instance| format!("{label} {}", printer.typed(instance))))
            .collect();
        lines.extend(
            outcome
                .changes
                .iter()
                .map(|stated| format!("{} {}", stated.change.sign(), printer.typed(&stated.instance))),
        );
        lines.extend(outcome.derived.iter().map(|(instance, holds)| format!("{holds} {}", printer.typed(instance))));
        lines.insert(format!("{truths:?} {}", outcome.missing.is_some()));
        steps.push(lines);
    }
    steps
}

#[test]
fn shuffling_a_block_changes_nothing() {
    for seed in seeds(1000) {
        let mut generated = generator::generate(seed, 12, seed % 2 == 0, false);
        let expected = transcript(&generated.text());
        generated.declarations.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
        assert!(transcript(&generated.text()) == expected, "seed {seed}:\n{}", generated.text());
    }
}

#[test]
fn every_line_of_an_explanation_is_true() {
    let mut confirmed = 0;
    for seed in seeds(600) {
        let text = generator::generate(seed, 12, seed % 4 == 0, false).text();
        let program = Program::parse(&text).expect("the generator's programs are correct");
        let mut engine = Interpreter::new(Options { reasons: true, ..Options::default() });
        let mut naive = Naive::new(engine.spec().clone());
        for phrase in &program.phrases {
            let Ok((next, _)) = naive.after(phrase) else { break };
            engine.phrase(phrase, (&program).into()).expect("the engine agrees");
            naive = next;
        }
        for (id, ty) in naive.spec.types() {
            let tests = [
                (Test::Holds, true),
                (Test::Enabled, ty.kind.is_transition()),
                (Test::Violated, ty.kind == eflintc_model::Kind::Duty),
            ];
            for instance in engine.list_with(None, id, &[], (&program).into()).unwrap_or_default().iter().take(6) {
                for (test, _) in tests.into_iter().filter(|(_, applies)| *applies) {
                    let Ok(explanation) = engine.explain(test, instance, Detail::FULL, (&program).into()) else {
                        continue;
                    };
                    explanation.walk(&mut |line| {
                        let verdict = naive.confirms(&line.claim);
                        assert_ne!(verdict, Ok(false), "seed {seed}: {}\n{:?}\n{text}", line.text, line.claim);
                        confirmed += usize::from(verdict.is_ok() && line.span.is_some());
                    });
                }
            }
        }
    }
    println!("confirmed {confirmed} lines that cite the source");
    assert!(confirmed > 10_000, "only {confirmed} lines could be confirmed");
}
