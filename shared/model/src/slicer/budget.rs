//! Chooses the sampling rate, so that the items tracked and a window's accesses stay within bounds.

use super::pace::Pace;
use crate::sampling::Rate;

/// A window of up to an hour may have this many accesses for each item of the budget.
#[doc(hidden)]
pub const ACCESSES_PER_ITEM: u64 = 8;
/// A falling rate aims at this share of the budget, so that it does not fall at every window.
const REFILL: f64 = 0.8;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    items: usize,
    /// In one window.
    pub accesses: u64,
}

impl Budget {
    pub fn new(items: usize, window_seconds: u64) -> Self {
        let hours = window_seconds.div_ceil(3600);
        Self { items, accesses: (items as u64).saturating_mul(ACCESSES_PER_ITEM * hours) }
    }

    /// One window can bring any number of new items, so the rate also falls inside a window
    /// once the catalog is a quarter over budget.
    #[inline]
    pub fn item_limit(self) -> usize {
        self.items + self.items / 4
    }

    /// What `rate` must fall to, with `items` in the sample.
    pub fn rate_for_items(self, rate: Rate, items: usize, new_window: bool) -> Rate {
        match items > self.item_limit() || (new_window && items > self.items) {
            true => Rate::new(rate.fraction() * (REFILL * self.items as f64 / items as f64)),
            false => rate,
        }
    }

    /// What `rate` must fall to at this `pace`, once the share `elapsed` of the window has passed.
    pub fn rate_for_accesses(
        self,
        rate: Rate,
        items: usize,
        pace: &mut Pace,
        elapsed: f64,
    ) -> Rate {
        if pace.room(self.accesses) > 0 {
            return rate;
        }
        pace.check(rate, REFILL * self.accesses as f64, elapsed, items as f64 / self.items as f64)
    }
}
