//! What each strategy would have cost on a log.
//!
//! A rule's decisions come from the coordinator itself, which closes the log's windows one by
//! one and so knows only the past. A simulated cache then follows them.

mod baselines;
mod cluster;
mod follower;
mod hindsight;
mod latency;
mod overlay;
mod player;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_coordinator::{Coordinator, Log, MonthlyBill};
use cachefit_model::advisor::Step;
use cachefit_model::forecast::ForecastError;
use cachefit_model::names::Named;
use cachefit_model::osc::Control;
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::rules::Rule;
use cachefit_model::units::{GIB, MONTH_SECONDS};
use cachefit_platform::Result;
use cachefit_platform::output::{Basics, Configured, FurtherInput, Recommendation};
use cachefit_platform::settings::{Settings, Strategy};
use rayon::prelude::*;
use serde::Serialize;

use crate::tape::Tape;
use baselines::{DramOnly, Oracle, Replica};
use cluster::Cluster;
use follower::Follower;
pub use latency::Latency;
use latency::Meter;
pub use player::CostSoFar;
use player::play;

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

/// How one strategy did.
#[derive(Default, Serialize)]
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
    forecast_errors: Vec<ForecastError>,
}

/// What every strategy plays on.
struct Stage<'a> {
    coordinator: &'a Coordinator,
    log: &'a Log,
    settings: &'a Settings,
    prices: Prices,
    origins: Origins,
    tape: &'a Tape,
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
    all.store(settings.strategies_to_run().len() as u64, Relaxed);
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
    let stage_for = |settings| {
        let prices = Settings::price_list(settings);
        Stage { coordinator, log, settings, prices, origins: origins.clone(), tape: &tape }
    };
    let stage = stage_for(&by_policy[0]);
    let outcome = |&strategy: &Strategy| {
        Ok((strategy, stage.outcome(strategy).inspect(|_| _ = done.fetch_add(1, Relaxed))?))
    };
    let strategies: BTreeMap<_, _> = settings
        .strategies_to_run()
        .par_iter()
        .with_max_len(1)
        .map(outcome)
        .collect::<Result<_>>()?;
    let followed = followed(settings, &strategies);
    let other_policies = by_policy[1..]
        .par_iter()
        .map(|settings| Ok((settings.policy[0], stage_for(settings).outcome(followed)?)))
        .collect::<Result<_>>()?;

    let bill = tape.bill(&stage.prices);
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
        prices: stage.prices,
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
        (settings.policy, settings.write_back) = (vec![settings.dram_policy], false);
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
