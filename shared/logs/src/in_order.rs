//! Hands over requests as they are read, for logs that need no sorting.
//!
//! It gives up at anything that reading the whole log first might treat differently. The caller
//! then drops what it has made of the requests, and reads the log the usual way.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use cachefit_model::placing::Clue;
use cachefit_model::request::Request;
use xxhash_rust::xxh3::xxh3_64;

use crate::account::Account;
use crate::chunks::Chunks;
use crate::containers::Parser;
use crate::input::{self, Source};
use crate::options::{Format, ReadOptions};
use crate::order::merge::BATCH;
use crate::order::repeats::Repeats;
use crate::order::run::DAY_US;
use crate::order::timespan::MAX_SPAN_US;
use crate::read::{Piece, join, parse_chunk, parser_for};
use crate::reading::Reading;

/// More threads than this parse faster than one can take their requests.
const MOST_PARSERS: usize = 8;

/// What a chunk holds, or `None` if it cannot be read.
type Parcel = Option<(Piece, Vec<Request>, Vec<Clue>)>;
/// Has a place for each chunk's parcel, in their order.
type Queue = SyncSender<Receiver<Parcel>>;

/// The sources read so far.
#[doc(hidden)]
#[derive(Default)]
pub struct InOrder {
    pub account: Account,
    pub reading: Reading,
    digests: HashSet<u64>,
    repeats: Repeats,
    times: Option<Times>,
}

#[derive(Clone, Copy)]
struct Times {
    first_us: u64,
    last_us: u64,
    /// Without the records that only give a size.
    last_request_us: u64,
}

impl InOrder {
    /// Gives `take` the records of `source`, for as long as it returns true. `None` is giving up.
    pub fn read(
        &mut self,
        source: &dyn Source,
        options: &ReadOptions,
        take: &mut dyn FnMut(&[Request], &[Clue]) -> bool,
    ) -> Option<()> {
        let (binary, stream) = input::open(source, options).ok()?;
        if binary == Some(Format::Parquet) {
            return None;
        }
        let chunks = Chunks::new(stream, false).ok()?;
        let (parser, about) = parser_for(&chunks, binary, options).ok()?;
        let threads = rayon::current_num_threads().min(MOST_PARSERS);
        let (queue, parcels) = sync_channel(threads);
        let shared = Mutex::new(Some((chunks, queue)));
        let pieces = std::thread::scope(|scope| {
            // Not rayon's threads: those may all be busy with the caller's replay.
            for _ in 0..threads {
                scope.spawn(|| parse_chunks(&shared, &*parser, options));
            }
            let piece_of = |parcel: Receiver<Parcel>| {
                let (piece, mut requests, mut clues) = parcel.recv().ok()??;
                for (requests, clues) in requests.chunks_mut(BATCH).zip(clues.chunks_mut(BATCH)) {
                    self.check_times(requests, clues)?;
                    let kept = self.drop_repeats(requests, clues);
                    take(&requests[..kept], &clues[..kept]).then_some(())?;
                }
                Some(piece)
            };
            parcels.into_iter().map(piece_of).collect::<Option<Vec<_>>>()
        })?;
        let whole = join(source.name(), about, pieces).ok()?;
        if whole.parsed.account.used_lines == 0 || !self.digests.insert(whole.digest) {
            return None;
        }
        self.account.add(whole.parsed.account);
        self.account.repeat_used(std::mem::take(&mut self.repeats.count));
        self.reading.add(whole.reading);
        Some(())
    }

    /// Each record must follow the one before, and the last request within a day: after a longer
    /// silence it could be a stray.
    fn check_times(&mut self, requests: &[Request], clues: &[Clue]) -> Option<()> {
        let Some(&Request { time_us, .. }) = requests.first() else { return Some(()) };
        let start = Times { first_us: time_us, last_us: time_us, last_request_us: time_us };
        let mut times = self.times.unwrap_or(start);
        for (&Request { time_us, .. }, clue) in requests.iter().zip(clues) {
            if time_us < times.last_us || time_us - times.last_request_us >= DAY_US {
                return None;
            }
            times.last_us = time_us;
            times.last_request_us = if clue.is_request() { time_us } else { times.last_request_us };
        }
        self.times = Some(times);
        (times.last_us - times.first_us < MAX_SPAN_US).then_some(())
    }

    /// Moves the records that are no repeats to the front, and returns how many they are.
    fn drop_repeats(&mut self, requests: &mut [Request], clues: &mut [Clue]) -> usize {
        if requests.iter().all(|request| request.identity == 0) {
            return requests.len();
        }
        let mut kept = 0;
        for index in 0..requests.len() {
            if self.repeats.is_new(&requests[index]) {
                (requests[kept], clues[kept]) = (requests[index], clues[index]);
                kept += 1;
            }
        }
        kept
    }
}

/// Takes chunks in turn with other threads. Each one's place in the queue is taken with it, so that
/// they come out in order. Whoever meets the end closes the queue.
fn parse_chunks(
    shared: &Mutex<Option<(Chunks<'_>, Queue)>>,
    parser: &dyn Parser,
    options: &ReadOptions,
) {
    let mut spare = None;
    while let Ok(mut guard) = shared.lock()
        && let Some((mut chunks, queue)) = guard.take()
        && let Some(chunk) = chunks.next(parser, spare.take()).transpose()
    {
        let (sender, place) = sync_channel(1);
        let (Ok(()), Ok(chunk)) = (queue.send(place), chunk) else { return };
        *guard = Some((chunks, queue));
        drop(guard);
        let mut sink = parse_chunk(parser, &chunk, options, 0);
        let piece = Piece::without_requests(&mut sink, xxh3_64(&chunk.bytes));
        sink.clues.resize(sink.requests.len(), Clue::default());
        // If nobody waits for it, the next place in the queue is refused too.
        _ = sender.send(piece.fatal.is_none().then_some((piece, sink.requests, sink.clues)));
        spare = Some(chunk.bytes);
    }
}
