//! The result for one strategy.

use cachefit_model::advisor::Step;
use cachefit_model::forecast::ForecastError;
use cachefit_model::osc::Control;
use cachefit_model::prices::Bill;
use serde::Serialize;

use super::latency::Latency;
use super::player::CostSoFar;

/// How one strategy did.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Egress, storage and requests, from the first record to the last.
    #[serde(flatten)]
    pub bill: Bill,
    /// Not in the total: the nodes that the rule ran for a latency target.
    pub dram_usd: f64,
    /// Not in the total: running cachefit, by a rule of thumb.
    pub analysis_usd: f64,
    /// What clients would have waited.
    pub latency_ms: Latency,
    /// Garbage per live byte.
    pub garbage_share: f64,
    /// The control of a fixed strategy; for a rule, the one that it gave last.
    pub control: Option<Control>,
    /// Under `adaptive-ttl`: the DRAM nodes that its virtual cache would fill at the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub virtual_cache_nodes: Option<u64>,
    /// The total at about 60 times.
    pub cost_over_time: Vec<CostSoFar>,
    /// A rule's decisions, thinned.
    pub timeline: Vec<Step>,
    #[serde(skip)]
    pub(super) forecast_errors: Vec<ForecastError>,
}
