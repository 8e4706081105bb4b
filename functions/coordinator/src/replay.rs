//! Merges, places and slices requests on one thread while the caller works on the slice before.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};

use cachefit_logs::{Account, Merge, Run};
use cachefit_model::placing::{Clue, Placer};
use cachefit_model::request::Request;
use cachefit_model::slice::Slice;
use cachefit_model::slicer::{Batch, Sample, Slicer};
use cachefit_model::units::count;
use cachefit_platform::{Error, ErrorKind, Result};

pub(crate) const SHORT_ACCESSES: usize = 1 << 20;

/// Requests to replay.
#[derive(Clone)]
pub(crate) struct Stream<'a> {
    pub runs: &'a [Run],
    pub times_us: Range<u64>,
    /// The start of the first open window. Earlier requests are late, and move up to it.
    pub floor_us: u64,
}

impl Stream<'_> {
    /// Gives `take` the records in order, as they were logged and with a clue each, and enters
    /// repeated and late ones in `account`.
    pub fn for_each(
        &self,
        account: &mut Account,
        mut take: impl FnMut(&[Request], &[Clue]) -> Result<()>,
    ) -> Result<()> {
        let mut merge = Merge::new(self.runs, self.times_us.clone());
        while let Some((requests, clues)) = merge
            .next_with_clues()
            .map_err(|error| ErrorKind::BadLog.because("cannot read a temporary file", error))?
        {
            let records = requests.iter_mut().zip(clues);
            for (late, clue) in records.take_while(|(it, _)| it.time_us < self.floor_us) {
                late.time_us = self.floor_us;
                account.late_lines += u64::from(clue.is_request());
            }
            take(requests, clues)?;
        }
        account.repeat_used(merge.repeats());
        Ok(())
    }

    /// Gives `consume` each batch, and whether it is the last. Returns false if `cuts` stopped it.
    pub fn slice(
        &self,
        stages: Stages<'_>,
        account: &mut Account,
        cuts: Cuts<'_>,
        consume: impl FnMut(Batch, bool) -> Result<()>,
    ) -> Result<bool> {
        slice(|take| self.for_each(account, take), stages, cuts, consume)
    }
}

/// The same for whatever records `source` gives, in order, to the function that it is called with.
pub(crate) fn slice(
    source: impl FnOnce(&mut Keep<'_>) -> Result<()> + Send,
    stages: Stages<'_>,
    cuts: Cuts<'_>,
    mut consume: impl FnMut(Batch, bool) -> Result<()>,
) -> Result<bool> {
    let (sender, batches) = sync_channel(0);
    let produce = move || {
        let Stages { placer, slicer, placed } = stages;
        let carried = std::mem::take(placed);
        let mut feed = Feed { slicer, placed, sender, cuts, accesses: 0 };
        feed.slice(&carried)?;
        source(&mut |requests, clues| feed.place(placer, requests, clues))?;
        feed.finish(placer)
    };
    std::thread::scope(|scope| {
        let producer = scope.spawn(produce);
        let consumed = batches.into_iter().try_for_each(|(batch, last)| consume(batch, last));
        consumed.and(producer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// What requests pass through.
pub(crate) struct Stages<'a> {
    pub placer: &'a mut Placer,
    pub slicer: &'a mut Slicer,
    /// Requests that were placed and not yet sliced when a replay stopped. They go first in the next.
    pub placed: &'a mut Vec<Request>,
}

/// Where slices end.
pub(crate) struct Cuts<'a> {
    /// A slice ends after this many accesses, or after twice as many as there are items, so that
    /// loading and saving state stays the smaller part of the work.
    pub accesses: usize,
    /// Ends one early.
    pub too_wide: &'a (dyn Fn(&Slice) -> bool + Sync),
    pub stop: Option<Stop<'a>>,
    /// Counts the requests sliced.
    pub progress: &'a AtomicU64,
}

pub(crate) type Keep<'a> = dyn FnMut(&[Request], &[Clue]) -> Result<()> + Send + 'a;

/// Ends a replay early, where a span ends. What it leaves goes on as if it had never stopped.
pub(crate) struct Stop<'a> {
    /// Whether to stop, after this many accesses.
    pub is_due: &'a (dyn Fn(usize) -> bool + Sync),
    /// Takes the records that were not placed, in order.
    pub keep: &'a mut Keep<'a>,
}

impl<'a> Cuts<'a> {
    /// Slices that are short enough for the two threads to overlap, to the stream's end.
    pub fn short(too_wide: &'a (dyn Fn(&Slice) -> bool + Sync), progress: &'a AtomicU64) -> Self {
        Self { accesses: SHORT_ACCESSES, too_wide, stop: None, progress }
    }
}

/// The producing thread's side.
struct Feed<'a, 'b> {
    slicer: &'a mut Slicer,
    /// It has stopped if there are any.
    placed: &'a mut Vec<Request>,
    sender: SyncSender<(Batch, bool)>,
    cuts: Cuts<'b>,
    /// In the batches sent.
    accesses: usize,
}

impl Feed<'_, '_> {
    fn place(&mut self, placer: &mut Placer, requests: &[Request], clues: &[Clue]) -> Result<()> {
        if self.placed.is_empty() {
            return placer.push(requests, clues, &mut |placed| self.slice(placed));
        }
        let Some(Stop { keep, .. }) = &mut self.cuts.stop else { return Ok(()) };
        let (held, held_clues) = placer.take_held();
        keep(&held, &held_clues).and_then(|()| keep(requests, clues))
    }

    fn slice(&mut self, mut requests: &[Request]) -> Result<()> {
        self.cuts.progress.fetch_add(requests.len() as u64, Relaxed);
        while self.placed.is_empty() {
            let (cuts, before) = (&self.cuts, self.accesses);
            let full = |slice: &Slice| {
                slice.accesses.len() >= cuts.accesses.max(2 * slice.id_limit)
                    || (cuts.too_wide)(slice)
                    || cuts
                        .stop
                        .as_ref()
                        .is_some_and(|stop| (stop.is_due)(before + slice.accesses.len()))
            };
            let taken = self.slicer.push(requests, &full);
            requests =
                &requests[taken.map_err(|error| ErrorKind::BadLog.error(error.to_string()))?..];
            if self.slicer.is_overfull() {
                return Err(too_many_items(self.slicer));
            } else if requests.is_empty() {
                return Ok(());
            }
            self.send(false)?;
            if self.cuts.stop.as_ref().is_some_and(|stop| (stop.is_due)(self.accesses)) {
                break;
            }
        }
        self.placed.extend_from_slice(requests);
        Ok(())
    }

    fn send(&mut self, is_last: bool) -> Result<()> {
        let batch = self.slicer.take();
        self.accesses += batch.slice.accesses.len();
        // Sending fails only when the consumer has failed, and then its error is the one reported.
        match batch.facts.is_empty() || self.sender.send((batch, is_last)).is_ok() {
            true => Ok(()),
            false => Err(ErrorKind::BadLog.error("the replay was stopped")),
        }
    }

    /// Says whether everything was sliced.
    fn finish(mut self, placer: &mut Placer) -> Result<bool> {
        match self.placed.is_empty() {
            true => placer.flush(&mut |placed| self.slice(placed))?,
            false => self.place(placer, &[], &[])?,
        }
        self.send(true).map(|()| self.placed.is_empty())
    }
}

fn too_many_items(slicer: &Slicer) -> Error {
    let Sample { rate, items, .. } = slicer.sample();
    ErrorKind::BadSetting.error(format!(
        "at a sampling rate of {rate} the log has more than the {} blocks that there is memory for; lower --sample-rate or --item-budget, or leave both unset, or raise --block-size",
        count(items)
    ))
}
