//! Reading an agreement's logs: from the cache, then from the node, and no further than its own count asks.

use alloy::primitives::{Address, U256};

use super::{History, Observer};
use crate::abi::IAgreement;
use crate::live::{Ledger, Version};
use crate::node::logs::{Pager, Reuse};
use crate::node::trouble::lacks_the_block;
use crate::{Error, Header, Result};

/// How often a reading starts again, or catches up, because the chain has moved under it.
pub(crate) const MOST_RESTARTS: usize = 5;
/// With more credits than this, reading every block is quicker than asking for each.
const MOST_CREDITS_ASKED: usize = 8;

/// What a contract says of itself at one block.
#[derive(Clone)]
pub(super) struct Count {
    address: Address,
    block: u64,
    /// `None` before it was deployed.
    pub status: Option<IAgreement::statusReturn>,
    /// A withdrawal is not counted, so it shows only in these.
    credits: Vec<((Address, Address), U256)>,
}

impl History {
    /// The state at `block`, or the latest one. Refuses an agreement whose logs do not add up.
    pub fn at(ledger: &Ledger, address: Address, block: Option<u64>) -> Result<Self> {
        let read = || {
            for _ in 0..MOST_RESTARTS {
                let mut history = Self::new(ledger.lineage(address)?, true)?.brief();
                let header = history.read_to(ledger, block, &mut ())?;
                if ledger.is_canonical(&header)? {
                    history.trusted()?;
                    history.keep(ledger, &header)?;
                    return Ok(history);
                }
            }
            Err(Error::Environment("the chain keeps reorganising".into()))
        };
        ledger.node.carefully(read, |history| history.count.is_none())
    }

    /// Lets it stop reading once it has all the records that the contract counts.
    pub(crate) fn brief(mut self) -> Self {
        self.pager.reuse = Reuse::Counted;
        self
    }

    /// Replays up to `block`, or the latest, and checks the count there. Returns that block.
    pub(crate) fn read_to(
        &mut self,
        ledger: &Ledger,
        block: Option<u64>,
        observer: &mut dyn Observer,
    ) -> Result<Header> {
        let mut header = ledger.header(block)?;
        for _ in 0..MOST_RESTARTS {
            self.advance(ledger, header.number.to(), observer)?;
            match self.check_count(ledger, header.number.to()) {
                // An old block's state may be pruned, but then the serials of its logs still have to run on.
                Err(Error::Environment(why)) if block.is_some_and(|block| ledger.node.has_dropped(block, &why)) => {
                    return Ok(header);
                }
                Err(Error::Environment(why))
                    if block.is_none() && lacks_the_block(&why) && ledger.is_canonical(&header)? => {}
                counted => return counted.map(|()| header),
            }
            header = ledger.node.head()?;
        }
        Err(Error::Environment("the node has pruned each block's state by the time that its logs are read".into()))
    }

    /// Replays up to and including block `last`.
    pub(crate) fn advance(&mut self, ledger: &Ledger, last: u64, observer: &mut dyn Observer) -> Result<()> {
        let advanced = self.advance_through_amendments(ledger, last, observer);
        (ledger.tools.progress)(None);
        advanced
    }

    fn advance_through_amendments(&mut self, ledger: &Ledger, last: u64, observer: &mut dyn Observer) -> Result<()> {
        while let Some(handover) = self.handover().filter(|&block| block <= last) {
            // A replaced contract never changes again, so its latest count is its last.
            let latest = ledger.node.recent_head()?.number.to();
            self.count_at(ledger, latest)?;
            self.read_logs(ledger, handover, observer)?;
            self.check_count(ledger, latest)?;
            self.hand_over()?;
        }
        // It is asked first, since the state may be pruned by the time that the logs are read.
        match self.count_at(ledger, last) {
            Err(Error::Environment(why)) if lacks_the_block(&why) => self.count = None,
            asked => _ = asked?,
        }
        self.read_logs(ledger, last, observer)
    }

    fn handover(&self) -> Option<u64> {
        self.versions.get(self.current + 1).and_then(Version::in_force_from)
    }

    fn read_logs(&mut self, ledger: &Ledger, last: u64, observer: &mut dyn Observer) -> Result<()> {
        let started = std::time::Instant::now();
        while let Some(mut logs) = self.pager.kept_page(&ledger.node, last)? {
            self.replay(ledger, &mut logs, observer)?;
        }
        while self.pager.next <= last && !self.has_all_that_is_counted(ledger)? {
            let Some(mut logs) = self.pager.fresh_page(&ledger.node, last)? else { break };
            self.replay(ledger, &mut logs, observer)?;
            self.pager.hold(&ledger.node, &logs);
            if started.elapsed().as_millis() > 500 {
                (ledger.tools.progress)(Some(&format!("Reading the logs: block {} of {last}", self.pager.next - 1)));
            }
        }
        self.pager.skip_to(last);
        self.pass_time_to_block(ledger, last, observer)
    }

    pub(super) fn count_at(&mut self, ledger: &Ledger, block: u64) -> Result<&Count> {
        let address = self.version().address;
        let count = match self.count.take().filter(|count| (count.address, count.block) == (address, block)) {
            Some(known) => known,
            None => {
                let status = ledger.try_view(address, &IAgreement::statusCall {}, block)?;
                Count { address, block, status, credits: Vec::new() }
            }
        };
        Ok(self.count.insert(count))
    }

    fn has_all_that_is_counted(&mut self, ledger: &Ledger) -> Result<bool> {
        let status = self.count.as_ref().and_then(|count| count.status.as_ref());
        let has_records = status.is_some_and(|status| status.records == self.records && status.isOpen == self.is_open);
        if self.pager.reuse != Reuse::Counted || !self.has_opened || !has_records {
            return Ok(false);
        }
        Ok(self.has_every_withdrawal(ledger)? == Some(true))
    }

    /// `None` if the contract cannot tell, or not in a few requests.
    pub(super) fn has_every_withdrawal(&mut self, ledger: &Ledger) -> Result<Option<bool>> {
        let owed = Vec::from_iter(self.books.credits.iter().filter(|(_, units)| !units.is_zero()));
        let can_tell = owed.is_empty() || owed.len() <= MOST_CREDITS_ASKED && self.is_open;
        let Some(count) = self.count.as_mut().filter(|_| can_tell) else { return Ok(None) };
        for (&(token, account), units) in owed {
            if count.credits.iter().all(|(asked, _)| *asked != (token, account)) {
                match ledger.view(count.address, &IAgreement::creditOfCall { token, account }, count.block) {
                    Err(Error::Environment(why)) if lacks_the_block(&why) => return Ok(None),
                    credit => count.credits.push(((token, account), credit?)),
                }
            }
            if !count.credits.contains(&((token, account), *units)) {
                return Ok(Some(false));
            }
        }
        Ok(Some(true))
    }

    pub(super) fn pager_for(version: &Version, reuse: Reuse) -> Pager {
        Pager::new(version.address, None, version.deployed_at).reusing(reuse)
    }

    /// Puts the logs into the cache. They have been found to add up at `anchor`, which is still on the chain.
    pub(crate) fn keep(&mut self, ledger: &Ledger, anchor: &Header) -> Result<()> {
        for mut pager in std::mem::take(&mut self.replaced_pagers) {
            pager.keep(&ledger.node, anchor)?;
        }
        // Without its count, or before the opening, nothing shows that no log is missing.
        if self.has_opened && self.count.is_some() { self.pager.keep(&ledger.node, anchor) } else { Ok(()) }
    }
}

impl Ledger {
    /// The given block, or the latest.
    pub fn header(&self, block: Option<u64>) -> Result<Header> {
        let Some(block) = block else { return self.node.recent_head() };
        let head = self.node.head_hoping_for(block)?.number;
        if head < block {
            return Err(Error::refused(format!("the chain has no block {block}; this node is at block {head}")));
        }
        self.known_header(block)
    }

    /// A block that the chain is known to have.
    pub(crate) fn known_header(&self, block: u64) -> Result<Header> {
        let lacking = || format!("the node lacks block {block}: it is behind, or has pruned its history");
        self.node.known_header(block)?.ok_or_else(|| Error::Environment(lacking()))
    }

    pub fn is_canonical(&self, header: &Header) -> Result<bool> {
        Ok(self.node.head()?.hash == header.hash || self.node.has_block(header.number.to(), header.hash)?)
    }
}
