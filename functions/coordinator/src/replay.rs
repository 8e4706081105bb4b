//! Merges and slices requests on one thread while the caller works on the slice before.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;

use cachefit_logs::{Account, Merge, Run};
use cachefit_model::blocks::BlockSize;
use cachefit_model::request::Request;
use cachefit_model::slice::Slice;
use cachefit_model::slicer::{Batch, Slicer};
use cachefit_platform::{ErrorKind, Result};

/// A slice ends after this many accesses, or after twice as many as there are items, so that
/// loading and saving state stays the smaller part of the work.
const SLICE_ACCESSES: usize = 1 << 20;

/// Requests to replay.
#[derive(Clone)]
pub(crate) struct Stream<'a> {
    pub runs: &'a [Run],
    pub times_us: Range<u64>,
    /// The start of the first open window. Earlier requests are late, and move up to it.
    pub floor_us: u64,
}

impl Stream<'_> {
    /// Gives `take` the requests in order, and enters repeated and late ones in `account`.
    pub fn for_each(
        &self,
        account: &mut Account,
        mut take: impl FnMut(&[Request]) -> Result<()>,
    ) -> Result<()> {
        let mut merge = Merge::new(self.runs, self.times_us.clone());
        while let Some(requests) = merge
            .next_batch()
            .map_err(|error| ErrorKind::BadLog.because("cannot read a temporary file", error))?
        {
            for late in requests.iter_mut().take_while(|request| request.time_us < self.floor_us) {
                late.time_us = self.floor_us;
                account.late_lines += 1;
            }
            take(requests)?;
        }
        account.repeat_used(merge.repeats());
        Ok(())
    }

    /// How many blocks of `size` the requests read or write.
    pub fn blocks(&self, size: BlockSize) -> Result<u64> {
        let used_lines = self.runs.iter().map(Run::count).sum();
        let mut blocks = 0;
        self.for_each(&mut Account { used_lines, ..Account::default() }, |requests| {
            blocks += requests.iter().map(|request| size.count(request)).sum::<u64>();
            Ok(())
        })?;
        Ok(blocks)
    }

    /// Gives `consume` each batch, and whether it is the last. `too_wide` can end a slice early.
    pub fn slice(
        &self,
        slicer: &mut Slicer,
        account: &mut Account,
        progress: &AtomicU64,
        too_wide: &(dyn Fn(&Slice) -> bool + Sync),
        mut consume: impl FnMut(Batch, bool) -> Result<()>,
    ) -> Result<()> {
        let full = |slice: &Slice| {
            slice.accesses.len() >= SLICE_ACCESSES.max(2 * slice.id_limit) || too_wide(slice)
        };
        let (sender, batches) = sync_channel(0);
        let produce = move || {
            // Sending fails only when the consumer has failed, and then its error is the one reported.
            let send = |batch, last| {
                sender
                    .send((batch, last))
                    .map_err(|_| ErrorKind::BadLog.error("the replay was stopped"))
            };
            self.for_each(account, |mut requests| {
                progress.fetch_add(requests.len() as u64, Relaxed);
                loop {
                    let taken = slicer
                        .push(requests, &full)
                        .map_err(|error| ErrorKind::BadLog.error(error.to_string()))?;
                    requests = &requests[taken..];
                    if requests.is_empty() {
                        return Ok(());
                    }
                    send(slicer.take(), false)?;
                }
            })?;
            Some(slicer.take())
                .filter(|batch| !batch.facts.is_empty())
                .map_or(Ok(()), |batch| send(batch, true))
        };
        std::thread::scope(|scope| {
            let producer = scope.spawn(produce);
            let consumed = batches.into_iter().try_for_each(|(batch, last)| consume(batch, last));
            consumed.and(producer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}
