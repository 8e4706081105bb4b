//! First in, first out: a hit changes nothing.

use super::queues::{Queues, single_queue};
use super::{Item, Policy};

#[derive(Default)]
pub(crate) struct Fifo(Queues<1>);

impl Fifo {
    #[inline]
    fn evict(&mut self, _: u64) -> u32 {
        self.0.pop(0)
    }
}

impl Policy for Fifo {
    super::evict_one_by_one!();

    single_queue!();

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        self.0.queue_of(item.id).is_some()
    }
}
