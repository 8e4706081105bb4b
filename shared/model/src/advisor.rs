//! The advisor closes windows one by one: it folds the counts into the evidence, applies the
//! rule, and runs a simulated cache that follows the advice. That cache supplies the garbage for
//! the cost curve and the hits for the latency curve.

use std::collections::VecDeque;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::ages::{AgeSums, Ages};
use crate::curves::{Counts, Grid, Sums};
use crate::forecast::{ForecastError, Forecasts};
use crate::minicache::latency::Latencies;
use crate::osc::{Control, Osc, Usage};
use crate::rules::adaptive_ttl::AdaptiveTtl;
use crate::rules::dram::{LatencyEvidence, LatencyTracker, Pool};
use crate::rules::{self, Evidence, HALF_LIFE_DAYS, Memory, Rule, Terms};
use crate::slice::OscHits;
use crate::slicer::Batch;
use crate::totals::{fold, ratio};
use crate::units::DAY_SECONDS;

/// The timeline keeps between half this many steps and this many, evenly spaced.
const TIMELINE_STEPS: usize = 128;

/// The advice for one window, given when the window before it closed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Step {
    /// When the window begins, in seconds since the Unix epoch.
    pub time: u64,
    /// What the object-storage cache is told.
    pub control: Control,
    /// The size that the evidence supports.
    pub osc_size_bytes: u64,
    /// DRAM nodes.
    pub dram_nodes: u32,
}

/// What the simulated cache has paid for and saved, in byte-seconds under the recent decay.
#[derive(Default, Serialize, Deserialize)]
struct Storage {
    garbage: f64,
    live: f64,
    /// What keeping everything would have added to the live data.
    evicted: f64,
}

impl Storage {
    /// Adds a window in which keeping everything would have taken `all_byte_seconds`.
    fn add(&mut self, keep: f64, usage: &Usage, all_byte_seconds: f64) {
        fold(&mut self.garbage, keep, usage.garbage_byte_seconds);
        fold(&mut self.live, keep, usage.live_byte_seconds);
        fold(&mut self.evicted, keep, (all_byte_seconds - usage.live_byte_seconds).max(0.0));
    }

    /// Collection leaves no pack more than half garbage, so more than 1 does not last.
    fn garbage_share(&self) -> f64 {
        (self.garbage / self.live).min(1.0)
    }

    /// The share of what was evicted that is still paid for, as garbage.
    fn lingering_share(&self) -> f64 {
        ratio(self.garbage, self.evicted.max(self.garbage))
    }
}

/// Bounded state, however many windows go by.
#[derive(Serialize, Deserialize)]
pub struct Advisor {
    /// What a window's weight is multiplied by when the next one closes.
    recent_keep: f64,
    long_keep: f64,
    /// The window being filled, once there has been a request.
    open_window: Option<u64>,
    /// The open window's traffic and misses by cache size.
    open: Sums,
    ages: Ages,
    /// The cache that follows the advice.
    osc: Osc,
    /// Only under `adaptive-ttl`.
    virtual_cache: Option<AdaptiveTtl>,
    storage: Storage,
    evidence: Evidence,
    /// What the cache is told in the open window.
    control: Control,
    forecasts: Forecasts,
    latency: LatencyTracker,
    /// Steps whose latency counts have not come in yet.
    waiting: VecDeque<Step>,
    timeline: Vec<Step>,
    /// Windows between two steps of the timeline.
    timeline_stride: u64,
    #[serde(skip)]
    steps: Vec<Step>,
    /// What the simulated cache did in each window, if that is wanted.
    #[serde(skip)]
    usages: Option<Vec<Usage>>,
}

impl Advisor {
    /// An advisor that has seen nothing. A window's weight is `decay ^ (age in days)`.
    pub fn new(grid: &Grid, terms: &Terms, window_seconds: u64, decay: f64) -> Self {
        let (origins, days) =
            (terms.prices.origins.len(), window_seconds as f64 / DAY_SECONDS as f64);
        let memory = Memory { by_size: Sums::none(grid, origins), by_age: AgeSums::none(origins) };
        Self {
            recent_keep: libm::pow(decay, days),
            long_keep: libm::exp2(-days / HALF_LIFE_DAYS),
            open_window: None,
            open: memory.by_size.clone(),
            ages: Ages::new(window_seconds, origins),
            osc: Osc::new(origins, terms.prices.packing),
            virtual_cache: (terms.rule == Rule::AdaptiveTtl).then(AdaptiveTtl::new),
            storage: Storage::default(),
            evidence: Evidence {
                window_seconds,
                recent: memory.clone(),
                long: memory,
                ..Evidence::default()
            },
            control: Control::KeepAll,
            forecasts: Forecasts::new(window_seconds),
            latency: LatencyTracker::default(),
            waiting: VecDeque::new(),
            timeline: Vec::new(),
            timeline_stride: 1,
            steps: Vec::new(),
            usages: None,
        }
    }

    /// The same, but it keeps what its cache does for [`Advisor::take_usages`].
    #[doc(hidden)]
    pub fn keeping_usages(self) -> Self {
        Self { usages: Some(Vec::new()), ..self }
    }

    /// What its cache did in each closed window, and in the open one up to `end_ms`.
    #[doc(hidden)]
    pub fn take_usages(&mut self, end_ms: u64) -> Option<Vec<Usage>> {
        let mut usages = self.usages.take()?;
        usages.push(self.osc.clone().end_window(end_ms));
        Some(usages)
    }

    /// Takes in a batch with its cost counts, and returns the hits of the cache that followed the
    /// advice. [`Advisor::observe_latency`] must follow with the same batch.
    pub fn observe_costs(
        &mut self,
        grid: &Grid,
        terms: &Terms,
        batch: &Batch,
        counts: &Counts,
    ) -> OscHits {
        self.ages.grow(batch.slice.id_limit);
        self.osc.grow(batch.slice.id_limit);
        if let Some(cache) = &mut self.virtual_cache {
            cache.grow(batch.slice.id_limit);
        }
        let (mut hits, mut first_lane) = (OscHits::none(&batch.slice), 0);
        for (part, facts) in batch.slice.parts().zip(&batch.facts) {
            if self.open_window.is_none() {
                self.open_window = Some(part.span.window);
                self.osc.begin_window(part.start_ms, self.control);
            }
            self.close_costs_before(terms, part.span.window);
            self.open.add_span(grid, part.span, facts, counts, &mut first_lane);
            self.ages.replay(&part);
            self.osc.replay(&part, &mut hits);
            if let Some(cache) = &mut self.virtual_cache {
                cache.replay(&part, &terms.prices);
            }
        }
        hits
    }

    /// Takes in the latency sums of a batch, by cluster size and span. `nodes_for` gives the
    /// cluster sizes in use at a footprint.
    pub fn observe_latency(
        &mut self,
        terms: &Terms,
        batch: &Batch,
        sums: &[Vec<Latencies>],
        nodes_for: impl Fn(u64) -> Vec<u32>,
    ) {
        for (window, pool) in Pool::of_spans(batch, sums, nodes_for) {
            self.close_latency_before(terms, window);
            self.latency.add(&pool);
        }
    }

    /// Closes every window before `window`, the idle ones too.
    pub fn close_before(&mut self, terms: &Terms, window: u64) {
        self.close_costs_before(terms, window);
        self.close_latency_before(terms, window);
    }

    fn close_costs_before(&mut self, terms: &Terms, window: u64) {
        while let Some(closing) = self.open_window.filter(|&open| open < window) {
            let time = (closing + 1) * self.evidence.window_seconds;
            self.gather(terms, time * 1000);
            let decision = rules::decide(&self.evidence, terms);
            self.control = decision.next;
            self.waiting.push_back(Step {
                time,
                control: self.control,
                osc_size_bytes: decision.plan.size_bytes,
                dram_nodes: 0,
            });
            self.open_window = Some(closing + 1);
            self.open.clear();
            self.ages.next_window();
            self.osc.begin_window(time * 1000, self.control);
        }
    }

    /// Folds the open window into the evidence.
    fn gather(&mut self, terms: &Terms, end_ms: u64) {
        let evidence = &mut self.evidence;
        for (memory, keep) in
            [(&mut evidence.recent, self.recent_keep), (&mut evidence.long, self.long_keep)]
        {
            memory.by_size.fold(keep, &self.open);
            memory.by_age.fold(keep, &self.ages.open);
        }
        evidence.windows += 1;
        evidence.occupancy = self.ages.occupancy();
        evidence.followed = Some(self.control);
        let usage = self.osc.end_window(end_ms);
        if usage.live_byte_seconds > 0.0 {
            self.storage.add(self.recent_keep, &usage, self.ages.open.byte_seconds());
            evidence.lingering_share = self.storage.lingering_share();
            evidence.garbage_share = self.storage.garbage_share();
        }
        if let Some(usages) = &mut self.usages {
            usages.push(usage);
        }
        if let Some(cache) = &mut self.virtual_cache {
            evidence.virtual_cache = cache.state_at(end_ms, &terms.prices);
        }
        self.forecasts.observe(
            evidence.windows,
            self.recent_keep,
            &self.open,
            &evidence.recent.by_size,
        );
    }

    fn close_latency_before(&mut self, terms: &Terms, window: u64) {
        let window_seconds = self.evidence.window_seconds;
        while let Some(mut step) =
            self.waiting.pop_front_if(|step| step.time <= window * window_seconds)
        {
            step.dram_nodes = self.latency.close_window(terms.latency_target_ms);
            self.steps.push(step);
            self.add_to_timeline(step);
        }
    }

    fn add_to_timeline(&mut self, step: Step) {
        let stride_seconds = self.timeline_stride * self.evidence.window_seconds;
        if self.timeline.last().is_none_or(|last| step.time - last.time >= stride_seconds) {
            self.timeline.push(step);
        }
        if self.timeline.len() > TIMELINE_STEPS {
            self.timeline = self.timeline.iter().copied().step_by(2).collect();
            self.timeline_stride *= 2;
        }
    }

    /// The evidence as of the last closed window.
    pub fn evidence(&self) -> (&Evidence, &LatencyEvidence) {
        (&self.evidence, &self.latency.evidence)
    }

    /// How far off recent forecasts were.
    pub fn forecast_errors(&self) -> Vec<ForecastError> {
        self.forecasts.errors()
    }

    /// The advice over the whole history, thinned.
    pub fn timeline(&self) -> &[Step] {
        &self.timeline
    }

    /// Every step since this was last called.
    pub fn take_steps(&mut self) -> Vec<Step> {
        std::mem::take(&mut self.steps)
    }
}
