//! One deployed interpretation, rebuilt from what it recorded.

use std::sync::Arc;

use alloy::primitives::Address;
use eflintc_driver::wording::{Speaker, Wording};
use eflintc_driver::{Access, Edition, in_small_letters};
use eflintc_interp::{Context, Interpreter, Options, Position};
use eflintc_model::{Change, Instance, Kind, Phrase, Printer};
use eflintc_solidity::{GENERATOR_REVISION, TRANSACTION_GAS_CAP};
use eflintc_syntax::{Diagnostic, visible};

use crate::abi::{IAgreement, IRegistry, Phase, Proposal};
use crate::live::governance::migration::Migration;
use crate::live::{CaseRecord, LATEST, Ledger, Record};
use crate::money::{Typed, advised, as_integers};
use crate::{Agreement, Codec, Error, Result, Revert, Stage};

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
    /// Whether its source gives the recorded Solidity and ABI map. `None` if an earlier generator made those.
    pub reproduced: Option<bool>,
    /// For a case: the contract whose code it runs.
    pub pattern: Option<Address>,
    /// The sums of money in the text that was read last.
    pub(crate) typed: Vec<Typed>,
    pub(crate) access: Access,
    pub wording: Arc<Wording>,
}

impl Ledger {
    fn standing(&self, address: Address) -> Result<Option<(Address, Proposal)>> {
        let Some(registry) = self.try_view(address, &IAgreement::registryCall {}, LATEST)? else { return Ok(None) };
        Ok(Some((registry, self.view(registry, &IRegistry::getCall { proposal: address }, LATEST)?)))
    }

    /// The same, with the block from which it is in force as the node counts blocks.
    fn dated_standing(&self, address: Address, deployed_at: u64) -> Result<Option<(Address, Proposal)>> {
        let mut standing = self.standing(address)?;
        if let Some((_, proposal)) = &mut standing
            && matches!(proposal.phase, Phase::InForce | Phase::Replaced)
            && self.node.has_own_numbers()?
        {
            proposal.inForceFrom = self.opening_block(address, deployed_at)?;
        }
        Ok(standing)
    }

    /// `predecessor` is the interpretation that it amends, if it is an amendment.
    pub fn version(&self, address: Address, predecessor: Option<&Version>) -> Result<Version> {
        let (bytes, deployed_at) = self.recorded_bytes(address)?;
        if let Some(case) = CaseRecord::decode(&bytes) {
            return self.case(address, deployed_at, &case?);
        }
        Version::rebuild(
            address,
            deployed_at,
            Record::decode(&bytes, self.limits)?,
            self.dated_standing(address, deployed_at)?,
            predecessor,
            self.limits,
        )
    }

    /// Every interpretation that has been in force for the agreement of which `address` is one.
    /// Before any has, it is the first proposal alone.
    pub fn lineage(&self, address: Address) -> Result<Vec<Version>> {
        self.status(address)?;
        let first = self.standing(address)?.map(|(_, proposal)| proposal.agreement).filter(|first| !first.is_zero());
        let mut versions = vec![self.version(first.unwrap_or(address), None)?];
        self.extend_lineage(&mut versions)?;
        Ok(versions)
    }

    /// The interpretation at `address` itself, also if it is a proposal that is not in force.
    pub fn interpretation(&self, address: Address) -> Result<Version> {
        let lineage = self.lineage(address)?;
        let predecessor = self.standing(address)?.map(|(_, proposal)| proposal.predecessor);
        self.version(address, lineage.iter().find(|version| Some(version.address) == predecessor))
    }

    /// Adds the amendments that have come into force since.
    pub(crate) fn extend_lineage(&self, versions: &mut Vec<Version>) -> Result<()> {
        while let Some(last) = versions.last_mut().filter(|last| last.governed.is_some()) {
            last.governed = self.dated_standing(last.address, last.deployed_at)?;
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
        mut record: Record,
        governed: Option<(Address, Proposal)>,
        predecessor: Option<&Self>,
        limits: eflintc_syntax::Limits,
    ) -> Result<Self> {
        let mut agreement = record.agreement(limits)?;
        let (stage, migration) = Self::prepare(&mut agreement, predecessor, record.migration.as_deref())?;
        let reproduced = (record.generator == GENERATOR_REVISION).then(|| {
            let is_recorded = |source: &String| record.solidity.is_empty() || record.solidity == *source;
            agreement
                .generate(&stage, record.map.part_weight)
                .is_ok_and(|contract| is_recorded(&contract.source) && contract.map == record.map)
        });
        let access = Access::new(&stage.spec, &agreement.manifest, &stage.usage.stated);
        let access = access.map_err(|error| Error::from(error).within(&agreement.program.sources))?;
        record.map.names.iter().chain(&record.names).for_each(|name| _ = agreement.program.checker.intern(name));
        record.names.iter().for_each(|name| record.map.meet(name));
        let codec = Codec::new(record.map.clone(), stage.spec.clone(), agreement.program.symbols())?;
        let wording = Wording::new(&stage.spec, &agreement.manifest, &agreement.program.sources).into();
        Ok(Self {
            wording,
            address,
            deployed_at,
            record,
            agreement,
            stage,
            codec,
            governed,
            migration,
            reproduced,
            pattern: None,
            typed: Vec::new(),
            access,
        })
    }

    /// What to build: the last stage, with room for whatever a predecessor could hand over.
    pub fn prepare(
        agreement: &mut Agreement,
        predecessor: Option<&Self>,
        migration: Option<&str>,
    ) -> Result<(Stage, Option<Migration>)> {
        let mut stage = agreement.last_stage().map_err(|error| error.within(&agreement.program.sources))?;
        let migration = predecessor
            .map(|predecessor| Migration::new(predecessor, agreement, &mut stage, migration.unwrap_or_default()))
            .transpose()?;
        Ok((stage, migration))
    }

    /// Makes names known, such as those of a party or of a log.
    pub fn learn<'n>(&mut self, names: impl IntoIterator<Item = &'n str>) {
        names.into_iter().for_each(|name| _ = self.agreement.program.checker.intern(name));
        self.codec.meet(self.agreement.program.symbols());
    }

    /// The party with this name, which may be an open one that has not come up yet.
    pub fn party(&mut self, name: &str) -> Result<u128> {
        let map = &self.codec.map;
        let unknown = Diagnostic::error(None, format!("the agreement has no party {name:?}"));
        let party = map.party(name).ok_or_else(|| unknown.suggesting(name, map.names.iter().map(String::as_str)))?;
        self.learn([map.spelling(name).as_str()]);
        Ok(party)
    }

    /// Makes known the names that have come up under its predecessor.
    pub(crate) fn inherit_names(&mut self, predecessor: &Self) {
        let known = predecessor.context().symbols;
        let names = (0..known.len() as i64).map(|symbol| known.text(symbol));
        // Each comes right after its other spelling, so the numbers do not depend on when this is called.
        let in_small = |name: &str| in_small_letters(name).filter(|_| self.codec.map.has_open_actors());
        let names = Vec::from_iter(names.flat_map(|name| [Some(name.to_owned()), in_small(name)]).flatten());
        self.learn(names.iter().map(String::as_str));
        let symbols = self.agreement.program.symbols();
        self.migration.iter_mut().for_each(|migration| migration.number_like(symbols));
    }

    /// An inherited fact, with its addresses in small letters where this interpretation keeps them so.
    pub(crate) fn respelled(&self, fact: &Instance) -> Instance {
        let (spec, symbols) = (&self.stage.spec, self.context().symbols);
        let each = spec[fact.ty].leaves.iter().zip(&fact.row).map(|(leaf, &value)| {
            let names_accounts = self.codec.abi_of(leaf.ty).is_some_and(|ty| ty.names_accounts);
            let small = names_accounts.then(|| in_small_letters(symbols.text(value))).flatten();
            small.and_then(|small| symbols.find(&small)).unwrap_or(value)
        });
        Instance { ty: fact.ty, row: each.collect() }
    }

    /// Reads eFLINT text against this interpretation, in which amounts can be written as money. Returns its phrases and warnings.
    pub fn read(&mut self, text: &str) -> Result<(Vec<Phrase>, Vec<Diagnostic>)> {
        self.read_file("<phrase>", text)
    }

    pub(crate) fn read_file(&mut self, name: &str, text: &str) -> Result<(Vec<Phrase>, Vec<Diagnostic>)> {
        let plain;
        (plain, self.typed) = as_integers(text, &self.codec.map.tokens)?;
        let read = self.agreement.program.extend(name, &plain);
        let read = read.map_err(|rejected| advised(rejected, &self.codec.map.tokens))?;
        self.learn([]);
        Ok(read)
    }

    /// What its parties should know of its source and its contract.
    pub fn warnings(&self) -> Result<Vec<Diagnostic>> {
        let costly =
            self.codec.map.entry_points().filter(|entry| entry.capped_gas() > TRANSACTION_GAS_CAP).map(|entry| {
                let message = format!(
                    "`{}` can cost more gas than a transaction may have, so the agreement could get stuck",
                    entry.function
                );
                Diagnostic::warning(None, message)
            });
        let hazards = self.agreement.hazards(&self.stage, &self.codec.map)?;
        Ok(self
            .agreement
            .program
            .warnings
            .iter()
            .cloned()
            .chain(costly)
            .chain(hazards)
            .chain(Wording::warnings(&self.stage.spec, &self.agreement.program.sources))
            .collect())
    }

    pub fn context(&self) -> Context<'_> {
        (&self.agreement.program).into()
    }

    pub fn speaker(&self) -> Speaker<'_> {
        self.wording.speaker(&self.stage.spec, self.context())
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    /// So many seconds since 1970, by the agreement's clock if it has one.
    pub fn moment(&self, time: u64) -> String {
        let utc = || crate::live::Place { time, ..Default::default() }.date();
        self.codec.clock().map_or_else(utc, |clock| clock.written(clock.tick_at(time)))
    }

    /// Whether a violation is of an invariant, or has the party in one of its fields.
    pub fn concerns(&self, party: &str, violated: &Instance) -> bool {
        let (spec, symbols) = (&self.stage.spec, self.context().symbols);
        let has_it = |field| Position::has_party(field, violated, party, spec, symbols);
        spec[violated.ty].kind == Kind::Invariant || (0..spec[violated.ty].fields().len()).any(has_it)
    }

    pub fn printer(&self) -> Printer<'_> {
        self.agreement.program.printer()
    }

    /// Whether the first generator made it. Its contracts do not try a batch in every order, take no
    /// condition with a signature, and let what rules derive overflow.
    pub fn is_of_first_generator(&self) -> bool {
        self.record.generator == 1
    }

    pub(crate) fn interpreter(&self, stated: &[(Change, Instance)], options: Options) -> Result<Interpreter> {
        let interpreter = Interpreter::with_state(self.stage.spec.clone(), stated, options, self.context());
        let mut interpreter = interpreter.map_err(|error| self.failure(error))?;
        if self.is_of_first_generator() {
            interpreter.forgive_overflow();
        }
        Ok(interpreter)
    }

    /// The name of the party in a field of an act or duty, as this contract knows parties.
    pub(crate) fn party_in(&self, field: usize, instance: &Instance) -> Option<String> {
        let name = if self.agreement.manifest.edition() == Edition::First {
            Position::party_in
        } else {
            Position::whole_party_in
        };
        name(field, instance, &self.stage.spec, self.context().symbols)
    }

    /// The name and text of all that binds, as it was parsed, with nothing in it that would not show.
    pub fn texts(&self) -> Vec<(String, String)> {
        let migration = self.migration.iter().filter_map(|migration| migration.program.sources.files().last());
        let migration = migration.filter(|file| !file.text.is_empty()).map(|file| ("The migration", &file.text));
        let files = self.agreement.program.sources.files().iter().map(|file| (file.name.as_str(), &file.text));
        files.chain(migration).map(|(name, text)| (visible(name), visible(text))).collect()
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
