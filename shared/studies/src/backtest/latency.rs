//! The latency that clients would have seen: each read draws from a Gamma distribution with the
//! profile's mean and deviation for its size and tier.

use cachefit_model::latency::{Fetches, Profile, Tier};
use cachefit_model::slice::{Kind, Part};
use rand::{RngExt, SeedableRng};
use rand_distr::Gamma;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

/// Latencies are counted in buckets by their leading bits, so percentiles are within 0.4%.
const DROPPED_BITS: u32 = f32::MANTISSA_DIGITS - 1 - 7;

const LOOK_AHEAD: usize = 8;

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

pub(super) struct Meter<'a> {
    profiles: &'a [Profile],
    random: Xoshiro256PlusPlus,
    pub fetches: Fetches,
    buckets: Vec<f64>,
    total_us: f64,
}

impl<'a> Meter<'a> {
    pub fn new(profiles: &'a [Profile], seed: u64) -> Self {
        let (random, buckets) =
            (Xoshiro256PlusPlus::seed_from_u64(seed), vec![0.0; 1 << (31 - DROPPED_BITS)]);
        Self { profiles, random, fetches: Fetches::default(), buckets, total_us: 0.0 }
    }

    /// Takes note of the access at `index` in `part`. If it is a read, `tier` serves it, and `fills` says whether that
    /// fetches it into a faster one.
    pub fn note(&mut self, part: &Part<'_>, index: usize, tier: Tier, fills: bool) {
        let access = part.accesses[index];
        if let Some(ahead) = part.accesses.get(index + LOOK_AHEAD) {
            self.fetches.prefetch(ahead.id);
        }
        if access.kind() != Kind::Read {
            return self.fetches.cancel(access.id);
        }
        let direct = tier == Tier::Origin && !fills;
        let bytes = if direct { part.span.requested_of(access.size()) } else { access.size() };
        let usual = self.profiles[access.origin()].at(tier, bytes);
        let scale = usual.stddev_ms.powi(2) / usual.mean_ms;
        let drawn_ms = Gamma::new(usual.mean_ms / scale, scale)
            .map_or(usual.mean_ms, |gamma| self.random.sample(gamma));
        let now_us = (part.start_ms + u64::from(access.offset_ms)) * 1000;
        let latency_us =
            self.fetches.read(access.id, now_us, tier, (drawn_ms * 1000.0) as u64, fills) as f32;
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
    use cachefit_model::slice::Access;

    use super::*;
    use crate::testing::part_of;

    #[test]
    fn a_gamma_whose_deviation_is_its_mean_has_the_percentiles_of_an_exponential() {
        let profiles = [Profile {
            origin: vec![Measurement { bytes: 1, mean_ms: 100.0, stddev_ms: 100.0 }],
            ..Profile::default()
        }];
        let (mut meter, reads) = (Meter::new(&profiles, 1), [Access::new(Kind::Read, 0, 1, 0)]);
        let part = part_of(&reads);
        meter.fetches.grow(1);
        (0..200_000).for_each(|_| meter.note(&part, 0, Tier::Origin, false));
        let Latency { mean, p50, p90, p99 } = meter.latency();
        for (found, expected) in [(mean, 100.0), (p50, 69.3), (p90, 230.3), (p99, 460.5)] {
            assert!((found / expected - 1.0).abs() < 0.02, "{found} against {expected}");
        }
    }
}
