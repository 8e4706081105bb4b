//! `analyze --state`: goes on from the stored state with whatever is new in the logs.
//!
//! The windows within `lateness` of the log's end are closed only for the answer. What is committed
//! has them still open, and so the next run gets what one run over all the logs would.

use std::mem::take;
use std::ops::Range;

use cachefit_logs::{Parsed, Seen, Spool};
use cachefit_model::units::{DAY_SECONDS, MICROS};
use cachefit_platform::function::to_json;
use cachefit_platform::output::Answer;
use cachefit_platform::payloads::coordinator::Order;
use cachefit_platform::settings::Settings;
use cachefit_platform::store::{Bytes, Store};
use cachefit_platform::{ErrorKind, Result, stored};

use super::fresh::{self, Fresh};
use super::older::{Older, some_of};
use super::seen::{HeldLine, SeenFile};
use super::{Log, undo};
use crate::Coordinator;
use crate::analysis::{Advance, Analysis};
use crate::fleet::Fleet;
use crate::lineage::{Checkpoint, LATEST, Lineage};
use crate::notes::OverFetch;
use crate::pending::{self, PendingFile, Rewriter};
use crate::replay::Stream;

/// A last line whose time is this much before the log's end has lost some digits of it.
const OLDEST_LINE_US: u64 = 3650 * DAY_SECONDS * MICROS;

/// One run with state.
struct Continuation<'a> {
    coordinator: &'a Coordinator,
    lineage: &'a Lineage<'a>,
    next: Checkpoint,
    seen: SeenFile,
    analysis: Analysis<'a>,
    /// What the user is told about this run alone.
    notes: &'a mut Vec<String>,
}

pub(crate) fn analyze_with_state(coordinator: &Coordinator, order: &Order) -> Result<Answer> {
    let (Coordinator { settings, work, .. }, mut notes) = (coordinator, Vec::new());
    let (mut lineage, undone) = match order.roll_back {
        true => undo::open(coordinator, &mut notes)?,
        false => (Lineage::open(work, settings.state_settings())?, Seen::default()),
    };
    notes.extend(lineage.notice().filter(|_| lineage.generation() == 0).map(str::to_owned));
    let (mut answer, next) = Continuation::of(coordinator, &lineage, &mut notes)
        .and_then(|it| it.run(order, &undone))
        .map_err(|error| lineage.blame(error))?;
    match next {
        Some(next) => lineage.commit(next)?,
        None if order.roll_back => lineage.commit_way_back(|_| Ok(()))?,
        None => notes.push(
            "Everything in these logs had been read before, so the stored state is unchanged."
                .to_owned(),
        ),
    }
    let published = work.put(LATEST, to_json(&answer)?.into());
    if let Err(error) = published.and_then(|()| lineage.sweep(&coordinator.caller())) {
        notes.push(format!(
            "The state folder was not tidied, and the next run will try again: {}",
            error.full_message()
        ));
    }
    answer.recommendation.basics.warnings.extend(notes);
    Ok(answer)
}

/// The first window that stays open after `log`, if those before `closed_before` are closed.
fn first_open(log: &Log, settings: &Settings, closed_before: u64) -> Result<u64> {
    let waiting = settings.lateness.0.div_ceil(settings.window.0);
    let first = log.last_window(settings.window.0)?.saturating_sub(waiting);
    // While there is nothing to replay, older logs can still come.
    let has_any = log.times_us.start < first * settings.window.0 * MICROS;
    Ok(if has_any { first.max(closed_before) } else { closed_before })
}

impl<'a> Continuation<'a> {
    fn of(
        coordinator: &'a Coordinator,
        lineage: &'a Lineage<'a>,
        notes: &'a mut Vec<String>,
    ) -> Result<Self> {
        let (Coordinator { settings, work, .. }, next) = (coordinator, lineage.current().clone());
        let seen = SeenFile::of(work, &next)?;
        let analysis = Analysis::new(settings, coordinator.capacity()).resume(work, &next)?;
        Ok(Self { coordinator, lineage, next, seen, analysis, notes })
    }

    fn window_us(&self) -> u64 {
        self.coordinator.settings.window.0 * MICROS
    }

    /// The answer, and the checkpoint to commit if anything was new.
    fn run(mut self, order: &Order, undone: &Seen) -> Result<(Answer, Option<Checkpoint>)> {
        let (coordinator, spool) = (self.coordinator, Spool::default());
        let Fresh { all, last_lines, starts, left_out } =
            fresh::read(coordinator, &order.request.logs, &mut self.seen, undone, &spool)?;
        self.notes.extend(undo::note_on(&left_out));
        let (is_new, new_records) = (all.parsed.account.files > 0, all.parsed.account.used_lines);
        self.next.reading.add(all.reading);

        let waiting: Vec<_> = take(&mut self.next.pending).into_values().flatten().collect();
        let runs = pending::runs_of(&coordinator.work, &waiting, PendingFile::default(), &spool)?;
        let mut parsed = Parsed { runs, account: take(&mut self.next.account) };
        let (settings, closed_before) = (&coordinator.settings, self.next.closed_before);
        let so_far = self.log_of(&parsed, &all.parsed)?;
        let close_before =
            if is_new { first_open(&so_far, settings, closed_before)? } else { closed_before };
        let unsettled = self.settle_held(&mut parsed, close_before);
        let mut fresh = all.parsed;
        let waits = self.hold(last_lines, &mut fresh, close_before, so_far.times_us.end)?;
        let mut log = self.log_of(&parsed, &fresh)?;

        let floor_us = closed_before * self.window_us();
        let (older, mut times_us) = (Older::of(&log, floor_us)?, log.reach_us());
        if order.skip_older {
            older.leave_out(&mut log.account);
            times_us.start = times_us.start.max(floor_us);
        } else {
            older.check(new_records, &log.account, &starts)?;
        }
        let (fleet, open) =
            self.close(&log, Stream { runs: &log.runs, times_us, floor_us }, close_before)?;
        let analysis_bytes = self.analysis.encode()?;
        let mut answer = self.answer(fleet, &log, &open, &unsettled)?;
        answer.recommendation.basics.warnings.extend(waits);
        let next = is_new.then(|| self.checkpoint(analysis_bytes, &open, &answer)).transpose()?;
        Ok((answer, next))
    }

    fn log_of(&self, earlier: &Parsed, fresh: &Parsed) -> Result<Log> {
        let mut account = earlier.account.clone();
        account.add(fresh.account.clone());
        let runs = [&earlier.runs[..], &fresh.runs].concat();
        Log::after(Parsed { runs, account }, self.analysis.replayed())
    }

    /// Adds to `parsed` the held lines whose files' windows close now. Returns the others.
    fn settle_held(&mut self, parsed: &mut Parsed, close_before: u64) -> Vec<HeldLine> {
        let split_us = close_before * self.window_us();
        let SeenFile { seen, held } = &mut self.seen;
        for line in held.extract_if(.., |line| line.reached_us < split_us) {
            seen.insert(line.file);
            line.add_to(parsed);
        }
        held.clone()
    }

    /// Holds each of `lines` for the next run, unless the log has gone on so far without its file
    /// that it is finished. The log has come to `end_us`. Returns a warning if any is held.
    fn hold(
        &mut self,
        lines: Vec<(String, HeldLine)>,
        fresh: &mut Parsed,
        close_before: u64,
        end_us: u64,
    ) -> Result<Option<String>> {
        let mut names = Vec::new();
        for (name, mut line) in lines {
            // A line that gives no time, or half of one, may be from this moment.
            let own_us = line.times_us().map(|times_us| times_us.start);
            let own_us = own_us.filter(|&own_us| own_us + OLDEST_LINE_US > end_us);
            line.reached_us = line.reached_us.max(own_us.unwrap_or(end_us));
            let bad = line.account.malformed_examples.first();
            if line.reached_us >= close_before * self.window_us() {
                names.push(name);
                self.seen.held.push(line);
            } else if let Some(bad) = bad.filter(|_| self.coordinator.settings.strict) {
                return Err(ErrorKind::BadLog.error(format!("{bad} (--strict is on)")));
            } else {
                self.seen.seen.insert(line.file);
                line.add_to(fresh);
            }
        }
        Ok((!names.is_empty()).then(|| {
            format!(
                "A last line without a line end may be half written, so it waits for the next run: {}.",
                some_of(&names)
            )
        }))
    }

    /// Replays the part of `stream` that lies before `close_before`, and returns the rest.
    fn close<'s>(
        &mut self,
        log: &Log,
        stream: Stream<'s>,
        close_before: u64,
    ) -> Result<(Fleet<'a>, Stream<'s>)> {
        let (coordinator, Range { start, end }) = (self.coordinator, stream.times_us);
        let closes_any = close_before > self.next.closed_before;
        let split_us = if closes_any { start.max(close_before * self.window_us()) } else { start };
        let mut fleet = Fleet::new(
            &coordinator.settings,
            &coordinator.work,
            coordinator.caller(),
            self.lineage.folder(),
            take(&mut self.next.caches),
        )?;
        let closing = Stream { times_us: start..split_us, ..stream };
        let to = Advance::to(closing, close_before, true, coordinator.begin_replay(log));
        self.next.account = log.account.clone();
        self.analysis.advance(&mut fleet, to, &mut self.next.account, &mut drop)?;
        (self.next.caches, self.next.closed_before) = (fleet.index.clone(), close_before);
        fleet.pinned = fleet.index.files().collect();
        Ok((fleet, Stream { times_us: split_us..end, ..stream }))
    }

    /// Replays the `open` windows, with those of the `unsettled` lines that lie in them.
    fn answer(
        &mut self,
        mut fleet: Fleet<'_>,
        log: &Log,
        open: &Stream<'_>,
        unsettled: &[HeldLine],
    ) -> Result<Answer> {
        let mut parsed = Parsed { runs: log.runs.clone(), account: self.next.account.clone() };
        let mut times_us = open.times_us.clone();
        let (settings, mut end_us) = (&self.coordinator.settings, log.times_us.end);
        for line in unsettled.iter().filter(|line| line.account.malformed_lines == 0) {
            let Range { start, end } = line.times_us().unwrap_or(0..0);
            if end_us == 0 {
                times_us.end = times_us.end.max(end);
            }
            if end == 0 || (start >= times_us.start.max(open.floor_us) && end <= times_us.end) {
                line.add_to(&mut parsed);
                end_us = end_us.max(end);
            }
        }
        let last =
            log.last_window(settings.window.0)?.max(end_us.saturating_sub(1) / self.window_us());
        let stream = Stream { runs: &parsed.runs, times_us, floor_us: open.floor_us };
        let [progress, _] = &self.coordinator.progress.replayed;
        let to = Advance::to(stream, last.max(self.next.closed_before) + 1, false, progress);
        self.analysis.advance(&mut fleet, to, &mut parsed.account, &mut drop)?;
        fleet.discard()?;
        let caller = self.coordinator.caller();
        let mut answer = self.analysis.recommend(&caller, &parsed.account, &self.next.reading)?;
        let over_fetch = self.analysis.over_fetch().map(OverFetch::warning);
        answer.recommendation.basics.warnings.extend(over_fetch);
        Ok(answer)
    }

    /// Writes the files of the next commit.
    fn checkpoint(self, analysis: Bytes, open: &Stream<'_>, answer: &Answer) -> Result<Checkpoint> {
        let Self { coordinator: Coordinator { work, .. }, lineage, mut next, seen, .. } = self;
        // They are all read again at once, so they need no file for each window.
        let mut files = Rewriter::new(work, lineage.key("pending"), u64::MAX / MICROS);
        open.for_each(&mut next.account, |requests, clues| files.add(requests, clues))?;
        next.pending = files.finish()?;
        work.put(next.analysis.insert(lineage.key("analysis")), analysis)?;
        stored::save(work, next.ledger.insert(lineage.key("seen")), &seen)?;
        next.set_answer(answer)?;
        Ok(next)
    }
}
