//! Where packs are kept.

use std::io;
use std::ops::Range;

use bytes::Bytes;

use super::folder::Folder;
use super::format::{PACKS_FOLDER, pack_named};
use crate::block::Stream;
use crate::index::PackId;
use crate::remote::Bucket;

pub enum Store {
    Folder(Folder),
    Bucket(Box<Bucket>),
}

impl Store {
    /// The file appears whole or not at all.
    pub async fn put(&self, key: &str, pieces: Vec<Bytes>) -> io::Result<()> {
        match self {
            Self::Folder(folder) => folder.put(key, pieces).await,
            Self::Bucket(bucket) => bucket.put(key, pieces).await,
        }
    }

    pub async fn open(&self, key: &str, bytes: Range<u64>) -> io::Result<Stream> {
        match self {
            Self::Folder(folder) => folder.open_at(key, bytes.start).await,
            Self::Bucket(bucket) => bucket.open(key, bytes).await,
        }
    }

    pub async fn get(&self, key: &str) -> io::Result<Vec<u8>> {
        match self {
            Self::Folder(folder) => folder.get(key).await,
            Self::Bucket(bucket) => bucket.get(key).await,
        }
    }

    /// It is no error if the file is not there.
    pub async fn delete(&self, key: &str) -> io::Result<()> {
        let outcome = match self {
            Self::Folder(folder) => folder.delete(key).await,
            Self::Bucket(bucket) => bucket.delete(key).await,
        };
        outcome.or_else(
            |error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) },
        )
    }

    /// With their sizes.
    pub async fn packs(&self) -> io::Result<Vec<(PackId, u64)>> {
        match self {
            Self::Folder(folder) => folder.packs().await,
            Self::Bucket(bucket) => bucket.list(PACKS_FOLDER, pack_named).await,
        }
    }
}
