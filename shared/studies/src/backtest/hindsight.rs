//! The best fixed size and the best fixed TTL, found by running candidates through the same
//! simulated cache as every other strategy.

use std::collections::BTreeMap;

use cachefit_model::grid;
use cachefit_model::osc::Control;
use cachefit_platform::Result;
use rayon::prelude::*;

use super::Stage;
use super::follower::Follower;
use super::player::play;

/// Every fourth candidate is tried first, then the neighbours of the best two.
const STRIDE: usize = 4;

pub(super) fn best_size(stage: &Stage<'_>) -> Result<Control> {
    let sizes = grid::all_sizes();
    let useful = &sizes[..grid::sizes_to_hold(&sizes, stage.tape.sample.footprint_bytes)];
    cheapest(stage, &useful.iter().copied().map(Control::SizeBytes).collect::<Vec<_>>())
}

pub(super) fn best_ttl(stage: &Stage<'_>) -> Result<Control> {
    let (window, (first_ms, last_ms)) = (stage.settings.window.0, stage.tape.period_ms());
    let whole_log = (last_ms - first_ms) / 1000 + 1;
    let edges = grid::age_edges(window).into_iter().map(|edge| edge * window);
    let mut ttls: Vec<_> = edges
        .chain([window / 16, window / 4, stage.prices.break_even_seconds() as u64])
        .map(|ttl| ttl.min(whole_log))
        .collect();
    ttls.sort_unstable();
    ttls.dedup();
    cheapest(stage, &ttls.into_iter().map(Control::ttl).collect::<Vec<_>>())
}

fn cheapest(stage: &Stage<'_>, candidates: &[Control]) -> Result<Control> {
    let mut costs = BTreeMap::new();
    let mut rank = |mut indices: Vec<usize>| -> Result<Vec<usize>> {
        indices.retain(|index| *index < candidates.len() && !costs.contains_key(index));
        indices.sort_unstable();
        indices.dedup();
        let cost = |index: usize| {
            Ok((
                index,
                play(stage, &mut Follower::new(stage, candidates[index], &[], None))?.0.total_usd,
            ))
        };
        costs.extend(indices.into_par_iter().map(cost).collect::<Result<Vec<_>>>()?);
        let mut ranked: Vec<_> = costs.keys().copied().collect();
        ranked.sort_by(|a, b| f64::total_cmp(&costs[a], &costs[b]));
        Ok(ranked)
    };
    let coarse = rank((0..candidates.len()).rev().step_by(STRIDE).chain([0]).collect())?;
    let near =
        coarse.iter().take(2).flat_map(|&best| best.saturating_sub(STRIDE - 1)..best + STRIDE);
    Ok(candidates[rank(near.collect())?[0]])
}
