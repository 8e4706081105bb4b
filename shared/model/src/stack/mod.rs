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

use std::collections::BinaryHeap;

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

pub(crate) struct Stack {
    /// The caches, by ascending size.
    sizes: Vec<u64>,
    /// The rate that `capacities` is scaled by. Before the first span only the floors count.
    rate: Option<Rate>,
    capacities: Vec<u64>,
    floors: Vec<u32>,
    /// By id.
    positions: Vec<u32>,
    /// By position. Stale where the item has moved on.
    ids: Vec<u32>,
    bytes: Sums,
    position_limit: usize,
    holes: BinaryHeap<u32>,
}

impl Stack {
    /// Caches of ascending `sizes` that hold the newest `lens` items of `start`.
    pub fn new(sizes: Vec<u64>, lens: &[usize], id_limit: usize, start: Start<'_>) -> Self {
        let mut stack = Self {
            capacities: vec![u64::MAX; sizes.len()],
            sizes,
            rate: None,
            floors: Vec::new(),
            positions: vec![ABSENT; id_limit],
            ids: Vec::new(),
            bytes: Sums::new(0, std::iter::empty()),
            position_limit: 0,
            holes: BinaryHeap::new(),
        };
        let items: Vec<_> = start.rows().map(|[id, size, ..]| (id as u32, size)).collect();
        stack.lay_out(&items, lens);
        stack
    }

    /// The items that the largest cache holds, oldest first, and how many each cache holds.
    fn contents(&self) -> (Vec<(u32, u64)>, Vec<usize>) {
        let (mut items, mut lens, mut depth) = (Vec::new(), Vec::new(), 0_u64);
        for position in (1..self.ids.len()).rev() {
            let bytes = self.bytes.get(position);
            if bytes == 0 {
                continue;
            }
            depth += bytes;
            while lens.len() < self.sizes.len()
                && (depth > self.capacities[lens.len()]
                    || (position as u32) < self.floors[lens.len()])
            {
                lens.push(items.len());
            }
            if lens.len() == self.sizes.len() {
                break;
            }
            let id = self.ids[position];
            if self.holes.is_empty() || self.positions[id as usize] as usize == position {
                items.push((id, bytes));
            }
        }
        lens.resize(self.sizes.len(), items.len());
        items.reverse();
        (items, lens)
    }

    fn lay_out(&mut self, items: &[(u32, u64)], lens: &[usize]) {
        self.positions.fill(ABSENT);
        self.position_limit =
            1 + items.len() + MIN_SPARE.max(items.len()).max(self.positions.len() / 4);
        self.ids.clear();
        self.ids.push(0);
        for &(id, _) in items {
            self.positions[id as usize] = self.ids.len() as u32;
            self.ids.push(id);
        }
        self.bytes = Sums::new(
            self.position_limit,
            std::iter::once(0).chain(items.iter().map(|item| item.1)),
        );
        self.floors = lens.iter().map(|len| (self.ids.len() - len) as u32).collect();
        self.holes.clear();
    }

    fn compact(&mut self) {
        let (items, lens) = self.contents();
        self.lay_out(&items, &lens);
    }

    /// Replays a span. For each read, `missed` gets the number of caches that miss it, which are
    /// the smallest ones.
    #[inline]
    pub fn replay(&mut self, part: &Part<'_>, mut missed: impl FnMut(Access, usize)) {
        part.forgotten.iter().for_each(|access| self.vacate(access.id));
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
            if let Some(far) = part.accesses.get(index + DISTANCE) {
                prefetch(&self.positions, far.id as usize);
                self.bytes.prefetch(
                    self.positions[part.accesses[index + DISTANCE / 2].id as usize] as usize,
                );
            }
            match access.kind() {
                Kind::Read => missed(access, self.caches_without(access)),
                Kind::Write => {}
                Kind::Drop => {
                    self.vacate(access.id);
                    continue;
                }
            }
            self.put_on_top(access);
        }
    }

    #[inline]
    fn caches_without(&self, access: Access) -> usize {
        let position = self.positions[access.id as usize];
        if position == ABSENT {
            return self.sizes.len();
        }
        let depth = self.bytes.after(position as usize) + access.size();
        let mut without = self.capacities.partition_point(|&capacity| capacity < depth);
        while self.floors.get(without).is_some_and(|&floor| position < floor) {
            without += 1;
        }
        without
    }

    #[inline]
    fn vacate(&mut self, id: u32) {
        let position = std::mem::replace(&mut self.positions[id as usize], ABSENT);
        if position != ABSENT {
            self.holes.push(position);
        }
    }

    #[inline]
    fn put_on_top(&mut self, access: Access) {
        let (position, size) = (self.positions[access.id as usize], access.size());
        if position != ABSENT && self.holes.peek().is_none_or(|&hole| hole < position) {
            // The usual case: the item consumes the very hole that it leaves.
            self.bytes.add(position as usize, size.wrapping_neg());
        } else {
            self.vacate(access.id);
            self.consume_holes(size);
        }
        self.positions[access.id as usize] = self.ids.len() as u32;
        self.bytes.add(self.ids.len(), size);
        self.ids.push(access.id);
        if self.ids.len() == self.position_limit {
            self.compact();
        }
    }

    fn consume_holes(&mut self, mut bytes: u64) {
        while bytes > 0
            && let Some(&hole) = self.holes.peek()
        {
            let hole_bytes = self.bytes.get(hole as usize);
            let taken = hole_bytes.min(bytes);
            self.bytes.add(hole as usize, taken.wrapping_neg());
            bytes -= taken;
            if taken == hole_bytes {
                self.holes.pop();
            }
        }
    }

    /// The largest cache's contents, and how many of its newest items each cache holds.
    pub fn save(&self) -> (Snapshot, Vec<usize>) {
        let (items, lens) = self.contents();
        let items = Packed::new(items.iter().map(|&(id, size)| [id.into(), size, 0, 0]));
        (Snapshot { items, ..Snapshot::default() }, lens)
    }
}
