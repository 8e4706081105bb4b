//! A recommendation with its verdict, and the other fields that its types have no room for.

use std::borrow::Cow;

use cachefit_model::rules::verdict::{Case, SERVER_USD_PER_HOUR, Verdict};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json, to_value};

use super::further::{FurtherInput, deserialize_both, merge, serialize_merged};
use super::{CurvePoint, EndToEnd, Recommendation};

/// What `analyze` prints and `latest.json` holds, whole.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// Whether to build a cache.
    pub verdict: Verdict,
    /// The least and the most that the cache would save a month after its server, gaps included.
    pub verdict_range_usd: [f64; 2],
    /// The block size that the verdict is for, if another than the one in use changes it.
    pub verdict_block_size_bytes: Option<u64>,
    /// The advice and its basis.
    pub recommendation: Recommendation,
    /// The least and the most that the saving could be, for what the log does not tell.
    pub saving_range_usd: [f64; 2],
    /// What a server for the cache software costs a month.
    pub server_usd: f64,
    /// The DRAM cluster for the whole period.
    pub steady_dram: SteadyDram,
    /// The block sizes that were compared, largest first; empty if none were.
    pub block_sizes: Vec<BlockSizeSaving>,
    /// The configuration that the settings name, if they name one.
    pub configured: Option<Configured>,
    /// More about what was read.
    pub input: FurtherInput,
    /// The share of reads that the cache is taken to check with the origin.
    pub revalidate: f64,
    /// If traces were given: what the advice means for their requests.
    pub end_to_end: Option<EndToEnd>,
}

/// What the analysis gives with one block size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct BlockSizeSaving {
    /// The size of a cache item; null for whole objects.
    pub block_size_bytes: Option<u64>,
    /// The object-storage cache advised; 0 means none.
    pub osc_size_bytes: u64,
    /// Dollars saved a month, before the server.
    pub saving_usd: f64,
    /// The least and the most that this could be, for what the log does not tell.
    pub saving_range_usd: [f64; 2],
}

/// One configuration, such as `search --write-config` saves, priced as `search` does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Configured {
    /// The configuration in words.
    pub description: String,
    /// The size of its object-storage cache.
    pub osc_size_bytes: u64,
    /// The size of its SSD tier.
    pub ssd_size_bytes: u64,
    /// Its DRAM nodes.
    pub dram_nodes: u64,
    /// What it costs a month, all its tiers included.
    pub monthly_usd: f64,
    /// How much less that is than no cache, before the server.
    pub saving_usd: f64,
    /// What it would have cost from the log's first record to its last.
    pub total_usd: f64,
    /// Per block read.
    pub mean_latency_ms: f64,
}

/// A DRAM cluster of one size for the whole period.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SteadyDram {
    /// Its nodes.
    pub nodes: u32,
    /// Whether they are part of the advice, which takes a latency target from the user.
    pub is_advised: bool,
    /// What they cost a month, with any extra egress from filling them by the block.
    pub monthly_usd: f64,
    /// The mean latency aimed at.
    pub target_ms: f64,
    /// The mean latency with these nodes.
    pub mean_latency_ms: f64,
    /// The mean latency with none.
    pub mean_latency_without_ms: f64,
    /// What it costs to save an hour of waiting, summed over reads; null without nodes.
    pub usd_per_hour_saved: Option<f64>,
    /// How the need varies: each number of nodes that a window was given, and its share of the windows.
    pub window_shares: Vec<(u32, f64)>,
    /// Mean latency in milliseconds by DRAM size.
    pub curve: Vec<CurvePoint>,
    /// Why.
    pub reason: String,
}

impl Answer {
    /// This answer's own entry among the block sizes.
    pub fn at_its_block_size(&self) -> BlockSizeSaving {
        let Recommendation { advice, basics, .. } = &self.recommendation;
        BlockSizeSaving {
            block_size_bytes: basics.block_size_bytes,
            osc_size_bytes: advice.osc.size_bytes,
            saving_usd: advice.monthly.saving_usd,
            saving_range_usd: self.saving_range_usd,
        }
    }

    /// The cache that the verdict is about.
    pub fn judged(&self) -> BlockSizeSaving {
        let is_judged = |it: &&BlockSizeSaving| {
            self.verdict_block_size_bytes.is_some_and(|size| it.block_size_bytes == Some(size))
        };
        self.block_sizes.iter().find(is_judged).copied().unwrap_or_else(|| self.at_its_block_size())
    }

    /// What `cache` saves a month after its server. No cache needs none.
    pub fn after_servers_usd(&self, cache: &BlockSizeSaving) -> f64 {
        if cache.osc_size_bytes == 0 { 0.0 } else { cache.saving_usd - self.server_usd }
    }
}

impl From<Recommendation> for Answer {
    /// With nothing more to go by, a read without an offset leaves the whole bill open, the server
    /// has its default price, and the latest window's DRAM stands for the period's.
    fn from(recommendation: Recommendation) -> Self {
        let Recommendation { advice, basics, .. } = &recommendation;
        let (saving_usd, no_cache_usd) =
            (advice.monthly.saving_usd, advice.monthly.no_cache.total_usd);
        let replayed = &basics.input.replayed;
        let case = Case {
            no_cache_usd,
            saving_usd,
            saving_range_usd: match replayed.gets_without_offset {
                0 => [saving_usd; 2],
                _ => [saving_usd.min(0.0), saving_usd.max(no_cache_usd)],
            },
            server_usd: SERVER_USD_PER_HOUR * 730.0,
            observed_seconds: if replayed.gets == 0 { 0 } else { advice.observed_seconds },
        };
        let steady_dram = SteadyDram {
            nodes: advice.dram.nodes,
            monthly_usd: advice.monthly.dram_usd,
            target_ms: advice.dram.target_ms,
            mean_latency_ms: advice.dram.mean_latency_ms,
            mean_latency_without_ms: advice.dram.mean_latency_without_ms,
            curve: advice.curves.alc.clone(),
            reason: advice.dram.reason.clone(),
            ..SteadyDram::default()
        };
        Self {
            verdict: case.verdict(),
            verdict_range_usd: case.saving_range_usd.map(|saving| saving - case.server_usd),
            verdict_block_size_bytes: None,
            recommendation,
            saving_range_usd: case.saving_range_usd,
            server_usd: case.server_usd,
            steady_dram,
            block_sizes: Vec::new(),
            configured: None,
            input: FurtherInput::default(),
            revalidate: 0.0,
            end_to_end: None,
        }
    }
}

/// The further fields, nested as in the JSON. Each type has the schema name of the one it adds to.
#[derive(Serialize, Deserialize, JsonSchema)]
struct Further {
    /// Whether to build a cache, from the saving after its server, the saving's range and the
    /// length of the log.
    verdict: Verdict,
    /// What the verdict goes by: the least and the most that a cache would save a month after its
    /// server, whatever the log lacks and whether or not its gaps had traffic.
    verdict_range_usd: [f64; 2],
    /// Only if a smaller block changes the verdict: the entry of `block_sizes` that it is for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    verdict_block_size_bytes: Option<u64>,
    monthly: FurtherMonthly,
    dram: FurtherDram,
    input: FurtherInput,
    /// The DRAM cluster for the whole period.
    steady_dram: SteadyDram,
    /// When blocks over-fetch, in a local run without stored state: the saving with this block size
    /// and with smaller ones, largest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    block_sizes: Vec<BlockSizeSaving>,
    /// If the settings name one configuration, in a local run without stored state: what it costs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    configured: Option<Configured>,
    /// The share of reads that the cache is taken to check with the origin.
    #[serde(default)]
    revalidate: f64,
    /// With `--traces`: what the advice means for the traced requests.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    end_to_end: Option<EndToEnd>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Monthly")]
struct FurtherMonthly {
    /// The least and the most that the saving could be, whatever the offsets and sizes that the
    /// log lacks. Both equal the saving if it lacks none.
    saving_range_usd: [f64; 2],
    /// What a server for the cache software costs.
    server_usd: f64,
    /// The saving less the server; 0 if no cache is advised.
    saving_after_servers_usd: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "DramAdvice")]
struct FurtherDram {
    /// The nodes for the whole period; `nodes` is for the next window.
    steady_nodes: u32,
}

impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let further = Further {
            verdict: self.verdict,
            verdict_range_usd: self.verdict_range_usd,
            verdict_block_size_bytes: self.verdict_block_size_bytes,
            monthly: FurtherMonthly {
                saving_range_usd: self.saving_range_usd,
                server_usd: self.server_usd,
                saving_after_servers_usd: self.after_servers_usd(&self.at_its_block_size()),
            },
            dram: FurtherDram { steady_nodes: self.steady_dram.nodes },
            input: self.input.clone(),
            steady_dram: self.steady_dram.clone(),
            block_sizes: self.block_sizes.clone(),
            configured: self.configured.clone(),
            revalidate: self.revalidate,
            end_to_end: self.end_to_end.clone(),
        };
        let first = Ok(json!({ "verdict": self.verdict }));
        serialize_merged([first, to_value(&self.recommendation), to_value(further)], out)
    }
}

impl<'de> Deserialize<'de> for Answer {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let (recommendation, all): (Recommendation, Value) = deserialize_both(source)?;
        // The first release wrote none of the further fields.
        if all.get("verdict").is_none() {
            return Ok(recommendation.into());
        }
        let further = Further::deserialize(all).map_err(serde::de::Error::custom)?;
        Ok(Self {
            verdict: further.verdict,
            verdict_range_usd: further.verdict_range_usd,
            verdict_block_size_bytes: further.verdict_block_size_bytes,
            recommendation,
            saving_range_usd: further.monthly.saving_range_usd,
            server_usd: further.monthly.server_usd,
            steady_dram: further.steady_dram,
            block_sizes: further.block_sizes,
            configured: further.configured,
            input: further.input,
            revalidate: further.revalidate,
            end_to_end: further.end_to_end,
        })
    }
}

impl JsonSchema for Answer {
    fn schema_name() -> Cow<'static, str> {
        Recommendation::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = Recommendation::json_schema(generator).to_value();
        // A generator of its own, or it would give the types that share a name new ones.
        let mut further = generator.settings().clone().into_generator();
        merge(&mut schema, Further::json_schema(&mut further).to_value());
        let mut definitions = Value::Object(generator.take_definitions(false));
        merge(&mut definitions, Value::Object(further.take_definitions(false)));
        if let Value::Object(definitions) = definitions {
            *generator.definitions_mut() = definitions;
        }
        Schema::try_from(schema).unwrap_or_default()
    }
}
