//! The history as an auditor reads it, with three verdicts on each act.
//!
//! *Based*: it ran under the interpretation in force. *Sourced*: each stated fact that its being
//! enabled or not rests on came from someone entitled to state it. The recorder is, and so is the
//! actor of an enabled act; the effects of an act that was not enabled hold all the same, but
//! nobody had the power to bring them about. *Valid*: it was enabled and broke no invariant.

use std::collections::{BTreeSet, HashMap};

use alloy::primitives::{Address, B256, keccak256};
use eflintc_driver::Admission;
use eflintc_driver::wording::capitalised;
use eflintc_interp::{Claim, Detail, Outcome, Request, ViolationKind};
use eflintc_model::{Instance, Kind, Test};
use serde::Serialize;
use serde_json::Value;

use super::duties::{Duties, DutyChange};
use crate::Result;
use crate::live::history::{Observer, Occasion, Scene};
use crate::live::{Accusation, Place, Version};

/// Explanations are long, so only the first violations keep theirs.
const MOST_EXPLAINED: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Happening {
    Opening,
    Step,
    Move,
    Closing,
    Reopening,
    /// Time has passed, and that has begun a breach or changed a duty.
    Tick,
    Report,
    Withdrawal,
}

#[derive(Clone, Debug, Serialize)]
pub struct Entry {
    pub happening: Happening,
    /// Counts steps from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<u64>,
    /// Counts interpretations from 1.
    pub interpretation: usize,
    #[serde(flatten)]
    pub place: Place,
    /// For a step, the eFLINT phrase.
    pub text: String,
    /// The same in words, and the article that it rests on.
    pub sentence: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub article: Option<String>,
    /// By the agreement's clock, if it has one.
    #[serde(skip)]
    pub(crate) when: String,
    /// The name of its act, event or fact.
    #[serde(skip)]
    pub(crate) about: Option<String>,
    /// The duties and invariants whose violation it ends.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub repaired: Vec<String>,
    pub accounts: Vec<Consent>,
    /// What the first interpretation opens with, as statements.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub facts: Vec<String>,
    /// The parties that a step gives their first accounts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub admitted: Vec<Consent>,
    /// Such as `48,500.00 usd from Buyer to the escrow`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub payments: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub acts: Vec<Verdicts>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub violations: Vec<Breach>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub duties: Vec<DutyChange>,
    /// What an amendment could not carry over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub dropped: Vec<String>,
}

/// The account that the contract required for a party.
#[derive(Clone, Debug, Serialize)]
pub struct Consent {
    pub party: String,
    pub account: Address,
}

#[derive(Clone, Debug, Serialize)]
pub struct Verdicts {
    pub act: String,
    pub based: bool,
    pub sourced: bool,
    pub valid: bool,
    /// The party whose step performed this act of another, by `Syncs with`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caused_by: Option<String>,
    pub rests_on: Vec<Source>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Source {
    pub fact: String,
    pub transaction: B256,
    pub entitled: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Breach {
    pub kind: &'static str,
    pub instance: String,
    pub text: String,
    /// What was owed or done, and why that is a breach, in words.
    pub sentence: String,
    pub reasons: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub article: Option<String>,
    #[serde(skip)]
    pub(crate) about: String,
    pub party: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caused_by: Option<String>,
    #[serde(flatten)]
    pub since: Option<Moment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub why: Option<Value>,
}

/// A value of the agreement's clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Moment {
    pub tick: i64,
    pub date: String,
}

/// Writes the entries, and hashes the verdicts.
#[derive(Default)]
pub(crate) struct Chronicle {
    pub entries: Vec<Entry>,
    pub digest: B256,
    pub steps: u64,
    /// For each interpretation, whether its code is what its source gives.
    pub sound: Vec<bool>,
    /// Of the step under way.
    pub admission: Admission,
    pub duties: Duties,
    /// The transaction that last changed each fact, and whether its sender was entitled to.
    provenance: HashMap<Instance, (B256, bool)>,
    pending: Vec<(Instance, bool, Vec<Source>)>,
    unentitled: BTreeSet<Instance>,
    explained: usize,
}

impl Observer for Chronicle {
    fn before(&mut self, scene: &mut Scene<'_>, records: &[Request]) -> Result<()> {
        let (version, context, spec) = (scene.version, scene.version.context(), &scene.version.stage.spec);
        self.pending.clear();
        for act in records
            .iter()
            .filter(|record| matches!(record, Request::Trigger(act) if spec[act.ty].kind.is_act()))
            .map(Request::instance)
        {
            let explanation = scene
                .interpreter
                .explain(Test::Enabled, act, Detail::EXHAUSTIVE, context)
                .map_err(|error| version.failure(error))?;
            let mut facts = BTreeSet::new();
            explanation.walk(&mut |reason| {
                if let Claim::Stated { instance, change, .. } = &reason.claim {
                    facts.insert((instance, *change));
                }
            });
            let sources = facts.into_iter().filter_map(|(instance, change)| {
                let &(transaction, entitled) = self.provenance.get(instance)?;
                Some(Source {
                    fact: Request::State(change, instance.clone()).text(version.printer()),
                    transaction,
                    entitled,
                })
            });
            self.pending.push((
                act.clone(),
                matches!(explanation.claim, Claim::Test { truth: true, .. }),
                sources.collect(),
            ));
        }
        self.unentitled.clear();
        let lacks_power = |instance: &Instance| {
            self.pending.iter().any(|(act, enabled, _)| act == instance && !enabled && spec[act.ty].kind == Kind::Act)
        };
        if records.iter().any(|record| lacks_power(record.instance())) {
            let mut entitled = BTreeSet::new();
            for record in records {
                let Request::Trigger(instance) = record else {
                    entitled.insert(record.instance().clone());
                    continue;
                };
                let effects = scene
                    .interpreter
                    .effects(instance, context)
                    .unwrap_or_default()
                    .into_iter()
                    .map(|(_, target)| target);
                if lacks_power(instance) { self.unentitled.extend(effects) } else { entitled.extend(effects) }
            }
            self.unentitled.retain(|instance| !entitled.contains(instance));
        }
        Ok(())
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        let (version, map, transaction) = (scene.version, &scene.version.codec.map, scene.place.transaction);
        let consent =
            |party: u128| Consent { party: map.party_name(party), account: scene.account(party).unwrap_or_default() };
        let (mut acts, mut dropped, mut newcomers) = (Vec::new(), Vec::new(), Vec::new());
        let now = version.codec.clock().map(|clock| (clock, clock.tick_at(scene.place.time)));
        let now = now.map(|(clock, tick)| Moment { tick, date: clock.written(tick) });
        let (happening, text, accounts) = match occasion {
            Occasion::Opening(carried) => {
                let earlier = std::mem::take(&mut self.provenance);
                self.provenance = scene
                    .interpreter
                    .stated()
                    .into_iter()
                    .map(|(_, instance)| (instance, (transaction, true)))
                    .collect();
                self.provenance.extend(
                    carried
                        .iter()
                        .flat_map(|carried| &carried.kept)
                        .filter_map(|(old, new)| Some((new.clone(), *earlier.get(old)?))),
                );
                dropped.extend(
                    carried.iter().flat_map(|carried| &carried.dropped).map(|(fact, why)| format!("{fact}: {why}")),
                );
                (
                    Happening::Opening,
                    format!(
                        "{} opens at {}{}",
                        map.contract,
                        version.address,
                        version.pattern.map(|pattern| format!(", as a case of {pattern}")).unwrap_or_default()
                    ),
                    scene.accounts.keys().take(64).map(|&party| consent(party)).collect(),
                )
            }
            Occasion::Step { serial, admitted, .. } => {
                self.steps += 1;
                newcomers.extend(admitted.keys().map(|&party| consent(party)));
                acts = self.judge(scene, *serial, outcome);
                self.provenance.extend(outcome.changes.iter().map(|stated| {
                    (stated.instance.clone(), (transaction, !self.unentitled.contains(&stated.instance)))
                }));
                let parties: BTreeSet<u128> = outcome
                    .requests
                    .iter()
                    .map(|request| version.codec.requester(request))
                    .chain(self.admission.consenting().map(|act| version.codec.party(act)))
                    .collect();
                (
                    Happening::Step,
                    Request::phrase(&outcome.requests, version.printer()),
                    parties.into_iter().map(consent).collect(),
                )
            }
            Occasion::Move { party, account } => (
                Happening::Move,
                format!("{} moves to {account}", map.party_name(*party).escape_debug()),
                vec![consent(*party)],
            ),
            Occasion::Tick { .. } => {
                (Happening::Tick, format!("It is {}", now.as_ref().map_or("", |now| &now.date)), Vec::new())
            }
            Occasion::Report(breach) => (
                Happening::Report,
                format!("The breach of {} is reported", version.printer().short(breach)),
                Vec::new(),
            ),
            Occasion::Withdrawal(movement) => {
                let money = scene.books.written(movement.token, movement.units, map, &|party| scene.account(party));
                let to = movement.transfer(version.address).map(|(_, to)| format!(" to {to}")).unwrap_or_default();
                (Happening::Withdrawal, format!("A credit of {money} is withdrawn{to}"), Vec::new())
            }
            Occasion::Closed(true) => {
                (Happening::Closing, format!("{} closes for an amendment", map.contract), Vec::new())
            }
            Occasion::Closed(false) => (
                Happening::Reopening,
                format!("{} reopens, since the amendment was abandoned", map.contract),
                Vec::new(),
            ),
        };
        let speaker = version.speaker();
        let violations = outcome.violations.iter().map(|violation| {
            self.explained += 1;
            let Accusation { about, reasons, sentence } = Accusation::new(speaker, violation);
            Breach {
                sentence: if violation.kind == ViolationKind::Invariant {
                    sentence
                } else {
                    capitalised(&speaker.sentence(&violation.instance))
                },
                reasons,
                article: speaker.article(violation.instance.ty).map(str::to_owned),
                about,
                kind: violation.kind.name(),
                instance: version.printer().typed(&violation.instance),
                text: version.printer().short(&violation.instance),
                party: version.party_in(0, &violation.instance),
                caused_by: caused_by(&self.admission, outcome, version, &violation.instance),
                since: now.clone(),
                why: violation
                    .why
                    .as_ref()
                    .filter(|_| self.explained <= MOST_EXPLAINED)
                    .map(|why| why.to_json(version.context().sources)),
            }
        });
        let (violations, step) = (violations.collect(), (happening == Happening::Step).then_some(self.steps));
        let duties = self.duties.changes(version, scene.interpreter, outcome, happening == Happening::Opening)?;
        if happening == Happening::Tick && outcome.violations.is_empty() && duties.is_empty() {
            return Ok(());
        }
        let about = outcome.requests.first().filter(|_| step.is_some()).map(|request| request.instance().ty);
        let sentences =
            || Vec::from_iter(outcome.requests.iter().map(|request| capitalised(&speaker.request(request))));
        self.entries.push(Entry {
            sentence: scene.occasion_in_words(occasion).unwrap_or_else(|| sentences().join(". ")),
            article: about.and_then(|ty| speaker.article(ty)).map(str::to_owned),
            about: about.map(|ty| version.stage.spec[ty].name.to_string()),
            when: version.moment(scene.place.time),
            repaired: outcome.repaired.iter().map(|instance| version.printer().typed(instance)).collect(),
            happening,
            step,
            interpretation: scene.number + 1,
            place: scene.place,
            text,
            accounts,
            facts: if matches!(occasion, Occasion::Opening(None)) { opening_facts(version) } else { Vec::new() },
            admitted: newcomers,
            payments: version.codec.dues(outcome).iter().map(|due| due.describe(map)).collect(),
            acts,
            violations,
            duties,
            dropped,
        });
        Ok(())
    }
}

impl Chronicle {
    fn judge(&mut self, scene: &Scene<'_>, serial: u64, outcome: &Outcome) -> Vec<Verdicts> {
        let version = scene.version;
        let based = scene.is_open
            && self.sound[scene.number]
            && version.in_force_from().is_some_and(|block| block <= scene.place.block);
        let breaks_invariant = outcome.violations.iter().any(|violation| violation.kind == ViolationKind::Invariant);
        let each = self.pending.drain(..).map(|(act, enabled, rests_on)| {
            let (sourced, valid) = (rests_on.iter().all(|source| source.entitled), enabled && !breaks_invariant);
            let verdicts = [based, sourced, valid].map(u8::from);
            self.digest = keccak256(
                [
                    &self.digest[..],
                    &version.address[..],
                    &serial.to_be_bytes(),
                    &verdicts,
                    version.printer().typed(&act).as_bytes(),
                ]
                .concat(),
            );
            let caused_by = caused_by(&self.admission, outcome, version, &act);
            Verdicts { act: version.printer().short(&act), based, sourced, valid, caused_by, rests_on }
        });
        each.collect()
    }
}

/// The party whose request has led to `act`, unless its own actor has sent or signed the step.
fn caused_by(admission: &Admission, outcome: &Outcome, version: &Version, act: &Instance) -> Option<String> {
    let (codec, performed) = (&version.codec, &outcome.performed);
    let position =
        admission.reached.first().and_then(|_| performed.iter().position(|performed| performed.instance == *act))?;
    let asking = outcome.requests.iter().map(|request| codec.requester(request));
    let has_agreed =
        asking.chain(admission.consenting().map(|act| codec.party(act))).any(|party| party == codec.party(act));
    let root = std::iter::successors(Some(position), |&position| performed[position].parent).last()?;
    (!has_agreed).then(|| codec.map.party_name(codec.party(&performed[root].instance)))
}

fn opening_facts(version: &Version) -> Vec<String> {
    version
        .stage
        .last
        .iter()
        .map(|(change, fact)| Request::State(*change, fact.clone()).text(version.printer()))
        .collect()
}
