//! Reads some of a pack's live blocks, with one request from the first of them to the last.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use super::{Osc, format, read_checked};
use crate::block::{Block, Stream};
use crate::index::{PackId, Packed};

pub(super) struct Slots {
    stream: Stream,
    position: u64,
    /// Each slot, with its bytes in the pack.
    left: VecDeque<(usize, Range<u64>, Packed)>,
}

impl Osc {
    /// `None` if no live block is wanted.
    pub(super) async fn open_slots(
        &self,
        pack: PackId,
        is_wanted: impl Fn(&usize) -> bool,
    ) -> io::Result<Option<Slots>> {
        let left: VecDeque<_> = {
            let index = self.index();
            let Some(listed) = index.ledger.get(pack) else { return Ok(None) };
            let placed = |slot| {
                let bytes = listed.offset_of(slot)..listed.offset_of(slot + 1);
                Some((slot, bytes, index.packed_at(pack, slot)?))
            };
            (0..listed.members.len()).filter(is_wanted).filter_map(placed).collect()
        };
        let Some(((_, first, _), (_, last, _))) = left.front().zip(left.back()) else {
            return Ok(None);
        };
        self.metrics.osc_gets.add(1);
        let stream = self.store.open(&format::key_of(pack), first.start..last.end).await?;
        Ok(Some(Slots { stream, position: first.start, left }))
    }
}

impl Slots {
    /// The length of the next block, so that room can be found for it.
    pub fn next_len(&self) -> Option<u64> {
        self.left.front().map(|(_, bytes, _)| bytes.end - bytes.start)
    }

    pub async fn next(&mut self) -> io::Result<(usize, Packed, Block)> {
        let (slot, bytes, packed) = self.left.pop_front().ok_or(io::ErrorKind::UnexpectedEof)?;
        self.stream.skip(bytes.start - std::mem::replace(&mut self.position, bytes.end)).await?;
        let Packed { version, index, checksum, .. } = &packed;
        let block = read_checked(&mut self.stream, version, *index, *checksum).await?;
        Ok((slot, packed, block))
    }
}
