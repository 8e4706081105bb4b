//! Runs the strategies: the rules together, and the others beside them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_model::names::Named;
use cachefit_model::osc::Control;
use cachefit_model::policy::PolicyName;
use cachefit_model::rules::Rule;
use cachefit_model::units::{GIB, MONTH_SECONDS};
use cachefit_platform::Result;
use cachefit_platform::settings::{Settings, Strategy};
use rayon::prelude::*;

use super::baselines::{DramOnly, Oracle, Replica};
use super::decisions::{self, Decider};
use super::follower::Follower;
use super::head_start::Reach;
use super::hindsight::Hindsight;
use super::latency::Meter;
use super::outcome::Outcome;
use super::player::{Played, play};
use super::stage::Stage;

/// Runs `strategies`, and counts each in `done` as it ends.
pub(super) fn run(
    stage: &Stage<'_>,
    strategies: &[Strategy],
    done: &AtomicU64,
) -> Result<BTreeMap<Strategy, Outcome>> {
    let wanted = BTreeSet::from_iter(strategies.iter().copied());
    let groups: [Group; 3] = [follow_rules, follow_fixed, play_baselines];
    let of_group = |group: &Group| {
        group(stage, &wanted).inspect(|it| _ = done.fetch_add(it.len() as u64, Relaxed))
    };
    let outcomes = groups.par_iter().with_max_len(1).map(of_group).collect::<Result<Vec<_>>>()?;
    Ok(outcomes.into_iter().flatten().collect())
}

/// Runs those of the wanted strategies that are of its kind.
type Group = fn(&Stage<'_>, &BTreeSet<Strategy>) -> Result<Vec<(Strategy, Outcome)>>;

fn play_baselines(
    stage: &Stage<'_>,
    wanted: &BTreeSet<Strategy>,
) -> Result<Vec<(Strategy, Outcome)>> {
    let mut outcomes = Vec::new();
    if wanted.contains(&Strategy::Oracle) {
        let mut oracle = Oracle::new(stage);
        outcomes.push((Strategy::Oracle, outcome(play(stage, &mut oracle)?, &oracle.meter)));
    }
    if wanted.contains(&Strategy::Replicate) {
        let mut replica = Replica::new(stage);
        outcomes.push((Strategy::Replicate, outcome(play(stage, &mut replica)?, &replica.meter)));
    }
    Ok(outcomes)
}

/// The wanted strategies that have one control throughout, each with that.
fn fixed_controls(
    stage: &Stage<'_>,
    wanted: &BTreeSet<Strategy>,
) -> Result<Vec<(Strategy, Control)>> {
    let mut fixed = vec![
        (Strategy::NoCache, Control::NoCache),
        (Strategy::KeepAll, Control::KeepAll),
        (Strategy::BreakEvenTtl, Control::ttl(stage.prices.break_even_seconds() as u64)),
    ];
    fixed.retain(|(strategy, _)| wanted.contains(strategy));
    let [size, ttl] =
        [Strategy::BestFixedSize, Strategy::BestFixedTtl].map(|it| wanted.get(&it).copied());
    if size.or(ttl).is_some() {
        let hindsight = Hindsight::new(stage)?;
        let (size, ttl) = rayon::join(
            || size.map(|it| hindsight.best_size().map(|control| (it, control))).transpose(),
            || ttl.map(|it| hindsight.best_ttl().map(|control| (it, control))).transpose(),
        );
        fixed.extend(size?.into_iter().chain(ttl?));
    }
    Ok(fixed)
}

/// The settings under which `strategy` decides, if it is a rule.
fn settings_of(stage: &Stage<'_>, strategy: Strategy) -> Option<Settings> {
    if strategy == Strategy::DramOnly {
        return Some(at_dram_prices(stage));
    }
    let mut settings = stage.settings.clone();
    settings.rule = *Rule::ALL.iter().find(|rule| rule.name() == strategy.name())?;
    Some(settings)
}

fn outcome(Played { bill, cost_over_time }: Played, meter: &Meter<'_>) -> Outcome {
    Outcome { bill, cost_over_time, latency_ms: meter.latency(), ..Outcome::default() }
}

/// The paper's rule for a cache whose storage is DRAM and whose writes are free.
fn at_dram_prices(Stage { settings, prices, .. }: &Stage<'_>) -> Settings {
    let mut own = (*settings).clone();
    own.storage_price = prices.dram_monthly_usd(1) * GIB as f64 / prices.dram_node_bytes as f64;
    (own.rule, own.put_price, own.no_packing, own.max_dram_nodes) = (Rule::Macaron, 0.0, true, 0);
    (own.policy, own.write_back) = (vec![settings.dram_policy], false);
    own
}

/// Strategies whose caches do the same are played once.
fn follow_fixed(
    stage: &Stage<'_>,
    wanted: &BTreeSet<Strategy>,
) -> Result<Vec<(Strategy, Outcome)>> {
    let (fixed, is_lru) =
        (fixed_controls(stage, wanted)?, stage.settings.policy[0] == PolicyName::Lru);
    let mut distinct = Vec::new();
    let mut place_of = |control| {
        let keeps_all = is_lru && Reach::of_whole_log(stage).is_kept_by(control);
        let control = if keeps_all { Control::KeepAll } else { control };
        distinct.iter().position(|&it| it == control).unwrap_or_else(|| {
            distinct.push(control);
            distinct.len() - 1
        })
    };
    let places: Vec<_> = fixed.iter().map(|&(_, control)| place_of(control)).collect();
    let played = distinct
        .par_iter()
        .with_max_len(1)
        .map(|&control| follow(stage, Follower::new(stage, control, &[], Some(stage.meter()))));
    let played = played.collect::<Result<Vec<_>>>()?;
    let own = |(&(strategy, control), place): (&(Strategy, Control), usize)| {
        (strategy, Outcome { control: Some(control), ..played[place].clone() })
    };
    Ok(fixed.iter().zip(places).map(own).collect())
}

fn follow_rules(
    stage: &Stage<'_>,
    wanted: &BTreeSet<Strategy>,
) -> Result<Vec<(Strategy, Outcome)>> {
    let mut rules: Vec<_> =
        wanted.iter().filter_map(|&it| Some((it, settings_of(stage, it)?))).collect();
    rules.sort_by_key(|(strategy, _)| *strategy == Strategy::DramOnly);
    let variants: Vec<_> = rules.iter().map(|(_, settings)| settings).collect();
    let deciders = decisions::decide(stage, &variants)?;
    let each = rules.par_iter().zip(deciders).with_max_len(1);
    each.map(|(&(strategy, _), decider)| Ok((strategy, follow_rule(stage, strategy, decider)?)))
        .collect()
}

fn follow_rule(stage: &Stage<'_>, strategy: Strategy, decider: Decider<'_>) -> Result<Outcome> {
    let Decider { advisor, steps, recording, analysis_monthly_usd, .. } = decider;
    let (evidence, _) = advisor.evidence();
    let analysis_usd = analysis_monthly_usd * stage.seconds() / MONTH_SECONDS;
    if strategy == Strategy::DramOnly {
        let mut cache = DramOnly::new(stage, &steps);
        return Ok(Outcome { analysis_usd, ..outcome(play(stage, &mut cache)?, &cache.meter) });
    }
    let follower = Follower::new(stage, Control::KeepAll, &steps, Some(stage.meter()));
    Ok(Outcome {
        analysis_usd,
        control: steps.last().map(|step| step.control),
        virtual_cache_nodes: (strategy == Strategy::AdaptiveTtl)
            .then(|| evidence.virtual_cache.nodes(&stage.prices)),
        timeline: advisor.timeline().to_vec(),
        forecast_errors: advisor.forecast_errors(),
        ..follow(stage, follower.with(recording))?
    })
}

fn follow(stage: &Stage<'_>, mut follower: Follower<'_>) -> Result<Outcome> {
    let Played { bill, cost_over_time } = play(stage, &mut follower)?;
    Ok(Outcome {
        bill,
        cost_over_time,
        dram_usd: follower.dram_usd,
        latency_ms: follower.meter.as_ref().map(Meter::latency).unwrap_or_default(),
        garbage_share: follower.garbage_share(),
        ..Outcome::default()
    })
}
