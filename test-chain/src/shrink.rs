//! Makes a disagreeing scenario short, and writes it as eFLINT.

use std::fmt::Write as _;

use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Printer};
use eflintc_solidity::comment;

use crate::parties::OUTSIDER;
use crate::session::{Move, Session, Setting, Stop};
use crate::{Disagreement, Revm};

/// The most moves that shrinking replays in all.
const EFFORT: usize = 20_000;

pub struct Case {
    pub initial: Vec<(Change, Instance)>,
    pub moves: Vec<Move>,
    pub description: String,
}

/// Removes ever smaller runs of `items` for as long as `still_fails` without them.
fn minimise<T: Clone>(mut items: Vec<T>, mut still_fails: impl FnMut(&[T]) -> bool) -> Vec<T> {
    let mut run = items.len();
    while run > 0 {
        let before = items.len();
        let mut start = 0;
        while start < items.len() {
            let without = [&items[..start], &items[(start + run).min(items.len())..]].concat();
            if still_fails(&without) { items = without } else { start += run }
        }
        run = if run == 1 && items.len() < before { 1 } else { run / 2 };
    }
    items
}

impl Case {
    pub fn shrunk(mut self, setting: Setting<'_>) -> Disagreement {
        let (mut effort, mut description) = (EFFORT, self.description);
        let mut fails = |initial: &[(Change, Instance)], moves: &[Move]| {
            effort = effort.saturating_sub(moves.len() + 10);
            let mut chain = Revm::default();
            let mut replay = || {
                Session::open(&mut chain, setting, initial).and_then(|mut session| {
                    moves.iter().try_for_each(|next| session.play(&mut chain, next).map(drop))?;
                    session.compare_all_views(&mut chain)
                })
            };
            let Some(Err(Stop::Disagreement(found))) = (effort > 0).then(&mut replay) else { return false };
            description = found;
            true
        };
        self.moves = minimise(self.moves, |moves| fails(&self.initial, moves));
        for position in 0..self.moves.len() {
            if let Move::Step(requests) = self.moves[position].clone() {
                let with = |requests: &[Request]| {
                    [&self.moves[..position], &[Move::Step(requests.to_vec())], &self.moves[position + 1..]].concat()
                };
                self.moves[position] = Move::Step(minimise(requests, |requests| {
                    !requests.is_empty() && fails(&self.initial, &with(requests))
                }));
            }
        }
        // Without a loader, the opening state is in the code.
        if setting.build.contract.map.features.loader {
            self.initial = minimise(self.initial, |initial| fails(initial, &self.moves));
        }
        self.description = description;
        Disagreement { scenario: self.text(setting), steps: self.moves.len(), description: self.description }
    }

    fn text(&self, Setting { agreement, stage, build, opening_tick, .. }: Setting<'_>) -> String {
        let printer = Printer { spec: &stage.spec, symbols: agreement.program.symbols() };
        let mut text = agreement.program.declarations_text(stage.declared_by);
        if !self.initial.is_empty() {
            let initial: Vec<Request> =
                self.initial.iter().map(|(change, instance)| Request::State(*change, instance.clone())).collect();
            let _ = writeln!(text, "\n// The initial state.\n{}", Request::phrase(&initial, printer));
        }
        let clock = build.contract.map.clock.as_ref().map_or("", |clock| &clock.fact);
        let time = |tick: i64| format!("+{clock}({tick}).");
        text.push('\n');
        text.extend(opening_tick.map(|tick| time(tick) + "\n"));
        for next in &self.moves {
            let _ = match next {
                Move::Step(requests) => writeln!(text, "{}", Request::phrase(requests, printer)),
                Move::Impostor(requests, party) => {
                    let sender = if *party == OUTSIDER {
                        "an outsider".into()
                    } else {
                        comment(&build.contract.map.party_name(*party))
                    };
                    writeln!(text, "// Sent by {sender}: {}", Request::phrase(requests, printer))
                }
                Move::Stray(request, _) => writeln!(text, "// With one value replaced: {}.", request.text(printer)),
                Move::Withdraw => writeln!(text, "// Every credit is withdrawn."),
                Move::Tick(tick) => writeln!(text, "{}", time(*tick)),
                Move::Report(breach) => writeln!(text, "// Reported: {}", comment(&printer.short(breach))),
            };
        }
        text + &format!("// Here {}.\n", self.description)
    }
}
