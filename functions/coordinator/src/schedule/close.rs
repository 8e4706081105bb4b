//! Replays the requests of windows that are over, as far as the deadline allows.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use cachefit_logs::Run;
use cachefit_model::slicer::ACCESSES_PER_ITEM;
use cachefit_model::units::MICROS;
use cachefit_platform::Result;
use cachefit_platform::output::{Answer, Status};
use cachefit_platform::store::Store;

use super::ScheduledRun;
use super::deadline::SliceTimer;
use crate::analysis::{Advance, Analysis};
use crate::fleet::Fleet;
use crate::lineage::Checkpoint;
use crate::notes::OverFetch;
use crate::pending::Rewriter;
use crate::replay::{Stop, Stream};

/// A run that closes more windows than this is catching up, and its cost is not the usual one.
const USUAL_WINDOWS: u64 = 2;
/// However late it is, a replay goes on for this many accesses, or for a window's budget of them if
/// that is less. So every run gets further.
const LEAST_ACCESSES: u64 = 1 << 18;
/// The time set aside to store each request that a stopped replay leaves: its 30 bytes at 30 MB/s.
const KEEPING_MICROS: u64 = 1;

impl ScheduledRun<'_> {
    /// Replays `runs`, and closes every window before `close_before` unless time runs out.
    pub(super) fn close(
        &mut self,
        next: &mut Checkpoint,
        runs: &[Run],
        close_before: u64,
    ) -> Result<()> {
        let (coordinator, capacity) = (self.coordinator, self.coordinator.capacity());
        let settings = &self.thrift_before.applied_to(&coordinator.settings);
        let mut analysis = Analysis::new(settings, capacity).resume(self.work, next)?;
        let caches = std::mem::take(&mut next.caches);
        let mut fleet =
            Fleet::new(settings, self.work, coordinator.caller(), self.lineage.folder(), caches)?;
        fleet.usage = self.usage;

        let mut left = Rewriter::new(self.work, self.lineage.key("left"), settings.window.0);
        let (deadline, timer) = (self.deadline, SliceTimer::starting_now());
        let least = LEAST_ACCESSES.min(ACCESSES_PER_ITEM * settings.item_budget) as usize;
        let (requests, progress) = (runs.iter().map(Run::count).sum::<u64>(), AtomicU64::default());
        let is_due = |accesses: usize| {
            let left = requests.saturating_sub(progress.load(Relaxed));
            let keeping = Duration::from_micros(left * KEEPING_MICROS);
            // One slice is under way, and going on means another.
            !deadline.leaves(2 * timer.longest_wait() + keeping) && accesses >= least
        };
        let floor_us = next.closed_before * settings.window.0 * MICROS;
        let stream = Stream { runs, times_us: 0..u64::MAX, floor_us };
        let to = Advance {
            slice_accesses: capacity.slice_accesses(),
            stop: Some(Stop {
                is_due: &is_due,
                keep: &mut |requests, clues| left.add(requests, clues),
            }),
            ..Advance::to(stream, close_before, true, &progress)
        };
        let is_whole = analysis.advance(&mut fleet, to, &mut next.account, &mut drop)?;
        next.pending.extend(left.finish()?);
        next.unfinished_before = (!is_whole).then_some(close_before);
        self.work.put(next.analysis.insert(self.lineage.key("analysis")), analysis.encode()?)?;
        (self.usage, next.caches, self.items) = (fleet.usage, fleet.index, Some(analysis.items()));
        if !is_whole {
            return Ok(());
        }

        self.windows_closed += close_before - next.closed_before;
        next.closed_before = close_before;
        let mut answer = analysis.recommend(&coordinator.caller(), &next.account, &next.reading)?;
        answer.recommendation.basics.warnings.extend(analysis.over_fetch().map(OverFetch::warning));
        self.recommend(next, answer)
    }

    /// Puts `answer` in `next`, with what only a scheduled run knows.
    fn recommend(&self, next: &mut Checkpoint, mut answer: Answer) -> Result<()> {
        let recommendation = &mut answer.recommendation;
        if (1..=USUAL_WINDOWS).contains(&self.windows_closed) && !self.has_resumed {
            let window_seconds = self.coordinator.settings.window.0;
            let cost = self.usage(next).monthly(
                self.schedule.deployment,
                self.efs_metered,
                window_seconds,
            );
            next.cost = self.cost_before.with(cost);
        }
        if next.cost.cost.measured {
            recommendation.analysis_cost = next.cost.cost;
        }
        recommendation.commit = Some(self.lineage.next_commit());
        let is_new =
            recommendation.advice.status == Status::Observing || next.recommendation.is_none();
        let warnings = &mut recommendation.basics.warnings;
        warnings.extend(self.lineage.notice().filter(|_| is_new).map(str::to_owned));
        warnings.extend(self.refused.warning());
        warnings.extend(self.thrift_before.warnings());
        next.set_answer(&answer)
    }
}
