//! One conversation with a solver.

use std::time::{Duration, Instant};

use eflintc_driver::{Error, Result};
use rustc_hash::FxHashSet;

use super::script::Script;
use super::{Term, Terms};

/// Z3, which keeps its context from one call to the next.
pub trait Solver {
    /// What it prints for these SMT-LIB commands. `None` if it took far longer than `limit`, and has lost its context.
    fn run(&mut self, commands: &str, limit: Duration) -> Result<Option<String>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Possible,
    Impossible,
    Unknown,
}

pub struct Query<'a> {
    terms: &'a Terms,
    solver: &'a mut dyn Solver,
    script: Script<'a>,
    /// The terms that have a switch, by which one check can assume them.
    switched: FxHashSet<Term>,
    is_lost: bool,
}

impl<'a> Query<'a> {
    pub fn new(terms: &'a Terms, solver: &'a mut dyn Solver) -> Self {
        // Z3's older solver for arithmetic is twice as fast on equalities, and weak on products.
        let start = format!("(reset)\n(set-option :smt.arith.solver {})\n", if terms.is_linear() { 2 } else { 6 });
        Self { terms, solver, script: Script::new(terms, &start), switched: FxHashSet::default(), is_lost: false }
    }

    pub fn assert(&mut self, term: Term) {
        if term != Term::TRUE && !self.terms.is_exhausted() {
            let name = self.script.mention(term);
            self.script.text += &format!("(assert {name})\n");
        }
    }

    /// Lets [`Self::values`] ask about these terms after the next check.
    pub fn watch(&mut self, terms: &[Term]) {
        terms.iter().filter(|_| !self.terms.is_exhausted()).for_each(|&term| _ = self.script.mention(term));
    }

    /// Whether `assumed` can be true together with what is asserted.
    pub fn check(&mut self, assumed: &[Term], patience: Duration) -> Result<Answer> {
        let limit = patience.min(self.terms.deadline.saturating_duration_since(Instant::now()));
        if self.terms.is_exhausted() {
            return Ok(Answer::Unknown);
        }
        if assumed.contains(&Term::FALSE) {
            return Ok(Answer::Impossible);
        }
        if self.is_lost || limit.as_millis() == 0 {
            return Ok(Answer::Unknown);
        }
        let switches: String = assumed.iter().map(|&term| self.switch(term)).collect();
        let check =
            if assumed.is_empty() { "(check-sat)".into() } else { format!("(check-sat-assuming ({switches}))") };
        self.script.text += &format!("(set-option :timeout {})\n{check}\n(set-option :timeout 0)\n", limit.as_millis());
        Ok(match self.send(limit)?.trim() {
            "sat" => Answer::Possible,
            "unsat" => Answer::Impossible,
            _ => Answer::Unknown,
        })
    }

    /// Lets `work` assert and ask, and then forgets all that it has added.
    pub fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.script.text += "(push 1)\n";
        let (mut script, switched) = (self.script.clone(), self.switched.clone());
        let result = work(self);
        script.text = std::mem::take(&mut self.script.text) + "(pop 1)\n";
        (self.script, self.switched) = (script, switched);
        result
    }

    /// For a query with one question, which lets the solver prepare it better.
    pub fn decide(mut self, term: Term, patience: Duration) -> Result<Answer> {
        self.assert(term);
        self.check(if term == Term::FALSE { &[Term::FALSE] } else { &[] }, patience)
    }

    fn switch(&mut self, term: Term) -> String {
        if self.switched.insert(term) {
            let name = self.script.mention(term);
            self.script.text += &format!("(declare-const s{0} Bool)(assert (=> s{0} {name}))\n", term.0);
        }
        format!("s{} ", term.0)
    }

    fn send(&mut self, limit: Duration) -> Result<String> {
        let printed = self.solver.run(&std::mem::take(&mut self.script.text), limit)?;
        let error = printed.iter().flat_map(|printed| printed.lines()).find(|line| line.starts_with("(error"));
        if let Some(error) =
            error.filter(|error| !["cancel", "timeout", "memory"].iter().any(|sign| error.contains(sign)))
        {
            return Err(Error::Environment(format!("Z3 does not take what it is asked: {error}")));
        }
        self.is_lost |= printed.is_none() || error.is_some();
        Ok(printed.filter(|_| !self.is_lost).unwrap_or_default())
    }

    /// In the model of the last check, with 1 for true. `None` if the solver does not give them all.
    pub fn values(&mut self, terms: &[Term]) -> Result<Option<Vec<i128>>> {
        for &term in terms {
            let name = self.script.mention(term);
            self.script.text += &format!("(eval {name} :completion true)\n");
        }
        let printed = self.send(Duration::from_secs(5))?;
        let values = printed.lines().map(|line| match line.trim() {
            "true" => Some(1),
            "false" => Some(0),
            number => number.replace(['(', ')', ' '], "").parse().ok(),
        });
        Ok(values.collect::<Option<Vec<_>>>().filter(|values| values.len() == terms.len()))
    }
}
