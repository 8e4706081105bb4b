//! What each strategy would have cost on a log.
//!
//! A rule's decisions come from the coordinator itself, which closes the log's windows one by
//! one and so knows only the past. A simulated cache then follows them.

mod baselines;
mod cluster;
mod follower;
mod hindsight;
mod latency;
mod player;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use cachefit_coordinator::{Coordinator, Log};
use cachefit_model::advisor::Step;
use cachefit_model::forecast::ForecastError;
use cachefit_model::names::Named;
use cachefit_model::osc::Control;
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::rules::Rule;
use cachefit_model::units::{GIB, MONTH_SECONDS};
use cachefit_platform::output::{Basics, Recommendation};
use cachefit_platform::settings::{Settings, Strategy};
use rayon::prelude::*;
use serde::Serialize;

use crate::tape::Tape;
use baselines::{DramOnly, Oracle, Replica};
use cluster::Cluster;
use follower::Follower;
use latency::{Latency, Meter};
use player::{Checkpoint, play};

/// What `backtest` prints.
#[derive(Serialize)]
pub(crate) struct Backtest {
    #[serde(flatten)]
    pub basics: Basics,
    /// From the first request to the last.
    pub seconds: f64,
    pub strategies: BTreeMap<Strategy, Outcome>,
    pub forecast_errors: Vec<ForecastError>,
    pub prices: Prices,
}

/// How one strategy did.
#[derive(Default, Serialize)]
pub(crate) struct Outcome {
    #[serde(flatten)]
    pub bill: Bill,
    /// Not in the total: the nodes that the rule ran for speed.
    pub dram_usd: f64,
    /// Not in the total: running cachefit, by a rule of thumb.
    pub analysis_usd: f64,
    pub latency_ms: Latency,
    /// Garbage per live byte.
    pub garbage_share: f64,
    /// The control of a fixed strategy; for a rule, the one that it gave last.
    pub control: Option<Control>,
    /// Under `adaptive-ttl`: the DRAM nodes that its virtual cache would fill at the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub virtual_cache_nodes: Option<u64>,
    pub cost_over_time: Vec<Checkpoint>,
    /// A rule's decisions, thinned.
    pub timeline: Vec<Step>,
    #[serde(skip)]
    forecast_errors: Vec<ForecastError>,
}

/// What every strategy plays on.
struct Stage<'a> {
    coordinator: &'a Coordinator,
    log: &'a Log,
    settings: &'a Settings,
    prices: Prices,
    origins: Origins,
    tape: Tape,
}

/// The strategies that `settings` asks for.
pub(crate) fn strategies(settings: &Settings) -> Result<&[Strategy]> {
    ensure!(
        settings.policy == [PolicyName::Lru] && !settings.write_back,
        "the backtest simulates an LRU cache that writes through; compare other policies with `cachefit analyze --policy` or `cachefit search`"
    );
    Ok(if settings.strategies.is_empty() { Strategy::ALL } else { &settings.strategies })
}

/// Runs the strategies, and counts each in `done` as it ends.
pub(crate) fn run(coordinator: &Coordinator, log: &Log, done: &AtomicU64) -> Result<Backtest> {
    let settings = &coordinator.settings;
    let stage = Stage {
        coordinator,
        log,
        settings,
        prices: settings.price_list(),
        origins: settings.origins()?,
        tape: Tape::record(log, settings.shape())?,
    };
    let outcome = |&strategy: &Strategy| {
        Ok((strategy, stage.outcome(strategy).inspect(|_| _ = done.fetch_add(1, Relaxed))?))
    };
    let strategies: BTreeMap<_, _> =
        strategies(settings)?.par_iter().with_max_len(1).map(outcome).collect::<Result<_>>()?;

    let mut basics =
        cachefit_coordinator::basics(settings, stage.tape.input.clone(), stage.tape.sample);
    basics.assumptions.extend([
        "Totals are egress, cache storage and requests from the first record to the last. DRAM for speed and the analysis itself are listed beside them.".to_owned(),
        "The rules decide from the past alone. best-fixed-size, best-fixed-ttl and oracle use hindsight; the oracle pays no request fees on its cache, and like any cache it fetches whole blocks.".to_owned(),
        cachefit_coordinator::price_assumption(settings),
    ]);
    let forecast_errors = strategies
        .values()
        .map(|outcome| outcome.forecast_errors.clone())
        .max_by_key(Vec::len)
        .unwrap_or_default();
    Ok(Backtest {
        basics,
        seconds: stage.seconds(),
        strategies,
        forecast_errors,
        prices: stage.prices,
    })
}

impl Stage<'_> {
    fn seconds(&self) -> f64 {
        (self.tape.period_ms().1 - self.tape.period_ms().0) as f64 / 1000.0
    }

    fn meter(&self) -> Meter<'_> {
        Meter::new(&self.origins.latency, self.settings.seed)
    }

    fn cluster(&self) -> Cluster<'_> {
        Cluster::new(self.settings, &self.origins, self.tape.period_ms().0)
    }

    fn outcome(&self, strategy: Strategy) -> Result<Outcome> {
        let played = |(bill, cost_over_time), meter: &Meter<'_>| Outcome {
            bill,
            cost_over_time,
            latency_ms: meter.latency(),
            ..Outcome::default()
        };
        match strategy {
            Strategy::NoCache => self.follow(Control::NoCache, &[]),
            Strategy::KeepAll => self.follow(Control::KeepAll, &[]),
            Strategy::BreakEvenTtl => {
                self.follow(Control::ttl(self.prices.break_even_seconds() as u64), &[])
            }
            Strategy::BestFixedSize => self.follow(hindsight::best_size(self)?, &[]),
            Strategy::BestFixedTtl => self.follow(hindsight::best_ttl(self)?, &[]),
            Strategy::Macaron => self.follow_rule(Rule::Macaron),
            Strategy::MacaronTtl => self.follow_rule(Rule::MacaronTtl),
            Strategy::AdaptiveTtl => self.follow_rule(Rule::AdaptiveTtl),
            Strategy::Auto => self.follow_rule(Rule::Auto),
            Strategy::Oracle => {
                let mut oracle = Oracle::new(self);
                Ok(played(play(self, &mut oracle)?, &oracle.meter))
            }
            Strategy::Replicate => {
                let mut replica = Replica::new(self);
                Ok(played(play(self, &mut replica)?, &replica.meter))
            }
            Strategy::DramOnly => {
                let (steps, recommendation) = self.decisions(&self.at_dram_prices())?;
                let mut cache = DramOnly::new(self, &steps);
                Ok(Outcome {
                    analysis_usd: self.analysis_usd(&recommendation),
                    ..played(play(self, &mut cache)?, &cache.meter)
                })
            }
        }
    }

    /// The paper's rule for a cache whose storage is DRAM and whose writes are free.
    fn at_dram_prices(&self) -> Settings {
        let mut settings = self.settings.clone();
        settings.storage_price =
            self.prices.dram_monthly_usd(1) * GIB as f64 / self.prices.dram_node_bytes as f64;
        (settings.rule, settings.put_price, settings.no_packing, settings.max_dram_nodes) =
            (Rule::Macaron, 0.0, true, 0);
        settings
    }

    fn decisions(&self, settings: &Settings) -> Result<(Vec<Step>, Recommendation)> {
        let mut steps = Vec::new();
        let recommendation =
            self.coordinator.analyze(settings, self.log, &mut |step| steps.push(step))?;
        Ok((steps, recommendation))
    }

    fn analysis_usd(&self, recommendation: &Recommendation) -> f64 {
        recommendation.analysis_cost.total_usd * self.seconds() / MONTH_SECONDS
    }

    fn follow_rule(&self, rule: Rule) -> Result<Outcome> {
        let mut settings = self.settings.clone();
        settings.rule = rule;
        let (steps, recommendation) = self.decisions(&settings)?;
        Ok(Outcome {
            analysis_usd: self.analysis_usd(&recommendation),
            control: steps.last().map(|step| step.control),
            virtual_cache_nodes: recommendation.advice.osc.virtual_cache_nodes,
            timeline: recommendation.timeline,
            forecast_errors: recommendation.advice.forecast.errors,
            ..self.follow(Control::KeepAll, &steps)?
        })
    }

    fn follow(&self, control: Control, steps: &[Step]) -> Result<Outcome> {
        let mut follower = Follower::new(self, control, steps, Some(self.meter()));
        let (bill, cost_over_time) = play(self, &mut follower)?;
        let (live, garbage) = follower.stored;
        Ok(Outcome {
            bill,
            cost_over_time,
            dram_usd: follower.dram_usd,
            latency_ms: follower.meter.as_ref().map(Meter::latency).unwrap_or_default(),
            garbage_share: if live > 0.0 { garbage / live } else { 0.0 },
            control: Some(control),
            ..Outcome::default()
        })
    }
}
