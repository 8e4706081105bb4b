//! Bounds the accesses that one window brings, as the item budget bounds the items.

use serde::{Deserialize, Serialize};

use crate::sampling::Rate;

/// Accesses never bring the sample below this share of the item budget: a few items, however often
/// they are read, say too little of the rest.
const LEAST_ITEMS_SHARE: f64 = 1.0 / 64.0;
/// The rest of a window may be quieter than its start, so one fall is to no less than this share.
const STEEPEST_FALL: f64 = 1.0 / 8.0;

/// What the open window has brought so far.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Pace {
    /// Blocks read and written, sampled or not.
    blocks: u64,
    accesses: u64,
    /// `accesses` when the rate was last looked at; 0 if it has not been.
    checked_at: u64,
}

impl Pace {
    pub fn add(&mut self, blocks: u64, accesses: usize) {
        self.blocks += blocks;
        self.accesses += accesses as u64;
    }

    /// How many accesses may come before the rate is looked at again.
    pub fn room(&self, budget: u64) -> u64 {
        let next = if self.checked_at == 0 { budget } else { self.checked_at + budget / 4 };
        next.saturating_sub(self.accesses)
    }

    /// The rate at which a whole window like this one would bring `wanted` accesses, as far as
    /// `rate` may fall to it. `elapsed` is the share of the window that has passed, and `fullness`
    /// the items now over their budget.
    pub fn check(&mut self, rate: Rate, wanted: f64, elapsed: f64, fullness: f64) -> Rate {
        self.checked_at = self.accesses;
        let needed = wanted * elapsed / self.blocks.max(1) as f64;
        let least = rate.fraction() * STEEPEST_FALL.max(LEAST_ITEMS_SHARE / fullness);
        Rate::new(needed.max(least)).min(rate)
    }
}
