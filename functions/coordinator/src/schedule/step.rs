//! One bounded step of a scheduled run: take some log objects, close the windows that are over,
//! and make a checkpoint of it.

use std::collections::{BTreeMap, BTreeSet};

use cachefit_logs::{Account, Reading, Run, Spool};
use cachefit_model::units::DAY_SECONDS;
use cachefit_platform::function::now;
use cachefit_platform::{ErrorKind, Result, stored};

use super::ScheduledRun;
use super::ingest::{self, Taken};
use super::keys::LogObject;
use super::listing::Listing;
use super::probe::{ALL_UNREADABLE, nothing_readable};
use crate::lineage::Checkpoint;
use crate::pending::{self, Pending, PendingFile};

/// An object that the store refuses is tried again until it is this much older than the look-back.
const RETRY_SECONDS: u64 = 14 * DAY_SECONDS;
/// A step closes no further window once it has this many block accesses to replay. The size of a
/// log says little about that: one line can read a thousand blocks.
const STEP_BLOCKS: u64 = 1 << 25;

/// Requests just read, by the window that they wait for.
type Arrived = BTreeMap<u64, PendingFile>;

impl ScheduledRun<'_> {
    /// Takes the first of `waiting`, and leaves the rest there. Returns what to commit, if anything.
    pub(super) fn step(
        &mut self,
        waiting: &mut &[&LogObject],
        listing: &Listing,
    ) -> Result<Option<Checkpoint>> {
        let settings = &self.coordinator.settings;
        let mut next = self.lineage.current().clone();
        next.closed_before = next.closed_before.max(self.ledger.start / settings.window.0);
        let before = (self.objects, self.new_refusals);
        let mut arrived =
            if self.overdue { Arrived::new() } else { self.ingest(waiting, &mut next)? };

        // In a backlog, time has come only as far as the objects still unread and the records seen.
        let newest = arrived
            .keys()
            .chain(next.pending.keys())
            .max()
            .map_or(0, |window| (window + 1) * settings.window.0);
        let unread =
            waiting.first().map(|it| it.delivered).into_iter().chain(listing.left_from).min();
        let reached = unread.map_or(listing.time, |unread| unread.min(newest));
        let due_before = (reached.saturating_sub(settings.lateness.0) / settings.window.0)
            .max(next.closed_before);
        let spool = Spool::default();
        let (runs, close_before) =
            self.due_runs(&mut next.pending, &mut arrived, due_before, &spool)?;
        self.overdue = close_before < due_before;
        let ends_listing =
            waiting.is_empty() && !self.overdue && self.ledger.listing.take().is_some();
        if close_before > next.closed_before || next.recommendation.is_none() {
            self.close(&mut next, &runs, close_before)?;
        } else if (self.objects, self.new_refusals) == before && !ends_listing {
            return Ok(None);
        }

        for (window, file) in arrived {
            let key = self.lineage.key(&format!("pending-{window}"));
            stored::save(self.work, &key, &file)?;
            next.pending.entry(window).or_default().push(key);
        }
        let given_up = self.time.saturating_sub(settings.look_back.0 + RETRY_SECONDS);
        let relisted_from = listing.time.saturating_sub(settings.relist.0);
        self.ledger.move_horizon(relisted_from, given_up, waiting, listing);
        self.with_ledger(next).map(Some)
    }

    pub(super) fn with_ledger(&self, mut next: Checkpoint) -> Result<Checkpoint> {
        stored::save(self.work, next.ledger.insert(self.lineage.key("ledger")), &self.ledger)?;
        Ok(next)
    }

    /// Goes on with a replay that stopped at its deadline, and was to get as far as `close_before`.
    pub(super) fn resume(&mut self, close_before: u64) -> Result<Checkpoint> {
        let (mut next, spool, mut runs) =
            (self.lineage.current().clone(), Spool::default(), Vec::new());
        let later = next.pending.split_off(&close_before);
        for files in std::mem::replace(&mut next.pending, later).into_values() {
            runs.extend(pending::runs_of(self.work, &files, PendingFile::default(), &spool)?);
        }
        self.close(&mut next, &runs, close_before).map(|()| next)
    }

    fn ingest(&mut self, waiting: &mut &[&LogObject], next: &mut Checkpoint) -> Result<Arrived> {
        let settings = &self.coordinator.settings;
        let shares = ingest::shares(settings, self.coordinator.capacity(), waiting);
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
                    self.new_refusals += usize::from(self.ledger.note_refusal(object));
                    self.refused.add(1, &why);
                    continue;
                }
            };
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
        let failures = self.refused.count + fresh.skipped_files as usize;
        let never_allowed = self.refused.count > 0 && next.account.files == 0;
        // Refusals that are known must not hold back a quiet hour.
        let is_news = self.new_refusals > 0 || fresh.skipped_files > 0;
        if all_failed && ((failures >= ALL_UNREADABLE && is_news) || never_allowed) {
            return Err(nothing_readable(
                self.refused.first.as_ref(),
                fresh.skipped_examples.last(),
            ));
        }
        fresh.skipped_examples.iter().for_each(|why| self.warn(&format!("set aside {why}")));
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
            for run in &runs[counted..] {
                blocks +=
                    Run::blocks(run, self.coordinator.settings.block_size).map_err(|error| {
                        ErrorKind::StoreFailed.because("cannot read a temporary file", error)
                    })?;
            }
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
}
