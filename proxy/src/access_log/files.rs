//! Closed files on their way to the store.
//!
//! A file gets its name once and appears whole, so writing it again cannot repeat a record. The name
//! has the time as those of S3's own logs do, which a stack lists by.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cachefit_model::units::MIB;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::Batch;
use crate::metrics::Metrics;
use crate::remote::Shelf;
use crate::{clock, log};

/// Beyond this much, compressed, the oldest files are lost.
const MOST_BYTES: usize = 16 * MIB as usize;
const RETRY_AFTER: Duration = Duration::from_secs(5);

struct File {
    name: String,
    bytes: Bytes,
    records: u64,
}

pub struct Files {
    shelf: Shelf,
    waiting: VecDeque<File>,
    failed_at: Option<Instant>,
    metrics: Arc<Metrics>,
}

fn compress(text: &[u8]) -> io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text)?;
    encoder.finish()
}

impl Files {
    pub fn new(shelf: Shelf, metrics: Arc<Metrics>) -> Self {
        Self { shelf, waiting: VecDeque::new(), failed_at: None, metrics }
    }

    pub(super) async fn add(&mut self, Batch { bytes, records }: Batch) {
        let Ok(Ok(bytes)) = tokio::task::spawn_blocking(move || compress(&bytes)).await else {
            return self.metrics.log_lost_records.add(records);
        };
        let time = clock::now().strftime("%Y-%m-%d-%H-%M-%S");
        let name = format!("{time}-{:016X}.jsonl.gz", fastrand::u64(..));
        self.waiting.push_back(File { name, bytes: bytes.into(), records });
        while self.waiting.iter().map(|file| file.bytes.len()).sum::<usize>() > MOST_BYTES
            && let Some(lost) = self.waiting.pop_front()
        {
            self.metrics.log_lost_records.add(lost.records);
        }
    }

    pub fn is_resting(&self) -> bool {
        self.failed_at.is_some_and(|since| since.elapsed() < RETRY_AFTER)
    }

    /// Returns whether a file was written.
    pub async fn write_oldest(&mut self) -> bool {
        let Some(File { name, bytes, records }) = self.waiting.front() else { return false };
        if let Err(error) = self.shelf.put(name, bytes.clone()).await {
            self.metrics.log_errors.add(1);
            self.failed_at = Some(Instant::now());
            log::warn(format_args!("cannot write the access log to {}: {error}", self.shelf));
            return false;
        }
        self.metrics.log_records.add(*records);
        self.waiting.pop_front().is_some()
    }
}
