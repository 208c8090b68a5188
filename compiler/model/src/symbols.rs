//! Strings as small integers, so that every value is an `i64`.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::TypeId;

/// Numbers strings in order of first use. It only grows, so numbers stay valid across declarations.
#[derive(Clone, Debug, Default)]
pub struct Symbols {
    texts: Vec<Arc<str>>,
    numbers: FxHashMap<Arc<str>, i64>,
    /// The types whose integers are written as dates.
    pub(crate) dates: Vec<TypeId>,
}

impl Symbols {
    pub fn intern(&mut self, text: &str) -> i64 {
        self.find(text).unwrap_or_else(|| {
            let (text, number) = (Arc::<str>::from(text), self.texts.len() as i64);
            self.numbers.insert(text.clone(), number);
            self.texts.push(text);
            number
        })
    }

    pub fn find(&self, text: &str) -> Option<i64> {
        self.numbers.get(text).copied()
    }

    pub fn text(&self, number: i64) -> &str {
        &self.texts[number as usize]
    }

    pub fn len(&self) -> usize {
        self.texts.len()
    }

    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    /// Forgets the strings after the first `length`, which nothing may still refer to.
    pub fn truncate(&mut self, length: usize) {
        for text in self.texts.drain(length..) {
            self.numbers.remove(&text);
        }
    }
}
