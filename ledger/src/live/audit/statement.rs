//! Each payment beside its transfer, and what each party has paid and received.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{Address, B256, U256};
use alloy::sol_types::SolEvent as _;
use eflintc_interp::Outcome;
use serde::Serialize;
use serde_json::json;

use super::evidence::Witness;
use crate::Result;
use crate::abi::IToken;
use crate::live::history::{Occasion, Scene};
use crate::live::{Finding, History, Mined, Place};
use crate::money::{COIN, Movement, Way};

/// What one account has paid and received in one token, as money.
#[derive(Clone, Debug, Serialize)]
pub struct Statement {
    /// All who have paid or been paid by this account.
    pub party: String,
    pub account: Address,
    pub token: Address,
    pub paid: String,
    /// Whether it has arrived or is still a credit.
    pub received: String,
    /// What it can still withdraw.
    pub credit: String,
}

/// Follows the money through a replay.
#[derive(Default)]
pub struct Cashier {
    /// With the contract that logged each.
    movements: Vec<(Place, Address, Movement)>,
    parties: BTreeMap<Address, BTreeSet<String>>,
}

impl Cashier {
    pub fn note(&mut self, scene: &Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) {
        let moved = match occasion {
            Occasion::Step { moved, .. } => moved,
            Occasion::Withdrawal(movement) => std::slice::from_ref(*movement),
            _ => return,
        };
        self.movements.extend(moved.iter().map(|movement| (scene.place, scene.version.address, *movement)));
        let codec = &scene.version.codec;
        for party in codec.dues(outcome).into_iter().flat_map(|due| [due.from, due.to]).flatten() {
            scene
                .account(party)
                .into_iter()
                .for_each(|account| _ = self.parties.entry(account).or_default().insert(codec.map.party_name(party)));
        }
    }

    pub fn statements(&self, history: &History) -> Vec<Statement> {
        let mut totals = BTreeMap::<(Address, Address), [U256; 2]>::new();
        for (_, _, movement) in &self.movements {
            let payee = if let Way::Paid { to, .. } | Way::Credited { to } = movement.way { Some(to) } else { None };
            for (side, account) in
                [movement.payer(), payee].into_iter().enumerate().filter_map(|(side, account)| Some((side, account?)))
            {
                let total = &mut totals.entry((account, movement.token)).or_default()[side];
                *total = total.saturating_add(movement.units);
            }
        }
        let each = totals.into_iter().map(|((account, token), [paid, received])| {
            let [paid, received, credit] =
                [paid, received, history.books.credit_of(token, account)].map(|units| history.money(token, units));
            Statement {
                party: Vec::from_iter(self.parties.get(&account).into_iter().flatten().map(String::as_str))
                    .join(" and "),
                account,
                token,
                paid,
                received,
                credit,
            }
        });
        let mut statements: Vec<Statement> = each.collect();
        statements.sort_by(|a, b| a.party.cmp(&b.party));
        statements
    }

    /// Finds each transfer in the token's own logs, or in the value of its transaction. Returns a
    /// note on those that cannot be seen there.
    pub fn check(&self, witness: &mut Witness<'_>, history: &History) -> Result<Option<String>> {
        let mut unseen = Vec::<B256>::new();
        for together in self.movements.chunk_by(|a, b| a.0.transaction == b.0.transaction) {
            let place = together[0].0;
            let mut transfers =
                witness.transfers_in(place, together.iter().any(|(_, _, movement)| movement.token == COIN))?;
            for (_, contract, movement) in together {
                let Some((from, to)) =
                    movement.transfer(*contract).filter(|(from, to)| from != to && !movement.units.is_zero())
                else {
                    continue;
                };
                let is_withdrawal = matches!(movement.way, Way::Withdrawn { .. });
                // The coin comes in with the call, and what the contract then does with it is in no transaction.
                let wanted =
                    (movement.token, from, if movement.token == COIN { *contract } else { to }, movement.units);
                let found = transfers
                    .as_mut()
                    .map(|all| all.iter().position(|one| *one == wanted).map(|position| all.swap_remove(position)));
                match found {
                    Some(Some(_)) => {}
                    Some(None) if movement.token == COIN && is_withdrawal => {}
                    Some(None) if movement.token != COIN && !is_withdrawal => witness.findings.push(Finding {
                        place: place.to_string(),
                        message: format!(
                            "the token's own logs do not show {} going from {from} to {to}",
                            history.money(movement.token, movement.units)
                        ),
                    }),
                    _ => unseen.push(place.transaction),
                }
            }
        }
        let note = |first| {
            format!(
                "{} transfers, the first in transaction {first}, cannot be matched: a wallet sent the coin, the token took a fee, or the node lacks the receipt",
                unseen.len()
            )
        };
        Ok(unseen.first().map(note))
    }
}

/// The token, the two accounts and the amount.
type Transfer = (Address, Address, Address, U256);

impl Witness<'_> {
    /// `None` if the node lacks the receipt.
    fn transfers_in(&self, place: Place, has_coin: bool) -> Result<Option<Vec<Transfer>>> {
        let receipt: Option<Mined> =
            self.ledger.node.find_in(place.block, "eth_getTransactionReceipt", &json!([place.transaction]))?;
        let sent = if has_coin { self.transactions(&[place])?.remove(&place.transaction) } else { None };
        let coin = sent.and_then(|sent| Some((COIN, sent.from, sent.to?, sent.value)));
        Ok(receipt.map(|receipt| {
            let logged = receipt.logs().filter_map(|log| IToken::Transfer::decode_log(&log).ok());
            logged.map(|log| (log.address, log.from, log.to, log.amount)).chain(coin).collect()
        }))
    }
}
