//! The JSON that users read. `docs/recommendation.schema.json` is generated from these types.

mod answer;
mod end_to_end;
mod further;

pub use answer::{Answer, BlockSizeSaving, Configured, SteadyDram};
use cachefit_logs::Account;
use cachefit_model::advisor::Step;
use cachefit_model::curves::Estimate;
use cachefit_model::forecast::ForecastError;
use cachefit_model::named_enum;
use cachefit_model::osc::Control;
use cachefit_model::policy::PolicyName;
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::rules::Rule;
use cachefit_model::rules::dram::Basis;
pub use cachefit_model::rules::verdict::Verdict;
use cachefit_model::slicer::Sample;
use cachefit_model::totals::Replayed;
pub use end_to_end::{EndToEnd, EndToEndCase};
pub use further::{FurtherInput, Gap, WithInput};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The `schema` of every JSON result. Fields may be added without changing it.
pub const SCHEMA: u32 = 1;

/// What was read, exact and unsampled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Input {
    /// The requests replayed.
    #[serde(flatten)]
    pub replayed: Replayed,
    /// Where every line went.
    #[serde(flatten)]
    pub account: Account,
}

/// What every result says about its basis.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Basics {
    /// The version of this layout.
    pub schema: u32,
    /// What was read; with stored state, by all runs together.
    pub input: Input,
    /// How much of it was simulated.
    pub sample: Sample,
    /// The size of a cache item; null for whole objects.
    pub block_size_bytes: Option<u64>,
    /// The length of a window.
    pub window_seconds: u64,
    /// What the figures take for granted.
    pub assumptions: Vec<String>,
    /// What may make them wrong.
    pub warnings: Vec<String>,
}

/// What `analyze` prints and `latest.json` holds.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Recommendation {
    /// The optimizer's answer.
    #[serde(flatten)]
    pub advice: Advice,
    /// Its basis.
    #[serde(flatten)]
    pub basics: Basics,
    /// The end of the last closed window, in RFC 3339; null before the first request.
    pub as_of: Option<String>,
    /// The advice over the whole history, thinned.
    pub timeline: Vec<Step>,
    /// What it costs to run cachefit itself on a schedule.
    pub analysis_cost: AnalysisCost,
    /// For a scheduled run: the commit that this comes from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commit: Option<Commit>,
}

/// A place in the stored history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Commit {
    /// Stands for the settings that the state depends on.
    pub lineage: String,
    /// Commits in this lineage so far.
    pub generation: u64,
}

named_enum! {
    /// Whether there is enough log to go by.
    Status {
        /// Less than a day: the figures are provisional.
        Observing = "observing",
        /// A day or more.
        Ready = "ready",
    }
}

/// The cache to build, what it saves, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Advice {
    /// Whether there is enough log to go by.
    pub status: Status,
    /// The verdict and what to build, in a few sentences.
    pub summary: String,
    /// The rule that sized the object-storage cache.
    pub rule: Rule,
    /// The time that the closed windows cover.
    pub observed_seconds: u64,
    /// The object-storage cache.
    pub osc: OscAdvice,
    /// The DRAM cluster for the next window.
    pub dram: DramAdvice,
    /// A month of the log's traffic.
    pub monthly: Monthly,
    /// The cheapest size under each policy simulated.
    pub policies: Vec<PolicyChoice>,
    /// The curves of the policy in `osc`.
    pub curves: Curves,
    /// How far to trust them as a forecast.
    pub forecast: Forecast,
    /// The prices used.
    pub prices: Prices,
}

/// The object-storage cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct OscAdvice {
    /// Its size; 0 means no cache. With TTLs, what they hold, or more if a fixed size needs more.
    pub size_bytes: u64,
    /// Its eviction policy.
    pub policy: PolicyName,
    /// If a TTL is the better control: the longest time since last use to keep any block for.
    pub ttl_seconds: Option<u64>,
    /// The TTL by how often a block has been read since it was written, for the counts that the log has.
    pub ttl_by_reads: Vec<ClassTtl>,
    /// What a cache that is already running should do in the next window. While the log is
    /// short, this keeps more than the rest of this advice.
    pub next_window: Control,
    /// The size that the Macaron paper's rule picks.
    pub paper_size_bytes: u64,
    /// The smallest and largest fixed size within 5% of the least cost of any fixed size.
    pub near_best_bytes: Option<[u64; 2]>,
    /// Garbage from packing, per live byte.
    pub garbage_share: f64,
    /// Under `adaptive-ttl`: the DRAM nodes that its virtual cache would fill.
    pub virtual_cache_nodes: Option<u64>,
    /// Why.
    pub reason: String,
}

/// The TTL for blocks read at least this often, up to the next entry.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ClassTtl {
    /// Reads since the block was written, counting those before any eviction.
    pub min_reads: u8,
    /// Time since last use.
    pub ttl_seconds: u64,
}

/// The DRAM cluster. It buys latency, not savings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DramAdvice {
    /// Its nodes.
    pub nodes: u32,
    /// What they hold together.
    pub size_bytes: u64,
    /// How the latest latency curve was read.
    pub basis: Basis,
    /// The mean latency aimed at.
    pub target_ms: f64,
    /// The mean latency with these nodes.
    pub mean_latency_ms: f64,
    /// The mean latency with none.
    pub mean_latency_without_ms: f64,
    /// Why.
    pub reason: String,
}

/// Dollars a month.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Monthly {
    /// Without any cache.
    pub no_cache: Bill,
    /// With the object-storage cache as advised.
    pub with_osc: Bill,
    /// The difference.
    pub saving_usd: f64,
    /// The DRAM nodes of the next window, and any extra egress from filling them by the block.
    pub dram_usd: f64,
    /// The saving less the DRAM.
    pub saving_after_dram_usd: f64,
}

/// The cheapest fixed size under one policy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PolicyChoice {
    /// The policy.
    pub policy: PolicyName,
    /// The size.
    pub size_bytes: u64,
    /// Its cost.
    pub monthly_usd: f64,
    /// How much less that is than LRU's.
    pub gain_over_lru_usd: f64,
    /// Whether no policy that was asked for is cheaper.
    pub cheapest: bool,
}

/// A point of a curve over cache size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CurvePoint {
    /// The cache's size.
    pub size_bytes: u64,
    /// The curve's value.
    pub value: f64,
    /// Half the width of a 95% interval for the sampling error, where there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

/// A point of the curves over TTL.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TtlPoint {
    /// Time since last use.
    pub ttl_seconds: u64,
    /// Misses over block reads.
    pub miss_ratio: f64,
    /// Bytes fetched per window.
    pub miss_bytes: f64,
    /// Bytes held, on average.
    pub occupancy_bytes: f64,
    /// The expected cost.
    pub monthly_usd: f64,
}

/// The curves. Sizes too small for the sampling rate are left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Curves {
    /// Miss ratio by size, averaged over windows with decay.
    pub mrc: Vec<CurvePoint>,
    /// Bytes fetched per window by size, averaged with decay.
    pub bmc: Vec<CurvePoint>,
    /// Mean latency in milliseconds by DRAM size, from the latest window with enough reads.
    pub alc: Vec<CurvePoint>,
    /// Expected dollars a month by size, on the memory that the rule uses.
    pub cost: Vec<CurvePoint>,
    /// The same by TTL, averaged with decay.
    pub ttl: Vec<TtlPoint>,
}

/// How well earlier curves foretold what came next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Forecast {
    /// By the length of the period forecast.
    pub errors: Vec<ForecastError>,
    /// Whether the workload changes too much to forecast.
    pub erratic: bool,
}

/// Dollars a month to run cachefit on its schedule, at list prices and without free tiers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AnalysisCost {
    /// True if from the durations and requests of recent runs; false if estimated for the
    /// default deployment from the size of the state.
    pub measured: bool,
    /// Lambda's duration and requests.
    pub lambda_usd: f64,
    /// S3's requests and storage.
    pub s3_usd: f64,
    /// EFS's throughput and storage.
    pub efs_usd: f64,
    /// The sum.
    pub total_usd: f64,
}

/// What `curves` prints.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WholeCurves {
    /// Its basis.
    #[serde(flatten)]
    pub basics: Basics,
    /// The first policy asked for.
    #[serde(flatten)]
    pub first: PolicyCurve,
    /// Every policy asked for.
    pub policies: Vec<PolicyCurve>,
}

/// One policy's misses over the whole log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyCurve {
    /// The policy.
    pub policy: PolicyName,
    /// By ascending size.
    pub points: Vec<Estimate>,
}
