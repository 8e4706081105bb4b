//! An analysis in progress: requests go in, windows close, and a recommendation comes out.

mod file;

use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, Reading, format_time};
use cachefit_model::advisor::{Advisor, Step};
use cachefit_model::calendar::Calendar;
use cachefit_model::curves::Grid;
use cachefit_model::placing::Placer;
use cachefit_model::request::Request;
use cachefit_model::rules::Terms;
use cachefit_model::rules::steady::Steady;
use cachefit_model::slicer::{Limits, Slicer, Upkeep};
use cachefit_model::totals::Replayed;
use cachefit_platform::Result;
use cachefit_platform::invoke::{Caller, FunctionName};
use cachefit_platform::output::{Answer, Input, Recommendation};
use cachefit_platform::payloads::optimizer;
use cachefit_platform::settings::Settings;
use serde::{Deserialize, Serialize};

use crate::capacity::Capacity;
use crate::fleet::Fleet;
use crate::month::MonthlyBill;
use crate::notes::OverFetch;
use crate::replay::{Cuts, SHORT_ACCESSES, Stages, Stop, Stream};
use crate::{bill, notes, verdict};

/// What is kept beside the slicer and the advisor.
#[derive(Serialize, Deserialize)]
struct Further {
    placer: Placer,
    /// Reads that version 1 replayed without placing them.
    unplaced_gets: u64,
    calendar: Calendar,
    steady: Steady,
    /// As it was stored; the slicer has the current one.
    upkeep: Upkeep,
    /// See [`Stages::placed`].
    #[serde(with = "file::requests")]
    placed: Vec<Request>,
}

pub(crate) struct Analysis<'a> {
    settings: &'a Settings,
    terms: Terms,
    grid: Grid,
    further: Further,
    limits: Limits,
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
    /// See [`Cuts::accesses`].
    pub slice_accesses: usize,
    pub stop: Option<Stop<'a>>,
}

impl<'a> Advance<'a> {
    /// All the way, in short slices.
    pub fn to(stream: Stream<'a>, close_before: u64, save: bool, progress: &'a AtomicU64) -> Self {
        Self { stream, close_before, save, progress, slice_accesses: SHORT_ACCESSES, stop: None }
    }
}

impl<'a> Analysis<'a> {
    /// One that has seen nothing.
    pub fn new(settings: &'a Settings, capacity: Capacity) -> Self {
        let terms = settings.avoidable_terms();
        let grid = settings.grid();
        let placer = Placer::new(&settings.shape(), settings.decay, settings.whole_reads);
        let calendar = Calendar::new(settings.window.0, terms.prices.origins.len());
        let (steady, upkeep) = (Steady::default(), Upkeep::default());
        let limits = Limits {
            idle_days: Some(settings.idle_days()),
            ..capacity.limits(&settings.shape(), grid.policies.len())
        };
        Self {
            further: Further {
                placer,
                unplaced_gets: 0,
                calendar,
                steady,
                upkeep,
                placed: Vec::new(),
            },
            slicer: Slicer::new(settings.shape(), None).within(limits, Upkeep::default()),
            limits,
            advisor: Advisor::new(&grid, &terms, settings.window.0, settings.decay),
            closed_before: None,
            settings,
            terms,
            grid,
        }
    }

    fn last_window(&self) -> u64 {
        self.closed_before.unwrap_or(0).saturating_sub(1)
    }

    /// How many are in the sample.
    pub fn items(&self) -> u64 {
        self.slicer.sample().items
    }

    pub fn replayed(&self) -> Replayed {
        self.slicer.replayed()
    }

    /// Replays requests and closes windows. `on_step` gets the advice given at each close.
    /// Returns false if it was stopped, and has to be called again with the records that it left.
    pub fn advance(
        &mut self,
        fleet: &mut Fleet<'_>,
        to: Advance<'_>,
        account: &mut Account,
        on_step: &mut dyn FnMut(Step),
    ) -> Result<bool> {
        let Self { settings, terms, grid, further, slicer, advisor, .. } = self;
        let nodes_for = |footprint_bytes: u64| settings.node_counts(footprint_bytes);
        let too_wide = fleet.width_limit(grid);
        let Further { placer, calendar, steady, placed, .. } = further;
        let mut take_steps = |advisor: &mut Advisor, steady: &mut Steady| {
            for step in advisor.take_steps() {
                steady.count(&step, 1);
                on_step(step);
            }
        };
        let stop = to.stop.map(|Stop { is_due, keep }| Stop { is_due, keep });
        let cuts =
            Cuts { accesses: to.slice_accesses, too_wide: &too_wide, stop, progress: to.progress };
        let is_whole =
            to.stream.slice(Stages { placer, slicer, placed }, account, cuts, |batch, last| {
                let save = to.save || !last;
                let counts = fleet.run_costs(grid, &batch, save)?;
                let hits = advisor.observe_costs(grid, terms, &batch, &counts);
                drop(counts);
                let sizes = settings.cluster_sizes(batch.footprint_bytes());
                let sums =
                    fleet.run_latency(settings.dram_policy, &sizes, &batch.slice, &hits, save)?;
                advisor.observe_latency(terms, &batch, &sums, nodes_for);
                calendar.add(&batch);
                steady.add(&batch, &sums, nodes_for);
                take_steps(advisor, steady);
                fleet.end_slice()
            })?;
        if !is_whole {
            return Ok(false);
        }
        advisor.close_before(terms, to.close_before);
        take_steps(advisor, steady);
        self.closed_before = self.slicer.replayed().first_time_us.map(|_| to.close_before);
        Ok(true)
    }

    /// Asks the optimizer, and puts its advice with what it rests on.
    pub fn recommend(
        &self,
        caller: &Caller,
        account: &Account,
        reading: &Reading,
    ) -> Result<Answer> {
        let (evidence, latency) = self.advisor.evidence();
        let sample = self.slicer.sample();
        let request = optimizer::Request {
            terms: self.settings.terms(),
            evidence: evidence.clone(),
            latency: latency.clone(),
            sample: Some(sample),
            forecast_errors: self.advisor.forecast_errors(),
        };
        let (Further { placer, unplaced_gets, steady, .. }, bill) = (&self.further, self.bill());
        let doubt = placer.doubt(self.terms.rule, self.last_window());
        let period = Some(optimizer::Period {
            gets: bill.month.gets.clone(),
            latency: steady.curve(),
            window_shares: steady.shares(),
        });
        let question =
            optimizer::Question { request, doubt, period, revalidate: self.settings.checks() };
        let optimizer::Reply { advice, saving_range_usd, steady_dram } =
            caller.call(FunctionName::Optimizer, &question)?;
        let mut basics = notes::basics(
            self.settings,
            Input { replayed: self.replayed(), account: account.clone() },
            sample,
        );
        basics.warnings.splice(..0, reading.warnings());
        notes::on_advice(&mut basics, self.settings, &advice, evidence, &bill);
        if self.slicer.has_forgotten() {
            notes::on_forgetting(&mut basics, self.settings, &advice);
        }
        basics.warnings.extend(notes::on_placing(placer.forgotten_layouts(), *unplaced_gets));
        let mut answer = Answer::from(Recommendation {
            advice,
            basics,
            as_of: self.closed_before.map(|window| format_time(window * self.settings.window.0)),
            timeline: self.advisor.timeline().to_vec(),
            analysis_cost: bill::estimate(self.settings, &sample, evidence, account),
            commit: None,
        });
        (answer.saving_range_usd, answer.steady_dram) = (saving_range_usd, steady_dram);
        (answer.server_usd, answer.input) =
            (self.settings.server_monthly_usd(), bill.input().with(reading));
        answer.revalidate = self.settings.revalidate.0;
        verdict::conclude(&mut answer, &bill);
        Ok(answer)
    }

    pub fn bill(&self) -> MonthlyBill {
        let month = self.further.calendar.month(self.closed_before.unwrap_or(0));
        MonthlyBill::new(month, &self.settings.price_list())
    }

    /// How much more than clients ask for the blocks hold, if that is much.
    pub fn over_fetch(&self) -> Option<OverFetch> {
        OverFetch::of(&self.advisor.evidence().0.memory_of(self.terms.rule).by_size.traffic)
    }
}
