//! What the rules decide, window by window. They have the advisor and the mini-caches of the
//! functions, and share whatever does not depend on the rule.

use cachefit_coordinator::estimate_analysis_cost;
use cachefit_model::advisor::{Advisor, Step};
use cachefit_model::curves::{Counts, Grid};
use cachefit_model::minicache::latency::SharedClusters;
use cachefit_model::minicache::{GroupState, MiniCache, cost};
use cachefit_model::policy::{Origins, PolicyName};
use cachefit_model::rules::Terms;
use cachefit_model::slice::OscHits;
use cachefit_model::slicer::Batch;
use cachefit_model::totals::Count;
use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::Result;
use cachefit_platform::settings::Settings;
use rayon::prelude::*;

use super::follower::Recording;
use super::stage::Stage;
use crate::tape::Tape;

/// One rule at one set of prices, which has gone through a log.
pub(super) struct Decider<'a> {
    settings: &'a Settings,
    terms: Terms,
    pub advisor: Advisor,
    /// The advice given at the close of each window.
    pub steps: Vec<Step>,
    /// What the advisor's own cache did, if that was on the stage's tape.
    pub recording: Option<Recording>,
    /// What running cachefit would cost a month.
    pub analysis_monthly_usd: f64,
}

/// The cost mini-caches of one policy.
struct Family {
    policy: PolicyName,
    sizes: Vec<u64>,
    state: GroupState,
}

impl Family {
    /// A size that is new starts as the largest old one, which has never evicted.
    fn replay(&mut self, grid: &Grid, origins: &Origins, batch: &Batch) -> Vec<Vec<Count>> {
        let sizes = grid.sizes_for(self.policy, batch.footprint_bytes());
        let cache = |&size_bytes: &u64| {
            let old = self
                .sizes
                .last()
                .and_then(|&largest| self.state.resume(size_bytes.min(largest), size_bytes));
            old.unwrap_or(MiniCache::empty(size_bytes))
        };
        let caches: Vec<_> = sizes.iter().map(cache).collect();
        let (state, counts) = cost::replay(self.policy, origins, &caches, &batch.slice);
        (self.state, self.sizes) = (state, sizes.to_vec());
        counts
    }
}

/// After how many idle days an analysis under `settings` forgets an item, if the log is that long.
fn idle_days(stage: &Stage<'_>, settings: &Settings) -> Option<u64> {
    let log_days = stage.seconds() as u64 / DAY_SECONDS + 1;
    Some(settings.idle_days()).filter(|&days| days <= log_days)
}

/// Runs each of `variants` over the log, as an analysis would. Those that simulate DRAM must come
/// first, and agree on it.
pub(super) fn decide<'a>(stage: &Stage<'_>, variants: &[&'a Settings]) -> Result<Vec<Decider<'a>>> {
    let shared = |it: &Settings| (it.policies_with_lru(), it.write_back, idle_days(stage, it));
    let mut deciders = Vec::new();
    for group in variants.chunk_by(|a, b| shared(a) == shared(b)) {
        stage.log.last_window(group[0].window.0)?;
        let Some(days) = idle_days(stage, group[0]) else {
            deciders.extend(decide_together(group, stage.tape)?);
            continue;
        };
        let tape = Tape::record_forgetting(stage.log, group[0].shape(), days)?;
        let found = decide_together(group, &tape)?;
        deciders.extend(found.into_iter().map(|it| Decider { recording: None, ..it }));
    }
    Ok(deciders)
}

/// For each batch, the hits of the object-storage cache that follows the advice.
pub(crate) fn hits_under_advice(settings: &Settings, tape: &Tape) -> Result<Vec<OscHits>> {
    let mut without_dram = settings.clone();
    without_dram.max_dram_nodes = 0;
    let recording = decide_together(&[&without_dram], tape)?.remove(0).recording;
    Ok(recording.unwrap_or_default().hits.into())
}

/// For `variants` that have the same cost mini-caches, of which there is at least one.
fn decide_together<'a>(variants: &[&'a Settings], tape: &Tape) -> Result<Vec<Decider<'a>>> {
    let first = variants[0];
    let (grid, origins) = (first.grid(), first.origins()?);
    let decider = |&settings: &&'a Settings| {
        let terms = settings.avoidable_terms();
        let advisor =
            Advisor::new(&grid, &terms, settings.window.0, settings.decay).keeping_usages();
        Decider {
            settings,
            terms,
            advisor,
            steps: Vec::new(),
            recording: None,
            analysis_monthly_usd: 0.0,
        }
    };
    let family =
        |&policy: &PolicyName| Family { policy, sizes: Vec::new(), state: GroupState::default() };
    let mut deciders: Vec<_> = variants.iter().map(decider).collect();
    let mut families: Vec<_> = grid.policies.iter().map(family).collect();
    let mut clusters = SharedClusters::default();
    let with_dram = variants.iter().take_while(|it| it.max_dram_nodes > 0).count();
    tape.play(|batch| {
        let counts: Counts =
            families.par_iter_mut().map(|it| it.replay(&grid, &origins, batch)).collect();
        let observe =
            |it: &mut Decider<'_>| it.advisor.observe_costs(&grid, &it.terms, batch, &counts);
        let hits: Vec<_> = deciders.par_iter_mut().with_max_len(1).map(observe).collect();
        if with_dram > 0 {
            let (dram, sizes) =
                ((first.dram_policy, &origins), first.cluster_sizes(batch.footprint_bytes()));
            let sums = clusters.replay(dram, &sizes, &batch.slice, &hits[..with_dram]);
            for (it, sums) in deciders.iter_mut().zip(sums) {
                it.advisor
                    .observe_latency(&it.terms, batch, &sums, |bytes| first.node_counts(bytes));
            }
        }
        deciders
            .iter_mut()
            .zip(hits)
            .for_each(|(it, hits)| it.recording.get_or_insert_default().hits.push_back(hits));
    })?;
    let end = tape.period_ms().1 / 1000 / first.window.0 + 1;
    for it in &mut deciders {
        it.recording.get_or_insert_default().usages =
            it.advisor.take_usages(tape.period_ms().1).unwrap_or_default().into();
        it.advisor.close_before(&it.terms, end);
        it.steps = it.advisor.take_steps();
        let (evidence, _) = it.advisor.evidence();
        it.analysis_monthly_usd =
            estimate_analysis_cost(it.settings, &tape.sample, evidence, &tape.input.account)
                .total_usd;
    }
    Ok(deciders)
}
