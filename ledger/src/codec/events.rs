//! A contract's logs as eFLINT.

use alloy::primitives::{Address, I256, Log, U256};
use alloy::sol_types::{SolEvent as _, SolEventInterface as _};
use eflintc_interp::{Request, ViolationKind};
use eflintc_model::{Change, Instance};
use eflintc_solidity::name_number;

use super::{CHANGES, Codec};
use crate::abi::IAgreement::IAgreementEvents;
use crate::abi::{Phrase, Recorded};
use crate::money::{Movement, Way};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A performed act or event, or a statement.
    Record {
        serial: u64,
        request: Request,
    },
    Violation {
        serial: u64,
        party: Option<u128>,
        kind: ViolationKind,
        instance: Instance,
    },
    AccountMoved {
        serial: u64,
        party: u128,
        account: Address,
    },
    Bound {
        party: u128,
        account: Address,
    },
    Loaded {
        facts: Vec<(Change, Instance)>,
    },
    /// Breaches that a predecessor has emitted, loaded together with `facts`.
    Carried {
        facts: Vec<(Change, Instance)>,
        emitted: Vec<Instance>,
    },
    /// The text of an open name.
    Named,
    /// The violation that follows is a breach by time, which someone has reported.
    Reported {
        serial: u64,
    },
    /// Money moves in the step with this serial, or else by a withdrawal.
    Moved {
        serial: Option<u64>,
        movement: Movement,
    },
    TokenBound {
        token: Address,
        decimals: u8,
    },
    /// All of a token goes to the successor.
    HandedOver {
        token: Address,
    },
    /// The escrow comes from the predecessor.
    Inherited {
        token: Address,
        escrow: U256,
    },
    CaseOpened(Address),
    Opened,
    Closed,
}

impl Codec {
    fn loading(&self, phrases: &[Phrase]) -> Option<Event> {
        let (mut facts, mut emitted) = (Vec::new(), Vec::new());
        for phrase in phrases {
            match self.loaded(phrase)? {
                Request::State(change, instance) => facts.push((change, instance)),
                Request::Trigger(breach) => emitted.push(self.is_timed(&breach).then_some(breach)?),
            }
        }
        Some(if emitted.is_empty() { Event::Loaded { facts } } else { Event::Carried { facts, emitted } })
    }

    /// `None` for a log that this contract could not have emitted.
    pub fn event(&self, log: &Log) -> Option<Event> {
        if let Some(&ty) = self.topics.get(log.topics().first()?) {
            let (words, []) = log.data.data.as_chunks::<32>() else { return None };
            let mut values: Vec<I256> = words.iter().map(|&word| I256::from_be_bytes(word)).collect();
            let serial = u64::try_from(*values.first()?).ok()?;
            values.splice(..1, log.topics()[1..].iter().map(|topic| I256::from_be_bytes(topic.0)));
            return Some(Event::Record { serial, request: Request::Trigger(self.instance(ty, &values)?) });
        }
        if log.topics().first() == Some(&Recorded::SIGNATURE_HASH) {
            return Some(Event::Loaded { facts: Vec::new() });
        }
        let instance = |label: &str, values: &[I256]| self.instance(self.labelled(label)?, values);
        let violation = |serial: U256, party: Option<U256>, kind, instance| {
            Some(Event::Violation {
                serial: serial.try_into().ok()?,
                party: party.map_or(Some(None), |party| self.party_numbered(party).map(Some))?,
                kind,
                instance,
            })
        };
        let moved = |serial: U256, token, units, way| {
            Some(Event::Moved { serial: Some(serial.try_into().ok()?), movement: Movement { token, units, way } })
        };
        match IAgreementEvents::decode_log(log).ok()?.data {
            IAgreementEvents::Stated(event) => {
                let request =
                    Request::State(*CHANGES.get(usize::from(event.operation))?, instance(&event.fact, &event.values)?);
                Some(Event::Record { serial: event.serial.try_into().ok()?, request })
            }
            IAgreementEvents::ActionViolation(event) => {
                violation(event.serial, Some(event.party), ViolationKind::Act, instance(&event.act, &event.values)?)
            }
            IAgreementEvents::DutyViolation(event) => {
                violation(event.serial, Some(event.party), ViolationKind::Duty, instance(&event.duty, &event.values)?)
            }
            IAgreementEvents::InvariantViolation(event) => {
                violation(event.serial, None, ViolationKind::Invariant, instance(&event.invariant, &[])?)
            }
            IAgreementEvents::AccountMoved(event) => Some(Event::AccountMoved {
                serial: event.serial.try_into().ok()?,
                party: self.party_numbered(event.party)?,
                account: event.account,
            }),
            IAgreementEvents::Bound(event) => {
                Some(Event::Bound { party: self.party_numbered(event.party)?, account: event.account })
            }
            IAgreementEvents::Loaded(event) => self.loading(&event.facts),
            IAgreementEvents::Named(event) => {
                (name_number(&event.text) == event.number.to_be_bytes()).then_some(Event::Named)
            }
            IAgreementEvents::Reported(event) => Some(Event::Reported { serial: event.serial.try_into().ok()? }),
            IAgreementEvents::MoneyDeposited(event) => {
                moved(event.serial, event.token, event.amount, Way::Deposited { from: event.from })
            }
            IAgreementEvents::MoneyPaid(event) => {
                moved(event.serial, event.token, event.amount, Way::Paid { from: event.from, to: event.to })
            }
            IAgreementEvents::MoneyCredited(event) => {
                moved(event.serial, event.token, event.amount, Way::Credited { to: event.to })
            }
            IAgreementEvents::CreditWithdrawn(event) => {
                let way = Way::Withdrawn { account: event.account, to: event.to };
                Some(Event::Moved { serial: None, movement: Movement { token: event.token, units: event.amount, way } })
            }
            IAgreementEvents::TokenBound(event) => {
                Some(Event::TokenBound { token: event.token, decimals: event.decimals })
            }
            IAgreementEvents::MoneyHandedOver(event) => Some(Event::HandedOver { token: event.token }),
            IAgreementEvents::MoneyInherited(event) => {
                Some(Event::Inherited { token: event.token, escrow: event.escrow })
            }
            IAgreementEvents::CaseOpened(event) => Some(Event::CaseOpened(event.agreement)),
            IAgreementEvents::Opened(_) => Some(Event::Opened),
            IAgreementEvents::Closed(_) => Some(Event::Closed),
        }
    }
}
