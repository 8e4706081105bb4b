//! CLOCK, or FIFO with reinsertion: an item that was hit goes round once more.

use super::queues::{Queues, single_queue};
use super::{Item, Policy};

#[derive(Default)]
pub(crate) struct Clock(Queues<1>);

impl Clock {
    #[inline]
    fn evict(&mut self, _: u64) -> u32 {
        self.0.pop_unmarked(0)
    }
}

impl Policy for Clock {
    super::evict_one_by_one!();

    single_queue!();

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        self.0.visit(item.id)
    }
}
