//! The DRAM cluster for a whole period, where [`super::dram`] sizes it for the next window.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::dram::{LatencyCurve, Pool};
use crate::advisor::Step;
use crate::minicache::latency::Latencies;
use crate::slicer::Batch;

/// The latencies of all windows together, and what each asked for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Steady {
    pool: Pool,
    /// Windows by the nodes that they were given.
    windows: BTreeMap<u32, u64>,
}

impl Steady {
    /// Takes in the latency sums of a batch, as [`crate::advisor::Advisor::observe_latency`] does.
    pub fn add(
        &mut self,
        batch: &Batch,
        sums: &[Vec<Latencies>],
        nodes_for: impl Fn(u64) -> Vec<u32>,
    ) {
        Pool::of_spans(batch, sums, nodes_for).for_each(|(_, pool)| self.pool.add(&pool));
    }

    /// Counts the nodes of `step` for so many `windows`.
    pub fn count(&mut self, step: &Step, windows: u64) {
        *self.windows.entry(step.dram_nodes).or_default() += windows;
    }

    /// Mean latency by cluster size, once there has been a read.
    pub fn curve(&self) -> Option<LatencyCurve> {
        self.pool.has_reads().then(|| self.pool.curve())
    }

    /// Each cluster size that a window was given, ascending, with its share of the windows.
    pub fn shares(&self) -> Vec<(u32, f64)> {
        let all: u64 = self.windows.values().sum();
        self.windows.iter().map(|(&nodes, &windows)| (nodes, windows as f64 / all as f64)).collect()
    }
}
