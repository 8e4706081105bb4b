//! Least recently used.

use super::queues::{Queues, single_queue};
use super::{Item, Policy};

#[derive(Default)]
pub(crate) struct Lru(Queues<1>);

impl Lru {
    #[inline]
    fn evict(&mut self, _: u64) -> u32 {
        self.0.pop(0)
    }
}

impl Policy for Lru {
    super::evict_one_by_one!();

    single_queue!();

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        let cached = self.0.queue_of(item.id).is_some();
        if cached {
            self.0.move_to(0, item.id, 0);
        }
        cached
    }
}
