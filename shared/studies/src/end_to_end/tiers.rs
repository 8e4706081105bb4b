//! From the advice's mean latency of a block to the latencies of whole reads, tier by tier.

use cachefit_model::latency::{Profile, Tier};
use cachefit_platform::output::Answer;

const SLOWEST_FIRST: [Tier; 3] = [Tier::Origin, Tier::Osc, Tier::Dram];

/// A log's reads under a latency profile.
pub(super) struct ReadTimes {
    pub blocks_per_read: f64,
    /// The length of a read, and of the block that stands for those that it is in.
    pub read_bytes: u64,
    pub block_bytes: u64,
    /// A read straight from the origin.
    pub direct_ms: f64,
    /// By tier: a block, and how many times as long a whole read takes.
    block_ms: [f64; 3],
    ratios: [f64; 3],
    /// The share of hits that are checked with the origin, and the shortest trip there.
    checked: f64,
    trip_ms: f64,
}

/// A read's blocks come in order and in one request, so it takes as long as one object of their size.
fn ratios(profile: &Profile, block_bytes: Option<u64>, blocks: f64) -> [f64; 3] {
    let Some(block_bytes) = block_bytes else { return [1.0; 3] };
    let all_bytes = (block_bytes as f64 * blocks) as u64;
    let ratio = |tier| profile.at(tier, all_bytes).mean_ms / profile.at(tier, block_bytes).mean_ms;
    SLOWEST_FIRST.map(|tier| ratio(tier).min(blocks).max(1.0))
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
            ratios: ratios(profile, basics.block_size_bytes, blocks_per_read),
            checked: answer.revalidate,
            trip_ms: profile.at(Tier::Origin, 0).mean_ms,
            direct_ms: profile.at(Tier::Origin, read_bytes).mean_ms,
            block_ms: SLOWEST_FIRST.map(|tier| profile.at(tier, block_bytes).mean_ms),
            blocks_per_read,
            read_bytes,
            block_bytes,
        }
    }

    /// In the tier where that is most.
    pub fn read_over_block(&self) -> f64 {
        self.ratios.into_iter().fold(1.0, f64::max)
    }

    /// The shares of the tiers that give a block this mean, each with the mean of a whole read; the origin is first.
    /// `osc_ms` is the mean with the object-storage cache alone, if there is one: DRAM saves no miss of that.
    /// Small blocks that miss hardly show in a mean, so the misses are at least `miss_ratio`.
    pub fn tiers(&self, mean_ms: f64, osc_ms: Option<f64>, miss_ratio: f64) -> Vec<(f64, f64)> {
        let [origin, osc, dram] = self.block_ms;
        let most_misses = osc_ms.map_or(1.0, |osc_ms| share(osc_ms, osc, origin));
        let by_mean = share(mean_ms, dram, origin).min(most_misses);
        let from_osc = share((mean_ms - by_mean * origin) / (1.0 - by_mean).max(1e-9), dram, osc);
        let (misses, hit_ms) = (by_mean.max(miss_ratio), dram + from_osc * (osc - dram));
        // What the hits leave of the mean is the misses'.
        let miss_ms = ((mean_ms - (1.0 - misses) * hit_ms) / misses.max(1e-9)).max(self.trip_ms);
        let hit_scale =
            ((mean_ms - misses * miss_ms) / ((1.0 - misses) * hit_ms).max(1e-9)).clamp(0.5, 1.0);
        let mut tiers = vec![(misses, miss_ms * self.ratios[0])];
        for (share, tier) in [(from_osc, 1), (1.0 - from_osc, 2)] {
            // The profile has the checks spread over all hits.
            let own_ms =
                self.block_ms[tier] * hit_scale * self.ratios[tier] - self.checked * self.trip_ms;
            let both = [
                (self.checked, own_ms.max(0.0) + self.trip_ms),
                (1.0 - self.checked, own_ms.max(0.0)),
            ];
            tiers.extend(both.map(|(part, ms)| ((1.0 - misses) * share * part, ms)));
        }
        tiers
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
            [None, Some(25_000), Some(100_000)].map(|block| ratios(&profile, block, 4.0)[0]);
        assert_eq!(ratios, [1.0, 1.6, 2.5]);
    }

    /// Percents and milliseconds, for blocks of 500, 100 and 20 ms.
    fn tiers(checked: f64, mean_ms: f64, osc_ms: Option<f64>, miss_ratio: f64) -> Vec<(f64, f64)> {
        let times = ReadTimes {
            blocks_per_read: 3.0,
            read_bytes: 1,
            block_bytes: 1,
            direct_ms: 1.0,
            block_ms: [500.0, 100.0 + 200.0 * checked, 20.0 + 200.0 * checked],
            ratios: [1.5, 2.0, 1.0],
            checked,
            trip_ms: 200.0,
        };
        let all = times.tiers(mean_ms, osc_ms, miss_ratio).into_iter();
        all.map(|it| ((it.0 * 100.0).round(), it.1.round())).filter(|it| it.0 > 0.0).collect()
    }

    #[test]
    fn dram_takes_reads_from_the_osc_and_leaves_its_misses() {
        assert_eq!(tiers(0.0, 200.0, Some(200.0), 0.0), [(25.0, 750.0), (75.0, 200.0)]);
        assert_eq!(
            tiers(0.0, 160.0, Some(200.0), 0.0),
            [(25.0, 750.0), (25.0, 200.0), (50.0, 20.0)]
        );
        assert_eq!(tiers(0.0, 260.0, None, 0.0), [(50.0, 750.0), (50.0, 20.0)]);
    }

    #[test]
    fn quick_misses_and_checked_hits_do_not_hide_in_the_mean() {
        assert_eq!(tiers(0.0, 200.0, Some(200.0), 0.5), [(50.0, 450.0), (50.0, 200.0)]);
        assert_eq!(tiers(0.1, 40.0, None, 0.0), [(10.0, 220.0), (90.0, 20.0)]);
    }
}
