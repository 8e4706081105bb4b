//! Re-reads and occupancy by idle age: every TTL cache at once.
//!
//! A TTL cache hits exactly when the item's idle age is within the TTL, and holds exactly the
//! items younger than that. So one table by age gives the miss, byte and occupancy curves over
//! TTL (the paper's appendix B). Ages count whole windows, in the buckets of
//! [`crate::grid::age_edges`].

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::packed::Packed;
use crate::prefetch::prefetch;
use crate::slice::{Access, CLASSES, Kind, Part};
use crate::totals::{Flow, fold};

/// What happened to the items of one class while they were in one age bucket.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgeCell {
    /// Bytes times the time they spent here.
    pub byte_seconds: f64,
    /// The sum of the squared bytes of each re-read, which says how noisy their sum is.
    pub reread_squares: f64,
    /// Bytes deleted or overwritten.
    pub dropped_bytes: f64,
}

/// The table, summed over windows with some weights.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AgeSums {
    /// Reads of items never seen before, by origin.
    pub first_reads: Vec<Flow>,
    /// By age bucket, then class. It has as many buckets as the log is old.
    pub cells: Vec<[AgeCell; CLASSES]>,
    /// Re-reads by age bucket, then class, then origin.
    pub rereads: Vec<Flow>,
}

impl AgeSums {
    pub(crate) fn none(origins: usize) -> Self {
        Self { first_reads: vec![Flow::default(); origins], ..Self::default() }
    }

    fn resize(&mut self, buckets: usize) {
        self.cells.resize(buckets, Default::default());
        self.rereads.resize(buckets * CLASSES * self.first_reads.len(), Flow::default());
    }

    /// What keeping everything takes.
    pub(crate) fn byte_seconds(&self) -> f64 {
        self.cells.as_flattened().iter().map(|cell| cell.byte_seconds).sum()
    }

    /// The re-reads in one cell, by origin.
    pub(crate) fn rereads(&self, bucket: usize, class: usize) -> &[Flow] {
        let origins = self.first_reads.len();
        &self.rereads[(bucket * CLASSES + class) * origins..][..origins]
    }

    /// Ages these sums by `keep` and adds one more window.
    pub(crate) fn fold(&mut self, keep: f64, window: &Self) {
        self.resize(window.cells.len());
        for (sum, fresh) in
            self.cells.as_flattened_mut().iter_mut().zip(window.cells.as_flattened())
        {
            fold(&mut sum.byte_seconds, keep, fresh.byte_seconds.max(0.0));
            fold(&mut sum.reread_squares, keep, fresh.reread_squares);
            fold(&mut sum.dropped_bytes, keep, fresh.dropped_bytes);
        }
        self.rereads
            .iter_mut()
            .zip(&window.rereads)
            .for_each(|(sum, fresh)| sum.fold(keep, *fresh));
        self.first_reads
            .iter_mut()
            .zip(&window.first_reads)
            .for_each(|(sum, fresh)| sum.fold(keep, *fresh));
    }
}

/// Follows the idle age of every sampled item.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ages {
    window_seconds: u64,
    edges: Vec<u64>,
    /// The open window, counted from 1.
    now: u64,
    weight: f64,
    /// By id: the window of last use above 3 bits of class, or 0.
    #[serde(with = "stamps")]
    stamps: Vec<u32>,
    /// Sampled bytes by window of last use and class.
    #[serde(with = "cohorts")]
    cohorts: Vec<[u64; CLASSES]>,
    /// Sampled bytes by age bucket and class.
    occupancy: Vec<[u64; CLASSES]>,
    /// The open window's table.
    pub open: AgeSums,
}

impl Ages {
    pub fn new(window_seconds: u64, origins: usize) -> Self {
        let mut ages = Self {
            window_seconds,
            edges: crate::grid::age_edges(window_seconds),
            now: 0,
            weight: 1.0,
            stamps: Vec::new(),
            cohorts: vec![[0; CLASSES]],
            occupancy: Vec::new(),
            open: AgeSums::none(origins),
        };
        ages.next_window();
        ages
    }

    pub fn grow(&mut self, id_limit: usize) {
        self.stamps.resize(id_limit, 0);
    }

    /// The bucket of an age. The last one has no upper end.
    #[inline]
    fn bucket(&self, age: u64) -> usize {
        self.edges.partition_point(|&edge| edge <= age).min(self.edges.len() - 1)
    }

    /// Real bytes by age bucket and class, now.
    pub fn occupancy(&self) -> Vec<[f64; CLASSES]> {
        self.occupancy
            .iter()
            .map(|classes| classes.map(|bytes| bytes as f64 * self.weight))
            .collect()
    }

    /// Opens the next window: every item is one window older.
    pub fn next_window(&mut self) {
        self.now += 1;
        self.cohorts.push([0; CLASSES]);
        let buckets = self.bucket(self.now - 1) + 1;
        self.occupancy.resize(buckets, [0; CLASSES]);
        for (younger, &edge) in self.edges[..buckets - 1].iter().enumerate() {
            for (class, &bytes) in self.cohorts[(self.now - edge) as usize].iter().enumerate() {
                self.occupancy[younger][class] -= bytes;
                self.occupancy[younger + 1][class] += bytes;
            }
        }
        self.open.resize(buckets);
        self.open.first_reads.fill(Flow::default());
        self.open.rereads.fill(Flow::default());
        // Everything is taken to stay for the whole window; an item that leaves takes the rest back.
        let seconds = self.window_seconds as f64 * self.weight;
        for (cell, &bytes) in
            self.open.cells.as_flattened_mut().iter_mut().zip(self.occupancy.as_flattened())
        {
            *cell = AgeCell { byte_seconds: bytes as f64 * seconds, ..AgeCell::default() };
        }
    }

    pub fn replay(&mut self, part: &Part<'_>) {
        for &access in part.forgotten {
            self.take(access);
        }
        self.weight = part.span.rate.weight();
        let origins = self.open.first_reads.len();
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(ahead) = part.ahead(index) {
                prefetch(&self.stamps, ahead.id as usize);
            }
            let bytes = access.size() as f64 * self.weight;
            let rest_of_window =
                bytes * (self.window_seconds as f64 - f64::from(access.offset_ms) / 1000.0);
            if let Some((bucket, class)) = self.take(access) {
                let cell = &mut self.open.cells[bucket][class];
                cell.byte_seconds -= rest_of_window;
                if access.kind() == Kind::Read {
                    cell.reread_squares += bytes * bytes;
                    let at = (bucket * CLASSES + class) * origins + access.origin();
                    self.open.rereads[at].add_one(access.size(), self.weight);
                } else {
                    cell.dropped_bytes += bytes;
                }
            } else if access.kind() == Kind::Read {
                self.open.first_reads[access.origin()].add_one(access.size(), self.weight);
            }
            if access.kind() != Kind::Drop {
                self.stamps[access.id as usize] = (self.now << 3) as u32 | access.class() as u32;
                self.cohorts[self.now as usize][access.class()] += access.size();
                self.occupancy[0][access.class()] += access.size();
                self.open.cells[0][access.class()].byte_seconds += rest_of_window;
            }
        }
    }

    /// Takes the item out of its cohort, and returns the bucket and class that it was in.
    #[inline]
    fn take(&mut self, access: Access) -> Option<(usize, usize)> {
        let stamp = std::mem::take(&mut self.stamps[access.id as usize]) as usize;
        (stamp != 0).then(|| {
            let (window, class) = (stamp >> 3, stamp & 7);
            let bucket = self.bucket(self.now - window as u64);
            self.cohorts[window][class] -= access.size();
            self.occupancy[bucket][class] -= access.size();
            (bucket, class)
        })
    }
}

mod stamps {
    use super::{Deserialize, Packed, Serialize};

    pub fn serialize<S: serde::Serializer>(stamps: &[u32], out: S) -> Result<S::Ok, S::Error> {
        Packed::new(stamps.iter().map(|&stamp| [stamp.into()])).serialize(out)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Vec<u32>, D::Error> {
        Ok(Packed::deserialize(source)?.rows().map(|[stamp]| stamp as u32).collect())
    }
}

/// Only cohorts that still have an item are stored, so the file does not grow with time.
mod cohorts {
    use super::{BTreeMap, CLASSES, Deserialize, Serialize};

    type Cohort = [u64; CLASSES];

    pub fn serialize<S: serde::Serializer>(cohorts: &[Cohort], out: S) -> Result<S::Ok, S::Error> {
        let live = cohorts.iter().enumerate().filter(|(_, cohort)| **cohort != [0; CLASSES]);
        (cohorts.len(), live.collect::<BTreeMap<_, _>>()).serialize(out)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(
        source: D,
    ) -> Result<Vec<Cohort>, D::Error> {
        let (len, live) = <(usize, BTreeMap<usize, Cohort>)>::deserialize(source)?;
        Ok((0..len).map(|window| live.get(&window).copied().unwrap_or_default()).collect())
    }
}
