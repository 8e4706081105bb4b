//! Merges runs into one stream in time order, and drops records that were delivered twice.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io;
use std::ops::Range;

use cachefit_model::placing::Clue;
use cachefit_model::request::Request;

use super::repeats::Repeats;
use super::run::Run;

/// Requests handed over at a time: few enough to stay in cache.
pub(crate) const BATCH: usize = 2048;
/// Unpacked requests that all open runs hold between them.
const BUFFERED: usize = 1 << 19;

#[derive(Default)]
struct Cursor {
    buffer: Vec<Request>,
    clues: Vec<Clue>,
    taken: usize,
    unpacked: usize,
}

/// The requests of some runs. Ties go to the earlier run.
///
/// A run is opened only when its time comes, so a log that is roughly in order is merged with a
/// handful of runs open, and mostly by copying.
pub struct Merge<'a> {
    runs: &'a [Run],
    times_us: Range<u64>,
    /// The next time and the index of every unfinished run.
    heads: BinaryHeap<Reverse<(u64, usize)>>,
    open: HashMap<usize, Cursor>,
    batch: Vec<Request>,
    clues: Vec<Clue>,
    repeats: Repeats,
}

impl<'a> Merge<'a> {
    /// The requests of `runs` whose time is in `times_us`.
    pub fn new(runs: &'a [Run], times_us: Range<u64>) -> Self {
        let overlapping =
            runs.iter().enumerate().filter(|(_, run)| run.len > 0 && run.last_us >= times_us.start);
        let heads = overlapping.map(|(index, run)| Reverse((run.first_us, index))).collect();
        Self {
            runs,
            times_us,
            heads,
            open: HashMap::new(),
            batch: Vec::new(),
            clues: Vec::new(),
            repeats: Repeats::default(),
        }
    }

    /// Records dropped so far for having the time and identity of an earlier one.
    pub fn repeats(&self) -> u64 {
        self.repeats.count
    }

    /// The next requests, or `None` at the end.
    pub fn next_batch(&mut self) -> io::Result<Option<&mut [Request]>> {
        while self.next_with_clues()?.is_some() {
            let mut clues = self.clues.iter();
            self.batch.retain(|_| clues.next().is_some_and(|clue| clue.is_request()));
            if !self.batch.is_empty() {
                return Ok(Some(&mut self.batch));
            }
        }
        Ok(None)
    }

    /// The same with a clue each, and with the records that only give a size among them.
    #[doc(hidden)]
    pub fn next_with_clues(&mut self) -> io::Result<Option<(&mut [Request], &[Clue])>> {
        self.batch.clear();
        self.clues.clear();
        while self.batch.len() < BATCH
            && let Some(Reverse((time_us, index))) = self.heads.pop()
            && time_us < self.times_us.end
        {
            self.take_from(index)?;
        }
        Ok((!self.batch.is_empty()).then_some((&mut self.batch[..], &self.clues[..])))
    }

    /// Takes the requests of one run that come before every other run's.
    fn take_from(&mut self, index: usize) -> io::Result<()> {
        let (run, share) = (&self.runs[index], (BUFFERED / (self.open.len() + 1)).clamp(8, BATCH));
        let refill = |cursor: &mut Cursor| {
            let range = cursor.unpacked..run.len.min(cursor.unpacked + share);
            cursor.buffer.clear();
            cursor.buffer.shrink_to(share);
            cursor.clues.clear();
            cursor.clues.shrink_to(share);
            (cursor.taken, cursor.unpacked) = (0, range.end);
            run.unpack(range, &mut cursor.buffer, &mut cursor.clues)
        };
        let cursor = self.open.entry(index).or_default();
        if cursor.unpacked == 0 {
            refill(cursor)?;
        }
        let rival = self
            .heads
            .peek()
            .map_or(u64::MAX, |Reverse((time_us, other))| time_us + u64::from(index < *other));
        let (end_us, waiting) = (rival.min(self.times_us.end), &cursor.buffer[cursor.taken..]);
        let ready = match waiting.last() {
            Some(last) if last.time_us < end_us => waiting,
            _ => &waiting[..waiting.iter().take_while(|request| request.time_us < end_us).count()],
        };
        cursor.taken += ready.len();
        let wanted =
            &ready[ready.partition_point(|request| request.time_us < self.times_us.start)..];
        let clues = &cursor.clues[cursor.taken - wanted.len()..cursor.taken];
        if wanted.iter().all(|request| request.identity == 0) {
            self.batch.extend_from_slice(wanted);
            self.clues.extend_from_slice(clues);
        } else {
            for (request, clue) in wanted.iter().zip(clues) {
                if self.repeats.is_new(request) {
                    self.batch.push(*request);
                    self.clues.push(*clue);
                }
            }
        }
        if cursor.taken == cursor.buffer.len() {
            refill(cursor)?;
        }
        match cursor.buffer.get(cursor.taken) {
            Some(next) => self.heads.push(Reverse((next.time_us, index))),
            None => _ = self.open.remove(&index),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::Spool;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::with_cases(64) })]

        #[test]
        fn merging_equals_a_stable_sort_without_repeats(
            runs in prop::collection::vec(prop::collection::vec((0..60_u64, 0..4_u64), 0..3000), 1..6),
            memory_bytes in prop::sample::select(vec![0, 1 << 30]),
        ) {
            let (spool, mut all, mut kept) = (Spool::holding(memory_bytes), Vec::new(), Vec::new());
            for run in runs {
                let first = all.len();
                for (time_us, identity) in run {
                    all.push(Request { time_us, identity, object: all.len() as u64, ..Request::default() });
                }
                kept.extend(spool.keep(&mut all[first..].to_vec()).unwrap());
            }
            let (mut merge, mut merged) = (Merge::new(&kept, 5..50), Vec::new());
            while let Some(batch) = merge.next_batch().unwrap() {
                merged.extend_from_slice(batch);
            }
            all.retain(|request| (5..50).contains(&request.time_us));
            all.sort_by_key(|request| request.time_us);
            prop_assert_eq!(merge.repeats() as usize + merged.len(), all.len());
            let mut seen = HashSet::new();
            all.retain(|request| request.identity == 0 || seen.insert((request.time_us, request.identity)));
            prop_assert_eq!(merged, all);
        }
    }
}
