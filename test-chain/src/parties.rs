//! Who answers for an instance, read from its declaration and not from the ABI map, so that a
//! contract which asks or blames the wrong party is found out.

use eflintc_driver::{Admission, Edition, Party};
use eflintc_interp::Request;
use eflintc_ledger::Event;
use eflintc_model::{Instance, Kind, Primitive};
use eflintc_solidity::{name_number, party_of_word};

use crate::account;
use crate::session::Session;

/// A party that no agreement has.
pub const OUTSIDER: u128 = u128::MAX;

impl Session<'_> {
    /// The `Actor` of an act or the `Holder` of a duty; for anything else, the recorder.
    pub fn answerable(&self, instance: &Instance) -> u128 {
        let ty = &self.codec.spec[instance.ty];
        let Some(field) = ty.fields().first().filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty) else {
            return Party::RECORDER.0;
        };
        let number = |column: usize| match ty.leaves[column].primitive {
            Primitive::Int => Some(instance.row[column]),
            Primitive::Text => self.terms.bounds.find_code(instance.row[column]),
        };
        // Version 1 knows an actor of several values by the first.
        let party = match (field.columns.len(), self.terms.edition) {
            (1, _) if self.terms.bounds.is_open(ty.leaves[0].ty) => Some(Party(self.named(instance.row[0]))),
            (1, _) | (2.., Edition::First) => number(0).map(|number| match ty.leaves[0].primitive {
                Primitive::Int => Party::integer(number),
                Primitive::Text => Party(number as u128),
            }),
            _ => (field.columns.clone())
                .try_fold(0, |index, column| {
                    let domain = self.terms.bounds.domain(ty.leaves[column].ty);
                    Some(index * domain.len() + domain.position(number(column)?)?)
                })
                .map(|index| Party::instance(field.ty, index)),
        };
        party.map_or(OUTSIDER, |party| party.0)
    }

    /// The party that a string is, whether it is listed or open.
    pub fn named(&self, symbol: i64) -> u128 {
        let open = || party_of_word(name_number(self.context().symbols.text(symbol)));
        self.terms.bounds.find_code(symbol).map_or_else(open, |code| code as u128)
    }

    pub fn requester(&self, request: &Request) -> u128 {
        match request {
            Request::Trigger(instance) => self.answerable(instance),
            Request::State(..) => Party::RECORDER.0,
        }
    }

    /// Whose accounts must send or sign a step, each once.
    pub fn entitled<'i>(&self, requests: &[Request], consenting: impl IntoIterator<Item = &'i Instance>) -> Vec<u128> {
        let asking = requests.iter().map(|request| self.requester(request));
        let mut parties: Vec<u128> = asking.collect();
        parties.sort_unstable();
        parties.dedup();
        for party in consenting.into_iter().map(|act| self.answerable(act)) {
            parties.extend((!parties.contains(&party)).then_some(party));
        }
        parties
    }

    /// Whether a phrase needs a party that has no account, and gets none from an earlier phrase.
    pub fn lacks_account(&self, requests: &[Request], admission: &Admission) -> bool {
        requests.iter().enumerate().any(|(position, request)| {
            let reached = admission
                .reached
                .iter()
                .filter(|reached| reached.needs_consent && reached.cause == *request.instance());
            let mut needed = reached.map(|reached| self.answerable(&reached.act)).chain([self.requester(request)]);
            let is_admitted =
                |party| requests[..position].iter().any(|earlier| self.codec.admitted_by(earlier) == Some(party));
            needed.any(|party| !self.deployment.has_account(party) && !is_admitted(party))
        })
    }

    /// Gives an account to each party that a step admits. Returns the logs of that.
    pub fn admit(&mut self, requests: &[Request]) -> Vec<Event> {
        let mut bound = Vec::new();
        for party in requests.iter().filter_map(|request| self.codec.admitted_by(request)) {
            if !self.deployment.has_account(party) {
                self.deployment.keys.insert(party, account(party));
                bound.push(Event::Bound { party, account: account(party).address() });
            }
        }
        bound
    }
}
