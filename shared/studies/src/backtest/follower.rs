//! Strategies that run an object-storage cache, or none, under a control for each window.

use cachefit_model::advisor::Step;
use cachefit_model::latency::Tier;
use cachefit_model::osc::{Control, Osc};
use cachefit_model::prices::{Bill, Prices};
use cachefit_model::slice::{OscHits, Part, Slice};
use cachefit_model::totals::Traffic;

use super::Stage;
use super::cluster::Cluster;
use super::latency::Meter;
use super::overlay::Overlay;
use super::player::Player;

pub(super) struct Follower<'a> {
    prices: &'a Prices,
    /// The control in the first window, and in all if there are no steps.
    control: Control,
    /// The advice given at the close of each window.
    steps: &'a [Step],
    osc: Osc,
    overlay: Overlay,
    hits: OscHits,
    /// Whether the steps' DRAM nodes are run.
    runs_dram: bool,
    cluster: Cluster<'a>,
    /// Without one, only the bill is worked out.
    pub meter: Option<Meter<'a>>,
    pub dram_usd: f64,
    /// Byte-seconds of live data and of garbage.
    pub stored: (f64, f64),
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
            overlay: Overlay::new(stage.settings.policy[0], &stage.origins),
            runs_dram: stage.settings.latency_target_ms.is_some(),
            hits,
            cluster,
            meter,
            dram_usd: 0.0,
            stored: (0.0, 0.0),
        }
    }
}

impl Player for Follower<'_> {
    fn load(&mut self, slice: &Slice) {
        self.osc.grow(slice.id_limit);
        self.overlay.grow(slice.id_limit);
        self.hits = OscHits::none(slice);
        if let Some(meter) = &mut self.meter {
            meter.fetches.grow(slice.id_limit);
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
        self.overlay.replay(part, &mut self.osc, &mut self.hits);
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
        let usage = self.osc.end_window(end_ms);
        self.dram_usd += self.cluster.bill_until(end_ms);
        self.stored =
            (self.stored.0 + usage.live_byte_seconds, self.stored.1 + usage.garbage_byte_seconds);
        self.overlay.end_window(&usage, self.prices, traffic)
    }
}
