//! Counts by origin and by the way of being served, and what a sample of them says about all.

use cachefit_model::latency::Tier;

/// The slowest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    Origin,
    /// A hit that waits for another read's fetch.
    Waiting,
    Osc,
    Dram,
}

pub(super) const WAYS: [Way; 4] = [Way::Origin, Way::Waiting, Way::Osc, Way::Dram];

impl From<Tier> for Way {
    fn from(tier: Tier) -> Self {
        match tier {
            Tier::Origin => Self::Origin,
            Tier::Osc => Self::Osc,
            Tier::Dram => Self::Dram,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    pub count: f64,
    pub total_ms: f64,
}

impl Sum {
    pub fn of(all: &[[Self; 4]]) -> Self {
        let each = all.iter().flatten();
        Self {
            count: each.clone().map(|it| it.count).sum(),
            total_ms: each.map(|it| it.total_ms).sum(),
        }
    }

    pub fn mean_ms(self) -> f64 {
        if self.count > 0.0 { self.total_ms / self.count } else { 0.0 }
    }

    fn add(&mut self, count: f64, each_ms: f64) {
        (self.count, self.total_ms) = (self.count + count, self.total_ms + count * each_ms);
    }
}

/// A block, or a read of several.
#[derive(Clone, Copy)]
pub(super) struct Timed {
    pub origin: usize,
    pub way: Way,
    pub takes_ms: f64,
    /// From the fastest tier there is.
    pub at_best_ms: f64,
}

pub(super) struct Census {
    /// By origin and way, scaled up by the sampling rate.
    sums: Vec<[Sum; 4]>,
    at_best: Vec<Sum>,
    /// In the whole log.
    pub true_count: f64,
}

impl Census {
    pub fn new(origins: usize) -> Self {
        let (sums, at_best) = (vec![Default::default(); origins], vec![Sum::default(); origins]);
        Self { sums, at_best, true_count: 0.0 }
    }

    pub fn add(&mut self, timed: Timed, weight: f64) {
        self.sums[timed.origin][timed.way as usize].add(weight, timed.takes_ms);
        self.at_best[timed.origin].add(weight, timed.at_best_ms);
    }

    /// By origin and way. Like misses, the slower ways stand as sampled and the `fastest` has the rest,
    /// so that it hardly matters whether a few very hot items fall in the sample.
    pub fn of_all(&self, fastest: Way) -> Vec<[Sum; 4]> {
        let (mut all, mut left) = (vec![[Sum::default(); 4]; self.sums.len()], self.true_count);
        for way in WAYS.into_iter().filter(|&way| way <= fastest) {
            let mut own: Vec<_> = self.sums.iter().map(|it| it[way as usize]).collect();
            if way == fastest && own.iter().all(|it| it.count == 0.0) {
                own.clone_from(&self.at_best);
            }
            let sampled: f64 = own.iter().map(|it| it.count).sum();
            let count = if way == fastest { left } else { left.min(sampled) };
            for (all, sum) in all.iter_mut().zip(own).filter(|it| it.1.count > 0.0) {
                all[way as usize].add(count * sum.count / sampled, sum.mean_ms());
            }
            left -= count;
        }
        all
    }
}
