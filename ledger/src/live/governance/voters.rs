//! Who votes under an interpretation.

use std::collections::BTreeMap;

use alloy::primitives::{Address, U256};
use eflintc_driver::Edition;
use eflintc_solidity::{AbiMap, Manifest, RECORDER};
use eflintc_syntax::Diagnostic;

use crate::abi::{IRegistry, IVoting};
use crate::live::{LATEST, Ledger, Version};
use crate::{Error, Result};

/// The parties who vote, with the accounts that they have when it opens.
#[derive(Clone, Debug, Default)]
pub struct Voters(pub BTreeMap<u128, Address>);

impl Voters {
    /// Those that the manifest names, or else the actors. Under manifest version 1 a party who does
    /// not act votes too, if it is given an account for that.
    pub fn of_first(manifest: &Manifest, map: &AbiMap, accounts: &BTreeMap<u128, Address>) -> Result<Self> {
        Self::choose(manifest, map, accounts, |_| true)
    }

    /// `accounts` are all that `version` opens with. A party who could act under `predecessor`, and
    /// no longer can, loses its vote.
    pub fn of(
        ledger: &Ledger,
        version: &Version,
        accounts: &BTreeMap<u128, Address>,
        predecessor: Option<&Version>,
    ) -> Result<Self> {
        let (map, mut onlookers) = (&version.codec.map, Vec::from_iter(version.record.accounts().into_keys()));
        if let Some(old) = predecessor {
            let voting = old.electorate(ledger)?.into_iter().filter(|&party| !old.codec.map.is_actor(party));
            onlookers.extend(voting.filter_map(|party| map.counterpart(&old.codec.map, party)));
        }
        let is_onlooker = |party: u128| version.is_of_first_generator() || onlookers.contains(&party);
        let voters = Self::choose(&version.agreement.manifest, map, accounts, is_onlooker);
        voters.map_err(|error| error.within(&version.agreement.program.sources))
    }

    fn choose(
        manifest: &Manifest,
        map: &AbiMap,
        accounts: &BTreeMap<u128, Address>,
        is_onlooker: impl Fn(u128) -> bool,
    ) -> Result<Self> {
        let Some(named) = manifest.governance.as_ref().and_then(|governance| governance.voters.as_ref()) else {
            let votes = |party: u128| {
                map.is_actor(party) || manifest.edition() == Edition::First && party != RECORDER && is_onlooker(party)
            };
            return Ok(Self(
                accounts
                    .iter()
                    .filter(|(party, _)| votes(**party))
                    .map(|(&party, &account)| (party, account))
                    .collect(),
            ));
        };
        let each = named.get_ref().iter().map(|name| {
            let voter = map.party(name.get_ref()).and_then(|party| Some((party, *accounts.get(&party)?)));
            voter.ok_or_else(|| {
                let error = Diagnostic::error(
                    manifest.span(name.span()),
                    format!("the voter {:?} has no account", name.get_ref()),
                );
                Error::from(
                    error.with_help("give it one with `--party NAME=ADDRESS`, or under `[parties]` in eflint.toml"),
                )
            })
        });
        each.collect::<Result<_>>().map(Self)
    }

    /// Refuses a threshold that they cannot reach, or that one of them reaches alone.
    pub fn check_threshold(&self, manifest: &Manifest) -> Result<()> {
        let accounts = self.0.values().collect::<std::collections::BTreeSet<_>>().len();
        match manifest.governance.as_ref().map(|governance| &governance.threshold) {
            Some(threshold) if !(2..=accounts).contains(&(*threshold.get_ref() as usize)) => {
                let message = format!(
                    "the threshold has to be at least 2, and at most the {accounts} accounts that the voters have"
                );
                Err(Diagnostic::error(manifest.span(threshold.span()), message).into())
            }
            _ => Ok(()),
        }
    }

    pub fn names(&self, map: &AbiMap) -> Vec<String> {
        self.0.keys().map(|&party| map.party_name(party)).collect()
    }

    /// Whether the registry has these parties, and no others, for `version`.
    pub(crate) fn are_registered(&self, ledger: &Ledger, version: &Version) -> Result<bool> {
        Ok(version.electorate(ledger)?.iter().eq(self.0.keys()))
    }
}

impl Version {
    /// The parties who vote, as the registry has them.
    pub fn electorate(&self, ledger: &Ledger) -> Result<Vec<u128>> {
        let Some((registry, _)) = &self.governed else { return Ok(Vec::new()) };
        let parties = ledger.view(*registry, &IRegistry::electorateCall { proposal: self.address }, LATEST)?;
        Ok(parties.iter().map(U256::saturating_to).collect())
    }

    /// For how many seconds an approval counts; `None` in a registry of the first release, where it
    /// counts for ever and cannot be withdrawn.
    pub fn approval_lifetime(&self, ledger: &Ledger) -> Result<Option<u64>> {
        let Some((registry, _)) = &self.governed else { return Ok(None) };
        Ok(ledger.try_view(*registry, &IVoting::LIFETIMECall {}, LATEST)?.map(|seconds| seconds.saturating_to()))
    }
}
