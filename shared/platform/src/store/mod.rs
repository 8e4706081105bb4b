//! Where files are kept: a directory (which EFS is), S3, or memory.

mod directory;
mod managed;
mod memory;

use std::io::Read;
use std::sync::Arc;

pub use bytes::Bytes;
pub use directory::DirectoryStore;
pub use managed::{Managed, Requests};
pub use memory::MemoryStore;

use crate::Backoff;
use crate::aws::S3Store;
use crate::error::Result;

/// The most entries on one page of a listing, as in S3.
const PAGE_ENTRIES: usize = 1000;

/// Anything, shared between the functions of one process.
pub type Value = Arc<dyn std::any::Any + Send + Sync>;

/// A file in a listing.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Its key.
    pub key: String,
    /// Its size.
    pub bytes: u64,
    /// When it was written, in seconds since the Unix epoch.
    pub modified: u64,
}

/// Part of a listing.
#[derive(Debug, Default)]
pub struct Page {
    /// By ascending key.
    pub entries: Vec<Entry>,
    /// Whether there are more.
    pub more: bool,
}

impl Page {
    fn of(entries: impl Iterator<Item = Entry>) -> Self {
        let mut entries: Vec<_> = entries.take(PAGE_ENTRIES + 1).collect();
        let more = entries.len() > PAGE_ENTRIES;
        entries.truncate(PAGE_ENTRIES);
        Self { entries, more }
    }
}

/// Files by key. A reader sees a whole file or none, never part of a write.
///
/// A write that reports failure may still have happened, so callers must be able to repeat it.
pub trait Store: Send + Sync {
    /// Where `key` is, for messages.
    fn place(&self, key: &str) -> String;

    /// The file, if there is one.
    fn get(&self, key: &str) -> Result<Option<Bytes>>;

    /// Writes the file, replacing any other.
    fn put(&self, key: &str, bytes: Bytes) -> Result<()>;

    /// Writes the file only if it is still at `version`, or absent for `None`. Says whether it did.
    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool>;

    /// The first keys that start with `prefix` and sort after `after`.
    fn list(&self, prefix: &str, after: &str) -> Result<Page>;

    /// Removes those of `keys` that exist.
    fn delete(&self, keys: &[String]) -> Result<()>;

    /// The file with its version, for [`Store::put_if`].
    fn get_versioned(&self, key: &str) -> Result<Option<(Bytes, String)>> {
        Ok(self.get(key)?.map(|bytes| (bytes.clone(), content_version(&bytes))))
    }

    /// The file as a stream, for files that may not fit in memory.
    fn open(&self, key: &str) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(self.get(key)?.map(|bytes| Box::new(std::io::Cursor::new(bytes)) as _))
    }

    /// Keeps `value` as it is instead of a file, and says whether it could. Only memory can.
    fn put_value(&self, _key: &str, _value: Value) -> bool {
        false
    }

    /// What [`Store::put_value`] kept.
    fn get_value(&self, _key: &str) -> Option<Value> {
        None
    }

    /// Every key that starts with `prefix`.
    fn list_all(&self, prefix: &str) -> Result<Vec<Entry>> {
        let mut entries: Vec<Entry> = Vec::new();
        loop {
            let page = self.list(prefix, entries.last().map_or("", |entry| &entry.key))?;
            let done = !page.more || page.entries.is_empty();
            entries.extend(page.entries);
            if done {
                return Ok(entries);
            }
        }
    }
}

fn content_version(bytes: &[u8]) -> String {
    format!("{:032x}", xxhash_rust::xxh3::xxh3_128(bytes))
}

/// The bucket and the rest of `s3://bucket/rest`.
pub fn split_s3(location: &str) -> Option<(&str, &str)> {
    let path = location.strip_prefix("s3://")?;
    Some(path.split_once('/').unwrap_or((path, "")))
}

/// The store at `s3://bucket/prefix` or in a directory. Keys are appended to the prefix as it is.
pub fn open(location: &str) -> Managed {
    let store: Arc<dyn Store> = match split_s3(location) {
        Some((bucket, prefix)) => Arc::new(S3Store::new(bucket, prefix)),
        None => Arc::new(DirectoryStore::new(location)),
    };
    Managed::new(store, Backoff::default())
}

/// The same, for a location that names a folder with or without its last slash.
pub fn open_folder(location: &str) -> Managed {
    open(&format!("{}/", location.trim_end_matches('/')))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each_store(check: impl Fn(&dyn Store)) {
        check(&MemoryStore::default());
        check(&DirectoryStore::new(tempfile::tempdir().unwrap().path().join("new")));
    }

    #[test]
    fn of_racing_swaps_exactly_one_wins() {
        each_store(|store| {
            for round in 0..20 {
                let version = store.get_versioned("a/b").unwrap().map(|found| found.1);
                let swap = |racer: u8| {
                    store.put_if("a/b", vec![round, racer].into(), version.as_deref()).unwrap()
                };
                let winners = std::thread::scope(|scope| {
                    [0, 1, 2, 3]
                        .map(|racer| scope.spawn(move || swap(racer)))
                        .map(|racer| u8::from(racer.join().unwrap()))
                });
                assert_eq!(winners.iter().sum::<u8>(), 1);
            }
        });
    }

    #[test]
    fn listings_are_sorted_paged_and_by_prefix() {
        each_store(|store| {
            assert_eq!(store.list_all("").unwrap(), []);
            let keys: Vec<_> =
                (0..1100).map(|number| format!("logs/{}/{number:04}", number / 600)).collect();
            keys.iter()
                .chain([&"logs.txt".to_owned()])
                .for_each(|key| store.put(key, Bytes::new()).unwrap());
            assert!(store.list("logs/", "").unwrap().more);
            assert_eq!(
                store
                    .list_all("logs/")
                    .unwrap()
                    .into_iter()
                    .map(|entry| entry.key)
                    .collect::<Vec<_>>(),
                keys
            );
            store.delete(&keys[1..]).unwrap();
            store.delete(&keys[1..3]).unwrap();
            assert_eq!(store.list_all("log").unwrap().len(), 2);
        });
    }
}
