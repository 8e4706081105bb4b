//! For maps whose keys are 64-bit hashes already.

use std::hash::{BuildHasherDefault, Hasher};

pub(crate) type Unhashed = BuildHasherDefault<Key>;

#[derive(Default)]
pub(crate) struct Key(u64);

impl Hasher for Key {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.first_chunk().map_or(0, |bytes| u64::from_ne_bytes(*bytes));
    }

    /// The lowest bit may be a mark.
    #[inline]
    fn finish(&self) -> u64 {
        self.0.rotate_right(8)
    }
}
