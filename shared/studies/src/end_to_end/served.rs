//! Counts where a log's whole reads are served from, and how long they take there.

use cachefit_model::cache::Outcome;
use cachefit_model::latency::{Fetches, Profile, Tier};
use cachefit_model::policy::Origins;
use cachefit_model::sampling::Rate;
use cachefit_model::slice::{Access, Kind, OscHits, Part};
use cachefit_platform::Result;
use cachefit_platform::settings::Settings;

use crate::tape::Tape;

/// The slowest first. A read goes by the slowest of its blocks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Way {
    Origin,
    /// A hit that waits for another read's fetch.
    Waiting,
    Osc,
    Dram,
}

const WAYS: [Way; 4] = [Way::Origin, Way::Waiting, Way::Osc, Way::Dram];

/// Scaled up by the sampling rate.
#[derive(Clone, Copy, Default)]
struct Sum {
    count: f64,
    total_ms: f64,
}

impl Sum {
    fn add(&mut self, count: f64, total_ms: f64) {
        (self.count, self.total_ms) = (self.count + count, self.total_ms + total_ms);
    }

    fn mean_ms(self) -> f64 {
        if self.count > 0.0 { self.total_ms / self.count } else { 0.0 }
    }
}

/// The reads under one arrangement of caches.
#[derive(Clone, Debug, Default)]
pub(super) struct Served {
    /// Shares of the reads with their mean latency in milliseconds, the slowest first.
    pub tiers: Vec<(f64, f64)>,
    pub miss_share: f64,
    /// How many times as long as a block a read takes.
    pub read_over_block: f64,
}

impl Served {
    /// With so much DRAM, over the object-storage cache that had `hits` on each batch, if there is one.
    /// Windows that the advice left without that cache say nothing about it, and do not count.
    pub fn of(
        (settings, origins): (&Settings, &Origins),
        tape: &Tape,
        hits: Option<&[OscHits]>,
        dram_bytes: u64,
    ) -> Result<Self> {
        let fastest = match (dram_bytes, hits) {
            (1.., _) => Tier::Dram,
            (0, Some(_)) => Tier::Osc,
            (0, None) => Tier::Origin,
        };
        // Writes go through DRAM, so nothing in it is ever dirty.
        let through = Origins { write_back: false, ..origins.clone() };
        let mut dram = settings.dram_policy.build(&through, 0, None);
        let (mut tally, mut outcomes) = (Tally::new(&origins.latency, fastest), Vec::new());
        let mut by_batch = hits.into_iter().flatten();
        tape.play(|batch| {
            let osc = by_batch.next();
            dram.grow(batch.slice.id_limit);
            tally.fetches.grow(batch.slice.id_limit);
            for (span, (part, facts)) in batch.slice.parts().zip(&batch.facts).enumerate() {
                dram.begin(&part, dram_bytes);
                dram.replay(part.accesses, &mut outcomes);
                if osc.is_some_and(|it| !it.exists(span)) {
                    continue;
                }
                tally.add(&part, facts.traffic.reads(), |at| match outcomes[at] {
                    Outcome::Hit if dram_bytes > 0 => Tier::Dram,
                    _ if osc.is_some_and(|it| it.get(part.first + at)) => Tier::Osc,
                    _ => Tier::Origin,
                });
            }
        })?;
        if hits.is_some() && tally.blocks.count == 0.0 {
            return Self::of((settings, origins), tape, None, dram_bytes);
        }
        Ok(tally.served(settings.checks().0))
    }

    pub fn mean_ms(&self) -> f64 {
        self.tiers.iter().map(|(share, mean_ms)| share * mean_ms).sum()
    }
}

struct Tally<'a> {
    profiles: &'a [Profile],
    fastest: Tier,
    fetches: Fetches,
    /// By origin and way.
    reads: Vec<[Sum; 4]>,
    blocks: Sum,
    true_reads: f64,
}

impl<'a> Tally<'a> {
    fn new(profiles: &'a [Profile], fastest: Tier) -> Self {
        let (reads, blocks) = (vec![Default::default(); profiles.len()], Sum::default());
        Self { profiles, fastest, fetches: Fetches::default(), reads, blocks, true_reads: 0.0 }
    }

    /// A sample lacks a block's neighbours, so there a read goes by its first block, and the time of
    /// a later one goes to the reads that are served like it.
    fn add(&mut self, part: &Part<'_>, true_reads: f64, tier_at: impl Fn(usize) -> Tier) {
        self.true_reads += true_reads;
        part.forgotten.iter().for_each(|access| self.fetches.cancel(access.id));
        let (weight, is_exact) = (part.span.rate.weight(), part.span.rate == Rate::EXACT);
        let (mut open, mut last) = (None::<(Access, Way, f64)>, None);
        for (at, &access) in part.accesses.iter().enumerate() {
            if access.kind() != Kind::Read {
                self.fetches.cancel(access.id);
                continue;
            }
            let tier = tier_at(at);
            let (way, alone_ms, further_ms) = self.block(part, access, tier);
            self.blocks.add(weight, weight * alone_ms);
            let is_in_run = access.continues() && (last == Some(tier) || !is_exact);
            let takes_ms = if is_in_run { further_ms } else { alone_ms };
            last = Some(tier);
            match &mut open {
                Some(read) if access.continues() && is_exact => {
                    (read.1, read.2) = (read.1.min(way), read.2 + takes_ms);
                }
                _ => self.close(open.replace((access, way, takes_ms)), weight),
            }
        }
        self.close(open, weight);
    }

    fn close(&mut self, read: Option<(Access, Way, f64)>, weight: f64) {
        let Some((first, way, takes_ms)) = read else { return };
        let count = if first.continues() { 0.0 } else { weight };
        self.reads[first.origin()][way as usize].add(count, weight * takes_ms);
    }

    /// How a block is served, how long it takes alone, and how much it adds to a request for the one before.
    fn block(&mut self, part: &Part<'_>, access: Access, tier: Tier) -> (Way, f64, f64) {
        let bytes = match self.fastest {
            // With no cache at all, a client fetches only the bytes that it wants.
            Tier::Origin => part.span.requested_of(access.size()),
            _ => access.size(),
        };
        let [own_us, twice_us] = [bytes, 2 * bytes]
            .map(|bytes| u64::from(self.profiles[access.origin()].mean_us(tier, bytes)));
        let (now_us, fills) = (part.time_ms(access) * 1000, tier != self.fastest);
        let takes_us = self.fetches.read(access.id, now_us, tier, own_us, fills);
        let way = match tier {
            Tier::Origin => Way::Origin,
            _ if takes_us > own_us => Way::Waiting,
            Tier::Osc => Way::Osc,
            Tier::Dram => Way::Dram,
        };
        (way, takes_us as f64 / 1000.0, twice_us.saturating_sub(own_us) as f64 / 1000.0)
    }

    /// The share `checked` of the hits waits for the origin, which the profiles spread over them all.
    /// Like misses, the slower ways count against the true reads, so that it hardly matters whether
    /// a few very hot items fall in the sample.
    fn served(&self, checked: f64) -> Served {
        let count_of = |way: Way| self.reads.iter().map(|it| it[way as usize].count).sum::<f64>();
        let ways: Vec<_> = WAYS.into_iter().filter(|&way| count_of(way) > 0.0).collect();
        let (mut all, mut left) = (Served::default(), 1.0_f64);
        for &way in &ways {
            let is_fastest = ways.last() == Some(&way);
            let share = if is_fastest { left } else { left.min(count_of(way) / self.true_reads) };
            left -= share;
            all.miss_share += if way == Way::Origin { share } else { 0.0 };
            for (sums, profile) in self.reads.iter().zip(self.profiles) {
                let (sum, trip_ms) = (sums[way as usize], profile.at(Tier::Origin, 0).mean_ms);
                let checked = if way >= Way::Osc { checked } else { 0.0 };
                let own_ms = (sum.mean_ms() - checked * trip_ms).max(0.0);
                let both = [(checked, own_ms + trip_ms), (1.0 - checked, own_ms)];
                all.tiers.extend(both.map(|(it, ms)| (it * share * sum.count / count_of(way), ms)));
            }
        }
        all.tiers.retain(|tier| tier.0 > 0.0);
        all.tiers.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut reads = Sum::default();
        self.reads.iter().flatten().for_each(|sum| reads.add(sum.count, sum.total_ms));
        // Rounding alone must not make a read of one block longer than that block.
        let ratio = (reads.mean_ms() / self.blocks.mean_ms() * 1e6).round() / 1e6;
        all.read_over_block = ratio.max(1.0);
        all
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use cachefit_coordinator::Log;
    use cachefit_model::latency::Measurement;
    use cachefit_platform::store::MemoryStore;

    use super::*;

    /// The percent and the milliseconds of each tier, for reads given as `seconds key offset length`
    /// of objects of four blocks. A request takes 1, 20 or 100 ms, and a block 1, 2 or 10 ms more.
    fn tiers(more: &str, dram_bytes: u64, reads: &[&str]) -> Vec<(f64, f64)> {
        let row = |read: &&str| format!("{},16384\n", read.replace(' ', ","));
        let file = tempfile::NamedTempFile::new().unwrap();
        let rows: String = reads.iter().map(row).collect();
        std::fs::write(&file, format!("time,key,offset,length,size\n{rows}")).unwrap();
        let settings = Settings::from_toml(&format!("block_size = 4096\n{more}")).unwrap();
        let coordinator = crate::in_process(settings, &(Arc::new(MemoryStore::default()) as _));
        let log = Log::read(&coordinator, &[file.path().to_string_lossy().into_owned()]).unwrap();
        let line = |first_ms: f64, block_ms: f64| {
            let at = |blocks: u64| Measurement {
                bytes: blocks * 4096,
                mean_ms: first_ms + block_ms * blocks as f64,
                stddev_ms: 0.0,
            };
            vec![at(0), at(100)]
        };
        let profile =
            Profile { dram: line(1.0, 1.0), osc: line(20.0, 2.0), origin: line(100.0, 10.0) };
        let settings = &coordinator.settings;
        let latency = vec![settings.checks().slow_down(profile)];
        let origins = Origins { latency, ..settings.origins().unwrap() };
        let tape = Tape::record(&log, settings.shape()).unwrap();
        let served = Served::of((settings, &origins), &tape, None, dram_bytes).unwrap();
        served.tiers.iter().map(|it| ((it.0 * 100.0).round(), it.1.round())).collect()
    }

    #[test]
    fn a_read_pays_one_request_for_each_run_of_blocks_and_misses_if_any_does() {
        let reads = [
            "1700000000 a 0 8192",
            "1700000010 a 0 16384",
            "1700000020 a 0 16384",
            "1700000030 a 0 12288",
        ];
        // The second takes 3 ms for the two blocks that it finds, and 120 for the others.
        assert_eq!(tiers("", 1 << 20, &reads), [(50.0, 122.0), (50.0, 5.0)]);
        assert_eq!(tiers("", 0, &reads), [(100.0, 133.0)]);
    }

    #[test]
    fn a_hit_may_wait_for_a_fetch_or_for_a_check() {
        let reads = [
            "1700000000 a 0 4096",
            "1700000000.05 a 0 4096",
            "1700000001 a 0 4096",
            "1700000002 a 0 4096",
        ];
        assert_eq!(
            tiers("revalidate = 0.2", 1 << 20, &reads),
            [(25.0, 110.0), (10.0, 102.0), (25.0, 60.0), (40.0, 2.0)]
        );
    }
}
