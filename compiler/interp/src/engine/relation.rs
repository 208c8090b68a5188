//! A set of rows with hash indexes, that remembers how it was before the current step.

use hashbrown::HashTable;

/// Which sets a row is in. Rows outlive their membership, so that their numbers stay valid.
pub type Flags = u8;
pub const NOW: Flags = 1;
pub const BEFORE: Flags = 2;

pub const NO_ROW: u32 = u32::MAX;

#[derive(Clone, Debug)]
struct Index {
    columns: Vec<usize>,
    /// The newest row for each key; the others follow through `next`.
    heads: HashTable<u32>,
    next: Vec<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Relation {
    pub width: usize,
    cells: Vec<i64>,
    pub flags: Vec<Flags>,
    table: HashTable<u32>,
    indexes: Vec<Index>,
    /// How many rows are in [`NOW`].
    pub live: usize,
    /// Rows that entered or left [`NOW`] in this step, in order and maybe more than once.
    pub log: Vec<u32>,
    /// While set, evaluation reads it through the solver's flags.
    pub solving: bool,
}

/// The table takes its position from the low bits and its tag from the high ones. Rows that differ
/// only a little in their last value get nearby positions, since loops visit them one after another.
#[inline]
fn hash(values: impl Iterator<Item = i64>) -> u64 {
    const NEIGHBOURS: u64 = 8;
    let mix = |state: u64, value: u64| (state ^ value).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    let (others, last) = values.fold((0, 0), |(others, last), value| (mix(others, last), value as u64));
    let folded = u128::from(mix(others, last / NEIGHBOURS)) * 0xD6E8_FEB8_6659_FD93;
    (folded as u64 ^ (folded >> 64) as u64).wrapping_add((last % NEIGHBOURS) * (1 << 57 | 1))
}

#[inline]
fn cells_of(cells: &[i64], width: usize, row: u32) -> &[i64] {
    &cells[row as usize * width..][..width]
}

/// Rows are a few values long, where a loop beats a call to `memcmp`.
#[inline]
fn same(left: &[i64], right: &[i64]) -> bool {
    left.iter().zip(right).all(|(a, b)| a == b)
}

impl Index {
    fn add(&mut self, cells: &[i64], width: usize, row: u32) {
        let columns = &self.columns;
        let key = |row: u32| columns.iter().map(move |&column| cells[row as usize * width + column]);
        let hashed = hash(key(row));
        match self.heads.find_mut(hashed, |&other| key(other).eq(key(row))) {
            Some(head) => self.next.push(std::mem::replace(head, row)),
            None => {
                self.heads.insert_unique(hashed, row, |&other| hash(key(other)));
                self.next.push(NO_ROW);
            }
        }
    }
}

impl Relation {
    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    #[inline]
    pub fn row(&self, row: u32) -> &[i64] {
        cells_of(&self.cells, self.width, row)
    }

    /// The number of rows, members or not.
    pub fn allocated(&self) -> u32 {
        self.flags.len() as u32
    }

    #[inline]
    pub fn find(&self, values: &[i64]) -> Option<u32> {
        if self.table.is_empty() {
            return None;
        }
        self.table.find(hash(values.iter().copied()), |&row| same(self.row(row), values)).copied()
    }

    #[inline]
    pub fn has(&self, row: u32, flags: Flags) -> bool {
        self.flags[row as usize] & flags != 0
    }

    #[inline]
    pub fn contains(&self, values: &[i64], flags: Flags) -> bool {
        self.find(values).is_some_and(|row| self.has(row, flags))
    }

    pub fn rows(&self, flags: Flags) -> impl Iterator<Item = &[i64]> {
        (0..self.allocated()).filter(move |&row| self.has(row, flags)).map(|row| self.row(row))
    }

    /// Makes room for `rows` more, so that a large batch is not rehashed on the way in.
    pub fn reserve(&mut self, rows: usize) {
        let (cells, width) = (&self.cells, self.width);
        self.table.reserve(rows, |&row| hash(cells_of(cells, width, row).iter().copied()));
    }

    /// Whether the row is new to [`NOW`].
    #[inline]
    pub fn insert(&mut self, values: &[i64]) -> bool {
        let hashed = hash(values.iter().copied());
        let row = match self.table.find(hashed, |&row| same(self.row(row), values)) {
            Some(&row) => row,
            None => self.allocate(values, hashed),
        };
        self.set(row, true)
    }

    fn allocate(&mut self, values: &[i64], hashed: u64) -> u32 {
        let row = self.allocated();
        if self.table.len() == self.table.capacity() {
            // Rebuilding in row order reads memory in sequence, which growing in place does not.
            let mut larger = HashTable::with_capacity((2 * self.table.len()).max(4));
            let rehash = |&row: &u32| hash(self.row(row).iter().copied());
            (0..row).for_each(|row| _ = larger.insert_unique(rehash(&row), row, rehash));
            self.table = larger;
        }
        self.cells.extend_from_slice(values);
        self.flags.push(0);
        let (cells, width) = (&self.cells, self.width);
        self.table.insert_unique(hashed, row, |&row| hash(cells_of(cells, width, row).iter().copied()));
        self.indexes.iter_mut().for_each(|index| index.add(cells, width, row));
        row
    }

    pub fn remove(&mut self, values: &[i64]) -> bool {
        self.find(values).is_some_and(|row| self.set(row, false))
    }

    /// Whether that changed anything.
    #[inline]
    pub fn set(&mut self, row: u32, member: bool) -> bool {
        let changes = self.has(row, NOW) != member;
        if changes {
            self.flags[row as usize] ^= NOW;
            self.live = if member { self.live + 1 } else { self.live - 1 };
            self.log.push(row);
        }
        changes
    }

    /// The number of the index on `columns`, which is built if it is new.
    pub fn index(&mut self, columns: &[usize]) -> usize {
        self.indexes.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            let mut index = Index { columns: columns.to_vec(), heads: HashTable::new(), next: Vec::new() };
            (0..self.allocated()).for_each(|row| index.add(&self.cells, self.width, row));
            self.indexes.push(index);
            self.indexes.len() - 1
        })
    }

    /// The first row with `key` in the index's columns, or [`NO_ROW`].
    #[inline]
    pub fn first(&self, index: usize, key: &[i64]) -> u32 {
        let Index { columns, heads, .. } = &self.indexes[index];
        let matches = |&row: &u32| columns.iter().zip(key).all(|(&column, &value)| self.row(row)[column] == value);
        heads.find(hash(key.iter().copied()), matches).copied().unwrap_or(NO_ROW)
    }

    #[inline]
    pub fn next(&self, index: usize, row: u32) -> u32 {
        self.indexes[index].next[row as usize]
    }

    /// The rows that this step added (`true`) or removed, each once.
    pub fn differences(&self) -> Vec<(&[i64], bool)> {
        let mut rows: Vec<u32> =
            self.log.iter().copied().filter(|&row| self.has(row, NOW) != self.has(row, BEFORE)).collect();
        rows.sort_unstable_by_key(|&row| self.row(row));
        rows.dedup();
        rows.into_iter().map(|row| (self.row(row), self.has(row, NOW))).collect()
    }

    /// Works the log and the count out again, after flags were set directly.
    pub fn recount(&mut self) {
        self.log = (0..self.allocated()).filter(|&row| self.has(row, NOW) != self.has(row, BEFORE)).collect();
        self.live = self.flags.iter().filter(|&&flags| flags & NOW != 0).count();
    }

    /// Ends the step, keeping its changes or undoing them.
    pub fn finish(&mut self, keep: bool) {
        for position in 0..self.log.len() {
            let flags = &mut self.flags[self.log[position] as usize];
            let (now, member) = (*flags & NOW != 0, *flags & if keep { NOW } else { BEFORE } != 0);
            *flags = if member { NOW | BEFORE } else { 0 };
            self.live = self.live + usize::from(member) - usize::from(now);
        }
        self.log.clear();
        self.log.shrink_to(64);
        if self.flags.len() > 2 * self.live + 16 {
            self.compact();
        }
    }

    fn compact(&mut self) {
        let mut fresh = Self::new(self.width);
        self.indexes.iter().for_each(|index| _ = fresh.index(&index.columns));
        self.rows(NOW).for_each(|row| _ = fresh.insert(row));
        fresh.finish(true);
        *self = fresh;
    }
}
