//! How many blocks to ask logs of at once.

use super::trouble::mentions;

const FIRST: u64 = 2000;
/// A page with fewer logs than this is worth widening, and one with many more is worth narrowing.
const COMFORTABLE: usize = 2500;

#[derive(Clone, Debug)]
pub(super) struct Range {
    blocks: u64,
    /// The narrowest range that was too much lately, for the logs that it had.
    too_busy: u64,
}

impl Default for Range {
    fn default() -> Self {
        Self { blocks: FIRST, too_busy: u64::MAX }
    }
}

impl Range {
    /// `allowed` is the most that the provider takes, if that is known.
    pub fn blocks(&self, allowed: Option<u64>) -> u64 {
        self.blocks.min(allowed.unwrap_or(u64::MAX)).max(1)
    }

    pub fn was_given(&mut self, blocks: u64, logs: usize) {
        // A refusal may have been about one busy stretch, so it is slowly forgotten.
        self.too_busy = self.too_busy.saturating_add(self.too_busy / 16 + 1);
        self.blocks = match logs {
            count if count < COMFORTABLE => {
                self.blocks.max(blocks.saturating_mul(2)).min(self.blocks.midpoint(self.too_busy))
            }
            count => (blocks * COMFORTABLE as u64 * 2 / count as u64).clamp(1, self.blocks),
        };
    }

    pub fn was_too_busy(&mut self, blocks: u64) {
        self.blocks = blocks / 2;
        self.too_busy = blocks;
    }
}

/// If the refusal of blocks `first` to `last` is about their number: how many to ask for from now on.
pub(super) fn allowed_by(refusal: &str, first: u64, last: u64) -> Option<u64> {
    if !mentions(refusal, &["range", "blocks"]) || mentions(refusal, &["results", "size", "too many logs"]) {
        return None;
    }
    let asked = last - first + 1;
    let words = refusal.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != ',');
    let numbers = words.filter_map(|word| word.replace(',', "").replace(['k', 'K'], "000").parse::<u64>().ok());
    let stated = numbers.filter(|number| (1..=asked).contains(number) && ![first, last].contains(number)).min();
    // A provider that names just what was asked counts one end otherwise.
    Some(stated.map_or(asked / 2, |stated| stated.min(asked - 1)))
}

#[test]
fn the_allowed_range_is_read_from_a_refusal() {
    for (refusal, allowed) in [
        ("Under the Free tier plan, you can make eth_getLogs requests with up to a 10 block range.", Some(10)),
        ("eth_getLogs is limited to a 1,000 range", Some(1000)),
        ("requested too many blocks from 3 to 2002, maximum is set to 1K", Some(1000)),
        ("exceed maximum block range: 2000", Some(1999)),
        ("block range is too wide", Some(1000)),
        ("query returned more than 100 results. Try with this block range [0x3, 0x9].", None),
    ] {
        assert_eq!(allowed_by(refusal, 3, 2002), allowed, "{refusal}");
    }
}
