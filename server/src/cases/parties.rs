//! A case as one party sees it, and tokens that let their holder act as that party alone.

use alloy::primitives::{hex, keccak256};
use eflintc_interp::{Outcome, Request};
use eflintc_ledger::live::Told;
use serde_json::{Value, json};

use super::{Case, Cases, Entry, Terms};
use crate::effort::Effort;
use crate::party::{Asked, Filled, Role, Subject, merged};
use crate::{Cause, Failure, State};

/// Whom a request's token stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caller {
    /// Whoever may do everything.
    Operator,
    Party {
        name: String,
        token_hash: String,
    },
}

/// What has happened up to some step, and the state there.
pub(super) struct Diary {
    told: Vec<Told>,
    state: State,
    step: usize,
}

impl Caller {
    pub fn check_is(&self, party: &str) -> Result<(), Failure> {
        match self {
            Self::Party { name: own, .. } if own != party => {
                Err(Cause::Forbidden.because(format_args!("this token is that of {own:?}")))
            }
            _ => Ok(()),
        }
    }
}

impl Terms {
    fn subject<'a>(&'a self, state: &'a mut State) -> Subject<'a> {
        let State { program, interpreter } = state;
        Subject { speaker: self.wording.speaker(program.spec(), (&*program).into()), interpreter, access: &self.access }
    }

    /// A party can only take its own acts, and reach those of others as far as a contract would let it.
    pub(super) fn check_caller(&self, caller: &Caller, state: &mut State, outcome: &Outcome) -> Result<(), Failure> {
        let Caller::Party { name: party, .. } = caller else { return Ok(()) };
        let admission = state.ask(|interpreter, context| self.access.admit(interpreter, outcome, context))?;
        let printer = state.printer();
        let speaker = self.wording.speaker(printer.spec, (&state.program).into());
        let is_own = |act: &eflintc_model::Instance| speaker.is_party(party, 0, act);
        let is_own_act = |request: &&Request| matches!(request, Request::Trigger(act) if printer.spec[act.ty].kind.is_act() && is_own(act));
        let foreign = outcome.requests.iter().find(|request| !is_own_act(request)).map(Request::instance);
        match (foreign.or(admission.consenting().find(|act| !is_own(act))), &admission.prevented) {
            (Some(other), _) => {
                Err(Cause::Forbidden.because(format_args!("`{}` is no act of {party:?}", printer.short(other))))
            }
            (None, Some(prevented)) => Err(Cause::Forbidden.because(prevented.describe(printer))),
            (None, None) => Ok(()),
        }
    }
}

impl Case {
    fn told(&mut self, terms: &Terms) -> Result<&[Told], Failure> {
        let way = Vec::from_iter(
            std::iter::successors(Some(self.latest()), |&step| Some(self.entries[step].parent))
                .take_while(|&step| step != 0),
        );
        let mut diary = match self.diary.take().filter(|diary| way.contains(&diary.step)) {
            Some(diary) => diary,
            None => Diary { told: Vec::new(), state: terms.replay(&self.entries, 0)?, step: 0 },
        };
        let known = diary.step;
        for step in way.into_iter().rev().filter(|&step| step > known) {
            for outcome in
                terms.again(&mut diary.state, step, &self.entries[step])?.iter().filter(|outcome| outcome.is_step())
            {
                diary.told.push(Told::of(terms.subject(&mut diary.state).speaker, outcome, format!("Step {step}")));
            }
            diary.step = step;
        }
        Ok(&self.diary.insert(diary).told)
    }
}

impl Cases {
    /// A new token for the party, in place of any that it had. Only its hash is kept.
    pub(crate) fn issue_token(&self, id: &str, party: &str) -> Result<Value, Failure> {
        let mut secret = [0; 24];
        getrandom::fill(&mut secret)
            .map_err(|error| Cause::Internal.because(format_args!("there is no randomness: {error}")))?;
        let token = hex::encode(secret);
        let (party, hash) = (self.terms.spelled(party), keccak256(&token).to_string());
        self.with(id, |_| {
            self.store.iter().try_for_each(|store| store.set_token(id, &party, &hash))?;
            self.tokens
                .write()
                .unwrap_or_else(std::sync::PoisonError::into_inner)
                .entry(id.into())
                .or_default()
                .insert(party.clone(), hash);
            Ok(json!({ "party": party, "token": token, "page": format!("/party?case={id}#token={token}") }))
        })
    }

    /// The party of the case whose token this is.
    pub(crate) fn holder(&self, id: &str, token: &[u8]) -> Option<Caller> {
        let (tokens, hash) =
            (self.tokens.read().unwrap_or_else(std::sync::PoisonError::into_inner), keccak256(token).to_string());
        tokens
            .get(id)?
            .iter()
            .find(|(_, known)| **known == hash)
            .map(|(party, _)| Caller::Party { name: party.clone(), token_hash: hash })
    }

    /// Refuses a party whose token has ended since its request came in.
    pub(crate) fn check_token(&self, id: &str, caller: &Caller) -> Result<(), Failure> {
        let Caller::Party { name, token_hash } = caller else { return Ok(()) };
        let tokens = self.tokens.read().unwrap_or_else(std::sync::PoisonError::into_inner);
        match tokens.get(id).and_then(|tokens| tokens.get(name)) == Some(token_hash) {
            true => Ok(()),
            false => Err(Cause::Unauthorized.because("this token has ended")),
        }
    }

    pub(crate) fn revision(&self, id: &str) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            Ok(json!({ "revision": format!("{} {:?}", case.latest(), self.unentered_tick(case)) }))
        })
    }

    pub(crate) fn view(&self, id: &str, caller: &Caller, asked: &Asked) -> Result<Value, Failure> {
        let role = match caller {
            Caller::Party { name, .. } => Role::Party(name.clone()),
            Caller::Operator => asked.role_or(None),
        };
        self.with_present(id, |case| {
            let mut state = case.state(&self.terms)?.clone();
            if let Role::Party(party) = &role {
                state.program.checker.intern(party);
            }
            let mut subject = self.terms.subject(&mut state);
            let clock = self.wall_clock().map(|clock| clock.fact);
            let standing = subject.standing(&role, &|ty| Some(ty) != clock);
            let is_operator = *caller == Caller::Operator;
            let more = json!({
                "name": format!("{}, case {id}", self.terms.name),
                "state": "open",
                "parties": if is_operator { subject.listed_parties() } else { Default::default() },
                "is_open_to_all": is_operator,
                "you_record": is_operator,
                "can_act": role != Role::Onlooker,
            });
            Ok(merged([subject.view(&standing, &role, case.told(&self.terms)?, asked), more]))
        })
    }

    fn text_of(&self, state: &mut State, filled: &Filled) -> Result<String, Failure> {
        let request = filled.request(&mut state.program, &self.terms.wording)?;
        Ok(Request::phrase(&[request], state.printer()))
    }

    /// What a form would do. The payments of a manifest are only a contract's.
    pub(crate) fn preview(&self, id: &str, caller: &Caller, filled: &Filled) -> Result<Value, Failure> {
        let mut before = self.with_present(id, |case| case.state(&self.terms).cloned())?;
        let entry = Entry { text: self.text_of(&mut before, filled)?, ..Entry::default() };
        let mut after = before.clone();
        let outcome = self.terms.again(&mut after, 0, &entry)?.swap_remove(0);
        let mut before = State { program: after.program.clone(), interpreter: before.interpreter };
        if !outcome.is_step() {
            return Err(
                Cause::Invalid.because("The agreement has no such step, or something has to be recorded first.")
            );
        }
        let mut preview = self.terms.subject(&mut before).preview(&outcome);
        let allowed =
            self.terms.permit(&after, &outcome).and_then(|()| self.terms.check_caller(caller, &mut after, &outcome));
        if let (Err(refusal), false) = (allowed, preview["refusal"].is_string()) {
            preview["refusal"] = format!("{}.", refusal.message).into();
        }
        Ok(merged([preview, json!({ "payments": [], "text": entry.text })]))
    }

    pub(crate) fn run(
        &self,
        id: &str,
        caller: &Caller,
        text: String,
        input: String,
        effort: Effort,
    ) -> Result<Value, Failure> {
        if *caller != Caller::Operator && !input.is_empty() {
            return Err(Cause::Forbidden.because("a party cannot supply input"));
        }
        self.take(id, caller, Entry { parent: 0, text, input }, effort)
    }
}
