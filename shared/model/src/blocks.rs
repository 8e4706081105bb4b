//! Splits requests into the blocks that a cache holds.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::request::{Op, Request};

/// The most blocks that one request may touch.
pub const MAX_BLOCKS: u64 = 1 << 24;

/// The size of a cache item. `None` caches whole objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct BlockSize(pub Option<u64>);

/// The blocks that one request reads or writes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Blocks {
    pub indices: Range<u64>,
    block_bytes: u64,
    object_bytes: u64,
}

impl Blocks {
    #[inline]
    pub fn length_of(&self, index: u64) -> u64 {
        self.block_bytes.min(self.object_bytes - index * self.block_bytes)
    }

    #[inline]
    pub fn count(&self) -> u64 {
        self.indices.end - self.indices.start
    }

    #[inline]
    pub fn bytes(&self) -> u64 {
        let end = self.object_bytes.min(self.indices.end * self.block_bytes);
        end.saturating_sub(self.indices.start * self.block_bytes)
    }
}

impl BlockSize {
    /// How many blocks `request` reads or writes.
    #[inline]
    pub fn count(self, request: &Request) -> u64 {
        self.split(request).count()
    }

    /// Whether a request of `length` stays within [`MAX_BLOCKS`], wherever it starts.
    #[doc(hidden)]
    pub fn can_replay(self, length: u64) -> bool {
        self.0.is_none_or(|bytes| length / bytes + 2 <= MAX_BLOCKS)
    }

    #[inline]
    pub(crate) fn split(self, request: &Request) -> Blocks {
        let range_end = request.offset + request.length;
        let object_bytes = match self.0 {
            _ if request.size_known => request.size,
            Some(_) => u64::MAX,
            // Without a size, all that is known of a whole object is how far it was read.
            None => range_end,
        };
        let (start, end) = match request.op {
            Op::Get | Op::GetAnywhere if request.length == 0 => (0, 0),
            Op::Get | Op::GetAnywhere => (request.offset, range_end.min(object_bytes)),
            Op::Put => (0, request.size),
            Op::Delete | Op::Invalidate => (0, 0),
        };
        let block_bytes = self.0.unwrap_or(object_bytes);
        let indices = if start >= end {
            0..0
        } else if end <= block_bytes {
            0..1
        } else {
            start / block_bytes..end.div_ceil(block_bytes)
        };
        Blocks { indices, block_bytes, object_bytes }
    }
}

impl std::fmt::Display for BlockSize {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            Some(bytes) => out.pad(&crate::units::bytes(bytes as f64)),
            None => out.pad("whole objects"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lengths(
        block: Option<u64>,
        op: Op,
        size: Option<u64>,
        range: Range<u64>,
    ) -> Vec<(u64, u64)> {
        let blocks = BlockSize(block).split(&Request {
            op,
            size: size.unwrap_or(0),
            size_known: size.is_some(),
            offset: range.start,
            length: range.end - range.start,
            ..Request::default()
        });
        let found: Vec<_> = blocks.indices.clone().map(|at| (at, blocks.length_of(at))).collect();
        assert_eq!(blocks.bytes(), found.iter().map(|block| block.1).sum::<u64>());
        found
    }

    #[test]
    fn a_range_reads_the_blocks_it_overlaps_and_the_last_is_short() {
        assert_eq!(lengths(Some(10), Op::Get, Some(25), 19..21), [(1, 10), (2, 5)]);
        assert_eq!(lengths(Some(10), Op::Get, Some(25), 10..20), [(1, 10)]);
    }

    #[test]
    fn blocks_of_an_object_of_unknown_size_are_full() {
        assert_eq!(lengths(Some(10), Op::Get, None, 21..22), [(2, 10)]);
    }

    #[test]
    fn a_guessed_offset_reads_only_the_blocks_of_its_own_length() {
        assert_eq!(lengths(Some(10), Op::GetAnywhere, Some(95), 29..31), [(2, 10), (3, 10)]);
    }

    #[test]
    fn zero_bytes_read_nothing() {
        assert_eq!(lengths(Some(10), Op::GetAnywhere, Some(15), 0..0), []);
        assert_eq!(lengths(None, Op::Get, Some(0), 0..0), []);
    }

    #[test]
    fn without_blocks_an_item_is_the_whole_object() {
        assert_eq!(lengths(None, Op::Get, Some(25), 3..4), [(0, 25)]);
    }
}
