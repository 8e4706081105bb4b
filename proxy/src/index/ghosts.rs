//! How often evicted blocks had been read, since a TTL goes by all reads since the write.
//!
//! The table has a fixed size, and a block takes another's place. That, or a clash of hashes, only
//! gives a block the TTL of another class.

use std::hash::{BuildHasher, RandomState};

use cachefit_model::slice::MAX_READS;

use super::Version;

const READS_MASK: u32 = MAX_READS as u32;

pub struct Ghosts {
    /// A hash above the reads.
    slots: Vec<u32>,
    hasher: RandomState,
}

impl Ghosts {
    pub fn new(bytes: u64) -> Self {
        Self {
            slots: vec![0; (bytes as usize / size_of::<u32>()).max(1)],
            hasher: RandomState::new(),
        }
    }

    fn slot_and_mark(&mut self, version: &Version, index: u64) -> (&mut u32, u32) {
        let hash = self.hasher.hash_one((version, index));
        let at = (hash >> 32) as usize % self.slots.len();
        (&mut self.slots[at], hash as u32 & !READS_MASK)
    }

    pub fn leave(&mut self, version: &Version, index: u64, reads: u8) {
        let (slot, mark) = self.slot_and_mark(version, index);
        *slot = mark | u32::from(reads);
    }

    /// The block's reads, which are then forgotten.
    pub fn take(&mut self, version: &Version, index: u64) -> u8 {
        let (slot, mark) = self.slot_and_mark(version, index);
        if *slot & !READS_MASK == mark { (std::mem::take(slot) & READS_MASK) as u8 } else { 0 }
    }
}
