//! The latency that clients would have seen: each read draws from a Gamma distribution with the
//! profile's mean and deviation for its size and tier.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use cachefit_model::latency::{Fetches, Profile, Tier};
use cachefit_model::slice::{Kind, Part, Slice};
use rand::{RngExt, SeedableRng};
use rand_distr::Gamma;
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};
use serde::Serialize;

/// Latencies are counted in buckets by their leading bits, so percentiles are within 0.4%.
const DROPPED_BITS: u32 = f32::MANTISSA_DIGITS - 1 - 7;

/// Per block read, in milliseconds.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// The mean.
    pub mean: f64,
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
}

/// The ways in which a read can be served: by each tier, and by the origin without any cache.
const WAYS: usize = 4;
const DIRECT: usize = 3;
/// The draws of this many accesses are kept for other strategies: 256 MiB of them at most.
const KEPT_ACCESSES: usize = 1 << 24;

/// By way and access: its latency in microseconds. Each way is drawn when it is first needed.
type SliceDraws = [OnceLock<Vec<u32>>; WAYS];

/// The random latencies of a tape. Strategies that serve a read alike get the same one, so they
/// differ only by what they do.
pub(super) struct Draws<'a> {
    profiles: &'a [Profile],
    seed: u64,
    /// By the number of accesses before the slice.
    kept: Mutex<HashMap<usize, Arc<SliceDraws>>>,
}

impl<'a> Draws<'a> {
    pub fn new(profiles: &'a [Profile], seed: u64) -> Self {
        Self { profiles, seed, kept: Mutex::default() }
    }

    fn of_slice(&self, accesses_before: usize) -> Arc<SliceDraws> {
        if accesses_before >= KEPT_ACCESSES {
            return Arc::default();
        }
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        kept.entry(accesses_before).or_default().clone()
    }

    #[cold]
    fn draw(&self, slice: &Slice, accesses_before: usize, way: usize) -> Vec<u32> {
        let tier = [Tier::Dram, Tier::Osc, Tier::Origin, Tier::Origin][way];
        let stream =
            SplitMix64::seed_from_u64((accesses_before * WAYS + way) as u64).random::<u64>();
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed ^ stream);
        let mut drawn_us = vec![0; slice.accesses.len()];
        for part in slice.parts() {
            for (access, drawn_us) in part.accesses.iter().zip(&mut drawn_us[part.first..]) {
                let bytes = if way == DIRECT {
                    part.span.requested_of(access.size())
                } else {
                    access.size()
                };
                let usual = self.profiles[access.origin()].at(tier, bytes);
                let scale = usual.stddev_ms.powi(2) / usual.mean_ms;
                let gamma = Gamma::new(usual.mean_ms / scale, scale);
                let drawn_ms = gamma.map_or(usual.mean_ms, |gamma| random.sample(gamma));
                *drawn_us = (drawn_ms * 1000.0) as u32;
            }
        }
        drawn_us
    }
}

pub(super) struct Meter<'a> {
    draws: &'a Draws<'a>,
    slice: Arc<Slice>,
    accesses_before: usize,
    drawn: Arc<SliceDraws>,
    /// Whether clients of the slice ask for whole blocks, so that a direct read is like a fetch.
    reads_whole_blocks: bool,
    pub fetches: Fetches,
    buckets: Vec<f64>,
    total_us: f64,
}

impl<'a> Meter<'a> {
    pub fn new(draws: &'a Draws<'a>) -> Self {
        Self {
            draws,
            slice: Arc::default(),
            accesses_before: 0,
            drawn: Arc::default(),
            reads_whole_blocks: false,
            fetches: Fetches::default(),
            buckets: vec![0.0; 1 << (31 - DROPPED_BITS)],
            total_us: 0.0,
        }
    }

    /// Comes before the accesses of each slice.
    pub fn load(&mut self, slice: &Arc<Slice>) {
        self.accesses_before += self.slice.accesses.len();
        self.drawn = if slice.accesses.is_empty() {
            Arc::default()
        } else {
            self.draws.of_slice(self.accesses_before)
        };
        self.reads_whole_blocks = slice.spans.iter().all(|span| span.requested_share == 1.0);
        self.slice = slice.clone();
        self.fetches.grow(slice.id_limit);
    }

    /// Takes note of the access at `index` in `part`. If it is a read, `tier` serves it, and `fills`
    /// says whether that fetches it into a faster one.
    #[inline(always)]
    pub fn note(&mut self, part: &Part<'_>, index: usize, tier: Tier, fills: bool) {
        let access = part.accesses[index];
        if let Some(ahead) = part.ahead(index) {
            self.fetches.prefetch(ahead.id);
        }
        if access.kind() != Kind::Read {
            return self.fetches.cancel(access.id);
        }
        let is_direct = (tier == Tier::Origin) & !fills & !self.reads_whole_blocks;
        let way = if is_direct { DIRECT } else { tier as usize };
        let drawn_us =
            self.drawn[way].get_or_init(|| self.draws.draw(&self.slice, self.accesses_before, way));
        let (own_us, now_us) =
            (u64::from(drawn_us[part.first + index]), part.time_ms(access) * 1000);
        let latency_us = self.fetches.read(access.id, now_us, tier, own_us, fills) as i64 as f32;
        let weight = part.span.rate.weight();
        self.buckets[(latency_us.to_bits() >> DROPPED_BITS) as usize] += weight;
        self.total_us += f64::from(latency_us) * weight;
    }

    pub fn latency(&self) -> Latency {
        let reads: f64 = self.buckets.iter().sum();
        let percentile = |share: f64| {
            let mut below = 0.0;
            let bucket = self.buckets.iter().position(|count| {
                below += count;
                below >= share * reads
            });
            f64::from(f32::from_bits(
                (bucket.unwrap_or(0) as u32) << DROPPED_BITS | 1 << (DROPPED_BITS - 1),
            )) / 1000.0
        };
        match reads {
            0.0 => Latency::default(),
            _ => Latency {
                mean: self.total_us / reads / 1000.0,
                p50: percentile(0.5),
                p90: percentile(0.9),
                p99: percentile(0.99),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use cachefit_model::latency::Measurement;
    use cachefit_model::slice::{Access, Span};

    use super::*;
    use crate::testing::part_of;

    #[test]
    fn a_gamma_whose_deviation_is_its_mean_has_the_percentiles_of_an_exponential() {
        let profiles = [Profile {
            origin: vec![Measurement { bytes: 1, mean_ms: 100.0, stddev_ms: 100.0 }],
            ..Profile::default()
        }];
        let accesses = vec![Access::new(Kind::Read, 0, 1, 0); 200_000];
        let spans = vec![Span { len: accesses.len(), ..*part_of(&[]).span }];
        let slice = Arc::new(Slice { window_seconds: 1, id_limit: 1, spans, accesses });
        let draws = Draws::new(&profiles, 1);
        let (mut meter, part) = (Meter::new(&draws), part_of(&slice.accesses));
        meter.load(&slice);
        (0..200_000).for_each(|index| meter.note(&part, index, Tier::Origin, false));
        let Latency { mean, p50, p90, p99 } = meter.latency();
        for (found, expected) in [(mean, 100.0), (p50, 69.3), (p90, 230.3), (p99, 460.5)] {
            assert!((found / expected - 1.0).abs() < 0.02, "{found} against {expected}");
        }
    }
}
