//! Checks an agreement from the ledger alone: its source, its code, and its history.

pub mod code;
pub mod duties;
mod earlier;
mod evidence;
mod export;
mod observer;
mod recount;
mod report;
mod state;
pub mod statement;
pub mod verdicts;

use std::path::Path;

use alloy::primitives::{Address, B256, U256, keccak256};
use eflintc_model::Program;
use serde::Serialize;

use crate::abi::IRegistry;
use crate::live::history::reading::MOST_RESTARTS;
use crate::live::{Difference, Entry, Finding, History, LATEST, Ledger, Version, Voters};
use crate::{Error, Header, Result};
use code::Inspected;
use evidence::Witness;
use observer::Auditor;
use recount::{Deciding, Ratifier};
use statement::Statement;
use verdicts::{Breach, Chronicle, Moment};

/// After a first forged step, more say nothing new.
const MOST_UNSUPPORTED: usize = 20;
/// Changes whenever the same history could get another digest.
const DIGEST_DOMAIN: &[u8] = b"eflintc verdicts 1";

#[derive(Clone, Default)]
pub struct AuditOptions {
    /// By default the latest, as it is when the audit starts.
    pub block: Option<u64>,
    /// Another interpretation to judge the same history by.
    pub under: Option<Program>,
    pub export: bool,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Confirmed,
    /// Nothing is found wrong, but something could not be checked. A caveat says what.
    Unconfirmed,
    Differs,
}

impl Verdict {
    fn of(is_faultless: bool, is_complete: bool) -> Self {
        match (is_faultless, is_complete) {
            (false, _) => Self::Differs,
            (true, false) => Self::Unconfirmed,
            (true, true) => Self::Confirmed,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Unconfirmed => "unconfirmed",
            Self::Differs => "differs",
        }
    }
}

/// What an audit rests on. It is consistent unless one of them differs.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Verdicts {
    /// Each step replays, and each step and approval was sent or signed by the account that had to.
    pub history: Verdict,
    /// The contracts were created by the expected creation code.
    pub code: Verdict,
    /// The recorded eFLINT gives that code.
    pub source: Verdict,
}

#[derive(Serialize)]
pub struct Audit {
    pub consistent: bool,
    pub verdicts: Verdicts,
    /// As in `verdicts`.
    pub code: Verdict,
    pub source: Verdict,
    pub steps: u64,
    pub violations: Vec<StepBreach>,
    /// How many `Physical` acts took effect although their conditions failed. They are no violations.
    pub not_enabled: usize,
    pub action_compliant: bool,
    pub duty_compliant: bool,
    pub findings: Vec<Finding>,
    /// What could not be checked in full, and what else a reader should know.
    pub caveats: Vec<String>,
    pub name: String,
    pub chain_id: u64,
    pub block: u64,
    pub block_hash: B256,
    /// Of that block, in seconds since 1970.
    pub time: u64,
    pub interpretations: Vec<Interpretation>,
    pub digest: B256,
    pub countersignatures: Vec<Countersignature>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub differences: Option<Vec<Difference>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub statements: Vec<Statement>,
    /// What is in the escrow of each token, as money.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub escrow: Vec<String>,
    pub history: Vec<Entry>,
    #[serde(skip)]
    pub scenario: String,
    #[serde(skip)]
    pub state: History,
}

#[derive(Serialize)]
pub struct StepBreach {
    pub step: Option<u64>,
    pub kind: &'static str,
    pub instance: String,
    pub party: Option<String>,
    /// The party whose step performed this act of another, by `Syncs with`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub caused_by: Option<String>,
    /// The first tick at which it was a violation, if the agreement has a clock.
    #[serde(flatten)]
    pub since: Option<Moment>,
}

#[derive(Serialize)]
pub struct Interpretation {
    pub address: Address,
    pub in_force_from: Option<u64>,
    pub compiler: String,
    pub solc: String,
    pub code_matches: bool,
    pub code: Verdict,
    pub source: Verdict,
    pub ratified_by: Vec<Ratifier>,
    /// The parties who vote on its amendments.
    pub voters: Vec<String>,
}

#[derive(Serialize)]
pub struct Countersignature {
    pub party: String,
    pub digest: B256,
    pub matches: bool,
}

pub fn audit(ledger: &Ledger, address: Address, options: &AuditOptions) -> Result<Audit> {
    audit_with(ledger, address, options, None)
}

/// `generator` is an earlier release of eflintc, to confirm the source of the contracts that it made.
pub fn audit_with(
    ledger: &Ledger,
    address: Address,
    options: &AuditOptions,
    generator: Option<&Path>,
) -> Result<Audit> {
    ledger.node.carefully(|| audit_one_chain(ledger, address, options, generator), |audit| !audit.consistent)
}

fn audit_one_chain(
    ledger: &Ledger,
    address: Address,
    options: &AuditOptions,
    generator: Option<&Path>,
) -> Result<Audit> {
    for _ in 0..MOST_RESTARTS {
        ledger.status(address)?;
        let pinned = ledger.header(options.block)?;
        let attempt = Attempt::replay(ledger, address, options, generator, pinned);
        let last = attempt.as_ref().map_or(pinned, |attempt| attempt.pinned);
        let audit = attempt.and_then(Attempt::conclude);
        if ledger.is_canonical(&pinned)? && (last == pinned || ledger.is_canonical(&last)?) {
            let mut audit = audit?;
            audit.consistent.then(|| audit.state.keep(ledger, &last)).transpose()?;
            return Ok(audit);
        }
    }
    Err(Error::Environment("the chain keeps reorganising; audit an earlier block with `--block`".into()))
}

struct Attempt<'a> {
    ledger: &'a Ledger,
    pinned: Header,
    history: History,
    auditor: Auditor,
    /// For each interpretation.
    inspected: Vec<Inspected>,
    caveats: Vec<String>,
}

impl<'a> Attempt<'a> {
    fn replay(
        ledger: &'a Ledger,
        address: Address,
        options: &AuditOptions,
        generator: Option<&Path>,
        pinned: Header,
    ) -> Result<Self> {
        let history = History::new(ledger.lineage(address)?, true)?;
        let deployed_at = history.version().deployed_at;
        if pinned.number.to::<u64>() < deployed_at {
            return Err(Error::refused(format!(
                "the agreement was deployed in block {deployed_at}, after block {}",
                pinned.number
            )));
        }
        let mut attempt = Self {
            ledger,
            pinned,
            history,
            auditor: Auditor::new(options),
            inspected: Vec::new(),
            caveats: Vec::new(),
        };
        if attempt.history.versions.iter().all(|version| version.address != address) {
            attempt.caveats.push(format!(
                "{address} is a proposal that is not in force; this is the audit of the agreement that it would amend"
            ));
        }
        for round in 1.. {
            match attempt.advance(generator)? {
                Ok(()) => {}
                // The block's state may have been pruned while its logs were read, so catch up.
                Err(Error::Environment(_))
                    if options.block.is_none() && round < MOST_RESTARTS && ledger.is_canonical(&attempt.pinned)? =>
                {
                    attempt.pinned = ledger.node.head()?;
                    ledger.extend_lineage(&mut attempt.history.versions)?;
                    continue;
                }
                Err(Error::Environment(why))
                    if options.block.is_some_and(|block| ledger.node.has_dropped(block, &why)) =>
                {
                    attempt.caveats.push(format!("the state at block {} was not compared, since {why}", pinned.number))
                }
                Err(error) => return Err(error),
            }
            break;
        }
        Ok(attempt)
    }

    /// Reads the logs up to the pinned block. `Err` inside is from comparing the state there.
    fn advance(&mut self, generator: Option<&Path>) -> Result<Result<()>> {
        let (ledger, history, block) = (self.ledger, &mut self.history, self.pinned.number.to());
        for version in &history.versions[self.inspected.len()..] {
            let inspected = version.inspect(ledger, generator)?;
            self.auditor.chronicle.sound.push(inspected.findings.is_empty());
            self.inspected.push(inspected);
        }
        history.advance(ledger, block, &mut self.auditor)?;
        let counted = history.check_count(ledger, block);
        let counted =
            counted.and_then(|()| if history.has_opened { history.check_books(ledger, block) } else { Ok(()) });
        let partial =
            counted.and_then(|()| if history.has_opened { history.check_state(ledger, block) } else { Ok(Vec::new()) });
        let caveat =
            |name: &String| format!("`{name}` is too large to compare in full; what the logs state of it was compared");
        Ok(partial.map(|partial| self.caveats.extend(partial.iter().map(caveat))))
    }

    fn is_sound(&self, version: usize) -> bool {
        self.inspected[version].code.max(self.inspected[version].source) == Verdict::Confirmed
    }

    fn check_steps(&self, witness: &mut Witness<'_>) -> Result<()> {
        let started = std::time::Instant::now();
        for claims in self.auditor.claims.chunk_by(|a, b| a.place.block == b.place.block) {
            let transactions = witness.transactions(&Vec::from_iter(claims.iter().map(|claim| claim.place)))?;
            for claim in claims {
                let (transaction, version) = (transactions.get(&claim.place.transaction), claim.version);
                witness.check(claim, transaction, &self.history.versions[version], self.is_sound(version))?;
            }
            if witness.findings.len() >= MOST_UNSUPPORTED {
                break;
            }
            if started.elapsed().as_millis() > 500 {
                let reached =
                    format!("Reading the transactions: block {} of {}", claims[0].place.block, self.pinned.number);
                (self.ledger.tools.progress)(Some(&reached));
            }
        }
        Ok(())
    }

    fn check_votes(&self, witness: &mut Witness<'_>) -> Result<Vec<Interpretation>> {
        let (versions, mut interpretations) = (self.history.versions_so_far(), Vec::new());
        for (position, (version, inspected)) in versions.iter().zip(&self.inspected).enumerate() {
            let (before, mut ratified_by) = (position.saturating_sub(1), Vec::new());
            if let (Some((registry, _)), Some(opening)) =
                (&version.governed, self.auditor.opening_accounts.get(position))
            {
                let predecessor = Some(&versions[before]).filter(|_| position > 0);
                if !Voters::of(self.ledger, version, opening, predecessor)?.are_registered(self.ledger, version)? {
                    let message =
                        format!("the parties who vote under {} are not those of its manifest", version.address);
                    witness.findings.push(Finding { place: format!("the registry at {registry}"), message });
                }
                let deciding = Deciding {
                    version: &versions[before],
                    voters: &versions[before].electorate(self.ledger)?,
                    accounts: &self.auditor.accounts[before],
                    is_sound: inspected.code == Verdict::Confirmed,
                };
                ratified_by = witness.recount(version, &deciding)?;
            }
            interpretations.push(Interpretation {
                address: version.address,
                in_force_from: version.in_force_from(),
                compiler: version.record.compiler.clone(),
                solc: version.record.settings.solc.escape_debug().to_string(),
                code_matches: inspected.findings.is_empty(),
                code: inspected.code,
                source: inspected.source,
                ratified_by,
                voters: version
                    .electorate(self.ledger)?
                    .into_iter()
                    .map(|party| version.codec.map.party_name(party))
                    .collect(),
            });
        }
        Ok(interpretations)
    }

    fn conclude(self) -> Result<Audit> {
        let mut witness = Witness::new(self.ledger);
        let checked = self.check_steps(&mut witness);
        (self.ledger.tools.progress)(None);
        let interpretations = checked.and_then(|()| self.check_votes(&mut witness))?;
        let Self { ledger, pinned, mut history, auditor, inspected, mut caveats } = self;
        let unmatched = auditor.cashier.check(&mut witness, &history)?;
        let (statements, escrow) = (auditor.cashier.statements(&history), history.escrow());
        caveats.extend(unmatched.clone());
        let Auditor {
            chronicle: Chronicle { entries, digest, steps, duties, .. },
            shadow,
            export,
            mut findings,
            notes,
            not_enabled,
            ..
        } = auditor;
        findings.splice(..0, std::mem::take(&mut history.findings));
        findings.append(&mut witness.findings);
        let worst =
            |verdict: fn(&Inspected) -> Verdict| inspected.iter().map(verdict).max().unwrap_or(Verdict::Confirmed);
        let verdicts = Verdicts {
            history: Verdict::of(findings.is_empty(), witness.unseen.is_empty() && unmatched.is_none()),
            code: worst(|inspected| inspected.code),
            source: worst(|inspected| inspected.source),
        };
        findings.splice(..0, inspected.iter().flat_map(|inspected| inspected.findings.clone()));
        caveats
            .extend(inspected.into_iter().flat_map(|inspected| inspected.doubts).chain(witness.caveats()).chain(notes));
        let unlisted =
            |duty| format!("`{duty}` has too many instances to list, so the history shows only their breaches");
        caveats.extend(duties.unlisted.iter().map(unlisted));
        caveats.extend((!history.has_opened).then(|| "the agreement has not opened yet".to_owned()));
        let (first, block): (&Version, u64) = (&history.versions[0], pinned.number.to());
        let digest = keccak256(
            [DIGEST_DOMAIN, &ledger.chain_id.to_be_bytes(), &first.address[..], &pinned.hash[..], &digest[..]].concat(),
        );
        let violations = breaches(&entries);
        Ok(Audit {
            consistent: findings.is_empty(),
            verdicts,
            code: verdicts.code,
            source: verdicts.source,
            steps,
            action_compliant: violations.iter().all(|violation| violation.kind != "act"),
            duty_compliant: violations.iter().all(|violation| violation.kind != "duty"),
            violations,
            not_enabled,
            findings,
            caveats,
            name: first.record.name.clone(),
            chain_id: ledger.chain_id,
            block,
            block_hash: pinned.hash,
            time: pinned.timestamp.to(),
            interpretations,
            digest,
            countersignatures: countersignatures(ledger, &history, block, digest)?,
            differences: shadow.map(|shadow| shadow.finish(&mut history)).transpose()?,
            statements,
            escrow,
            history: entries,
            scenario: export.map(|export| export.scenario).unwrap_or_default(),
            state: history,
        })
    }
}

fn breaches(entries: &[Entry]) -> Vec<StepBreach> {
    let breach = |entry: &Entry, Breach { kind, instance, party, caused_by, since, .. }: &Breach| StepBreach {
        step: entry.step,
        kind,
        instance: instance.clone(),
        party: party.clone(),
        caused_by: caused_by.clone(),
        since: since.clone(),
    };
    entries.iter().flat_map(|entry| entry.violations.iter().map(move |violation| breach(entry, violation))).collect()
}

fn countersignatures(ledger: &Ledger, history: &History, block: u64, ours: B256) -> Result<Vec<Countersignature>> {
    let (version, mut found) = (history.version(), Vec::new());
    let Some((registry, proposal)) = &version.governed else { return Ok(found) };
    for (party, &account) in history.accounts.iter().take(256) {
        let call =
            IRegistry::countersignedCall { agreement: proposal.agreement, blockNumber: U256::from(block), account };
        let digest = ledger.try_view(*registry, &call, LATEST)?.filter(|digest| {
            !digest.is_zero() && *party != eflintc_solidity::RECORDER && version.codec.map.token(*party).is_none()
        });
        found.extend(digest.map(|digest| Countersignature {
            party: version.codec.map.party_name(*party),
            digest,
            matches: digest == ours,
        }));
    }
    Ok(found)
}
