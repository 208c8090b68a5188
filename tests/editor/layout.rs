//! `eflintc fmt`

use eflintc_interp::{Interpreter, Options};
use eflintc_model::Program;
use eflintc_syntax::{Limits, format_text};

use crate::command::Sandbox;
use crate::{generator, seeds};

const UNTIDY: &str = "Fact a Identified by 1..3 // why  \n\n\n\nAct b Actor a\nHolds when a>1&&a( 2 ) .\n+a(1) .";

fn trace(text: &str) -> Vec<String> {
    let Ok(program) = Program::parse(text) else { return Vec::new() };
    let mut interpreter = Interpreter::new(Options::default());
    let outcomes = program.phrases.iter().map_while(|phrase| interpreter.phrase(phrase, (&program).into()).ok());
    let each = outcomes.map(|outcome| {
        let replies = Vec::from_iter(outcome.answers.iter().map(|answer| &answer.reply));
        let changes = Vec::from_iter(outcome.changes.iter().map(|stated| (stated.change, &stated.instance)));
        let violated = Vec::from_iter(outcome.violations.iter().map(|violation| &violation.instance));
        format!("{replies:?} {changes:?} {violated:?}")
    });
    each.collect()
}

#[test]
fn laying_out_changes_no_trace_and_is_done_in_one_go() {
    let lay_out = |text: &str| {
        format_text("random", text, Limits::default()).unwrap_or_else(|(_, why)| panic!("{why:?}\n{text}"))
    };
    let mut steps = 0;
    let seeds = seeds::given_or("0..100");
    for &seed in &seeds {
        let text =
            generator::generate(seed, 6, seed % 4 == 0, false).text().replace(", ", " ,\n").replace(" && ", "&&");
        let (laid_out, expected) = (lay_out(&text), trace(&text));
        assert_eq!(lay_out(&laid_out), laid_out, "seed {seed}");
        assert_eq!(trace(&laid_out), expected, "seed {seed}");
        steps += expected.len();
    }
    assert!(steps > 5 * seeds.len(), "only {steps} phrases ran");
}

#[test]
fn a_file_keeps_its_comments_and_line_ends() {
    let sandbox = Sandbox::with("a.eflint", UNTIDY.replace('\n', "\r\n"));
    sandbox.run(&["fmt", "--check"]).exits(1).says("a.eflint");
    sandbox.run(&["fmt"]).exits(0);
    let tidy = "Fact a Identified by 1..3 // why\n\nAct b Actor a\n  Holds when a > 1 && a(2).\n+a(1).\n";
    assert_eq!(sandbox.read("a.eflint"), tidy.replace('\n', "\r\n"));
    sandbox.run(&["fmt", "--check"]).exits(0);

    let wide = |text: &str| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    sandbox.write("a.eflint", wide(UNTIDY));
    sandbox.run(&["fmt"]).exits(0);
    assert_eq!(std::fs::read(sandbox.path("a.eflint")).expect("it is there"), wide(tidy));
}

#[test]
fn a_file_with_an_error_is_left_alone() {
    let broken = format!("{UNTIDY} ?a(");
    let sandbox = Sandbox::with("a.eflint", &broken);
    sandbox.run(&["fmt"]).exits(2).says("a.eflint:7");
    assert_eq!(sandbox.read("a.eflint"), broken);
}
