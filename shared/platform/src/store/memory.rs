//! A store that lasts as long as the process.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Bytes, Entry, Page, Store, Value, content_version};
use crate::error::Result;

/// Files in memory.
#[derive(Default)]
pub struct MemoryStore(Mutex<BTreeMap<String, File>>);

/// Its content, when it was written, and the value that it stands for if it was never encoded.
type File = (Bytes, u64, Option<Value>);

impl MemoryStore {
    fn files(&self) -> MutexGuard<'_, BTreeMap<String, File>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Writes a file as if at `modified`, in seconds since the Unix epoch.
    pub fn put_at(&self, key: &str, bytes: Bytes, modified: u64) {
        self.files().insert(key.to_owned(), (bytes, modified, None));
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
            files.insert(key.to_owned(), (bytes, 0, None));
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

    fn put_value(&self, key: &str, value: Value) -> bool {
        self.files().insert(key.to_owned(), (Bytes::new(), 0, Some(value)));
        true
    }

    fn get_value(&self, key: &str) -> Option<Value> {
        self.files().get(key)?.2.clone()
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        let mut files = self.files();
        keys.iter().for_each(|key| drop(files.remove(key)));
        Ok(())
    }
}
