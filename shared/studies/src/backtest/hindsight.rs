//! The best fixed size and the best fixed TTL, found by running candidates through the same
//! simulated cache as every other strategy.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use cachefit_model::grid;
use cachefit_model::osc::Control;
use cachefit_model::policy::PolicyName;
use cachefit_model::prices::Bill;
use cachefit_platform::Result;
use rayon::prelude::*;

use super::floor;
use super::head_start::HeadStarts;
use super::player::Clock;
use super::stage::Stage;

/// Every fourth candidate is tried first, then the neighbours of the best two.
const STRIDE: usize = 4;
/// More than the share by which two ways of adding up one bill can differ.
const ROUNDING: f64 = 1e-9;

/// What the candidates of both kinds share.
pub(super) struct Hindsight<'a> {
    stage: &'a Stage<'a>,
    still_to_pay: Option<Vec<Bill>>,
    head_starts: HeadStarts,
}

impl<'a> Hindsight<'a> {
    pub fn new(stage: &'a Stage<'a>) -> Result<Self> {
        Ok(Self {
            stage,
            still_to_pay: floor::still_to_pay(stage)?,
            head_starts: HeadStarts::new(stage)?,
        })
    }

    pub fn best_size(&self) -> Result<Control> {
        let sizes = grid::all_sizes();
        let useful = &sizes[..grid::sizes_to_hold(&sizes, self.stage.tape.sample.footprint_bytes)];
        self.cheapest(&useful.iter().copied().map(Control::SizeBytes).collect::<Vec<_>>())
    }

    pub fn best_ttl(&self) -> Result<Control> {
        let Stage { settings, prices, .. } = self.stage;
        let (window, whole_log) = (settings.window.0, self.stage.seconds() as u64 + 1);
        let edges = grid::age_edges(window).into_iter().map(|edge| edge * window);
        let others = [window / 16, window / 4, prices.break_even_seconds() as u64];
        let ttls: BTreeSet<_> = edges.chain(others).map(|ttl| ttl.min(whole_log)).collect();
        self.cheapest(&ttls.into_iter().map(Control::ttl).collect::<Vec<_>>())
    }

    fn cheapest(&self, candidates: &[Control]) -> Result<Control> {
        let race = Race { hindsight: self, candidates, costs_usd: Mutex::default() };
        let coarse = race.run((0..candidates.len()).rev().step_by(STRIDE).chain([0]), 2)?;
        let near = |&best: &usize| (best.saturating_sub(STRIDE - 1)..best + STRIDE).rev();
        Ok(candidates[race.run(coarse.iter().flat_map(near), 1)?[0]])
    }

    /// What `control` costs, unless that is sure to be more than `to_beat_usd`.
    fn trial(&self, control: Control, to_beat_usd: impl Fn() -> f64) -> Result<Trial> {
        let is_too_much = |usd: f64| usd > to_beat_usd() * (1.0 + ROUNDING);
        let (mut lost_after, mut fetches_too_much) = (None, false);
        let mut goes_on = |clock: &Clock| {
            let Some(to_pay) = &self.still_to_pay else { return true };
            let (bill, later, windows) = (clock.bill(), to_pay[clock.windows()], clock.windows());
            if !is_too_much(bill.total_usd + later.total_usd) {
                return true;
            }
            // It has lost. A little more of it may show that its egress alone is too much.
            let extra_egress_usd = bill.egress_usd + later.egress_usd - to_pay[0].egress_usd;
            fetches_too_much = is_too_much(to_pay[0].total_usd + extra_egress_usd);
            let lost = *lost_after.get_or_insert(windows);
            !fetches_too_much && windows < lost + lost / 4
        };
        let (mut follower, mut clock, batches) = self.head_starts.of(self.stage, control);
        for batch in self.stage.tape.batches(batches) {
            if !clock.play(&mut follower, &*batch?, &mut goes_on) {
                return Ok(if fetches_too_much { Trial::FetchesTooMuch } else { Trial::Lost });
            }
        }
        Ok(Trial::Costs(clock.stop(self.stage, &mut follower).bill.total_usd))
    }

    /// Whether `control` misses every read that a larger size or a longer TTL misses. A cache that
    /// turns away large items has room for older ones, and may not.
    fn is_nested(&self, control: Control) -> bool {
        let Stage { settings, tape, .. } = self.stage;
        let turns_away =
            matches!(control, Control::SizeBytes(bytes) if bytes < tape.admits_all_bytes);
        settings.policy[0] == PolicyName::Lru && !turns_away
    }
}

enum Trial {
    Costs(f64),
    Lost,
    /// Any cache that misses what it does has lost too.
    FetchesTooMuch,
}

struct Race<'a> {
    hindsight: &'a Hindsight<'a>,
    /// Ascending.
    candidates: &'a [Control],
    /// Of those that were tried, by index; infinite for one that was given up.
    costs_usd: Mutex<BTreeMap<usize, f64>>,
}

impl Race<'_> {
    /// Index and cost, the cheapest first. Of equals, the earlier comes first.
    fn ranked(&self) -> Vec<(usize, f64)> {
        let costs_usd = self.costs_usd.lock().unwrap_or_else(PoisonError::into_inner);
        let mut ranked = Vec::from_iter(costs_usd.clone());
        ranked.sort_by(|(_, a), (_, b)| a.total_cmp(b));
        ranked
    }

    /// Tries the candidates at `indices`, and returns the `winners` cheapest of all that were tried.
    /// One is given up as soon as it cannot be among those.
    fn run(
        &self,
        indices: impl Iterator<Item = usize> + Send,
        winners: usize,
    ) -> Result<Vec<usize>> {
        let mut tried: BTreeSet<_> = self.ranked().into_iter().map(|(index, _)| index).collect();
        let untried = indices.filter(|&index| index < self.candidates.len() && tried.insert(index));
        let last_winner =
            || self.ranked().get(winners - 1).map_or(f64::INFINITY, |&(_, usd)| usd).to_bits();
        let to_beat = AtomicU64::new(last_winner());
        let too_small_below = AtomicUsize::new(0);
        untried.par_bridge().try_for_each(|index| -> Result<()> {
            let (hindsight, control) = (self.hindsight, self.candidates[index]);
            let trial = match index < too_small_below.load(Relaxed) && hindsight.is_nested(control)
            {
                true => Trial::Lost,
                false => hindsight.trial(control, || f64::from_bits(to_beat.load(Relaxed)))?,
            };
            if let Trial::FetchesTooMuch = trial {
                too_small_below.fetch_max(index, Relaxed);
            }
            let usd = if let Trial::Costs(usd) = trial { usd } else { f64::INFINITY };
            self.costs_usd.lock().unwrap_or_else(PoisonError::into_inner).insert(index, usd);
            to_beat.store(last_winner(), Relaxed);
            Ok(())
        })?;
        Ok(self.ranked().into_iter().take(winners).map(|(index, _)| index).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use cachefit_coordinator::Log;
    use cachefit_platform::settings::Settings;
    use cachefit_platform::store::MemoryStore;

    use super::super::latency::Draws;
    use super::*;
    use crate::generate::{Recipe, Workload};
    use crate::tape::Tape;

    #[test]
    fn head_starts_and_giving_up_change_no_cost_and_no_winner() {
        let sizes: Vec<_> = (20..33).map(|bits| Control::SizeBytes(1 << bits)).collect();
        let ttls: Vec<_> = (8..24).map(|bits| Control::ttl(1 << bits)).collect();
        let mut given_up = 0;
        for (workload, toml) in [
            (Workload::ShortLived, "item_budget = 1000"),
            (Workload::Zipf, ""),
            (Workload::WriteHeavy, "egress_price = 0.002\nno_packing = true"),
            (Workload::SmallObjects, "sample_rate = 0.3\npolicy = 'sieve'"),
        ] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut recipe = Recipe::new(workload, 12_000);
            recipe.days = 80.0;
            recipe.write(&file).unwrap();
            let settings = &Settings::from_toml(toml).unwrap();
            let coordinator =
                crate::in_process(settings.clone(), &(Arc::new(MemoryStore::default()) as _));
            let log =
                Log::read(&coordinator, &[file.path().to_string_lossy().into_owned()]).unwrap();
            let (tape, origins) =
                (&Tape::record(&log, settings.shape()).unwrap(), &settings.origins().unwrap());
            let draws = &Draws::new(&origins.latency, 0);
            let stage =
                &Stage { log: &log, settings, prices: settings.price_list(), origins, tape, draws };
            let plain = Hindsight { stage, still_to_pay: None, head_starts: HeadStarts::default() };
            let both = [Hindsight::new(stage).unwrap(), plain];
            for candidates in [&sizes, &ttls] {
                let [hasty, thorough] = both.each_ref().map(|hindsight| {
                    let race = Race { hindsight, candidates, costs_usd: Mutex::default() };
                    race.run((0..candidates.len()).rev(), 2).unwrap();
                    race.ranked()
                });
                assert!(
                    hasty.iter().all(|it| it.1.is_infinite() || thorough.contains(it)),
                    "{toml}"
                );
                assert_eq!(hasty[..2], thorough[..2], "{toml}");
                given_up += hasty.iter().filter(|it| it.1.is_infinite()).count();
            }
        }
        assert!(given_up > 0);
    }
}
