//! Finite sets of values, kept as ranges so that `1..9999999999` costs no more than `1`.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ValueSet {
    /// Inclusive, ascending, and neither overlapping nor touching.
    ranges: Vec<(i64, i64)>,
}

impl ValueSet {
    pub fn from_ranges(mut given: Vec<(i64, i64)>) -> Self {
        given.sort_unstable();
        let mut ranges: Vec<(i64, i64)> = Vec::new();
        for (low, high) in given {
            match ranges.last_mut() {
                Some(last) if low <= last.1.saturating_add(1) => last.1 = last.1.max(high),
                _ => ranges.push((low, high)),
            }
        }
        Self { ranges }
    }

    pub fn ranges(&self) -> &[(i64, i64)] {
        &self.ranges
    }

    #[inline]
    pub fn contains(&self, value: i64) -> bool {
        match self.ranges[..] {
            [(low, high)] => low <= value && value <= high,
            _ => self
                .ranges
                .get(self.ranges.partition_point(|&(_, high)| high < value))
                .is_some_and(|&(low, _)| low <= value),
        }
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.ranges.iter().all(|&(low, high)| {
            let around = other.ranges.get(other.ranges.partition_point(|&(_, end)| end < low));
            around.is_some_and(|&(start, end)| start <= low && high <= end)
        })
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let overlaps = self.ranges.iter().flat_map(|&(low, high)| {
            let from_first = other.ranges[other.ranges.partition_point(|&(_, end)| end < low)..].iter();
            from_first
                .take_while(move |&&(start, _)| start <= high)
                .map(move |&(start, end)| (low.max(start), high.min(end)))
        });
        Self { ranges: overlaps.collect() }
    }

    pub fn len(&self) -> u128 {
        self.ranges.iter().map(|&(low, high)| u128::from(high.abs_diff(low)) + 1).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// The least and the greatest value.
    pub fn hull(&self) -> Option<(i64, i64)> {
        Some((self.ranges.first()?.0, self.ranges.last()?.1))
    }

    /// The value of a set that has exactly one.
    pub fn only(&self) -> Option<i64> {
        self.hull().and_then(|(low, high)| (low == high).then_some(low))
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> + Clone + '_ {
        self.ranges.iter().flat_map(|&(low, high)| low..=high)
    }

    /// How many values are below `value`, if it is one of them.
    pub fn position(&self, value: i64) -> Option<u128> {
        let below = self.ranges.iter().take_while(|&&(low, _)| low <= value);
        let count: u128 = below.map(|&(low, high)| u128::from(high.min(value).abs_diff(low)) + 1).sum();
        self.contains(value).then(|| count - 1)
    }

    /// The value at `position` in ascending order.
    pub fn nth(&self, mut position: u128) -> Option<i64> {
        for &(low, high) in &self.ranges {
            match position.checked_sub(u128::from(high.abs_diff(low)) + 1) {
                Some(rest) => position = rest,
                None => return low.checked_add_unsigned(position as u64),
            }
        }
        None
    }
}

impl FromIterator<i64> for ValueSet {
    fn from_iter<I: IntoIterator<Item = i64>>(values: I) -> Self {
        Self::from_ranges(values.into_iter().map(|value| (value, value)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_merge_and_reach_the_ends_of_the_integers() {
        let set = ValueSet::from_ranges(vec![(7, 9), (1, 3), (4, 4), (8, 12)]);
        assert_eq!(set.ranges(), [(1, 4), (7, 12)]);
        assert_eq!((set.len(), set.nth(4), set.nth(10)), (10, Some(7), None));
        assert!(set.contains(12) && !set.contains(5));
        let all = ValueSet::from_ranges(vec![(i64::MIN, i64::MAX), (0, i64::MAX)]);
        assert_eq!((all.len(), all.nth(u64::MAX.into())), (1 << 64, Some(i64::MAX)));
        assert_eq!(set.intersection(&ValueSet::from_ranges(vec![(4, 8)])).ranges(), [(4, 4), (7, 8)]);
        assert!(set.is_subset(&all) && !all.is_subset(&set));
    }
}
