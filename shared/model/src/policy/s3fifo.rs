//! S3-FIFO (Yang et al., SOSP '23): a small queue filters what reaches the main one.
//!
//! As in its authors' current version, a cache that is not yet full puts new items in the main
//! queue once the small one has its share.

use super::queues::Queues;
use super::{Item, Policy, Snapshot, Start};

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOSTS: usize = 2;
/// The small queue gets a tenth of the capacity; the ghosts remember as much as the rest holds.
pub(super) const SMALL_DIVISOR: u64 = 10;
const HITS_TO_PROMOTE: u8 = 2;
const MAX_HITS: u8 = 3;

#[derive(Default)]
pub(crate) struct S3Fifo {
    queues: Queues<3>,
    has_evicted: bool,
}

impl S3Fifo {
    #[inline]
    fn evict(&mut self, capacity: u64) -> u32 {
        self.has_evicted = true;
        let main_capacity = capacity - capacity / SMALL_DIVISOR;
        if self.queues.bytes(MAIN) <= main_capacity {
            while self.queues.bytes(SMALL) > 0 {
                let id = self.queues.victim(SMALL);
                if self.queues.mark(id) >= HITS_TO_PROMOTE {
                    self.queues.move_to(MAIN, id, 0);
                    continue;
                }
                self.queues.move_to(GHOSTS, id, 0);
                while self.queues.bytes(GHOSTS) > main_capacity {
                    self.queues.pop(GHOSTS);
                }
                return id;
            }
        }
        self.queues.pop_unmarked(MAIN)
    }
}

impl Policy for S3Fifo {
    super::evict_one_by_one!();

    fn grow(&mut self, id_limit: usize) {
        self.queues.grow(id_limit);
    }

    #[inline]
    fn used_bytes(&self) -> u64 {
        self.queues.bytes(SMALL) + self.queues.bytes(MAIN)
    }

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        let cached = matches!(self.queues.queue_of(item.id), Some(SMALL | MAIN));
        if cached {
            self.queues.set_mark(item.id, (self.queues.mark(item.id) + 1).min(MAX_HITS));
        }
        cached
    }

    #[inline]
    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        let remembered = self.queues.remove(item.id) > 0;
        self.evict_to(capacity - item.size, capacity, evicted);
        let warming = !self.has_evicted && self.queues.bytes(SMALL) >= capacity / SMALL_DIVISOR;
        self.queues.push(if remembered || warming { MAIN } else { SMALL }, item.id, item.size, 0);
    }

    #[inline]
    fn remove(&mut self, id: u32) {
        self.queues.remove(id);
    }

    fn save(&self) -> Snapshot {
        self.queues.save(vec![self.has_evicted.into()])
    }

    fn restore(&mut self, start: Start<'_>) {
        self.queues.restore(start);
        self.has_evicted = start.snapshot.extras.first() == Some(&1);
    }

    #[inline]
    fn prefetch(&self, id: u32) {
        self.queues.prefetch(id);
    }
}
