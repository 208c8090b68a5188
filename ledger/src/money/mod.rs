//! The money of an agreement: what its steps move, and what that leaves in the escrow and the credits.

mod text;

use std::collections::BTreeMap;

use alloy::primitives::{Address, U256, address};
use eflintc_driver::Party;
use eflintc_interp::Outcome;
use eflintc_solidity::AbiMap;

use crate::Codec;
pub(crate) use text::advised;
pub use text::{Typed, as_integers};

/// Stands for the chain's coin where a token's address would be.
pub const COIN: Address = address!("EeeeeEeeeEeEeeEeEeEeeEEEeeeeEeeeeeeeEEeE");
pub const COIN_DECIMALS: u8 = 18;

/// The account of a party or the address of a token, by its number.
pub type Bindings<'a> = &'a dyn Fn(u128) -> Option<Address>;

/// What one act of a step has to pay. `None` is the escrow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Due {
    /// The number under which it is bound.
    pub token: u128,
    /// As the agreement has it.
    pub amount: i64,
    pub from: Option<u128>,
    pub to: Option<u128>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Deposited {
        from: Address,
    },
    Paid {
        from: Address,
        to: Address,
    },
    /// Out of the escrow.
    Credited {
        to: Address,
    },
    Withdrawn {
        account: Address,
        to: Address,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Movement {
    pub token: Address,
    /// In the token's own units.
    pub units: U256,
    pub way: Way,
}

impl Movement {
    /// The two accounts between which the token moves, unless it stays in `contract`.
    pub fn transfer(&self, contract: Address) -> Option<(Address, Address)> {
        match self.way {
            Way::Deposited { from } => Some((from, contract)),
            Way::Paid { from, to } => Some((from, to)),
            Way::Credited { .. } => None,
            Way::Withdrawn { to, .. } => Some((contract, to)),
        }
    }

    pub fn payer(&self) -> Option<Address> {
        if let Way::Deposited { from } | Way::Paid { from, .. } = self.way { Some(from) } else { None }
    }

    /// What a direct payment becomes when its payee cannot receive it.
    pub fn by_way_of_the_escrow(&self) -> Option<[Self; 2]> {
        let Way::Paid { from, to } = self.way else { return None };
        Some([Way::Deposited { from }, Way::Credited { to }].map(|way| Self { way, ..*self }))
    }
}

/// What a contract holds for others, by the address of each token and in its own units.
#[derive(Clone, Debug, Default)]
pub struct Books {
    pub decimals: BTreeMap<Address, u8>,
    pub escrow: BTreeMap<Address, U256>,
    /// By token, and then by account.
    pub credits: BTreeMap<(Address, Address), U256>,
}

impl Codec {
    pub fn dues(&self, outcome: &Outcome) -> Vec<Due> {
        let each = outcome.performed.iter().map(|performed| &performed.instance).filter_map(|act| {
            let payment = self.abi_of(act.ty)?.payment?;
            Some(Due {
                token: Party::token(payment.token).0,
                amount: act.row[payment.amount],
                from: payment.route.is_from_actor().then(|| self.party(act)),
                to: payment.route.payee().map(|column| self.party_in(act, column)),
            })
        });
        each.collect()
    }
}

impl Due {
    /// `48,500.00 usd from Buyer to the escrow`
    pub fn describe(&self, map: &AbiMap) -> String {
        let [from, to] = [self.from, self.to]
            .map(|party| party.map_or("the escrow".into(), |party| map.party_name(party).escape_debug().to_string()));
        format!("{} from {from} to {to}", self.money(map))
    }

    pub fn money(&self, map: &AbiMap) -> String {
        let written = map
            .token(self.token)
            .map(|token| text::written(U256::from(self.amount.unsigned_abs()), token.decimals, token));
        format!("{}{}", if self.amount < 0 { "-" } else { "" }, written.unwrap_or_default())
    }
}

impl Books {
    /// What moves for it. `Err` says why nothing can.
    pub fn movement(&self, due: &Due, map: &AbiMap, bound: Bindings<'_>) -> Result<Movement, String> {
        let account = |party: u128| bound(party).ok_or_else(|| format!("{:?} has no account", map.party_name(party)));
        let token = account(due.token)?;
        let extra =
            self.decimals.get(&token).zip(map.token(due.token)).and_then(|(own, ours)| own.checked_sub(ours.decimals));
        let scale =
            U256::from(10).saturating_pow(U256::from(extra.ok_or_else(|| format!("{token} has too few decimals"))?));
        let amount = u64::try_from(due.amount).map_err(|_| format!("{} cannot be paid", due.money(map)))?;
        let way = match (due.from.map(account).transpose()?, due.to.map(account).transpose()?) {
            (Some(from), Some(to)) => Way::Paid { from, to },
            (Some(from), None) => Way::Deposited { from },
            (None, to) => Way::Credited { to: to.unwrap_or_default() },
        };
        Ok(Movement { token, units: scale.saturating_mul(U256::from(amount)), way })
    }

    /// What moves for all of a step, in order. `Err` says why it cannot.
    pub fn movements(&self, dues: &[Due], map: &AbiMap, bound: Bindings<'_>) -> Result<Vec<Movement>, String> {
        let mut after = Self { escrow: self.escrow.clone(), ..Self::default() };
        let each = dues.iter().map(|due| {
            let movement = self.movement(due, map, bound)?;
            let held = self.written(movement.token, after.escrow_of(movement.token), map, bound);
            after
                .enter(&movement)
                .then_some(movement)
                .ok_or_else(|| format!("the escrow has only {held}, and this pays out {}", due.money(map)))
        });
        each.collect()
    }

    pub fn escrow_of(&self, token: Address) -> U256 {
        self.escrow.get(&token).copied().unwrap_or_default()
    }

    pub fn credit_of(&self, token: Address, account: Address) -> U256 {
        self.credits.get(&(token, account)).copied().unwrap_or_default()
    }

    /// The escrow and the credits together, which the contract's balance has to cover.
    pub fn owed(&self, token: Address) -> U256 {
        let credits = self.credits.iter().filter(|((own, _), _)| *own == token);
        credits.fold(self.escrow_of(token), |sum, (_, units)| sum.saturating_add(*units))
    }

    /// False if it takes more than the escrow has, or other than all of a credit.
    pub fn enter(&mut self, &Movement { token, units, way }: &Movement) -> bool {
        let escrow = self.escrow.entry(token).or_default();
        match way {
            Way::Deposited { .. } => *escrow = escrow.saturating_add(units),
            Way::Paid { .. } => {}
            Way::Credited { .. } if *escrow < units => return false,
            Way::Credited { to } => {
                *escrow -= units;
                self.credits.insert((token, to), self.credit_of(token, to).saturating_add(units));
            }
            Way::Withdrawn { account, .. } => return self.credits.insert((token, account), U256::ZERO) == Some(units),
        }
        true
    }

    /// So many of a token's own units as money.
    pub fn written(&self, token: Address, units: U256, map: &AbiMap, bound: Bindings<'_>) -> String {
        let named = map.numbered_tokens().find(|(number, _)| bound(*number) == Some(token));
        let written =
            named.zip(self.decimals.get(&token)).map(|((_, named), &places)| text::written(units, places, named));
        written.unwrap_or_else(|| format!("{units} units of {token}"))
    }
}
