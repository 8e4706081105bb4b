//! Steps 1 to 3 of `auto`: from the re-reads at each idle age to a TTL for each class of item.
//!
//! For each class and age, the past gives a rate at which bytes were read again. Working back from
//! the oldest age gives what an idle byte is still worth, and the TTL is the first age at which
//! that is nothing.

use super::{Evidence, ttl};
use crate::grid::age_edges;
use crate::prices::Prices;
use crate::slice::CLASSES;
use crate::totals::{Flow, Traffic};

/// Before any evidence, each age bucket has seen about one re-read: this many for each e-fold of age.
const PRIOR_REREADS: f64 = 5.0;
/// However long evicted bytes linger as garbage, evicting saves at least this share of their rent.
const MIN_FREED_SHARE: f64 = 0.25;
/// With free storage the break-even time has no end; 136 years will do.
const MAX_TTL_SECONDS: f64 = u32::MAX as f64;

/// What happens to a byte in one second at some age.
#[derive(Clone, Copy)]
struct Rates {
    /// What its re-reads save.
    saving_usd: f64,
    /// The chance that it is read or dropped.
    leaving: f64,
}

pub(super) struct Estimator<'a> {
    evidence: &'a Evidence,
    prices: &'a Prices,
    /// Where each age bucket ends, in windows.
    pub edges: Vec<u64>,
    /// What evicting a byte saves each second.
    rent_usd: f64,
    /// What a miss costs more than a hit, per byte.
    miss_usd: f64,
    /// The mean size of a re-read item, weighted by bytes. With a heavy tail it is large, and
    /// more evidence is needed.
    typical_bytes: f64,
}

/// What `flows`, by origin, cost more as misses than as hits.
fn miss_penalty(prices: &Prices, traffic: &Traffic, flows: &[Flow]) -> f64 {
    let all: Flow = flows.iter().copied().sum();
    // A miss is fetched and written, but spares the GET of a hit.
    let spared_gets = all.count * prices.gets_per_hit(traffic);
    prices.fetch_blocks(traffic, flows).total_usd
        + prices.cache(0.0, -spared_gets, prices.packed_writes(all)).total_usd
}

impl<'a> Estimator<'a> {
    /// `None` until something has been read.
    pub fn new(evidence: &'a Evidence, prices: &'a Prices) -> Option<Self> {
        let (ages, by_origin) = (&evidence.long.by_age, ttl::all_reads(&evidence.long));
        let reads = Some(by_origin.iter().copied().sum::<Flow>())
            .filter(|reads| reads.bytes > 0.0 && !ages.cells.is_empty())?;
        let reread_bytes: f64 = ages.rereads.iter().map(|flow| flow.bytes).sum();
        let squares: f64 = ages.cells.as_flattened().iter().map(|cell| cell.reread_squares).sum();
        Some(Self {
            evidence,
            prices,
            edges: age_edges(evidence.window_seconds),
            rent_usd: prices.per_byte_second()
                * (1.0 - evidence.lingering_share).max(MIN_FREED_SHARE),
            miss_usd: miss_penalty(prices, &evidence.long.by_size.traffic, &by_origin).max(0.0)
                / reads.bytes,
            // With no re-reads the first is not a number, which `max` passes over.
            typical_bytes: (squares / reread_bytes).max(reads.bytes / reads.count),
        })
    }

    /// How long a byte can be kept for what a miss costs.
    pub fn break_even_seconds(&self) -> f64 {
        self.miss_usd / self.prices.per_byte_second()
    }

    /// The ages at which `bucket` begins and ends, in seconds.
    fn bounds(&self, bucket: usize) -> (f64, f64) {
        let seconds = |edge: u64| (edge * self.evidence.window_seconds) as f64;
        (seconds(self.edges[bucket - 1]), seconds(self.edges[bucket]))
    }

    /// Step 2: the rates of each class in `bucket`, pulled towards a prior.
    ///
    /// The prior is a re-read rate of one over the age, under which the break-even TTL is exactly
    /// right. A class that is read more often than that passes its rate on to the next, whose
    /// items may not have reached this age yet.
    fn rates(&self, bucket: usize) -> [Rates; CLASSES] {
        let (ages, (from, to)) = (&self.evidence.long.by_age, self.bounds(bucket));
        let prior_byte_seconds = PRIOR_REREADS * self.typical_bytes * (to - from);
        let neutral = Rates { saving_usd: self.miss_usd / to, leaving: 1.0 / to };
        let mut prior = neutral;
        std::array::from_fn(|class| {
            let (cell, rereads) = (ages.cells[bucket][class], ages.rereads(bucket, class));
            let left_bytes =
                cell.dropped_bytes + rereads.iter().map(|flow| flow.bytes).sum::<f64>();
            let byte_seconds = cell.byte_seconds + prior_byte_seconds;
            let rates = Rates {
                saving_usd: (miss_penalty(
                    self.prices,
                    &self.evidence.long.by_size.traffic,
                    rereads,
                ) + prior.saving_usd * prior_byte_seconds)
                    / byte_seconds,
                leaving: (left_bytes + prior.leaving * prior_byte_seconds) / byte_seconds,
            };
            prior = if rates.saving_usd > neutral.saving_usd { rates } else { neutral };
            rates
        })
    }

    /// Steps 3 and 5: the TTL of each class, for each guess at what share of a miss the unseen ages are worth.
    pub fn ttls<const N: usize>(&self, unknown_worth: [f64; N]) -> [[u64; CLASSES]; N] {
        let buckets = self.evidence.long.by_age.cells.len();
        let window_seconds = self.evidence.window_seconds;
        let oldest_seconds = self.evidence.seconds() as f64;
        // No byte is worth keeping for longer than it takes its rent to come to a miss.
        let longest_seconds = (self.miss_usd / self.rent_usd).min(MAX_TTL_SECONDS);
        // Step 5: a byte at the oldest age has this share of that time before it.
        let unseen_share = (1.0 - oldest_seconds / longest_seconds).max(0.0);
        let mut worths_usd =
            unknown_worth.map(|share| [share * self.miss_usd * unseen_share; CLASSES]);
        // Step 3. A class keeps this TTL unless its worth runs out at some age.
        let start_ttl = (longest_seconds as u64).max(self.edges[buckets - 1] * window_seconds);
        let mut ttls = [[start_ttl; CLASSES]; N];
        for bucket in (1..buckets).rev() {
            let (from, to) = self.bounds(bucket);
            let seconds = (to.min(oldest_seconds) - from).max(window_seconds as f64);
            for (class, rates) in self.rates(bucket).into_iter().enumerate() {
                // A byte earns while it stays in this bucket, and is then worth what the next one is.
                let leaving_share = -libm::expm1(-rates.leaving * seconds);
                let earned_usd = (rates.saving_usd - self.rent_usd) * leaving_share / rates.leaving;
                for (worths_usd, ttls) in worths_usd.iter_mut().zip(&mut ttls) {
                    worths_usd[class] = earned_usd + (1.0 - leaving_share) * worths_usd[class];
                    if worths_usd[class] <= 0.0 {
                        (worths_usd[class], ttls[class]) = (0.0, from as u64);
                    }
                }
            }
        }
        ttls
    }
}
