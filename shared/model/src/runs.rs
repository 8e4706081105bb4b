//! Counts a simulated cache's requests: one for each run of a read's blocks that miss, or that hit.

use crate::prices::{Bill, Prices};
use crate::sampling::Rate;
use crate::slice::{Access, MAX_ORIGINS};
use crate::totals::{Flow, Traffic};

/// Where a block is read from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Source {
    #[default]
    Origin,
    /// The cache's bucket, in any pack.
    Cache,
    /// The same, in this one.
    Pack(u32),
    /// A pack that has not been written yet.
    Memory,
}

impl Source {
    #[inline]
    pub fn of(is_hit: bool) -> Self {
        if is_hit { Self::Cache } else { Self::Origin }
    }
}

/// Scaled up by the sampling rate. A sample lacks a block's neighbours, so there a read counts as
/// one run, of whatever its first block does.
#[derive(Clone, Debug, Default)]
pub struct Runs {
    /// By origin: missed blocks that came with the request for the one before.
    joined_misses: [f64; MAX_ORIGINS],
    /// Reads that begin elsewhere than in the cache's bucket, and runs there that follow others.
    first_elsewhere: f64,
    later_runs: f64,
    /// Hits that are known to make no request.
    free_hits: f64,
    last: Source,
}

impl Runs {
    /// Call it for each block read, in order.
    #[inline(always)]
    pub fn note(&mut self, access: Access, source: Source, rate: Rate) {
        let has_switched = std::mem::replace(&mut self.last, source) != source;
        match (access.continues(), source, has_switched && rate == Rate::EXACT) {
            (false, Source::Origin | Source::Memory, _) => self.first_elsewhere += rate.weight(),
            (true, Source::Origin, false) => self.joined_misses[access.origin()] += rate.weight(),
            (true, Source::Cache | Source::Pack(_), true) => self.later_runs += 1.0,
            (true, Source::Pack(_), false) => self.free_hits += rate.weight(),
            _ => {}
        }
        if source == Source::Memory {
            self.free_hits += rate.weight();
        }
    }

    /// What it cost to fetch `misses`, by origin.
    pub fn fetches(&self, prices: &Prices, misses: &[Flow]) -> Bill {
        let each = prices.origins.iter().zip(misses).zip(self.joined_misses);
        each.fold(Bill::default(), |sum, ((origin, missed), joined)| {
            sum + origin.fetch(Flow { count: (missed.count - joined).max(0.0), ..*missed })
        })
    }

    /// The cache's GETs for the rest of `traffic`: one to a run. Where the packs are not known, a run
    /// is taken to go through full ones in order.
    pub fn gets(&self, prices: &Prices, traffic: &Traffic, misses: &[Flow]) -> f64 {
        let hits = traffic.block_reads.count - misses.iter().map(|flow| flow.count).sum::<f64>();
        let runs = (traffic.reads() - self.first_elsewhere).max(0.0) + self.later_runs;
        runs + (hits - self.free_hits - runs).max(0.0) * prices.packs_per_block(traffic)
    }
}
