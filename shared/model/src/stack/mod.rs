//! Every LRU size in one pass.
//!
//! Items lie in order of last use, and a read hits in every cache at least as large as the
//! item's depth in bytes. Two additions keep that exact:
//!
//! - An item that leaves its place leaves a *hole* of its bytes, because a cache does not take
//!   back what it evicted when space comes free. Holes count towards depth, and putting `s` bytes
//!   on top consumes up to `s` bytes of holes, topmost first.
//! - Each cache has a *floor*: it holds nothing below that position, however shallow. Floors let
//!   the holes be squeezed out at any time, which is how the stack is compacted, saved, and
//!   brought to a lower sampling rate.
//!
//! Bytes are summed by blocks of 64 positions, which keeps the sums in the processor's cache. Only
//! when a cache's end falls within an item's block is its depth added up exactly.
//!
//! Every item must fit in every cache; the caller runs smaller caches on their own.

mod ranks;
mod sums;

use std::collections::BinaryHeap;

use crate::packed::Packed;
use crate::policy::{Snapshot, Start};
use crate::prefetch::{DISTANCE, prefetch};
use crate::sampling::Rate;
use crate::slice::{Access, Kind, Part};
use crate::uses::{Use, WORD, set_bits};
use crate::wide::with_wide_vectors;
use ranks::Ranks;
use sums::Sums;

/// Position 0 is never used, so it can mean "not in the stack".
const ABSENT: u32 = 0;
/// Positions to spare after a compaction, at the least. Tests compact all the time.
const MIN_SPARE: usize = if cfg!(test) { 4 } else { 1 << 16 };
/// A slice has about as many accesses for each id, so it seldom needs a compaction of its own.
const SPARE_PER_ID: usize = 2;

/// [`WORD`] positions in a row.
#[derive(Clone, Copy, Default)]
struct Block {
    /// The bytes that had been put on the stack before it.
    pushed_before: u64,
    /// What is left in it, holes included.
    bytes: u64,
    /// A flag for each position that has any of those.
    in_use: u64,
}

/// A block's depth is what has been pushed since it began, less what has been removed from it and
/// above it. Sums of bytes wrap around, and their differences are still right.
pub(crate) struct Stack {
    /// The caches, by ascending size.
    sizes: Vec<u64>,
    /// The rate that `capacities` is scaled by. Before the first span only the floors count.
    rate: Option<Rate>,
    capacities: Ranks,
    floors: Vec<u32>,
    /// By id.
    positions: Vec<u32>,
    /// By position: the id and size put there, which may have moved on since. A hole has the size
    /// that is left of it.
    pushed: Vec<Use>,
    pushed_bytes: u64,
    blocks: Vec<Block>,
    /// By block.
    removed: Sums,
    position_limit: usize,
    /// Their positions.
    holes: BinaryHeap<u32>,
}

impl Stack {
    /// Caches of ascending `sizes` that hold the newest `lens` items of `start`.
    pub fn new(sizes: Vec<u64>, lens: &[usize], id_limit: usize, start: Start<'_>) -> Self {
        let mut stack = Self {
            capacities: Ranks::new(vec![u64::MAX; sizes.len()]),
            sizes,
            rate: None,
            floors: Vec::new(),
            positions: vec![ABSENT; id_limit],
            pushed: Vec::with_capacity((1 + SPARE_PER_ID) * id_limit + MIN_SPARE + 1),
            pushed_bytes: 0,
            blocks: Vec::new(),
            removed: Sums::default(),
            position_limit: 0,
            holes: BinaryHeap::new(),
        };
        stack.pushed.push(Use::default());
        stack.pushed.extend(start.rows().map(|[id, size, ..]| Use { size, id: id as u32 }));
        stack.lay_out(lens);
        stack
    }

    /// Leaves in `pushed` only the items that the largest cache holds, and returns how many of
    /// them each cache holds. The rest of the stack is then out of date.
    fn squeeze(&mut self) -> Vec<usize> {
        let (end, mut lens, mut depth) = (self.pushed.len(), Vec::new(), 0_u64);
        let mut kept_from = end;
        'blocks: for (index, &Block { mut in_use, .. }) in self.blocks.iter().enumerate().rev() {
            while let Some(bit) = in_use.checked_ilog2() {
                in_use ^= 1 << bit;
                let position = index * WORD + bit as usize;
                depth += self.pushed[position].size;
                while lens.len() < self.sizes.len()
                    && (depth > self.capacities.capacity(lens.len())
                        || (position as u32) < self.floors[lens.len()])
                {
                    lens.push(end - kept_from);
                }
                if lens.len() == self.sizes.len() {
                    break 'blocks;
                } else if self.holes.peek() == Some(&(position as u32)) {
                    self.holes.pop();
                } else {
                    kept_from -= 1;
                    self.pushed[kept_from] = self.pushed[position];
                }
            }
        }
        lens.resize(self.sizes.len(), end - kept_from);
        self.pushed.drain(1..kept_from);
        lens
    }

    /// Makes a stack without holes of the items in `pushed`.
    fn lay_out(&mut self, lens: &[usize]) {
        self.position_limit =
            self.pushed.len() + MIN_SPARE.max(SPARE_PER_ID * self.positions.len());
        self.positions.fill(ABSENT);
        self.pushed_bytes = 0;
        self.blocks.clear();
        self.blocks.push(Block::default());
        for position in 1..self.pushed.len() {
            if let Some(ahead) = self.pushed.get(position + DISTANCE) {
                prefetch(&self.positions, ahead.id as usize);
            }
            self.enter(position, self.pushed[position]);
        }
        self.removed.reset(self.position_limit.div_ceil(WORD));
        self.floors = lens.iter().map(|len| (self.pushed.len() - len) as u32).collect();
        self.holes.clear();
    }

    /// Accounts for what is at the next `position`.
    #[inline(always)]
    fn enter(&mut self, position: usize, Use { size, id }: Use) {
        if position.is_multiple_of(WORD) {
            self.blocks.push(Block { pushed_before: self.pushed_bytes, ..Block::default() });
        }
        let block = &mut self.blocks[position / WORD];
        block.bytes += size;
        block.in_use |= 1 << (position % WORD);
        self.positions[id as usize] = position as u32;
        self.pushed_bytes = self.pushed_bytes.wrapping_add(size);
    }

    /// Takes `bytes` out of `position`, which may then be `emptied`.
    #[inline(always)]
    fn remove(&mut self, position: usize, bytes: u64, emptied: bool) {
        let block = &mut self.blocks[position / WORD];
        block.bytes -= bytes;
        block.in_use &= !(u64::from(emptied) << (position % WORD));
        self.removed.add(position / WORD, bytes);
    }

    #[cold]
    fn compact(&mut self) {
        let lens = self.squeeze();
        self.lay_out(&lens);
    }

    /// Replays a span. For each read, `missed` gets the number of caches that miss it, which are
    /// the smallest ones.
    #[inline]
    pub fn replay(&mut self, part: &Part<'_>, missed: impl FnMut(Access, usize)) {
        part.forgotten.iter().for_each(|&access| self.vacate(access));
        if self.rate != Some(part.span.rate) {
            // Without holes, a lower capacity cuts each cache exactly where eviction would.
            if self.rate.is_some() || !self.holes.is_empty() {
                self.compact();
            }
            self.rate = Some(part.span.rate);
            self.capacities = Ranks::new(
                self.sizes.iter().map(|&size| part.span.rate.scale_down(size)).collect(),
            );
        }
        with_wide_vectors(
            #[inline(always)]
            || self.replay_accesses(part, missed),
        );
    }

    #[inline(always)]
    fn replay_accesses(&mut self, part: &Part<'_>, mut missed: impl FnMut(Access, usize)) {
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(far) = part.accesses.get(index + 2 * DISTANCE) {
                prefetch(&self.positions, far.id as usize);
                let block =
                    self.positions[part.accesses[index + DISTANCE].id as usize] as usize / WORD;
                prefetch(&self.blocks, block);
                self.removed.prefetch(block);
            }
            match access.kind() {
                Kind::Read => missed(access, self.caches_without(access)),
                Kind::Write => {}
                Kind::Drop => {
                    self.vacate(access);
                    continue;
                }
            }
            self.put_on_top(access);
        }
    }

    #[inline(always)]
    fn caches_without(&self, access: Access) -> usize {
        let position = self.positions[access.id as usize];
        if position == ABSENT {
            return self.sizes.len();
        }
        let by_depth = self.caches_above(position as usize, access.size());
        match self.floors.get(by_depth) {
            Some(&floor) if position < floor => {
                self.floors.partition_point(|&floor| position < floor)
            }
            _ => by_depth,
        }
    }

    /// How many caches are smaller than the depth of the item of `size` at `position`.
    #[inline(always)]
    fn caches_above(&self, position: usize, size: u64) -> usize {
        let (index, block) = (position / WORD, self.blocks[position / WORD]);
        let pushed_since = self.pushed_bytes.wrapping_sub(block.pushed_before);
        let deepest = pushed_since.wrapping_sub(self.removed.from(index));
        let (at_most, shallowest) = (self.capacities.below(deepest), deepest - block.bytes + size);
        if at_most
            .checked_sub(1)
            .is_none_or(|largest| self.capacities.capacity(largest) < shallowest)
        {
            return at_most;
        }
        let beneath = [block.in_use & ((1 << (position % WORD)) - 1)];
        let bytes_beneath: u64 =
            set_bits(&beneath).map(|bit| self.pushed[index * WORD + bit].size).sum();
        self.capacities.below(deepest - bytes_beneath)
    }

    #[inline]
    fn vacate(&mut self, access: Access) {
        let position = std::mem::replace(&mut self.positions[access.id as usize], ABSENT);
        if position != ABSENT {
            self.holes.push(position);
        }
    }

    #[inline(always)]
    fn put_on_top(&mut self, access: Access) {
        let (position, size) = (self.positions[access.id as usize], access.size());
        if position != ABSENT && self.holes.peek().is_none_or(|&hole| hole < position) {
            // The usual case: the item consumes the very hole that it leaves.
            self.remove(position as usize, size, true);
        } else if !self.holes.is_empty() {
            self.vacate(access);
            self.consume_holes(size);
        }
        let used = Use { size, id: access.id };
        self.enter(self.pushed.len(), used);
        self.pushed.push(used);
        if self.pushed.len() == self.position_limit {
            self.compact();
        }
    }

    fn consume_holes(&mut self, mut bytes: u64) {
        while bytes > 0
            && let Some(&position) = self.holes.peek()
        {
            let hole = &mut self.pushed[position as usize];
            let taken = bytes.min(hole.size);
            (bytes, hole.size) = (bytes - taken, hole.size - taken);
            let is_gone = hole.size == 0;
            self.remove(position as usize, taken, is_gone);
            if is_gone {
                self.holes.pop();
            }
        }
    }

    /// The largest cache's contents, and how many of its newest items each cache holds.
    pub fn save(mut self) -> (Snapshot, Vec<usize>) {
        let lens = self.squeeze();
        let items =
            Packed::new(self.pushed[1..].iter().map(|&Use { size, id }| [id.into(), size, 0, 0]));
        (Snapshot { items, ..Snapshot::default() }, lens)
    }
}
