//! From the advice's mean latency of a block to the latencies of whole reads, tier by tier.

use cachefit_model::latency::{Profile, Tier};
use cachefit_platform::output::Answer;

const SLOWEST_FIRST: [Tier; 3] = [Tier::Origin, Tier::Osc, Tier::Dram];

/// A log's reads under a latency profile.
pub(super) struct ReadTimes {
    pub blocks_per_read: f64,
    pub read_over_block: f64,
    /// The length of a read, and of the block that stands for those that it is in.
    pub read_bytes: u64,
    pub block_bytes: u64,
    /// A read straight from the origin.
    pub direct_ms: f64,
    /// A block from each tier.
    block_ms: [f64; 3],
}

/// A read's blocks come in order and in one request, so it takes as long as one object of their
/// size. How much longer than a block that is depends on the tier, and the worst counts.
fn read_over_block(profile: &Profile, block_bytes: Option<u64>, blocks: f64) -> f64 {
    let Some(block_bytes) = block_bytes else { return 1.0 };
    let all_bytes = (block_bytes as f64 * blocks) as u64;
    let ratio = |tier| profile.at(tier, all_bytes).mean_ms / profile.at(tier, block_bytes).mean_ms;
    SLOWEST_FIRST.map(ratio).into_iter().fold(1.0, f64::max).min(blocks)
}

/// How much of the way from `fast` to `slow` it is to `mean`.
fn share(mean: f64, fast: f64, slow: f64) -> f64 {
    if slow > fast { ((mean - fast) / (slow - fast)).clamp(0.0, 1.0) } else { 0.0 }
}

impl ReadTimes {
    pub fn of(answer: &Answer, profile: &Profile) -> Self {
        let (basics, dram) = (&answer.recommendation.basics, &answer.steady_dram);
        let replayed = &basics.input.replayed;
        let blocks_per_read = (replayed.block_reads as f64 / replayed.gets.max(1) as f64).max(1.0);
        let read_bytes = replayed.bytes_requested / replayed.gets.max(1);
        // A block is at least what is asked of it. Without a target of the user's, the answer has
        // the blocks' mean latency from local object storage, which tells how much more.
        let mut block_bytes = (read_bytes as f64 / blocks_per_read) as u64 + 1;
        let most_bytes = basics.block_size_bytes.unwrap_or(1 << 50);
        while !dram.is_advised
            && block_bytes < most_bytes
            && profile.at(Tier::Osc, block_bytes).mean_ms < dram.target_ms
        {
            block_bytes = most_bytes.min(block_bytes + block_bytes / 100 + 1);
        }
        Self {
            read_over_block: read_over_block(profile, basics.block_size_bytes, blocks_per_read),
            direct_ms: profile.at(Tier::Origin, read_bytes).mean_ms,
            block_ms: SLOWEST_FIRST.map(|tier| profile.at(tier, block_bytes).mean_ms),
            blocks_per_read,
            read_bytes,
            block_bytes,
        }
    }

    /// The shares of the tiers that give a block this mean, each with the mean of a whole read.
    /// `osc_ms` is the mean with the object-storage cache alone, if there is one: DRAM saves no miss of that.
    pub fn tiers(&self, mean_ms: f64, osc_ms: Option<f64>) -> [(f64, f64); 3] {
        let [origin, osc, dram] = self.block_ms;
        let most_misses = osc_ms.map_or(1.0, |osc_ms| share(osc_ms, osc, origin));
        let misses = share(mean_ms, dram, origin).min(most_misses);
        let hit_ms = (mean_ms - misses * origin) / (1.0 - misses).max(1e-9);
        let from_osc = (1.0 - misses) * share(hit_ms, dram, osc);
        let tiers = [(misses, origin), (from_osc, osc), (1.0 - misses - from_osc, dram)];
        let mixed_ms: f64 = tiers.iter().map(|(share, ms)| share * ms).sum();
        tiers.map(|(share, ms)| (share, ms * mean_ms / mixed_ms.max(1e-9) * self.read_over_block))
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::latency::Measurement;

    use super::*;

    #[test]
    fn a_read_of_many_blocks_pays_one_round_trip_and_all_their_bytes() {
        // 100 ms, and 1 ms for each 1,000 bytes.
        let at = |bytes: u64| Measurement {
            bytes,
            mean_ms: 100.0 + bytes as f64 / 1000.0,
            stddev_ms: 0.0,
        };
        let tier = || vec![at(0), at(1_000_000)];
        let profile = Profile { dram: tier(), osc: tier(), origin: tier() };
        let ratios =
            [None, Some(25_000), Some(100_000)].map(|block| read_over_block(&profile, block, 4.0));
        assert_eq!(ratios, [1.0, 1.6, 2.5]);
    }

    #[test]
    fn dram_takes_reads_from_the_osc_and_leaves_its_misses() {
        let (blocks_per_read, read_over_block, block_ms) = (3.0, 2.0, [500.0, 100.0, 20.0]);
        let times = ReadTimes {
            blocks_per_read,
            read_over_block,
            read_bytes: 1,
            block_bytes: 1,
            direct_ms: 1.0,
            block_ms,
        };
        let rounded =
            |tiers: [(f64, f64); 3]| tiers.map(|it| ((it.0 * 100.0).round(), it.1.round()));
        assert_eq!(
            rounded(times.tiers(200.0, Some(200.0))),
            [(25.0, 1000.0), (75.0, 200.0), (0.0, 40.0)]
        );
        assert_eq!(
            rounded(times.tiers(160.0, Some(200.0))),
            [(25.0, 1000.0), (25.0, 200.0), (50.0, 40.0)]
        );
        assert_eq!(rounded(times.tiers(260.0, None)), [(50.0, 1000.0), (0.0, 200.0), (50.0, 40.0)]);
    }
}
