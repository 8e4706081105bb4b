//! Limits the writes that only guard against a crash: part-full packs, and the order of use.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_model::osc::REQUESTS_PER_EARLY_WRITE;

use crate::metrics::Metrics;

pub(super) struct Ration {
    /// So many need no requests. `None` is no limit.
    free: Option<u64>,
    spent: AtomicU64,
}

impl Ration {
    pub fn new(free: Option<u64>) -> Self {
        Self { free, spent: 0.into() }
    }

    pub fn has_one(&self, metrics: &Metrics) -> bool {
        let earned = metrics.successes() / REQUESTS_PER_EARLY_WRITE;
        self.free.is_none_or(|free| self.spent.load(Relaxed) < free + earned)
    }

    pub fn spend(&self) {
        self.spent.fetch_add(1, Relaxed);
    }

    pub fn is_unlimited(&self) -> bool {
        self.free.is_none()
    }
}
