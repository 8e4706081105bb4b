//! A log, read to its end and ready to be replayed any number of times.

use std::sync::atomic::AtomicU64;

use cachefit_logs::{Account, Parsed, Reading, Run, Spool, TimeSpan, TooLong};
use cachefit_model::placing::Placer;
use cachefit_model::request::Request;
use cachefit_model::slicer::{Batch, Limits, Sample, Shape, Slicer, Upkeep};
use cachefit_model::totals::Replayed;
use cachefit_model::units::{DAY_SECONDS, MICROS, count};
use cachefit_platform::output::Input;
use cachefit_platform::{ErrorKind, Result};

use super::files::{Gathered, read_each};
use crate::Coordinator;
use crate::capacity::Capacity;
use crate::replay::{Cuts, Stages, Stream};

/// The most windows in one log. Each takes a decision, even if it is idle.
const MAX_WINDOWS: u64 = 2_000_000;
/// In one batch of [`Log::slice`], since each mini-cache keeps counts for every span.
const MOST_SPANS: usize = 2048;

/// A whole log.
pub struct Log {
    pub(crate) runs: Vec<Run>,
    pub(crate) account: Account,
    /// The columns that were chosen.
    #[doc(hidden)]
    pub reading: Reading,
    /// The setting of that name.
    whole_reads: bool,
    /// From its first request to just after its last, in microseconds; empty if it has none.
    pub times_us: std::ops::Range<u64>,
}

impl Log {
    /// Reads the files, folders and S3 prefixes at `locations`.
    pub fn read(coordinator: &Coordinator, locations: &[String]) -> Result<Self> {
        let (spool, mut all) = (Spool::default(), Gathered::default());
        for outcome in read_each(coordinator, locations, 1, |file, options| {
            cachefit_logs::read_whole(file, options, &spool, 0)
        })? {
            if let Some(whole) = all.unless_refused(outcome) {
                all.add(whole);
            }
        }
        let Gathered { parsed, reading, .. } = all;
        let log = Self::within(TimeSpan::of_whole(&parsed.runs), parsed)?;
        Ok(Self { whole_reads: coordinator.settings.whole_reads, reading, ..log })
    }

    /// More of a log, of which some was replayed `before` and more may follow.
    pub(crate) fn after(parsed: Parsed, before: Replayed) -> Result<Self> {
        let count = before.gets + before.puts + before.deletes;
        let earlier = before.first_time_us.zip(before.last_time_us).map(|it| (it.0, it.1, count));
        Self::within(TimeSpan::of(&parsed.runs, earlier), parsed)
    }

    fn within(
        span: std::result::Result<Option<TimeSpan>, TooLong>,
        Parsed { runs, mut account }: Parsed,
    ) -> Result<Self> {
        let span = span.map_err(|error| ErrorKind::BadLog.error(error.to_string()))?;
        account.ignore_used("stray_time", span.as_ref().map_or(0, |span| span.strays));
        Ok(Self {
            runs,
            account,
            reading: Reading::default(),
            whole_reads: false,
            times_us: span.map_or(0..0, |span| span.times_us),
        })
    }

    /// Its time span with a day to either side, for the records there that only give a size.
    /// Strays lie further out.
    pub(crate) fn reach_us(&self) -> std::ops::Range<u64> {
        let day_us = DAY_SECONDS * MICROS;
        self.times_us.start.saturating_sub(day_us)..self.times_us.end.saturating_add(day_us)
    }

    pub(crate) fn stream(&self) -> Stream<'_> {
        Stream { runs: &self.runs, times_us: self.reach_us(), floor_us: 0 }
    }

    /// Gives `take` every request in order, as it was logged: no offset is guessed.
    pub fn for_each(&self, mut take: impl FnMut(&Request)) -> Result<()> {
        self.stream().for_each(&mut self.account.clone(), |requests, clues| {
            let records = requests.iter().zip(clues);
            records.filter(|(_, clue)| clue.is_request()).for_each(|(request, _)| take(request));
            Ok(())
        })
    }

    /// The window of its last request. Fails if it covers too many.
    #[doc(hidden)]
    pub fn last_window(&self, window_seconds: u64) -> Result<u64> {
        let window_us = window_seconds * MICROS;
        match (self.times_us.end - self.times_us.start) / window_us {
            windows @ MAX_WINDOWS.. => Err(ErrorKind::BadLog.error(format!(
                "the log covers {} windows, and the limit is {}; raise --window",
                count(windows),
                count(MAX_WINDOWS)
            ))),
            _ => Ok(self.times_us.end.saturating_sub(1) / window_us),
        }
    }

    /// The most that one request reads or writes.
    #[doc(hidden)]
    pub fn longest_request_bytes(&self) -> Result<u64> {
        let mut longest = 0;
        self.for_each(|request| longest = request.length.max(longest)).map(|()| longest)
    }

    /// Gives `consume` the batches that an analysis with `shape` would see.
    pub fn slice(
        &self,
        shape: Shape,
        consume: impl FnMut(Batch) -> Result<()>,
    ) -> Result<(Input, Sample)> {
        self.slice_forgetting(shape, None, consume)
    }

    /// The same, but items that have been idle for more than `idle_days` leave the sample.
    #[doc(hidden)]
    pub fn slice_forgetting(
        &self,
        shape: Shape,
        idle_days: Option<u64>,
        mut consume: impl FnMut(Batch) -> Result<()>,
    ) -> Result<(Input, Sample)> {
        let limits = Limits { idle_days, ..Capacity::of_machine().limits(&shape, 1) };
        let mut slicer = Slicer::new(shape, None).within(limits, Upkeep::default());
        // The decay only weighs the doubt, which nobody asks for here.
        let (mut placer, mut account) =
            (Placer::new(&shape, 1.0, self.whole_reads), self.account.clone());
        self.stream().slice(
            Stages { placer: &mut placer, slicer: &mut slicer, placed: &mut Vec::new() },
            &mut account,
            Cuts::short(&|slice| slice.spans.len() >= MOST_SPANS, &AtomicU64::default()),
            |batch, _| consume(batch),
        )?;
        Ok((Input { replayed: slicer.replayed(), account }, slicer.sample()))
    }
}
