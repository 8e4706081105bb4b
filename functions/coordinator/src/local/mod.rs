//! Runs over a log that is read to its end: `cachefit analyze`, with or without stored state.

mod block_sizes;
mod files;
mod log;
mod sources;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cachefit_logs::{Parsed, Seen, Spool, StoredRun};
use cachefit_model::advisor::Step;
use cachefit_model::units::{MICROS, count};
use cachefit_platform::output::{Answer, Commit, Recommendation};
use cachefit_platform::settings::Settings;
use cachefit_platform::store::Store;
use cachefit_platform::stored::{self, Stored};
use cachefit_platform::{ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::Coordinator;
use crate::analysis::{Advance, Analysis};
use crate::fleet::{CacheIndex, Fleet};
use crate::lineage::{Checkpoint, Lineage, scratch_folder};
use crate::month::MonthlyBill;
use crate::notes::OverFetch;
use crate::pending::{self, PendingFile};
use crate::replay::Stream;
pub(crate) use files::read_remote;
pub use log::Log;
pub(crate) use sources::open_object;

/// The most windows in one log. Each takes a decision, even if it is idle.
const MAX_WINDOWS: u64 = 2_000_000;

#[derive(Default, Serialize, Deserialize)]
struct SeenFile(Seen);

impl Stored for SeenFile {
    const KIND: [u8; 4] = *b"seen";
    const VERSION: u32 = 1;
}

/// The window of the log's last request.
fn last_window(log: &Log, settings: &Settings) -> Result<u64> {
    let window_us = settings.window.0 * MICROS;
    match (log.times_us.end - log.times_us.start) / window_us {
        windows @ MAX_WINDOWS.. => Err(ErrorKind::BadLog.error(format!(
            "the log covers {} windows, and the limit is {}; raise --window",
            count(windows),
            count(MAX_WINDOWS)
        ))),
        _ => Ok(log.times_us.end.saturating_sub(1) / window_us),
    }
}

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
        let close_before = last_window(log, settings)? + 1;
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

/// Goes on from the stored state with whatever is new at `locations`.
///
/// The log's last window may be cut short, so it is closed only for the answer. What is committed
/// has it still open, and the next run gets what one run over all the logs would.
pub(crate) fn analyze_with_state(
    coordinator: &Coordinator,
    locations: &[String],
) -> Result<Answer> {
    let mut lineage = Lineage::open(&coordinator.work, coordinator.settings.state_settings())?;
    let (mut answer, next) =
        continue_from(coordinator, &lineage, locations).map_err(|error| lineage.blame(error))?;
    let warnings = &mut answer.recommendation.basics.warnings;
    warnings.extend(lineage.notice().filter(|_| lineage.generation() == 0).map(str::to_owned));
    match next {
        Some(next) => lineage.commit(next)?,
        None => warnings.push(
            "Everything in these logs had been read before, so the stored state is unchanged."
                .to_owned(),
        ),
    }
    if let Err(error) = lineage.sweep(&coordinator.caller()) {
        warnings.push(format!(
            "Old state was not cleaned up, and the next run will try again: {}",
            error.full_message()
        ));
    }
    Ok(answer)
}

/// The answer, and the checkpoint to commit if anything was new.
fn continue_from(
    coordinator: &Coordinator,
    lineage: &Lineage<'_>,
    locations: &[String],
) -> Result<(Answer, Option<Checkpoint>)> {
    let (Coordinator { settings, work, .. }, spool) = (coordinator, Spool::default());
    let mut next = lineage.current().clone();
    let mut seen: SeenFile =
        next.ledger.as_ref().map(|key| stored::load(work, key)).transpose()?.unwrap_or_default();
    let (fresh, reading) = files::read_files(coordinator, locations, Some(&mut seen.0), &spool)?;
    let anything_new = fresh.account.files > 0;
    let mut analysis = Analysis::new(settings, coordinator.capacity()).resume(work, &next)?;
    let waiting: Vec<_> = std::mem::take(&mut next.pending).into_values().flatten().collect();
    let mut runs = pending::runs_of(work, &waiting, PendingFile::default(), &spool)?;
    runs.extend(fresh.runs);
    next.account.add(fresh.account);
    next.reading.add(reading);
    let log = Log::after(Parsed { runs, account: next.account }, analysis.replayed())?;
    next.account = log.account.clone();

    let (window_us, last) =
        (settings.window.0 * MICROS, last_window(&log, settings)?.max(next.closed_before));
    let (floor_us, progress) = (next.closed_before * window_us, coordinator.begin_replay(&log));
    let reach_us = log.reach_us();
    let split_us = if last > next.closed_before { last * window_us } else { 0 }.max(reach_us.start);
    let (mut last_file, mut last_runs) = (PendingFile::default(), Vec::new());
    Stream { runs: &log.runs, times_us: split_us..reach_us.end, floor_us }.for_each(
        &mut next.account,
        |requests, clues| {
            let run = StoredRun::with_clues(requests, clues);
            last_file.0.push((String::new(), run.clone()));
            last_runs.push(run.into());
            Ok(())
        },
    )?;

    let mut fleet =
        Fleet::new(settings, work, coordinator.caller(), lineage.folder(), next.caches)?;
    let stream = Stream { runs: &log.runs, times_us: reach_us.start..split_us, floor_us };
    analysis.advance(
        &mut fleet,
        Advance::to(stream, last, true, progress),
        &mut next.account,
        &mut drop,
    )?;
    (next.caches, next.closed_before) = (fleet.index.clone(), last);
    fleet.pinned = fleet.index.files().collect();
    let analysis_bytes = analysis.encode()?;

    let stream = Stream { runs: &last_runs, times_us: 0..u64::MAX, floor_us: 0 };
    let mut account = next.account.clone();
    analysis.advance(
        &mut fleet,
        Advance::to(stream, last + 1, false, progress),
        &mut account,
        &mut drop,
    )?;
    fleet.discard()?;
    let mut answer = analysis.recommend(&coordinator.caller(), &next.account, &next.reading)?;
    answer.recommendation.basics.warnings.extend(analysis.over_fetch().map(OverFetch::warning));
    if !anything_new {
        return Ok((answer, None));
    }
    let [analysis_key, ledger_key, pending_key] =
        ["analysis", "seen", "pending"].map(|name| lineage.key(name));
    work.put(&analysis_key, analysis_bytes)?;
    stored::save(work, &ledger_key, &seen)?;
    stored::save(work, &pending_key, &last_file)?;
    next.pending.insert(last, vec![pending_key]);
    Ok((
        answer,
        Some(Checkpoint { analysis: Some(analysis_key), ledger: Some(ledger_key), ..next }),
    ))
}

/// Undoes the last commit, so that its logs can be read again.
pub(crate) fn roll_back(coordinator: &Coordinator) -> Result<Commit> {
    let mut lineage = Lineage::open(&coordinator.work, coordinator.settings.state_settings())?;
    let commit = lineage.next_commit();
    lineage.roll_back(|_| Ok(())).map(|()| commit)
}
