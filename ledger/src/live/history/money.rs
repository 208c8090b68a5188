//! Keeps the books from the logs, and notes where money moves that the steps do not account for.

use alloy::primitives::{Address, U256};
use eflintc_interp::Outcome;

use super::{Group, History, Observer, Occasion, Place};
use crate::Result;
use crate::abi::IAgreement;
use crate::live::Ledger;
use crate::money::Movement;

/// Of the accounts that have had a credit, the contract is asked about so many.
const MOST_CREDITS: usize = 512;

/// Takes all of `wanted` out of `moved`, or none.
fn take(moved: &mut Vec<Movement>, wanted: &[Movement]) -> bool {
    let mut left = moved.clone();
    let has_all = wanted
        .iter()
        .all(|one| left.iter().position(|other| other == one).map(|position| left.remove(position)).is_some());
    if has_all {
        *moved = left;
    }
    has_all
}

impl History {
    pub(super) fn enter_payments(&mut self, group: &Group, outcome: &Outcome) {
        let (codec, mut moved, mut faults) = (&self.version().codec, group.moved.clone(), Vec::new());
        for due in codec.dues(outcome) {
            let expected = self.books.movement(&due, &codec.map, &|party| self.account(party));
            let mut is_among = |one: Movement| {
                take(&mut moved, &[one]) || one.by_way_of_the_escrow().is_some_and(|both| take(&mut moved, &both))
            };
            if !expected.is_ok_and(&mut is_among) {
                faults.push(format!("this step pays {}, and no log shows that", due.describe(&codec.map)));
            }
        }
        faults.extend(
            moved
                .iter()
                .map(|extra| format!("{} moves here, and no act pays that", self.money(extra.token, extra.units))),
        );
        if group.moved.iter().filter(|movement| !self.books.enter(movement)).count() > 0 {
            faults.push("more is paid out here than the escrow has".into());
        }
        faults.into_iter().for_each(|fault| self.find(group.place, fault));
    }

    pub(super) fn enter_withdrawal(
        &mut self,
        place: Place,
        movement: &Movement,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        if !self.books.enter(movement) {
            self.find(
                place,
                format!(
                    "{} is withdrawn, which is not that account's credit",
                    self.money(movement.token, movement.units)
                ),
            );
        }
        observer.after(&mut self.scene(place), &Occasion::Withdrawal(movement), &Outcome::default())
    }

    pub(super) fn check_inheritance(&mut self, place: Place, token: Address, escrow: U256) {
        if self.books.escrow_of(token) != escrow {
            self.find(
                place,
                format!(
                    "the amendment takes over an escrow of {}, which is not what its predecessor had",
                    self.money(token, escrow)
                ),
            );
        }
    }

    /// Compares the books with the contract's own at `block`, and with its balance.
    pub(crate) fn check_books(&mut self, ledger: &Ledger, block: u64) -> Result<()> {
        let (contract, mut faults) = (self.version().address, Vec::new());
        for token in self.version().codec.map.numbered_tokens().filter_map(|(number, _)| self.account(number)) {
            let mut differs =
                ledger.view(contract, &IAgreement::escrowOfCall { token }, block)? != self.books.escrow_of(token);
            for (&(_, account), &units) in
                self.books.credits.iter().filter(|((own, _), _)| *own == token).take(MOST_CREDITS)
            {
                differs |= ledger.view(contract, &IAgreement::creditOfCall { token, account }, block)? != units;
            }
            faults.extend(differs.then(|| format!("its escrow or a credit in {token} is not what the logs give: storage was altered, or the node omits a log")));
            let (balance, owed) = (ledger.balance(token, contract, block)?, self.books.owed(token));
            faults.extend((balance < owed).then(|| {
                format!(
                    "it holds {}, and its escrow and credits are {}",
                    self.money(token, balance),
                    self.money(token, owed)
                )
            }));
        }
        faults.into_iter().for_each(|fault| self.find(format!("the money of {contract} at block {block}"), fault));
        Ok(())
    }
}
