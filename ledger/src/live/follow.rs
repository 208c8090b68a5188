//! Keeps up with an agreement as blocks arrive, and writes down in words what has happened.

use std::collections::BTreeSet;

use alloy::primitives::{Address, B256};
use alloy::sol_types::SolEvent as _;
use eflintc_driver::wording::{Speaker, capitalised};
use eflintc_interp::{Outcome, Position, Violation};
use eflintc_model::{Instance, Kind};
use serde::Serialize;

use crate::abi::IRegistry;
use crate::live::history::reading::MOST_RESTARTS;
use crate::live::history::{Observer, Occasion, Scene};
use crate::live::{History, Ledger};
use crate::node::logs::Pager;
use crate::{Error, Header, Result};

/// No count shows a proposal that a replica has left out, so the last blocks are read again.
const REREAD_BLOCKS: u64 = 64;

/// One thing that has happened.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Told {
    pub sentence: String,
    /// The name of the act, event or fact, and its article.
    pub about: Option<String>,
    pub article: Option<String>,
    pub when: String,
    pub payments: Vec<String>,
    pub breaches: Vec<Accusation>,
    pub transaction: Option<B256>,
    /// The parties that it names. Without any it concerns all.
    #[serde(skip)]
    pub parties: BTreeSet<String>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Accusation {
    pub sentence: String,
    pub about: String,
    pub reasons: Vec<String>,
}

impl Accusation {
    pub fn new(speaker: Speaker<'_>, violation: &Violation) -> Self {
        Self {
            sentence: capitalised(&speaker.breach(&violation.instance)),
            about: speaker.spec[violation.instance.ty].name.to_string(),
            reasons: violation
                .why
                .iter()
                .flat_map(|why| speaker.reasons(why))
                .map(|reason| capitalised(&reason))
                .collect(),
        }
    }
}

impl Told {
    /// A step, or the passing of time if it has no requests.
    pub fn of(speaker: Speaker<'_>, outcome: &Outcome, when: String) -> Self {
        let sentences = outcome.requests.iter().map(|request| capitalised(&speaker.request(request)));
        let is_clock = |ty: &_| speaker.wording.clock.is_some_and(|clock| clock.fact == *ty);
        let first = outcome.requests.first().map(|request| request.instance().ty).filter(|ty| !is_clock(ty));
        let instances = outcome.requests.iter().map(|request| request.instance());
        let instances = instances.chain(outcome.violations.iter().map(|violation| &violation.instance));
        let mut parties = BTreeSet::from_iter(instances.flat_map(|instance| parties_of(speaker, instance)));
        // Any step can bring about a duty that follows by rule.
        if parties.is_empty() || speaker.spec.types().any(|(_, ty)| ty.kind == Kind::Duty && ty.has_rules()) {
            parties.clear();
        } else {
            parties.extend(outcome.changes.iter().flat_map(|stated| parties_of(speaker, &stated.instance)));
        }
        Self {
            sentence: Vec::from_iter(sentences).join(". "),
            about: first.map(|ty| speaker.spec[ty].name.to_string()),
            article: first.and_then(|ty| speaker.article(ty)).map(str::to_owned),
            when,
            payments: outcome.performed.iter().filter_map(|performed| speaker.payment(&performed.instance)).collect(),
            breaches: outcome.violations.iter().map(|violation| Accusation::new(speaker, violation)).collect(),
            transaction: None,
            parties,
        }
    }
}

fn parties_of(speaker: Speaker<'_>, instance: &Instance) -> Vec<String> {
    let ty = &speaker.spec[instance.ty];
    let fields = (0..ty.fields().len()).filter(|_| ty.kind.is_act() || ty.kind == Kind::Duty);
    let both = fields.flat_map(|field| {
        [Position::party_in, Position::whole_party_in].map(|name| name(field, instance, speaker.spec, speaker.symbols))
    });
    both.flatten().collect()
}

#[derive(Clone, Default)]
struct Diary(Vec<Told>);

impl Observer for Diary {
    fn after(&mut self, scene: &mut Scene<'_>, occasion: &Occasion<'_>, outcome: &Outcome) -> Result<()> {
        let is_tick = matches!(occasion, Occasion::Tick { .. });
        if is_tick && outcome.violations.is_empty() {
            return Ok(());
        }
        let told = Told::of(scene.version.speaker(), outcome, scene.version.moment(scene.place.time));
        let sentence = scene.occasion_in_words(occasion).unwrap_or(told.sentence);
        self.0.push(Told { sentence, transaction: (!is_tick).then_some(scene.place.transaction), ..told });
        Ok(())
    }
}

impl Scene<'_> {
    /// `None` for a step, which its requests tell.
    pub(crate) fn occasion_in_words(&self, occasion: &Occasion<'_>) -> Option<String> {
        let (version, map) = (self.version, &self.version.codec.map);
        Some(match occasion {
            Occasion::Step { .. } => return None,
            Occasion::Opening(None) => "The agreement comes into force".into(),
            Occasion::Opening(Some(_)) => "The amended agreement comes into force".into(),
            Occasion::Tick { .. } => "Time passes".into(),
            Occasion::Report(breach) => {
                format!("This breach is put on the record: {}", version.speaker().sentence(breach))
            }
            Occasion::Move { party, account } => {
                format!("{} moves to the account {account}", self.party_in_words(*party))
            }
            Occasion::Closed(true) => "The agreement closes for an amendment".into(),
            Occasion::Closed(false) => "The agreement reopens, since the amendment was abandoned".into(),
            Occasion::Withdrawal(movement) => {
                let money = self.books.written(movement.token, movement.units, map, &|party| self.account(party));
                let to = movement.transfer(version.address).map(|(_, to)| to).unwrap_or_default();
                let known = self
                    .accounts
                    .iter()
                    .find(|(party, account)| **account == to && **party != eflintc_solidity::RECORDER);
                format!(
                    "{money} is paid out to {}",
                    known.map_or(to.to_string(), |(party, _)| self.party_in_words(*party))
                )
            }
        })
    }

    fn party_in_words(&self, party: u128) -> String {
        eflintc_syntax::visible(&self.version.codec.map.party_name(party))
    }
}

pub struct Follower {
    pub history: History,
    /// The block that it has reached.
    pub head: Header,
    /// Those that its registry has announced for this agreement, the oldest first.
    pub proposals: Vec<Address>,
    diary: Diary,
    proposals_read: u64,
}

impl Follower {
    pub fn new(ledger: &Ledger, address: Address) -> Result<Self> {
        for _ in 0..MOST_RESTARTS {
            let begin = || Ok((History::new(ledger.lineage(address)?, true)?.brief(), Diary::default()));
            if let Some((history, diary, head)) = read(ledger, begin)? {
                let proposals_read = history.versions[0].deployed_at;
                let mut follower = Self { history, head, proposals: Vec::new(), diary, proposals_read };
                return follower.read_proposals(ledger).map(|()| follower);
            }
        }
        Err(Error::Environment("the chain keeps reorganising".into()))
    }

    /// The oldest first.
    pub fn told(&self) -> &[Told] {
        &self.diary.0
    }

    /// Reads on to the latest block. If that fails, it stays where it is.
    pub fn catch_up(&mut self, ledger: &Ledger) -> Result<()> {
        if ledger.node.head()?.hash == self.head.hash {
            return Ok(());
        }
        let go_on = || {
            let mut history = self.history.clone();
            ledger.extend_lineage(&mut history.versions)?;
            Ok((history, Diary::default()))
        };
        let is_on_the_chain = ledger.node.has_block(self.head.number.to(), self.head.hash)?;
        match is_on_the_chain.then(|| read(ledger, go_on)).transpose()?.flatten() {
            Some((history, Diary(news), head)) => {
                self.diary.0.extend(news);
                (self.history, self.head) = (history, head);
                self.read_proposals(ledger)
            }
            None => Self::new(ledger, self.history.versions[0].address).map(|fresh| *self = fresh),
        }
    }

    fn read_proposals(&mut self, ledger: &Ledger) -> Result<()> {
        let first = &self.history.versions[0];
        let Some((registry, _)) = first.governed else { return Ok(()) };
        if self.proposals.is_empty() {
            self.proposals.push(first.address);
        }
        let from = self.proposals_read.saturating_sub(REREAD_BLOCKS).max(first.deployed_at);
        let mut pager = Pager::new(registry, Some(IRegistry::Proposed::SIGNATURE_HASH), from);
        while let Some(logs) = pager.page(&ledger.node, self.head.number.to())? {
            for proposed in logs.iter().filter_map(|log| IRegistry::Proposed::decode_log(&log.log()).ok()) {
                if proposed.agreement == first.address && !self.proposals.contains(&proposed.proposal) {
                    self.proposals.push(proposed.proposal);
                }
            }
        }
        self.proposals_read = self.head.number.to();
        Ok(())
    }
}

/// `None` if the chain has reorganised meanwhile.
fn read(ledger: &Ledger, begin: impl Fn() -> Result<(History, Diary)>) -> Result<Option<(History, Diary, Header)>> {
    let once = || {
        ledger.node.recent_head()?;
        let (mut history, mut diary) = begin()?;
        let head = history.read_to(ledger, None, &mut diary)?;
        if !ledger.is_canonical(&head)? {
            return Ok(None);
        }
        history.trusted()?;
        history.keep(ledger, &head)?;
        Ok(Some((history, diary, head)))
    };
    ledger.node.carefully(once, |_| false)
}
