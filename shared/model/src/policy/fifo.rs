//! First in, first out: a hit changes nothing.

use super::lists::{Lists, single_list};
use super::{Item, Policy};

#[derive(Default)]
pub(super) struct Fifo(Lists<1>);

impl Fifo {
    #[inline]
    fn evict(&mut self, _: u64) -> u32 {
        self.0.pop(0)
    }
}

impl Policy for Fifo {
    super::evict_one_by_one!();

    single_list!();

    #[inline]
    fn hit(&mut self, item: Item, _: u64, _: &mut impl FnMut(u32)) -> bool {
        self.0.list_of(item.id).is_some()
    }

    #[inline]
    fn prefetch(&self, far: u32, _: u32) {
        self.0.prefetch(far);
    }
}
