//! A folder or a bucket's prefix, for whole small files: the access log and the advice.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use cachefit_platform::store::{DirectoryStore, Store};

use super::Bucket;
use crate::block::on_disk;

pub enum Shelf {
    Folder(PathBuf),
    Bucket(Box<Bucket>),
}

impl Shelf {
    /// The file appears whole or not at all.
    pub async fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        match self {
            Self::Bucket(bucket) => bucket.put(name, vec![bytes]).await,
            Self::Folder(folder) => {
                let (store, name) = (DirectoryStore::new(folder), name.to_owned());
                let put = move || {
                    store.put(&name, bytes).map_err(|it| io::Error::other(it.full_message()))
                };
                on_disk(put).await
            }
        }
    }

    /// `None` if the bucket says that it still has `etag`, which is kept up to date.
    pub async fn get_if_changed(
        &self,
        name: &str,
        etag: &mut Option<String>,
        most_bytes: u64,
    ) -> io::Result<Option<Vec<u8>>> {
        match self {
            Self::Bucket(bucket) => bucket.get_if_changed(name, etag, most_bytes).await,
            Self::Folder(folder) => {
                let path = folder.join(name);
                on_disk(move || read_file(&path, most_bytes)).await.map(Some)
            }
        }
    }
}

/// Opening a pipe would keep a thread for good.
fn read_file(path: &Path, most_bytes: u64) -> io::Result<Vec<u8>> {
    let about = path.metadata()?;
    if !about.is_file() || about.len() > most_bytes {
        return Err(io::Error::other("it is too large, or no ordinary file"));
    }
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(most_bytes).read_to_end(&mut bytes).map(|_| bytes)
}

impl fmt::Display for Shelf {
    /// Such that a file's name can follow.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.join("").display().fmt(out),
            Self::Bucket(it) => write!(out, "s3://{}/{}", it.place.bucket, it.place.prefix),
        }
    }
}
