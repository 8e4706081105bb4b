//! The optimizer's payload. It answers with [`crate::output::Advice`].

use cachefit_model::checks::Checks;
use cachefit_model::forecast::ForecastError;
use cachefit_model::placing::Doubt;
use cachefit_model::rules::dram::{LatencyCurve, LatencyEvidence};
use cachefit_model::rules::{Evidence, Terms};
use cachefit_model::slicer::Sample;
use cachefit_model::totals::Flow;
use serde::{Deserialize, Serialize};

use crate::output::{Advice, SteadyDram};

/// Curves and prices.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The rule, prices and targets.
    pub terms: Terms,
    /// The miss curves, as weighted sums.
    pub evidence: Evidence,
    /// The latency curve.
    #[serde(default)]
    pub latency: LatencyEvidence,
    /// The sample behind the curves, if they are not exact.
    #[serde(default)]
    pub sample: Option<Sample>,
    /// How good earlier forecasts were.
    #[serde(default)]
    pub forecast_errors: Vec<ForecastError>,
}

/// The whole payload: a [`Request`], and the fields that it has no room for.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    #[serde(flatten)]
    pub request: Request,
    /// What the log leaves open.
    #[serde(default)]
    pub doubt: Doubt,
    /// Without it, the month and the steady cluster go by the rule's own evidence.
    #[serde(default)]
    pub period: Option<Period>,
    /// The share of reads that the cache checks with the origin.
    #[serde(default)]
    pub revalidate: Checks,
}

/// What holds for the whole log, whatever the rule.
#[doc(hidden)]
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Period {
    /// A month's reads, by origin.
    pub gets: Vec<Flow>,
    pub latency: Option<LatencyCurve>,
    /// Each number of DRAM nodes that a window was given, and its share of the windows.
    pub window_shares: Vec<(u32, f64)>,
}

/// The whole answer.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    #[serde(flatten)]
    pub advice: Advice,
    pub saving_range_usd: [f64; 2],
    pub steady_dram: SteadyDram,
}
