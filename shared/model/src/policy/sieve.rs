//! SIEVE (Zhang et al., NSDI '24): CLOCK whose survivors stay where they are while a hand moves.

use super::queues::Queues;
use super::{Item, Policy, Snapshot, Start};

#[derive(Default)]
pub(crate) struct Sieve {
    queue: Queues<1>,
    /// The next item to look at; `None` starts again from the oldest.
    hand: Option<u32>,
}

impl Sieve {
    #[inline]
    fn evict(&mut self, _: u64) -> u32 {
        loop {
            let id = self.hand.unwrap_or_else(|| self.queue.victim(0));
            self.hand = self.queue.newer(id);
            if self.queue.mark(id) == 0 {
                self.queue.remove(id);
                return id;
            }
            self.queue.set_mark(id, 0);
        }
    }
}

impl Policy for Sieve {
    super::evict_one_by_one!();

    fn grow(&mut self, id_limit: usize) {
        self.queue.grow(id_limit);
    }

    #[inline]
    fn used_bytes(&self) -> u64 {
        self.queue.bytes(0)
    }

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        self.queue.visit(item.id)
    }

    #[inline]
    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        self.evict_to(capacity - item.size, capacity, evicted);
        self.queue.push(0, item.id, item.size, 0);
    }

    #[inline]
    fn remove(&mut self, id: u32) {
        if self.hand == Some(id) {
            self.hand = self.queue.newer(id);
        }
        self.queue.remove(id);
    }

    fn save(&self) -> Snapshot {
        self.queue.save(self.hand.map(u64::from).into_iter().collect())
    }

    fn restore(&mut self, start: Start<'_>) {
        self.queue.restore(start);
        self.hand = start.snapshot.extras.first().map(|&id| id as u32);
    }

    #[inline]
    fn prefetch(&self, id: u32) {
        self.queue.prefetch(id);
    }
}
