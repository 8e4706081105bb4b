//! An analysis in progress: requests go in, windows close, and a recommendation comes out.

use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, format_time};
use cachefit_model::advisor::{Advisor, Step};
use cachefit_model::curves::Grid;
use cachefit_model::grid;
use cachefit_model::rules::Terms;
use cachefit_model::slicer::{SavedSlicer, Slicer};
use cachefit_model::totals::Replayed;
use cachefit_platform::Result;
use cachefit_platform::invoke::{Caller, FunctionName};
use cachefit_platform::output::{Input, Recommendation};
use cachefit_platform::payloads::optimizer;
use cachefit_platform::settings::Settings;
use cachefit_platform::store::{Bytes, Store};
use cachefit_platform::stored::{self, Stored};
use serde::{Deserialize, Serialize};

use crate::fleet::Fleet;
use crate::replay::Stream;
use crate::{bill, notes};

/// The coordinator's own state.
#[derive(Serialize, Deserialize)]
struct AnalysisFile {
    slicer: SavedSlicer,
    advisor: Advisor,
    closed_before: Option<u64>,
}

impl Stored for AnalysisFile {
    const KIND: [u8; 4] = *b"anly";
    const VERSION: u32 = 1;
}

pub(crate) struct Analysis<'a> {
    settings: &'a Settings,
    terms: Terms,
    grid: Grid,
    slicer: Slicer,
    advisor: Advisor,
    closed_before: Option<u64>,
}

/// How far to take an analysis.
pub(crate) struct Advance<'a> {
    pub stream: Stream<'a>,
    /// Every window before this one closes.
    pub close_before: u64,
    /// Whether the mini-caches will be needed again.
    pub save: bool,
    pub progress: &'a AtomicU64,
}

impl<'a> Analysis<'a> {
    /// A new one, or the one stored under `key`.
    pub fn open(settings: &'a Settings, work: &dyn Store, key: Option<&str>) -> Result<Self> {
        let terms = settings.terms();
        let grid = Grid {
            policies: settings.policies_with_lru(),
            sizes: grid::all_sizes(),
            grows: true,
            write_back: settings.write_back,
        };
        let file: Option<AnalysisFile> = key.map(|key| stored::load(work, key)).transpose()?;
        let slicer = Slicer::new(settings.shape(), file.as_ref().map(|file| &file.slicer));
        let fresh = || (Advisor::new(&grid, &terms, settings.window.0, settings.decay), None);
        let (advisor, closed_before) =
            file.map_or_else(fresh, |file| (file.advisor, file.closed_before));
        Ok(Self { settings, terms, grid, slicer, advisor, closed_before })
    }

    /// The analysis again, and its file.
    pub fn encode(self) -> Result<(Self, Bytes)> {
        let file = AnalysisFile {
            slicer: self.slicer.save(),
            advisor: self.advisor,
            closed_before: self.closed_before,
        };
        let bytes = stored::encode(&file)?;
        Ok((Self { advisor: file.advisor, ..self }, bytes))
    }

    pub fn replayed(&self) -> Replayed {
        self.slicer.replayed()
    }

    /// Replays requests and closes windows. `on_step` gets the advice given at each close.
    pub fn advance(
        &mut self,
        fleet: &mut Fleet<'_>,
        to: &Advance<'_>,
        account: &mut Account,
        on_step: &mut dyn FnMut(Step),
    ) -> Result<()> {
        let Self { settings, terms, grid, slicer, advisor, .. } = self;
        let nodes_for = |footprint_bytes: u64| node_counts(settings, footprint_bytes);
        let too_wide = fleet.width_limit(grid);
        to.stream.slice(slicer, account, to.progress, &too_wide, |batch, last| {
            let save = to.save || !last;
            let counts = fleet.run_costs(grid, &batch, save)?;
            let hits = advisor.observe_costs(grid, terms, &batch, &counts);
            drop(counts);
            let nodes = nodes_for(batch.facts.last().map_or(0, |facts| facts.footprint_bytes));
            let sizes: Vec<_> =
                nodes.iter().map(|&nodes| u64::from(nodes) * settings.dram_node_size.0).collect();
            let sums =
                fleet.run_latency(settings.dram_policy, &sizes, &batch.slice, &hits, save)?;
            advisor.observe_latency(terms, &batch, &sums, nodes_for);
            advisor.take_steps().into_iter().for_each(&mut *on_step);
            fleet.end_slice()
        })?;
        advisor.close_before(terms, to.close_before);
        advisor.take_steps().into_iter().for_each(on_step);
        self.closed_before = self.slicer.replayed().first_time_us.map(|_| to.close_before);
        Ok(())
    }

    /// Asks the optimizer, and puts its advice with what it rests on.
    pub fn recommend(&self, caller: &Caller, account: &Account) -> Result<Recommendation> {
        let (evidence, latency) = self.advisor.evidence();
        let sample = self.slicer.sample();
        let request = optimizer::Request {
            terms: self.terms.clone(),
            evidence: evidence.clone(),
            latency: latency.clone(),
            sample: Some(sample),
            forecast_errors: self.advisor.forecast_errors(),
        };
        let advice = caller.call(FunctionName::Optimizer, &request)?;
        let mut basics = notes::basics(
            self.settings,
            Input { replayed: self.replayed(), account: account.clone() },
            sample,
        );
        notes::on_advice(&mut basics, self.settings, &advice, evidence);
        Ok(Recommendation {
            advice,
            basics,
            as_of: self.closed_before.map(|window| format_time(window * self.settings.window.0)),
            timeline: self.advisor.timeline().to_vec(),
            analysis_cost: bill::estimate(
                self.settings,
                &self.grid,
                &sample,
                &node_counts(self.settings, sample.footprint_bytes),
            ),
            commit: None,
        })
    }
}

fn node_counts(settings: &Settings, footprint_bytes: u64) -> Vec<u32> {
    let to_hold = footprint_bytes.saturating_mul(settings.dram_policy.headroom());
    grid::node_counts(to_hold, settings.dram_node_size.0, settings.max_dram_nodes as u32)
}
