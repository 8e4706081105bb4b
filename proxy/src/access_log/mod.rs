//! `--access-log`: what clients read and wrote, with true offsets and sizes. No request waits for it.

mod files;
mod record;

use std::sync::Arc;
use std::time::Duration;

use cachefit_model::units::{MIB, counted};
use files::Files;
use parking_lot::Mutex;
pub use record::{Client, Op, Record};

use crate::metrics::Metrics;
use crate::remote::Shelf;
use crate::{clock, log};

/// A file is closed early at this much text.
const FULL_BYTES: usize = 4 * MIB as usize;
/// Records are lost beyond this much, which takes a store that hangs.
const MOST_BYTES: usize = 16 * MIB as usize;
const LAST_WRITE: Duration = Duration::from_secs(8);

pub struct AccessLog {
    period_ms: u64,
    /// Makes the ids of this process's records its own.
    tag: u64,
    open: Mutex<Open>,
    files: tokio::sync::Mutex<Files>,
    metrics: Arc<Metrics>,
}

#[derive(Default)]
struct Open {
    batch: Batch,
    /// The period that its first record came in.
    period: u64,
    /// Records so far, in any batch.
    serial: u64,
}

/// The content of one file.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    records: u64,
}

impl AccessLog {
    /// A file ends with each `period`, counted from the Unix epoch.
    pub fn new(shelf: Shelf, period: Duration, metrics: &Arc<Metrics>) -> Arc<Self> {
        Arc::new(Self {
            period_ms: period.as_millis().try_into().unwrap_or(u64::MAX),
            tag: fastrand::u64(..),
            open: Mutex::default(),
            files: Files::new(shelf, metrics.clone()).into(),
            metrics: metrics.clone(),
        })
    }

    fn add(&self, record: &Record) {
        let mut open = self.open.lock();
        open.serial += 1;
        if open.batch.bytes.len() >= MOST_BYTES {
            return self.metrics.log_lost_records.add(1);
        }
        if open.batch.records == 0 {
            open.period = clock::now_ms() / self.period_ms;
        }
        let id = format!("{:016x}-{:x}", self.tag, open.serial);
        record.write(&id, &mut open.batch.bytes);
        open.batch.records += 1;
    }

    fn take_batch(&self, is_last: bool) -> Option<Batch> {
        let Open { batch, period, .. } = &mut *self.open.lock();
        let is_over = *period != clock::now_ms() / self.period_ms;
        let is_due = is_last || is_over || batch.bytes.len() >= FULL_BYTES;
        (is_due && batch.records > 0).then(|| std::mem::take(batch))
    }

    pub async fn tick(&self) {
        let mut files = self.files.lock().await;
        if let Some(batch) = self.take_batch(false) {
            files.add(batch).await;
        }
        if !files.is_resting() {
            files.write_oldest().await;
        }
    }

    /// Writes all that is left, or says how much is lost.
    pub async fn finish(&self) {
        let writing = async {
            let mut files = self.files.lock().await;
            if let Some(batch) = self.take_batch(true) {
                files.add(batch).await;
            }
            while files.write_oldest().await {}
        };
        _ = tokio::time::timeout(LAST_WRITE, writing).await;
        match self.open.lock().serial - self.metrics.log_records.get() {
            0 => {}
            lost => {
                log::say(format_args!("warning: the access log lacks {}", counted(lost, "record")))
            }
        }
    }
}
