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
//! Every item must fit in every cache; the caller runs smaller caches on their own.

mod sums;

use std::collections::binary_heap::{BinaryHeap, PeekMut};

use crate::packed::Packed;
use crate::policy::{Snapshot, Start};
use crate::prefetch::{DISTANCE, prefetch};
use crate::sampling::Rate;
use crate::slice::{Access, Kind, Part};
use sums::Sums;

/// Position 0 is never used, so it can mean "not in the stack".
const ABSENT: u32 = 0;
/// Positions to spare after a compaction, at the least. Tests compact all the time.
const MIN_SPARE: usize = if cfg!(test) { 4 } else { 1 << 16 };

/// Where an item is.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct Place {
    /// The bytes that had been put on the stack before it.
    pushed_before: u64,
    position: u32,
}

/// An item's depth is what has been pushed since, itself included, less what has been removed
/// from above it. Sums of bytes wrap around, and their differences are still right.
pub(crate) struct Stack {
    /// The caches, by ascending size.
    sizes: Vec<u64>,
    /// The rate that `capacities` is scaled by. Before the first span only the floors count.
    rate: Option<Rate>,
    capacities: Vec<u64>,
    floors: Vec<u32>,
    /// By id.
    places: Vec<Place>,
    /// By position: the id and size put there, which may have moved on since.
    pushed: Vec<(u32, u64)>,
    pushed_bytes: u64,
    removed: Sums,
    position_limit: usize,
    /// Position and bytes.
    holes: BinaryHeap<(u32, u64)>,
}

impl Stack {
    /// Caches of ascending `sizes` that hold the newest `lens` items of `start`.
    pub fn new(sizes: Vec<u64>, lens: &[usize], id_limit: usize, start: Start<'_>) -> Self {
        let mut stack = Self {
            capacities: vec![u64::MAX; sizes.len()],
            sizes,
            rate: None,
            floors: Vec::new(),
            places: vec![Place::default(); id_limit],
            pushed: Vec::with_capacity(2 * id_limit + MIN_SPARE),
            pushed_bytes: 0,
            removed: Sums::default(),
            position_limit: 0,
            holes: BinaryHeap::new(),
        };
        stack.pushed.push((0, 0));
        stack.pushed.extend(start.rows().map(|[id, size, ..]| (id as u32, size)));
        stack.lay_out(lens);
        stack
    }

    /// Leaves in `pushed` only the items that the largest cache holds, and returns how many of
    /// them each cache holds. The rest of the stack is then out of date.
    fn squeeze(&mut self) -> Vec<usize> {
        let (end, mut lens, mut depth) = (self.pushed.len(), Vec::new(), 0_u64);
        let mut kept_from = end;
        for position in (1..end).rev() {
            let (id, size) = self.pushed[position];
            let bytes = size - self.removed.at(position);
            depth += bytes;
            while lens.len() < self.sizes.len()
                && (depth > self.capacities[lens.len()]
                    || (position as u32) < self.floors[lens.len()])
            {
                lens.push(end - kept_from);
            }
            if lens.len() == self.sizes.len() {
                break;
            }
            let is_hole = self.holes.peek().is_some_and(|hole| hole.0 as usize == position)
                && self.holes.pop().is_some();
            self.pushed[kept_from - 1] = (id, size);
            kept_from -= usize::from(bytes > 0 && !is_hole);
        }
        lens.resize(self.sizes.len(), end - kept_from);
        self.pushed.drain(1..kept_from);
        lens
    }

    /// Makes a stack without holes of the items in `pushed`.
    fn lay_out(&mut self, lens: &[usize]) {
        self.places.fill(Place::default());
        self.pushed_bytes = 0;
        for (position, &(id, size)) in self.pushed.iter().enumerate().skip(1) {
            self.places[id as usize] =
                Place { pushed_before: self.pushed_bytes, position: position as u32 };
            self.pushed_bytes += size;
        }
        self.position_limit = self.pushed.len() + MIN_SPARE.max(self.places.len());
        self.removed.reset(self.position_limit);
        self.floors = lens.iter().map(|len| (self.pushed.len() - len) as u32).collect();
        self.holes.clear();
    }

    fn compact(&mut self) {
        let lens = self.squeeze();
        self.lay_out(&lens);
    }

    /// Replays a span. For each read, `missed` gets the number of caches that miss it, which are
    /// the smallest ones.
    #[inline]
    pub fn replay(&mut self, part: &Part<'_>, mut missed: impl FnMut(Access, usize)) {
        part.forgotten.iter().for_each(|&access| self.vacate(access));
        if self.rate != Some(part.span.rate) {
            // Without holes, a lower capacity cuts each cache exactly where eviction would.
            if self.rate.is_some() || !self.holes.is_empty() {
                self.compact();
            }
            self.rate = Some(part.span.rate);
            self.capacities =
                self.sizes.iter().map(|&size| part.span.rate.scale_down(size)).collect();
        }
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(far) = part.accesses.get(index + 2 * DISTANCE) {
                prefetch(&self.places, far.id as usize);
                self.removed.prefetch(
                    self.places[part.accesses[index + DISTANCE].id as usize].position as usize,
                );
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

    #[inline]
    fn caches_without(&self, access: Access) -> usize {
        let Place { pushed_before, position } = self.places[access.id as usize];
        if position == ABSENT {
            return self.sizes.len();
        }
        let depth = self
            .pushed_bytes
            .wrapping_sub(pushed_before)
            .wrapping_sub(self.removed.from(position as usize));
        let by_depth = self.capacities.partition_point(|&capacity| capacity < depth);
        match self.floors.get(by_depth) {
            Some(&floor) if position < floor => {
                self.floors.partition_point(|&floor| position < floor)
            }
            _ => by_depth,
        }
    }

    #[inline]
    fn vacate(&mut self, access: Access) {
        let position = std::mem::take(&mut self.places[access.id as usize]).position;
        if position != ABSENT {
            self.holes.push((position, access.size()));
        }
    }

    #[inline]
    fn put_on_top(&mut self, access: Access) {
        let (position, size) = (self.places[access.id as usize].position, access.size());
        if position != ABSENT && self.holes.peek().is_none_or(|hole| hole.0 < position) {
            // The usual case: the item consumes the very hole that it leaves.
            self.removed.add(position as usize, size);
        } else if !self.holes.is_empty() {
            self.vacate(access);
            self.consume_holes(size);
        }
        self.places[access.id as usize] =
            Place { pushed_before: self.pushed_bytes, position: self.pushed.len() as u32 };
        self.pushed.push((access.id, size));
        self.pushed_bytes = self.pushed_bytes.wrapping_add(size);
        if self.pushed.len() == self.position_limit {
            self.compact();
        }
    }

    fn consume_holes(&mut self, mut bytes: u64) {
        while bytes > 0
            && let Some(mut hole) = self.holes.peek_mut()
        {
            let taken = hole.1.min(bytes);
            self.removed.add(hole.0 as usize, taken);
            (bytes, hole.1) = (bytes - taken, hole.1 - taken);
            if hole.1 == 0 {
                PeekMut::pop(hole);
            }
        }
    }

    /// The largest cache's contents, and how many of its newest items each cache holds.
    pub fn save(mut self) -> (Snapshot, Vec<usize>) {
        let lens = self.squeeze();
        let items = Packed::new(self.pushed[1..].iter().map(|&(id, size)| [id.into(), size, 0, 0]));
        (Snapshot { items, ..Snapshot::default() }, lens)
    }
}
