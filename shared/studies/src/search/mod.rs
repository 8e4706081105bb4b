//! The frontier of monthly cost, mean latency and bytes fetched, over many configurations.

mod bayes;
mod gaussian;
mod pareto;
mod simulate;
mod space;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_coordinator::Log;
use cachefit_model::blocks::BlockSize;
use cachefit_model::latency::Tier;
use cachefit_model::request::Op;
use cachefit_model::totals::Flow;
use cachefit_model::units::{DAY_SECONDS, MICROS, MONTH_SECONDS};
use cachefit_platform::output::{Basics, Configured, FurtherInput};
use cachefit_platform::settings::Settings;
use cachefit_platform::{ErrorKind, Result};
use rayon::prelude::*;
use serde::Serialize;

use crate::tape::Tape;
use bayes::Goal;
use simulate::Bench;
pub use simulate::Evaluation;
pub use space::Config;

/// A search runs many simulations, so unless told otherwise it samples fewer items.
const ITEM_BUDGET: u64 = 200_000;

/// The best trade-offs among many configurations.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Search {
    /// Block counts and the sample are those of the largest block size.
    #[serde(flatten)]
    pub basics: Basics,
    /// More about the input: its gaps and columns.
    #[serde(skip)]
    pub input: FurtherInput,
    /// Not in any cost: a month of the server that runs a cache.
    pub server_usd: f64,
    /// How many there were to choose from.
    pub configurations: usize,
    /// Whether all of them were simulated.
    pub exhaustive: bool,
    /// The limit on cost.
    pub max_monthly_usd: Option<f64>,
    /// The limit on mean latency.
    pub max_latency_ms: Option<f64>,
    /// The cheapest within the limits, or the fastest if only cost is limited.
    pub best: Option<Evaluation>,
    /// How reading directly does.
    pub no_cache: Evaluation,
    /// By ascending cost.
    pub frontier: Vec<Evaluation>,
    /// The cheapest cache simulated at each block size.
    pub by_block_size: Vec<Evaluation>,
    /// Every configuration that was simulated.
    pub simulated: Vec<Evaluation>,
}

/// Searches, and counts simulations done and to do in `progress`.
pub(crate) fn run(settings: &Settings, log: &Log, progress: &[AtomicU64; 2]) -> Result<Search> {
    if settings.write_back {
        return Err(ErrorKind::BadSetting.error("the search simulates caches that write through; see what write-back saves with `cachefit analyze`"));
    }
    let tapes = record(settings, log)?;
    let (_, coarsest) = tapes
        .iter()
        .max_by_key(|(block, _)| block.unwrap_or(u64::MAX))
        .ok_or_else(|| ErrorKind::BadSetting.error("--block-sizes needs at least one size"))?;
    let footprints = tapes.values().map(|tape| tape.sample.footprint_bytes);
    let blocks: Vec<_> = tapes.keys().copied().collect();
    let configs = space::all(
        settings,
        &blocks,
        (footprints.clone().min().unwrap_or(0), footprints.max().unwrap_or(0)),
    )?;
    let (bench, no_cache) = bench(settings, log, coarsest, blocks.iter().copied())?;

    let limits = [settings.max_monthly_usd, settings.max_latency_ms, None]
        .map(|limit| limit.unwrap_or(f64::INFINITY));
    let goal = Goal {
        limits,
        axis: usize::from(settings.max_monthly_usd.is_some() && settings.max_latency_ms.is_none()),
    };
    let budget = configs.len().min(settings.budget as usize);
    progress[1].store(budget as u64, Relaxed);
    let evaluate = |config: Config| {
        progress[0].fetch_add(1, Relaxed);
        if config.is_cache() {
            bench.evaluate(config, &tapes[&config.block_size_bytes])
        } else {
            Ok(no_cache)
        }
    };
    let simulated: Vec<_> = match budget == configs.len() {
        true => configs.par_iter().copied().map(evaluate).collect::<Result<_>>()?,
        false => bayes::optimise(
            &configs,
            budget,
            goal,
            settings.seed,
            evaluate,
            Evaluation::objectives,
        )?,
    };

    let objectives: Vec<_> = simulated.iter().map(Evaluation::objectives).collect();
    let frontier: Vec<_> =
        pareto::frontier(&objectives).into_iter().map(|index| simulated[index]).collect();
    let least = |axis: usize| {
        move |a: &Evaluation, b: &Evaluation| a.objectives()[axis].total_cmp(&b.objectives()[axis])
    };
    let with_block = |block| {
        simulated
            .iter()
            .copied()
            .filter(move |it| it.config.is_cache() && it.config.block_size_bytes == block)
    };
    Ok(Search {
        basics: basics(&bench, coarsest, &tapes),
        input: bench.bill.input().with(&log.reading),
        server_usd: settings.server_monthly_usd(),
        configurations: configs.len(),
        exhaustive: budget == configs.len(),
        max_monthly_usd: settings.max_monthly_usd,
        max_latency_ms: settings.max_latency_ms,
        best: frontier
            .iter()
            .copied()
            .filter(|it| goal.is_met(&it.objectives()))
            .min_by(least(goal.axis)),
        no_cache,
        frontier,
        by_block_size: blocks
            .iter()
            .filter_map(|&block| with_block(block).min_by(least(0)))
            .collect(),
        simulated,
    })
}

/// Prices the one configuration that `settings` name, if they give one size for its object storage.
pub(crate) fn configured(settings: &Settings, log: &Log) -> Result<Option<Configured>> {
    let Some(config) = Config::named_by(settings) else { return Ok(None) };
    let tape = tape(settings, log, settings.block_size)?;
    let (bench, no_cache) = bench(settings, log, &tape, [settings.block_size.0])?;
    let found = if config.is_cache() { bench.evaluate(config, &tape)? } else { no_cache };
    let months = (tape.period_ms().1 - tape.period_ms().0) as f64 / 1000.0 / MONTH_SECONDS;
    let traffic_usd = (found.monthly_usd - found.monthly.storage_usd) / bench.logs_per_month;
    let mut configured = Configured::default();
    configured.description = config.describe();
    configured.osc_size_bytes = config.osc_size_bytes;
    configured.ssd_size_bytes = config.ssd_size_bytes;
    configured.dram_nodes = config.dram_nodes;
    configured.monthly_usd = found.monthly_usd;
    configured.saving_usd = no_cache.monthly_usd - found.monthly_usd;
    configured.total_usd = traffic_usd + found.monthly.storage_usd * months;
    configured.mean_latency_ms = found.mean_latency_ms;
    Ok(Some(configured))
}

fn tape(settings: &Settings, log: &Log, block_size: BlockSize) -> Result<Tape> {
    let mut own = settings.clone();
    own.block_size = block_size;
    if !settings.is_set("item_budget") {
        own.item_budget = ITEM_BUDGET;
    }
    Tape::record(log, own.shape())
}

/// The block sizes to try. `--block-size` alone fixes it.
fn block_sizes(settings: &Settings) -> &[BlockSize] {
    let fixed = settings.is_set("block_size") && !settings.is_set("block_sizes");
    if fixed { std::slice::from_ref(&settings.block_size) } else { &settings.block_sizes }
}

/// A tape for each block size, but for those of which one request is too many, if any other is left.
fn record(settings: &Settings, log: &Log) -> Result<BTreeMap<Option<u64>, Tape>> {
    let mut sizes = block_sizes(settings).to_vec();
    if sizes.len() > 1 {
        let longest_bytes = log.longest_request_bytes()?;
        if sizes.iter().any(|size| size.can_replay(longest_bytes)) {
            sizes.retain(|size| size.can_replay(longest_bytes));
        }
    }
    sizes.par_iter().map(|&size| Ok((size.0, tape(settings, log, size)?))).collect()
}

/// What the simulations share, and how no cache does: clients fetch exactly their bytes, and a long
/// read in parallel pieces of the largest of `blocks`.
fn bench<'a>(
    settings: &'a Settings,
    log: &Log,
    tape: &Tape,
    blocks: impl IntoIterator<Item = Option<u64>>,
) -> Result<(Bench<'a>, Evaluation)> {
    let (prices, origins) = (settings.price_list(), settings.origins()?);
    let piece_bytes =
        blocks.into_iter().map(|block| block.unwrap_or(u64::MAX)).max().unwrap_or(u64::MAX);
    let (mut gets, mut pieces, mut total_ms) =
        (vec![Flow::default(); prices.origins.len()], 0.0, 0.0);
    log.for_each(|request| {
        if matches!(request.op, Op::Get | Op::GetAnywhere) {
            let (origin, count) =
                (usize::from(request.origin), request.length.div_ceil(piece_bytes));
            gets[origin].add_one(request.length, 1.0);
            pieces += count as f64;
            total_ms += count as f64
                * origins.latency[origin].at(Tier::Origin, request.length / count.max(1)).mean_ms;
        }
    })?;
    let (bill, whole_log_usd) = (tape.bill(&prices), prices.fetch(&gets).total_usd);
    let (monthly, seconds) = (bill.no_cache, (log.times_us.end - log.times_us.start) / MICROS);
    let logs_per_month = match monthly.total_usd > 0.0 && whole_log_usd > 0.0 {
        true => monthly.total_usd / whole_log_usd,
        false => MONTH_SECONDS / seconds.max(settings.window.0) as f64,
    };
    let (mean_latency_ms, byte_miss_ratio) =
        if pieces > 0.0 { (total_ms / pieces, 1.0) } else { (0.0, 0.0) };
    let no_cache = Evaluation {
        monthly_usd: monthly.total_usd,
        mean_latency_ms,
        byte_miss_ratio,
        config: Config::default(),
        monthly,
    };
    Ok((Bench { settings, prices, origins, bill, logs_per_month }, no_cache))
}

fn basics(bench: &Bench<'_>, coarsest: &Tape, tapes: &BTreeMap<Option<u64>, Tape>) -> Basics {
    let mut basics = coarsest.basics(bench.settings);
    basics.block_size_bytes =
        tapes.keys().copied().max_by_key(|block| block.unwrap_or(u64::MAX)).flatten();
    basics.assumptions[0] = "Every cache starts empty, fetches whole blocks, and is paid for at its full size; garbage from packing is left out.".to_owned();
    let least_rate = tapes.values().map(|tape| tape.sample.rate).fold(1.0, f64::min);
    if least_rate < coarsest.sample.rate {
        basics.assumptions.push(format!(
            "At the smallest block size, {} of the blocks were simulated and scaled up.",
            cachefit_model::units::percent(least_rate)
        ));
    }
    basics.assumptions.extend([
        bench.bill.assumption(),
        "A cache saves the same share of that as over the whole log, first fetches included.".to_owned(),
        "Latency is per block read, as if the blocks of one request were fetched in parallel. An SSD takes 0.2 ms and 2 ms a MB longer than DRAM.".to_owned(),
        cachefit_coordinator::price_assumption(bench.settings),
        bench.bill.on_checks(bench.settings.checks()),
    ]);
    basics.warnings.extend(bench.bill.warnings());
    for size in block_sizes(bench.settings).iter().filter(|size| !tapes.contains_key(&size.0)) {
        basics.warnings.push(format!(
            "Blocks of {size} were not tried: one request in the log would be more than the limit of 2^24 of them."
        ));
    }
    if coarsest.period_ms().1 - coarsest.period_ms().0 < DAY_SECONDS * 1000 {
        basics.warnings.push("The log is shorter than a day, so first fetches weigh more than they would in a running cache.".to_owned());
    }
    basics
}
