//! What the advice means for whole requests, going by distributed traces.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The end-to-end latency of the traced requests with each cache.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct EndToEnd {
    /// What the goal asks of storage, in a few sentences.
    pub summary: String,
    /// Such as `p95=800ms`; null without one.
    pub goal: Option<String>,
    /// What the goal limits, such as `p95` or `mean`; without one, `p95`.
    pub measure: String,
    /// The highest mean latency of a whole read that meets the goal, if all reads change alike; null if none does, or any.
    pub highest_mean_read_ms: Option<f64>,
    /// Blocks to a read in the log.
    pub blocks_per_read: f64,
    /// How many times as long as one block a whole read takes, with the cluster in `steady_dram`.
    pub read_over_block: f64,
    /// The target for a block read, and the setting for a stack.
    pub latency_target_ms: Option<f64>,
    /// As traced, with no cache, with the object-storage cache, and with DRAM.
    pub cases: Vec<EndToEndCase>,
}

/// One kind of storage.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct EndToEndCase {
    /// `traced`, `no_cache`, `osc` or `dram`.
    pub name: String,
    /// Its DRAM nodes.
    pub dram_nodes: u32,
    /// The share of reads that go to the origin; null as traced.
    pub miss_share: Option<f64>,
    /// Of a whole read.
    pub mean_read_ms: f64,
    /// The median request.
    pub p50_ms: f64,
    /// The measure.
    pub latency_ms: f64,
    /// Null without a goal.
    pub meets_goal: Option<bool>,
}
