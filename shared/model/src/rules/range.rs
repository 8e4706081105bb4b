//! The least and the most that a cache could save, whatever the offsets were.
//!
//! Each end is the nearer of two bounds. One goes by a cache that never evicts, and is the nearer
//! when most reads are in doubt. The other goes by the advised cache, and is when few are.

use super::{Evidence, Memory, Rule, Terms, auto};
use crate::grid::SIZES_PER_DOUBLING;
use crate::placing::{Doubt, OriginDoubt};
use crate::prices::Bill;
use crate::totals::Flow;

/// A range is wide if its ends are this share of the no-cache bill apart.
const WIDE: f64 = 0.05;

/// Whether `range` says more than the saving alone would.
pub fn is_wide([low, high]: [f64; 2], no_cache_usd: f64) -> bool {
    high - low > WIDE * no_cache_usd
}

struct Case<'a> {
    evidence: &'a Evidence,
    terms: &'a Terms,
    memory: &'a Memory,
    doubt: &'a Doubt,
    traffic_scale: f64,
}

/// `[low, high]` around `saving_usd`, in dollars a month. `footprint_bytes` is the guess's, and
/// `traffic_scale` is how much more traffic a month has than the rule's memory would give it.
pub fn saving_usd(
    evidence: &Evidence,
    terms: &Terms,
    doubt: &Doubt,
    footprint_bytes: u64,
    traffic_scale: f64,
    saving_usd: f64,
) -> [f64; 2] {
    if doubt.origins.iter().all(|origin| origin.touched_bytes <= 0.0) {
        return [saving_usd; 2];
    }
    let case =
        Case { evidence, terms, memory: evidence.memory_of(terms.rule), doubt, traffic_scale };
    let no_cache_usd = case.monthly_usd(terms.prices.no_cache(&case.memory.by_size.traffic));
    let at_stake_usd = case.monthly_usd(case.at_stake());
    let (mut low, mut high) = (saving_usd - at_stake_usd, saving_usd + at_stake_usd);
    // The other rules pick the cheapest cache, to within a margin, so none does much worse.
    if terms.rule != Rule::AdaptiveTtl {
        // They pick before the traffic is scaled, so that margin is scaled only if it grows.
        let dearest = evidence.monthly(case.memory, case.dearest_keep_all(footprint_bytes));
        let allowed_usd = dearest.total_usd / (1.0 - auto::SIZE_MARGIN);
        let writes_usd = evidence
            .monthly(case.memory, terms.prices.writes(&case.memory.by_size.traffic))
            .total_usd;
        let fetch_usd = dearest.total_usd - dearest.storage_usd - writes_usd;
        let scaled_usd = allowed_usd
            + (traffic_scale - 1.0) * if traffic_scale > 1.0 { allowed_usd } else { fetch_usd };
        low = low.max(no_cache_usd - scaled_usd);
    }
    if !case.writes_back() {
        high = high.min(no_cache_usd - case.monthly_usd(case.least_fetch()));
    }
    // No cache is always on offer.
    [low.max(0.0).min(saving_usd), high.max(saving_usd)]
}

impl Case<'_> {
    fn monthly_usd(&self, bill: Bill) -> f64 {
        self.evidence.monthly(self.memory, bill).with_traffic_times(self.traffic_scale).total_usd
    }

    /// Uploads that write-back avoids are a saving that no fetch bounds.
    fn writes_back(&self) -> bool {
        let mut points = self.memory.by_size.curves.iter().flat_map(|curve| &curve.points);
        points.any(|point| point.absorbed.iter().any(|flow| flow.count > 0.0))
    }

    fn byte_seconds(&self, bytes: f64) -> f64 {
        bytes * self.evidence.seconds_in(self.memory) * (1.0 + self.evidence.garbage_share)
    }

    /// Some of the blocks in doubt, by origin. Any read may end in a short block.
    fn blocks(&self, bytes_of: impl Fn(&OriginDoubt) -> f64) -> impl Iterator<Item = Flow> {
        self.doubt.origins.iter().map(move |origin| {
            let bytes = bytes_of(origin).max(0.0);
            Flow { count: bytes / self.doubt.block_bytes.max(1) as f64 + origin.reads, bytes }
        })
    }

    /// What it costs to fetch `blocks`, and to write them to the cache.
    fn fill(&self, blocks: &[Flow]) -> Bill {
        let prices = &self.terms.prices;
        let writes = prices.packed_writes(blocks.iter().copied().sum());
        prices.fetch_blocks(&self.memory.by_size.traffic, blocks) + prices.cache(0.0, 0.0, writes)
    }

    /// Fetching every block in doubt each time it is read, and keeping them all.
    fn at_stake(&self) -> Bill {
        let touched: Vec<_> = self.blocks(|origin| origin.touched_bytes).collect();
        let rent = self.terms.prices.cache(self.byte_seconds(self.doubt.held_bytes), 0.0, 0.0);
        self.fill(&touched) + rent
    }

    /// The smallest size on the grid that never evicts, under the worst offsets.
    fn dearest_keep_all(&self, footprint_bytes: u64) -> Bill {
        let headroom = self.terms.policies.iter().map(|policy| policy.headroom()).min();
        let size_bytes = (footprint_bytes as f64 + self.doubt.more_held_bytes)
            * headroom.unwrap_or(1) as f64
            * libm::exp2(1.0 / SIZES_PER_DOUBLING as f64);
        let as_guessed = self.terms.prices.expected(
            &self.memory.by_size.traffic,
            &self.memory.by_age.first_reads,
            self.byte_seconds(size_bytes),
        );
        as_guessed + self.fill(&self.blocks(|origin| origin.shortfall_bytes).collect::<Vec<_>>())
    }

    /// The egress that no cache avoids, under the best offsets.
    fn least_fetch(&self) -> Bill {
        let first_reads = self.memory.by_age.first_reads.iter().zip(&self.doubt.origins);
        let least = first_reads.map(|(first, origin)| Flow {
            count: 0.0,
            bytes: (first.bytes - origin.surplus_bytes.max(0.0)).max(0.0),
        });
        self.terms.prices.fetch(&least.collect::<Vec<_>>())
    }
}
