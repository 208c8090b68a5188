//! The files of a journal, and which of them are of this chain.
//!
//! Two chains can have one id and one genesis: a fork and its origin do. So a file names the last
//! block that its job has seen, and is gone on with only where that block is. It is removed only
//! where its transactions are, so that the job can still be finished on the other chain.

use std::cell::RefCell;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use alloy::primitives::{Address, B256, Bytes, keccak256};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::offer::{Attempt, Offer};
use crate::live::{Wallet, read_versioned};
use crate::{Error, Result, write_whole};

const VERSION: u32 = 2;

/// A block, by its number and hash.
pub(super) type Anchor = (u64, B256);

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Pages {
    version: u32,
    /// Stands for the URL of the node.
    endpoint: B256,
    genesis: Option<B256>,
    /// `None` in version 1, whose file is named after its genesis.
    pub anchor: Option<Anchor>,
    /// Where the same job has since been finished from another file.
    finished_in: Vec<Anchor>,
    /// A hash of each transaction's target and data, and what has been signed for it.
    pub transactions: Vec<(B256, Attempt)>,
}

#[derive(Deserialize)]
struct FirstPages {
    transactions: Vec<(B256, FirstSigned)>,
}

#[derive(Deserialize)]
struct FirstSigned {
    raw: Bytes,
    nonce: u64,
}

/// The file that a run writes, and the others of the same job.
pub(super) struct Book {
    path: PathBuf,
    pub pages: Pages,
    others: Vec<(PathBuf, Pages)>,
    pub has_waited: bool,
    _lock: Arc<File>,
}

/// How the file of an earlier run stands to this chain. The best is last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Kinship {
    Foreign,
    /// It may be of this chain, or of a twin.
    Possible,
    Own,
}

impl Pages {
    fn parse(bytes: &[u8], what: &str) -> Result<Self> {
        let stored: serde_json::Value = read_versioned(bytes, what, VERSION.into())?;
        if stored["version"] != 1 {
            return read_versioned(bytes, what, VERSION.into());
        }
        let first: FirstPages = read_versioned(bytes, what, 1)?;
        let attempt = |FirstSigned { raw, nonce }| Attempt {
            nonce,
            since: 0,
            safe_nonce: None,
            offers: Vec::from_iter(Offer::of_raw(raw)),
        };
        let transactions = first.transactions.into_iter().map(|(key, signed)| (key, attempt(signed))).collect();
        Ok(Self { version: VERSION, transactions, ..Self::default() })
    }

    fn kinship(&self, wallet: &Wallet<'_>, genesis: Option<B256>, path: &Path) -> Result<Kinship> {
        let node = &wallet.ledger.node;
        let head = node.recent_head()?.number.to::<u64>();
        let is_here = |&(block, hash): &Anchor| Ok::<_, Error>(block <= head && node.has_block(block, hash)?);
        let is_finished = self.finished_in.iter().map(is_here).collect::<Result<Vec<_>>>()?.contains(&true);
        if is_finished || self.genesis.zip(genesis).is_some_and(|(theirs, ours)| theirs != ours) {
            return Ok(Kinship::Foreign);
        }
        let is_anchored = match self.anchor {
            Some((block, hash)) if node.head_hoping_for(block)?.number >= block => node.has_block(block, hash)?,
            Some((block, _)) if self.endpoint == node.id() && node.is_set_back(block) => return Ok(Kinship::Foreign),
            Some((block, _)) if self.endpoint == node.id() => {
                return Err(Error::Environment(format!(
                    "the node is behind: an interrupted run of this command has seen block {block}. If the chain has been set back, remove `{}`",
                    path.display()
                )));
            }
            Some(_) => false,
            None => true,
        };
        let is_known = self.transactions.first().map(|(_, attempt)| wallet.knows(attempt)).transpose()? == Some(true);
        Ok(match (is_anchored, is_known) {
            (true, true) => Kinship::Own,
            // At the same node it is more likely that the block has been reorganised away.
            (false, false) if self.endpoint != node.id() => Kinship::Foreign,
            _ => Kinship::Possible,
        })
    }
}

/// The files of the job with this name, and those of version 1 that have `first_name`.
fn read_all(folder: &Path, name: &str, first_name: &str) -> Result<Vec<(PathBuf, Pages)>> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let file = entry.file_name().to_string_lossy().into_owned();
        if let Some(bytes) =
            (file.starts_with(name) || file == first_name).then(|| std::fs::read(entry.path()).ok()).flatten()
        {
            found.push((entry.path(), Pages::parse(&bytes, &format!("the journal `{}`", entry.path().display()))?));
        }
    }
    Ok(found)
}

/// One run at a time takes an account's nonces. A job within a job shares the lock.
fn lock(path: PathBuf, wallet: &Wallet<'_>, has_waited: &mut bool) -> Result<Arc<File>> {
    thread_local!(static HELD: RefCell<Vec<(PathBuf, Weak<File>)>> = const { RefCell::new(Vec::new()) });
    HELD.with_borrow_mut(|held| {
        held.retain(|(_, file)| file.strong_count() > 0);
        if let Some(file) = held.iter().find(|(known, _)| *known == path).and_then(|(_, file)| file.upgrade()) {
            return Ok(file);
        }
        let file = Arc::new(File::create(&path).map_err(Error::io("lock", &path))?);
        if file.try_lock().is_err() {
            let waiting = "Waiting for another command that sends from this account";
            wallet.ledger.tools.during(waiting, || file.lock()).map_err(Error::io("lock", &path))?;
            *has_waited = true;
        }
        held.push((path, Arc::downgrade(&file)));
        Ok(file)
    })
}

impl Book {
    pub fn open(wallet: &Wallet<'_>, job: &[u8]) -> Result<Self> {
        let (ledger, payer) = (wallet.ledger, wallet.signer.address());
        let genesis = ledger.node.header(0).ok().flatten().map(|header| header.hash);
        let chain = [&ledger.chain_id.to_be_bytes()[..], &genesis.unwrap_or_default()[..]].concat();
        let accounts: [Address; 2] = [payer, wallet.address()];
        let name = format!("{:x}", keccak256([&ledger.chain_id.to_be_bytes()[..], &accounts.concat(), job].concat()));
        let first_name = format!("{:x}.json", keccak256([&chain, &payer[..], job].concat()));
        let folder = ledger.tools.cache.join("journals");
        let locks = folder.join("locks");
        std::fs::create_dir_all(&locks).map_err(Error::io("create", &locks))?;
        // A run that was under way when this one started is the same attempt, also if it ends meanwhile.
        let mut others = read_all(&folder, &name, &first_name)?;
        let mut has_waited = false;
        let lock =
            lock(locks.join(format!("{:x}", keccak256([&chain, &payer[..]].concat()))), wallet, &mut has_waited)?;
        crate::node::sweep(&locks);
        for (path, pages) in read_all(&folder, &name, &first_name)? {
            others.retain(|(known, _)| *known != path);
            others.push((path, pages));
        }
        let head = if has_waited { ledger.node.head_anew() } else { ledger.node.recent_head() }?;
        let mut path =
            folder.join(format!("{name}-{:x}.json", alloy::signers::local::PrivateKeySigner::random().address()));
        let mut pages = Pages { version: VERSION, anchor: Some((head.number.to(), head.hash)), ..Pages::default() };
        let mut ranked = Vec::new();
        for (position, (path, pages)) in others.iter().enumerate() {
            ranked.push((pages.kinship(wallet, genesis, path)?, pages.transactions.len(), position));
        }
        match ranked.into_iter().max() {
            Some((Kinship::Own, _, position)) => (path, pages) = others.swap_remove(position),
            Some((Kinship::Possible, _, position)) => pages.transactions = others[position].1.transactions.clone(),
            _ => {}
        }
        others.retain(|(_, other)| other.genesis.zip(genesis).is_none_or(|(theirs, ours)| theirs == ours));
        Ok(Self {
            path,
            pages: Pages { endpoint: ledger.node.id(), genesis, ..pages },
            others,
            has_waited,
            _lock: lock,
        })
    }

    pub fn save(&self) -> Result<()> {
        if self.pages.transactions.is_empty() {
            let _ = std::fs::remove_file(&self.path);
            return Ok(());
        }
        write_whole(&self.path, json!(self.pages).to_string())
    }

    /// If a file stays as it is, the next run only finds its work done.
    pub fn close(&mut self) {
        for (path, mut pages) in self.others.drain(..).filter(|(path, _)| path.exists()) {
            pages.finished_in.extend(self.pages.anchor);
            let _ = write_whole(&path, json!(pages).to_string());
        }
        let _ = std::fs::remove_file(&self.path);
    }
}

#[test]
fn a_journal_of_each_format_still_opens() {
    for format in 1..=VERSION {
        let path = format!("{}/../tests/formats/journal-{format}.json", env!("CARGO_MANIFEST_DIR"));
        let pages = Pages::parse(&std::fs::read(path).expect("the fixture"), "the journal").expect("a journal");
        let [(_, Attempt { offers, .. })] = &pages.transactions[..] else { panic!("one transaction") };
        assert_eq!(offers[0].hash, offers[0].raw.as_ref().map(keccak256));
        assert!(offers[0].hash.is_some() && !offers[0].message.data.is_empty());
    }
}
