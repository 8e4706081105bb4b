//! What each strategy would have cost on a log.
//!
//! A rule's decisions come from the coordinator's advisor, which closes the log's windows one by
//! one and so knows only the past. A simulated cache then follows them.

mod baselines;
mod cluster;
mod decisions;
mod floor;
mod follower;
mod head_start;
mod hindsight;
mod latency;
mod outcome;
mod overlay;
mod player;
mod stage;
mod strategies;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_coordinator::{Coordinator, Log, MonthlyBill};
use cachefit_model::forecast::ForecastError;
use cachefit_model::names::Named;
use cachefit_model::policy::PolicyName;
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::units::MONTH_SECONDS;
use cachefit_platform::Result;
use cachefit_platform::output::{Basics, Configured, FurtherInput};
use cachefit_platform::settings::{Settings, Strategy};
use serde::Serialize;

use crate::tape::Tape;
pub(crate) use decisions::hits_under_advice;
use latency::Draws;
pub use latency::Latency;
pub use outcome::Outcome;
pub use player::CostSoFar;
use stage::Stage;

/// What each strategy would have cost on a log.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Backtest {
    /// What was read and assumed, and the warnings.
    #[serde(flatten)]
    pub basics: Basics,
    /// From the first request to the last.
    pub seconds: f64,
    /// More about the input: its gaps and columns.
    #[serde(skip)]
    pub input: FurtherInput,
    /// A month without a cache.
    pub monthly: Monthly,
    /// Not in any total: the server that runs a cache, over the same time.
    pub server_usd: f64,
    /// The strategy that the answer is about.
    pub followed: Strategy,
    /// The policy of `strategies`: of several, the one that `analyze` advises.
    pub policy: PolicyName,
    /// How each strategy did.
    pub strategies: BTreeMap<Strategy, Outcome>,
    /// How `followed` does under each further policy.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub other_policies: BTreeMap<PolicyName, Outcome>,
    /// The configuration that the settings name, if they do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub configured: Option<Configured>,
    /// How far off the forecasts of the miss ratio were.
    pub forecast_errors: Vec<ForecastError>,
    /// The prices.
    pub prices: Prices,
}

/// A month of the log's traffic, as in every other command.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Monthly {
    /// What reading directly costs.
    pub no_cache: Bill,
}

/// The strategy of the rule in `settings` if that was run, and otherwise the cheapest.
fn followed(settings: &Settings, outcomes: &BTreeMap<Strategy, Outcome>) -> Strategy {
    let of_rule = outcomes.keys().find(|strategy| strategy.name() == settings.rule.name());
    let cheapest = outcomes.iter().min_by(|a, b| a.1.bill.total_usd.total_cmp(&b.1.bill.total_usd));
    of_rule.or(cheapest.map(|(strategy, _)| strategy)).copied().unwrap_or(Strategy::Auto)
}

/// Runs the strategies, and counts those done and those to do.
pub(crate) fn run(
    coordinator: &Coordinator,
    log: &Log,
    [done, all]: &[AtomicU64; 2],
) -> Result<Backtest> {
    let settings = &coordinator.settings;
    all.store((settings.strategies_to_run().len() + settings.policy.len() - 1) as u64, Relaxed);
    let (tape, origins) = (Tape::record(log, settings.shape())?, settings.origins()?);
    let with_policy = |&policy: &PolicyName| {
        let mut own = settings.clone();
        own.policy = vec![policy];
        own
    };
    let mut by_policy: Vec<_> = settings.policy.iter().map(with_policy).collect();
    if by_policy.len() > 1 {
        let advised = coordinator.analyze(settings, log, &mut drop)?.advice.osc.policy;
        by_policy.sort_by_key(|own| own.policy != [advised]);
    }
    let draws = Draws::new(&origins.latency, settings.seed);
    let stage_for = |settings| {
        let prices = Settings::avoidable_terms(settings).prices;
        Stage { log, settings, prices, origins: &origins, tape: &tape, draws: &draws }
    };
    let stage = stage_for(&by_policy[0]);
    let strategies = strategies::run(&stage, settings.strategies_to_run(), done)?;
    let (followed, mut other_policies) = (followed(settings, &strategies), BTreeMap::new());
    for own in &by_policy[1..] {
        let outcomes = strategies::run(&stage_for(own), &[followed], done)?;
        other_policies.extend(outcomes.into_values().map(|outcome| (own.policy[0], outcome)));
    }

    let prices = settings.price_list();
    let bill = tape.bill(&prices);
    let forecast_errors = strategies
        .values()
        .map(|outcome| outcome.forecast_errors.clone())
        .max_by_key(Vec::len)
        .unwrap_or_default();
    Ok(Backtest {
        basics: basics(settings, &tape, &bill),
        seconds: stage.seconds(),
        input: bill.input().with(&log.reading),
        monthly: Monthly { no_cache: bill.no_cache },
        server_usd: settings.server_monthly_usd() * stage.seconds() / MONTH_SECONDS,
        followed,
        policy: by_policy[0].policy[0],
        strategies,
        other_policies,
        configured: crate::search::configured(settings, log)?,
        forecast_errors,
        prices,
    })
}

fn basics(settings: &Settings, tape: &Tape, bill: &MonthlyBill) -> Basics {
    let mut basics = tape.basics(settings);
    let dram = match settings.latency_target_ms {
        Some(_) => {
            "The rules run DRAM for the latency target, scaled every window. It, the server and the analysis itself are listed beside the totals."
        }
        None => {
            "Without a latency target the rules run no DRAM. The server and the analysis itself are listed beside the totals."
        }
    };
    basics.assumptions.extend([
        format!("Totals are egress, cache storage and requests from the first record to the last. {dram}"),
        "The rules decide from the past alone. best-fixed-size, best-fixed-ttl and oracle use hindsight; the oracle pays no request fees on its cache, and like any cache it fetches whole blocks.".to_owned(),
        bill.assumption(),
        cachefit_coordinator::price_assumption(settings),
        bill.on_checks(settings.checks()),
    ]);
    if settings.policy != [PolicyName::Lru] {
        basics.assumptions.push("A policy applies wherever a size controls the cache; a TTL evicts by idle time. Storage and garbage are those of an LRU cache of the same size.".to_owned());
    }
    if settings.write_back {
        basics.assumptions.push("replicate and dram-only write through.".to_owned());
    }
    basics.warnings.extend(bill.warnings());
    basics
}
