//! A store in a directory, local or on EFS.

use std::fs::{self, File};
use std::io::{self, ErrorKind::NotFound, Read, Write};
use std::path::{Component, Path, PathBuf};
use std::time::UNIX_EPOCH;

use super::{Bytes, Entry, Page, Store, content_version};
use crate::error::{Error, ErrorKind, Result};

/// Keys are paths below one directory.
pub struct DirectoryStore {
    root: PathBuf,
}

impl DirectoryStore {
    /// The store in `root`, which is created when first written to.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into() }
    }

    /// Keys come in payloads, so one that would leave the directory is refused.
    fn path(&self, key: &str) -> Result<PathBuf> {
        match Path::new(key).components().all(|part| matches!(part, Component::Normal(_))) {
            true => Ok(self.root.join(key)),
            false => {
                Err(ErrorKind::BadPayload.error(format!("{key:?} is not a key inside the store")))
            }
        }
    }

    fn failed(&self, doing: &str, key: &str, error: io::Error) -> Error {
        use io::ErrorKind::{Interrupted, StaleNetworkFileHandle, TimedOut};
        // A write meets `NotFound` when a clean-up removes its empty directory at that moment.
        let passing =
            matches!(error.kind(), Interrupted | StaleNetworkFileHandle | TimedOut | NotFound);
        let kind = if passing { ErrorKind::Unavailable } else { ErrorKind::StoreFailed };
        kind.because(format!("cannot {doing} {}", self.place(key)), error)
    }

    fn unless_missing<T>(
        &self,
        doing: &str,
        key: &str,
        result: io::Result<T>,
    ) -> Result<Option<T>> {
        match result {
            Err(error) if error.kind() == NotFound => Ok(None),
            result => result.map(Some).map_err(|error| self.failed(doing, key, error)),
        }
    }

    fn walk(&self, folder: &str, prefix: &str, entries: &mut Vec<Entry>) -> Result<()> {
        for child in self
            .unless_missing("list", folder, fs::read_dir(self.path(folder)?))?
            .into_iter()
            .flatten()
        {
            let child = child.map_err(|error| self.failed("list", folder, error))?;
            let key = format!("{folder}{}", child.file_name().to_string_lossy());
            if !key.starts_with(prefix) {
                continue;
            }
            let Some(about) = self.unless_missing("list", &key, child.metadata())? else {
                continue;
            };
            if about.is_dir() {
                self.walk(&format!("{key}/"), prefix, entries)?;
            } else {
                let modified =
                    about.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                entries.push(Entry {
                    key,
                    bytes: about.len(),
                    modified: modified.map_or(0, |since| since.as_secs()),
                });
            }
        }
        Ok(())
    }
}

/// Writes beside `path`, then renames, so that a crash leaves the old file or the new one.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut file =
        tempfile::Builder::new().prefix(".part-").make_in(folder, |path| File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_data()?;
    match file.persist(path) {
        // On NFS a rename can succeed and still report failure.
        Err(_) if fs::read(path).is_ok_and(|written| written == bytes) => Ok(()),
        outcome => outcome.map(drop).map_err(|failure| failure.error),
    }
}

impl Store for DirectoryStore {
    fn place(&self, key: &str) -> String {
        cachefit_logs::printable(&self.root.join(key).to_string_lossy())
    }

    fn get(&self, key: &str) -> Result<Option<Bytes>> {
        Ok(self.unless_missing("read", key, fs::read(self.path(key)?))?.map(Bytes::from))
    }

    fn open(&self, key: &str) -> Result<Option<Box<dyn Read + Send>>> {
        Ok(self
            .unless_missing("read", key, File::open(self.path(key)?))?
            .map(|file| Box::new(file) as _))
    }

    fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        replace(&self.path(key)?, &bytes).map_err(|error| self.failed("write", key, error))
    }

    fn put_if(&self, key: &str, bytes: Bytes, version: Option<&str>) -> Result<bool> {
        // The system releases the lock even if this process is killed.
        let lock =
            fs::create_dir_all(&self.root).and_then(|()| File::create(self.root.join(".lock")));
        let _held = lock
            .and_then(|lock| lock.lock().map(|()| lock))
            .map_err(|error| self.failed("lock", ".lock", error))?;
        let unchanged = self.get(key)?.map(|bytes| content_version(&bytes)).as_deref() == version;
        if unchanged {
            self.put(key, bytes)?;
        }
        Ok(unchanged)
    }

    fn list(&self, prefix: &str, after: &str) -> Result<Page> {
        Ok(Page::of(self.list_all(prefix)?.into_iter().filter(|entry| entry.key.as_str() > after)))
    }

    fn list_all(&self, prefix: &str) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.walk(&prefix[..prefix.rfind('/').map_or(0, |slash| slash + 1)], prefix, &mut entries)?;
        entries.sort_unstable_by(|a, b| a.key.cmp(&b.key));
        Ok(entries)
    }

    fn delete(&self, keys: &[String]) -> Result<()> {
        for key in keys {
            let path = self.path(key)?;
            self.unless_missing("remove", key, fs::remove_file(&path))?;
            if let Some(folder) = path.parent().filter(|_| key.contains('/')) {
                // This fails, as it should, until the folder is empty.
                let _ = fs::remove_dir(folder);
            }
        }
        Ok(())
    }
}
