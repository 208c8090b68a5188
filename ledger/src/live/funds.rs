//! What a payer needs before a step, and withdrawing what a step has credited.

use std::collections::BTreeMap;

use alloy::eips::BlockNumberOrTag;
use alloy::primitives::{Address, U256};
use alloy::sol_types::SolCall as _;
use eflintc_solidity::AbiMap;
use serde_json::json;

use crate::abi::{IAgreement, IToken};
use crate::live::{AsWallet, History, LATEST, Ledger, Mined, Step, Version};
use crate::money::{COIN, COIN_DECIMALS, Due};
use crate::node::Message;
use crate::{Error, Result};

/// The contract refuses a token with more.
const MOST_DECIMALS: u8 = 48;
/// A payee that is a contract chooses what it costs to pay it.
const MOST_GAS_FOR_ANOTHER: u64 = 300_000;

/// What a step takes from one account in one token.
#[derive(Clone, Copy, Debug)]
pub struct Outlay {
    pub token: Address,
    pub payer: Address,
    pub units: U256,
}

impl Ledger {
    pub(crate) fn balance(&self, token: Address, owner: Address, block: impl Into<BlockNumberOrTag>) -> Result<U256> {
        match token {
            COIN => self.node.at(block.into(), |block| self.node.ask("eth_getBalance", &json!([owner, block]))),
            _ => self.view(token, &IToken::balanceOfCall { owner }, block),
        }
    }

    /// Refuses tokens that the contract would, before anything is spent on it.
    pub fn check_tokens(&self, map: &AbiMap, bound: &BTreeMap<u128, Address>) -> Result<()> {
        let mut seen = Vec::new();
        for (number, token) in map.numbered_tokens() {
            let refuse = |why: String| Err(Error::refused(format!("the token {} {why}", token.name)));
            let Some(&address) = bound.get(&number) else {
                return refuse(format!(
                    "has no address; give `--token {0}=ADDRESS`, or `--token {0}=native` for the chain's coin",
                    token.name
                ));
            };
            let decimals = if address == COIN {
                Some(COIN_DECIMALS)
            } else {
                self.try_view(address, &IToken::decimalsCall {}, LATEST)?
            };
            match decimals {
                None => return refuse(format!("cannot be {address}, where no contract tells its `decimals`")),
                Some(own) if !(token.decimals..=MOST_DECIMALS).contains(&own) => {
                    return refuse(format!(
                        "needs from {} to {MOST_DECIMALS} decimals, and {address} has {own}",
                        token.decimals
                    ));
                }
                Some(_) if seen.contains(&address) => return refuse("has the address of another token".into()),
                Some(_) => seen.push(address),
            }
        }
        Ok(())
    }
}

impl Step<'_> {
    pub fn outlays(&self) -> Vec<Outlay> {
        let mut totals = BTreeMap::<(Address, Address), U256>::new();
        for (payer, movement) in self.movements.iter().filter_map(|movement| Some((movement.payer()?, movement))) {
            *totals.entry((movement.token, payer)).or_default() += movement.units;
        }
        totals.into_iter().map(|((token, payer), units)| Outlay { token, payer, units }).collect()
    }
}

impl Outlay {
    /// What the payer has, if that is too little.
    pub fn short_balance(&self, ledger: &Ledger) -> Result<Option<U256>> {
        // Only a shortage has to be confirmed in a block that is named.
        if self.token == COIN
            && ledger.node.request::<U256>("eth_getBalance", json!([self.payer, LATEST]))? >= self.units
        {
            return Ok(None);
        }
        Ok(Some(ledger.balance(self.token, self.payer, LATEST)?).filter(|&balance| balance < self.units))
    }

    pub fn is_allowed(&self, ledger: &Ledger, contract: Address) -> Result<bool> {
        Ok(self.token == COIN || self.allowance(ledger, contract)? >= self.units)
    }

    fn allowance(&self, ledger: &Ledger, spender: Address) -> Result<U256> {
        ledger.view(self.token, &IToken::allowanceCall { owner: self.payer, spender }, LATEST)
    }

    /// Lets the contract take exactly this much. The sender has to be the payer.
    pub fn approve(&self, sender: &dyn AsWallet, spender: Address) -> Result<()> {
        let sender = sender.wallet();
        let call = |amount: U256| IToken::approveCall { spender, amount }.abi_encode().into();
        // Some tokens change an allowance only from or to zero.
        let needs_reset = sender.simulate(Some(self.token), &call(self.units))?.is_some();
        for amount in needs_reset.then_some(U256::ZERO).into_iter().chain([self.units]) {
            if sender.simulate(Some(self.token), &call(amount))?.is_none() {
                sender.send(self.token, call(amount), None)?;
            }
        }
        match self.is_allowed(sender.ledger, spender)? {
            true => Ok(()),
            false => Err(Error::refused(format!(
                "the step was not sent: the token {} does not take the approval",
                self.token
            ))),
        }
    }
}

impl Version {
    /// `Err` if an amount that is paid in one token has been written in another.
    pub(crate) fn check_units(&self, dues: &[Due]) -> Result<(), String> {
        for (due, token) in dues.iter().filter_map(|due| Some((due, self.codec.map.token(due.token)?))) {
            let units = Vec::from_iter(
                self.typed.iter().filter(|(_, amount)| *amount == due.amount.to_string()).map(|(name, _)| name),
            );
            if let Some(other) = units.first().filter(|_| !units.contains(&&token.name)) {
                return Err(format!("this act pays in {}, and its amount is written in {other}", token.name));
            }
        }
        Ok(())
    }

    /// False also if the node does not tell.
    pub fn has_no_credit(&self, ledger: &Ledger, token: Address, account: Address) -> bool {
        let credit = ledger.view(self.address, &IAgreement::creditOfCall { token, account }, LATEST);
        credit.is_ok_and(|credit| credit.is_zero())
    }

    /// Sends `account` its credit. With `to`, the sender's own credit goes there instead.
    pub fn withdraw(
        &self,
        sender: &dyn AsWallet,
        token: Address,
        account: Address,
        to: Option<Address>,
    ) -> Result<Mined> {
        let data = match to {
            None => IAgreement::withdrawCreditCall { token, account }.abi_encode(),
            Some(to) => IAgreement::withdrawCreditToCall { token, to }.abi_encode(),
        };
        let wallet = sender.wallet();
        let call = Message::new(Some(self.address), data);
        let checked = self.check(sender, self.address, call.data.clone(), None)?;
        if account != wallet.address()
            && wallet.ledger.node.estimate(wallet.address(), &call, LATEST)? > MOST_GAS_FOR_ANOTHER
        {
            return Err(Error::refused(format!("sending it there would cost more than {MOST_GAS_FOR_ANOTHER} gas")));
        }
        self.transact(sender, checked)
    }
}

impl History {
    pub fn account(&self, party: u128) -> Option<Address> {
        self.version().codec.own_account(party).or_else(|| self.accounts.get(&party).copied())
    }

    /// So many of a token's own units as money.
    pub fn money(&self, token: Address, units: U256) -> String {
        self.books.written(token, units, &self.version().codec.map, &|party| self.account(party))
    }

    /// What is in the escrow of each token, as money.
    pub fn escrow(&self) -> Vec<String> {
        let tokens = self.version().codec.map.numbered_tokens().filter_map(|(number, _)| self.account(number));
        tokens.map(|token| self.money(token, self.books.escrow_of(token))).collect()
    }

    /// Each token of which `account` can withdraw something, and how much.
    pub fn credits_of(&self, account: Address) -> Vec<(Address, U256)> {
        let own = self.books.credits.iter().filter(|((_, owner), units)| *owner == account && !units.is_zero());
        own.map(|(&(token, _), &units)| (token, units)).collect()
    }
}
