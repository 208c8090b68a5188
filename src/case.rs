//! Opening another case of an agreement that is on a ledger.

use alloy::primitives::Address;
use eflintc_driver::{Error, Result};
use eflintc_ledger::live::{AsWallet, CaseRecord, Journal, Ledger, Version, check_accounts};
use eflintc_solidity::RECORDER;

use crate::{Accounts, Deployed};

/// A case with its accounts and facts, before its transaction is sent.
pub struct Case {
    pub pattern: Version,
    record: CaseRecord,
}

impl Case {
    /// `address` is that of the pattern or of any of its cases, and `facts` are statements to open
    /// with. `deployer` is the recorder and the tokens are the pattern's, unless others are given.
    pub fn like(
        address: Address,
        accounts: &Accounts,
        facts: String,
        deployer: Address,
        ledger: &Ledger,
    ) -> Result<Self> {
        let mut pattern = ledger.pattern(address)?;
        if let Some(fault) = pattern.check_code(ledger)?.first() {
            return Err(Error::Finding(format!(
                "{} is not what its source gives: at {}, {}",
                pattern.address, fault.place, fault.message
            )));
        }
        accounts.parties.iter().try_for_each(|(name, _)| pattern.party(name).map(drop))?;
        let map = &pattern.codec.map;
        let mut given = accounts.numbered(&pattern.agreement, map, |number| map.token(number).is_none())?;
        let tokens = pattern.record.accounts().into_iter().filter(|(number, _)| map.token(*number).is_some());
        tokens.chain([(RECORDER, deployer)]).for_each(|(number, address)| _ = given.entry(number).or_insert(address));
        check_accounts(map, &given)?;
        ledger.check_tokens(map, &given)?;
        Ok(Self { record: CaseRecord::new(&pattern, &given, facts), pattern })
    }

    /// Until `report` has succeeded, doing this again gives the same case instead of another.
    pub fn open(
        &self,
        sender: &dyn AsWallet,
        report: impl FnOnce(&Deployed) -> std::io::Result<()>,
    ) -> Result<Deployed> {
        let mut journal = Journal::open(sender, &self.record.encode())?;
        let address = self.record.open(&self.pattern, &mut journal)?;
        let opened = Deployed { address, registry: None, gas: journal.gas };
        report(&opened).map_err(|error| Error::Environment(format!("cannot report the case at {address}: {error}")))?;
        journal.finish();
        Ok(opened)
    }
}
