//! Counts where a log's whole reads are served from, and how long they take there.

use cachefit_model::cache::Outcome;
use cachefit_model::latency::{Fetches, Profile, Tier};
use cachefit_model::policy::Origins;
use cachefit_model::sampling::Rate;
use cachefit_model::slice::{Access, Kind, OscHits, Part};
use cachefit_model::totals::Traffic;
use cachefit_platform::Result;
use cachefit_platform::settings::Settings;

use super::census::{Census, Sum, Timed, WAYS, Way};
use crate::tape::Tape;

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
                tally.add(&part, &facts.traffic, |at| match outcomes[at] {
                    Outcome::Hit if dram_bytes > 0 => Tier::Dram,
                    _ if osc.is_some_and(|it| it.get(part.first + at)) => Tier::Osc,
                    _ => Tier::Origin,
                });
            }
        })?;
        let served = tally.served(settings.checks().0);
        if hits.is_some() && served.tiers.is_empty() {
            return Self::of((settings, origins), tape, None, dram_bytes);
        }
        Ok(served)
    }

    pub fn mean_ms(&self) -> f64 {
        self.tiers.iter().map(|(share, mean_ms)| share * mean_ms).sum()
    }
}

struct Tally<'a> {
    profiles: &'a [Profile],
    fastest: Tier,
    fetches: Fetches,
    /// A sample lacks a block's neighbours. There `reads` are first blocks, and the time of the `later`
    /// ones goes to the reads that are served like them.
    reads: Census,
    later: Census,
    blocks: Census,
}

impl<'a> Tally<'a> {
    fn new(profiles: &'a [Profile], fastest: Tier) -> Self {
        let [reads, later, blocks] = [profiles.len(); 3].map(Census::new);
        Self { profiles, fastest, fetches: Fetches::default(), reads, later, blocks }
    }

    /// A read goes by the slowest of its blocks, and pays one request for each run of them.
    fn add(&mut self, part: &Part<'_>, traffic: &Traffic, tier_at: impl Fn(usize) -> Tier) {
        part.forgotten.iter().for_each(|access| self.fetches.cancel(access.id));
        let (weight, is_exact) = (part.span.rate.weight(), part.span.rate == Rate::EXACT);
        let (mut reads, mut last) = (Vec::<Timed>::new(), None);
        for (at, &access) in part.accesses.iter().enumerate() {
            if access.kind() != Kind::Read {
                self.fetches.cancel(access.id);
                continue;
            }
            let tier = tier_at(at);
            let ([alone, further], is_in_run) =
                (self.block(part, access, tier), last == Some(tier));
            self.blocks.add(alone, weight);
            last = Some(tier);
            match reads.last_mut() {
                Some(read) if access.continues() && is_exact => {
                    read.way = read.way.min(alone.way);
                    read.takes_ms += if is_in_run { further } else { alone }.takes_ms;
                    read.at_best_ms += further.at_best_ms;
                }
                _ if access.continues() && !is_exact => self.later.add(further, weight),
                _ => reads.push(alone),
            }
        }
        reads.iter().for_each(|&read| self.reads.add(read, weight));
        self.blocks.true_count += traffic.block_reads.count;
        if is_exact {
            self.reads.true_count += reads.len() as f64;
        } else {
            self.reads.true_count += traffic.reads();
            self.later.true_count += traffic.block_reads.count - traffic.reads();
        }
    }

    /// A block alone, and what it adds to a request for the one before.
    fn block(&mut self, part: &Part<'_>, access: Access, tier: Tier) -> [Timed; 2] {
        let bytes = match self.fastest {
            // With no cache at all, a client fetches only the bytes that it wants.
            Tier::Origin => part.span.requested_of(access.size()),
            _ => access.size(),
        };
        let (origin, now_us) = (access.origin(), part.time_ms(access) * 1000);
        let [own_us, best_us] = [tier, self.fastest].map(|tier| {
            let [once, twice] =
                [bytes, 2 * bytes].map(|it| self.profiles[origin].mean_us(tier, it));
            [once, twice.saturating_sub(once)].map(u64::from)
        });
        let takes_us = self.fetches.read(access.id, now_us, tier, own_us[0], tier != self.fastest);
        let way = if takes_us > own_us[0] { Way::Waiting } else { tier.into() };
        [[takes_us, best_us[0]], [own_us[1], best_us[1]]].map(|both_us| {
            let [takes_ms, at_best_ms] = both_us.map(|it| it as f64 / 1000.0);
            Timed { origin, way, takes_ms, at_best_ms }
        })
    }

    /// The share `checked` of the hits waits for the origin, which the profiles spread over them all.
    fn served(&self, checked: f64) -> Served {
        let [reads, later, blocks] =
            [&self.reads, &self.later, &self.blocks].map(|it| it.of_all(self.fastest.into()));
        let (mut all, count) = (Served::default(), Sum::of(&reads).count);
        for ((reads, later), profile) in reads.iter().zip(later).zip(self.profiles) {
            let trip_ms = profile.at(Tier::Origin, 0).mean_ms;
            for ((way, sum), later) in WAYS.into_iter().zip(reads).zip(later) {
                let (share, total_ms) = (sum.count / count, sum.total_ms + later.total_ms);
                let checked = if way >= Way::Osc { checked } else { 0.0 };
                let own_ms = (total_ms / sum.count - checked * trip_ms).max(0.0);
                let both = [(checked * share, own_ms + trip_ms), ((1.0 - checked) * share, own_ms)];
                all.tiers.extend(both.into_iter().filter(|tier| tier.0 > 0.0));
                all.miss_share += if way == Way::Origin { share.max(0.0) } else { 0.0 };
            }
        }
        all.tiers.sort_by(|a, b| b.1.total_cmp(&a.1));
        // Rounding alone must not make a read of one block longer than that block.
        let ratio = (all.mean_ms() / Sum::of(&blocks).mean_ms() * 1e6).round() / 1e6;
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
