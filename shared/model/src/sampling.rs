//! Spatial sampling: an item is in or out for good, by its hash.

use serde::{Deserialize, Serialize};

/// Sampled items fall into this many random groups, whose spread estimates the sampling error.
pub(crate) const GROUPS: usize = 8;

const WHOLE: u64 = 1 << 32;

/// The share of items that is simulated, in units of 2^-32.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rate(u64);

impl Rate {
    /// Every item.
    pub const EXACT: Self = Self(WHOLE);

    /// The nearest rate to `fraction` that is above zero and at most one.
    pub fn new(fraction: f64) -> Self {
        Self(((fraction * WHOLE as f64).round() as u64).clamp(1, WHOLE))
    }

    /// The rate as a fraction.
    pub fn fraction(self) -> f64 {
        self.0 as f64 / WHOLE as f64
    }

    /// How many real items one sampled item stands for.
    pub fn weight(self) -> f64 {
        WHOLE as f64 / self.0 as f64
    }

    /// The capacity of the mini-cache that stands for a cache of `bytes`.
    pub fn scale_down(self, bytes: u64) -> u64 {
        ((u128::from(bytes) * u128::from(self.0)) >> 32) as u64
    }

    /// The smallest cache whose mini-cache holds `bytes`.
    pub(crate) fn scale_up(self, bytes: u64) -> u64 {
        u64::try_from((u128::from(bytes) << 32).div_ceil(u128::from(self.0))).unwrap_or(u64::MAX)
    }

    #[inline]
    pub(crate) fn takes(self, item_hash: u64) -> bool {
        item_hash >> 32 < self.0
    }
}

/// How the rate is chosen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sampling {
    /// Exact until more than this many items are tracked, then falling.
    Auto {
        /// The most items to carry over a window boundary.
        item_budget: usize,
    },
    /// Always this rate.
    Fixed(Rate),
}

/// The hash of one block of one object: the SplitMix64 output function, which is a bijection.
#[inline]
pub(crate) fn item_hash(object: u64, block: u64) -> u64 {
    let mut hash = object.wrapping_add(block.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    hash = (hash ^ (hash >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    hash = (hash ^ (hash >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    hash ^ (hash >> 31)
}

/// The error group, from bits that neither the rate nor the catalog's table looks at.
#[inline]
pub(crate) fn group_of(item_hash: u64) -> u8 {
    ((item_hash >> 29) % GROUPS as u64) as u8
}
