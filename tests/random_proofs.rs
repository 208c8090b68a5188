//! The prover against a walk through every state of random finite agreements.
//!
//! `EFLINTC_TEST_SEEDS=0..1000` runs a campaign in place of the usual slice.

#[path = "support/finite.rs"]
mod finite;
#[path = "support/manifests.rs"]
#[allow(dead_code, reason = "only its reading of a manifest is needed")]
mod manifests;
#[path = "support/seeds.rs"]
mod seeds;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use eflintc::{Agreement, Terms, Tools};
use eflintc_interp::{Interpreter, Options, Request};
use eflintc_model::{Change, Instance, Program, Row, Spec, TypeId};
use eflintc_prover::{Claim, Effort, Prover, Solver, Subject, Verdict};
use eflintc_toolchain::Z3Session;

struct Z3(Z3Session);

impl Solver for Z3 {
    fn run(&mut self, commands: &str, limit: Duration) -> eflintc::Result<Option<String>> {
        self.0.run(commands, limit)
    }
}

fn instances(spec: &Spec, ty: TypeId) -> Vec<Instance> {
    let rows = spec[ty].leaves.iter().fold(vec![Row::new()], |rows, leaf| {
        let values = spec[leaf.ty].values().expect("it is finite");
        rows.iter().flat_map(|row| values.iter().map(|value| row.iter().copied().chain([value]).collect())).collect()
    });
    rows.into_iter().map(|row| Instance { ty, row }).collect()
}

/// Every statement that the contract takes, and if it takes batches, every two of them.
fn steps(spec: &Spec, terms: &Terms) -> Vec<Vec<Request>> {
    let callable = spec.types().filter(|(id, ty)| ty.kind.is_transition() && !terms.access.internal.contains(id));
    let mut single = Vec::from_iter(callable.flat_map(|(id, _)| instances(spec, id)).map(Request::Trigger));
    for fact in terms.access.statable.iter().flat_map(|&ty| instances(spec, ty)) {
        single.extend(
            [Change::Create, Change::Terminate, Change::Obfuscate].map(|change| Request::State(change, fact.clone())),
        );
    }
    let mut steps = Vec::from_iter(single.iter().map(|request| vec![request.clone()]));
    for (position, one) in single.iter().enumerate().filter(|_| terms.offers.batches) {
        steps.extend(single[..position].iter().map(|other| vec![one.clone(), other.clone()]));
    }
    steps
}

#[derive(Clone, Copy, PartialEq)]
enum Accounts {
    Own,
    Shared,
}

/// The actor of an act, and nobody for the recorder.
fn actor(spec: &Spec, instance: &Instance) -> Option<i64> {
    spec[instance.ty].kind.is_act().then(|| instance.row[0])
}

/// The length of a shortest scenario that violates an invariant, if there is one.
fn walk(agreement: &Agreement, terms: &Terms, opening: &[(Change, Instance)], accounts: Accounts) -> Option<usize> {
    let (spec, context) = (agreement.program.spec(), (&agreement.program).into());
    let (steps, mut seen) = (steps(spec, terms), BTreeSet::new());
    let mut waiting = VecDeque::from([(opening.to_vec(), 0)]);
    while let Some((state, length)) = waiting.pop_front() {
        let mut interpreter =
            Interpreter::with_state(spec.clone(), &state, Options::default(), context).expect("a state");
        if !interpreter.violated().is_empty() {
            return Some(length);
        }
        for step in &steps {
            let Ok(outcome) = interpreter.step(step.clone(), context) else { continue };
            let admission = terms.access.admit(&mut interpreter, &outcome, context).expect("it can be judged");
            let mut next = interpreter.stated();
            next.retain(|(change, fact)| *change == Change::Create || spec[fact.ty].has_rules());
            let signed = step.iter().map(Request::instance).chain(admission.consenting());
            let parties = BTreeSet::from_iter(signed.map(|instance| actor(spec, instance)));
            let can_be_sent = parties.len() == 1 || terms.offers.signatures || accounts == Accounts::Shared;
            if admission.prevented.is_none() && can_be_sent && seen.insert(next.clone()) {
                waiting.push_back((next, length + 1));
            }
            interpreter.undo(&outcome.changes, context).expect("it can be undone");
        }
    }
    None
}

#[test]
fn no_verdict_contradicts_a_walk_through_all_states() {
    let seeds = seeds::given_or("0..16");
    let mut z3 = Z3(Tools::default().z3().expect("Z3").session());
    let (mut valid, mut invalid) = (0, 0);
    for &seed in &seeds {
        let finite::Finite { text, manifest } = finite::generate(seed);
        let manifest = manifest.replace("[agreement]", &format!("[agreement]\nsignatures = {}", seed % 2 == 0));
        let agreement = manifests::with_manifest(Program::parse(&text).expect("a correct program"), &manifest);
        let stage = agreement.last_stage().expect("it opens");
        let terms = agreement.terms(&stage).expect("the manifest fits");
        let subject = Subject {
            spec: &stage.spec,
            terms: &terms,
            sources: &agreement.program.sources,
            opening: &stage.last,
            rooms: &[],
        };
        let claim = Claim::Invariant(stage.spec.find("promise").expect("declared"));
        let finding = Prover::new(subject, &mut z3, Effort::default()).and_then(|mut prover| prover.prove(&claim));
        let shortest = walk(&agreement, &terms, &stage.last, Accounts::Own);
        let verdict = finding.expect("Z3 answers").verdict;
        let agrees = match &verdict {
            Verdict::Valid => walk(&agreement, &terms, &stage.last, Accounts::Shared).is_none(),
            Verdict::Invalid { trace, .. } if terms.offers.batches => {
                shortest.is_some_and(|shortest| shortest <= trace.len())
            }
            Verdict::Invalid { trace, .. } => shortest == Some(trace.len()),
            Verdict::Unknown { depth, .. } => shortest.is_none() || shortest > *depth,
        };
        assert!(agrees, "seed {seed}: {verdict:?}, but the walk gives {shortest:?}\n{text}\n{manifest}");
        match verdict {
            Verdict::Valid => valid += 1,
            Verdict::Invalid { .. } => invalid += 1,
            unknown => println!("seed {seed}: {unknown:?}, and the walk gives {shortest:?}"),
        }
    }
    println!("{valid} valid and {invalid} invalid of {}", seeds.len());
    assert!((valid + invalid) * 10 >= seeds.len() * 9);
}
