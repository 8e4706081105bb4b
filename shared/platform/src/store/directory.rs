//! A store in a directory, local or on EFS.

use std::fs::{self, File};
use std::io::{self, ErrorKind::NotFound, Read, Write};
use std::path::{Component, Path, PathBuf};
use std::time::UNIX_EPOCH;

use super::{Bytes, Entry, PAGE_ENTRIES, Page, Store, content_version};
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

    /// Adds the keys below `folder` that `wanted` asks for to `entries`, in order.
    fn walk(&self, folder: &str, wanted: Wanted<'_>, entries: &mut Vec<Entry>) -> Result<()> {
        let listing = self.unless_missing("list", folder, fs::read_dir(self.path(folder)?))?;
        let mut children = Vec::new();
        for child in listing.into_iter().flatten() {
            let child = child.map_err(|error| self.failed("list", folder, error))?;
            let end = if child.file_type().is_ok_and(|it| it.is_dir()) { "/" } else { "" };
            let key = format!("{folder}{}{end}", child.file_name().to_string_lossy());
            let has_later =
                key.as_str() > wanted.after || (end == "/" && wanted.after.starts_with(&key));
            if key.starts_with(wanted.prefix) && has_later {
                children.push((key, child));
            }
        }
        children.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (key, child) in children {
            if entries.len() >= wanted.most {
                break;
            } else if key.ends_with('/') {
                self.walk(&key, wanted, entries)?;
            } else if let Some(about) = self.unless_missing("list", &key, child.metadata())? {
                let since = about.modified().ok().and_then(|it| it.duration_since(UNIX_EPOCH).ok());
                entries.push(Entry {
                    key,
                    bytes: about.len(),
                    modified: since.map_or(0, |it| it.as_secs()),
                });
            }
        }
        Ok(())
    }

    fn entries(&self, wanted: Wanted<'_>) -> Result<Vec<Entry>> {
        let (mut entries, folder_end) =
            (Vec::new(), wanted.prefix.rfind('/').map_or(0, |at| at + 1));
        self.walk(&wanted.prefix[..folder_end], wanted, &mut entries).map(|()| entries)
    }
}

#[derive(Clone, Copy)]
struct Wanted<'a> {
    prefix: &'a str,
    after: &'a str,
    most: usize,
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
        Ok(Page::of(self.entries(Wanted { prefix, after, most: PAGE_ENTRIES + 1 })?.into_iter()))
    }

    fn list_all(&self, prefix: &str) -> Result<Vec<Entry>> {
        self.entries(Wanted { prefix, after: "", most: usize::MAX })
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
