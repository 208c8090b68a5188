//! Gathers logs into steps, and takes each on the interpreter.

use std::collections::BTreeSet;

use alloy::primitives::U64;
use eflintc_interp::{Interpreter, Outcome, Request, Violation, ViolationKind};
use eflintc_model::{Change, Instance, Test};

use super::{Group, History, Observer, Occasion, Place};
use crate::live::{Ledger, Version};
use crate::node::logs::RawLog;
use crate::{Admitted, Event, Result};

impl History {
    /// Fills in the time of each log for which it has to ask.
    pub(super) fn replay(&mut self, ledger: &Ledger, logs: &mut [RawLog], observer: &mut dyn Observer) -> Result<()> {
        let (mut group, mut place) = (None::<Group>, Place::default());
        for log in logs {
            let needs_time =
                observer.needs_time() || self.versions.iter().any(|version| version.codec.map.clock.is_some());
            let time = match log.block_timestamp.filter(|time| !time.is_zero()) {
                Some(time) => time.to(),
                None if log.block_hash == place.block_hash || !needs_time => place.time,
                None => ledger.known_header(log.block_number.to())?.timestamp.to(),
            };
            if needs_time {
                log.block_timestamp = Some(U64::from(time));
            }
            place = Place {
                block: log.block_number.to(),
                block_hash: log.block_hash,
                time,
                transaction: log.transaction_hash,
            };
            let (version, log) = (&mut self.versions[self.current], log.log());
            version.learn(version.codec.names_in(&log).iter().map(String::as_str));
            let event = version.codec.event(&log);
            let continues = |group: &mut Group| match &event {
                Some(Event::Record { serial, .. }) => group.serial == Some(*serial) && !group.is_report,
                Some(Event::Named | Event::Bound { .. }) => true,
                Some(Event::Moved { serial, .. }) => serial.is_some() && group.serial == *serial && !group.is_report,
                Some(Event::Violation { serial, .. }) => group.serial.unwrap_or(0) == *serial,
                _ => false,
            };
            if let Some(complete) = group.take_if(|group| group.place != place || !continues(group)) {
                self.conclude(ledger, complete, observer)?;
            }
            self.pass_time(ledger, place, observer)?;
            let begun = |serial| Group { place, serial: Some(serial), ..Group::default() };
            match event {
                None => self.find(place, "this log is none that the agreement can emit".into()),
                Some(Event::Record { serial, request }) => {
                    group.get_or_insert_with(|| begun(serial)).records.push(request)
                }
                Some(Event::Violation { serial, party, kind, instance }) => {
                    group.get_or_insert_with(|| begun(serial)).violations.push((kind, instance, party))
                }
                Some(Event::Named | Event::CaseOpened(_) | Event::HandedOver { .. }) => {}
                Some(Event::Moved { serial: Some(serial), movement }) => {
                    group.get_or_insert_with(|| begun(serial)).moved.push(movement)
                }
                Some(Event::Moved { movement, .. }) => self.enter_withdrawal(place, &movement, observer)?,
                Some(Event::TokenBound { token, decimals }) => _ = self.books.decimals.insert(token, decimals),
                Some(Event::Inherited { token, escrow }) => self.check_inheritance(place, token, escrow),
                Some(Event::Reported { serial }) => group = Some(Group { is_report: true, ..begun(serial) }),
                Some(Event::Bound { party, account }) if group.is_some() => {
                    group.iter_mut().for_each(|group| group.admitted.push((party, account)))
                }
                Some(Event::Bound { .. } | Event::Loaded { .. } | Event::Carried { .. }) if self.has_opened => {
                    self.find(place, "the contract is loaded after it has opened".into())
                }
                Some(Event::Bound { party, account }) => {
                    self.accounts.extend((!account.is_zero()).then_some((party, account)))
                }
                Some(Event::Loaded { facts }) => self.loaded.extend(facts),
                Some(Event::Carried { facts, emitted }) => {
                    self.loaded.extend(facts);
                    self.emitted.0.extend(emitted);
                }
                Some(Event::Opened) if !self.has_opened => group = Some(Group { place, ..Group::default() }),
                Some(event @ (Event::Opened | Event::Closed)) => {
                    self.is_open = event == Event::Opened;
                    observer.after(
                        &mut self.scene(place),
                        &Occasion::Closed(event == Event::Closed),
                        &Outcome::default(),
                    )?;
                }
                Some(Event::AccountMoved { serial, party, account }) => {
                    self.count(ledger, place, serial, 1);
                    if !self.is_open {
                        self.find(place, "an account moves while the logs say that the contract is not open".into());
                    }
                    observer.after(&mut self.scene(place), &Occasion::Move { party, account }, &Outcome::default())?;
                    self.accounts.insert(party, account);
                }
            }
        }
        group.map_or(Ok(()), |complete| self.conclude(ledger, complete, observer))
    }

    fn count(&mut self, ledger: &Ledger, place: Place, serial: u64, records: usize) {
        if serial != self.records {
            self.trace_gap(ledger, place.block);
            self.find(place, format!("this step follows {serial} records, and the logs have {} before it: the node omits a log there, or storage was altered", self.records));
        }
        (self.records, self.recorded_at) = (serial + records as u64, place.time);
        self.recorded_in = place.block;
    }

    fn conclude(&mut self, ledger: &Ledger, group: Group, observer: &mut dyn Observer) -> Result<()> {
        let admitted = self.admit(&group);
        let Some(serial) = group.serial else { return self.open(&group, observer) };
        self.count(ledger, group.place, serial, group.records.len() + usize::from(group.is_report));
        if group.records.is_empty() && !group.is_report {
            self.find(group.place, "a violation is logged without its step: the node omits a log there".into());
        }
        if !self.is_open {
            self.find(group.place, "a step is taken while the logs say that the contract is not open".into());
        }
        if group.is_report {
            return self.report(&group, observer);
        }
        observer.before(&mut self.scene(group.place), &group.records)?;
        let (version, interpreter) = (&self.versions[self.current], &mut self.interpreter);
        let stepped = requested(interpreter, version, &group.records)
            .and_then(|requests| interpreter.step(requests, version.context()));
        let outcome = match stepped {
            Ok(outcome) if outcome.missing.is_none() => outcome,
            Err(error) if error.kind == eflintc_interp::ErrorKind::Limit => return Err(version.failure(error)),
            refused => {
                let why = refused.err().map_or_else(|| "input is missing".into(), |error| error.to_string());
                self.find(
                    group.place,
                    format!(
                        "the contract took `{}`, which the agreement refuses: {why}",
                        Request::phrase(&group.records, self.version().printer())
                    ),
                );
                return Ok(());
            }
        };
        if let Some(unlogged) = outcome
            .performed
            .iter()
            .find(|performed| !group.records.contains(&Request::Trigger(performed.instance.clone())))
        {
            self.find(
                group.place,
                format!("`{}` is performed here, and has no log", self.version().printer().short(&unlogged.instance)),
            );
        }
        let codec = &self.versions[self.current].codec;
        let mut admitting = outcome.requests.iter().filter_map(|request| codec.admitted_by(request));
        let left_out = admitting.find(|&party| !self.has_account(party)).map(|party| codec.map.party_name(party));
        let expected = self.emitted.by_step(codec, &outcome);
        left_out.into_iter().for_each(|name| {
            self.find(group.place, format!("{name:?} is admitted here, and no log gives its account"))
        });
        self.compare_violations(&group, expected);
        self.enter_payments(&group, &outcome);
        self.date_facts(&outcome, serial);
        observer.after(
            &mut self.scene(group.place),
            &Occasion::Step { serial, admitted: &admitted, moved: &group.moved },
            &outcome,
        )
    }

    fn date_facts(&mut self, outcome: &Outcome, serial: u64) {
        if self.version().governed.is_none() {
            return;
        }
        for stated in &outcome.changes {
            match stated.change {
                Change::Create => self.stated_at.insert(stated.instance.clone(), serial),
                Change::Terminate | Change::Obfuscate => self.stated_at.remove(&stated.instance),
            };
        }
    }

    fn has_account(&self, party: u128) -> bool {
        self.account(party).is_some()
    }

    /// Binds the accounts that a step gives. They count for its later phrases.
    fn admit(&mut self, group: &Group) -> Admitted {
        let mut admitted = Admitted::new();
        for &(party, account) in &group.admitted {
            let codec = &self.version().codec;
            let is_asked = group.records.iter().any(|record| codec.admitted_by(record) == Some(party));
            if is_asked && !self.has_account(party) && !account.is_zero() {
                self.accounts.insert(party, account);
                admitted.insert(party, account);
            } else {
                let message =
                    format!("{:?} gets an account here, and has one or is not admitted", codec.map.party_name(party));
                self.find(group.place, message);
            }
        }
        admitted
    }

    fn report(&mut self, group: &Group, observer: &mut dyn Observer) -> Result<()> {
        let Some((_, breach, _)) = group.violations.first() else {
            self.find(group.place, "a report is logged without its breach: the node omits a log there".into());
            return Ok(());
        };
        let version = &self.versions[self.current];
        let stands = version.codec.is_timed(breach)
            && self.interpreter.test(Test::Violated, breach, version.context()).unwrap_or(false);
        let expected = (stands && self.emitted.by_report(breach)).then(|| version.codec.breach(breach.clone()));
        self.compare_violations(group, Vec::from_iter(expected));
        observer.after(&mut self.scene(group.place), &Occasion::Report(breach), &Outcome::default())
    }

    fn open(&mut self, group: &Group, observer: &mut dyn Observer) -> Result<()> {
        (self.is_open, self.has_opened) = (true, true);
        self.check_loading(group.place);
        let version = &self.versions[self.current];
        if let Some(clock) = version.codec.clock() {
            let set = self.interpreter.set_time(clock.fact, clock.tick_at(group.place.time), version.context());
            set.map_err(|error| version.failure(error))?;
        }
        (self.recorded_at, self.clocked) = (group.place.time, group.place.block);
        let standing: Vec<(ViolationKind, Instance)> =
            self.interpreter.violated().into_iter().map(|instance| version.codec.breach(instance)).collect();
        let begun =
            standing.iter().filter(|(_, instance)| !self.inherited.contains(&version.printer().typed(instance)));
        let outcome = Outcome {
            violations: begun
                .map(|(kind, instance)| Violation { kind: *kind, instance: instance.clone(), why: None })
                .collect(),
            ..Outcome::default()
        };
        let announced = standing
            .into_iter()
            .filter(|(_, instance)| version.codec.abi_of(instance.ty).is_some_and(|abi| abi.announced))
            .collect();
        self.compare_violations(group, announced);
        let carried = self.carried.take();
        observer.after(&mut self.scene(group.place), &Occasion::Opening(carried.as_ref()), &outcome)
    }
}

/// The records that were asked for, as opposed to reached by `Syncs with`, which come after them.
fn requested(
    interpreter: &mut Interpreter,
    version: &Version,
    records: &[Request],
) -> Result<Vec<Request>, eflintc_interp::Error> {
    let (mut requests, mut reached) = (Vec::new(), BTreeSet::new());
    for record in records {
        if let (Request::Trigger(instance), [_, _, ..]) = (record, records) {
            let is_synchronised = reached.contains(instance);
            reached.extend(interpreter.synchronised(instance, version.context())?);
            if is_synchronised {
                continue;
            }
        }
        requests.push(record.clone());
    }
    Ok(requests)
}
