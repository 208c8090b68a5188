//! The order in which the means of proof are tried, and the time that each gets.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use eflintc_driver::{Error, Result};
use eflintc_model::logic::Predicate;
use eflintc_model::{Kind, Printer};

use crate::claim::Goal;
use crate::encode::Condition;
use crate::guesses::{self, Tier};
use crate::induction::{Induction, Knowledge};
use crate::unroll::Search;
use crate::world::{World, has_product};
use crate::{Cause, Claim, Finding, Solver, Subject, Verdict, assumptions, emptying, sample};

/// Most flaws show within so many steps, and finding them costs less than guessing.
const SHALLOW: usize = 4;

/// For each claim.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    pub time: Duration,
    /// The most steps in a scenario that is looked for. A proof is for any number.
    pub depth: usize,
}

impl Default for Effort {
    fn default() -> Self {
        Self { time: Duration::from_secs(60), depth: 12 }
    }
}

/// Keeps what it has proved, for the claims that follow.
pub struct Prover<'a> {
    world: World<'a>,
    solver: &'a mut dyn Solver,
    effort: Effort,
    known: Knowledge,
    /// The invariants, which may each be needed to prove another.
    invariants: Vec<Condition>,
    tried: BTreeSet<(Tier, Vec<Predicate>)>,
}

/// The time for one claim.
#[derive(Clone, Copy)]
struct Budget {
    start: Instant,
    whole: Duration,
}

impl Budget {
    fn until(self, percent: u32) -> Instant {
        self.start + self.whole * percent / 100
    }
}

fn suspicion(cause: Cause) -> &'static str {
    match cause {
        Cause::Tie => "a party may force a tie",
        Cause::Overflow => "a party may bring an integer to overflow",
        Cause::Input => "a party may make an act need input",
        Cause::Uncovered => "a party may leave the escrow short",
        Cause::Capacity => "a party may fill a list to its capacity",
        Cause::Negative => "a party may make an amount to pay negative",
        Cause::Repeated => "a party may make two acts of one step lead to the same payment",
        Cause::Consent => "a party may make an act need a signature that is then withheld",
    }
}

/// What a search that has reached its depth leaves out.
fn untried(world: &World<'_>) -> String {
    let mut ways = vec!["a longer scenario"];
    ways.extend(world.terms.offers.batches.then_some("a larger batch"));
    ways.extend(world.has_steps_for_shared_accounts().then_some("an account that parties share"));
    ways.join(" or ")
}

impl<'a> Prover<'a> {
    pub fn new(subject: Subject<'a>, solver: &'a mut dyn Solver, effort: Effort) -> Result<Self> {
        let world = World::new(subject);
        let is_stray =
            |(change, fact): &&(_, eflintc_model::Instance)| world.keeps(*change, fact.ty) && !world.fits(fact);
        if let Some((_, stray)) = world.opening.iter().find(is_stray) {
            let stray = Printer { spec: world.spec, symbols: &world.terms.symbols }.short(stray);
            return Err(Error::refused(format!(
                "the contract cannot open with `{stray}`, which is past a bound of the manifest"
            )));
        }
        let mut invariants = Vec::new();
        for (id, _) in world.spec.types().filter(|(_, ty)| ty.kind == Kind::Invariant) {
            if let Some(Goal::State(condition)) = Claim::Invariant(id).goal(world.spec)? {
                invariants.push(condition);
            }
        }
        Ok(Self { world, solver, effort, known: Knowledge::default(), invariants, tried: BTreeSet::new() })
    }

    /// What every verdict rests on, as sentences.
    pub fn assumptions(&self) -> Vec<String> {
        assumptions::of(&self.world)
    }

    /// Whether any step can pay out of an escrow.
    pub fn has_escrow(&self) -> bool {
        self.world.moves.iter().any(|&chosen| self.world.pays_out(chosen))
    }

    pub fn prove(&mut self, claim: &Claim) -> Result<Finding> {
        if matches!(claim, Claim::Unjammed(cause) if !self.world.knows_of(*cause)) {
            return Ok(Verdict::Valid.into());
        }
        // Its starting up is no part of the time.
        self.solver.run("", Duration::ZERO)?;
        let budget = Budget { start: Instant::now(), whole: self.effort.time };
        match claim.goal(self.world.spec)? {
            Some(goal) => self.decide(claim, &goal, budget).map(Finding::from),
            None => self.empty_the_escrow(budget),
        }
    }

    fn decide(&mut self, claim: &Claim, goal: &Goal, budget: Budget) -> Result<Verdict> {
        self.world.has_products |= matches!(goal, Goal::State(Condition(formula)) if has_product(formula));
        let mut search = Search { goal, claim, covered: [None; 2], obstacle: None };
        if self.induce(goal, None, budget.until(15))? {
            return Ok(Verdict::Valid);
        }
        if let Some(found) = search.up_to(&self.world, SHALLOW.min(self.effort.depth), self.solver, budget.until(30))? {
            return Ok(found);
        }
        if let Some(found) =
            search.without_batches(&self.world, self.effort.depth, self.solver, Instant::now() + budget.whole / 20)?
        {
            return Ok(found);
        }
        for tier in [Tier::Keys, Tier::Pairs] {
            if self.induce(goal, Some(tier), budget.until(60))? {
                return Ok(Verdict::Valid);
            }
        }
        if let Some(found) =
            search.up_to(&self.world, self.effort.depth, self.solver, Instant::now() + budget.whole / 5)?
        {
            return Ok(found);
        }
        if self.induce(goal, Some(Tier::Triples), budget.until(90))? {
            return Ok(Verdict::Valid);
        }
        if let Some(found) = search.up_to(&self.world, self.effort.depth, self.solver, budget.until(100))? {
            return Ok(found);
        }
        let depth = search.depth_covered(&self.world);
        let reason = search.obstacle.unwrap_or_else(|| match depth == Some(self.effort.depth) {
            true => format!("no proof was found, and {} may break it", untried(&self.world)),
            false => "neither a proof nor a scenario was found in time".into(),
        });
        let reason = if let Goal::Jam(cause) = goal { format!("{}; {reason}", suspicion(*cause)) } else { reason };
        Ok(Verdict::Unknown { reason, depth })
    }

    fn induce(&mut self, goal: &Goal, tier: Option<Tier>, deadline: Instant) -> Result<bool> {
        let own = if let Goal::State(condition) = goal { Some(condition) } else { None };
        if own.is_none_or(|own| !self.known.never.contains(own)) {
            self.learn(own, goal.reads(&self.world), tier, deadline)?;
        }
        Induction { world: &self.world, solver: self.solver, known: &self.known, deadline }.rules_out(goal)
    }

    /// Proves what it can of `own`, the invariants, and the guesses about what is `read`.
    fn learn(
        &mut self,
        own: Option<&Condition>,
        read: Vec<Predicate>,
        tier: Option<Tier>,
        deadline: Instant,
    ) -> Result<()> {
        let cone = guesses::cone(&self.world, read);
        let attempt = tier.map(|tier| (tier, cone.clone()));
        let is_new = own.is_some_and(|own| !self.invariants.contains(own));
        if attempt.as_ref().is_some_and(|attempt| self.tried.contains(attempt)) && !is_new {
            return Ok(());
        }
        let mut conditions = self.invariants.clone();
        conditions.extend(own.filter(|_| is_new).cloned());
        conditions.extend(tier.into_iter().flat_map(|tier| guesses::of(&self.world, &cone, tier, &self.known.never)));
        let mut seen = rustc_hash::FxHashSet::from_iter(self.known.never.iter().cloned());
        conditions.retain(|condition| seen.insert(condition.clone()));
        if tier.is_some() {
            let glance = Instant::now() + deadline.saturating_duration_since(Instant::now()) / 6;
            sample::weed(&self.world, &mut conditions, glance);
        }
        let mut induction = Induction { world: &self.world, solver: self.solver, known: &self.known, deadline };
        let Some(proved) = induction.never_true(&conditions)? else { return Ok(()) };
        for (_, ty, key) in
            guesses::uniqueness(&self.world, &cone).into_iter().filter(|(guess, ..)| proved.contains(guess))
        {
            let known = self.known.keys.entry(ty).or_insert_with(|| key.clone());
            if key.len() < known.len() {
                *known = key;
            }
        }
        self.known.never.extend(proved);
        self.tried.extend(attempt);
        Ok(())
    }

    fn empty_the_escrow(&mut self, budget: Budget) -> Result<Finding> {
        for (tier, percent) in [(Tier::Keys, 20), (Tier::Pairs, 40), (Tier::Triples, 60)] {
            self.learn(None, Goal::Uncovered.reads(&self.world), Some(tier), budget.until(percent))?;
        }
        let cooperation = emptying::groups(&self.world, &self.known, self.solver, budget.until(100))?;
        let verdict = if cooperation.is_empty() {
            let most = emptying::MOST_STEPS;
            let reason = format!("it was not shown that in every state up to {most} enabled steps pay something out");
            Verdict::Unknown { reason, depth: None }
        } else {
            Verdict::Valid
        };
        let mut assumes = vec!["No other step comes in between.".to_owned()];
        assumes.extend(
            self.world.terms.clock.map(|_| "They can wait for up to a hundred years before a step.".to_owned()),
        );
        let is_a_crowd = |role: &&String| {
            self.world
                .spec
                .find(role)
                .is_some_and(|ty| self.world.terms.bounds.product(&self.world.spec[ty].leaves) > 1.0)
        };
        let crowds = BTreeSet::from_iter(cooperation.iter().flatten().filter(is_a_crowd));
        assumes.extend(
            crowds.into_iter().map(|role| format!("Every `{role}` who is needed takes part, and has an account.")),
        );
        Ok(Finding { verdict, cooperation, assumes })
    }
}
