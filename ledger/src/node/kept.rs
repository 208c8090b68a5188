//! The cache of a contract's checked logs.
//!
//! The file is [`MAGIC`], then stretches of blocks in RLP, each with a checksum that covers all
//! before it. It only grows at its end, and a stretch that a kill has torn is not read. Each names
//! a block that was on the chain when it was checked, so a reorganisation, or another chain behind
//! the same URL, voids just the stretches that it touches.

use std::fs::File;
use std::io::{self, Read as _, Seek as _, SeekFrom, Write as _};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use alloy::primitives::{Address, B256, Bytes, Keccak256, U64};
use alloy_rlp::{Decodable as _, RlpDecodable, RlpEncodable};

use super::logs::RawLog;
use super::numbering::first_back_from;
use super::{Header, Node};
use crate::Result;

const MAGIC: &[u8] = b"eflintc logs 1\n";
/// Fewer empty blocks than this are not worth a write.
const FEWEST_EMPTY_BLOCKS: u64 = 8;

#[derive(RlpEncodable, RlpDecodable)]
struct StoredLog {
    block: u64,
    block_hash: B256,
    /// Zero if it is not known.
    time: u64,
    transaction: B256,
    index: u64,
    topics: Vec<B256>,
    data: Bytes,
}

#[derive(Clone, Debug, Default, RlpEncodable, RlpDecodable)]
pub(super) struct Stretch {
    first: u64,
    pub last: u64,
    /// False for blocks that were not read.
    pub is_whole: bool,
    anchor: u64,
    anchor_hash: B256,
    logs: Bytes,
}

/// Where a stretch ends in the file.
#[derive(Clone, Copy, Debug, Default)]
struct End {
    offset: u64,
    checksum: B256,
    next_block: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Kept {
    stretches: Vec<(Stretch, End)>,
    end: End,
}

impl Stretch {
    pub fn new(first: u64, last: u64, logs: &[RawLog]) -> Self {
        let stored = logs.iter().map(|log| StoredLog {
            block: log.block_number.to(),
            block_hash: log.block_hash,
            time: log.block_timestamp.unwrap_or_default().to(),
            transaction: log.transaction_hash,
            index: log.log_index.to(),
            topics: log.topics.clone(),
            data: log.data.clone(),
        });
        Self { first, last, is_whole: true, logs: stored.flat_map(alloy_rlp::encode).collect(), ..Self::default() }
    }

    pub fn skipped(first: u64, last: u64) -> Self {
        Self { first, last, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.logs.is_empty()
    }

    pub fn are_worth_keeping(stretches: &[Self]) -> bool {
        stretches.iter().any(|stretch| !stretch.is_empty() || stretch.last - stretch.first >= FEWEST_EMPTY_BLOCKS)
    }

    pub fn logs(&self, address: Address) -> Vec<RawLog> {
        let mut rest = &self.logs[..];
        let each = std::iter::from_fn(|| StoredLog::decode(&mut rest).ok()).map(|log| RawLog {
            address,
            topics: log.topics,
            data: log.data,
            block_number: U64::from(log.block),
            block_hash: log.block_hash,
            block_timestamp: Some(U64::from(log.time)),
            transaction_hash: log.transaction,
            log_index: U64::from(log.index),
            removed: false,
        });
        each.collect()
    }
}

impl End {
    fn after(self, stretch: &Stretch, encoded: &[u8]) -> Self {
        let mut hasher = Keccak256::new();
        hasher.update(self.checksum);
        hasher.update(encoded);
        let offset = self.offset.max(MAGIC.len() as u64) + (encoded.len() + B256::len_bytes()) as u64;
        Self { offset, checksum: hasher.finalize(), next_block: Some(stretch.last + 1) }
    }
}

impl Kept {
    fn parse(file: &[u8]) -> Self {
        let mut kept = Self::default();
        let mut rest = file.strip_prefix(MAGIC).unwrap_or_default();
        loop {
            let before = rest;
            let Ok(stretch) = Stretch::decode(&mut rest) else { return kept };
            let end = kept.end.after(&stretch, &before[..before.len() - rest.len()]);
            let Some(after) = rest.strip_prefix(&end.checksum[..]) else { return kept };
            rest = after;
            kept.end = end;
            kept.stretches.push((stretch, end));
        }
    }

    fn prefix(&self, count: usize) -> Self {
        let stretches = self.stretches[..count].to_vec();
        Self { end: stretches.last().map(|(_, end)| *end).unwrap_or_default(), stretches }
    }

    /// Up to the first blocks that were skipped.
    pub(super) fn whole(&self) -> Self {
        self.prefix(self.stretches.iter().take_while(|(stretch, _)| stretch.is_whole).count())
    }

    /// The block in which the contract was deployed.
    pub fn first_block(&self) -> Option<u64> {
        self.stretches.first().map(|(stretch, _)| stretch.first)
    }

    pub(super) fn stretch_with(&self, block: u64) -> Option<&Stretch> {
        let position = self.stretches.partition_point(|(stretch, _)| stretch.last < block);
        self.stretches.get(position).map(|(stretch, _)| stretch).filter(|stretch| stretch.first <= block)
    }
}

/// Writes `stretches` after `end`, unless another process has changed what comes before.
fn append(path: &Path, mut end: End, stretches: &[Stretch]) -> io::Result<End> {
    path.parent().map(std::fs::create_dir_all).transpose()?;
    let mut file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
    file.lock()?;
    let mut bytes = Vec::new();
    match end.offset.checked_sub(B256::len_bytes() as u64) {
        None => bytes.extend_from_slice(MAGIC),
        Some(start) => {
            let mut found = B256::ZERO;
            file.seek(SeekFrom::Start(start))?;
            file.read_exact(&mut found.0)?;
            if found != end.checksum {
                return Err(io::ErrorKind::InvalidData.into());
            }
        }
    }
    file.set_len(end.offset)?;
    for stretch in stretches {
        let encoded = alloy_rlp::encode(stretch);
        end = end.after(stretch, &encoded);
        bytes.extend(encoded.into_iter().chain(end.checksum));
    }
    file.write_all(&bytes).map(|()| end)
}

impl Node {
    fn kept_path(&self, address: Address) -> Option<PathBuf> {
        Some(self.folder.as_ref()?.join(format!("{address:x}.logs")))
    }

    /// As much of the cache as is still on the chain.
    pub(crate) fn kept(&self, address: Address) -> Result<Arc<Kept>> {
        let Some(path) = self.kept_path(address) else { return Ok(Arc::default()) };
        let head: u64 = self.recent_head()?.number.to();
        if let Some(known) = self.memory().heads.of_last.kept.get(&address) {
            return Ok(known.clone());
        }
        let all = Kept::parse(&std::fs::read(path).unwrap_or_default());
        let reached = all.stretches.iter().take_while(|(stretch, _)| stretch.anchor <= head).count();
        let is_void = |position: u64| {
            let (stretch, _) = &all.stretches[position as usize];
            Ok(!self.has_block(stretch.anchor, stretch.anchor_hash)?)
        };
        let kept = Arc::new(all.prefix(first_back_from(reached as u64, 0, is_void)? as usize));
        self.memory().heads.of_last.kept.insert(address, kept.clone());
        Ok(kept)
    }

    /// Returns what a next call goes on from. A cache that cannot be written costs only time.
    pub(super) fn keep(&self, address: Address, kept: &Kept, mut fresh: Vec<Stretch>, anchor: &Header) -> Kept {
        fresh.iter_mut().for_each(|stretch| (stretch.anchor, stretch.anchor_hash) = (anchor.number.to(), anchor.hash));
        let follows_on = match kept.end.next_block {
            Some(next) => fresh.first().is_some_and(|stretch| stretch.first == next),
            None => kept.end.offset == 0,
        };
        let written =
            self.kept_path(address).filter(|_| follows_on).and_then(|path| append(&path, kept.end, &fresh).ok());
        self.memory().heads.of_last.kept.remove(&address);
        // After a failure nothing more follows on.
        Kept { stretches: Vec::new(), end: written.unwrap_or(End { offset: u64::MAX, ..End::default() }) }
    }

    /// Returns whether there was anything to forget.
    pub(super) fn forget(&self, address: Address) -> bool {
        self.memory().heads.of_last.kept.remove(&address);
        self.kept_path(address).is_some_and(|path| std::fs::remove_file(path).is_ok())
    }
}

#[test]
fn a_torn_or_damaged_file_gives_the_stretches_before_the_damage() {
    let folder = tempfile::tempdir().expect("a folder");
    let path = folder.path().join("logs");
    let first = append(&path, End::default(), &[Stretch::new(5, 9, &[])]).expect("written");
    append(&path, first, &[Stretch::skipped(10, 20)]).expect("written");
    let file = std::fs::read(&path).expect("the file");
    assert_eq!(Kept::parse(&file).end.next_block, Some(21));
    assert_eq!(Kept::parse(&file).whole().end.next_block, Some(10));
    for position in 0..file.len() {
        let mut damaged = file.clone();
        damaged[position] ^= 1;
        let expected = (position as u64 >= first.offset).then_some(10);
        assert_eq!([&damaged, &file[..position]].map(|file| Kept::parse(file).end.next_block), [expected; 2]);
    }
    append(&path, End::default(), &[Stretch::new(6, 9, &[])]).expect("written anew");
    assert!(append(&path, first, &[Stretch::skipped(10, 20)]).is_err(), "the beginning has changed");
}

#[test]
fn logs_of_format_1_still_open() {
    let file =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/cache-1.logs")).expect("the fixture");
    let kept = Kept::parse(&file);
    assert_eq!(kept.end.offset, file.len() as u64);
    assert!(!kept.stretches[0].0.logs(Address::ZERO).is_empty());
}
