//! A run: some requests, sorted and packed, in memory or in a temporary file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use cachefit_model::blocks::BlockSize;
use cachefit_model::packed::{Layout, Packed};
use cachefit_model::placing::Clue;
use cachefit_model::request::{Op, Request};
use cachefit_model::units::{DAY_SECONDS, MICROS};
use serde::{Deserialize, Serialize};

/// Version 1 of the stored files lacks the last column, the clue, which then reads as 0.
const COLUMNS: usize = 8;
const OPS: [Op; 8] =
    [Op::Get, Op::GetAnywhere, Op::Put, Op::Delete, Op::Invalidate, Op::Get, Op::Get, Op::Get];
/// Packed requests beyond this go to a temporary file.
const MEMORY_BYTES: usize = 64 << 20;
pub(crate) const DAY_US: u64 = DAY_SECONDS * MICROS;

/// Sorted requests, as they wait in a store for their window to close.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredRun {
    first_us: u64,
    last_us: u64,
    rows: Packed<COLUMNS>,
}

impl StoredRun {
    /// Packs `requests`, which are in time order.
    pub fn new(requests: &[Request]) -> Self {
        Self::with_clues(requests, &[])
    }

    /// The same, with a clue for each of the first requests.
    #[doc(hidden)]
    pub fn with_clues(requests: &[Request], clues: &[Clue]) -> Self {
        let [first_us, last_us] =
            [requests.first(), requests.last()].map(|it| it.map_or(0, |it| it.time_us));
        // A whole-object GET of the first origin has nothing but zeros after its size.
        let row = |(index, it): (usize, &Request)| {
            let tags = u64::from(it.origin) << 4 | u64::from(!it.size_known) << 3 | it.op as u64;
            [
                it.time_us - first_us,
                it.object,
                it.size,
                it.offset,
                it.length ^ it.size,
                it.identity,
                tags,
                clues.get(index).map_or(0, |clue| clue.0),
            ]
        };
        Self { first_us, last_us, rows: Packed::new(requests.iter().enumerate().map(row)) }
    }

    /// The number of requests.
    pub fn count(&self) -> u64 {
        self.period().map_or(0, |(.., count)| count)
    }

    /// Its rows, without their clues.
    #[doc(hidden)]
    pub fn into_requests(self) -> io::Result<Vec<Request>> {
        let (run, mut requests) = (Run::from(self), Vec::new());
        run.unpack(0..run.len, &mut requests, &mut Vec::new()).map(|()| requests)
    }

    /// The first time, the last time and the number of its requests. Rows that only give a size
    /// are none.
    fn period(&self) -> Option<(u64, u64, u64)> {
        if self.rows.layout().is_zero(COLUMNS - 1) {
            return (!self.rows.is_empty()).then_some((
                self.first_us,
                self.last_us,
                self.rows.len() as u64,
            ));
        }
        let requests = self.rows.rows().filter(|row| Clue(row[COLUMNS - 1]).is_request());
        let mut times_us = requests.map(|row| self.first_us + row[0]);
        let first_us = times_us.next()?;
        Some(
            times_us
                .fold((first_us, first_us, 1), |(first, _, count), last| (first, last, count + 1)),
        )
    }
}

#[derive(Clone)]
enum Rows {
    Memory(Arc<Packed<COLUMNS>>),
    Disk { file: Arc<Mutex<File>>, offset: u64 },
}

/// Requests in time order, ties in input order.
#[derive(Clone)]
pub struct Run {
    pub(super) first_us: u64,
    pub(super) last_us: u64,
    /// Its rows, those that only give a size included.
    pub(super) len: usize,
    /// For each day: its first and last time, and its number of requests.
    pub(super) days: Vec<(u64, u64, u64)>,
    layout: Layout<COLUMNS>,
    rows: Rows,
}

impl From<StoredRun> for Run {
    fn from(stored: StoredRun) -> Self {
        let days = Vec::from_iter(stored.period());
        let StoredRun { first_us, last_us, rows } = stored;
        Self {
            first_us,
            last_us,
            len: rows.len(),
            days,
            layout: rows.layout(),
            rows: Rows::Memory(Arc::new(rows)),
        }
    }
}

impl Run {
    /// The number of requests.
    pub fn count(&self) -> u64 {
        self.days.iter().map(|&(.., count)| count).sum()
    }

    /// How many blocks of `size` its requests read or write, repeats included.
    #[doc(hidden)]
    pub fn blocks(&self, size: BlockSize) -> io::Result<u64> {
        let mut requests = Vec::new();
        self.unpack(0..self.len, &mut requests, &mut Vec::new())?;
        Ok(requests.iter().map(|request| size.count(request)).sum())
    }

    /// Its requests, with the window of each part.
    pub fn by_window(&self, window_seconds: u64) -> io::Result<Vec<(u64, StoredRun)>> {
        let (mut requests, mut clues, window_us) =
            (Vec::new(), Vec::new(), window_seconds * MICROS);
        self.unpack(0..self.len, &mut requests, &mut clues)?;
        let (mut parts, mut start) = (Vec::new(), 0);
        while let Some(first) = requests.get(start) {
            let window = first.time_us / window_us;
            let end = requests.partition_point(|request| request.time_us / window_us <= window);
            parts.push((window, StoredRun::with_clues(&requests[start..end], &clues[start..end])));
            start = end;
        }
        Ok(parts)
    }

    /// Appends the rows at `range` to `requests` and `clues`.
    pub(super) fn unpack(
        &self,
        range: Range<usize>,
        requests: &mut Vec<Request>,
        clues: &mut Vec<Clue>,
    ) -> io::Result<()> {
        let (place, mut loaded) = (self.layout.byte_range(range.clone()), Vec::new());
        let bytes = match &self.rows {
            Rows::Memory(rows) => &rows.bytes()[place],
            Rows::Disk { file, offset } => {
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                loaded.resize(place.len(), 0);
                file.seek(SeekFrom::Start(offset + place.start as u64))?;
                file.read_exact(&mut loaded)?;
                &loaded
            }
        };
        if self.layout.is_zero(COLUMNS - 1) {
            clues.resize(clues.len() + range.len(), Clue::default());
        } else {
            clues.extend(
                (0..range.len()).map(|index| Clue(self.layout.row(bytes, index)[COLUMNS - 1])),
            );
        }
        requests.extend((0..range.len()).map(|index| {
            let [time, object, size, offset, length, identity, tags, _] =
                self.layout.row(bytes, index);
            Request {
                time_us: self.first_us + time,
                object,
                size,
                offset,
                length: length ^ size,
                identity,
                op: OPS[tags as usize & 7],
                size_known: tags & 8 == 0,
                origin: (tags >> 4) as u8,
            }
        }));
        Ok(())
    }
}

/// Holds runs: the first in memory, the rest in a file that vanishes with the process.
pub struct Spool {
    memory_bytes: usize,
    held_bytes: AtomicUsize,
    file: Mutex<Option<Arc<Mutex<File>>>>,
}

impl Default for Spool {
    fn default() -> Self {
        Self::holding(MEMORY_BYTES)
    }
}

impl Spool {
    /// A spool that keeps at most `memory_bytes` in memory.
    pub fn holding(memory_bytes: usize) -> Self {
        Self { memory_bytes, held_bytes: AtomicUsize::new(0), file: Mutex::new(None) }
    }

    /// Sorts `requests` and keeps them, if there are any.
    pub fn keep(&self, requests: &mut [Request]) -> io::Result<Option<Run>> {
        self.keep_with_clues(requests, Vec::new())
    }

    /// The same, with a clue for each of the first requests.
    pub(crate) fn keep_with_clues(
        &self,
        requests: &mut [Request],
        mut clues: Vec<Clue>,
    ) -> io::Result<Option<Run>> {
        if requests.is_empty() {
            return Ok(None);
        }
        if !clues.is_empty() {
            clues.resize(requests.len(), Clue::default());
        }
        if !requests.is_sorted_by_key(|request| request.time_us) {
            // Both sorts are stable, so the clues stay with their requests.
            let mut timed: Vec<_> = requests.iter().map(|it| it.time_us).zip(clues).collect();
            timed.sort_by_key(|&(time_us, _)| time_us);
            clues = timed.into_iter().map(|(_, clue)| clue).collect();
            requests.sort_by_key(|request| request.time_us);
        }
        let days = if clues.iter().all(|clue| clue.is_request()) {
            days(requests)
        } else {
            let real = requests.iter().zip(&clues).filter(|(_, clue)| clue.is_request());
            days(&real.map(|(request, _)| *request).collect::<Vec<_>>())
        };
        Ok(Some(Run { days, ..self.adopt(StoredRun::with_clues(requests, &clues))? }))
    }

    /// Keeps a run that was stored.
    pub fn adopt(&self, stored: StoredRun) -> io::Result<Run> {
        let mut run = Run::from(stored);
        if let Rows::Memory(rows) = &run.rows
            && self.held_bytes.fetch_add(rows.bytes().len(), Relaxed) >= self.memory_bytes
        {
            let hint = |error: io::Error| {
                io::Error::new(
                    error.kind(),
                    format!(
                        "cannot write a temporary file ({error}); point TMPDIR at a disk with room"
                    ),
                )
            };
            run.rows = self.spill(rows.bytes()).map_err(hint)?;
        }
        Ok(run)
    }

    fn spill(&self, bytes: &[u8]) -> io::Result<Rows> {
        let file = match &mut *self.file.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(file) => file.clone(),
            none => none.insert(Arc::new(Mutex::new(tempfile::tempfile()?))).clone(),
        };
        let mut writer = file.lock().unwrap_or_else(PoisonError::into_inner);
        let offset = writer.seek(SeekFrom::End(0))?;
        writer.write_all(bytes)?;
        drop(writer);
        Ok(Rows::Disk { file, offset })
    }
}

fn days(mut requests: &[Request]) -> Vec<(u64, u64, u64)> {
    let mut days = Vec::new();
    while let Some(first) = requests.first() {
        let end_us = (first.time_us / DAY_US + 1) * DAY_US;
        let count = requests.partition_point(|request| request.time_us < end_us);
        days.push((first.time_us, requests[count - 1].time_us, count as u64));
        requests = &requests[count..];
    }
    days
}
