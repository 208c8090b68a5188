//! Many independent instances of one agreement.
//!
//! A case is its history: entries that only ever grow, each of which names the step that it follows.
//! Any state can be had again by running the entries that lead to it.

mod clock;
mod notices;
mod parties;
mod store;
mod terms;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use eflintc_ledger::Agreement;
use eflintc_model::Test;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::effort::Effort;
use crate::room::Room;
use crate::{Cause, Failure, State};
pub use notices::Listener;
pub use parties::Caller;
use store::{Store, Tokens};
use terms::{Taken, Terms};

const MOST_CASES: usize = 1_000_000;
const MOST_STEPS: usize = 100_000;
const LONGEST_ID: usize = 100;

/// An entry without text goes back to its parent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Entry {
    parent: usize,
    text: String,
    input: String,
}

pub struct Case {
    id: String,
    entries: Vec<Entry>,
    /// Worked out when first needed.
    state: Option<State>,
    /// The tick that its entries come to, if that is known. The clock in `state` can be ahead of it.
    entered_tick: Option<i64>,
    /// Worked out when a page first asks.
    diary: Option<parties::Diary>,
    /// Tells listeners of each new entry; `None` once the case is deleted.
    changed: Option<watch::Sender<()>>,
}

pub struct Cases {
    terms: Terms,
    store: Option<Store>,
    all: RwLock<BTreeMap<String, Arc<Mutex<Case>>>>,
    tokens: RwLock<Tokens>,
}

/// A request that panicked has changed nothing, so its lock is as good as any.
fn lock(case: &Mutex<Case>) -> MutexGuard<'_, Case> {
    case.lock().unwrap_or_else(PoisonError::into_inner)
}

fn no_case(id: &str) -> Failure {
    Cause::NotFound.because(format_args!("there is no case {id:?}"))
}

impl Case {
    fn shared(id: String, entries: Vec<Entry>) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self {
            id,
            entries,
            state: None,
            entered_tick: None,
            diary: None,
            changed: Some(watch::Sender::new(())),
        }))
    }

    fn latest(&self) -> usize {
        self.entries.len() - 1
    }

    fn take_state(&mut self, terms: &Terms) -> Result<State, Failure> {
        self.state.take().map_or_else(|| terms.replay(&self.entries, self.latest()), Ok)
    }

    fn state(&mut self, terms: &Terms) -> Result<&mut State, Failure> {
        let state = self.take_state(terms)?;
        Ok(self.state.insert(state))
    }
}

impl Cases {
    /// Every case starts in the state that the agreement's own statements reach.
    pub fn new(agreement: Agreement, data: Option<&Path>) -> Result<Self, Failure> {
        let terms = Terms::new(agreement)?;
        let store = data.map(|folder| Store::open(folder, &terms.text)).transpose()?;
        let stored = store.as_ref().map(Store::load).transpose()?.unwrap_or_default();
        let tokens = store.as_ref().map(Store::tokens).transpose()?.unwrap_or_default();
        Ok(Self {
            tokens: tokens.into(),
            terms,
            store,
            all: RwLock::new(stored.into_iter().map(|(id, entries)| (id.clone(), Case::shared(id, entries))).collect()),
        })
    }

    /// The agreement as one text, without includes.
    pub fn text(&self) -> &str {
        &self.terms.text
    }

    pub(crate) fn ids(&self) -> Vec<String> {
        self.all.read().unwrap_or_else(PoisonError::into_inner).keys().cloned().collect()
    }

    fn find(&self, id: &str) -> Result<Arc<Mutex<Case>>, Failure> {
        self.all.read().unwrap_or_else(PoisonError::into_inner).get(id).cloned().ok_or_else(|| no_case(id))
    }

    fn with<T>(&self, id: &str, work: impl FnOnce(&mut Case) -> Result<T, Failure>) -> Result<T, Failure> {
        let found = self.find(id)?;
        let mut case = lock(&found);
        if case.changed.is_some() { work(&mut case) } else { Err(no_case(id)) }
    }

    /// The same, once the clock has caught up.
    fn with_present<T>(&self, id: &str, work: impl FnOnce(&mut Case) -> Result<T, Failure>) -> Result<T, Failure> {
        self.with(id, |case| self.catch_up(case).and_then(|()| work(case)))
    }

    pub(crate) fn open(&self, id: Option<String>) -> Result<Value, Failure> {
        let mut all = self.all.write().unwrap_or_else(PoisonError::into_inner);
        let id = id
            .or_else(|| (all.len() + 1..).map(|number| number.to_string()).find(|id| !all.contains_key(id)))
            .unwrap_or_default();
        if id.len() > LONGEST_ID
            || !id.starts_with(|first: char| first.is_ascii_alphanumeric())
            || !id.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_.".contains(letter))
        {
            return Err(Cause::Malformed.because(format_args!(
                "an id has up to {LONGEST_ID} letters and digits, with `-`, `_` or `.` after the first"
            )));
        }
        if all.contains_key(&id) {
            return Err(Cause::Conflict.because(format_args!("there is already a case {id:?}")));
        }
        if all.len() >= MOST_CASES {
            return Err(Cause::TooLarge.because(format_args!("a server keeps at most {MOST_CASES} cases")));
        }
        self.store.iter().try_for_each(|store| store.append(&id, 0, &Entry::default()))?;
        all.insert(id.clone(), Case::shared(id.clone(), vec![Entry::default()]));
        Ok(json!({ "id": id, "step": 0 }))
    }

    pub(crate) fn delete(&self, id: &str) -> Result<Value, Failure> {
        self.with(id, |case| {
            self.store.iter().try_for_each(|store| store.remove(id))?;
            case.changed = None;
            self.tokens.write().unwrap_or_else(PoisonError::into_inner).remove(id);
            self.all.write().unwrap_or_else(PoisonError::into_inner).remove(id);
            Ok(json!({ "id": id }))
        })
    }

    /// Adds an entry. It is for the caller to keep the state in step.
    fn commit(&self, case: &mut Case, entry: Entry) -> Result<(), Failure> {
        if case.entries.len() > MOST_STEPS {
            return Err(Cause::TooLarge.because(format_args!("a case has at most {MOST_STEPS} steps")));
        }
        self.store.iter().try_for_each(|store| store.append(&case.id, case.entries.len(), &entry))?;
        case.entries.push(entry);
        case.changed.iter().for_each(|changed| changed.send_replace(()));
        Ok(())
    }

    /// Runs text. If any of it fails, none of it has happened.
    fn take(&self, id: &str, caller: &Caller, entry: Entry, effort: Effort) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            let is_behind = self.unentered_tick(case).is_some();
            let step = case.latest() + 1 + usize::from(is_behind);
            // Should the work panic, the state is worked out again.
            let mut state = case.take_state(&self.terms)?;
            let taken = self.terms.take(&mut state, step, &entry, caller, effort);
            case.state = Some(state);
            let Taken { mut reply, is_step } = taken?;
            if is_step {
                let entered = self.enter_tick(case);
                let entry = Entry { parent: case.latest(), ..entry };
                entered.and_then(|()| self.commit(case, entry)).inspect_err(|_| case.state = None)?;
            }
            reply["step"] = case.latest().into();
            Ok(reply)
        })
    }

    /// Going back is itself a step, so nothing is lost.
    pub(crate) fn revert(&self, id: &str, step: usize) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            if step > case.latest() {
                return Err(Cause::NotFound.because(format_args!("the case has steps 0 to {}", case.latest())));
            }
            let state = self.terms.replay(&case.entries, step)?;
            self.commit(case, Entry { parent: step, ..Entry::default() })?;
            case.state = Some(state);
            case.entered_tick = None;
            Ok(json!({ "step": case.latest() }))
        })
    }

    pub(crate) fn history(&self, id: &str) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            let steps = case.entries.iter().enumerate().skip(1).map(|(step, Entry { parent, text, input })| json!({ "step": step, "parent": parent, "text": text, "input": input }));
            Ok(json!({ "steps": steps.collect::<Value>() }))
        })
    }

    pub(crate) fn contents(&self, id: &str) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            let (step, state) = (case.latest(), case.state(&self.terms)?);
            let (holds, complete) = state.listing(Test::Holds, |ty| !ty.kind.is_transition());
            Room::whole().take(&holds, state.printer())?;
            let typed = |all: Vec<_>| all.iter().map(|instance| state.printer().typed(instance)).collect::<Value>();
            Ok(json!({ "id": id, "step": step, "holds": typed(holds), "violated": typed(state.interpreter.violated()), "complete": complete }))
        })
    }

    pub(crate) fn explain(&self, id: &str, goal: &str, input: &str) -> Result<Value, Failure> {
        let mut state = self.with_present(id, |case| case.state(&self.terms).cloned())?;
        state.supply(input).and_then(|()| state.explain(goal))
    }

    pub(crate) fn position(&self, id: &str, party: &str) -> Result<Value, Failure> {
        self.with_present(id, |case| {
            let state = case.state(&self.terms)?;
            let position = self.terms.position(state, party)?;
            Ok(crate::assess::position_json(&position, state.printer(), true))
        })
    }
}
