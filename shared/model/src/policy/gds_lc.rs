//! GDS-LC and GDS-LCF (Hou and Chen, ACM TOS 2017): a performance region, kept by latency, over
//! a price region twice its size, kept by price.

use super::greedy_dual::{GreedyDual, MAX_USES, Worth};
use super::{Item, Origins, Policy, Snapshot, Start};
use crate::packed::Packed;

/// The performance region gets a third of the capacity.
pub(super) const PERFORMANCE_DIVISOR: u64 = 3;

pub(crate) struct GdsLc {
    performance: GreedyDual,
    price: GreedyDual,
}

impl GdsLc {
    /// With `frequency`, up to two uses count in the upper region and four in the lower.
    pub fn new(origins: &Origins, frequency: bool) -> Self {
        let (upper, lower) = if frequency { (2, MAX_USES) } else { (1, 1) };
        Self {
            performance: GreedyDual::new(Worth::latency(origins), upper),
            price: GreedyDual::new(Worth::price(origins), lower),
        }
    }

    /// Puts an item in the performance region. The paper has no item too large for it; here
    /// such an item goes straight to the price region.
    fn promote(&mut self, item: Item, uses: u8, capacity: u64, evicted: &mut impl FnMut(u32)) {
        match (capacity / PERFORMANCE_DIVISOR).checked_sub(item.size) {
            Some(room) => {
                self.demote_to(room, capacity, evicted);
                self.performance.put(item, uses);
            }
            None => self.keep_by_price(item, uses, capacity, evicted),
        }
    }

    fn demote_to(&mut self, bytes: u64, capacity: u64, evicted: &mut impl FnMut(u32)) {
        while self.performance.used_bytes() > bytes
            && let Some((item, uses)) = self.performance.take_least()
        {
            self.keep_by_price(item, uses, capacity, evicted);
        }
    }

    fn keep_by_price(
        &mut self,
        item: Item,
        uses: u8,
        capacity: u64,
        evicted: &mut impl FnMut(u32),
    ) {
        match price_capacity(capacity).checked_sub(item.size) {
            Some(room) => {
                self.price.evict_to(room, capacity, evicted);
                self.price.put(item, uses);
            }
            None => evicted(item.id),
        }
    }
}

fn price_capacity(capacity: u64) -> u64 {
    capacity - capacity / PERFORMANCE_DIVISOR
}

impl Policy for GdsLc {
    fn grow(&mut self, id_limit: usize) {
        self.performance.grow(id_limit);
        self.price.grow(id_limit);
    }

    fn used_bytes(&self) -> u64 {
        self.performance.used_bytes() + self.price.used_bytes()
    }

    fn hit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) -> bool {
        let found = self.performance.take(item.id).or_else(|| self.price.take(item.id));
        found.map(|(_, uses)| self.promote(item, uses + 1, capacity, evicted)).is_some()
    }

    fn admit(&mut self, item: Item, capacity: u64, evicted: &mut impl FnMut(u32)) {
        self.promote(item, 1, capacity, evicted);
    }

    fn evict_to(&mut self, bytes: u64, _: u64, evicted: &mut impl FnMut(u32)) {
        self.price.evict_to(price_capacity(bytes), bytes, evicted);
        self.demote_to(bytes / PERFORMANCE_DIVISOR, bytes, evicted);
    }

    fn remove(&mut self, id: u32) {
        self.performance.take(id);
        self.price.take(id);
    }

    fn save(&self) -> Snapshot {
        let ((upper, upper_inflation), (lower, lower_inflation)) =
            (self.performance.rows(), self.price.rows());
        Snapshot {
            items: Packed::new(upper.iter().chain(&lower).copied()),
            extras: vec![upper.len() as u64, upper_inflation, lower_inflation],
            ..Snapshot::default()
        }
    }

    fn restore(&mut self, start: Start<'_>) {
        let (extras, mut rows) = (&start.snapshot.extras, start.rows());
        self.performance.load(rows.by_ref().take(extras[0] as usize), extras[1]);
        self.price.load(rows, extras[2]);
    }
}
