//! One bounded step of a scheduled run: take some log objects, close the windows that are over,
//! and make a checkpoint of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, Reading, Run, Spool};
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
use crate::notes::OverFetch;
use crate::pending::{self, Pending, PendingFile};
use crate::replay::Stream;

/// If this many objects cannot be read and none can, the fault is not the objects'.
const ALL_UNREADABLE: usize = 10;
/// An object that the store refuses is tried again until it is this much older than the look-back.
const RETRY_SECONDS: u64 = 14 * DAY_SECONDS;
/// A step closes no further window once it has this many block accesses to replay. The size of a
/// log says little about that: one line can read a thousand blocks.
const STEP_BLOCKS: u64 = 1 << 25;
/// A run that closes more windows than this is catching up, and its cost is not the usual one.
const USUAL_WINDOWS: u64 = 2;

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
        let mut arrived =
            if self.overdue { Arrived::new() } else { self.ingest(waiting, &mut next)? };

        // In a backlog, time has come only as far as the objects still unread and the records seen.
        let newest = arrived
            .keys()
            .chain(next.pending.keys())
            .max()
            .map_or(0, |window| (window + 1) * settings.window.0);
        let reached = waiting.first().map_or(self.time, |unread| unread.delivered.min(newest));
        let due_before = (reached.saturating_sub(settings.lateness.0) / settings.window.0)
            .max(next.closed_before);
        let spool = Spool::default();
        let (runs, close_before) =
            self.due_runs(&mut next.pending, &mut arrived, due_before, &spool)?;
        self.overdue = close_before < due_before;
        if close_before > next.closed_before || next.recommendation.is_none() {
            self.close(&mut next, &runs, close_before)?;
        } else if self.objects == objects_before {
            return Ok(None);
        }

        for (window, file) in arrived {
            let key = self.lineage.key(&format!("pending-{window}"));
            stored::save(self.work, &key, &file)?;
            next.pending.entry(window).or_default().push(key);
        }
        let given_up = self.time.saturating_sub(settings.look_back.0 + RETRY_SECONDS);
        self.ledger.move_horizon(
            self.time.saturating_sub(settings.relist.0),
            given_up,
            waiting,
            listed,
        );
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
        let (mut arrived, mut fresh, mut companions) = (Arrived::new(), Account::default(), 0);
        for (object, outcome) in objects.iter().zip(outcomes) {
            let (mut account, windows) = match outcome {
                Taken::Read(account, windows) => (account, windows),
                Taken::Companion => {
                    next.reading.add(Reading::of_a_companion());
                    self.ledger.take(object);
                    (self.objects, companions) = (self.objects + 1, companions + 1);
                    continue;
                }
                Taken::Digested(account, windows, digest, reading) => {
                    next.reading.add(reading);
                    match self.ledger.take_content(object, digest) {
                        true => (account, windows),
                        false => (account.of_a_copy(), Vec::new()),
                    }
                }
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
        let all_failed = waiting.is_empty() && self.objects == fresh.skipped_files + companions;
        let failures = self.refused.len() + fresh.skipped_files as usize;
        let never_allowed = !self.refused.is_empty() && next.account.files == 0;
        if all_failed && (failures >= ALL_UNREADABLE || never_allowed) {
            let (kind, why) = match self.refused.first() {
                Some(why) => (ErrorKind::StoreFailed, why.clone()),
                None => (ErrorKind::BadLog, fresh.skipped_examples.pop().unwrap_or_default()),
            };
            return Err(
                kind.error(format!("no log object can be read, so no window was closed: {why}"))
            );
        }
        next.account.add(fresh);
        Ok(arrived)
    }

    /// Takes the requests of the windows before `due_before`, or of as many as one step can
    /// replay. Returns them, and the first window that stays open.
    fn due_runs(
        &self,
        pending: &mut Pending,
        arrived: &mut Arrived,
        due_before: u64,
        spool: &Spool,
    ) -> Result<(Vec<Run>, u64)> {
        let due: BTreeSet<_> = pending
            .keys()
            .chain(arrived.keys())
            .copied()
            .filter(|&window| window < due_before)
            .collect();
        let (mut runs, mut counted, mut blocks) = (Vec::new(), 0, 0);
        for window in due {
            blocks += Stream { runs: &runs[counted..], times_us: 0..u64::MAX, floor_us: 0 }
                .blocks(self.coordinator.settings.block_size)?;
            if blocks >= STEP_BLOCKS {
                return Ok((runs, window));
            }
            counted = runs.len();
            let files = pending.remove(&window).unwrap_or_default();
            let fresh = arrived.remove(&window).unwrap_or_default();
            runs.extend(pending::runs_of(self.work, &files, fresh, spool)?);
        }
        Ok((runs, due_before))
    }

    /// Replays `runs`, and closes every window before `close_before`.
    fn close(&mut self, next: &mut Checkpoint, runs: &[Run], close_before: u64) -> Result<()> {
        let (coordinator, settings) = (self.coordinator, &self.coordinator.settings);
        let mut analysis = Analysis::open(settings, self.work, next)?;
        let mut fleet = Fleet::new(
            settings,
            self.work,
            coordinator.caller(),
            self.lineage.folder(),
            std::mem::take(&mut next.caches),
        )?;
        fleet.usage = self.usage;
        let stream = Stream {
            runs,
            times_us: 0..u64::MAX,
            floor_us: next.closed_before * settings.window.0 * MICROS,
        };
        let to = Advance { stream, close_before, save: true, progress: &AtomicU64::default() };
        analysis.advance(&mut fleet, &to, &mut next.account, &mut drop)?;
        let mut answer = analysis.recommend(&coordinator.caller(), &next.account, &next.reading)?;
        let recommendation = &mut answer.recommendation;
        self.work.put(next.analysis.insert(self.lineage.key("analysis")), analysis.encode()?)?;
        self.windows_closed += close_before - next.closed_before;
        (self.usage, next.caches, next.closed_before) = (fleet.usage, fleet.index, close_before);

        if (1..=USUAL_WINDOWS).contains(&self.windows_closed) {
            let (deployment, usage) = (self.schedule.deployment, self.usage(next));
            next.cost = self.cost_before.with(usage.monthly(
                deployment,
                self.efs_metered,
                settings.window.0,
            ));
        }
        if next.cost.cost.measured {
            recommendation.analysis_cost = next.cost.cost;
        }
        recommendation.commit = Some(self.lineage.next_commit());
        let is_new =
            recommendation.advice.status == Status::Observing || next.recommendation.is_none();
        let warnings = &mut recommendation.basics.warnings;
        warnings.extend(analysis.over_fetch().map(OverFetch::warning));
        warnings.extend(self.lineage.notice().filter(|_| is_new).map(str::to_owned));
        if let Some(why) = self.refused.first() {
            warnings.push(format!(
                "Could not fetch {}, to be tried again: {why}",
                counted(self.refused.len() as u64, "log object")
            ));
        }
        next.recommendation = Some(String::from_utf8_lossy(&to_json(&answer)?).into_owned());
        Ok(())
    }
}
