//! A deployed agreement for its parties. It prepares their transactions, and their wallets sign and send them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use alloy::primitives::{Address, B256};
use eflintc_driver::wording::capitalised;
use eflintc_interp::Request;
use eflintc_ledger::live::{Fees, Follower, Handover, History, Ledger, Progress, Signer, Step, Wallet};
use eflintc_ledger::{Error, Header};
use eflintc_model::TypeId;
use eflintc_solidity::RECORDER;
use serde::Deserialize;
use serde_json::{Value, json};

use super::proposals::Proposals;
use super::{Asked, Filled, Role, Standing, Subject, merged};
use crate::{Cause, Failure};

/// Of the parties that an onlooker can choose from.
const MOST_PARTIES: usize = 200;
const MOST_STANDINGS: usize = 64;
/// For so long a transaction may wait in a wallet and in the pool.
const SECONDS_TO_MINE: u64 = 300;

pub struct Deployed {
    ledger: Ledger,
    /// Each of these reads by itself, at the same time as the other.
    follower: Mutex<(Follower, Ledger)>,
    proposals: Mutex<Proposals>,
    latest: Mutex<Latest>,
}

/// A copy of what the follower has read, so that a slow node holds up no page.
struct Latest {
    history: History,
    head: Header,
    proposals: Vec<Address>,
    told: Vec<eflintc_ledger::live::Told>,
    standings: BTreeMap<Role, Arc<Standing>>,
    trouble: Option<String>,
}

#[derive(Deserialize)]
pub struct Intent {
    account: Address,
    #[serde(flatten)]
    errand: Errand,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Errand {
    Form(Filled),
    Withdraw(Address),
    Report(()),
    Ratify(Address),
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Latest {
    fn of(follower: &Follower) -> Self {
        let (history, told, proposals) =
            (follower.history.clone(), follower.told().to_vec(), follower.proposals.clone());
        Self { history, head: follower.head, proposals, told, standings: BTreeMap::new(), trouble: None }
    }

    /// What has to be the same for a page to stay as it is.
    fn revision(&mut self) -> String {
        let clock = self.history.version().codec.clock();
        let tick = clock.and_then(|clock| self.history.interpreter.time(clock.fact));
        let last = self.told.last().and_then(|told| told.transaction);
        format!("{} {} {last:?} {tick:?}", self.history.version().address, self.told.len())
    }

    /// The roles that an account has.
    fn roles(&self, account: Address) -> Vec<Role> {
        let map = &self.history.version().codec.map;
        let bound =
            self.history.accounts.iter().filter(|(party, bound)| **bound == account && map.token(**party).is_none());
        let mut roles =
            Vec::from_iter(bound.map(|(&party, _)| {
                if party == RECORDER { Role::Recorder } else { Role::Party(map.party_name(party)) }
            }));
        roles.sort();
        if map.has_open_actors() {
            roles.push(Role::Party(format!("{account:#x}")));
        }
        roles
    }
}

impl Deployed {
    pub fn open(ledger: Ledger, address: Address) -> Result<Self, Error> {
        let own = ledger.apart();
        let follower = Follower::new(&own, address)?;
        let (latest, proposals) = (Latest::of(&follower).into(), Proposals::new(ledger.apart()).into());
        Ok(Self { ledger, follower: (follower, own).into(), proposals, latest })
    }

    /// An error for the page, which is not to learn where the node is.
    pub(super) fn failure(&self, error: &Error) -> Failure {
        let message = error.to_string().replace(&self.ledger.node.name(), "the node");
        let message = capitalised(message.trim_start_matches("nothing was sent: "));
        if matches!(error, Error::Environment(_)) { Cause::Internal } else { Cause::Invalid }.because(message)
    }

    pub(crate) fn catch_up(&self) {
        let (follower, ledger) = &mut *lock(&self.follower);
        let trouble = follower.catch_up(ledger).err().map(|error| self.failure(&error).message);
        let mut fresh = (follower.head != lock(&self.latest).head).then(|| Latest::of(follower));
        let mut latest = lock(&self.latest);
        if let Some(fresh) = &mut fresh
            && fresh.revision() == latest.revision()
        {
            fresh.standings = std::mem::take(&mut latest.standings);
        }
        fresh.into_iter().for_each(|fresh| *latest = fresh);
        latest.trouble = trouble;
    }

    pub(crate) fn revision(&self) -> Value {
        let mut latest = lock(&self.latest);
        json!({ "revision": latest.revision(), "block": latest.head.number.to::<u64>(), "trouble": latest.trouble })
    }

    pub(crate) fn view(&self, asked: &Asked) -> Result<Value, Failure> {
        let latest = &mut *lock(&self.latest);
        let roles = asked.account.map(|account| latest.roles(account)).unwrap_or_default();
        let role = asked.role_or(roles.first().cloned());
        // A name that only a visitor has brought should not stay known.
        let mut history = latest.history.clone();
        let (version, interpreter) = history.parts();
        let party = if let Role::Party(name) = &role {
            Some(version.party(name).map_err(|error| self.failure(&error))?)
        } else {
            None
        };
        let mut subject = Subject { speaker: version.speaker(), interpreter, access: version.access() };
        let is_offered = |ty: TypeId| {
            version.codec.abi_of(ty).is_some_and(|abi| {
                abi.perform.is_some() || !abi.functions().is_empty() && !version.stage.spec[ty].kind.is_transition()
            })
        };
        if latest.standings.len() >= MOST_STANDINGS {
            latest.standings.clear();
        }
        let standing =
            latest.standings.entry(role.clone()).or_insert_with(|| subject.standing(&role, &is_offered).into());
        let view = subject.view(standing, &role, &latest.told, asked);
        let account = party.and_then(|party| history.account(party));
        let more = self.particulars(&mut history, account, &role);
        let yours = roles.iter().filter_map(|role| if let Role::Party(name) = role { Some(name) } else { None });
        let own = json!({ "yours": Vec::from_iter(yours), "you_record": roles.contains(&Role::Recorder), "can_act": roles.contains(&role) });
        Ok(merged([view, more, own]))
    }

    /// What only an agreement on a ledger has.
    fn particulars(&self, history: &mut History, account: Option<Address>, role: &Role) -> Value {
        let unreported = if history.is_open { history.unreported() } else { Vec::new() };
        let version = history.version();
        let (map, party) = (&version.codec.map, if let Role::Party(party) = role { Some(party) } else { None });
        let unreported = unreported.iter().filter(|breach| party.is_none_or(|party| version.concerns(party, breach)));
        let parties = history.accounts.keys().filter(|&&party| party != RECORDER && map.token(party).is_none());
        let credits = account.iter().flat_map(|&account| history.credits_of(account));
        json!({
            "name": version.record.name,
            "address": version.address,
            "chain_id": self.ledger.chain_id,
            "state": if history.is_open { "open" } else if history.has_opened { "closed" } else { "proposed" },
            "parties": Vec::from_iter(parties.take(MOST_PARTIES).map(|&party| map.party_name(party))),
            "is_open_to_all": map.has_open_actors(),
            "is_governed": map.governed,
            "escrow": history.escrow(),
            "credits": Vec::from_iter(credits.map(|(token, units)| json!({ "token": token, "amount": history.money(token, units) }))),
            "unreported": unreported.count(),
        })
    }

    pub(crate) fn proposals(&self, asked: &Asked) -> Result<Value, Failure> {
        let (addresses, current, steps) = {
            let latest = lock(&self.latest);
            (latest.proposals.clone(), latest.history.version().address, latest.told.len())
        };
        lock(&self.proposals).list(&addresses, (current, steps), asked.account).map_err(|error| self.failure(&error))
    }

    /// The audit's verdicts, and its report.
    pub(crate) fn audit(&self) -> Result<(Value, Arc<str>), Failure> {
        let state = {
            let latest = lock(&self.latest);
            (latest.history.version().address, latest.told.len())
        };
        lock(&self.proposals).audit(state).map_err(|error| self.failure(&error))
    }

    /// What an errand would do, and the next transaction for it.
    pub(crate) fn preview(&self, Intent { account, errand }: Intent) -> Result<Value, Failure> {
        self.catch_up();
        let mut history = lock(&self.latest).history.clone();
        let ledger = self.ledger.apart();
        let wallet = Wallet::new(&ledger, Signer::Elsewhere { account, signature: None }, Fees::default());
        history.look_ahead(&ledger).map_err(|error| self.failure(&error))?;
        let (mut preview, tried) = match errand {
            Errand::Form(filled) => self.step(&mut history, &filled, &wallet)?,
            Errand::Withdraw(token) => {
                let amount = history.money(token, history.books.credit_of(token, account));
                let preview = json!({ "sentence": format!("Withdraw {amount}"), "payments": [format!("{amount} from the agreement to your account")] });
                (preview, history.version().withdraw(&wallet, token, account, None).map(drop))
            }
            Errand::Report(()) => report(&mut history, &wallet),
            Errand::Ratify(proposal) => lock(&self.proposals).ratify(proposal, &wallet),
        };
        match (wallet.handovers.take(), tried) {
            (Some(Handover::Transaction(transaction)), _) => preview["transaction"] = transaction,
            (_, Err(error @ Error::Environment(_))) => return Err(self.failure(&error)),
            _ if preview["refusal"].is_string() => {}
            (_, Err(error)) => preview["refusal"] = format!("{}.", self.failure(&error).message).into(),
            (_, Ok(())) => preview["is_done"] = true.into(),
        }
        Ok(preview)
    }

    fn step(
        &self,
        history: &mut History,
        filled: &Filled,
        wallet: &Wallet<'_>,
    ) -> Result<(Value, Result<(), Error>), Failure> {
        let failed = |error: Error| self.failure(&error);
        let version = history.parts().0;
        let wording = version.wording.clone();
        let request = filled.request(&mut version.agreement.program, &wording)?;
        let text = Request::phrase(std::slice::from_ref(&request), version.printer());
        let phrase = version.read(&text).map_err(failed)?.0.swap_remove(0);
        let newcomer = version.access().admits.get(&request.instance().ty).map(|&column| filled.values[column].trim());
        let account = Some(filled.admits.trim()).filter(|given| !given.is_empty()).map(parse_account).transpose()?;
        let admitted = Vec::from_iter(newcomer.zip(account));
        let warning = history.tick_warning(wallet.ledger, &phrase, SECONDS_TO_MINE).map_err(failed)?;
        let mut before = history.clone();
        let step = match history.prepare_admitting(&phrase, &admitted) {
            Ok(step) => step,
            Err(error) => {
                return Ok((
                    json!({ "sentence": capitalised(&before.version().speaker().request(&request)) }),
                    Err(error),
                ));
            }
        };
        let (version, interpreter) = before.parts();
        let mut preview =
            Subject { speaker: step.version.speaker(), interpreter, access: version.access() }.preview(&step.outcome);
        preview["warning"] = json!(warning.map(|warning| capitalised(&warning)));
        let tried = if preview["refusal"].is_string() { Ok(()) } else { send(&step, &before, wallet, &mut preview) };
        Ok((preview, tried))
    }

    pub(crate) fn progress(&self, hash: B256, nonce: Option<(Address, u64)>) -> Result<Value, Failure> {
        let ledger = self.ledger.apart();
        Ok(match ledger.progress_of(hash, nonce).map_err(|error| self.failure(&error))? {
            Progress::Waiting { nonce } => json!({ "state": "waiting", "nonce": nonce }),
            Progress::Replaced => json!({ "state": "replaced" }),
            Progress::Mined(mined) => {
                self.catch_up();
                let latest = lock(&self.latest);
                let told = latest.told.iter().rev().take(MOST_PARTIES).filter(|told| told.transaction == Some(hash));
                let state = match mined.status.is_zero() {
                    true => "reverted",
                    false if latest.head.number < mined.block_number => "waiting",
                    false => "mined",
                };
                json!({ "state": state, "breaches": Vec::from_iter(told.flat_map(|told| &told.breaches)) })
            }
        })
    }
}

fn parse_account(text: &str) -> Result<Address, Failure> {
    let is_mixed = text.contains(|letter: char| letter.is_ascii_uppercase());
    let parsed = if is_mixed { Address::parse_checksummed(text, None).ok() } else { text.parse().ok() };
    parsed.ok_or_else(|| {
        Cause::Invalid.because("Account: write 0x and 40 digits and letters, exactly as the wallet shows them.")
    })
}

/// Hands over the approval of a token if that has to come first, and otherwise the step.
fn send(step: &Step<'_>, before: &History, wallet: &Wallet<'_>, preview: &mut Value) -> Result<(), Error> {
    let contract = step.version.address;
    for outlay in step.outlays().into_iter().filter(|outlay| outlay.payer == wallet.address()) {
        let money = before.money(outlay.token, outlay.units);
        if let Some(balance) = outlay.short_balance(wallet.ledger)? {
            return Err(Error::refused(format!(
                "your account has {}, and this takes {money}",
                before.money(outlay.token, balance)
            )));
        }
        if !outlay.is_allowed(wallet.ledger, contract)? {
            preview["approval"] = money.into();
            return outlay.approve(wallet, contract);
        }
    }
    // What is shown as no breach must not become one by a step that is mined first, if the contract can see to that.
    step.version.transact(wallet, step.check(wallet, &[], true)?).map(drop)
}

fn report(history: &mut History, wallet: &Wallet<'_>) -> (Value, Result<(), Error>) {
    let (breaches, version) = (history.unreported(), history.version());
    let own = history.accounts.iter().filter(|(_, account)| **account == wallet.address());
    let names = Vec::from_iter(
        own.map(|(&party, _)| version.codec.map.party_name(party)).chain([format!("{:#x}", wallet.address())]),
    );
    let concerned = breaches.iter().find(|breach| names.iter().any(|name| version.concerns(name, breach)));
    let Some(breach) = concerned.or(breaches.first()) else {
        return (json!({ "sentence": "Put a breach on the record" }), Ok(()));
    };
    let preview = json!({
        "sentence": format!("Put this breach on the record: {}", version.speaker().sentence(breach)),
        "about": &*version.stage.spec[breach.ty].name,
        "changes": ["The ledger announces the breach to all who follow it. The duty itself stays as it is"],
    });
    (preview, version.report(wallet, breach).map(drop))
}
