//! An OSC on a disk. Nothing is synced: what a power cut damages fails its checksum.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::bail;
use bytes::Bytes;

use super::format::{PACKS_FOLDER, pack_named};
use crate::block::{Stream, on_disk};
use crate::index::PackId;

const UNFINISHED: &str = ".unfinished";

pub struct Folder {
    root: PathBuf,
    _lock: File,
}

impl Folder {
    pub fn open(root: &Path) -> anyhow::Result<Self> {
        make_folders(root)?;
        let lock = File::options().create(true).append(true).open(root.join("lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another proxy is using it; give each its own --share")
            }
            other => other?,
        }
        for (key, entry) in entries(root)? {
            if key.strip_suffix(UNFINISHED).and_then(pack_named).is_some() {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(Self { root: root.to_owned(), _lock: lock })
    }

    pub async fn put(&self, key: &str, pieces: Vec<Bytes>) -> io::Result<()> {
        let (root, path) = (self.root.clone(), self.root.join(key));
        let unfinished = self.root.join(format!("{key}{UNFINISHED}"));
        tokio::task::spawn_blocking(move || {
            let write = || {
                make_folders(&root)?;
                let mut file = File::options()
                    .create(true)
                    .write(true)
                    .truncate(true)
                    .mode(0o600)
                    .open(&unfinished)?;
                pieces.iter().try_for_each(|piece| file.write_all(piece))?;
                fs::rename(&unfinished, path)
            };
            write().inspect_err(|_| _ = fs::remove_file(&unfinished))
        })
        .await?
    }

    pub async fn open_at(&self, key: &str, offset: u64) -> io::Result<Stream> {
        let path = self.root.join(key);
        Ok(Stream::File { file: on_disk(|| File::open(path)).await?.into(), offset })
    }

    pub async fn get(&self, key: &str) -> io::Result<Vec<u8>> {
        let path = self.root.join(key);
        on_disk(|| fs::read(path)).await
    }

    pub async fn delete(&self, key: &str) -> io::Result<()> {
        let path = self.root.join(key);
        on_disk(|| fs::remove_file(path)).await
    }

    pub async fn packs(&self) -> io::Result<Vec<(PackId, u64)>> {
        let root = self.root.clone();
        let pack = |(key, entry): (String, fs::DirEntry)| {
            Some((pack_named(&key)?, entry.metadata().ok()?.len()))
        };
        let list = move || {
            make_folders(&root).and_then(|()| Ok(entries(&root)?.filter_map(pack).collect()))
        };
        tokio::task::spawn_blocking(list).await?
    }
}

/// For the owner alone, since packs hold objects as they are.
fn make_folders(root: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(root.join(PACKS_FOLDER))
}

/// What is among the packs, by key.
fn entries(root: &Path) -> io::Result<impl Iterator<Item = (String, fs::DirEntry)>> {
    let keyed =
        |entry: fs::DirEntry| (format!("{PACKS_FOLDER}{}", entry.file_name().display()), entry);
    Ok(fs::read_dir(root.join(PACKS_FOLDER))?.flatten().map(keyed))
}
