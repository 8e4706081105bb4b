//! A log's slices, kept so that many simulations can replay them.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use cachefit_coordinator::{Log, MonthlyBill};
use cachefit_logs::Reading;
use cachefit_model::calendar::Calendar;
use cachefit_model::prices::Prices;
use cachefit_model::slicer::{Batch, Sample, Shape};
use cachefit_platform::output::{Basics, Input};
use cachefit_platform::settings::Settings;
use cachefit_platform::stored::{self, Stored};
use cachefit_platform::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

/// Accesses beyond this many, 256 MiB of them, go to a temporary file.
const IN_MEMORY: usize = 1 << 24;

#[derive(Serialize, Deserialize)]
struct TapeFile(Batch);

impl Stored for TapeFile {
    const KIND: [u8; 4] = *b"tape";
    const VERSION: u32 = 1;
}

/// Batches in a file that has no name, and so vanishes with the process.
#[derive(Default)]
struct Overflow {
    file: Mutex<Option<File>>,
    /// Where each ends.
    ends: Vec<u64>,
}

fn no_file(error: io::Error) -> Error {
    ErrorKind::StoreFailed.because("cannot use a temporary file; check TMPDIR", error)
}

impl Overflow {
    fn add(&mut self, batch: Batch) -> Result<()> {
        let bytes = stored::encode(&TapeFile(batch))?;
        let place = self.file.get_mut().unwrap_or_else(PoisonError::into_inner);
        let file = place.take().map_or_else(tempfile::tempfile, Ok).map_err(no_file)?;
        place.insert(file).write_all(&bytes).map_err(no_file)?;
        self.ends.push(self.ends.last().unwrap_or(&0) + bytes.len() as u64);
        Ok(())
    }

    fn get(&self, index: usize) -> Result<Batch> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        let mut bytes = vec![0; (self.ends[index] - start) as usize];
        if let Some(file) = &mut *self.file.lock().unwrap_or_else(PoisonError::into_inner) {
            file.seek(SeekFrom::Start(start))
                .and_then(|_| file.read_exact(&mut bytes))
                .map_err(no_file)?;
        }
        Ok(stored::decode::<TapeFile>(&bytes, "a temporary file")?.0)
    }
}

pub(crate) struct Tape {
    in_memory: Vec<Batch>,
    overflow: Overflow,
    calendar: Calendar,
    pub input: Input,
    reading: Reading,
    pub sample: Sample,
    /// The smallest cache that admits every item, at the rate that it came with.
    pub admits_all_bytes: u64,
}

impl Tape {
    pub fn record(log: &Log, shape: Shape) -> Result<Self> {
        Self::record_within(log, shape, None, IN_MEMORY)
    }

    /// As an analysis sees the log: without the items that have been idle for more than `idle_days`.
    pub fn record_forgetting(log: &Log, shape: Shape, idle_days: u64) -> Result<Self> {
        Self::record_within(log, shape, Some(idle_days), IN_MEMORY)
    }

    fn record_within(
        log: &Log,
        shape: Shape,
        idle_days: Option<u64>,
        most_in_memory: usize,
    ) -> Result<Self> {
        let (mut in_memory, mut overflow, mut accesses) = (Vec::new(), Overflow::default(), 0);
        let mut admits_all_bytes = 0;
        let mut calendar = Calendar::new(shape.window_seconds, shape.origins);
        let (input, sample) = log.slice_forgetting(shape, idle_days, |batch| {
            calendar.add(&batch);
            admits_all_bytes = batch.slice.admits_all_bytes().max(admits_all_bytes);
            accesses += batch.slice.accesses.len();
            if accesses > most_in_memory {
                return overflow.add(batch);
            }
            in_memory.push(batch);
            Ok(())
        })?;
        Ok(Self {
            in_memory,
            overflow,
            calendar,
            input,
            reading: log.reading.clone(),
            sample,
            admits_all_bytes,
        })
    }

    pub fn len(&self) -> usize {
        self.in_memory.len() + self.overflow.ends.len()
    }

    /// The batches in order, from the one at `first` on.
    pub fn batches(&self, first: usize) -> impl Iterator<Item = Result<Cow<'_, Batch>>> {
        (first..self.len()).map(|index| match self.in_memory.get(index) {
            Some(batch) => Ok(Cow::Borrowed(batch)),
            None => self.overflow.get(index - self.in_memory.len()).map(Cow::Owned),
        })
    }

    /// Gives `play` each batch in order.
    pub fn play(&self, mut play: impl FnMut(&Batch)) -> Result<()> {
        self.batches(0).try_for_each(|batch| batch.map(|batch| play(&batch)))
    }

    /// The basis of a result on it.
    pub fn basics(&self, settings: &Settings) -> Basics {
        let mut basics = cachefit_coordinator::basics(settings, self.input.clone(), self.sample);
        basics.warnings.splice(..0, self.reading.warnings());
        basics
    }

    /// What no cache costs a month.
    pub fn bill(&self, prices: &Prices) -> MonthlyBill {
        MonthlyBill::new(self.calendar.month_so_far(), prices)
    }

    /// The times of the first and the last request, in milliseconds.
    pub fn period_ms(&self) -> (u64, u64) {
        let replayed = &self.input.replayed;
        (replayed.first_time_us.unwrap_or(0) / 1000, replayed.last_time_us.unwrap_or(0) / 1000)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use cachefit_platform::store::MemoryStore;

    use super::*;
    use crate::generate::{Recipe, Workload};

    #[test]
    fn batches_come_back_the_same_from_the_temporary_file() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut recipe = Recipe::new(Workload::WriteHeavy, 20_000);
        recipe.days = 100.0;
        recipe.write(&file).unwrap();
        let settings = Settings::from_toml("").unwrap();
        let coordinator = crate::in_process(settings, &(Arc::new(MemoryStore::default()) as _));
        let log = Log::read(&coordinator, &[file.path().to_string_lossy().into_owned()]).unwrap();
        let [kept, spilled] = [usize::MAX, 8_000].map(|most| {
            Tape::record_within(&log, coordinator.settings.shape(), None, most).unwrap()
        });
        assert!(!spilled.in_memory.is_empty() && spilled.overflow.ends.len() > 1);
        let slices =
            |tape: &Tape| Vec::from_iter(tape.batches(0).map(|it| it.unwrap().slice.clone()));
        assert!(slices(&kept) == slices(&spilled));
    }
}
