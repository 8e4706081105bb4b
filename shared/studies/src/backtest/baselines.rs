//! Strategies that run no ordinary object-storage cache: the optimum, replication and DRAM alone.

use std::sync::Arc;

use cachefit_model::advisor::Step;
use cachefit_model::latency::Tier;
use cachefit_model::prefetch_ahead;
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::rules::dram;
use cachefit_model::runs::{Runs, Source};
use cachefit_model::slice::{Access, Kind, Part, Slice};
use cachefit_model::totals::{Flow, Traffic};

use super::cluster::Cluster;
use super::latency::Meter;
use super::player::Player;
use super::stage::Stage;

/// The first block of a request bears its fee.
fn one(access: Access) -> Flow {
    Flow { count: f64::from(u8::from(!access.continues())), bytes: access.size() as f64 }
}

/// The offline optimum: between two uses of a block it pays for storage or for a fetch, whichever
/// is less, and it keeps nothing after the last. Under write-back it may also keep a written block
/// from its last use until it is replaced, to save its upload.
pub(super) struct Oracle<'a> {
    prices: &'a Prices,
    last_use_ms: Vec<Option<u64>>,
    /// By id; empty under write-through.
    is_written: Vec<bool>,
    writes_back: bool,
    bill: Bill,
    pub meter: Meter<'a>,
}

impl<'a> Oracle<'a> {
    pub fn new(stage: &'a Stage<'_>) -> Self {
        Self {
            prices: &stage.prices,
            last_use_ms: Vec::new(),
            is_written: Vec::new(),
            writes_back: stage.origins.write_back,
            bill: Bill::default(),
            meter: stage.meter(),
        }
    }
}

impl Player for Oracle<'_> {
    fn load(&mut self, slice: &Arc<Slice>) {
        self.last_use_ms.resize(slice.id_limit, None);
        self.is_written.resize(if self.writes_back { slice.id_limit } else { 0 }, false);
        self.meter.load(slice);
    }

    fn span(&mut self, part: &Part<'_>) {
        part.forgotten.iter().for_each(|access| self.last_use_ms[access.id as usize] = None);
        for (index, &access) in part.accesses.iter().enumerate() {
            prefetch_ahead(&self.last_use_ms, part, index);
            let now_ms = part.time_ms(access);
            let last_use_ms = std::mem::replace(
                &mut self.last_use_ms[access.id as usize],
                (access.kind() != Kind::Drop).then_some(now_ms),
            );
            let fetch = self.prices.origins[access.origin()].fetch(one(access));
            let keep = last_use_ms.map(|since_ms| {
                self.prices.cache(
                    access.size() as f64 * (now_ms - since_ms) as f64 / 1000.0,
                    0.0,
                    0.0,
                )
            });
            if let Some(is_written) = self.is_written.get_mut(access.id as usize) {
                let credit = self.prices.origins[access.origin()]
                    .upload(Flow { count: 1.0, ..one(access) })
                    .times(-1.0);
                let gain = keep.map(|keep| keep + credit).filter(|gain| gain.total_usd < 0.0);
                if let Some(gain) = gain.filter(|_| *is_written && access.kind() == Kind::Drop) {
                    self.bill = self.bill + gain.times(part.span.rate.weight());
                }
                *is_written = access.kind() == Kind::Write
                    || (*is_written && keep.is_some() && access.kind() == Kind::Read);
            }
            let keep = keep.filter(|keep| keep.total_usd <= fetch.total_usd);
            if access.kind() == Kind::Read {
                self.bill = self.bill + keep.unwrap_or(fetch).times(part.span.rate.weight());
            }
            self.meter.note(
                part,
                index,
                if keep.is_some() { Tier::Osc } else { Tier::Origin },
                keep.is_none(),
            );
        }
    }

    fn end_window(&mut self, _: u64, _: &Traffic) -> Bill {
        std::mem::take(&mut self.bill)
    }
}

/// A full copy of the data set. A log shows only data that is used, so each new block stands for
/// its share of dark data too. A block is copied when first seen, and kept until it is deleted or
/// its retention ends; one that is read after that counts as new.
pub(super) struct Replica<'a> {
    stage: &'a Stage<'a>,
    copied_ms: Vec<Option<u64>>,
    bill: Bill,
    /// Changes to the bytes stored, by the window in which they happen.
    changes: std::collections::BTreeMap<u64, Change>,
    stored_bytes: f64,
    now_ms: u64,
    pub meter: Meter<'a>,
}

/// Bytes added, and the sum of those times when, in seconds since the log began.
#[derive(Clone, Copy, Default)]
struct Change {
    bytes: f64,
    byte_seconds: f64,
}

impl<'a> Replica<'a> {
    pub fn new(stage: &'a Stage<'a>) -> Self {
        let (copied_ms, bill, changes) = Default::default();
        Self {
            stage,
            copied_ms,
            bill,
            changes,
            stored_bytes: 0.0,
            now_ms: stage.tape.period_ms().0,
            meter: stage.meter(),
        }
    }

    fn seconds(&self, time_ms: u64) -> f64 {
        (time_ms - self.stage.tape.period_ms().0) as f64 / 1000.0
    }

    /// Stores `bytes` more from `from_ms` until `until_ms`.
    fn keep(&mut self, bytes: f64, from_ms: u64, until_ms: u64) {
        for (at_ms, bytes) in [(from_ms, bytes), (until_ms, -bytes)] {
            if at_ms < self.stage.tape.period_ms().1 {
                let seconds = self.seconds(at_ms);
                let change =
                    self.changes.entry(at_ms / (self.stage.settings.window.0 * 1000)).or_default();
                change.bytes += bytes;
                change.byte_seconds += bytes * seconds;
            }
        }
    }
}

impl Player for Replica<'_> {
    fn load(&mut self, slice: &Arc<Slice>) {
        self.copied_ms.resize(slice.id_limit, None);
        self.meter.load(slice);
    }

    fn span(&mut self, part: &Part<'_>) {
        let Stage { settings, prices, origins, .. } = self.stage;
        let (weight, retention_ms) = (
            part.span.rate.weight() / (1.0 - settings.dark_data_share),
            settings.retention.0 * 1000,
        );
        part.forgotten.iter().for_each(|access| self.copied_ms[access.id as usize] = None);
        for (index, &access) in part.accesses.iter().enumerate() {
            prefetch_ahead(&self.copied_ms, part, index);
            let (now_ms, bytes) = (part.time_ms(access), access.size() as f64 * weight);
            let expires_ms = self.copied_ms[access.id as usize]
                .map(|copied_ms| copied_ms + retention_ms)
                .filter(|&end_ms| end_ms > now_ms);
            match (access.kind(), expires_ms) {
                (Kind::Drop, _) => {
                    self.copied_ms[access.id as usize] = None;
                    self.keep(-bytes, now_ms, expires_ms.unwrap_or(now_ms));
                }
                (_, Some(_)) => {}
                (kind, None) => {
                    self.copied_ms[access.id as usize] = Some(now_ms);
                    self.keep(bytes, now_ms, now_ms + retention_ms);
                    // What clients write they have already, but not the dark data that goes with it.
                    let fetched =
                        weight * if kind == Kind::Write { settings.dark_data_share } else { 1.0 };
                    self.bill = self.bill
                        + origins.prices[access.origin()].fetch(one(access)).times(fetched)
                        + prices.cache(0.0, 0.0, weight * one(access).count);
                }
            }
            self.meter.note(part, index, Tier::Osc, false);
        }
    }

    fn end_window(&mut self, end_ms: u64, traffic: &Traffic) -> Bill {
        let Change { bytes, byte_seconds: timed } = self
            .changes
            .remove(&(self.now_ms / (self.stage.settings.window.0 * 1000)))
            .unwrap_or_default();
        let (start, end) = (self.seconds(self.now_ms), self.seconds(end_ms));
        let byte_seconds = self.stored_bytes * (end - start) + bytes * end - timed;
        (self.stored_bytes, self.now_ms) = (self.stored_bytes + bytes, end_ms);
        let gets = traffic.gets.iter().map(|gets| gets.count).sum();
        std::mem::take(&mut self.bill) + self.stage.prices.cache(byte_seconds.max(0.0), gets, 0.0)
    }
}

/// The paper's ECPC: an elastic DRAM cluster of at least one node, sized by the paper's rule at
/// the price of DRAM. Its nodes are the storage part of its bill.
pub(super) struct DramOnly<'a> {
    prices: &'a Prices,
    steps: &'a [Step],
    size: dram::Cluster,
    cluster: Cluster<'a>,
    misses: Vec<Flow>,
    runs: Runs,
    pub meter: Meter<'a>,
}

impl<'a> DramOnly<'a> {
    pub fn new(stage: &'a Stage<'_>, steps: &'a [Step]) -> Self {
        let misses = vec![Flow::default(); stage.prices.origins.len()];
        Self {
            prices: &stage.prices,
            steps,
            size: dram::Cluster::default(),
            cluster: stage.cluster(),
            misses,
            runs: Runs::default(),
            meter: stage.meter(),
        }
    }
}

impl Player for DramOnly<'_> {
    fn load(&mut self, slice: &Arc<Slice>) {
        self.cluster.grow(slice.id_limit);
        self.meter.load(slice);
    }

    fn begin_window(&mut self, index: usize, start_ms: u64) {
        let bytes = index
            .checked_sub(1)
            .and_then(|closed| self.steps.get(closed))
            .map_or(0, |step| step.osc_size_bytes);
        self.size = self.size.after(
            u32::try_from(bytes.div_ceil(self.prices.dram_node_bytes)).unwrap_or(u32::MAX).max(1),
        );
        self.cluster.scale(self.size.nodes, start_ms, |_| Vec::new());
    }

    fn span(&mut self, part: &Part<'_>) {
        self.cluster.begin(part);
        for (index, &access) in part.accesses.iter().enumerate() {
            if let Some(ahead) = part.ahead(index) {
                self.cluster.prefetch(ahead);
            }
            let hit = self.cluster.hits(part, access);
            if access.kind() == Kind::Read {
                self.runs.note(access, Source::of(hit), part.span.rate);
            }
            if !hit && access.kind() == Kind::Read {
                self.misses[access.origin()].add_one(access.size(), part.span.rate.weight());
            }
            self.meter.note(part, index, if hit { Tier::Dram } else { Tier::Origin }, !hit);
        }
    }

    fn end_window(&mut self, end_ms: u64, _: &Traffic) -> Bill {
        let bill = std::mem::take(&mut self.runs).fetches(self.prices, &self.misses)
            + Bill::new(0.0, self.cluster.bill_until(end_ms), 0.0);
        self.misses.fill(Flow::default());
        bill
    }
}
