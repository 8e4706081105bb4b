//! What goes into a slicer, and what comes out.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::blocks::{BlockSize, MAX_BLOCKS};
use crate::sampling::Sampling;
use crate::slice::Slice;
use crate::totals::Traffic;

/// A workload beyond the stated limits.
#[derive(Debug, thiserror::Error)]
pub enum SliceError {
    /// One request covers too many blocks.
    #[error("one request covers {0} blocks, and the limit is {MAX_BLOCKS}; raise --block-size")]
    TooManyBlocks(u64),
    /// The objects add up to too much.
    #[error("the objects add up to more than 1 EiB; check the unit of the size column")]
    TooMuchData,
}

/// The settings that decide what a slice holds.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The size of an item.
    pub block_size: BlockSize,
    /// The length of a window.
    pub window_seconds: u64,
    /// How the rate is chosen.
    pub sampling: Sampling,
    /// Picks one sample of the many possible.
    pub seed: u64,
    /// The number of origins.
    pub origins: usize,
}

/// What only the slicer knows about a span.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpanFacts {
    /// The span's true traffic.
    pub traffic: Traffic,
    /// The smallest cache that would not have evicted anything so far.
    pub footprint_bytes: u64,
}

/// A slice, and the facts about each of its spans.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// What mini-caches replay.
    pub slice: Arc<Slice>,
    /// One for each span.
    pub facts: Vec<SpanFacts>,
}

impl Batch {
    /// The footprint at its end.
    #[doc(hidden)]
    pub fn footprint_bytes(&self) -> u64 {
        self.facts.last().map_or(0, |facts| facts.footprint_bytes)
    }
}

/// What bounds a slicer besides its shape.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// An item that has been idle for longer leaves the sample.
    pub idle_days: Option<u64>,
    /// With more items than this, it takes no further request.
    pub most_items: usize,
}

/// How the sample stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Sample {
    /// The share of items simulated now; 1 is exact.
    pub rate: f64,
    /// Items in the sample.
    pub items: u64,
    /// The mean item size, weighted by bytes.
    pub typical_item_bytes: f64,
    /// The smallest cache that would never have evicted anything.
    pub footprint_bytes: u64,
}
