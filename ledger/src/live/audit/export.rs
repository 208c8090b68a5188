//! A history as an eFLINT program.

use eflintc_interp::Request;
use eflintc_model::Change;

use crate::live::Entry;
use crate::live::history::{Occasion, Scene};

#[derive(Default)]
pub struct Export {
    pub scenario: String,
    /// What the interpretation before the current one had stated when it closed.
    leftovers: Vec<String>,
}

impl Export {
    /// Adds to the history as eFLINT. A successor's declarations replace those before them.
    pub fn add(&mut self, entry: &Entry, scene: &Scene<'_>, occasion: &Occasion<'_>) {
        let scenario = &mut self.scenario;
        let (program, printer) = (&scene.version.agreement.program, scene.version.printer());
        let stated =
            || scene.interpreter.stated().into_iter().map(|(change, instance)| Request::State(change, instance));
        match occasion {
            Occasion::Opening(_) => {
                let facts: Vec<String> = stated().map(|fact| fact.text(printer)).collect();
                let gone: Vec<String> = self
                    .leftovers
                    .drain(..)
                    .filter(|fact| !facts.contains(fact))
                    .map(|fact| format!("~{}.", &fact[1..]))
                    .collect();
                if !gone.is_empty() {
                    *scenario += &format!("\n// What does not carry over as it is.\n{{ {} }}\n", gone.join("\n  "));
                }
                let declarations = program.declarations_text(program.phrases.len());
                // One step, so that nothing is judged between the declarations and their facts.
                let (open, close) = if program.phrases.iter().filter(|phrase| phrase.spec.is_some()).count() == 1
                    && !declarations.contains("##\n")
                {
                    ("{\n", "")
                } else {
                    ("", "{\n")
                };
                *scenario += &format!(
                    "\n// {}, in block {}.\n{open}{declarations}{close}{}}}\n\n",
                    entry.text,
                    entry.place.block,
                    facts.iter().map(|fact| format!("{fact}.\n")).collect::<String>()
                );
            }
            Occasion::Step { .. } => {
                *scenario += &format!("{} // block {}, {}\n", entry.text, entry.place.block, entry.place.transaction)
            }
            Occasion::Tick { tick } => scenario.extend(
                scene
                    .version
                    .codec
                    .clock()
                    .map(|clock| Request::State(Change::Create, clock.instance(*tick)).text(printer) + ".\n"),
            ),
            Occasion::Closed(true) => self.leftovers = stated().map(|fact| fact.text(printer)).collect(),
            _ => *scenario += &format!("// {}\n", entry.text),
        }
    }
}
