//! A log's slices, kept so that many simulations can replay them.

use anyhow::Result;
use cachefit_coordinator::{Log, MonthlyBill};
use cachefit_logs::Reading;
use cachefit_model::calendar::Calendar;
use cachefit_model::prices::Prices;
use cachefit_model::slicer::{Batch, Sample, Shape};
use cachefit_platform::output::{Basics, Input};
use cachefit_platform::settings::Settings;
use cachefit_platform::store::DirectoryStore;
use cachefit_platform::stored::{self, Stored};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

/// Accesses beyond this many, 256 MiB of them, go to temporary files.
const IN_MEMORY: usize = 1 << 24;

#[derive(Serialize, Deserialize)]
struct TapeFile(Batch);

impl Stored for TapeFile {
    const KIND: [u8; 4] = *b"tape";
    const VERSION: u32 = 1;
}

pub(crate) struct Tape {
    in_memory: Vec<Batch>,
    on_disk: usize,
    folder: TempDir,
    calendar: Calendar,
    pub input: Input,
    reading: Reading,
    pub sample: Sample,
}

impl Tape {
    pub fn record(log: &Log, shape: Shape) -> Result<Self> {
        let folder = crate::interrupt::temporary_folder()?;
        let (mut in_memory, mut on_disk, mut accesses) = (Vec::new(), 0, 0);
        let mut calendar = Calendar::new(shape.window_seconds, shape.origins);
        let (input, sample) = log.slice(shape, |batch| {
            calendar.add(&batch);
            accesses += batch.slice.accesses.len();
            if accesses <= IN_MEMORY {
                in_memory.push(batch);
                return Ok(());
            }
            on_disk += 1;
            stored::save(
                &DirectoryStore::new(folder.path()),
                &on_disk.to_string(),
                &TapeFile(batch),
            )
        })?;
        Ok(Self {
            in_memory,
            on_disk,
            folder,
            calendar,
            input,
            reading: log.reading.clone(),
            sample,
        })
    }

    /// Gives `play` each batch in order.
    pub fn play(&self, mut play: impl FnMut(&Batch)) -> Result<()> {
        self.in_memory.iter().for_each(&mut play);
        for number in 1..=self.on_disk {
            play(
                &stored::load::<TapeFile>(
                    &DirectoryStore::new(self.folder.path()),
                    &number.to_string(),
                )?
                .0,
            );
        }
        Ok(())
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
