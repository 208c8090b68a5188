//! Takes a scenario on the interpreter under the manifest's rules, so that none is shown on the solver's word.

use std::collections::{BTreeMap, BTreeSet};

use eflintc_driver::{Admission, Route};
use eflintc_interp::{Context, ErrorKind, Interpreter, Options, Outcome, Reply, Request};
use eflintc_model::{Change, Instance, Operand, Phrase, Printer, Statement, StatementKind, Symbols, Test};

use crate::world::{Move, World};
use crate::{Cause, Claim, Verdict};

#[derive(Clone, Debug)]
pub(crate) struct Scenario {
    /// The first value of the clock, if there is one.
    pub start: i64,
    pub steps: Vec<Vec<(Move, Instance)>>,
}

/// Why the contract does not take a step. Without a cause, the step was not allowed in the first place.
struct Refusal {
    cause: Option<Cause>,
    why: String,
}

struct Replay<'a> {
    world: &'a World<'a>,
    context: Context<'a>,
    interpreter: Interpreter,
    escrow: Vec<i128>,
    /// Whether a step can have the signatures of other parties.
    others_sign: bool,
}

impl From<eflintc_interp::Error> for Refusal {
    fn from(error: eflintc_interp::Error) -> Self {
        let cause = match error.kind {
            ErrorKind::Overflow => Some(Cause::Overflow),
            ErrorKind::Conflict => Some(Cause::Tie),
            _ => None,
        };
        Self { cause, why: error.to_string() }
    }
}

fn request((chosen, instance): &(Move, Instance)) -> Request {
    match *chosen {
        Move::Trigger(_) => Request::Trigger(instance.clone()),
        Move::State(change, _) => Request::State(change, instance.clone()),
        Move::Tick(_) => Request::State(Change::Create, instance.clone()),
    }
}

/// Gives each open name that is no known string one of its own.
fn name_newcomers(world: &World<'_>, scenario: &mut Scenario) -> Symbols {
    let (mut symbols, mut named) = (world.terms.symbols.clone(), BTreeMap::new());
    let known = symbols.len() as i64;
    for (_, Instance { ty, row }) in scenario.steps.iter_mut().flatten() {
        let open = world.spec[*ty]
            .leaves
            .iter()
            .zip(row)
            .filter(|(leaf, value)| world.terms.bounds.is_open(leaf.ty) && **value >= known);
        for (_, value) in open {
            *value = *named.entry(*value).or_insert_with(|| {
                let unused = (1..).map(|number| format!("New{number}")).find(|name| symbols.find(name).is_none());
                symbols.intern(&unused.unwrap_or_default())
            });
        }
    }
    symbols
}

/// The verdict if the scenario breaks the claim, and otherwise why it does not.
pub(crate) fn replay(world: &World<'_>, claim: &Claim, scenario: &Scenario) -> Result<Verdict, String> {
    let mut scenario = scenario.clone();
    let symbols = name_newcomers(world, &mut scenario);
    let start = world.terms.clock.map(|clock| vec![(Move::Tick(clock.fact), clock.instance(scenario.start))]);
    let steps = Vec::from_iter(start.into_iter().chain(scenario.steps));
    let context = Context { sources: world.sources, symbols: &symbols };
    let opening = Vec::from_iter(world.opening.iter().filter(|(_, fact)| !world.is_clock(fact.ty)).cloned());
    let interpreter = Interpreter::with_state(world.spec.clone(), &opening, Options::default(), context);
    let escrow = vec![0; world.terms.money.tokens.len()];
    let interpreter = interpreter.map_err(|error| error.to_string())?;
    let mut replay = Replay { world, context, interpreter, escrow, others_sign: world.terms.offers.signatures };
    let fault = replay.fault(claim, &steps).map_err(|refusal| refusal.why)?;
    let phrase = |step: &Vec<(Move, Instance)>| Request::phrase(&requests(step), replay.printer());
    Ok(Verdict::Invalid { trace: steps.iter().map(phrase).collect(), fault })
}

fn requests(step: &[(Move, Instance)]) -> Vec<Request> {
    let mut requests: Vec<Request> = step.iter().map(request).collect();
    requests.dedup();
    requests
}

fn not_allowed(why: impl Into<String>) -> Refusal {
    Refusal { cause: None, why: why.into() }
}

impl Replay<'_> {
    fn printer(&self) -> Printer<'_> {
        Printer { spec: self.world.spec, symbols: self.context.symbols }
    }

    /// What is wrong at the end of the steps.
    fn fault(&mut self, claim: &Claim, steps: &[Vec<(Move, Instance)>]) -> Result<String, Refusal> {
        let cause = match claim {
            Claim::Covered => Cause::Uncovered,
            Claim::NoOverflow => Cause::Overflow,
            Claim::Unjammed(cause) => *cause,
            _ => return steps.iter().try_for_each(|step| self.take(step)).and_then(|()| self.fault_of_state(claim)),
        };
        let (last, before) = steps.split_last().ok_or_else(|| not_allowed("it has no step"))?;
        before.iter().try_for_each(|step| self.take(step))?;
        if matches!(claim, Claim::Unjammed(cause) if *cause != Cause::Input) {
            // Where asking fails, so does the step, and that says why.
            let is_enabled = self.interpreter.test(Test::Enabled, &last[0].1, self.context).unwrap_or(true);
            is_enabled.then_some(()).ok_or_else(|| not_allowed("its last step is not enabled"))?;
        }
        self.others_sign &= cause != Cause::Consent;
        match self.take(last) {
            Err(refusal) if refusal.cause == Some(cause) => Ok(format!("the last step fails: {}", refusal.why)),
            Err(refusal) => Err(refusal),
            Ok(()) => Err(not_allowed("its last step is taken")),
        }
    }

    fn fault_of_state(&mut self, claim: &Claim) -> Result<String, Refusal> {
        let fault = match claim {
            Claim::Invariant(ty) => {
                let is_violated = self.interpreter.violated().iter().any(|violated| violated.ty == *ty);
                is_violated.then(|| format!("`{}` is violated", self.world.spec[*ty].name))
            }
            Claim::Never { query, negated } => {
                let (kind, span) = (StatementKind::Query { negated: *negated }, query.span());
                let statements = vec![Statement { kind, operand: Operand::Clause(query.clone()), span }];
                let asked = self
                    .interpreter
                    .phrase(&Phrase { span, declared: Vec::new(), spec: None, statements }, self.context)?;
                asked
                    .answers
                    .iter()
                    .any(|answer| answer.reply == Reply::Truth(true))
                    .then(|| "the condition is true".into())
            }
            _ => None,
        };
        fault.ok_or_else(|| not_allowed("nothing is wrong at its end"))
    }

    fn take(&mut self, step: &[(Move, Instance)]) -> Result<(), Refusal> {
        for (chosen, instance) in step {
            let is_back_in_time =
                matches!(chosen, Move::Tick(_)) && self.interpreter.time(instance.ty) > Some(instance.row[0]);
            if is_back_in_time || !self.world.fits(instance) || !self.interpreter.is_valid(instance, self.context)? {
                return Err(not_allowed("a step has a value that the contract does not take"));
            }
        }
        let outcome = self.interpreter.step(requests(step), self.context)?;
        if let Some(missing) = &outcome.missing {
            let why = format!("it needs input on `{}`", missing.text(self.printer(), false));
            return Err(Refusal { cause: Some(Cause::Input), why });
        }
        let admission = self.world.terms.access.admit(&mut self.interpreter, &outcome, self.context)?;
        if let Some(prevented) = &admission.prevented {
            return Err(not_allowed(prevented.describe(self.printer())));
        }
        self.check_signers(step, &admission)?;
        self.check_repeats(&outcome)?;
        self.check_bounds(&outcome)?;
        self.check_rooms(&outcome)?;
        outcome.performed.iter().try_for_each(|performed| self.pay(&performed.instance))
    }

    fn check_signers(&self, step: &[(Move, Instance)], admission: &Admission) -> Result<(), Refusal> {
        let party = |chosen: Move, instance: &Instance| {
            let (kind, width) = self.world.signer(chosen);
            (kind, instance.row[..width].to_vec())
        };
        let Some((first, asked)) = step.first().filter(|_| !self.others_sign) else { return Ok(()) };
        let is_of_another = |chosen: Move, instance: &Instance| party(chosen, instance) != party(*first, asked);
        if step.iter().any(|(chosen, instance)| is_of_another(*chosen, instance)) {
            return Err(not_allowed("a batch is of several parties, and the contract takes no signatures"));
        }
        admission.consenting().find(|act| is_of_another(Move::Trigger(act.ty), act)).map_or(Ok(()), |act| {
            let why = format!("it performs `{}`, whose actor does not sign", self.printer().short(act));
            Err(Refusal { cause: Some(Cause::Consent), why })
        })
    }

    fn check_repeats(&mut self, outcome: &Outcome) -> Result<(), Refusal> {
        if !self.world.knows_of(Cause::Repeated) {
            return Ok(());
        }
        let (context, spec, payments) = (self.context, self.world.spec, &self.world.terms.money.payments);
        let sources = BTreeSet::from_iter(outcome.performed.iter().map(|performed| &performed.instance));
        let targets = self.interpreter.before(&outcome.changes, context, |before| {
            sources.iter().map(|source| before.synchronised(source, context)).collect::<Result<Vec<_>, _>>()
        })?;
        let targets = targets.into_iter().flat_map(BTreeSet::from_iter);
        let mut paying = targets.filter(|act| payments.contains_key(&act.ty) && spec.in_domain(act.ty, &act.row));
        let mut seen = BTreeSet::new();
        paying.find(|act| !seen.insert(act.clone())).map_or(Ok(()), |act| {
            let why = format!("two of its acts lead to `{}`", self.printer().short(&act));
            Err(Refusal { cause: Some(Cause::Repeated), why })
        })
    }

    fn check_bounds(&self, outcome: &Outcome) -> Result<(), Refusal> {
        let kept = outcome.changes.iter().filter(|stated| self.world.keeps(stated.change, stated.instance.ty));
        let mut stored =
            kept.map(|stated| &stated.instance).chain(outcome.performed.iter().map(|performed| &performed.instance));
        stored.find(|instance| !self.world.fits(instance)).map_or(Ok(()), |instance| {
            let why = format!("`{}` is past a bound of the manifest", self.printer().short(instance));
            Err(Refusal { cause: Some(Cause::Overflow), why })
        })
    }

    fn check_rooms(&self, outcome: &Outcome) -> Result<(), Refusal> {
        let stated = self.interpreter.stated();
        let created =
            outcome.changes.iter().filter(|stated| stated.change == Change::Create).map(|stated| &stated.instance);
        for (new, room) in created
            .flat_map(|new| self.world.rooms.iter().filter(|room| room.ty == new.ty).map(move |room| (new, room)))
        {
            let is_in_list = |other: &Instance| {
                other.ty == new.ty && room.per.iter().all(|&column| other.row[column] == new.row[column])
            };
            if stated.iter().filter(|(change, other)| *change == Change::Create && is_in_list(other)).count() as u64
                > room.capacity
            {
                let why = format!("`{}` is past its capacity of {}", self.world.spec[new.ty].name, room.capacity);
                return Err(Refusal { cause: Some(Cause::Capacity), why });
            }
        }
        Ok(())
    }

    fn pay(&mut self, act: &Instance) -> Result<(), Refusal> {
        let Some(payment) = self.world.terms.money.payments.get(&act.ty) else { return Ok(()) };
        let (amount, held) = (i128::from(act.row[payment.amount]), &mut self.escrow[payment.token]);
        match payment.route {
            _ if amount < 0 => {
                let why = format!("an amount of {amount} cannot be paid");
                return Err(Refusal { cause: Some(Cause::Negative), why });
            }
            Route::Release { .. } if amount > *held => {
                let why = format!("it pays out {amount} when the escrow has {held} left");
                return Err(Refusal { cause: Some(Cause::Uncovered), why });
            }
            Route::Release { .. } => *held -= amount,
            Route::Deposit => *held += amount,
            Route::Direct { .. } => {}
        }
        Ok(())
    }
}
