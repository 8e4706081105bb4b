//! Finds the sampled blocks of a long request without hashing the others again and again.

use std::ops::Range;

use hashbrown::HashMap;

use crate::sampling::{Rate, item_hash};

/// An object is remembered in stretches of this many blocks.
const STRETCH: u64 = 1 << 14;
/// At a higher rate, the sampled blocks cost more than hashing all of them does.
const HIGHEST_RATE: f64 = 1.0 / 8.0;
/// Everything is forgotten beyond this many bytes.
const MOST_BYTES: usize = 16 << 20;
/// What a stretch takes besides its blocks.
const STRETCH_BYTES: usize = 64;

/// A memo, which changes no result.
#[derive(Default)]
pub(super) struct SampledBlocks {
    /// The rate that `stretches` are for.
    rate: Option<Rate>,
    /// By object and stretch: where in it the sampled blocks are.
    stretches: HashMap<(u64, u64), Box<[u16]>>,
    bytes: usize,
}

impl SampledBlocks {
    /// Replaces `found` with those of the first `blocks` that `rate` takes, and moves past them.
    #[inline]
    pub fn next(&mut self, object: u64, blocks: &mut Range<u64>, rate: Rate, found: &mut Vec<u64>) {
        let (stretch, start) = (blocks.start / STRETCH, blocks.start / STRETCH * STRETCH);
        let part = blocks.start..blocks.end.min(start + STRETCH);
        blocks.start = part.end;
        found.clear();
        let is_taken = |block: &u64| rate.takes(item_hash(object, *block));
        if part.end - part.start < STRETCH / 4 || rate.fraction() > HIGHEST_RATE {
            return found.extend(part.filter(is_taken));
        }
        if self.rate != Some(rate) || self.bytes > MOST_BYTES {
            *self = Self { rate: Some(rate), ..Self::default() };
        }
        let places = self.stretches.entry((object, stretch)).or_insert_with(|| {
            let taken = (start..start + STRETCH).filter(is_taken);
            let places: Box<[u16]> = taken.map(|block| (block - start) as u16).collect();
            self.bytes += STRETCH_BYTES + size_of_val(&*places);
            places
        });
        let all = places.iter().map(|&place| start + u64::from(place));
        found.extend(all.filter(|block| part.contains(block)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_memo_finds_what_hashing_every_block_does() {
        let (mut memo, mut found) = (SampledBlocks::default(), Vec::new());
        for (rate, range) in
            [(0.1, 5..90_000), (0.1, 9_000..50_001), (0.01, 0..70_000), (0.5, 3..9)]
        {
            let (rate, mut rest, mut all) = (Rate::new(rate), range.clone(), Vec::new());
            while !rest.is_empty() {
                memo.next(7, &mut rest, rate, &mut found);
                all.extend_from_slice(&found);
            }
            assert_eq!(all, Vec::from_iter(range.filter(|&block| rate.takes(item_hash(7, block)))));
        }
        assert!(!memo.stretches.is_empty());
    }
}
