//! A store that lasts as long as the process.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Bytes, Entry, Page, Store, content_version};
use crate::error::Result;

/// Files in memory.
#[derive(Default)]
pub struct MemoryStore(Mutex<BTreeMap<String, (Bytes, u64)>>);

impl MemoryStore {
    fn files(&self) -> MutexGuard<'_, BTreeMap<String, (Bytes, u64)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes a file as if at `modified`, in seconds since the Unix epoch.
    pub fn put_at(&self, key: &str, bytes: Bytes, modified: u64) {
        self.files().insert(key.to_owned(), (bytes, modified));
    }
}

impl Store for MemoryStore {
    fn place(&self, key: &str) -> String {
        key.to_owned()
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        Ok(self.files().get(key).map(|file| file.0.clone()))
    }

    fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.put_at(key, bytes, 0);
        Ok(())
    }

    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool> {
        let mut files = self.files();
        let unchanged = files.get(key).map(|file| content_version(&file.0)).as_deref() == version;
        if unchanged {
            files.insert(key.to_owned(), (bytes, 0));
        }
        Ok(unchanged)
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        let start = if after < prefix { Bound::Included(prefix) } else { Bound::Excluded(after) };
        let files = self.files();
        let matching = files
            .range::<str, _>((start, Bound::Unbounded))
            .take_while(|(key, _)| key.starts_with(prefix));
        Ok(Page::of(matching.map(|(key, file)| Entry {
            key: key.clone(),
            bytes: file.0.len() as u64,
            modified: file.1,
        })))
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        let mut files = self.files();
        keys.iter().for_each(|key| drop(files.remove(key)));
        Ok(())
    }
}
