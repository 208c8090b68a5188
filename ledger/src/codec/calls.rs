//! Requests as calls and phrases, and those as requests again.

use std::collections::BTreeMap;

use alloy::primitives::{Address, Bytes, I256, U256};
use alloy::sol_types::SolCall as _;
use eflintc_driver::{Admission, spelled_address};
use eflintc_interp::Request;
use eflintc_model::{Change, Instance, Printer, Symbols, Test, TypeId};
use eflintc_solidity::{Column, EntryPoint, GasBound, Passed, TypeAbi, party_of_word};
use eflintc_syntax::Diagnostic;

use super::{Codec, TRIGGER, Unsendable, calldata, request_of, selector, word};
use crate::abi::{IAgreement, Phrase};
use crate::calldata::Calldata;

/// A step, ready to be sent.
#[derive(Clone, Debug)]
pub struct Call {
    /// For a sender who is entitled to all of it.
    pub data: Bytes,
    pub phrases: Vec<Phrase>,
    /// Whose accounts must send or sign it, each once.
    pub parties: Vec<u128>,
    pub function: String,
    pub gas_bound: u64,
    /// The bound when the phrases go through `perform` or the relay.
    pub batch_gas_bound: u64,
}

/// The account for each party that a step admits.
pub type Admitted = BTreeMap<u128, Address>;

/// What a call asks for, and the account that it gives for the party that it admits.
pub(crate) struct Asked {
    pub request: Request,
    pub account: Option<Address>,
}

/// The function for a request, and its selector.
fn entry_for(abi: &TypeAbi, triggers: bool) -> Option<(&EntryPoint, [u8; 4])> {
    let (entry, leading): (_, &[&str]) =
        if triggers { (abi.perform.as_ref()?, &[]) } else { (abi.state.as_ref()?, &["uint8"]) };
    Some((entry, selector(&abi.signature(&entry.function, leading))))
}

/// A phrase's values as the arguments of its function.
fn phrase_call(selector: [u8; 4], phrase: &Phrase) -> Bytes {
    let operation = (phrase.operation != TRIGGER).then(|| word(phrase.operation.into()));
    calldata(selector, operation.into_iter().chain(phrase.values.iter().copied()))
}

fn text_words(text: &str) -> impl Iterator<Item = I256> {
    let padded = |chunk: &[u8]| I256::from_raw(U256::from_be_slice(chunk) << (8 * (32 - chunk.len())));
    [I256::unchecked_from(text.len())].into_iter().chain(text.as_bytes().chunks(32).map(padded))
}

fn refusal(message: impl Into<String>, help: impl Into<String>) -> Diagnostic {
    Diagnostic::error(None, message.into()).with_help(help.into())
}

fn setting(key: &str) -> String {
    format!("set `{key} = true` under `[agreement]` in eflint.toml")
}

impl Codec {
    fn names_accounts(&self, column: &Column) -> bool {
        self.map.find(&column.ty).is_some_and(|ty| ty.names_accounts)
    }

    /// How a column keeps a text.
    fn spelled(&self, column: &Column, text: &str) -> String {
        if self.names_accounts(column) { self.map.spelling(text) } else { text.to_owned() }
    }

    /// Whether a column takes a text just as it is.
    fn takes(&self, column: &Column, text: &str) -> bool {
        let is_nobody = self.names_accounts(column) && spelled_address(text) == Some([0; 20]);
        !is_nobody && self.spelled(column, text) == text
    }

    /// An instance as the arguments of a function, between `leading` others and `account`.
    fn arguments(
        &self,
        instance: &Instance,
        leading: usize,
        account: Option<Address>,
    ) -> Result<Vec<I256>, Unsendable> {
        let mut head = self.values(instance)?;
        head.extend(account.map(|account| I256::from_be_bytes(account.into_word().0)));
        let columns = self.abi_of(instance.ty).into_iter().flat_map(|abi| abi.columns.iter().enumerate());
        let passed = columns.filter(|(_, column)| column.passed != Passed::Omitted);
        let mut tail = Vec::new();
        for (argument, (position, column)) in
            passed.enumerate().filter(|(_, (_, column))| column.passed == Passed::Text)
        {
            let text = self.text_of(head[argument]).filter(|text| self.takes(column, text));
            let text = text.ok_or_else(|| Unsendable::InvalidName(instance.clone(), position))?;
            head[argument] = I256::unchecked_from(32 * (leading + head.len() + tail.len()));
            tail.extend(text_words(text));
        }
        Ok([head, tail].concat())
    }

    /// The party that gets an account from this request, if it has none.
    pub fn admitted_by(&self, request: &Request) -> Option<u128> {
        let Request::Trigger(act) = request else { return None };
        let name = self.name_word(act.row[self.abi_of(act.ty)?.admits?])?;
        Some(party_of_word(name.to_be_bytes()))
    }

    /// A request as `perform` takes it.
    pub fn phrase(&self, request: &Request) -> Result<Phrase, Unsendable> {
        self.phrase_admitting(request, &Admitted::new())
    }

    fn phrase_admitting(&self, request: &Request, admitted: &Admitted) -> Result<Phrase, Unsendable> {
        let fact = self.fact(request)?;
        let account = self.admitted_by(request).map(|party| admitted.get(&party).copied().unwrap_or_default());
        let values = self.arguments(request.instance(), usize::from(fact.operation != TRIGGER), account)?;
        Ok(Phrase { values, ..fact })
    }

    pub fn request(&self, phrase: &Phrase) -> Option<Request> {
        self.asked_by_phrase(phrase).map(|asked| asked.request)
    }

    pub(crate) fn asked_by_phrase(&self, phrase: &Phrase) -> Option<Asked> {
        let ty = *self.kinds.get(&phrase.kind)?;
        let (abi, triggers) = (self.abi_of(ty)?, phrase.operation == TRIGGER);
        if abi.admits.is_none() && abi.columns.iter().all(|column| column.passed != Passed::Text) {
            return Some(Asked { request: self.loaded(phrase)?, account: None });
        }
        self.asked_by_call(ty, triggers, &phrase_call(entry_for(abi, triggers)?.1, phrase))
    }

    /// `None` unless `input` calls the function that triggers, or that states, an instance of `ty`.
    pub(crate) fn asked_by_call(&self, ty: TypeId, triggers: bool, input: &[u8]) -> Option<Asked> {
        let (abi, input, leading) = (self.abi_of(ty)?, Calldata::new(input), usize::from(!triggers));
        let arguments = input.arguments_of(entry_for(abi, triggers)?.1)?;
        let value = |(column, position): (&Column, usize)| match column.passed {
            Passed::Text => self.word_of_text(&self.spelled(column, str::from_utf8(&arguments.bytes(position)?).ok()?)),
            _ => Some(I256::from_raw(arguments.word(position))),
        };
        let values: Vec<I256> = abi.arguments().zip(leading..).map(value).collect::<Option<_>>()?;
        let operation = if triggers { TRIGGER } else { arguments.word(0).saturating_to() };
        let account = (triggers && abi.admits.is_some()).then(|| arguments.address(values.len()));
        Some(Asked { request: request_of(operation, self.instance(ty, &values)?)?, account })
    }

    /// The call for a step, with everyone whose consent it needs. `Err` says what the contract
    /// does not offer, and what to change in the manifest.
    pub fn offered(
        &self,
        requests: &[Request],
        admission: &Admission,
        admitted: &Admitted,
        symbols: &Symbols,
    ) -> Result<Call, Diagnostic> {
        let printer = Printer { spec: &self.spec, symbols };
        let call = self.call_admitting(requests, admitted);
        let mut call =
            call.map_err(|unsendable| refusal(unsendable.describe(printer), unsendable.remedy(&self.spec)))?;
        if requests.len() > 1 && !self.map.features.batches {
            let message = format!("this step has {} statements, and the contract takes one at a time", requests.len());
            return Err(refusal(message, setting("batches")));
        }
        for party in admission.consenting().map(|act| self.party(act)) {
            call.parties.extend((!call.parties.contains(&party)).then_some(party));
        }
        Ok(call)
    }

    /// Why parties who each have an account of their own cannot take a step together.
    pub(crate) fn lacks_signatures(&self, call: &Call, admission: &Admission, symbols: &Symbols) -> Option<Diagnostic> {
        if call.parties.len() < 2 || self.map.features.signatures {
            return None;
        }
        Some(match admission.consenting().find(|act| self.party(act) != call.parties[0]) {
            None => {
                refusal("this step is of several parties, and the contract takes no signatures", setting("signatures"))
            }
            Some(act) => refusal(
                format!(
                    "this step performs `{}`, which needs the consent of its actor",
                    Printer { spec: &self.spec, symbols }.short(act)
                ),
                format!("{}, or allow the link with `syncs` under `[access]`", setting("signatures")),
            ),
        })
    }

    /// The tick that a scenario's step moves the clock to, if it states the clock.
    pub fn tick_of(&self, requests: &[Request]) -> Result<Option<i64>, Diagnostic> {
        let sets = |clock: &eflintc_driver::Clock| requests.iter().any(|request| request.instance().ty == clock.fact);
        let Some(clock) = self.clock().filter(sets) else { return Ok(None) };
        let name = &self.spec[clock.fact].name;
        match requests {
            [Request::State(Change::Create, now)] if clock.values().contains(now.row[0]) => Ok(Some(now.row[0])),
            [Request::State(Change::Create, _)] => {
                Err(refusal("no chain has this time", "the clock counts from 1970-01-01"))
            }
            _ => Err(refusal(
                format!("`{name}` is the clock, so it can only be moved on"),
                format!("make `+{name}(...)` a step of its own"),
            )),
        }
    }

    /// One request gets its own function, and several go through `perform`.
    pub fn call(&self, requests: &[Request]) -> Result<Call, Unsendable> {
        self.call_admitting(requests, &Admitted::new())
    }

    pub fn call_admitting(&self, requests: &[Request], admitted: &Admitted) -> Result<Call, Unsendable> {
        let (mut phrases, mut parties, mut bound, mut alone) = (Vec::new(), Vec::new(), GasBound::default(), None);
        for request in requests {
            let triggers = matches!(request, Request::Trigger(_));
            let entry = self.abi_of(request.instance().ty).and_then(|abi| entry_for(abi, triggers));
            let (entry, selector) = entry.ok_or_else(|| Unsendable::Forbidden(request.clone()))?;
            let phrase = self.phrase_admitting(request, admitted)?;
            alone = (requests.len() == 1).then(|| (entry, phrase_call(selector, &phrase)));
            bound = bound.plus(entry.as_phrase);
            parties.push(self.requester(request));
            phrases.push(phrase);
        }
        parties.sort_unstable();
        parties.dedup();
        let batch_gas_bound = self.map.batch_bound(phrases.len(), bound);
        let (function, gas_bound, data) = match alone {
            Some((entry, data)) => (entry.function.clone(), entry.capped_gas(), data),
            None => (
                "perform".into(),
                batch_gas_bound,
                IAgreement::performCall { phrases: phrases.clone() }.abi_encode().into(),
            ),
        };
        Ok(Call { data, phrases, parties, function, gas_bound, batch_gas_bound })
    }

    /// The call that reports a breach by time. Anyone can send it.
    pub fn report(&self, breach: &Instance) -> Option<Call> {
        let abi = self.abi_of(breach.ty)?;
        let entry = abi.report.as_ref()?;
        let (function, gas) = (entry.function.clone(), entry.capped_gas());
        let data = calldata(selector(&abi.signature(&function, &[])), self.arguments(breach, 0, None).ok()?);
        Some(Call { data, phrases: Vec::new(), parties: Vec::new(), function, gas_bound: gas, batch_gas_bound: gas })
    }

    /// The call of the view that answers `test`, if there is one and the instance is within bounds.
    pub fn view(&self, test: Test, instance: &Instance) -> Option<Bytes> {
        Some(calldata(self.types.get(&instance.ty)?.1[test as usize]?, self.arguments(instance, 0, None).ok()?))
    }
}
