//! Compares what a contract emits with what the interpreter has done.

use std::collections::BTreeSet;

use alloy::primitives::Log;
use eflintc_interp::{Outcome, Request, ViolationKind};
use eflintc_ledger::Event;
use eflintc_ledger::money::Movement;
use eflintc_model::Instance;

use crate::session::{Session, Stop, disagree};

impl Session<'_> {
    pub fn violation(&self, kind: ViolationKind, instance: Instance) -> Event {
        Event::Violation {
            serial: self.records,
            party: (kind != ViolationKind::Invariant).then(|| self.answerable(&instance)),
            kind,
            instance,
        }
    }

    fn describe(&self, event: &Event) -> String {
        match event {
            Event::Record { serial, request } => {
                format!("the record `{}` with serial {serial}", request.text(self.printer()))
            }
            Event::Violation { serial, party, kind, instance } => {
                let party =
                    party.map_or_else(String::new, |party| format!(" for {:?}", self.codec.map.party_name(party)));
                format!(
                    "a violation of the {} `{}`{party} with serial {serial}",
                    kind.name(),
                    self.printer().short(instance)
                )
            }
            other => format!("{other:?}"),
        }
    }

    /// The order within a step is free, but nothing may be missing, extra or repeated.
    pub fn compare_logs(&self, logs: &[Log], mut expected: Vec<Event>) -> Result<(), Stop> {
        for log in logs.iter().filter(|log| log.address == self.deployment.address) {
            match self.codec.event(log) {
                None => return disagree("the contract emits a log that its ABI map does not explain".into()),
                Some(Event::Named) => {}
                Some(event) => match expected.iter().position(|wanted| *wanted == event) {
                    Some(position) => _ = expected.swap_remove(position),
                    None => {
                        return disagree(format!(
                            "the contract emits {}, which the interpreter does not have",
                            self.describe(&event)
                        ));
                    }
                },
            }
        }
        expected.first().map_or(Ok(()), |lost| {
            disagree(format!("the interpreter has {}, which the contract does not emit", self.describe(lost)))
        })
    }

    /// Returns the step's violations.
    pub fn compare_step(
        &mut self,
        logs: &[Log],
        outcome: &Outcome,
        moved: &[Movement],
    ) -> Result<Vec<(ViolationKind, Instance)>, Stop> {
        let stated: BTreeSet<&Request> =
            outcome.requests.iter().filter(|request| matches!(request, Request::State(..))).collect();
        let performed = outcome.performed.iter().map(|performed| Request::Trigger(performed.instance.clone()));
        let records = performed.chain(stated.into_iter().cloned());
        let mut expected: Vec<Event> = records.map(|request| Event::Record { serial: self.records, request }).collect();
        let count = expected.len() as u64;
        let violations = self.emitted.by_step(&self.codec, outcome);
        expected.extend(self.enter(moved));
        expected.extend(self.admit(&outcome.requests));
        self.check_named(logs, &outcome.requests)?;
        expected.extend(violations.iter().map(|(kind, instance)| self.violation(*kind, instance.clone())));
        self.compare_logs(logs, expected)?;
        self.records += count;
        Ok(violations)
    }

    /// Each open name of a step has to be on the record, or nobody could read the logs.
    fn check_named(&self, logs: &[Log], requests: &[Request]) -> Result<(), Stop> {
        let told: BTreeSet<String> = logs.iter().flat_map(|log| self.codec.names_in(log)).collect();
        let values = requests
            .iter()
            .map(Request::instance)
            .flat_map(|instance| self.codec.spec[instance.ty].leaves.iter().zip(&instance.row));
        let mut names = values
            .filter(|(leaf, _)| self.codec.is_open(leaf.ty))
            .map(|(_, &symbol)| self.context().symbols.text(symbol));
        match names.find(|&name| !told.contains(name) && !self.codec.map.names.iter().any(|listed| listed == name)) {
            Some(name) => disagree(format!("the contract does not put the name {name:?} on the record")),
            None => Ok(()),
        }
    }
}
