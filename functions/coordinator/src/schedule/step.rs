//! One bounded step of a scheduled run: take some log objects, close the windows that are over,
//! and make a checkpoint of it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, Spool};
use cachefit_model::units::{DAY_SECONDS, MICROS, counted};
use cachefit_platform::function::{now, to_json};
use cachefit_platform::output::Status;
use cachefit_platform::store::Store;
use cachefit_platform::{ErrorKind, Result, stored};

use super::ScheduledRun;
use super::ingest::{self, Taken};
use super::listing::LogObject;
use crate::analysis::{Advance, Analysis};
use crate::fleet::Fleet;
use crate::lineage::Checkpoint;
use crate::pending::{self, PendingFile};
use crate::replay::Stream;

/// If this many objects are refused and none is read, the fault is not the objects'.
const ALL_REFUSED: usize = 10;

/// Requests just read, by the window that they wait for.
type Arrived = BTreeMap<u64, PendingFile>;

impl ScheduledRun<'_> {
    /// Takes the first of `waiting`, and leaves the rest there. Returns what to commit, if anything.
    pub(super) fn step(
        &mut self,
        waiting: &mut &[&LogObject],
        listed: &[LogObject],
    ) -> Result<Option<Checkpoint>> {
        let settings = &self.coordinator.settings;
        let mut next = self.lineage.current().clone();
        next.closed_before = next.closed_before.max(self.ledger.start / settings.window.0);
        let objects_before = self.objects;
        let mut arrived = self.ingest(waiting, &mut next)?;

        // In a backlog, time has come only as far as the objects still unread and the records seen.
        let newest = arrived
            .keys()
            .chain(next.pending.keys())
            .max()
            .map_or(0, |window| (window + 1) * settings.window.0);
        let reached = waiting.first().map_or(self.time, |unread| unread.delivered.min(newest));
        let close_before = (reached.saturating_sub(settings.lateness.0) / settings.window.0)
            .max(next.closed_before);
        let (open, still_pending) =
            (arrived.split_off(&close_before), next.pending.split_off(&close_before));
        if close_before > next.closed_before || next.recommendation.is_none() {
            self.close(&mut next, arrived, close_before)?;
        } else if self.objects == objects_before {
            return Ok(None);
        }

        next.pending = still_pending;
        for (window, file) in open {
            let key = self.lineage.key(&format!("pending-{window}"));
            stored::save(self.work, &key, &file)?;
            next.pending.entry(window).or_default().push(key);
        }
        self.ledger.move_horizon(self.time.saturating_sub(settings.relist.0), waiting, listed);
        stored::save(self.work, next.ledger.insert(self.lineage.key("ledger")), &self.ledger)?;
        Ok(Some(next))
    }

    fn ingest(&mut self, waiting: &mut &[&LogObject], next: &mut Checkpoint) -> Result<Arrived> {
        let settings = &self.coordinator.settings;
        let shares = ingest::shares(settings, waiting);
        let outcomes = ingest::take(
            self.coordinator,
            (self.work, self.logs),
            &shares,
            &self.lineage.folder(),
            &mut self.usage,
        )?;
        let objects;
        (objects, *waiting) = waiting.split_at(shares.iter().map(|share| share.len()).sum());
        let (first_window, last_window) =
            (self.ledger.start / settings.window.0, (now() + DAY_SECONDS) / settings.window.0);
        let (mut arrived, mut fresh) = (Arrived::new(), Account::default());
        for (object, outcome) in objects.iter().zip(outcomes) {
            let (mut account, windows) = match outcome {
                Taken::Read(account, windows) => (account, windows),
                Taken::Refused(why) => {
                    self.warn(&format!("{why}; it will be tried again"));
                    self.refused.push(why);
                    continue;
                }
            };
            account.skipped_examples.iter().for_each(|why| self.warn(&format!("set aside {why}")));
            for (window, run) in windows {
                if window < first_window {
                    account.ignore_used("before_look_back", run.count());
                } else if window > last_window {
                    account.ignore_used("stray_time", run.count());
                } else {
                    arrived
                        .entry(window.max(next.closed_before))
                        .or_default()
                        .0
                        .push((object.key.clone(), run));
                }
            }
            fresh.add(account);
            self.ledger.take(object);
            self.objects += 1;
        }
        let nothing_works = waiting.is_empty()
            && self.objects == 0
            && (self.refused.len() >= ALL_REFUSED || next.account.files == 0);
        if let Some(why) = self.refused.first().filter(|_| nothing_works) {
            return Err(ErrorKind::StoreFailed
                .error(format!("no log object can be read, so no window was closed: {why}")));
        }
        next.account.add(fresh);
        Ok(arrived)
    }

    /// Closes the windows in `next.pending` and `arrived`, and those idle before `close_before`.
    fn close(
        &mut self,
        next: &mut Checkpoint,
        mut arrived: Arrived,
        close_before: u64,
    ) -> Result<()> {
        let (coordinator, settings) = (self.coordinator, &self.coordinator.settings);
        let (spool, mut runs) = (Spool::default(), Vec::new());
        for &window in arrived.keys() {
            next.pending.entry(window).or_default();
        }
        for (window, files) in &next.pending {
            runs.extend(pending::runs_of(
                self.work,
                files,
                arrived.remove(window).unwrap_or_default(),
                &spool,
            )?);
        }
        let mut analysis = Analysis::open(settings, self.work, next.analysis.as_deref())?;
        let mut fleet = Fleet::new(
            settings,
            self.work,
            coordinator.caller(),
            self.lineage.folder(),
            std::mem::take(&mut next.caches),
        )?;
        fleet.usage = self.usage;
        let stream = Stream {
            runs: &runs,
            times_us: 0..u64::MAX,
            floor_us: next.closed_before * settings.window.0 * MICROS,
        };
        let to = Advance { stream, close_before, save: true, progress: &AtomicU64::default() };
        analysis.advance(&mut fleet, &to, &mut next.account, &mut drop)?;
        let mut recommendation = analysis.recommend(&coordinator.caller(), &next.account)?;
        self.work.put(next.analysis.insert(self.lineage.key("analysis")), analysis.encode()?.1)?;
        self.windows_closed += close_before - next.closed_before;
        (self.usage, next.caches, next.closed_before) = (fleet.usage, fleet.index, close_before);

        next.cost = self.cost_before.with(self.usage(next).monthly(
            self.schedule.deployment,
            self.efs_metered,
            settings.window.0,
        ));
        (recommendation.analysis_cost, recommendation.commit) =
            (next.cost.cost, Some(self.lineage.next_commit()));
        let is_new =
            recommendation.advice.status == Status::Observing || next.recommendation.is_none();
        let warnings = &mut recommendation.basics.warnings;
        warnings.extend(self.lineage.notice().filter(|_| is_new).map(str::to_owned));
        if let Some(why) = self.refused.first() {
            warnings.push(format!(
                "Could not fetch {}, to be tried again: {why}",
                counted(self.refused.len() as u64, "log object")
            ));
        }
        next.recommendation =
            Some(String::from_utf8_lossy(&to_json(&recommendation)?).into_owned());
        Ok(())
    }
}
