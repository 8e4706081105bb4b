//! Runs over a log that is read to its end: `cachefit analyze`, with or without stored state.

mod block_sizes;
mod files;
mod fresh;
mod log;
mod older;
mod seen;
mod sources;
mod state;
mod undo;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_model::advisor::Step;
use cachefit_platform::Result;
use cachefit_platform::output::{Answer, Recommendation};
use cachefit_platform::settings::Settings;

use crate::Coordinator;
use crate::analysis::{Advance, Analysis};
use crate::fleet::{CacheIndex, Fleet};
use crate::lineage::scratch_folder;
use crate::month::MonthlyBill;
use crate::notes::OverFetch;
pub(crate) use files::{read_in_order, read_remote};
pub use log::Log;
pub(crate) use sources::open_object;
pub use sources::{LogFile, find as find_files};
pub(crate) use state::analyze_with_state;
pub(crate) use undo::roll_back;

/// What one analysis of a whole log gives.
struct Findings {
    answer: Answer,
    bill: MonthlyBill,
    over_fetch: Option<OverFetch>,
}

impl Coordinator {
    /// Analyzes all of `log` under `settings` and stores nothing. `on_step` gets the advice given
    /// at the close of each window.
    pub fn analyze(
        &self,
        settings: &Settings,
        log: &Log,
        on_step: &mut dyn FnMut(Step),
    ) -> Result<Recommendation> {
        let Findings { mut answer, over_fetch, .. } = self.answer(settings, log, on_step)?;
        answer.recommendation.basics.warnings.extend(over_fetch.map(OverFetch::warning));
        Ok(answer.recommendation)
    }

    /// The same under its own settings, with all that is known beside the recommendation.
    #[doc(hidden)]
    pub fn answer_for(&self, log: &Log) -> Result<Answer> {
        Ok(self.answer(&self.settings, log, &mut drop)?.answer)
    }

    fn answer(
        &self,
        settings: &Settings,
        log: &Log,
        on_step: &mut dyn FnMut(Step),
    ) -> Result<Findings> {
        let mut fleet = Fleet::new(
            settings,
            &self.work,
            self.caller(),
            scratch_folder(),
            CacheIndex::default(),
        )?;
        let (mut analysis, mut account) =
            (Analysis::new(settings, self.capacity()), log.account.clone());
        let close_before = log.last_window(settings.window.0)? + 1;
        let to = Advance::to(log.stream(), close_before, false, self.begin_replay(log));
        analysis.advance(&mut fleet, to, &mut account, on_step)?;
        fleet.discard()?;
        let answer = analysis.recommend(&self.caller(), &account, &log.reading)?;
        Ok(Findings { answer, bill: analysis.bill(), over_fetch: analysis.over_fetch() })
    }

    /// Adds the log's requests to the work in all, and returns the count of those done.
    pub(crate) fn begin_replay(&self, log: &Log) -> &AtomicU64 {
        let [done, total] = &self.progress.replayed;
        total.fetch_add(log.runs.iter().map(cachefit_logs::Run::count).sum(), Relaxed);
        done
    }
}
