//! Checks with the origin, by which a cache learns whether its copy is still current.
//!
//! A checked read pays the origin's request fee whether it hits, misses or meets no cache. So the
//! rules decide at prices without that fee, and every bill gets it back as a constant.

use serde::{Deserialize, Serialize};

use crate::latency::{Profile, Tier};
use crate::prices::{Bill, Prices};
use crate::totals::Flow;

/// The share of reads that a cache checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checks(pub f64);

impl Checks {
    /// `prices` with only that part of the origins' GET fees which a hit avoids.
    pub fn avoidable(self, mut prices: Prices) -> Prices {
        prices.origins.iter_mut().for_each(|origin| origin.get_per_1000 *= 1.0 - self.0);
        prices
    }

    /// The other part, for `gets` by origin.
    pub fn unavoidable(self, prices: &Prices, gets: &[Flow]) -> Bill {
        Bill::new(0.0, 0.0, prices.fetch(gets).requests_usd * self.0)
    }

    /// `profile` with the check before each hit. It takes as long as the origin's smallest read. A
    /// miss needs none, since the fetch tells the same.
    pub fn slow_down(self, mut profile: Profile) -> Profile {
        let (check, share) = (profile.at(Tier::Origin, 0), self.0);
        let variance = share * (check.stddev_ms.powi(2) + (1.0 - share) * check.mean_ms.powi(2));
        for hit in profile.dram.iter_mut().chain(&mut profile.osc).filter(|_| share > 0.0) {
            hit.mean_ms += share * check.mean_ms;
            hit.stddev_ms = (hit.stddev_ms.powi(2) + variance).sqrt();
        }
        profile
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::latency::Measurement;

    #[test]
    fn a_check_slows_hits_and_not_misses() {
        let at = |bytes, mean_ms| Measurement { bytes, mean_ms, stddev_ms: 0.0 };
        let origin = vec![at(1, 100.0), at(1000, 300.0)];
        let profile = Profile { dram: vec![at(1, 1.0)], osc: vec![at(1, 20.0)], origin };
        let half = Checks(0.5).slow_down(profile);
        let means = [Tier::Dram, Tier::Osc, Tier::Origin].map(|tier| half.at(tier, 1000).mean_ms);
        assert_eq!((means, half.at(Tier::Osc, 1).stddev_ms), ([51.0, 70.0, 300.0], 50.0));
    }
}
