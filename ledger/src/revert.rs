//! A contract's errors in the agreement's own words.

use alloy::primitives::{I256, U256, hex};
use alloy::sol_types::SolInterface;
use eflintc_driver::LONGEST_NAME;
use eflintc_model::{Printer, Symbols};
use eflintc_solidity::{TypeAbi, party_of_word};

use crate::Codec;
use crate::abi::IAgreement::IAgreementErrors as Errors;
use crate::abi::IMoney::IMoneyErrors;
use crate::abi::IRegistry::IRegistryErrors;
use crate::abi::IRelay::IRelayErrors;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Revert {
    Agreement(Errors),
    Money(IMoneyErrors),
    Relay(IRelayErrors),
    Registry(IRegistryErrors),
    /// No data at all, which is how running out of gas looks.
    Empty,
    Unknown(Vec<u8>),
}

impl Revert {
    pub fn decode(data: &[u8]) -> Self {
        let known =
            Errors::abi_decode(data).map(Self::Agreement).or_else(|_| IRelayErrors::abi_decode(data).map(Self::Relay));
        let known = known.or_else(|_| IRegistryErrors::abi_decode(data).map(Self::Registry));
        let known = known.or_else(|_| IMoneyErrors::abi_decode(data).map(Self::Money));
        known.unwrap_or_else(|_| if data.is_empty() { Self::Empty } else { Self::Unknown(data.to_vec()) })
    }

    pub fn describe(&self, codec: &Codec, symbols: &Symbols) -> String {
        let printer = Printer { spec: &codec.spec, symbols };
        let name = |label: &str| {
            codec.labelled(label).map_or_else(|| label.escape_debug().to_string(), |ty| codec.spec[ty].name.to_string())
        };
        let instance = |label: &str, values: &[I256]| {
            codec
                .labelled(label)
                .and_then(|ty| codec.instance(ty, values))
                .map_or_else(|| name(label), |instance| printer.short(&instance))
        };
        let party = |party: U256| codec.map.party_name(party_of_word(party.to_be_bytes())).escape_debug().to_string();
        match self {
            Self::Agreement(error) => match error {
                Errors::NotOpen(_) => "the agreement is not open".into(),
                Errors::NotLoading(_) => {
                    "the agreement is not being loaded by this account, or has this part already".into()
                }
                Errors::Unauthorized(error) => format!("{} is not the account of {}", error.caller, party(error.party)),
                Errors::InvalidAccount(error) => format!("that cannot be the account of {}", party(error.party)),
                Errors::UnknownPhrase(_) => "the agreement does not accept such a phrase".into(),
                Errors::OutOfDomain(error) => {
                    let value = codec.labelled(&error.kind).and_then(|ty| codec.atom(ty, error.value));
                    let shown = value.map_or_else(|| name(&error.kind), |value| printer.short(&value));
                    let range = codec
                        .labelled(&error.kind)
                        .filter(|&ty| !codec.spec[ty].finite)
                        .and_then(|ty| codec.abi_of(ty));
                    format!("`{shown}` is outside its domain or bound{}", range.map(bound_of).unwrap_or_default())
                }
                Errors::NotValid(error) => {
                    format!("`{}` fails its `Where` condition", instance(&error.kind, &error.values))
                }
                Errors::NotEnabled(error) => {
                    let is_prevented = codec.map.find(&error.kind).is_some_and(|ty| ty.prevented);
                    let why =
                        if is_prevented { "the agreement prevents it" } else { "it was to be taken only if it is" };
                    format!("`{}` is not enabled, and {why}", instance(&error.kind, &error.values))
                }
                Errors::MissingInput(error) => {
                    format!("missing input: the recorder has to state `{}`", instance(&error.kind, &error.values))
                }
                Errors::Conflict(error) if error.kind.is_empty() => {
                    "a prevented act works from a value that another statement of its batch replaces".into()
                }
                Errors::Conflict(error)
                    if codec.labelled(&error.kind).and_then(|ty| codec.abi_of(ty)?.payment).is_some() =>
                {
                    format!(
                        "two acts of the step lead to the same `{}`, which would pay only once; take them one by one",
                        name(&error.kind)
                    )
                }
                Errors::Conflict(error) => {
                    format!("the step creates two instances of `{}` where only one can hold", name(&error.kind))
                }
                Errors::BoundExceeded(error) => {
                    let abi = codec.labelled(&error.kind).and_then(|ty| codec.abi_of(ty));
                    format!(
                        "the step passes the bound of `{}`{}",
                        name(&error.kind),
                        abi.map(bound_of).unwrap_or_default()
                    )
                }
                Errors::InvalidName(_) => {
                    format!("a name is UTF-8 of at most {LONGEST_NAME} bytes, and no party is the zero address")
                }
                Errors::NothingToReport(error) => {
                    format!(
                        "`{}` is not violated, or its breach has been emitted already",
                        instance(&error.kind, &error.values)
                    )
                }
                Errors::Overflow(_) => "the step overflows a signed 64-bit integer".into(),
            },
            Self::Relay(IRelayErrors::InvalidSignature(error)) => {
                format!("the signature is not that of {} for this request, contract and chain", error.signer)
            }
            Self::Relay(IRelayErrors::Expired(error)) => {
                format!("the signature of {} has expired, or has been withdrawn", error.signer)
            }
            Self::Relay(IRelayErrors::NonceUsed(error)) => {
                format!("the signature of {} has been used or withdrawn", error.signer)
            }
            Self::Registry(error) => match error {
                IRegistryErrors::WrongPhase(error) => {
                    format!("the proposal {} is {}", error.proposal, error.phase.describe())
                }
                IRegistryErrors::InvalidElectorate(_) => {
                    "the threshold has to be at least 2, and at most the number of parties, which can be 256".into()
                }
                IRegistryErrors::CreationFailed(_) => "the contract could not be created".into(),
                IRegistryErrors::WrongLoad(_) => "this is not the state that was proposed or ratified".into(),
                IRegistryErrors::NotAParty(error) => {
                    format!("{} does not vote for {}", error.account, party(error.party))
                }
                IRegistryErrors::AlreadyApproved(error) => {
                    format!("{} or its account has approved this already", party(error.party))
                }
                IRegistryErrors::TooEarly(_) => "a ratified amendment has a day to come into force".into(),
            },
            Self::Money(error) => describe_money(error),
            Self::Empty => "it runs out of gas".into(),
            Self::Unknown(data) => format!("it reverts with 0x{}", hex::encode(&data[..data.len().min(100)])),
        }
    }
}

fn describe_money(error: &IMoneyErrors) -> String {
    match error {
        IMoneyErrors::InvalidToken(error) => {
            format!("{} is no token, has too few decimals, or is given twice", error.token)
        }
        IMoneyErrors::UnconfirmedAccount(_) => {
            "the payer's account was chosen by someone else, so it pays by a signature only once it has confirmed that: it runs `eflintc rebind` with its own address".into()
        }
        IMoneyErrors::NegativeAmount(error) => format!("an amount of {} cannot be paid", error.amount),
        IMoneyErrors::WrongValue(error) if error.expected.is_zero() => "the call takes none of the chain's coin".into(),
        IMoneyErrors::WrongValue(error) => format!(
            "the payer has to send {} wei with this act itself, not in a batch or by a signature",
            error.expected
        ),
        IMoneyErrors::EscrowTooLow(error) => format!("the escrow has only {} units of {}", error.escrow, error.token),
        IMoneyErrors::TransferFailed(error) => {
            format!("the transfer of {} from {} to {} is refused", error.token, error.from, error.to)
        }
        IMoneyErrors::InexactTransfer(error) => {
            format!("the token {} moves another amount than it is asked to; it may take a fee", error.token)
        }
        IMoneyErrors::NothingToWithdraw(error) => format!("{} has no credit in {} here", error.account, error.token),
        IMoneyErrors::ReentrancyGuardReentrantCall(_) => {
            "the agreement was called again in the middle of a transfer".into()
        }
    }
}

/// The bound as a number, and the key of the manifest that sets it.
fn bound_of(ty: &TypeAbi) -> String {
    let per = |columns: &[usize]| {
        Vec::from_iter(columns.iter().map(|&column| format!("`{}`", ty.columns[column].name))).join(" and ")
    };
    let lists = ty.lists.iter().map(|list| match &list.per[..] {
        [] => format!("{} instances", list.capacity),
        columns => format!("{} instances for each {}", list.capacity, per(columns)),
    });
    let rooms: Vec<String> =
        ty.capacity.map(|capacity| format!("{capacity} instances")).into_iter().chain(lists).collect();
    let (bound, key) = match (ty.domain().hull(), ty.columns.first()) {
        _ if !rooms.is_empty() => (rooms.join(" and "), format!("{}.capacity", ty.name)),
        (Some(_), Some(column)) if column.is_text() => {
            (format!("{} listed strings", ty.domain().len()), ty.name.clone())
        }
        (Some((least, most)), _) => (format!("{least} to {most}"), ty.name.clone()),
        _ => return format!("; `{}.capacity` under `[bounds]` in eflint.toml sets it", ty.name),
    };
    format!(", which is {bound}; `{key}` under `[bounds]` in eflint.toml sets it")
}

impl crate::abi::Phase {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Loading => "still being loaded",
            Self::Proposed => "waiting for approvals",
            Self::Ratified => "ratified, and waiting for the parties to confirm the state to carry over",
            Self::Carrying => "ratified, and waiting for the carried state to be loaded",
            Self::InForce => "in force",
            Self::Replaced => "replaced by an amendment",
            Self::Abandoned => "abandoned",
            _ => "not in the registry",
        }
    }
}
