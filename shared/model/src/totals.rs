//! Exact, unsampled counts of what clients asked for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// An exact number of events, and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count(pub u64, pub u64);

impl Count {
    #[inline]
    pub(crate) fn add(&mut self, other: Self) {
        *self = Self(self.0 + other.0, self.1.saturating_add(other.1));
    }
}

impl From<Count> for Flow {
    #[inline]
    fn from(Count(count, bytes): Count) -> Self {
        Self { count: count as f64, bytes: bytes as f64 }
    }
}

/// A number of events and their bytes, scaled or weighted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Flow {
    /// Requests or blocks.
    pub count: f64,
    /// Their bytes.
    pub bytes: f64,
}

impl Flow {
    #[inline]
    pub(crate) fn add(&mut self, other: Self, weight: f64) {
        self.count += other.count * weight;
        self.bytes += other.bytes * weight;
    }

    /// Counts one event that stands for `weight`.
    #[inline]
    pub fn add_one(&mut self, bytes: u64, weight: f64) {
        self.add(Self { count: 1.0, bytes: bytes as f64 }, weight);
    }

    #[inline]
    pub(crate) fn times(self, factor: f64) -> Self {
        Self { count: self.count * factor, bytes: self.bytes * factor }
    }

    /// Ages this sum by `keep` and adds `fresh`.
    #[inline]
    pub(crate) fn fold(&mut self, keep: f64, fresh: Self) {
        fold(&mut self.count, keep, fresh.count);
        fold(&mut self.bytes, keep, fresh.bytes);
    }
}

impl std::iter::Sum for Flow {
    fn sum<I: Iterator<Item = Self>>(flows: I) -> Self {
        flows.fold(Self::default(), |mut sum, flow| {
            sum.add(flow, 1.0);
            sum
        })
    }
}

/// Ages `sum` by `keep` and adds `fresh`. Sums stop short of subnormal numbers, which are slow.
#[inline]
pub(crate) fn fold(sum: &mut f64, keep: f64, fresh: f64) {
    *sum = if sum.abs() < 1e-100 { fresh } else { *sum * keep + fresh };
}

/// The traffic of some period, before sampling.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    /// GETs and the bytes that they asked for, by origin.
    pub gets: Vec<Flow>,
    /// Blocks read.
    pub block_reads: Flow,
    /// Blocks written.
    pub block_writes: Flow,
}

impl Traffic {
    /// No traffic to any of `origins`.
    pub fn none(origins: usize) -> Self {
        Self { gets: vec![Flow::default(); origins], ..Self::default() }
    }

    /// About how many GETs read any block.
    #[doc(hidden)]
    pub fn reads(&self) -> f64 {
        let (gets, blocks) =
            (self.gets.iter().map(|gets| gets.count).sum::<f64>(), self.block_reads.count);
        if gets > 0.0 { gets.min(blocks) } else { blocks }
    }

    /// Adjacent blocks are one request, so on average a block bears this share of a fee.
    pub(crate) fn requests_per_block(&self) -> f64 {
        if self.block_reads.count > 0.0 { self.reads() / self.block_reads.count } else { 1.0 }
    }

    /// Ages these sums by `keep` and adds `fresh`.
    pub fn fold(&mut self, keep: f64, fresh: &Self) {
        for (sum, gets) in self.gets.iter_mut().zip(&fresh.gets) {
            sum.fold(keep, *gets);
        }
        self.block_reads.fold(keep, fresh.block_reads);
        self.block_writes.fold(keep, fresh.block_writes);
    }
}

/// What has been replayed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Replayed {
    /// Successful reads.
    pub gets: u64,
    /// Writes through the cache.
    pub puts: u64,
    /// Deletes and lifecycle expiries.
    pub deletes: u64,
    /// Server-side copies, and writes by excluded clients.
    pub invalidations: u64,
    /// Bytes that the reads asked for.
    pub bytes_requested: u64,
    /// Blocks that the reads overlap.
    pub block_reads: u64,
    /// Ranged reads whose offset the log does not give, and which are placed by a guess.
    pub gets_without_offset: u64,
    /// Bytes that those reads asked for.
    pub bytes_without_offset: u64,
    /// Reads of objects whose size the log does not give.
    pub gets_without_size: u64,
    /// The time of the first request, in microseconds since the Unix epoch.
    pub first_time_us: Option<u64>,
    /// The time of the last request.
    pub last_time_us: Option<u64>,
}

/// `part / whole`, at most one, and zero if there is no whole.
pub(crate) fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).min(1.0) } else { 0.0 }
}
