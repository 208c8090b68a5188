//! Tells one party what concerns it, as blocks arrive, and takes back what a reorganisation undoes.

mod listener;

use std::collections::BTreeSet;

use alloy::primitives::{Address, B256, keccak256};
use eflintc_interp::Position;
use eflintc_model::Instance;
use serde::{Deserialize, Serialize};

use crate::live::history::reading::MOST_RESTARTS;
use crate::live::{AsWallet, History, Ledger, Mined, Place, Version};
use crate::{Error, Header, Result};
use listener::Listener;

const VERSION: u32 = 1;
/// That of a cursor which has warned of a deadline.
const WARNING_VERSION: u32 = 2;
/// No reorganisation is expected to go deeper than this.
const REMEMBERED_BLOCKS: u64 = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// The same notice always has the same id, and its retraction has it too.
    pub id: String,
    /// `duty_gained`, `duty_due`, `duty_met`, `duty_violated`, `claim_gained`, `claim_met`, `act_enabled` or `violation`.
    pub kind: String,
    pub instance: String,
    pub text: String,
    /// The same in words. A cursor of the first release has none.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub sentence: String,
    pub block: u64,
    pub block_hash: B256,
    pub time: u64,
    pub transaction: B256,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub retracted: bool,
}

/// What a watcher has told, as far back as it could have to be retracted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    version: u32,
    chain_id: u64,
    agreement: Address,
    party: String,
    /// The first block whose notices may still have to be told.
    from: u64,
    told: Vec<Notice>,
    /// The ids of the warnings about deadlines that are still ahead.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    warned: BTreeSet<String>,
}

impl Cursor {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        crate::live::read_versioned(bytes, "the cursor", WARNING_VERSION.into())
    }

    fn next_block(&self) -> u64 {
        self.told.last().map_or(self.from, |notice| notice.block + 1)
    }
}

pub struct Watcher<'a> {
    ledger: &'a Ledger,
    pub cursor: Cursor,
    /// The interpretation that was in force when it started.
    pub version: Version,
    /// Blocks are left alone until so many have been built on them.
    depth: u64,
    /// The replay so far and its last block, until a reorganisation makes it void.
    progress: Option<(History, Listener, Header)>,
    /// So many seconds before a duty of the party would be violated, it is told.
    warning_time: Option<u64>,
}

impl<'a> Watcher<'a> {
    pub fn new(
        ledger: &'a Ledger,
        address: Address,
        party: &str,
        cursor: Option<Cursor>,
        from: u64,
        depth: u64,
    ) -> Result<Self> {
        let versions = ledger.lineage(address)?;
        let mut maps = versions.iter().map(|version| &version.codec.map);
        let Some(spelled) = maps.find_map(|map| map.party_called(party)) else {
            let names = versions.iter().flat_map(|version| &version.codec.map.names).map(String::as_str);
            let error = eflintc_syntax::Diagnostic::error(None, format!("the agreement has no party {party:?}"));
            return Err(error.suggesting(party, names).into());
        };
        let fresh = Cursor {
            version: VERSION,
            chain_id: ledger.chain_id,
            agreement: versions[0].address,
            party: spelled,
            from,
            told: Vec::new(),
            warned: BTreeSet::new(),
        };
        match cursor {
            Some(cursor)
                if (cursor.chain_id, cursor.agreement, &cursor.party)
                    != (fresh.chain_id, fresh.agreement, &fresh.party) =>
            {
                Err(Error::refused(format!(
                    "the cursor is for {:?} in {} on chain {}",
                    cursor.party, cursor.agreement, cursor.chain_id
                )))
            }
            _ => Ok(Self {
                ledger,
                cursor: cursor.unwrap_or(fresh),
                version: versions[versions.len() - 1].clone(),
                depth,
                progress: None,
                warning_time: None,
            }),
        }
    }

    /// Also tells the party of each duty of its own that time would violate within so many seconds.
    pub fn warn_before(&mut self, seconds: u64) {
        self.warning_time = Some(seconds);
    }

    /// Reports the breaches by time that concern the party, as far as it has read. Returns each with its receipt.
    pub fn report(&mut self, sender: &dyn AsWallet) -> Result<Vec<(String, Mined)>> {
        let Some((history, ..)) = self.progress.as_mut().filter(|(history, ..)| history.is_open) else {
            return Ok(Vec::new());
        };
        let (breaches, version, mut reported) = (history.unreported(), history.version(), Vec::new());
        for breach in breaches.iter().filter(|breach| version.concerns(&self.cursor.party, breach)) {
            reported.extend(version.report(sender, breach)?.map(|mined| (version.printer().short(breach), mined)));
        }
        Ok(reported)
    }

    /// The warnings that have not been given yet.
    fn warnings(&self, history: &History, cursor: &mut Cursor, head: &Header) -> Result<Vec<Notice>> {
        let (version, Place { block, block_hash, time, transaction }) = (history.version(), Place::of_block(head));
        let Some((clock, ahead)) = version.codec.clock().zip(self.warning_time) else { return Ok(Vec::new()) };
        let mut upcoming = history.upcoming(time.saturating_add(ahead))?;
        upcoming.retain(|(_, duty)| {
            Position::has_party(0, duty, &cursor.party, &version.stage.spec, version.context().symbols)
        });
        let notice = |(tick, duty): &(i64, Instance)| {
            let (instance, printer) = (version.printer().typed(duty), version.printer());
            let id = format!("due-{}", alloy::hex::encode(&keccak256(format!("{tick} {instance}"))[..8]));
            let text = format!("{}, by {}", printer.short(duty), clock.written(tick - 1));
            Notice {
                id,
                kind: "duty_due".into(),
                instance,
                text,
                sentence: format!("This is due by {}: {}", clock.written(tick - 1), version.speaker().sentence(duty)),
                block,
                block_hash,
                time,
                transaction,
                retracted: false,
            }
        };
        let mut notices: Vec<Notice> = upcoming.iter().map(notice).collect();
        let before = std::mem::replace(&mut cursor.warned, notices.iter().map(|notice| notice.id.clone()).collect());
        cursor.version = if cursor.warned.is_empty() { VERSION } else { WARNING_VERSION };
        notices.retain(|notice| !before.contains(&notice.id));
        Ok(notices)
    }

    /// Retractions, newest first, and then what is new. The cursor moves only if this succeeds.
    pub fn poll(&mut self) -> Result<Vec<Notice>> {
        let ledger = self.ledger;
        for _ in 0..MOST_RESTARTS {
            let head = self.head()?;
            if self.progress.as_ref().is_some_and(|(_, _, reached)| reached.hash == head.hash) {
                return Ok(Vec::new());
            }
            let read = || {
                let mut cursor = self.cursor.clone();
                self.read(&mut cursor, head).map(|notices| (cursor, notices))
            };
            let read = ledger.node.carefully(read, |_| false);
            let progress = self.progress.take();
            // Otherwise the logs may be of two chains.
            if ledger.is_canonical(&head)? {
                let (cursor, notices) = read?;
                self.progress = progress;
                self.progress.iter_mut().try_for_each(|(history, ..)| history.keep(ledger, &head))?;
                self.cursor = cursor;
                return Ok(notices);
            }
        }
        Err(Error::Environment("the chain keeps reorganising".into()))
    }

    /// The last block to tell of. A node that has not reached what has been told is behind, and has undone nothing.
    fn head(&self) -> Result<Header> {
        let told = self.cursor.told.last().map_or(0, |notice| notice.block);
        let head = self.ledger.node.head_from(told)?;
        match self.depth {
            0 => Ok(head),
            depth => {
                self.ledger.known_header(head.number.to::<u64>().saturating_sub(depth).max(told).min(head.number.to()))
            }
        }
    }

    fn read(&mut self, cursor: &mut Cursor, head: Header) -> Result<Vec<Notice>> {
        let (ledger, block, mut notices) = (self.ledger, head.number.to::<u64>(), Vec::new());
        let mut progress = self.progress.take();
        if let Some((_, _, reached)) = &progress
            && (reached.number > head.number || !ledger.node.has_block(reached.number.to(), reached.hash)?)
        {
            progress = None;
        }
        while let Some(last) =
            cursor.told.last().filter(|_| progress.is_none()).map(|notice| (notice.block, notice.block_hash))
        {
            if last.0 + REMEMBERED_BLOCKS < block || last.0 <= block && ledger.known_header(last.0)?.hash == last.1 {
                break;
            }
            notices.extend(
                std::iter::from_fn(|| cursor.told.pop_if(|notice| notice.block == last.0))
                    .map(|notice| Notice { retracted: true, ..notice }),
            );
        }
        let (mut history, mut listener) = match progress {
            Some((mut history, listener, _)) => {
                ledger.extend_lineage(&mut history.versions).map(|()| (history, listener))?
            }
            None => (
                History::new(ledger.lineage(cursor.agreement)?, false)?.brief(),
                Listener::new(cursor.party.clone(), cursor.next_block()),
            ),
        };
        history.versions.iter_mut().for_each(|version| version.learn([cursor.party.as_str()]));
        if !history.has_opened && (1..=block).contains(&listener.from) {
            // What time has enabled up to there has been told, although no log marks it.
            history.advance(ledger, listener.from - 1, &mut listener)?;
            history.has_opened.then(|| listener.note_powers(&mut history.scene(Place::default()))).transpose()?;
        }
        history.advance(ledger, block, &mut listener)?;
        history.check_count(ledger, block)?;
        history.trusted()?;
        cursor.told.extend_from_slice(&listener.notices);
        notices.append(&mut listener.notices);
        notices.extend(self.warnings(&history, cursor, &head)?);
        let settled = cursor.told.partition_point(|notice| notice.block + REMEMBERED_BLOCKS < block);
        cursor.from = cursor.told.drain(..settled).next_back().map_or(cursor.from, |notice| notice.block + 1);
        self.progress = Some((history, listener, head));
        Ok(notices)
    }
}
