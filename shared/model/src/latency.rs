//! How long a read takes, by the block's size and the tier that serves it.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

use crate::packed::Packed;

crate::named_enum! {
    /// Where a read is served from.
    Tier {
        /// The DRAM cluster.
        Dram = "dram",
        /// The object-storage cache, or any object storage in the same region.
        Osc = "osc",
        /// The remote store.
        Origin = "origin",
    }
}

/// The latency measured for one object size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// The object size.
    pub bytes: u64,
    /// The mean.
    pub mean_ms: f64,
    /// The standard deviation.
    pub stddev_ms: f64,
}

/// Measurements for each tier of one route, by ascending size.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// From DRAM.
    pub dram: Vec<Measurement>,
    /// From object storage in the same region.
    pub osc: Vec<Measurement>,
    /// From the origin.
    pub origin: Vec<Measurement>,
}

impl Profile {
    /// The latency of `bytes` from `tier`, interpolated between measurements. Past the largest,
    /// the mean grows at the throughput seen over the upper three quarters of the measured range.
    #[inline]
    pub fn at(&self, tier: Tier, bytes: u64) -> Measurement {
        let points = match tier {
            Tier::Dram => &self.dram,
            Tier::Osc => &self.osc,
            Tier::Origin => &self.origin,
        };
        let (Some(first), Some(last)) = (points.first(), points.last()) else {
            return Measurement { bytes, mean_ms: 0.0, stddev_ms: 0.0 };
        };
        if bytes <= first.bytes || points.len() == 1 {
            return Measurement { bytes, ..*first };
        }
        let below = |bytes: u64| points.partition_point(|point| point.bytes < bytes).max(1) - 1;
        let (low, high) = if bytes > last.bytes {
            (&points[below(last.bytes / 4 + 1)], last)
        } else {
            let index = below(bytes);
            (&points[index], &points[index + 1])
        };
        let share = (bytes - low.bytes) as f64 / (high.bytes - low.bytes) as f64;
        let mean_ms = low.mean_ms + (high.mean_ms - low.mean_ms) * share;
        if bytes > last.bytes {
            return Measurement {
                bytes,
                mean_ms: mean_ms.max(last.mean_ms),
                stddev_ms: last.stddev_ms,
            };
        }
        Measurement {
            bytes,
            mean_ms,
            stddev_ms: low.stddev_ms + (high.stddev_ms - low.stddev_ms) * share,
        }
    }

    /// The mean of [`Profile::at`] in whole microseconds, whose sums are exact in any order.
    #[inline]
    pub fn mean_us(&self, tier: Tier, bytes: u64) -> u32 {
        (self.at(tier, bytes).mean_ms * 1000.0 + 0.5) as u32
    }
}

/// When each item's latest fetch completes.
#[derive(Clone, Debug, Default)]
pub struct Fetches {
    ready_us: Vec<u64>,
}

impl Fetches {
    /// Makes room for ids below `id_limit`.
    pub fn grow(&mut self, id_limit: usize) {
        self.ready_us.resize(id_limit, 0);
    }

    /// The latency of a read that `tier` would serve in `own_us`. A cached copy that is still
    /// being fetched cannot be read before it arrives. `fills` says that this read itself
    /// fetches the item into a faster tier.
    #[inline]
    pub fn read(&mut self, id: u32, now_us: u64, tier: Tier, own_us: u64, fills: bool) -> u64 {
        let ready_us = &mut self.ready_us[id as usize];
        let wait_us =
            select_unpredictable(tier == Tier::Origin, 0, ready_us.saturating_sub(now_us));
        let latency_us = own_us.max(wait_us);
        *ready_us = select_unpredictable(fills, now_us + latency_us, *ready_us);
        latency_us
    }

    /// The item is gone, so nobody waits for it.
    #[inline]
    pub fn cancel(&mut self, id: u32) {
        self.ready_us[id as usize] = 0;
    }

    /// Hints that the item is read soon.
    #[inline]
    pub fn prefetch(&self, id: u32) {
        crate::prefetch::prefetch(&self.ready_us, id as usize);
    }

    /// The fetches still under way at `now_us`: id and completion time.
    pub(crate) fn save(&self, now_us: u64) -> Packed<2> {
        let rows = self.ready_us.iter().enumerate().filter(|(_, ready_us)| **ready_us > now_us);
        Packed::new(rows.map(|(id, &ready_us)| [id as u64, ready_us]))
    }

    pub(crate) fn restore(saved: &Packed<2>, id_limit: usize) -> Self {
        let mut ready_us = vec![0; id_limit];
        saved.rows().for_each(|[id, ready]| ready_us[id as usize] = ready);
        Self { ready_us }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn latency_is_interpolated_and_extended_by_throughput() {
        let point = |bytes, mean_ms| Measurement { bytes, mean_ms, stddev_ms: 0.0 };
        let origin = vec![point(100, 10.0), point(200, 30.0), point(400, 40.0)];
        let profile = Profile { origin, ..Profile::default() };
        let means = [1, 150, 400, 700].map(|bytes| profile.at(Tier::Origin, bytes).mean_ms);
        // Past 400 bytes: (40 - 10) ms over (400 - 100) bytes.
        assert_eq!(means, [10.0, 20.0, 40.0, 70.0]);
    }
}
