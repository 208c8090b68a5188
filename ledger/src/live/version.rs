//! One deployed interpretation, rebuilt from what it recorded.

use alloy::primitives::Address;
use alloy::sol_types::SolEvent as _;
use eflintc_interp::Context;
use eflintc_model::Printer;
use eflintc_solidity::GENERATOR_REVISION;

use super::logs::Pager;
use super::migration::Migration;
use super::{LATEST, Ledger, Record};
use crate::abi::{IAgreement, IRegistry, Phase, Proposal};
use crate::{Agreement, Codec, Error, Result, Revert, Stage};

/// No record needs more loads than this, and a contract that claims to is not one of ours.
const MOST_RECORD_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
pub struct Version {
    pub address: Address,
    pub deployed_at: u64,
    pub record: Record,
    pub agreement: Agreement,
    pub stage: Stage,
    pub codec: Codec,
    /// Its registry, and how it stands there.
    pub governed: Option<(Address, Proposal)>,
    /// For an amendment: how the state of its predecessor carries over.
    pub migration: Option<Migration>,
    /// Whether its source gives the recorded Solidity. `None` if an earlier generator made that.
    pub reproduced: Option<bool>,
}

impl Ledger {
    fn standing(&self, address: Address) -> Result<Option<(Address, Proposal)>> {
        let Some(registry) = self.try_view(address, &IAgreement::registryCall {}, LATEST)? else { return Ok(None) };
        Ok(Some((registry, self.view(registry, &IRegistry::getCall { proposal: address }, LATEST)?)))
    }

    /// The record as it is on the ledger, and the block in which the contract was deployed.
    pub(super) fn recorded_bytes(&self, address: Address) -> Result<(Vec<u8>, u64)> {
        let Some(status) = self.try_view(address, &IAgreement::statusCall {}, LATEST)? else {
            let what = if self.code(address, LATEST)?.is_empty() {
                "there is no contract"
            } else {
                "the contract is not an eflintc agreement"
            };
            return Err(Error::refused(format!("{what} at {address} on chain {}", self.chain_id)));
        };
        let (deployed_at, head) = (status.deployedAt.saturating_to(), self.node.latest()?.number.to());
        let (mut pager, mut bytes, mut loads) =
            (Pager::new(address, Some(IAgreement::Loaded::SIGNATURE_HASH), deployed_at), Vec::new(), 0_u64);
        while loads < status.loads.saturating_to() && bytes.len() < MOST_RECORD_BYTES {
            let lost = || {
                Error::Finding(format!(
                    "the node omits a log: load {loads} of {address}, which is after block {deployed_at}"
                ))
            };
            for log in pager.page(self, head)?.ok_or_else(lost)? {
                match IAgreement::Loaded::decode_log(&log.log()) {
                    Ok(load) if load.sequence.saturating_to::<u64>() == loads => bytes.extend_from_slice(&load.record),
                    _ => {
                        return Err(Error::Finding(format!(
                            "the node omits a log: load {loads} of {address}, which is before block {}",
                            log.block_number
                        )));
                    }
                }
                loads += 1;
            }
        }
        Ok((bytes, deployed_at))
    }

    /// `predecessor` is the interpretation that it amends, if it is an amendment.
    pub fn version(&self, address: Address, predecessor: Option<&Version>) -> Result<Version> {
        let (bytes, deployed_at) = self.recorded_bytes(address)?;
        Version::rebuild(
            address,
            deployed_at,
            Record::decode(&bytes, self.limits)?,
            self.standing(address)?,
            predecessor,
            self.limits,
        )
    }

    /// Every interpretation that has been in force for the agreement of which `address` is one.
    /// Before any has, it is the first proposal alone.
    pub fn lineage(&self, address: Address) -> Result<Vec<Version>> {
        let first = self.standing(address)?.map(|(_, proposal)| proposal.agreement).filter(|first| !first.is_zero());
        let mut versions = vec![self.version(first.unwrap_or(address), None)?];
        self.extend_lineage(&mut versions)?;
        Ok(versions)
    }

    /// Adds the amendments that have come into force since.
    pub(super) fn extend_lineage(&self, versions: &mut Vec<Version>) -> Result<()> {
        while let Some(last) = versions.last_mut().filter(|last| last.governed.is_some()) {
            last.governed = self.standing(last.address)?;
            let Some(successor) = last
                .governed
                .as_ref()
                .filter(|(_, proposal)| proposal.phase == Phase::Replaced)
                .map(|(_, proposal)| proposal.successor)
            else {
                break;
            };
            if versions.iter().any(|version| version.address == successor) {
                return Err(Error::Finding(format!("the registry says that {successor} succeeds itself")));
            }
            versions.push(self.version(successor, versions.last())?);
        }
        Ok(())
    }
}

impl Version {
    pub fn rebuild(
        address: Address,
        deployed_at: u64,
        record: Record,
        governed: Option<(Address, Proposal)>,
        predecessor: Option<&Self>,
        limits: eflintc_syntax::Limits,
    ) -> Result<Self> {
        let mut agreement = record.agreement(limits)?;
        let (stage, migration) = Self::prepare(&mut agreement, predecessor, record.migration.as_deref())?;
        let reproduced = (record.generator == GENERATOR_REVISION).then(|| {
            agreement
                .generate(&stage, record.map.part_weight)
                .is_ok_and(|contract| contract.source == record.solidity && contract.map == record.map)
        });
        record.map.names.iter().for_each(|name| _ = agreement.program.checker.intern(name));
        let codec = Codec::new(record.map.clone(), stage.spec.clone(), agreement.program.symbols())?;
        Ok(Self { address, deployed_at, record, agreement, stage, codec, governed, migration, reproduced })
    }

    /// What to build: the last stage, with room for whatever a predecessor could hand over.
    pub fn prepare(
        agreement: &mut Agreement,
        predecessor: Option<&Self>,
        migration: Option<&str>,
    ) -> Result<(Stage, Option<Migration>)> {
        let mut stages = Stage::survey(&agreement.program).map_err(|error| error.within(&agreement.program.sources))?;
        let mut stage = stages.swap_remove(stages.len() - 1);
        let migration = predecessor
            .map(|predecessor| Migration::new(predecessor, agreement, &mut stage, migration.unwrap_or_default()))
            .transpose()?;
        Ok((stage, migration))
    }

    pub fn context(&self) -> Context<'_> {
        (&self.agreement.program).into()
    }

    pub fn printer(&self) -> Printer<'_> {
        self.agreement.program.printer()
    }

    pub fn explain(&self, revert: &Revert) -> String {
        revert.describe(&self.codec, self.agreement.program.symbols())
    }

    /// The block from which it is in force; `None` for a proposal that has not got there.
    pub fn in_force_from(&self) -> Option<u64> {
        match &self.governed {
            Some((_, proposal)) => {
                matches!(proposal.phase, Phase::InForce | Phase::Replaced).then_some(proposal.inForceFrom)
            }
            None => Some(self.deployed_at),
        }
    }
}
