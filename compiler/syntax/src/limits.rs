//! How much input and work is accepted before a program is refused.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Bytes of text in a program; a file counts each time that it is included.
    pub source_bytes: usize,
    /// Depth of expressions, types and includes.
    pub nesting: usize,
    /// Instances that the interpreter holds, lists or performs at once.
    pub instances: usize,
    /// Bindings that the interpreter tries for one phrase.
    pub work: u64,
}

impl Limits {
    /// The grammar stops recursing just past this depth.
    pub const NESTING_CEILING: usize = 2000;
    /// Spans are 32 bits wide, and decoding can triple a text's size.
    pub const SOURCE_CEILING: usize = 1 << 30;

    /// The longest declaration or statement.
    pub fn phrase_bytes(&self) -> usize {
        self.source_bytes / 16
    }

    /// The most phrases in a program.
    pub fn phrases(&self) -> usize {
        self.source_bytes / 16
    }

    /// The most terms that a program's expressions may have, as written and once expanded.
    pub fn terms(&self) -> usize {
        self.source_bytes / 4
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { source_bytes: 16 << 20, nesting: 256, instances: 10_000_000, work: 300_000_000 }
    }
}
