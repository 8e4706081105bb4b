//! ARC (Megiddo and Modha, FAST '03), counting bytes where the paper counts pages.
//!
//! That goes for the step of the target too, as in libCacheSim, so with large items the target
//! moves slowly.

use super::queues::Queues;
use super::{Item, Policy, Snapshot, Start};

/// The paper's T1, T2, B1 and B2.
const RECENT: usize = 0;
const FREQUENT: usize = 1;
const RECENT_GHOSTS: usize = 2;
const FREQUENT_GHOSTS: usize = 3;

#[derive(Default)]
pub(crate) struct Arc {
    queues: Queues<4>,
    /// The paper's p: how many bytes `RECENT` should have.
    target_bytes: u64,
}

impl Arc {
    /// The paper's REPLACE. A tie goes against `RECENT` if a frequent ghost was hit.
    #[inline]
    fn replace(&mut self, frequent_ghost_hit: bool) -> u32 {
        let recent = self.queues.bytes(RECENT);
        let over_target =
            recent > self.target_bytes || (frequent_ghost_hit && recent == self.target_bytes);
        let (from, to) = if recent > 0 && (over_target || self.queues.bytes(FREQUENT) == 0) {
            (RECENT, RECENT_GHOSTS)
        } else {
            (FREQUENT, FREQUENT_GHOSTS)
        };
        let id = self.queues.victim(from);
        self.queues.move_to(to, id, 0);
        id
    }

    /// The paper's case IV: before each eviction for a new item, a full side forgets a ghost.
    #[inline]
    fn evict_for_new(&mut self, size: u64, capacity: u64) -> u32 {
        let queues = &mut self.queues;
        if queues.bytes(RECENT) + queues.bytes(RECENT_GHOSTS) + size <= capacity {
            let others =
                queues.bytes(RECENT) + queues.bytes(FREQUENT) + queues.bytes(RECENT_GHOSTS);
            while queues.bytes(FREQUENT_GHOSTS)
                >= capacity.saturating_mul(2).saturating_sub(others).max(1)
            {
                queues.pop(FREQUENT_GHOSTS);
            }
        } else if queues.bytes(RECENT_GHOSTS) > 0 {
            queues.pop(RECENT_GHOSTS);
        } else {
            return queues.pop(RECENT);
        }
        self.replace(false)
    }

    fn evict(&mut self, capacity: u64) -> u32 {
        self.target_bytes = self.target_bytes.min(capacity);
        self.replace(false)
    }
}

impl Policy for Arc {
    super::evict_one_by_one!();

    fn grow(&mut self, id_limit: usize) {
        self.queues.grow(id_limit);
    }

    #[inline]
    fn used_bytes(&self) -> u64 {
        self.queues.bytes(RECENT) + self.queues.bytes(FREQUENT)
    }

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        let cached = matches!(self.queues.queue_of(item.id), Some(RECENT | FREQUENT));
        if cached {
            self.queues.move_to(FREQUENT, item.id, 0);
        }
        cached
    }

    #[inline]
    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        let ghost = self.queues.queue_of(item.id);
        if let Some(own) = ghost {
            let other = RECENT_GHOSTS + FREQUENT_GHOSTS - own;
            let ratio = self.queues.bytes(other) as f64 / self.queues.bytes(own) as f64;
            let step = ratio.max(1.0) as u64;
            self.target_bytes = match own {
                RECENT_GHOSTS => self.target_bytes.saturating_add(step).min(capacity),
                _ => self.target_bytes.saturating_sub(step),
            };
            self.queues.remove(item.id);
        }
        while self.used_bytes() + item.size > capacity {
            evicted(match ghost {
                Some(queue) => self.replace(queue == FREQUENT_GHOSTS),
                None => self.evict_for_new(item.size, capacity),
            });
        }
        self.queues.push(if ghost.is_some() { FREQUENT } else { RECENT }, item.id, item.size, 0);
    }

    #[inline]
    fn remove(&mut self, id: u32) {
        self.queues.remove(id);
    }

    fn save(&self) -> Snapshot {
        self.queues.save(vec![self.target_bytes])
    }

    fn restore(&mut self, start: Start<'_>) {
        self.queues.restore(start);
        self.target_bytes = start.snapshot.extras.first().copied().unwrap_or(0);
    }

    #[inline]
    fn prefetch(&self, id: u32) {
        self.queues.prefetch(id);
    }
}
