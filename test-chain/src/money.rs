//! The tokens that a contract is tested with, and what everyone should have of them.

use std::collections::BTreeMap;

use alloy::primitives::{Address, Bytes, U256};
use alloy::sol_types::SolCall;
use eflintc_driver::Party;
use eflintc_interp::{Outcome, Performed};
use eflintc_ledger::abi::{IAgreement, IToken};
use eflintc_ledger::money::{Books, Due, Movement, Way};
use eflintc_ledger::{Event, Revert};
use eflintc_model::Primitive;

use crate::parties::OUTSIDER;
use crate::session::{Session, Stop, disagree};
use crate::{Chain, account};

/// A test token has this many more decimals than the agreement, so that scaling is tested.
pub const EXTRA_DECIMALS: u8 = 4;

alloy::sol! {
    function fund(address owner, address spender, uint256 amount);
    function gives(address target, bytes question, uint256 expected) returns (bool);
}

#[derive(Default)]
pub struct Bank {
    pub books: Books,
    /// By token, and then by owner.
    balances: BTreeMap<(Address, Address), U256>,
}

impl Bank {
    fn enter(&mut self, movement: &Movement, contract: Address) {
        self.books.enter(movement);
        if let Some((from, to)) = movement.transfer(contract) {
            *self.balances.entry((movement.token, to)).or_default() += movement.units;
            *self.balances.entry((movement.token, from)).or_default() -= movement.units;
        }
    }
}

impl Session<'_> {
    fn bound(&self, number: u128) -> Option<Address> {
        let Self { deployment, .. } = self;
        let keyed = || deployment.keys.get(&number).map(|key| key.address());
        deployment.tokens.get(&number).or(deployment.keyless.get(&number)).copied().or_else(keyed)
    }

    /// What a step pays, read from the terms and not from the ABI map.
    pub fn dues(&self, outcome: &Outcome) -> Vec<Due> {
        let each = outcome.performed.iter().map(|performed| &performed.instance).filter_map(|act| {
            let payment = self.terms.money.payments.get(&act.ty)?;
            let payee = |column: usize| match self.codec.spec[act.ty].leaves[column].primitive {
                Primitive::Int => Party::integer(act.row[column]).0,
                Primitive::Text => self.named(act.row[column]),
            };
            let from = payment.route.is_from_actor().then(|| self.answerable(act));
            Some(Due {
                token: Party::token(payment.token).0,
                amount: act.row[payment.amount],
                from,
                to: payment.route.payee().map(payee),
            })
        });
        each.collect()
    }

    /// Whether it has been admitted, so that someone else has chosen its account.
    pub fn is_unconfirmed(&self, party: u128) -> bool {
        !self.setting.parties.contains(&party) && self.codec.own_account(party).is_none()
    }

    /// Whether the contract refuses a step in which two acts can lead to one payment.
    pub fn may_pay_twice(&self, revert: &Revert, outcome: &Outcome) -> bool {
        let Revert::Agreement(IAgreement::IAgreementErrors::Conflict(conflict)) = revert else { return false };
        let Some(paying) = self.codec.labelled(&conflict.kind).filter(|ty| self.terms.money.payments.contains_key(ty))
        else {
            return false;
        };
        let leads_to_it = |act: &&Performed| {
            self.codec.spec.logic.transition(act.instance.ty).syncs.iter().any(|sync| sync.ty == paying)
        };
        outcome.performed.iter().filter(leads_to_it).count() > 1
    }

    /// Gives the payers what a step takes from them. `Err` inside says why the contract has to refuse it.
    pub fn fund(&mut self, chain: &mut dyn Chain, dues: &[Due]) -> Result<Result<Vec<Movement>, String>, Stop> {
        let each = dues
            .iter()
            .filter_map(|due| self.bank.books.movement(due, &self.codec.map, &|party| self.bound(party)).ok());
        for (owner, movement) in Vec::from_iter(each.filter_map(|movement| Some((movement.payer()?, movement)))) {
            let call = fundCall { owner, spender: self.deployment.address, amount: movement.units };
            chain.send(&account(OUTSIDER), Some(movement.token), call.abi_encode().into())?;
            *self.bank.balances.entry((movement.token, owner)).or_default() += movement.units;
        }
        Ok(self.bank.books.movements(dues, &self.codec.map, &|party| self.bound(party)))
    }

    /// Enters what a step has moved, and returns the logs of that.
    pub fn enter(&mut self, moved: &[Movement]) -> Vec<Event> {
        moved.iter().for_each(|movement| self.bank.enter(movement, self.deployment.address));
        moved.iter().map(|&movement| Event::Moved { serial: Some(self.records), movement }).collect()
    }

    /// An outsider sends every payee its credit, which can be done only once.
    pub fn withdraw_all(&mut self, chain: &mut dyn Chain) -> Result<(), Stop> {
        for ((token, owner), units) in self.bank.books.credits.clone().into_iter().filter(|(_, units)| !units.is_zero())
        {
            let movement = Movement { token, units, way: Way::Withdrawn { account: owner, to: owner } };
            let data: Bytes = IAgreement::withdrawCreditCall { token, account: owner }.abi_encode().into();
            let mut send = || chain.send(&account(OUTSIDER), Some(self.deployment.address), data.clone());
            let (first, second) = (send()?, send()?);
            self.compare_logs(&first.logs, vec![Event::Moved { serial: None, movement }])?;
            if second.reverted.is_none() {
                return disagree("a credit can be withdrawn twice".into());
            }
            self.bank.enter(&movement, self.deployment.address);
        }
        self.compare_money(chain)
    }

    /// Every balance, the escrow and the credits.
    pub fn compare_money(&mut self, chain: &mut dyn Chain) -> Result<(), Stop> {
        let (contract, Bank { books, balances }) = (self.deployment.address, &self.bank);
        let Some(&helper) = self.deployment.tokens.values().next() else { return Ok(()) };
        let mut questions: Vec<(String, Address, Vec<u8>, U256)> = Vec::new();
        for &token in self.deployment.tokens.values() {
            questions.push((
                "the escrow".into(),
                contract,
                IAgreement::escrowOfCall { token }.abi_encode(),
                books.escrow_of(token),
            ));
            questions.push((
                "the contract's balance".into(),
                token,
                IToken::balanceOfCall { owner: contract }.abi_encode(),
                books.owed(token),
            ));
        }
        for (&(token, owner), &units) in balances {
            questions.push((
                format!("the balance of {owner}"),
                token,
                IToken::balanceOfCall { owner }.abi_encode(),
                units,
            ));
        }
        for (&(token, account), &units) in &books.credits {
            questions.push((
                format!("the credit of {account}"),
                contract,
                IAgreement::creditOfCall { token, account }.abi_encode(),
                units,
            ));
        }
        let call = |(_, target, question, expected): &(String, Address, Vec<u8>, U256)| {
            givesCall { target: *target, question: question.clone().into(), expected: *expected }.abi_encode().into()
        };
        let calls: Vec<Bytes> = questions.iter().map(call).collect();
        let answers = self.setting.kit.probe.ask(helper, &calls, |creation| chain.simulate_creation(creation))?;
        self.views_compared += answers.len() as u64;
        match questions.into_iter().zip(answers).find(|(_, answer)| *answer != Some(true)) {
            Some(((what, _, _, expected), _)) => disagree(format!("{what} should be {expected} units, and is not")),
            None => Ok(()),
        }
    }
}
