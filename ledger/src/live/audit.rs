//! Checks an agreement from the ledger alone: its code, every step, and its state.

use alloy::primitives::{Address, B256, U256, keccak256};
use eflintc_interp::{Outcome, Request};
use eflintc_model::Program;
use serde::Serialize;

use super::compare::Shadow;
use super::history::{Observer, Occasion, Scene};
use super::verdicts::{Breach, Chronicle};
use super::{Difference, Entry, Finding, History, LATEST, Ledger, Version};
use crate::abi::IRegistry;
use crate::{Error, Header, Result};

/// How often an audit starts again because the chain reorganised or pruned under it.
const MOST_RESTARTS: usize = 5;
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

#[derive(Serialize)]
pub struct Audit {
    pub consistent: bool,
    pub steps: u64,
    pub violations: Vec<StepBreach>,
    pub action_compliant: bool,
    pub duty_compliant: bool,
    pub findings: Vec<Finding>,
    /// What could not be checked in full.
    pub caveats: Vec<String>,
    pub name: String,
    pub chain_id: u64,
    pub block: u64,
    pub block_hash: B256,
    pub interpretations: Vec<Interpretation>,
    pub digest: B256,
    pub countersignatures: Vec<Countersignature>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub differences: Option<Vec<Difference>>,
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
}

#[derive(Serialize)]
pub struct Interpretation {
    pub address: Address,
    pub in_force_from: Option<u64>,
    pub compiler: String,
    pub solc: String,
    pub code_matches: bool,
}

#[derive(Serialize)]
pub struct Countersignature {
    pub party: String,
    pub digest: B256,
    pub matches: bool,
}

struct Auditor {
    chronicle: Chronicle,
    shadow: Option<Shadow>,
    scenario: Option<String>,
    /// What the interpretation before the current one had stated when it closed.
    leftovers: Vec<String>,
}

impl Auditor {
    /// Adds to the history as eFLINT. A successor's declarations replace those before them.
    fn export(&mut self, scene: &Scene<'_>, occasion: &Occasion<'_>) {
        let (Some(scenario), Some(entry)) = (&mut self.scenario, self.chronicle.entries.last()) else { return };
        let (program, printer) = (&scene.version.agreement.program, scene.version.printer());
        let stated =
            || scene.interpreter.stated().into_iter().map(|(change, instance)| Request::State(change, instance));
        match occasion {
            Occasion::Opening(_) => {
                let facts: Vec<String> = stated().map(|fact| fact.text(printer)).collect();
                let gone: Vec<String> = self
                    .leftovers
                    .drain(..)
                    .filter(|fact| !facts.contains(fact))
                    .map(|fact| format!("~{}.", &fact[1..]))
                    .collect();
                if !gone.is_empty() {
                    *scenario += &format!("\n// What does not carry over as it is.\n{{ {} }}\n", gone.join("\n  "));
                }
                let declarations = program.declarations_text(program.phrases.len());
                // One step, so that nothing is judged between the declarations and their facts.
                let (open, close) = if program.phrases.iter().filter(|phrase| phrase.spec.is_some()).count() == 1
                    && !declarations.contains("##\n")
                {
                    ("{\n", "")
                } else {
                    ("", "{\n")
                };
                *scenario += &format!(
                    "\n// {}, in block {}.\n{open}{declarations}{close}{}}}\n\n",
                    entry.text,
                    entry.place.block,
                    facts.iter().map(|fact| format!("{fact}.\n")).collect::<String>()
                );
            }
            Occasion::Step { .. } => {
                *scenario += &format!("{} // block {}, {}\n", entry.text, entry.place.block, entry.place.transaction)
            }
            Occasion::Closed(true) => self.leftovers = stated().map(|fact| fact.text(printer)).collect(),
            _ => *scenario += &format!("// {}\n", entry.text),
        }
    }
}

impl Observer for Auditor {
    fn before(&mut self, scene: &mut Scene<'_>, records: &[Request]) -> Result<()> {
        self.chronicle.before(scene, records)
    }

    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        self.chronicle.after(scene, occasion, outcome)?;
        self.export(scene, occasion);
        self.shadow.as_mut().map_or(Ok(()), |shadow| shadow.after(scene, occasion, outcome))
    }
}

pub fn audit(ledger: &Ledger, address: Address, options: &AuditOptions) -> Result<Audit> {
    for _ in 0..MOST_RESTARTS {
        let pinned = ledger.header(options.block)?;
        let attempt = attempt(ledger, address, options, pinned);
        let last = attempt.as_ref().map_or(pinned, |(_, header)| *header);
        if ledger.is_canonical(&pinned)? && ledger.is_canonical(&last)? {
            return attempt.map(|(audit, _)| audit);
        }
    }
    Err(Error::Environment("the chain keeps reorganising; audit an earlier block with `--block`".into()))
}

fn attempt(ledger: &Ledger, address: Address, options: &AuditOptions, mut pinned: Header) -> Result<(Audit, Header)> {
    let mut history = History::new(ledger.lineage(address)?, true)?;
    let mut auditor = Auditor {
        chronicle: Chronicle::default(),
        shadow: options.under.clone().map(Shadow::new),
        scenario: options.export.then(String::new),
        leftovers: Vec::new(),
    };
    let (mut findings, mut caveats) = (Vec::new(), Vec::new());
    if pinned.number.to::<u64>() < history.version().deployed_at {
        return Err(Error::refused(format!(
            "the agreement was deployed in block {}, after block {}",
            history.version().deployed_at,
            pinned.number
        )));
    }
    for round in 1.. {
        for version in &history.versions[auditor.chronicle.sound.len()..] {
            let found = version.check_code(ledger)?;
            auditor.chronicle.sound.push(found.is_empty());
            findings.extend(found);
        }
        let block = pinned.number.to();
        history.advance(ledger, block, &mut auditor)?;
        match history
            .check_count(ledger, block)
            .and_then(|()| if history.has_opened { history.check_state(ledger, block) } else { Ok(Vec::new()) })
        {
            Ok(partial) => caveats.extend(partial.iter().map(|name| {
                format!("`{name}` is too large to compare in full; what the logs state of it was compared")
            })),
            // The block's state may have been pruned while its logs were read, so catch up.
            Err(Error::Environment(_))
                if options.block.is_none() && round < MOST_RESTARTS && ledger.is_canonical(&pinned)? =>
            {
                pinned = ledger.header(None)?;
                ledger.extend_lineage(&mut history.versions)?;
                continue;
            }
            Err(Error::Environment(why)) if options.block.is_some() => {
                caveats.push(format!("the state at block {block} was not compared, since {why}"))
            }
            Err(error) => return Err(error),
        }
        break;
    }
    findings.append(&mut history.findings);
    let earlier = history.versions_so_far().iter().filter(|version| version.reproduced.is_none());
    caveats.extend(earlier.map(|version| {
        format!(
            "{} made the Solidity of {}; it was compiled again and its steps replayed, but it was not generated again",
            version.record.compiler, version.address
        )
    }));
    caveats.extend((!history.has_opened).then(|| "the agreement has not opened yet".to_owned()));
    let Auditor { chronicle: Chronicle { entries, digest, steps, sound, .. }, shadow, scenario, .. } = auditor;
    let (first, block) = (&history.versions[0], pinned.number.to::<u64>());
    let digest = keccak256(
        [DIGEST_DOMAIN, &ledger.chain_id.to_be_bytes(), &first.address[..], &pinned.hash[..], &digest[..]].concat(),
    );
    let breach = |entry: &Entry, Breach { kind, instance, party, .. }: &Breach| StepBreach {
        step: entry.step,
        kind,
        instance: instance.clone(),
        party: party.clone(),
    };
    let violations: Vec<StepBreach> = entries
        .iter()
        .flat_map(|entry| entry.violations.iter().map(move |violation| breach(entry, violation)))
        .collect();
    let describe = |(version, code_matches): (&Version, bool)| Interpretation {
        address: version.address,
        in_force_from: version.in_force_from(),
        compiler: version.record.compiler.clone(),
        solc: version.record.settings.solc.escape_debug().to_string(),
        code_matches,
    };
    let audit = Audit {
        consistent: findings.is_empty(),
        steps,
        action_compliant: violations.iter().all(|violation| violation.kind != "act"),
        duty_compliant: violations.iter().all(|violation| violation.kind != "duty"),
        violations,
        findings,
        caveats,
        name: first.record.name.clone(),
        chain_id: ledger.chain_id,
        block,
        block_hash: pinned.hash,
        interpretations: history.versions_so_far().iter().zip(sound).map(describe).collect(),
        digest,
        countersignatures: countersignatures(ledger, &history, block, digest)?,
        differences: shadow.map(|shadow| shadow.finish(&mut history)).transpose()?,
        history: entries,
        scenario: scenario.unwrap_or_default(),
        state: history,
    };
    Ok((audit, pinned))
}

fn countersignatures(ledger: &Ledger, history: &History, block: u64, ours: B256) -> Result<Vec<Countersignature>> {
    let (version, mut found) = (history.version(), Vec::new());
    let Some((registry, proposal)) = &version.governed else { return Ok(found) };
    for (party, &account) in history.accounts.iter().take(256) {
        let call =
            IRegistry::countersignedCall { agreement: proposal.agreement, blockNumber: U256::from(block), account };
        let digest = ledger
            .try_view(*registry, &call, LATEST)?
            .filter(|digest| !digest.is_zero() && *party != eflintc_solidity::RECORDER);
        found.extend(digest.map(|digest| Countersignature {
            party: version.codec.map.party_name(*party),
            digest,
            matches: digest == ours,
        }));
    }
    Ok(found)
}
