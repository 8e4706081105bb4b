//! Wraps any store with retries and a count of what was asked of it.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

use super::{Bytes, Page, Store, Value};
use crate::Backoff;
use crate::error::Result;

/// Requests made of a store, as S3 and EFS bill them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Requests {
    /// Reads.
    pub gets: u64,
    /// Writes and listings, which cost the same.
    pub puts: u64,
    /// Bytes read whole.
    pub bytes_read: u64,
    /// Bytes written.
    pub bytes_written: u64,
}

impl std::ops::AddAssign for Requests {
    fn add_assign(&mut self, other: Self) {
        self.gets += other.gets;
        self.puts += other.puts;
        self.bytes_read += other.bytes_read;
        self.bytes_written += other.bytes_written;
    }
}

/// A store as the functions use it.
pub struct Managed {
    store: Arc<dyn Store>,
    backoff: Backoff,
    /// In the order of the fields of [`Requests`].
    counts: [AtomicU64; 4],
}

impl Managed {
    /// Wraps `store`.
    pub fn new(store: Arc<dyn Store>, backoff: Backoff) -> Self {
        Self { store, backoff, counts: Default::default() }
    }

    /// The same store, with a count of its own that starts at zero.
    pub fn recounted(&self) -> Self {
        Self::new(self.store.clone(), self.backoff)
    }

    /// The count so far.
    pub fn requests(&self) -> Requests {
        let [gets, puts, bytes_read, bytes_written] =
            self.counts.each_ref().map(|count| count.load(Relaxed));
        Requests { gets, puts, bytes_read, bytes_written }
    }

    /// How this store waits between attempts.
    pub fn backoff(&self) -> Backoff {
        self.backoff
    }

    fn read<T>(
        &self,
        attempt: impl FnMut() -> Result<Option<T>>,
        bytes: impl Fn(&T) -> usize,
    ) -> Result<Option<T>> {
        let found = self.backoff.retry(attempt)?;
        self.counts[0].fetch_add(1, Relaxed);
        self.counts[2].fetch_add(found.as_ref().map_or(0, bytes) as u64, Relaxed);
        Ok(found)
    }

    fn write<T>(&self, bytes: usize, attempt: impl FnMut() -> Result<T>) -> Result<T> {
        self.counts[1].fetch_add(1, Relaxed);
        self.counts[3].fetch_add(bytes as u64, Relaxed);
        self.backoff.retry(attempt)
    }
}

impl Store for Managed {
    fn place(&self, key: &str) -> String {
        self.store.place(key)
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.read(|| self.store.get(key), Bytes::len)
    }

    fn get_versioned(&self, key: &str) -> Result<Option<(Bytes, String)>> {
        self.read(|| self.store.get_versioned(key), |found| found.0.len())
    }

    fn open(&self, key: &str) -> Result<Option<Box<dyn Read + Send>>> {
        self.read(|| self.store.open(key), |_| 0)
    }

    fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.write(bytes.len(), || self.store.put(key, bytes.clone()))
    }

    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool> {
        self.write(bytes.len(), || self.store.put_if(key, bytes.clone(), version))
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        self.write(0, || self.store.list(prefix, after))
    }

    fn put_value(&self, key: &str, value: Value) -> bool {
        self.store.put_value(key, value)
    }

    fn get_value(&self, key: &str) -> Option<Value> {
        self.store.get_value(key)
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        if keys.is_empty() { Ok(()) } else { self.backoff.retry(|| self.store.delete(keys)) }
    }
}
