//! Strategies that run an object-storage cache, or none, under a control for each window.

use std::collections::VecDeque;
use std::sync::Arc;

use cachefit_model::advisor::Step;
use cachefit_model::latency::Tier;
use cachefit_model::osc::{Control, Osc, Usage};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::slice::{OscHits, Part, Slice};
use cachefit_model::totals::Traffic;

use super::cluster::Cluster;
use super::latency::Meter;
use super::overlay::Overlay;
use super::player::Player;
use super::stage::Stage;

/// What an LRU cache did that has followed the same advice before.
#[derive(Default)]
pub(super) struct Recording {
    /// By slice.
    pub hits: VecDeque<OscHits>,
    /// By window.
    pub usages: VecDeque<Usage>,
}

pub(super) struct Follower<'a> {
    prices: &'a Prices,
    /// The control in the first window, and in all if there are no steps.
    control: Control,
    /// The advice given at the close of each window.
    steps: &'a [Step],
    pub osc: Osc,
    /// With one, `osc` stays empty.
    recording: Option<Recording>,
    overlay: Overlay,
    hits: OscHits,
    /// Whether the steps' DRAM nodes are run.
    runs_dram: bool,
    cluster: Cluster<'a>,
    /// Without one, only the bill is worked out.
    pub meter: Option<Meter<'a>>,
    pub dram_usd: f64,
    live_byte_seconds: f64,
    garbage_byte_seconds: f64,
}

impl<'a> Follower<'a> {
    pub fn new(
        stage: &'a Stage<'_>,
        control: Control,
        steps: &'a [Step],
        meter: Option<Meter<'a>>,
    ) -> Self {
        let (prices, cluster) = (&stage.prices, stage.cluster());
        let (osc, hits) = (Osc::new(prices.origins.len(), prices.packing), OscHits::default());
        Self {
            prices,
            control,
            steps,
            osc,
            recording: None,
            overlay: Overlay::new(stage.settings.policy[0], stage.origins),
            runs_dram: stage.settings.latency_target_ms.is_some(),
            hits,
            cluster,
            meter,
            dram_usd: 0.0,
            live_byte_seconds: 0.0,
            garbage_byte_seconds: 0.0,
        }
    }

    /// Spares it its own simulation, unless it needs more of that than `recording` has.
    pub fn with(self, recording: Option<Recording>) -> Self {
        let is_enough = self.overlay.is_idle() && !self.runs_dram;
        Self { recording: recording.filter(|_| is_enough), ..self }
    }

    /// One that works out only the bill, and goes on with `osc` under `control`.
    pub fn taking_over(stage: &'a Stage<'_>, mut osc: Osc, control: Control) -> Self {
        osc.adopt(control);
        Self { osc, ..Self::new(stage, control, &[], None) }
    }

    /// Garbage per live byte.
    pub fn garbage_share(&self) -> f64 {
        if self.live_byte_seconds > 0.0 {
            self.garbage_byte_seconds / self.live_byte_seconds
        } else {
            0.0
        }
    }
}

impl Player for Follower<'_> {
    fn load(&mut self, slice: &Arc<Slice>) {
        let recorded = self.recording.as_mut().and_then(|it| it.hits.pop_front());
        self.hits = recorded.unwrap_or_else(|| {
            self.osc.grow(slice.id_limit);
            self.overlay.grow(slice.id_limit);
            OscHits::none(slice)
        });
        if let Some(meter) = &mut self.meter {
            meter.load(slice);
            self.cluster.grow(slice.id_limit);
        }
    }

    fn begin_window(&mut self, index: usize, start_ms: u64) {
        let step = index.checked_sub(1).and_then(|closed| self.steps.get(closed));
        self.control = step.map_or(self.control, |step| step.control);
        self.osc.begin_window(start_ms, self.control);
        self.overlay.begin_window(self.control);
        let nodes = step.filter(|_| self.runs_dram).map_or(0, |step| step.dram_nodes);
        self.cluster.scale(nodes, start_ms, |bytes| self.osc.most_recent(bytes));
    }

    fn span(&mut self, part: &Part<'_>) {
        if self.recording.is_none() {
            self.overlay.replay(part, &mut self.osc, &mut self.hits);
        }
        let Some(meter) = &mut self.meter else { return };
        self.cluster.begin(part);
        part.forgotten.iter().for_each(|access| meter.fetches.cancel(access.id));
        for (index, &access) in part.accesses.iter().enumerate() {
            let in_osc =
                self.overlay.hit(index).unwrap_or_else(|| self.hits.get(part.first + index));
            let (tier, fills) = match (self.cluster.hits(part, access), in_osc) {
                (true, _) => (Tier::Dram, false),
                (false, true) => (Tier::Osc, self.cluster.is_serving()),
                (false, false) => {
                    (Tier::Origin, self.cluster.is_serving() || self.control != Control::NoCache)
                }
            };
            meter.note(part, index, tier, fills);
        }
    }

    fn end_window(&mut self, end_ms: u64, traffic: &Traffic) -> Bill {
        let recorded = self.recording.as_mut().and_then(|it| it.usages.pop_front());
        let usage = recorded.unwrap_or_else(|| self.osc.end_window(end_ms));
        self.dram_usd += self.cluster.bill_until(end_ms);
        self.live_byte_seconds += usage.live_byte_seconds;
        self.garbage_byte_seconds += usage.garbage_byte_seconds;
        self.overlay.end_window(&usage, self.prices, traffic)
    }
}
