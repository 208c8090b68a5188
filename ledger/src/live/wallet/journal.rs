//! Lets a job of several transactions be interrupted at any point and run again.
//!
//! Each signed transaction is written down before it is sent. A second run sends the same bytes
//! again, finds them mined, and goes on from there.

use std::fs::File;
use std::path::PathBuf;

use alloy::primitives::{Address, B256, Bytes, keccak256};
use serde::{Deserialize, Serialize};

use crate::live::wallet::sender::Signed;
use crate::live::{Mined, Sender};
use crate::{Error, Result, Revert, write_whole};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Pages {
    version: u32,
    /// A hash of each transaction's target and data, and the transaction as it was signed.
    transactions: Vec<(B256, Signed)>,
}

pub struct Journal<'a> {
    pub sender: &'a Sender<'a>,
    path: PathBuf,
    pages: Pages,
    done: usize,
    pub gas: u64,
    _lock: File,
}

impl<'a> Journal<'a> {
    /// `job` tells this job from others of the same account on the same chain.
    pub fn open(sender: &'a Sender<'a>, job: &[u8]) -> Result<Self> {
        let ledger = sender.ledger;
        let genesis = ledger.node.header(0).ok().flatten().map(|header| header.hash).unwrap_or_default();
        let name = keccak256([&ledger.chain_id.to_be_bytes()[..], &genesis[..], &sender.address()[..], job].concat());
        let folder = ledger.tools.cache.join("journals");
        let (path, lock_path) =
            (folder.join(format!("{name:x}.json")), folder.join(format!("{:x}.lock", sender.address())));
        let lock = std::fs::create_dir_all(&folder)
            .and_then(|()| File::create(&lock_path))
            .and_then(|lock| lock.lock().map(|()| lock))
            .map_err(Error::io("lock", &lock_path))?;
        let pages = match std::fs::read(&path) {
            Ok(bytes) => {
                crate::live::read_versioned(&bytes, &format!("the journal `{}`", path.display()), VERSION.into())?
            }
            Err(_) => Pages { version: VERSION, transactions: Vec::new() },
        };
        Ok(Self { sender, path, pages, done: 0, gas: 0, _lock: lock })
    }

    pub fn is_resumed(&self) -> bool {
        !self.pages.transactions.is_empty()
    }

    fn save(&self) -> Result<()> {
        write_whole(&self.path, serde_json::json!(self.pages).to_string())
    }

    /// The next transaction of the job. `explain` words a revert.
    pub fn send(
        &mut self,
        doing: &str,
        to: Option<Address>,
        data: Bytes,
        explain: &dyn Fn(&Revert) -> String,
    ) -> Result<Mined> {
        let (key, tools) = (keccak256([&to.unwrap_or_default()[..], &data].concat()), &self.sender.ledger.tools);
        let earlier = self.pages.transactions.get(self.done).filter(|(written, _)| *written == key);
        let earlier = earlier.map(|(_, signed)| tools.during(doing, || self.sender.land(signed))).transpose()?;
        let mined = match earlier.and_then(Result::ok).filter(|mined| !mined.status.is_zero()) {
            Some(mined) => mined,
            None => {
                if let Some(revert) = self.sender.simulate(to, &data)? {
                    return Err(Error::Finding(format!("{doing} fails: {}", explain(&revert))));
                }
                self.pages.transactions.truncate(self.done);
                let signed = self.sender.sign(
                    to,
                    data,
                    Default::default(),
                    None,
                    self.pages.transactions.last().map_or(0, |(_, last)| last.nonce + 1),
                )?;
                self.pages.transactions.push((key, signed.clone()));
                self.save()?;
                tools
                    .during(doing, || self.sender.land(&signed))?
                    .map_err(|why| Error::Environment(format!("{doing} fails: {why}")))?
            }
        };
        if mined.status.is_zero() {
            return Err(Error::Environment(format!(
                "{doing} reverted in transaction {}; run the command again to go on from there",
                mined.transaction_hash
            )));
        }
        self.done += 1;
        self.gas += mined.gas_used.to::<u64>();
        Ok(mined)
    }

    pub fn create(&mut self, doing: &str, creation: Bytes, explain: &dyn Fn(&Revert) -> String) -> Result<Address> {
        self.create_in_block(doing, creation, explain).map(|(address, _)| address)
    }

    pub(crate) fn create_in_block(
        &mut self,
        doing: &str,
        creation: Bytes,
        explain: &dyn Fn(&Revert) -> String,
    ) -> Result<(Address, u64)> {
        let mined = self.send(doing, None, creation, explain)?;
        let address = mined.contract_address.ok_or_else(|| Error::Environment(format!("{doing} gave no address")))?;
        Ok((address, mined.block_number.to()))
    }

    /// Call this once the result has been reported. The next run is then a new job.
    pub fn finish(self) {
        // If it stays, the next run only finds its work done.
        let _ = std::fs::remove_file(&self.path);
    }
}

#[test]
fn a_journal_of_format_1_still_opens() {
    let stored =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/journal-1.json")).expect("the fixture");
    let pages: Pages = crate::live::read_versioned(&stored, "the journal", VERSION.into()).expect("a journal");
    assert_eq!(pages.transactions.len(), 1);
}
